"""The model whose pieces may jump at the breaks: pure or partial structural change (Bai and Perron 1998)."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from segstats import limits
from segstats.arrays import Ints
from segstats.costs.families import GAUSSIAN
from segstats.data import dataset
from segstats.data.axis import Axis
from segstats.data.counts import Weighing
from segstats.data.from_formula import from_formula
from segstats.data.grouping import Series, column_in_use, shown_groups, stacked, with_groups
from segstats.data.inputs import Column, FamilyOption, Matrix, Table
from segstats.data.options import segment_size, whole
from segstats.data.shared import check_names, check_overlap, season_argument, shared_names
from segstats.factors.blocks import Blocks
from segstats.inference.break_tests.sup_f import BreakTest
from segstats.inference.covariance import Lags
from segstats.models import variance as variances
from segstats.models.calls import call_text, callers_names
from segstats.models.choosing import SearchOutcome
from segstats.models.dispatch import fit_as_asked
from segstats.models.fit_options import FitOptions
from segstats.models.likelihood import Likelihood
from segstats.models.model import Model, Seed
from segstats.models.penalty import read_penalty
from segstats.models.segmented.labelled import LabelledJumps
from segstats.models.segmented.methods import Bucket, Greedy, Merged, read_method
from segstats.models.segmented.results import SegmentedCountResults, SegmentedResults
from segstats.models.segmented.variance import LabelledVariances, SegmentedVarianceResults
from segstats.models.sources import Layout, open_rows
from segstats.out_of_core.reading import table
from segstats.seasons import SeasonalBasis, SeasonOption
from segstats.structures.partial.structure import PartialChange, PartialChangeFit
from segstats.structures.pure import PureChange, PureChangeFit
from segstats.structures.structure import Structure

TREND_NAMES = ("level", "slope", "power2", "power3", "power4", "power5")


class SegmentedRegression(Model[SegmentedResults]):
    """A linear regression whose coefficients change at unknown points.

    Parameters
    ----------
    endog : array_like, shape (n,)
        The response.
    exog : array_like, shape (n, d)
        The regressors whose coefficients break. No intercept is added.
    along : array_like, shape (n,), optional
        What the segments are intervals of: numbers, dates, periods or timedeltas, in any order. A
        break never separates equal values. The default is a DatetimeIndex or PeriodIndex; else the
        only non-constant column of ``exog``, which must then be monotone; else row order.
    weights : array_like, shape (n,), optional
        Positive weights, inversely proportional to the noise variance.
    missing : {"raise", "drop"}, default "raise"
        What to do about rows with a missing value.
    shared : array_like, shape (n, q), optional
        Regressors whose coefficients do not break. These follow the segments' in ``params``.
    season : str, float, list or dict, optional
        A repeating pattern that all segments share, and that ``predict`` continues. On a time axis, "Y",
        "W" or "D" follow the calendar. A number is a period in the units of ``along``, or in the steps of
        a regular time axis. A list gives several, and "auto" finds them. A dict, such as ``{"Y": 6}``, also
        sets each period's number of harmonics.
    family : {"gaussian", "poisson", "quasipoisson", "binomial"} or a statsmodels family
        For counts, the model is of the logarithm of the rate, or the logit of the share, as in a GLM.
    exposure, trials : array_like or float, optional
        What each Poisson count is out of, such as people or days; or the trials behind binomial successes.
    groups : array_like, shape (n,), optional
        Each row's group. The breaks are then common, and each group has its own coefficients, season and
        variance. ``fit`` returns `CommonBreakResults`, which compare the groups.
    pooled : bool, default False
        Let the groups share their coefficients, and give each a constant intercept: a fixed-effects panel.
    variance : {"common", "segment"}, default "common"
        With "segment", each segment has its own variance, and a change in variance alone is a break.

    Notes
    -----
    To predict with shared terms, put their new values in ``predict``'s ``exog``: by name in a DataFrame,
    or after the breaking columns in an array.

    Dask arrays, series and frames whose rows are in order are fitted out of core, by every constructor.

    NumPy arrays of over 100,000 rows that are already in order are not copied, so leave them unchanged
    while the model or its results are in use.

    Examples
    --------
    >>> import segstats
    >>> data = segstats.simulate.piecewise_linear(3000, k=3, rng=0)
    >>> results = segstats.SegmentedRegression(data.y, data.X).fit(3)
    >>> results.k, results.is_optimal
    (3, True)
    """

    def __init__(
        self,
        endog: Column,
        exog: Matrix,
        *,
        along: Column | None = None,
        weights: Column | None = None,
        missing: str = "raise",
        shared: Matrix | None = None,
        season: SeasonOption | SeasonalBasis = None,
        family: FamilyOption = "gaussian",
        exposure: Column | float | None = None,
        trials: Column | float | None = None,
        groups: Column | None = None,
        pooled: bool = False,
        variance: str = "common",
    ):
        if exog is None:
            raise TypeError("exog is None. Pass regressors, or use from_trend for levels and trends.")
        weighing = Weighing.read(family, weights=weights, exposure=exposure, trials=trials)
        shown = {"along": along, **weighing.shown, "shared": shared, **shown_groups(groups, pooled)}
        call = partial(call_text, "SegmentedRegression", "endog", "exog", **shown)
        data = table.from_arrays(endog, exog, along, weighing, missing, shared=shared)
        self._set_up(with_groups(data, groups, pooled), call, season, variance=variance)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Table,
        *,
        along: Column | None = None,
        weights: Column | None = None,
        missing: str = "drop",
        shared: str | None = None,
        season: SeasonOption | SeasonalBasis = None,
        subset: Column | None = None,
        family: FamilyOption = "gaussian",
        exposure: Column | float | None = None,
        trials: Column | float | None = None,
        groups: Column | None = None,
        pooled: bool = False,
        variance: str = "common",
    ) -> Self:
        """Make a model from a patsy formula, which may use the caller's own variables and functions.

        Parameters
        ----------
        formula : str
            Such as ``"np.log(y) ~ x + C(group)"``.
        data : DataFrame or dict
        along, weights : str or array_like, optional
            Column names, or as for the constructor.
        missing : {"drop", "raise"}, default "drop"
        shared : str, optional
            Terms whose coefficients do not break, such as ``"z + C(month)"``. They are coded as if added
            to the formula. To share the intercept, pass ``"1"`` with a formula such as ``"y ~ 0 + x"``.
        season : str, float, list or dict, optional
            As for the constructor.
        subset : array_like, optional
            The rows to use, as ``data.loc`` reads it: a boolean for each row, or index labels.
        family, exposure, trials, groups, pooled, variance
            As for the constructor; ``exposure``, ``trials`` and ``groups`` may be column names.

        Returns
        -------
        SegmentedRegression

        Examples
        --------
        >>> from statsmodels.datasets import nile
        >>> model = SegmentedRegression.from_formula("volume ~ 1", nile.load().data, along="year")
        >>> model.fit().breakpoints.tolist()
        [1899.0]
        """
        weighing = Weighing.read(family, weights=weights, exposure=exposure, trials=trials)
        shown = {"along": along, **weighing.shown, "shared": shared, "subset": subset}
        shown |= shown_groups(groups, pooled)
        call = partial(call_text, "SegmentedRegression.from_formula", repr(formula), "data", **shown)
        given = (formula, data, along, weighing, missing, callers_names(), subset)
        rows = table.from_formula(from_formula, *given, shared=shared)
        rows = with_groups(rows, column_in_use(data, groups, subset), pooled)
        return cls.__new__(cls)._set_up(rows, call, season, variance=variance)

    @classmethod
    def from_trend(
        cls,
        endog: Column,
        along: Column | None = None,
        *,
        degree: int = 1,
        weights: Column | None = None,
        missing: str = "drop",
        time_unit: str | None = None,
        shared: Matrix | None = None,
        season: SeasonOption | SeasonalBasis = None,
        family: FamilyOption = "gaussian",
        exposure: Column | float | None = None,
        trials: Column | float | None = None,
        groups: Column | None = None,
        pooled: bool = False,
        variance: str = "common",
    ) -> Self:
        """Make a model of polynomial pieces in ``along``, each expressed from its own start.

        The coefficients are ``level``, the fitted value at the start, ``slope``, and ``power2`` onwards.

        Parameters
        ----------
        endog : array_like, shape (n,)
            Or a DataFrame with one group a column.
        along : array_like, shape (n,), optional
            By default a Series' numeric or time index, or else the row number.
        degree : int, default 1
            From 0, for level shifts, to 5.
        weights, missing, family, exposure, trials, groups, pooled, variance
            As for the constructor.
        time_unit : str, optional
            What slopes are per when ``along`` holds times: "Y", "Q", "M", "W", "D", "h", "min", "s" or
            "ms". The default is a day or, for periods, a period.
        shared, season
            As for the constructor. ``level`` is then clear of the season, with the shared terms at zero.
            To predict, pass new values of the shared terms as ``exog``.

        Returns
        -------
        SegmentedRegression

        Examples
        --------
        >>> y = [0, 1, 2, 3, 4, 20, 18, 16, 14, 12]
        >>> SegmentedRegression.from_trend(y).fit(2).segments.round(6)
                 start  end  nobs  ssr  level  slope
        segment
        0            0    4     5  0.0    0.0    1.0
        1            5    9     5  0.0   20.0   -2.0
        >>> promoted = [0, 1, 0, 0, 1, 0, 1, 0]
        >>> sales = [5, 7, 5, 5, 12, 10, 12, 10]
        >>> results = SegmentedRegression.from_trend(sales, degree=0, shared=promoted).fit(2)
        >>> results.params.round(6).tolist(), results.predict([1, 0], along=[8, 9]).round(6).tolist()
        ([5.0, 10.0, 2.0], [12.0, 10.0])
        """
        degree = whole(degree, "degree", 0, 5)
        weighing = Weighing.read(family, weights=weights, exposure=exposure, trials=trials)
        shown = {"along": along, "degree": degree, **weighing.shown, "time_unit": time_unit, "shared": shared}
        shown |= shown_groups(groups, pooled)
        call = partial(call_text, "SegmentedRegression.from_trend", "endog", **shown)
        endog, along, weighing, shared, groups = stacked(Series(endog, along, weighing, shared, groups))
        data = table.from_arrays(endog, None, along, weighing, missing, dataset.Trend(time_unit), shared)
        return cls.__new__(cls)._set_up(with_groups(data, groups, pooled), call, season, degree, variance)

    def _set_up(
        self,
        data: dataset.Dataset | table.DaskTable,
        call: Callable[..., str],
        season: SeasonOption | SeasonalBasis,
        degree: int | None = None,
        variance: str = "common",
    ) -> Self:
        self._has_variances = variances.read(variance, data, season)
        data, self._rows = open_rows(data, Layout(degree), season, partial(check_overlap, degree=degree))
        self._data = data
        self._call = call(season=season_argument(data), variance=variance if self._has_variances else None)
        self._names = data.x_names[: data.breaking] if degree is None else list(TREND_NAMES[: degree + 1])
        check_names(data, self._names)
        return self

    def _on(self, data: dataset.Dataset) -> Self:
        model = copy(self)
        model._data = data
        model._rows = Layout(self._rows.design.degree).in_memory(data)
        return model

    @property
    def _likelihood(self) -> Likelihood:
        return variances.SegmentVariances(GAUSSIAN) if self._has_variances else super()._likelihood

    @property
    def _q(self) -> int:
        """How many of the source's last regressors do not break."""
        return len(shared_names(self._data))

    @property
    def exog_names(self) -> list[str]:
        """The names of one segment's own coefficients, without the shared ones."""
        return list(self._names)

    def fit(
        self,
        k: int | None = None,
        *,
        method: str | Greedy | Bucket = "auto",
        min_size: float | None = None,
        breakpoints: Column | None = None,
        max_k: int | None = None,
        criterion: str = "auto",
        min_change: float | None = None,
        robust: bool = False,
        penalty: float | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Lags | None = None,
        use_t: bool | None = None,
        progress: bool | None = None,
    ) -> SegmentedResults:
        """Find the breaks and fit each segment by least squares.

        Parameters
        ----------
        k : int, optional
            The number of segments, one more than the number of breaks. By default it is chosen.
        method : {"auto", "exact", "dp", "greedy", "bucket"}, Greedy or Bucket, default "auto"
            "auto" searches quickly, then tries to prove its answer optimal within a budget. For least squares
            with no shared terms or season, it always does up to 2,000 rows. "exact" has no budget. "dp" is
            plain dynamic programming, in quadratic time. `Greedy` and `Bucket` are the paper's merging
            algorithms, which need k and return more than k segments. They take no shared terms or season.
        min_size : int or float, optional
            The fewest rows in a segment, or a fraction of all rows. The default is d + 1 for d
            regressors that break, and 1 for the merging algorithms. When k is chosen it is 2d + 1, or
            2d + 3 by a named criterion. With ``variance="segment"`` it is d + 9.
        breakpoints : array_like, optional
            Values of ``along`` at which segments start. This skips the search. One that falls between
            two rows moves to the later.
        max_k : int, optional
            The largest k to try. The default criterion has no cap for pieces that jump. Otherwise it starts
            at 12 and widens as needed, up to 100.
        criterion : {"auto", "strict", "bic", "lwz"}, default "auto"
            How k is chosen. "auto" keeps the breaks that are established, and those that it takes to describe
            the data; ``is_established`` tells which. "strict" keeps those that stand out from AR(1) noise
            with heavy tails. "bic" is strucchange's.
        min_change : float, optional
            With k chosen, keep no break that changes the fit by less than this, in the response's units.
            The change is the largest gap between the two pieces over the shorter of their segments.
        robust : bool, default False
            Set outliers aside, and fit the other rows. The results' ``outliers`` marks them. A burst of fewer
            than ``min_size`` wild rows counts as outliers, and a longer one as a segment. By default that
            line lies at 6 rows, which is then also the default ``min_size`` if k is chosen.
        penalty : float, optional
            In place of k, minimise ``ssr + penalty * (k - 1)`` over every k, by PELT or FPOP. For counts the
            deviance replaces the SSR. Schwarz's penalty is ``(d + 1) * log(n)`` times the noise variance.
        cov_type : {"nonrobust", "auto", "HC0", "HC1", "HC2", "HC3", "HAC"}, default "nonrobust"
            "auto" picks errors that suit the residuals. The others are statsmodels', and so is "cluster",
            which is for ``pooled=True``.
        cov_kwds : dict, optional
            For HAC: ``maxlags`` (default ``4 * (n / 100) ** (2 / 9)``), ``kernel`` ("bartlett" or
            "uniform") and ``use_correction``.
        use_t : bool, optional
            Use Student's t rather than the normal law. The default is True for "nonrobust" only.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds.

        Returns
        -------
        SegmentedResults

        Examples
        --------
        >>> from statsmodels.datasets import nile
        >>> flow = nile.load().data.astype({"year": int}).set_index("year")["volume"]
        >>> SegmentedRegression.from_trend(flow, degree=0).fit(3, min_size=15).breakpoints.tolist()
        [1899, 1954]
        """
        return fit_as_asked(self, dict(locals()))

    def _options(self, arguments: dict[str, Any]) -> FitOptions:
        method, merging = read_method(arguments["method"], self._data)
        if self._has_variances:
            variances.check_arguments(arguments, method)
        penalty = read_penalty(arguments, self._data, method)
        options = self._common_options(arguments, method, between_rows=False)
        if merging is None and penalty is None:
            return options
        return replace(options, merging=merging, penalty=penalty)

    @property
    def _most_segments(self) -> int:
        return limits.COUPLED_SEGMENTS if self._q else limits.SEGMENTS

    def _structure(self, blocks: Blocks, options: FitOptions) -> Structure[PureChangeFit]:
        min_size = self._min_size(options)
        self._require_room(options.k or 1, min_size)
        if options.merging is not None:
            return Merged(blocks, min_size, options.merging)
        if self._q:
            is_for_default = options.k is None and options.criterion == "auto"
            return PartialChange(blocks, min_size, self._q, options.method, is_for_default)
        return PureChange(blocks, min_size, options.method)

    def _min_size(self, options: FitOptions) -> int:
        """Return the fewest rows in a segment. The docstring of `fit` states the defaults."""
        if options.merging is not None:
            return segment_size(options.min_size, self.nobs, default=1)
        d = len(self._names)
        if self._has_variances:
            return variances.least_rows(options, self.nobs, d)
        default = d + 1
        if options.k is None and options.penalty is None:
            wanted = 2 * d + 1 if options.criterion == "auto" else 2 * d + 3
            default = max(default, min(wanted, self.nobs // 4))
        return segment_size(options.min_size, self.nobs, default, least=d + 1)

    def _choose_k(self, blocks: Blocks, options: FitOptions) -> SearchOutcome:
        if self._has_variances:
            return variances.choose_k(self._searchable(blocks, options), options)
        return super()._choose_k(blocks, options)

    def _edges_at(self, breakpoints: Axis, min_size: int) -> Ints:
        return np.concatenate([[0], self._data.axis.key.searchsorted(breakpoints.key), [self.nobs]])

    def _least_squares_at(self, blocks: Blocks, edges: Ints, options: FitOptions) -> PureChangeFit:
        return PartialChangeFit(blocks, edges, self._q) if self._q else PureChangeFit(blocks, edges)

    def _results(self, outcome: SearchOutcome, options: FitOptions) -> SegmentedResults:
        if self._has_variances:
            return SegmentedVarianceResults(LabelledVariances(self, outcome, options))
        kind = self._likelihood.select(least_squares=SegmentedResults, counts=SegmentedCountResults)
        return kind(LabelledJumps(self, outcome, options))

    def test_break(
        self,
        trim: float = 0.15,
        rng: Seed = 0,
        *,
        cov_type: str = "nonrobust",
        replications: int = 999,
        progress: bool | None = None,
    ) -> BreakTest:
        """Test no break against one break at an unknown place (supF).

        The p-value is simulated with the regressors held fixed, so it is valid for trends too. Shared
        terms and the season do not break under either hypothesis.

        Parameters
        ----------
        trim : float, default 0.15
            The share of rows at either end in which no break is sought.
        rng : int or numpy.random.Generator, default 0
            The seed of the simulation.
        cov_type : {"nonrobust", "auto", "HC0", "HAC"}, default "nonrobust"
            "HC0" allows for changing variance, and "HAC" for autocorrelation as well. "auto" picks.
        replications : int, default 999
        progress : bool, optional
            As for `fit`.

        Returns
        -------
        BreakTest
            With ``statistic``, ``pvalue`` and ``breakpoint``.

        Examples
        --------
        >>> from statsmodels.datasets import nile
        >>> test = SegmentedRegression.from_formula("volume ~ 1", nile.load().data, along="year").test_break()
        >>> round(test.statistic, 2), test.pvalue
        (75.93, 0.001)
        """
        one_segment = partial(self._least_squares_at, edges=np.array([0, self.nobs]), options=FitOptions())
        no_break = self._likelihood.fit_at(self._blocks(), one_segment)
        return self._sup_f_test(no_break, trim, rng, cov_type, replications, progress)
