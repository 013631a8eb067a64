"""Where the knots may lie, when each segment has needs of its own."""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.source import Source
from segstats.structures.continuous.held_spline import Constraints


class FeasibleKnots:
    """Positions that leave a free segment ``min_size`` rows, and a held one ``held_size``.

    It takes two distinct values of the axis to fix a line, and one if its slope is held. A held intercept
    serves the first line as a value at the origin.
    """

    def __init__(self, rows: Source, held: Constraints, min_size: int, held_size: int) -> None:
        self.rows = rows
        is_held = held.mask[1:]
        self._sizes = np.where(is_held, held_size, min_size)
        self._values = np.where(is_held, 1, 2)
        if held.mask[0] and rows.value_at(np.zeros(1, np.int64))[0] != held.origin:
            self._values[0] = 1

    def earliest_end(self, j: int, start: int) -> int:
        """Return the first position at which segment j may end; beyond the last if there is none."""
        row = self.rows.row_at(np.array([min(start, self.rows.end)])) + self._sizes[j]
        return int(max(self.rows.position_at(row)[0], start + self._values[j]))

    def earliest_ends(self, j: int) -> Ints:
        """Return `earliest_end` for a start at every position."""
        starts = np.arange(self.rows.end + 1)
        ends = self.rows.position_at(self.rows.row_at(starts) + self._sizes[j])
        return np.asarray(np.maximum(ends, starts + self._values[j]))

    def latest_start(self, j: int, end: int) -> int:
        """Return the last position at which segment j may start."""
        row = self.rows.row_at(np.array([end])) - self._sizes[j] + 1
        return int(min(self.rows.position_at(row)[0] - 1, end - self._values[j]))

    @property
    def count(self) -> int:
        """How many of the segments, from the first on, the rows can hold."""
        position = 0
        for j in range(len(self._sizes)):
            if (position := self.earliest_end(j, position)) > self.rows.end:
                return j
        return len(self._sizes)

    def between(self, j: int, edges: Ints) -> tuple[int, int]:
        """Return the first and last position for knot j, while the other ``edges`` stay."""
        before, after = self.rows.position_at(edges[[j, j + 2]])
        return self.earliest_end(j, before), self.latest_start(j + 1, after)

    def gaps(self, cuts: Ints) -> tuple[Floats, Floats]:
        """Return the axis at the rows just before and just after each cut."""
        return self.rows.value_at(cuts - 1), self.rows.value_at(cuts)

    def place(self, knots: Floats, cuts: Ints | None = None) -> tuple[Floats, Ints]:
        """Return sorted knots, pushed apart where they are too close, and their edges.

        A knot on a row keeps the cut that it has in ``cuts``, if that is beside the row.
        """
        below = self.rows.rows_below(knots)
        if cuts is not None:
            low, high = self.gaps(cuts)
            below = np.where((low <= knots) & (knots <= high), cuts, below)
        positions = np.concatenate([[0], self.rows.position_at(below), [self.rows.end]])
        for j in range(1, len(knots) + 1):
            positions[j] = max(positions[j], self.earliest_end(j - 1, positions[j - 1]))
        for j in range(len(knots), 0, -1):
            positions[j] = min(positions[j], self.latest_start(j, positions[j + 1]))
        edges = self.rows.row_at(positions)
        return np.clip(knots, *self.gaps(edges[1:-1])), edges
