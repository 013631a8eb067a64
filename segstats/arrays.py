"""The arrays that flow between the layers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Keys = NDArray[np.int64 | np.float64 | np.datetime64 | np.timedelta64]  # values of the axis, as stored


@dataclass(frozen=True, eq=False)
class Rows:
    """Some of a long table's complete rows, in the order of ``key``, the axis as it is stored."""

    y: Floats  # (m,)
    x: Floats  # (m, columns)
    weights: Floats | None
    key: np.ndarray

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: slice | Ints) -> "Rows":
        weights = None if self.weights is None else self.weights[rows]
        return Rows(self.y[rows], self.x[rows], weights, self.key[rows])

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        """Return a copy of the parts, one after another."""
        y = np.concatenate([part.y for part in parts])
        x = np.concatenate([part.x for part in parts])
        key = np.concatenate([part.key for part in parts])
        weights = [part.weights for part in parts if part.weights is not None]
        return cls(y, x, np.concatenate(weights) if weights else None, key)

    @cached_property
    def cuts(self) -> Ints | None:
        """The rows at which the key changes, with 0 and m; None if it always does."""
        changes = self.key[1:] != self.key[:-1]
        if changes.all():
            return None
        return np.flatnonzero(np.concatenate([[True], changes, [True]]))

    def row_at(self, positions: Ints) -> Ints:
        """Return the count of rows before so many distinct keys."""
        return positions if self.cuts is None else self.cuts[positions]

    def position_at(self, rows: Ints) -> Ints:
        """Return the count of distinct keys among so many first rows."""
        return rows if self.cuts is None else self.cuts.searchsorted(rows)
