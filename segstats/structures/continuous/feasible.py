"""Feasible knot positions, given each segment's minimum size."""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.source import Source
from segstats.structures.continuous.constraints import Constraints


class FeasibleKnots:
    """Positions that leave a segment ``min_size`` rows, or ``fixed_size`` if its slope is fixed.

    It takes two distinct values of the axis to determine a line, and one if its slope is fixed. A fixed
    intercept serves the first line as a value at the origin. Without constraints all segments are alike,
    and the ``segment`` arguments may be left out.
    """

    def __init__(self, rows: Source, constraints: Constraints, min_size: int, fixed_size: int) -> None:
        self.rows = rows
        self.min_size = min_size
        self._is_constrained = bool(constraints.mask.any())
        # The rows and the distinct values that a segment needs, where they are not a free segment's.
        self._free_needs = (min_size, 2)
        self._needs = {int(j): (fixed_size, 1) for j in np.flatnonzero(constraints.mask[1:])}
        if constraints.fixes_intercept and rows.value_at(np.zeros(1, np.int64))[0] != constraints.origin:
            self._needs.setdefault(0, (min_size, 1))

    def earliest_end(self, starts: Ints, segment: int = 0) -> Ints:
        """Return, for each start, the first position at which the segment may end; past the last if none."""
        size, values = self._needs.get(segment, self._free_needs)
        first_rows = self.rows.row_at(np.minimum(starts, self.rows.end))
        return np.maximum(self.rows.position_at(first_rows + size), starts + values)

    def latest_start(self, ends: Ints, segment: int = 0) -> Ints:
        """Return, for each end, the last position at which the segment may start."""
        size, values = self._needs.get(segment, self._free_needs)
        return np.minimum(self.rows.position_at(self.rows.row_at(ends) - size + 1) - 1, ends - values)

    def earliest_ends(self, segment: int) -> Ints:
        """Return `earliest_end` for a start at every position."""
        return self.earliest_end(np.arange(self.rows.end + 1), segment)

    def most_segments(self, limit: int) -> int:
        """Return how many segments the rows can hold, up to ``limit``."""
        if self.rows.end == self.rows.n and not self._is_constrained:
            return min(limit, self.rows.n // max(self.min_size, 2))
        position = np.zeros(1, np.int64)
        for segment in range(limit):
            position = self.earliest_end(position, segment)
            if position[0] > self.rows.end:
                return segment
        return limit

    def between(self, j: int, edges: Ints) -> tuple[int, int]:
        """Return the first and last position for knot j (from 0), while the other ``edges`` stay."""
        neighbours = self.rows.position_at(edges[[j, j + 2]])
        first = self.earliest_end(neighbours[:1], j)
        last = self.latest_start(neighbours[1:], j + 1)
        return int(first[0]), int(last[0])

    def gaps(self, cuts: Ints) -> tuple[Floats, Floats]:
        """Return the axis at the rows just before and just after each cut."""
        return self.rows.value_at(cuts - 1), self.rows.value_at(cuts)

    def spaced(self, positions: Ints) -> Ints:
        """Return these k + 1 edges, pushed apart where they are too close."""
        if not self._is_constrained and (self.earliest_end(positions[:-1]) <= positions[1:]).all():
            return positions
        moved = positions.copy()
        inner = range(1, len(moved) - 1)
        for j in inner:
            moved[j] = max(moved[j], self.earliest_end(moved[j - 1 : j], j - 1)[0])
        for j in reversed(inner):
            moved[j] = min(moved[j], self.latest_start(moved[j + 1 : j + 2], j)[0])
        return moved

    def place(self, knots: Floats, cuts: Ints | None = None) -> tuple[Floats, Ints]:
        """Return sorted knots, pushed apart where they are too close, and their edges.

        A knot on a row keeps the cut that it has in ``cuts``, if that is beside the row.
        """
        below = self.rows.rows_below(knots)
        if cuts is not None:
            low, high = self.gaps(cuts)
            below = np.where((low <= knots) & (knots <= high), cuts, below)
        positions = np.concatenate([[0], self.rows.position_at(below), [self.rows.end]])
        edges = self.rows.row_at(self.spaced(positions))
        return np.clip(knots, *self.gaps(edges[1:-1])), edges
