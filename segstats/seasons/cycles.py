"""A season as plain numbers, and its columns.

A cycle is a whole number of slots of a grid: 12 months, 7 days, or 360 degrees where the data keep to
no grid. Its columns are sines and cosines of the place in the cycle, and all of them together span the
slots' dummies. Slots that the data always skip, such as weekends, are cut out and get zeros.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from segstats.arrays import Floats
from segstats.data.axis import Axis
from segstats.seasons.clocks import DAY, Grid, even_grid, month_grid, own_grid, quantile, started

Period: TypeAlias = str | float

WORDS = {"D": "daily", "W": "weekly", "Y": "yearly"}
SECONDS = {"D": DAY, "W": 7 * DAY, "Y": 365.25 * DAY}
DEGREES = 360
MOST_DUMMIES = 168  # the hours of a week
MOST_HARMONICS = 26  # of a longer cycle
LEAST_CYCLES = 1.5


@dataclass(frozen=True)
class Cycle:
    """One period. In ``waves``, h stands for the cosine of harmonic h, and -h for its sine."""

    period: Period
    grid: Grid
    slots: int
    skipped: tuple[int, ...] = ()
    waves: tuple[int, ...] = ()

    @property
    def label(self) -> str:
        """The period, as it appears in names."""
        return self.period if isinstance(self.period, str) else f"{self.period:.10g}"

    def columns(self, axis: Axis) -> Floats:
        """Return (m, waves) for these values of the axis."""
        places = self.grid.steps(axis) % self.slots
        if len(places) > self.slots and (places == np.floor(places)).all():
            table = self._waves_at(np.arange(float(self.slots)))
            return table.take(places.astype(np.int64), axis=0, mode="wrap")
        return self._waves_at(places)

    def _waves_at(self, places: Floats) -> Floats:
        is_kept = np.ones(len(places), bool)
        if self.skipped:
            slot = np.floor(places + 0.5)
            is_kept = ~np.isin(slot % self.slots, self.skipped)
            places = places - np.searchsorted(self.skipped, slot)
        waves = np.array(self.waves)
        turns = np.outer(places / (self.slots - len(self.skipped)), np.abs(waves)) - (waves < 0) / 4
        return np.asarray(np.cos(2 * np.pi * turns) * is_kept[:, None])


@dataclass(frozen=True)
class Season:
    """The columns of one or more periods. Each has mean zero over its cycle."""

    cycles: tuple[Cycle, ...]

    @property
    def periods(self) -> tuple[Period, ...]:
        """The periods, as ``season=`` would name them."""
        return tuple(cycle.period for cycle in self.cycles)

    @property
    def words(self) -> tuple[str, ...]:
        """Each period for a reader, such as "yearly" or "period 12"."""
        return tuple(WORDS.get(cycle.label, f"period {cycle.label}") for cycle in self.cycles)

    @property
    def widths(self) -> tuple[int, ...]:
        """How many columns each period has."""
        return tuple(len(cycle.waves) for cycle in self.cycles)

    @property
    def names(self) -> list[str]:
        """The names of the columns, such as ``season[Y].cos1``."""
        return [
            f"season[{cycle.label}].{'cos' if wave > 0 else 'sin'}{abs(wave)}"
            for cycle in self.cycles
            for wave in cycle.waves
        ]

    def columns(self, axis: Axis) -> Floats:
        """Return (m, columns) for these values of the axis."""
        parts = [cycle.columns(axis) for cycle in self.cycles]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def values(self, axis: Axis, coefficients: Sequence[float] | Floats) -> Floats:
        """Return ``columns(axis) @ coefficients``, without holding all the columns at once."""
        values = np.empty(axis.size)
        for start in range(0, axis.size, 16384):
            rows = np.arange(start, min(start + 16384, axis.size))
            values[rows] = self.columns(axis.take(rows)) @ np.asarray(coefficients)
        return values


def lay_out(period: Period, axis: Axis) -> tuple[Cycle, float]:
    """Return the cycle with every wave that these distinct values can show, and how often it goes round."""
    if axis.size < 4:
        raise ValueError(f"season={period!r} needs at least 4 values of {axis.name}. Leave the season out.")
    grid, slots = _calendar(period, axis) if isinstance(period, str) else _counted(period, axis)
    steps = grid.steps(axis)
    gaps = np.diff(steps)
    gaps = gaps[gaps > 0]
    fine = quantile(gaps, 0.1) if len(gaps) else 0.0
    if fine > 0.505 * slots:
        raise ValueError(
            f"season={period!r} is finer than the data: a cycle must hold at least 2 values of {axis.name}, "
            f"and holds {slots / fine:.2g}. Use a longer period, or leave it out."
        )
    turns = float(steps.max() - steps.min() + fine) / slots
    if turns < LEAST_CYCLES:
        raise ValueError(
            f"season={period!r} needs {LEAST_CYCLES} cycles to be told from a trend, but {axis.name} spans "
            f"{np.floor(100 * turns) / 100:g}. Use a shorter period, or leave it out."
        )
    skipped = _skipped(steps, slots)
    kept = slots - len(skipped)
    most = min(int(0.505 * kept / fine), kept // 2 if kept <= MOST_DUMMIES else MOST_HARMONICS)
    waves = [wave for h in range(1, max(most, 1) + 1) for wave in (h, -h) if -2 * wave != kept]
    return Cycle(period, grid, slots, skipped, tuple(waves) if kept > 1 else ()), turns


def _calendar(code: str, axis: Axis) -> tuple[Grid, int]:
    if axis.kind == "number":
        raise ValueError(
            f"season={code!r} follows the calendar, but {axis.name} holds numbers. Give the period in its "
            "units, such as season=12, or use dates."
        )
    if code == "Y" and axis.kind != "timedelta":
        months = month_grid(axis)
        if months and 12 % months.step == 0:
            return months, int(12 / months.step)
        return Grid("year", step=1 / DEGREES), DEGREES
    if code == "W" and (np.diff(Grid("day").steps(axis)) > 0).all():
        return Grid("day"), 7
    even = even_grid("wall", axis) or even_grid("utc", axis)  # the wall clock may repeat an hour
    grid = started("wall", axis)
    return _divide(
        replace(grid, step=even.step, slack=even.slack) if even else grid, SECONDS[code], axis, even
    )


def _counted(period: float, axis: Axis) -> tuple[Grid, int]:
    if axis.kind == "number":
        even = even_grid("number", axis)
        return _divide(even or started("number", axis), period, axis, even)
    grid = own_grid(axis)
    if grid is None:
        raise ValueError(
            f"season={period!r} counts steps, but {axis.name} is not evenly spaced. Use 'Y', 'W' or 'D', "
            "or a numeric along."
        )
    return _divide(grid, period * grid.step, axis, grid)


def _divide(grid: Grid, length: float, axis: Axis, even: Grid | None) -> tuple[Grid, int]:
    """Cut a length of the clock into the data's own steps if they fit it, and otherwise into degrees."""
    slots = round(length / grid.step)
    if even and 2 <= slots <= 100_000:
        span = np.ptp(grid.steps(axis.take(np.array([0, axis.size - 1]))))
        if abs(slots * grid.step / length - 1) * span <= min(grid.slack, 0.15):
            return replace(grid, step=length / slots), slots
    return replace(grid, step=length / DEGREES, slack=0.0), DEGREES


def _skipped(steps: Floats, slots: int) -> tuple[int, ...]:
    """Return the slots in wide holes, which are too empty for chance."""
    seen = np.unique(np.floor(steps + 0.5) % slots).astype(np.int64)
    holes = np.diff(seen, append=seen[0] + slots) - 1
    usual = np.median(holes)
    is_wide = (holes >= slots / 12) & (holes * len(steps) >= 6 * slots) & (holes > 2 * usual)
    after = zip(seen[is_wide], holes[is_wide], strict=True)
    return tuple(sorted(int(slot + 1 + j) % slots for slot, width in after for j in range(width)))
