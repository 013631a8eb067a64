"""Dates, periods and units of time, read alike on every pandas and in every century."""

import re
from typing import Any

import numpy as np
import pandas as pd

YEAR = pd.Timedelta(days=365.25)
CALENDAR_UNITS = {"Y": YEAR, "Q": YEAR / 4, "M": YEAR / 12}
COMMON_UNITS = CALENDAR_UNITS | {"D": pd.Timedelta("1D")}
LENGTH = re.compile(r"(\d+(\.\d+)? *[^\W\d]+[ ,]*)*(\d+:\d\d:\d\d(\.\d+)?)?")  # "90min", "1 day 06:00:00"

# pandas' codes for frequencies, which Timedelta refuses or reads as something else.
FREQUENCIES = {
    r"m": "'M' for months or 'min' for minutes",
    r"MS|Ms|mS": "'M' for months or 'ms' for milliseconds",
    r"(C?B)?M[SE]?": "'M' for months",
    r"B?Q[SE]?(-\w+)?": "'Q' for quarters",
    r"B?[YA][SE]?(-\w+)?": "'Y' for years",
    r"W-\w+": "'W' for weeks",
    r"[BC]": "'D' for calendar days, or along=np.arange(n) for slopes per working day",
}


def duration(time_unit: str | None) -> pd.Timedelta:
    """Return the length of a ``time_unit``, by default a day; a year is 365.25 days."""
    time_unit = "D" if time_unit is None else time_unit
    if isinstance(time_unit, str):
        if time_unit in COMMON_UNITS:
            return COMMON_UNITS[time_unit]
        for code, advice in FREQUENCIES.items():
            if re.fullmatch(rf"[\d. ]*({code}) *", time_unit):
                raise ValueError(f"time_unit={time_unit!r} is not one plain length of time. Use {advice}.")
        text = time_unit if time_unit[:1].isdigit() else f"1{time_unit}"
        try:
            if LENGTH.fullmatch(text):
                length = pd.Timedelta(text)
                if length > pd.Timedelta(0):
                    return length
        except (ValueError, OverflowError):
            pass
    raise ValueError(
        f"time_unit={time_unit!r} is unknown. Use 'Y', 'Q', 'M', 'W', 'D', 'h', 'min', 's' or 'ms'."
    )


def period_starts(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    """Return ``periods.start_time``, which pandas 2 gives only from 1677 to 2262."""
    tick = "ns" if periods.freqstr.endswith("ns") else "us"
    return pd.DatetimeIndex(periods.asfreq(tick, "start").asi8.view(f"M8[{tick}]"), name=periods.name)


def as_times(values: Any, argument: str) -> pd.Index | None:
    """Return dates, periods or timedeltas as an index, and None for anything else."""
    dtype = getattr(values, "dtype", None)
    if (dtype is not None and dtype.kind in "fiub") or np.ndim(values) != 1:
        return None
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "string":
        raise TypeError(
            f"{argument} holds text, such as {pd.Series(values).dropna().iloc[0]!r}, which has no order to "
            "break along. Convert it with pandas.to_datetime or pandas.to_numeric."
        )
    if kind in ("datetime64", "datetime", "date"):
        return _as_dates(values, argument)
    if kind in ("timedelta64", "timedelta"):
        return pd.TimedeltaIndex(values)
    return pd.PeriodIndex(values) if kind == "period" else None


def _as_dates(values: Any, argument: str) -> pd.DatetimeIndex:
    try:
        return pd.DatetimeIndex(values)
    except ValueError:
        zones = {str(getattr(value, "tzinfo", None)): value for value in values if pd.notna(value)}
    if len(zones) > 1:
        raise ValueError(
            f"{argument} mixes time zones or offsets. Convert it with pandas.to_datetime(..., utc=True)."
        )
    zone = getattr(zones.popitem()[1], "tzinfo", None)  # pandas 2 tried nanoseconds, which do not reach
    return pd.DatetimeIndex(values, dtype="M8[us]" if zone is None else pd.DatetimeTZDtype("us", zone))


def parse_dates(texts: pd.Index) -> pd.DatetimeIndex:
    """Read ISO 8601 text, as UTC if all of it has offsets."""
    has_offsets = bool(texts.dropna().str.contains(r":\d\d[.\d]* ?(?:Z|[+-]\d)").all())
    try:
        return pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", utc=has_offsets))
    except pd.errors.OutOfBoundsDatetime:
        return pd.DatetimeIndex(texts, dtype="datetime64[us, UTC]" if has_offsets else "M8[us]")
