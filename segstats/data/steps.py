"""Extend an evenly spaced axis for forecasts, although some of its steps may be absent.

Dates are tried on several calendars, each of which numbers its own days: month ends, working days and so
on. The calendar on which they leave the fewest steps empty is continued. Every function takes values that
are distinct and sorted.
"""

from collections.abc import Callable, Iterator
from datetime import tzinfo
from typing import TypeAlias

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints

Calendar: TypeAlias = tuple[Ints, Callable[[Ints], np.ndarray]]  # the dates' numbers, and the inverse map
ROUNDING = 0.085  # of a step: months written as years to two decimals are this far out
SINGLE_STEP = 1.4  # a gap below this multiple of the smallest is one step, and not two
FLOAT32_ERROR = 2.4e-7  # relative: twice the machine epsilon
FIRST_CHECKED = 100  # dates
EPOCH = np.datetime64("1970-01-01")


def next_whole(values: Ints, steps: int) -> Ints | None:
    """Continue whole numbers exactly, or return None if they are not regular."""
    if not _filled_share(values):
        return None
    step = int(np.diff(values).min())
    if int(values[-1]) + step * steps >= 2**63:
        raise OverflowError
    return values[-1] + step * np.arange(1, steps + 1)


def next_floats(values: Floats, steps: int) -> Floats | None:
    """Continue floats, which may be off their steps by as much as they were rounded."""
    gaps = np.diff(values)
    if len(gaps) == 0 or gaps.max() > 2 * len(values) * gaps.min():
        return None
    single_step = gaps[gaps < SINGLE_STEP * gaps.min()].mean()
    counts = np.append(0, np.rint(gaps / single_step).cumsum()).astype(np.int64)
    step = (values[-1] - values[0]) / counts[-1]
    error = np.abs(values - values[0] - step * counts).max()
    if not _filled_share(counts) or error > min(ROUNDING * step, max(1e-6 * step, _rounding(values))):
        return None
    return np.asarray(values[-1] + step * np.arange(1, steps + 1))


def _rounding(values: Floats) -> float:
    """Return the precision to which the values were rounded, in decimal or in binary."""
    largest = np.abs(values).max()
    decimals = next((d for d in range(10) if (np.round(values, d) == values).all()), 0)
    is_float32 = largest < 1e38 and (values.astype(np.float32) == values).all() and (values % 1).any()
    decimal_error = 10.0**-decimals if decimals else 0.0
    binary_error = largest * (FLOAT32_ERROR if is_float32 else 1e-15)
    return float(max(decimal_error, binary_error))


def next_dates(utc: np.ndarray, zone: tzinfo | None, steps: int) -> np.ndarray | None:
    """Continue datetime64 values, by the local calendar or by the time that passes."""
    wall = pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone).tz_localize(None).to_numpy()
    days = wall.astype("M8[D]")
    hour = _time_of_day(wall, zone)
    calendars = [] if hour is None else list(_calendars(days))
    passing: Calendar = (utc.view(np.int64), lambda ticks: ticks.view(utc.dtype))
    clock: Calendar = (wall.view(np.int64), passing[1])
    best = max([*calendars, passing, clock], key=lambda calendar: _filled_share(calendar[0]))
    numbers = next_whole(best[0], steps)
    if numbers is None:
        return None
    later = best[1](numbers)
    if best is passing:
        return later
    if best is not clock:
        if (later.astype(utc.dtype).astype("M8[D]") != later).any():
            raise OverflowError
        later = later + hour
    local = pd.DatetimeIndex(later).tz_localize(zone, np.ones(steps, bool), "shift_forward")
    return later if zone is None else np.asarray(local.tz_convert(None).to_numpy())


