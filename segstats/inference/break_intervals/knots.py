"""Profile-likelihood confidence intervals for a knot and for the slopes beside it.

An interval holds every value at which some fit's SSR is within a cut-off of the least. An end is *open* if
the SSR is still within the cut-off at the last place that the knot can take.
"""

from collections.abc import Sequence

import numpy as np

from segstats.arrays import Bools, Floats
from segstats.inference.break_intervals.cutoff import cutoff
from segstats.inference.break_intervals.superfluous import find_superfluous
from segstats.inference.break_intervals.whitened import WhitenedRegression
from segstats.noise.model import NoiseModel
from segstats.structures.continuous.fit import ContinuousFit
from segstats.structures.continuous.profile import ProfileRegression

GRID = 200  # knots tried over a whole range
ZOOMS = 3  # rounds in the search for an interval's ends
ZOOM_GRID = 64  # knots tried in each round
INSIDE = 1e-4  # the share of the outermost gaps that is left out, since a knot on an end row is no knot


class KnotProfile:
    """The SSR as knot j (from 0) moves between its neighbours, which follow to first order if estimated.

    It goes wherever the lines have a row on each side, whatever ``min_size`` the search kept to.
    """

    def __init__(self, fit: ContinuousFit, j: int, regression: ProfileRegression | None = None) -> None:
        self._fit = fit
        self._j = j
        self._at = fit.knots[j]
        self._regression = regression or ProfileRegression(fit, j)
        rows = fit.blocks.rows
        start, stop = rows.position_at(fit.edges[[j, j + 2]])
        self._places = np.diff(rows.position_at(np.delete(fit.edges, j + 1)))
        inward = np.geomspace(1, stop - start - 1, GRID // 8).astype(np.int64)
        spread = np.linspace(start, stop - 1, min(stop - start, GRID)).round().astype(np.int64)
        positions = np.unique(np.concatenate([spread, start + inward, stop - 1 - inward]))
        corners = rows.value_at(rows.row_at(positions))  # the profile has a corner at each row
        self._corners = corners
        low = max(corners[0] + INSIDE * (corners[1] - corners[0]), np.nextafter(corners[0], np.inf))
        high = min(corners[-1] - INSIDE * (corners[-1] - corners[-2]), np.nextafter(corners[-1], -np.inf))
        self._low = min(low, self._at)
        self._high = max(high, self._at)
        self._knots = self.grid(GRID)
        self._ssr = self(self._knots)
        self._least = self._ssr[self._knots.searchsorted(self._at)]

    def __call__(self, knots: Floats) -> Floats:
        """Return the SSR, up to a constant, at these sorted knots."""
        if self._fit.estimated:
            return self._regression(knots).ssr
        return self._fit.knot_ssr(self._j, knots)

    def grid(self, points: int) -> Floats:
        """Return knots that crowd around the estimate, and wherever the rows do."""
        low = self._low
        high = self._high
        steps = np.geomspace(1e-7, 1, points // 4) * (high - low)
        near = np.concatenate([self._at - steps, [self._at], self._at + steps, self._corners])
        return np.union1d(np.linspace(low, high, points), np.clip(near, low, high))

    def cutoff(self, variance: float, alpha: float, df: float) -> float:
        """Return by how many noise variances, known to ``df`` degrees of freedom, the SSR may rise."""
        from scipy.special import ndtr, ndtri, stdtr, stdtrit

        here = self._regression(np.array([self._at]))
        with np.errstate(all="ignore"):
            t = np.abs(here.slopes[0, 2]) / np.sqrt(here.variances[0, 2] * variance)
        # The cut-off is for a known variance, so convert from t to z and back by their tail areas.
        strength = float(np.nan_to_num(-ndtri(stdtr(df, -t))))
        z = np.sqrt(cutoff(strength, self._places, alpha))
        return float(stdtrit(df, ndtr(-z)) ** 2)

    def interval(self, rise: float, zooms: int = ZOOMS) -> tuple[Floats, Bools]:
        """Return the first and last knot whose SSR is within ``rise`` of the estimate's, and which are open.

        An open end is the last place that can be tried.
        """
        knots = self._knots
        level = self._least + (rise if np.isfinite(rise) else np.inf)
        last = np.flatnonzero(self._ssr <= level)[[0, -1]]
        beyond = np.clip(last + np.array([-1, 1]), 0, len(knots) - 1)
        within = knots[last]
        outside = knots[beyond]
        is_open = last == beyond
        if is_open.all():
            return within, is_open
        sides = np.arange(2)
        for _ in range(zooms):
            tried = np.linspace(outside, within, ZOOM_GRID, axis=1)
            distinct, places = np.unique(tried.ravel(), return_inverse=True)
            is_within = self(distinct)[places].reshape(2, -1) <= level
            is_within[:, -1] = True
            first = is_within.argmax(axis=1)
            within = tried[sides, first]
            outside = tried[sides, np.maximum(first - 1, 0)]
        return within, is_open

    def slope_limits(self, cutoff: float, variances: Floats) -> Floats:
        """Return (2, 3) limits of the slope before, the slope after and the change.

        They span every fit, with the knot anywhere, whose SSR is within ``cutoff`` of the estimate's, in
        units of each one's own noise variance.
        """
        rises = cutoff * variances
        low, high = self.interval(float(rises.max()), zooms=1)[0]
        knots = np.union1d(
            np.linspace(low, high, GRID), self._knots[(low <= self._knots) & (self._knots <= high)]
        )
        fits = self._regression(knots)
        slack = rises - (fits.ssr - self._least)[:, None]
        half = np.sqrt(np.maximum(slack, 0) * fits.variances)
        lower = np.where(slack >= 0, fits.slopes - half, np.inf)
        upper = np.where(slack >= 0, fits.slopes + half, -np.inf)
        limits = np.array([lower.min(axis=0), upper.max(axis=0)])
        # As the knot nears an end row, the line to that row turns upright and fits no worse.
        for side, end, sign in ((0, 0, -1), (1, -1, 1)):
            if knots[end] == self._knots[end] and self._regression.free[1 + side]:
                for column, turn in ((side, sign), (2, 1)):
                    width = np.sqrt(max(slack[end, column], 0) * fits.variances[end, 2])
                    change = turn * fits.slopes[end, 2]
                    is_endless = (slack[end, column] >= 0) & np.array([change < width, change > -width])
                    limits[is_endless, column] = np.array([-np.inf, np.inf])[is_endless]
        return limits


class WhitenedKnotProfile(KnotProfile):
    """The profile under correlated noise. Its least value need not lie at the least-squares estimate.

    ``variance`` is the unit in which its SSR rises, and is at least ``least_variance``.
    """

    def __init__(self, fit: ContinuousFit, j: int, noise: NoiseModel, least_variance: float) -> None:
        regression = WhitenedRegression(fit, j, noise)
        super().__init__(fit, j, regression)
        self.variance = max(regression.variance, least_variance)
        self._least = self._ssr.min()

    def __call__(self, knots: Floats) -> Floats:
        return self._regression(knots).ssr

    def interval(self, rise: float, zooms: int = ZOOMS) -> tuple[Floats, Bools]:
        (lower, upper), is_open = super().interval(rise, zooms)
        return np.array([min(lower, self._at), max(upper, self._at)]), is_open

    def slope_limits(self, cutoff: float, variances: Floats) -> Floats:
        """Whitened rows have one variance, whatever the slope."""
        return super().slope_limits(cutoff, np.full(len(variances), self.variance))


def knot_limits(
    fit: ContinuousFit, intervals: list[tuple[Floats, Bools]], rises: Floats
) -> tuple[Floats, Bools]:
    """Return (2, k - 1) limits and which are open. A knot that can reach its neighbour goes as far as it."""
    limits = np.reshape([ends for ends, _ in intervals], (-1, 2)).T
    is_open = np.reshape([sides for _, sides in intervals], (-1, 2)).T.astype(bool)
    first, last = fit.blocks.rows.value_at(np.array([0, -1]))
    numbers = range(fit.k - 1)
    for side, bound, order in ((0, first, numbers), (1, last, numbers[::-1])):
        for j in order:
            if is_open[side, j]:
                limits[side, j] = bound
            bound = limits[side, j]
    superfluous = find_superfluous(fit, rises)
    if superfluous is not None:
        # As the superfluous knot passes the others, each takes its neighbour's number.
        j = superfluous.j
        lower, upper = limits.copy()
        limits[0, : j + 1] = np.minimum(lower, np.append(first, lower[:-1]))[: j + 1]
        limits[1, j:] = np.maximum(upper, np.append(upper[1:], last))[j:]
        is_open[0, : j + 1] = True
        is_open[1, j:] = True
    return limits, is_open


def slope_limits(
    fit: ContinuousFit, profiles: Sequence[KnotProfile], cutoffs: Floats, variances: Floats, errors: Floats
) -> Floats:
    """Return the limits (2, 2k - 1) of the slopes and then their changes, over every knot's profile.

    ``cutoffs`` and the noise's ``variances`` are the knots'. A slope or change is judged against the
    variance that gives its standard error in ``errors``, whatever the kind of covariance.
    """
    k = fit.k
    estimates, unit = _wald(fit)
    noise = np.divide(errors**2, unit, out=np.zeros(len(unit)), where=errors > 0)
    beside = np.column_stack([noise[: k - 1], noise[1:k], noise[k:]])
    own = np.array([profile.slope_limits(cutoffs[j], beside[j]) for j, profile in enumerate(profiles)])
    before, after, changes = own.transpose(2, 1, 0)
    slopes = _span([np.column_stack([before, after[:, -1]]), np.column_stack([before[:, 0], after])])
    # What a slope's other knot adds to its interval, it adds to this change's.
    with np.errstate(invalid="ignore"):
        added = np.array([slopes[:, 1:] - after, (before - slopes[:, :-1])[::-1]])
        widened = changes + np.where(np.isnan(added), 0.0, added).sum(axis=0)
    # Opposite infinities leave a limit open.
    found = [np.hstack([slopes, np.where(np.isnan(widened), [[-np.inf], [np.inf]], widened)])]
    superfluous = find_superfluous(fit, cutoffs * variances)
    if superfluous is not None:
        for centre, spread in map(_wald, superfluous.rivals(fit.origin)):
            found.append(centre + np.outer([-1, 1], np.sqrt(cutoffs[superfluous.j] * noise * spread)))
    return _span([*found, np.array([estimates, estimates])])


def _wald(fit: ContinuousFit) -> tuple[Floats, Floats]:
    """Return the slopes and then their changes, and their variances for noise of variance 1."""
    slopes = fit.spline.slopes
    roots = fit.linear.transform[1 : fit.k + 1] @ fit.linear.roots[0]
    variances = (np.vstack([roots, np.diff(roots, axis=0)]) ** 2).sum(axis=1)
    return np.append(slopes, np.diff(slopes)), variances


def _span(intervals: list[Floats]) -> Floats:
    """Return the least intervals (2, m) that hold all of these."""
    return np.array([np.min(intervals, axis=0)[0], np.max(intervals, axis=0)[1]])
