"""Contrasts of a fit's pieces, with standard errors by the delta method.

A contrast carries its values and their gradients in the coefficients. Sums, differences and smooth functions
of contrasts carry both along, so any effect that is built from them has its error under any covariance.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from segstats.arrays import Floats
from segstats.inference.covariance import Covariance
from segstats.structures.fit import Fit

ROUNDING = 1e-13  # a sum so much smaller than its terms is zero


class WaldInterval(NamedTuple):
    """Estimates, their standard errors, and limits that lie a multiple of those on either side."""

    estimates: Floats
    errors: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Contrast:
    """m estimates, and their gradients (m, width) in each block of the linear model that they involve."""

    values: Floats
    gradients: dict[int, Floats]

    @classmethod
    def piece(cls, fit: Fit, segment: int, x: Floats) -> Self:
        """Return a segment's piece at the source's regressors ``x``, which may lie outside it."""
        values, working = fit.evaluate(segment, x)
        block, design = fit.linear.locate(segment, working)
        return cls(values, {block: design})

    @property
    def is_fixed(self) -> bool:
        """Whether the values depend on no estimated coefficient."""
        return not any(rows.any() for rows in self.gradients.values())

    def __add__(self, other: "Contrast") -> "Contrast":
        gradients = self.gradients | other.gradients
        for block in self.gradients.keys() & other.gradients.keys():
            gradients[block] = cancelled_sum(self.gradients[block], other.gradients[block])
        return Contrast(self.values + other.values, gradients)

    def __sub__(self, other: "Contrast") -> "Contrast":
        return self + other * -1.0

    def __mul__(self, factor: Floats | float) -> "Contrast":
        return self.through(self.values * factor, factor)

    def through(self, values: Floats, derivative: Floats | float) -> "Contrast":
        """Return a function of the estimates, given its values and its derivative: the delta method."""
        scale = np.reshape(derivative, (-1, 1))
        return Contrast(values, {block: rows * scale for block, rows in self.gradients.items()})

    def last(self) -> "Contrast":
        """Return the last of the values alone."""
        return Contrast(self.values[-1:], {block: rows[-1:] for block, rows in self.gradients.items()})

    def cumulative(self, earlier: "Contrast | None") -> "Contrast":
        """Return the running total, carried on from the last of an ``earlier`` one."""
        total = Contrast(self.values.cumsum(), {j: rows.cumsum(0) for j, rows in self.gradients.items()})
        if earlier is None:
            return total
        shape = next(iter(total.gradients.values())).shape
        carried = {j: np.broadcast_to(rows[-1], shape) for j, rows in earlier.gradients.items()}
        return total + Contrast(earlier.values[-1:], carried)

    def estimates(self, fit: Fit) -> Floats:
        """Return the values; NaN where the data do not determine them."""
        known = [fit.linear.estimable(block, rows) for block, rows in self.gradients.items()]
        return np.where(np.all(known, axis=0), self.values, np.nan)

    def errors(self, covariance: Covariance) -> Floats:
        """Return the standard errors; NaN where the `estimates` are."""
        variances = covariance.variances_of_sum(self.gradients)
        return np.where(np.isnan(self.estimates(covariance.fit)), np.nan, np.sqrt(np.maximum(variances, 0)))

    def interval(self, covariance: Covariance, critical: float) -> WaldInterval:
        """Return the estimates with limits that lie ``critical`` standard errors from them."""
        estimates = self.estimates(covariance.fit)
        errors = self.errors(covariance)
        return WaldInterval(estimates, errors, estimates - critical * errors, estimates + critical * errors)


def cancelled_sum(a: Floats, b: Floats) -> Floats:
    """Return a + b, with an exact zero where they cancel but for rounding."""
    return np.where(np.abs(a + b) <= ROUNDING * np.abs(a), 0.0, a + b)


def exponentiated(log_scale: WaldInterval) -> WaldInterval:
    """Turn differences of logarithms into ratios: the limits exactly, and the errors by the delta method."""
    with np.errstate(over="ignore", invalid="ignore"):
        ratios = np.exp(log_scale.estimates)
        return WaldInterval(
            ratios, log_scale.errors * ratios, np.exp(log_scale.lower), np.exp(log_scale.upper)
        )
