"""The fits of many groups."""

import os
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from segstats.data import options
from segstats.inference.covariance import CovarianceOptions
from segstats.io.writing import write_text
from segstats.kernels.runtime import Meter
from segstats.models.groups import false_discovery_rate, percent_changes
from segstats.models.groups.captured_warnings import capture_warnings
from segstats.models.groups.fit_function import FitFunction
from segstats.models.groups.grouped_table import GroupedTable
from segstats.models.groups.keys import Key, Split, as_key
from segstats.models.model import Seed
from segstats.models.results import Results
from segstats.report.groups import Overview, name_of, troubles
from segstats.report.progress import watching
from segstats.report.subject import ReportSource
from segstats.warning import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType
    from statsmodels.iolib.summary import Summary

PANELS = 12  # in a plot by default, and in the report
MOST_PANELS = 100


class GroupResults:
    """What `fit_groups` returns. It holds the tables and refers to the data, but keeps no fit.

    ``groups[key]`` fits that group again and returns its full results, or raises its error. With several
    keys, ``key`` is a tuple; None stands for a missing one. ``len``, ``in`` and iteration go by the keys.

    Attributes
    ----------
    table : DataFrame
        A row a group, indexed by its key: ``k``, ``nobs``, the rows ``dropped`` for a missing value or set
        aside as ``outliers``, ``ssr`` (for counts, ``deviance``), the largest ``change``, ``is_optimal``,
        ``is_descriptive``, how many breaks are ``established``, the ``pvalue`` of no break at all, and the
        text of any ``warnings`` and ``error``.
    segments : DataFrame
        Every group's ``segments``, indexed by key and segment. Along times, slopes are per ``slope_per``.
    breakpoints : DataFrame
        A row a break: its ``breakpoint``, the ``lower`` and ``upper`` ends of a 95% interval, ``change``,
        ``pvalue`` and ``is_established``. For levels the change is the jump. In general it is the root mean
        square gap between the new piece and the old one continued, with the sign of the mean gap, over as
        many rows as the shorter piece has.

    Examples
    --------
    >>> import segstats
    >>> from statsmodels.datasets import grunfeld
    >>> trend = lambda firm: segstats.SegmentedRegression.from_trend(firm.invest, firm.year).fit(2)
    >>> groups = segstats.fit_groups(grunfeld.load().data, "firm", trend)
    >>> len(groups), len(groups.segments), groups["IBM"].k
    (11, 22, 2)
    """

    def __init__(
        self,
        frame: GroupedTable,
        recipe: FitFunction,
        table: pd.DataFrame,
        segments: pd.DataFrame,
        breaks: pd.DataFrame,
    ) -> None:
        # Users may sort and extend the public tables, so the methods read private copies.
        self.table = table.copy()
        self.segments = segments
        self.breakpoints = breaks.copy()
        self._grouped = frame
        self._fit_function = recipe
        self._table = table
        self._breaks = breaks
        self._segment_ends = segments[["start", "end"]].copy()

    @cached_property
    def _row_numbers(self) -> dict[Key, int]:
        return {as_key(label, len(self._grouped.by)): row for row, label in enumerate(self._table.index)}

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._table.index)

    def __contains__(self, label: object) -> bool:
        try:
            self._key(label)
        except KeyError:
            return False
        return True

    def _key(self, label: object) -> Key:
        """Return the key of the group that a user's label names, or raise a KeyError."""
        index = self._table.index
        key = as_key(label, len(self._grouped.by))
        if isinstance(label, Hashable) and len(key) == index.nlevels:
            key = tuple(_as_time(part, level) for part, level in zip(key, _levels(index), strict=True))
            if key in self._row_numbers:
                return key
        raise KeyError(f"There is no group {label!r}. The keys are like {index[:1].tolist()[0]!r}.")

    def __getitem__(self, label: object) -> Results:
        return self._refit([self._key(label)])[0]

    def _refit(self, keys: list[Key]) -> list[Results]:
        """Fit these groups again, and warn if a fit differs from the one in the table."""
        split = Split(self._grouped.rows(frozenset(keys)), self._grouped.by)
        groups = dict(zip(split.keys(), split, strict=True))
        fits = []
        for key in keys:
            with capture_warnings():  # the table has its warnings
                results = self._fit_function(groups[key])
            fits.append(results)
            row = self._table.iloc[self._row_numbers[key]]
            loss = "ssr" if results.family == "gaussian" else "deviance"
            is_same = not row["error"] and np.isclose(getattr(results, loss), row[loss], atol=0)
            if not is_same or results.k != row["k"]:
                warn(
                    f"The fit of {name_of(key)} is not the one in the table. The data have changed since, "
                    "or the function does not give the same answer each time. Call fit_groups again."
                )
        return fits

    def test_breaks(
        self,
        alpha: float = 0.05,
        rng: Seed = 0,
        *,
        method: str = "fdr_bh",
        cov_type: str = "auto",
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Test each group for "no break", with the false discovery rate controlled across the groups.

        By default the p-values are the ``table``'s, which come from the tests behind ``is_established``. So
        up to an ``alpha`` of 0.05, a rejected group has an established break. With another ``cov_type``, or
        for a fit that was given one segment, the group is fitted again and given its model's ``test_break``.
        Those p-values are simulated, with more series wherever too few could hide a discovery.

        Parameters
        ----------
        alpha : float, default 0.05
            The share of the rejected groups that may be expected to have no break.
        rng : int or numpy.random.Generator, default 0
        method : {"fdr_bh", "fdr_by"}, default "fdr_bh"
            As in statsmodels' ``multipletests``. "fdr_by" holds however the groups depend on each other.
        cov_type : {"auto", "nonrobust", "HC0", "HAC"}, default "auto"
            The noise to allow for; by default what each group's residuals show.
        progress : bool, optional

        Returns
        -------
        DataFrame
            A row a group: ``pvalue``, ``adjusted``, ``reject``, ``replications`` and ``error``. A group that
            could not be fitted or tested has no p-value, and does not count in the adjustment.

        Examples
        --------
        >>> import numpy as np, pandas as pd, segstats
        >>> data = pd.DataFrame({"sensor": np.repeat(range(5), 60), "t": np.tile(range(60), 5)})
        >>> data["y"] = np.random.default_rng(0).normal(size=300) + 3 * (data.sensor == 2) * (data.t >= 30)
        >>> levels = lambda g: segstats.SegmentedRegression.from_trend(g.y, g.t, degree=0).fit()
        >>> segstats.fit_groups(data, "sensor", levels).test_breaks().query("reject").index.tolist()
        [2]
        """
        alpha = options.number(alpha, "alpha", below=1)
        method = options.choice(method, "method", false_discovery_rate.METHODS)
        cov_type = CovarianceOptions.read(cov_type, None, None, 1).cov_type
        seed = int(options.generator(rng).integers(2**63))
        meter = Meter()

        def simulate(wanted: frozenset[Key], series: int) -> false_discovery_rate.Outcomes:
            job = partial(
                false_discovery_rate.simulate_batch,
                self._fit_function,
                self._grouped.by,
                cov_type,
                seed,
                series,
            )
            batches = self._grouped.map(job, meter, None if len(wanted) == len(self) else wanted)
            return {key: outcome for batch in batches for key, outcome in batch.items()}

        known = self._table["pvalue"].to_numpy() if cov_type == "auto" else np.full(len(self), np.nan)
        with watching(meter, "Testing groups", progress):
            keys = list(self._row_numbers)
            tests = false_discovery_rate.adaptive_tests(keys, known, simulate, alpha, method)
        tests = tests.set_axis(self._table.index)
        message = troubles(tests.assign(warnings=None))
        if message:
            warn(f"{message} They have no p-value.")
        return tests

    percent_change = percent_changes.percent_change

    def _panels(self, keys: list[Key]) -> dict[str, ReportSource]:
        return {name_of(key): fit._fitted for key, fit in zip(keys, self._refit(keys), strict=True)}

    def _largest(self, top: int) -> list[Key]:
        return list(map(self._key, self._overview.ranked.index[:top]))

    @property
    def _overview(self) -> Overview:
        return Overview(self._table, self._breaks, segments=self._segment_ends)

    def plot(
        self,
        keys: Iterable[Hashable] | None = None,
        *,
        top: int = PANELS,
        fig: "Figure | None" = None,
        color: "ColorType | None" = None,
        label: None = None,
        bands: bool = True,
    ) -> "Figure":
        """Plot the fits of the groups whose ``change`` is largest, each in a small panel with its own scale.

        Parameters
        ----------
        keys : list, optional
            The groups to show instead.
        top : int, default 12
            How many to show, up to 100.
        fig : matplotlib.figure.Figure or SubFigure, optional
            An empty figure to draw the panels in. By default, a new one.
        color, bands : optional
            As for the plot of one fit.
        label : None
            Refused, since each panel is named for its group.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import segstats
        >>> from statsmodels.datasets import grunfeld
        >>> levels = lambda g: segstats.SegmentedRegression.from_trend(g.invest, g.year, degree=0).fit(2)
        >>> figure = segstats.fit_groups(grunfeld.load().data, "firm", levels).plot(top=2)
        >>> [ax.get_title() for ax in figure.axes]
        ['General Motors', 'US Steel']
        """
        from segstats.report.groups_pages import small_multiples
        from segstats.report.look import Look

        if label is not None:
            raise ValueError(
                "label is not offered for small panels, which are named for their groups. "
                "To put groups on one Axes, use groups[key].plot(ax, label=key)."
            )
        look = Look.read(color, None, bands)
        if keys is None:
            shown = self._largest(options.whole(top, "top", 1, MOST_PANELS))
            if not shown:
                raise ValueError(f"There is no fit to plot. {troubles(self._table)}")
        else:
            is_one = isinstance(keys, str) or not isinstance(keys, Iterable) or keys in self
            shown = list(dict.fromkeys(map(self._key, [keys] if is_one else keys)))
            if not 1 <= len(shown) <= MOST_PANELS:
                raise ValueError(f"keys must name 1 to {MOST_PANELS} groups, not {len(shown):,}.")
        return small_multiples(fig, self._panels(shown), look)

    def summary(self, top: int | None = 20) -> "Summary":
        """Count the groups by their k, and list the ``top`` changes (None for all) and the failures."""
        from segstats.report.groups_tables import summarise

        return summarise(self._overview, len(self) if top is None else options.whole(top, "top", 1))

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write a report with the largest changes, where the breaks fall, and the groups that failed.

        The page needs no other file and runs no script. Without a ``path``, it is returned.
        """
        if path is None:
            return report_page(self)
        write_text(path, report_page(self))
        return None

    def _repr_html_(self) -> str:
        from segstats.report.groups_pages import card

        return card(self._overview)

    def __repr__(self) -> str:
        return f"<GroupResults: {self._overview.headline}>"


def report_page(groups: GroupResults, command: str | None = None) -> str:
    """Return the report, with the command that made it."""
    from segstats.report.groups_pages import report

    keys = groups._largest(PANELS)
    return report(replace(groups._overview, command=command), groups._panels(keys) if keys else {})


def _levels(index: pd.Index) -> list[pd.Index]:
    return list(index.levels) if isinstance(index, pd.MultiIndex) else [index]


def _as_time(part: Hashable, level: pd.Index) -> Hashable:
    """If the level holds times, read text or another library's date as one of them."""
    if part is None or not isinstance(level, pd.DatetimeIndex | pd.PeriodIndex):
        return part
    try:
        return pd.Index([part], dtype=level.dtype)[0]
    except (ValueError, TypeError):
        return part
