"""Where knots may lie while every segment keeps enough rows, and the way from grids to exact fits."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks, power_of_two
from segstats.kernels.knot_descent import ROUNDS
from segstats.structures.continuous.gains import gains
from segstats.structures.continuous.grid import REACH, Grid, Sketch
from segstats.structures.continuous.spline import Spline

EVERY_GAP = 1024  # positions up to which a grid holds them all
GRID = 128  # above that, the least number of evenly spaced ones that it holds
CHUNK_VALUES = 1 << 19

Outline = tuple[Ints, Floats | None]  # a fit's edges as positions, and its knots unless they are mid-gap


class Moves:
    """Moves that leave each segment ``min_size`` rows and two distinct values of the axis."""

    def __init__(self, blocks: Blocks, min_size: int) -> None:
        self.blocks = blocks
        self.rows = blocks.rows
        self.min_size = min_size

    def gaps(self, cuts: Ints) -> tuple[Floats, Floats]:
        """Return the axis at the rows just before and just after each cut."""
        return self.rows.value_at(cuts - 1), self.rows.value_at(cuts)

    def earliest_end(self, starts: Ints) -> Ints:
        """Return the first position at which a segment that starts at each position may end."""
        rows = self.rows
        return np.maximum(rows.position_at(rows.row_at(starts) + self.min_size), starts + 2)

    def latest_start(self, ends: Ints) -> Ints:
        """Return the last position at which a segment that ends at each position may start."""
        rows = self.rows
        return np.minimum(rows.position_at(rows.row_at(ends) - self.min_size + 1) - 1, ends - 2)

    def most_segments(self, limit: int) -> int:
        """Return how many segments the rows can hold, up to ``limit``."""
        if self.rows.end == self.rows.n:
            return min(limit, self.rows.n // max(self.min_size, 2))
        count = 0
        position = np.zeros(1, np.int64)
        while count < limit and (position := self.earliest_end(position))[0] <= self.rows.end:
            count += 1
        return count

    def spaced(self, positions: Ints) -> Ints:
        """Return these k + 1 edges, pushed apart where they are too close."""
        if (self.earliest_end(positions[:-1]) <= positions[1:]).all():
            return positions
        latest = positions.copy()
        for j in range(len(latest) - 2, 0, -1):
            latest[j] = self.latest_start(latest[j + 1 : j + 2])[0]
        moved = positions.copy()
        for j in range(1, len(moved) - 1):
            moved[j] = min(max(moved[j], self.earliest_end(moved[j - 1 : j])[0]), latest[j])
        return moved

    @cached_property
    def _whole(self) -> Grid:
        positions = np.arange(self.rows.end + 1)
        return Grid(self.blocks, positions, self.earliest_end(positions))

    def grid(self, around: Sequence[Ints], base: Grid | None = None) -> Grid:
        """Return a grid that extends ``base``, or an even one, and grows finer towards these positions."""
        end = self.rows.end
        if end <= EVERY_GAP:
            return self._whole
        step = power_of_two(end / GRID / 2)
        centres = np.unique(np.concatenate(around))
        # Multiples of each power of two, so that centres near each other share most of their positions.
        sizes = 2 ** np.arange(step.bit_length())[:, None]
        near = (centres // sizes + np.arange(-1, 3)[:, None, None]) * sizes
        beside = centres + np.arange(-2 * REACH, 2 * REACH + 1)[:, None]
        tight = self.earliest_end(centres), self.latest_start(centres)
        known = np.arange(0, end, step) if base is None else base.positions
        positions = np.unique(
            np.clip(np.concatenate([known, near.ravel(), beside.ravel(), *tight, [end]]), 0, end)
        )
        return Grid(self.blocks, positions, self.earliest_end(positions))

    def outline(self, grid: Grid, sketch: Sketch) -> tuple[Ints, Floats]:
        """Return the positions at which a sketch's knots truly cut the rows, and the knots."""
        positions = grid.positions[sketch.cuts]
        knots = sketch.nodes[1:-1]
        if grid.is_exact(sketch):
            return positions, knots
        low, high = self.gaps(self.rows.row_at(positions[1:-1]))
        found = self.rows.position_at(self.rows.rows_below(knots))
        positions[1:-1] = np.where((low <= knots) & (knots <= high), positions[1:-1], found)
        positions = self.spaced(positions)
        return positions, np.clip(knots, *self.gaps(self.rows.row_at(positions[1:-1])))

    def spline(self, grid: Grid, sketch: Sketch) -> Spline:
        """Return the exact fit with a sketch's knots."""
        positions, knots = self.outline(grid, sketch)
        return Spline(self.blocks, knots, self.rows.row_at(positions))

    def quick_spline(self, grid: Grid, sketch: Sketch) -> Spline:
        """As `spline`, but taking the grid's word for the fit where that is exact."""
        if self.rows.d > 2 or not grid.is_exact(sketch):
            return self.spline(grid, sketch)
        edges = self.rows.row_at(grid.positions[sketch.cuts])
        return Spline(self.blocks, sketch.nodes[1:-1], edges, solved=(sketch.ssr, grid.heights(sketch)))

    def sketches(self, outlines: Sequence[Outline], base: Grid | None = None) -> tuple[Grid, list[Sketch]]:
        """Return a grid on which all of these fits are exact, and the fits on it."""
        grid = self.grid([positions for positions, _ in outlines], base)
        return grid, [grid.sketch(*each) for each in outlines]

    def outline_of(self, spline: Spline) -> Outline:
        return self.rows.position_at(spline.edges), spline.knots

    def sharpen(
        self, grid: Grid, sketch: Sketch, move: Callable[[Grid, Sketch], Sketch]
    ) -> tuple[Grid, Sketch]:
        """Apply ``move`` on finer and finer grids, until its result is exact."""
        for _ in range(ROUNDS):
            if grid.is_exact(sketch := move(grid, sketch)):
                return grid, sketch
            grid, (sketch,) = self.sketches([self.outline(grid, sketch)], grid)
        return grid, grid.polish(sketch, np.inf)

    def improve(self, spline: Spline, move: Callable[[Grid, Sketch], Sketch]) -> Spline:
        """Return the fit that ``move`` leads to from this one, unless that is worse."""
        grid, (sketch,) = self.sketches([self.outline_of(spline)])
        moved = self.spline(*self.sharpen(grid, sketch, move))
        return moved if moved.ssr < spline.ssr else spline

    def polish(self, spline: Spline, tolerance: float) -> Spline:
        """Move the knots together while that lowers the SSR by ``tolerance`` noise variances."""
        return self.improve(spline, lambda grid, sketch: grid.polish(sketch, tolerance))

    def only_knot(self, line: Spline) -> Spline:
        """Return the best of all fits with one knot, by trying every gap."""
        ends = np.array([0, self.rows.end])
        chunk = max(64, CHUNK_VALUES // (self.rows.d + 2) ** 2)
        first = self.earliest_end(ends)[0]
        stop = self.latest_start(ends)[1] + 1
        found = []
        for start in range(first, stop, chunk):
            cuts = self.rows.row_at(np.arange(start, min(start + chunk, stop)))
            gain, knots = gains(line, cuts, *self.gaps(cuts))
            best = gain.argmax()
            found.append((float(gain[best]), float(knots[best]), int(cuts[best])))
        return line.with_knot(*max(found, key=lambda each: each[0])[1:])

    def tidy(self, spline: Spline) -> Spline:
        """Put a knot that is all but on a row onto it, and give the row to the later segment if possible."""
        knots = spline.knots.copy()
        positions = self.rows.position_at(spline.edges).copy()
        for j, (low, high) in enumerate(zip(*self.gaps(spline.edges[1:-1]), strict=True)):
            if high - knots[j] <= 1e-11 * (high - low):
                knots[j] = high
            elif knots[j] - low <= 1e-11 * (high - low):
                knots[j] = low
                positions[j + 1] -= self.earliest_end(positions[j : j + 1])[0] < positions[j + 1]
        edges = self.rows.row_at(positions)
        if (knots == spline.knots).all() and (edges == spline.edges).all():
            return spline
        tidied = Spline(self.blocks, knots, edges)
        return tidied if tidied.ssr <= spline.ssr + self.margin(spline.ssr, 0.0) else spline

    def margin(self, ssr: float, tolerance: float) -> float:
        """Return the least gain worth having: ``tolerance`` noise variances, and more than rounding."""
        return self.blocks.rounding(ssr) + tolerance * ssr / self.rows.n
