"""The dynamic program, over every position, over chosen candidates, or over cells of positions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.kernels.dynamic_programming import scratch_for, sweep
from segstats.kernels.runtime import aligned
from segstats.search.result import Segmentation

SLICE = 3e8  # operations between returns to Python, where an interrupt can land


class Cells(NamedTuple):
    """Ordered places for the breaks. The first cell is row 0 and the last is row n."""

    lo: Ints  # (cells,) a break in the cell has at least this many rows before it
    hi: Ints  # (cells,) and at most this many; the same array as ``lo`` if all cells are points
    first: Ints  # (k,) the first cell that break j may lie in; break 0 is the start of the data
    last: Ints  # (k,) the last; neither falls as j grows

    def mirrored(self) -> "Cells":
        """Return the same cells with the rows numbered from the other end."""
        n = self.hi[-1]
        top = len(self.lo) - 1
        first = np.zeros_like(self.first)
        last = np.zeros_like(self.last)
        first[1:] = top - self.last[:0:-1]
        last[1:] = top - self.first[:0:-1]
        return Cells(n - self.hi[::-1], n - self.lo[::-1], first, last)


@dataclass(frozen=True)
class Table:
    """A filled table, which answers for k segments and for every smaller number."""

    best: Floats  # (k, cells) see `sweep`
    previous: Ints  # (k, cells)
    tail: Floats  # (cells,) the SSR from each cell to the end; infinite where too few rows remain

    def ssr(self, k: int) -> float:
        """Return the least SSR of k segments; infinite if they do not fit."""
        return float((self.best[k - 1] + self.tail).min())

    def path(self, k: int) -> Ints:
        """Return the k + 1 cells at the edges of the best k segments."""
        cells = [len(self.tail) - 1, int((self.best[k - 1] + self.tail).argmin())]
        for j in range(k - 1, 0, -1):
            cells.append(self.previous.item(j, cells[-1]))
        return np.array(cells[::-1])


def anywhere(count: int, k: int) -> tuple[Ints, Ints]:
    """Return the `Cells.first` and `Cells.last` that let each break lie in any inner cell."""
    return np.array([0] + [1] * (k - 1), np.int64), np.array([0] + [count - 2] * (k - 1), np.int64)


def operations(first: Ints, last: Ints, d: int, rank: int) -> float:
    """Estimate the vector-lane operations of one table whose parts have the given rank."""
    if len(first) == 1:
        return 0.0
    starts, stops = first.tolist(), (last + 1).tolist()  # on so few numbers a loop beats NumPy
    spans = steps = widths = 0.0
    for a, b, start, stop in zip(starts, stops, starts[1:], stops[1:], strict=False):
        spans += (stop - b) * (min((stop + b) / 2, stops[-2]) - a)
        steps += (stop - start) * (b - a) - (b > start) * (b - start) ** 2 / 2
        widths += stop - start
    per_span = (d + 1) * (d + 4) * (rank + 1) / 2
    return float(steps + (spans + 100 * stops[-1]) * per_span + 100 * (widths + stops[0] - starts[0]))


def fill(blocks: Blocks, parts: Floats, cells: Cells, min_size: int) -> Table:
    """Run the program over ``cells``, whose rows ``parts`` summarise as `sweep` describes."""
    lo, hi, first, last = cells
    k = len(first)
    count = len(lo)
    d = blocks.rows.d
    meter = blocks.meter
    blocks.require_memory(2 * k * count + 2 * parts.size)
    costs = np.empty((k + 1, count))
    previous = np.zeros((k, count), np.int64)
    costs.fill(np.inf)
    best = costs[:k]
    tail = costs[k]
    best[0, 0] = 0.0
    # The last segment needs no lanes: one running sum from the end prices it from every cell.
    after = blocks.accumulate(parts, backwards=True)
    roomy = min(int(lo.searchsorted(hi.item(-1) - min_size, "right")), count - 1)
    tail[:roomy] = after[:roomy] if len(parts) == count - 1 else after[1 : 2 * roomy : 2]
    if k > 1:
        spans = aligned(d + 2, d + 1, int(last[-2]) + 1)
        scratch = scratch_for(d)
        rank = min(d, int(hi[-1]) // count + 1)
        end = int(last[-1]) + 1
        chunk = max(1, int(SLICE / ((spans.shape[2] + 100) * (k + (d + 2) ** 2 * rank))))
        total = operations(first, last, d, rank) if chunk < end else 0.0
        for begin in range(1, end, chunk):
            if total:
                meter.report(
                    operations(np.minimum(first, begin), np.minimum(last, begin - 1), d, rank), total
                )
            stop = min(begin + chunk, end)
            degree = blocks.rows.degree
            priced, steps = sweep(
                parts, degree, *cells, min_size, begin, stop, spans, best, previous, *scratch
            )
            meter.span_costs += priced
            meter.table_steps += steps
        if total:
            meter.report(total, total)
    return Table(best, previous, tail)


def tabulate(blocks: Blocks, candidates: Ints, first: Ints, last: Ints, min_size: int) -> Table:
    """Run the program over sorted candidate positions, which include both ends."""
    edges = blocks.rows.row_at(candidates)
    if len(edges) > 10_000:  # announce a long run before its summaries are made
        blocks.meter.report(
            0, operations(first, last, blocks.rows.d, min(blocks.rows.d, blocks.rows.n // len(edges) + 1))
        )
    return fill(blocks, blocks.summaries(edges), Cells(edges, edges, first, last), min_size)


def select(
    blocks: Blocks, candidates: Ints, k: int, min_size: int, ranges: tuple[Ints, Ints] | None = None
) -> Segmentation:
    """Return the best k segments with edges among ``candidates``, and within ``ranges`` if given."""
    table = tabulate(blocks, candidates, *(ranges or anywhere(len(candidates), k)), min_size)
    return Segmentation(candidates[table.path(k)], table.ssr(k))


def select_each(blocks: Blocks, candidates: Ints, most: int, min_size: int) -> list[Segmentation]:
    """Return the best 1, 2, ..., ``most`` segments with edges among ``candidates``, from one table."""
    table = tabulate(blocks, candidates, *anywhere(len(candidates), most), min_size)
    return [Segmentation(candidates[table.path(k)], table.ssr(k)) for k in range(1, most + 1)]


def exact_dp(blocks: Blocks, k: int, min_size: int) -> Segmentation:
    """Run the paper's dynamic program over every position: O(n²(d² + k)) time, O(n(d² + k)) memory."""
    return select(blocks, np.arange(blocks.rows.end + 1), k, min_size).proved()
