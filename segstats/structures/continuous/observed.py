"""The structure of continuous lines whose knots lie on observed values of the axis.

This is the grid search of Lerman (1980), which NCI's Joinpoint program uses. Every claim of optimality here
is about that set of knots. A short series is solved by dynamic programming. On a long one the knots of the
unrestricted fit move to rows nearby, and then one at a time to their best rows.
"""

import numpy as np

from segstats.arrays import Ints
from segstats.factors.blocks import Blocks
from segstats.structures.continuous.constraints import UNCONSTRAINED
from segstats.structures.continuous.enumeration import bound_by_cells
from segstats.structures.continuous.feasible import FeasibleKnots
from segstats.structures.continuous.fit import ContinuousFit
from segstats.structures.continuous.observed_programming import KnotProgram
from segstats.structures.continuous.scan import KnotScan
from segstats.structures.continuous.spline import Spline
from segstats.structures.continuous.structure import Continuous

# The most distinct values of the axis for the dynamic program, whose time is quadratic in them.
PROGRAMMED_VALUES = {"auto": 150, "exact": 1000}
# With covariates, this many numbers may be factorised in a pass. "auto" then takes a few seconds at most.
BUDGETS = {"auto": 2e7, "exact": 2e9}
WIDTH = 500  # partial fits for each knot and k, without covariates; pruning leaves far fewer
CLOSE_RIVALS = 50  # the most places for a knot that are refitted because rounding could misrank them
MOST_SWEEPS = 100


class ObservedFeasibleKnots(FeasibleKnots):
    """A knot lies on the first value of the later segment, whose rows count towards neither one's size."""

    def __init__(self, blocks: Blocks, min_size: int) -> None:
        super().__init__(blocks.rows, UNCONSTRAINED, min_size, min_size)

    def earliest_end(self, starts: Ints, segment: int = 0) -> Ints:
        return super().earliest_end(starts + (starts > 0))

    def latest_start(self, ends: Ints, segment: int = 0) -> Ints:
        return super().latest_start(ends) - 1

    def most_segments(self, limit: int) -> int:
        position = np.zeros(1, np.int64)
        for count in range(limit):
            position = self.earliest_end(position)
            if position[0] > self.rows.end:
                return count
        return limit


