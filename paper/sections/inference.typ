#import "../common.typ": *

= Inference <inference>

The original takes $k$ as known and stops at the fitted values. A user also needs to choose $k$, to know how sure the breaks are, and to judge the fit. This section gives our methods and their error rates.
Each rate comes from #m.repeats simulated series, of 200 rows unless stated, and has its binomial standard error in brackets. Where no series or every series had the event, that error is zero, and the one-sided 95% limit is #m.rate_limit points away.

== The noise model

Real series are seldom independent about their trend, and a slow wander is easily taken for a break. So unless told otherwise, the choice of $k$ takes the noise to be a first-order autoregression, AR(1), plus white noise.
This ARMA(1, 1) family holds white noise, the AR(1), and a random walk with or without noise, and is close to the model of Romano et al. @romano2022. Its likelihood takes $O(n)$ time by the Kalman filter. Rows that are tied in $x$ may
share a random effect as well. With fewer than #m.fewest_values distinct values of $x$, correlation cannot be told from a change, and the noise is taken to be independent.

== The number of segments

"How many segments?" hides two questions: which breaks are real, and which few pieces describe the data. The Schwarz criterion (BIC) and that of
Liu, Wu and Zidek (LWZ) @liu1997 answer the first for independent noise, and take autocorrelation for breaks. The package also has a _strict_ criterion, which minimises
$ n ln(H\/n) + (p + k) n / (n - p) ln n, $
where $p$ counts the parameters and $H$ is a Huber loss of the residuals' AR(1) innovations. It resists autocorrelation and outliers, but
takes any smooth pattern for noise, and so may miss a jump beside a season.

#block(sticky: true)[The _default_ rule answers both questions, and says which answer each break belongs to. It removes any season, fits each $k$ in turn by least squares, and takes four steps.]

+ *Evidence* proposes the $k$, no larger than BIC's, that minimises $-2 ln cal(L)$ plus a price for each break. Here $cal(L)$ is the likelihood under the best-fitting noise model. The price is the critical value of an $F$ test
  at #m.level, with Bonferroni's correction for the positions tried. From the fifth break on it falls, as in the procedure of Benjamini and Hochberg.
+ *Description* proposes the $k$ that minimises $ln(SSR\/n + #m.invisible "var"(y))$ plus a price for each piece. The added share of the variance stops the rule from chasing misfit too small to see in a plot.
  The price is at least #m.worth, and more where a chance break in such noise could gain as much.
+ *Testing* compares the subsets of the breaks of the larger proposal. Each subset is refitted by generalised least squares with its own noise model, and may add a polynomial at a price, so that a smooth curve is not
  taken for a series of breaks. The breaks of the subset with the best penalised likelihood are called _established_.
+ *The answer* has the breaks of the description and any others that are established. A break that is not established is marked as only describing the data.

The constants were set on simulated and real series, so this is a rule and not a theorem. On 200 rows it chose the true $k$ in #m.right_k of the series, and each of the other criteria fails under some noise (@choices).
On white noise it established a false break in at most #m.alarms_white of them. Under correlated noise it did so in at most #m.alarms_long at 200 rows, but in up to #m.alarms_short at 10 and 30 rows (@alarms).

#results("choices", "llrrrr", ([Truth], [Noise], [Default], [Strict], [BIC], [LWZ]))[
  How often each rule chose the true number of levels, in percent. A jump is 3 in height, and the noise has unit
  variance, to which the season adds a sine of amplitude 2.
] <choices>

#results("alarms", "lrrr", ())[
  The default rule's false alarms and power, in percent. A dagger marks a rate whose 99.99% interval
  lies on the wrong side of the nominal level. The walk under white noise has steps 0.3 times as large as that noise. Ties are runs of five rows that share half of their variance.
  The step is three standard deviations high, and the ramp ten.
] <alarms>

== Intervals and tests

*Coefficients.* Given the breaks, the coefficients are those of least squares. Their standard errors may be classical, robust to changing variance (White's), or heteroskedasticity and autocorrelation consistent (HAC).
The _adaptive_ errors test the residuals and choose among the classical errors, robust ones, and the sandwich formula under the noise model, fitted by restricted maximum likelihood. They keep their coverage under each stationary noise that we tried,
where the HAC errors do not; under a random walk all are too short (@intervals).

*The position of a jump.* Bai's interval @bai1997 rests on a limit law for a jump, and fails at a kink. Our default inverts the likelihood-ratio test. With the other breaks fixed, this
_profile_ interval spans the positions whose SSR is within $-2 ln(1 - sqrt(1 - alpha)) hat(sigma)^2$ of the least, which is the critical value
of Hansen @hansen2000 for the level $1 - alpha$.

*The position of a knot.* For continuous lines the usual interval comes from the delta method @muggeo2003, which needs a clear bend. We again invert the likelihood-ratio test, for the knot and for the slopes. Its critical value is that of
$chi^2_1$ for a clear bend, and rises as the bend grows faint, by Rice's formula for the maximum of a Gaussian process.

#results("intervals", "lrrrr", ())[
  Coverage of 95% intervals, in percent. Daggers and noises are as in @alarms.
] <intervals>

