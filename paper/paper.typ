// Build with `python paper/build.py`, which passes in every measured number from paper/results.
#let facts = json(bytes(sys.inputs.facts))
#let m = facts.numbers

#let heading-text = "Segmented regression, reproduced and made exact"
#set document(title: heading-text, author: "The segstats developers", date: none)
#set page(paper: "a4", margin: (x: 2.2cm, y: 2.1cm), numbering: "1")
#set text(size: 10.5pt, lang: "en", region: "gb")
#set par(justify: true, leading: 0.56em, spacing: 0.95em)
#set heading(numbering: "1.1")
#set math.equation(numbering: "(1)")
#set figure(placement: auto)
#show heading.where(level: 1): set text(size: 12pt)
#show figure.caption: it => align(left, text(size: 8.8pt, it))
#show heading.where(level: 2): set text(size: 10.5pt)
#show enum: it => block(breakable: false, it)
#show figure.where(kind: table): set figure.caption(position: top)

#let SSR = math.op("SSR")
#let MSE = math.op("MSE")
#let OPT = math.op("OPT")
#let lo = math.op("lo")
#let hi = math.op("hi")
#let plot(name, caption) = figure(image("results/" + name + ".svg", width: 100%), caption: caption)
// One letter of `sides` a column: l for left, r for right.
#let results(name, sides, header, caption) = figure(kind: table, caption: caption, {
  set text(size: 8.6pt)
  set par(justify: false)
  table(
    columns: sides.len(),
    align: sides.clusters().map(side => if side == "l" { left } else { right }),
    stroke: none,
    inset: (x: 4pt, y: 2.3pt),
    table.hline(stroke: 0.7pt),
    table.header(..header),
    table.hline(stroke: 0.4pt),
    ..facts.tables.at(name).flatten(),
    table.hline(stroke: 0.7pt),
  )
})
#let over(count, title) = table.cell(colspan: count, align: center, title)

#align(center)[
  #text(size: 17pt, weight: "bold", heading-text) \
  #v(0.3em)
  The segstats developers
]

#pad(x: 1.2cm, y: 0.5em, text(size: 9.3pt)[
  *Abstract.* Acharya, Diakonikolas, Li and Schmidt (2016) fit piecewise linear functions in nearly linear time
  by merging intervals, at some cost in accuracy. We implement their algorithms and test their theorems by
  simulation: #m.checks checks of a rate hold, each beside a control that must fail; the others vary $k$ and stay below the bound. We give an input on which the
  slow term of their bound is reached. Of their experimental results, with the settings of their code, we reproduce #m.claims.
  We then use merging only to propose breaks, and prove them optimal by branch and bound. On a million rows with ten
  distinct levels, fit and proof take #m.million_steps. Further bounds carry the proof to kinks, spare breaks, shared
  coefficients and lines that meet. We report where it stalls, and the measured error rates of the inference built on
  the fit, the choice of the number of segments among them.
])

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
numbers are those of their full version. Lemmas 1 to 6 are numbered here.

The closest later work is by Lößer et al. @loesser2025, whose package is mvsr. They hold each segment as a matrix of
sums, so that two segments merge in constant time, and merge greedily down to exactly $k$. They report far lower error at $k$
pieces than the original's, though the method is still a heuristic. Merging summaries, which we also do, is therefore not new here.

This paper accompanies the Python package segstats, and adds three things. It tests the original's theorems (@theorems) and
experiments (@experiments) on a new implementation. It shows that the loss of accuracy is seldom needed: where the breaks are clear, the least-squares
optimum can be found _and proved_ in a few passes over the rows (@exact), with bounds for the cases in which that
stalls (@further). And it measures the error rates of the inference that users need beside a fit (@inference).
Every measurement is read from files that the package's notebooks and benchmark write.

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

In our implementation a run of rows is held as a triangular factor, and two factors merge by Givens rotations.
One pass over the rows builds a binary tree of such summaries, after which any span costs $O(log n)$ merges.
The DP extends all its open spans at once in vector instructions, and stores no $n times n$ table.

= The theorems against measurement <theorems>

