"""Kernels that fit joined lines to cells of rows, and add, remove and move their knots.

A fit is written by its values at its nodes: the two ends and the knots. Each row touches two of them, so
their normal equations are tridiagonal and well conditioned. The SSR is summed from the residuals, where
an error in the coefficients counts only by its square, so a near-perfect fit keeps its digits.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.runtime import kernel

ROUNDS = 40  # a limit on loops that end sooner on all but degenerate data
LEVEL, PLACE, TILT, LEFT, RIGHT, ERROR, Y, Z = range(8)  # the lines of `Cells.table`
PIVOT, LINK, VARIANCE, VALUE = range(4)  # the columns of `Cells.band`, before those of y and the covariates
BAND = Y - 4  # a line of the table, less this, is its column in the band
BEST, TRIAL, REST = range(3)  # the fits that are kept at one time
COLUMN, WAITING = 3, 4  # further lines of `Cells.cuts`
JOINED, LOOSE, PARTED = range(3)  # the lines may part at no knot, at those inside a gap, or at all


class Cells(NamedTuple):
    """A short regression that stands for runs of rows, and room to work on it.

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
    sums: Floats  # (cells + 4, 3 + q) running sums for each cut, and three spare lines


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
    for c in range(size):
        beside = band[c, LINK]
        inverse = 1 / band[c, PIVOT] if band[c, PIVOT] > 0 else 0.0
        band[c, PIVOT], band[c, LINK] = inverse, beside * inverse
        band[c + 1, PIVOT] -= beside * beside * inverse
        for i in range(q + 1):
            band[c + 1, y + i] -= band[c, LINK] * band[c, y + i]
            scaled = inverse * band[c, y + (i + 1 if i < q else 0)]
            for j in range(min(i + 1, q)):
                dense[i, j] -= scaled * band[c, y + 1 + j]
    for j in range(q):  # a covariate that the hats explain gets a zero coefficient
        dense[j, j] = 1 / dense[j, j] if dense[j, j] > 1e-13 else 0.0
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
        c = c + 1
        if s and parting != JOINED:
            c += parting == PARTED or cells.middles[cut - 1] < nodes[fit, s] < cells.middles[cut]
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
            table[LEFT, r], table[RIGHT, r] = left, right
            ll = ll + left * left
            lr = lr + left * right
            rr = rr + right * right
        band[c, PIVOT] += ll
        band[c, LINK], band[c + 1, PIVOT] = lr, rr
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
        line = LEFT + j + (j > 2)
        for r in range(np.uint64(start), np.uint64(stop)):
            total += table[hat, r] * table[line, r]
        sums[into, j] = total


@kernel()
def _scan(cells: Cells, fit: int, k: int) -> tuple[float, float, int]:
    """Return the gain, place and cut of the best new knot for the fit that was last fitted.

    The algebra is that of `gains`: f is a segment's right hat before the cut, and g its left hat after.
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
        width = cells.nodes[fit, s + 1] - cells.nodes[fit, s]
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
                    fz = fz - dense[i, j] * sums[u, j]
                    gz = gz - dense[i, j] * sums[v, j]
                sums[u, i], sums[v, i], inverse = fz, gz, dense[i, i]
                ff = ff - inverse * fz * fz
                fg = fg - inverse * fz * gz
                gg = gg - inverse * gz * gz
            on_f = gg * fe - fg * ge
            on_g = ff * ge - fg * fe
            if where and on_f * fe + on_g * ge < best * (ff * gg - fg * fg) > 1e-6 * best * f1 * g0:
                continue  # not even a jump here would gain enough
            low = cells.middles[g - 1]
            high = cells.middles[g]
            if where == 0:
                best = 0.0
                knot = high
                where = g
            for place in (high, low, a + width * on_g / (on_f + on_g)):
                right = (place - a) / width
                left = 1 - right
                spread = left * left * ff + 2 * left * right * fg + right * right * gg
                if low <= place <= high and spread > 1e-13 * (left * left * f1 + right * right * g0):
                    score = left * fe + right * ge
                    if score / spread * score > best:
                        best = score / spread * score
                        knot = place
                        where = g
    return best, knot, where


@kernel()
def _copy(nodes: Floats, cuts: Ints, source: int, into: int, k: int, skip: int) -> None:
    """Copy a fit of k segments, leaving out node ``skip``."""
    for j in range(k + 1):
        if j != skip:
            nodes[into, j - (j > skip)], cuts[into, j - (j > skip)] = nodes[source, j], cuts[source, j]


@kernel()
def _insert(nodes: Floats, cuts: Ints, fit: int, k: int, knot: float, cut: int) -> int:
    """Give a fit of k segments one more knot, and return its number among the nodes."""
    j = k + 1
    while cuts[fit, j - 1] > cut:
        nodes[fit, j], cuts[fit, j] = nodes[fit, j - 1], cuts[fit, j - 1]
        j -= 1
    nodes[fit, j], cuts[fit, j] = knot, cut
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
            knot += nodes[-1, j] / (3 if attempt == 1 else 1)
            while attempt < 2 and cut < len(middles) - 1 and knot > middles[cut]:
                cut += 1
            while attempt < 2 and cut > 1 and knot < middles[cut - 1]:
                cut -= 1
        nodes[TRIAL, j], cuts[TRIAL, j] = knot, cut
    j = 0
    while j < k:  # hold back the knots that would leave a segment too short
        has_moved = cuts[TRIAL, j] != cuts[BEST, j] or cuts[TRIAL, j + 1] != cuts[BEST, j + 1]
        if has_moved and earliest[cuts[TRIAL, j]] > cuts[TRIAL, j + 1]:
            cuts[TRIAL, j], cuts[TRIAL, j + 1] = cuts[BEST, j], cuts[BEST, j + 1]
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
        parting += 1 if cuts[COLUMN, k - 1] < 2 * k - 2 else 2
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
            nodes[-1, j] = min(max(step, -0.45 * before), 0.45 * after)
        for attempt in range(3):
            _step(nodes, cuts, cells.middles, cells.earliest, k, attempt)
            moved = _fit(cells, TRIAL, k, JOINED)
            if moved < target:
                _copy(nodes, cuts, TRIAL, BEST, k, k + 1)
                ssr = moved
                parting = LOOSE
                steps = steps + 1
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
                k = k + 1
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
            cuts[WAITING, j], visits, target = 0, visits + 1, _target(ssr, cells.perfect_ssr, share)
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
