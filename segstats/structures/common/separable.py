"""Common breaks where each group's loss is a sum over the segments, so that dynamic programming applies."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from segstats.arrays import Ints
from segstats.costs.cost import Cost, Positions
from segstats.costs.summed import Summed
from segstats.search import summed
from segstats.search.dynamic_programming import exact_dp, select, select_each
from segstats.search.result import Segmentation
from segstats.search.separable import BUDGET, LARGEST_POOL, SeparableSearch
from segstats.structures.common.member import Member
from segstats.structures.common.search import CommonFit, CommonSearch, places_of

PROFILED_VALUES = 2048  # up to which one break is tried at every value, with the variances estimated at each
PLAIN_TABLE = 5e4  # the work, in the unit of `Cost.work`, below which plain dynamic programming is quickest


class SquaresSearch(CommonSearch):
    """Separate least-squares regressions, whose weighted sum has a compiled sweep."""

    is_cheap = True

    def extended(self, path: list[CommonFit], most: int) -> list[CommonFit]:
        return path + [self.at(places) for places in self._free_pieces(most, path[-1])[len(path) :]]

    def _best(self, k: int, start: CommonFit | None) -> CommonFit:
        values = self.room.values
        if k == 2 and values <= PROFILED_VALUES:
            return self._one_break(np.arange(values + 1))._replace(is_optimal=True)
        return self._reweighted(start or self._near_optimum(k), self._proof)

    def _near_optimum(self, k: int) -> CommonFit:
        cost = self._squares(self._groups, self.whole.losses)
        pool = self._pool(cost, k)
        found = self._one_break(pool) if k == 2 else self.at(places_of(select(cost, pool, k, 1)))
        if len(pool) > self.room.values:
            return found
        cost = self._squares(self._groups, found.losses)
        return self.at(places_of(summed.refined(cost, self._edges(found))))

    def _one_break(self, pool: Ints) -> CommonFit:
        """Return the likeliest fit with one break among these positions."""
        parts = self._groups.factors(pool)
        before = self._groups.running_ssr(parts, backwards=False)
        after = self._groups.running_ssr(parts, backwards=True)
        objectives = self.objective(before[:-1] + after[1:])
        cuts = pool[1:-1]
        objectives[~self.room.admits(pool[[0, -1]], cuts)] = np.inf
        return self.at(cuts[[objectives.argmin()]].astype(float))

    def _proof(self, near: CommonFit) -> Segmentation:
        return summed.prove(self._squares(self._groups, near.losses), self._edges(near), self._is_exact)


class DevianceSearch(CommonSearch):
    """Separate GLMs with these ``costs`` of a segment, over the stacked ``rows`` of all the members."""

    is_cheap = True

    def __init__(
        self, members: Sequence[Member], min_size: int, is_exact: bool, rows: Positions, costs: list[Cost]
    ) -> None:
        super().__init__(members, min_size, is_exact)
        self._rows = rows
        self._costs = costs

    def extended(self, path: list[CommonFit], most: int) -> list[CommonFit]:
        # The breaks of the working regressions are candidates, among which the deviance chooses.
        proposed = self._free_pieces(most, path[-1])
        finest = self.at(proposed[-1])
        pool = np.unique(np.concatenate([self._edges(finest), *proposed])).astype(np.int64)
        found = select_each(self._summed(finest, self.room.earliest), pool, most, 1)
        return path + [self.at(places_of(each)) for each in found[len(path) :]]

    def _best(self, k: int, start: CommonFit | None) -> CommonFit:
        start = start or self.at(self._free_pieces(k, self.whole)[-1])
        return self._reweighted(start, partial(self._proof, budget=np.inf if self._is_exact else BUDGET))

    def _summed(self, near: CommonFit, earliest: Ints | None = None) -> Summed:
        positions = [member.positions for member in self.members]
        return Summed(self._rows, self._costs, positions, self._weights(near.losses), earliest)

    def _proof(self, near: CommonFit, budget: float) -> Segmentation:
        """Return the segments with the least weighted sum of the costs, if the ``budget`` suffices."""
        values = self.room.values
        k = near.k
        feasible = self._summed(near, self.room.earliest)
        spans = 2 * values if k == 2 else values**2 / 2
        table_work = feasible.work(spans, spans * self._rows.n / 3)
        if table_work <= PLAIN_TABLE:
            return exact_dp(feasible, k)

        # Branch and bound can limit only the total size of a segment. Its optimum stands if it is feasible.
        seeds = [Segmentation(self._edges(near))]
        found = SeparableSearch(self._summed(near), self.min_size * len(self.members)).best(k, seeds, budget)
        if self.room.allows(found.edges):
            return found
        if table_work <= budget:
            return exact_dp(feasible, k)
        grid = np.linspace(0, values, LARGEST_POOL).astype(np.int64)
        return select(feasible, np.unique(np.concatenate([grid, found.edges, seeds[0].edges])), k, 1)
