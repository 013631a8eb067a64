"""Where the local search starts from, and which of its results wins. Nothing here is random."""

from collections.abc import Iterable, Iterator

import numpy as np

from segstats.arrays import Ints
from segstats.factors.blocks import Blocks
from segstats.kernels.knot_descent import ROUNDS
from segstats.search import default
from segstats.structures.continuous.grid import Grid, Sketch
from segstats.structures.continuous.moves import Moves, Outline
from segstats.structures.continuous.spline import Spline, straight

ROUGH = 0.1  # in noise variances: gains too small to matter while fits are being compared
FINE = 1e-7
ZOOMS = 3  # finer grids for a whole sequence of fits


def search(moves: Moves, k: int, start: Spline | None = None) -> Spline:
    """Return a fit with k segments; the best one of all if k is 1 or 2."""
    if k <= 2:
        line = straight(moves.blocks)
        return line if k == 1 else moves.tidy(moves.polish(moves.only_knot(line), 0.0))
    jumping = _jumping_starts(moves, k + 2)
    outlines: list[Outline] = [(each, None) for each in (_even(moves, k), jumping[0], *jumping[k - 2 :])]
    grid, starts = moves.sketches(outlines + ([] if start is None else [moves.outline_of(start)]))
    starts = _different((grid.resize(each, k, ROUGH) for each in starts), moves)
    grid, best = _winner(moves, grid, [_descend(grid, each) for each in starts])
    for _ in range(ROUNDS):
        finer, better = _winner(moves, grid, _different([best, *_shaken(grid, best)], moves))
        if better.ssr >= best.ssr - moves.margin(best.ssr, ROUGH):
            break
        grid = finer
        best = better
    if better.ssr < best.ssr:
        grid = finer
        best = better
    found = moves.spline(*moves.sharpen(grid, best, _finish))
    return refine(moves, start) if start is not None and start.ssr < found.ssr else moves.tidy(found)


def refine(moves: Moves, spline: Spline) -> Spline:
    """Return the local optimum that this fit leads to."""
    return moves.tidy(moves.improve(spline, _finish))


def search_each(moves: Moves, most: int, known: list[Spline]) -> list[Spline]:
    """Extend ``known``, good fits with 1, 2, ... segments, up to ``most`` segments."""
    known = list(known) or [straight(moves.blocks)]
    count = len(known)
    kept = max(1, len(known) - 2)
    if most <= count:
        return known
    outlines = [moves.outline_of(each) for each in known]
    grid, fits = moves.sketches(outlines + [(each, None) for each in _jumping_starts(moves, most)[count:]])
    fits = _sweep(moves, grid, fits, count, kept)
    for zoom in range(ZOOMS):
        if all(map(grid.is_exact, fits)):
            break
        grid, fits = moves.sketches([moves.outline(grid, each) for each in fits])
        fits = [grid.polish(each, ROUGH) for each in fits] if zoom else _sweep(moves, grid, fits, count, kept)
    splines = known[:kept] + [moves.quick_spline(grid, each) for each in fits[kept:]]
    return [min(pair, key=lambda each: each.ssr) for pair in zip(known, splines, strict=False)] + splines[
        count:
    ]


def _sweep(moves: Moves, grid: Grid, starts: list[Sketch], grown: int, kept: int) -> list[Sketch]:
    """Improve fits with 1, 2, ... segments: after ``grown`` from the one below, after ``kept`` from above."""
    fits = [grid.polish(each, ROUGH) for each in starts]
    for k in range(grown + 1, len(fits) + 1):
        moves.blocks.meter.report(k**2, len(fits) ** 2)
        fits[k - 1] = _best([grid.resize(fits[k - 2], k, ROUGH), _descend(grid, fits[k - 1])])
    # A knot that was useless alone may show its worth beside later ones, so go back down as well.
    for k in range(len(fits) - 1, kept, -1):
        fits[k - 1] = _best([fits[k - 1], grid.resize(fits[k], k, ROUGH)])
    return fits


def _winner(moves: Moves, grid: Grid, fits: list[Sketch]) -> tuple[Grid, Sketch]:
    """Return the best of these fits, made exact. A coarse grid may rank them wrongly, so refine it first."""
    if len(fits) > 1 and not all(map(grid.is_exact, fits)):
        grid, fits = moves.sketches([moves.outline(grid, each) for each in fits], grid)
        fits = [_descend(grid, each) for each in fits]
    return moves.sharpen(grid, _best(fits), _descend)


def _descend(grid: Grid, sketch: Sketch) -> Sketch:
    return grid.descend(sketch, ROUGH)


def _finish(grid: Grid, sketch: Sketch) -> Sketch:
    return grid.descend(sketch, FINE)


def _best(fits: Iterable[Sketch]) -> Sketch:
    return min(fits, key=lambda fit: fit.ssr)


def _different(fits: Iterable[Sketch], moves: Moves) -> list[Sketch]:
    """Drop the fits that failed or are, for all practical purposes, the same as a better one."""
    kept: list[Sketch] = []
    for fit in sorted(fits, key=lambda fit: fit.ssr):
        if not kept or kept[-1].ssr + moves.margin(fit.ssr, ROUGH) < fit.ssr < np.inf:
            kept.append(fit)
    return kept


def _even(moves: Moves, k: int) -> Ints:
    return moves.spaced(np.arange(k + 1) * moves.rows.end // k)


def _shaken(grid: Grid, sketch: Sketch) -> Iterator[Sketch]:
    """Yield fits that no move of a single knot reaches: two knots are taken out, or put in, at once."""
    k = sketch.k
    if (larger := grid.resize(sketch, k + 2, ROUGH)).ssr < np.inf:
        yield grid.resize(larger, k, ROUGH)
    costs = np.array([grid.ssr(sketch.without(j)) for j in range(k - 1)])
    for j in np.argsort(costs[1:] + costs[:-1], kind="stable")[:4]:
        yield grid.resize(grid.polish(sketch.without(int(j), 2), ROUGH), k, ROUGH)


def _jumping_starts(moves: Moves, most: int) -> list[Ints]:
    """Return the edges, as positions, of the best lines that may jump, with 1, 2, ... segments."""
    rows = moves.rows
    blocks = moves.blocks
    most = moves.most_segments(most)
    if rows.d > 2:  # take the covariates out first, with coefficients from a flexible fit
        edges = rows.row_at(_even(moves, moves.most_segments(2 * most)))
        shared = Spline(blocks, np.add(*moves.gaps(edges[1:-1])) / 2, edges).local[0, 2:]
        blocks = Blocks(rows.without(shared), blocks.meter)
    return [
        moves.spaced(each.edges) for each in default.search_each(blocks, most, moves.min_size, exact=False)
    ]
