"""Auxiliary regressions: a fit's residuals, regressed again on a finer partition of the rows.

What the finer fit leaves is an estimate of the noise that does not depend on the first fit being right.
Columns with one coefficient for all the spans are called common. They are estimated by the
Frisch-Waugh-Lovell theorem: partial each span's own columns out of its QR factor, then regress what is left.
"""

from functools import cached_property

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.factors.factor import Factor
from segstats.factors.window import Window
from segstats.structures.fit import Fit
from segstats.structures.linear import Linear

RANK_CUTOFF = 1e-9  # columns of unit length do not span a direction with a smaller singular value
TINY = 1e-300  # stands in for a length of zero in a divisor


class AuxiliaryFit(Fit):
    """A separate regression between each two ``edges``.

    ``common_rank`` counts the coefficients that were estimated beforehand, and taken out of the response.
    """

    def __init__(self, blocks: Blocks, edges: Ints, common_rank: int = 0) -> None:
        self.blocks = blocks
        self.edges = edges
        self._factors = blocks.factors(edges)
        self._common_rank = common_rank
        self.segment_ssr = self._factors.ssr
        self.origins = self._factors.origins
        self.ssr = float(self.segment_ssr.sum())
        self.coefficients = self.linear.coefficients
        self.parameters = self.rank + self.k

    @classmethod
    def of(cls, fit: Fit, edges: Ints, common: Bools) -> "AuxiliaryFit":
        """Refit on ``edges``, which include the fit's own, with one coefficient for each common column."""
        correction = np.zeros(0)  # to the fit's coefficients of the common columns
        common_rank = 0
        if common.any():
            reduced = pool(fit, edges, common)[0]
            design = reduced[:, :-1]
            lengths = np.maximum(np.linalg.norm(design, axis=0), TINY)
            residuals = reduced[:, -1] - design @ common_coefficients(fit, common)
            scaled, _, rank, _ = np.linalg.lstsq(design / lengths, residuals, rcond=RANK_CUTOFF)
            correction = scaled / lengths
            common_rank = int(rank)

        def regression(chunk: Window) -> tuple[Floats, Floats, Floats | None]:
            x = np.empty((len(chunk.y), len(common)))
            for j, rows in chunk.pieces(fit.edges):
                x[rows] = working(fit, chunk.x[rows], fit.origins[j])
            response = unweighted_residuals(fit, chunk) - x[:, common] @ correction
            return response, x[:, ~common], chunk.weights

        return cls(Blocks(fit.blocks.rows.derive(regression, None)), edges, common_rank)

    @cached_property
    def linear(self) -> Linear:
        return Linear(self._factors, self.edges, np.eye(self.blocks.rows.d))

    @property
    def estimates(self) -> Floats:
        return self.coefficients.ravel()

    @property
    def rank(self) -> int:
        return super().rank + self._common_rank


def unweighted_residuals(fit: Fit, chunk: Window) -> Floats:
    """Return the response less the fitted values, with no factor for the weights."""
    residuals = fit.residuals(chunk)
    if chunk.weights is None:
        return residuals
    return residuals / np.sqrt(chunk.weights)


def working(fit: Fit, x: Floats, origin: float) -> Floats:
    """Return the working design of ``x``. If the intercept is shared, columns that break are not centred."""
    return fit.blocks.rows.design.working(x, origin) @ uncentring(fit)


def common_coefficients(fit: Fit, common: Bools) -> Floats:
    """Return the fit's coefficients of the ``common`` columns of `working`."""
    return np.asarray(np.linalg.solve(uncentring(fit), fit.coefficients[0])[common])


def working_rows(fit: Fit, factors: Factor) -> Floats:
    """Return, for each span, triangular rows of `working` and the response with the span's cross-products."""
    rows = factors.equivalent_rows()
    rows[:, :, :-1] = rows[:, :, :-1] @ uncentring(fit)
    return rows


def pool(fit: Fit, edges: Ints, common: Bools, skip: slice = slice(0)) -> tuple[Floats, int]:
    """Partial each span's own columns out of the ``common`` columns and the response.

    The spans lie between ``edges``, and those numbered in ``skip`` are left out. Return a few rows with the
    cross-products of all that remains, and the total rank of the columns that were partialled out.
    """
    spans = np.delete(np.arange(len(edges) - 1), skip)
    rows = working_rows(fit, fit.blocks.factors(edges)[spans])
    own = rows[:, :, np.append(~common, False)]
    others = rows[:, :, np.append(common, True)]
    basis, singular_values, _ = np.linalg.svd(own / _norms(own), full_matrices=False)
    is_spanned = singular_values > RANK_CUTOFF
    basis *= is_spanned[:, None, :]
    remainder = others - basis @ (basis.transpose(0, 2, 1) @ others)
    # A common column that a span's own columns explain must leave exact zeros, not rounding errors.
    is_independent = _norms(remainder) > RANK_CUTOFF * _norms(others)
    remainder[:, :, :-1] *= is_independent[:, :, :-1]
    remainder = remainder.reshape(-1, remainder.shape[2])
    if len(remainder):
        remainder = np.linalg.qr(remainder, mode="r")
    return np.asarray(remainder), int(is_spanned.sum())


def _norms(columns: Floats) -> Floats:
    return np.asarray(np.maximum(np.linalg.norm(columns, axis=-2, keepdims=True), TINY))


def uncentring(fit: Fit) -> Floats:
    """Return the matrix that adds their means back to the columns that break, if the intercept is shared."""
    matrix = np.eye(fit.blocks.rows.d)
    shared = fit.shared
    if shared[0]:
        matrix[0, ~shared] = fit.blocks.rows.design.centres[:-1][~shared]
    return matrix
