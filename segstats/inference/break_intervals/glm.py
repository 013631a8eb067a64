"""Profile-likelihood intervals for the breaks of a GLM.

One break moves between its neighbours, and the coefficients are refitted at each place. The interval spans
the places whose deviance is within a given rise of the least.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.irls import Scorer, sample
from segstats.search.coupled import SharedDevianceSearch
from segstats.search.separable import SeparableSearch
from segstats.structures.continuous.deviance_search import KnotDevianceSearch
from segstats.structures.continuous.fit import ContinuousFit
from segstats.structures.glm.fit import GlmFit
from segstats.structures.glm.sliding import rises_without_refit

ROUND_WORK = 2e6  # the work of one round of refits, in the units of `Scorer`: a fifth of a second
MIN_POSITIONS = 12.0  # that a round tries for a jump, however dear a fit is
MIN_KNOTS = 16  # likewise for a knot
SLACK = 1e-8  # the error of a deviance from IRLS
GRID = 200  # the most knots in a first round
END_MARGIN = 1e-4  # the share of the outermost gaps that is left out, since a knot on an end row is no knot
ROUGHNESS = (
    3.0  # beyond a place where the deviance has risen this many times too far, none is expected inside
)
SMALL_GAIN = 0.5  # a gain in deviance from refitting that is small enough to interpolate
SLOW_NARROWING = 0.7  # a round that keeps more than this share of the positions is the last


def profile(fit: GlmFit, j: int, min_size: int, points: int) -> tuple[NDArray[Any], Floats]:
    """Return rows or knots for break j (from 0), and the whole fit's deviance with the break at each."""
    if fit.is_joined:
        knot = KnotProfile(fit, j)
        knots = knot.grid(points)
        return knots, knot.deviances(knots)
    jump = JumpProfile(fit, j, min_size)
    tried = sample(len(jump.positions), jump.estimate, min(points, jump.affordable))
    return fit.counts.rows.row_at(jump.positions[tried]), fit.deviance + jump.rises(tried)


def interval(fit: GlmFit, j: int, min_size: int, rise: float) -> tuple[float, float]:
    """Return the first and last row or knot for break j whose deviance is within ``rise`` of the least."""
    if fit.is_joined:
        (lower, upper), _ = knot_interval(fit, j, rise)
        return float(lower), float(upper)
    return JumpProfile(fit, j, min_size).interval(_with_slack(rise))


def knot_interval(fit: GlmFit, j: int, rise: float) -> tuple[Floats, Bools]:
    """Return the ends of the `interval` for a knot, and which of them are open."""
    return KnotProfile(fit, j).interval(_with_slack(rise))


def _with_slack(rise: float) -> float:
    """Widen a rise by the error of IRLS, so that ties fall inside. A rise of NaN excludes nothing."""
    return rise + SLACK if np.isfinite(rise) else np.inf


class JumpProfile:
    """The profile deviance of break j (from 0), at which the pieces jump."""

    def __init__(self, fit: GlmFit, j: int, min_size: int) -> None:
        rows = fit.counts.rows
        edges = rows.position_at(fit.edges)
        self._rows = rows
        self.positions, self._rises_without_refit = rises_without_refit(fit, fit.edges, j, min_size)
        self.estimate = int(self.positions.searchsorted(edges[j + 1]))  # an index into ``positions``
        self._deviances: Callable[[Ints], Floats]
        if fit.shared.any():  # every segment must be refitted
            coupled = SharedDevianceSearch(Scorer(fit.counts, fit.family), min_size, fit.shared)
            is_moved = np.arange(len(edges)) == j + 1
            self._deviances = lambda places: coupled.deviances(np.where(is_moved, places[:, None], edges))
            self._at_estimate = fit.deviance
            work = rows.n * coupled.scorer.row_work
        else:  # only the two beside the break change
            cost = fit.span_cost
            self._deviances = lambda places: SeparableSearch(cost, min_size).profile(edges, j + 1, places)
            self._at_estimate = float(fit.segment_deviance[j : j + 2].sum())
            work = cost.work(2, fit.edges[j + 2] - fit.edges[j])
        self.affordable = max(MIN_POSITIONS, ROUND_WORK / work)  # the positions that one round may try

    def rises(self, tried: Ints) -> Floats:
        """Return the rise in deviance at these indices into ``positions``."""
        return self._deviances(self.positions[tried]) - self._at_estimate

    def interval(self, rise: float) -> tuple[int, int]:
        """Return the first and last row whose deviance is within ``rise`` of the least."""
        tried, rises = self._rises_near_minimum(rise)
        inside = np.append(tried[rises <= rises.min() + rise], self.estimate)
        lower, upper = self._rows.row_at(self.positions[[inside.min(), inside.max()]])
        return int(lower), int(upper)

    def _rises_near_minimum(self, rise: float) -> tuple[Ints, Floats]:
        """Return a run of indices that holds the interval, and the rise at each.

        Each round refits at a sample of the run, and narrows it. If it stays too long to refit everywhere,
        what refitting gains over fixed coefficients is interpolated.
        """
        first = 0
        last = len(self.positions) - 1
        while True:
            tried = first + sample(last - first + 1, self.estimate - first, self.affordable)
            rises = self.rises(tried)
            if len(tried) > last - first:
                return tried, rises
            gains = np.maximum(self._rises_without_refit[tried] - rises, 0.0)
            plausible = np.flatnonzero((rises <= rises.min() + ROUGHNESS * rise) | (tried == self.estimate))
            kept = slice(max(plausible[0] - 1, 0), plausible[-1] + 2)
            low, high = tried[kept][[0, -1]]
            if high - low > SLOW_NARROWING * (last - first) or gains[kept].max() < SMALL_GAIN:
                run = np.arange(low, high + 1)
                # The gain grows as the square of the distance, so its root is nearly linear.
                interpolated = np.interp(run, tried, np.sqrt(gains)) ** 2
                return run, self._rises_without_refit[run] - interpolated
            first = low
            last = high


