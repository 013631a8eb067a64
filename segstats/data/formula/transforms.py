"""Wrappers that make patsy's stateful transforms, such as ``center`` and ``bs``, skip missing values.

A stateful transform takes a state, such as a mean or a spline's knots, from the rows of the fit, and
applies the same state to new rows.
"""

from collections.abc import Callable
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


class Transforms:
    """The wrapped transforms of one formula. They take their state from ``rows``, or from all if None."""

    def __init__(self, rows: Bools | None) -> None:
        self.rows = rows
        self.saw_missing = False
        self.preset: Floats | None = None  # if set, the state is taken from these values alone

    def namespace(self) -> dict[str, Callable[..., Any]]:
        """Return the wrappers by name, marked as patsy's protocol for stateful transforms requires."""
        found = {}
        for name in TRANSFORMS:
            wrapper = partial(getattr(builtins, name))
            vars(wrapper)["__patsy_stateful_transform__"] = partial(_SkipMissing, name, self)
            found[name] = wrapper
        return dict(found)


class _SkipMissing:
    """One use of a transform, with the three methods that patsy calls."""

    def __init__(self, name: str, owner: Transforms) -> None:
        self._name = name
        self._owner = owner
        self._inner = getattr(builtins, name).__patsy_stateful_transform__()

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
