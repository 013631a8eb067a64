"""Values of the axis at the resolution of the data: a break in monthly data is a month."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from segstats.data.times import YEAR, period_starts
from segstats.report.formats import format_labels, supported_decimals

PLACE_COLUMNS = ("breakpoint", "lower", "upper")
CALENDAR = {"Y": 12, "Q": 3, "M": 1}  # months in each period
CLOCK = ("D", "h", "min", "s")
SHORTEST_MONTH = 27  # days, with one to spare for a weekend or a change of the clocks
WEEKEND_DRIFT = 3  # The first or last working day of a month varies by so many days.
SHORT_STEP = 0.95  # Rows that are so large a share of a unit apart, on average, are a unit apart.
YEARS = (1000, 2200)  # Whole numbers within these are shown as years would be.
SPAN_SHARE = 0.05  # A place with no interval is shown as if it had one this far on either side.
SPARE_DECIMALS = 2  # An observed value with no more than so many unsupported decimals is shown whole.
ISO_DATE = re.compile(r"(\d+)-(\d\d)(?:-(\d\d)(?: (.+))?)?")
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


@dataclass(frozen=True)
class Resolution:
    """How finely the rows divide the axis."""

    period: str | pd.offsets.BaseOffset | None = None  # that each row stands for
    shift: pd.Timedelta = pd.Timedelta(0)  # noqa: RUF009  # from a row's date to the middle of its period
    tick: str | None = None  # the clock's unit that suits other times
    span: float = 0.0  # of numbers
    is_yearly: bool = False  # of numbers

    @classmethod
    def of(cls, sample: pd.Index, steps: int) -> Self:
        """Judge from a ``sample`` of the values, which holds both ends. ``steps`` counts the gaps in all."""
        if isinstance(sample, pd.PeriodIndex):
            first = sample[:1].asfreq(sample.freq.base)
            return cls(first.freq, (period_starts(first + 1) - period_starts(first))[0] / 2)
        if not isinstance(sample, pd.DatetimeIndex | pd.TimedeltaIndex):
            values = sample.to_numpy(float)
            is_yearly = ((values % 1 == 0) & (values >= YEARS[0]) & (values <= YEARS[1])).all()
            return cls(span=float(np.ptp(values)), is_yearly=bool(is_yearly))
        sample = _on_the_wall(sample)
        step = (sample.max() - sample.min()) / max(steps, 1)
        period = _calendar_period(sample, step) if isinstance(sample, pd.DatetimeIndex) else None
        if period is not None:
            start = period_starts(sample[:1].to_period(period))[0]
            return cls(period, YEAR * CALENDAR[period] / 24 - (sample[0] - start))
        ticks = (tick for tick in CLOCK if step >= SHORT_STEP * pd.Timedelta(1, tick))
        return cls(tick=next(ticks, None))

    @property
    def code(self) -> str:
        """pandas' code for the `period`, such as "Q", or nothing."""
        return str(getattr(self.period, "freqstr", self.period or "")).partition("-")[0].removesuffix("E")

    def of_rows(self, values: pd.Index) -> pd.Index:
        """Return values that rows have, as periods if the rows stand for those."""
        if self.period is None or not isinstance(values, pd.DatetimeIndex):
            return values
        return (_on_the_wall(values) + self.shift).to_period(self.period)

    def nearest(self, values: pd.Index) -> pd.Index:
        """Round values that may lie between rows, and have no intervals."""
        if values.dtype.kind == "f":
            return pd.Index([self._numbers([value] * 3, True)[0] for value in values], dtype=float)
        if self.tick and values.dtype.kind in "mM":
            return self._nearest_tick(values)
        return self.of_rows(values)

    def of_given(self, values: pd.Index) -> pd.Index:
        """Return values that the user gave. They become periods only if they lie where rows would."""
        if self.period is None or not isinstance(values, pd.DatetimeIndex):
            return values
        periods = self.of_rows(values)
        starts = period_starts(periods)
        offsets = _on_the_wall(values) - starts
        own = (period_starts(periods + 1) - starts) / 2 - self.shift
        return periods if (abs(offsets - own) <= pd.Timedelta(days=WEEKEND_DRIFT)).all() else values

    def of_estimates(self, breaks: pd.DataFrame, is_between: bool) -> pd.DataFrame:
        """Round a table's ``breakpoint``, ``lower`` and ``upper``, which may lie between rows.

        If that would merge two breaks, the table stays as it is.
        """
        columns = [pd.Index(breaks[name]) for name in PLACE_COLUMNS]
        if columns[0].dtype.kind == "f":
            rows = [self._numbers(row, is_between) for row in np.column_stack(columns).tolist()]
            columns = list(map(pd.Index, np.reshape(rows, (-1, 3)).T))
        else:
            columns = list(map(self.nearest if is_between else self.of_rows, columns))
        if not columns[0].is_unique:
            return breaks
        return breaks.assign(**dict(zip(PLACE_COLUMNS, columns, strict=True)))

    def _numbers(self, row: list[float], is_between: bool) -> list[float]:
        """Round a break and its limits alike, but never to tens."""
        at = row[0]
        decimals = supported_decimals(*row)
        if decimals is None:
            decimals = supported_decimals(0.0, -SPAN_SHARE * self.span, SPAN_SHARE * self.span) or 0
            if not is_between:
                return [float(f"{at:.{max(decimals + SPARE_DECIMALS, 0)}f}")] * 3
        decimals = 0 if self.is_yearly else max(decimals, 0)
        if not is_between and all(round(value, decimals + SPARE_DECIMALS) == value for value in row):
            return row
        return [round(value, decimals) + 0.0 for value in row]

    def _nearest_tick(self, values: pd.Index) -> pd.Index:
        if self.tick == "D":
            return _on_the_wall(values).round("D")
        if getattr(values, "tz", None) is None:
            return values.round(self.tick)
        return values.tz_convert("UTC").round(self.tick).tz_convert(values.tz)  # Local times may repeat.


