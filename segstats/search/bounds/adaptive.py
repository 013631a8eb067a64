"""Branch and bound with cells of adaptive width, for one coefficient on data that are rough in places.

A cell's bound leaves out its rows, so a cell that holds noise or a spike cannot be pruned. Such cells are
cut down to single positions, which functional pruning passes in near-linear time. The smooth stretches,
where it would keep every start, stay in wide cells.
"""

import math

import numpy as np

from segstats.arrays import Floats
from segstats.costs.least_squares import LeastSquares, operations
from segstats.costs.table import Cells
from segstats.factors.blocks import Blocks, power_of_two
from segstats.search.bounds.grouped import promising
from segstats.search.bounds.least_squares import ROUNDS_AHEAD, best_within, cell_bounds
from segstats.search.branch_and_bound import branch_and_bound
from segstats.search.cover import Cover, distinct
from segstats.search.dynamic_programming import select
from segstats.search.functional_pruning import FunctionalPruning, usual_operations
from segstats.search.local_search import refine, weakest_gain
from segstats.search.result import Segmentation
from segstats.search.strategy import Frontier, Plan, Strategy

FIRST_CELLS = 256  # wide ones
ZOOM = 4  # by how much the widest cell, and the SSR allowed in one, shrink each round
ROUGH_PIECES = 8  # into which a rough cell is cut at a time


def settle(
    blocks: Blocks, cover: Cover, best: Segmentation, min_size: int, pruning: FunctionalPruning
) -> Segmentation | None:
    """Return the optimum, or None if nothing is rough or the budget of ``pruning`` runs out."""
    k = len(cover.first)
    strategy = AdaptiveBounds(blocks, min_size, pruning, weakest_gain(blocks, best) / (ZOOM * k))
    cover = _joined(cover)
    width = power_of_two((cover.stop - cover.start).sum() / max(FIRST_CELLS, 4 * k))
    if len(strategy.smooth_cells(cover, width).start) == len(cover.split(width).start):
        return None  # nothing is rough, so cells of equal width do as well
    found = branch_and_bound(strategy, Frontier(cover, best, width, pruning.budget - pruning.spent))
    return found if found.is_optimal else None


class AdaptiveBounds(Strategy[Cover]):
    """Cells that hold an SSR of at most ``roughness``. All the work is charged to ``pruning``."""

    keeps_best = False  # the cover was pruned against another incumbent, which may have been better

    def __init__(self, blocks: Blocks, min_size: int, pruning: FunctionalPruning, roughness: float) -> None:
        self.cost = LeastSquares(blocks)
        self.meter = blocks.meter
        self._blocks = blocks
        self._min_size = min_size
        self._pruning = pruning
        self._roughness = roughness
        self._margin = min(min_size, math.isqrt(blocks.rows.end))
        self._sweep_work: float | None = None  # of this round, unless it is left to functional pruning

    def plan(self, frontier: Frontier[Cover]) -> Plan[Cover]:
        frontier.budget = self._pruning.budget - self._pruning.spent
        if frontier.budget <= 0:
            return Plan(None)
        cells = self.smooth_cells(frontier.cover, frontier.width)
        exact_work = cells.exact_operations(1)
        if frontier.width == 1:
            return Plan(None, np.inf, exact_work, prefers_exact=True)

        sweep_work = 2 * operations(cells.first, cells.last, 1, 1)
        pruning_work = 2 * usual_operations(cells.first, cells.last)
        prefers_exact = exact_work <= ROUNDS_AHEAD * min(sweep_work, pruning_work)
        is_smooth = 2 * np.count_nonzero(cells.stop - cells.start > 1) > len(cells.start)
        if sweep_work <= frontier.budget and (is_smooth or sweep_work <= 2 * pruning_work):
            self._sweep_work = sweep_work
            return Plan(cells, sweep_work, exact_work, prefers_exact)
        self._sweep_work = None
        return Plan(cells, 0.0, exact_work, prefers_exact)  # functional pruning counts its work as it goes

    def finish(self, frontier: Frontier[Cover]) -> Segmentation:
        found = best_within(self._blocks, frontier.cover, self._min_size)
        return (found if found.cost <= frontier.best.cost else frontier.best).proved()

    def lower_bounds(self, frontier: Frontier[Cover], cells: Cover) -> Floats | None:
        if self._sweep_work is not None:
            self._pruning.spent += self._sweep_work
            return cell_bounds(self._blocks, cells, self._min_size)[0]
        row_at = self._blocks.rows.row_at
        in_rows = Cells(row_at(cells.start), row_at(cells.stop - 1), cells.first, cells.last)
        return self._pruning.bounds(in_rows)

    def improved(self, frontier: Frontier[Cover], cells: Cover, bounds: Floats) -> Segmentation:
        pool = distinct(promising(cells, bounds), frontier.best.edges)
        better = select(self.cost, pool, len(cells.first), self._min_size)
        return refine(self._blocks, better, self._min_size)

    def next_width(self, frontier: Frontier[Cover], k: int) -> int:
        self._roughness /= ZOOM
        return max(1, frontier.width // ZOOM)

    def smooth_cells(self, cover: Cover, width: int) -> Cover:
        """Cut the cells to ``width``, and further until no cell within the margin of one is rough.

        Without the margin, a wide cell beside a spike would let it be a segment of less than ``min_size``.
        """
        rows = self._blocks.rows
        cover = cover.split(width)
        while width > 1:
            edges = np.stack([cover.start, np.minimum(cover.stop, rows.end)], axis=1)
            is_rough = self._blocks.ssr(rows.row_at(edges.ravel()))[::2] > self._roughness
            begun = cover.start[is_rough].searchsorted(cover.stop + self._margin)
            ended = cover.stop[is_rough].searchsorted(cover.start - self._margin)
            finer = max(1, width // ROUGH_PIECES)
            is_cut = (begun > ended) & (cover.stop - cover.start > finer)
            marks = cover.start[is_cut, None] // width * width + np.arange(finer, width, finer)
            cover = cover.cut(marks.ravel())
            width = finer
        return cover


def _joined(cover: Cover) -> Cover:
    """Return the same positions for each break in the fewest cells."""
    gaps = np.flatnonzero(cover.start[1:] > cover.stop[:-1]) + 1
    heads = distinct(gaps, cover.first, cover.last + 1, np.array([len(cover.start) - 1]))
    stop = cover.stop[np.append(heads[1:] - 1, -1)]
    first = heads.searchsorted(cover.first, "right") - 1
    last = heads.searchsorted(cover.last, "right") - 1
    return Cover(cover.start[heads], stop, first, last)