*Whether there is a break.* The supF test @bai1998 takes the largest $F$ statistic over the positions of one break. Its tables do not hold for trending regressors, so we simulate its null law with the regressors held fixed.
The White and HAC forms use a wild bootstrap, and the adaptive form first whitens the rows by the noise model. @tests gives the size and power of these tests, and of the diagnostics that the summary prints.

#results("tests", "lrrrr", ())[
  Rejections at the 5% level, in percent. Daggers are as in @alarms. The classical test is shown under noise for which it is not meant. The size of a diagnostic is measured on white noise,
  and its power against AR(0.7) noise, $t_3$ noise or a changing variance, whichever it is meant to detect.
] <tests>

== Estimating $OPT_k$ <estimating>

The original's agnostic bounds are stated in $OPT_k$, which a user does not know. An estimate says whether more pieces would help, in the units of the response. Take the noise to be independent and Gaussian with variance $sigma^2$. For a partition $b$,
let $Pi_b$ be the projection on its piecewise linear functions, and let $Delta(b) = norm(f - Pi_b f)^2$ be its _misfit_. Then $n OPT_k = min_b Delta(b)$.

*Given breaks.* We use the classical lack-of-fit test, with short runs of rows in place of replicates. Cut each segment into runs of about $sqrt(n)\/2$ rows, and fit each run. We assume that this _fine fit_ leaves no misfit, so that its residuals give $hat(sigma)^2$.
If it has $nu$ more coefficients and lowers the SSR by $D$, then $D\/sigma^2$ is noncentral $chi^2_nu$ with noncentrality $Delta(b)\/sigma^2$. So $D - nu hat(sigma)^2$ is unbiased for $Delta(b)$.
Inverting the noncentral $F$ law of $D\/(nu hat(sigma)^2)$ gives an interval for the noncentrality, which we multiply by $hat(sigma)^2$. That is exact if $sigma$ is known, and otherwise errs on the wide side when the misfit is large.

*The optimism of the search.* Write $D(b) - nu sigma^2 = Delta(b) + W(b)$, where the error $W(b)$ has mean zero for each fixed $b$. The SSR of the fine fit hardly depends on $b$, so the search returns the $hat(b)$ that minimises this sum, and favours a negative $W$.
The estimate is too low on average by the _optimism_
$ omega(sigma) = min_b Delta(b) - EE min_b [Delta(b) + W(b)] >= 0. $
The leading term of $W(b)$ is $2 epsilon^top (f - Pi_b f)$, which is proportional to $sigma$. Keeping only that term, and differentiating the minimum at its minimiser, gives
$ sigma omega'(sigma) = -EE W(hat(b)). $ <envelope>
The right side is what cross-validation measures: the SSR of the breaks $hat(b)$ on fresh data, less their SSR on the data that chose them.

We have only one data set, so we make two by _data fission_ @leiner2025. If $z$ is fresh Gaussian noise of variance $sigma^2$, then $y + z$ and $y - z$ are independent, each with the mean $f$ and noise of scale $sqrt(2) sigma$.
We place breaks on one, and let $V$ be their SSR on the other less their SSR on the first, averaged over #m.halves such halves. Suppose that $omega$ is proportional to $sigma^lambda$. Then @envelope, at the scale $sqrt(2) sigma$, gives
$ EE V = lambda omega(sqrt(2) sigma) = lambda 2^(lambda\/2) omega(sigma). $ <bracket>

The exponent $lambda$ depends on how sharply the best breaks are defined. As a break moves $t$ rows from its best place, $W$ changes like a random walk, by about $sigma sqrt(t)$, while $Delta$ rises as some power $t^a$.
The two balance at $t^a approx sigma sqrt(t)$, where both are of order $sigma^lambda$ with $lambda = 2a\/(2a - 1)$. At a true jump $a = 1$ and $lambda = 2$. For a jump fitted to a smooth curve $a = 2$ and $lambda = 4\/3$. Among partitions
that fit equally well $lambda = 1$. By @bracket, $omega$ is then $0.25$, $0.47$ or $0.71$ times $EE V$. Not knowing which case holds, we take $V\/2$.

One part of the optimism is already cancelled. The runs of the fine fit end at the fitted breaks, so at a true jump the fine fit gains as much from the noise as the search does, and $D$ is not lowered. That gain is the maximum of a two-sided Brownian motion with drift,
the larger of two exponential variables of mean $2 sigma^2$, and has the mean $3 sigma^2$. Allowing it for each break, our estimate is
$ hat(OPT)_k = 1/n max(D + hat(omega) - nu hat(sigma)^2, 0), quad "where" hat(omega) = max(V\/2 - 3 (k - 1) hat(sigma)^2, 0). $
The upper confidence limit also uses $D + hat(omega)$. The lower limit takes the least of the three shares, $V\/4$. Continuous lines get no correction, only a degree of freedom for each knot, since their SSR is smooth in the knots.

*Measured accuracy.* The argument is heuristic, so we test it in #m.opt_cases settings whose functions played no part in its design, with #m.opt_repeats series of #m.opt_n rows each. Where
$n OPT_k\/sigma^2$ = #m.opt_clear the bias is #m.opt_clear_bias\; without the correction it reaches #m.opt_clear_plain. At #m.opt_faint it is #m.opt_faint_bias, against #m.opt_faint_plain, so on faint misfit the correction
can overshoot. The 95% interval covers #m.opt_coverage, each with a standard error of about #m.opt_error points, and so tends to be too wide.
