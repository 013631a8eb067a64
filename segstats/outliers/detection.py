"""Which rows are outliers: first by a running median, as in Hampel's filter, and then by a fit's residuals.

The running median comes first, since a spike could otherwise win a segment and so leave no residual.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.outliers import patterns, regression, scales
from segstats.outliers.levels import Replicates, medians_at, running_median
from segstats.outliers.patterns import Phase
from segstats.outliers.scales import NORMAL_MAD, Scale

SPIKE_WINDOW = 11  # The most rows in the local level of a fit's residuals. More would not follow a swing.
READMISSION = 0.8  # An outlier returns only below this share of the limit, so that rounds do not alternate.
SWING = 0.5  # A swing is a run of at least min_size residuals on one side, beyond this share of the limit.
VISIBLE = 1 / 3  # A spike below this share of the limit for the fit's residuals is lost in their wander.
ROUNDING = 1e-11  # Deviations below this share of the response's size are rounding error.
MEDIAN_VARIANCE = np.pi / 2  # The variance of the median of m normal values, over that of their mean.


class Series(NamedTuple):
    """The sorted rows of a regression."""

    y: Floats  # (n,)
    weights: Floats | None  # (n,)
    cuts: Ints | None  # the rows at which the axis changes, with 0 and n; None if it always does
    breaking: Floats  # (n, d) the regressors that vary, and whose coefficients may change at a break
    shared: Floats  # (n, q) those whose coefficients do not
    seasonal: Floats  # (n, s) the basis of the season
    phases: Sequence[Phase] = ()


class Deviations(NamedTuple):
    """How far a series lies from its local level."""

    series: Floats
    levels: Floats
    weighted: Floats  # the series less its level, scaled to a weight of 1
    is_repeat: Bools  # which rows only repeat the level, as the zeros of rainfall do
    scale: Scale


class Detector:
    """Finds the outliers of one series. A burst of ``min_size`` rows or more is a segment, and no outlier.

    ``edges`` bound any segments that are known in advance. ``start`` marks the rows to leave out of the first
    fit, and `judge` revises that from a fit's residuals.
    """

    def __init__(self, series: Series, min_size: int, edges: Ints) -> None:
        n = len(series.y)
        self._series = series
        self._min_size = min_size
        self._window = max(2 * min_size - 1, 3)
        self._edges = edges
        self._replicates = Replicates(series.cuts, n)
        self._rounding = ROUNDING * float(np.quantile(np.abs(series.y[scales.sample_rows(n)]), 0.75))

        columns = series.breaking.shape[1] + series.shared.shape[1] + series.seasonal.shape[1]
        self._freedom = max(n - 1 - columns, 1)

        self._raw = self._deviations(series.y, series.weights, self._rounding)
        self._adjusted = self._raw
        is_leverage = self._leverage_points()
        if columns:
            self._adjusted = self._less(
                np.hstack([series.breaking, series.shared, series.seasonal]), is_leverage
            )
        self.start, self._limit = self._spikes(self._adjusted)
        if series.breaking.shape[1]:
            # One set of coefficients may not suit a short segment, so a row must also be wild without them.
            unbroken = self._less(np.hstack([series.shared, series.seasonal]), is_leverage)
            self.start &= self._spikes(unbroken)[0]
        self.start |= is_leverage

    def winsorised(self) -> Floats:
        """Return the response with each outlier pulled in to the limit, where it cannot hide a season."""
        found = self._adjusted
        rows = np.flatnonzero(self.start)
        deviations = found.weighted[rows]
        allowed = self._limit * found.scale.at(rows, deviations)
        shares = allowed / np.maximum(np.abs(deviations), np.maximum(allowed, np.finfo(float).tiny))
        y = self._series.y.copy()
        effects = y[rows] - found.series[rows]
        y[rows] = effects + found.levels[rows] + shares * (found.series[rows] - found.levels[rows])
        return y

    def judge(self, residuals: Floats, edges: Ints, was_outlier: Bools) -> Bools:
        """Return the outliers by the ``residuals`` at weight 1 of a fit whose segments ``edges`` bound.

        A row must be far from the fit, and must not be part of a swing that the fit failed to follow. So
        either it is far from the local level of the residuals too, or it is in a short burst.
        """
        centred = residuals - np.median(residuals[scales.sample_rows(len(residuals))])
        overall = Scale.of(centred, self._raw.is_repeat, self._rounding)
        local = self._adjusted.scale
        floor = (
            READMISSION * self._limit * np.clip(local.least, VISIBLE * overall.least, SWING * overall.least)
        )
        rows = np.flatnonzero(np.abs(centred) > floor)
        own = centred[rows]
        signs = np.sign(own)
        limits = self._limit * np.where(was_outlier[rows], READMISSION, 1.0)
        wide = limits * overall.at(rows, own)
        narrow = np.clip(limits * local.at(rows, own), VISIBLE * wide, wide)

        is_swinging = np.abs(own) > SWING * wide
        is_short = np.zeros(len(rows), bool)
        is_short[is_swinging] = patterns.run_lengths(rows[is_swinging], signs[is_swinging]) < self._min_size
        is_outlier = is_short & (np.abs(own) > wide)

        is_open = ~is_outlier & (np.abs(own) > narrow)
        levels = self._levels_at(centred, rows[is_open], edges)
        is_outlier[is_open] = signs[is_open] * (own[is_open] - levels) > narrow[is_open]
        return self._unexplained(self._joined_up(centred, edges), centred, rows[is_outlier])

    def _joined_up(self, residuals: Floats, edges: Ints) -> Floats:
        """Return the residuals with the fit's jumps put back, which would make a smooth peak look abrupt."""
        inner = edges[1:-1]
        series = self._adjusted.series
        jumps = (series[inner] - series[inner - 1]) - (residuals[inner] - residuals[inner - 1])
        return residuals + np.repeat(np.append(0.0, np.cumsum(jumps)), np.diff(edges))

    def _levels_at(self, residuals: Floats, rows: Ints, edges: Ints) -> Floats:
        levels = medians_at(residuals, rows, min(self._window, SPIKE_WINDOW), edges)
        is_member = self._replicates.is_member
        if is_member[rows].any():
            among_replicates = np.zeros(len(residuals))
            among_replicates[is_member] = self._replicates.medians(residuals)
            levels = np.where(is_member[rows], among_replicates[rows], levels)
        return levels

    def _less(self, columns: Floats, is_leverage: Bools) -> Deviations:
        """Return the deviations of the response less the effect of these columns."""
        if not columns.shape[1]:
            return self._raw
        y = self._series.y
        adjusted = y - regression.effect(y, columns, ~is_leverage)
        return self._deviations(adjusted, self._series.weights, self._rounding, self._raw.is_repeat)

    def _deviations(
        self, values: Floats, weights: Floats | None, least: float, is_repeat: Bools | None = None
    ) -> Deviations:
        """Compare ``values`` with their running median, on a scale of at least ``least``."""
        n = len(values)
        levels = running_median(values, self._window, self._edges)
        levels[self._replicates.is_member] = self._replicates.medians(values)
        weighted = values - levels
        if is_repeat is None:
            is_repeat = (weighted == 0) & _has_twin(values)
        # Along a steep trend each row is its own median, and so the steps must set a floor on the scale.
        pairs = scales.sample_rows(n - 1)
        steps = np.abs(values[pairs + 1] - values[pairs]) / np.sqrt(2)
        if weights is not None:
            variances = 1 / weights
            level_variances = (
                MEDIAN_VARIANCE / self._window * running_median(variances, self._window, self._edges)
            )
            weighted /= np.sqrt(variances + level_variances)
            steps /= np.sqrt((variances[pairs + 1] + variances[pairs]) / 2)
        if len(steps):
            least = max(least, float(np.median(steps)) / NORMAL_MAD)
        return Deviations(values, levels, weighted, is_repeat, Scale.of(weighted, is_repeat, least))

    def _spikes(self, found: Deviations) -> tuple[Bools, float]:
        """Mark the rows that are far from their level, unless a pattern explains it; and return the limit."""
        n = len(found.series)
        rows = np.flatnonzero(np.abs(found.weighted) > scales.LEAST_LIMIT * found.scale.least)
        own = found.weighted[rows]
        # Residuals are smaller than the noise, by the degrees of freedom that the regressors use up.
        inflation = np.sqrt(max(n - 1, 1) / self._freedom)
        with np.errstate(divide="ignore", over="ignore"):
            scores = np.abs(own) / found.scale.at(rows, own)
        limit = inflation * scales.limit(scores / inflation, self._freedom, n)
        return self._unexplained(found.series, found.weighted, rows[scores > limit]), limit

    def _unexplained(self, values: Floats, deviations: Floats, rows: Ints) -> Bools:
        """Mark those of these rows that are neither on a smooth peak of ``values`` nor on a season's."""
        signs = np.sign(deviations[rows])
        is_explained = patterns.is_gradual(values, rows, signs) & ~self._replicates.is_member[rows]
        for phase in self._series.phases:
            is_explained |= patterns.recurs(deviations, rows, phase)
        is_outlier = np.zeros(len(values), bool)
        is_outlier[rows[~is_explained]] = True
        return is_outlier

    def _leverage_points(self) -> Bools:
        """Mark the rows with a wild regressor. They could pull the first fit close, and pass as good."""
        is_leverage = np.zeros(len(self._series.y), bool)
        for column in (*self._series.breaking.T, *self._series.shared.T):
            found = self._deviations(column, None, 0.0)
            is_dummy = found.is_repeat.mean() > 0.5
            if not is_dummy:
                is_leverage |= self._spikes(found)[0]
        return is_leverage


def _has_twin(values: Floats) -> Bools:
    """Say which values occur again within two rows."""
    has_twin = np.zeros(len(values), bool)
    for lag in (1, 2):
        is_equal = values[lag:] == values[:-lag]
        has_twin[lag:] |= is_equal
        has_twin[:-lag] |= is_equal
    return has_twin
