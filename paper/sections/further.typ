#import "../common.typ": *

= Further bounds <further>

The relaxed cost in @charge leaves out the rows inside the $k-1$ cells that hold a break, so the bound falls short of the SSR by about $sigma^2$ for each such row. A cell is pruned
only if moving a break into it raises the SSR by more than this shortfall. That happens early when every break is a clear jump. Two cases are harder.

- At a _kink_ the slope changes but the level does not, so the SSR is nearly flat in the break's position.
- A _superfluous_ break is one more than the true function has. It fits only noise, and does about equally well anywhere. The
  original's constant data have one whenever two neighbouring levels are equal.

The proof of Proposition 1 needs only that no minimiser is pruned, so any valid lower bound may be used beside Lemma 2. @kinks and @superfluous give tighter bounds for these two cases.
@sharing and @continuous extend the search to models whose SSR is not a sum over segments.

== Kinks <kinks>

*Counting the rows inside cells.* A wide cell holds many blocks, whose costs $C(B)$ are known from the first pass. A break cuts at most one of them, so the others can be added to the bound. We do not know which is cut,
so we cap what any block counts for. Fix $kappa >= 0$, and let $q(P)$ be the sum of $min(C(B), kappa)$ over the blocks that lie wholly inside cell $P$.

*Lemma 3.* _Let the partition $b$ have its breaks in the cells $P_1, dots, P_(k-1)$, and let $cal(P)$ be the set of these cells. Then_
$ SSR(b) >= sum_(j=1)^k c(P_(j-1), P_j) + sum_(P in cal(P)) q(P) - (k - 1) kappa. $

_Proof._ The spans between the cells and the blocks inside them share no row. Each span, and each block that no break cuts,
lies in one segment, so by Lemma 1 their costs add up to at most $SSR(b)$. The breaks cut at most $k - 1$ blocks, and each
was counted for at most $kappa$. #qed

With $kappa$ near the upper decile of the blocks' costs, the shortfall is that of a few blocks, however wide the cells are.

*One break at a time.* Pruning soon confines each break to a _window_ of its own: $l_j <= b_j <= u_j$, with $u_j < l_(j+1)$. Put $u_0 = 0$ and $l_k = n$. The rows
$K_j = (u_(j-1), l_j]$ between two windows lie in segment $j$ wherever the breaks fall, and we call them its _core_. Neighbouring breaks interact only through the coefficients of the segment between them.
We relax that link by fitting the segment twice, once for each of its breaks, with the core at half weight in each fit (@halving). The two outer segments have only one break, and keep their whole weight.
With $theta_1 = theta_k = 1$ and $theta_j = 1\/2$ otherwise, break $j$ at position $t$ then costs
$ S_j (t) = C(theta_j K_j + (l_j, t]) + C((t, u_j] + theta_(j+1) K_(j+1)), $
where each argument of $C$ is a vector of weights, as in Lemma 1.

#figure(
  strips(
    [The rows], strip((22, fitted, [core $K_1$]), (14, doubtful, [window 1]), (28, fitted, [core $K_2$]), (14, doubtful, [window 2]), (22, fitted, [core $K_3$])),
    [$S_1 (b_1)$], strip((28, fitted, [weight 1]), (8, fitted, [1]), (28, fitted.lighten(60%), [weight ½]), (36, none, [])),
    [$S_2 (b_2)$], strip((36, none, []), (28, fitted.lighten(60%), [weight ½]), (9, fitted, [1]), (27, fitted, [weight 1])),
    [], strip((25, none, []), (6, none, $b_1$), (39, none, []), (6, none, $b_2$), (24, none, [])),
  ),
  kind: image,
  caption: [
    The decomposition of Lemma 4, for three segments. Each $S_j$ is the cost of two regressions, one on either side of $b_j$. Every row has a total weight of 1, and $S_1$ does not depend on $b_2$.
  ],
) <halving>

*Lemma 4.* _If every $b_j$ lies in its window, then $SSR(b) >= sum_(j=1)^(k-1) S_j (b_j)$._

_Proof._ The weights of an inner segment $j$ are the sum of $(b_(j-1), u_(j-1)] + K_j\/2$ and $K_j\/2 + (l_j, b_j]$. By Lemma 1 its cost is at least the
second term of $S_(j-1) (b_(j-1))$ plus the first of $S_j (b_j)$. The two outer segments equal the terms that remain. #qed

Each term now depends on one break, and a scan of window $j$ gives $S_j$ at all its positions. Position $t$ is pruned for break $j$ if
$S_j (t) + sum_(i != j) min S_i > U$. The bound is tight when the cores are long, because the two fits of a segment are then dominated by the same rows, and nearly agree.

== Superfluous breaks <superfluous>

No range of positions is much worse than another for a superfluous break, so cells are seldom pruned. We then speed up the DP itself.

*One regressor.* We use the functional pruning of Rigaill @rigaill2015 on the positions still in play. At row $t$, each start $a$ of the last segment
has the cost $A_(j-1) (a) + sum_(i=a+1)^t (y_i - x_i beta)^2$, a parabola in that segment's coefficient $beta$. A later row adds the same function of $beta$ to all the parabolas. So a start that
is the lowest for no $beta$ never will be, and is dropped. On pure noise about $log n$ starts remain, but on a smooth trend most do. Branch and bound is the reverse: it is fast on a trend and slow on noise.
So we alternate the two, and before each round give functional pruning about as many operations as going on with cells would take.

