"""Least squares for given knots and holds, from each segment's summary.

The coefficients are a level, the slopes, the covariates' and a jump at each parted knot, so that to hold
one is to move its column over to the response.
"""

from dataclasses import dataclass, replace

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.structures.continuous.spline import RIDGE


@dataclass(frozen=True, eq=False)
class Constraints:
    """The values at which coefficients are held; NaN where they are free."""

    slopes: Floats  # (k,)
    intercept: float = np.nan  # the first line's value at the origin, with all covariates zero
    origin: float = 0.0

    @property
    def values(self) -> Floats:
        """(k + 1,) the intercept, then the slopes."""
        return np.append(self.intercept, self.slopes)

    @property
    def mask(self) -> Bools:
        """(k + 1,) which of `values` are held."""
        return ~np.isnan(self.values)

    def with_slopes(self, slopes: Floats) -> "Constraints":
        return replace(self, slopes=slopes)

    def resized(self, k: int) -> "Constraints":
        """Return the holds of the first k segments; any further ones are free."""
        return self.with_slopes(np.append(self.slopes, np.full(k, np.nan))[:k])


class HeldSpline:
    """The best joined lines with these knots and holds. The other arguments are those of `Spline`."""

    def __init__(
        self, blocks: Blocks, knots: Floats, edges: Ints, held: Constraints, parted: Bools | None = None
    ) -> None:
        self.blocks = blocks
        self.knots = knots
        self.edges = edges
        self.held = held
        self.k = len(edges) - 1
        rows = blocks.rows
        p = blocks.rows.d + 1
        ends = blocks.rows.value_at(np.array([0, -1]))
        self.nodes = np.concatenate([ends[:1], knots, ends[1:]]) - rows.design.centres[1]
        self.widths = np.diff(self.nodes)
        # Where each line starts. A free level is taken at the first row, since the origin may be far away.
        self.starts = self.nodes[:-1].copy()
        if held.mask[0]:
            self.starts[0] = held.origin - rows.design.centres[1]
        maps = self._maps(np.zeros(self.k - 1, bool) if parted is None else parted)
        given = np.append(held.values, np.full(maps.shape[2] - self.k - 1, np.nan))
        given[0] -= rows.design.centres[-1]
        self.free = np.isnan(given)
        given = np.nan_to_num(given)
        self.maps = maps * self.free

        # p rows for each segment that have the same cross-products as all of its own
        local = blocks.summaries(edges)[:, :p].reshape(self.k, p * p)
        roots = np.sqrt(local[:, :: p + 1])
        local[:, :: p + 1] = 1.0
        local = local.reshape(self.k, p, p) * roots[:, :, None]
        whole = (local[:, :, :-1] @ maps).reshape(self.k * p, -1)
        self.design = whole * self.free
        self.response = local[:, :, -1].ravel() - whole @ given
        self.root, solution = _solve(self.design, self.response)  # (X'WX)⁻¹ = root @ root.T
        self.coefficients = np.where(self.free, solution, given)
        self.slopes = self.coefficients[1 : self.k + 1]
        self.lines: Floats = maps @ self.coefficients  # (k, d) each segment in the working design
        errors = self.response - self.design @ solution
        self.segment_ssr: Floats = (errors.reshape(self.k, p) ** 2).sum(axis=1)
        self.ssr = float(self.segment_ssr.sum())

    def _maps(self, parted: Bools) -> Floats:
        """Return (k, d, width) matrices that turn the coefficients into each segment's working ones."""
        rows = self.blocks.rows
        k = self.k
        segments = np.arange(self.k)
        jumps = np.flatnonzero(parted)
        covariates = slice(k + 1, k + rows.d - 1)
        maps = np.zeros((k, rows.d, covariates.stop + len(jumps)))
        maps[:, 0, 0] = maps[segments, 1, segments + 1] = 1.0
        maps[:, 0, 1 : k + 1] = np.tri(k, k, -1) * (self.nodes[1:] - self.starts) - np.diag(self.starts)
        maps[:, 0, covariates] = rows.design.centres[2:-1] * self.held.mask[0]
        maps[:, 0, covariates.stop :] = segments[:, None] > jumps
        maps[:, 2:, covariates] = np.eye(rows.d - 2)
        return maps

    def expand(self, working: Floats, segments: Ints) -> Floats:
        """Turn rows of the working design, which lie in ``segments``, into rows of the free columns."""
        design = np.empty((len(working), len(self.free)))
        for j in np.unique(segments):
            design[segments == j] = working[segments == j] @ self.maps[j]
        return design

    def moved(self, knots: Floats, edges: Ints) -> "HeldSpline":
        """Return the fit with the same holds at other knots."""
        return HeldSpline(self.blocks, knots, edges, self.held)

    def newton_step(self, free: Bools) -> tuple[Floats, float]:
        """Return how far each free knot is from where its lines cross if parted, and the SSR if parted."""
        parted = HeldSpline(self.blocks, self.knots, self.edges, self.held, free)
        jumps = np.zeros(len(free))
        jumps[free] = parted.coefficients[len(self.free) :]
        bends = np.diff(parted.slopes)
        return -jumps / np.where(bends == 0, np.inf, bends), parted.ssr


def _solve(design: Floats, response: Floats) -> tuple[Floats, Floats]:
    """Return the inverse of the triangular factor, and the coefficients; zero for an empty column."""
    norms = np.sqrt(np.einsum("ij,ij->j", design, design))
    (count, width) = design.shape
    stacked = np.zeros((count + width, width + 1))
    stacked[:count, :-1] = design
    stacked[:count, -1] = response
    np.fill_diagonal(stacked[count:], np.where(norms > 0, RIDGE * norms, 1.0))
    factor = np.asarray(np.linalg.qr(stacked, mode="r"))
    root = np.linalg.inv(factor[:-1, :-1]) * (norms > 0) * (norms > 0)[:, None]
    return root, root @ factor[:-1, -1]
