"""A fit of lines that meet, with some slopes or the intercept held."""

from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.structures.continuous.held_sliding import Slide
from segstats.structures.continuous.held_spline import HeldSpline
from segstats.structures.continuous.structure import ContinuousFit
from segstats.structures.linear import Linear


class HeldFit(ContinuousFit):
    """A held coefficient keeps its place in `linear`, as an empty column with no variance and no rank."""

    spline: HeldSpline

    def __init__(self, spline: HeldSpline, estimated: bool = True) -> None:
        self.spline, self.held, self.origin, self.estimated = (
            spline,
            spline.held,
            spline.held.origin,
            estimated,
        )
        self.blocks = spline.blocks
        self.edges = spline.edges
        self.ssr = spline.ssr
        self.segment_ssr = spline.segment_ssr
        self.parameters = 2 * self.k + self.blocks.rows.d - 1 - int(self.held.mask.sum())
        self.coefficients, self.origins = spline.lines, np.zeros(self.k)

    @cached_property
    def _zero(self) -> Floats:
        """The row of the working design at which the intercept is taken."""
        rows = self.blocks.rows
        return rows.design.working(np.concatenate([[1.0, self.origin], np.zeros(rows.d - 2)])[None])[0]

    @cached_property
    def linear(self) -> Linear:
        is_parted = np.full(self.k - 1, self.estimated)
        parted = HeldSpline(self.blocks, self.spline.knots, self.edges, self.held, is_parted)
        transform = np.diag(parted.free.astype(float))
        transform[0] = self._zero @ parted.maps[0] * parted.free[0]
        return Linear.coupled(parted.design, parted.response, self.blocks.rows.n, transform, parted.expand)

    @cached_property
    def estimates(self) -> Floats:
        intercept = self._zero @ self.spline.lines[0] + self.blocks.rows.design.centres[-1]
        return np.append(
            self.held.intercept if self.held.mask[0] else intercept, self.spline.coefficients[1:]
        )

    def spans_constant(self) -> bool:
        return not self.held.mask[0]

    def _sliding_ssr(self, j: int, cuts: Ints, knots: Floats) -> Floats:
        return Slide(self.spline, j, self.estimated)(cuts, knots, knots).ssr