A bound of the form $O(dot)$ cannot be refuted by one number, only by growth. So we vary one quantity, divide
the measurement by the bound, and fit the exponent of that ratio, which we call its _growth_. We resample the
trials at each setting for a 95% interval. A ratio that levels off still has a small exponent over a finite
range, so a bound _holds_ if the interval lies below 0.15. Every check also runs on a control, which is a wrong
estimator, a wrong bound or heavy-tailed noise, and the control's interval must lie above 0.15. For running time
we count span costs, rounds and steps of the table, which do not depend on the machine. @checks counts the checks, which vary $n$, $k$, $r$, $sigma$ and
$delta$ and include piecewise polynomials.

#results("checks", "llrrr", ([Subject], [Theorems], [Checks that hold], [Growth], [Control]))[
  The checks of rates. _Growth_ is the largest upper limit for the exponent of measurement over bound, and _Control_ the
  smallest lower limit for a control. A check that fails has its own row.
] <checks>

A test that cannot fail shows nothing. So we also plant faults in the package, such as an even grid in place of merging or a
score without its variance term, and rerun the notebook concerned. The notebook fails, as it should, in #m.mutants such runs.

*The DP* (@dp-checks) pays for the rank of the design and not for its width, and its upper quantiles grow no faster than
$log(1\/delta)$. In $r$ we divide by the leading term $sigma^2 k r\/n$. In $k$ we test a flat function, the hardest
input. Heavy tails break the bound, since a spare segment then settles on the largest outlier.

// A page to themselves, or a line or two of text is stranded between them.
#place(top, float: true, clearance: 0pt, block(height: 100%)[
#set figure(placement: none)
#plot("01-exact-dp-checks_figure")[
  Theorem 16. The MSE of the exact DP over its bound levels off or falls (solid); the controls climb (dashed). Brackets give the growth.
] <dp-checks>
#v(1fr)
#plot("02-greedy-merging-checks_figure")[
  Theorem 19. The bound holds under three kinds of noise (left). On faint steps it holds only with its slow term (middle),
  and that term needs $sigma^2$ (right).
] <greedy-checks>
#v(1fr)
#plot("04-agnostic-bounds-figure")[
  Theorems 25 and 28 to 30. The MSE falls to a multiple of $OPT_k$; estimators with more than $k$ pieces can pass below it.
] <floor>
])

*Greedy merging* beats its bound on the original's data: the exponent in $n$ is #m.variance_true. The term
$-s^2 abs(I)$ is what achieves this. Without it long intervals are spared merely for being long, and the exponent is
#m.variance_zero. Twice the true variance gives #m.variance_double, and a variance estimated from short runs of rows
gives #m.variance_estimated.

*The slow term can be reached.* The score of $L$ rows carries noise of order $sigma^2 sqrt(L)$, while a jump of
height $eta$ adds at most $eta^2 L\/4$. In the last rounds $L$ is of order $n\/k$. A jump with
$eta^2 approx sigma^2 sqrt(k\/n)$ is therefore outscored by flat intervals and merged over, which adds about
$eta^2$ to the MSE. Least squares still finds it, because $eta^2 n\/k$ grows without limit. On 16 steps of height
$3 sigma (k\/n)^(1\/4)$ we measure the exponent #m.faint_greedy for greedy merging, against #m.faint_best for our
least-squares search. So the $n^(-1\/2)$ in @greedy describes the algorithm and is no artefact of the proof
(@greedy-checks).

*Bucket merging* keeps its rate with no variance given, and postprocessing divides its MSE by #m.gains. Ordinary noise hardly needs the buckets. They matter after a rare burst of
noise, which would otherwise take every spared place.

*The checks that fail* all raise $k$ at a fixed $n$. In each the ratio rises over our range but stays well under 1, so we do not read them as counter-examples.
For greedy merging, shorter pieces follow the noise more closely, and the ratio drifts with $k\/n$; with $n\/k$ fixed, both checks hold. For bucket merging much of the bound is
slow term, which rises only as $sqrt(k)$, while the error follows the first term. The same fits hold against that term alone, which is the stricter claim.

*Without a true model.* We fit lines to a parabola, a sine, a chirp and uneven steps on a wave, and get $OPT_k$ from the DP on the
noiseless values. For the checks we shrink the misfit as $n^(-1\/2)$, which keeps $OPT_k$ comparable to the
statistical error. With the functions fixed and $n$ = #m.floor_n, the DP's MSE is at most #m.floor_dp times $OPT_k$ (@floor).

