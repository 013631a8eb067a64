"""The rows of a journal's table: each segment, each break and the whole series, on the reader's scale."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from segstats.inference.effects.contrasts import Contrast
from segstats.report.describe import ReportContent
from segstats.report.effects import breaks, growth
from segstats.report.effects.given import degenerate
from segstats.report.effects.lines import Lines, NotLinesError
from segstats.report.formats import format_brief, format_share, format_together, rounded
from segstats.report.prose.gathering import extreme_side, rounding_error
from segstats.report.prose.units import Size, Units
from segstats.report.scales import Scale
from segstats.report.subject import ReportSource
from segstats.selection.verdicts import Verdicts

NOT_FINITE = "not finite"
# The first word of each quantity, in the order in which a part lists them. Any others come last.
ORDER = (
    *("Location", "Established", "Jump", "Rate", "Odds", "Change", "Ratio", "Total", "Average"),
    *("Span", "Observations", "Level", "Slope", "Trend", "Coefficient", "Outliers", "Rows", "Groups"),
    *("Season", "Family", "Deviance", "R²"),
)


class Part(NamedTuple):
    """A block of rows under one heading. Parts are shown in the ``order`` of the axis."""

    order: float
    name: str

    @classmethod
    def segment(cls, j: int) -> "Part":
        return cls(2 * j, f"Segment {j + 1}")

    @classmethod
    def at_break(cls, j: int) -> "Part":
        return cls(2 * j + 1, f"Break {j + 1}")


WHOLE = Part(math.inf, "Whole series")


class Row(NamedTuple):
    """One quantity, as it is printed and as unrounded ``values``: the estimate and its two limits."""

    part: Part
    quantity: str
    estimate: str
    interval: str = ""
    pvalue: float = math.nan
    values: tuple[object, ...] = (math.nan,) * 3
    group: str = ""


def rank(quantity: str) -> int:
    """Return a quantity's place within its part."""
    word = re.split("[ ,]", quantity)[0]
    return ORDER.index(word) if word in ORDER else len(ORDER)


class Listing(NamedTuple):
    """All that the table says of one fit."""

    rows: list[Row]
    notes: list[str]


@dataclass(frozen=True)
class Pieces:
    """The estimates of one series, on the scale of the link.

    Each table has ``estimate``, ``lower``, ``upper`` and ``pvalue``, or is None if the pieces lack it.
    """

    subject: ReportSource
    is_given: bool  # whether the breaks were given, and not searched for
    coefficients: pd.DataFrame | None = None  # with their ``segment``, which is -1 if they are shared
    levels: pd.DataFrame | None = None
    slopes: pd.DataFrame | None = None
    jumps: pd.DataFrame | None = None
    slope_changes: pd.DataFrame | None = None
    unbounded: frozenset[int] = frozenset()  # the segments that have no finite estimate


def of_fit(fit: ReportContent) -> Listing:
    """Return the rows and the notes for one series."""
    subject = fit.subject
    alpha = fit.alpha
    slopes = None
    slope_changes = None
    with suppress(NotLinesError):
        slopes = Lines(subject).slopes(alpha)
        slope_changes = Lines(subject).slope_changes(alpha)
    if subject.is_joined:  # These have profiled limits.
        slope_changes = fit.all_coefficients.iloc[fit.k + 1 : 2 * fit.k]
    pieces = Pieces(
        subject,
        fit.method == "fixed",
        fit.all_coefficients,
        levels(subject, lambda contrasts: breaks.tabulated(subject, contrasts, alpha, "segment")),
        slopes,
        None if subject.is_joined or fit.k == 1 else breaks.jumps(subject, alpha),
        slope_changes,
        frozenset(degenerate(subject)),
    )
    places = pd.DataFrame({"breakpoint": fit.given_places}) if fit.breaks is None else fit.breaks
    rows = [
        *of_breaks(places, subject.axis.name, fit.verdicts, pieces.is_given, ~fit.only_describes),
        *of_pieces(pieces),
        *_spreads(fit),
        *_total(fit),
        *_average(fit),
        *_facts(fit),
    ]
    return Listing(rows, notes(pieces))


