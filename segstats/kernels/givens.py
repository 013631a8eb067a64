"""The square-root-free Givens update of a QR factor (Gentleman 1973), and back substitution.

With d regressors and p = d + 1, the weighted rows ``[X y]`` have the factor ``[X y]'W[X y] = U'DU``. An array
of p columns holds the pivots D on its diagonal and the unit upper triangle U above it, so that the SSR is at
``[d, d]``. A new row is rotated against each row of U in turn, which eliminates one of its entries each
time. No sum of squares is ever subtracted, so a near-perfect fit keeps its digits.

`add_row` is the update, and `merge` applies it to the rows of another factor. The other two forms do the same
`rotation` with the loops turned inside out, so that the innermost runs as vector instructions:
`add_rows_to_responses` for many responses, and `merge_into_lanes` for many factors.

Gentleman, W. M. (1973). Least squares computations by Givens transformations without square roots.
Journal of the Institute of Mathematics and its Applications 12, 329-336.
"""

import numpy as np

from segstats.arrays import Floats
from segstats.kernels.runtime import kernel

TILE = 256  # lanes that stay in the first-level cache together


@kernel(inline=True)
def rotation(pivot: float, weight: float, lead: float) -> tuple[float, float, float]:
    """Return the rotation that eliminates the entry ``lead`` of a new row against a row of U.

    It is the grown pivot and two shares. The row of U becomes ``keep * old + take * new``, and what is left
    of the new row is ``new - lead * old``, with the weight ``weight * keep``.
    """
    grown = pivot + weight * lead * lead
    inverse = 1 / grown
    keep = pivot * inverse
    take = weight * lead * inverse
    return grown, keep, take


@kernel(inline=True)
def add_row(factor: Floats, row: Floats, weight: float, first: int, floors: Floats) -> None:
    """Add a weighted ``row`` (>= p,) of ``[X y]`` to ``factor`` (>= p, p), and its residual to the SSR.

    The row's entries before ``first`` count as zeros, and the rest are overwritten. A zero pivot stays zero
    unless it would pass ``floors`` (>= d,), the size of its rounding error. An infinite pivot fixes a
    coefficient at the value that its row of U gives.
    """
    p = factor.shape[1]
    d = p - 1
    for i in range(first, d):
        lead = row[i]
        if lead == 0:
            continue
        pivot = factor[i, i]
        grown, keep, take = rotation(pivot, weight, lead)
        if pivot == 0 and grown <= floors[i]:
            continue
        if pivot == np.inf:
            keep = 1.0
            take = 0.0
        factor[i, i] = grown
        for j in range(np.uint64(i + 1), np.uint64(p)):  # unsigned, which spares the check for j < 0
            old = factor[i, j]
            factor[i, j] = keep * old + take * row[j]
            row[j] -= lead * old
        weight *= keep
        if weight == 0:  # the row has raised the rank, and is fitted exactly
            return
    factor[d, d] += weight * row[d] * row[d]


@kernel(inline=True)
def back_substitute(factor: Floats, first: int, out: Floats) -> None:
    """Write the coefficients from ``first`` on of ``factor`` (>= p, p) into ``out[first:d]``."""
    d = factor.shape[1] - 1
    for i in range(d - 1, first - 1, -1):
        out[i] = factor[i, d]
        for j in range(i + 1, d):
            out[i] -= factor[i, j] * out[j]