*Work.* The counts follow the theorems once two savings are allowed for: our DP needs no search for its first and last segment,
and bucket merging skips the last rounds by stopping at more pieces. Merging computes only about $n$ span costs in all, because
the intervals halve each round and summaries spare it from reading the rows again.

= The experiments again <experiments>

The original uses two kinds of data with unit Gaussian noise. _Constant_ data have $k = 10$ equally long levels,
drawn from the integers 1 to 10. _Linear_ data have $k = 5$ segments, $d = 10$ Gaussian regressors and
uniform coefficients. Merging is stopped at $p = k$, $2k$ or $4k$ pieces, by settings that the text does not give. The authors'
_code_ @code2016 starts from blocks of $d$ rows, spares $floor(p\/2) - 1$ pairs a round, and draws the coefficients from $[1, 3]$.
Our reading of the _text_ alone has single rows, $ceil(p\/2)$ pairs and $[-1, 1]$. The range makes no difference, since it adds one linear
function to every segment. We run both settings (@claims). @figure1, @figure2 and @figure3 repeat the original's three figures
with those of the code, and add the default search of @exact.#footnote[
  #m.machine\; #m.versions\; seed #m.seed. Times run from the arrays to the coefficients, after compilation.
]

#results("claims", "llrlrlr", (
  [], [], over(2)[Settings of the code], over(2)[Settings of the text], [],
  [Claim of the original], [Data], [Measured], [Verdict], [Measured], [Verdict], [Work],
))[
  The original's claims about merging against the DP. The first is the median over the sizes, and is met at 4 or less. The second is the MSE at $k$
  pieces over that at $2k$, at $n = 10^4$, and needs a factor of 2. The fourth takes the best of the three piece counts. The last is the median SSR over the DP's in six windows, and allows 1.1. _Work_ is the saving in span costs, with the settings of the code.
] <claims>

#plot("07-accuracy-and-speed-figure")[
  Accuracy and speed against $n$, after the original's Figure 1. Mean MSE and median time of #m.repeats1 trials.
  The default's curve of MSE is hidden by the DP's.
] <figure1>

*Accuracy.* Over all sizes, merging to $2k$ pieces has #m.doubled_ratios times the DP's MSE. Held to $k$ pieces it falls further behind as $n$ grows, since it has no piece to spare for an interval
that straddles a jump. Starting from blocks of $d$ rows saves work, but its gain in accuracy is luck of alignment. On the linear data at $n$ = #m.aligned_n the true
breaks lie on the edges of blocks, and the code's settings have #m.aligned times the MSE of the text's; at $n$ = #m.shifted_n they have #m.shifted times. The default has #m.default_ratios times the DP's MSE with exactly $k$ pieces.

*Speed.* A speed-up measures the baseline as much as the method. Our DP takes #m.dp_constant on the constant data
and #m.dp_linear on the linear data at $n = 10^4$, and our merging spends part of each round in the Python interpreter.
Where a verdict in @claims is negative, it says that the figure does not carry over to this pair of programs, not that
it was wrong for the original's. The count of span costs shows the saving that is due to the algorithm.

#set figure(placement: top)
#plot("08-error-against-time-figure")[
  MSE against time, after the original's Figure 2. The DP runs up to $n = 10^4$ and the others to $n = 10^6$;
  #m.repeats2 trials a point.
] <figure2>

*The Dow Jones index.* The original does not name its window. We chose the first #m.dow_n closes in the R package
stevedata, #m.dow_window. The DP takes #m.dow_dp, where the original reports 3.2~s for its own series. The code has no such
experiment, so we carry its settings over. Merging needs a noise variance, which a price index does not have, and we give it a local
estimate. Its fit depends on the window: over six windows and both settings its SSR is #m.dow_windows times the optimum, so the original's
close fit is possible but not typical.
The default returns the DP's breaks, with a proof, in #m.dow_default.

#plot("09-dow-jones-figure")[The Dow Jones index with $k = 5$, after the original's Figure 3.] <figure3>

#set figure(placement: auto)

= From merging to the exact optimum <exact>

== A good fit in about one pass

