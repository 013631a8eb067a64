"""The former name of a `ContinuousFit` that is constrained."""

from abc import ABCMeta

from segstats.structures.continuous.fit import ContinuousFit
from segstats.structures.continuous.spline import Spline


class _ByConstraints(ABCMeta):
    def __instancecheck__(cls, fit: object) -> bool:
        return isinstance(fit, ContinuousFit) and fit.is_constrained


class HeldFit(ContinuousFit, metaclass=_ByConstraints):
    def __init__(self, spline: Spline, estimated: bool = True) -> None:
        super().__init__(spline, spline.constraints.origin, estimated)
