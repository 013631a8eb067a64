"""The results of a model with groups. The effects and the views are documented in `members.py`."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from segstats import limits
from segstats.arrays import Bools, Ints, Keys
from segstats.data import options
from segstats.data.inputs import Column, Matrix, Table
from segstats.models.common import hypotheses, members, views
from segstats.models.common.labelled import LabelledCommon
from segstats.models.joinpoint.results import JoinpointCountResults
from segstats.models.likelihood import Vector
from segstats.models.results import Results
from segstats.models.segmented.results import SegmentedCountResults


class NotWithGroupsError(ValueError, AttributeError):
    """A member of ordinary results that groups lack. As an `AttributeError`, it lets ``hasattr`` say no."""


class CommonBreakResults:
    """A fitted model with ``groups``, whose breaks are common to them all.

    Each group has its own coefficients and variance or, if ``pooled``, only its own intercept. Tables of
    effects have the group as their outer index, unless the groups are pooled.

    Attributes
    ----------
    k : int
        The number of segments.
    nobs : int
        The number of rows used, in all the groups.
    method : str
        The search that was used, or "fixed" for given breakpoints.
    min_size : int
        The fewest rows that a segment was allowed: of each group, unless they are pooled.
    family : str
        "gaussian" for least squares, or the family of the counts.
    cov_type : str
        The kind of standard errors.
    use_t : bool
        Whether tests and intervals use Student's t, and not the normal law.
    model : SegmentedRegression or JoinpointRegression
        The model that was fitted.
    call : str
        The explicit call that gives this fit.
    is_descriptive : bool
        True if the default chose several segments to describe the data, and no break `is_established`.
    is_optimal : bool
        True only if it was proved that no other k segments fit better, given the groups' variances.

    Examples
    --------
    >>> import pandas as pd, segstats
    >>> wide = pd.DataFrame({"control": [1, 2, 3, 2, 3, 4], "treated": [5, 6, 7, 15, 16, 17]})
    >>> results = segstats.SegmentedRegression.from_trend(wide, degree=0).fit(2)
    >>> results
    <CommonBreakResults: value in 2 groups, 1 common break at index 3>
    >>> results.jumps(reference="control")["estimate"].round(6).tolist()
    [9.0]
    """

    def __init__(self, fitted: LabelledCommon) -> None:
        self._fitted = fitted
        self.model = fitted.stack.model
        self.k = fitted.k
        self.nobs = len(fitted.stack.units)
        self.method = fitted.search.method
        self.min_size = fitted.search.min_size
        self.family = fitted.fits[0].family.name
        self.cov_type = fitted.cov_type
        self.use_t = fitted.options.errors.use_t
        self.is_optimal = fitted.is_optimal
        self.is_descriptive = fitted.search.is_descriptive
        self.call = fitted.call

    def __getattr__(self, name: str) -> Any:
        kinds = (SegmentedCountResults, JoinpointCountResults)
        is_ordinary = name in ("deviance", "season", "work") or any(hasattr(kind, name) for kind in kinds)
        if name.startswith("_") or not is_ordinary:
            return object.__getattribute__(self, name)  # This repeats the error of a property too.
        if self._fitted.groups.pooled:
            raise NotWithGroupsError(f"{name} is not offered with pooled=True.")
        raise NotWithGroupsError(
            f"{name} is not offered with groups. For one group, use results.groups[name].{name}."
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {views.in_brief(self._fitted)}>"

    # The groups

    @property
    def groups(self) -> dict[Hashable, Results]:
        """Each group's ordinary results, as if the common breakpoints had been given to it alone."""
        if self._fitted.groups.pooled:
            raise NotWithGroupsError("With pooled=True the groups have only their own intercepts. Use those.")
        return dict(zip(self._fitted.groups.labels, self._fitted.given, strict=True))

    @property
    def intercepts(self) -> pd.Series:
        """Each pooled group's own intercept. If the pieces have a level, these have a weighted mean of 0."""
        if self._fitted.intercepts is None:
            raise NotWithGroupsError("intercepts are for pooled=True. Each group's level is in params.")
        return pd.Series(self._fitted.intercepts, self._fitted.groups.labels, name="intercept", copy=True)

    @property
    def scale(self) -> float | pd.Series:
        """Each group's noise variance or dispersion, or the one that pooled groups share."""
        fitted = self._fitted
        if fitted.groups.pooled:
            return fitted.panel.scale
        return pd.Series([member.covariance.scale for member in fitted.members], fitted.groups.labels)

    @property
    def df_resid(self) -> float:
        """The rows less the coefficients, among which any pooled groups' intercepts count."""
        fitted = self._fitted
        if fitted.groups.pooled:
            return float(fitted.panel.df_resid)
        return sum(member.df_resid for member in fitted.members)

    @property
    def ssr(self) -> float | pd.Series:
        """Each group's weighted sum of squared residuals, or that of all the pooled groups."""
        sums = [results.ssr for results in self._fitted.given]
        return sums[0] if self._fitted.groups.pooled else pd.Series(sums, self._fitted.groups.labels)

    # The breaks

    @property
    def breakpoints(self) -> Keys | pd.Index:
        """The k - 1 values of ``along`` at which a new segment starts."""
        labels = self._fitted.breaks.labels()
        data = self._fitted.data
        return labels.to_numpy(copy=True) if data.index is None and data.axis.kind == "number" else labels

    @property
    def break_indices(self) -> Ints:
        """For each break, the count of all the groups' rows before it, outliers included."""
        return self._fitted.edges[1:-1].copy()

    @property
    def is_established(self) -> Bools:
        """For each break, whether the groups' evidence together supports it."""
        return self._fitted.verdicts.is_established

    @property
    def segments(self) -> pd.DataFrame:
        """A row for each group and segment, with the columns of ordinary results."""
        fitted = self._fitted
        table = fitted.by_group({i: results.segments for i, results in enumerate(fitted.given)})
        if fitted.groups.pooled and not fitted.stack.is_joined:  # The intercepts may absorb a coefficient.
            terms = len(self.model.exog_names)
            table.iloc[:, -terms:] = self.params.to_numpy()[: self.k * terms].reshape(self.k, terms)
        return table

    @property
    def selection(self) -> pd.DataFrame | None:
        """The criteria for each k, if k was chosen. Lower is better."""
        return self._fitted.outcome.selection

    @property
    def candidates(self) -> pd.DataFrame | None:
        """The models that `auto_fit` compared."""
        return self._fitted.candidates

    # The coefficients

    @cached_property
    def _coefficients(self) -> pd.DataFrame:
        return self._fitted.coefficient_table(0.05)

    @property
    def params(self) -> pd.Series:
        """The coefficients, named such as ``treated:slope[1]``; NaN where the data cannot identify one."""
        return self._coefficients["estimate"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._coefficients["std_err"].rename(None)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self._coefficients["statistic"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        return self._coefficients["pvalue"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower and upper limits of `params`, in columns 0 and 1."""
        return self._fitted.coefficient_table(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    # A value for each row, and predictions

    @cached_property
    def fittedvalues(self) -> Vector:
        """The fitted values, in the caller's row order. For a wide table, ``unstack()`` gives its shape."""
        fitted = self._fitted
        values = fitted.by_row([np.asarray(results.fittedvalues) for results in fitted.given])
        if fitted.intercepts is None:
            return values
        return values + fitted.data.unsort(fitted.intercepts[fitted.groups.codes])

    @cached_property
    def resid(self) -> Vector:
        """The response less its expected value, in the caller's row order."""
        return self._fitted.by_row([np.asarray(results.resid) for results in self._fitted.given])

    @property
    def outliers(self) -> Vector:
        """True for each row that ``robust=True`` set aside, in the caller's row order."""
        stack = self._fitted.stack
        marks = np.zeros(self.model.nobs, bool) if stack.is_outlier is None else stack.is_outlier.copy()
        return stack.data.by_row(marks)

    def predict(
        self, exog: Matrix | Table | None = None, along: Column | None = None
    ) -> Vector | pd.DataFrame:
        """Predict at new rows as ordinary results do, with a column for each group.

        Pooled groups have one prediction, to which each adds its own of the `intercepts`. With no arguments,
        return `fittedvalues`.
        """
        if exog is None and along is None:
            return self.fittedvalues.copy()
        return self._by_column([results.predict(exog, along) for results in self._fitted.given])

    def forecast(self, steps: int = 1, exog: Matrix | Table | None = None) -> Vector | pd.DataFrame:
        """Continue the last segment from the last row of any group, with the columns of `predict`."""
        steps = options.whole(steps, "steps")
        limits.require("steps", steps, limits.FORECAST_STEPS, "Pass the values that you need to predict.")
        along = self._fitted.data.axis.following(steps).labels()
        parts = [pd.Series(np.asarray(results.predict(exog, along)), along) for results in self._fitted.given]
        return self._by_column(parts)

    def _by_column(self, parts: list[Vector]) -> Vector | pd.DataFrame:
        if self._fitted.groups.pooled:
            return parts[0]
        return pd.DataFrame(
            np.column_stack(parts), getattr(parts[0], "index", None), self._fitted.groups.labels
        )

    cov_params = hypotheses.cov_params
    t_test = hypotheses.t_test

    jumps = members.jumps
    slopes = members.slopes
    slope_changes = members.slope_changes
    counterfactual = members.counterfactual
    percent_change = members.percent_change
    test_groups = members.test_groups
    test_each_break = members.test_each_break
    breakpoint_conf_int = members.breakpoint_conf_int

    summary = members.summary
    plot = members.plot
    to_html = members.to_html
    save = members.save


def report_page(results: CommonBreakResults, reference: Hashable | None, command: str) -> str:
    """Return the report, which quotes the shell ``command`` that made it."""
    return views.page(results._fitted, reference, 0.05, command)


def summary_text(results: CommonBreakResults, reference: Hashable | None, command: str) -> str:
    """Return the summary, with advice in the terms of the shell."""
    return views.account(results._fitted, reference, 0.05, command).summary().as_text()


def caveats(results: CommonBreakResults) -> list[str]:
    """Return what a bare table of the segments would not tell its reader."""
    return [*views.unestablished(results._fitted), *views.dropped(results._fitted)]
