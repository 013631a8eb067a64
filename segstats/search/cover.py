"""The positions that branch and bound has not yet pruned, grouped into runs that are called cells.

The first cell is the start of the data and the last is their end. A `Cover` gives each break one range of
cells, which is what the compiled sweep takes. A `MaskedCover` lists each break's cells one by one, which
pays where every span needs an iterative fit.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Ints
from segstats.costs.least_squares import operations
from segstats.costs.table import anywhere


class Cover(NamedTuple):
    """Cell c holds the positions from ``start[c]`` up to, but not including, ``stop[c]``."""

    start: Ints
    stop: Ints
    first: Ints  # (k,) the first cell that break j may lie in; break 0 is the start of the data
    last: Ints  # (k,) the last such cell

    @classmethod
    def everywhere(cls, end: int, k: int) -> "Cover":
        """Return the cover that lets the breaks of k segments lie anywhere between 0 and ``end``."""
        return cls(np.array([0, 1, end]), np.array([1, end, end + 1]), *anywhere(3, k))

    @classmethod
    def of_points(cls, positions: Ints, offsets: Ints, end: int) -> "Cover":
        """Return a cell for each position. Break j + 1 has ``positions[offsets[j] : offsets[j + 1]]``."""
        start = np.concatenate([[0], positions, [end]])
        return cls(start, start + 1, np.concatenate([[0], offsets[:-1] + 1]), offsets)

    def ranges(self, counts: Ints) -> tuple[Ints, Ints]:
        """Return ``first`` and ``last`` after cutting each cell into ``counts`` cells."""
        after = np.cumsum(counts)
        return (after - counts)[self.first], after[self.last] - 1

    def split(self, width: int) -> "Cover":
        """Cut the cells at every multiple of ``width``."""
        lowest = self.start // width
        counts = (self.stop - 1) // width - lowest + 1
        parent = np.repeat(np.arange(len(counts)), counts)
        grid = (np.arange(len(parent)) + (lowest + counts - np.cumsum(counts))[parent]) * width
        start = np.maximum(grid, self.start[parent])
        stop = np.minimum(grid + width, self.stop[parent])
        return Cover(start, stop, *self.ranges(counts))

    def cut(self, marks: Ints) -> "Cover":
        """Cut the cells at these positions, of which none is negative."""
        inside = marks < self.stop[self.start.searchsorted(marks, "right") - 1]
        start = distinct(self.start, marks[inside])
        parent = self.start.searchsorted(start, "right") - 1
        stop = self.stop[parent]
        stop[:-1] = np.minimum(stop[:-1], start[1:])
        return Cover(start, stop, *self.ranges(np.bincount(parent)))

    def keep(self, alive: Bools) -> "Cover":
        """Keep the cells where ``alive`` (k - 1, cells) holds for some break."""
        kept = np.asarray(alive.any(axis=0))
        kept[0] = kept[-1] = True
        alive = alive[:, kept]
        first, last = np.zeros((2, len(alive) + 1), np.int64)
        first[1:] = np.minimum.accumulate(alive.argmax(axis=1)[::-1])[::-1]
        last[1:] = np.maximum.accumulate(alive.shape[1] - 1 - alive[:, ::-1].argmax(axis=1))
        return Cover(self.start[kept], self.stop[kept], first, last)

    def windows(self) -> tuple[Ints, Ints]:
        """Return the lowest and the highest position left for each break."""
        return self.start[self.first[1:]], self.stop[self.last[1:]] - 1

    def within(self, low: Ints, high: Ints) -> "Cover":
        """Keep the positions from ``low`` to ``high`` for each break."""
        cover = self.cut(np.concatenate([low, high + 1]))
        return cover.keep((low[:, None] <= cover.start) & (cover.start <= high[:, None]))

    def exact_operations(self, d: int) -> float:
        """Return the operations of least-squares dynamic programming over every position left."""
        return operations(*self.ranges(self.stop - self.start), d, 1)


class MaskedCover(NamedTuple):
    """Cell c holds the positions from ``start[c]`` up to, but not including, ``stop[c]``."""

    start: Ints
    stop: Ints
    allowed: Bools  # (k + 1, cells) whether edge j may lie in the cell; edges 0 and k are the data's ends

    @classmethod
    def everywhere(cls, end: int, k: int) -> "MaskedCover":
        """Return the cover that lets the breaks of k segments lie anywhere between 0 and ``end``."""
        allowed = np.zeros((k + 1, 3), bool)
        allowed[0, 0] = allowed[1:-1, 1] = allowed[-1, 2] = True
        return cls(np.array([0, 1, end]), np.array([1, end, end + 1]), allowed)

    def split(self, width: int) -> "MaskedCover":
        """Cut the cells into ones of at most ``width`` positions."""
        counts = (self.stop - 1 - self.start) // width + 1
        parent = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        start = self.start[parent] + within * width
        return MaskedCover(start, np.minimum(start + width, self.stop[parent]), self.allowed[:, parent])

    def keep(self, alive: Bools) -> "MaskedCover":
        """Let each break lie only where ``alive`` (k - 1, cells) holds, and drop the cells left unused."""
        allowed = np.vstack([self.allowed[0], alive, self.allowed[-1]])
        kept = allowed.any(axis=0)
        return MaskedCover(self.start[kept], self.stop[kept], allowed[:, kept])


def distinct(*arrays: Ints) -> Ints:
    """Return the sorted union; several times quicker than `numpy.unique` on short arrays."""
    values = np.concatenate(arrays)
    values.sort()
    new = np.empty(len(values), bool)
    new[:1] = True
    new[1:] = values[1:] != values[:-1]
    return values[new]
