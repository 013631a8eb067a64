"""The clocks that a season can follow, and the grid of steps on which an axis lies.

A clock turns values of the axis into numbers. "number" is the axis itself, "utc" the seconds that have
passed, and "period[...]" the count of periods. The rest read the local calendar: "wall" in seconds,
"day", "weekday" and "month" in whole ones, and "year" with its fraction.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.data.steps import SINGLE_STEP

DAY = 86400.0  # seconds
ROUNDING = 0.15  # a value this fraction of a step away is still on it: 1969.08 is February
GOLDEN_RATIO = 0.6180339887498949  # its fractional part, whose multiples never repeat


@dataclass(frozen=True)
class Grid:
    """Steps of a clock, counted from ``origin + shift``. A reading within ``slack`` of a step is on it."""

    clock: str
    origin: int = 0  # whole, so that large readings lose no digits
    shift: float = 0.0
    step: float = 1.0
    slack: float = 0.0

    def steps(self, axis: Axis) -> Floats:
        """Return the position of each value, in steps."""
        steps = (read(self.clock, axis, self.origin) - self.shift) / self.step
        nearest = np.floor(steps + 0.5)
        return np.where(np.abs(steps - nearest) <= self.slack, nearest, steps)


def wall_times(axis: Axis) -> np.ndarray:
    """Return what a local clock shows at each value, or at the start of each period."""
    if axis.kind == "period":
        if str(axis.dtype) in ("period[M]", "period[D]", "period[h]"):  # NumPy counts these alike
            return axis.key.astype(np.int64).view(f"M8[{str(axis.dtype)[-2]}]")
        return np.asarray(axis.labels().asfreq("s", "start").asi8.view("M8[s]"))
    if getattr(axis.dtype, "tz", None) is None:
        return axis.key
    return np.asarray(axis.labels().tz_localize(None).to_numpy())


def read(clock: str, axis: Axis, origin: int = 0) -> Floats:
    """Return the clock's readings, less ``origin``."""
    if clock == "number" or clock.startswith("period"):
        key = axis.key
        if axis.kind == "date":  # points inside periods
            key = pd.DatetimeIndex(key).to_period(pd.PeriodDtype(clock).freq).asi8
        return np.asarray(key - origin if key.dtype.kind == "i" else key - float(origin), np.float64)
    times = axis.key if clock == "utc" else wall_times(axis)
    if clock in ("utc", "wall"):
        whole = times.astype(f"{times.dtype.kind}8[s]")
        return np.asarray(whole.view(np.int64) - origin + (times - whole) / np.timedelta64(1, "s"))
    if clock == "year":
        year = times.astype("M8[Y]")
        times = times.astype("M8[s]")
        start = year.astype("M8[s]")
        stop = (year + 1).astype("M8[s]")
        return np.asarray(year.view(np.int64) - origin + (times - start) / (stop - start))
    if clock == "weekday":
        return np.asarray(np.busday_count("1970-01-01", times.astype("M8[D]")) - origin, np.float64)
    whole = times.astype("M8[M]" if clock == "month" else f"{times.dtype.kind}8[D]")
    return np.asarray(whole.view(np.int64) - origin, np.float64)


def distinct(axis: Axis) -> Axis:
    """Return a sorted axis without its ties."""
    key = axis.key
    is_new = key[1:] != key[:-1]
    return axis if is_new.all() else axis.take(np.flatnonzero(np.append(True, is_new)))


def quantile(values: Floats, share: float) -> float:
    """Return the order statistic at this share. On short arrays it is far quicker than np.quantile."""
    place = int(share * (len(values) - 1))
    return float(np.partition(values, place)[place])


def started(clock: str, axis: Axis) -> Grid:
    """Return the clock's own units, counted from the first value."""
    first = axis.take(np.arange(1))
    origin = int(read(clock, first)[0])
    return Grid(clock, origin, float(read(clock, first, origin)[0]))


def even_grid(clock: str, axis: Axis) -> Grid | None:
    """Return the even steps on which these distinct values lie, gaps allowed, if there are any."""
    grid = started(clock, axis)
    readings = read(clock, axis, grid.origin) - grid.shift
    gaps = readings[1:] - readings[:-1]
    least = gaps.min()
    if least <= 0:
        return None
    single = gaps[gaps < SINGLE_STEP * least]
    if len(single) < 0.2 * len(gaps):  # too few neighbours are one step apart
        return None
    counts = np.rint(gaps * (len(single) / single.sum())).cumsum()
    step = float(readings[-1] / counts[-1])
    error = np.abs(readings[1:] / step - counts).max()
    if error > ROUNDING:
        return None
    return replace(grid, step=step, slack=ROUNDING if error > 1e-6 else 1e-5)


def month_grid(axis: Axis) -> Grid | None:
    """Return the months, quarters or years that hold one value each, wherever in them it is stamped."""
    if axis.kind == "timedelta":
        return None
    months = read("month", axis)
    gaps = np.diff(months)
    if gaps.min() < 1:
        return None
    for step in (quantile(gaps, 0.5), float(gaps.min()), 1.0):
        own = float(months[0] % step)
        starts = (own,) if axis.kind == "period" else (0.0, own)
        for first in starts:
            apart = np.diff((months - first) // step)
            # Where steps are absent, most gaps must be whole steps.
            needed = 0.5 if (apart > 1).any() else 0.0
            if apart.min() == 1 and (gaps % step == 0).mean() > needed:
                return Grid("month", 0, first + (step - 1) / 2, step, 0.5)
    return None


def own_grid(axis: Axis) -> Grid | None:
    """Return the steps in which a numeric period counts on this time axis, if it is regular."""
    if axis.kind == "period":
        return even_grid(str(axis.dtype), axis)
    grid = month_grid(axis)
    if grid:
        return grid
    grid = even_grid("day", axis)
    if grid:
        is_working = axis.kind == "date" and grid.step == 1 and axis.size > 5
        if is_working and np.is_busday(wall_times(axis).astype("M8[D]")).all():
            return even_grid("weekday", axis)
        return grid
    return even_grid("utc", axis) or even_grid("wall", axis)


def scattered(start: int, stop: int, count: int, run: int = 1) -> Ints:
    """Return a jittered systematic sample of about ``count`` rows, in runs of ``run`` consecutive ones.

    The jitter is deterministic. It keeps the sample from falling on the same phase of any period.
    """
    if stop - start <= count:
        return np.arange(start, stop)
    runs = np.arange(count // run)
    room = (stop - start) / len(runs)
    jitter = runs * runs * GOLDEN_RATIO
    offsets = (jitter - np.floor(jitter)) * (room - run + 1)
    firsts = (runs * room).astype(np.int64) + offsets.astype(np.int64)
    rows = (start + firsts[:, None] + np.arange(run)).ravel()
    return np.asarray(rows[np.append(True, rows[1:] > rows[:-1]) & (rows < stop)])
