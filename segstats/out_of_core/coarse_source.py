"""A coarse view of out-of-core rows, in which a search reads no partition.

A block is *open* when its rows are in memory, and then a break may fall anywhere in it. Any other block
is kept whole, as a run of tied rows is, so that its QR factor is all that a search needs.
"""

import operator
from collections.abc import Callable
from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.memory import pack
from segstats.factors.source import T, Tree
from segstats.factors.window import Window
from segstats.out_of_core.partition_index import ranges
from segstats.out_of_core.row_transform import Derive
from segstats.out_of_core.source import PartitionedSource


class CoarseSource:
    """A `Source` over the rows of ``whole``, in which a break may fall only at the rows ``cuts``."""

    def __init__(self, whole: PartitionedSource, cuts: Ints) -> None:
        self._whole = whole
        self._cuts = cuts
        self.end = len(cuts) - 1
        self.n = whole.n
        self.d = whole.d
        self.degree = whole.degree
        self.design = whole.design
        self.reach = whole.reach

    @classmethod
    def opening(cls, whole: PartitionedSource, blocks: Ints) -> "CoarseSource":
        """Open these sorted blocks. The view has every position in them, and the edges of the others."""
        store = whole.store
        store.load(blocks)
        inner = store.row_at(ranges(store.positions[blocks] + 1, store.positions[blocks + 1]))
        return cls(whole, np.sort(np.concatenate([store.edges, inner]), kind="stable"))

    def grow(self, size: int) -> Tree:
        return self._whole.grow(size)

    def factor_spans(self, edges: Ints, tree: Tree, out: Floats | None = None) -> Floats:
        return self._whole.factor_spans(edges, tree, out)

    def read(self, rows: slice | Ints) -> Window:
        return self._whole.read(rows)

    def fold(
        self,
        each: Callable[[Window], T],
        merge: Callable[[T, T], T] = operator.add,
        lead: int = 0,
        width: int = 0,
    ) -> T:
        return self._whole.fold(each, merge, lead, width)

    def derive(self, each: Derive, constant: int | None, degree: int | None = None) -> "CoarseSource":
        return CoarseSource(self._whole.derive(each, constant, degree), self._cuts)

    def without(self, coefficients: Floats) -> "CoarseSource":
        return CoarseSource(self._whole.without(coefficients), self._cuts)

    def row_at(self, positions: Ints) -> Ints:
        return self._cuts[positions]

    def position_at(self, rows: Ints) -> Ints:
        return self._cuts.searchsorted(rows)

    @cached_property
    def _axis_at_ends(self) -> Floats:
        """(2, end) the axis at the first and at the last row between each two cuts."""
        return self._whole.value_at(np.stack([self._cuts[:-1], self._cuts[1:] - 1]))

    def value_at(self, rows: Ints) -> Floats:
        """Inside a block that is not open, the axis is interpolated linearly."""
        rows = rows % self.n
        span = self._cuts.searchsorted(rows, "right") - 1
        first_value, last_value = self._axis_at_ends[:, span]
        first_row = self._cuts[span]
        last_row = self._cuts[span + 1] - 1
        rise = (last_value - first_value) * (rows - first_row) / np.maximum(last_row - first_row, 1)
        return np.where(rows == last_row, last_value, first_value + rise)

    def rows_below(self, values: Floats) -> Ints:
        return self._cuts[self._axis_at_ends[0].searchsorted(values)]

    def pack(self, min_size: int, most: int | None = None) -> Ints:
        return pack(self.n, self._cuts, min_size, most)
