"""The profile of one knot: the SSR, and the slopes beside it with their variances, at many places at once.

The neighbouring knots follow to first order, which parts the lines there, so the other segments matter
only through the covariates. Everything is a departure from the present fit: that keeps the digits of a
small SSR, and a fixed coefficient is a column left out.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats
from segstats.structures.continuous.fit import ContinuousFit

REDUNDANT = 1e-8  # the relative singular value below which a mix of covariates adds nothing
ROUNDING = 1e-12  # relative, of a difference of sums of squares
SLOPES = np.array([[0, 1, 0], [0, 0, 1], [0, -1, 1]])  # before, after and change, from level and slopes


class ProfileFits(NamedTuple):
    """The fits at m places. The columns are the slope before the knot, the slope after, and the change."""

    ssr: Floats  # (m,), up to a constant
    slopes: Floats  # (m, 3)
    variances: Floats  # (m, 3), for noise of variance 1


class ProfileRegression:
    """Knot j (from 0), anywhere strictly between the first and the last row of its two segments."""

    def __init__(self, fit: ContinuousFit, j: int) -> None:
        self._fit = fit
        self._j = j
        self._rows = fit.blocks.rows
        self.first, self.last = self._rows.value_at(np.array([fit.edges[j], fit.edges[j + 2] - 1]))
        free = ~fit.constraints.mask[1:]
        is_pinned = fit.constraints.fixes_intercept
        self._is_pinned = is_pinned and j == 0
        self.free = np.array([not self._is_pinned, free[j], free[j + 1]])
        # A fixed intercept is taken where the covariates are 0, and not at their centres.
        self._centre = self._rows.design.centres[1]
        self._zero = self._rows.design.centres[2:-1] * is_pinned
        self._whiten, self._score = self._covariates(free, is_pinned)

    def _covariates(self, free: Bools, is_pinned: bool) -> tuple[Floats, Floats]:
        """Return a matrix that whitens the covariates, and their score from the other segments."""
        fit = self._fit
        j = self._j
        if self._rows.d == 2:
            return np.empty((0, 0)), np.empty(0)
        spans = fit.blocks.factors(fit.edges).equivalent_rows()
        one = spans[:, :, 0]
        t = spans[:, :, 1]
        z = spans[:, :, 2:-1] + one[:, :, None] * self._zero
        errors = spans[:, :, -1] - np.einsum("sij,sj->si", spans[:, :, :-1], fit.coefficients)
        # Take out of the covariates what the other segments' own lines explain.
        own = np.stack([one, t * free[:, None] / np.ptp(fit.spline.nodes)], axis=2)
        if is_pinned:
            own[0, :, 0] = 0.0
            own[0, :, 1] = (t[0] - one[0] * (fit.origin - self._centre)) * free[0]
        own[j : j + 2] = 0.0
        errors[j : j + 2] = 0.0
        norms = np.sqrt(np.einsum("sij,sij->j", z, z))
        norms[norms == 0] = 1.0
        z = (z - own @ (np.linalg.pinv(own) @ z)).reshape(-1, len(norms))
        _, sizes, directions = np.linalg.svd(z / norms, full_matrices=False)
        kept = sizes > REDUNDANT
        return (directions[kept] / norms).T / sizes[kept], errors.ravel() @ z

    def _sums(self, spans: Floats, side: int) -> tuple[Floats, Floats]:
        """Return products of (1, t from the far end, residual) with themselves and with the covariates.

        They are summed over the ``spans`` before each cut if ``side`` is 0, and after it if ``side`` is 1.
        """
        one = spans[:, :, 0]
        start = (self.last if side else self.first) - self._centre
        errors = spans[:, :, -1] - spans[:, :, :-1] @ self._fit.coefficients[self._j + side]
        own = np.stack([one, spans[:, :, 1] - start * one, errors], axis=1)
        products = own @ np.concatenate([own.transpose(0, 2, 1), spans[:, :, 2:-1]], axis=2)
        if side == 0:
            sums = products.cumsum(axis=0)[:-1]
        else:
            from_the_end = products[::-1].cumsum(axis=0)[:-1]
            sums = from_the_end[::-1]
        return sums[:, :, :3], sums[:, :, 3:] + sums[:, :, :1] * self._zero

    def _columns(self, knots: Floats) -> Floats:
        """Write the level, the two slopes and the response in each side's terms: (2, m, 4, 3)."""
        spline = self._fit.spline
        j = self._j
        columns = np.zeros((2, len(knots), 4, 3))
        left, right = columns
        columns[:, :, 0, 0] = 1.0  # the level
        left[:, 1, 1] = 1.0  # the slope before
        right[:, 2, 1] = 1.0  # the slope after
        columns[:, :, 3, 2] = 1.0  # the response
        pivot = self._fit.origin if self._is_pinned else knots
        left[:, 1, 0] = self.first - pivot
        right[:, 1, 0] = knots - pivot
        right[:, 2, 0] = self.last - knots
        # The later line shifts so as to meet the earlier one at the new knot.
        right[:, 3, 0] = (spline.slopes[j + 1] - spline.slopes[j]) * (knots - spline.knots[j])
        columns[:, :, :3] *= self.free[:, None]
        return columns

    def _cross_products(self, knots: Floats) -> tuple[Floats, Floats]:
        """Return (m, 4, 4) those of the level, the slopes and the response, less what the covariates explain.

        Also return (m, 4) the columns' sums of squares before that.
        """
        start, stop = self._fit.edges[[self._j, self._j + 2]]
        cuts = np.clip(self._rows.rows_below(knots), start + 1, stop - 1)
        edges, places = np.unique(np.concatenate([[start], cuts, [stop]]), return_inverse=True)
        spans = self._fit.blocks.factors(edges).equivalent_rows()
        places = places[1:-1] - 1

        gram = np.zeros((len(knots), 4, 4))
        shared = np.zeros((len(knots), 4, len(self._score)))
        shared[:, 3] = self._score
        for side, columns in enumerate(self._columns(knots)):
            own, covariates = self._sums(spans, side)
            gram += columns @ own[places] @ columns.transpose(0, 2, 1)
            shared += columns @ covariates[places]
        sizes = np.einsum("mii->mi", gram).copy()
        shared = shared @ self._whiten
        return gram - shared @ shared.transpose(0, 2, 1), sizes

    def __call__(self, knots: Floats) -> ProfileFits:
        """Fit at each of these sorted knots."""
        gram, sizes = self._cross_products(knots)

        # Solve the normal equations, scaled to a unit diagonal.
        norms = np.sqrt(np.where(sizes[:, :3] > 0, sizes[:, :3], np.inf))
        scales = norms[:, :, None] * norms[:, None, :]
        inverse = np.linalg.inv(gram[:, :3, :3] / scales + ROUNDING / 10 * np.eye(3)) / scales
        steps = np.einsum("mij,mj->mi", inverse, gram[:, :3, 3])
        ssr = gram[:, 3, 3] - np.einsum("mi,mi->m", steps, gram[:, :3, 3]) - ROUNDING * sizes[:, 3]
        present = np.append(0.0, self._fit.spline.slopes[self._j : self._j + 2])
        variances = np.abs(np.einsum("ci,mij,cj->mc", SLOPES, inverse, SLOPES))
        return ProfileFits(ssr, (present + steps) @ SLOPES.T, variances)
