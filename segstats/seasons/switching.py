"""Tell a season from a level that switches on and off at random times.

Such a series can keep nearly in step with a period for several cycles, and so pass the test for a season.
But its switches drift through the cycle, whereas those of a real on/off season, such as office hours, stay
where they are.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints

# A series has two levels if they leave less than this share of its variance. A sine wave leaves 0.19.
TWO_LEVELS = 0.15
SMOOTHED_ROWS = 24  # With this many rows to a cycle, a running median of three rows first calms the noise.
# Switches can explain a period only if the series switches on between so many times a cycle.
SWITCHES_PER_CYCLE = (0.5, 3.0)
STEADY_SHARE = 0.6  # of the cycles must switch at one phase. It is under 5/7, to allow for weekends.
# How far from that phase they may switch, in cycles: a little over an hour a day, or 18 days a year.
LEEWAY = 0.05
# Chance can hold a phase for a few cycles, so a period that the calendar did not suggest earns its leeway.
LEEWAY_PER_CYCLE = 0.003


class Switches(NamedTuple):
    """The rows at which a series with two levels goes up, and those at which it goes down."""

    on: Ints
    off: Ints


def explains(turns: Floats, y: Floats, is_calendar: bool) -> bool:
    """Say whether random switches explain a period. Each sorted row lies so many ``turns`` along the axis."""
    cycles = float(turns[-1] - turns[0])
    switches = _switches(_running_median(y) if len(y) >= SMOOTHED_ROWS * cycles else y)
    if switches is None or not SWITCHES_PER_CYCLE[0] <= len(switches.on) / cycles <= SWITCHES_PER_CYCLE[1]:
        return False
    leeway = LEEWAY if is_calendar else min(LEEWAY, LEEWAY_PER_CYCLE * cycles)
    leeway = max(leeway, 1.05 * cycles / len(y))  # a little over one row
    return min(_most_in_phase(turns[rows], leeway) for rows in switches) < STEADY_SHARE * int(cycles)


def _running_median(y: Floats) -> Floats:
    """Return the median of each row and its two neighbours. The ends stay as they are."""
    lower = np.minimum(y[:-2], y[2:])
    upper = np.maximum(y[:-2], y[2:])
    return np.concatenate([y[:1], np.clip(y[1:-1], lower, upper), y[-1:]])


def _switches(y: Floats) -> Switches | None:
    """Split the rows between two levels by the k-means algorithm. Return None if two do not suffice."""
    is_on = y > y.mean()
    for _ in range(2):
        if is_on.all() or not is_on.any():
            return None
        high = y[is_on].mean()
        low = y[~is_on].mean()
        is_on = y > (high + low) / 2
    if np.var(y - np.where(is_on, high, low)) > TWO_LEVELS * np.var(y):
        return None
    steps = np.diff(is_on.astype(np.int64))
    return Switches(np.flatnonzero(steps > 0) + 1, np.flatnonzero(steps < 0) + 1)


def _most_in_phase(turns: Floats, leeway: float) -> int:
    """Return the most of these times that lie within ``leeway`` of one phase."""
    phases = np.sort(turns % 1)
    ends = np.append(phases, phases + 1).searchsorted(phases + 2 * leeway, "right")
    return int((ends - np.arange(len(phases))).max(initial=0))
