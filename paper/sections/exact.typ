#import "../common.typ": *

= From merging to the exact optimum <exact>

== A good fit in about one pass

The default search uses merging only to propose breaks. It scores a pair by the SSR that merging it adds, which
needs no variance, and stops at about $12k$ pieces. To these breaks it adds an even grid, because a faint bend
leaves no local trace. The DP selects the best $k$ segments among the candidates; this is the original's
postprocessing, asked for $k$ pieces. All breaks are then moved together over finer and finer grids, down to single
rows, and selection and refinement repeat for a few passes while the SSR falls. The result is the _incumbent_, the best partition known, with
SSR $U$. On a long series with clear jumps, the candidates are read straight from the tree of QR factors.

== The branch and bound

Branch and bound @land1960 divides the possible solutions into sets, finds a lower bound for each, and _prunes_ the sets whose bound exceeds $U$. Here a set is
all the partitions whose $j$-th break lies in a given range of positions. @rounds shows the search at work.

Our bounds rest on one fact. For weights $w_i >= 0$ on the rows, write
$C(w) = min_beta sum_i w_i (y_i - x_i^top beta)^2$; a set of rows stands for weights of 1 on it and 0 elsewhere.

*Lemma 1.* _$C(w + w') >= C(w) + C(w')$ for any weights $w$ and $w'$. In particular, $C$ only grows with the rows._

_Proof._ The least value of a sum is at least the sum of the least values, and neither is negative. #qed

Divide the possible breaks into ordered _cells_, each with limits such that $lo(P) <= b <= hi(P)$ for every
position $b$ in cell $P$, and $hi(P) <= lo(Q)$ if $P$ precedes $Q$. Rows 0 and $n$ are cells of their own.
Each break $j$ has a range of cells that it is still allowed, and a
partition is _in play_ if each of its breaks lies in an allowed cell. A segment from cell $P$ to cell $Q$ surely
holds the rows between them, so we give it the _relaxed cost_
$ c(P, Q) = cases(
  C(hi(P), lo(Q)) quad & "if" P "precedes" Q "and" thick hi(Q) - lo(P) >= h\,,
  0 & "if" P = Q "and" thick hi(P) - lo(P) >= h\,,
  infinity & "otherwise."
) $ <charge>
Let $F_j (P)$ be the least total relaxed cost of $j$ segments from row 0 to $P$ through allowed cells, and $G_j (P)$
that of $k - j$ segments from $P$ to row $n$. They come from the DP over cells, run once from each end.

#figure(
  stack(
    spacing: 0.9em,
    strips(
      [A partition], strip((30, fitted, [segment 1]), (39, fitted, [segment 2]), (31, fitted, [segment 3])),
      [Its relaxed cost],
      strip((25, fitted, $C(0, lo(P))$), (12.5, doubtful, [cell $P$]), (25, fitted, $C(hi(P), lo(Q))$), (12.5, doubtful, [cell $Q$]), (25, fitted, $C(hi(Q), n)$)),
    ),
    drawing("rounds"),
  ),
  kind: image,
  caption: [
    Branch and bound for three levels. Top: wherever the breaks fall inside the cells $P$ and $Q$, the blue rows stay in their segments, so their costs bound the SSR from below.
    Bottom: a series, and the bound $L_j (P)$ for each break and cell in three rounds. A cell whose bound is above the incumbent's SSR $U$ is pruned (grey, or cut off at the top), and the
    others are cut in two. After these rounds #s.diagram_left of the #s.diagram_rows positions are left for the plain DP.
  ],
) <rounds>

#block(sticky: true)[The search starts from at most a few hundred cells, more for a large $k$, and repeats three steps.]

+ *Bound.* Compute $L_j (P) = F_j (P) + G_j (P)$ for every break $j$ and allowed cell $P$.
+ *Prune.* Rule out $P$ for break $j$ if $L_j (P) > U$. Drop the cells that are ruled out for every break, and
  narrow each break's range to one that still spans its surviving cells.
+ *Branch.* Cut the surviving cells in two, or in four when few are left.

