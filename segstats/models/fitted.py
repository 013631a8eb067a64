"""A fit with the user's labels. Results are its public face, and reports read it as their `Subject`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.families import Family
from segstats.data import options
from segstats.data.axis import Axis
from segstats.data.dataset import Dataset
from segstats.inference.break_tests.classical import BreakTest
from segstats.inference.break_tests.each_break import EachBreak
from segstats.inference.covariance import Covariance, CovarianceOptions, Lags
from segstats.inference.diagnostics import diagnose
from segstats.inference.lack_of_fit import LackOfFit, OptK, held_columns
from segstats.inference.optimism import hidden_ssr
from segstats.noise.model import NoiseModel
from segstats.report.subject import Search, Wording
from segstats.structures.fit import Fit, log_likelihood

CHUNK = 1 << 16  # rows that are predicted at a time


class Record(NamedTuple):
    """What a model hands over with a fit."""

    data: Dataset
    search: Search
    errors: CovarianceOptions
    call: str
    selection: Callable[[], dict[str, Floats]] | None  # the criteria for each k, if k was chosen
    test_break: Callable[..., BreakTest]


class Fitted(ABC):
    """`Subject` describes the members that have no docstring here."""

    names: list[str]  # of the coefficients
    wording: Wording
    breaks: Axis
    is_additive: bool
    is_joined = False
    candidates: pd.DataFrame | None = None

    def __init__(self, fit: Fit, record: Record) -> None:
        self.fit = fit
        self.record = record
        self.covariance = Covariance(
            fit, record.errors, NoiseModel(fit, searched=record.search.method != "fixed")
        )
        self.data, self.search, self.call = data, _, _ = record.data, record.search, record.call
        self.response = data.y_name
        self.axis = data.axis
        self.dropped = data.dropped
        self.axis_source = data.axis_source if isinstance(data.axis_source, str) else "regressor"
        self.is_weighted = data.weights is not None
        self.df_resid = float(data.axis.size - fit.rank)
        self.season = data.season
        self.family = fit.family
        self.sizes = data.counts.sizes if data.counts else None
        is_sound = data.counts is not None or not fit.blocks.drowns_detail
        self.is_optimal = fit.is_optimal and is_sound
        self.lower_bound = fit.deviance if self.is_optimal else min(fit.lower_bound * is_sound, fit.deviance)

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

    def rounded(self, breaks: pd.DataFrame) -> pd.DataFrame:
        return breaks

    def steps(self, alpha: float) -> pd.DataFrame | None:
        return None

    @property
    def is_one_curve(self) -> bool:
        return self.data.x.shape[1] == len(self.data.constants)

    def _break_table(self, lower: Axis, upper: Axis, lower_index: Ints, upper_index: Ints) -> pd.DataFrame:
        columns = {"lower": lower.labels(), "breakpoint": self.breaks.labels(), "upper": upper.labels()}
        columns |= {"lower_index": lower_index, "upper_index": upper_index}
        return pd.DataFrame(columns, pd.RangeIndex(self.fit.k - 1, name="break"))

    def _losses(self) -> dict[str, Floats]:
        return {"ssr": self.fit.segment_ssr}

    def segments(self) -> pd.DataFrame:
        edges = self.fit.edges
        columns = {"start": self.data.labels(edges[:-1]), "end": self.data.labels(edges[1:] - 1)}
        columns |= {"nobs": np.diff(edges), **self._losses()}
        for name, values in self._pieces().items():
            while name in columns:
                name += "_coef"
            columns[name] = values
        return pd.DataFrame(columns, pd.RangeIndex(self.fit.k, name="segment"))

    @cached_property
    def selection(self) -> pd.DataFrame | None:
        return None if self.record.selection is None else by_k(self.record.selection())

    @cached_property
    def statistics(self) -> dict[str, float]:
        fit = self.fit
        n = self.axis.size
        has_constant = self.fit.spans_constant()
        total = fit.total_squares(has_constant)
        llf = log_likelihood(fit.blocks, fit.ssr)
        unexplained = fit.ssr / total if total > 0 else np.nan
        return {
            "has_constant": has_constant,
            "rsquared": 1 - unexplained,
            "rsquared_adj": 1 - (n - has_constant) / (self.df_resid or np.nan) * unexplained,
            "llf": llf,
            "aic": -2 * llf + 2 * fit.parameters,
            "bic": float(-2 * llf + np.log(n) * fit.parameters),
            "ssr": fit.ssr,
            "df_model": float(fit.rank - has_constant),
            "df_resid": self.df_resid,
            "ssr_lower_bound": self.lower_bound,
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
        """Their standard errors."""
        linear = self.fit.linear
        variances = np.concatenate(
            [self.covariance.variances(j, linear.transform) for j in range(linear.count)]
        )
        return np.where(self.identified, np.sqrt(np.maximum(variances[: len(self.identified)], 0)), np.nan)

    def contrast(self, matrix: Floats) -> tuple[Floats, Floats]:
        """Return ``matrix`` times the coefficients, NaN where not estimable, and its covariance.

        Further columns weigh those coefficients of the linear model that are not the user's.
        """
        linear = self.fit.linear
        estimates = self.fit.estimates
        matrix = np.pad(matrix, ((0, 0), (0, linear.coefficients.size - matrix.shape[1])))
        parts = enumerate(np.split(matrix, linear.count, axis=1))
        unknown = np.where(
            np.all([linear.estimable(j, part @ linear.transform) for j, part in parts], 0), 0, np.nan
        )
        return matrix[:, : len(estimates)] @ estimates + unknown, self.covariance.of(
            matrix
        ) + unknown + unknown[:, None]

    def pvalues(self, t: Floats) -> Floats:
        """Return the two-sided p-values of these t or z statistics."""
        from scipy.special import ndtr, stdtr

        return np.asarray(
            2 * (stdtr(self.covariance.df, -np.abs(t)) if self.record.errors.use_t else ndtr(-np.abs(t)))
        )

    def critical(self, alpha: float) -> float:
        """Return how many standard errors make half an interval."""
        from scipy.special import ndtri, stdtrit

        level = 1 - options.number(alpha, "alpha", below=1) / 2
        return float(stdtrit(self.covariance.df, level) if self.record.errors.use_t else ndtri(level))

    def tabulate(
        self, estimates: Floats, errors: Floats, alpha: float, index: Sequence[object] | None
    ) -> pd.DataFrame:
        """Return estimates with their errors, tests and intervals."""
        with np.errstate(all="ignore"):
            t = estimates / errors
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
        (x, segments) = self._columns(x, axis)
        linear = self.fit.linear
        mean, variance = np.full((2, len(x)), np.nan)
        order = np.argsort(segments, kind="stable")
        stops = np.union1d(np.flatnonzero(np.diff(segments[order])) + 1, np.arange(CHUNK, len(x), CHUNK))
        for rows in filter(len, np.split(order, stops)):
            mean[rows], working = self.fit.evaluate(j := segments[rows[0]], x[rows])
            if variances or not linear.identified.all():
                block, design = linear.locate(j, working)
                unknown = np.where(linear.estimable(block, design), 0.0, np.nan)
                mean[rows] += unknown
                variance[rows] = unknown + (self.covariance.variances(block, design) if variances else np.nan)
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
        errors = errors_for(self.family, cov_type, cov_kwds, use_t, self.axis.size)
        other.record = self.record._replace(errors=errors)
        other.covariance = Covariance(self.fit, errors, self.covariance.noise)
        for name in ("bse", "_diagnostics"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def _diagnostics(self) -> dict[str, tuple[float, float]]:
        return diagnose(self.covariance.noise, self._held, self._lack_of_fit)

    def diagnostics(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(self._diagnostics, orient="index", columns=["statistic", "pvalue"])

    @property
    def _held(self) -> Bools:
        return held_columns(self.fit, self.season is not None)

    def _lack_of_fit(self, noise_variance: float | None = None) -> LackOfFit:
        is_auto = self.record.errors.cov_type == "auto"
        measure = LackOfFit.in_noise if is_auto else LackOfFit.of
        if noise_variance is not None:
            return measure(self.fit, noise_variance, self._held)
        if is_auto not in self._misfits:
            self._misfits[is_auto] = measure(self.fit, None, self._held)
        return self._misfits[is_auto]

    @cached_property
    def _misfits(self) -> dict[bool, LackOfFit]:
        """The lack of fit, by whether it allows for the noise that the residuals show."""
        return {}

    def opt_k(self, alpha: float, noise_variance: float | None = None) -> OptK:
        misfit = self._lack_of_fit(noise_variance)
        if self.search.method not in ("auto", "exact", "dp"):  # the breaks do not aim at the least SSR
            return misfit.opt_k(alpha)
        return misfit.opt_k(alpha, *hidden_ssr(self.fit, misfit.term_variance, self.search.min_size))

    def no_break_pvalue(self) -> float:
        pvalue = float(self.record.test_break(cov_type="auto", progress=False).pvalue)
        if self.fit.k <= 2 or pvalue <= 0.001 or self.search.is_descriptive:
            return pvalue
        # Against one break, the others pass for correlated noise. Any break that stands refutes "none".
        tests = self.each_break("auto")
        return float(np.fmin(pvalue, 2 * tests.test(tests.strongest, 1999, options.generator(0))[1]))

    def each_break(self, cov_type: str) -> EachBreak:
        """Return the tests of the breaks."""
        self.data.require("test_each_break")
        min_size = None if self.search.method == "fixed" else self.search.min_size
        knots = self.axis.elapsed(self.breaks) if self.is_joined else None
        return EachBreak(self.covariance.noise, cov_type, min_size, knots)


def by_k(columns: dict[str, Floats]) -> pd.DataFrame:
    """Label the columns of a path."""
    return pd.DataFrame(columns, pd.RangeIndex(1, len(columns["bic"]) + 1, name="k"))


def errors_for(
    family: Family, cov_type: str, cov_kwds: Lags | None, use_t: bool | None, n: int
) -> CovarianceOptions:
    """Read the options for the errors. Where no scale is estimated, the default law is the normal."""
    errors = CovarianceOptions.read(cov_type, cov_kwds, use_t, n)
    is_known = use_t is None and errors.cov_type == "nonrobust" and not family.is_scaled
    return replace(errors, use_t=False) if is_known else errors
