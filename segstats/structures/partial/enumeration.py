"""Branch and bound for partial structural change, in which segments share some coefficients.

Letting the shared coefficients break too can only lower the SSR, and that relaxation separates by segment.
So its bounds prune cells of positions. The segmentations that survive are enumerated depth first, from left
to right. One is abandoned once the SSR of its first segments, which do share, and the relaxed SSR of the rows
after them add up to the best known. If too many are left, the same enumeration first solves the problems
that start at each later break, whose answers are tighter bounds.
"""

from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.least_squares import LeastSquares, operations
from segstats.costs.table import Cells
from segstats.factors.blocks import Blocks
from segstats.kernels.partial_change import enumerate_breaks
from segstats.search.bounds.least_squares import FIRST_CELLS, ROUNDS_AHEAD, cell_bounds, first_width
from segstats.search.branch_and_bound import branch_and_bound
from segstats.search.cover import Cover
from segstats.search.result import Segmentation
from segstats.search.strategy import Frontier, Plan, Strategy
from segstats.structures.partial.pooling import Pooling

CHEAP_TABLE = 1e7  # operations below which the enumeration starts at once
FIRST_TRY = 2e7  # operations after which the bounds are worth tightening
SLICE = 1e8  # operations between returns to Python, where an interrupt can land


def prove(pooling: Pooling, best: Segmentation, min_size: int, budget: float) -> Segmentation:
    """Return the optimum or, once ``budget`` operations are spent, the best fit known and a lower bound."""
    blocks = pooling.blocks
    k = len(best.edges) - 1
    cover = Cover.everywhere(blocks.rows.end, k)
    bound = max(_block_bound(blocks, k) - pooling.rounding(best.cost), 0.0)
    frontier = Frontier(cover, best, first_width(blocks, k, FIRST_CELLS), budget, bound)
    return branch_and_bound(RelaxedBounds(pooling, min_size), frontier)


class RelaxedBounds(Strategy[Cover]):
    """The bounds of the problem in which every coefficient breaks, with an enumeration to finish."""

    def __init__(self, pooling: Pooling, min_size: int) -> None:
        self.cost = LeastSquares(pooling.blocks)
        self.meter = pooling.blocks.meter
        self.perfect_cost = pooling.perfect_ssr
        self._pooling = pooling
        self._min_size = min_size

    def plan(self, frontier: Frontier[Cover]) -> Plan[Cover]:
        d = self._pooling.blocks.rows.d
        width = frontier.width
        cells = frontier.cover.split(width)
        work = 2 * operations(cells.first, cells.last, d, min(d, width))
        exact_work = frontier.cover.exact_operations(d)
        prefers_exact = exact_work <= max(ROUNDS_AHEAD * work, CHEAP_TABLE) or width <= 2
        return Plan(cells if width > 1 else None, work, exact_work, prefers_exact)

    def finish(self, frontier: Frontier[Cover]) -> Segmentation:
        points = frontier.cover.split(1)
        return _enumerate(self._pooling, points, frontier.best, self._min_size, frontier.budget)

    def lower_bounds(self, frontier: Frontier[Cover], cells: Cover) -> Floats:
        return cell_bounds(self._pooling.blocks, cells, self._min_size)[0]

    def rounding(self, total: float) -> float:
        return self._pooling.rounding(total)


def _block_bound(blocks: Blocks, k: int) -> float:
    """Return the SSR of the blocks fitted one by one, less the worst k - 1, which may hold the breaks."""
    return float(np.sort(blocks.block_ssr)[::-1][k - 1 :].sum())


def _enumerate(
    pooling: Pooling, points: Cover, best: Segmentation, min_size: int, budget: float
) -> Segmentation:
    """Search the segmentations whose breaks lie among ``points``."""
    enumeration = _Enumeration(pooling, points, min_size, budget)
    least, places, is_complete = enumeration.search(0, 0, best.cost, FIRST_TRY)
    if not is_complete:
        enumeration.tighten(least + pooling.rounding(least))
        least, better, is_complete = enumeration.search(0, 0, least)
        if better is not None:
            places = better
    if places is not None:
        winner = pooling.price(points.start[np.append(places, -1)])
        if winner.cost < best.cost:
            best = winner
    slack = pooling.rounding(best.cost)
    # If the two ways of computing the winner's SSR disagree, too much may have been pruned.
    if is_complete and best.cost <= least + slack:
        return best.proved()
    return best._replace(lower_bound=min(max(enumeration.bound() - slack, 0.0), best.cost))


class _Enumeration:
    """The enumeration, with its bounds (k - 1, places) on the SSR before and after each break."""

    def __init__(self, pooling: Pooling, points: Cover, min_size: int, budget: float) -> None:
        self._pooling = pooling
        self._last = points.last
        self._min_size = min_size
        self._budget = budget
        self._spent = 0.0
        blocks = pooling.blocks
        self._rows = blocks.rows.row_at(points.start)
        self._parts = blocks.factors(self._rows)
        self._cells = Cells(self._rows, self._rows, points.first, points.last)
        self._relaxed = LeastSquares(blocks)
        self._tails = pooling.suffixes(self._parts)
        backward = self._relaxed.backward_table(self._parts, self._cells, min_size)
        self._after = backward.best[:0:-1, ::-1].copy()

    @cached_property
    def _before(self) -> Floats:
        return self._relaxed.forward_table(self._parts, self._cells, self._min_size).best[1:]

    def bound(self) -> float:
        """Return an SSR that no segmentation among the points beats."""
        return float((self._before + self._after).min(axis=1).max())

    def tighten(self, ssr: float) -> None:
        """Let the segments after each break share too, wherever a segmentation could beat ``ssr``.

        Each break's pass uses the later ones'. A pass for the first would cost as much as it saves.
        """
        for j in range(len(self._last) - 2, 1, -1):
            before = self._before[j - 1]
            after = self._after[j - 1]
            for place in np.flatnonzero(before + after < ssr):
                least, _, is_complete = self.search(j, int(place), ssr - before[place])
                if not is_complete:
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
                self._parts.packed, self._tails.packed, *bounds, work, depth, found, *state
            )
            has_ended_slice = self._spent // SLICE < (self._spent + work) // SLICE
            self._spent += work
            if has_ended_slice and self._budget == np.inf:
                self._report(j, place if j else at[1])
        return found, winner if found < least else None, depth == 0

    def _report(self, j: int, place: int) -> None:
        """Count the pass over each break as an equal share of the work, for want of a better guess."""
        passes = len(self._last) - 1
        share = (passes - 1 - j + (place + 1) / len(self._rows)) / passes
        self._pooling.blocks.meter.report(self._spent, self._spent / share)
