#import "../common.typ": *

= The theorems against measurement <theorems>

A bound of the form $O(dot)$ cannot be refuted by one number, only by growth. So we vary one quantity, divide
the measurement by the bound, and fit the exponent of that ratio, which we call its _growth_. We resample the
trials at each setting for a 95% interval. For running time we count operations, which do not depend on the machine. A check _holds_ if it meets three conditions.

+ The interval for the growth lies below #m.tolerance. The tolerance is there because a ratio that levels off still has a small exponent over a finite range.
+ A _control_ grows: its interval lies above #m.tolerance. The control is a wrong estimator, a wrong bound or heavy-tailed noise.
+ If the measurement is an estimator's error, the ratio stays under #m.ceiling, and four _trivial estimators_ fail on the same data, by growing or by passing that ceiling. They are $y$ itself, zero, the overall mean,
  and one regression with no break. Growth alone would not do, since the error of $y$ itself never grows with $k$.

@checks counts every check, and so every sweep of $n$, $k$, $r$, $d$, $sigma$, $delta$ or the number of pieces in which we hold a measurement to a bound. Where one term of a bound is slack
we divide by the other alone, which is the stricter test.

#results("checks", "llrrrr", ([Subject], [Theorems], [Checks that hold], [Growth], [Control], [Peak]))[
  The checks of rates. _Growth_ is the largest upper limit for the exponent of measurement over bound, and _Control_ the
  smallest lower limit for a control. _Peak_ is the largest ratio of an error to its bound, with the constant taken as 1. A check that fails has its own row.
] <checks>

A test that cannot fail shows nothing. So we also plant faults in the package and rerun the notebook concerned. They include an even grid in place of merging, a
score without its variance term, a least size that is one row out, an option that is ignored, and a 90% interval given as 95%. The notebook fails, as it should, in #m.mutants such runs.
Several of these faults slipped through until we added checks for them, so this count does not estimate the chance of catching a new one.

*The DP* (@dp-checks) pays for the rank of the design and not for its width, and its upper quantiles grow no faster than
$log(1\/delta)$. In $k$ we include a flat function, the hardest
input. Heavy tails break the bound, since a superfluous segment then settles on the largest outlier.

#plot("01-exact-dp-checks_figure")[
  Theorem 16. The MSE of the exact DP over its bound levels off or falls (solid); the controls climb (dashed). Brackets give the growth.
] <dp-checks>

*Greedy merging* (@greedy-checks) beats its bound on the original's data: the exponent in $n$ is #m.variance_true. The term
$-s^2 abs(I)$ is what achieves this. Without it long intervals are spared merely for being long, and the exponent is
#m.variance_zero. Twice the true variance gives #m.variance_double, and a variance estimated from short runs of rows
gives #m.variance_estimated. As $k$ grows, the noise that a piece fits rises from #m.piece_least to #m.piece_most times $sigma^2$, as segments become so short that pairs of
extreme rows outscore long intervals, and then falls. An exponent fitted to the rise alone would fail the check, so our sweep runs on to segments of eight rows.

#plot("02-greedy-merging-checks_figure")[
  Theorem 19. Top: the bound holds under three kinds of noise; on faint steps it holds only with its slow term; and there the bias and the variance each follow their own term in $k$.
  Bottom: on clear jumps the first term is enough, but only if the variance is given rightly or estimated; and the slow term needs $sigma^2$.
] <greedy-checks>

*The slow term can be reached.* The score of $L$ rows carries noise of order $sigma^2 sqrt(L)$, while a jump of
height $eta$ adds at most $eta^2 L\/4$. In the last rounds $L$ is of order $n\/k$. A jump with
$eta^2 approx sigma^2 sqrt(k\/n)$ is therefore outscored by flat intervals and merged over, which adds about
$eta^2$ to the MSE. Least squares still finds it, because $eta^2 n\/k$ grows without limit. We take steps of height
$3 sigma (k\/n)^(1\/4)$, and make one of them tall so that the overall mean cannot pass. With $k = 16$ we measure the exponent in $n$ as #m.faint_greedy for greedy merging, against #m.faint_best for our
least-squares search.

In $k$ the two terms of @greedy grow at different rates, so no single exponent describes their sum. But given its breaks the fit is a projection $Pi$, and its error splits likewise:
$ norm(hat(f) - f)^2 = norm(f - Pi f)^2 + norm(Pi epsilon)^2. $
We hold the first part, the squared bias, to the slow term, and the second, the variance, to the first term. The bias per row is #m.bias_shares times $sigma^2 sqrt(k\/n)$, with the exponent #m.bias_exponent in $k$.
So the slow term describes the algorithm, in both $n$ and $k$, and is no artefact of the proof.

*Bucket merging* keeps its rate with no variance given, and postprocessing divides its MSE by #m.gains. Ordinary noise hardly needs the buckets. They matter after a rare burst of
noise, which would otherwise take every spared place.

*Without a true model.* We fit lines to a parabola, a sine, a chirp and uneven steps on a wave, and get $OPT_k$ from the DP on the
noiseless values. For most checks we shrink the misfit as $n^(-1\/2)$, which keeps $OPT_k$ comparable to the
statistical error. With the functions fixed and $n$ = #m.floor_n, the DP's MSE is at most #m.floor_dp times $OPT_k$ (@floor).

#plot("04-agnostic-bounds-figure")[
  Theorems 25 and 28 to 30. The MSE falls to a multiple of $OPT_k$; estimators with more than $k$ pieces can pass below it.
] <floor>

*What fails.* A check fails when a ratio is still rising towards a finite limit, since it cannot tell that from growth without limit. On a parabola, $m$ equal pieces leave $(k\/m)^4 OPT_k$.
Merging keeps $m = a k + b$ pieces, so as $k$ grows its ratio climbs from nearly 0 towards a multiple of $a^(-4)$. For bucket merging the little noise that it fits then takes over, while $OPT_k$ still dominates the bound. #if m.floor_fails == "yes" [With the functions fixed, the DP's ratio climbs towards 1 as $n$ grows and $OPT_k$ takes over the bound.]
No ratio that rises passes #m.rising_peak, so we count failures and claim no counter-example.

*Concentration.* The proofs rest on bounds for the most that noise can do on any interval, or any $k$ of them. We compute those maxima, or upper limits for them, by exhaustive search. They keep to their
bounds under normal and uniform noise, and break them under heavy tails.

*Work.* A method that does nothing obeys any bound on work, so we first confirm that the fits beat the trivial estimators. The counts follow the theorems once two savings are allowed for: our DP needs no search for its first and last segment,
and bucket merging skips the last rounds by stopping at more pieces. Merging computes only about $n$ span costs in all, because
the intervals halve each round and QR factors spare it from reading the rows again. For the factor $d^2$ we run the kernels uncompiled and count the lines executed. We do not check that factor for
postprocessing, where our implementation does not attain it: merging two factors of full rank takes $O(d^3)$.
