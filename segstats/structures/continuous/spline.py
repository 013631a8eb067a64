"""Least squares for a linear spline with given knots, some of whose slopes or intercept may be fixed.

The rows' columns are the intercept, the axis t, and q covariates that all segments share. The fit is
computed from each segment's QR factor, so its cost does not grow with n.

The basis is that of linear B-splines, or hat functions: a coefficient is the spline's value at a *node*,
which is a knot or an end of the axis. A segment with a fixed slope has that slope as its coefficient
instead, so that to fix a coefficient is always to move its column over to the response.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.structures.continuous.constraints import UNCONSTRAINED, Constraints

RIDGE = 1e-11  # relative; it keeps a redundant column's coefficient finite and leaves the others alone


class Basis(NamedTuple):
    """Linear maps from a spline's coefficients."""

    segments: Floats  # (k, 2 + q, width) to each line's value at its start, its slope, and the covariates'
    jumps: Floats  # (parted knots, width) to the jump at each parted knot


class Spline:
    """The best continuous lines with these knots.

    Its ``coefficients`` are the first line's starting value, one for each segment, the value just after
    each parted knot, and the covariates'. ``free`` says which of them are estimated.

    Parameters
    ----------
    blocks : Blocks
    knots : (k - 1,) array
        Each lies between the last row before its edge and the first row after, both included.
    edges : (k + 1,) array of rows
    constraints : Constraints, optional
    parted : (k - 1,) bool array, optional
        The knots at which the lines need not meet. To first order, that is letting those knots move.
    solved : (float, (k + 1,) array), optional
        The SSR and the values at the nodes, if they are known. There must be no covariate or constraint.
    """

    def __init__(
        self,
        blocks: Blocks,
        knots: Floats,
        edges: Ints,
        constraints: Constraints = UNCONSTRAINED,
        parted: Bools | None = None,
        solved: tuple[float, Floats] | None = None,
    ) -> None:
        rows = blocks.rows
        self.blocks = blocks
        self.knots = knots
        self.edges = edges
        self.k = len(edges) - 1
        self.constraints = constraints.resized(self.k)
        self._parted = np.empty(0, np.int64) if parted is None else parted.nonzero()[0]

        centre = rows.design.centres[1]
        ends = rows.value_at(np.array([0, -1]))
        self.nodes = np.concatenate([ends[:1], knots, ends[1:]]) - centre
        self.widths = self.nodes[1:] - self.nodes[:-1]
        # Where each line starts. A free intercept is taken at the first row, as the origin may be far away.
        self.starts = self.nodes[:-1].copy()
        if constraints.fixes_intercept:
            self.starts[0] = constraints.origin - centre

        fixed = self.constraints.mask
        self.free = np.ones(self.k + len(self._parted) + rows.d - 1, bool)
        self.free[: self.k + 1] = ~fixed
        if solved is None:
            self.coefficients = self._solve()
            self.ssr = float(self.residuals @ self.residuals)
        else:
            self.ssr, self.coefficients = solved

    @cached_property
    def basis(self) -> Basis:
        """The meaning of the coefficients."""
        k = self.k
        rows = self.blocks.rows
        unit = np.eye(len(self.free))
        own = unit[1 : k + 1]
        first_covariate = k + 1 + len(self._parted)
        covariates = unit[first_covariate:]

        # At first, each line runs from the coefficient before its own, or from a parted knot's, to its own.
        at_start = unit[:k].copy()
        at_start[self._parted + 1] = unit[k + 1 : first_covariate]
        at_end = own.copy()
        lengths = self.nodes[1:] - self.starts
        is_by_slope = self.constraints.mask[1:] | (lengths == 0)
        if self.constraints.fixes_intercept:
            # The intercept is taken where the covariates are 0, and the origin may lie on the first knot.
            at_start[0] += rows.design.centres[2:-1] @ covariates
            is_by_slope[0] = True

        # A line whose coefficient is its slope carries its starting value on to the next line.
        for j in is_by_slope.nonzero()[0].tolist():
            at_end[j] = at_start[j] + lengths[j] * own[j]
            if j + 1 < k and j not in self._parted:
                at_start[j + 1] = at_end[j]

        segments = np.empty((k, rows.d, len(unit)))
        segments[:, 0] = at_start
        segments[:, 1] = own
        np.divide(at_end - at_start, lengths[:, None], out=segments[:, 1], where=~is_by_slope[:, None])
        segments[:, 2:] = covariates
        return Basis(segments, at_start[self._parted + 1] - at_end[self._parted])

    @cached_property
    def equivalent_rows(self) -> Floats:
        """(k, 3 + q, 3 + q) for each segment, rows with the same cross-products as all of its own."""
        return self.blocks.factors(self.edges).equivalent_rows()

    @cached_property
    def _fixed_values(self) -> Floats:
        """The coefficients that are fixed, for the centred response, with zeros for the free ones."""
        values = np.zeros(len(self.free))
        values[: self.k + 1] = self.constraints.values
        values[0] -= self.blocks.rows.design.centres[-1]
        values[self.free] = 0.0
        return values

    @cached_property
    def regression(self) -> tuple[Floats, Floats]:
        """The design and response of the equivalent rows. A fixed coefficient's column is empty."""
        regressors = self.equivalent_rows[:, :, :-1].copy()
        regressors[:, :, 1] -= regressors[:, :, 0] * self.starts[:, None]
        design = (regressors @ self.basis.segments).reshape(-1, len(self.free))
        response = self.equivalent_rows[:, :, -1].ravel() - design @ self._fixed_values
        design *= self.free
        return design, response

    @cached_property
    def _triangle(self) -> Floats:
        """The triangular factor R of the design and the response, with a slight ridge penalty."""
        design, response = self.regression
        count, width = design.shape
        norms = np.sqrt(np.einsum("ij,ij->j", design, design))
        stacked = np.zeros((count + width, width + 1))
        stacked[:count, :-1] = design
        stacked[:count, -1] = response
        np.fill_diagonal(stacked[count:], np.where(norms > 0, RIDGE * norms, 1.0))
        return np.asarray(np.linalg.qr(stacked, mode="r"))

    def _solve(self) -> Floats:
        solution = np.linalg.solve(self._triangle[:-1, :-1], self._triangle[:-1, -1])
        return np.where(self.free, solution, self._fixed_values)

    @cached_property
    def root(self) -> Floats:
        """(width, width) such that (X'WX)⁻¹ = root @ root.T, with zeros for an empty column."""
        is_used = np.asarray(self.regression[0].any(axis=0))
        return np.asarray(np.linalg.inv(self._triangle[:-1, :-1]) * is_used * is_used[:, None])

    @cached_property
    def residuals(self) -> Floats:
        """The residuals of the equivalent rows."""
        design, response = self.regression
        return response - design @ self.coefficients

    @property
    def segment_ssr(self) -> Floats:
        return np.asarray((self.residuals.reshape(self.k, -1) ** 2).sum(axis=1))

    @cached_property
    def lines(self) -> Floats:
        """(k, 2 + q) each line's value at its start, its slope, and the covariates' coefficients."""
        return self.basis.segments @ self.coefficients

    @property
    def slopes(self) -> Floats:
        return self.lines[:, 1]

    def expand(self, working: Floats, segments: Ints) -> Floats:
        """Turn rows (m, 2 + q) of the working design, which lie in ``segments``, into rows of the design."""
        regressors = working.copy()
        regressors[:, 1] -= working[:, 0] * self.starts[segments]
        design = np.empty((len(working), len(self.free)))
        for j in np.flatnonzero(np.bincount(segments)):
            inside = segments == j
            design[inside] = regressors[inside] @ (self.basis.segments[j] * self.free)
        return design

    def moved(self, knots: Floats, edges: Ints) -> "Spline":
        """Return the fit with the same constraints at other knots."""
        return Spline(self.blocks, knots, edges, self.constraints)

    def parted_at(self, parted: Bools) -> "Spline":
        """Return the fit whose lines need not meet at these knots."""
        return Spline(self.blocks, self.knots, self.edges, self.constraints, parted)

    def without(self, j: int) -> "Spline":
        """Return the fit without knot j (from 0). This one must have no fixed slope."""
        return self.moved(np.delete(self.knots, j), np.delete(self.edges, j + 1))

    def with_knot(self, knot: float, edge: int) -> "Spline":
        """Return the fit with one more knot. This one must have no fixed slope."""
        j = int(self.edges.searchsorted(edge))
        knots = np.concatenate([self.knots[: j - 1], [knot], self.knots[j - 1 :]])
        edges = np.concatenate([self.edges[:j], [edge], self.edges[j:]])
        return self.moved(knots, edges)

    def removal_costs(self) -> Floats:
        """Return, for each knot, how much the SSR would rise without it: its bend's Wald statistic."""
        bend_roots = np.diff(self.basis.segments[:, 1] @ self.root, axis=0)
        return np.asarray(np.diff(self.slopes) ** 2 / (bend_roots**2).sum(axis=1))

    def newton_step(self, moving: Bools) -> tuple[Floats, float]:
        """Return the Gauss-Newton step of each ``moving`` knot, and the SSR with the lines parted there.

        The step leads to where the parted lines cross (Muggeo 2003).
        """
        parted = self.parted_at(moving)
        jumps = np.zeros(len(moving))
        jumps[moving] = parted.basis.jumps @ parted.coefficients
        bends = np.diff(parted.slopes)
        return -jumps / np.where(bends == 0, np.inf, bends), parted.ssr


def straight(blocks: Blocks) -> Spline:
    """Return the unconstrained fit with no knot."""
    return Spline(blocks, np.empty(0), np.array([0, blocks.rows.n]))
