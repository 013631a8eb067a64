"""The model whose lines meet at the breaks: joinpoint or broken-line regression.

It is a linear spline with free knots.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self, cast

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.data import covariates, dataset
from segstats.data.axis import Axis
from segstats.data.counts import Weighing
from segstats.data.grouping import Series, column_in_use, shown_groups, stacked, with_groups
from segstats.data.inputs import Column, FamilyOption, Matrix, Table
from segstats.data.options import choice
from segstats.data.shared import season_argument
from segstats.factors.blocks import Blocks
from segstats.inference.break_tests.sup_f import BreakTest
from segstats.inference.covariance import Lags
from segstats.models.calls import call_text, callers_names
from segstats.models.choosing import SearchOutcome
from segstats.models.dispatch import fit_as_asked
from segstats.models.fit_options import FitOptions, read_breakpoints
from segstats.models.joinpoint import rates
from segstats.models.joinpoint.constraints import Slopes, implied_k, read_constraints, require_breaks
from segstats.models.joinpoint.knots import knots_anywhere, least_rows, observed_knots, read_knots
from segstats.models.joinpoint.labelled import LabelledLines
from segstats.models.joinpoint.rate_results import JoinpointRateResults
from segstats.models.joinpoint.results import JoinpointCountResults, JoinpointResults
from segstats.models.likelihood import StructureMaker
from segstats.models.model import Model, Seed
from segstats.models.penalty import refuse_for_joined_lines
from segstats.models.sources import Layout, open_rows
from segstats.out_of_core.reading import table
from segstats.seasons import SeasonalBasis, SeasonOption
from segstats.structures.continuous.constraints import Constraints
from segstats.structures.continuous.fit import ContinuousFit
from segstats.structures.continuous.proved import Proved
from segstats.structures.continuous.spline import Spline
from segstats.structures.continuous.structure import Continuous
from segstats.structures.pure import PureChangeFit
from segstats.structures.structure import Structure

METHODS = ("auto", "exact")


class JoinpointRegression(Model[JoinpointResults]):
    """A continuous piecewise-linear function of ``along``, plus covariates that all segments share.

    Parameters
    ----------
    endog : array_like, shape (n,)
        The response, or a DataFrame with one group a column.
    along : array_like, shape (n,), optional
        The variable whose slope bends: numbers, dates, periods or timedeltas, in any order, with ties.
        By default a Series' numeric or time index, or else the row number.
    exog : array_like, shape (n, q), optional
        Covariates, without a constant: the model has its own intercept.
    weights : array_like, shape (n,), optional
        Positive weights, inversely proportional to the noise variance.
    missing : {"raise", "drop"}, default "raise"
        What to do about rows with a missing value.
    time_unit : str, optional
        What slopes are per when ``along`` holds times, as for `SegmentedRegression.from_trend`.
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

    Notes
    -----
    Dask arrays, series and frames whose rows are in order are fitted out of core.

    Examples
    --------
    >>> JoinpointRegression([0, 2, 4, 6, 6, 4, 2, 0]).fit(2).breakpoints.round(6).tolist()
    [3.5]
    """

    def __init__(
        self,
        endog: Column,
        along: Column | None = None,
        exog: Matrix | None = None,
        *,
        weights: Column | None = None,
        missing: str = "raise",
        time_unit: str | None = None,
        season: SeasonOption | SeasonalBasis = None,
        family: FamilyOption = "gaussian",
        exposure: Column | float | None = None,
        trials: Column | float | None = None,
        groups: Column | None = None,
        pooled: bool = False,
    ) -> None:
        weighing = Weighing.read(family, weights=weights, exposure=exposure, trials=trials)
        shown = {"along": along, "exog": exog, **weighing.shown, "time_unit": time_unit}
        call = partial(call_text, "JoinpointRegression", "endog", **shown, **shown_groups(groups, pooled))
        endog, along, weighing, exog, groups = stacked(Series(endog, along, weighing, exog, groups))
        data = table.from_arrays(endog, exog, along, weighing, missing, dataset.Trend(time_unit))
        self._set_up(with_groups(data, groups, pooled), call, season)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Table,
        *,
        along: Column | None = None,
        weights: Column | None = None,
        missing: str = "drop",
        time_unit: str | None = None,
        season: SeasonOption | SeasonalBasis = None,
        subset: Column | None = None,
        family: FamilyOption = "gaussian",
        exposure: Column | float | None = None,
        trials: Column | float | None = None,
        groups: Column | None = None,
        pooled: bool = False,
    ) -> Self:
        """Make a model from a patsy formula, in which the terms other than ``along`` are covariates.

        Parameters
        ----------
        formula : str
            Such as ``"np.log(y) ~ x + C(group)"``. It may leave ``along`` out. In ``"y ~ x * group"`` the
            slopes are the first group's, and each other group's differ from them by one amount.
        data : DataFrame or dict
        along : str or array_like, optional
            The column or term whose slope bends. By default a time index, or else the formula's only term.
            For a term such as ``"np.log(x)"``, breakpoints and slopes are on that term's scale.
        weights : str or array_like, optional
        missing : {"drop", "raise"}, default "drop"
        time_unit, season
            As for the constructor.
        subset : array_like, optional
            The rows to use, as ``data.loc`` reads it: a boolean for each row, or index labels.
        family, exposure, trials, groups, pooled
            As for the constructor; ``exposure``, ``trials`` and ``groups`` may be column names.

        Returns
        -------
        JoinpointRegression

        Examples
        --------
        >>> from statsmodels.datasets import engel
        >>> model = JoinpointRegression.from_formula("foodexp ~ income", engel.load().data)
        >>> model.fit(2).params.index.tolist()
        ['Intercept', 'slope[0]', 'slope[1]']
        """
        weighing = Weighing.read(family, weights=weights, exposure=exposure, trials=trials)
        shown = {"along": along, **weighing.shown, "time_unit": time_unit, "subset": subset}
        shown |= shown_groups(groups, pooled)
        call = partial(call_text, "JoinpointRegression.from_formula", repr(formula), "data", **shown)
        given = (formula, data, along, weighing, missing, callers_names(), subset)
        found = table.from_formula(covariates.from_formula, *given, trend=dataset.Trend(time_unit))
        found = with_groups(found, column_in_use(data, groups, subset), pooled)
        return cls.__new__(cls)._set_up(found, call, season)

    from_rates: ClassVar[Any] = classmethod(rates.from_rates)

    def _set_up(
        self,
        data: dataset.Dataset | table.DaskTable,
        call: Callable[..., str],
        season: SeasonOption | SeasonalBasis,
    ) -> Self:
        data, self._rows = open_rows(data, Layout(is_joined=True), season, covariates.check)
        self._data = data
        self._call = call(season=season_argument(data))
        self._origin = 0.0  # where the intercept is taken, measured from the first row
        if data.axis.kind == "number":
            self._origin = float(data.axis.elapsed(data.axis.read(0, "along"))[0])
        return self

    def _on(self, data: dataset.Dataset) -> Self:
        model = copy(self)
        model._data = data
        model._rows = Layout(is_joined=True).in_memory(data)
        first = self._data.axis.take(np.arange(1))  # The intercept stays in place, even if this row goes.
        model._origin += float(data.axis.elapsed(first)[0] - self._data.axis.elapsed(first)[0])
        return model

    @property
    def exog_names(self) -> list[str]:
        """The names of the covariates."""
        return list(self._data.x_names)

    def fit(
        self,
        k: int | None = None,
        *,
        method: str = "auto",
        knots: str = "anywhere",
        slopes: Slopes | None = None,
        intercept: float | None = None,
        min_size: float | None = None,
        breakpoints: Column | None = None,
        max_k: int | None = None,
        criterion: str = "auto",
        min_change: float | None = None,
        robust: bool = False,
        penalty: None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Lags | None = None,
        use_t: bool | None = None,
        progress: bool | None = None,
    ) -> JoinpointResults:
        """Find the breaks and fit the lines by least squares.

        The search needs no starting values and always gives the same answer. With one break it tries
        every place, and proves its answer optimal. With more, a local search from several starts is
        followed by a proof, which mends any miss. See the results' ``is_optimal`` and ``ssr_lower_bound``.

        Parameters
        ----------
        k : int, optional
            The number of segments, one more than the number of breaks. By default it is chosen.
        method : {"auto", "exact"}, default "auto"
            "auto" gives the proof a budget. It always suffices up to 40 rows and 4 segments, and usually
            up to 100 rows and 5 segments if the breaks are clear. "exact" has none: its time can grow as
            n to the power k - 1, and it warns if that will be long. With a family, both prove less, and
            "exact" refuses what it cannot prove.
        knots : {"anywhere", "observed"}, default "anywhere"
            "observed" puts the breaks on values of ``along``, as NCI's Joinpoint program does, and proves the
            fit best among those. ``min_size`` then counts the rows that are on no break, and is 2 by default.
        slopes : list, optional
            For each segment, a number at which to hold its slope, or None to estimate it. ``[None, 0]``
            levels off, and ``[0, None]`` starts flat. It sets k. With a family, it is on the link's scale.
        intercept : float, optional
            Holds the first line's value where ``along`` and the covariates are 0 or, for times, at the
            first one. With 0, that line goes through the origin.
        min_size : int or float, optional
            The fewest rows in a segment, or a fraction of all rows. The default is 3, or 2 with fewer than
            3k + 2 and 11 rows, and one less where the slope is held. A segment also needs two distinct
            values of ``along``, or one if its slope is held; a held intercept counts as a value. A row at
            a breakpoint starts the later segment, unless the earlier one needs it.
        breakpoints : array_like, optional
            Values of ``along`` at which the lines meet. They are then known, and add nothing to the errors.
        max_k, criterion, min_change, robust, cov_type, cov_kwds, use_t, progress
            As for `SegmentedRegression.fit`. ``criterion`` may also be "wbic", Joinpoint's weighted BIC.
        penalty : None
            Refused, since only pieces that jump take one.

        Returns
        -------
        JoinpointResults

        Examples
        --------
        >>> import numpy as np
        >>> x = np.arange(200.0)
        >>> y = np.interp(x, [0, 60.5, 130, 199], [0, 30, 0, 10])
        >>> JoinpointRegression(y, x).fit().breakpoints.round(6).tolist()
        [60.5, 130.0]
        >>> JoinpointRegression([1, 3, 5, 7, 8, 8, 8, 8]).fit(slopes=[None, 0]).breakpoints.round(6).tolist()
        [3.5]
        """
        return fit_as_asked(self, dict(locals()))

    def _options(self, arguments: dict[str, Any]) -> FitOptions:
        refuse_for_joined_lines(arguments["penalty"])
        constraints = read_constraints(arguments["slopes"], arguments["intercept"], self._origin)
        count = len(constraints.slopes)
        if count:
            k = implied_k(count, arguments["k"], arguments["max_k"], arguments["criterion"])
            arguments = arguments | {"k": k}
            if arguments["breakpoints"] is not None:
                given = read_breakpoints(self._data.axis, arguments["breakpoints"], None, between_rows=True)
                require_breaks(count, given.size)
        method = choice(arguments["method"], "method", METHODS)
        options = self._common_options(arguments, method, between_rows=True)
        if constraints.mask.any():
            options = replace(options, constraints=constraints)
        return replace(options, knots=read_knots(arguments["knots"], options, self._data))

    def _in_memory(self, blocks: Blocks, options: FitOptions) -> Structure[Any]:
        """Add the proof for least squares. Counts have their own, and use the local search only to start."""
        if options.knots == "observed":
            return observed_knots(blocks, options, self._origin)
        local = partial(self._structure, options=options)

        def proved(blocks: Blocks) -> Structure[Any]:
            return Proved(local(blocks), options.method)

        make = self._likelihood.select(least_squares=proved, counts=cast(StructureMaker, local))
        return self._likelihood.structure(blocks, make, options.method)

    def _structure(self, blocks: Blocks, options: FitOptions) -> Continuous:
        return knots_anywhere(blocks, options, self._origin, self._require_room)

    def _min_size(self, options: FitOptions) -> int:
        return least_rows(options, self.nobs)

    def _edges_at(self, breakpoints: Axis, min_size: int) -> Ints:
        rows = self._rows
        knots = self._data.axis.elapsed(breakpoints)
        first, last = rows.value_at(np.array([0, -1]))
        if ((knots <= first) | (knots >= last)).any():
            raise ValueError(f"breakpoints must lie inside the data, which have {self._describe_span()}.")
        edges = np.concatenate([[0], rows.rows_below(knots), [self.nobs]])
        for j, latest in enumerate(rows.rows_below(np.nextafter(knots, np.inf))):
            if edges[j + 1] - edges[j] < min_size:  # The earlier segment needs the rows at the knot.
                edges[j + 1] = latest
        return edges

    def _least_squares_at(self, blocks: Blocks, edges: Ints, options: FitOptions) -> ContinuousFit:
        knots = self._data.axis.elapsed(options.breakpoints)
        return self._spline_fit(blocks, knots, edges, options.constraints, estimated=False)

    def _spline_fit(
        self, blocks: Blocks, knots: Floats, edges: Ints, constraints: Constraints | None, estimated: bool
    ) -> ContinuousFit:
        """Return the least-squares spline with these knots. If ``estimated``, its errors allow for them."""
        if constraints is None:
            return ContinuousFit(Spline(blocks, knots, edges), self._origin, estimated)
        return ContinuousFit(
            Spline(blocks, knots, edges, constraints.resized(len(edges) - 1)), self._origin, estimated
        )

    def _results(self, outcome: SearchOutcome, options: FitOptions) -> JoinpointResults:
        kind = self._likelihood.select(least_squares=JoinpointResults, counts=JoinpointCountResults)
        if self._data.rate_name is not None:
            kind = JoinpointRateResults
        return kind(LabelledLines(self, outcome, options))

    def test_break(
        self,
        trim: float = 0.05,
        rng: Seed = 0,
        *,
        cov_type: str = "nonrobust",
        replications: int = 999,
        progress: bool | None = None,
    ) -> BreakTest:
        """Test no bend against one bend at an unknown place.

        The statistic is the largest F for a change of slope over up to 500 observed values of ``along``.
        Its p-value is simulated with the same search, so it allows for that search.

        Parameters
        ----------
        trim : float, default 0.05
            The share of rows at either end in which no bend is sought.
        rng, cov_type, replications, progress
            As for `SegmentedRegression.test_break`.

        Returns
        -------
        BreakTest
            With ``statistic``, ``pvalue`` and ``breakpoint``.

        Examples
        --------
        >>> import numpy as np
        >>> x = np.arange(100)
        >>> y = np.abs(x - 40) + np.random.default_rng(0).normal(size=100)
        >>> test = JoinpointRegression(y, x).test_break()
        >>> test.breakpoint, test.pvalue
        (40, 0.001)
        """
        one_line = partial(PureChangeFit, edges=np.array([0, self.nobs]))
        no_break = self._likelihood.fit_at(self._blocks(), one_line)
        return self._sup_f_test(no_break, trim, rng, cov_type, replications, progress, bends=True)