@kernel()
def merge(into: Floats, other: Floats, degree: int, row: Floats) -> None:
    """Make ``into`` the factor of its own rows and those of ``other``.

    Both are packed factors (p + 1, p), as `qr` describes them. The first ``degree`` + 1 columns are the
    powers of a polynomial, which are moved to the origin of ``into``. ``row`` (p,) is scratch.
    """
    p = into.shape[1]
    d = p - 1
    shift = 0.0
    if degree > 0:
        if into[0, 0] == 0:  # an empty factor has no origin yet
            into[p, d] = other[p, d]
        shift = other[p, d] - into[p, d]
    # A floor is proportional to its column's sum of squares, which the shift raises.
    floors = into[p]
    power = other[p, 0]
    for j in range(d):
        floors[j] += other[p, j]
        if 0 < j <= degree:
            power *= shift * shift
            floors[j] += power
    into[d, d] += other[d, d]
    # The rows of U, weighted by the pivots, have the same cross-products as the rows that they came from.
    for r in range(d):
        weight = other[r, r]
        if weight == 0:
            continue
        for j in range(p):
            row[j] = other[r, j] if j > r else 0.0
        row[r] = 1.0
        for i in range(degree):  # the Taylor shift, by Horner's scheme
            for j in range(degree, i, -1):
                row[j] += shift * row[j - 1]
        add_row(into, row, weight, r, floors)


@kernel(inline=True)
def add_rows_to_responses(x: Floats, y: Floats, floors: Floats, upper: Floats, responses: Floats) -> None:
    """Do `add_row` for each row of ``x`` (m, d), with the many responses ``y`` (m, count) at once.

    ``upper[:d]`` (d, d) is the factor of the regressors, ``responses[:d]`` (d, count) holds each response's
    column of U, and ``responses[d + 1]`` its SSR. Row d of both is scratch. An entry of a row counts as zero
    once its weighted size is within ``floors`` (d,).
    """
    d = x.shape[1]
    count = y.shape[1]
    for r in range(len(x)):
        for j in range(d):
            upper[d, j] = x[r, j]
        for h in range(count):
            responses[d, h] = y[r, h]
        weight = 1.0
        for i in range(d):
            lead = upper[d, i]
            if weight * lead * lead <= floors[i] * floors[i]:
                continue
            grown, keep, take = rotation(upper[i, i], weight, lead)
            upper[i, i] = grown
            weight *= keep
            for j in range(i + 1, d):
                old = upper[i, j]
                new = upper[d, j]
                upper[i, j] = keep * old + take * new
                upper[d, j] = new - lead * old
            for h in range(count):
                old = responses[i, h]
                new = responses[d, h]
                responses[i, h] = keep * old + take * new
                responses[d, h] = new - lead * old
        for h in range(count):
            responses[d + 1, h] += weight * responses[d, h] * responses[d, h]


@kernel(inline=True)
def _lane_rotation(pivot: float, floor: float, weight: float, lead: float) -> tuple[float, float, float]:
    """Return the `rotation`, or the identity if a zero pivot stays zero. It compiles to no branch."""
    grown, keep, take = rotation(pivot, weight, lead)
    if (pivot == 0) & (grown <= floor):
        return 0.0, 1.0, 0.0
    return grown, keep, take


@kernel(inline=True)
def _merge_one_regressor(spans: Floats, a: np.uint64, m: np.uint64, part: Floats) -> None:
    """Do `merge_into_lanes` for d = 1 and the m lanes from a on, in a single loop."""
    weight = part[0, 0]
    value = part[0, 1]
    ssr = part[1, 1]
    for t in range(m):
        old = spans[0, 1, a + t]
        grown, keep, take = _lane_rotation(spans[0, 0, a + t], 0.0, weight, 1.0)
        spans[0, 0, a + t] = grown
        spans[0, 1, a + t] = keep * old + take * value
        spans[1, 1, a + t] += ssr + weight * keep * (value - old) ** 2


