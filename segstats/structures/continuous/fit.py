"""A fitted linear spline, and the linear model behind its standard errors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from segstats.arrays import Bools, Floats
from segstats.structures.continuous.constraints import Constraints
from segstats.structures.continuous.scan import KnotScan
from segstats.structures.continuous.spline import Spline
from segstats.structures.fit import Fit
from segstats.structures.linear import Linear


class ContinuousFit(Fit):
    """Continuous lines whose knots were estimated or, if not ``estimated``, given.

    ``origin`` is the value of the axis at which the intercept is taken.
    """

    is_joined = True

    def __init__(self, spline: Spline, origin: float, estimated: bool = True) -> None:
        self.spline = spline
        self.origin = origin
        self.estimated = estimated
        self.blocks = spline.blocks
        self.edges = spline.edges
        self.ssr = spline.ssr
        fixed_count = int(spline.constraints.mask.sum())
        self.parameters = 2 * self.k + self.blocks.rows.d - 1 - fixed_count
        self.origins = np.zeros(self.k)
        self.coefficients = spline.lines.copy()
        self.coefficients[:, 0] -= spline.slopes * spline.starts

    @cached_property
    def segment_ssr(self) -> Floats:  # type: ignore[override]
        return self.spline.segment_ssr

    @cached_property
    def constraints(self) -> Constraints:
        """What is fixed, with one slope for each segment."""
        return replace(self.spline.constraints, origin=self.origin)

    @property
    def is_constrained(self) -> bool:
        """Whether any slope, or the intercept, is fixed."""
        return bool(self.spline.constraints.mask.any())

    @property
    def knots(self) -> Floats:
        return self.spline.knots

    @property
    def shared(self) -> Bools:
        return np.arange(self.blocks.rows.d) >= 2

    @cached_property
    def linear(self) -> Linear:
        """This fit to first order in its knots: the lines may part wherever one was estimated.

        The user's coefficients are the intercept, the slopes and the covariates', then the jumps at the
        parted knots. A jump over its change of slope is how far the knot would move (Muggeo 2003).
        A fixed coefficient keeps its place, as an empty column with no variance and no rank.
        """
        is_parted = np.full(self.k - 1, self.estimated)
        parted = Spline(self.blocks, self.knots, self.edges, self.spline.constraints, is_parted)
        transform = _to_users(parted, self.origin) * parted.free
        transform[np.flatnonzero(parted.constraints.mask)] = 0.0
        design, response = parted.regression
        return Linear.coupled(design, response, self.blocks.rows.n, transform, parted.expand)

    @cached_property
    def estimates(self) -> Floats:
        constraints = self.spline.constraints
        estimates = _to_users(self.spline, self.origin) @ self.spline.coefficients
        estimates[0] += self.blocks.rows.design.centres[-1]
        estimates[np.flatnonzero(constraints.mask)] = constraints.values[constraints.mask]
        return estimates

    def spans_constant(self) -> bool:
        return not self.spline.constraints.fixes_intercept

    def knot_ssr(self, j: int, knots: Floats) -> Floats:
        """Return the SSR with knot j (from 0) at each of ``knots``, which lie between its neighbours.

        The constraints are respected, and the other knots follow to first order if they were estimated.
        """
        order = np.argsort(knots)
        places = knots[order]
        cuts = np.clip(self.blocks.rows.rows_below(places), self.edges[j] + 1, self.edges[j + 2] - 1)
        ssr = np.empty(len(knots))
        ssr[order] = KnotScan.sliding(self.spline, j, self.estimated)(cuts, places, places).ssr
        return np.maximum(ssr, 0.0)


def _to_users(spline: Spline, origin: float) -> Floats:
    """Return the matrix that turns a spline's coefficients into the user's."""
    rows = spline.blocks.rows
    segments, jumps = spline.basis
    at_origin = np.concatenate([[1.0, origin], np.zeros(rows.d - 2)])
    regressors = rows.design.working(at_origin[None])[0]
    regressors[1] -= regressors[0] * spline.starts[0]
    return np.vstack([regressors @ segments[0], segments[:, 1], segments[0, 2:], jumps])
