"""The deviance of a span of counts that has a regression to itself."""

from typing import Protocol

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.irls import Scorer, least_loss, sizes_of
from segstats.factors.source import Source
from segstats.factors.window import Window

SCORED_ROWS = 10_000  # above this, a fit for each candidate costs too much, and only the winners get one


class Spans(Protocol):
    """Prices for the spans between positions."""

    rows: Source
    rounding: float  # a limit on the error of a partition's deviance

    @property
    def is_sure(self) -> bool:
        """Whether every price so far is the least deviance."""

    def __call__(self, starts: Ints, stops: Ints) -> Floats:
        """Return the deviance of each span. None is empty."""

    def work(self, count: float, rows: float) -> float:
        """Return the work, as `Scorer` counts it, for so many spans with so many rows in all."""


class Levels:
    """One rate to a span, whose deviance follows from three running totals."""

    is_sure = True

    def __init__(self, rows: Source, is_binomial: bool) -> None:
        self.rows = rows
        self._is_binomial = is_binomial
        parts = np.hstack([np.zeros((3, 1)), *rows.fold(self._parts)])
        # What each running total lost to rounding is kept, so a short span late in the data has its digits.
        self._totals = np.cumsum(parts, axis=1)
        self._lost = np.cumsum(parts - np.diff(self._totals, prepend=0.0), axis=1)
        self.rounding = 1e-14 * float(np.abs(parts[2]).sum() + self._totals[0, -1]) + 1e-10

    def _parts(self, chunk: Window) -> list[Floats]:
        parts = sizes_of(chunk) * np.array(
            [chunk.y, np.ones(len(chunk.y)), least_loss(chunk.y, self._is_binomial)]
        )
        return [parts if chunk.cuts is None else np.add.reduceat(parts, chunk.cuts[:-1], axis=1)]

    def __call__(self, starts: Ints, stops: Ints) -> Floats:
        count, size, least = (
            (totals[stops] - totals[starts]) + (lost[stops] - lost[starts])
            for totals, lost in zip(self._totals, self._lost, strict=True)
        )
        return np.maximum(2 * (size * least_loss(count / size, self._is_binomial) - least), 0.0)

    def work(self, count: float, rows: float) -> float:
        return count / 2


class Regressions:
    """Any design, fitted span by span."""

    rounding = 1e-7

    def __init__(self, scorer: Scorer) -> None:
        self.rows = scorer.rows
        self._scorer = scorer
        self._map = np.eye(self.rows.d, self.rows.d + 1)[None, None]

    @property
    def is_sure(self) -> bool:
        return self._scorer.is_sure

    def __call__(self, starts: Ints, stops: Ints) -> Floats:
        return self._scorer(np.column_stack([starts, stops]), self._map)[0]

    def work(self, count: float, rows: float) -> float:
        return (rows + 4 * count) * self._scorer.row_work