@kernel(inline=True)
def _merge_two_regressors(spans: Floats, a: np.uint64, m: np.uint64, part: Floats, shift: Floats) -> None:
    """Do `merge_into_lanes` for d = 2, given the floors and shifts, in a loop for each row of ``part``."""
    # The first row of the part is (1, x, y). It is rotated against both rows of each lane.
    weight = part[0, 0]
    x = part[0, 1]
    y = part[0, 2]
    ssr = part[2, 2]
    for t in range(m):
        old_x = spans[0, 1, a + t]
        old_y = spans[0, 2, a + t]
        slope = spans[1, 2, a + t]
        new_x = x + shift[t]
        grown, keep, take = _lane_rotation(spans[0, 0, a + t], 0.0, weight, 1.0)
        spans[0, 0, a + t] = grown
        spans[0, 1, a + t] = keep * old_x + take * new_x
        spans[0, 2, a + t] = keep * old_y + take * y
        left = weight * keep
        dx = new_x - old_x
        dy = y - old_y
        grown, keep, take = _lane_rotation(spans[1, 1, a + t], spans[3, 1, a + t], left, dx)
        spans[1, 1, a + t] = grown
        spans[1, 2, a + t] = keep * slope + take * dy
        spans[2, 2, a + t] += ssr + left * keep * (dy - dx * slope) ** 2
    # The second row is (0, 1, y).
    weight = part[1, 1]
    y = part[1, 2]
    if weight > 0:
        for t in range(m):
            slope = spans[1, 2, a + t]
            grown, keep, take = _lane_rotation(spans[1, 1, a + t], spans[3, 1, a + t], weight, 1.0)
            spans[1, 1, a + t] = grown
            spans[1, 2, a + t] = keep * slope + take * y
            spans[2, 2, a + t] += weight * keep * (y - slope) ** 2


@kernel()
def _merge_any(
    spans: Floats, a: np.uint64, m: np.uint64, part: Floats, degree: int, row: Floats, lanes: Floats
) -> None:
    """Do `merge_into_lanes` for any d, given the floors and shifts."""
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
        first = 0 if degree > 0 else r  # the Taylor shift reads the leading zeros too
        for j in range(first, p):
            value = 1.0 if j == r else 0.0
            if j > r:
                value = part[r, j]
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
                grown, kept, taken = _lane_rotation(spans[i, i, a + t], spans[p, i, a + t], w, x)
                spans[i, i, a + t] = grown
                take[t] = taken
                lead[t] = x
                keep[t] = kept
                weight[t] = w * kept
            for j in range(i + 1, p):
                for t in range(m):
                    old = spans[i, j, a + t]
                    new = row[j, t]
                    rotated = keep[t] * old + take[t] * new
                    remainder = new - lead[t] * old
                    spans[i, j, a + t] = rotated
                    row[j, t] = remainder
        for t in range(m):
            spans[d, d, a + t] += weight[t] * row[d, t] * row[d, t]


@kernel()
def merge_into_lanes(
    spans: Floats, start: int, stop: int, part: Floats, degree: int, row: Floats | None, lanes: Floats
) -> None:
    """Do `merge` of ``part`` (p + 1, p) into each of the factors ``spans[:, :, start:stop]``.

    A *lane* is one place on the last axis of ``spans`` (p + 1, p, any). Lanes are indexed by unsigned
    integers, which spares numba's check for negative indices and lets the loops vectorise.

    ``row`` (p, TILE) and ``lanes`` (5, TILE) are scratch, and ``lanes`` starts as zeros. ``row`` is None if
    d <= 2, and numba then does not compile the general case.
    """
    p = part.shape[1]
    d = p - 1
    shift = lanes[0]
    power = lanes[1]
    for tile in range(start, stop, TILE):
        a = np.uint64(tile)
        m = np.uint64(min(TILE, stop - tile))
        if d == 1:
            _merge_one_regressor(spans, a, m, part)
            continue
        if degree > 0:
            origin = part[p, d]
            floor = part[p, 0]
            for t in range(m):
                own = origin if spans[0, 0, a + t] == 0 else spans[p, d, a + t]
                spans[p, d, a + t] = own
                shift[t] = origin - own
                power[t] = floor
            for j in range(1, degree + 1):
                for t in range(m):
                    power[t] *= shift[t] * shift[t]
                    spans[p, j, a + t] += power[t]
        for j in range(1, d):  # the first column depends on no other, so it needs no floor
            floor = part[p, j]
            for t in range(m):
                spans[p, j, a + t] += floor
        if d == 2:
            _merge_two_regressors(spans, a, m, part, shift)
        if row is not None:
            _merge_any(spans, a, m, part, degree, row, lanes)
