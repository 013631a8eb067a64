"""Branch and bound with shared coefficients.

Letting the shared coefficients break too can only lower the SSR, and that problem separates by segment. So
its bounds strike cells of positions, as in `jumps.proof`. The partitions that survive are enumerated from
left to right, and one is given up once the SSR of its first segments, which do share, and the least free
SSR of the rows after them add up to the best known. If too many are left, the same enumeration first
solves the problems that start at each later break, whose answers are tighter bounds.
"""

from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks, power_of_two
from segstats.kernels.partial_change import enumerate_breaks
from segstats.search.branch_and_bound import Cover, cell_bounds
from segstats.search.dynamic_programming import Cells, anywhere, fill, operations
from segstats.search.result import Segmentation
from segstats.structures.partial.pooling import Pooling

FIRST_TRY = 2e7  # operations after which the bounds are worth tightening
SLICE = 1e8  # operations between returns to Python, where an interrupt can land


def prove(pooling: Pooling, best: Segmentation, min_size: int, budget: float) -> Segmentation:
    """Return the optimum or, once ``budget`` operations are spent, the best fit known and a lower bound."""
    blocks = pooling.blocks
    k = len(best.edges) - 1
    if best.cost <= pooling.perfect_ssr:
        return best._replace(is_optimal=True)
    end = blocks.rows.end
    d = blocks.rows.d
    slack = pooling.rounding(best.cost)
    cover = Cover(np.array([0, 1, end]), np.array([1, end, end + 1]), *anywhere(3, k))
    width = power_of_two(end / max(32, 4 * k) / 1.5)
    bound = _block_bound(blocks, k) - slack
    while True:
        finer = cover.split(width)
        this_round = 2 * operations(finer.first, finer.last, d, min(d, width))
        finish = operations(*cover.ranges(cover.stop - cover.start), d, 1)
        if finish <= budget and (finish <= max(3 * this_round, 1e7) or width <= 2):
            return _enumerate(pooling, cover.split(1), best, min_size, budget - finish)
        if this_round > budget or width <= 1:
            return best._replace(lower_bound=min(max(bound, 0.0), best.cost))
        budget -= this_round

        through = cell_bounds(blocks, finer, min_size)[0]
        bound = max(bound, float(through[0].min()) - slack)
        alive = through <= best.cost + slack
        # The best fit known must stay in play whatever rounding does.
        alive[np.arange(k - 1), finer.start.searchsorted(best.edges[1:-1], "right") - 1] = True
        cover = finer.keep(alive)
        width = max(1, width // (4 if len(cover.start) <= 8 * k else 2))
        blocks.meter.rounds += 1


def _block_bound(blocks: Blocks, k: int) -> float:
    """Return the SSR of the blocks fitted one by one, less the worst k - 1, which may hold the breaks."""
    return float(np.sort(blocks.block_ssr)[::-1][k - 1 :].sum())


def _enumerate(
    pooling: Pooling, points: Cover, best: Segmentation, min_size: int, budget: float
) -> Segmentation:
    """Search the partitions whose breaks lie among ``points``."""
    walk = _Walk(pooling, points, min_size, budget)
    least, places, is_whole = walk.search(0, 0, best.cost, FIRST_TRY)
    if not is_whole:
        walk.tighten(least + pooling.rounding(least))
        least, better, is_whole = walk.search(0, 0, least)
        places = places if better is None else better
    if places is not None:
        best = min(best, pooling.price(points.start[np.append(places, -1)]), key=lambda p: p.cost)
    slack = pooling.rounding(best.cost)
    # If the two ways of pricing the winner disagree, the bar for pruning was too low to prove anything.
    if is_whole and best.cost <= least + slack:
        return best.proved()
    return best._replace(lower_bound=min(max(walk.bound() - slack, 0.0), best.cost))


class _Walk:
    """The enumeration, with its bounds (k - 1, places) on the SSR before and after each break."""

    def __init__(self, pooling: Pooling, points: Cover, min_size: int, budget: float) -> None:
        self._pooling = pooling
        self._last = points.last
        self._min_size = min_size
        self._budget = budget
        self._spent = 0.0
        blocks = pooling.blocks
        self._rows = blocks.rows.row_at(points.start)
        self._parts, self._cells = blocks.summaries(self._rows), Cells(self._rows, self._rows, *points[2:])
        self._tails = pooling.suffixes(self._parts)
        backward = fill(blocks, self._parts[::-1].copy(), self._cells.mirrored(), min_size)
        self._after = backward.best[:0:-1, ::-1].copy()

    @cached_property
    def _before(self) -> Floats:
        return fill(self._pooling.blocks, self._parts, self._cells, self._min_size).best[1:]

    def bound(self) -> float:
        """Return an SSR that no partition among the points beats."""
        return float((self._before + self._after).min(axis=1).max())

    def tighten(self, ssr: float) -> None:
        """Let the segments after each break share too, wherever a partition could beat ``ssr``.

        Each break's pass uses the later ones'. A pass for the first would cost as much as it saves.
        """
        for j in range(len(self._last) - 2, 1, -1):
            before = self._before[j - 1]
            after = self._after[j - 1]
            for place in np.flatnonzero(before + after < ssr):
                least, _, is_whole = self.search(j, int(place), ssr - before[place])
                if not is_whole:
                    return
                after[place] = least

    def search(
        self, j: int, place: int, least: float, allowance: float = np.inf
    ) -> tuple[float, Ints | None, bool]:
        """Search the segments after break j at ``place`` for an SSR below ``least``.

        Return the least SSR, its places if it is lower, and whether the search came to its end.
        """
        pooling = self._pooling
        last = self._last[j:]
        stop = min(self._budget, self._spent + allowance)
        bounds = self._rows, self._after[j:], last, pooling.own, pooling.degree, self._min_size
        at, winner = np.full((2, len(last)), place)
        state = at, winner, np.zeros((len(last), *pooling.shape)), np.empty(pooling.shape[1])
        depth = 1
        found = least
        while depth and self._spent < stop:
            work = min(SLICE, stop - self._spent)
            depth, found, work = enumerate_breaks(
                self._parts, self._tails, *bounds, work, depth, found, *state
            )
            self._spent += work
            if (self._spent - work) // SLICE < self._spent // SLICE and self._budget == np.inf:
                self._report(j, place if j else at[1])
        return found, winner if found < least else None, depth == 0

    def _report(self, j: int, place: int) -> None:
        """Count the pass over each break as an equal share of the work, for want of a better guess."""
        passes = len(self._last) - 1
        share = (passes - 1 - j + (place + 1) / len(self._rows)) / passes
        self._pooling.blocks.meter.report(self._spent, self._spent / share)
