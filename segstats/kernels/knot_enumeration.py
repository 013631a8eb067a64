"""Depth-first branch and bound over the placings of the knots, from left to right.

In some best fit each knot is on a row, or else the fit is also the best in which the lines may part at that
knot, and they cross inside its gap (Hudson 1966). So a placing gives each knot a gap and a kind: on the row
before the gap, on the row after it, or parted. Each placing is a linear regression.

A factor is the (p, p) top of a QR factor, as in `givens`. Its columns are the present line's level at an
origin, its slope, the covariates and the response; earlier lines are eliminated. An infinite pivot fixes a
coefficient at the value that its row gives.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.givens import add_row, back_substitute
from segstats.kernels.runtime import kernel

BEFORE, AFTER, PARTED = range(3)  # the kinds of join, in the order in which they are tried
OVERHEAD = 10  # of one step, in the operations that are counted


def shift_to_own_origins(parts: Floats) -> None:
    """Measure the axis of each QR factor, whose rows have one value of it, from that value."""
    parts[:, 0, 1] = 0.0


def constrain_first_line(factor: Floats, intercept: float, slope: float, centres: Floats) -> None:
    """Fix the intercept and the slope of an empty factor, unless they are NaN."""
    if not np.isnan(intercept):
        factor[0, 0] = np.inf
        factor[0, 2:] = -centres[2:]
        factor[0, -1] += intercept
    if not np.isnan(slope):
        factor[1, 1] = np.inf
        factor[1, -1] = slope


@kernel(inline=True)
def _merge(factor: Floats, part: Floats, shift: float, floors: Floats, row: Floats) -> int:
    """Rotate in the rows of ``part``, whose origin is later by ``shift``, and count the operations."""
    d = len(row) - 1
    operations = OVERHEAD
    for r in range(d):
        weight = part[r, r]
        if weight == 0:
            continue
        for j in range(r + 1, d + 1):
            row[j] = part[r, j]
        row[r] = 1.0
        if r == 0:
            row[1] += shift
        operations += (d + 1 - r) * (d + 8 - r) // 2
        add_row(factor, row, weight, r, floors)
    factor[d, d] += part[d, d]
    return operations


@kernel()
def tabulate(
    parts: Floats,
    t: Floats,
    earliest: Ints,
    floors: Floats,
    first: int,
    stop: int,
    tails: Floats,
    rest: Floats,
    onward: Floats,
    row: Floats,
) -> None:
    """Bound the SSR from each position a in ``first:stop`` on, by that of segments that share nothing.

    Later positions come first. ``rest[j, a]`` is the bound if segment j starts at a, and ``onward[j, a]`` if
    it starts at or before a. ``tails[a]`` becomes the factor of all the rows from a on.
    """
    k = len(earliest)
    d = len(row) - 1
    for a in range(stop - 1, first - 1, -1):
        factor = tails[a]
        for b in range(a + 1, len(t) + 1):
            _merge(factor, parts[b - 1], t[b - 1] - t[a], floors, row)
            for j in range(k):
                ssr = factor[d, d] + rest[j + 1, b]
                if ssr < onward[j, a]:
                    onward[j, a] = ssr
                if ssr < rest[j, a] and b >= earliest[j, a]:
                    rest[j, a] = ssr
        for j in range(k):
            if rest[j + 1, a] < onward[j, a]:
                onward[j, a] = rest[j + 1, a]


@kernel()
def _bend(old: Floats, new: Floats, width: float, is_parted: bool, slope: float) -> None:
    """Start the next line, ``width`` after the old one's origin. Its ``slope`` is NaN unless fixed."""
    d = len(old) - 1
    for i in range(d + 1):
        for j in range(i, d + 1):
            new[i, j] = old[i, j] if i >= 2 else 0.0
    if not is_parted:
        lever = old[0, 1] - width
        new[0, 0] = 1 / (1 / old[0, 0] + lever / old[1, 1] * lever)
        for j in range(2, d + 1):
            new[0, j] = old[0, j] - lever * old[1, j]
    if not np.isnan(slope):
        new[1, 1] = np.inf
        new[1, d] = slope


