"""Columns whose values stay in their partitions."""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, Protocol, TypeVar

import numpy as np

from segstats.arrays import Floats, Ints, Rows
from segstats.data.inputs import Collection

T = TypeVar("T")
RUN = 1 << 14


class Shelf(Protocol):
    """Where the rows are. In a task, only that task's own can be reached."""

    n: int
    end: int  # the count of distinct values of the axis
    reach: int  # the most rows that are held at once
    edges: Ints  # of the blocks
    ends: Rows  # the first and the last row of each block, which are in memory

    def take(self, rows: Ints) -> Rows: ...

    def row_at(self, positions: Ints) -> Ints: ...

    def run(self, start: int, stop: int) -> Rows: ...

    def search(self, values: np.ndarray, column: Callable[[Rows], np.ndarray], ends: np.ndarray) -> Ints: ...

    def fold(self, each: Callable[[Rows, int, int], T], merge: Callable[[T, T], T], lead: int = 0) -> T: ...


class OutOfCoreRows(NamedTuple):
    """What a `Dataset` of Dask data has in place of its rows."""

    shelf: Shelf
    by_row: Callable[[Callable[[Rows, int], Floats]], Collection]  # applies a function to each partition


class OutOfCoreColumn:
    """Stands for one of a `Dataset`'s arrays. It gives rows by number, and never all of them.

    With ``is_numbered`` its values are the row numbers.
    """

    def __init__(self, shelf: Shelf, field: str, is_numbered: bool = False) -> None:
        self._shelf = shelf
        self._field = field
        self._is_numbered = is_numbered
        self._first: np.ndarray = getattr(shelf.ends, field)[:1].copy()
        self.shape = (shelf.n, *self._first.shape[1:])
        self.dtype = self._first.dtype
        self.size = int(np.prod(self.shape))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, tuple):
            found = self[rows[0]]
            return found[rows[1]] if isinstance(rows[0], int) else found[:, rows[1]]
        if isinstance(rows, int):
            return self._first[0] if rows == 0 else self[np.array([rows])][0]
        if isinstance(rows, slice):
            return getattr(self._shelf.run(*rows.indices(len(self))[:2]), self._field)
        rows = np.asarray(rows, np.int64) % len(self)
        if self._is_numbered or not rows.any():
            return rows if self._is_numbered else self._first[rows]
        return getattr(self._shelf.take(rows), self._field)

    @property
    def distinct_count(self) -> int:
        """How many different values the axis has."""
        return self._shelf.end

    def distinct(self, ranks: Ints) -> np.ndarray:
        """Return these of the axis's different values."""
        return np.asarray(self[self._shelf.row_at(ranks)])

    def last_distinct(self) -> np.ndarray:
        """Return the last thousands of them."""
        return self.distinct(np.arange(max(self.distinct_count - RUN, 0), self.distinct_count))

    def fold(self, each: Callable[[np.ndarray], T], merge: Callable[[T, T], T]) -> T:
        """Merge ``each`` of every partition's values, in one pass."""
        field = self._field
        return self._shelf.fold(lambda rows, start, lead: each(getattr(rows, field)), merge)

    def take(self, rows: Ints, mode: str) -> np.ndarray:
        """As NumPy's with ``mode="clip"``."""
        return np.asarray(self[rows.clip(0, len(self) - 1)])

    def searchsorted(self, values: np.ndarray) -> Ints:
        """As NumPy's, for the axis."""
        if self._is_numbered:
            return np.ceil(values).clip(0, len(self)).astype(np.int64)
        return self._shelf.search(values, _key, self._shelf.ends.key)

    def __array__(self, *arguments: object, **options: object) -> NoReturn:
        raise ValueError("This needs every row in memory, so it is not offered for Dask data.")


def _key(rows: Rows) -> np.ndarray:
    return rows.key
