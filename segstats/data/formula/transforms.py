"""patsy's transforms that learn from the data, such as ``center`` and ``bs``, made to pass over gaps."""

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
    """Stand-ins for the transforms, which learn from the given ``rows`` only, or from all."""

    def __init__(self, rows: Bools | None) -> None:
        self.rows = rows
        self.met_gap = False
        self.lesson: Floats | None = None  # if set, they learn from this alone

    def namespace(self) -> dict[str, Callable[..., Any]]:
        """Return the stand-ins by name, marked as patsy's protocol for stateful transforms asks."""
        found = {}
        for name in TRANSFORMS:
            found[name] = stand_in = partial(getattr(builtins, name))
            vars(stand_in)["__patsy_stateful_transform__"] = partial(_OverGaps, name, self)
        return dict(found)


class _OverGaps:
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
        if self._owner.lesson is not None:
            arguments = self._owner.lesson, *arguments[1:]
        arrays, others, gaps = self._split(arguments)
        width = options.get("df", others[0] if others else 0) if self._name in SPLINES else 0
        if self._name == "te":
            width = prod(prod(array.shape[1:]) for array in arrays)
        if isinstance(width, int | np.integer):
            limits.require(
                f"The number of columns of {self._name}()", int(width), limits.COLUMNS, "Lower df."
            )
        self._owner.met_gap |= bool(gaps.any())
        if (rows := self._owner.rows) is not None and len(rows) == len(gaps):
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
            return (pd.Series if result.ndim == 1 else pd.DataFrame)(result, arguments[0].index)
        return result
