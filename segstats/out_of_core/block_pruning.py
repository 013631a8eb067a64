"""Which blocks could hold a break, judged from their QR factors alone.

This is branch and bound, stopped at cells of one block. Pieces that are free to jump bound every structure
from below, so it serves partial change and continuous lines too.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.least_squares import LeastSquares, operations
from segstats.costs.table import Cells
from segstats.factors.blocks import Blocks, power_of_two
from segstats.search.bounds.least_squares import bounds_in
from segstats.search.bounds.separation import Grid, scan
from segstats.search.branch_and_bound import branch_and_bound
from segstats.search.cover import Cover
from segstats.search.result import Segmentation
from segstats.search.strategy import Frontier, Plan, Strategy

BUDGET = 1e9  # operations
FIRST_CELLS = 64  # in the first round, or four for each segment if that is more
FEW = 16  # blocks for each segment, which are cheaper to fetch than to prune


class Survivors(NamedTuple):
    """Every fit that is no worse than the one known has each break inside these blocks, or at their edges."""

    blocks: Ints  # sorted
    bound: float  # no fit has a smaller SSR


def survivors(blocks: Blocks, k: int, min_size: int, known: float) -> Survivors:
    """Prune blocks, given the SSR of a ``known`` fit. The source's positions must be the blocks' edges."""
    end = blocks.rows.end + 1
    incumbent = Segmentation(np.zeros(0, np.int64), known)  # its breaks need not be at the edges of blocks
    frontier = Frontier(
        Cover.everywhere(end, k), incumbent, power_of_two(end / max(FIRST_CELLS, 4 * k)), BUDGET
    )
    strategy = BlockBounds(blocks, min_size)
    branch_and_bound(strategy, frontier)
    in_cover = frontier.cover.split(1).start - 1
    return Survivors(np.intersect1d(strategy.left, in_cover, assume_unique=True), frontier.lower_bound)


class BlockBounds(Strategy[Cover]):
    """Cells of whole blocks, with no exact search. In the cover, position c stands for block c - 1."""

    keeps_best = False

    def __init__(self, blocks: Blocks, min_size: int) -> None:
        self.cost = LeastSquares(blocks)
        self.left = np.arange(blocks.rows.end)  # the blocks that no scan has pruned
        self._blocks = blocks
        self._min_size = min_size
        self._rows_before = np.concatenate([[0], blocks.edges, [blocks.rows.n]])
        self._scanned = np.inf  # the blocks in the windows of the latest scan
        self._are_few_left = False

    def plan(self, frontier: Frontier[Cover]) -> Plan[Cover]:
        if frontier.width == 0 or self._are_few_left:
            return Plan(None)
        d = self._blocks.rows.d
        cells = frontier.cover.split(frontier.width)
        return Plan(cells, 2 * operations(cells.first, cells.last, d, d))

    def lower_bounds(self, frontier: Frontier[Cover], cells: Cover) -> Floats:
        before = self._rows_before
        in_rows = Cells(before[cells.start], before[cells.stop], cells.first, cells.last)
        return bounds_in(self._blocks, in_rows, self._min_size, frontier.best.cost)[0]

    def next_width(self, frontier: Frontier[Cover], k: int) -> int:
        """Return 0 after the round on single blocks, which is the last."""
        return 0 if frontier.width == 1 else super().next_width(frontier, k)

    def tighten(self, frontier: Frontier[Cover]) -> None:
        """Judge the breaks one at a time, once each has a window of its own that has halved."""
        low, high = frontier.cover.windows()
        extent = int((high - low).sum())
        are_apart = (high[:-1] + 1 < low[1:]).all()
        if not are_apart or 2 * extent >= self._scanned:
            return
        known = frontier.best.cost
        slack = self.rounding(known)
        grid = Grid.over(low - 1, high, 1)
        shares = scan(self._blocks, grid)[1]
        least = np.minimum.reduceat(shares, grid.starts[:-1])
        excess = shares - least.repeat(np.diff(grid.starts))
        alive = excess <= max(known + slack - least.sum(), slack)
        frontier.lower_bound = max(frontier.lower_bound, float(least.sum()) - slack)
        self.left = np.intersect1d(self.left, grid.positions[alive], assume_unique=True)
        self._scanned = extent
        self._are_few_left = len(self.left) <= FEW * len(frontier.cover.first)
