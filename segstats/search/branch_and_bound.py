"""Branch and bound over cells of break positions, which proves a partition optimal or finds the optimum.

A segment that starts in one cell and ends in another surely holds the rows between them, and SSR
only grows with rows. So the dynamic program over cells, run from both ends, bounds from below every
partition whose j-th break lies in a given cell. Cells whose bound exceeds the best SSR known are
struck, the others are split, and the program over the last surviving positions is exact. Once each break
has a window of its own, the scans of `separation` strike positions faster and far closer to the optimum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.blocks import Blocks, power_of_two
from segstats.search.bounds.separation import SCAN_OVERHEAD, Grid, narrow
from segstats.search.dynamic_programming import Cells, anywhere, fill, operations, select
from segstats.search.local_search import distinct, improve, weakest_gain
from segstats.search.result import Segmentation


class Cover(NamedTuple):
    """The positions still in play: cell c holds ``start[c]`` up to, but not including, ``stop[c]``."""

    start: Ints
    stop: Ints
    first: Ints  # as in `Cells`
    last: Ints

    def ranges(self, counts: Ints) -> tuple[Ints, Ints]:
        """Return ``first`` and ``last`` after cutting each cell into ``counts`` cells."""
        after = np.cumsum(counts)
        return (after - counts)[self.first], after[self.last] - 1

    def split(self, width: int) -> "Cover":
        """Cut the cells at every multiple of ``width``."""
        lowest = self.start // width
        counts = (self.stop - 1) // width - lowest + 1
        parent = np.repeat(np.arange(len(counts)), counts)
        grid = (np.arange(len(parent)) + (lowest + counts - np.cumsum(counts))[parent]) * width
        start = np.maximum(grid, self.start[parent])
        stop = np.minimum(grid + width, self.stop[parent])
        return Cover(start, stop, *self.ranges(counts))

    def keep(self, alive: Bools) -> "Cover":
        """Keep the cells where ``alive`` (k - 1, cells) holds for some break."""
        kept = np.asarray(alive.any(axis=0))
        kept[0] = kept[-1] = True
        alive = alive[:, kept]
        first, last = np.zeros((2, len(alive) + 1), np.int64)
        first[1:] = np.minimum.accumulate(alive.argmax(axis=1)[::-1])[::-1]
        last[1:] = np.maximum.accumulate(alive.shape[1] - 1 - alive[:, ::-1].argmax(axis=1))
        return Cover(self.start[kept], self.stop[kept], first, last)

    def cut(self, marks: Ints) -> "Cover":
        """Cut the cells at these positions, of which none is negative."""
        inside = marks < self.stop[self.start.searchsorted(marks, "right") - 1]
        start = distinct(self.start, marks[inside])
        parent = self.start.searchsorted(start, "right") - 1
        stop = self.stop[parent]
        stop[:-1] = np.minimum(stop[:-1], start[1:])
        return Cover(start, stop, *self.ranges(np.bincount(parent)))

    def windows(self) -> tuple[Ints, Ints]:
        """Return the lowest and the highest position in play for each break."""
        return self.start[self.first[1:]], self.stop[self.last[1:]] - 1

    def within(self, low: Ints, high: Ints) -> "Cover":
        """Keep the positions from ``low`` to ``high`` for each break."""
        cover = self.cut(np.concatenate([low, high + 1]))
        return cover.keep((low[:, None] <= cover.start) & (cover.start <= high[:, None]))

    @classmethod
    def of_points(cls, points: Grid, end: int) -> "Cover":
        """Return a cell for each position."""
        start = np.concatenate([[0], points.positions, [end]])
        return cls(start, start + 1, np.concatenate([[0], points.starts[:-1] + 1]), points.starts)

    def exact_operations(self, d: int) -> float:
        """Return the operations of the exact program over every position in play."""
        return operations(*self.ranges(self.stop - self.start), d, 1)


def prove(
    blocks: Blocks,
    best: Segmentation,
    min_size: int,
    budget: float,
    cells: int | None = None,
    shortcut: Callable[[Cover, float, float], Segmentation | None] | None = None,
) -> Segmentation:
    """Return the optimum or, once ``budget`` operations are spent, the best fit known and a lower bound.

    ``shortcut`` may end the proof, given the cover and the operations of the next round and the last table.
    """
    end = blocks.rows.end
    d = blocks.rows.d
    k = len(best.edges) - 1
    if best.cost <= blocks.perfect_ssr:
        return best._replace(is_optimal=True)
    cells = cells or (128 if d <= 2 and end < 8192 else 32)  # few rows make a round cheaper than its calls
    width = power_of_two(end / max(cells, 4 * k) / 1.5)
    block = power_of_two(blocks.size * end / blocks.rows.n)  # in positions
    cover = Cover(np.array([0, 1, end]), np.array([1, end, end + 1]), *anywhere(3, k))
    bound = 0.0
    last_round = np.inf
    scanned = np.inf
    while True:
        finer = cover.split(width)
        coarse = width >= 4 * block
        if coarse:
            finer = finer.cut(_graded(best.edges[1:-1], block, width))
        this_round = 2 * operations(finer.first, finer.last, d, d)
        finish = cover.exact_operations(d)
        if shortcut and (found := shortcut(cover, this_round, finish)):
            return found
        if finish <= budget and (finish <= 3 * this_round or width <= 2):
            return _finish(blocks, cover, min_size)
        if this_round > budget or width <= 1:
            return best._replace(lower_bound=min(bound, best.cost))
        budget -= this_round

        through, path = cell_bounds(blocks, finer, min_size, best.cost if coarse else 0.0)
        if this_round > 2 * last_round:  # few cells died: the bound's own path may lead to a better fit
            best = improve(blocks, best, np.concatenate([finer.start[path], finer.stop[path[:-1]]]), min_size)
        slack = blocks.rounding(best.cost)
        bound = max(bound, float(through[0].min()) - slack)
        alive = through <= best.cost + slack
        # The best fit known must stay in play whatever rounding does.
        alive[np.arange(k - 1), finer.start.searchsorted(best.edges[1:-1], "right") - 1] = True
        cover = finer.keep(alive)
        last_round = this_round
        width = max(1, width // (4 if len(cover.start) <= 8 * k else 2))
        blocks.meter.rounds += 1

        low, high = cover.windows()
        if (high[:-1] < low[1:]).all() and 4 * (high - low).sum() < scanned:
            low, high, points, best, floor, spent = narrow(blocks, low, high, best, min_size, budget)
            bound = max(bound, floor)
            budget = budget - spent
            scanned = (high - low).sum()
            if (low == high).all() and (low == best.edges[1:-1]).all():
                return best.proved()
            left = cover.within(low, high) if points is None else Cover.of_points(points, end)
            if left.exact_operations(d) <= min(budget, 3 * spent + SCAN_OVERHEAD):
                return _finish(blocks, left, min_size)
            cover = left if points is None else cover.within(low, high)


def _finish(blocks: Blocks, cover: Cover, min_size: int) -> Segmentation:
    points = cover.split(1)
    return select(blocks, points.start, len(cover.first), min_size, (points.first, points.last)).proved()


def _graded(breaks: Ints, finest: int, coarsest: int) -> Ints:
    """Return the edges of cells that grow with their distance from ``breaks``."""
    widths = finest << np.arange(0, (coarsest // finest).bit_length() - 1, 2)[:, None, None]
    return np.asarray(np.maximum((breaks[:, None] // widths + np.arange(-1, 3)) * widths, 0).ravel())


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
    parts = blocks.summaries(np.stack([cells.lo, cells.hi], axis=1).ravel())
    paid = 0.0
    if known and len(blocks.block_ssr):
        # Every cell pays in advance, and is refunded if a segment takes it whole.
        charges, cap = _charges(blocks, cells, known / len(cells.first))
        parts[::2, -2, -1] -= charges
        paid = float(charges.sum()) - (len(cells.first) - 1) * cap
    forward = fill(blocks, parts, cells, min_size)
    backward = fill(blocks, parts[::-1].copy(), cells.mirrored(), min_size)
    return forward.best[1:] + backward.best[:0:-1, ::-1] + paid, forward.path(len(cells.first))


def _charges(blocks: Blocks, cells: Cells, most: float) -> tuple[Floats, float]:
    """Return the summed SSR of each cell's whole blocks, and the cap on what one block counts for.

    A block that no break cuts costs any partition at least its own SSR, and each break cuts at most one.
    A cap of at ``most`` a k-th of a known SSR keeps the sum below twice that SSR, and so its rounding small.
    """
    sample = np.sort(blocks.block_ssr[:: len(blocks.block_ssr) // 128 + 1])
    cap = min(float(sample[len(sample) * 9 // 10]), most)
    first = blocks.edges.searchsorted(cells.lo)
    stop = blocks.edges.searchsorted(cells.hi, "right") - 1
    capped = np.append(np.minimum(blocks.block_ssr, cap), [0.0, 0.0])
    sums = np.add.reduceat(capped, np.stack([first, stop], axis=1).ravel())[::2]
    return np.where(first < stop, sums, 0.0), cap


def budget_for(blocks: Blocks, best: Segmentation) -> float:
    """Return the operations that a proof may take: a few passes over the data, or one round if hopeless."""
    rows = blocks.rows
    k = len(best.edges) - 1
    budget = 6e7 + 12.0 * rows.n * (rows.d + 1) ** 2
    # The bound leaves out k - 1 blocks of rows, or cells if those are shorter. Until their SSR is less
    # than the weakest break's gain, that break can lie anywhere and no cell dies.
    weakest = weakest_gain(blocks, best)
    noise = min(best.cost, float(blocks.block_ssr.sum()))
    cells = int(min((k - 1) * noise / weakest, rows.end)) if weakest > 0 else rows.end
    if cells * blocks.size < rows.n or operations(*anywhere(cells + 2, k), rows.d, 1) <= budget:
        return budget
    return min(budget / 8, 2 * operations(*anywhere(max(300, 8 * k), k), rows.d, rows.d))
