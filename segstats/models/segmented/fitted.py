"""Pieces that jump, with the user's labels."""

from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.data import options
from segstats.data.axis import Axis
from segstats.data.shared import shared_names
from segstats.factors.window import Window
from segstats.inference.break_intervals import jumps as intervals
from segstats.models.fitted import Fitted, Record
from segstats.report.subject import Wording
from segstats.structures.fit import Fit
from segstats.structures.pure import PureChangeFit

KNOWN = ("Standard errors treat the breaks as known.",)
SEARCHED = (*KNOWN, "A break is put where the change looks largest, so its size is overstated.")


class FittedJumps(Fitted):
    """``terms`` name one segment's coefficients."""

    def __init__(self, fit: Fit, record: Record, terms: list[str]) -> None:
        super().__init__(fit, record)
        self._fit = cast(PureChangeFit, fit.working)
        self._terms = terms
        self._shared = shared_names(self.data)
        self.names = [f"{term}[{j}]" for j in range(fit.k) for term in terms] + self._shared
        self.breaks = self.axis.take(fit.edges[1:-1])
        self.is_additive = super().is_one_curve or self._is_shifted_curve()
        errors = KNOWN if record.search.method == "fixed" else SEARCHED
        unit = self.axis.unit if fit.blocks.rows.degree else None
        self.wording = Wording(
            "Segmented Regression", "break", "with jumps allowed", errors, unit, "level is the fitted value"
        )

    @cached_property
    def is_one_curve(self) -> bool:
        data = self.data
        varying = self.data.varying
        if not varying or data.axis.kind != "number":
            return not varying
        if data.formula and data.axis_source == "column" and data.formula.variables == {data.axis.name}:
            return True
        return len(varying) == 1 and varying == self.data.axis_columns

    def _is_shifted_curve(self) -> bool:
        """Say whether the pieces depend on the axis alone, and shared covariates shift them."""
        data = self.data
        if not data.shared or self.is_one_curve:
            return False
        return all(j in self.data.axis_columns for j in data.varying if j < data.breaking)

    def band(self, x: Floats, axis: Axis, alpha: float) -> tuple[Floats, Floats]:
        return super().band(self._on_axis(x, axis), axis, alpha)

    def _on_axis(self, x: Floats, axis: Axis) -> Floats:
        """Where covariates are held at their means, keep the axis itself from being held with them."""
        if self.is_additive and self.data.axis_columns:
            x = x.copy()
            x[:, self.data.axis_columns] = axis.key[:, None]
        return x

    def _columns(self, x: Floats, axis: Axis) -> tuple[Floats, Ints]:
        if self.fit.blocks.rows.design.degree is not None:
            x = np.column_stack([self.axis.elapsed(axis), x])
        return x, self.breaks.key.searchsorted(axis.key, "right")

    def _pieces(self) -> dict[str, Floats]:
        own = self.params[: self.fit.k * len(self._terms)].reshape(self.fit.k, -1)
        return dict(zip(self._terms, own.T, strict=True))

    def coefficient_table(self, alpha: float) -> pd.DataFrame:
        table = self.tabulate(self.params, self.bse, alpha, self.names)
        segments = np.repeat(np.arange(self.fit.k), len(self._terms))
        return table.assign(segment=np.pad(segments, (0, len(self._shared)), constant_values=-1))

    def profile(self, j: int) -> tuple[pd.Index, Floats]:
        rows, ssr = intervals.profile_curve(self._fit, j + 1, self.search.min_size, 400)
        return self.data.labels(rows), ssr

    def _limits(self, j: int, rise: float) -> tuple[float, float]:
        """Return the first and last row for break j (from 0) that fit within ``rise`` of the best."""
        return intervals.profile_interval(self._fit, j + 1, self.search.min_size, rise)

    def break_table(self, alpha: float, method: str = "profile") -> pd.DataFrame:
        alpha = options.number(alpha, "alpha", below=1)
        fit = self._fit
        breaks = range(1, self.fit.k)
        if options.choice(method, "method", ("profile", "bai")) == "bai":
            variances = self.covariance.noise_variances()
            limits: list[tuple[float, float]] = [
                intervals.bai_interval(fit, j, variances, alpha) for j in breaks
            ]
        else:
            rises = intervals.profile_threshold(alpha) * self.covariance.break_variances()
            limits = [self._limits(j, rise) for j, rise in enumerate(rises)]
        lower, upper = np.array(limits, np.int64).reshape(-1, 2).T
        return self._break_table(self.axis.take(lower), self.axis.take(upper), lower, upper)

    def steps(self, alpha: float) -> pd.DataFrame:
        """Compare the two sides of each break; with regressors, at the later segment's mean ones."""
        x = self.data.x
        edges = self.fit.edges

        def sums(chunk: Window) -> Floats:
            own = x[chunk.start : chunk.start + len(chunk.y)]
            total = np.zeros((self.fit.k, x.shape[1]))
            for j, rows in chunk.pieces(edges):
                total[j] = own[rows].sum(axis=0)
            return total

        means = (
            None if self.is_one_curve else self.fit.blocks.rows.fold(sums)[1:] / np.diff(edges[1:])[:, None]
        )
        (before, first), (after, second) = (
            self.band(x[rows] if means is None else means, self.axis.take(rows), alpha)
            for rows in (edges[1:-1] - 1, edges[1:-1])
        )
        return pd.DataFrame(
            {"before": before, "after": after, "is_clear": abs(after - before) > np.hypot(first, second)}
        )
