"""The error of an estimate in one group less an estimate in another.

Classical and HC errors take the groups as independent, so the two variances add. "auto" and "HAC" allow for
shocks that both groups feel, which cancel in the difference. They fit the noise of the difference itself: the
residuals of one group less those of the other, at the values of the axis that both have.

Let a and b be the weights that the two estimates give to the noise at each value, and let the two groups'
noises and their difference have the covariances A, B and D. The variance is exactly

    a'Db + a'A(a - b) + b'B(b - a).

If the groups have the same rows and regressors then a = b, and only the first term is left. Otherwise each
term is taken to be the share of a'Da, a'Aa or b'Bb that it would be if the noise were white.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.factors.memory import Memory
from segstats.factors.window import Window
from segstats.inference.covariance import Covariance
from segstats.inference.effects.contrasts import Contrast
from segstats.inference.groups.estimates import Estimates, Part, from_gradients, gradients, whitened
from segstats.noise.model import NoiseModel
from segstats.structures.common.member import Member
from segstats.structures.common.panel import whole_basis
from segstats.structures.fit import Fit

ALLOW_FOR_SHOCKS = ("auto", "HAC")
FEWEST_DF = 5  # with fewer left at the values that two groups share, their difference shows nothing


class Residuals:
    """One group's residuals on the scale of the link, and their mean at each value of the common axis."""

    def __init__(self, member: Member, fit: Fit) -> None:
        self.fit = fit
        self.window = fit.blocks.rows.read(slice(None))
        self._count = len(member.times)
        self.value_of_row = np.repeat(np.arange(self._count), np.diff(member.rows_before))
        self.weights = np.ones(len(self.window.y)) if self.window.weights is None else self.window.weights
        self.of_rows = fit.residuals() / np.sqrt(self.weights)
        self.scale = fit.ssr / max(len(self.weights) - fit.rank, 1)

        self.total_weights = np.bincount(self.value_of_row, self.weights, self._count)
        self.is_present = self.total_weights > 0
        self._divisors = np.where(self.is_present, self.total_weights, np.inf)
        self.means = self.mean_of(self.of_rows)
        self.variances = self.scale / self._divisors  # of the means, were the rows independent

    def mean_of(self, values: Floats) -> Floats:
        """Return the weighted mean of the rows' ``values`` at each value of the axis; 0 if it has no rows."""
        return np.asarray(np.bincount(self.value_of_row, self.weights * values, self._count) / self._divisors)

    @property
    def predictor(self) -> Floats:
        """(rows,) the fit, on the scale of the link."""
        return np.asarray(self.window.y - self.of_rows)

    @cached_property
    def row_influences(self) -> Floats:
        """(rows, p) how far each coefficient of the orthonormal basis moves with each row's noise."""
        return np.asarray(whole_basis(self.fit) * np.sqrt(self.weights)[:, None])

    @cached_property
    def influences(self) -> Floats:
        """(values, p) the same, for a shock to all the rows at each value."""
        return by_value(self.row_influences, self.value_of_row, self._count)


def by_value(columns: Floats, value_of_row: Ints, count: int) -> Floats:
    """Return (count, p) the sums of ``columns`` over the rows at each value of the axis."""
    return np.column_stack([np.bincount(value_of_row, column, count) for column in columns.T])


