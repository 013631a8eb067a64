"""A fitted season, one period at a time, as plots and summaries show it."""

from functools import cached_property

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.data.axis import Axis
from segstats.report.subject import ReportSource
from segstats.seasons import Season
from segstats.seasons.clocks import scattered, wall_times

TRACED_ROWS = 4000  # the most rows at which a period's shape is evaluated
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
CALENDAR = {
    "Y": ("time of year", MONTHS),
    "W": ("day of the week", DAYS),
    "D": ("hour of the day", tuple(map(str, range(24)))),
}


class Cycle:
    """Period j of a season whose coefficients are ``estimates``, and which was fitted along ``axis``."""

    def __init__(self, season: Season, j: int, estimates: Floats, axis: Axis) -> None:
        self.name = season.words[j]
        self.terms = season.widths[j]
        self._period = season.periods[j]
        self._season = season
        self._own = season.cycles[j]
        self._axis = axis
        is_own_term = np.repeat(np.arange(len(season.widths)), season.widths) == j
        self._estimates = estimates * is_own_term
        self.ticks: tuple[str, ...] = ()
        if isinstance(self._period, str):
            self.unit, self.ticks = CALENDAR[self._period]
        elif axis.kind == "number":
            self.unit = f"{axis.name}, within the period"
        else:
            self.unit = "step within the period"

    def effect(self, axis: Axis) -> Floats:
        """Return this period's part of the fit at these values."""
        return self._season.values(axis, self._estimates)

    def place(self, axis: Axis) -> Floats:
        """Return how far into the cycle these values lie: in months, days, hours, or the period's units."""
        if not isinstance(self._period, str):
            if axis.kind == "number":
                return np.asarray(axis.key % self._period, float)
            return self._own.grid.steps(axis) % self._own.slots * (self._period / self._own.slots)
        times = wall_times(axis)
        if axis.kind == "timedelta":
            times = times + np.datetime64("2001-01-01")  # a Monday that starts a year
        times = pd.DatetimeIndex(times)
        hours = np.asarray((times - times.normalize()) / pd.Timedelta(hours=1))
        if self._period == "Y":
            return np.asarray(times.month - 1 + (times.day - 1 + hours / 24) / times.days_in_month)
        return np.asarray(times.dayofweek + hours / 24) if self._period == "W" else hours

    @cached_property
    def shape(self) -> tuple[Floats, Floats]:
        """The places in the cycle that rows reach, in order, and the effect at each."""
        sample = self._axis.take(scattered(0, self._axis.size, TRACED_ROWS))
        places, first = np.unique(self.place(sample), return_index=True)
        return places, self.effect(sample)[first]

    @property
    def swing(self) -> float:
        """The difference between the peak and the trough."""
        return float(np.ptp(self.shape[1]))


def cycles(subject: ReportSource) -> list[Cycle]:
    """Return the periods of the fit's season; none if it has none."""
    season = subject.season
    if season is None:
        return []
    estimates = subject.fit.estimates[-len(season.names) :]
    return [Cycle(season, j, estimates, subject.axis) for j in range(len(season.periods))]
