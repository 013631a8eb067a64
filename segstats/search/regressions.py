"""The search for separate Poisson or binomial regressions, which bounds most spans and fits few."""

from collections.abc import Iterable
from functools import partial
from itertools import islice

import numpy as np

from segstats.costs.deviance import Regressions
from segstats.search.bounds.deviance import ZOOM, DevianceBounds, SpanTable, table_work
from segstats.search.branch_and_bound import branch_and_bound
from segstats.search.cover import MaskedCover
from segstats.search.dynamic_programming import certified
from segstats.search.result import Segmentation
from segstats.search.separable import BUDGET, SeparableSearch
from segstats.search.strategy import Frontier

FIRST_CELLS = 12  # at least, in the first round of branch and bound, or two for each segment if that is more
PATH_TOLERANCE = 0.1  # of each span's bound, where one table serves every k
BOUNDS_SHARE = 1 / 3  # of a budget; that bounds far more spans than the whole of it would fit
SURE_SHARE = 1 / 6  # if bounding every span takes no more than this share of the budget, a proof is expected


class RegressionSearch(SeparableSearch):
    """The `SeparableSearch` for the deviance of regressions, with the bounds of `bounds.deviance`."""

    cost: Regressions

    def all_exactly(self, most: int, budget: float = BUDGET / 2) -> list[Segmentation] | None:
        count = self.rows.end + 1
        if self._table_work(count, max(most, 3)) > budget:
            return super().all_exactly(most, budget) if most <= 2 else None
        positions = np.arange(count)
        cells = MaskedCover(positions, positions + 1, np.ones((most + 1, count), bool))
        table = SpanTable(self.cost, cells, positions, np.full(count, count))
        table.bound(self.min_size, PATH_TOLERANCE, np.inf)
        table.fit(table.survivors([table.priced(k) for k in range(1, most + 1)]))
        return [certified(self.cost, table.least(k)) for k in range(1, most + 1)]

    def best(self, k: int, seeds: Iterable[Segmentation], budget: float = BUDGET) -> Segmentation:
        """Do `SeparableSearch.best`. Where a proof is expected, one seed and no local search will do."""
        if k == 1:
            return super().best(k, seeds, budget)
        seeds = iter(seeds)
        local_search = partial(self._improved, k)
        end = self.rows.end
        first = list(islice(seeds, 1))
        if not first or table_work(self.cost, end**2 / 2, end * self.rows.n / 2) > SURE_SHARE * budget:
            strategy = DevianceBounds(self.cost, self.min_size, local_search)
            return self._prove(strategy, local_search([*first, *seeds]), budget)

        edges = first[0].edges
        start = Segmentation(edges, float(self.cost(edges[:-1], edges[1:]).sum()))
        found = self._prove(DevianceBounds(self.cost, self.min_size), start, budget)
        if found.is_optimal:
            return found
        # Where most spans have an infinite estimate, their bounds cost more than their fits.
        return super().best(k, [found, *first, *seeds], budget)

    def _prove(self, strategy: DevianceBounds, start: Segmentation, budget: float) -> Segmentation:
        k = len(start.edges) - 1
        end = self.rows.end
        width = 1
        while ZOOM * width * max(FIRST_CELLS, 2 * k) <= end:
            width *= ZOOM
        frontier = Frontier(MaskedCover.everywhere(end, k), start, width, BOUNDS_SHARE * budget)
        return branch_and_bound(strategy, frontier)