The default search uses merging only to propose breaks. It scores a pair by the SSR that merging it adds, which
needs no variance, and stops at about $12k$ pieces. To these breaks it adds an even grid, because a faint bend
leaves no local trace. The DP selects the best $k$ segments among the candidates; this is the original's
postprocessing, asked for $k$ pieces. All breaks are then moved together over finer and finer grids, down to single
rows, and selection and refinement repeat for a few passes while the SSR falls. The result is the _incumbent_, with
SSR $U$.

== The branch and bound

Our bounds rest on one fact. For weights $w_i >= 0$ on the rows, write
$C(w) = min_beta sum_i w_i (y_i - x_i^top beta)^2$; a set of rows stands for weights of 1 on it and 0 elsewhere.

*Lemma 1.* _$C(w + w') >= C(w) + C(w')$ for any weights $w$ and $w'$. In particular, $C$ only grows with the rows._

_Proof._ The least value of a sum is at least the sum of the least values, and neither is negative. #h(1fr) $square$

Divide the possible breaks into ordered _cells_, each with limits such that $lo(P) <= b <= hi(P)$ for every
position $b$ in cell $P$, and $hi(P) <= lo(Q)$ if $P$ precedes $Q$. Rows 0 and $n$ are cells of their own.
Each break $j$ has a range of cells that it is still allowed, and a
partition is _in play_ if each of its breaks lies in an allowed cell. A segment from cell $P$ to cell $Q$ surely
holds the rows between them, so we charge it
$ c(P, Q) = cases(
  C(hi(P), lo(Q)) quad & "if" P "precedes" Q "and" thick hi(Q) - lo(P) >= h\,,
  0 & "if" P = Q "and" thick hi(P) - lo(P) >= h\,,
  infinity & "otherwise."
) $ <charge>
Let $F_j (P)$ be the least total charge of $j$ segments from row 0 to $P$ through allowed cells, and $G_j (P)$
that of $k - j$ segments from $P$ to row $n$. They come from the DP over cells, run once from each end.

#block(sticky: true)[The search starts from at most a few hundred cells, more for a large $k$, and repeats three steps.]

+ *Bound.* Compute $L_j (P) = F_j (P) + G_j (P)$ for every break $j$ and allowed cell $P$.
+ *Strike.* Rule out $P$ for break $j$ if $L_j (P) > U$. Drop the cells that are ruled out for every break, and
  narrow each break's range to one that still spans its surviving cells.
+ *Branch.* Cut the surviving cells in two, or in four when few are left.

Once the plain DP over the surviving positions costs no more than about three such rounds, or the cells are
down to two positions, that DP is run and its answer returned. When a round has struck little, the cells on the
cheapest path are offered to the selection step above, which may lower $U$.

*Lemma 2.* _If a partition $b$ is in play and $b_j$ lies in $P$, then $L_j (P) <= SSR(b)$._

_Proof._ Let $P_0, dots, P_k$ be the cells of $b_0, dots, b_k$. Segment $i$ has at least $h$ rows, so
$hi(P_i) - lo(P_(i-1)) >= h$ and its charge is finite. If $P_(i-1) = P_i$ the charge is 0. Otherwise the segment
contains rows $hi(P_(i-1)) + 1$ to $lo(P_i)$. By Lemma 1, $c(P_(i-1), P_i) <= C(b_(i-1), b_i)$ for every $i$.
The first $j$ charges add up to at least $F_j (P)$, and the rest to at least $G_j (P)$. #h(1fr) $square$

*Proposition.* _In every round, $min_P L_1 (P)$ is at most the least SSR. Without a limit on work, the search ends
within $log_2 n$ rounds and returns a minimiser of #[@objective]._

_Proof._ Let $b^*$ be any minimiser. It is in play at the start. Suppose that it is in play in some round. The
incumbent is a feasible partition, so Lemma 2 gives $L_j (P) <= SSR(b^*) <= U$ for the cell $P$ of each $b^*_j$. This proves
the first claim, and shows that none of these cells is struck. Branching removes no position, so $b^*$ is in play in the
next round too. The width of the cells at least halves each round, so the last step is reached. Its DP uses true span
costs and minimises over a set of feasible partitions that includes $b^*$. #h(1fr) $square$

