"""All that summaries, plots and pages may read of a fit.

Reports lie below `segstats.models`, so they know its labelled fit only through this protocol.
"""

from typing import NamedTuple, Protocol

import pandas as pd

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.families import Family
from segstats.data.axis import Axis
from segstats.data.dataset import Dataset
from segstats.data.outliers import Outliers
from segstats.inference.covariance import Covariance
from segstats.inference.effects.contrasts import Contrast
from segstats.inference.lack_of_fit import OptK
from segstats.report.places import Resolution
from segstats.seasons import Season
from segstats.selection.verdicts import Verdicts
from segstats.structures.fit import Fit

# The methods whose breaks are given, or mostly superfluous, and do not aim at the least SSR.
UNSEARCHED = ("fixed", "greedy", "bucket")


class Search(NamedTuple):
    """How the breaks were found."""

    method: str  # "fixed" if they were given
    min_size: int
    criterion: str | None = None  # what chose k, if it was not given
    is_descriptive: bool = False  # whether k describes a curve, with breaks that are not established
    limit: str | None = None  # a sentence on what min_size or too few rows kept the choice from trying
    aside: Season | None = None  # a season that the model lacks, set aside to place the breaks
    min_change: float | None = None  # the least change that the choice of k kept
    cutoffs: Floats | None = None  # given breakpoints, as elapsed values, if any lies between two rows
    penalty: float | None = None  # what each break cost, if that settled k


class Wording(NamedTuple):
    """What differs between structures when a fit is put into words."""

    model: str
    noun: str  # for a break
    manner: str  # how the pieces relate
    errors: tuple[str, ...]  # what errors and tests assume about the breaks
    slope_unit: str | None  # what slopes are per, if the pieces are trends
    start_term: str  # the term that refers to a segment's start, and what it is
    rivals: str = ""  # what else, besides their sizes, restricts the fits that a proof covers


class ReportSource(Protocol):
    """What a report reads of a labelled fit. Names are the user's own, not yet escaped."""

    fit: Fit
    data: Dataset
    family: Family
    sizes: Floats | None  # each sorted row's exposure or trials
    covariance: Covariance
    search: Search
    wording: Wording
    call: str
    response: str
    axis: Axis
    axis_source: str  # "argument", "column", "index", "rows" or "regressor"
    dropped: int
    is_weighted: bool
    has_variances: bool  # whether each segment has its own variance
    is_additive: bool  # whether regressors only shift the curve, so that it can be drawn at their means
    is_joined: bool  # whether the pieces meet, at breaks that may lie between rows
    breaks: Axis
    season: Season | None
    outliers: Outliers | None  # what a robust fit set aside; every other member concerns the kept rows
    candidates: pd.DataFrame | None  # the models that `auto_fit` compared

    @property
    def is_optimal(self) -> bool:
        """Whether the search proved that no fit with as many segments is better."""

    @property
    def lower_bound(self) -> float:
        """No fit with as many segments has a smaller SSR or deviance."""

    @property
    def constrained_terms(self) -> list[str]:
        """The names of the fixed coefficients, and of the changes between two fixed slopes."""

    @property
    def is_one_curve(self) -> bool:
        """Whether the fit depends on the axis alone."""

    @property
    def statistics(self) -> dict[str, float]:
        """``has_constant``, and the measures of fit by the names that results give them."""

    @property
    def selection(self) -> pd.DataFrame | None:
        """The criteria for each k, if k was chosen."""

    @property
    def verdicts(self) -> Verdicts:
        """The test of each break. Nothing else decides whether a view calls a break real."""

    def segments(self) -> pd.DataFrame:
        """Return a row a segment."""

    def coefficient_table(self, alpha: float) -> pd.DataFrame:
        """Return estimate, std_err, statistic, pvalue, lower, upper and segment (-1 if shared)."""

    def tabulate(self, estimates: Floats, errors: Floats, alpha: float, index: pd.Index) -> pd.DataFrame:
        """Return estimates with their errors, tests and intervals."""

    def critical(self, alpha: float) -> float:
        """Return how many standard errors make half an interval."""

    def break_table(self, alpha: float) -> pd.DataFrame:
        """Return the breakpoints with their intervals."""

    @property
    def resolution(self) -> Resolution:
        """How finely the rows divide the axis."""

    def rounded(self, breaks: pd.DataFrame) -> pd.DataFrame:
        """Return a `break_table` with no more precision than a reader needs."""

    def profile(self, j: int) -> tuple[pd.Index, Floats]:
        """Return places for break j (from 0), and the SSR or deviance with the break moved to each."""

    def regressors(self, rows: Ints | None = None) -> Floats:
        """Return the regressors of these sorted rows, or one row of their means."""

    def band(self, x: Floats, axis: Axis, alpha: float) -> tuple[Floats, Floats]:
        """Return the prediction at these rows, clear of the season, and half the width of its interval.

        Both are on the link's scale, as are `seasonal` and `steps`.
        """

    def seasonal(self, axis: Axis) -> Floats:
        """Return the season's part of the fit at these values; zeros if there is none."""

    def focused_on(self, breaks: Ints) -> "ReportSource":
        """Return the same fit, which need give intervals and verdicts for these breaks alone."""

    @property
    def in_focus(self) -> Bools:
        """Which rows of the `break_table` have intervals that may be read: all, unless it is focused."""

    @property
    def is_tested(self) -> Bools:
        """Which of the `verdicts` may be read."""

    def with_errors(self, cov_type: str) -> "ReportSource":
        """Return the same fit with another covariance."""

    def piece(self, segment: int, row: int) -> Contrast:
        """Return a piece at a sorted row's place, clear of the season and with covariates at their means."""

    def coefficient_changes(self, j: int, terms: list[str], alpha: float) -> pd.DataFrame:
        """Tabulate the change in these terms' coefficients at break j, with each ``before`` and ``after``."""

    def spreads(self, alpha: float) -> pd.DataFrame | None:
        """Return a row a segment, if each has its own variance.

        It holds ``std``, whether that ``is_floored``, and its ``ratio`` to the one before, with the limits
        ``lower`` and ``upper``.
        """

    def diagnostics(self) -> pd.DataFrame:
        """Return the tests of the residuals."""

    def opt_k(self, alpha: float) -> OptK:
        """Estimate OPT_k, or raise `TooFewRowsError`."""
