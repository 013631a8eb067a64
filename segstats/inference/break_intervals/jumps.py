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
HALVINGS = 54  # leave a part in 1e16 of that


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


def bai_intervals(fit: PureChangeFit, variances: Floats, alpha: float) -> Ints:
    """Return (k - 1, 2) the rows of Bai's (1997) interval for each break, given each segment's variance."""
    rows = fit.blocks.rows
    at = fit.edges[1:-1]
    shifts = _mean_square_changes(fit)
    # The distribution degenerates on a side without noise; a tiny variance gives its limit.
    pairs = np.array([variances[:-1], variances[1:]])
    before, after = np.maximum(pairs, LEAST_VARIANCE_RATIO * pairs.max(axis=0))
    has_change = shifts.min(axis=0) > 0
    lower = np.where(has_change, at, 1.0)
    upper = np.where(has_change, at, rows.n - 1.0)

    noisy = np.flatnonzero(has_change & (before != 0))
    xi = shifts[1, noisy] / shifts[0, noisy]
    phi = xi * after[noisy] / before[noisy]
    scale = before[noisy] / shifts[0, noisy]
    lower[noisy] -= np.ceil(scale * bai_quantile(1 - alpha / 2, xi, phi))
    upper[noisy] -= np.floor(scale * bai_quantile(alpha / 2, xi, phi))

    first = np.clip(np.minimum(lower, at), 1, rows.n - 1).astype(np.int64)
    last = np.clip(np.maximum(upper, at), 1, rows.n - 1).astype(np.int64)
    # A limit that falls among tied rows moves outward, to the edge of their run.
    outward = rows.position_at(first + 1) - 1, rows.position_at(last)
    return np.column_stack([rows.row_at(np.clip(side, 1, rows.end - 1)) for side in outward])


def _mean_square_changes(fit: PureChangeFit) -> Floats:
    """Return (2, k - 1) the mean square of each break's change in the fit, over the segments beside it."""

    def squares(chunk: Window) -> Floats:
        own = fit.edges.searchsorted(chunk.start + np.arange(len(chunk.y)), "right") - 1
        fitted = fit.evaluate(own, chunk.x)[0]
        weights = 1.0 if chunk.weights is None else chunk.weights
        totals = []
        for other in np.minimum(own + 1, fit.k - 1), np.maximum(own - 1, 0):
            change = fit.evaluate(other, chunk.x)[0] - fitted
            totals.append(np.bincount(own, weights * change**2, fit.k))
        return np.array(totals)

    rows = fit.blocks.rows
    to_next, to_previous = rows.fold(squares, width=4 * rows.d) / np.diff(fit.edges)
    return np.array([to_next[:-1], to_previous[1:]])


def bai_cdf(x: Floats | float, xi: Floats | float, phi: Floats | float) -> Floats:
    """Return the distribution function of the argmax of a two-sided Brownian motion with drift.

    In Bai's (1997) notation, ``xi`` is the ratio of the drifts after and before the break, and ``phi`` that
    of the variances.
    """
    from scipy.special import erfcx, ndtr

    # The right side is the left side's mirror image, with the two regimes' roles swapped.
    is_left = np.less(x, 0)
    a = np.where(is_left, -x, x * xi**2 / phi)
    r = np.where(is_left, xi / phi, phi / xi)
    root = np.sqrt(a)
    tail = (
        -root / np.sqrt(2 * np.pi) * np.exp(-a / 8)
        - (1 + 2 * r) / (r * (1 + r)) * np.exp(-a / 8) * erfcx((0.5 + r) * root / np.sqrt(2)) / 2
        + (a / 2 - 2 + (1 + 2 * r) ** 2 / (r * (1 + r))) * ndtr(-root / 2)
    )
    return np.where(is_left, tail, 1 - tail)


def bai_quantile(q: float, xi: Floats | float, phi: Floats | float) -> Floats:
    """Invert `bai_cdf` by bisection."""
    is_left = q < bai_cdf(0.0, xi, phi)
    low = np.where(is_left, -QUANTILE_BRACKET, 0.0)
    high = np.where(is_left, 0.0, QUANTILE_BRACKET * phi / xi**2)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        is_below = bai_cdf(middle, xi, phi) < q
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    return np.asarray((low + high) / 2)
