"""Ways to move the knots of lines with holds. The holds belong to segments, so knots keep their order."""

from collections.abc import Iterator

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.structures.continuous.feasible import FeasibleKnots
from segstats.structures.continuous.held_sliding import Places, Slide
from segstats.structures.continuous.held_spline import Constraints, HeldSpline

GRID = 512  # gaps up to which a local search tries them all
ROUNDS = 40  # a limit on loops that end sooner on all but degenerate data
RECHECKS = 200  # gaps that a proof may solve afresh


class HeldMoves:
    """Moves among the fits with these holds, and so with one number of segments."""

    def __init__(self, blocks: Blocks, held: Constraints, min_size: int, held_size: int) -> None:
        self.blocks = blocks
        self.rows = blocks.rows
        self.held = held
        self.k = len(held.slopes)
        self.room = FeasibleKnots(blocks.rows, held, min_size, held_size)

    def near(self, knots: Floats, cuts: Ints | None = None) -> HeldSpline:
        """Return the fit with these knots, or with the nearest that leave every segment room."""
        return HeldSpline(self.blocks, *self.room.place(knots, cuts), self.held)

    def margin(self, spline: HeldSpline, tolerance: float) -> float:
        """Return the least gain worth having: ``tolerance`` noise variances, and more than rounding."""
        return self.blocks.rounding(spline.ssr) + tolerance * spline.ssr / self.rows.n

    def only_knot(self) -> tuple[HeldSpline, bool]:
        """Return the best fit with one knot, by trying every gap, and whether that proves it the best.

        The scan subtracts sums of squares, so each gap that rounding leaves in doubt is solved afresh.
        """
        start = self.near(self.rows.value_at(np.array([self.rows.n // 2])))
        first, last = self.room.between(0, start.edges)
        cuts, found = self._scan(start, 0, np.arange(first, last + 1))
        top = int(found.ssr.argmin())
        bounds = np.maximum(found.ssr - found.doubt, 0.0)
        best = self.polish(self._best_in_gap(int(cuts[top])), 0.0)
        bounds[top] = np.inf
        for _ in range(RECHECKS):
            if bounds[top := int(bounds.argmin())] >= best.ssr - self.margin(best, 0.0):
                return self.tidy(best), True
            best = min(best, self._best_in_gap(int(cuts[top])), key=ssr_of)
            bounds[top] = np.inf
        return self.tidy(best), False

    def _best_in_gap(self, cut: int) -> HeldSpline:
        """Return the best fit with its only knot at an end of this gap, or where the parted lines cross."""
        edges = np.array([0, cut, self.rows.n])
        low, high = self.room.gaps(edges[1:2])
        last = HeldSpline(self.blocks, high, edges, self.held)
        crossing = np.clip(high + last.newton_step(np.ones(1, bool))[0], low, high)
        return min(last, last.moved(low, edges), last.moved(crossing, edges), key=ssr_of)

    def _scan(self, spline: HeldSpline, j: int, positions: Ints) -> tuple[Ints, Places]:
        cuts = self.rows.row_at(positions)
        return cuts, Slide(spline, j)(cuts, *self.room.gaps(cuts))

    def slide(self, spline: HeldSpline, j: int) -> HeldSpline:
        """Put knot j where it does most good between its neighbours."""
        first, last = self.room.between(j, spline.edges)
        positions = np.arange(first, last + 1, 1 + (last - first) // GRID)
        if last - first >= GRID:  # look closely near the knot and at both ends
            steps = (2 ** np.arange(0, np.log2(last - first), 0.5)).astype(np.int64) - 1
            here = self.rows.position_at(spline.edges[j + 1 : j + 2])
            close = np.concatenate([here - steps, here + steps, first + steps, last - steps])
            positions = np.union1d(positions, np.clip(close, first, last))
        cuts, found = self._scan(spline, j, positions)
        knots = spline.knots.copy()
        edges = spline.edges.copy()
        top = found.ssr.argmin()
        knots[j] = found.knots[top]
        edges[j + 1] = cuts[top]
        return min(spline, spline.moved(knots, edges), key=ssr_of)

    def polish(self, spline: HeldSpline, tolerance: float) -> HeldSpline:
        """Move the knots together by Gauss-Newton steps while that lowers the SSR."""
        for _ in range(ROUNDS if self.k > 1 else 0):
            target = spline.ssr - self.margin(spline, tolerance)
            better = next((each for each in self._steps(spline, target) if each.ssr < target), None)
            if better is None:
                break
            spline = better
        return spline

    def _steps(self, spline: HeldSpline, target: float) -> Iterator[HeldSpline]:
        # The SSR has a corner where a knot crosses a row, so a knot on a row may have to stay.
        cuts = spline.edges[1:-1]
        low, high = self.room.gaps(cuts)
        loose: Bools = (low < spline.knots) & (spline.knots < high)
        for free in [loose] * bool(loose.any()) + [np.ones(len(loose), bool)] * (not loose.all()):
            step, parted_ssr = spline.newton_step(free)
            if parted_ssr < target:
                step = np.clip(step, -0.45 * spline.widths[:-1], 0.45 * spline.widths[1:])
                for knots in (spline.knots + step, spline.knots + step / 3):
                    yield self.near(knots, cuts)
                yield spline.moved(np.clip(spline.knots + step, low, high), spline.edges)

    def descend(self, spline: HeldSpline, tolerance: float) -> HeldSpline:
        """Slide each knot in turn, then move them together, until nothing is gained."""
        for _ in range(ROUNDS):
            target = spline.ssr - self.margin(spline, tolerance)
            for j in range(self.k - 1):
                spline = self.slide(spline, j)
            if (spline := self.polish(spline, tolerance)).ssr >= target:
                break
        return spline

    def tidy(self, spline: HeldSpline) -> HeldSpline:
        """Put a knot that is all but on a row onto it, and give the row to the later segment if possible."""
        low, high = self.room.gaps(spline.edges[1:-1])
        slack = 1e-11 * (high - low)
        knots = np.select(
            [high - spline.knots <= slack, spline.knots - low <= slack], [high, low], spline.knots
        )
        tidied = self.near(knots)
        return tidied if tidied.ssr <= spline.ssr + self.margin(spline, 0.0) else spline


def ssr_of(spline: HeldSpline) -> float:
    return spline.ssr
