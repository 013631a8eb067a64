"""Functional pruning: exact dynamic programming for one coefficient, in about n log n steps a segment.

This is the pruned dynamic programming algorithm (pDPA) of Rigaill (2015), "A pruned dynamic programming
algorithm to recover the best segmentations with 1 to K_max change-points".

Each place where the last segment may start gives a parabola in that segment's coefficient. Later rows add
the same to all of them, so a start that is nowhere on their lower envelope never will be, and is pruned.
Noise leaves about log n starts, even where a break is superfluous and branch and bound can prune no cell.
A smooth trend leaves most of them, so the work is counted and the search may be given up.
"""

from collections.abc import Iterator

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.least_squares import SLICE
from segstats.costs.least_squares_partitioning import PER_PLACE, PER_VISIT, empty_envelope, parabolas
from segstats.costs.table import Cells
from segstats.factors.blocks import Blocks
from segstats.factors.factor import Factor
from segstats.kernels import functional_pruning as envelope
from segstats.search.result import Segmentation


def usual_operations(first: Ints, last: Ints) -> float:
    """Estimate the operations of one table on noise, with the ranges of `Cells`."""
    starts = last[:-1] - first[:-1] + 1.0
    ends = last[1:] - first[1:] + 1.0
    visits = (last[1:] - first[:-1] + ends) @ (2 + np.log(starts))
    return float(PER_VISIT * visits + PER_PLACE * last[-1])


class FunctionalPruning:
    """Fills tables until ``budget`` operations are spent, and from then on answers None."""

    def __init__(self, blocks: Blocks, min_size: int, budget: float) -> None:
        self._blocks = blocks
        self._min_size = min_size
        self.budget = budget
        self.spent = 0.0

    def select(self, places: Ints, first: Ints, last: Ints) -> Segmentation | None:
        """Do `dynamic_programming.select`, keeping one row of costs at a time."""
        rows = self._blocks.rows.row_at(places)
        factors = self._blocks.factors(rows)
        cells = Cells(rows, rows, first, last)
        tail = np.append(self._blocks.accumulate(factors.packed, backwards=True), np.inf)
        tail[rows[-1] - rows < self._min_size] = np.inf
        steps = []  # for each break: the places where the best break before it changes, and to what
        for costs, previous in self._rows(factors, cells):
            changes = np.flatnonzero(np.diff(previous, prepend=-1))
            steps.append((changes, previous[changes]))
            self._blocks.require_memory(sum(2 * len(changes) for changes, _ in steps))
            whole = costs + tail
        if len(steps) < len(first) - 1:
            return None
        path = [len(places) - 1, int(whole.argmin())]
        for changes, starts in reversed(steps):
            path.append(starts[changes.searchsorted(path[-1], "right") - 1])
        return Segmentation(places[path[::-1]], float(whole.min())).proved()

    def bounds(self, cells: Cells) -> Floats | None:
        """Do `bounds.least_squares.cell_bounds`, for cells that share no row number."""
        breaks = len(cells.first) - 1
        self._blocks.require_memory(breaks * len(cells.lo))
        factors = self._blocks.factors(np.union1d(cells.lo, cells.hi))
        through = np.zeros((breaks, len(cells.lo)))
        done = 0
        forward = through, factors, cells
        backward = through[::-1, ::-1], factors[::-1], cells.mirrored()
        for table, parts, side in (forward, backward):
            for j, (costs, _) in enumerate(self._rows(parts, side)):
                table[j] += costs
                done += 1
        return through if done == 2 * breaks else None

    def _rows(self, factors: Factor, cells: Cells) -> Iterator[tuple[Floats, Ints]]:
        """Yield each row of `Table.best`, with that of `Table.previous` if the cells are single positions."""
        lo, hi, first, last = cells
        # A wide cell is two places: a segment ends at the first, and the next one starts at the second.
        sizes = 1 + (hi > lo)
        leave = np.cumsum(sizes) - 1
        enter = leave + 1 - sizes
        count = len(factors) + 1
        latest = lo.repeat(sizes).searchsorted(hi.repeat(sizes) - self._min_size, "right")
        latest = np.minimum(latest, np.arange(count)) - 1  # start, for a segment that ends at each place
        parts = parabolas(factors)
        shortest = np.zeros_like(parts)
        envelope.slide(parts, latest, np.empty_like(parts), shortest)
        roomy = np.flatnonzero(hi - lo >= self._min_size)
        has_wide_cells = count > len(lo)
        self.spent += PER_PLACE * count

        meter = self._blocks.meter
        usual = usual_operations(first, last)
        ends = np.cumsum(np.append(0, enter[last[1:]] + 1 - enter[first[1:]]))
        before = np.append(0.0, np.full(count - 1, np.inf))
        previous = np.zeros(count, np.int64)
        for j in range(1, len(first)):
            start = int(leave[first[j - 1]])
            end = int(enter[first[j]])
            stop = int(enter[last[j]]) + 1
            after = np.full(count, np.inf)
            size = 1
            pieces = empty_envelope()
            while end < stop:
                if self.spent >= self.budget:
                    return
                if 2 * size >= len(pieces):
                    pieces = np.tile(pieces, (4, 1))
                allowed = int(min(SLICE, self.budget - self.spent) / PER_VISIT) + 1
                arrays = parts, shortest, latest, before, after, previous, pieces, np.empty_like(pieces)
                start, end, size, visited = envelope.advance(*arrays, start, end, stop, size, allowed)
                self.spent += PER_VISIT * visited
                meter.table_steps += visited
                if max(usual, self.spent) > SLICE:
                    meter.report(usual * (ends[j] - stop + end) / ends[-1], usual)
            costs = after
            if has_wide_cells:
                costs = after[enter]
                shared = roomy[(first[j] <= roomy) & (roomy <= last[j])]
                costs[shared] = np.minimum(costs[shared], before[leave[shared]])  # two breaks in one cell
                after.fill(np.inf)
                after[leave] = costs
            before = after
            yield costs, previous
