"""Check that a fitted season keeps its size and its shape.

What the season leaves is regressed on a polynomial trend, then also on the season times polynomials, which
lets its size change, and then also on its first harmonics times polynomials, which lets its phase and shape
change. Each step has an F test under the likeliest noise, whose wander stands in for any bends. A change
counts if it is significant, and also large enough to matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from segstats.arrays import Floats
from segstats.data.axis import Axis
from segstats.noise import likelihood
from segstats.seasons.clocks import scattered
from segstats.seasons.cycles import Cycle, Season
from segstats.selection.verdicts import Verdicts
from segstats.structures.fit import Fit

LEVEL = 1e-3  # that of the test for the season itself
SAMPLE = 2048  # the most rows that are read
RUN = 16  # They are sampled in runs of this many, which keeps most of their autocorrelation.
MOST_DEGREE = 6  # of the polynomials. It is also two less than the cycles, or they could trace any curve.
MOST_JUMPS = 24  # that the level is allowed, which bounds the work
HARMONICS = np.arange(1, 4)  # These carry nearly all of a shift.
STRETCHES = 6  # the most runs of whole cycles in which the season's size is measured
SIZE_RATIO = 1.5  # between the largest and the smallest size, for the change to matter
SHAPE_SHARE = 0.3  # of the season's own root mean square; a steady drift by a sixth of a cycle gives this
LOG_SHARE = 0.6  # Logarithms help if they leave less than this share of the variation in size.


class Drift(NamedTuple):
    """The basis in which one period of a season changes, as its turns go from ``first`` to ``last``."""

    season: Season  # with that period alone
    coefficients: Floats
    first: float
    last: float
    degree: int

    def turns(self, axis: Axis) -> Floats:
        """Return how many cycles lie between the first row and these values."""
        return cycle_turns(self.season.cycles[0], axis) - self.first

    def polynomials(self, axis: Axis) -> Floats:
        """Return (m, degree + 1) the Legendre polynomials in time."""
        positions = 2 * self.turns(axis) / (self.last - self.first) - 1
        return np.asarray(np.polynomial.legendre.legvander(positions, self.degree), float)

    def columns(self, axis: Axis) -> Floats:
        """Return the season times each polynomial, and then each wave times each polynomial."""
        angles = 2 * np.pi * np.outer(self.turns(axis), HARMONICS)
        patterns = np.column_stack(
            [self.season.values(axis, self.coefficients), np.cos(angles), np.sin(angles)]
        )
        return (patterns[:, :, None] * self.polynomials(axis)[:, None, :]).reshape(axis.size, -1)


class Change(NamedTuple):
    """How one period of a season changes over time."""

    name: str
    size_ratio: float  # its largest size over its smallest, or 1 if the size holds
    follows_level: bool  # whether that size is in proportion to the level
    shifts: bool  # whether its phase or shape changes
    drift: Drift
    coefficients: Floats  # of the drift's columns

    def values(self, axis: Axis) -> Floats:
        """Return by how much the season differs from the fitted one at these values."""
        return self.drift.columns(axis) @ self.coefficients


def cycle_turns(cycle: Cycle, axis: Axis) -> Floats:
    """Return the position of each value, in cycles."""
    return cycle.grid.steps(axis) / cycle.slots


def strongest_jumps(fit: Fit, verdicts: Verdicts) -> list[int]:
    """Return the rows of the established breaks at which a fit jumps, up to `MOST_JUMPS`."""
    if fit.is_joined:
        return []
    strongest = verdicts.pvalues.argsort()[: min(int(verdicts.is_established.sum()), MOST_JUMPS)]
    return [int(row) for row in fit.edges[1:-1][strongest]]


def changes(
    season: Season, coefficients: Floats, axis: Axis, y: Floats, x: Floats, jumps: Sequence[int] = ()
) -> list[Change]:
    """Return the periods of a fitted season that change, given the other regressors ``x``.

    The level may jump at the rows ``jumps``, which keeps a step from leaking into the season.
    """
    rows = scattered(0, len(y), SAMPLE, RUN)
    sample = axis.take(rows)
    adjusted = y[rows] - season.values(sample, coefficients)
    others = np.column_stack([x[rows], rows[:, None] >= np.array(jumps)])
    others = others - others.mean(axis=0)
    found = []
    for cycle, own in zip(season.cycles, np.split(coefficients, np.cumsum(season.widths)[:-1]), strict=True):
        turns = cycle_turns(cycle, sample)
        whole = int((turns[-1] - turns[0]) * (1 + 1 / len(turns)) + 0.01)
        degree = min(whole - 2, MOST_DEGREE)
        if degree > 0 and own.any():
            drift = Drift(Season((cycle,)), own, turns[0], turns[-1], degree)
            found.append(_change(drift, whole, sample, adjusted, others))
    return [change for change in found if change.size_ratio > 1 or change.shifts]


def _change(drift: Drift, cycles: int, axis: Axis, adjusted: Floats, others: Floats) -> Change:
    """Test one period, of which the rows span so many whole ``cycles``."""
    terms = drift.degree + 1
    varying = drift.columns(axis)
    season = varying[:, 0]
    # The steady columns come first, then those for the size, and last those for the shape.
    is_steady = np.arange(varying.shape[1]) % terms == 0
    order = np.argsort(~is_steady, kind="stable")
    trend = np.column_stack([drift.polynomials(axis), others])
    steady_width = trend.shape[1] + int(is_steady.sum())
    design = np.column_stack([trend, varying[:, order]])
    response = adjusted - adjusted.mean()
    # The tests take the noise of a steady season. The other columns would absorb slow noise, and so hide it.
    white = _whitened(design, response, steady_width)
    widths = (steady_width, steady_width + drift.degree, white.shape[1] - 1)
    steady, resized, reshaped = (_regress(white[:, :width], white[:, -1]) for width in widths)

    def seasonal(regression: _Regression) -> Floats:
        own = regression.coefficients[trend.shape[1] :]
        coefficients = np.zeros(len(order))
        coefficients[order[: len(own)]] = own
        return coefficients

    pattern = season + varying @ seasonal(reshaped)
    is_large = np.std(varying @ (seasonal(reshaped) - seasonal(resized))) > SHAPE_SHARE * np.std(pattern)
    shifts = bool(is_large and _pvalue(resized, reshaped, reshaped) < LEVEL)

    # A shift takes the season out of step with the fitted one, so sizes are read with the shape left free.
    count = min(cycles, STRETCHES)
    stretches = np.minimum((drift.turns(axis) + 1e-9).astype(np.int64) * count // cycles, count - 1)
    parts = [stretches == stretch for stretch in np.unique(stretches)]
    sizes = np.maximum([np.std(pattern[part]) for part in parts], 1e-3 * np.std(pattern))
    levels = np.array([adjusted[part].mean() for part in parts])
    ratio = float(sizes.max() / sizes.min())
    if ratio < SIZE_RATIO or _pvalue(steady, resized, reshaped) >= LEVEL:
        ratio = 1.0
    follows_level = levels.min() > 0 and np.std(np.log(sizes / levels)) < LOG_SHARE * np.std(np.log(sizes))
    if shifts or ratio > 1:  # The change is then no noise, and is estimated better without it.
        white = _whitened(design, response, design.shape[1])
        reshaped = _regress(white[:, :-1], white[:, -1])
    return Change(drift.season.words[0], ratio, bool(follows_level), shifts, drift, seasonal(reshaped))


class _Regression(NamedTuple):
    coefficients: Floats
    ssr: float
    freedom: int


def _regress(design: Floats, response: Floats) -> _Regression:
    """Fit by least squares, with columns that may be collinear or zero."""
    gram = design.T @ design
    lengths = np.sqrt(gram.diagonal())
    lengths = np.where(lengths > 1e-9, lengths, np.inf)
    scaled, _, rank, _ = np.linalg.lstsq(
        gram / np.outer(lengths, lengths), response @ design / lengths, rcond=1e-9
    )
    coefficients = scaled / lengths
    residuals = response - design @ coefficients
    return _Regression(coefficients, float(residuals @ residuals), len(response) - int(rank))


class _Rows:
    """Successive rows, each of which is one cell of the noise's likelihood."""

    def __init__(self, count: int) -> None:
        self.lengths = np.ones(count)
        self.counts = np.ones(count, np.int64)

    def __len__(self) -> int:
        return len(self.lengths)


def _whitened(design: Floats, response: Floats, width: int) -> Floats:
    """Return the design and the response, whitened under the noise that the first ``width`` columns leave."""
    rows = _Rows(len(response))
    residuals = response - design[:, :width] @ _regress(design[:, :width], response).coefficients
    processes = likelihood.grid(len(rows))
    trials = likelihood.filtered_squares(rows, residuals[:, None], processes)
    scores = likelihood.scale_deviance(trials.squares[:, 0], len(rows), 1e-300) + trials.log_determinants
    columns = np.column_stack([design, response])
    return np.asarray(likelihood.filtered(rows, columns, processes[[scores.argmin()]]).innovations[0])


def _pvalue(smaller: _Regression, larger: _Regression, fullest: _Regression) -> float:
    """Return the p-value of the F test of two nested regressions, with the variance from the fullest."""
    added = smaller.freedom - larger.freedom
    if added < 1 or fullest.freedom < 1:
        return 1.0
    variance = max(fullest.ssr / fullest.freedom, 1e-300)
    return float(fdtrc(added, fullest.freedom, max(smaller.ssr - larger.ssr, 0.0) / added / variance))