Once the plain DP over the surviving positions costs no more than about three such rounds, or the cells are
down to two positions, that DP is run and its answer returned. When a round has pruned little, the cells on the
cheapest path are offered to the selection step above, which may lower $U$.

*Lemma 2.* _If a partition $b$ is in play and $b_j$ lies in $P$, then $L_j (P) <= SSR(b)$._

_Proof._ Let $P_0, dots, P_k$ be the cells of $b_0, dots, b_k$. Segment $i$ has at least $h$ rows, so
$hi(P_i) - lo(P_(i-1)) >= h$ and its relaxed cost is finite. If $P_(i-1) = P_i$ that cost is 0. Otherwise the segment
contains rows $hi(P_(i-1)) + 1$ to $lo(P_i)$. By Lemma 1, $c(P_(i-1), P_i) <= C(b_(i-1), b_i)$ for every $i$.
The first $j$ relaxed costs add up to at least $F_j (P)$, and the rest to at least $G_j (P)$. #qed

*Proposition 1.* _In every round, $min_P L_1 (P)$ is at most the least SSR. Without a limit on work, the search ends
within $log_2 n$ rounds and returns a minimiser of #[@objective]._

_Proof._ Let $b^*$ be any minimiser. It is in play at the start. Suppose that it is in play in some round. The
incumbent is a feasible partition, so Lemma 2 gives $L_j (P) <= SSR(b^*) <= U$ for the cell $P$ of each $b^*_j$. This proves
the first claim, and shows that none of these cells is pruned. Branching removes no position, so $b^*$ is in play in the
next round too. The width of the cells at least halves each round, so the last step is reached. Its DP uses true span
costs and minimises over a set of feasible partitions that includes $b^*$. #qed

The argument uses no assumption on the noise or the rank, and a poor incumbent costs only time. It does assume exact
arithmetic. The program prunes a cell only if its bound exceeds $U$ by an allowance for rounding, lowers the
reported bound by the same amount, and never prunes the incumbent's own cells. The allowance is a generous estimate and not
interval arithmetic.

If nothing is pruned, the search ends as the plain quadratic DP. So the default has a budget, counted in operations
to keep its answers repeatable. When that runs out it returns the incumbent with the best lower bound so far, and says
that the optimum is not proved. Small problems have no budget, nor does the package's _exact_ method.

Short series take two shortcuts. The smallest get the plain DP. For one regressor and up to some thousands of rows, we first minimise $SSR + lambda k$ over all $k$ by FPOP @maidstone2017, for a few penalties $lambda$. A solution that has the
wanted number of segments minimises @objective, since the penalty is the same for all its rivals. If none has, the search goes on as above.

== More rows than memory

The bound reads no rows, only the QR factors of blocks. So on data that are stored in partitions, one pass computes those factors, and the rows of a few blocks are then _fetched_.
Call a position _available_ if it lies at the edge of a block or inside a fetched one. The search above finds the best partition $hat(b)$ whose breaks are all available; let $U$ be its SSR.
We then bound and prune with that $U$, branching no further than to cells of one block.

*Proposition 2.* _If every block that survives has been fetched, then $hat(b)$ minimises #[@objective]._

_Proof._ Let $b^*$ be a minimiser. Since $SSR(b^*) <= U$, the proof of Proposition 1 shows that no cell that holds one of its breaks is pruned. Each of its breaks therefore lies in a
surviving block, and is available. So $b^*$ is among the partitions over which $hat(b)$ is best, and $U <= SSR(b^*)$. #qed

If another block survives, it is fetched and the two steps are repeated, up to a limit on the rows fetched.

== Related exact methods

Pruning this DP is a well-studied idea. PELT @killick2012 minimises a penalised cost and discards, by an inequality,
positions that can never again be the last break; it prunes little when breaks are few. The pruned DP (pDPA) of Rigaill
@rigaill2015, for a given $k$, and FPOP @maidstone2017, for a penalty, keep the cost as a function of the last
segment's parameter, and are very effective when there is one parameter. DUST @runge2025 prunes by a dual bound,
which extends to more parameters. These methods sweep the rows in order and discard single positions. Ours discards ranges
of positions, from coarse to fine, by comparing a relaxation with an incumbent. We
make no claim that this use of branch and bound is new.
