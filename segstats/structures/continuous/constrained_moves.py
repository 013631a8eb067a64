"""Local moves of the knots of a constrained spline: coordinate descent and Gauss-Newton steps.

A fixed slope belongs to a numbered segment, so the knots keep their order and their number.
"""

from collections.abc import Iterator

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.kernels.knot_descent import LONGEST_STEP, ROUNDS
from segstats.structures.continuous.constraints import Constraints
from segstats.structures.continuous.feasible import FeasibleKnots
from segstats.structures.continuous.local_search import least_gain, ssr_of, tidy
from segstats.structures.continuous.scan import KnotScan, Places
from segstats.structures.continuous.spline import Spline

EVERY_GAP = 512  # gaps up to which a slide tries them all
RECHECKS = 200  # gaps that the exhaustive search for one knot may solve afresh


class ConstrainedMoves:
    """Moves among the fits with k segments and these constraints. Tolerances are in noise variances."""

    def __init__(self, blocks: Blocks, constraints: Constraints, feasible: FeasibleKnots, k: int) -> None:
        self.blocks = blocks
        self.rows = blocks.rows
        self.k = k
        self._constraints = constraints.resized(k)
        self._feasible = feasible

    def near(self, knots: Floats, cuts: Ints | None = None) -> Spline:
        """Return the fit with these knots, or with the nearest that are feasible."""
        knots, edges = self._feasible.place(knots, cuts)
        return Spline(self.blocks, knots, edges, self._constraints)

    def target(self, spline: Spline, tolerance: float) -> float:
        """Return the SSR that a fit must beat to count as better than this one."""
        return spline.ssr - least_gain(self.blocks, spline.ssr, tolerance)

    def only_knot(self) -> tuple[Spline, bool]:
        """Return the best fit with one knot, by trying every gap, and whether that proves it the best.

        The scan subtracts sums of squares, so each gap that rounding leaves in doubt is solved afresh.
        """
        start = self.near(self.rows.value_at(np.array([self.rows.n // 2])))
        first, last = self._feasible.between(0, start.edges)
        cuts, found = self._scan(start, 0, np.arange(first, last + 1))
        gap = int(found.ssr.argmin())
        best = self.polish(self._solve_gap(int(cuts[gap])), 0.0)
        bounds = np.maximum(found.ssr - found.rounding, 0.0)
        bounds[gap] = np.inf
        for _ in range(RECHECKS):
            gap = int(bounds.argmin())
            if bounds[gap] >= self.target(best, 0.0):
                return tidy(best, self._feasible), True
            best = min(best, self._solve_gap(int(cuts[gap])), key=ssr_of)
            bounds[gap] = np.inf
        return tidy(best, self._feasible), False

    def _solve_gap(self, cut: int) -> Spline:
        """Return the best fit with its only knot at an end of this gap, or where the parted lines cross."""
        edges = np.array([0, cut, self.rows.n])
        low, high = self._feasible.gaps(edges[1:2])
        at_high = Spline(self.blocks, high, edges, self._constraints)
        step, _ = at_high.newton_step(np.ones(1, bool))
        crossing = np.clip(high + step, low, high)
        return min(at_high, at_high.moved(low, edges), at_high.moved(crossing, edges), key=ssr_of)

    def _scan(self, spline: Spline, j: int, positions: Ints) -> tuple[Ints, Places]:
        cuts = self.rows.row_at(positions)
        return cuts, KnotScan.sliding(spline, j)(cuts, *self._feasible.gaps(cuts))

    def slide(self, spline: Spline, j: int) -> Spline:
        """Put knot j (from 0) where it does most good between its neighbours."""
        first, last = self._feasible.between(j, spline.edges)
        positions = np.arange(first, last + 1, 1 + (last - first) // EVERY_GAP)
        if last - first >= EVERY_GAP:  # look closely near the knot and at both ends
            steps = (2 ** np.arange(0, np.log2(last - first), 0.5)).astype(np.int64) - 1
            here = self.rows.position_at(spline.edges[j + 1 : j + 2])
            close = np.concatenate([here - steps, here + steps, first + steps, last - steps])
            positions = np.union1d(positions, np.clip(close, first, last))
        cuts, found = self._scan(spline, j, positions)
        gap = found.ssr.argmin()
        knots = spline.knots.copy()
        edges = spline.edges.copy()
        knots[j] = found.knots[gap]
        edges[j + 1] = cuts[gap]
        return min(spline, spline.moved(knots, edges), key=ssr_of)

    def polish(self, spline: Spline, tolerance: float) -> Spline:
        """Move the knots together by Gauss-Newton steps while that lowers the SSR."""
        if self.k == 1:
            return spline
        for _ in range(ROUNDS):
            target = self.target(spline, tolerance)
            better = next((trial for trial in self._steps(spline, target) if trial.ssr < target), None)
            if better is None:
                break
            spline = better
        return spline

    def _steps(self, spline: Spline, target: float) -> Iterator[Spline]:
        """Yield the fits after a whole step, a third of one, and as much as stays within the gaps."""
        cuts = spline.edges[1:-1]
        low, high = self._feasible.gaps(cuts)
        # The SSR has a corner where a knot crosses a row, so first let the knots on rows stay.
        is_inside = (low < spline.knots) & (spline.knots < high)
        choices = []
        if is_inside.any():
            choices.append(is_inside)
        if not is_inside.all():
            choices.append(np.ones(len(cuts), bool))
        for moving in choices:
            step, parted_ssr = spline.newton_step(moving)
            if parted_ssr < target:
                step = np.clip(step, -LONGEST_STEP * spline.widths[:-1], LONGEST_STEP * spline.widths[1:])
                yield self.near(spline.knots + step, cuts)
                yield self.near(spline.knots + step / 3, cuts)
                yield spline.moved(np.clip(spline.knots + step, low, high), spline.edges)

    def descend(self, spline: Spline, tolerance: float) -> Spline:
        """Slide each knot in turn, then move them together, until nothing is gained."""
        for _ in range(ROUNDS):
            target = self.target(spline, tolerance)
            for j in range(self.k - 1):
                spline = self.slide(spline, j)
            spline = self.polish(spline, tolerance)
            if spline.ssr >= target:
                break
        return spline