*Several regressors.* We use half weights again. Divide the positions into consecutive _groups_ of about $sqrt(n)$. A long segment $(a, b]$ that starts in group $I$
and ends in group $J$ has three parts: its head $H_a$ in $I$, the rows $M$ of the whole groups between, and its tail $T_b$ in $J$.

*Lemma 5.* _For any function $A$ and any $b$ in $J$,_
$ min_(a in I) [A(a) + C(a, b)] >= min_(a in I) [A(a) + C(H_a + M\/2)] + C(M\/2 + T_b). $

_Proof._ Apply Lemma 1 for each $a$. The last term does not depend on $a$. #qed

The minimum on the right does not depend on $b$, so it is computed once for each pair of groups. In the DP's recursion we use this bound wherever $M$ holds at least two groups, and the exact cost for
shorter segments. Each end $b$ then meets about $sqrt(n)$ groups and $sqrt(n)$ nearby starts, so the table takes $O(n^(3\/2))$ span costs. By induction on $j$ it is at most the true table $A_j$. Run from both ends as in Lemma 2, it
bounds the SSR for each break at each single position, and the plain DP runs over those that survive. Nothing limits their number, so the worst case
is still quadratic. We know of no earlier use of this halving of weights.

*When the budget runs out.* Two superfluous breaks gain most around a short run of extreme noise, and one gains most near another break. Merging finds neither. So if an unproved fit has a break that gains no more than noise could,
one more pass scans the residuals for such runs at every scale, and the DP selects again. This improves the fit and proves nothing. A long series of levels with such a break gets this scan at once, and only one round of bounds.

Counts are fitted by maximum likelihood. A deviance is also a minimum of a sum of non-negative terms, so Lemmas 1 and 2 hold for it too. We leave the package's further bounds for counts and for groups to its manual.

== How often the optimum is proved

With three superfluous breaks, ten times the rows cost the exact method #m.tenfold_levels times the time on levels (from $10^5$ rows), and
#m.tenfold_lines times on lines (from $10^4$). It takes #m.million_constant on a million rows of the constant data. The default has a budget, and @proofs shows how often it ends in a proof, and what it loses when it does not.
An unproved fit is often not the optimum, but its SSR was higher by at most #m.unproved_excess. In #m.audits more fits
at $n$ = #m.audit_n, every proved fit matched the plain DP and no lower bound exceeded it.

#results("proofs", "l" + "r" * facts.proof_sizes.len() + "rrr", (
  [], over(facts.proof_sizes.len())[Fits proved, of #m.attempts], over(3)[Unproved fits, $n$ up to #m.unproved_n],
  [Data], ..facts.proof_sizes.map(n => [$n$ = #n]), [Number], [Optimal], [Largest excess],
))[
  The default search. The last columns take only the fits that were not proved, and
  compare them with the optimum. The excess of SSR is in units of the noise variance. The lines here run between random
  heights at random places, so some of their jumps and kinks are faint.
] <proofs>

== Shared coefficients <sharing>

In _partial structural change_ @bai1998, some regressors keep one coefficient in all segments, as a season does. The SSR is then not a sum over segments, so the DP does not apply. The usual remedy
alternates between the breaks and the shared coefficients @bai2003, and can stop at a local optimum. But dropping a constraint cannot raise a minimum, so the model in which every coefficient may break is a relaxation.
Let $R_j (b)$ be the SSR of the first $j$ segments, fitted together with shared coefficients. Let $G_j (b_j)$ be the least SSR of $k - j$ segments on the remaining rows in the relaxed model. Then
$ SSR_"shared" (b) >= R_j (b) + G_j (b_j). $ <shared>
With $j = 0$ this says that Lemma 2 still prunes cells. We then enumerate the surviving partitions depth first, from left to right, and abandon a branch as soon as
the right side of @shared reaches $U$. That is exact, but can take $n^(k-1)$ steps.

== Continuous lines <continuous>

In _joinpoint regression_ the fit is a continuous function of one variable $x$, and bends at $k - 1$ _knots_. A knot may lie anywhere in the _gap_ between two successive values of $x$, ends included. Fix a gap for each knot.
The problem is still not linear, since two lines must cross somewhere in their gap. But it becomes linear if each knot is either _pinned_ to one end of its gap, or _released_, which drops the constraint between its two lines.
The next lemma, due to Hudson @hudson1966, says that nothing else need be tried.

*Lemma 6.* _Suppose that a best continuous fit with knots in the given gaps exists, as it does if every segment holds two distinct values of $x$. Then some knots can be pinned and the others released so that, in every
least-squares solution, the released lines cross within their gaps and the fit is a best continuous one._

_Proof._ Two lines cross in a closed gap if their difference has not the same strict sign at both ends, so the feasible coefficients form a closed set. If each segment has two distinct values of $x$, the SSR grows without limit with the coefficients, and so attains its minimum on that set.

Take a best fit with as many knots at the ends of their gaps as possible. Pin those, and release the others. At a released knot the two lines have different slopes, or else they coincide and the knot could move to an end. So
they cross strictly inside the gap, and still do after any small change of the coefficients. The fit is therefore a local minimum of the linear problem, which is convex, and
hence a global one. Suppose that another minimiser had lines that did not cross in their gap. All points between the two are minimisers, and the last feasible one would be a best fit with one more knot at an end. #qed

Each choice of gaps thus needs $3^(k-1)$ linear regressions. We enumerate them from left to right, and
discard those whose released lines do not cross in their gaps. Lines that may jump are again a relaxation, so @shared prunes the enumeration, and gives a lower bound where it would be too long.
The default's budget reaches about 100 rows and 5 segments. CPOP @fearnhead2019 solves a penalised form of the problem on much longer series, with knots at given places.
