"""Maximum likelihood at given breaks, by iteratively reweighted least squares."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.families import Family
from segstats.costs.irls import sizes_of
from segstats.factors.blocks import Blocks
from segstats.factors.design import Design
from segstats.factors.window import Window
from segstats.structures.fit import Fit
from segstats.structures.linear import Linear
from segstats.warning import warn

STEPS = 200
HALVINGS = 40
TOLERANCE = 1e-12  # the fall in deviance that a last step may promise
WIDTH = 16  # floats a row that a pass allocates; short chunks stay in the cache
DRIFT = 0.05  # a predictor that still moves this far in the last step is on its way to infinity


class Predictor(NamedTuple):
    """The linear predictor of some pieces."""

    design: Design
    edges: Ints
    origins: Floats
    coefficients: Floats  # (k, d) for the response as it is, not centred

    @classmethod
    def of(cls, fit: Fit) -> "Predictor":
        design = fit.blocks.rows.design
        coefficients = fit.coefficients.copy()
        coefficients[:, 0] += design.centres[-1]
        return cls(design, fit.edges, fit.origins, coefficients)

    def __call__(self, chunk: Window) -> Floats:
        level = np.full(len(chunk.y), self.design.centres[-1])
        plain = Window(self.design, level, chunk.x, None, chunk.start)
        return plain.residuals(self.edges, self.origins, -self.coefficients)

    def less(self, other: "Predictor", share: float = 1.0) -> "Predictor":
        return self._replace(coefficients=self.coefficients - share * other.coefficients)


class GlmFit(Fit):
    """A fit to counts. Its coefficients, residuals and ``ssr`` are those of the last weighted fit.

    So `residuals` are Pearson's, ``ssr`` is his chi-square, and ``blocks`` hold the working response.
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
        self.parameters = working.parameters - (not family.is_scaled)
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
        """Counts that fit exactly are still uncertain, unless their dispersion is estimated."""
        return self.family.is_scaled and self.deviance <= 100 * TOLERANCE

    @cached_property
    def segment_deviance(self) -> Floats:
        return self._totals(lambda r: self.family.deviance_at(r.y, self.predictor(r), r.weights))

    @property
    def deviance(self) -> float:
        return float(self.segment_deviance.sum())

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, at a dispersion of 1."""
        saturated = self._totals(lambda r: self.family.log_likelihood(r.y, r.y, r.weights))
        return float(saturated.sum()) - self.deviance / 2

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of one rate for all the rows."""
        count = self._totals(lambda r: r.y * sizes_of(r)).sum()
        rate = np.array([count / self._totals(sizes_of).sum()])
        return float(self._totals(lambda r: self.family.deviance(r.y, rate, r.weights)).sum())

    @cached_property
    def degenerate(self) -> Bools:
        """Which segments have rows whose likelihood is greatest at an infinite predictor."""
        return self._totals(lambda r: np.where(np.abs(self._last_step(r)) > DRIFT, 1.0, 0.0)) > 0

    def _totals(self, each: Callable[[Window], Floats]) -> Floats:
        """Sum a value for each row over each segment."""

        def add(chunk: Window) -> Floats:
            values = each(chunk)
            totals = np.zeros(self.k)
            for j, rows in chunk.pieces(self.edges):
                totals[j] = values[rows].sum()
            return totals

        return self.counts.rows.fold(add, width=WIDTH)


def linearised(counts: Blocks, family: Family, about: Predictor | None = None) -> Blocks:
    """Return the weighted regression that is the likelihood to second order, by default near each row."""

    def working(chunk: Window) -> tuple[Floats, Floats, Floats]:
        eta = family.start(chunk.y, chunk.weights) if about is None else about(chunk)
        error = family.error(chunk.y, eta)
        weights = family.slope(eta)
        if chunk.weights is not None:
            error = error * chunk.weights
            weights = weights * chunk.weights
        # A floor on the weights changes the steps, but not where they lead.
        weights = np.maximum(weights, 1e-10 * np.abs(error) + 1e-30)
        return eta + error / weights, chunk.x, weights

    design = counts.rows.design
    constant = int(design.order[0]) if design.constant and design.degree is None else None
    return Blocks(counts.rows.derive(working, constant, design.degree), counts.meter)


def fit_glm(
    blocks: Blocks, family: Family, at: Callable[[Blocks], Fit], near: GlmFit | None = None
) -> GlmFit:
    """Fit the counts in ``blocks`` at the breaks that ``at`` uses, starting from a fit ``near`` them."""
    about = None if near is None or near.degenerate.any() else near.predictor
    here = Predictor.of(at(linearised(blocks, family, about)))
    loss, rounding = _loss(blocks, family, here)
    for _ in range(STEPS if about is None else 12):
        working = at(linearised(blocks, family, here))
        step = here.less(Predictor.of(working))
        fit = GlmFit(blocks, family, working, step)
        promised = _squared_length(working, step)
        if promised <= TOLERANCE + 1e-11 * rounding:
            return fit
        for halving in range(HALVINGS):
            trial = here.less(step, 0.5**halving)
            if (found := _loss(blocks, family, trial))[0] <= loss + rounding:
                break
        else:
            break
        # Where rounding hides the fall, more steps cannot help.
        if halving and found[0] >= loss and promised <= 1e-8 + rounding:
            return fit
        here = trial
        (loss, rounding) = found
    if about is not None:
        return fit_glm(blocks, family, at)
    if promised > 1e-6 + rounding:
        warn(f"The {family.name} fit did not converge. Look for extreme values among the regressors.")
    return fit


def _loss(counts: Blocks, family: Family, predictor: Predictor) -> tuple[float, float]:
    """Return the deviance up to a constant, and a limit on its rounding error."""

    def add(chunk: Window) -> Floats:
        eta = predictor(chunk)
        spent = family.cumulant(eta)
        gained = chunk.y * eta
        if chunk.weights is not None:
            spent = spent * chunk.weights
            gained = gained * chunk.weights
        return np.array([2 * (spent - gained).sum(), 1e-14 * (spent.sum() + np.abs(gained).sum())])

    loss, rounding = counts.rows.fold(add, width=WIDTH)
    return float(loss), float(rounding)


def _squared_length(working: Fit, step: Predictor) -> float:
    """Return the weighted sum of squares of a step, which is the fall in deviance that it promises."""
    factors = working.blocks.summaries(working.edges)[:, :-2, :-1]
    moved = step.coefficients + np.einsum("kij,kj->ki", np.triu(factors, 1), step.coefficients)
    return float((np.diagonal(factors, axis1=1, axis2=2) * moved**2).sum())
