"""Coarse-to-fine local moves of the knots of an unconstrained spline.

The moves themselves run on a `Grid`. This module builds grids that are fine near the knots, and converts
between a `Sketch` on a grid and the exact `Spline`.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks, power_of_two
from segstats.kernels.knot_descent import ROUNDS
from segstats.structures.continuous.constraints import UNCONSTRAINED
from segstats.structures.continuous.feasible import FeasibleKnots
from segstats.structures.continuous.grid import REACH, Grid, Sketch
from segstats.structures.continuous.scan import KnotScan
from segstats.structures.continuous.spline import Spline

EVERY_GAP = 1024  # positions up to which a grid holds them all
GRID = 128  # above that, the least number of evenly spaced ones that it holds

Placement = tuple[Ints, Floats | None]  # a fit's edges as positions, and its knots unless they are mid-gap
Move = Callable[[Grid, Sketch], Sketch]


class FreeMoves:
    """Moves that leave each segment ``min_size`` rows and two distinct values of the axis."""

    def __init__(self, blocks: Blocks, min_size: int) -> None:
        self.blocks = blocks
        self.rows = blocks.rows
        self.feasible = FeasibleKnots(blocks.rows, UNCONSTRAINED, min_size, min_size)

    @cached_property
    def _whole_grid(self) -> Grid:
        positions = np.arange(self.rows.end + 1)
        return Grid(self.blocks, positions, self.feasible.earliest_end(positions))

    def grid(self, around: Sequence[Ints], base: Grid | None = None) -> Grid:
        """Return a grid that extends ``base``, or an even one, and grows finer towards these positions."""
        end = self.rows.end
        if end <= EVERY_GAP:
            return self._whole_grid
        step = power_of_two(end / GRID / 2)
        centres = np.unique(np.concatenate(around))
        # Multiples of each power of two, so that centres near each other share most of their positions.
        sizes = 2 ** np.arange(step.bit_length())[:, None]
        near = (centres // sizes + np.arange(-1, 3)[:, None, None]) * sizes
        beside = centres + np.arange(-2 * REACH, 2 * REACH + 1)[:, None]
        shortest = [self.feasible.earliest_end(centres), self.feasible.latest_start(centres)]
        known = np.arange(0, end, step) if base is None else base.positions
        wanted = np.concatenate([known, near.ravel(), beside.ravel(), *shortest, [end]])
        positions = np.unique(np.clip(wanted, 0, end))
        return Grid(self.blocks, positions, self.feasible.earliest_end(positions))

    def placement(self, grid: Grid, sketch: Sketch) -> tuple[Ints, Floats]:
        """Return the positions at which a sketch's knots truly cut the rows, and the knots."""
        positions = grid.positions[sketch.cuts]
        knots = sketch.nodes[1:-1]
        if grid.is_exact(sketch):
            return positions, knots
        knots, edges = self.feasible.place(knots, self.rows.row_at(positions[1:-1]))
        return self.rows.position_at(edges), knots

    def placement_of(self, spline: Spline) -> Placement:
        return self.rows.position_at(spline.edges), spline.knots

    def spline(self, grid: Grid, sketch: Sketch) -> Spline:
        """Return the exact fit with a sketch's knots."""
        positions, knots = self.placement(grid, sketch)
        return Spline(self.blocks, knots, self.rows.row_at(positions))

    def quick_spline(self, grid: Grid, sketch: Sketch) -> Spline:
        """As `spline`, but reusing the grid's solution where that is exact."""
        if self.rows.d > 2 or not grid.is_exact(sketch):
            return self.spline(grid, sketch)
        edges = self.rows.row_at(grid.positions[sketch.cuts])
        return Spline(self.blocks, sketch.nodes[1:-1], edges, solved=(sketch.ssr, grid.heights(sketch)))

    def sketches(
        self, placements: Sequence[Placement], base: Grid | None = None
    ) -> tuple[Grid, list[Sketch]]:
        """Return a grid on which all of these fits are exact, and the fits on it."""
        grid = self.grid([positions for positions, _ in placements], base)
        return grid, [grid.sketch(positions, knots) for positions, knots in placements]

    def sharpen(self, grid: Grid, sketch: Sketch, move: Move) -> tuple[Grid, Sketch]:
        """Apply ``move`` on finer and finer grids, until its result is exact."""
        for _ in range(ROUNDS):
            sketch = move(grid, sketch)
            if grid.is_exact(sketch):
                return grid, sketch
            grid, (sketch,) = self.sketches([self.placement(grid, sketch)], grid)
        return grid, grid.polish(sketch, np.inf)

    def improve(self, spline: Spline, move: Move) -> Spline:
        """Return the fit that ``move`` leads to from this one, unless that is worse."""
        grid, (sketch,) = self.sketches([self.placement_of(spline)])
        moved = self.spline(*self.sharpen(grid, sketch, move))
        return moved if moved.ssr < spline.ssr else spline

    def polish(self, spline: Spline, tolerance: float) -> Spline:
        """Move the knots together while that lowers the SSR by ``tolerance`` noise variances."""
        return self.improve(spline, lambda grid, sketch: grid.polish(sketch, tolerance))

    def only_knot(self, line: Spline) -> Spline:
        """Return the best of all fits with one knot, by trying every gap."""
        scan = KnotScan(line, 0)
        first, last = self.feasible.between(0, np.array([0, 0, self.rows.n]))
        winners = []
        for start in range(first, last + 1, scan.chunk):
            cuts = self.rows.row_at(np.arange(start, min(start + scan.chunk, last + 1)))
            found = scan(cuts, *self.feasible.gaps(cuts))
            gap = found.gains.argmax()
            winners.append((float(found.gains[gap]), float(found.knots[gap]), int(cuts[gap])))
        _, knot, cut = max(winners, key=lambda winner: winner[0])
        return line.with_knot(knot, cut)
