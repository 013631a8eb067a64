"""The inner loop of the dynamic program.

Every open span, one for each place where the current segment could have started, takes the next rows
at once. The spans' summaries are laid out as in `factors` with one more axis last, the lanes, so
that the rotations run as vector instructions. Lanes are indexed by unsigned integers, which
spares numba's check for negative indices and lets the loops vectorise.
"""

import numpy as np

from segstats.search.runtime import Floats, Ints, kernel

TILE = 256  # lanes that stay in the first-level cache together


@kernel()
def _absorb(spans: Floats, start: int, stop: int, part: Floats, degree: int, scratch: Floats) -> None:
    """Do `factors._merge` of ``part`` into lanes ``start`` to ``stop``. ``scratch`` is (p + 4, TILE)."""
    p = part.shape[1]
    d = p - 1
    row, weight, keep, take, shift = scratch, scratch[p], scratch[p + 1], scratch[p + 2], scratch[p + 3]
    for tile in range(start, stop, TILE):
        a, m = np.uint64(tile), np.uint64(min(TILE, stop - tile))
        if degree > 0:
            origin, floor = part[p, d], part[p, 0]
            for t in range(m):
                spans[p, d, a + t] = origin if spans[0, 0, a + t] == 0 else spans[p, d, a + t]
                shift[t] = origin - spans[p, d, a + t]
                keep[t] = floor
            for j in range(1, d):
                for t in range(m):
                    keep[t] *= shift[t] * shift[t]
                    spans[p, j, a + t] += keep[t]
        for j in range(p):
            target, value = (spans[p, j], part[p, j]) if j < d else (spans[d, d], part[d, d])
            for t in range(m):
                target[a + t] += value
        for r in range(d):
            if part[r, r] == 0:
                continue
            for j in range(0 if degree > 0 else r, p + 1):
                value = part[r, r] if j == p else part[r, j] if j > r else 1.0 * (j == r)
                for t in range(m):
                    scratch[j, t] = value
            for i in range(degree):
                for j in range(degree, i, -1):
                    for t in range(m):
                        row[j, t] += shift[t] * row[j - 1, t]
            for i in range(r, d):
                for t in range(m):
                    lead, pivot = row[i, t], spans[i, i, a + t]
                    grown = pivot + weight[t] * lead * lead
                    idle = (pivot == 0) & (grown <= spans[p, i, a + t])
                    inverse = 0.0 if idle else 1 / grown
                    keep[t] = 1.0 if idle else pivot * inverse
                    take[t] = weight[t] * lead * inverse
                    spans[i, i, a + t] = 0.0 if idle else grown
                    weight[t] *= keep[t]
                for j in range(i + 1, p):
                    for t in range(m):
                        old, new = spans[i, j, a + t], row[j, t]
                        spans[i, j, a + t] = keep[t] * old + take[t] * new
                        row[j, t] = new - row[i, t] * old
            for t in range(m):
                spans[d, d, a + t] += weight[t] * row[d, t] * row[d, t]


@kernel(inline=True)
def _cheapest(before: Floats, cost: Floats, start: int, stop: int, guess: int) -> int:
    """Return the lane in ``start`` to ``stop`` with the least ``before + cost``.

    Counting the lanes that beat a guess vectorises, and the last answer is nearly always still right.
    """
    best = guess if start <= guess < stop else start
    least = before[best] + cost[best]
    for tile in range(start, stop, TILE):
        a, m = np.uint64(tile), np.uint64(min(TILE, stop - tile))
        better = 0
        for t in range(m):
            better += before[a + t] + cost[a + t] < least
        if better:
            for t in range(m):
                if before[a + t] + cost[a + t] < least:
                    best, least = tile + np.int64(t), before[a + t] + cost[a + t]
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
    scratch: Floats,
) -> tuple[int, int]:
    """Fill columns ``begin`` to ``end`` of the table, and count the span costs and table steps.

    Cell c holds the breaks from row ``lo[c]`` to ``hi[c]``, and break j lies in cells ``first[j]`` to
    ``last[j]``. ``best[j, c]`` becomes the least SSR of j segments that end in cell c, leaving out the
    rows inside cells that hold a break, and ``previous[j, c]`` the cell of the break before. ``parts``
    summarise the rows between cells or, if there are twice as many, inside and between them in turn.
    """
    k, d = len(best), parts.shape[2] - 1
    stride = 1 if len(parts) == len(lo) - 1 else 2
    cost = spans[d, d]
    costs, steps, oldest, far_enough = 0, 0, 1, 0
    for c in range(begin, end):
        while last[oldest] < c:
            oldest += 1
        while far_enough < c and lo[far_enough] + min_size <= hi[c]:
            far_enough += 1
        start, stop = first[oldest - 1], min(c, spans.shape[2])
        if hi[c - 1] < lo[c]:
            _absorb(spans, start, stop, parts[stride * c - 1], degree, scratch)
        costs += stop - start
        for j in range(oldest, k):
            if first[j] > c:
                break
            reach = min(far_enough, last[j - 1] + 1)
            if first[j - 1] < reach:
                a = _cheapest(best[j - 1], cost, first[j - 1], reach, previous[j, c - 1])
                best[j, c], previous[j, c] = best[j - 1, a] + cost[a], a
                steps += reach - first[j - 1]
            if hi[c] - lo[c] >= min_size and best[j - 1, c] < best[j, c]:  # two breaks share the cell
                best[j, c], previous[j, c] = best[j - 1, c], c
        if lo[c] < hi[c]:
            _absorb(spans, start, stop, parts[2 * c], degree, scratch)
    return costs, steps