@kernel()
def _meet(
    factors: Floats, last: int, t: Floats, cuts: Ints, kinds: Ints, origins: Floats, knots: Floats, b: Floats
) -> bool:
    """Solve for the lines up to ``last``, fill ``knots``, and say if parted lines cross in their gaps.

    ``b`` is a scratch array for the covariates' coefficients.
    """
    d = len(b) - 1
    level = 0.0
    slope = 0.0
    back_substitute(factors[last], 2, b)
    for s in range(last, -1, -1):
        factor = factors[s]
        next_level = level
        next_slope = slope
        mean = factor[0, d]
        slope = factor[1, d]
        for j in range(2, d):
            mean -= factor[0, j] * b[j]
            slope -= factor[1, j] * b[j]
        level = mean - factor[0, 1] * slope
        if s == last:
            continue
        knots[s] = origins[s + 1]
        width = origins[s + 1] - origins[s]
        jump = next_level - level - slope * width
        if kinds[s] == PARTED:
            gap = t[cuts[s + 1]] - t[cuts[s + 1] - 1]
            jump_before = jump - (next_slope - slope) * gap
            if (jump > 0 and jump_before > 0) or (jump < 0 and jump_before < 0):
                return False
            if jump != 0:
                knots[s] -= jump / (jump - jump_before) * gap
        else:
            lever = factor[0, 1] - width
            pull = lever / factor[1, 1]
            if pull != 0:
                slope -= pull / (1 / factor[0, 0] + pull * lever) * jump
            level = next_level - slope * width
    return True


@kernel()
def walk(
    parts: Floats,
    t: Floats,
    earliest: Ints,
    floors: Floats,
    slopes: Floats,
    tails: Floats,
    rest: Floats,
    onward: Floats,
    factors: Floats,
    origins: Floats,
    cuts: Ints,
    kinds: Ints,
    seen: Ints,
    work: Ints,
    knots: Floats,
    row: Floats,
    j: int,
    stride: int,
    limit: float,
    budget: int,
) -> tuple[int, float]:
    """Go on from segment j until a fit has an SSR below ``limit``, or ``budget`` operations are spent.

    Return the segment to go on from, which is -1 at the end, and the SSR of the fit if there is one.
    Segment j has the positions from ``cuts[j]`` to ``cuts[j + 1]`` so far, and ``work[j]`` counts its
    operations. Only one branch in every ``stride`` is followed.
    """
    d = len(row) - 1
    last = len(slopes) - 1
    while j >= 0 and budget > 0:
        factor = factors[j]
        cut = cuts[j + 1]
        shortest = earliest[j, cuts[j]]
        is_leaf = j == last
        if is_leaf or kinds[j] == PARTED:
            # Extend the segment by one position, or the last segment to the end.
            part = tails[cut] if is_leaf else parts[cut]
            spent = _merge(factor, part, t[cut] - origins[j], floors, row)
            work[j] += spent
            budget -= spent
            ssr = factor[d, d]
            cut += 1
            if is_leaf:
                if ssr < limit and _meet(factors, j, t, cuts, kinds, origins, knots, row):
                    return j - 1, ssr
                j -= 1
                continue
            if cut == len(t) or ssr + onward[j, cut] >= limit:
                j -= 1
                continue
            cuts[j + 1] = cut
            if cut < shortest or ssr + rest[j + 1, cut] >= limit:
                continue
            # A knot on the row before this gap was tried with the last gap, if that was allowed.
            kinds[j] = BEFORE if cut == shortest else AFTER
        else:
            kinds[j] += 1
        is_parted = kinds[j] == PARTED
        spent = OVERHEAD + d * d
        work[j] += spent
        budget -= spent
        # Without covariates, no later row can move the lines before a parted knot.
        if is_parted and d == 2 and not _meet(factors, j, t, cuts, kinds, origins, knots, row):
            continue
        seen[j] += 1
        if stride > 1 and seen[j] % stride != stride // 2:
            continue
        origins[j + 1] = t[cut - 1] if kinds[j] == BEFORE else t[cut]
        _bend(factor, factors[j + 1], origins[j + 1] - origins[j], is_parted, slopes[j + 1])
        j += 1
        cuts[j + 1] = cut
        kinds[j] = PARTED
    return j, np.inf
