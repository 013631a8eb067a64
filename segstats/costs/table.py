"""The table of dynamic programming, which a cost may fill by a method of its own."""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints


class Cells(NamedTuple):
    """Ordered places for the breaks. A cell is one position or a run of them, and is given here in rows.

    The first cell is row 0 and the last is row n.
    """

    lo: Ints  # (cells,) a break in the cell has at least this many rows before it
    hi: Ints  # (cells,) and at most this many; the same array as ``lo`` if all cells are single positions
    first: Ints  # (k,) the first cell that break j may lie in; break 0 is the start of the data
    last: Ints  # (k,) the last such cell; neither falls as j grows

    def mirrored(self) -> "Cells":
        """Return the same cells with the rows numbered from the other end."""
        n = self.hi[-1]
        top = len(self.lo) - 1
        first = np.zeros(len(self.first), np.int64)
        last = np.zeros(len(self.last), np.int64)
        first[1:] = top - self.last[:0:-1]
        last[1:] = top - self.first[:0:-1]
        return Cells(n - self.hi[::-1], n - self.lo[::-1], first, last)


def anywhere(count: int, k: int) -> tuple[Ints, Ints]:
    """Return the `Cells.first` and `Cells.last` that let each break lie in any inner cell of ``count``."""
    first = np.array([0] + [1] * (k - 1))
    return first, first * (count - 2)


class Table(NamedTuple):
    """A filled table, which answers for k segments and for every smaller number."""

    best: Floats  # (k, cells) the least cost of j segments that end in each cell
    previous: Ints  # (k, cells) the cell in which the last of those j segments starts
    tail: Floats  # (cells,) the cost from each cell to the end; infinite where too few rows remain

    def cost(self, k: int) -> float:
        """Return the least cost of k segments, which is infinite if they do not fit."""
        return float((self.best[k - 1] + self.tail).min())

    def path(self, k: int) -> Ints:
        """Return the k + 1 cells at the edges of the best k segments."""
        return self._traced(k, int((self.best[k - 1] + self.tail).argmin()))

    def costs(self) -> list[float]:
        """Return the `cost` of 1, 2, ..., k segments."""
        return [float(cost) for cost in (self.best + self.tail).min(axis=1).tolist()]

    def paths(self) -> list[Ints]:
        """Return the `path` of 1, 2, ..., k segments."""
        last_breaks = (self.best + self.tail).argmin(axis=1).tolist()
        return [self._traced(k, cell) for k, cell in enumerate(last_breaks, 1)]

    def _traced(self, k: int, last_break: int) -> Ints:
        cells = [len(self.tail) - 1, last_break]
        for j in range(k - 1, 0, -1):
            cells.append(self.previous.item(j, cells[-1]))
        return np.array(cells[::-1])
