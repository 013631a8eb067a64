"""The search for a separable cost, in which segments share no parameter and so their costs add up.

Dynamic programming over all positions is exact. Where that is too much work, it runs on a pool of
candidates, coordinate descent moves the breaks off the pool, and branch and bound tries for a proof.
Work is counted in the unit of `Cost.work`.
"""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.cost import Cost
from segstats.costs.irls import sample
from segstats.search.bounds.monotone import STEPS_PER_SPAN, MonotoneBounds
from segstats.search.branch_and_bound import branch_and_bound
from segstats.search.cover import MaskedCover
from segstats.search.dynamic_programming import certified, exact_dp, select, select_each
from segstats.search.result import Segmentation
from segstats.search.strategy import Frontier

BUDGET = 1.2e7  # the work that a proof may take, which is about a second
POOL_WORK = 3e5  # the work of dynamic programming over a pool
MOVE_WORK = 1e5  # the work of moving one break
LARGEST_POOL = 256  # evenly spaced candidates
SMALLEST_POOL = 8
FEWEST_PLACES = 24  # tried in one move, however much work that is
MOST_DESCENDED = 25  # segments up to which `each` improves its last seed
FIRST_CELLS = 16  # in the first round of branch and bound, or three for each segment if that is more


class SeparableSearch:
    """The search for segments of at least ``min_size`` rows that minimise the sum of ``cost``."""

    def __init__(self, cost: Cost, min_size: int) -> None:
        self.cost = cost
        self.rows = cost.rows
        self.min_size = min_size

    def all_exactly(self, most: int, budget: float = BUDGET / 2) -> list[Segmentation] | None:
        """Return the optimum for each k up to ``most``, unless that is too much work."""
        if self._table_work(self.rows.end + 1, most) > budget:
            return None
        optima = select_each(self.cost, np.arange(self.rows.end + 1), most, self.min_size)
        return [certified(self.cost, found) for found in optima]

    def each(self, most: int, seeds: Sequence[Segmentation]) -> list[Segmentation]:
        """Return good segmentations for each k up to ``most``, among the breaks of ``seeds`` and others."""
        if len(seeds[-1].edges) - 1 <= MOST_DESCENDED:
            seeds = [*seeds, self.descend(seeds[-1])]
        return select_each(self.cost, self._pool(most, seeds), most, self.min_size)

    def best(self, k: int, seeds: Iterable[Segmentation], budget: float = BUDGET) -> Segmentation:
        """Return the optimum or, once the ``budget`` is spent, the best segmentation known and a bound.

        The cost must be monotone.
        """
        if k == 1:
            return exact_dp(self.cost, 1, self.min_size)
        end = self.rows.end
        local_search = partial(self._improved, k)
        width = max(1, end // max(FIRST_CELLS, 3 * k))
        frontier = Frontier(MaskedCover.everywhere(end, k), local_search(list(seeds)), width, budget)
        return branch_and_bound(MonotoneBounds(self.cost, self.min_size, local_search), frontier)

    def descend(self, start: Segmentation) -> Segmentation:
        """Move each break between its neighbours until none moves."""
        edges = start.edges.copy()
        k = len(start.edges) - 1
        tolerance = self.cost.rounding(0.0)
        waiting = set(range(1, k))
        while waiting:
            j = min(waiting)
            waiting.remove(j)
            places = self._places(edges, j)
            costs = self.profile(edges, j, places)
            if costs.min() < costs[places.searchsorted(edges[j])] - tolerance:
                edges[j] = places[costs.argmin()]
                waiting |= {j - 1, j, j + 1} - {0, k}
        return Segmentation(edges, float(self.cost(edges[:-1], edges[1:]).sum()), self.cost.floor)

    def profile(self, edges: Ints, j: int, places: Ints) -> Floats:
        """Return the cost of the two segments beside edge j, with it at each place."""
        before = np.full(len(places), edges[j - 1])
        after = np.full(len(places), edges[j + 1])
        return self.cost(before, places) + self.cost(places, after)

    def _places(self, edges: Ints, j: int) -> Ints:
        """Return as many feasible positions for edge j as one move can afford, its own among them."""
        first, last = self.rows.row_at(edges[[j - 1, j + 1]])
        lowest, past = self.rows.position_at(np.array([first + self.min_size, last - self.min_size + 1]))
        work = self.cost.work(
            40, last - first
        )  # of one place, with 40 spans standing for the calls' overhead
        most = max(FEWEST_PLACES, MOVE_WORK / work)
        return np.asarray(lowest + sample(past - lowest, edges[j] - lowest, most))

    def _improved(self, k: int, seeds: Sequence[Segmentation]) -> Segmentation:
        return self.descend(select(self.cost, self._pool(k, seeds), k, self.min_size))

    def _pool(self, k: int, seeds: Sequence[Segmentation]) -> Ints:
        """Return the edges of ``seeds``, and as fine an even grid as is affordable."""
        count = LARGEST_POOL
        while count > SMALLEST_POOL and self._table_work(count, k) > POOL_WORK:
            count = count * 3 // 4
        grid = np.linspace(0, self.rows.end, count).astype(np.int64)
        return np.unique(np.concatenate([grid, *(seed.edges for seed in seeds)]))

    def _table_work(self, places: int, k: int) -> float:
        """Return the work of dynamic programming over so many evenly spaced positions."""
        if k <= 2:
            return self.cost.work(2 * places, places * self.rows.n)
        spans = places**2 / 2
        return self.cost.work(spans * (1 + k / STEPS_PER_SPAN), spans * self.rows.n / 3)
