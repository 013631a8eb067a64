"""Branch and bound for separate least-squares regressions.

The bound for a cell is the compiled sweep, run over cells from both ends. It leaves out the rows inside the
cells that hold a break, so wide cells are charged for the SSR of the blocks inside them. Once each break has
a window of positions to itself, the scans of `separation` prune faster and far closer to the optimum.
"""

from collections.abc import Callable

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.least_squares import LeastSquares, operations
from segstats.costs.table import Cells
from segstats.factors.blocks import Blocks, power_of_two
from segstats.search.bounds.separation import SCAN_OVERHEAD, narrow
from segstats.search.cover import Cover
from segstats.search.dynamic_programming import select
from segstats.search.local_search import improve
from segstats.search.result import Segmentation
from segstats.search.strategy import Frontier, Plan, Strategy

# Given the cover, and the operations of the next round and of an exact search, it may return the optimum.
Fallback = Callable[[Cover, float, float], Segmentation | None]

FIRST_CELLS = 32
FIRST_CELLS_IF_SHORT = 128  # on few rows a round is cheaper than its calls, so it pays to start finer
SHORT = 8192  # positions
ROUNDS_AHEAD = 3  # the exact search is preferred once it takes no more work than this many rounds
COARSE = 4  # blocks in a cell, from which on the cell is charged for them
RESCAN = 4  # by how much the windows must have shrunk for another scan to be worthwhile


class LeastSquaresBounds(Strategy[Cover]):
    """Cells of equal width, which are finer around the incumbent's breaks while they are coarse."""

    def __init__(self, blocks: Blocks, min_size: int, fallback: Fallback | None = None) -> None:
        self.cost = LeastSquares(blocks)
        self.meter = blocks.meter
        self.perfect_cost = blocks.perfect_ssr
        self._blocks = blocks
        self._min_size = min_size
        self._fallback = fallback
        self._block_width = power_of_two(blocks.size * blocks.rows.end / blocks.rows.n)  # in positions
        self._work = np.inf  # of the latest round
        self._is_stalling = False
        self._path = np.zeros(0, np.int64)  # the cells of the latest round's lowest bound
        self._scanned = np.inf  # the positions that the latest scan left

    def plan(self, frontier: Frontier[Cover]) -> Plan[Cover]:
        d = self._blocks.rows.d
        width = frontier.width
        cells = frontier.cover.split(width)
        if self._is_coarse(width):
            cells = cells.cut(_graded(frontier.best.edges[1:-1], self._block_width, width))
        work = 2 * operations(cells.first, cells.last, d, d)
        self._is_stalling = work > 2 * self._work  # the last round pruned few cells
        self._work = work
        exact_work = frontier.cover.exact_operations(d)
        prefers_exact = exact_work <= ROUNDS_AHEAD * work or width <= 2
        return Plan(cells if width > 1 else None, work, exact_work, prefers_exact)

    def shortcut(self, frontier: Frontier[Cover], plan: Plan[Cover]) -> Segmentation | None:
        if self._fallback is None:
            return None
        return self._fallback(frontier.cover, plan.work, plan.exact_work)

    def finish(self, frontier: Frontier[Cover]) -> Segmentation:
        return best_within(self._blocks, frontier.cover, self._min_size).proved()

    def lower_bounds(self, frontier: Frontier[Cover], cells: Cover) -> Floats:
        known = frontier.best.cost if self._is_coarse(frontier.width) else 0.0
        bounds, self._path = cell_bounds(self._blocks, cells, self._min_size, known)
        return bounds

    def improved(self, frontier: Frontier[Cover], cells: Cover, bounds: Floats) -> Segmentation:
        if not self._is_stalling:
            return frontier.best
        pool = np.concatenate([cells.start[self._path], cells.stop[self._path[:-1]]])
        return improve(self._blocks, frontier.best, pool, self._min_size)

    def tighten(self, frontier: Frontier[Cover]) -> Segmentation | None:
        blocks = self._blocks
        low, high = frontier.cover.windows()
        are_apart = (high[:-1] < low[1:]).all()
        if not are_apart or RESCAN * (high - low).sum() >= self._scanned:
            return None
        left = narrow(blocks, low, high, frontier.best, self._min_size, frontier.budget)
        frontier.best = left.best
        frontier.lower_bound = max(frontier.lower_bound, left.bound)
        frontier.budget -= left.spent
        self._scanned = (left.high - left.low).sum()
        if (left.low == left.high).all() and (left.low == left.best.edges[1:-1]).all():
            return left.best.proved()

        if left.points is None:
            cover = frontier.cover.within(left.low, left.high)
        else:
            cover = Cover.of_points(left.points.positions, left.points.starts, blocks.rows.end)
        worthwhile = ROUNDS_AHEAD * left.spent + SCAN_OVERHEAD
        if cover.exact_operations(blocks.rows.d) <= min(frontier.budget, worthwhile):
            return best_within(blocks, cover, self._min_size).proved()
        frontier.cover = cover if left.points is None else frontier.cover.within(left.low, left.high)
        return None

    def _is_coarse(self, width: int) -> bool:
        return width >= COARSE * self._block_width


