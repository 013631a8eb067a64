"""Confidence intervals for the position of a jump, in rows.

The profile interval inverts the likelihood-ratio test, with the critical value of Hansen (2000). Bai's (1997)
interval uses the limiting distribution of the estimate itself, which is that of the argmax of a two-sided
Brownian motion with drift. Both keep the other breaks where they are.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.window import Window
from segstats.structures.fit import Fit
from segstats.structures.pure import PureChangeFit

LEAST_VARIANCE_RATIO = 1e-8  # between the two sides of a break
QUANTILE_BRACKET = 1e4  # far beyond any quantile of Bai's standardised distribution


def profile_threshold(alpha: float) -> float:
    """Return the critical value of the likelihood ratio for a break's position (Hansen 2000)."""
    return float(-2 * np.log(1 - np.sqrt(1 - alpha)))


def allowed_positions(fit: Fit, j: int, min_size: int) -> tuple[int, int]:
    """Return the first and last position that break j (from 1) can take while its neighbours stay."""
    start, at, stop = fit.edges[j - 1 : j + 2]
    first_row = min(start + min_size, at)
    last_row = max(stop - min_size, at)
    lowest, past = fit.blocks.rows.position_at(np.array([first_row, last_row + 1]))
    return int(lowest), int(past) - 1


def profile_curve(fit: PureChangeFit, j: int, min_size: int, points: int) -> tuple[Ints, Floats]:
    """Return rows for break j that crowd around the estimate, and the whole fit's SSR with it at each."""
    lowest, highest = allowed_positions(fit, j, min_size)
    steps = np.geomspace(1, highest - lowest + 1, points // 4).astype(np.int64) - 1
    near = fit.blocks.rows.position_at(fit.edges[j : j + 1]) + np.concatenate([-steps, steps])
    positions = np.union1d(
        np.linspace(lowest, highest, points).astype(np.int64), np.clip(near, lowest, highest)
    )
    rows = fit.blocks.rows.row_at(positions)
    return rows, fit.ssr + fit.profile(j, rows)


def profile_interval(fit: PureChangeFit, j: int, min_size: int, rise: float) -> tuple[int, int]:
    """Return the range of rows for break j over which the SSR is within ``rise`` of its least value.

    A range too long to read is widened to whole blocks.
    """
    lowest, highest = allowed_positions(fit, j, min_size)
    at = int(fit.edges[j])
    row_at = fit.blocks.rows.row_at
    if not np.isfinite(rise):
        rise = np.inf
    rise += fit.blocks.rounding(fit.ssr)
    # A coarse grid comes first: no position in a cell can beat the SSR that leaves the cell's rows out.
    edges = fit.blocks.edges
    inner = fit.blocks.rows.position_at(edges[slice(*edges.searchsorted(fit.edges[[j - 1, j + 1]]))])
    grid = np.concatenate([[lowest], np.unique(inner[(lowest < inner) & (inner < highest)]), [highest]])
    unpruned = np.flatnonzero(fit.profile(j, row_at(grid), gap=1) <= rise)
    ends = grid[[unpruned[0], unpruned[-1] + 1]]
    first, last = row_at(ends).tolist()
    if ends[1] - ends[0] > fit.blocks.rows.reach:
        return min(first, at), max(last, at)
    rows = row_at(np.arange(ends[0], ends[1] + 1))
    rises = fit.profile(j, rows)
    inside = rows[rises <= rises.min() + rise]
    return min(int(inside[0]), at), max(int(inside[-1]), at)


def bai_interval(fit: PureChangeFit, j: int, variances: Floats, alpha: float) -> tuple[int, int]:
    """Return Bai's (1997) interval for break j, given each segment's noise variance."""
    rows = fit.blocks.rows
    at = int(fit.edges[j])
    sides = fit.edges[j - 1 : j + 2]

    def squares(chunk: Window) -> Floats:
        total = np.zeros(2)
        for side, own in chunk.pieces(sides):
            change = fit.evaluate(j, chunk.x[own])[0] - fit.evaluate(j - 1, chunk.x[own])[0]
            total[side] = change @ (change if chunk.weights is None else chunk.weights[own] * change)
        return total

    # The mean square of the change in the fit, over the segment before and the one after.
    shifts = rows.fold(squares, width=4 * rows.d) / np.diff(sides)
    if min(shifts) <= 0:
        lower = 1.0
        upper = rows.n - 1.0
    else:
        # The distribution degenerates on a side without noise; a tiny variance gives its limit.
        pair = variances[j - 1 : j + 1]
        before, after = np.maximum(pair, LEAST_VARIANCE_RATIO * pair.max())
        if before == 0:
            return at, at
        xi = float(shifts[1] / shifts[0])
        phi = xi * after / before
        high = bai_quantile(1 - alpha / 2, xi, phi)
        low = bai_quantile(alpha / 2, xi, phi)
        lower = at - np.ceil(before / shifts[0] * high)
        upper = at - np.floor(before / shifts[0] * low)
    bounds = np.clip([min(lower, at), max(upper, at)], 1, rows.n - 1).astype(np.int64)
    # A limit that falls among tied rows moves outward, to the edge of their run.
    outward = np.clip(rows.position_at(bounds + np.array([1, 0])) - np.array([1, 0]), 1, rows.end - 1)
    first, last = rows.row_at(outward)
    return int(first), int(last)


def bai_cdf(x: float, xi: float, phi: float) -> float:
    """Return the distribution function of the argmax of a two-sided Brownian motion with drift.

    In Bai's (1997) notation, ``xi`` is the ratio of the drifts after and before the break, and ``phi`` that
    of the variances.
    """
    from scipy.special import erfcx, ndtr

    # The right side is the left side's mirror image, with the two regimes' roles swapped.
    if x < 0:
        a = -x
        r = xi / phi
    else:
        a = x * xi**2 / phi
        r = phi / xi
    root = np.sqrt(a)
    tail = (
        -root / np.sqrt(2 * np.pi) * np.exp(-a / 8)
        - (1 + 2 * r) / (r * (1 + r)) * np.exp(-a / 8) * erfcx((0.5 + r) * root / np.sqrt(2)) / 2
        + (a / 2 - 2 + (1 + 2 * r) ** 2 / (r * (1 + r))) * ndtr(-root / 2)
    )
    return float(tail if x < 0 else 1 - tail)


def bai_quantile(q: float, xi: float, phi: float) -> float:
    """Invert `bai_cdf`."""
    from scipy.optimize import brentq

    end = QUANTILE_BRACKET * phi / xi**2
    if q < bai_cdf(0.0, xi, phi):
        end = -QUANTILE_BRACKET
    return float(end * brentq(lambda share: bai_cdf(share * end, xi, phi) - q, 0, 1, xtol=1e-16))
