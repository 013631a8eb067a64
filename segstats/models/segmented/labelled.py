"""Pieces that jump, with the user's labels."""

from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.data.options import choice, number
from segstats.data.outliers import places
from segstats.data.shared import shared_names
from segstats.inference.break_intervals import batched, whitened
from segstats.inference.break_intervals import jumps as intervals
from segstats.models.choosing import SearchOutcome
from segstats.models.fit_options import FitOptions
from segstats.models.labelled import LabelledFit
from segstats.models.model import Model
from segstats.report.subject import Wording
from segstats.structures.pure import PureChangeFit

# The notes that a summary prints under the coefficients.
KNOWN = ("Standard errors treat the breaks as known.",)
SEARCHED = (*KNOWN, "A break is put where the change looks largest, so its size is overstated.")


class LabelledJumps(LabelledFit):
    """A fit whose pieces may jump. Its coefficients go segment by segment, and the shared ones come last."""

    def __init__(self, model: Model, outcome: SearchOutcome, options: FitOptions) -> None:
        super().__init__(model, outcome, options)
        fit = self.fit
        terms = model.exog_names
        self._terms = terms  # the names of one segment's coefficients
        self._shared = shared_names(self.data)
        self.names = [f"{term}[{j}]" for j in range(fit.k) for term in terms] + self._shared
        self.breaks = self.axis.take(fit.edges[1:-1])
        self.is_additive = super().is_one_curve or self._is_shifted_curve()
        self.wording = Wording(
            model="Segmented Regression",
            noun="break",
            manner="with jumps allowed",
            errors=KNOWN if self.search.method == "fixed" else SEARCHED,
            slope_unit=self.axis.unit if fit.blocks.rows.degree else None,
            start_term="level is the fitted value",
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
        rows, loss = self.likelihood.jump_profile(self.fit, j, self.search.min_size)
        return self.data.labels(rows), loss

    def break_table(self, alpha: float, method: str = "profile") -> pd.DataFrame:
        alpha = number(alpha, "alpha", below=1)
        if choice(method, "method", ("profile", "bai")) == "bai":
            limits = self._bai_limits(alpha)
        else:
            limits = self._profile_limits(alpha)
        lower, upper = limits.T
        return self._break_table(self._earliest(lower), self.axis.take(upper), lower, upper)

    def _earliest(self, rows: Ints) -> Axis:
        """Return the axis at these rows or, if outliers come just before one, at the first of those."""
        if self.outliers is None:
            return self.axis.take(rows)
        first, _ = places(self.outliers.data, self.outliers.is_outlier, rows)
        return self.outliers.data.axis.take(first)

    def _bai_limits(self, alpha: float) -> Ints:
        """Return each break's first and last row by the asymptotic interval of Bai (1997)."""
        working = cast(PureChangeFit, self.fit.working)
        return intervals.bai_intervals(working, self.covariance.noise_variances(), alpha)

    def _profile_limits(self, alpha: float) -> Ints:
        """Return each break's first and last row by the profile likelihood."""
        threshold = intervals.profile_threshold(alpha)
        min_size = self.search.min_size
        breaks = np.flatnonzero(self.in_focus)
        limits = np.repeat(self.fit.edges[1:-1, None], 2, axis=1)
        # The working regression of counts is no guide to the deviance on the far side of a jump.
        if self.covariance.is_whitened and self.family.is_least_squares:
            for j in breaks.tolist():
                limits[j] = whitened.jump_interval(self.fit, j, self.covariance.noise, min_size, threshold)
            return limits
        rises = threshold * self.covariance.break_variances()

        def alone(j: int) -> tuple[float, float]:
            return self.likelihood.jump_interval(self.fit, j, min_size, rises[j])

        limits[breaks] = batched.profile_intervals(self.fit, breaks, min_size, rises[breaks], alone)
        return limits

    def coefficient_changes(self, j: int, terms: list[str], alpha: float) -> pd.DataFrame:
        before = j * len(self._terms) + np.array([self._terms.index(term) for term in terms], np.int64)
        after = before + len(self._terms)
        matrix = np.zeros((len(terms), len(self.names)))
        matrix[np.arange(len(terms)), before] = -1
        matrix[np.arange(len(terms)), after] = 1
        estimates, covariance = self.contrast(matrix)
        table = self.tabulate(estimates, np.sqrt(np.maximum(np.diag(covariance), 0)), alpha, terms)
        return table.assign(before=self.params[before], after=self.params[after])
