"""Local search for the knots of an unconstrained linear spline, compiled.

Knots are added, removed and relocated one at a time, each to its best place in closed form (Hudson 1966),
and are moved together by Gauss-Newton steps (Muggeo 2003). The rows are grouped into *cells*, and a knot
lies between two of them.

A fit is written by its values at its nodes, which are the two ends and the knots. Each row touches two of
these hat functions, so the normal equations are tridiagonal and well conditioned. The SSR is summed from
the residuals, where an error in the coefficients counts only by its square, so a near-perfect fit keeps
its digits.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.knot_scan import BOTH_FREE, REDUNDANT, best_in_gap
from segstats.kernels.runtime import kernel

ROUNDS = 40  # a limit on loops that end sooner on all but degenerate data
LONGEST_STEP = 0.45  # of the way to a neighbouring knot: under half, so that two knots cannot cross
WELL_CONDITIONED = 1e-6  # the relative determinant above which the gain from a jump is a reliable bound

LEVEL, PLACE, TILT, LEFT, RIGHT, ERROR, Y, Z = range(8)  # the lines of `Cells.table`
PIVOT, LINK, VARIANCE, VALUE = range(4)  # the columns of `Cells.band`, before those of y and the covariates
BAND = Y - 4  # a line of the table, less this, is its column in the band
BEST, TRIAL, REST = range(3)  # the fits that are kept at one time
COLUMN, WAITING = 3, 4  # further lines of `Cells.cuts`
WHOLE_STEP, THIRD_STEP, WITHIN_GAPS = range(3)  # the attempts at a Gauss-Newton step
JOINED, LOOSE, PARTED = range(3)  # the lines may part at no knot, at those inside a gap, or at all


class Cells(NamedTuple):
    """A short regression that stands for runs of rows, and scratch arrays for fitting it.

    A line through zero at a, of slope one, has the value ``LEVEL * (PLACE - a) + TILT`` in a row of the
    table. The covariates, from ``Z`` on, are orthonormal, and ``Y`` is orthogonal to them. Cut c lies
    before cell c, and a knot there lies from ``middles[c - 1]`` to ``middles[c]``.
    """

    table: Floats  # (Z + q, rows); LEFT, RIGHT and ERROR hold the last fit's two hats and its residuals
    first: Ints  # (cells + 1,) each cell's first row in the table
    earliest: Ints  # (cells + 1,) the first cut at which a segment that starts at each cut may end
    middles: Floats  # (cells,)
    centre: float  # of the axis; PLACE is measured from it
    perfect_ssr: float
    nodes: Floats  # (4, > k) of BEST, TRIAL and REST; then each knot's step
    cuts: Ints  # (5, > k) likewise; then each segment's first row in the band, and the knots to revisit
    band: Floats  # (2k, 5 + q) the LDL' factor of the hats' products, and each column's fit on the hats
    dense: Floats  # (q + 1, q + 1) the LDL' factor of what the hats leave of the covariates; their slopes
    sums: Floats  # (cells + 4, 3 + q) running sums for each cut, and three scratch lines


@kernel("reassoc")
def _dot(table: Floats, i: int, j: int, start: int, stop: int) -> float:
    total = 0.0
    for r in range(np.uint64(start), np.uint64(stop)):
        total += table[i, r] * table[j, r]
    return total


@kernel()
def _solve(band: Floats, size: int, dense: Floats) -> None:
    """Solve the normal equations, whose diagonal comes in PIVOT and the next one in LINK."""
    q = len(dense) - 1
    y = Y - BAND
    for i in range(q + 1):
        for j in range(q):
            dense[i, j] = 1.0 if i == j else 0.0
    # Eliminate the hats, then the covariates; then substitute back in the reverse order.
    for c in range(size):
        beside = band[c, LINK]
        inverse = 1 / band[c, PIVOT] if band[c, PIVOT] > 0 else 0.0
        band[c, PIVOT] = inverse
        band[c, LINK] = beside * inverse
        band[c + 1, PIVOT] -= beside * beside * inverse
        for i in range(q + 1):
            band[c + 1, y + i] -= band[c, LINK] * band[c, y + i]
            scaled = inverse * band[c, y + (i + 1 if i < q else 0)]
            for j in range(min(i + 1, q)):
                dense[i, j] -= scaled * band[c, y + 1 + j]
    for j in range(q):  # a covariate that the hats explain gets a zero coefficient
        dense[j, j] = 1 / dense[j, j] if dense[j, j] > REDUNDANT else 0.0
        for i in range(q, j, -1):
            share = dense[i, j] * dense[j, j]
            for h in range(j + 1, min(i + 1, q)):
                dense[i, h] -= share * dense[h, j]
            dense[i, j] = share
    for j in range(q - 1, -1, -1):
        for i in range(j + 1, q):
            dense[q, j] -= dense[i, j] * dense[q, i]
    for c in range(size - 1, -1, -1):
        inverse = band[c, PIVOT]
        link = band[c, LINK]
        value = 0.0
        band[c, VARIANCE] = inverse + link * link * band[c + 1, VARIANCE]
        for i in range(q + 1):
            band[c, y + i] = inverse * band[c, y + i] - link * band[c + 1, y + i]
            value += band[c, y + i] * (-dense[q, i - 1] if i else 1.0)
        band[c, VALUE] = value


@kernel("reassoc")
def _fit(cells: Cells, fit: int, k: int, parting: int) -> float:
    """Return the SSR of one of the kept fits, which has k segments."""
    table = cells.table
    band = cells.band
    cuts = cells.cuts
    nodes = cells.nodes
    dense = cells.dense
    for c in range(2 * k + 1):
        for j in range(band.shape[1]):
            band[c, j] = 0.0
    c = -1
    for s in range(k):
        cut = cuts[fit, s]
        c += 1
        if s and parting != JOINED:
            is_inside_gap = cells.middles[cut - 1] < nodes[fit, s] < cells.middles[cut]
            if parting == PARTED or is_inside_gap:
                c += 1  # the line starts from a value of its own
        cuts[COLUMN, s] = c
        a = nodes[fit, s] - cells.centre
        b = nodes[fit, s + 1] - cells.centre
        start = cells.first[cut]
        stop = cells.first[cuts[fit, s + 1]]
        scale = 1 / (b - a)
        ll = lr = rr = 0.0
        for r in range(np.uint64(start), np.uint64(stop)):
            right = (table[LEVEL, r] * (table[PLACE, r] - a) + table[TILT, r]) * scale
            left = table[LEVEL, r] - right
            table[LEFT, r] = left
            table[RIGHT, r] = right
            ll += left * left
            lr += left * right
            rr += right * right
        band[c, PIVOT] += ll
        band[c, LINK] = lr
        band[c + 1, PIVOT] = rr
        for j in range(Y, len(table)):
            band[c, j - BAND] += _dot(table, LEFT, j, start, stop)
            band[c + 1, j - BAND] = _dot(table, RIGHT, j, start, stop)
    _solve(band, c + 2, dense)
    for s in range(k):
        left = band[cuts[COLUMN, s], VALUE]
        right = band[cuts[COLUMN, s] + 1, VALUE]
        for r in range(np.uint64(cells.first[cuts[fit, s]]), np.uint64(cells.first[cuts[fit, s + 1]])):
            table[ERROR, r] = table[Y, r] - left * table[LEFT, r] - right * table[RIGHT, r]
    for j in range(Z, len(table)):
        slope = dense[-1, j - Z]
        for i in range(table.shape[1]):
            table[ERROR, i] -= slope * table[j, i]
    return _dot(table, ERROR, ERROR, 0, table.shape[1])


@kernel(inline=True)
def _gather(table: Floats, hat: int, start: int, stop: int, sums: Floats, source: int, into: int) -> None:
    """Add to running sums a hat's products with both hats, the residuals and the covariates."""
    for j in range(sums.shape[1]):
        total = sums[source, j]
        line = LEFT + j + (j > 2)  # which skips Y
        for r in range(np.uint64(start), np.uint64(stop)):
            total += table[hat, r] * table[line, r]
        sums[into, j] = total


