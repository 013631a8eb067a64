"""Former names of `Constraints` and `Spline`."""

from segstats.structures.continuous.constraints import Constraints
from segstats.structures.continuous.spline import Spline

__all__ = ["Constraints", "HeldSpline"]

HeldSpline = Spline
