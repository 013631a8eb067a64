"""Gather the `Findings` of one fit from its verdicts and its tables of effects."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from segstats.data.axis import Axis
from segstats.inference.effects.contrasts import Contrast
from segstats.report import largest
from segstats.report.describe import ReportContent
from segstats.report.effects import growth
from segstats.report.effects.breaks import tabulated
from segstats.report.effects.lines import Lines, NotLinesError
from segstats.report.places import in_words, preposition
from segstats.report.prose.changes import (
    Coefficient,
    Detail,
    Effect,
    Extinction,
    Place,
    Spread,
    Step,
    Trend,
    Turn,
    Unmeasured,
)
from segstats.report.prose.findings import Break, Findings
from segstats.report.prose.units import Size, Units, axis_name, with_interval
from segstats.report.subject import ReportSource

ROUNDING = 1e-9  # of two coefficients: a smaller difference in a perfect fit is rounding error


def findings(fit: ReportContent) -> Findings:
    """Return what the first screen says of this fit."""
    subject = fit.subject
    units = Units.of(subject)
    sizes = _Sizes(fit)
    is_given = fit.method == "fixed"
    is_eligible = subject.in_focus & (fit.is_established | is_given)
    told = largest.told_breaks(subject, is_eligible, fit.is_established)
    where = _places(fit, units)
    breaks = []
    for j in np.flatnonzero(fit.is_tested).tolist():
        found = Break(where[j], float(fit.verdicts.pvalues[j]), bool(fit.is_established[j]))
        if j in told:
            found = replace(found, effects=sizes.effects(j), rank=told.index(j))
        breaks.append(found)
    needs_course = not fit.is_established.any() and not (is_given and fit.k > 1)
    return Findings(
        units,
        fit.words.noun,
        breaks,
        fit.alpha,
        untested=fit.k - 1 - len(breaks),
        is_given=is_given,
        is_chosen=fit.criterion is not None or subject.search.penalty is not None,
        is_descriptive=fit.is_descriptive,
        course=_course(fit, units, sizes) if needs_course else None,
        closing=_total(fit, units, where) if is_given else _average_change(fit, units),
        levels_note=_levels_note(fit),
    )


def places(axis: Axis, units: Units, points: pd.Index, limits: pd.DataFrame | None = None) -> list[Place]:
    """Word each break's place, and any interval that ``limits`` has for it."""
    is_year = axis.kind == "number" and units.is_past
    is_nameless_time = axis.kind == "timedelta" and axis.name == "along"
    name = "" if is_year or is_nameless_time or axis.kind in ("date", "period") else axis_name(axis)
    word = "in" if is_year else preposition(points)
    if limits is None:
        texts = in_words(points)
        intervals = [""] * len(points)
    else:
        every = in_words(points.append([pd.Index(limits["lower"]), pd.Index(limits["upper"])]))
        texts, lowers, uppers = np.reshape(every, (3, -1)).tolist()
        is_open = limits.reindex(columns=["lower_open", "upper_open"], fill_value=0).to_numpy(bool)
        intervals = [_interval(*row) for row in zip(lowers, uppers, is_open.tolist(), strict=True)]
    return [Place(text, word, name, interval) for text, interval in zip(texts, intervals, strict=True)]


def _interval(lower: str, upper: str, is_open: list[bool]) -> str:
    if all(is_open):
        return "the data do not place it"
    if is_open[0]:
        return f"at most {upper}, with no lower limit"
    if is_open[1]:
        return f"at least {lower}, with no upper limit"
    return "no other value fits" if lower == upper else f"{lower} to {upper}"


def _places(fit: ReportContent, units: Units) -> list[Place]:
    limits = None if fit.subject.fit.is_noiseless else fit.breaks
    found = places(fit.subject.axis, units, fit.given_places, limits)
    is_rough = fit.subject.is_joined and fit.method != "fixed" and not fit.subject.fit.is_noiseless
    return [place._replace(is_rough=is_rough) for place in found]


