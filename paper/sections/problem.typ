#import "../common.typ": *

= The problem

We observe $y_i = f(x_i) + epsilon_i$ for $n$ rows in a known order. Each $x_i$ holds $d$ regressors, the design
has rank $r$, and the noise is independent and sub-Gaussian, with scale $sigma$ and variance $s^2$. The function $f$ is
linear on each of $k$ runs of rows, the _segments_, and may jump at the $k-1$ _breaks_ between them. An estimate
is judged by $MSE = n^(-1) sum_i (hat(f)(x_i) - f(x_i))^2$.

Write $C(a, b)$ for the residual sum of squares of one linear fit to rows $a+1, dots, b$; we call it a _span
cost_. Least squares asks for the breaks $0 = b_0 < b_1 < dots < b_k = n$ that minimise
$ SSR(b) = sum_(j=1)^k C(b_(j-1), b_j), quad "subject to" b_j - b_(j-1) >= h, $ <objective>
where $h$ is the least size of a segment. Dynamic programming solves this in time quadratic in $n$, and is the basis of
Bai and Perron's analysis of structural change @bai1998 @bai2003. That rules
out long series. Acharya et al. @acharya2016, "the original" from here on, showed that a much cheaper
estimator still converges. The algorithms of @algorithms and all the numbered theorems are theirs; the
numbers are those of their full version. Lemmas 1 to 6 and the two propositions are numbered here.

The closest later work is by Lößer et al. @loesser2025, whose package is mvsr. They hold each segment as a matrix of
sums, so that two segments merge in constant time, and merge greedily down to exactly $k$. They report far lower error at $k$
pieces than the original's, though the method is still a heuristic. Merging such summaries, which we also do, is therefore not new here.

This paper accompanies the Python package segstats, and adds four things. It tests the original's theorems (@theorems) and
experiments (@experiments) on a new implementation. It shows that the loss of accuracy is seldom needed: where the breaks are clear, the least-squares
optimum can be found _and proved_ in a few passes over the rows (@exact), with bounds for the cases in which that
stalls (@further). It describes the inference that users need beside a fit, and measures its error rates (@inference). And it shows the software at work, beside
other packages (@software). Every measurement here is filled in by the program that made it, and one command repeats them all.

= The original's algorithms <algorithms>

*The dynamic program (DP).* The best $j$ segments that end at row $b$ cost
$A_j (b) = min_a [A_(j-1)(a) + C(a, b)]$. Extending a span by a row takes $O(d^2)$ operations, so the table
takes $O(n^2 (d^2 + k))$ (Theorem 15). With probability $1 - delta$ its MSE is
$O(sigma^2 k (r + log(n\/delta))\/n)$ (Theorem 16).

*Greedy merging* starts with every row as an interval. A round pairs off neighbours and scores each pair $I$ by
its span cost less $s^2 abs(I)$, the share that noise explains. The $(1 + 1\/tau) k$ highest scorers stay apart and
all other pairs merge. It stops at $m = (2 + 2\/tau) k + gamma$ pieces, after $O(n d^2 log n)$ time (Theorem 18),
with
$ MSE = O(sigma^2 (m (r + log(n\/delta))) / n + sigma^2 (tau + sqrt(k)) / sqrt(n) log n / delta) $ <greedy>
(Theorem 19, with the correction of @slips). We call the second term the _slow term_.

*Bucket merging* needs no $s^2$. It groups the pairs by length, in powers of two, and spares the $k+1$ with the
largest mean error in each group. That leaves $O(k log n)$ pieces and a bound like @greedy (Theorems 21 and 22).
*Postprocessing* runs the DP over the surviving breaks to get $2k+1$ pieces (Theorems 23 and 24).

If $f$ is not piecewise linear, let $OPT_k$ be its mean squared distance from the nearest $k$-piece function.
Each bound then gains a multiple of $OPT_k$ and a cross term (Theorems 25 and 28 to 30).

In our implementation a run of rows is held as its _QR factor_, the triangular matrix from which its least-squares fit and span cost can be read. Two factors merge by Givens rotations.
One pass cuts the rows into short _blocks_ and builds a binary tree of their factors, after which any span costs $O(log n)$ merges.
The DP extends all its open spans at once in vector instructions, and stores no $n times n$ table.