def levels(subject: ReportSource, tabulate: Callable[[list[Contrast]], pd.DataFrame]) -> pd.DataFrame | None:
    """Return each piece's value at its first row, if the pieces are flat or straight along the axis."""
    if not (subject.is_additive or subject.is_one_curve):
        return None
    try:
        Lines(subject)
    except NotLinesError:
        return None
    firsts = np.minimum(subject.fit.edges[:-1], subject.axis.size - 1)
    return tabulate([subject.piece(j, row) for j, row in enumerate(firsts.tolist())])


def of_breaks(
    places: pd.DataFrame, axis: str, verdicts: Verdicts, is_given: bool, has_interval: np.ndarray
) -> list[Row]:
    """Return where each break lies and whether it is established. ``places`` may have intervals."""
    names = [name for name in ("breakpoint", "lower", "upper") if name in places]
    texts = format_together(*(places[name] for name in names))
    is_open = places.reindex(columns=["lower_open", "upper_open"], fill_value=0).to_numpy(bool)
    rows = []
    for j, at in enumerate(texts[0]):
        row = Row(
            Part.at_break(j), f"Location, {axis}", at, values=(places["breakpoint"].iloc[j], *[np.nan] * 2)
        )
        if is_given:
            row = row._replace(interval="given")
        elif len(names) > 1 and has_interval[j]:
            lower, upper = (texts[side + 1][j] + ("*" if is_open[j, side] else "") for side in (0, 1))
            row = row._replace(interval=f"{lower} to {upper}", values=tuple(places[n].iloc[j] for n in names))
        verdict = "yes" if verdicts.is_established[j] else "no"
        rows += [row, Row(row.part, "Established", verdict, pvalue=float(verdicts.pvalues[j]))]
    return rows


def of_pieces(pieces: Pieces) -> list[Row]:
    """Return the rows of each segment, of the changes at each break, and of any shared terms."""
    subject = pieces.subject
    maker = _Maker(pieces)
    rows = []
    if pieces.coefficients is not None:
        rows += _extents(subject)
        for j in range(subject.fit.k):
            rows += maker.of_segment(j)
        rows += maker.coefficients(-1)
    for j in range(subject.fit.k - 1):
        rows += maker.at_break(j)
    return rows


def _extents(subject: ReportSource) -> list[Row]:
    """Return each segment's first and last values of the axis, and its number of rows."""
    segments = subject.segments()
    ends = (subject.resolution.of_rows(pd.Index(segments[name])) for name in ("start", "end"))
    texts = zip(*format_together(*ends), segments["nobs"], strict=True)
    rows = []
    for j, (start, end, nobs) in enumerate(texts):
        rows.append(Row(Part.segment(j), f"Span, {subject.axis.name}", f"{start} to {end}"))
        rows.append(_number(Part.segment(j), "Observations", nobs, f"{nobs:,}"))
    return rows