The argument uses no assumption on the noise or the rank, and a poor incumbent costs only time. It does assume exact
arithmetic. The program strikes a cell only if its bound exceeds $U$ by an allowance for rounding, lowers the
reported bound by the same amount, and never strikes the incumbent's own cells. The allowance is a generous estimate and not
interval arithmetic.

If nothing is struck, the search ends as the plain quadratic DP. So the default has a budget, counted in operations
to keep its answers repeatable. When that runs out it returns the incumbent with the best lower bound so far, and says
that the optimum is not proved. Small problems have no budget, nor does the package's _exact_ method.

== More rows than memory

The bound needs only summaries. So on data that are read in partitions, the cells stop at whole blocks, and only the rows of blocks that survive are fetched. A fit is proved
if it is the best among the fetched positions and no other block survives.

== Related exact methods

Pruning this DP is a well-studied idea. PELT @killick2012 minimises a penalised cost and discards, by an inequality,
positions that can never again be the last break; it prunes little when breaks are few. The pruned DP (pDPA) of Rigaill
@rigaill2015, for a given $k$, and FPOP @maidstone2017, for a penalty, keep the cost as a function of the last
segment's parameter, and are very effective when there is one parameter. DUST @runge2025 prunes by a dual bound,
which extends to more parameters. These methods sweep the rows in order and discard single positions. Ours discards ranges
of positions, from coarse to fine, by comparing a relaxation with an incumbent. That is ordinary branch and bound, and we
make no claim that its use here is new.

= Where that bound stalls <further>

The charge in @charge leaves out the rows inside $k-1$ cells, and so falls short by about $sigma^2$ for each of them. A cell is struck
only when moving a break there costs more than that. This is quick when every break is a clear jump. It is slow at a _kink_, where
lines meet and the SSR is nearly flat in the break's position. It fails for a _spare_ break, which fits only noise and may go anywhere; the
original's constant data have one whenever two neighbouring levels are equal. The proposition needs only that no minimiser is ever
struck, so any other lower bound may strike positions too.

== Kinks

First we charge a cell for its own rows. The first pass has cut the rows into short blocks $B$, and knows each $C(B)$. Fix a cap
$kappa >= 0$, and let $q(P)$ be the sum of $min(C(B), kappa)$ over the blocks that lie wholly inside cell $P$.

*Lemma 3.* _Let $b$ have its breaks in the cells $P_1, dots, P_(k-1)$, and let $cal(P)$ be the set of these. Then_
$ SSR(b) >= sum_(j=1)^k c(P_(j-1), P_j) + sum_(P in cal(P)) q(P) - (k - 1) kappa. $

_Proof._ The charged spans and the blocks inside the cells of $cal(P)$ share no row. Each span, and each block that no break cuts,
lies in one segment, so by Lemma 1 their costs add up to at most $SSR(b)$. The breaks cut at most $k - 1$ blocks, and each
was counted for at most $kappa$. #h(1fr) $square$

The shortfall is now that of a few blocks, however wide the cells. We take $kappa$ near the upper decile of the blocks' costs. That
soon confines break $j$ to a window $l_j <= b_j <= u_j$ of its own, with $u_j < l_(j+1)$. Put $u_0 = 0$ and $l_k = n$. The rows
$K_j = (u_(j-1), l_j]$ then lie in segment $j$ wherever the breaks fall. Lend them to the breaks on both sides at half their weight:
with $theta_1 = theta_k = 1$ and $theta_j = 1\/2$ otherwise, let
$ S_j (t) = C(theta_j K_j + (l_j, t]) + C((t, u_j] + theta_(j+1) K_(j+1)). $

*Lemma 4.* _If every $b_j$ lies in its window, then $SSR(b) >= sum_(j=1)^(k-1) S_j (b_j)$._

_Proof._ An inner segment $j$ has the weights $((b_(j-1), u_(j-1)] + K_j\/2) + (K_j\/2 + (l_j, b_j])$. By Lemma 1 its cost is at least the
second term of $S_(j-1) (b_(j-1))$ plus the first of $S_j (b_j)$. The two outer segments equal the terms that remain. #h(1fr) $square$

So the breaks separate, and one scan of each window gives $S_j$. Position $t$ is struck for break $j$ if
$S_j (t) + sum_(i != j) min S_i > U$. The bound is tight because the two fits of a segment lean on the same long run of rows, and so nearly agree.

