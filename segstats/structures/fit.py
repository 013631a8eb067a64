"""The numerical fit: a piecewise function fitted to the rows, whatever its structure."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.families import GAUSSIAN, Family
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window
from segstats.search.result import Segmentation
from segstats.structures.linear import Linear

EXACT_MEAN_SQUARE = 1e-20  # a column of ones that is fitted to ten digits is in the span of the regressors


class Fit(ABC):
    """Pieces that are each linear in the working design of ``blocks.rows``."""

    blocks: Blocks
    edges: Ints  # (k + 1,) rows
    ssr: float
    segment_ssr: Floats  # (k,)
    coefficients: Floats  # (k, d) each piece in the working design, for the centred response
    origins: Floats  # (k,) where each polynomial's powers start
    parameters: int  # what information criteria charge for: coefficients, breaks and the variance
    is_joined = False  # whether the pieces meet
    family: Family = GAUSSIAN
    _result: Segmentation | None = None  # of the search that found the breaks

    @property
    def is_optimal(self) -> bool:
        """Whether the search proved that no fit with as many segments has a smaller deviance."""
        return self._result is not None and self._result.is_optimal

    @property
    def lower_bound(self) -> float:
        """No fit with as many segments has a smaller deviance than this."""
        return 0.0 if self._result is None else self._result.lower_bound

    def with_result(self, found: Segmentation) -> Self:
        """Return this fit with what the search that ``found`` its breaks proved about them."""
        fit = object.__new__(type(self))  # a shallow copy, in a tenth of the time that `copy` takes
        vars(fit).update(vars(self))
        fit._result = found
        return fit

    @property
    def is_constrained(self) -> bool:
        """Whether any coefficient is fixed at a given value."""
        return False

    @property
    def knots(self) -> Floats | None:
        """(k - 1,) where continuous lines meet; None for pieces that jump."""
        return None

    @property
    def segmentation(self) -> Segmentation:
        """The breaks as a search states them, with what is proved about them."""
        positions = self.blocks.rows.position_at(self.edges)
        return Segmentation(positions, self.deviance, self.lower_bound, self.is_optimal, self.knots)

    @property
    def working(self) -> "Fit":
        """The least-squares fit that has this one's coefficients and errors."""
        return self

    @property
    def deviance(self) -> float:
        """What the search minimises."""
        return self.ssr

    @property
    @abstractmethod
    def linear(self) -> Linear:
        """The linear model whose covariance is this fit's."""

    @property
    @abstractmethod
    def estimates(self) -> Floats:
        """The user's coefficients, which are the leading ones of `linear`: one solution, with no NaN."""

    @property
    def shared(self) -> Bools:
        """Which working columns have one coefficient for all the segments."""
        return np.zeros(self.blocks.rows.d, bool)

    @property
    def k(self) -> int:
        """The number of segments."""
        return len(self.edges) - 1

    @property
    def rank(self) -> int:
        """The degrees of freedom that the fit uses up."""
        return int(self.linear.ranks.sum())

    @property
    def is_noiseless(self) -> bool:
        """Whether the residuals are nothing but rounding error."""
        return self.ssr <= self.blocks.noiseless_ssr

    def residuals(self, window: Window | None = None) -> Floats:
        """Return the residuals of a run of rows, by default all, times the roots of their weights."""
        window = window or self.blocks.rows.read(slice(None))
        return window.residuals(self.edges, self.origins, self.coefficients)

    def basis(self, window: Window) -> Floats:
        """Return a run of rows of an orthonormal basis of each block's weighted design."""
        linear = self.linear
        unit = np.eye(self.blocks.rows.d)
        basis = np.empty((len(window.y), linear.width))
        for j, rows in window.pieces(self.edges):
            block, mapping = linear.locate(j, unit)
            np.matmul(window.weighted(rows, self.origins[j]), mapping @ linear.roots[block], out=basis[rows])
        return basis

    def evaluate(self, segment: int | Ints, x: Floats) -> tuple[Floats, Floats]:
        """Return the prediction for the regressors ``x``, and their working design.

        The piece is that of one ``segment``, or of one for each row.
        """
        design = self.blocks.rows.design
        working = design.working(x, self.origins[segment])
        coefficients = self.coefficients[segment]
        if coefficients.ndim == 1:
            centred = working @ coefficients
        else:
            centred = np.einsum("ij,ij->i", working, coefficients)
        return centred + working[:, 0] * design.centres[-1], working

    def spans_constant(self) -> bool:
        """Say whether the model has an intercept, if only as a combination of regressors such as dummies."""
        rows = self.blocks.rows
        if rows.design.constant:
            return True
        ones = rows.derive(lambda chunk: (np.ones(len(chunk.y)), chunk.x, None), None)
        return bool(Blocks(ones).ssr(self.edges).sum() < EXACT_MEAN_SQUARE * rows.n)

    def total_squares(self, is_centred: bool) -> float:
        """Return the response's weighted sum of squares, about its mean if ``is_centred``."""
        rows = self.blocks.rows
        everything = np.array([0, rows.n])
        if rows.design.constant:
            whole = self.blocks.factors(everything)[0]
            return float(whole.explained_squares()[1:].sum() + whole.ssr)
        ones = rows.derive(lambda chunk: (chunk.y, np.ones((len(chunk.y), 1)), chunk.weights), 0)
        level = Blocks(ones).factors(everything)[0]
        if is_centred:
            return float(level.ssr)
        total_weight = level.pivots[0]
        mean = level.projections[0] + ones.design.centres[-1]
        return float(level.ssr + total_weight * mean**2)


def log_likelihood(blocks: Blocks, ssr: float) -> float:
    """Return the Gaussian log-likelihood at the variance SSR / n, as statsmodels' WLS does."""
    if not ssr > 0:
        return np.inf
    n = blocks.rows.n
    return float(-n / 2 * (np.log(2 * np.pi * ssr / n) + 1) + blocks.log_weight / 2)
