#import "../common.typ": *

= Slips in the original <slips>

#block(sticky: true)[None of these affects its main conclusions.]

- The slow term is printed as $sigma sqrt(k\/n) log n$. Scaling $y$ by $c$ leaves the pieces unchanged and scales the MSE by
  $c^2$, so the factor must be $sigma^2$. Corollary 7 has $sigma^2$, and the square is lost where the proof of Theorem 19 applies it.
- Theorem 5, the informal form of Theorem 16, leaves out the latter's $log n$.
- Theorems 29 and 30 have a term $tau OPT_k$, but bucket merging has no $tau$: Algorithm 2 spares $k + 1$ pairs a bucket. Theorem 29 also gives the pieces as $(2 + 2\/tau) k log n + gamma$, where
  Theorem 21 has $(2 (k + 1) + gamma) log n$. We test both theorems with $tau = 1$ and the latter count.
- The pseudocode of Algorithm 2 overwrites the next partition in each bucket, where it means the union, and neighbouring
  buckets share an end point. We use half-open buckets.
- Neither algorithm says what becomes of an odd last interval, or of a round in which every pair is spared. We carry the interval
  over and always merge at least one pair.
- Algorithm 1 stops above $2k$ pieces for any $tau$, so the experiments' $k$ and $2k$ pieces need settings that only the code gives.
- The DP's Sherman–Morrison updates fail on singular intervals, which a footnote sets aside. A dummy regressor makes such intervals
  common. Givens rotations cost the same $O(d^2)$ and have no such trouble.

= Conclusion

The original's theorems stand up to simulation, and the slow term of its bound is real: merging can lose a faint jump that least squares finds. Its speed-ups depend on the
baseline and on settings that only its code records. But the trade that it offers, accuracy for time, is seldom needed. Used to propose breaks, merging gives an incumbent good enough
for a branch and bound to finish the job, and one inequality, Lemma 1, supplies the bounds for jumps, kinks and superfluous breaks.

Three problems stay open. Superfluous or faint breaks with several coefficients take our bounds $n^(3\/2)$ steps, which is beyond the default's budget on a long series. Shared coefficients and continuous lines have no polynomial bound here, and long continuous fits go
unproved. And our choice of $k$ establishes too many breaks on a very short autocorrelated series, and can miss a real one that a wander could mimic.

Our evidence has limits too. Simulation can refute a bound but cannot prove it, and our checks would miss growth slower than the tolerance, such as a
further logarithm. Times come from one machine. Where pieces may jump, standard errors treat the breaks as known.
The estimate of $OPT_k$ cannot see misfit finer than the runs of its fine fit. The error rates are for short series of a few shapes, and need not carry over to others.

*Reproducing this paper.* In the package's repository, `python paper/build.py --all` reruns the notebooks, the planted faults, the studies and the benchmark, and typesets the result.
The file `paper/requirements.txt` pins the versions that we used.
