"""The arrays of a `Dataset` whose rows are out of core.

They read through the same `PartitionIndex` as the `Source` does, so the two share the blocks that are loaded.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from segstats.arrays import Floats, Ints, Rows
from segstats.data.inputs import Collection
from segstats.out_of_core.partition_index import PartitionIndex

T = TypeVar("T")
RUN = 1 << 14  # distinct values of the axis, which are enough to show its spacing


class OutOfCoreRows(NamedTuple):
    """What a `Dataset` of Dask data has in place of its rows.

    ``by_row(function)`` returns a Dask collection of ``function(rows, start)`` for each partition.
    """

    partition_index: PartitionIndex
    by_row: Callable[[Callable[[Rows, int], Floats]], Collection]


class OutOfCoreColumn:
    """One ``field`` of the `Rows`. It is indexed like an array, but refuses to give all of its rows.

    With ``is_row_number`` its values are the row numbers, so that scattered ones need no reading.
    Inside a Dask task, only that task's own rows can be read.
    """

    def __init__(self, index: PartitionIndex, field: str, is_row_number: bool = False) -> None:
        self._index = index
        self._field = field
        self._is_row_number = is_row_number
        self._first_row: np.ndarray = getattr(index.ends, field)[:1].copy()
        self.shape = (index.n, *self._first_row.shape[1:])
        self.dtype = self._first_row.dtype
        self.size = int(np.prod(self.shape))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, wanted: Any) -> Any:
        if isinstance(wanted, tuple):
            rows, columns = wanted
            values = self[rows]
            return values[columns] if isinstance(rows, int) else values[:, columns]
        if isinstance(wanted, int):
            return self._first_row[0] if wanted == 0 else self[np.array([wanted])][0]
        if isinstance(wanted, slice):
            start, stop, _ = wanted.indices(len(self))
            return getattr(self._index.run(start, stop), self._field)
        rows = np.asarray(wanted, np.int64) % len(self)
        if self._is_row_number:
            return rows
        if not rows.any():
            return self._first_row[rows]
        return getattr(self._index.take(rows), self._field)

    @property
    def distinct_count(self) -> int:
        """The number of distinct values of the axis."""
        return self._index.end

    def distinct(self, ranks: Ints) -> np.ndarray:
        """Return the distinct values of the axis that have these ranks."""
        return np.asarray(self[self._index.row_at(ranks)])

    def last_distinct(self) -> np.ndarray:
        """Return the last `RUN` distinct values of the axis."""
        return self.distinct(np.arange(max(self.distinct_count - RUN, 0), self.distinct_count))

    def fold(self, each: Callable[[np.ndarray], T], merge: Callable[[T, T], T]) -> T:
        """Apply ``each`` to every partition's values in one pass, and ``merge`` the answers in order."""
        field = self._field
        return self._index.fold(lambda rows, start, lead: each(getattr(rows, field)), merge)

    def take(self, rows: Ints, mode: str) -> np.ndarray:
        """Behave as NumPy's ``take`` does with ``mode="clip"``."""
        return np.asarray(self[rows.clip(0, len(self) - 1)])

    def searchsorted(self, values: np.ndarray) -> Ints:
        """Behave as NumPy's ``searchsorted`` does. The column must be the axis."""
        if self._is_row_number:
            return np.ceil(values).clip(0, len(self)).astype(np.int64)
        return self._index.search(values, _key, self._index.ends.key)

    def __array__(self, *arguments: object, **options: object) -> NoReturn:
        raise ValueError("This needs every row in memory, so it is not offered for Dask data.")


def _key(rows: Rows) -> np.ndarray:
    return rows.key
