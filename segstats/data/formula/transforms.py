"""Wrappers that make patsy's stateful transforms, such as ``center`` and ``bs``, skip missing values.

A stateful transform takes a state, such as a mean or a spline's knots, from the rows of the fit, and
applies the same state to new rows.
"""

from collections.abc import Mapping
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from patsy import builtins

from segstats import limits
from segstats.arrays import Bools, Floats

SPLINES = ("bs", "cr", "cc")
TRANSFORMS = ("center", "standardize", "scale", "te", *SPLINES)
MARK = "__patsy_stateful_transform__"  # the attribute by which patsy knows a transform; it holds a class


def stateful_names(callers: Mapping[str, object]) -> dict[str, str | None]:
    """Return the names that stand for stateful transforms, given the caller's functions.

    Each maps to patsy's own name for the transform, or to None if the caller wrote it.
    """
    by_class = {getattr(getattr(builtins, name), MARK): name for name in TRANSFORMS}
    found: dict[str, str | None] = {name: name for name in TRANSFORMS if name not in callers}
    for name, function in callers.items():
        if hasattr(function, MARK):
            found[name] = by_class.get(getattr(function, MARK))
    return found


class Transforms:
    """The wrapped transforms of one formula. They take their state from ``rows``, or from all if None."""

    def __init__(self, rows: Bools | None) -> None:
        self.rows = rows
        self.saw_missing = False
        self.preset: Floats | None = None  # if set, the state is taken from these values alone

    def namespace(self, callers: Mapping[str, object]) -> dict[str, object]:
        """Return the caller's functions, with a wrapper for each of patsy's transforms under any name."""
        found = dict(callers)
        for name, original in stateful_names(callers).items():
            if original is not None:
                wrapper = partial(getattr(builtins, original))
                vars(wrapper)[MARK] = partial(_SkipMissing, original, self)
                found[name] = wrapper
        return found


class _SkipMissing:
    """One use of a transform, with the three methods that patsy calls."""

    def __init__(self, name: str, owner: Transforms) -> None:
        self._name = name
        self._owner = owner
        self._inner = getattr(getattr(builtins, name), MARK)()

    def _split(self, arguments: tuple[Any, ...]) -> tuple[list[Any], tuple[Any, ...], Bools]:
        """Return the arguments that hold rows, the others, and which rows have a gap."""
        count = len(arguments) if self._name == "te" else 1
        arrays = [np.atleast_1d(np.asarray(values)) for values in arguments[:count]]
        gaps = [pd.isna(array).any(axis=tuple(range(1, array.ndim))) for array in arrays]
        return arrays, arguments[count:], np.atleast_1d(np.logical_or.reduce(gaps))

    def memorize_chunk(self, *arguments: Any, **options: Any) -> None:
        if self._owner.preset is not None:
            arguments = (self._owner.preset, *arguments[1:])
        arrays, others, gaps = self._split(arguments)
        width = 0
        if self._name in SPLINES:
            width = options.get("df", others[0] if others else 0)
        elif self._name == "te":
            width = prod(prod(array.shape[1:]) for array in arrays)
        if isinstance(width, int | np.integer):
            limits.require(
                f"The number of columns of {self._name}()", int(width), limits.COLUMNS, "Lower df."
            )
        self._owner.saw_missing |= bool(gaps.any())
        rows = self._owner.rows
        if rows is not None and len(rows) == len(gaps):
            gaps = gaps | ~rows
        if gaps.any():
            arguments = (*(array[~gaps] for array in arrays), *others)
        self._inner.memorize_chunk(*arguments, **options)

    def memorize_finish(self) -> None:
        self._inner.memorize_finish()

    def transform(self, *arguments: Any, **options: Any) -> Any:
        arrays, others, gaps = self._split(arguments)
        if not gaps.any():
            return self._inner.transform(*arguments, **options)
        known = np.asarray(self._inner.transform(*(array[~gaps] for array in arrays), *others, **options))
        result = np.full((len(gaps), *known.shape[1:]), np.nan)
        result[~gaps] = known
        if isinstance(arguments[0], pd.Series | pd.DataFrame):
            container = pd.Series if result.ndim == 1 else pd.DataFrame
            return container(result, arguments[0].index)
        return result
