"""The SSR of every group's joined lines with one more knot, at many places at once.

A knot at ψ adds the hinge max(t - ψ, 0) to the regression. Its products with the residuals, the regressors
and other hinges are linear in ψ, with coefficients that are sums over the rows after it. The SSRs are then
differences of sums of squares, which are good enough to steer a search. Nothing is proved from them.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.groups import GroupBlocks

REDUNDANT = 1e-12  # the share of a hinge's sum of squares below which the design explains all of it


class Columns(NamedTuple):
    """m hinges in each of g groups."""

    cells: Ints  # (m,) the first cell of the grid in which each is not zero
    knots: Floats  # (g, m)
    squares: Floats  # (g, m) their sums of squares
    scores: Floats  # (g, m) their products with the residuals of one straight line
    projections: Floats  # (g, m, d) their coordinates in an orthonormal basis of that line's design


def knots_at(times: Floats, places: Floats) -> Floats:
    """Return (g, ...) these places on each group's own scale, given its ``times`` (g, values)."""
    cuts = np.ceil(places).astype(np.int64)
    after = times[:, cuts]
    return np.asarray(after - (cuts - places) * (after - times[:, cuts - 1]))


class Hinges:
    """Hinges whose places round up to one of the positions in ``grid``, which includes both ends.

    The regressors of the ``groups`` are an intercept, the axis and any covariates. ``times`` (g, values)
    holds the axis as that regressor has it.
    """

    def __init__(self, groups: GroupBlocks, times: Floats, grid: Ints) -> None:
        self._times = times
        self._grid = grid
        whole = groups.whole
        self._ssr = whole.ssr
        pivots = whole.pivots[:, :-1]
        roots = whole.inverse_triangle / np.sqrt(np.where(pivots > 0, pivots, np.inf))[:, None]

        # Only the first two of a cell's equivalent rows hold the intercept or the axis.
        rows = groups.factors(grid).equivalent_rows()[:, :, :2]
        design = rows[..., :-1].reshape(len(groups), -1, groups.d)
        residuals = rows[..., -1].reshape(len(groups), -1, 1) - design @ whole.coefficients()[:, :, None]
        columns = np.concatenate([design[..., :2], residuals, design @ roots], axis=2)
        sums = []
        for regressor in range(2):
            products = design[..., regressor, None] * columns
            cells = products[:, ::2] + products[:, 1::2]
            sums.append(np.cumsum(cells[:, ::-1], axis=1)[:, ::-1])
        self._with_one, self._with_time = sums  # (g, cells, 3 + d) from each cell on
        self._moments = np.array([self._with_one[..., 0], self._with_one[..., 1], self._with_time[..., 1]])

    def ssr_with(self, others: Floats, candidates: Floats) -> Floats:
        """Return (candidates, groups) the SSR with knots at the ``others`` and at one of the candidates."""
        new = self._columns(candidates)
        ssr = self._ssr[:, None]
        scores = new.scores
        spreads = new.squares - np.einsum("gmd,gmd->gm", new.projections, new.projections)
        if len(others):
            # Partial the other hinges out, by the Frisch-Waugh-Lovell theorem.
            old = self._columns(others)
            ridge = REDUNDANT * old.squares[:, :, None] * np.eye(len(others))
            inverse = np.linalg.inv(self._products(old, old) + ridge)
            overlaps = self._products(old, new)
            coefficients = old.scores[:, None] @ inverse
            ssr = ssr - (coefficients @ old.scores[:, :, None])[:, 0]
            scores = scores - (coefficients @ overlaps)[:, 0]
            spreads = spreads - np.einsum("gkm,gkm->gm", inverse @ overlaps, overlaps)
        gains = scores**2 / np.where(spreads > REDUNDANT * new.squares, spreads, np.inf)
        return np.asarray((ssr - gains).T)

    def _columns(self, places: Floats) -> Columns:
        cells = self._grid.searchsorted(places)
        knots = knots_at(self._times, places)
        sums = self._with_time[:, cells] - knots[:, :, None] * self._with_one[:, cells]
        squares = np.maximum(sums[..., 1] - knots * sums[..., 0], np.finfo(float).tiny / REDUNDANT)
        return Columns(cells, knots, squares, sums[..., 2], sums[..., 3:])

    def _products(self, these: Columns, those: Columns) -> Floats:
        """Return (g, these, those) the products of the hinges' residuals from one straight line."""
        weight, first, second = self._moments[:, :, np.maximum(these.cells[:, None], those.cells)]
        left = these.knots[:, :, None]
        right = those.knots[:, None, :]
        plain = second - left * first - right * (first - left * weight)
        return np.asarray(plain - these.projections @ those.projections.transpose(0, 2, 1))
