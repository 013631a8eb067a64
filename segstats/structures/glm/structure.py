"""The search for the breaks of counts.

Small tables are solved exactly. Otherwise least-squares searches on the working response give starts, and
moves scored by the true deviance finish them.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from segstats.arrays import Ints
from segstats.costs.deviance import Levels, Regressions
from segstats.costs.families import Binomial, Family
from segstats.costs.irls import Scorer
from segstats.factors.blocks import Blocks
from segstats.search import coupled as tied
from segstats.search import separable as apart
from segstats.search.coupled import CoupledSearch, SharedDevianceSearch
from segstats.search.result import Segmentation
from segstats.search.separable import SeparableSearch
from segstats.structures.continuous.deviance_search import KnotDevianceSearch
from segstats.structures.continuous.feasible import FeasibleKnots
from segstats.structures.continuous.held_fit import HeldFit
from segstats.structures.continuous.held_spline import Constraints, HeldSpline
from segstats.structures.continuous.held_structure import HeldLines
from segstats.structures.continuous.spline import Spline
from segstats.structures.continuous.structure import Continuous, ContinuousFit
from segstats.structures.fit import Fit
from segstats.structures.glm.fit import GlmFit, fit_glm, working_regression
from segstats.structures.glm.sliding import slide_breaks
from segstats.structures.partial.structure import PartialChange
from segstats.structures.pure import PureChangeFit
from segstats.structures.structure import Structure

SCORED_ROWS = 10_000  # above this, a fit for each candidate costs too much, and only the winners get one
INSISTING = 50  # how many times the usual work an exact method may take
ROUNDS = 6


class GlmStructure:
    """The `Structure` that ``gaussian`` makes, fitted to counts. ``method`` serves if that shape has none."""

    def __init__(
        self,
        blocks: Blocks,
        family: Family,
        gaussian: Callable[[Blocks], Structure[Any]],
        method: str = "auto",
    ) -> None:
        self.blocks = blocks
        self.family = family
        self._gaussian = gaussian
        self._plain = gaussian(working_regression(blocks, family))
        self._method = getattr(self._plain, "method", method)
        self.min_size = self._plain.min_size
        self.is_cheap = self._is_level and blocks.rows.n <= 500

    @cached_property
    def _is_level(self) -> bool:
        rows = self.blocks.rows
        return rows.d == 1 and bool(rows.design.constant) and not isinstance(self._plain, PartialChange)

    @cached_property
    def _search(self) -> SeparableSearch | CoupledSearch | None:
        """The search by the true deviance, unless the rows are too many."""
        plain = self._plain
        rows = self.blocks.rows
        is_binomial = isinstance(self.family, Binomial)
        if self._is_level:
            return SeparableSearch(Levels(rows, is_binomial), self.min_size)
        if rows.n > SCORED_ROWS:
            return None
        scorer = Scorer(self.blocks, is_binomial, isinstance(plain, Continuous | HeldLines))
        if isinstance(plain, Continuous | HeldLines):
            return KnotDevianceSearch(scorer, self._earliest_ends, self._held)
        if isinstance(plain, PartialChange):
            return SharedDevianceSearch(scorer, self.min_size, rows.design.order >= rows.d - plain.q)
        return SeparableSearch(Regressions(scorer), self.min_size)

    @cached_property
    def _held(self) -> Constraints:
        return self._plain.held if isinstance(self._plain, HeldLines) else self._plain.best(1).held

    def _earliest_ends(self, j: int) -> Ints:
        sizes = self._plain.sizes if isinstance(self._plain, HeldLines) else (self.min_size, self.min_size)
        return FeasibleKnots(self.blocks.rows, self._held.resized(j + 1), *sizes).earliest_ends(j)

    @cached_property
    def _whole(self) -> GlmFit:
        fit = self.adopt(self._plain.best(1))
        fit.is_optimal = True
        fit.lower_bound = fit.deviance
        return fit

    @cached_property
    def _pilots(self) -> list[Structure[Any]]:
        """Least squares about each row, which suits large counts, and about one piece, which suits small."""
        return [self._plain] if self._search is None else [self._plain, self._gaussian(self._whole.blocks)]

    def room(self, most: int) -> int:
        return self._plain.room(most)

    def tries(self, places: float) -> float:
        return self._plain.tries(places)

    def best(self, k: int, start: GlmFit | None = None) -> GlmFit:
        if k == 1 or (start and start.is_optimal):
            return start or self._whole
        if self._search is not None:
            fit = self._fit(self._searched(self._search, k, start), start)
        elif self._method == "auto":
            fit = min([self.adopt(self._plain.best(k)), *filter(None, [start])], key=_deviance)
        if self._method != "auto" and (self._search is None or not fit.is_optimal):
            raise self._unproved(k)
        return self._improved(fit, lambda shape, fit: shape.best(k, fit.working))

    def each(self, most: int, known: list[GlmFit]) -> list[GlmFit]:
        search = self._search
        fits = list(known) or [self._whole]
        if self._method == "dp":
            return fits + [self.best(k) for k in range(len(fits) + 1, most + 1)]
        if isinstance(search, SeparableSearch) and (exact := search.all_exactly(most)):
            return fits + [self._fit(found) for found in exact[len(fits) :]]
        paths = [pilot.each(most, []) for pilot in self._pilots]
        if isinstance(search, SeparableSearch):
            path = search.each(most, [self._breaks(fit) for path in paths for fit in path])
            return fits + [self._fit(found) for found in path[len(fits) :]]
        for k in range(len(fits) + 1, most + 1):
            self.blocks.meter.report(k, most)
            if search is None:
                fits.append(self._slid(self.adopt(paths[0][k - 1], fits[-1])))
                continue
            seeds = [search.scored(self._breaks(path[k - 1])) for path in paths]
            found = search.added(self._breaks(fits[-1]), min(seeds, key=_deviance))
            fits.append(self._fit(search.polished(found), fits[-1]))
        return fits

    def adopt(self, fit: Fit, near: GlmFit | None = None) -> GlmFit:
        return fit_glm(self.blocks, self.family, lambda b: self._gaussian(b).adopt(fit.working), near)

    def refine(self, fit: GlmFit) -> GlmFit:
        if fit.is_optimal or fit.k == 1:
            return fit
        if self._search is None:
            return self._improved(fit, lambda shape, fit: shape.refine(fit.working))
        found = self._search.descend(self._breaks(fit))
        return self._fit(found, fit) if found.beats(self._breaks(fit)) else fit

    def _searched(
        self, search: SeparableSearch | CoupledSearch, k: int, start: GlmFit | None
    ) -> Segmentation:
        known = [] if start is None else [self._breaks(start)]
        effort = 1.0 if self._method == "auto" else np.inf if self._is_level else INSISTING
        if isinstance(search, SeparableSearch):
            exact = search.all_exactly(k, apart.BUDGET / 20)
            return exact[-1] if exact else search.best(k, known + self._seeds(k), effort * apart.BUDGET)
        if found := search.exactly(k, effort * tied.BUDGET):
            return found
        if self._method != "auto":
            raise self._unproved(k)
        return min(map(search.descend, known + self._seeds(k) + self._grown(search, k)), key=_deviance)

    def _improved(self, fit: GlmFit, propose: Callable[[Structure[Any], GlmFit], Fit]) -> GlmFit:
        """Search the working response, and keep the result while that lowers the deviance."""
        bound = fit.lower_bound
        fit = self._slid(fit) if self._search is None else fit
        for _ in range(ROUNDS):
            if fit.is_optimal or fit.deviance <= 1e-10:
                break
            here = self._breaks(fit)
            seed = propose(self._gaussian(fit.blocks), fit)
            if seed.ssr >= fit.ssr - 1e-6:
                break
            if self._search is None:
                moved = self._slid(self.adopt(seed, fit))
            else:
                moved = self._fit(self._search.descend(self._breaks(seed)), fit)
            if not self._breaks(moved).beats(here):
                break
            fit = moved
        fit.is_optimal = fit.is_optimal or fit.deviance <= 1e-10
        fit.lower_bound = min(bound, fit.deviance)
        return fit

    def _slid(self, fit: GlmFit) -> GlmFit:
        """Move the breaks with the coefficients held, then refit, until they stay."""
        for _ in range(0 if fit.is_joined else ROUNDS):
            if np.array_equal(edges := slide_breaks(fit, self.min_size), fit.edges):
                break
            fit = self._fit(Segmentation(self.blocks.rows.position_at(edges)), fit)
        return fit

    def _seeds(self, k: int) -> list[Segmentation]:
        pilots = self._pilots if self.blocks.rows.n <= SCORED_ROWS else [self._plain]
        if self._method == "dp":  # the whole table of the working response would be wasted
            return [Segmentation(self.blocks.rows.pack(self.min_size, k))]
        return [self._breaks(pilot.best(k)) for pilot in pilots]

    def _grown(self, search: CoupledSearch, k: int) -> list[Segmentation]:
        """Return the fit made by adding the best break each time, unless that runs out of room."""
        found = self._breaks(self._whole)
        for _ in range(k - 1):
            if (found := search.added(found)).cost == np.inf:
                return []
            found = search.polished(found)
        return [found]

    def _breaks(self, fit: Fit) -> Segmentation:
        knots = fit.working.spline.knots if isinstance(fit.working, ContinuousFit) else None
        return Segmentation(self.blocks.rows.position_at(fit.edges), fit.deviance, knots=knots)

    def _fit(self, found: Segmentation, near: GlmFit | None = None) -> GlmFit:
        found = self._search.tidy(found) if isinstance(self._search, KnotDevianceSearch) else found
        blocks = self._plain.blocks
        edges = self.blocks.rows.row_at(found.edges)
        if found.knots is None:
            placed: Fit = PureChangeFit(blocks, edges)
        elif isinstance(self._plain, HeldLines):
            placed = HeldFit(HeldSpline(blocks, found.knots, edges, self._held.resized(len(edges) - 1)))
        else:
            placed = ContinuousFit(Spline(blocks, found.knots, edges), self._held.origin)
        fit = self.adopt(placed, near)
        # A proof counts only if the two ways of fitting agree.
        if abs(fit.deviance - found.cost) <= 1e-6 * (1 + fit.deviance):
            fit.is_optimal = found.is_optimal
            fit.lower_bound = fit.deviance if found.is_optimal else min(found.lower_bound, fit.deviance)
        return fit

    def _unproved(self, k: int) -> ValueError:
        return ValueError(
            f"method={self._method!r} with family={self.family.name!r} cannot prove the best {k} segments of "
            f"these {self.blocks.rows.n:,} rows in reasonable time. Use method='auto', and read is_optimal."
        )


def _deviance(found: Segmentation | GlmFit) -> float:
    return found.cost if isinstance(found, Segmentation) else found.deviance