@kernel()
def _scan(cells: Cells, fit: int, k: int) -> tuple[float, float, int]:
    """Return the gain, place and cut of the best new knot for the fit that was last fitted.

    The algebra is that of `knot_scan`: f is a segment's right hat before the cut, and g its left hat after.
    The gain is negative if no segment has room for a knot.
    """
    table = cells.table
    band = cells.band
    dense = cells.dense
    sums = cells.sums
    first = cells.first
    best = -1.0
    knot = 0.0
    where = 0
    q = len(dense) - 1
    f = len(sums) - 3
    u = len(sums) - 2
    v = len(sums) - 1
    for s in range(k):
        start = cells.cuts[fit, s]
        stop = cells.cuts[fit, s + 1]
        a = cells.nodes[fit, s]
        b = cells.nodes[fit, s + 1]
        pivot = band[s, PIVOT]
        link = band[s, LINK]
        variance = band[s + 1, VARIANCE]
        for j in range(q + 3):
            sums[stop, j] = sums[f, j] = 0.0
        for g in range(stop - 1, start, -1):
            _gather(table, LEFT, first[g], first[g + 1], sums, g + 1, g)
        for g in range(start + 1, stop):
            _gather(table, RIGHT, first[g - 1], first[g], sums, f, f)
            if g < cells.earliest[start] or cells.earliest[g] > stop:
                continue
            f0 = sums[f, 0]
            f1 = sums[f, 1]
            fe = sums[f, 2]
            g0 = sums[g, 0]
            g1 = sums[g, 1]
            ge = sums[g, 2]
            f2 = f1 - link * f0
            g2 = g1 - link * g0
            ff = f1 - pivot * f0 * f0 - variance * f2 * f2  # products of what the fit leaves of f and g
            fg = -pivot * f0 * g0 - variance * f2 * g2
            gg = g0 - pivot * g0 * g0 - variance * g2 * g2
            for i in range(q):
                left = band[s, Z - BAND + i]
                right = band[s + 1, Z - BAND + i]
                fz = sums[f, 3 + i] - left * f0 - right * f1
                gz = sums[g, 3 + i] - left * g0 - right * g1
                for j in range(i):
                    fz -= dense[i, j] * sums[u, j]
                    gz -= dense[i, j] * sums[v, j]
                sums[u, i] = fz
                sums[v, i] = gz
                inverse = dense[i, i]
                ff -= inverse * fz * fz
                fg -= inverse * fz * gz
                gg -= inverse * gz * gz
            # A jump at this cut would gain at least as much as any knot in its gap.
            determinant = ff * gg - fg * fg
            scaled_jump_gain = (gg * fe - fg * ge) * fe + (ff * ge - fg * fe) * ge
            scaled_best = best * determinant
            if where and scaled_jump_gain < scaled_best and scaled_best > WELL_CONDITIONED * best * f1 * g0:
                continue
            low = cells.middles[g - 1]
            high = cells.middles[g]
            raw = (f1, 0.0, g0)
            gain, place, _ = best_in_gap(BOTH_FREE, 0.0, a, b, low, high, raw, (ff, fg, gg), (fe, ge))
            if gain > best:
                best = gain
                knot = place
                where = g
    return best, knot, where


