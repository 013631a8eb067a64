"""Slopes along the axis, their changes, and the percent changes that they mean on a logarithmic scale.

A segment's percent change is what cancer registries call the annual percent change (APC). Its average over
several segments, weighted by their lengths, is the AAPC of Clegg, Hankey, Tiwari, Feuer and Edwards (2009).
"""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from segstats.arrays import Floats
from segstats.inference.effects.contrasts import Contrast
from segstats.inference.effects.stacks import Stack, Term
from segstats.structures.fit import Fit

NEGLIGIBLE_OVERLAP = 1e-12  # a segment that covers less than this share of a window only touches it
ROUNDING = 1e-9  # of a range: a smaller difference is rounding error
CUBIC_TERMS = 4
FEWEST_VALUES = CUBIC_TERMS + 2  # through fewer distinct values, a cubic might pass by chance


@dataclass(frozen=True)
class Trends:
    """The pieces as straight lines in the elapsed time t, at which the regressors are base + rates * t."""

    fit: Fit
    base: Floats  # (d,)
    rates: Floats  # (d,)
    nodes: Floats  # (k + 1,) t at the first row, at each break and at the last row

    def height(self, segment: int, t: float) -> Contrast:
        """Return a line's value at time t."""
        return Contrast.piece(self.fit, segment, (self.base + self.rates * t)[None])

    def heights(self, t: float) -> Stack:
        """Return every line's value at time t."""
        x = np.tile(self.base + self.rates * t, (self.fit.k, 1))
        return Stack.pieces(self.fit, np.arange(self.fit.k), x)

    def slopes(self) -> Stack:
        """Return the slope of each segment."""
        fit = self.fit
        first = self.nodes[0]
        length = (self.nodes[-1] - first) or 1.0
        blocks, rises = self.heights(first).change_to(self.heights(first + length)).own
        # The difference of two heights would lose the digits of a small slope at a high level.
        start, end = (
            fit.evaluate(np.arange(fit.k), np.tile(self.base + self.rates * t, (fit.k, 1)))[1]
            for t in (first, first + length)
        )
        values = np.einsum("ij,ij->i", (end - start) / length, fit.coefficients)
        return Stack(values, Term(blocks, rises / length))

    def slope_changes(self) -> Stack:
        """Return the later slope less the earlier one at each break."""
        slopes = self.slopes()
        return slopes.take(slice(-1)).change_to(slopes.take(slice(1, None)))

    def overlaps(self, low: float, high: float) -> dict[int, float]:
        """Return the time that each segment spends between ``low`` and ``high``, if it spends any."""
        lengths = np.diff(np.clip(self.nodes, low, high))
        inside = np.flatnonzero(lengths > NEGLIGIBLE_OVERLAP * (high - low))
        return {int(j): lengths[j] for j in inside}

    def average_slope(self, low: float, high: float, is_continuous: bool) -> Contrast:
        """Return the mean slope from ``low`` to ``high``, leaving out any jumps."""
        overlaps = self.overlaps(low, high)
        if is_continuous:
            # To first order an error in a knot is a jump, so the rise must be taken from end to end.
            rise = self.height(max(overlaps), high) - self.height(min(overlaps), low)
        else:
            slopes = self.slopes()
            rise = reduce(add, (slopes[j] * length for j, length in overlaps.items()))
        return rise * (1 / (high - low))


def as_percent(slopes: Floats, base: float) -> Floats:
    """Return the percent change per unit of time that slopes of a logarithm to this ``base`` mean."""
    with np.errstate(over="ignore"):
        return np.asarray(100 * np.expm1(np.log(base) * slopes))


def is_cubic(column: Floats, t: Floats) -> bool:
    """Say whether a column varies, and is a polynomial in t of degree 3 at most."""
    if len(np.unique(t)) < FEWEST_VALUES or np.ptp(column) == 0:
        return False
    powers = np.vander((t - t[0]) / np.ptp(t), CUBIC_TERMS)
    residuals = column - powers @ np.linalg.lstsq(powers, column, rcond=None)[0]
    return bool(np.abs(residuals).max() <= ROUNDING * np.ptp(column))


def empty_end_slopes(fit: Fit) -> dict[str, float]:
    """Return the fixed slope of the "first" or "last" piece of a constrained spline, if it has no length."""
    spline_fit: Any = fit.working
    rows = spline_fit.blocks.rows
    first, last = rows.value_at(np.array([0, rows.n - 1]))
    knots = spline_fit.spline.knots
    slopes = spline_fit.constraints.slopes
    ends = [("first", knots[0] - first, slopes[0]), ("last", last - knots[-1], slopes[-1])]
    tolerance = ROUNDING * (last - first)
    return {end: slope for end, length, slope in ends if length <= tolerance and not np.isnan(slope)}