== Spare breaks

With one coefficient we use Rigaill's functional pruning @rigaill2015 on the positions still in play. Each start $a$ of the last segment
gives a parabola $A_(j-1) (a) + sum_(i=a+1)^t (y_i - x_i beta)^2$. A later row adds the same function of $beta$ to all of them, so a start that
is the lowest for no $beta$ never will be, and is dropped. Noise leaves about $log n$ starts, but a smooth trend leaves most. Cells behave
the other way round, so the two take turns, each for about the work that the other would need. Where a series has stretches of both
kinds, the smooth ones keep wide cells and the rough ones get single positions.

With more coefficients we halve again. Put the positions in groups of $g approx sqrt(n)$. A segment $(a, b]$ that starts in group $I$
and ends in group $J$ has a head in $I$, a tail in $J$, and the rows $M$ of the groups between.

*Lemma 5.* _For any function $A$,_
$ min_(a in I) [A(a) + C(a, b)] >= min_(a in I) [A(a) + C("head" + M\/2)] + C(M\/2 + "tail"). $

_Proof._ Apply Lemma 1 to each $a$. The last term does not depend on $a$. #h(1fr) $square$

The minimum on the right is the same for every $b$ in $J$, so a whole group acts as one start. We use it where $M$ has at least two groups, and price
shorter segments exactly. By induction on $j$ the table stays below $A_j$, and it takes $O(n^2\/g + n g) = O(n^(3\/2))$ span costs. Run from both ends, it
bounds the SSR for each break at each position, and the plain DP runs over those that survive. Nothing limits their number, so the worst case
is still quadratic. We know of no earlier use of this halving of weights.

With three spare breaks, ten times the rows cost the exact method #m.tenfold_levels times the time on levels (from $10^5$ rows), and
#m.tenfold_lines times on lines (from $10^4$). It takes #m.million_constant on a million rows of the constant data. That is beyond the
default's budget, so @proofs shows how often the default ends in a proof, and what it loses when it does not. In #m.audits more fits
at $n$ = #m.audit_n, every proved fit matched the plain DP and no lower bound exceeded it.

