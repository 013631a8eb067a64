"""Least squares for given knots, from each segment's summary, at a cost that does not grow with n.

The rows' columns are the intercept, the axis t, and q covariates that all segments share. A segment's
line is written by its values at its two ends, and neighbours share the value at their knot.
"""

from functools import cached_property

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.blocks import Blocks

RIDGE = 1e-11  # relative; it gives a redundant column a zero coefficient and leaves the others alone


class Spline:
    """The best joined lines with these knots.

    Parameters
    ----------
    blocks : Blocks
    knots : (k - 1,) array
        Each lies between the last row before its edge and the first row after, both included.
    edges : (k + 1,) array of rows
    parted : (k - 1,) bool array, optional
        The knots at which the lines need not meet. To first order, that is letting those knots move.
    solved : (float, (k + 1,) array), optional
        The SSR and the values at the ends and knots, if they are known and there are no covariates.
    """

    def __init__(
        self,
        blocks: Blocks,
        knots: Floats,
        edges: Ints,
        parted: Bools | None = None,
        solved: tuple[float, Floats] | None = None,
    ) -> None:
        self.blocks = blocks
        self.knots = knots
        self.edges = edges
        self.k = len(edges) - 1
        rows = blocks.rows
        ends = blocks.rows.value_at(np.array([0, -1]))
        self.nodes = np.concatenate([ends[:1], knots, ends[1:]]) - rows.design.centres[1]
        self.widths = self.nodes[1:] - self.nodes[:-1]
        # (k, 2 + q): which coefficients are each segment's two end values and the covariates'
        self.columns = np.empty((self.k, rows.d), np.int64)
        self.columns[:, 0] = np.arange(self.k)
        if parted is not None:
            self.columns[1:, 0] += np.cumsum(parted)
        self.columns[:, 1] = self.columns[:, 0] + 1
        self.columns[:, 2:] = self.columns[-1, 1] + np.arange(1, rows.d - 1)
        self.d = int(self.columns[-1, -1]) + 1
        if solved is None:
            self.coefficients = self.root @ self._factor[:-1, -1]
            self.ssr = float(self._errors @ self._errors)
        else:
            self.ssr, self.coefficients = solved

    @cached_property
    def _rows(self) -> Floats:
        """For each segment, 3 + q rows that have the same cross-products as all of its own."""
        p = self.blocks.rows.d + 1
        local = self.blocks.summaries(self.edges)[:, :p].reshape(self.k, p * p)
        roots = np.sqrt(local[:, :: p + 1])
        local[:, :: p + 1] = 1.0
        return np.asarray(local.reshape(-1, p) * roots.reshape(-1, 1))

    @cached_property
    def design(self) -> Floats:
        return self.expand(self._rows[:, :-1], np.arange(self.k).repeat(self._rows.shape[1]))

    @property
    def response(self) -> Floats:
        return self._rows[:, -1]

    @cached_property
    def _factor(self) -> Floats:
        design = self.design
        m = len(self.design)
        norms = np.sqrt(np.einsum("ij,ij->j", design, design))
        stacked = np.zeros((m + self.d, self.d + 1))
        stacked[:m, :-1] = design
        stacked[:m, -1] = self.response
        np.fill_diagonal(stacked[m:], np.where(norms > 0, RIDGE * norms, 1.0))
        return np.asarray(np.linalg.qr(stacked, mode="r"))

    @cached_property
    def root(self) -> Floats:
        """(d, d) such that (X'WX)⁻¹ = root @ root.T."""
        return np.asarray(np.linalg.inv(self._factor[:-1, :-1]), float)

    @cached_property
    def _errors(self) -> Floats:
        return self.response - self.design @ self.coefficients

    def expand(self, working: Floats, segments: Ints) -> Floats:
        """Turn rows (m, 2 + q) of the working design, which lie in ``segments``, into rows (m, d)."""
        local = working.copy()
        local[:, 1] = (working[:, 1] - working[:, 0] * self.nodes[segments]) / self.widths[segments]
        local[:, 0] -= local[:, 1]
        design = np.zeros((len(working), self.d))
        design[np.arange(len(working))[:, None], self.columns[segments]] = local
        return design

    @cached_property
    def local(self) -> Floats:
        """(k, 2 + q) each segment's end values, then the covariates' coefficients."""
        return np.asarray(self.coefficients[self.columns])

    @property
    def slopes(self) -> Floats:
        return np.asarray((self.local[:, 1] - self.local[:, 0]) / self.widths)

    @property
    def segment_ssr(self) -> Floats:
        return np.asarray((self._errors.reshape(self.k, -1) ** 2).sum(axis=1))

    def without(self, j: int, count: int = 1) -> "Spline":
        """Return the fit with ``count`` knots fewer, from knot j on."""
        knots = np.concatenate([self.knots[:j], self.knots[j + count :]])
        return Spline(self.blocks, knots, np.concatenate([self.edges[: j + 1], self.edges[j + 1 + count :]]))

    def with_knot(self, knot: float, edge: int) -> "Spline":
        """Return the fit with one more knot."""
        j = int(self.edges.searchsorted(edge))
        knots = np.concatenate([self.knots[: j - 1], [knot], self.knots[j - 1 :]])
        return Spline(self.blocks, knots, np.concatenate([self.edges[:j], [edge], self.edges[j:]]))

    def removal_costs(self) -> Floats:
        """Return, for each knot, how much the SSR would rise without it."""
        slope_roots = (self.root[self.columns[:, 1]] - self.root[self.columns[:, 0]]) / self.widths[:, None]
        return np.asarray(np.diff(self.slopes) ** 2 / (np.diff(slope_roots, axis=0) ** 2).sum(axis=1))


def straight(blocks: Blocks) -> Spline:
    """Return the fit with no knot."""
    return Spline(blocks, np.empty(0), np.array([0, blocks.rows.n]))
