"""A fit of lines that meet, the linear model behind its errors, and the search for its knots."""

import math
from functools import cached_property
from typing import cast

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.families import Family
from segstats.factors.blocks import Blocks
from segstats.search.result import Segmentation
from segstats.structures.continuous import starts as knots
from segstats.structures.continuous.deviance_search import KnotDevianceSearch, knot_deviance_search
from segstats.structures.continuous.gains import gains
from segstats.structures.continuous.held_spline import Constraints, HeldSpline
from segstats.structures.continuous.moves import Moves
from segstats.structures.continuous.spline import Spline
from segstats.structures.fit import Fit
from segstats.structures.linear import Linear


class ContinuousFit(Fit):
    """Joined lines whose knots were estimated or, if not ``estimated``, given.

    ``origin`` is the value of the axis at which the intercept is taken.
    """

    is_joined = True
    spline: Spline | HeldSpline

    def __init__(self, spline: Spline, origin: float, estimated: bool = True) -> None:
        self.spline = spline
        self.origin = origin
        self.estimated = estimated
        self.held = Constraints(np.full(spline.k, np.nan), origin=origin)
        self.blocks = spline.blocks
        self.edges = spline.edges
        self.ssr = spline.ssr
        slopes = spline.slopes
        self.parameters = 2 * self.k + self.blocks.rows.d - 1
        self.coefficients, self.origins = spline.local.copy(), np.zeros(self.k)
        self.coefficients[:, 0] -= slopes * spline.nodes[:-1]
        self.coefficients[:, 1] = slopes

    @cached_property
    def segment_ssr(self) -> Floats:  # type: ignore[override]
        return self.spline.segment_ssr

    @property
    def knots(self) -> Floats:
        return self.spline.knots

    @property
    def is_constrained(self) -> bool:
        """Whether any slope, or the intercept, is fixed."""
        return bool(self.held.mask.any())

    @property
    def shared(self) -> Bools:
        return np.arange(self.blocks.rows.d) >= 2

    @cached_property
    def linear(self) -> Linear:
        """This fit to first order in its knots: the lines may part wherever one was estimated.

        The user's coefficients are the intercept, the slopes and the covariates', then the jumps at the
        parted knots. A jump over its change of slope is how far the knot would move (Muggeo 2003).
        """
        parted = Spline(self.blocks, self.spline.knots, self.edges, np.full(self.k - 1, self.estimated))
        transform = _transform(parted, self.origin)
        return Linear.coupled(parted.design, parted.response, self.blocks.rows.n, transform, parted.expand)

    @cached_property
    def estimates(self) -> Floats:
        estimates = _transform(_free(self), self.origin) @ self.spline.coefficients
        estimates[0] += self.blocks.rows.design.centres[-1]
        return estimates

    def knot_ssr(self, j: int, knots: Floats) -> Floats:
        """Return the SSR with knot j (from 0) at each of ``knots``, which lie between its neighbours.

        The holds are respected, and the other knots follow to first order if they were estimated.
        """
        rows = self.blocks.rows
        order = np.argsort(knots)
        ssr = np.empty(len(knots))
        cuts = np.clip(rows.rows_below(knots[order]), self.edges[j] + 1, self.edges[j + 2] - 1)
        ssr[order] = self._sliding_ssr(j, cuts, knots[order])
        return np.maximum(ssr, 0.0)

    def _sliding_ssr(self, j: int, cuts: Ints, knots: Floats) -> Floats:
        others = np.delete(self.spline.knots, j)
        edges = np.delete(self.edges, j + 1)
        rest = Spline(self.blocks, others, edges, np.full(len(others), self.estimated))
        return rest.ssr - gains(rest, cuts, knots, knots)[0]


class Continuous:
    """The `Structure` of lines that meet, on rows whose columns are an intercept, the axis and covariates."""

    is_cheap = False

    def __init__(self, blocks: Blocks, min_size: int, origin: float) -> None:
        self.blocks = blocks
        self.min_size = min_size
        self._origin = origin
        self._moves = Moves(blocks, min_size)

    def room(self, most: int) -> int:
        return self._moves.most_segments(most)

    def tries(self, places: float) -> float:
        """Neighbouring bends fit almost alike, so their number grows as a logarithm (Davies 1987)."""
        return 2 + 1.5 * math.log(places)

    def best(self, k: int, start: ContinuousFit | None = None) -> ContinuousFit:
        fit = ContinuousFit(
            knots.search(self._moves, k, None if start is None else _free(start)), self._origin
        )
        fit.is_optimal = k <= 2 or fit.is_noiseless
        return fit

    def each(self, most: int, known: list[ContinuousFit]) -> list[ContinuousFit]:
        splines = knots.search_each(self._moves, most, [_free(fit) for fit in known])
        return [ContinuousFit(spline, self._origin) for spline in splines]

    def at(self, found: Segmentation) -> ContinuousFit:
        """Return the fit at these knots, with what was proved about them."""
        assert found.knots is not None
        edges = self.blocks.rows.row_at(found.edges)
        return ContinuousFit(Spline(self.blocks, found.knots, edges), self._origin).with_result(found)

    def deviance_search(self, blocks: Blocks, family: Family) -> KnotDevianceSearch | None:
        """Return the search for these knots by a GLM's deviance, unless the rows are too many."""
        free = Constraints(np.full(1, np.nan), origin=self._origin)
        return knot_deviance_search(blocks, family, free, self.min_size, self.min_size)

    def adopt(self, fit: ContinuousFit) -> ContinuousFit:
        return ContinuousFit(Spline(self.blocks, fit.spline.knots, fit.edges), self._origin)

    def refine(self, fit: ContinuousFit) -> ContinuousFit:
        return fit if fit.is_optimal else ContinuousFit(knots.refine(self._moves, _free(fit)), self._origin)


def _free(fit: ContinuousFit) -> Spline:
    """Return the spline of a fit that holds nothing."""
    return cast(Spline, fit.spline)


def _transform(spline: Spline, origin: float) -> Floats:
    """Return the matrix that turns a spline's coefficients into the user's."""
    rows = spline.blocks.rows
    unit = np.eye(spline.d)
    starts = unit[spline.columns[:, 0]]
    ends = unit[spline.columns[:, 1]]
    zero = np.concatenate([[1.0, origin], np.zeros(rows.d - 2)])[None]
    intercept = spline.expand(rows.design.working(zero), np.zeros(1, np.int64))
    jumps = starts[1:] - ends[:-1]
    slopes = (ends - starts) / spline.widths[:, None]
    return np.vstack([intercept, slopes, unit[spline.columns[0, 2:]], jumps[jumps.any(axis=1)]])
