"""A view of partitioned rows in which a search needs none but those in memory."""

import operator
from collections.abc import Callable
from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.memory import pack
from segstats.factors.source import T, Tree
from segstats.factors.window import Window
from segstats.out_of_core.partition_blocks import Derive
from segstats.out_of_core.partition_index import ranges
from segstats.out_of_core.source import PartitionedSource


class CoarseSource:
    """A `Source` whose only positions are the ``cuts``. A closed block's rows stay together, as ties do."""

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
        """Return the outline with every position in these sorted blocks, and the edges of the others."""
        store = whole.store
        store.hold(blocks)
        inner = store.row_at(ranges(store.positions[blocks] + 1, store.positions[blocks + 1]))
        return cls(whole, np.sort(np.concatenate([store.edges, inner]), kind="stable"))

    def grow(self, size: int) -> Tree:
        return self._whole.grow(size)

    def summarise(self, edges: Ints, tree: Tree, out: Floats | None = None) -> Floats:
        return self._whole.summarise(edges, tree, out)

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
    def _values(self) -> Floats:
        """(2, end) the axis at the first and at the last row after each position."""
        return self._whole.value_at(np.stack([self._cuts[:-1], self._cuts[1:] - 1]))

    def value_at(self, rows: Ints) -> Floats:
        """Inside a closed block, the axis is taken to rise evenly."""
        rows = rows % self.n
        at = self._cuts.searchsorted(rows, "right") - 1
        (first, last) = self._values[:, at]
        start = self._cuts[at]
        stop = self._cuts[at + 1] - 1
        return np.where(
            rows == stop, last, first + (last - first) * (rows - start) / np.maximum(stop - start, 1)
        )

    def rows_below(self, values: Floats) -> Ints:
        return self._cuts[self._values[0].searchsorted(values)]

    def pack(self, min_size: int, most: int | None = None) -> Ints:
        return pack(self.n, self._cuts, min_size, most)
