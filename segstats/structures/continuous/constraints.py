"""Equality constraints on the slopes and the intercept of a linear spline."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from segstats.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Constraints:
    """The values at which coefficients are fixed; NaN where they are free."""

    slopes: Floats  # of the first segments; any later ones are free
    intercept: float = np.nan  # the first line's value at the origin, with all covariates zero
    origin: float = 0.0

    @cached_property
    def values(self) -> Floats:
        """The intercept, then the slopes."""
        return np.concatenate([[self.intercept], self.slopes])

    @cached_property
    def mask(self) -> Bools:
        """Which of `values` are fixed."""
        return ~np.isnan(self.values)

    @property
    def fixes_intercept(self) -> bool:
        return bool(self.mask[0])

    def with_slopes(self, slopes: Floats) -> "Constraints":
        return replace(self, slopes=slopes)

    def resized(self, k: int) -> "Constraints":
        """Return the constraints with one slope for each of k segments."""
        if len(self.slopes) == k:
            return self
        return self.with_slopes(np.concatenate([self.slopes, np.full(k, np.nan)])[:k])


UNCONSTRAINED = Constraints(np.empty(0))