def _on_the_wall(times: pd.Index) -> pd.Index:
    """Return times as a local clock shows them."""
    return times if getattr(times, "tz", None) is None else times.tz_localize(None)


def _calendar_period(dates: pd.DatetimeIndex, step: pd.Timedelta) -> str | None:
    """Return "Y", "Q" or "M" if the dates lie whole periods apart, and at least one on average."""
    is_aligned = min(np.ptp(dates.day), np.ptp(dates.days_in_month - dates.day)) <= WEEKEND_DRIFT
    months = np.asarray(12 * dates.year + dates.month)
    for period, length in CALENDAR.items():
        if is_aligned and step.days >= SHORTEST_MONTH * length and np.ptp(months % length) == 0:
            return period
    return None


def in_words(values: pd.Index) -> list[str]:
    """Write values of the axis as a sentence would: "February 1983", "1983 Q1" or "3 May 2021"."""
    code = values.freqstr if isinstance(values, pd.PeriodIndex) else ""
    if code.startswith("W"):
        return [f"the week of {day}" for day in in_words(period_starts(values))]
    if code.startswith("Q"):
        return [text.replace("Q", " Q") for text in format_labels(values)]
    if isinstance(values, pd.DatetimeIndex) and (values.microsecond.any() or values.nanosecond.any()):
        return [_spelt(str(value)) for value in values]
    if isinstance(values, pd.PeriodIndex | pd.DatetimeIndex):
        return list(map(_spelt, format_labels(values)))
    if isinstance(values, pd.TimedeltaIndex):
        return [text.removesuffix(" 00:00:00") for text in format_labels(values)]
    return format_labels(values)


def preposition(values: pd.Index) -> str:
    """Return "in" for weeks and longer periods, "on" for days and their times, and otherwise "at"."""
    if not isinstance(values, pd.PeriodIndex | pd.DatetimeIndex) or values.empty:
        return "at"
    return "on" if re.match(r"\d\d? [A-Z]", in_words(values)[0]) else "in"


def _spelt(text: str) -> str:
    """Spell out a month, a day or a time that is in ISO 8601, and leave any other text alone."""
    found = ISO_DATE.fullmatch(text)
    if found is None:
        return text
    year, month, day, time = found.groups()
    words = f"{MONTHS[int(month) - 1]} {int(year)}"
    if day:
        words = f"{int(day)} {words}"
    if time:
        words += " at " + re.sub(r"^(\d\d:\d\d):00(?!\.)", r"\1", time)
    return words