@kernel()
def _copy(nodes: Floats, cuts: Ints, source: int, into: int, k: int, skip: int) -> None:
    """Copy a fit of k segments, leaving out node ``skip``."""
    for j in range(k + 1):
        if j != skip:
            i = j - (j > skip)
            nodes[into, i] = nodes[source, j]
            cuts[into, i] = cuts[source, j]


@kernel()
def _insert(nodes: Floats, cuts: Ints, fit: int, k: int, knot: float, cut: int) -> int:
    """Give a fit of k segments one more knot, and return its number among the nodes."""
    j = k + 1
    while cuts[fit, j - 1] > cut:
        nodes[fit, j] = nodes[fit, j - 1]
        cuts[fit, j] = cuts[fit, j - 1]
        j -= 1
    nodes[fit, j] = knot
    cuts[fit, j] = cut
    return j


@kernel()
def _target(ssr: float, perfect_ssr: float, share: float) -> float:
    """Return the SSR to beat: lower by a ``share``, and by more than `Blocks.rounding`."""
    return float(ssr - (share + 1e-11) * ssr - 2 * np.sqrt(ssr) * np.sqrt(perfect_ssr) - perfect_ssr)


@kernel()
def _step(nodes: Floats, cuts: Ints, middles: Floats, earliest: Ints, k: int, attempt: int) -> None:
    """Make TRIAL from BEST by the whole steps, a third of them, or as much as stays within the gaps."""
    for j in range(k + 1):
        knot = nodes[BEST, j]
        cut = cuts[BEST, j]
        if 0 < j < k:
            knot += nodes[-1, j] / (3 if attempt == THIRD_STEP else 1)
            while attempt != WITHIN_GAPS and cut < len(middles) - 1 and knot > middles[cut]:
                cut += 1
            while attempt != WITHIN_GAPS and cut > 1 and knot < middles[cut - 1]:
                cut -= 1
        nodes[TRIAL, j] = knot
        cuts[TRIAL, j] = cut
    j = 0
    while j < k:  # hold back the knots that would leave a segment too short
        has_moved = cuts[TRIAL, j] != cuts[BEST, j] or cuts[TRIAL, j + 1] != cuts[BEST, j + 1]
        if has_moved and earliest[cuts[TRIAL, j]] > cuts[TRIAL, j + 1]:
            cuts[TRIAL, j] = cuts[BEST, j]
            cuts[TRIAL, j + 1] = cuts[BEST, j + 1]
            j = max(j - 2, -1)
        j += 1
    for j in range(1, k):
        nodes[TRIAL, j] = min(max(nodes[TRIAL, j], middles[cuts[TRIAL, j] - 1]), middles[cuts[TRIAL, j]])