#results("proofs", "l" + "r" * facts.proof_sizes.len() + "rrr", (
  [], over(facts.proof_sizes.len())[Share proved], over(3)[Unproved fits, $n$ up to #m.unproved_n],
  [Data], ..facts.proof_sizes.map(n => [$n$ = #n]), [Number], [Optimal], [Largest excess],
))[
  The default search, in #m.attempts trials at each size. The last columns take only the fits that were not proved, and
  compare them with the optimum. The excess of SSR is in units of the noise variance. The lines here run between random
  heights at random places, so some of their jumps and kinks are faint.
] <proofs>

== Shared coefficients

Let some regressors keep one coefficient in all segments, as a season does. The SSR is then no sum over segments, and the usual remedy,
to alternate between the breaks and those coefficients @bai2003, can stop at a local optimum. But freeing a constraint cannot raise a minimum.
So if $T_j (b)$ is the SSR of the first $j$ segments with shared coefficients, and $G_j$ is computed with every coefficient free to break,
$ SSR_"shared" (b) >= T_j (b) + G_j (b_j). $ <shared>
With $j = 0$ this lets Lemma 2 strike cells as before. We then enumerate the surviving partitions from left to right, and give one up as soon as
the right side of @shared reaches $U$. That is exact, but can take $n^(k-1)$ steps.

== Lines that meet

Now the fit is continuous in one variable, and bends at $k - 1$ _knots_ that may fall between rows. Fix the gap between two rows in which each knot lies.
To _part_ a knot is to drop the constraint that its two lines meet. The next lemma is Hudson's @hudson1966.

*Lemma 6.* _For given gaps, some knots can be put on rows and the others parted, so that in every least-squares fit the parted lines
cross inside their gaps, and the result is a best continuous fit._

_Proof._ Take a best fit with as many knots on rows as possible. At each other knot the lines have different slopes, or it could move to a row, and
they cross strictly inside the gap. They still do after any small change of the coefficients. So the fit is a local minimum of the parted problem, which is convex, and
hence a global one. If another minimiser had lines that did not cross in a gap, the path to it would reach a best fit with one more knot on a row. #h(1fr) $square$

Each choice of gaps thus needs $3^(k-1)$ linear regressions: a knot is on the row before its gap, on the row after, or parted. We walk through these from left to right and
discard those whose parted lines do not cross. Lines that may jump fit at least as well, so @shared prunes the walk, and gives a lower bound where the walk would be too long.
The default's budget reaches about 100 rows and 5 segments. CPOP @fearnhead2019 solves a penalised form of the problem on much longer series, with knots at given places.

= Inference <inference>

The original takes $k$ as known and stops at the fitted values. Users need more, and @choices and @rates give the
error rates that we measure.

== The number of segments

"How many segments?" hides two questions: which breaks are real, and which few pieces describe the data. The Schwarz criterion (BIC) and that of
Liu, Wu and Zidek (LWZ) @liu1997 answer the first for independent noise, and take autocorrelation for breaks. Our _strict_ rule minimises
$ n ln(H\/n) + (p + k) n / (n - p) ln n, $
where $p$ counts the parameters and $H$ is a Huber loss of the residuals' AR(1) innovations. It mistakes neither autocorrelation nor outliers for breaks, but it
takes any smooth pattern for noise, and so may draw one line through a curve or miss a jump beside a season. A slow wander under fast noise it takes for breaks.

The _default_ therefore sets any season aside, and takes the noise to be an AR(1) plus white noise. That family holds
random walks too, and is close to the model of Romano et al. @romano2022. A break is _established_ if it raises the likelihood by more than the critical value of an $F$ test at 5%, with Bonferroni's correction for the
places tried. Its rivals are the other subsets of the breaks, each with its own noise and, at a price, a smooth curve. The answer keeps these breaks, and adds those of the shortest
_description_, in which each piece must remove a set share of the error. Its constants were set on simulations and on real series; it is a rule and no theorem.

On 200 rows it chose the true $k$ in #m.right_k of trials (@choices). On white noise it established a break in at most #m.alarms_white.
On noise that wanders or that tied rows share, it did so in at most #m.alarms_long at 200 rows, but in up to #m.alarms_short at 10 and 30 rows: with fewer than 12 distinct
positions it cannot tell correlation from a change.

#results("choices", "llrrrr", ([Truth], [Noise], [Default], [Strict], [BIC], [LWZ]))[
  How often each rule chose the true number of levels, in #m.repeats series of 200 rows. A jump is 3 in height, and the noise has unit
  variance, to which the season adds a sine of amplitude 2.
] <choices>

== Breaks and coefficients

*Where a break lies.* Bai's interval @bai1997 rests on a limit law for a jump, and fails where the pieces meet. Our default, the
_profile_ interval, spans the positions whose SSR is within $-2 ln(1 - sqrt(1 - alpha)) hat(sigma)^2$ of the least, the critical value
of Hansen @hansen2000. For lines that must meet we profile the slopes too, with a cut-off that rises as the bend grows faint.

*Whether there is a break.* We simulate the largest $F$ statistic over splits (supF) with the regressors held fixed, so that
trends are allowed. White's form, for changing variance, and the heteroskedasticity and autocorrelation consistent (HAC) form use a wild bootstrap. The _adaptive_
errors and tests choose from the residuals among classical errors, errors robust to changing variance, a random effect for tied rows, and an AR(1) plus white noise fitted by restricted likelihood.

#results("rates", "lll", ([Event], [Data], [How often]))[
  Error rates in #m.repeats series, of 200 rows unless stated; one near 5% or 95% has a standard error of #m.rate_error points. A dagger marks a rate whose 99.99% binomial interval
  lies on the wrong side of the nominal level. The walk under white noise has steps 0.3 times as large as that noise. Ties are runs of five rows that share half of their variance.
] <rates>

== The distance $OPT_k$

We cut the fitted segments into blocks of about $sqrt(n)\/2$ rows and fit each block. This fine fit gives
$hat(sigma)^2$. If it lowers the SSR by $D$ with $nu$ more coefficients, then for fixed breaks $(D - nu hat(sigma)^2)\/n$ estimates $OPT_k$.
With Gaussian noise $D\/(nu hat(sigma)^2)$ is about noncentral $F$ with noncentrality $n OPT_k\/sigma^2$, and we invert that law for an interval.

