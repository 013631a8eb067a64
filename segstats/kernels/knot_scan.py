"""The best place for a knot within a gap between rows, in closed form (Hudson 1966).

Take a segment from a to b, and cut it at some row. Let f be t - a from a to the cut, g be b - t from the
cut to b, and u be 1 from the cut on, all zero elsewhere. A knot ψ at the cut adds one regressor:

* (b - ψ) f + (ψ - a) g if the slopes on both sides are free;
* f + (ψ - a) u if only the later one is fixed;
* (b - ψ) u - g if the earlier one is fixed. If both are, its coefficient is their difference.

Each is a mix of two regressors with weights that are linear in ψ, so the fall in SSR has a single peak.
Its largest value over a gap is therefore at that peak or at an end of the gap.
"""

import numpy as np

from segstats.arrays import Floats
from segstats.kernels.runtime import kernel

BOTH_FREE, LATER_FIXED, EARLIER_FIXED, BOTH_FIXED = range(4)  # the slopes beside the knot
RISE, FALL, STEP = range(3)  # the regressors f, g and u
REDUNDANT = 1e-13  # the share of a regressor's sum of squares below which the design explains all of it

Gram = tuple[float, float, float]  # two regressors' products: first × first, first × second, second × second


def kind_of(earlier: float, later: float) -> int:
    """Classify a knot by the slopes on its two sides, which are NaN if free."""
    if np.isnan(earlier):
        return BOTH_FREE if np.isnan(later) else LATER_FIXED
    return EARLIER_FIXED if np.isnan(later) else BOTH_FIXED


@kernel(inline=True)
def best_in_gap(
    kind: int,
    bend: float,
    a: float,
    b: float,
    low: float,
    high: float,
    raw: Gram,
    left_over: Gram,
    scores: tuple[float, float],
) -> tuple[float, float, float]:
    """Return the largest fall in SSR from a knot in [low, high], the knot, and the size of the new term.

    ``raw`` holds the products of the two regressors that the knot mixes, ``left_over`` those of their
    residuals from the present design, and ``scores`` their products with the present residuals. ``bend``
    is the change of slope if both slopes are fixed. The size is a sum of squares, which scales rounding.
    """
    xx, xz, zz = left_over
    xe, ze = scores
    # The coefficients of the two regressors if they were not mixed, times their determinant.
    on_x = zz * xe - xz * ze
    on_z = xx * ze - xz * xe
    best = 0.0
    if kind == BOTH_FREE:
        peak = a + (b - a) * on_z / (on_x + on_z)
    elif kind == LATER_FIXED:
        peak = a + on_z / on_x
    elif kind == EARLIER_FIXED:
        peak = b + on_x / on_z
    else:
        peak = b - (xe / bend + xz) / xx
        best = -np.inf  # a fixed bend may do harm

    knot = high
    best_size = 0.0
    for place in (high, low, peak):
        if not low <= place <= high:
            continue
        if kind == BOTH_FREE:
            z = (place - a) / (b - a)
            x = 1 - z
        elif kind == LATER_FIXED:
            x = 1.0
            z = place - a
        else:
            x = b - place
            z = -1.0
        size = x * x * raw[0] + 2 * abs(x * z * raw[1]) + z * z * raw[2]
        spread = x * x * xx + 2 * x * z * xz + z * z * zz
        score = x * xe + z * ze
        if kind == BOTH_FIXED:
            coefficient = bend
            gain = bend * (2 * score - bend * spread)
        elif spread > REDUNDANT * size:
            coefficient = score / spread
            gain = coefficient * score
        else:
            continue
        if gain > best:
            best = gain
            knot = place
            best_size = coefficient * coefficient * size
    return best, knot, best_size


@kernel()
def _running_sums(
    parts: Floats, a: float, b: float, line: Floats, regressor: int, beyond: tuple[float, float], sums: Floats
) -> None:
    """Fill ``sums`` (cuts, d + 3) with the products of f, g or u at each cut.

    The columns are its products with 1, t - a and the covariates in the segment; its value beyond the
    segment; and its products with the residuals and with itself.
    """
    d = len(line)
    count = len(sums)
    for step in range(count):
        # f is summed from the left, and g and u from the right.
        if regressor == RISE:
            cut = step
            part = cut
            previous = cut - 1
        else:
            cut = count - 1 - step
            part = cut + 1
            previous = cut + 1
        for j in range(d + 3):
            sums[cut, j] = sums[previous, j] if step else 0.0
        if step == 0 and regressor == STEP:
            sums[cut, d] = 1.0
            sums[cut, d + 1] = beyond[0]
            sums[cut, d + 2] = beyond[1]
        for r in range(2):  # the other rows of a QR factor hold neither the intercept nor t
            one = 1.0 - r
            t = parts[part, 0, 1] if r == 0 else 1.0
            rise = t - a * one
            if regressor == RISE:
                value = rise
            elif regressor == FALL:
                value = b * one - t
            else:
                value = one
            weighted = parts[part, r, r] * value
            residual = parts[part, r, d] - line[0] * one - line[1] * rise
            sums[cut, 0] += weighted * one
            sums[cut, 1] += weighted * rise
            for j in range(2, d):
                sums[cut, j] += weighted * parts[part, r, j]
                residual -= line[j] * parts[part, r, j]
            sums[cut, d + 1] += weighted * residual
            sums[cut, d + 2] += weighted * value


@kernel()
def scan_gaps(
    parts: Floats,
    a: float,
    b: float,
    line: Floats,
    projection: Floats,
    beyond: tuple[float, float],
    kind: int,
    bend: float,
    low: Floats,
    high: Floats,
    sums: Floats,
    gains: Floats,
    knots: Floats,
    sizes: Floats,
) -> None:
    """Fill ``gains``, ``knots`` and ``sizes`` with `best_in_gap` at each cut of one segment.

    ``parts`` are the QR factors of the spans that the cuts separate, and ``line`` (d,) is the segment's
    present fit. The upper triangular ``projection`` (d + 1, d + 1) takes the leading `_running_sums` of a
    regressor to its coordinates in an orthonormal basis of the design. ``beyond`` holds the weighted sum
    of the residuals after the segment, and their weight. ``sums`` (2, cuts, d + 3) is a scratch array.
    """
    d = len(line)
    is_earlier_fixed = kind >= EARLIER_FIXED
    first = STEP if is_earlier_fixed else RISE
    second = STEP if kind == LATER_FIXED else FALL
    _running_sums(parts, a, b, line, first, beyond, sums[0])
    _running_sums(parts, a, b, line, second, beyond, sums[1])
    for cut in range(len(gains)):
        x = sums[0, cut]
        z = sums[1, cut]
        overlap = z[0] if is_earlier_fixed else 0.0  # only u and g are non-zero in the same rows
        raw = (x[d + 2], overlap, z[d + 2])
        xx, xz, zz = raw
        for r in range(d + 1):
            x_along = 0.0
            z_along = 0.0
            for j in range(r, d + 1):
                x_along += projection[r, j] * x[j]
                z_along += projection[r, j] * z[j]
            xx -= x_along * x_along
            xz -= x_along * z_along
            zz -= z_along * z_along
        scores = (x[d + 1], z[d + 1])
        found = best_in_gap(kind, bend, a, b, low[cut], high[cut], raw, (xx, xz, zz), scores)
        gains[cut], knots[cut], sizes[cut] = found
