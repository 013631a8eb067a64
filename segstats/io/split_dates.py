"""Join a date that is split over columns, such as a year and a month."""

import re

import numpy as np
import pandas as pd

from segstats.io.dates import MONTH_NUMBERS, iso_time
from segstats.io.messages import quote

# The words in a column's name that tell which part it holds, in English, German, French and Spanish.
WORDS = {
    "date": "date datum fecha",
    "year": "year yr yyyy y jahr année annee an año ano anio",
    "quarter": "quarter qtr q quartal trimestre",
    "month": "month mon mo mm m monat mois mes",
    "week": "week wk w woche kw semaine semana",
    "day": "day dd d tag jour día dia",
    "time": "time zeit uhrzeit",
    "hour": "hour hr hh h stunde heure hora",
    "minute": "minute min minuto",
    "second": "second sec sekunde seconde segundo",
}
PARTS = {word: part for part, words in WORDS.items() for word in words.split()}
LIMITS = {
    "year": (1000, 9999),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day": (1, 31),
    "hour": (0, 24),  # some records number the hours by their ends
    "minute": (0, 59),
    "second": (0, 59),
}
SECONDS = {"hour": 3600, "minute": 60, "second": 1}
DAYS = [{"date"}, {"year", "month", "day"}]
CLOCKS = [set(), {"time"}, {"hour"}, {"hour", "minute"}, {"hour", "minute", "second"}]
WHOLE = [{"year", "quarter"}, {"year", "month"}, {"year", "week"}, *(d | c for d in DAYS for c in CLOCKS)]


def date_parts(names: list[str]) -> dict[str, str] | None:
    """Return the column for each part of a date, or None unless the names tell the parts of one."""
    parts = {}
    for name in names:
        words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
        # The first word counts, as in "day of month". A lone letter counts only as the whole name.
        known = [PARTS[word] for word in words if word in PARTS and (len(word) > 1 or len(words) == 1)]
        if known:
            parts[known[0]] = name
    return parts if len(parts) == len(names) and set(parts) in WHOLE else None


def join_date(table: pd.DataFrame, parts: dict[str, str]) -> pd.Series:
    """Return the start of the time that each row names, or NaT if a part is missing. Weeks are ISO 8601's."""
    cells = table[list(parts.values())]
    is_complete = cells.notna().all(axis=1).to_numpy()
    cells = cells[is_complete]
    numbers = {part: _numbers(cells[name], part) for part, name in parts.items() if part in LIMITS}
    times = _dates(cells[parts["date"]]) if "date" in parts else _first_days(cells, numbers)
    for part in SECONDS.keys() & numbers.keys():
        times = times + (numbers[part] * SECONDS[part]).astype("m8[s]")
    if "time" in parts:
        times = times + _clock(cells[parts["time"]])
    joined = np.full(len(table), "NaT", "M8[us]")
    joined[is_complete] = times
    return pd.Series(joined, table.index)


def _numbers(cells: pd.Series, part: str) -> np.ndarray:
    """Read whole numbers, the likes of Q3, M07 and W12, and the names of months."""

    def read(cell: object) -> float:
        text = str(cell).strip().lower().rstrip(".")
        if part == "month" and text in MONTH_NUMBERS:
            return MONTH_NUMBERS[text]
        match = re.fullmatch(rf"{part[0]}? ?(\d+)(\.0)?", text)
        return int(match[1]) if match else np.nan

    codes, distinct = pd.factorize(cells)
    numbers = np.array([read(cell) for cell in distinct], float)[codes]
    low, high = LIMITS[part]
    _require((numbers >= low) & (numbers <= high), cells, f"{part}s from {low} to {high}")
    return numbers.astype(np.int64)


def _first_days(cells: pd.DataFrame, numbers: dict[str, np.ndarray]) -> np.ndarray:
    years = (numbers["year"] - 1970).astype("M8[Y]")
    if "week" in numbers:
        # A week belongs to the year of its Thursday.
        thursdays = np.busday_offset(years.astype("M8[D]"), numbers["week"] - 1, "forward", "Thu")
        exists = thursdays.astype("M8[Y]") == years
        days = thursdays - np.timedelta64(3, "D")
    else:
        month = numbers["month"] if "month" in numbers else 3 * numbers["quarter"] - 2
        months = years + (month - 1).astype("m8[M]")
        days = months + (numbers.get("day", np.ones_like(month)) - 1).astype("m8[D]")
        exists = days.astype("M8[M]") == months
    if not exists.all():
        row = cells[~exists][:1]
        shown = ", ".join(f"{name} {column.iloc[0]}" for name, column in row.items())
        raise ValueError(
            f"Row {row.index[0] + 1} of the data has {shown}, which the calendar lacks. Correct it."
        )
    return np.asarray(days)


def _dates(cells: pd.Series) -> np.ndarray:
    is_plain = isinstance(cells.dtype, np.dtype) and cells.dtype.kind == "M"
    _require(np.full(len(cells), is_plain), cells, "dates with no time zone")
    times: np.ndarray = cells.to_numpy("M8[us]")
    _require(times == times.astype("M8[D]"), cells, "dates with no time of day")
    return times


def _clock(cells: pd.Series) -> np.ndarray:
    """Read times of day, such as 9:30 and 1:05:20 PM, as the time since midnight."""
    codes, distinct = pd.factorize(cells)
    parsed = [iso_time(str(cell)) for cell in distinct]
    texts = pd.Index([None if zone else f"1970-01-01{time}" for time, zone in parsed], object)
    times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
    _require(times.notna()[codes], cells, "times of day such as 13:30")
    return np.asarray(times.to_numpy("M8[us]").view("m8[us]")[codes])


def _require(is_valid: np.ndarray, cells: pd.Series, wanted: str) -> None:
    if not is_valid.all():
        wrong = cells[~is_valid]
        raise ValueError(
            f"As a part of a date, column {cells.name!r} must hold {wanted}, but row {wrong.index[0] + 1} of "
            f"the data has {quote(wrong.iloc[0])}. Correct it."
        )
