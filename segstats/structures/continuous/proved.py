"""Continuous lines whose local search is followed by branch and bound, as far as a budget allows."""

import math

from segstats.costs.families import Family
from segstats.factors.blocks import Blocks
from segstats.search.result import Segmentation
from segstats.structures.continuous import enumeration
from segstats.structures.continuous.deviance_search import KnotDevianceSearch
from segstats.structures.continuous.fit import ContinuousFit
from segstats.structures.continuous.structure import Continuous

# Problems up to this size have no budget.
TINY_ROWS = 40
TINY_SEGMENTS = 4
# Problems up to this size have the largest.
SMALL_VALUES = 100  # distinct values of the axis
SMALL_SEGMENTS = 5
# Budgets, in operations.
SMALL_BUDGET = 3e8
GIVEN_BUDGET = 2e7  # if the user gave k
CHOSEN_BUDGET = 1e6  # if k was chosen from the data


class Proved:
    """The `Structure` ``local``, whose best fits get a proof or a lower bound; "exact" lifts the budget."""

    def __init__(self, local: Continuous, method: str = "auto") -> None:
        self._local = local
        self.method = method
        self.blocks = local.blocks
        self.min_size = local.min_size
        self.is_cheap = local.is_cheap

    def room(self, most: int) -> int:
        return self._local.room(most)

    def best(self, k: int, start: ContinuousFit | None = None) -> ContinuousFit:
        if start is not None and start.is_optimal:
            return start
        fit = self._local.best(k, start)
        if fit.is_optimal:
            return fit
        return self._proved(fit, self._budget(k, is_chosen=start is not None))

    def each(self, most: int, known: list[ContinuousFit]) -> list[ContinuousFit]:
        return self._local.each(most, known)

    def at(self, found: Segmentation) -> ContinuousFit:
        """Return the fit at these knots, with what was proved about them."""
        return self._local.at(found)

    def deviance_search(self, blocks: Blocks, family: Family) -> KnotDevianceSearch | None:
        """Return the search for these knots by a GLM's deviance, unless the rows are too many."""
        return self._local.deviance_search(blocks, family)

    def adopt(self, fit: ContinuousFit) -> ContinuousFit:
        return self._proved(self._local.adopt(fit), 0)

    def refine(self, fit: ContinuousFit) -> ContinuousFit:
        return self._local.refine(fit)

    def _budget(self, k: int, is_chosen: bool) -> float:
        rows = self.blocks.rows
        if self.method == "exact" or (rows.n <= TINY_ROWS and k <= TINY_SEGMENTS):
            return math.inf
        if rows.end <= SMALL_VALUES and k <= SMALL_SEGMENTS:
            return SMALL_BUDGET
        return CHOSEN_BUDGET if is_chosen else GIVEN_BUDGET

    def _proved(self, fit: ContinuousFit, budget: float) -> ContinuousFit:
        if not enumeration.is_affordable(self.blocks, fit.k, budget):
            bound = enumeration.bound_by_cells(self.blocks, fit.edges, self.min_size)
            return fit.with_result(fit.segmentation._replace(lower_bound=bound))
        found = enumeration.prove(fit.spline, self._local.feasible, budget)
        if found.cost < fit.ssr:
            fit = self._local.at(found)
        if fit.is_noiseless:
            found = found._replace(is_optimal=True)
        return fit.with_result(found)
