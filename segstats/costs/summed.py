"""The cost of a span for several series that break together: the weighted sum of their own costs."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.cost import Cost, Positions
from segstats.costs.least_squares import LeastSquares
from segstats.factors.blocks import Blocks

TABLE_VALUES = 1 << 24  # the most SSRs that the tables of all the series may hold, which is 128 MB
TABLE_POSITIONS = 512  # in a longer series, a search needs too few of the spans for a table to pay


class ManySquares(LeastSquares):
    """`LeastSquares` for many spans at once. It is one of ``count`` such costs, which share the memory."""

    def __init__(self, blocks: Blocks, count: int) -> None:
        super().__init__(blocks)
        end = self.rows.end
        self._has_table = end <= TABLE_POSITIONS and count * end**2 <= TABLE_VALUES

    @cached_property
    def _table(self) -> Floats:
        """(end + 1, end + 1) the SSR from each position to each later one."""
        end = self.rows.end
        parts = self.blocks.packed_factors(self.rows.row_at(np.arange(end + 1)))
        table = np.zeros((end + 1, end + 1))
        for start in range(end):
            table[start, start + 1 :] = self.blocks.accumulate(parts[start:], backwards=False)
        return table

    def __call__(self, starts: Ints, stops: Ints) -> Floats:
        if self._has_table:
            return np.asarray(self._table[starts, stops])
        is_start, is_stop = np.zeros((2, self.rows.end + 1), bool)
        is_start[starts] = True
        is_stop[stops] = True
        edges = np.flatnonzero(is_start | is_stop)
        numbers = np.empty(self.rows.end + 1, np.int64)
        numbers[edges] = np.arange(len(edges))
        first = numbers[starts]
        last = numbers[stops]
        parts = self.blocks.packed_factors(self.rows.row_at(edges))
        # One running sum serves all the spans that share an end, so run from the side with fewer ends.
        is_backwards = np.count_nonzero(is_stop) < np.count_nonzero(is_start)
        shared_ends = last if is_backwards else first
        order = np.argsort(shared_ends, kind="stable")
        ssr = np.empty(len(starts))
        for spans in np.split(order, np.flatnonzero(np.diff(shared_ends[order])) + 1):
            low = first[spans].min()
            sums = self.blocks.accumulate(parts[low : last[spans].max()], bool(is_backwards))
            ssr[spans] = sums[first[spans] - low] if is_backwards else sums[last[spans] - 1 - low]
        return ssr

    def work(self, count: float, rows: float) -> float:
        return count / 4 if self._has_table else count * (self.blocks.rows.d + 1)


class Summed(Cost):
    """The sum of monotone ``costs`` times their ``weights``, over the positions of all their ``rows``.

    ``positions[i]`` holds series i's own position at each common one. A series with no rows in a span adds
    nothing. If ``earliest`` is given, a span that starts at s and ends before ``earliest[s]`` is infinitely
    costly, and the sum is no longer monotone.
    """

    def __init__(
        self,
        rows: Positions,
        costs: Sequence[Cost],
        positions: Sequence[Ints],
        weights: Floats,
        earliest: Ints | None = None,
    ) -> None:
        self.rows = rows
        self.is_monotone = earliest is None
        self._costs = costs
        self._positions = positions
        self._weights = weights
        self._earliest = earliest

    def __call__(self, starts: Ints, stops: Ints) -> Floats:
        total = np.zeros(len(starts))
        for cost, positions, weight in zip(self._costs, self._positions, self._weights, strict=True):
            first = positions[starts]
            last = positions[stops]
            has_rows = first < last
            if has_rows.all() and len(first):
                total += weight * cost(first, last)
            elif has_rows.any():
                total[has_rows] += weight * cost(first[has_rows], last[has_rows])
        if self._earliest is not None:
            total[stops < self._earliest[starts]] = np.inf
        return total

    @property
    def is_sure(self) -> bool:
        return all(cost.is_sure for cost in self._costs)

    def rounding(self, total: float) -> float:
        parts = zip(self._costs, self._weights, strict=True)
        return float(sum(weight * cost.rounding(total / weight) for cost, weight in parts if weight > 0))

    def work(self, count: float, rows: float) -> float:
        # The mean gives every series the budget that it would have alone.
        return float(np.mean([cost.work(count, rows * cost.rows.n / self.rows.n) for cost in self._costs]))
