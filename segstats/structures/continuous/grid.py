"""A grid of candidate knot positions, with the rows between two of them reduced to one *cell*.

Where a cell holds a single position, fits on the grid are exact. A knot inside a longer cell is treated
as if the whole cell lay on one side of it, which is close enough to tell where the grid should be finer.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.factors.factor import Factor
from segstats.kernels import knot_descent
from segstats.kernels.knot_descent import BEST, LEVEL, PLACE, TILT, VALUE, WAITING, Cells, Y, Z

REACH = 3  # positions on each side of a knot that a grid must hold for the fit to count as exact
REDUNDANT = 1e-10  # the share of a covariate's size below which what is new in it is rounding error


class Sketch(NamedTuple):
    """Knots on a grid, and the SSR there."""

    ssr: float
    nodes: Floats  # (k + 1,) the ends of the axis and the knots
    cuts: Ints  # (k + 1,) which of the grid's positions bound the segments

    @property
    def k(self) -> int:
        return len(self.cuts) - 1

    def without(self, j: int, count: int = 1) -> "Sketch":
        """Return this with ``count`` knots fewer, from knot j on, and no SSR."""
        nodes = np.concatenate([self.nodes[: j + 1], self.nodes[j + 1 + count :]])
        return Sketch(np.inf, nodes, np.concatenate([self.cuts[: j + 1], self.cuts[j + 1 + count :]]))


class Grid:
    """Local search among sorted ``positions``, from 0 to the last. Tolerances are in noise variances.

    A segment that starts at one of them may end at its entry of ``earliest``, or later.
    """

    def __init__(self, blocks: Blocks, positions: Ints, earliest: Ints) -> None:
        rows = blocks.rows
        self.positions = positions
        self._n = rows.n
        self._meter = blocks.meter
        self.is_whole = len(positions) > rows.end
        self._table, self._first = _table(blocks.factors(rows.row_at(positions)))
        middles = rows.row_at((positions[:-1] + positions[1:]) // 2)
        values = rows.value_at(np.concatenate([[0], middles, [-1]]))
        self._first_value = values[:1]
        self._last_value = values[-1:]
        self._middles = values[1:-1]
        self._earliest = positions.searchsorted(earliest)
        self._centre = float(rows.design.centres[1])
        self._perfect_ssr = float(blocks.perfect_ssr)
        self._cells = self._allocate(16)

    def _allocate(self, k: int) -> Cells:
        """Return the cells, with scratch arrays for up to k segments."""
        q = len(self._table) - Z
        return Cells(
            table=self._table,
            first=self._first,
            earliest=self._earliest,
            middles=self._middles,
            centre=self._centre,
            perfect_ssr=self._perfect_ssr,
            nodes=np.zeros((4, k + 2)),
            cuts=np.zeros((5, k + 2), np.int64),
            band=np.zeros((2 * k + 1, 5 + q)),
            dense=np.zeros((q + 1, q + 1)),
            sums=np.zeros((len(self.positions) + 3, 3 + q)),
        )

    def sketch(self, positions: Ints, knots: Floats | None = None) -> Sketch:
        """Return the sketch with edges at these k + 1 positions of the grid, and no SSR."""
        cuts = self.positions.searchsorted(positions)
        if knots is None:
            knots = (self._middles[cuts[1:-1] - 1] + self._middles[cuts[1:-1]]) / 2
        return Sketch(np.inf, np.concatenate([self._first_value, knots, self._last_value]), cuts)

    def is_exact(self, sketch: Sketch) -> bool:
        """Say whether the grid holds every position within `REACH` of each knot."""
        if self.is_whole:
            return True
        before, after = np.clip(np.add.outer([-REACH, REACH], sketch.cuts[1:-1]), 0, len(self.positions) - 1)
        return bool((self.positions[after] - self.positions[before] == after - before).all())

    def heights(self, sketch: Sketch) -> Floats:
        """Return the fit's values at its nodes, if the rows have no covariates."""
        self.ssr(sketch)
        return self._cells.band[: sketch.k + 1, VALUE].copy()

    def ssr(self, sketch: Sketch) -> float:
        return self.polish(sketch, np.inf).ssr

    def polish(self, sketch: Sketch, tolerance: float) -> Sketch:
        """Move the knots together while that lowers the SSR."""
        return self._improve(sketch, sketch.k, tolerance, revisit=False)

    def descend(self, sketch: Sketch, tolerance: float) -> Sketch:
        """Take each knot out and put it back where it does most good, until none moves."""
        return self._improve(sketch, sketch.k, tolerance, revisit=True)

    def resize(self, sketch: Sketch, k: int, tolerance: float) -> Sketch:
        """Add or remove knots one at a time, settling their neighbours. Without room, the SSR is infinite."""
        return self._improve(sketch, k, tolerance, revisit=False)

    def _improve(self, sketch: Sketch, k: int, tolerance: float, revisit: bool) -> Sketch:
        had = sketch.k
        if max(had, k) + 2 > self._cells.cuts.shape[1]:
            self._cells = self._allocate(2 * max(had, k))
        nodes = self._cells.nodes
        cuts = self._cells.cuts
        nodes[BEST, : had + 1] = sketch.nodes
        cuts[BEST, : had + 1] = sketch.cuts
        cuts[WAITING] = revisit
        ssr = knot_descent.improve(self._cells, had, k, tolerance / self._n)
        self._meter.span_costs += len(self.positions) * (abs(k - had) + k * revisit)
        if not ssr < np.inf:
            return sketch._replace(ssr=np.inf)
        return Sketch(ssr, nodes[BEST, : k + 1].copy(), cuts[BEST, : k + 1].copy())


def _table(factors: Factor) -> tuple[Floats, Ints]:
    """Return the `Cells.table` and `Cells.first` of the cells with these QR factors.

    Only two rows of a factor hold the intercept or the axis. No knot touches the others, which are pooled.
    """
    triangles = factors.triangle()
    roots = np.sqrt(factors.pivots)
    cell, row = np.nonzero(roots[:, :2])
    rest = np.zeros((0, factors.d - 1))
    if roots[:, 2:].any():
        untouched = triangles[:, 2:, 2:] * roots[:, 2:, None]
        rest = np.asarray(np.linalg.qr(untouched[roots[:, 2:] > 0], mode="r"))
    root = roots[cell, row]
    count = len(cell)
    columns = np.concatenate([triangles[cell, row, 2:] * root[:, None], rest])
    lines = np.zeros((Y, len(columns)))
    lines[LEVEL, :count] = root * (1 - row)
    lines[TILT, :count] = root * row
    lines[PLACE, :count] = triangles[cell, 0, 1]
    z = columns[:, :-1]
    y = columns[:, -1]
    if factors.d > 2:  # make the covariates orthonormal, and take them out of the response
        line = np.linalg.qr(np.column_stack([lines[LEVEL], lines[LEVEL] * lines[PLACE] + lines[TILT]]))[0]
        norms = np.linalg.norm(z, axis=0)
        z = z / np.where(norms > 0, norms, 1.0)
        z, sizes, _ = np.linalg.svd(z - line @ (line.T @ z), full_matrices=False)
        z = z[:, sizes > REDUNDANT]
        for _ in range(2):  # once leaves rounding errors that are large beside a near-perfect fit's SSR
            y = y - z @ (z.T @ y)
    first = np.append(cell.searchsorted(np.arange(len(factors))), len(y))
    return np.ascontiguousarray(np.concatenate([lines, y[None], z.T])), first