class ObservedKnots:
    """The `Structure` with ``min_size`` rows strictly between two knots, and beyond the outer ones."""

    is_cheap = False

    def __init__(self, blocks: Blocks, min_size: int, origin: float, method: str = "auto") -> None:
        self.blocks = blocks
        self.min_size = min_size
        self._origin = origin
        self._method = method
        self._feasible = ObservedFeasibleKnots(blocks, min_size)
        self._anywhere = Continuous(blocks, min_size, origin)
        self._is_short = blocks.rows.end <= PROGRAMMED_VALUES[method]

    def room(self, most: int) -> int:
        return self._feasible.most_segments(most)

    def best(self, k: int, start: ContinuousFit | None = None) -> ContinuousFit:
        if start is not None and start.is_optimal:
            return start
        if k == 1:
            return self._anywhere.best(1)
        fit = self._programmed([k], start)[0] if self._is_short else self._searched(k, start)
        if self._method == "exact" and not fit.is_optimal:
            raise ValueError(
                f"method='exact' cannot prove k={k} segments with knots='observed' here: the distinct values "
                f"({self.blocks.rows.end:,}) or the covariates are too many. Lower k, or use method='auto'."
            )
        return fit

    def each(self, most: int, known: list[ContinuousFit]) -> list[ContinuousFit]:
        fits = list(known) or [self.best(1)]
        if most <= len(fits):
            return fits
        if self._is_short:
            return fits + self._programmed(list(range(len(fits) + 1, most + 1)))
        return fits + [self._nearest(fit) for fit in self._anywhere.each(most, [])[len(fits) :]]

    def adopt(self, fit: ContinuousFit) -> ContinuousFit:
        return self._at(self.blocks.rows.position_at(fit.edges))

    def refine(self, fit: ContinuousFit) -> ContinuousFit:
        if fit.is_optimal:
            return fit
        for _ in range(MOST_SWEEPS):
            before = fit
            for j in range(fit.k - 1):
                fit, _ = self._with_best_knot(fit, j)
            if fit is before:
                break
        return fit

    def _at(self, positions: Ints) -> ContinuousFit:
        rows = self.blocks.rows
        edges = rows.row_at(positions)
        return ContinuousFit(Spline(self.blocks, rows.value_at(edges[1:-1]), edges), self._origin)

    def _with_bound(self, fit: ContinuousFit, lower_bound: float) -> ContinuousFit:
        """Return the fit with a lower bound, which proves it optimal if they differ only by rounding."""
        slack = self.blocks.rounding(fit.ssr)
        found = fit.segmentation._replace(lower_bound=max(min(lower_bound, fit.ssr) - slack, 0.0))
        if fit.is_noiseless or lower_bound >= fit.ssr - 2 * slack:
            found = found.proved()
        return fit.with_result(found)

    def _programmed(self, ks: list[int], start: ContinuousFit | None = None) -> list[ContinuousFit]:
        """Return the best fit for each k. A narrow first pass finds the fits that the second must beat."""
        program = KnotProgram(self.blocks, self._feasible, max(ks))
        first = program.run(dict.fromkeys(ks, np.inf), width=1)
        fits = {k: self._at(found.positions) for k, found in first.items() if found.positions is not None}
        if start is not None and start.ssr < fits[start.k].ssr:
            fits[start.k] = start
        limits = {k: fit.ssr - self.blocks.rounding(fit.ssr) for k, fit in fits.items()}
        best = []
        for k, found in program.run(limits, self._width(max(ks))).items():
            fit = fits[k]
            if found.positions is not None:
                fit = min(fit, self._at(found.positions), key=lambda each: each.ssr)
            best.append(self._with_bound(fit, found.lower_bound))
        return best

    def _width(self, most: int) -> int:
        rows = self.blocks.rows
        if rows.d == 2:
            return WIDTH
        numbers = most * rows.end**2 / 2 * (rows.d + 1) ** 2
        return max(int(BUDGETS[self._method] / numbers), 1)

    def _searched(self, k: int, start: ContinuousFit | None) -> ContinuousFit:
        """Search a long series locally. With one knot, that tries every row."""
        fit = self._nearest(self._anywhere.best(k))
        if start is not None and start.ssr < fit.ssr:
            fit = start
        if k == 2:
            fit, is_sure = self._with_best_knot(fit, 0)
            if is_sure:
                return self._with_bound(fit, fit.ssr)
        fit = self.refine(fit)
        return self._with_bound(fit, bound_by_cells(self.blocks, fit.edges, self.min_size))

    def _nearest(self, fit: ContinuousFit) -> ContinuousFit:
        """Move each knot to the nearer of the rows beside it, and then apart if they are too close."""
        positions = self.blocks.rows.position_at(fit.edges).copy()
        before, after = self._feasible.gaps(fit.edges[1:-1])
        positions[1:-1] -= fit.knots - before < after - fit.knots
        return self._at(self._feasible.spaced(positions))

    def _with_best_knot(self, fit: ContinuousFit, j: int) -> tuple[ContinuousFit, bool]:
        """Move knot j (from 0) to its best row, and say whether rounding leaves no doubt of that."""
        rows = self.blocks.rows
        first, last = self._feasible.between(j, fit.edges)
        cuts = rows.row_at(np.arange(first, last + 1))
        values = rows.value_at(cuts)
        places = KnotScan.sliding(fit.spline, j)(cuts, values, values)
        rivals = np.flatnonzero(places.ssr - places.rounding <= (places.ssr + places.rounding).min())
        positions = rows.position_at(fit.edges).copy()
        for place in rivals[np.argsort(places.ssr[rivals])[:CLOSE_RIVALS]]:
            positions[j + 1] = first + place
            moved = self._at(positions.copy())
            if moved.ssr < fit.ssr:
                fit = moved
        return fit, 0 < len(rivals) <= CLOSE_RIVALS
