"""The points through which a plot draws the fitted curve, its band and a counterfactual."""

from dataclasses import replace

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.data.dependence import along_axis
from segstats.data.times import period_starts
from segstats.inference.effects.contrasts import Contrast
from segstats.report.effects.breaks import require_no_lags
from segstats.report.effects.given import degenerate
from segstats.report.subject import ReportSource

CURVE_POINTS = 1200  # over all the pieces
FEWEST_PER_PIECE = 8
LARGEST_EXACT_INTEGER = 2**53  # in a float
SERIES_ROWS = 1000  # up to here, the fitted values of a time series are joined by a line


def trace(subject: ReportSource, alpha: float) -> pd.DataFrame | None:
    """Return piece, along, mean, lower and upper; None if regressors scatter the fit too much for a line."""

    def points(x: Floats, axis: Axis, piece: Ints) -> pd.DataFrame:
        mean, half = subject.band(np.broadcast_to(x, (axis.size, x.shape[1])), axis, alpha)
        along = axis.labels()
        if isinstance(along, pd.PeriodIndex):
            along = period_starts(along)
        half = np.where(np.isin(piece, degenerate(subject)), np.nan, half)
        mean, lower, upper = map(subject.family.mean, (mean, mean - half, mean + half))
        return pd.DataFrame({"piece": piece, "along": along, "mean": mean, "lower": lower, "upper": upper})

    is_smooth = subject.is_additive or subject.is_one_curve
    edges = subject.fit.edges
    k = subject.fit.k
    if not (is_smooth or _is_short_series(subject.axis)):
        return None
    per_piece = max(CURVE_POINTS // k, FEWEST_PER_PIECE) if is_smooth else SERIES_ROWS
    lengths = np.diff(edges)
    counts = np.minimum(lengths, per_piece)
    piece = np.repeat(np.arange(k), counts)
    places = np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]  # within each piece
    steps = (lengths - 1) / np.maximum(counts - 1, 1)
    rows = np.round(edges[piece] + places * steps[piece]).astype(np.int64)
    axis = subject.axis.take(rows)
    if not subject.is_additive:
        return points(subject.regressors(rows), axis, piece)
    if axis.kind != "period" and (
        axis.key.dtype.kind != "i" or np.abs(axis.key).max() < LARGEST_EXACT_INTEGER
    ):
        # An even grid keeps the curve smooth across gaps between the rows.
        first = subject.axis.take(edges[:-1]).key[:, None]
        last = subject.axis.take(edges[1:] - 1).key[:, None]
        grid = np.minimum(first + (last - first) * np.linspace(0, 1, per_piece), last).ravel()
        axis = replace(axis, stored=grid, size=len(grid))
        piece = np.repeat(np.arange(k), per_piece)
    typical = subject.regressors()
    lines = points(along_axis(subject.data, typical, axis), axis, piece)
    if k == 1 or not subject.is_joined:
        return lines
    # Carry each line on to the knots, which may lie between two rows.
    ends = points(along_axis(subject.data, typical, subject.breaks), subject.breaks, np.arange(k - 1))
    parts = [ends.assign(piece=ends["piece"] + 1), lines, ends]
    return pd.concat(parts).sort_values("piece", kind="stable")


def continued(subject: ReportSource, j: int) -> pd.DataFrame:
    """Return ``along`` and ``mean`` of piece j beyond its end, at the regressors that `trace` uses."""
    require_no_lags(subject)
    fit = subject.fit
    data = subject.data
    first = subject.fit.edges[j + 1]
    rows = np.linspace(first, data.axis.size - 1, min(CURVE_POINTS, data.axis.size - first))
    rows = np.round(rows).astype(np.int64)
    x = fit.blocks.rows.read(rows).x.copy()
    stop = x.shape[1]
    if subject.season:
        stop -= len(subject.season.names)
    x[:, stop:] = 0.0
    if subject.is_additive and not subject.is_one_curve:
        x[:, stop - data.x.shape[1] : stop] = along_axis(data, subject.regressors(), data.axis.take(rows))
    mean = subject.family.mean(Contrast.piece(fit, j, x).estimates(fit))
    return pd.DataFrame({"along": data.labels(rows), "mean": mean})


def _is_short_series(axis: Axis) -> bool:
    """Say whether the rows are few, untied and about evenly spaced, so that a line may join them."""
    if axis.size > SERIES_ROWS:
        return False
    steps = np.diff(axis.key[:])
    if not steps.all():
        return False
    return axis.kind != "number" or len(steps) == 0 or bool(steps.max() <= 3 * steps.min())
