"""Multi-start iterated local search for the knots of an unconstrained spline. Nothing here is random.

The starts are evenly spaced knots, and the breaks of the best lines that may jump. Without constraints a
knot may be taken out of one segment and put into any other, which the compiled moves of a `Grid` do. The
best local optimum is then perturbed, and searched from again, for as long as that improves it.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from segstats.arrays import Ints
from segstats.factors.blocks import Blocks
from segstats.kernels.knot_descent import ROUNDS
from segstats.search import default
from segstats.structures.continuous.free_moves import FreeMoves, Placement
from segstats.structures.continuous.grid import Grid, Sketch
from segstats.structures.continuous.local_search import FINE, ROUGH, least_gain, ssr_of, tidy
from segstats.structures.continuous.spline import Spline, straight

ZOOMS = 3  # finer grids for a whole sequence of fits
PAIRS = 4  # the least useful pairs of neighbouring knots, which a perturbation takes out


class FreeSearch:
    """The `KnotSearch` without constraints. It is exhaustive for one knot."""

    def __init__(self, blocks: Blocks, min_size: int) -> None:
        self._blocks = blocks
        self._moves = FreeMoves(blocks, min_size)
        self.feasible = self._moves.feasible

    def best(self, k: int, start: Spline | None) -> tuple[Spline, bool]:
        moves = self._moves
        if k == 1:
            return straight(self._blocks), True
        if k == 2:
            found = moves.polish(moves.only_knot(straight(self._blocks)), 0.0)
            return tidy(found, self.feasible), True
        grid, best = self._iterate(*self._first_optimum(k, start))
        found = moves.spline(*moves.sharpen(grid, best, _finish))
        if start is not None and start.ssr < found.ssr:
            return self.refine(start), False
        return tidy(found, self.feasible), False

    def refine(self, spline: Spline) -> Spline:
        return tidy(self._moves.improve(spline, _finish), self.feasible)

    def each(self, most: int, known: list[Spline]) -> list[Spline]:
        moves = self._moves
        known = list(known) or [straight(self._blocks)]
        count = len(known)
        if most <= count:
            return known
        kept = max(1, count - 2)  # the last two known fits may yet gain from the larger ones
        placements = [moves.placement_of(spline) for spline in known]
        placements += [(edges, None) for edges in self._jumping_starts(most)[count:]]
        grid, fits = moves.sketches(placements)
        fits = self._sweep(grid, fits, count, kept)
        for zoom in range(ZOOMS):
            if all(map(grid.is_exact, fits)):
                break
            grid, fits = moves.sketches([moves.placement(grid, fit) for fit in fits])
            if zoom == 0:
                fits = self._sweep(grid, fits, count, kept)
            else:
                fits = [grid.polish(fit, ROUGH) for fit in fits]
        splines = known[:kept] + [moves.quick_spline(grid, fit) for fit in fits[kept:]]
        for j, spline in enumerate(known):
            splines[j] = min(spline, splines[j], key=ssr_of)
        return splines

    def _first_optimum(self, k: int, start: Spline | None) -> tuple[Grid, Sketch]:
        """Return the best of the local optima that the starts lead to."""
        jumping = self._jumping_starts(k + 2)
        placements: list[Placement] = [(self._even(k), None), (jumping[0], None)]
        placements += [(edges, None) for edges in jumping[k - 2 :]]
        if start is not None:
            placements.append(self._moves.placement_of(start))
        grid, starts = self._moves.sketches(placements)
        starts = self._different(grid.resize(sketch, k, ROUGH) for sketch in starts)
        return self._winner(grid, [_descend(grid, sketch) for sketch in starts])

    def _iterate(self, grid: Grid, best: Sketch) -> tuple[Grid, Sketch]:
        """Perturb a local optimum and search again, until that gains too little."""
        for _ in range(ROUNDS):
            target = best.ssr - least_gain(self._blocks, best.ssr, ROUGH)
            finer, found = self._winner(grid, self._different([best, *_perturbed(grid, best)]))
            if found.ssr < best.ssr:
                grid = finer
                best = found
            if found.ssr >= target:
                break
        return grid, best

    def _sweep(self, grid: Grid, starts: list[Sketch], grown: int, kept: int) -> list[Sketch]:
        """Improve fits with 1, 2, ... segments, each from its neighbours in the list.

        Those after the first ``grown`` try a knot more than the one before. Then those after the first
        ``kept`` try a knot fewer than the one after, since a knot may show its worth only beside later ones.
        """
        fits = [grid.polish(sketch, ROUGH) for sketch in starts]
        for k in range(grown + 1, len(fits) + 1):
            self._blocks.meter.report(k**2, len(fits) ** 2)
            fits[k - 1] = _best([grid.resize(fits[k - 2], k, ROUGH), _descend(grid, fits[k - 1])])
        for k in range(len(fits) - 1, kept, -1):
            fits[k - 1] = _best([fits[k - 1], grid.resize(fits[k], k, ROUGH)])
        return fits

    def _winner(self, grid: Grid, fits: list[Sketch]) -> tuple[Grid, Sketch]:
        """Return the best of these fits, made exact. A coarse grid may misrank them, so refine it first."""
        moves = self._moves
        if len(fits) > 1 and not all(map(grid.is_exact, fits)):
            grid, fits = moves.sketches([moves.placement(grid, fit) for fit in fits], grid)
            fits = [_descend(grid, fit) for fit in fits]
        return moves.sharpen(grid, _best(fits), _descend)

    def _different(self, fits: Iterable[Sketch]) -> list[Sketch]:
        """Drop the fits that failed or are, for all practical purposes, the same as a better one."""
        kept: list[Sketch] = []
        for fit in sorted(fits, key=lambda fit: fit.ssr):
            if not kept or kept[-1].ssr + least_gain(self._blocks, fit.ssr, ROUGH) < fit.ssr < np.inf:
                kept.append(fit)
        return kept

    def _even(self, k: int) -> Ints:
        """Return the edges, as positions, of k segments of about equal length."""
        return self.feasible.spaced(np.arange(k + 1) * self._blocks.rows.end // k)

    def _jumping_starts(self, most: int) -> list[Ints]:
        """Return the edges, as positions, of the best lines that may jump, with 1, 2, ... segments."""
        feasible = self.feasible
        blocks = self._blocks
        rows = blocks.rows
        most = feasible.most_segments(most)
        if rows.d > 2:  # take the covariates out first, with coefficients from a flexible fit
            edges = rows.row_at(self._even(feasible.most_segments(2 * most)))
            low, high = feasible.gaps(edges[1:-1])
            shared = Spline(blocks, (low + high) / 2, edges).lines[0, 2:]
            blocks = Blocks(rows.without(shared), blocks.meter)
        path = default.search_each(blocks, most, feasible.min_size, exact=False)
        return [feasible.spaced(found.edges) for found in path]


def _descend(grid: Grid, sketch: Sketch) -> Sketch:
    return grid.descend(sketch, ROUGH)


def _finish(grid: Grid, sketch: Sketch) -> Sketch:
    return grid.descend(sketch, FINE)


def _best(fits: Iterable[Sketch]) -> Sketch:
    return min(fits, key=lambda fit: fit.ssr)


def _perturbed(grid: Grid, sketch: Sketch) -> Iterator[Sketch]:
    """Yield fits that no move of a single knot reaches: two knots are put in, or taken out, at once."""
    k = sketch.k
    larger = grid.resize(sketch, k + 2, ROUGH)
    if larger.ssr < np.inf:
        yield grid.resize(larger, k, ROUGH)
    costs = np.array([grid.ssr(sketch.without(j)) for j in range(k - 1)])
    for j in np.argsort(costs[1:] + costs[:-1], kind="stable")[:PAIRS]:
        smaller = grid.polish(sketch.without(int(j), 2), ROUGH)
        yield grid.resize(smaller, k, ROUGH)
