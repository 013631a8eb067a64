"""The maximum-likelihood fit of a generalised linear model (GLM) at given breaks.

Each step of IRLS (see `costs.irls`) is a weighted least-squares fit to the working response. Any structure
can make that fit, so every structure becomes a GLM without knowing about families.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.cost import Cost
from segstats.costs.deviance import deviance_cost
from segstats.costs.families import Family
from segstats.costs.irls import irls, sizes_of
from segstats.factors.blocks import Blocks
from segstats.factors.design import Design
from segstats.factors.window import Window
from segstats.structures.fit import Fit
from segstats.structures.linear import Linear
from segstats.warning import warn

COLD_STEPS = 200  # the most steps from the family's starting values; an infinite estimate takes dozens
WARM_STEPS = 12  # the most steps from a neighbouring fit, before starting afresh
TOLERANCE = 1e-12  # the predicted fall in deviance at which a fit has converged
ZERO_DEVIANCE = 100 * TOLERANCE  # a deviance this small is a perfect fit
WARNING_FALL = 1e-6  # a fit that stops with a larger predicted fall is reported as not converged
DIVERGING_STEP = 0.05  # a linear predictor that moves this far in the last step is on its way to infinity
RELATIVE_ROUNDING = 1e-14  # the error of a long sum, as a share of the sizes of its terms
WIDTH = 16  # the floats that a pass allocates for each row; short chunks stay in the cache


class Predictor(NamedTuple):
    """A piecewise linear predictor. Called with a run of rows, it returns its value at each."""

    design: Design
    edges: Ints  # (k + 1,) rows
    origins: Floats  # (k,) where each polynomial's powers start
    coefficients: Floats  # (k, d) in the working design, for the uncentred response

    @classmethod
    def of(cls, fit: Fit) -> "Predictor":
        """Return the fitted function of a least-squares fit."""
        design = fit.blocks.rows.design
        coefficients = fit.coefficients.copy()
        coefficients[:, 0] += design.centres[-1]
        return cls(design, fit.edges, fit.origins, coefficients)

    def __call__(self, chunk: Window) -> Floats:
        # The residuals of a zero response from the negated coefficients are the fitted values.
        zero_once_centred = np.full(len(chunk.y), self.design.centres[-1])
        unweighted = Window(self.design, zero_once_centred, chunk.x, None, chunk.start)
        return unweighted.residuals(self.edges, self.origins, -self.coefficients)

    def with_coefficients(self, coefficients: Floats) -> "Predictor":
        """Return the same segments with other coefficients, which may be flattened."""
        return Predictor(self.design, self.edges, self.origins, coefficients.reshape(self.coefficients.shape))

    def extended(self, j: int) -> "Predictor":
        """Return piece j, extended over all the rows."""
        return Predictor(self.design, self.edges[[0, -1]], self.origins[[j]], self.coefficients[[j]])


class GlmFit(Fit):
    """A GLM of the observed rates in ``counts``. Its least-squares members are those of IRLS's last step.

    So ``blocks`` hold the working response, `residuals` are Pearson's, and ``ssr`` is Pearson's chi-square.
    """

    def __init__(self, counts: Blocks, family: Family, working: Fit, last_step: Predictor) -> None:
        self.counts = counts
        self.family = family
        self._working = working
        self._last_step = last_step
        self.blocks = working.blocks
        self.edges = working.edges
        self.is_joined = working.is_joined
        self.ssr = working.ssr
        self.segment_ssr = working.segment_ssr
        self.coefficients = working.coefficients
        self.origins = working.origins
        self.parameters = working.parameters
        if not family.is_scaled:
            self.parameters -= 1  # least squares counted a variance
        self.predictor = Predictor.of(working)

    @property
    def working(self) -> Fit:
        return self._working

    @property
    def linear(self) -> Linear:
        return self._working.linear

    @property
    def estimates(self) -> Floats:
        return self._working.estimates

    @property
    def knots(self) -> Floats | None:
        return self._working.knots

    @property
    def shared(self) -> Bools:
        return self._working.shared

    @property
    def rank(self) -> int:
        return self._working.rank

    @property
    def is_noiseless(self) -> bool:
        """Counts that are fitted exactly are still uncertain, unless their dispersion is estimated."""
        return self.family.is_scaled and self.deviance <= ZERO_DEVIANCE

    @cached_property
    def segment_deviance(self) -> Floats:
        """(k,) the deviance of each segment."""
        return self._totals(lambda rows: self.family.deviance_at(rows.y, self.predictor(rows), rows.weights))

    @property
    def deviance(self) -> float:
        return float(self.segment_deviance.sum())

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, at a dispersion of 1."""
        saturated = self._totals(lambda rows: self.family.log_likelihood(rows.y, rows.y, rows.weights))
        return float(saturated.sum()) - self.deviance / 2

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of one rate for all the rows."""
        count = self._totals(lambda rows: rows.y * sizes_of(rows)).sum()
        rate = np.array([count / self._totals(sizes_of).sum()])
        return float(self._totals(lambda rows: self.family.deviance(rows.y, rate, rows.weights)).sum())

    @cached_property
    def degenerate(self) -> Bools:
        """(k,) which segments have no finite estimate, as with all zeros or with separation."""

        def is_diverging(rows: Window) -> Floats:
            return np.where(np.abs(self._last_step(rows)) > DIVERGING_STEP, 1.0, 0.0)

        return self._totals(is_diverging) > 0

    @cached_property
    def span_cost(self) -> Cost:
        """The deviance of any span of these counts, with a regression to itself."""
        return deviance_cost(self.counts, self.family)

    def _totals(self, row_values: Callable[[Window], Floats]) -> Floats:
        """Return the sum of ``row_values`` over each segment."""

        def chunk_totals(chunk: Window) -> Floats:
            local = np.clip(self.edges - chunk.start, 0, len(chunk.y))
            is_here = np.diff(local) > 0
            totals = np.zeros(self.k)
            totals[is_here] = np.add.reduceat(row_values(chunk), local[:-1][is_here])
            return totals

        return self.counts.rows.fold(chunk_totals, width=WIDTH)


def working_regression(counts: Blocks, family: Family, about: Predictor | None = None) -> Blocks:
    """Return the working response and weights of IRLS, ``about`` a predictor or else the starting values."""

    def working_rows(chunk: Window) -> tuple[Floats, Floats, Floats]:
        eta = family.start(chunk.y, chunk.weights) if about is None else about(chunk)
        score = family.error(chunk.y, eta)
        weights = family.slope(eta)
        if chunk.weights is not None:
            score = score * chunk.weights
            weights = weights * chunk.weights
        # A floor on the weights keeps the working response finite. It changes the steps, but not their limit.
        weights = np.maximum(weights, 1e-10 * np.abs(score) + 1e-30)
        return eta + score / weights, chunk.x, weights

    design = counts.rows.design
    constant = None
    if design.constant and design.degree is None:
        constant = int(design.order[0])
    return Blocks(counts.rows.derive(working_rows, constant, design.degree), counts.meter)


def fit_glm(
    counts: Blocks, family: Family, at: Callable[[Blocks], Fit], near: GlmFit | None = None
) -> GlmFit:
    """Fit the ``counts`` at the breaks where ``at`` fits least squares, starting from a fit ``near`` them."""
    if near is not None and not near.degenerate.any():
        problem = _GivenBreaks(counts, family, at, near.predictor)
        state = irls(problem, problem.start, WARM_STEPS)
        if state.is_converged[0]:
            return problem.fit(state.step[0])
    problem = _GivenBreaks(counts, family, at, None)
    state = irls(problem, problem.start, COLD_STEPS)
    if not state.is_converged[0] and state.predicted_fall[0] > WARNING_FALL + state.rounding[0]:
        warn(f"The {family.name} fit did not converge. Look for extreme values among the regressors.")
    return problem.fit(state.step[0])


class _GivenBreaks:
    """The `IrlsProblem` of a single GLM, whose weighted regressions are solved by ``at``."""

    def __init__(
        self, counts: Blocks, family: Family, at: Callable[[Blocks], Fit], about: Predictor | None
    ) -> None:
        self._counts = counts
        self._family = family
        self._at = at
        self._latest = at(working_regression(counts, family, about))
        self._first = Predictor.of(self._latest)
        self.start = self._first.coefficients.reshape(1, -1)

    def deviance(self, which: Ints, coefficients: Floats) -> tuple[Floats, Floats]:
        predictor = self._first.with_coefficients(coefficients)

        def chunk_sums(chunk: Window) -> Floats:
            eta = predictor(chunk)
            cumulant = self._family.cumulant(eta)
            linear = chunk.y * eta
            if chunk.weights is not None:
                cumulant = cumulant * chunk.weights
                linear = linear * chunk.weights
            rounding = RELATIVE_ROUNDING * (cumulant.sum() + np.abs(linear).sum())
            return np.array([2 * (cumulant - linear).sum(), rounding])

        sums = self._counts.rows.fold(chunk_sums, width=WIDTH)
        return sums[:1], sums[1:]

    def newton_step(self, which: Ints, coefficients: Floats) -> tuple[Floats, Floats]:
        here = self._first.with_coefficients(coefficients)
        self._latest = self._at(working_regression(self._counts, self._family, here))
        step = Predictor.of(self._latest).coefficients - here.coefficients
        # The predicted fall is the weighted sum of squares of the change in the fitted values.
        factors = self._latest.blocks.factors(self._latest.edges)
        rotated = np.einsum("kij,kj->ki", factors.triangle()[:, :-1, :-1], step)
        predicted_fall = (factors.pivots[:, :-1] * rotated**2).sum()
        return step.reshape(1, -1), np.array([predicted_fall])

    def tolerance(self, deviance: Floats, rounding: Floats) -> Floats:
        # A predicted fall is a sum of squares, so it is far more precise than the deviance itself.
        return TOLERANCE + 1e-11 * rounding

    def fit(self, last_step: Floats) -> GlmFit:
        """Return the GLM whose coefficients are those of the latest weighted regression."""
        return GlmFit(self._counts, self._family, self._latest, self._first.with_coefficients(last_step))