class _Maker:
    """Takes estimates from the scale of the link to the reader's, and rounds them."""

    def __init__(self, pieces: Pieces) -> None:
        self._pieces = pieces
        self._subject = pieces.subject
        self._units = Units.of(pieces.subject)
        self._rounding = rounding_error(pieces.subject)

    def of_segment(self, j: int) -> list[Row]:
        pieces = self._pieces
        part = Part.segment(j)
        if pieces.levels is None:
            return self._unless_unbounded(self.coefficients(j), j)
        name = "Level" if pieces.slopes is None else "Level at start"
        level = estimate(part, name, Size.of(pieces.levels.iloc[j], self._rounding).through(self._units.mean))
        rows = [level]
        if pieces.slopes is not None:
            slope = self._slope(part, "Slope", "Trend", pieces.slopes.iloc[j])
            if f"slope[{j}]" in self._subject.constrained_terms:
                slope = slope._replace(interval="held")
            rows.append(slope)
        rows = self._unless_unbounded(rows, j)
        side = extreme_side(self._subject, j) if j in pieces.unbounded else 0
        if side:  # The counts are all zero, or the trials all succeed.
            rows[0] = _number(part, name, max(side, 0), str(max(side, 0)))
        return rows

    def coefficients(self, segment: int) -> list[Row]:
        """Return a segment's own coefficients or, for -1, the shared ones apart from any season's."""
        table = self._pieces.coefficients
        assert table is not None
        subject = self._subject
        table = table[table["segment"] == segment]
        if segment < 0:
            first = int(subject.is_joined)  # The intercept of joined lines is in the first level.
            table = table.iloc[first : len(table) - (len(subject.season.names) if subject.season else 0)]
        rows = []
        for name, row in table.iterrows():
            term = str(name) if segment < 0 else str(name).rpartition("[")[0]
            part = WHOLE if segment < 0 else Part.segment(segment)
            rows.append(estimate(part, f"Coefficient of {term}", Size.of(row), row["pvalue"]))
        return rows

    def at_break(self, j: int) -> list[Row]:
        pieces = self._pieces
        part = Part.at_break(j)
        rows = []
        if pieces.jumps is not None:
            rows.append(self._jump(part, pieces.jumps.iloc[j]))
        if pieces.slope_changes is not None:
            change = pieces.slope_changes.iloc[j]
            row = self._slope(part, "Change of slope", "Change of trend", change)
            rows.append(row._replace(pvalue=change["pvalue"]))
        if not pieces.is_given:  # The search makes these p-values too small.
            rows = [row._replace(pvalue=math.nan) for row in rows]
        return self._unless_unbounded(rows, j, j + 1)

    def _jump(self, part: Part, row: pd.Series) -> Row:
        size = Size.of(row, self._rounding)
        ratio = Scale.of(self._subject).ratio
        if ratio:
            return estimate(part, ratio.capitalize(), size.through(np.exp), row["pvalue"], null=1)
        if self._units.log_base:
            return estimate(part, "Jump, percent", _percent(size, self._units.log_base), row["pvalue"])
        return estimate(part, "Jump", size, row["pvalue"])

    def _slope(self, part: Part, plain: str, logged: str, row: pd.Series) -> Row:
        units = self._units
        size = Size.of(row, self._rounding / self._subject.axis.size).times(units.per_factor)
        if units.log_base:
            return estimate(part, f"{logged}, {_percent_per(units)}", _percent(size, units.log_base))
        return estimate(part, f"{plain}, {_per(units)}", size)

    def _unless_unbounded(self, rows: list[Row], *segments: int) -> list[Row]:
        if self._pieces.unbounded.isdisjoint(segments):
            return rows
        return [Row(row.part, row.quantity, NOT_FINITE) for row in rows]


def estimate(part: Part, quantity: str, size: Size, pvalue: float = math.nan, null: float = 0.0) -> Row:
    """Return a row with the digits that its interval supports."""
    if math.isnan(size.estimate):
        return Row(part, quantity, "not identified")
    text, lower, upper = rounded(*size, null=null)
    has_interval = size.has_interval or math.isinf(size.upper - size.lower)
    return Row(part, quantity, text, f"{lower} to {upper}" if has_interval else "", pvalue, tuple(size))


def _number(part: Part, quantity: str, value: float, text: str) -> Row:
    return Row(part, quantity, text, values=(value, math.nan, math.nan))


def _percent(size: Size, base: float) -> Size:
    return size.times(math.log(base)).through(np.expm1).times(100)


def _per(units: Units) -> str:
    return re.sub("^an? ", "per ", units.per)


def _percent_per(units: Units) -> str:
    return f"percent{' in the odds' if units.is_proportion else ''} {_per(units)}"


def _spreads(fit: ReportContent) -> list[Row]:
    if fit.all_spreads is None:
        return []
    rows = []
    for j, row in fit.all_spreads.iterrows():
        rows.append(_number(Part.segment(j), "Standard deviation", row["std"], format_brief(row["std"], 3)))
        if j > 0 and not fit.subject.fit.is_noiseless:
            ratio = Size(row["ratio"], row["lower"], row["upper"])
            rows.append(estimate(Part.at_break(j - 1), "Ratio of standard deviations", ratio, null=1))
    return rows


