"""The seasonal basis: Fourier terms, as in harmonic regression.

A cycle is one period, divided into a whole number of slots on a grid: 12 months, 7 days, or 360 degrees
where the data lie on no grid. Its columns are the sines and cosines of the phase at each harmonic, and the
full set spans the same space as seasonal dummies. Slots that the data always skip, such as weekends, are
cut out of the cycle, and the basis is zero in them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from segstats.arrays import Floats
from segstats.data.axis import Axis
from segstats.seasons.clocks import DAY, Grid, even_grid, month_grid, own_grid, quantile, started

Period: TypeAlias = str | float
Harmonics: TypeAlias = dict[Period, int | None]  # each period's number of harmonics; None to have it chosen

WORDS = {"D": "daily", "W": "weekly", "Y": "yearly"}
SECONDS = {"D": DAY, "W": 7 * DAY, "Y": 365.25 * DAY}
DEGREES = 360
MOST_DUMMIES = 168  # a cycle of up to this many slots, the hours of a week, may have every harmonic
MOST_HARMONICS = 26  # the most that are chosen for a longer cycle: in a year, waves down to two weeks
LEAST_CYCLES = 1.5  # with fewer, a season cannot be told from a trend
MOST_SLOTS = 100_000  # a cycle with more steps is divided into degrees
NYQUIST = 0.505  # a wave needs two values in each turn; the excess over a half allows for rounding
IN_OTHER_UNITS = {  # advice for an axis of numbers, whose unit only the user knows
    "Y": "season=1 if it counts years, 4 for quarters, 12 for months, 52.18 for weeks and 365.25 for days",
    "W": "season=7 if it counts days, 5 for working days and 168 for hours",
    "D": "season=1 if it counts days, 24 for hours, 1440 for minutes and 86400 for seconds",
}
CHUNK_ROWS = 16384  # the rows for which `Season.values` holds the basis at once


@dataclass(frozen=True)
class Cycle:
    """The basis for one period. In ``waves``, h stands for the cosine of harmonic h, and -h for its sine."""

    period: Period
    grid: Grid
    slots: int
    skipped: tuple[int, ...] = ()
    waves: tuple[int, ...] = ()
    harmonics: int | None = None  # their number, if naming the period alone would not give these waves

    @property
    def label(self) -> str:
        """The period, as it appears in names."""
        return self.period if isinstance(self.period, str) else f"{self.period:.10g}"

    def columns(self, axis: Axis) -> Floats:
        """Evaluate the basis at m values of the axis, as an array of shape (m, waves)."""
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
        shifts = np.where(waves < 0, 0.25, 0.0)  # a sine is a cosine a quarter of a turn later
        turns = np.outer(places / (self.slots - len(self.skipped)), np.abs(waves)) - shifts
        return np.asarray(np.cos(2 * np.pi * turns) * is_kept[:, None])


@dataclass(frozen=True)
class Season:
    """The `SeasonalBasis` of one or more periods. Each column has mean zero over its cycle."""

    cycles: tuple[Cycle, ...]

    @property
    def periods(self) -> tuple[Period, ...]:
        """The periods, as ``season=`` would name them."""
        return tuple(cycle.period for cycle in self.cycles)

    @property
    def argument(self) -> list[Period] | Harmonics:
        """The value of ``season=`` that gives this basis again."""
        if any(cycle.harmonics for cycle in self.cycles):
            return {cycle.period: cycle.harmonics for cycle in self.cycles}
        return list(self.periods)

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
        """Evaluate the basis at m values of the axis, as an array of shape (m, columns)."""
        parts = [cycle.columns(axis) for cycle in self.cycles]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def values(self, axis: Axis, coefficients: Sequence[float] | Floats) -> Floats:
        """Return ``columns(axis) @ coefficients``, without holding all the columns at once."""
        values = np.empty(axis.size)
        for start in range(0, axis.size, CHUNK_ROWS):
            rows = np.arange(start, min(start + CHUNK_ROWS, axis.size))
            values[rows] = self.columns(axis.take(rows)) @ np.asarray(coefficients)
        return values


def lay_out(period: Period, axis: Axis, harmonics: int | None = None) -> tuple[Cycle, float]:
    """Return the cycle with the harmonics to choose from, and how many cycles these distinct values span.

    If the user set the number of ``harmonics``, it has at least so many.
    """
    if axis.size < 4:
        raise ValueError(f"season={period!r} needs at least 4 values of {axis.name}. Leave the season out.")
    grid, slots = _calendar(period, axis) if isinstance(period, str) else _counted(period, axis)
    steps = grid.steps(axis)
    gaps = np.diff(steps)
    gaps = gaps[gaps > 0]
    fine = quantile(gaps, 0.1) if len(gaps) else 0.0
    if fine > NYQUIST * slots:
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
    resolved = max(min(int(NYQUIST * kept / fine), kept // 2, MOST_DUMMIES // 2), 1)
    if harmonics is not None and harmonics > resolved:
        raise ValueError(
            f"season={period!r} can have at most {resolved} harmonics on these values of {axis.name}, "
            f"not {harmonics}. Ask for fewer."
        )
    most = resolved if kept <= MOST_DUMMIES else min(resolved, max(MOST_HARMONICS, harmonics or 0))
    waves = []
    if kept > 1:
        # The sine at half the number of slots is zero in every slot.
        waves = [wave for h in range(1, most + 1) for wave in (h, -h) if -2 * wave != kept]
    return Cycle(period, grid, slots, skipped, tuple(waves), harmonics), turns


def _calendar(code: str, axis: Axis) -> tuple[Grid, int]:
    """Return the grid and the number of slots for a yearly, weekly or daily period."""
    if axis.kind == "number":
        raise ValueError(
            f"season={code!r} follows the calendar, but {axis.name} holds numbers. Give the period in its "
            f"units, which is {IN_OTHER_UNITS[code]}; or use dates."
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
    if even:
        grid = replace(grid, step=even.step, slack=even.slack)
    return _divide(grid, SECONDS[code], axis, even)


def _counted(period: float, axis: Axis) -> tuple[Grid, int]:
    """Return the grid and the number of slots for a period that is given as a number."""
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
    if even and 2 <= slots <= MOST_SLOTS:
        span = np.ptp(grid.steps(axis.take(np.array([0, axis.size - 1]))))
        drift = abs(slots * grid.step / length - 1) * span  # in steps, over the whole axis
        if drift <= min(grid.slack, 0.15):
            return replace(grid, step=length / slots), slots
    return replace(grid, step=length / DEGREES, slack=0.0), DEGREES


def _skipped(steps: Floats, slots: int) -> tuple[int, ...]:
    """Return the slots in runs of empty ones that are too long to be empty by chance."""
    seen = np.unique(np.floor(steps + 0.5) % slots).astype(np.int64)
    holes = np.diff(seen, append=seen[0] + slots) - 1
    usual = np.median(holes)
    is_wide = (holes >= slots / 12) & (holes * len(steps) >= 6 * slots) & (holes > 2 * usual)
    after = zip(seen[is_wide], holes[is_wide], strict=True)
    return tuple(sorted(int(slot + 1 + j) % slots for slot, width in after for j in range(width)))
