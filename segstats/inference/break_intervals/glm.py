"""The deviance as one break of counts moves between its neighbours, and the interval that this gives."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.deviance import Levels, Regressions
from segstats.costs.families import Binomial
from segstats.costs.irls import Scorer, sample
from segstats.search.coupled import SharedDevianceSearch
from segstats.search.separable import SeparableSearch
from segstats.structures.continuous.deviance_search import KnotDevianceSearch
from segstats.structures.continuous.structure import ContinuousFit
from segstats.structures.glm.fit import GlmFit
from segstats.structures.glm.sliding import rises_without_refit

WORK = 2e6  # for one round of fits, as `Scorer` counts it
GRID = 200  # the most knots in a first round
INSIDE = 1e-4  # the share of the outermost gaps that is left out, since a knot on an end row is no knot
ROUGHNESS = 3.0  # past a place where the deviance has risen this many times too far, none is expected inside
MILD = 0.5  # a gain from refitting that needs no closer look


def profile(fit: GlmFit, j: int, min_size: int, points: int) -> tuple[NDArray[Any], Floats]:
    """Return rows or knots for break j (from 0), and the whole fit's deviance with it at each."""
    if isinstance(fit.working, ContinuousFit):
        bend = Bend(fit, fit.working, j)
        knots = bend.grid(points)
        return knots, bend(knots)
    jump = Jump(fit, j, min_size)
    tried = sample(len(jump.places), jump.here, min(points, jump.most))
    return fit.counts.rows.row_at(jump.places[tried]), fit.deviance + jump(tried)


def interval(fit: GlmFit, j: int, min_size: int, rise: float) -> tuple[float, float]:
    """Return the first and last row or knot for break j whose deviance is within ``rise`` of the least."""
    if fit.is_joined:
        lower, upper = knot_interval(fit, j, rise)[0]
        return float(lower), float(upper)
    return Jump(fit, j, min_size).interval(_allowed(rise))


def knot_interval(fit: GlmFit, j: int, rise: float) -> tuple[Floats, Bools]:
    """Return the ends of the `interval` for a knot, and which of them are open."""
    assert isinstance(fit.working, ContinuousFit)
    return Bend(fit, fit.working, j).interval(_allowed(rise))


def _allowed(rise: float) -> float:
    return rise + 1e-8 if np.isfinite(rise) else np.inf


class Jump:
    """A break at which the pieces jump. Called with indices into ``places``, it gives the deviance's rise."""

    def __init__(self, fit: GlmFit, j: int, min_size: int) -> None:
        self._rows = rows = fit.counts.rows
        self.places, self._held = rises_without_refit(fit, fit.edges, j, min_size)
        edges = rows.position_at(fit.edges)
        is_binomial = isinstance(fit.family, Binomial)
        self.here = int(self.places.searchsorted(edges[j + 1]))
        self._deviances: Callable[[Ints], Floats]
        if fit.shared.any():
            sharing = SharedDevianceSearch(Scorer(fit.counts, is_binomial), min_size, fit.shared)
            is_moved = np.arange(len(edges)) == j + 1
            work = rows.n * sharing.scorer.row_work
            self._deviances = lambda places: sharing.deviances(np.where(is_moved, places[:, None], edges))
            self._least = fit.deviance
        else:
            is_level = rows.d == 1 and rows.design.constant
            spans = Levels(rows, is_binomial) if is_level else Regressions(Scorer(fit.counts, is_binomial))
            work = spans.work(2, fit.edges[j + 2] - fit.edges[j])
            self._deviances = lambda places: SeparableSearch(spans, min_size).profile(edges, j + 1, places)
            self._least = float(fit.segment_deviance[j : j + 2].sum())
        self.most = max(12.0, WORK / work)

    def __call__(self, tried: Ints) -> Floats:
        return self._deviances(self.places[tried]) - self._least

    def interval(self, rise: float) -> tuple[int, int]:
        """Return the first and last row. If there are too many to refit at each, interpolate the gain."""
        first = 0
        last = len(self.places) - 1
        while True:
            tried = first + sample(last - first + 1, self.here - first, self.most)
            rises = self(tried)
            if len(tried) > last - first:
                break
            gains = np.maximum(self._held[tried] - rises, 0.0)
            near = np.flatnonzero((rises <= rises.min() + ROUGHNESS * rise) | (tried == self.here))
            near = np.arange(max(near[0] - 1, 0), min(near[-1] + 2, len(tried)))
            low, high = tried[near[[0, -1]]]
            if high - low > 0.7 * (last - first) or gains[near].max() < MILD:
                # The gain grows as the square of the distance.
                between = np.arange(low, high + 1)
                tried, rises = between, self._held[between] - np.interp(between, tried, np.sqrt(gains)) ** 2
                break
            first = low
            last = high
        inside = np.append(tried[rises <= rises.min() + rise], self.here)
        lower, upper = self._rows.row_at(self.places[[inside.min(), inside.max()]])
        return int(lower), int(upper)


