"""The deviance of a Poisson or binomial regression on a span, as a `Cost`.

The deviance is twice the log-likelihood that a fit gives up against the saturated model (McCullagh and
Nelder 1989, "Generalized Linear Models"). No row adds a negative amount to it, so it is monotone.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.cost import Cost
from segstats.costs.families import Family
from segstats.costs.irls import Scorer, sizes_of
from segstats.costs.running_sums import RunningSums
from segstats.factors.blocks import Blocks
from segstats.factors.source import Source
from segstats.factors.window import Window

SCORED_ROWS = 10_000  # above this, a fit for each candidate costs too much, and only the winners get one
RELATIVE_ERROR = 1e-9  # allowed in a deviance, beyond each cost's absolute error
IRLS_ERROR = 1e-7  # allowed in a deviance for stopping the iterations


class Levels(Cost):
    """One rate for each span, whose deviance follows in closed form from three running totals."""

    is_monotone = True

    def __init__(self, rows: Source, family: Family) -> None:
        self.rows = rows
        self._family = family
        self._sums = RunningSums(rows, self._terms)
        self._error = 1e-14 * float(self._sums.sizes[0] + self._sums.sizes[2]) + 1e-10

    def _terms(self, chunk: Window) -> Floats:
        """Return (3, rows) the count, the exposure or trials, and the saturated model's loss."""
        saturated = self._family.saturated_loss(chunk.y)
        return sizes_of(chunk) * np.array([chunk.y, np.ones(len(chunk.y)), saturated])

    def __call__(self, starts: Ints, stops: Ints) -> Floats:
        count, size, saturated = self._sums(starts, stops)
        return np.maximum(2 * (size * self._family.saturated_loss(count / size) - saturated), 0.0)

    def rounding(self, total: float) -> float:
        return self._error + RELATIVE_ERROR * total

    def work(self, count: float, rows: float) -> float:
        return count / 2


class Regressions(Cost):
    """Any design, fitted span by span with iteratively reweighted least squares (IRLS)."""

    is_monotone = True

    def __init__(self, scorer: Scorer) -> None:
        self.rows = scorer.rows
        self.scorer = scorer
        self._map = np.eye(scorer.rows.d, scorer.rows.d + 1)[None, None]  # every coefficient is free

    @property
    def is_sure(self) -> bool:
        return self.scorer.is_sure

    def __call__(self, starts: Ints, stops: Ints) -> Floats:
        return self.scorer(np.column_stack([starts, stops]), self._map)[0]

    def rounding(self, total: float) -> float:
        return IRLS_ERROR + RELATIVE_ERROR * total

    def work(self, count: float, rows: float) -> float:
        return (rows + 4 * count) * self.scorer.row_work


def deviance_cost(counts: Blocks, family: Family) -> Levels | Regressions:
    """Return the deviance of a span that has a regression to itself."""
    rows = counts.rows
    if rows.d == 1 and rows.design.constant:
        return Levels(rows, family)
    return Regressions(Scorer(counts, family))
