"""A numerical fit with the user's labels and its covariance.

`Results` is its public face, and reports read it through the protocol `ReportSource`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Self, cast

import numpy as np
import pandas as pd

from segstats.arrays import Bools, Floats, Ints
from segstats.data.axis import Axis
from segstats.data.dataset import Dataset
from segstats.data.dependence import SAMPLED_ROWS, along_axis
from segstats.data.options import number
from segstats.data.outliers import Outliers
from segstats.inference.break_tests.each_break import EachBreak
from segstats.inference.covariance import Covariance, Lags
from segstats.inference.diagnostics import diagnose
from segstats.inference.effects.contrasts import Contrast
from segstats.inference.lack_of_fit import LackOfFit, OptK, common_columns
from segstats.inference.optimism import search_optimism
from segstats.models.choosing import SearchOutcome
from segstats.models.deseasonalising import allowing_for_drift, own_season
from segstats.models.fit_options import FitOptions, read_errors
from segstats.models.likelihood import Vector
from segstats.models.model import Model
from segstats.noise.model import NoiseModel
from segstats.report.places import Resolution
from segstats.report.subject import Wording
from segstats.seasons import Season
from segstats.selection.verdicts import Verdicts, judge, judge_some

CHUNK = 1 << 14  # The rows that are predicted at a time, which limits the scratch arrays.


class LabelledFit(ABC):
    """What both models' fits share. `ReportSource` describes the members that have no docstring here.

    A subclass names the coefficients and breaks of one structure. What depends on the family is asked of
    ``likelihood``.
    """

    names: list[str]  # of the coefficients
    wording: Wording
    breaks: Axis
    is_additive: bool
    has_variances = False
    candidates: pd.DataFrame | None = None
    outliers: Outliers | None = None
    _focus: Ints | None = None  # The only breaks that a view shows, of very many.

    def __init__(self, model: Model, outcome: SearchOutcome, options: FitOptions) -> None:
        fit = outcome.fit
        data = model._data
        self.model = model
        self.whole_model = model  # For a robust fit this has the outliers, and `model` has not.
        self.options = options
        self.call = options.call
        self.likelihood = model._likelihood

        self._outcome = outcome
        self.fit = fit
        self.search = outcome.search
        self.family = fit.family
        self.is_joined = fit.knots is not None
        self.df_resid = float(data.axis.size - fit.rank)
        noise = NoiseModel(fit, searched=self.search.method != "fixed")
        self.covariance = Covariance(fit, options.errors, noise)

        self.data = data
        self.response = data.y_name
        self.axis = data.axis
        self.axis_source = data.axis_source if isinstance(data.axis_source, str) else "regressor"
        self.dropped = data.dropped
        self.is_weighted = data.weights is not None
        self.season = cast(Season | None, data.season)
        self.sizes = data.counts.sizes if data.counts else None

    @property
    def is_optimal(self) -> bool:
        """Whether the search proved the fit optimal, and rounding error leaves that proof standing."""
        return self.fit.is_optimal and self.likelihood.is_accurate(self.fit)

    @property
    def lower_bound(self) -> float:
        """The search's lower bound on the loss, or 0 if rounding error undermines it."""
        if self.is_optimal:
            return self.fit.deviance
        bound = self.fit.lower_bound if self.likelihood.is_accurate(self.fit) else 0.0
        return min(bound, self.fit.deviance)

    @property
    def whole_data(self) -> Dataset:
        """All the complete rows, with any outliers."""
        return self.data if self.outliers is None else self.outliers.data

    @property
    def constrained_terms(self) -> list[str]:
        return []

    def by_coefficient(self, values: Floats) -> Vector:
        """Label a value for each coefficient, if the data came from pandas."""
        return values if self.data.index is None else pd.Series(values, self.names)

    def testable(self, errors: Floats) -> Floats:
        """Return standard errors, with NaN for what a constraint fixes exactly."""
        if self.options.constraints is None:
            return errors
        return np.where(errors == 0, np.nan, errors)

    @abstractmethod
    def _columns(self, x: Floats, axis: Axis) -> tuple[Floats, Ints]:
        """Return new rows as the source's regressors, and the segment of each."""

    @abstractmethod
    def _pieces(self) -> dict[str, Floats]:
        """Return the columns of `segments` that describe each piece."""

    @abstractmethod
    def coefficient_table(self, alpha: float) -> pd.DataFrame: ...

    @abstractmethod
    def break_table(self, alpha: float, method: str = "profile") -> pd.DataFrame: ...

    @abstractmethod
    def profile(self, j: int) -> tuple[pd.Index, Floats]: ...

    @cached_property
    def resolution(self) -> Resolution:
        return Resolution.of(self.data.sample(SAMPLED_ROWS).axis.labels(), self.fit.blocks.rows.end - 1)

    def rounded(self, breaks: pd.DataFrame) -> pd.DataFrame:
        return self.resolution.of_estimates(breaks, self.is_joined)

    def piece(self, segment: int, row: int) -> Contrast:
        rows = np.array([row])
        axis = self.axis.take(rows)
        if self.is_one_curve:
            x = self.data.x[rows]
        else:
            x = along_axis(self.data, self.regressors(), axis)
            if self.data.axis_columns:
                x[:, self.data.axis_columns] = axis.key
        if self.season is not None:
            x = np.column_stack([x, np.zeros((1, len(self.season.names)))])
        return Contrast.piece(self.fit, segment, self._columns(x, axis)[0])

    def coefficient_changes(self, j: int, terms: list[str], alpha: float) -> pd.DataFrame:
        raise NotImplementedError  # Only pieces that jump have regressors of their own.

    def spreads(self, alpha: float) -> pd.DataFrame | None:
        return None

    def noise_variance(self, axis: Axis) -> Floats | float:
        """Return the variance of a new row of weight 1 at these values of the axis."""
        return self.covariance.row_variance

    @property
    def is_one_curve(self) -> bool:
        return self.data.x.shape[1] == len(self.data.constants)

    def _break_table(self, lower: Axis, upper: Axis, lower_index: Ints, upper_index: Ints) -> pd.DataFrame:
        columns = {"lower": lower.labels(), "breakpoint": self.breaks.labels(), "upper": upper.labels()}
        columns |= {"lower_index": lower_index, "upper_index": upper_index}
        return pd.DataFrame(columns, pd.RangeIndex(self.fit.k - 1, name="break"))

    def segments(self) -> pd.DataFrame:
        edges = self.fit.edges
        columns = {"start": self.data.labels(edges[:-1]), "end": self.data.labels(edges[1:] - 1)}
        columns |= {
            "nobs": np.diff(edges),
            self.likelihood.loss_name: self.likelihood.segment_losses(self.fit),
        }
        for name, values in self._pieces().items():
            while name in columns:
                name += "_coef"
            columns[name] = values
        return pd.DataFrame(columns, pd.RangeIndex(self.fit.k, name="segment"))

    @cached_property
    def selection(self) -> pd.DataFrame | None:
        return self._outcome.selection_table()

    @cached_property
    def statistics(self) -> dict[str, float]:
        fit = self.fit
        has_constant = fit.spans_constant()
        own = self.likelihood.statistics(fit, has_constant, self.df_resid)
        return own | {
            "has_constant": has_constant,
            "aic": -2 * own["llf"] + 2 * fit.parameters,
            "bic": float(-2 * own["llf"] + np.log(self.axis.size) * fit.parameters),
            "df_model": float(fit.rank - has_constant),
            "df_resid": self.df_resid,
            f"{self.likelihood.loss_name}_lower_bound": self.lower_bound,
        }

    @property
    def identified(self) -> Bools:
        """Whether the data determine each coefficient."""
        return self.fit.linear.identified[: len(self.fit.estimates)]

    @property
    def params(self) -> Floats:
        """The coefficients; NaN where not `identified`."""
        return np.where(self.identified, self.fit.estimates, np.nan)

    @cached_property
    def bse(self) -> Floats:
        """The standard errors of `params`."""
        linear = self.fit.linear
        blocks = np.repeat(np.arange(linear.count), len(linear.transform))
        variances = self.covariance.variances_each(blocks, np.tile(linear.transform, (linear.count, 1)))
        errors = np.sqrt(np.maximum(variances[: len(self.identified)], 0))
        return np.where(self.identified, errors, np.nan)

    def contrast(self, matrix: Floats) -> tuple[Floats, Floats]:
        """Return ``matrix`` times the coefficients, NaN where not estimable, and its covariance.

        Further columns of ``matrix`` weigh the linear model's other coefficients, such as the knots'.
        """
        linear = self.fit.linear
        estimates = self.fit.estimates
        matrix = np.pad(matrix, ((0, 0), (0, linear.coefficients.size - matrix.shape[1])))
        parts = np.split(matrix, linear.count, axis=1)
        is_estimable = [linear.estimable(j, part @ linear.transform) for j, part in enumerate(parts)]
        nan_if_not = np.where(np.all(is_estimable, axis=0), 0, np.nan)
        values = matrix[:, : len(estimates)] @ estimates + nan_if_not
        covariance = self.covariance.of(matrix) + nan_if_not + nan_if_not[:, None]
        return values, covariance

    def pvalues(self, t: Floats) -> Floats:
        """Return the two-sided p-values of these t or z statistics."""
        from scipy.special import ndtr, stdtr

        if self.options.errors.use_t:
            return np.asarray(2 * stdtr(self.covariance.df, -np.abs(t)))
        return np.asarray(2 * ndtr(-np.abs(t)))

    def critical(self, alpha: float) -> float:
        """Return the two-sided critical value: how many standard errors make half an interval."""
        from scipy.special import ndtri, stdtrit

        level = 1 - number(alpha, "alpha", below=1) / 2
        if self.options.errors.use_t:
            return float(stdtrit(self.covariance.df, level))
        return float(ndtri(level))

    def tabulate(
        self, estimates: Floats, errors: Floats, alpha: float, index: Sequence[object] | None
    ) -> pd.DataFrame:
        """Return estimates with their errors, tests and intervals."""
        with np.errstate(all="ignore"):
            t = estimates / self.testable(errors)
            half = self.critical(alpha) * errors
        columns = {"estimate": estimates, "std_err": errors, "statistic": t, "pvalue": self.pvalues(t)}
        return pd.DataFrame({**columns, "lower": estimates - half, "upper": estimates + half}, index)

    def regressors(self, rows: Ints | None = None) -> Floats:
        return self._means if rows is None else self.data.x[rows]

    @cached_property
    def _means(self) -> Floats:
        def sums(part: Dataset) -> Floats:
            weights = np.ones(len(part.y)) if part.weights is None else part.weights
            return np.append(weights @ part.x, weights.sum())

        if not self.data.varying:
            return self.data.x[[0]]
        total = self.data.fold(sums)
        return np.asarray(total[None, :-1] / total[-1])

    def predict(self, x: Floats, axis: Axis, variances: bool, seasonal: bool = True) -> tuple[Floats, Floats]:
        """Return the mean at new rows, none of them missing, and its variance if asked."""
        if self.season is not None:
            x = np.column_stack([x, self.season.columns(axis) * seasonal])
        x, segments = self._columns(x, axis)
        linear = self.fit.linear
        mean = np.full(len(x), np.nan)
        variance = np.full(len(x), np.nan)
        order = np.argsort(segments, kind="stable")
        for first in range(0, len(order), CHUNK):
            rows = order[first : first + CHUNK]
            mean[rows], working = self.fit.evaluate(segments[rows], x[rows])
            if variances or not linear.identified.all():
                blocks, design = linear.locate_each(segments[rows], working)
                nan_if_not_estimable = np.where(linear.estimable_each(blocks, design), 0.0, np.nan)
                mean[rows] += nan_if_not_estimable
                if variances:
                    variance[rows] = self.covariance.variances_each(blocks, design) + nan_if_not_estimable
        return mean, variance

    def band(self, x: Floats, axis: Axis, alpha: float) -> tuple[Floats, Floats]:
        mean, variance = self.predict(x, axis, variances=True, seasonal=False)
        return mean, self.critical(alpha) * np.sqrt(np.maximum(variance, 0))

    def seasonal(self, axis: Axis) -> Floats:
        if self.season is None:
            return np.zeros(axis.size)
        return self.season.columns(axis) @ self.fit.estimates[-len(self.season.names) :]

    def with_errors(self, cov_type: str, cov_kwds: Lags | None = None, use_t: bool | None = None) -> Self:
        other = copy(self)
        errors = read_errors(self.family, cov_type, cov_kwds, use_t, self.axis.size)
        other.options = replace(self.options, errors=errors)
        other.covariance = Covariance(self.fit, errors, self.covariance.noise)
        for name in ("bse", "_diagnostics"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def _diagnostics(self) -> dict[str, tuple[float, float]]:
        return diagnose(self.covariance.noise, self._held_columns, self._lack_of_fit)

    def diagnostics(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(self._diagnostics, orient="index", columns=["statistic", "pvalue"])

    @property
    def _held_columns(self) -> Bools:
        return common_columns(self.fit, self.season is not None)

    def _lack_of_fit(self, noise_variance: float | None = None) -> LackOfFit:
        is_auto = self.options.errors.cov_type == "auto"
        measure = partial(LackOfFit.of, self.fit)
        if is_auto:
            measure = partial(LackOfFit.in_noise, self.covariance.noise)
        if noise_variance is not None:
            return measure(noise_variance, self._held_columns)
        if is_auto not in self._lack_of_fit_cache:
            self._lack_of_fit_cache[is_auto] = measure(None, self._held_columns)
        return self._lack_of_fit_cache[is_auto]

    @cached_property
    def _lack_of_fit_cache(self) -> dict[bool, LackOfFit]:
        """The lack of fit, by whether it allows for the noise that the residuals show."""
        return {}

    def opt_k(self, alpha: float, noise_variance: float | None = None) -> OptK:
        lack_of_fit = self._lack_of_fit(noise_variance)
        if self.search.method not in ("auto", "exact", "dp"):  # The breaks do not aim at the least SSR.
            return lack_of_fit.opt_k(alpha)
        return lack_of_fit.opt_k(
            alpha, *search_optimism(self.fit, lack_of_fit.term_variance, self.search.min_size)
        )

    @cached_property
    def verdicts(self) -> Verdicts:
        """The test of each break, under the noise that the data show."""
        if self._outcome.verdicts is not None:
            return self._outcome.verdicts
        # For given breaks, a least size of all the rows leaves no search to allow for.
        min_size = self.axis.size if self.search.method == "fixed" else self.search.min_size
        if self._focus is None:
            verdicts = judge(self.fit, min_size)
        else:
            verdicts = judge_some(self.fit, min_size, self._focus)
        return allowing_for_drift(verdicts, self.fit, min_size, self.data, own_season(self.data, self.fit))

    def focused_on(self, breaks: Ints) -> Self:
        other = copy(self)
        other._focus = breaks
        return other

    @property
    def in_focus(self) -> Bools:
        breaks = np.arange(self.fit.k - 1)
        return np.isin(breaks, breaks if self._focus is None else self._focus)

    @property
    def is_tested(self) -> Bools:
        return self.in_focus | (self._outcome.verdicts is not None)

    def simulated_verdicts(self, cov_type: str, replications: int, rng: np.random.Generator) -> Verdicts:
        """Test each break by its F statistic, under the noise that ``cov_type`` allows for."""
        tests = self.each_break(cov_type)
        found = [tests.test(j, replications, rng) for j in range(self.fit.k - 1)]
        return Verdicts(*np.reshape(found, (-1, 2)).T)

    def each_break(self, cov_type: str) -> EachBreak:
        """Return the tests of the breaks."""
        self.data.require("test_each_break")
        min_size = None if self.search.method == "fixed" else self.search.min_size
        knots = self.axis.elapsed(self.breaks) if self.is_joined else None
        return EachBreak(self.covariance.noise, cov_type, min_size, knots)
