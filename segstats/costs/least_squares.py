"""The least-squares cost: the sum of squared residuals (SSR) of a regression on the span.

One span's SSR is read off its QR factor. For dynamic programming, a compiled sweep keeps a factor for every
position at which the current segment could have started, and updates them all by Givens rotations as each
row arrives. That takes O(d²) a span and stores no table of spans, unlike the recursive residuals of Bai
and Perron (2003), "Computation and analysis of multiple structural change models".
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.cost import Cost
from segstats.costs.least_squares_partitioning import FactorPelt, Fpop
from segstats.costs.partitioning import Partitioning
from segstats.costs.table import Cells, Table
from segstats.factors.blocks import Blocks
from segstats.factors.factor import Factor
from segstats.kernels.dynamic_programming import scratch_for, sweep
from segstats.kernels.runtime import aligned

SLICE = 3e8  # operations between returns to Python, where an interrupt can land
OVERHEAD = 100  # starting a vectorised loop takes about as long as this many of its lanes
LONG_TABLE = 10_000  # positions above which a table is announced before its QR factors are computed


class LeastSquares(Cost):
    """The SSR of the weighted regression that ``blocks`` holds."""

    is_monotone = True

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        self.rows = blocks.rows

    def __call__(self, starts: Ints, stops: Ints) -> Floats:
        if len(starts) and (starts[1:] == stops[:-1]).all():  # adjacent spans take one call
            return self.blocks.ssr(self.rows.row_at(np.concatenate([starts, stops[-1:]])))
        spans = self.rows.row_at(np.column_stack([starts, stops]))
        return np.array([self.blocks.ssr(edges)[0] for edges in spans])

    def rounding(self, total: float) -> float:
        return self.blocks.rounding(total)

    def fast_table(self, cells: Cells, min_size: int) -> Table:
        rows = self.blocks.rows
        if len(cells.lo) > LONG_TABLE:
            rank = min(rows.d, rows.n // len(cells.lo) + 1)
            self.blocks.meter.report(0, operations(cells.first, cells.last, rows.d, rank))
        return self.forward_table(self.blocks.factors(cells.lo), cells, min_size)

    def fast_partitioning(self, rows: Ints, penalty: float, min_size: int) -> Partitioning:
        if self.blocks.rows.d == 1:
            return Fpop(self.blocks, rows, penalty, min_size)
        return FactorPelt(self.blocks, rows, penalty, min_size)

    def forward_table(self, parts: Factor, cells: Cells, min_size: int) -> Table:
        """Fill the table over ``cells``, leaving out the rows inside each cell that holds a break.

        ``parts`` are the factors of the rows between the cells or, if there are twice as many, of the rows
        inside and between them in turn.
        """
        k = len(cells.first)
        count = len(cells.lo)
        self.blocks.require_memory(2 * k * count + 2 * parts.packed.size)
        costs = np.empty((k + 1, count))
        costs.fill(np.inf)
        table = Table(costs[:k], np.zeros((k, count), np.int64), costs[k])
        table.best[0, 0] = 0.0

        # The last segment needs no sweep: one running sum from the end gives its SSR from every cell.
        to_end = self.blocks.accumulate(parts.packed, backwards=True)
        if len(parts) != count - 1:
            to_end = to_end[1::2]
        roomy = min(int(cells.lo.searchsorted(cells.hi.item(-1) - min_size, "right")), count - 1)
        table.tail[:roomy] = to_end[:roomy]
        if k > 1:
            self._sweep(parts, cells, min_size, table)
        return table

    def backward_table(self, parts: Factor, cells: Cells, min_size: int) -> Table:
        """Do `forward_table` from the last row to the first, so that cells and breaks count from the end."""
        return self.forward_table(Factor(parts.packed[::-1].copy()), cells.mirrored(), min_size)

    def _sweep(self, parts: Factor, cells: Cells, min_size: int, table: Table) -> None:
        """Run the compiled sweep in slices, and report progress between them."""
        lo, hi, first, last = cells
        d = self.blocks.rows.d
        degree = self.blocks.rows.degree
        meter = self.blocks.meter
        lanes = int(last[-2]) + 1
        spans = aligned(d + 2, d + 1, lanes)
        arrays = spans, table.best, table.previous, *scratch_for(d)
        rank = min(d, int(hi[-1]) // len(lo) + 1)
        end = int(last[-1]) + 1
        per_column = (spans.shape[2] + OVERHEAD) * (len(first) + (d + 2) ** 2 * rank)
        chunk = max(1, int(SLICE / per_column))
        total = operations(first, last, d, rank) if chunk < end else 0.0
        for begin in range(1, end, chunk):
            if total:
                done = operations(np.minimum(first, begin), np.minimum(last, begin - 1), d, rank)
                meter.report(done, total)
            stop = min(begin + chunk, end)
            span_costs, table_steps = sweep(
                parts.packed, degree, lo, hi, first, last, min_size, begin, stop, *arrays
            )
            meter.span_costs += span_costs
            meter.table_steps += table_steps
        if total:
            meter.report(total, total)


def operations(first: Ints, last: Ints, d: int, rank: int) -> float:
    """Estimate the vector-lane operations of one sweep whose parts have the given rank.

    ``first`` and ``last`` are those of `Cells`. Every budget for least squares is stated in this unit.
    """
    if len(first) == 1:
        return 0.0
    starts = first.tolist()  # on so few numbers a loop beats NumPy
    stops = (last + 1).tolist()
    spans = steps = widths = 0.0
    # The previous break lies in cells a to b, and this one in cells start to stop.
    for a, b, start, stop in zip(starts, stops, starts[1:], stops[1:], strict=False):
        spans += (stop - b) * (min((stop + b) / 2, stops[-2]) - a)
        steps += (stop - start) * (b - a) - max(b - start, 0) ** 2 / 2
        widths += stop - start
    per_span = (d + 1) * (d + 4) * (rank + 1) / 2
    updates = (spans + OVERHEAD * stops[-1]) * per_span
    return float(steps + updates + OVERHEAD * (widths + stops[0] - starts[0]))