@kernel()
def _polish(cells: Cells, k: int, share: float) -> float:
    """Move the knots of BEST together by Gauss-Newton steps (Muggeo 2003), and return its SSR."""
    nodes = cells.nodes
    cuts = cells.cuts
    band = cells.band
    # The SSR has a corner where a knot crosses a row, so a knot on a row may have to stay.
    ssr = _fit(cells, BEST, k, JOINED)
    parting = LOOSE
    steps = 0
    while parting <= PARTED and steps < ROUNDS:
        target = _target(ssr, cells.perfect_ssr, share)
        if not target > 0:
            break
        is_promising = _fit(cells, BEST, k, parting) < target
        were_all_parted = cuts[COLUMN, k - 1] == 2 * k - 2
        parting += 2 if were_all_parted else 1
        if not is_promising:
            continue
        for j in range(1, k):
            before = nodes[BEST, j] - nodes[BEST, j - 1]
            after = nodes[BEST, j + 1] - nodes[BEST, j]
            b = cuts[COLUMN, j - 1]
            c = cuts[COLUMN, j]
            bend = (band[c + 1, VALUE] - band[c, VALUE]) / after
            bend -= (band[b + 1, VALUE] - band[b, VALUE]) / before
            step = (band[b + 1, VALUE] - band[c, VALUE]) / bend if bend != 0 else 0.0
            # No knot goes more than part of the way to its neighbour, so one wild step spoils no other.
            nodes[-1, j] = min(max(step, -LONGEST_STEP * before), LONGEST_STEP * after)
        for attempt in range(WITHIN_GAPS + 1):
            _step(nodes, cuts, cells.middles, cells.earliest, k, attempt)
            moved = _fit(cells, TRIAL, k, JOINED)
            if moved < target:
                _copy(nodes, cuts, TRIAL, BEST, k, k + 1)
                ssr = moved
                parting = LOOSE
                steps += 1
                break
    return ssr


@kernel()
def improve(cells: Cells, k: int, wanted: int, share: float) -> float:
    """Bring BEST from k segments to ``wanted``, and return its SSR, or infinity if there is no room.

    Knots come or go one at a time. After each, the fit is polished, and each WAITING knot is taken out
    and put back where it does most good. Every change makes its neighbours wait. A move must gain a
    ``share`` of the SSR.
    """
    nodes = cells.nodes
    cuts = cells.cuts
    while True:
        if k != wanted:
            j = 0
            least = np.inf
            if k < wanted:
                _fit(cells, BEST, k, JOINED)
                gain, knot, cut = _scan(cells, BEST, k)
                if gain < 0:
                    return np.inf
                j = _insert(nodes, cuts, BEST, k, knot, cut)
                k += 1
            else:
                for i in range(1, k):
                    _copy(nodes, cuts, BEST, REST, k, i)
                    ssr = _fit(cells, REST, k - 1, JOINED)
                    if ssr < least or i == 1:
                        j = i
                        least = ssr
                _copy(nodes, cuts, BEST, BEST, k, j)
                k -= 1
            for i in range(k + 1):
                cuts[WAITING, i] = j - 1 <= i <= j + 1
        ssr = _polish(cells, k, share)
        j = 1
        visits = 0
        while j < k and visits < ROUNDS * k:
            if not cuts[WAITING, j]:
                j += 1
                continue
            cuts[WAITING, j] = 0
            visits += 1
            target = _target(ssr, cells.perfect_ssr, share)
            _copy(nodes, cuts, BEST, REST, k, j)
            rest = _fit(cells, REST, k - 1, JOINED)
            gain, knot, cut = _scan(cells, REST, k - 1)
            if gain >= 0 and rest - gain < target:
                i = _insert(nodes, cuts, REST, k - 1, knot, cut)
                if _fit(cells, REST, k, JOINED) < target:
                    _copy(nodes, cuts, REST, BEST, k, k + 1)
                    for each in (i, j):
                        cuts[WAITING, each - 1] = cuts[WAITING, each + 1] = 1
                        cuts[WAITING, each] |= i != j
                    ssr = _polish(cells, k, share)
                    j = 1
        if k == wanted:
            return ssr
