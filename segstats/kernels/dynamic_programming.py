"""Dynamic programming for segmented regression (Bellman and Roth 1969; Bai and Perron 2003).

The least SSR of j segments that end at c is the least, over the starts a, of that of j - 1 segments that end
at a plus the SSR from a to c. The table of those last terms is never stored. Each start keeps the QR factor
of its open span in one lane of ``spans`` (p + 1, p, starts), and all of them take the next rows at once, by
`givens.merge_into_lanes`.

Bellman, R. and Roth, R. (1969). Curve fitting by segmented straight lines. Journal of the American
Statistical Association 64, 1079-1084.
Bai, J. and Perron, P. (2003). Computation and analysis of multiple structural change models. Journal of
Applied Econometrics 18, 1-22.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.givens import TILE, merge_into_lanes
from segstats.kernels.runtime import aligned, kernel


def scratch_for(d: int) -> tuple[Floats | None, Floats]:
    """Return the scratch arrays ``row`` and ``lanes`` of `sweep` and `relax`, for d regressors."""
    both = aligned(5 + d + 1, TILE)
    lanes = both[:5]
    row = both[5:] if d > 2 else None
    return row, lanes


@kernel(inline=True)
def cheapest(before: Floats, cost: Floats, start: int, stop: int, guess: int) -> int:
    """Return the lane in ``start`` to ``stop`` with the least ``before + cost``.

    Counting the lanes that beat a guess vectorises, and the last answer is nearly always still right.
    """
    best = guess if start <= guess < stop else start
    least = before[best] + cost[best]
    for tile in range(start, stop, TILE):
        a = np.uint64(tile)
        m = np.uint64(min(TILE, stop - tile))
        better = 0
        for t in range(m):
            better += before[a + t] + cost[a + t] < least
        if better:
            for t in range(m):
                if before[a + t] + cost[a + t] < least:
                    best = tile + int(np.int64(t))
                    least = before[a + t] + cost[a + t]
    return best


@kernel()
def sweep(
    parts: Floats,
    degree: int,
    lo: Ints,
    hi: Ints,
    first: Ints,
    last: Ints,
    min_size: int,
    begin: int,
    end: int,
    spans: Floats,
    best: Floats,
    previous: Ints,
    row: Floats | None,
    lanes: Floats,
) -> tuple[int, int]:
    """Fill columns ``begin`` to ``end`` of the table, and count the span costs and table steps.

    Cell c holds the breaks from row ``lo[c]`` to ``hi[c]``, and break j lies in cells ``first[j]`` to
    ``last[j]``. ``best[j, c]`` becomes the least SSR of j segments that end in cell c, leaving out the
    rows inside cells that hold a break, and ``previous[j, c]`` the cell of the break before.

    ``parts`` are the packed factors of the rows between cells or, if there are twice as many, of those inside
    and between them in turn. ``best`` and ``previous`` are (k, cells), and ``spans`` (p + 1, p, >= cells)
    starts as zeros. ``row`` and ``lanes`` come from `scratch_for`.
    """
    k = len(best)
    d = parts.shape[2] - 1
    stride = 1 if len(parts) == len(lo) - 1 else 2
    cost = spans[d, d]
    costs = 0
    steps = 0
    oldest = 1  # the first break that may still lie in cell c or later
    far_enough = 0  # a segment that starts before this cell can have min_size rows
    for c in range(begin, end):
        while last[oldest] < c:
            oldest += 1
        while far_enough < c and lo[far_enough] + min_size <= hi[c]:
            far_enough += 1
        start = first[oldest - 1]
        stop = min(c, last[k - 2] + 1)
        if hi[c - 1] < lo[c]:
            merge_into_lanes(spans, start, stop, parts[stride * c - 1], degree, row, lanes)
        costs += stop - start
        for j in range(oldest, k):
            if first[j] > c:
                break
            reach = min(far_enough, last[j - 1] + 1)
            if first[j - 1] < reach:
                a = cheapest(best[j - 1], cost, first[j - 1], reach, previous[j, c - 1])
                best[j, c] = best[j - 1, a] + cost[a]
                previous[j, c] = a
                steps += reach - first[j - 1]
            if hi[c] - lo[c] >= min_size and best[j - 1, c] < best[j, c]:  # two breaks share the cell
                best[j, c] = best[j - 1, c]
                previous[j, c] = c
        if lo[c] < hi[c]:
            merge_into_lanes(spans, start, stop, parts[2 * c], degree, row, lanes)
    return costs, steps


@kernel()
def relax(
    parts: Floats,
    degree: int,
    start: int,
    opened: Ints,
    reach: Ints,
    spans: Floats,
    before: Floats,
    after: Floats,
    column: int,
    guesses: Ints,
    row: Floats | None,
    lanes: Floats,
) -> None:
    """Add each part c to the lanes from ``start`` to ``opened[c]``, and end a segment there.

    ``after[j, column + c]`` falls to the least of ``before[j]`` plus the SSR, over lanes up to ``reach[c]``.
    ``guesses[j]`` keeps the lane that won last. The other arrays are as in `sweep`.
    """
    d = parts.shape[2] - 1
    cost = spans[d, d]
    for c in range(len(parts)):
        merge_into_lanes(spans, start, opened[c], parts[c], degree, row, lanes)
        if reach[c] <= start:
            continue
        for j in range(len(after)):
            a = cheapest(before[j], cost, start, reach[c], guesses[j])
            guesses[j] = a
            after[j, column + c] = min(after[j, column + c], before[j, a] + cost[a])