class Difference:
    """One group less a reference group, both fitted at these ``places``."""

    def __init__(self, members: tuple[Member, Member], errors: tuple[Covariance, Covariance], places: Floats):
        self._members = members
        self._errors = errors
        self._places = places

    def __call__(self, own: Contrast, reference: Contrast) -> Estimates:
        """Return a contrast of the group less one of the reference."""
        first = Estimates.of(own, self._errors[0])
        second = Estimates.of(reference, self._errors[1])
        parts = [first.parts[0], second.parts[0]]
        if self._noise is not None:
            parts = self._with_common_shocks(parts[0], parts[1], self._noise)
        return Estimates(first.values - second.values, parts)

    @cached_property
    def _residuals(self) -> list[Residuals]:
        return [Residuals(member, each.fit) for member, each in zip(self._members, self._errors, strict=True)]

    @cached_property
    def _shared_rows(self) -> Ints:
        """The group's rows at the values that the reference has too."""
        own, reference = self._residuals
        return np.flatnonzero(reference.is_present[own.value_of_row])

    @cached_property
    def _noise(self) -> Covariance | None:
        """The covariance of the group's own design, fitted to the difference of the two groups' residuals."""
        errors = self._errors[0]
        if errors.options.cov_type not in ALLOW_FOR_SHOCKS:
            return None
        own, reference = self._residuals
        rows = self._shared_rows
        values = own.value_of_row[rows]
        edges = rows.searchsorted(own.fit.edges)
        is_perfect = own.fit.is_noiseless or reference.fit.is_noiseless or own.scale + reference.scale <= 0
        if is_perfect or np.diff(edges).min() == 0 or len(rows) < own.fit.rank + FEWEST_DF:
            return None

        design = replace(own.window.design, centres=np.append(own.window.design.centres[:-1], 0.0))
        weights = 1 / (own.scale / own.weights[rows] + reference.variances[values])
        cuts = np.flatnonzero(np.diff(values, prepend=-1, append=-1))
        x = design.laid_out(own.window.x[rows])
        member = self._members[0]
        estimated = getattr(own.fit.working, "estimated", False)

        def fitted(response: Floats) -> Fit:
            window = Window(design, response, x, weights, 0, None if len(cuts) > len(rows) else cuts)
            return member.shape.fit(Blocks(Memory.over(window)), edges, member.knots(self._places), estimated)

        # The noise may vary with the fitted difference, so that goes back in, as far as this design spans it.
        signal = own.predictor[rows] - reference.mean_of(reference.predictor)[values]
        signal -= fitted(signal).residuals() / np.sqrt(weights)
        fit = fitted(signal + own.of_rows[rows] - reference.means[values])
        return Covariance(fit, errors.options, NoiseModel(fit, searched=False))

    def _with_common_shocks(self, first: Part, second: Part, noise: Covariance) -> list[Part]:
        """Return the three terms of the variance, given each group's own."""
        own, reference = self._residuals
        fit = noise.fit
        rows = self._shared_rows
        a = _Weights(own.influences, whitened(first.gradients, own.fit))
        b = _Weights(reference.influences, whitened(second.gradients, reference.fit))

        # The contrast that the weights a estimate in the regression of the difference, and its own weights.
        window = fit.blocks.rows.read(slice(None))
        pieces = [Contrast.piece(fit, j, window.x[inside]) for j, inside in window.pieces(fit.edges)]
        design = np.vstack([gradients(piece, fit) for piece in pieces])
        estimated = a.coefficients @ (own.row_influences[rows].T @ design)
        influences = whole_basis(fit) * np.sqrt(np.asarray(window.weights))[:, None]
        d = _Weights(by_value(influences, own.value_of_row[rows], len(own.means)), whitened(estimated, fit))
        whole = Estimates.of(from_gradients(np.zeros(len(estimated)), estimated, fit), noise).parts[0]

        both = own.variances + reference.variances
        overlap = a.product(b, both)
        is_helpful = (overlap > 0) & np.isfinite(whole.variances)
        with np.errstate(all="ignore"):
            share = np.where(is_helpful, overlap / d.product(d, both), 0.0)
            left = first.variances * (1 - a.product(b, own.variances) / a.product(a, own.variances))
            left += second.variances * (
                1 - a.product(b, reference.variances) / b.product(b, reference.variances)
            )
            rest = np.where(is_helpful, np.maximum(left, 0.0) / (first.variances + second.variances), 1.0)
        whole = replace(whole, gradients=estimated * is_helpful[:, None], share=share)
        return [whole, replace(first, share=rest), replace(second, share=rest)]


class _Weights:
    """The weights (values, m) that m estimates give to the noise, kept as a product of two small matrices."""

    def __init__(self, influences: Floats, coefficients: Floats) -> None:
        self.influences = influences  # (values, p)
        self.coefficients = coefficients  # (m, p)

    def product(self, other: "_Weights", variances: Floats) -> Floats:
        """Return (m,) each estimate's covariance with its counterpart, in white noise of these variances."""
        inner = self.influences.T @ (variances[:, None] * other.influences)
        return np.asarray(np.einsum("mp,mp->m", self.coefficients @ inner, other.coefficients))