But a search puts the breaks where the noise flatters them, which lowers $D$. For fresh noise $z$ of variance $sigma^2$, the series $y + z$ and $y - z$ are independent,
as two halves of the rows would be. Breaks placed on one score too well there and too badly on the other, so the two scores bracket the truth. If the optimism grows as
$sigma^lambda$, that on the real data is the bracket's width over $lambda 2^(lambda\/2)$. This share runs from 0.71 for tied rivals ($lambda = 1$) to 0.25 for a true break ($lambda = 2$). We add half the mean width to $D$,
less $3 sigma^2$ a break, which the fine fit shares because its blocks end at the breaks too. The interval's lower limit adds only a quarter of the width.

The argument is heuristic, so we test it in #m.opt_cases settings whose functions played no part in its design, with #m.opt_repeats series of #m.opt_n rows each. Where
$n OPT_k\/sigma^2$ = #m.opt_clear the bias is #m.opt_clear_bias\; without the allowance it reaches #m.opt_clear_plain. At #m.opt_faint it is #m.opt_faint_bias, against #m.opt_faint_plain: on faint misfit the allowance
can overshoot. The 95% interval covers #m.opt_coverage, and so tends to be too wide.

= Other packages

@peers compares segstats with the Python packages mvsr @loesser2025, ruptures @truong2020 and its port ruptures-rs @rupturesrs, skchange @skchange, fastcpd @li2024 and pwlf @pwlf, and
with one fit of statsmodels @seabold2010.#footnote[
  #m.benchmark_machine. Every time in this paper's text comes from this benchmark. The package's `docs/performance.md` and `docs/benchmark-runs.md` have each run, with its data, memory and versions.
] They do not all promise the same thing, so we set the default against heuristics and penalised searches, and the exact method against dynamic programs.
A peer is quicker in #m.lost such pairs of runs, by up to #m.lost_most. Of those, #m.lost_small have at most $10^4$ rows, where our fixed cost tells.

#set figure(placement: none)  // so that it cannot fall inside the list below
#results("peers", "lrlrlrlrrr", (
  [], [], [], over(3)[segstats], over(3)[Quickest peer], [],
  [Task], [$n$], [Data], [Time], [Proved], [Excess], [Method], [Time], [Excess], [OLS],
))[
  Time against other packages, on one draw of each kind of data. _Steps_ are the constant data with distinct neighbours, a _trend_ is six lines that jump, _kinks_ and _zigzag_ are lines that meet,
  and _spare_ data have three segments fewer than are asked for. _Frame_ runs from a formula to the printed summary. Others' times are multiples of ours; _OLS_ is statsmodels' fit with no break.
  _Excess_ is the SSR above the best found with as many segments, or a $k$ that was wrongly chosen.
] <peers>

= Slips in the original <slips>

#block(sticky: true)[None of these affects its main conclusions.]

- The slow term is printed as $sigma sqrt(k\/n) log n$. Scaling $y$ by $c$ leaves the pieces unchanged and scales the MSE by
  $c^2$, so the factor must be $sigma^2$. Corollary 7 has $sigma^2$, and the square is lost where the proof of Theorem 19 applies it.
- Theorem 5, the informal form of Theorem 16, leaves out the latter's $log n$.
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
for a branch and bound to finish the job, and one inequality, Lemma 1, supplies the bounds for jumps, kinks and spare breaks.

Three problems stay open. Spare or faint breaks with several coefficients take our bounds $n^(3\/2)$ steps, which is beyond the default's budget on a long series. Shared coefficients and lines that meet have no polynomial bound here, and long joined fits go
unproved. And our choice of $k$ establishes too many breaks on a very short autocorrelated series, and can miss a real one that a wander could mimic.

Our evidence has limits too. Simulation can refute a bound but cannot prove it, and our checks would miss growth slower than the tolerance, such as a
further logarithm. Times come from one machine. Where pieces may jump, standard errors treat the breaks as known.
The estimate of $OPT_k$ cannot see misfit finer than a block. The error rates are for short series of a few shapes, and need not carry over to others.

#set text(size: 8.6pt)
#set par(spacing: 0.6em)
#bibliography("references.bib", title: "References", style: "ieee")