def _total(fit: ReportContent) -> list[Row]:
    """Return what given breaks add up to. A sum of logarithms would mean nothing to a reader."""
    is_logged = growth.known_base(fit.subject) and not (fit.scale.is_counts or fit.subject.data.rate_name)
    if fit.intervention is None or fit.intervention.total is None or is_logged or fit.degenerate:
        return []
    total = fit.intervention.total
    return [estimate(WHOLE, "Total effect since break 1", Size.of(total), total["pvalue"])]


def _average(fit: ReportContent) -> list[Row]:
    """Return the average percent change of joined lines, as reports of trends in rates give it."""
    units = Units.of(fit.subject)
    if not (units.log_base and fit.subject.is_joined and fit.k > 1) or fit.degenerate:
        return []
    return [average(growth.percent_change(fit.subject, fit.alpha, units.log_base).iloc[-1], units)]


def average(percents: pd.Series, units: Units) -> Row:
    """Return the last row of ``percent_change``, in the table's unit of the axis."""
    logs = Size.of(percents).times(1 / 100).through(np.log1p).times(units.per_factor)
    return estimate(WHOLE, f"Average trend, {_percent_per(units)}", _percent(logs, math.e))


def _facts(fit: ReportContent) -> list[Row]:
    subject = fit.subject
    count = partial(_number, WHOLE)
    rows = [count("Observations", fit.nobs, f"{fit.nobs:,}")]
    if subject.outliers is not None:
        rows.append(
            count("Outliers set aside", len(subject.outliers.rows), f"{len(subject.outliers.rows):,}")
        )
    if subject.dropped:
        rows.append(count("Rows with missing values", subject.dropped, f"{subject.dropped:,}"))
    if fit.cycles:
        rows.append(Row(WHOLE, "Season", ", ".join(cycle.name for cycle in fit.cycles)))
    if fit.scale.is_counts:
        rows.append(Row(WHOLE, "Family", subject.family.name))
        rows.append(count("Deviance", subject.fit.deviance, format_brief(subject.fit.deviance)))
    else:
        rows.append(count("R²", fit.explained, format_share(fit.explained)))
    return [*rows, errors(fit.errors.kind)]


def errors(kind: str) -> Row:
    """Name the kind of standard errors."""
    return Row(WHOLE, "Standard errors", "classical" if kind == "nonrobust" else kind)


def notes(pieces: Pieces) -> list[str]:
    """Return what a reader needs to interpret the rows of these pieces."""
    subject = pieces.subject
    units = Units.of(subject)
    found = [f"The response is {units.name}."]
    if subject.fit.k > 1 and not pieces.is_given:
        found.append(
            "A break is established if its test, which allows for the search, has p < 0.05. The search "
            "overstates the change at a break."
        )
    if subject.fit.k > 1 and pieces.is_given:
        found.append("A given break is established if the test of all its changes has p < 0.05.")
    if pieces.levels is not None and subject.season is not None:
        found.append("Levels are clear of the season.")
    if pieces.levels is not None and not subject.is_one_curve:
        found.append("Levels are at the means of the other regressors.")
    if pieces.levels is not None and Scale.of(subject).mean not in (units.name, subject.response):
        found.append(f"Levels are of {Scale.of(subject).mean}.")
    if pieces.levels is None and pieces.jumps is not None and not subject.is_one_curve:
        found.append("A jump is taken at the regressors of the break's own rows.")
    if units.log_base and (pieces.levels is None or not subject.is_one_curve):
        found.append(f"Coefficients are on the scale of the {Scale.of(subject).link}.")
    if units.log_base and pieces.slope_changes is not None and subject.fit.k > 1:
        found.append("A change of trend is the ratio of the two rates of growth, as a percent change.")
    return found
