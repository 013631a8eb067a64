"""What a `Dataset` asks of the layers above it: a seasonal basis, and rows that are not in memory.

`segstats.seasons` and `segstats.out_of_core` provide these. Their classes only need the same members, and
do not inherit from the protocols.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from segstats.arrays import Floats, Ints, Rows
from segstats.data.inputs import Collection

T = TypeVar("T")


@runtime_checkable
class SeasonalBasis(Protocol):
    """Periodic regressors that are functions of the axis alone, and that all segments share."""

    @property
    def cycles(self) -> tuple[Any, ...]:
        """The part of the basis that belongs to each period."""

    @property
    def periods(self) -> tuple[str | float, ...]:
        """The periods, as ``season=`` would name them."""

    @property
    def argument(self) -> list[str | float] | dict[str | float, int | None]:
        """The value of ``season=`` that gives this basis again."""

    @property
    def words(self) -> tuple[str, ...]:
        """Each period in words."""

    @property
    def widths(self) -> tuple[int, ...]:
        """The number of columns for each period."""

    @property
    def names(self) -> list[str]:
        """The names of the columns."""

    def columns(self, axis: Any) -> Floats:
        """Evaluate the basis at the m values of an `Axis`, as an array of shape (m, columns)."""

    def values(self, axis: Any, coefficients: Sequence[float] | Floats) -> Floats:
        """Return ``columns(axis) @ coefficients``."""


class PartitionedColumn(Protocol):
    """The sorted values of an axis that is out of core. Like an array, it is also indexed by row."""

    @property
    def distinct_count(self) -> int:
        """The number of distinct values."""

    def distinct(self, ranks: Ints) -> np.ndarray:
        """Return the distinct values that have these ranks."""

    def last_distinct(self) -> np.ndarray:
        """Return enough of the last distinct values to tell their spacing."""

    def fold(self, each: Callable[[np.ndarray], T], merge: Callable[[T, T], T], /) -> T:
        """Apply ``each`` to the values of every partition, and reduce the answers in order."""


class PartitionedRows(Protocol):
    """The sorted rows of a regression, stored in partitions that are read only on request."""

    @property
    def reach(self) -> int:
        """The largest number of rows that may be in memory at once."""

    @property
    def edges(self) -> Ints:
        """The first row of each block, and then n. These rows can be read without loading a partition."""

    def run(self, start: int, stop: int, /) -> Rows:
        """Load the rows from ``start`` up to ``stop``."""

    def fold(self, each: Callable[[Rows, int, int], T], merge: Callable[[T, T], T], /) -> T:
        """Apply ``each`` to every partition, and reduce the answers in order.

        ``each`` is given the rows, the number of the first, and how many come from the partition before.
        """


class OutOfCoreData(Protocol):
    """What an out-of-core `Dataset` has in place of its rows."""

    @property
    def partition_index(self) -> PartitionedRows:
        """The rows."""

    @property
    def by_row(self) -> Callable[[Callable[[Rows, int], Floats]], Collection]:
        """Maps a function of a partition's rows and first row number to a lazy column of its values."""