class KnotProfile:
    """The profile deviance of knot j (from 0), which may go wherever each line keeps a row.

    The other knots follow to first order, if they were estimated.
    """

    def __init__(self, fit: GlmFit, j: int) -> None:
        rows = fit.counts.rows
        lines = cast(ContinuousFit, fit.working)
        scorer = Scorer(fit.counts, fit.family, is_joined=True)
        self._rows = rows
        self._j = j
        self._knots = lines.knots
        self._edges = rows.position_at(fit.edges)
        self._search = KnotDevianceSearch(scorer, lambda _: np.arange(1, rows.end + 2), lines.constraints)
        # Letting the lines part at a knot is, to first order, letting that knot move.
        self._parted = (np.arange(fit.k - 1) != j) & lines.estimated
        self._affordable = int(max(MIN_KNOTS, ROUND_WORK / 4 / rows.n / scorer.row_work))

    def deviances(self, knots: Floats) -> Floats:
        """Return the whole fit's deviance with this knot at each of ``knots``."""
        j = self._j
        copies = (len(knots), 1)
        cuts = self._rows.position_at(self._rows.rows_below(knots))
        edges = np.tile(self._edges, copies)
        edges[:, j + 1] = np.clip(cuts, self._edges[j] + 1, self._edges[j + 2] - 1)
        all_knots = np.tile(self._knots, copies)
        all_knots[:, j] = knots
        return self._search.fit(edges, all_knots, np.tile(self._parted, copies))[0]

    def grid(self, points: int) -> Floats:
        """Return knots that crowd around the estimate, and wherever the rows do."""
        points = min(points, self._affordable)
        estimate = self._knots[self._j]
        start, here, stop = self._edges[self._j : self._j + 3]
        # The deviance has a corner wherever the knot crosses a row.
        corners = self._rows.value_at(self._rows.row_at(start + sample(stop - start, here - start, points)))
        low = min(estimate, corners[0] + END_MARGIN * (corners[1] - corners[0]))
        high = max(estimate, corners[-1] - END_MARGIN * (corners[-1] - corners[-2]))
        even = np.linspace(low, high, points if stop - start <= points else 2)
        return np.union1d(np.append(even, estimate), np.clip(corners, low, high))

    def interval(self, rise: float) -> tuple[Floats, Bools]:
        """Return the first and last knot within ``rise`` of the estimate's deviance, and which are open.

        An open end is the last place that can be tried. Any other is refined by Brent's method.
        """
        from scipy.optimize import brentq

        knots = self.grid(GRID)
        deviances = self.deviances(knots)
        cutoff = deviances[knots.searchsorted(self._knots[self._j])] + rise
        outermost = np.flatnonzero(deviances <= cutoff)[[0, -1]]
        beyond = np.clip(outermost + np.array([-1, 1]), 0, len(knots) - 1)
        is_open = outermost == beyond
        limits = knots[outermost]
        known = dict(zip(knots, deviances, strict=True))

        def excess(knot: float) -> float:
            """Return how far the deviance is past the cutoff, on a root scale that is nearly linear."""
            deviance = known[knot] if knot in known else self.deviances(np.array([knot]))[0]
            return float(np.sqrt(max(deviance - cutoff + rise, 0.0)) - np.sqrt(rise))

        for side in np.flatnonzero(~is_open):
            inside = limits[side]
            outside = knots[beyond[side]]
            if excess(inside) < 0 < excess(outside):
                limits[side] = brentq(excess, inside, outside, xtol=1e-7 * abs(inside - outside))
        return limits, is_open