class _Sizes:
    """The effects at each break, read from the fit's tables."""

    def __init__(self, fit: ReportContent) -> None:
        subject = fit.subject
        self._fit = fit
        self._subject = subject
        self._edges = subject.fit.edges
        self.is_curve = subject.is_additive or subject.is_one_curve
        self._rounding = rounding_error(subject)
        self._span = float(np.ptp(self._elapsed(0, fit.nobs - 1))) or 1.0
        self.lines: Lines | None = None
        with suppress(NotLinesError):
            self.lines = Lines(subject)

    def effects(self, j: int) -> list[Effect]:
        """Return what changes at break j, leaving out what the data do not identify."""
        if {j, j + 1} & set(self._fit.degenerate):
            return [self._extinction(j)]
        found = [*self._step(j), *self._turn(j), *self._coefficients(j), *self._spread(j)]
        return identified(found)

    def _size(self, contrast: Contrast, per: float = 1.0) -> Size:
        table = tabulated(self._subject, [contrast], self._fit.alpha, "effect")
        return Size.of(table.iloc[0], self._rounding).times(1 / per)

    def _elapsed(self, *rows: int) -> np.ndarray:
        return self._subject.axis.elapsed(self._subject.axis.take(np.array(rows)))

    def level(self, segment: int, row: int) -> Size:
        """Return a piece's value at a row."""
        return self._size(self._subject.piece(segment, row))

    def _step(self, j: int) -> list[Effect]:
        subject = self._subject
        if subject.is_joined:
            return []
        before, after = (subject.piece(segment, self._edges[j + 1]) for segment in (j, j + 1))
        size = self._size(after - before)
        levels = self._size(before).estimate, self._size(after).estimate
        intervention = self._fit.intervention
        if intervention is not None and intervention.jumps is not None:
            given = Size.of(intervention.jumps.iloc[j], self._rounding)
            if not np.isclose(given.estimate, size.estimate, atol=0):  # It lies between rows, say.
                return [Step(given, None, "" if self.is_curve else ", at the regressors of that row")]
        return [Step(size, levels)]

    @cached_property
    def _slopes(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """The tables of the slopes and, if those differ, of their changes."""
        assert self.lines is not None
        if self._subject.is_joined:  # These have profiled limits, which are costly.
            table = self._fit.all_coefficients
            k = self._fit.k
            return table.iloc[1 : k + 1], table.iloc[k + 1 : 2 * k]
        alpha = self._fit.alpha
        return self.lines.slopes(alpha), self.lines.slope_changes(alpha) if self.lines.slopes_differ else None

    def trend(self, segment: int) -> Trend:
        """Return the slope of a straight piece."""
        slope = Size.of(self._slopes[0].iloc[segment], self._rounding / self._span)
        is_held = f"slope[{segment}]" in self._fit.held
        if is_held and slope.estimate == 0:
            return Trend(slope, self.level(segment, min(self._edges[segment], self._fit.nobs - 1)), is_held)
        return Trend(slope, None, is_held)

    def _turn(self, j: int) -> list[Effect]:
        if self.lines is None:
            return self._local_turn(j) if self.is_curve else []
        changes = self._slopes[1] if self.lines.slopes_differ else None
        if changes is None:
            return []
        size = Size.of(changes.iloc[j], self._rounding / self._span)
        return [Turn(size, (self.trend(j), self.trend(j + 1)), states_size=self._fit.method == "fixed")]

    def _local_turn(self, j: int) -> list[Effect]:
        """Compare two curves by their slopes between the rows on either side of the break."""
        rows = self._edges[j + 1] - 1, self._edges[j + 1]
        piece = self._subject.piece
        before, after = (piece(segment, rows[1]) - piece(segment, rows[0]) for segment in (j, j + 1))
        return [Turn(self._size(after - before, per=float(np.ptp(self._elapsed(*rows)))))]

    def _coefficients(self, j: int) -> list[Effect]:
        terms = own_terms(self._subject, has_lines=self.lines is not None)
        if not terms:
            return []
        found: list[Effect] = []
        for term, row in self._subject.coefficient_changes(j, terms, self._fit.alpha).iterrows():
            values = float(row["before"]), float(row["after"])
            rounding = self._rounding and max(self._rounding, ROUNDING * max(map(abs, values)))
            found.append(Coefficient(Size.of(row, rounding), str(term), values))
        return found

    def _spread(self, j: int) -> list[Effect]:
        spreads = self._fit.all_spreads
        if spreads is None or self._subject.fit.is_noiseless:
            return []
        size = Size(*spreads.loc[j + 1, ["ratio", "lower", "upper"]].astype(float)).through(np.log)
        return [Spread(size, (spreads.loc[j, "std"], spreads.loc[j + 1, "std"]))]

    def _extinction(self, j: int) -> Effect:
        before, after = (extreme_side(self._subject, segment) for segment in (j, j + 1))
        if before == after:
            return Unmeasured()
        other = j if after else j + 1
        level = None
        if other not in self._fit.degenerate:
            level = self.level(other, self._edges[j + 1] - (other == j))
        return Extinction.of(before, after, level)


def rounding_error(subject: ReportSource) -> float:
    """Return the size of a change that is only rounding. In a perfect fit, its interval may exclude zero."""
    return math.sqrt(subject.fit.blocks.noiseless_ssr) if subject.fit.is_noiseless else 0.0


def identified(effects: list[Effect]) -> list[Effect]:
    """Keep the effects that have an estimate and an interval."""
    return [each for each in effects if not np.isnan(each.size).any()] or [Unmeasured()]


def own_terms(subject: ReportSource, has_lines: bool) -> list[str]:
    """Name the regressors whose coefficients break, apart from those that a jump and a slope describe."""
    if subject.is_additive or subject.is_one_curve:
        return []
    data = subject.data
    covered = data.axis_columns if has_lines else []
    return [data.x_names[i] for i in data.varying if i < data.breaking and i not in covered]


def extreme_side(subject: ReportSource, segment: int) -> int:
    """Return -1 if a segment's counts are all zero, 1 if all its trials succeed, and otherwise 0."""
    rows = slice(*subject.fit.edges[segment : segment + 2])
    y = subject.data.y[rows]
    if not y.any():
        return -1
    trials = 1 if subject.sizes is None else subject.sizes[rows]
    return int(subject.family.is_proportion and (y == trials).all())


def _course(fit: ReportContent, units: Units, sizes: _Sizes) -> tuple[str, str] | None:
    """Describe a fit with no real break as a whole, briefly and in full."""
    subject = fit.subject
    if fit.degenerate and extreme_side(subject, fit.k - 1) < 0:
        (start,) = places(subject.axis, units, pd.Index(fit.segments["start"])[-1:])
        return f"the counts are all zero from {start} on", f"the counts are all zero from {start} on"
    if fit.degenerate or not sizes.is_curve:
        return None
    if fit.k == 1 and sizes.lines is not None:
        if sizes.lines.has_slope:
            brief, full = (sizes.trend(0).words(units, detail) for detail in (Detail.NONE, Detail.ALL))
        else:
            verb = units.verb("average")
            brief, full = (f"{verb} {units.level(sizes.level(0, 0), is_brief)}" for is_brief in (True, False))
        return f"{units.name} {brief}", f"{units.name} {full}"
    first = sizes.level(0, 0)
    last = sizes.level(fit.k - 1, fit.nobs - 1)
    if np.isnan(first.estimate + last.estimate):
        return None
    ends = fit.resolution.of_rows(subject.axis.take(np.array([0, fit.nobs - 1])).labels())
    start, end = places(subject.axis, units, ends)
    old, new = (units.level(level, is_brief=True) for level in (first, last))
    name = fit.response if units.is_proportion else units.name
    goes = units.verb("go", is_plural=False)
    full = f"the fit for {name} {goes} from {old} {start.at()} to {new} {end.at()}"
    are_apart = first.lower > last.upper or first.upper < last.lower
    return (f"overall the fit {goes} from {old} to {new}" if are_apart else ""), full


def _levels_note(fit: ReportContent) -> str:
    """Say what the fitted values in the sentences leave out, or hold fixed."""
    conditions = []
    if _is_logged(fit.subject):
        conditions.append("geometric means")
    if fit.cycles:
        conditions.append("clear of the season")
    if not fit.subject.is_one_curve:
        conditions.append("at the other regressors' means")
    return f"Any levels are {', '.join(conditions)}." if conditions else ""


def _is_logged(subject: ReportSource) -> bool:
    """Say whether the formula takes the logarithm of the response."""
    return subject.family.is_least_squares and not subject.data.rate_name and bool(growth.known_base(subject))


def _average_change(fit: ReportContent, units: Units) -> list[str]:
    """Give the average percent change of several straight pieces, if the scale is logarithmic."""
    if units.log_base is None or fit.degenerate or fit.k == 1:
        return []
    with suppress(NotLinesError):
        percents = growth.percent_change(fit.subject, fit.alpha, units.log_base).iloc[-1]
        slope = Size.of(percents).times(1 / 100).through(np.log1p).times(1 / math.log(units.log_base))
        aside = "" if fit.subject.is_joined else ", jumps aside"
        if not np.isnan(slope).any():
            return [f"On average{aside}, {units.name} {Trend(slope).words(units, Detail.ALL)}."]
    return []


def _total(fit: ReportContent, units: Units, where: list[Place]) -> list[str]:
    """Say what given breaks add up to, if any of them is real."""
    intervention = fit.intervention
    if intervention is None:
        return []
    if intervention.total is None:
        return [f"{intervention.lags[0]} is a lagged response, so these are only the immediate effects."]
    total = Size.of(intervention.total)
    if _is_logged(fit.subject) or fit.degenerate or np.isnan(total).any() or not fit.is_established.any():
        return []
    name = fit.subject.data.rate_name or fit.response
    opening = f"Summed over the rows from {where[0]} on, {name}"
    baseline = "if its earlier course had gone on"
    if not total.is_clear:
        return [f"{opening} is not clearly higher or lower than {baseline}, at {with_interval(total)}."]
    side = "higher" if total.estimate > 0 else "lower"
    return [f"{opening} is {with_interval(total.times(np.sign(total.estimate)))} {side} than {baseline}."]
