"""The model whose lines meet at the breaks."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, Self, cast

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.data import covariates, dataset, options
from segstats.data.counts import Weighing
from segstats.data.inputs import Column, FamilyOption, Matrix, Table
from segstats.data.shared import season_argument
from segstats.factors.blocks import Blocks
from segstats.inference.break_tests.classical import BendScan, BreakTest
from segstats.inference.covariance import Lags
from segstats.models.counts.fitted import FittedCountJoined
from segstats.models.counts.results import JoinpointCountResults
from segstats.models.fitted import Record
from segstats.models.joinpoint import holding
from segstats.models.joinpoint.fitted import FittedJoined
from segstats.models.joinpoint.results import JoinpointResults
from segstats.models.model import Model, Seed, call_text, callers_names
from segstats.models.sources import Layout, open_rows
from segstats.out_of_core.reading import table
from segstats.seasons import Season, SeasonOption
from segstats.structures.continuous.held_fit import HeldFit
from segstats.structures.continuous.held_spline import Constraints, HeldSpline
from segstats.structures.continuous.held_structure import HeldLines
from segstats.structures.continuous.proved import Proved
from segstats.structures.continuous.spline import Spline
from segstats.structures.continuous.structure import Continuous, ContinuousFit
from segstats.structures.fit import Fit
from segstats.structures.glm.structure import GlmStructure
from segstats.structures.pure import PureChangeFit
from segstats.structures.structure import Structure

MIN_SIZE = 3


class JoinpointRegression(Model[ContinuousFit]):
    """A continuous piecewise-linear function of ``along``, plus covariates that all segments share.

    Parameters
    ----------
    endog : array_like, shape (n,)
        The response.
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
    season : str, float or list, optional
        A repeating pattern that all segments share, and that ``predict`` continues. On a time axis, "Y",
        "W" or "D" follow the calendar. A number is a period in the units of ``along``, or in the steps of
        a regular time axis. A list gives several, and "auto" finds them.
    family : {"gaussian", "poisson", "quasipoisson", "binomial"} or a statsmodels family
        For counts, the model is of the logarithm of the rate, or the logit of the share, as in a GLM.
    exposure, trials : array_like or float, optional
        What each Poisson count is out of, such as people or days; or the trials behind binomial successes.

    Notes
    -----
    Dask arrays, series and frames whose rows are in order are fitted out of core.

    Examples
    --------
    >>> JoinpointRegression([0, 2, 4, 6, 6, 4, 2, 0]).fit(2).breakpoints.round(6).tolist()
    [3.5]
    """

    # These are only ever set on the copy that `_holding` makes for one fit.
    _held: Constraints | None = None
    _method = "auto"

    def __init__(
        self,
        endog: Column,
        along: Column | None = None,
        exog: Matrix | None = None,
        *,
        weights: Column | None = None,
        missing: str = "raise",
        time_unit: str | None = None,
        season: SeasonOption | Season = None,
        family: FamilyOption = "gaussian",
        exposure: Column | float | None = None,
        trials: Column | float | None = None,
    ) -> None:
        weighing = Weighing.read(family, weights=weights, exposure=exposure, trials=trials)
        shown = {"along": along, "exog": exog, **weighing.shown, "time_unit": time_unit}
        call = partial(call_text, "JoinpointRegression", "endog", **shown)
        self._set_up(
            table.from_arrays(endog, exog, along, weighing, missing, dataset.Trend(time_unit)), call, season
        )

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
        season: SeasonOption | Season = None,
        subset: Column | None = None,
        family: FamilyOption = "gaussian",
        exposure: Column | float | None = None,
        trials: Column | float | None = None,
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
        family, exposure, trials
            As for the constructor; the last two may be column names.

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
        call = partial(call_text, "JoinpointRegression.from_formula", repr(formula), "data", **shown)
        given = formula, data, along, weighing, missing, callers_names(), subset
        found = table.from_formula(covariates.from_formula, *given, trend=dataset.Trend(time_unit))
        return cls.__new__(cls)._set_up(found, call, season)

    def _set_up(
        self, data: dataset.Dataset | table.DaskTable, call: Callable[..., str], season: SeasonOption | Season
    ) -> Self:
        data, self._rows = open_rows(data, Layout(is_joined=True), season, covariates.check)
        self._data = data
        self._call = call(season=season_argument(data))
        zero = data.axis.elapsed(data.axis.read(0, "along"))[0] if data.axis.kind == "number" else 0.0
        self._origin = float(zero)
        return self

    @property
    def exog_names(self) -> list[str]:
        """The names of the covariates."""
        return list(self._data.x_names)

    def fit(
        self,
        k: int | None = None,
        *,
        method: str = "auto",
        slopes: holding.Slopes | None = None,
        intercept: float | None = None,
        min_size: float | None = None,
        breakpoints: Column | None = None,
        max_k: int | None = None,
        criterion: str = "auto",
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
        max_k, criterion, cov_type, cov_kwds, use_t, progress
            As for `SegmentedRegression.fit`.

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
        asked = dict(locals())
        held = holding.read(slopes, intercept, self._origin)
        if count := len(held.slopes):
            asked["k"] = holding.segments(count, k, max_k, criterion)
            if breakpoints is not None:
                holding.require_breaks(count, self._read_breakpoints(breakpoints, None, True).size)
        options.choice(method, "method", ("auto", "exact"))
        if breakpoints is not None and method != "auto":
            raise ValueError("breakpoints skips the search, so method has no use. Leave one of them out.")
        model = self._holding(held, method)
        return self._results(*model._fit(asked, method, model._shape))

    def _results(self, fit: Fit, record: Record) -> JoinpointResults:
        if self._data.counts:
            return JoinpointCountResults(self, FittedCountJoined(fit, record))
        return JoinpointResults(self, FittedJoined(fit, record))

    def _holding(self, held: Constraints, method: str = "auto") -> Self:
        """Return a model of the same rows, whose shapes and fits have these holds."""
        model = copy(self)
        model._held = held if held.mask.any() else None
        model._method = method
        return model

    def _in_family(
        self, blocks: Blocks, shaped: Callable[[Blocks], Structure[ContinuousFit]]
    ) -> Structure[Any]:
        """Only least squares gets its proof here. Counts have their own, and use these fits as starts."""
        if self._data.counts:
            return GlmStructure(blocks, self._family, shaped, self._method)
        return Proved(cast(Continuous | HeldLines, shaped(blocks)), self._method)

    def _shape(
        self, blocks: Blocks, min_size: float | None, k: int | None, criterion: str = "auto"
    ) -> Continuous | HeldLines:
        # Three rows a segment would leave the bends of a very short table hardly any choice of place.
        is_short = self.nobs < MIN_SIZE * min(k or 2, 3) + 2 and k != 1 and criterion == "auto"
        size = options.segment_size(min_size, self.nobs, 2 if is_short else MIN_SIZE, least=2)
        k = k or 1
        shape: Continuous | HeldLines = Continuous(blocks, size, self._origin)
        needs = f"min_size={size} rows and two distinct values of along"
        if self._held is not None:
            shape = HeldLines(blocks, self._held, size, size - (min_size is None))
        if self._held is not None and self._held.mask[1:].any():
            needs += f", or {shape.min_size} and one if its slope is held"
        self._require_room(k, shape.min_size)
        if (most := shape.room(k)) < k:
            raise ValueError(
                f"k={k} segments do not fit: each needs {needs}. With {self._rows.end} distinct values, "
                f"at most {most} segments fit. Lower k or min_size."
            )
        return shape

    def _at(self, blocks: Blocks, breakpoints: Column, k: int | None, min_size: int) -> ContinuousFit:
        rows = self._rows
        given = self._data.axis.elapsed(self._read_breakpoints(breakpoints, k, True))
        first, last = rows.value_at(np.array([0, -1]))
        if ((given <= first) | (given >= last)).any():
            raise ValueError(f"breakpoints must lie inside the data, which have {self._describe_span()}.")
        edges = np.concatenate([[0], rows.rows_below(given), [self.nobs]])
        for j, latest in enumerate(rows.rows_below(np.nextafter(given, np.inf))):
            if edges[j + 1] - edges[j] < min_size:  # the earlier segment needs the rows at the breakpoint
                edges[j + 1] = latest
        self._require_sizes(edges, min_size)
        return self._with_knots(blocks, given, edges, estimated=False)

    def _with_knots(self, blocks: Blocks, knots: Floats, edges: Ints, estimated: bool) -> ContinuousFit:
        if self._held is None:
            return ContinuousFit(Spline(blocks, knots, edges), self._origin, estimated)
        return HeldFit(HeldSpline(blocks, knots, edges, self._held.resized(len(edges) - 1)), estimated)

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
        line = self._fit_at(self._blocks(), partial(PureChangeFit, edges=np.array([0, self.nobs])))
        return self._test(line, BendScan, trim, rng, cov_type, replications, progress)
