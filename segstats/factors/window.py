"""Rows that are in memory, and what can be computed from them alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.design import Design
from segstats.kernels.columns import Columns, write_residuals
from segstats.kernels.runtime import aligned, frozen

GATHERED_ROWS = 256  # at a time, so that they stay in the first-level cache


@dataclass(frozen=True, eq=False)
class Window:
    """Some rows of a source. A run of them never splits tied rows, which have no order among themselves."""

    design: Design
    y: Floats  # (m,)
    x: Floats  # (m, regressors)
    weights: Floats | None  # (m,)
    start: int = 0  # the rows before a run
    cuts: Ints | None = None  # where the axis changes in a run, from 0 to m; None if it always does
    lead: int = 0  # the first rows, which belong to the chunk before and are here for lags only

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "columns"}

    @cached_property
    def columns(self) -> Columns:
        """The rows, laid out for the kernels."""
        design = self.design
        degree = design.degree or 0
        x = design.laid_out(self.x)
        if x.flags.c_contiguous:
            row_step = x.shape[1]
            column_step = 1
        else:
            row_step = 1
            column_step = len(x)
        # All the powers of a polynomial come from the first regressor.
        offsets = np.maximum(design.order.astype(np.int64) - degree, 0) * column_step
        if design.constant:
            offsets[0] = -1
        weights = np.empty(0) if self.weights is None else self.weights
        y = frozen(self.y)
        flat = frozen(x.ravel("K"))
        return Columns(y, flat, row_step, offsets, frozen(weights), design.centres, degree)

    def pieces(self, edges: Ints) -> list[tuple[int, slice]]:
        """Return each segment that has rows here, and which rows."""
        local = np.clip(edges - self.start, 0, len(self.y))
        return [(int(j), slice(local[j], local[j + 1])) for j in np.flatnonzero(np.diff(local))]

    def weighted(self, rows: slice, origin: float) -> Floats:
        """Return these rows of the working design, times the roots of their weights."""
        columns = self.design.working(self.x[rows], origin)
        if self.weights is None:
            return columns
        return columns * np.sqrt(self.weights[rows])[:, None]

    def residuals(self, edges: Ints, origins: Floats, coefficients: Floats) -> Floats:
        """Return the weighted residuals from each segment's working coefficients (k, d)."""
        out = np.empty(len(self.y))
        scratch = aligned(coefficients.shape[1] + 2, GATHERED_ROWS)
        local = edges
        if edges[-1] != len(out):  # the window has only some of the rows
            local = np.clip(edges - self.start, 0, len(out))
        write_residuals(self.columns, local, frozen(origins), frozen(coefficients), out, scratch)
        return out

    def without(self, coefficients: Floats) -> tuple[Floats, Floats, Floats | None]:
        """Return y less the last regressors' part, the other regressors, and the weights."""
        q = len(coefficients)
        response = self.y - self.x[:, -q:] @ coefficients + self.design.centres[-q - 1 : -1] @ coefficients
        return response, self.x[:, :-q], self.weights

    def pooled(self, values: Floats) -> Floats:
        """Replace each run of ties in weighted ``values`` (m, ...) by one row of the same variance."""
        if self.cuts is None:
            return values
        return np.add.reduceat((values.T * self._shares(self.cuts)).T, self.cuts[:-1], axis=0)

    def deviations(self, residuals: Floats) -> Floats:
        """Return what `pooled` leaves out: the tied rows' residuals about their run's mean."""
        if self.cuts is None:
            return residuals[:0]
        lengths = np.diff(self.cuts)
        apart = residuals - self._shares(self.cuts) * np.repeat(self.pooled(residuals), lengths)
        return np.asarray(apart[np.repeat(lengths > 1, lengths)])

    def pooled_at(self, rows: Ints | int) -> Ints:
        """Return how many `pooled` rows come before these rows of the window."""
        return np.asarray(rows if self.cuts is None else self.cuts.searchsorted(rows))

    def _shares(self, cuts: Ints) -> Floats:
        """Return the root of each row's share of its run's weight."""
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        return np.sqrt(weights / np.repeat(np.add.reduceat(weights, cuts[:-1]), np.diff(cuts)))
