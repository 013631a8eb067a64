"""Read dates, months and quarters, with one order of day and month for a whole column."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from segstats.io.messages import first_of, note, option, stray

MONTHS = [  # English, German, French and Spanish
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
]
MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(MONTHS, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # which could be juin or juillet
}
YEAR = r"'?(?P<y>\d{4}|\d\d)"
NAME = r"(?P<name>[^\W\d]{3,10})\.?"
DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
DAYS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",  # 1961-04-01
        r"(?P<d>\d\d?)(?P<mark>[-/.]) ?(?P<m>\d\d?)(?P=mark) ?(?P<y>\d{4}|\d\d)",  # 01/04/1961
        r"(?P<y>[12]\d{3})(?:[-/]|[- ]?m)(?P<m>\d\d?)",  # 1961-04, 1961m4
        r"(?P<m>\d\d?)[-/](?P<y>[12]\d{3})",  # 04/1961
        r"(?P<y>\d{4})年(?P<m>\d\d?)月(?:(?P<d>\d\d?)日)?",  # 1961年4月1日
        r"(?P<y>\d{4})[-/:. ]?q(?P<q>\d)",  # 1961 q2
        rf"q(?P<q>\d)[-/ ]?{YEAR}",  # q2 1961
        rf"(?P<q>\d)q[-/ ]?{YEAR}",  # 2q61
        r"(?P<y>\d{4})-?w(?P<week>\d\d)",  # 1961-w13
        rf"{DAY}[-/. ]*{NAME}[-/, ]*{YEAR}",  # 1 april 1961
        rf"{NAME}[-/ ]{DAY}[-/, ]+{YEAR}",  # april 1, 1961
        rf"{NAME}[-/, ]*{YEAR}",  # apr-61
        rf"(?P<y>\d{{4}})[-/ ]?{NAME}(?:[-/ ]{DAY})?",  # 1961 apr
    )
]
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
CLOCK = re.compile(r"(?:, ++|(?<! ) ++|[Tt])(?=\d\d?:\d\d)")
TIME = re.compile(
    r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?([ap]m)? ?(z|utc|gmt)? ?([-+][01]\d(?::?[0-5]\d)?)?"
)
DATE_NAME = re.compile(r"(?:.*[ _])?(?:date|datum|fecha)", re.IGNORECASE)
# Spreadsheets count days from the end of 1899.
SERIAL_EPOCH = 25_569  # 1970-01-01
FIRST_SERIAL = 10_000  # in 1927
LAST_SERIAL = 55_000  # in 2050


class Day(NamedTuple):
    """A date as written. With a `mark`, as in 01/04/1961, day and month may be the other way round."""

    year: int
    month: int
    day: int
    mark: str = ""


def split_day(text: str) -> Day | None:
    """Take apart a date that has no time of day, or return None if `text` is not one."""
    text = WEEKDAY.sub("", " ".join(text.lower().split()))
    for pattern in DAYS:
        match = pattern.fullmatch(text)
        if match:
            return _as_day(match.groupdict())
    return None


def _as_day(part: dict[str, str]) -> Day | None:
    """Return the day that the groups of one of the `DAYS` stand for, if there is one."""
    year = int(part["y"])
    if "week" in part:
        try:
            monday = datetime.date.fromisocalendar(year, int(part["week"]), 1)
        except ValueError:
            return None
        return Day(monday.year, monday.month, monday.day)
    if "name" in part:
        if part["name"] not in MONTH_NUMBERS:
            return None
        month = MONTH_NUMBERS[part["name"]]
    elif "q" in part:
        month = 3 * int(part["q"]) - 2
    else:
        month = int(part["m"])
    if month > 12 and part.keys() == {"y", "m"}:
        return None  # a season or fiscal year, such as 2019-20
    return Day(year, month, int(part.get("d") or 1), part.get("mark", ""))


def is_date(cell: str) -> bool:
    """Say whether `cell` has the form of a date, with or without a time."""
    return split_day(CLOCK.split(cell, maxsplit=1)[0]) is not None


def to_dates(cells: pd.Series, dayfirst: bool | None, first_year: int | None) -> pd.Series:
    """Convert a column's cells, parsing each distinct day and time of day once."""
    pieces = [CLOCK.split(cell, maxsplit=1) for cell in cells.tolist()]
    day_texts = pd.Series([piece[0] for piece in pieces], cells.index, dtype=object, name=cells.name)
    time_texts = [piece[1] if len(piece) > 1 else "0:00" for piece in pieces]
    days = _iso_days(day_texts.drop_duplicates(), dayfirst, first_year)
    times = {text: iso_time(text) for text in set(time_texts)}
    zones = {zone for _, zone in times.values()}
    if "" in zones and len(zones) > 1:
        zoned = np.array([bool(times[text][1]) for text in time_texts])
        raise ValueError(
            f"Column {cells.name!r} has a time zone at {first_of(cells[zoned])} but none at "
            f"{first_of(cells[~zoned])}. Give every time a zone, or none."
        )
    stamps = [days[piece[0]] + "".join(times[time]) for piece, time in zip(pieces, time_texts, strict=True)]
    dates = pd.to_datetime(
        pd.Series(stamps, cells.index, name=cells.name), format="ISO8601", errors="coerce", utc=len(zones) > 1
    )
    if dates.isna().any():
        raise stray(cells[dates.isna()], "date")
    return dates


