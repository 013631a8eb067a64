"""Joined lines whose search ends in a proof, or else in a bound."""

import math

from segstats.arrays import Floats, Ints
from segstats.costs.families import Family
from segstats.factors.blocks import Blocks
from segstats.search.result import Segmentation
from segstats.structures.continuous import enumeration as proof
from segstats.structures.continuous.deviance_search import KnotDevianceSearch
from segstats.structures.continuous.feasible import FeasibleKnots
from segstats.structures.continuous.held_fit import HeldFit
from segstats.structures.continuous.held_spline import HeldSpline
from segstats.structures.continuous.held_structure import HeldLines
from segstats.structures.continuous.spline import Spline
from segstats.structures.continuous.structure import Continuous, ContinuousFit

ALWAYS = (40, 4)  # rows and segments up to which the proof has no budget
PATIENT = (100, 5)  # distinct values and segments up to which it has the largest
PATIENT_BUDGET, GIVEN_BUDGET, CHOSEN_BUDGET = 3e8, 2e7, 1e6  # operations


class Proved:
    """The `Structure` ``local``, whose best fits are then proved; "exact" lifts the budget."""

    def __init__(self, local: Continuous | HeldLines, method: str = "auto") -> None:
        self._local = local
        self.method = method
        self.blocks = local.blocks
        self.min_size = local.min_size
        self.is_cheap = local.is_cheap

    def room(self, most: int) -> int:
        return self._local.room(most)

    def tries(self, places: float) -> float:
        return self._local.tries(places)

    def best(self, k: int, start: ContinuousFit | None = None) -> ContinuousFit:
        if start is not None and start.is_optimal:
            return start
        fit = self._local.best(k, start)
        return fit if fit.is_optimal else self._proved(fit, self._budget(k, is_chosen=start is not None))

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
        if self.method == "exact" or (rows.n <= ALWAYS[0] and k <= ALWAYS[1]):
            return math.inf
        if rows.end <= PATIENT[0] and k <= PATIENT[1]:
            return PATIENT_BUDGET
        return CHOSEN_BUDGET if is_chosen else GIVEN_BUDGET

    def _proved(self, fit: ContinuousFit, budget: float) -> ContinuousFit:
        blocks = self.blocks
        local = self._local
        held = fit.held
        if not proof.is_affordable(blocks, fit.k, budget):
            fit.lower_bound = proof.bound_by_cells(blocks, fit.edges, self.min_size)
            return fit

        def refit(knots: Floats, edges: Ints) -> ContinuousFit:
            if isinstance(local, HeldLines):
                return HeldFit(HeldSpline(blocks, knots, edges, held))
            return ContinuousFit(Spline(blocks, knots, edges), held.origin)

        sizes = local.sizes if isinstance(local, HeldLines) else (self.min_size, self.min_size)
        room = FeasibleKnots(blocks.rows, held, *sizes)
        verdict = proof.prove(blocks, room, held, fit.ssr, lambda *placed: refit(*placed).ssr, budget)
        fit = fit if verdict.better is None else refit(*verdict.better)
        fit.lower_bound = verdict.lower_bound
        fit.is_optimal = verdict.is_optimal or fit.is_noiseless
        return fit
