"""The arguments of ``fit`` that fix slopes or the intercept, which are equality constraints."""

from collections.abc import Mapping, Sequence, Set
from numbers import Real
from typing import TypeAlias

import numpy as np

from segstats.arrays import Floats
from segstats.data import options
from segstats.structures.continuous.constraints import Constraints

Slopes: TypeAlias = Sequence[float | None] | Floats
LARGEST = 1e100  # Squares and sums of squares of values up to this stay finite.


def read_constraints(slopes: Slopes | None, intercept: float | None, origin: float) -> Constraints:
    """Check the fixed values; NaN marks a free one. Without ``slopes``, the constraints suit any k."""
    values = np.empty(0) if slopes is None else _slopes(slopes)
    return Constraints(values, _value(intercept, "intercept"), origin)


def implied_k(count: int, k: int | None, max_k: int | None, criterion: str) -> int:
    """Return the k that so many slopes imply, and refuse the arguments that say otherwise."""
    if max_k is not None or criterion != "auto":
        raise ValueError(
            f"max_k and criterion serve to choose k, but slopes sets k={count}. "
            "Leave them out, or leave out slopes."
        )
    if k is not None and options.whole(k, "k") != count:
        raise ValueError(
            f"slopes needs an entry for each of the k={k} segments, but has {count}. Leave k out."
        )
    return count


def require_breaks(count: int, breaks: int) -> None:
    """Refuse a number of given breaks that does not suit so many slopes."""
    if count != breaks + 1:
        raise ValueError(
            f"slopes needs an entry for each of the {breaks + 1} segments that breakpoints makes, "
            f"but has {count}."
        )


def _slopes(slopes: Slopes) -> Floats:
    if isinstance(slopes, str | bytes | Mapping | Set) or not np.iterable(slopes):
        raise TypeError(f"slopes must be a list with an entry a segment, such as [None, 0], not {slopes!r}.")
    values = np.array([_value(slope, f"slopes[{j}]") for j, slope in enumerate(slopes)])
    if len(values) == 0:
        raise ValueError("slopes is empty. Give an entry for each segment, such as [None, 0].")
    equal = np.flatnonzero(values[1:] == values[:-1])
    if len(equal):
        j = equal[0]
        raise ValueError(
            f"slopes[{j}] and slopes[{j + 1}] are both {values[j]:g}, so there is no bend between them. "
            "Drop one, or free it with None."
        )
    return values


def _value(value: object, name: str) -> float:
    if value is None:
        return np.nan
    advice = f"{name} must be a finite number to hold it, or None to estimate it, not {value!r}."
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real):
        raise TypeError(advice)
    number = float(value)
    if not np.isfinite(number):
        raise ValueError(advice)
    if abs(number) > LARGEST:
        raise ValueError(f"{name}={number:g} is too large for its square to be a float. Rescale the data.")
    return number