def first_width(blocks: Blocks, k: int, cells: int | None = None) -> int:
    """Return the power of two that cuts the positions into about ``cells``, and at least four a segment."""
    rows = blocks.rows
    if not cells:
        cells = FIRST_CELLS_IF_SHORT if rows.d <= 2 and rows.end < SHORT else FIRST_CELLS
    return power_of_two(rows.end / max(cells, 4 * k) / 1.5)


def best_within(blocks: Blocks, cover: Cover, min_size: int) -> Segmentation:
    """Return the best segmentation whose breaks lie in ``cover``, by dynamic programming."""
    points = cover.split(1)
    return select(LeastSquares(blocks), points.start, len(cover.first), min_size, (points.first, points.last))


def cell_bounds(blocks: Blocks, cover: Cover, min_size: int, known: float = 0.0) -> tuple[Floats, Ints]:
    """Return the bound (k - 1, cells) for each break in each cell, and the cells of the lowest path.

    Given the SSR of a ``known`` fit, a cell that holds a break is charged for its whole blocks.
    """
    # A wide cell is stretched to the next one's start, so that it is a whole node of the tree.
    reach = np.where(cover.stop - cover.start > 1, cover.stop, cover.start)
    cells = Cells(blocks.rows.row_at(cover.start), blocks.rows.row_at(reach), cover.first, cover.last)
    return bounds_in(blocks, cells, min_size, known)


def bounds_in(blocks: Blocks, cells: Cells, min_size: int, known: float) -> tuple[Floats, Ints]:
    """Do `cell_bounds` for cells that are given in rows."""
    k = len(cells.first)
    parts = blocks.factors(np.stack([cells.lo, cells.hi], axis=1).ravel())
    paid = 0.0
    if known and len(blocks.block_ssr):
        # Every cell pays in advance, and is refunded if a segment takes it whole.
        charges, cap = _charges(blocks, cells, known / k)
        parts.ssr[::2] -= charges
        paid = float(charges.sum()) - (k - 1) * cap
    cost = LeastSquares(blocks)
    forward = cost.forward_table(parts, cells, min_size)
    backward = cost.backward_table(parts, cells, min_size)
    return forward.best[1:] + backward.best[:0:-1, ::-1] + paid, forward.path(k)


def _charges(blocks: Blocks, cells: Cells, most: float) -> tuple[Floats, float]:
    """Return the summed SSR of each cell's whole blocks, and the cap on what one block counts for.

    A block that no break cuts costs any segmentation at least its own SSR, and each break cuts at most one.
    The cap is the ninth decile of about 128 blocks, and no more than ``most``. If that is a k-th of a known
    SSR, the sum stays below twice that SSR, and so its rounding error stays small.
    """
    sample = np.sort(blocks.block_ssr[:: len(blocks.block_ssr) // 128 + 1])
    cap = min(float(sample[len(sample) * 9 // 10]), most)
    first = blocks.edges.searchsorted(cells.lo)
    stop = blocks.edges.searchsorted(cells.hi, "right") - 1
    capped = np.append(np.minimum(blocks.block_ssr, cap), [0.0, 0.0])
    sums = np.add.reduceat(capped, np.stack([first, stop], axis=1).ravel())[::2]
    return np.where(first < stop, sums, 0.0), cap


def _graded(breaks: Ints, finest: int, coarsest: int) -> Ints:
    """Return the edges of cells that grow fourfold with their distance from ``breaks``."""
    widths = finest << np.arange(0, (coarsest // finest).bit_length() - 1, 2)[:, None, None]
    return np.asarray(np.maximum((breaks[:, None] // widths + np.arange(-1, 3)) * widths, 0).ravel())
