"""The structure of continuous lines: joinpoint, or broken-line, regression with estimated knots."""

from dataclasses import replace

from segstats.arrays import Floats, Ints
from segstats.costs.families import Family
from segstats.factors.blocks import Blocks
from segstats.search.result import Segmentation
from segstats.structures.continuous.constrained_search import ConstrainedSearch
from segstats.structures.continuous.constraints import UNCONSTRAINED, Constraints
from segstats.structures.continuous.deviance_search import KnotDevianceSearch, knot_deviance_search
from segstats.structures.continuous.feasible import FeasibleKnots
from segstats.structures.continuous.fit import ContinuousFit
from segstats.structures.continuous.free_search import FreeSearch
from segstats.structures.continuous.local_search import KnotSearch
from segstats.structures.continuous.spline import Spline


class Continuous:
    """The `Structure` of lines that meet, on rows whose columns are an intercept, the axis and covariates.

    The intercept is taken at ``origin``. A segment needs ``min_size`` rows, or ``fixed_size`` if the
    ``constraints`` fix its slope.
    """

    is_cheap = False

    def __init__(
        self,
        blocks: Blocks,
        min_size: int,
        origin: float,
        constraints: Constraints | None = None,
        fixed_size: int | None = None,
    ) -> None:
        self.blocks = blocks
        self.constraints = replace(constraints or UNCONSTRAINED, origin=origin)
        if fixed_size is None:
            fixed_size = min_size
        self._sizes = (min_size, fixed_size)
        self.min_size = fixed_size if self.constraints.mask[1:].any() else min_size
        self.feasible = FeasibleKnots(blocks.rows, self.constraints, min_size, fixed_size)
        free_search = FreeSearch(blocks, min_size)
        self._search: KnotSearch = free_search
        if self.constraints.mask.any():
            self._search = ConstrainedSearch(blocks, self.constraints, self.feasible, free_search)

    def room(self, most: int) -> int:
        return self.feasible.most_segments(most)

    def best(self, k: int, start: ContinuousFit | None = None) -> ContinuousFit:
        spline, is_exhaustive = self._search.best(k, None if start is None else start.spline)
        fit = self._fit(spline)
        if is_exhaustive or fit.is_noiseless:
            return fit.with_result(fit.segmentation._replace(is_optimal=True))
        return fit

    def each(self, most: int, known: list[ContinuousFit]) -> list[ContinuousFit]:
        splines = self._search.each(most, [fit.spline for fit in known])
        return [self._fit(spline) for spline in splines]

    def with_knots(self, knots: Floats, edges: Ints) -> ContinuousFit:
        """Return the fit at these knots, whose ``edges`` are rows."""
        return self._fit(Spline(self.blocks, knots, edges, self.constraints))

    def at(self, found: Segmentation) -> ContinuousFit:
        """Return the fit at the knots that a search found, with what it proved about them."""
        assert found.knots is not None
        return self.with_knots(found.knots, self.blocks.rows.row_at(found.edges)).with_result(found)

    def adopt(self, fit: ContinuousFit) -> ContinuousFit:
        return self.with_knots(fit.knots, fit.edges)

    def refine(self, fit: ContinuousFit) -> ContinuousFit:
        if fit.is_optimal:
            return fit
        return self._fit(self._search.refine(fit.spline))

    def deviance_search(self, blocks: Blocks, family: Family) -> KnotDevianceSearch | None:
        """Return the search for these knots by a GLM's deviance, unless the rows are too many."""
        feasible = FeasibleKnots(blocks.rows, self.constraints, *self._sizes)
        return knot_deviance_search(blocks, family, self.constraints, feasible)

    def _fit(self, spline: Spline) -> ContinuousFit:
        return ContinuousFit(spline, self.constraints.origin)
