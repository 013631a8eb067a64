"""The cost of a span for several series that break together: the weighted sum of their own costs."""

from collections.abc import Sequence

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.cost import Cost, Positions, UntiedRows
from segstats.costs.least_squares import OVERHEAD, SLICE
from segstats.costs.table import Cells, Table
from segstats.factors.blocks import CHUNK_VALUES
from segstats.factors.factor import Factor
from segstats.factors.groups import GroupBlocks
from segstats.kernels.dynamic_programming import scratch_for
from segstats.kernels.runtime import aligned
from segstats.kernels.summed import sweep_groups

BATCH = 16  # columns of the table that one group fills at a time


class SummedSquares(Cost):
    """The groups' SSRs times their ``weights``. Its rows are the common positions themselves.

    In its tables, a segment that starts at s ends at ``earliest[s]`` or later, whatever ``min_size`` is.
    """

    is_monotone = True

    def __init__(self, groups: GroupBlocks, weights: Floats, earliest: Ints) -> None:
        self.rows = UntiedRows(groups.end)
        self.groups = groups
        self.weights = weights
        self.earliest = earliest

    def __call__(self, starts: Ints, stops: Ints) -> Floats:
        keys, order = np.unique(starts * (self.rows.end + 1) + stops, return_inverse=True)
        starts, stops = np.divmod(keys, self.rows.end + 1)
        size = max(1, CHUNK_VALUES // (len(self.groups) * (self.groups.d + 2) ** 2))
        batches = [slice(first, first + size) for first in range(0, len(keys), size)]
        costs = [self.weights @ self.groups.spans(starts[each], stops[each]).ssr for each in batches]
        return np.asarray(np.concatenate(costs)[order])

    def total(self, edges: Ints) -> float:
        """Return the cost of the segments between these positions."""
        return float(self.groups.ssr(edges).sum(axis=0) @ self.weights)

    def rounding(self, total: float) -> float:
        parts = zip(self.groups.blocks, self.weights.tolist(), strict=True)
        return sum(weight * blocks.rounding(total / weight) for blocks, weight in parts if weight > 0)

    def fast_table(self, cells: Cells, min_size: int) -> Table:
        return self.forward_table(self.groups.factors(cells.lo), cells)

    def forward_table(self, parts: Factor, cells: Cells) -> Table:
        """Fill the table as `LeastSquares.forward_table` does, from the ``parts`` of every group."""
        return self._table(parts, cells, self.earliest)

    def backward_table(self, parts: Factor, cells: Cells) -> Table:
        """Do `forward_table` from the last row to the first."""
        end = self.rows.end
        latest = self.earliest.searchsorted(np.arange(end + 1), "right") - 1
        return self._table(Factor(parts.packed[:, ::-1].copy()), cells.mirrored(), end - latest[::-1])

    def _table(self, parts: Factor, cells: Cells, earliest: Ints) -> Table:
        k = len(cells.first)
        count = len(cells.lo)
        self.groups.blocks[0].require_memory(2 * k * count + 2 * parts.packed.size)
        costs = np.full((k + 1, count), np.inf)
        table = Table(costs[:k], np.zeros((k, count), np.int64), costs[k])
        table.best[0, 0] = 0.0

        to_end = self.groups.running_ssr(parts, backwards=True) @ self.weights
        if len(to_end) != count - 1:
            to_end = to_end[1::2]
        reach = earliest[cells.lo].searchsorted(cells.hi, "right")
        table.tail[: reach[-1]] = to_end[: reach[-1]]
        if k > 1:
            self._sweep(parts, cells, reach, table)
        return table

    def _sweep(self, parts: Factor, cells: Cells, reach: Ints, table: Table) -> None:
        """Run the compiled sweep in slices, so that an interrupt can land between them."""
        d = self.groups.d
        first = cells.first
        last = cells.last
        end = int(last[-1]) + 1
        opened = first[np.maximum(last.searchsorted(np.arange(end)) - 1, 0)]
        spans = aligned(len(self.groups), d + 2, d + 1, int(last[-2]) + 1)
        totals = np.zeros((BATCH, spans.shape[-1]))
        given = parts.packed, self.weights, self.groups.degree, opened, reach, first, last
        arrays = spans, totals, table.best, table.previous, *scratch_for(d)
        per_column = len(self.groups) * (spans.shape[-1] + OVERHEAD) * (d + 2) ** 2 * d
        chunk = max(BATCH, int(SLICE / per_column))
        for begin in range(1, end, chunk):
            sweep_groups(*given, begin, min(begin + chunk, end), *arrays)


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
