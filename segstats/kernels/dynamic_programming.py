"""The inner loop of the dynamic program.

Every open span, one for each place where the current segment could have started, takes the next rows
at once. The spans' summaries are laid out as in `factors` with one more axis last, the lanes, so
that the rotations run as vector instructions. Lanes are indexed by unsigned integers, which
spares numba's check for negative indices and lets the loops vectorise.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.runtime import aligned, kernel

TILE = 256  # lanes that stay in the first-level cache together


def scratch_for(d: int) -> tuple[Floats | None, Floats]:
    """Return the ``row`` and ``lanes`` that `sweep` works in. With no ``row``, numba compiles less."""
    both = aligned(d + 6, TILE)
    return both[5:] if d > 2 else None, both[:5]


@kernel(inline=True)
def _rotation(pivot: float, floor: float, weight: float, lead: float) -> tuple[float, float, float]:
    """Return the new pivot and the shares of the old row and the new one, without a branch."""
    grown = pivot + weight * lead * lead
    idle = (pivot == 0) & (grown <= floor)
    inverse = 1 / (1.0 if idle else grown)
    return (0.0, 1.0, 0.0) if idle else (grown, pivot * inverse, weight * lead * inverse)


@kernel(inline=True)
def _absorb_one(spans: Floats, a: np.uint64, m: np.uint64, part: Floats) -> None:
    """Do `_absorb` for d = 1 in a single loop."""
    weight = part[0, 0]
    value = part[0, 1]
    ssr = part[1, 1]
    for t in range(m):
        old = spans[0, 1, a + t]
        spans[0, 0, a + t], keep, take = _rotation(spans[0, 0, a + t], 0.0, weight, 1.0)
        spans[0, 1, a + t] = keep * old + take * value
        spans[1, 1, a + t] += ssr + weight * keep * (value - old) ** 2


@kernel(inline=True)
def _absorb_two(spans: Floats, a: np.uint64, m: np.uint64, part: Floats, shift: Floats) -> None:
    """Do `_absorb` for d = 2, given the floors and shifts, in a loop for each row of ``part``."""
    weight = part[0, 0]
    x = part[0, 1]
    y = part[0, 2]
    ssr = part[2, 2]
    for t in range(m):
        old_x = spans[0, 1, a + t]
        old_y = spans[0, 2, a + t]
        slope = spans[1, 2, a + t]
        new_x = x + shift[t]
        spans[0, 0, a + t], keep, take = _rotation(spans[0, 0, a + t], 0.0, weight, 1.0)
        spans[0, 1, a + t], spans[0, 2, a + t] = keep * old_x + take * new_x, keep * old_y + take * y
        left = weight * keep
        dx = new_x - old_x
        dy = y - old_y
        spans[1, 1, a + t], keep, take = _rotation(spans[1, 1, a + t], spans[3, 1, a + t], left, dx)
        spans[1, 2, a + t] = keep * slope + take * dy
        spans[2, 2, a + t] += ssr + left * keep * (dy - dx * slope) ** 2
    weight = part[1, 1]
    y = part[1, 2]
    if weight > 0:
        for t in range(m):
            slope = spans[1, 2, a + t]
            spans[1, 1, a + t], keep, take = _rotation(spans[1, 1, a + t], spans[3, 1, a + t], weight, 1.0)
            spans[1, 2, a + t] = keep * slope + take * y
            spans[2, 2, a + t] += weight * keep * (y - slope) ** 2


@kernel()
def _absorb_any(
    spans: Floats, a: np.uint64, m: np.uint64, part: Floats, degree: int, row: Floats, lanes: Floats
) -> None:
    """Do `_absorb` for any d, given the floors and shifts."""
    p = part.shape[1]
    d = p - 1
    shift = lanes[0]
    weight = lanes[1]
    keep = lanes[2]
    take = lanes[3]
    lead = lanes[4]
    ssr = part[d, d]
    for t in range(m):
        spans[d, d, a + t] += ssr
    for r in range(d):
        value = part[r, r]
        if value == 0:
            continue
        for t in range(m):
            weight[t] = value
        for j in range(0 if degree > 0 else r, p):
            value = part[r, j] if j > r else 1.0 * (j == r)
            for t in range(m):
                row[j, t] = value
        for i in range(degree):
            for j in range(degree, i, -1):
                for t in range(m):
                    row[j, t] += shift[t] * row[j - 1, t]
        for i in range(r, d):
            for t in range(m):
                x = row[i, t]
                w = weight[t]
                spans[i, i, a + t], kept, take[t] = _rotation(spans[i, i, a + t], spans[p, i, a + t], w, x)
                lead[t], keep[t], weight[t] = x, kept, w * kept
            for j in range(i + 1, p):
                for t in range(m):
                    old = spans[i, j, a + t]
                    new = row[j, t]
                    spans[i, j, a + t], row[j, t] = keep[t] * old + take[t] * new, new - lead[t] * old
        for t in range(m):
            spans[d, d, a + t] += weight[t] * row[d, t] * row[d, t]


@kernel()
def _absorb(
    spans: Floats, start: int, stop: int, part: Floats, degree: int, row: Floats | None, lanes: Floats
) -> None:
    """Do `factors._merge` of ``part`` into lanes ``start`` to ``stop``.

    ``row`` (p, TILE) and ``lanes`` (5, TILE) are scratch; ``lanes`` starts as zeros.
    """
    p = part.shape[1]
    d = p - 1
    shift = lanes[0]
    power = lanes[1]
    for tile in range(start, stop, TILE):
        a = np.uint64(tile)
        m = np.uint64(min(TILE, stop - tile))
        if d == 1:
            _absorb_one(spans, a, m, part)
            continue
        if degree > 0:
            origin = part[p, d]
            floor = part[p, 0]
            for t in range(m):
                own = origin if spans[0, 0, a + t] == 0 else spans[p, d, a + t]
                spans[p, d, a + t], shift[t], power[t] = own, origin - own, floor
            for j in range(1, degree + 1):
                for t in range(m):
                    power[t] *= shift[t] * shift[t]
                    spans[p, j, a + t] += power[t]
        for j in range(1, d):  # the first column depends on no other, so it needs no floor
            floor = part[p, j]
            for t in range(m):
                spans[p, j, a + t] += floor
        if d == 2:
            _absorb_two(spans, a, m, part, shift)
        if row is not None:
            _absorb_any(spans, a, m, part, degree, row, lanes)


@kernel(inline=True)
def _cheapest(before: Floats, cost: Floats, start: int, stop: int, guess: int) -> int:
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
    rows inside cells that hold a break, and ``previous[j, c]`` the cell of the break before. ``parts``
    summarise the rows between cells or, if there are twice as many, inside and between them in turn.
    """
    k = len(best)
    d = parts.shape[2] - 1
    stride = 1 if len(parts) == len(lo) - 1 else 2
    cost = spans[d, d]
    costs = 0
    steps = 0
    oldest = 1
    far_enough = 0
    for c in range(begin, end):
        while last[oldest] < c:
            oldest += 1
        while far_enough < c and lo[far_enough] + min_size <= hi[c]:
            far_enough += 1
        start = first[oldest - 1]
        stop = min(c, last[k - 2] + 1)
        if hi[c - 1] < lo[c]:
            _absorb(spans, start, stop, parts[stride * c - 1], degree, row, lanes)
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
            _absorb(spans, start, stop, parts[2 * c], degree, row, lanes)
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
    """
    d = parts.shape[2] - 1
    cost = spans[d, d]
    for c in range(len(parts)):
        _absorb(spans, start, opened[c], parts[c], degree, row, lanes)
        for j in range(len(after) if start < reach[c] else 0):
            guesses[j] = a = _cheapest(before[j], cost, start, reach[c], guesses[j])
            after[j, column + c] = min(after[j, column + c], before[j, a] + cost[a])
