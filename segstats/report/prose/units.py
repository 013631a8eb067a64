"""Sizes with their intervals, put into words on the response's own scale and in a suitable unit of time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from segstats.data.axis import Axis
from segstats.data.times import YEAR, duration, period_starts
from segstats.report.effects import growth
from segstats.report.formats import format_brief, format_fixed, rounded, supported_decimals
from segstats.report.subject import ReportSource

MANY_TIMES = 3  # From this ratio on, a rise is "3 times as high" and not "200%".
LARGEST_PERCENT = 1000  # An interval that reaches beyond it is given in "times" too.
UNBOUNDED = math.log(1e6)  # A larger log ratio is no limit that a reader can use.
NEARLY_ALL = 99.9  # percent
NO_LIMIT = "the data do not limit it"
LEVEL_DIGITS = 3  # of a level whose change is given in percent
# Each unit of time, and the fewest of them that the data must span for slopes to be given in it.
TIME_UNITS = {
    "a year": (YEAR, 3),
    "a month": (YEAR / 12, 10),
    "a day": (pd.Timedelta(days=1), 5),
    "an hour": (pd.Timedelta(hours=1), 5),
    "a minute": (pd.Timedelta(minutes=1), 5),
    "a second": (pd.Timedelta(seconds=1), 0),
}
COUNTED_PER = {"Y": " a year", "Q": " a quarter", "M": " a month"}
NAMED_UNITS = {"year", "quarter", "month", "week", "day", "hour", "minute", "second"}
MOST_UNITS = 2000  # Over a span of more units than this, a slope per unit is too small to picture.
PAST = {"rise": "rose", "fall": "fell", "become": "became", "grow": "grew", "go": "went", "stay": "stayed"}
PAST |= {"show": "showed", "change": "changed", "average": "averaged"}


class Size(NamedTuple):
    """An estimate and its interval, on the scale of the link. Nothing else decides whether it is clear."""

    estimate: float
    lower: float
    upper: float

    @classmethod
    def of(cls, row: pd.Series, rounding: float = 0.0) -> Self:
        """Read a row of a table of estimates. Numbers within ``rounding`` of zero are zero."""
        numbers = (float(row[name]) for name in cls._fields)
        return cls(*(0.0 if abs(number) <= rounding else number for number in numbers))

    @property
    def is_clear(self) -> bool:
        """Whether the interval excludes zero."""
        return self.lower > 0 or self.upper < 0

    @property
    def has_interval(self) -> bool:
        return supported_decimals(*self) is not None

    @property
    def clarity(self) -> float:
        """The estimate over its margin of error on the side of zero."""
        margin = self.estimate - self.lower if self.estimate > 0 else self.upper - self.estimate
        if not margin > 0:
            return math.inf if self.is_clear else 0.0
        return abs(self.estimate) / margin

    def times(self, factor: float) -> "Size":
        """Return the size multiplied by a factor, with its limits in order."""
        if factor < 0:
            return Size(factor * self.estimate, factor * self.upper, factor * self.lower)
        return Size(factor * self.estimate, factor * self.lower, factor * self.upper)

    def through(self, function: Callable[[np.ndarray], np.ndarray]) -> "Size":
        """Return a rising function of the size."""
        with np.errstate(all="ignore"):
            return Size(*function(np.array(self)).tolist())


def with_interval(size: Size, unit: str = "", is_brief: bool = False, null: float = 0.0) -> str:
    """Write "32% (21% to 41%)", or only the estimate if it ``is_brief`` or has no interval."""
    estimate, lower, upper = rounded(*size, null=null)
    if is_brief or not size.has_interval:
        return estimate + unit
    if math.isinf(size.upper):
        return f"{estimate}{unit} (at least {lower}{unit})"
    if math.isinf(size.lower):
        return f"{estimate}{unit} (at most {upper}{unit})"
    return f"{estimate}{unit} ({lower}{unit} to {upper}{unit})"


@dataclass(frozen=True)
class Units:
    """How sentences speak of one response along one axis."""

    name: str  # the subject of a sentence
    response: str  # as the model has it, with any logarithm
    log_base: float | None  # If the link is a logarithm, its base. Changes are then in percent.
    mean: Callable[[np.ndarray], np.ndarray]  # from the link's scale to the reader's
    level_unit: str  # what follows a level
    is_proportion: bool
    is_past: bool  # whether the axis is time, so that changes have happened
    per: str  # "a year", or "per unit of dose"
    per_factor: float  # how many of the fit's own units of the axis that is

    @classmethod
    def of(cls, subject: ReportSource, group: str | None = None) -> Self:
        """Return the units of a fit, or of one ``group`` of those that break together."""
        base = growth.known_base(subject)
        family = subject.family
        name = subject.data.rate_name or subject.response
        mean: Callable[[np.ndarray], np.ndarray] = family.mean
        level_unit = ""
        if base and family.is_least_squares and subject.data.rate_name is None:
            name = growth.unlogged(name)
            mean = partial(np.power, base)
        if group is not None:
            is_wide = name == "value" and not group.startswith("the ")  # Its columns are their own names.
            name = group if is_wide else f"{name} in {group}"
        if family.is_proportion:
            name = f"the odds of {name}"
            level_unit = " of trials"
        elif subject.sizes is not None:
            name = f"the rate of {name}"
            level_unit = " per unit of exposure"
        elif not family.is_least_squares and subject.fit.blocks.rows.end == subject.axis.size:  # no ties
            level_unit = COUNTED_PER.get(subject.resolution.code, "")
        per, factor = _unit_of_slopes(subject)
        is_past = subject.axis.kind in ("date", "period") or per == "a year"
        return cls(name, subject.response, base, mean, level_unit, family.is_proportion, is_past, per, factor)

    def of_ratios(self) -> Self:
        """Return the units of the natural logarithm of some other ratio."""
        return replace(self, log_base=math.e, is_proportion=False)

    def verb(self, stem: str, is_plural: bool | None = None) -> str:
        """Conjugate a verb, by default for `name`."""
        if self.is_past:
            return PAST[stem]
        if self.is_proportion if is_plural is None else is_plural:
            return stem
        return "goes" if stem == "go" else f"{stem}s"

    def moves(self, size: Size, is_brief: bool = False, is_trend: bool = False) -> str:
        """Write "fell by 32% (21% to 41%)". The interval must exclude zero."""
        if is_trend:
            size = size.times(self.per_factor)
        verb = self.verb("rise" if size.estimate > 0 else "fall")
        if self.log_base is None:
            text = f"{verb} by {with_interval(size.times(math.copysign(1, size.estimate)), '', is_brief)}"
        else:
            text = self._ratio(self._logs(size), verb, is_brief, is_trend)
        return f"{text} {self.per}" if is_trend else text

    def _logs(self, size: Size) -> Size:
        """Return natural logarithms of ratios, with limits that say nothing made infinite."""
        logs = size.times(math.log(self.log_base or math.e))
        return logs._replace(upper=math.inf) if logs.upper > max(UNBOUNDED, 2 * logs.estimate) else logs

    def _ratio(self, logs: Size, verb: str, is_brief: bool, is_trend: bool) -> str:
        percents = logs.through(np.expm1).times(100)
        ratios = logs.through(np.exp)
        if logs.estimate > UNBOUNDED:
            return f"{self.verb('grow')} more than a millionfold"
        if ratios.estimate >= MANY_TIMES or LARGEST_PERCENT <= percents.upper < math.inf:
            times = with_interval(ratios, "", is_brief, null=1)
            if is_trend:
                return f"{self.verb('grow')} by a factor of {times}"
            return f"{self.verb('become')} {times} times as high"
        if logs.estimate > 0:
            return f"{verb} by {with_interval(percents, '%', is_brief)}"
        falls = percents.times(-1)
        estimate, lower, upper = map(_short_of_all, falls, rounded(*falls))
        if is_brief or not falls.has_interval or lower == upper:
            return f"{verb} by {estimate}"
        return f"{verb} by {estimate} ({lower} to {upper})"

    def signed(self, size: Size, is_trend: bool = False) -> str:
        """Write "-1% (-14% to +13%)", for a size that may be of either sign."""
        estimate, limits = self._either_way(size, is_trend)
        text = f"{estimate} ({limits})" if limits else estimate
        return f"{text} {self.per}" if is_trend else text

    def possible_trends(self, slope: Size) -> str:
        """Write "-14% to +13% a year"."""
        _, limits = self._either_way(slope, is_trend=True)
        return limits if limits == NO_LIMIT else f"{limits} {self.per}"

    def _either_way(self, size: Size, is_trend: bool) -> tuple[str, str]:
        """Return the words for an estimate and for any interval, with their signs."""
        if is_trend:
            size = size.times(self.per_factor)
        unit = ""
        if self.log_base is not None:
            logs = self._logs(size)
            size = logs.through(np.expm1).times(100)
            unit = "%"
            if logs.estimate > UNBOUNDED:
                return "a factor of over a million", NO_LIMIT
            if size.upper >= LARGEST_PERCENT:
                estimate, lower, upper = rounded(*logs.through(np.exp), null=1)
                return f"a factor of {estimate}", NO_LIMIT if math.isinf(
                    size.upper
                ) else f"×{lower} to ×{upper}"
        estimate, lower, upper = (_plus(text) + unit for text in rounded(*size))
        if not np.isfinite(size).all():
            return estimate, NO_LIMIT
        return estimate, f"{lower} to {upper}" if size.has_interval else ""

    def ruled_out(self, size: Size, is_trend: bool = False) -> str:
        """Say how large a fall or a rise lies outside an interval that includes zero."""
        if is_trend:
            size = size.times(self.per_factor)
        if size.lower == size.upper:
            return "the fit shows none at all"
        logs = self._logs(size)
        if self.log_base is not None:
            size = logs.through(np.expm1).times(100)
        _, lower, upper = rounded(*size)
        fall = lower.removeprefix("-")
        rise = f"a rise of more than {upper}"
        if self.log_base is not None:
            fall = _short_of_all(-size.lower, fall)
            rise += "%"
            if size.upper >= LARGEST_PERCENT:
                rise = f"a rise to more than {format_brief(1 + size.upper / 100, 2)} times as high"
        parts = []
        if size.lower > (-math.inf if self.log_base is None else -NEARLY_ALL):
            parts.append(f"a fall of more than {fall}")
        if size.upper < math.inf:
            parts.append(rise)
        if not parts:
            return "the data rule out no size of change"
        return f"the data rule out {' or '.join(parts)}{f' {self.per}' if is_trend else ''}"

    def level(self, size: Size, is_brief: bool = False) -> str:
        """Write a fitted value, with its interval."""
        size = size.through(self.mean)
        if self.is_proportion:
            return with_interval(size.times(100), "%", is_brief) + self.level_unit
        return with_interval(size, "", is_brief) + self.level_unit

    def from_to(self, before: float, after: float, change: Size) -> str:
        """Write "from 1,100 to 850", with the digits that the interval of the ``change`` supports."""
        old, new, _ = Size(before, after, 0.0).through(self.mean).times(100 if self.is_proportion else 1)
        decimals = supported_decimals(*change) if self.log_base is None else None
        if decimals is None:
            first, second = told_apart(old, new)
        else:
            first = format_fixed(old, decimals)
            second = format_fixed(new, decimals)
        unit = "%" if self.is_proportion else ""
        return f"from {first}{unit} to {second}{unit}{self.level_unit}"


def told_apart(first: float, second: float) -> tuple[str, str]:
    """Write two numbers briefly, with the digits that show them to differ."""
    for digits in range(LEVEL_DIGITS, 16):
        texts = format_brief(first, digits), format_brief(second, digits)
        if texts[0] != texts[1]:
            return texts
    return format_brief(first), format_brief(second)


def _plus(text: str) -> str:
    """Give a positive number its sign."""
    return f"+{text}" if text[0].isdigit() and text.strip("0.") else text


def _short_of_all(percent: float, text: str) -> str:
    """Write a fall in percent, which rounding must not turn into a fall to zero."""
    if percent > NEARLY_ALL:
        return f"over {NEARLY_ALL}%"
    return f"{percent:.1f}%" if float(text.replace(",", "")) >= 100 else f"{text}%"


def _unit_of_slopes(subject: ReportSource) -> tuple[str, float]:
    """Return the words for a unit of the axis that suits its span, and its length in the fit's own units."""
    axis = subject.axis
    ends = axis.take(np.array([0, axis.size - 1]))
    span = float(np.ptp(axis.elapsed(ends)))
    if axis.kind != "number":
        return _unit_of_time(axis, ends.labels(), span)
    word = axis.name.lower().removesuffix("s")
    if span > MOST_UNITS or 0 < span < 1:
        factor = 10.0 ** math.floor(math.log10(span / 2))
        units = f"{word}s" if word in NAMED_UNITS or word == "row" else f"units of {axis_name(axis)}"
        return f"per {format_brief(factor)} {units}", factor
    if word in NAMED_UNITS:
        return _each(word), 1.0
    return ("per row" if axis.name == "row" else f"per unit of {axis_name(axis)}"), 1.0


def _unit_of_time(axis: Axis, ends: pd.Index, span: float) -> tuple[str, float]:
    if not span or (axis.time_unit is not None and 1 <= span <= MOST_UNITS):
        return (_each(axis.unit) if axis.unit in NAMED_UNITS else f"per {axis.unit}"), 1.0
    if isinstance(ends, pd.PeriodIndex) and axis.time_unit is None:
        first, last = period_starts(ends)
        own = (last - first) / span
    else:
        own = duration(axis.time_unit)
    suitable = (words for words, (unit, least) in TIME_UNITS.items() if span * (own / unit) >= least)
    words = next(suitable)
    factor = float(TIME_UNITS[words][0] / own)
    if axis.time_unit is None and axis.unit in ("month", "quarter", "year"):
        # The calendar's periods differ in length, but a year holds a whole number of each.
        months = {"a year": 12, "a month": 1}.get(words)
        if months is None:
            return _each(axis.unit), 1.0
        factor = months / round(own / (YEAR / 12))
    return words, factor


def _each(unit: str) -> str:
    return "an hour" if unit == "hour" else f"a {unit}"


def axis_name(axis: Axis) -> str:
    """Return what a sentence calls the axis."""
    return "position" if axis.name == "along" else axis.name
