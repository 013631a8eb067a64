"""The restricted likelihood (REML) of a fit's noise, at a cost that grows with neither n nor k.

Fitting takes the slow part out of the noise, so the residuals' own correlation is too low. REML allows for
that by integrating the coefficients out.

A short series is taken whole. A long one is read at two scales: a few windows of single values show the
short lags, and the sums over long cells show the slow wander. Each window has a level of its own, so the two
scales hardly overlap. Runs of many segments are cut into stretches, which count as independent.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.window import Window
from segstats.noise.moments import CACHED_WIDTH
from segstats.noise.process import innovations
from segstats.structures.fit import Fit

WINDOW = 128  # values
WINDOWS = 8  # together they give a correlation a standard error of 0.03
MOST_CELLS = 512  # at the long scale; they give a long-run variance to 6%

# The work grows as the square of a stretch's columns. These limits bound it.
MOST_SEGMENTS = 12  # in a stretch
MOST_COLUMNS = 32  # that are integrated out of a stretch
MOST_STRETCHES = 16  # at each scale

# A stretch's coefficient counts as known if most of what determines it lies elsewhere, or within the cells.
OWN_SHARE = 0.5
RIDGE = 1e-12  # relative; a smaller sum of squares is rounding error


class Stretch(NamedTuple):
    """Successive cells. Each has the sum of its values over the root of its length."""

    lengths: Floats  # (m,)
    design: Floats  # (m, p) orthonormal
    residuals: Floats  # (m, copies) of one stretch, or of several that have the same design
    jumps: int  # the breaks in it at which the pieces jump


class Scores(NamedTuple):
    """What the residuals say of each of g processes."""

    deviances: Floats  # -2 ln L, up to a constant
    scales: Floats  # the estimate of the factor on the process's variances
    absorbed: Floats  # the change in -2 ln L if each jump had taken one more column out of the noise


class _Sums(NamedTuple):
    """Sums over the values, which are the pooled rows of `Fit.basis` and of the residuals."""

    cells: list[Floats]  # at each scale, (cells, width + 1)
    steps: Floats  # (2,) the squared changes of the residuals within segments, and their number

    def merge(self, later: "_Sums") -> "_Sums":
        return _Sums([a + b for a, b in zip(self.cells, later.cells, strict=True)], self.steps + later.steps)


class RestrictedLikelihood:
    """The likelihood of the pooled residuals of ``fit``, each divided by its one of ``run_sizes``."""

    def __init__(self, fit: Fit, run_sizes: Callable[[Window], Floats]) -> None:
        rows = fit.blocks.rows
        self._fit = fit
        self._breaks = rows.position_at(fit.edges)
        scales = _scales(self._breaks)
        grids = [np.unique(np.concatenate(scale)) for scale in scales]
        sums = _read(fit, [rows.row_at(grid) for grid in grids], run_sizes)
        if rows.end > WINDOW * WINDOWS:
            sums.cells[0][:, -1] *= self._typical_over_sampled(grids[0], sums)
        stretches = [
            self._stretch(positions, cells[grid.searchsorted(positions[:-1])])
            for scale, grid, cells in zip(scales, grids, sums.cells, strict=True)
            for positions in scale
        ]
        # Constant residuals, as in a run of zeros, would be infinitely likely under a random walk.
        stretches = [each for each in stretches if np.square(each.residuals).sum() > RIDGE * fit.ssr / rows.n]
        self.freedom = sum(len(each.design) - each.design.shape[1] for each in stretches)
        self._stretches = _batched(stretches)

    def _typical_over_sampled(self, grid: Ints, sums: _Sums) -> float:
        """Return the size of the residuals' changes in all the rows, over that in the windows.

        Windows that missed the spikes or a volatile stretch would make the long cells seem to wander.
        """
        is_value = np.diff(grid) == 1
        is_step = is_value[1:] & is_value[:-1] & ~np.isin(grid[1:-1], self._breaks)
        sampled = np.square(np.diff(sums.cells[0][:, -1])[is_step]).sum()
        typical = sums.steps[0] / max(sums.steps[1], 1.0) * is_step.sum()
        if sampled <= RIDGE * typical or not typical:
            return 0.0
        return math.sqrt(typical / sampled)

    def _stretch(self, positions: Ints, sums: Floats) -> Stretch:
        """Return the stretch of the cells between these positions, given their ``sums``."""
        lengths = np.diff(positions).astype(float)
        values = sums / np.sqrt(lengths)[:, None]
        segments = self._breaks.searchsorted(positions[:-1], "right") - 1
        is_in_segment = segments[:, None] == np.unique(segments)
        design = values[:, :-1]
        if self._fit.linear.count > 1:  # each segment has coefficients of its own
            design = (is_in_segment[:, :, None] * design[:, None, :]).reshape(len(design), -1)
        design = _span(design, OWN_SHARE)
        if positions[-1] - positions[0] < self._breaks[-1]:
            levels = is_in_segment * np.sqrt(lengths)[:, None]
            design = _span(np.hstack([design, levels / np.linalg.norm(levels, axis=0)]), 1e-6)
        design = _slowest(design)
        residuals = values[:, -1] - design @ (design.T @ values[:, -1])
        jumps = 0 if self._fit.is_joined else is_in_segment.shape[1] - 1
        return Stretch(lengths, design, residuals[:, None], jumps)

    def __call__(self, processes: Floats) -> Scores:
        """Score the rows (g, 3) of ``processes``."""
        squares, determinants, absorbed = np.zeros((3, len(processes)))
        for lengths, design, residuals, jumps in self._stretches:
            width = design.shape[1]
            white = innovations(np.hstack([design, residuals]), lengths, processes)
            products = white.innovations[:, :, :width].transpose(0, 2, 1) @ white.innovations
            information = products[:, :, :width] * (1 + RIDGE * np.eye(width))
            cross = products[:, :, width:]
            explained = (cross * np.linalg.solve(information, cross)).sum(axis=(1, 2))
            total = np.square(white.innovations[:, :, width:]).sum(axis=(1, 2))
            squares += np.maximum(total - explained, RIDGE * total)
            of_design = np.linalg.slogdet(information)[1]
            determinants += residuals.shape[1] * (white.log_determinants + of_design)
            absorbed += jumps * (of_design / max(width, 1) + white.log_determinants / len(lengths))
        return Scores(self.freedom * np.log(squares) + determinants, squares / self.freedom, absorbed)


def _scales(breaks: Ints) -> list[list[Ints]]:
    """Return, for each scale, the edges of each stretch's cells. ``breaks`` include both ends."""
    end = int(breaks[-1])
    if end <= WINDOW * WINDOWS:
        return [_cut([(0, end)], 1, breaks)]
    middles = (2 * np.arange(WINDOWS) + 1) * end // (2 * WINDOWS)
    windows = [(middle - WINDOW // 2, middle + WINDOW // 2) for middle in middles.tolist()]
    length = max(WINDOW // 2, math.ceil(end / MOST_CELLS))
    return [_cut(windows, 1, breaks), _cut([(0, end)], length, breaks)]


def _cut(spans: list[tuple[int, int]], length: int, breaks: Ints) -> list[Ints]:
    """Cut ``spans`` into stretches, and return the edges of the cells of the longest ones."""
    stretches = list[tuple[int, int]]()
    for start, stop in spans:
        inner = breaks[(start < breaks) & (breaks < stop)]
        stretches += pairwise([start, *inner[MOST_SEGMENTS - 1 :: MOST_SEGMENTS].tolist(), stop])
    longest = sorted(stretches, key=lambda each: each[0] - each[1])[:MOST_STRETCHES]
    return [
        np.union1d(np.arange(start, stop, length), np.clip(breaks, start, stop)) for start, stop in longest
    ]


def _read(fit: Fit, grids: list[Ints], run_sizes: Callable[[Window], Floats]) -> _Sums:
    """Sum the values between the rows of each grid, in one pass."""

    def sums(chunk: Window) -> _Sums:
        values = chunk.pooled(np.vstack([fit.basis(chunk).T, fit.residuals(chunk)]).T)
        values /= run_sizes(chunk)[:, None]
        cells = []
        for grid in grids:
            edges = chunk.pooled_at(np.clip(grid - chunk.start, chunk.lead, len(chunk.y)))
            present = np.flatnonzero(np.diff(edges))
            totals = np.zeros((len(grid) - 1, values.shape[1]))
            if len(present):
                totals[present] = np.add.reduceat(values[: edges[-1]], edges[present])
            cells.append(totals)
        starts = [int(chunk.pooled_at(own.start)) for _, own in chunk.pieces(fit.edges)]
        steps = np.delete(np.diff(values[:, -1]), np.array(starts[1:], np.int64) - 1)
        return _Sums(cells, np.array([steps @ steps, len(steps)]))

    return fit.blocks.rows.fold(sums, _Sums.merge, lead=1, width=max(4 * fit.linear.width, CACHED_WIDTH))


def _span(columns: Floats, least: float) -> Floats:
    """Return an orthonormal basis of the directions where the columns' squared length exceeds ``least``."""
    squares, directions = np.linalg.eigh(columns.T @ columns)
    is_kept = squares > least
    return np.asarray(columns @ (directions[:, is_kept] / np.sqrt(squares[is_kept])))


def _slowest(design: Floats) -> Floats:
    """Return the smoothest directions of a wide design. Rough ones take noise from all frequencies alike."""
    if design.shape[1] <= MOST_COLUMNS:
        return design
    steps = np.diff(design, axis=0)
    return np.asarray(design @ np.linalg.eigh(steps.T @ steps)[1][:, :MOST_COLUMNS])


def _batched(stretches: list[Stretch]) -> list[Stretch]:
    """Join the windows whose design is only a level, so that one run of the filter serves them all."""
    plain = []
    others = []
    for each in stretches:
        is_level = each.design.shape == (WINDOW, 1) and np.ptp(each.design) < 1e-9
        if is_level and (each.lengths == 1).all():
            plain.append(each)
        else:
            others.append(each)
    if not plain:
        return others
    return [plain[0]._replace(residuals=np.hstack([each.residuals for each in plain])), *others]