class Bend:
    """A knot, which goes wherever the lines have a row on each side. A call gives the deviance.

    The other knots follow to first order if they were estimated.
    """

    def __init__(self, fit: GlmFit, lines: ContinuousFit, j: int) -> None:
        self._rows = rows = fit.counts.rows
        self._j = j
        self._knots = lines.spline.knots
        self._edges = rows.position_at(fit.edges)
        scorer = Scorer(fit.counts, isinstance(fit.family, Binomial), is_joined=True)
        self._bends = KnotDevianceSearch(scorer, lambda j: np.arange(1, rows.end + 2), lines.held)
        self._parted = (np.arange(fit.k - 1) != j) & lines.estimated
        self._most = int(max(16, WORK / 4 / rows.n / scorer.row_work))

    def __call__(self, knots: Floats) -> Floats:
        rows = self._rows
        j = self._j
        edges, every, parted = (np.tile(a, (len(knots), 1)) for a in (self._edges, self._knots, self._parted))
        cuts = rows.position_at(rows.rows_below(knots))
        edges[:, j + 1] = np.clip(cuts, self._edges[j] + 1, self._edges[j + 2] - 1)
        every[:, j] = knots
        return self._bends.fit(edges, every, parted)[0]

    def grid(self, points: int) -> Floats:
        """Return knots that crowd around the estimate, and wherever the rows do."""
        points = min(points, self._most)
        at = self._knots[self._j]
        start, here, stop = self._edges[self._j : self._j + 3]
        corners = self._rows.value_at(self._rows.row_at(start + sample(stop - start, here - start, points)))
        low = min(at, corners[0] + INSIDE * (corners[1] - corners[0]))
        high = max(at, corners[-1] - INSIDE * (corners[-1] - corners[-2]))
        even = np.linspace(low, high, points if stop - start <= points else 2)
        return np.union1d(np.append(even, at), np.clip(corners, low, high))

    def interval(self, rise: float) -> tuple[Floats, Bools]:
        """Return the first and last knot within ``rise`` of the estimate's deviance, and which are open.

        An open end is the last place that can be tried.
        """
        from scipy.optimize import brentq

        knots = self.grid(GRID)
        deviances = self(knots)
        level = deviances[knots.searchsorted(self._knots[self._j])] + rise
        last = np.flatnonzero(deviances <= level)[[0, -1]]
        beyond = np.clip(last + np.array([-1, 1]), 0, len(knots) - 1)
        limits = knots[last]
        known = dict(zip(knots, deviances, strict=True))

        def excess(knot: float) -> float:
            deviance = known[knot] if knot in known else self(np.array([knot]))[0]
            return float(np.sqrt(max(deviance - level + rise, 0.0)) - np.sqrt(rise))

        for side in np.flatnonzero(last != beyond):
            within = limits[side]
            outside = knots[beyond[side]]
            if excess(within) < 0 < excess(outside):
                limits[side] = brentq(excess, within, outside, xtol=1e-7 * abs(within - outside))
        return limits, last == beyond
