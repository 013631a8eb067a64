"""Split a pandas table by its keys. A missing value is a key like any other."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd

from segstats.arrays import Ints

Key: TypeAlias = tuple[Hashable, ...]  # a value for each column, with None for every kind of missing value


def as_key(label: object, count: int) -> Key:
    """Return one group's label, for ``count`` columns, in the form that compares equal anywhere."""
    parts = label if isinstance(label, tuple) and len(label) == count else (label,)
    return tuple(None if pd.isna(part) is True else part for part in parts)


def key_columns(frame: pd.DataFrame, by: Sequence[Hashable]) -> pd.DataFrame:
    """Return each row's keys, which are columns or levels of the index."""
    columns = {}
    for name in by:
        keys = frame[name] if name in frame.columns else frame.index.get_level_values(name)
        columns[name] = _without_negative_zero(keys).array
    return pd.DataFrame(columns, copy=False)


def _without_negative_zero(keys: pd.Series | pd.Index) -> pd.Series | pd.Index:
    """Replace -0.0, which rounding can leave, because Arrow would group it apart from 0.0."""
    is_arrow = isinstance(keys.dtype, pd.ArrowDtype) and keys.dtype.kind == "f"
    return (keys + 0.0).astype(keys.dtype) if is_arrow else keys


def as_index(keys: pd.DataFrame) -> pd.Index:
    """Return an index with a level for each column."""
    return pd.MultiIndex.from_frame(keys) if keys.shape[1] > 1 else pd.Index(keys.iloc[:, 0])


class Split:
    """A table's groups in the order of their keys. Each keeps the order of its rows."""

    def __init__(self, frame: pd.DataFrame, by: Sequence[Hashable]) -> None:
        keys = key_columns(frame, by)
        codes = keys.groupby(list(by), dropna=False, observed=True).ngroup().to_numpy(np.int64)
        self._frame = frame
        self.order = np.argsort(codes, kind="stable")
        self.sizes = np.bincount(codes)
        self._bounds = np.append(0, np.cumsum(self.sizes))
        self.labels = keys.take(self.order[self._bounds[:-1]]).reset_index(drop=True)

    def keys(self) -> list[Key]:
        """Return each group's key."""
        return [as_key(row, len(row)) for row in self.labels.itertuples(index=False, name=None)]

    def take(self, groups: Ints) -> pd.DataFrame:
        """Return the rows of the groups with these numbers."""
        runs = [self.order[self._bounds[j] : self._bounds[j + 1]] for j in groups]
        return self._frame.take(np.concatenate([self.order[:0], *runs]))

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self._frame.take(self.order[start:stop]) for start, stop in pairwise(self._bounds))

    def find(self, wanted: frozenset[Key] | None) -> Ints:
        """Return the numbers of these groups, or of all."""
        if wanted is None:
            return np.arange(len(self.sizes))
        return np.flatnonzero([key in wanted for key in self.keys()])