def _time_of_day(wall: np.ndarray, zone: tzinfo | None) -> np.timedelta64 | None:
    """Return the time of day that all the dates have, except on days when the clocks skip it."""
    days = wall.astype("M8[D]")
    hour: np.timedelta64 = (wall - days).min()  # the clocks only skip forward
    expected = pd.DatetimeIndex(days[wall - days != hour] + hour)
    # The first few rule out a series of several times a day, of which there may be millions.
    for some in (expected[:FIRST_CHECKED], expected):
        if some.tz_localize(zone, np.ones(len(some), bool), "NaT").notna().any():
            return None
    return hour


def next_days(days: np.ndarray, steps: int) -> Ints | None:
    """Continue days that are counted from 1970, as daily periods are."""
    later = next_dates(days.view("M8[D]").astype("M8[s]"), None, steps)
    return None if later is None else later.astype("M8[D]").view(np.int64)


def _filled_share(numbers: Ints) -> float:
    """Return the share of the steps that hold a value, or 0 unless most do and most gaps are one step."""
    gaps = np.diff(numbers)
    if len(gaps) == 0:
        return 0.0
    step = gaps.min()
    if step <= 0 or (gaps % step).any() or (gaps == step).mean() <= 0.5:
        return 0.0
    share = len(gaps) / float((gaps // step).sum(dtype=np.float64))
    return share if share > 0.5 else 0.0


def _calendars(days: np.ndarray) -> Iterator[Calendar]:
    """Yield the calendars that hold all these days, the likeliest first."""
    months = days.astype("M8[M]").view(np.int64)
    day = (days - _month_start(months)).astype(np.int64)  # from 0
    weekdays = (days.view(np.int64) + 3) % 7  # from Monday
    first_weekday = _week_mask(weekdays[:1])

    def monthly(*rules: Callable[[Ints], np.ndarray]) -> list[Calendar]:
        return [(months, rule) for rule in rules] if (np.diff(months) > 0).all() else []

    def weekly(mask: str) -> Calendar:
        def back(numbers: Ints) -> np.ndarray:
            return np.busday_offset(EPOCH, numbers, "forward", mask)

        return np.busday_count(np.busday_offset(EPOCH, 0, "forward", mask), days, mask).astype(np.int64), back

    tried = [
        # The end of each month, and a fixed day of it.
        *monthly(_month_end, lambda m: np.minimum(_month_start(m) + day.max(), _month_end(m))),
        # Every day.
        (days.view(np.int64), lambda numbers: numbers.view("M8[D]")),
        # The first and last working day of each month, and the likes of its third or last Friday.
        *monthly(
            lambda m: np.busday_offset(_month_start(m), 0, "forward"),
            lambda m: np.busday_offset(_month_end(m), 0, "backward"),
            lambda m: np.busday_offset(_month_start(m), day[0] // 7, "forward", first_weekday),
            lambda m: np.busday_offset(_month_end(m), 0, "backward", first_weekday),
        ),
        # Twice a month: the 1st and the 15th, or the 15th and the end.
        (2 * months + (day > 0), lambda half: _month_start(half // 2) + 14 * (half % 2)),
        (
            2 * months + (day > 14),
            lambda half: np.where(half % 2, _month_end(half // 2), _month_start(half // 2) + 14),
        ),
        # Monday to Friday.
        weekly(_week_mask(np.arange(5))),
    ]
    if days[-1] - days[0] >= np.timedelta64(20, "D"):  # a day that is absent three times is a day off
        tried.append(weekly(_week_mask(weekdays)))
    yield from ((numbers, back) for numbers, back in tried if (back(numbers) == days).all())


def _week_mask(weekdays: Ints) -> str:
    """Return the likes of "1111100". NumPy 2.0 warns of a mask that is an array of booleans."""
    return "".join("1" if day in weekdays else "0" for day in range(7))


def _month_start(months: Ints) -> np.ndarray:
    return months.view("M8[M]").astype("M8[D]")


def _month_end(months: Ints) -> np.ndarray:
    return np.asarray(_month_start(months + 1) - np.timedelta64(1, "D"))
