"""The search for the breaks of a generalised linear model (GLM), on top of any least-squares structure.

Small problems are solved exactly, by the structure's own search by deviance. For larger ones, least-squares
searches on the working response of IRLS (the *pilots*) give starting points, and local search by the true
deviance finishes them. With very many rows, only the pilots' winners are fitted by IRLS.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from operator import attrgetter
from typing import Any, cast

import numpy as np

from segstats.arrays import Ints
from segstats.costs.deviance import SCORED_ROWS
from segstats.costs.families import Family
from segstats.factors.blocks import Blocks
from segstats.search.penalised import objective, penalised
from segstats.search.result import Segmentation
from segstats.structures.fit import Fit
from segstats.structures.glm.fit import ZERO_DEVIANCE, GlmFit, fit_glm, working_regression
from segstats.structures.glm.searches import DevianceSearch, as_deviance_search
from segstats.structures.glm.sliding import slide_breaks
from segstats.structures.structure import JumpStructure, LeastSquaresStructure

EXACT_EFFORT = 50  # how many times the usual work an exact method may take
CHEAP_ROWS = 500  # up to this many rows, levels for many more values of k cost little
MAX_ROUNDS = 6  # of moving the breaks and refitting
MIN_PILOT_GAIN = 1e-6  # a pilot's proposal must lower the working SSR by this much to be fitted
AGREEMENT = 1e-6  # the relative difference in deviance that a search and the final fit may have


class GlmStructure:
    """The `Structure` that ``least_squares`` makes, fitted to the counts in ``blocks`` by maximum likelihood.

    ``method`` serves if that structure has none of its own.
    """

    def __init__(
        self,
        blocks: Blocks,
        family: Family,
        least_squares: Callable[[Blocks], LeastSquaresStructure[Any]],
        method: str = "auto",
    ) -> None:
        self.blocks = blocks
        self.family = family
        self._least_squares = least_squares
        self._pilot = least_squares(working_regression(blocks, family))
        self._method = getattr(self._pilot, "method", method)
        self._is_level = blocks.rows.d == 1 and bool(blocks.rows.design.constant)
        self.min_size = self._pilot.min_size
        self.is_cheap = self._is_level and blocks.rows.n <= CHEAP_ROWS

    def room(self, most: int) -> int:
        return self._pilot.room(most)

    def best(self, k: int, start: GlmFit | None = None) -> GlmFit:
        if start and (k == 1 or start.is_optimal):
            return start
        if k == 1:
            return self._no_break_fit
        if self._search is None:
            fit = self._best_by_pilot(k, start)
        else:
            fit = self._best_by_deviance(self._search, k, start)
        return self._improve(fit, lambda pilot, working: pilot.best(k, working))

    def each(self, most: int, known: list[GlmFit]) -> list[GlmFit]:
        fits = list(known) or [self._no_break_fit]
        missing = range(len(fits) + 1, most + 1)
        if self._method == "dp":
            return fits + [self.best(k) for k in missing]
        if self._search is None:
            path = self._pilot.each(most, [])
            for k in missing:
                self.blocks.meter.report(k, most)
                fits.append(self._slide(self.adopt(path[k - 1], fits[-1])))
            return fits

        def pilot_paths() -> list[list[Segmentation]]:
            return [[_as_start(fit) for fit in pilot.each(most, [])] for pilot in self._pilots]

        for found in self._search.path(most, _as_start(fits[-1]), pilot_paths):
            near = fits[-1] if self._search.grows_path else None
            fits.append(self._fit_at(found, near))
        return fits

    def adopt(self, fit: Fit, near: GlmFit | None = None) -> GlmFit:
        """Return the GLM at the breaks of ``fit``. IRLS starts from the fit ``near``, if there is one."""
        return fit_glm(self.blocks, self.family, lambda b: self._least_squares(b).adopt(fit.working), near)

    def refine(self, fit: GlmFit) -> GlmFit:
        if fit.is_optimal or fit.k == 1:
            return fit
        if self._search is None:
            return self._improve(fit, lambda pilot, working: pilot.refine(working))
        found = self._search.descend(_as_start(fit))
        if found.beats(fit.segmentation):
            return self._fit_at(found, fit)
        return fit

    def penalised(self, penalty: float, budget: float | None = None) -> GlmFit:
        """Do `PenalisedStructure.penalised`. The least-squares structure must be a `JumpStructure`."""
        pilot_budget = None if budget == np.inf else budget
        cost = cast(JumpStructure[Any], self._pilot).deviance_cost(self.blocks, self.family)
        if cost is None:
            return self._penalised_by_pilots(penalty, pilot_budget)

        def seeds() -> Ints:
            return self._penalised_by_pilots(penalty, pilot_budget).segmentation.edges

        found = penalised(cost, penalty, self.min_size, budget, meter=self.blocks.meter, seeds=seeds)
        return self._fit_at(found, None)

    def _penalised_by_pilots(self, penalty: float, budget: float | None) -> GlmFit:
        """Search the pilots, and then the best fit's own working response, for as long as that gains."""

        def proposal(pilot: LeastSquaresStructure[Any]) -> GlmFit:
            return self._slide(self.adopt(cast(JumpStructure[Any], pilot).penalised(penalty, budget)))

        def score(fit: GlmFit) -> float:
            return objective(fit.segmentation, penalty)

        best = min(map(proposal, self._pilots), key=score)
        for _ in range(MAX_ROUNDS):
            moved = proposal(self._least_squares(best.blocks))
            if score(moved) >= score(best) - MIN_PILOT_GAIN:
                break
            best = moved
        return best

    @cached_property
    def _search(self) -> DevianceSearch | None:
        """The search by the true deviance, unless the rows are too many."""
        search = self._pilot.deviance_search(self.blocks, self.family)
        return None if search is None else as_deviance_search(search)

    @cached_property
    def _no_break_fit(self) -> GlmFit:
        fit = self.adopt(self._pilot.best(1))
        return fit.with_result(fit.segmentation.proved())

    @cached_property
    def _pilots(self) -> list[LeastSquaresStructure[Any]]:
        """Two pilots: one about each observation, for large counts, and one about no break, for small."""
        return [self._pilot, self._least_squares(self._no_break_fit.blocks)]

    def _best_by_pilot(self, k: int, start: GlmFit | None) -> GlmFit:
        """Return the better of ``start`` and the GLM at the pilot's breaks. Neither is proved."""
        if self._method != "auto":
            raise self._cannot_prove(k)
        fits = [self.adopt(self._pilot.best(k))]
        if start is not None:
            fits.append(start)
        return min(fits, key=attrgetter("deviance"))

    def _best_by_deviance(self, search: DevianceSearch, k: int, start: GlmFit | None) -> GlmFit:
        must_prove = self._method != "auto"
        effort = 1.0
        if must_prove:
            # The deviance of a level has a closed form, so its proof is always within reach.
            effort = np.inf if self._is_level else EXACT_EFFORT
        found = search.best(k, lambda: self._starts(k, start), effort, must_prove)
        if found is None:
            raise self._cannot_prove(k)
        fit = self._fit_at(found, start)
        if must_prove and not fit.is_optimal:
            raise self._cannot_prove(k)
        return fit

    def _starts(self, k: int, start: GlmFit | None) -> Iterator[Segmentation]:
        """Yield starting points with k segments, as they are needed: the caller's, and then the pilots'."""
        rows = self.blocks.rows
        if start is not None:
            yield _as_start(start)
        if self._method == "dp":  # a pilot would waste a whole table on the working response
            yield Segmentation(rows.pack(self.min_size, k))
            return
        yield _as_start(self._pilot.best(k))
        if rows.n <= SCORED_ROWS:
            yield _as_start(self._pilots[1].best(k))

    def _improve(self, fit: GlmFit, propose: Callable[[LeastSquaresStructure[Any], Fit], Fit]) -> GlmFit:
        """Search the fit's own working response for better breaks, for as long as the deviance falls."""
        lower_bound = fit.lower_bound
        if self._search is None:
            fit = self._slide(fit)
        for _ in range(MAX_ROUNDS):
            if fit.is_optimal or fit.deviance <= ZERO_DEVIANCE:
                break
            proposal = propose(self._least_squares(fit.blocks), fit.working)
            if proposal.ssr >= fit.ssr - MIN_PILOT_GAIN:
                break
            if self._search is None:
                moved = self._slide(self.adopt(proposal, fit))
            else:
                moved = self._fit_at(self._search.descend(_as_start(proposal)), fit)
            if not moved.segmentation.beats(fit.segmentation):
                break
            fit = moved
        is_optimal = fit.is_optimal or fit.deviance <= ZERO_DEVIANCE
        lower_bound = min(lower_bound, fit.deviance)
        if is_optimal == fit.is_optimal and lower_bound == fit.lower_bound:
            return fit
        return fit.with_result(fit.segmentation._replace(lower_bound=lower_bound, is_optimal=is_optimal))

    def _slide(self, fit: GlmFit) -> GlmFit:
        """Move the breaks with the coefficients fixed, and refit, until they stay. Knots do not move."""
        if fit.is_joined:
            return fit
        for _ in range(MAX_ROUNDS):
            edges = slide_breaks(fit, self.min_size)
            if np.array_equal(edges, fit.edges):
                break
            fit = self._fit_at(Segmentation(self.blocks.rows.position_at(edges)), fit)
        return fit

    def _fit_at(self, found: Segmentation, near: GlmFit | None) -> GlmFit:
        """Return the GLM at these breaks, with what the search proved about them."""
        if self._search is not None:
            found = self._search.tidy(found)
        # A proof about the deviance says nothing of the working regressions, so they get the breaks alone.
        breaks = Segmentation(found.edges, knots=found.knots)
        fit = fit_glm(self.blocks, self.family, lambda b: self._least_squares(b).at(breaks), near)
        # A proof counts only if the search's IRLS and this one agree.
        agrees = abs(fit.deviance - found.cost) <= AGREEMENT * (1 + fit.deviance)
        if not agrees:
            return fit
        lower_bound = fit.deviance if found.is_optimal else min(found.lower_bound, fit.deviance)
        return fit.with_result(found._replace(lower_bound=lower_bound))

    def _cannot_prove(self, k: int) -> ValueError:
        return ValueError(
            f"method={self._method!r} with family={self.family.name!r} cannot prove the best {k} segments of "
            f"these {self.blocks.rows.n:,} rows in reasonable time. Use method='auto', and read is_optimal."
        )


def _as_start(fit: Fit) -> Segmentation:
    """Return a fit's breaks without its proof, which may be about least squares and not the deviance."""
    return fit.segmentation._replace(lower_bound=0.0, is_optimal=False)