def numbered_dates(values: pd.Series) -> pd.Series:
    """In a column called "date", read 19610401, 196104 and spreadsheet day numbers as dates."""
    if not DATE_NAME.fullmatch(str(values.name)):
        return values
    low = values.min()
    high = values.max()
    known = values.dropna()
    for form, scale in ("%Y%m%d", 10_000), ("%Y%m", 100):
        if 1700 * scale <= low <= high < 2200 * scale and (known % 1 == 0).all():
            dates = pd.to_datetime(known.astype("int64").astype(str), format=form, errors="coerce")
            if dates.notna().all():
                return dates.reindex(values.index)
    if not FIRST_SERIAL <= low <= high <= LAST_SERIAL:
        return values
    dates = pd.to_datetime(((values - SERIAL_EPOCH) * 86_400).round(), unit="s")
    note(
        f"Column {values.name!r} was read as spreadsheet day numbers: {first_of(known)} is "
        f"{dates.loc[known.index[0]]:%Y-%m-%d}. To keep the numbers, give the column another name."
    )
    return dates


def iso_time(text: str) -> tuple[str, str]:
    """Return a time of day and its offset from UTC, in ISO 8601. Other text gives an invalid time."""
    match = TIME.fullmatch(" ".join(text.lower().split()))
    if match is None or (match[4] and int(match[1]) > 12):
        return "T?", ""
    hours, minutes, seconds, half, utc, offset = match.groups("")
    hour = int(hours)
    if half:
        hour = hour % 12 + (12 if half == "pm" else 0)
    if utc and not offset:
        offset = "Z"
    return f"T{hour:02}:{minutes}:{seconds.replace(',', '.') or '00'}", offset


def _iso_days(cells: pd.Series, dayfirst: bool | None, first_year: int | None) -> dict[str, str]:
    """Map each distinct day to ISO 8601."""
    parts = [split_day(cell) for cell in cells]
    if None in parts:
        raise stray(cells[[part is None for part in parts]], "date")
    days = pd.DataFrame(parts, cells.index)
    ambiguous = days.mark != ""
    short = days.year < 100
    if dayfirst is None and (ambiguous & short).all() and _year_is_first(days):
        days = days.rename(columns={"year": "day", "day": "year"})
    elif ambiguous.any():
        if dayfirst is None:
            dayfirst = _day_is_first(cells[ambiguous], days[ambiguous])
        if not dayfirst:
            days = days.assign(
                month=days.month.mask(ambiguous, days.day), day=days.day.mask(ambiguous, days.month)
            )
    if short.any():
        start = _first_year(days.year[short]) if first_year is None else first_year
        days.loc[short, "year"] = start + (days.year[short] - start) % 100
    iso = [f"{y:04}-{m:02}-{d:02}" for y, m, d in zip(days.year, days.month, days.day, strict=True)]
    if short.any() and first_year is None:
        note(
            f"Column {cells.name!r} has two-digit years: {first_of(cells[short])} was read as "
            f"{iso[short.argmax()]}. For another century, pass the earliest year, such as "
            f"{option('first_year', start - 100)}."
        )
    return dict(zip(cells, iso, strict=True))


def _year_is_first(days: pd.DataFrame) -> bool:
    """Say whether dates such as 21-04-01 make sense, or run in order, only as year, month, day."""
    if not (days.month.between(1, 12) & days.year.between(1, 31)).all():
        return False

    def ordered(*fields: str) -> bool:
        keys = pd.MultiIndex.from_frame(days[list(fields)])
        return keys.is_monotonic_increasing or keys.is_monotonic_decreasing

    if (days.day > 31).any():
        return True
    is_ordered_otherwise = ordered("year", "month", "day") or ordered("year", "day", "month")
    return ordered("day", "month", "year") and not is_ordered_otherwise


def _day_is_first(cells: pd.Series, days: pd.DataFrame) -> bool:
    """Infer the order of day and month from any number above 12, and refuse to guess without one."""
    day_first = cells[days.day > 12]
    month_first = cells[days.month > 12]
    if len(day_first) and len(month_first):
        raise ValueError(
            f"Column {cells.name!r} has the day first at {first_of(day_first)} but the month first at "
            f"{first_of(month_first)}. Correct one of them."
        )
    if len(day_first) or len(month_first) or (days.day == days.month).all():
        return month_first.empty
    example = first_of(cells[days.day != days.month])
    if (days.mark == ".").all():
        note(
            f"Column {cells.name!r} has {example}, read day first as is usual with dots. "
            f"For month first, pass {option('dayfirst', False)}."
        )
        return True
    raise ValueError(
        f"Every date in column {cells.name!r}, such as {example}, could be day-first or month-first. "
        f"Pass {option('dayfirst', True)} or {option('dayfirst', False)}."
    )


def _first_year(years: pd.Series) -> int:
    """Start two-digit years after their widest gap, so that they stay together and end by 2049."""
    seen = np.unique(years)
    after_gap = int(np.argmax(np.diff(seen, prepend=seen[-1] - 100)))
    last = 1950 + (seen[after_gap - 1] - 1950) % 100
    return int(last - (last - seen[after_gap]) % 100)
