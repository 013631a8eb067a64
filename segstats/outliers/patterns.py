"""Patterns that explain a large deviation: a smooth peak, a peak that recurs each cycle, or a long swing.

Most functions take the sorted ``rows`` that deviate, and the ``signs`` of their deviations.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.outliers.scales import sample_rows

# A smooth curve's step is at most this multiple of the step before. It allows a series to triple each row.
STEEPENING = 3.0
# A peak recurs if the two nearest cycles each show this share of it. It is low because seasons often grow.
ECHO = 0.25
# An intermittent series rests at one value in most rows, and leaves it in at least so many spells.
FEWEST_SPELLS = 10
LONG_SPELL = 0.9  # the quantile of the spells' lengths that counts as long


class Phase(NamedTuple):
    """Where the rows lie in a seasonal cycle."""

    steps: Floats  # (n,) each row's time, in the steps of the cycle
    period: float  # in the same steps


def runs(rows: Ints, signs: Floats) -> Ints:
    """Number the runs of successive rows that deviate in one direction."""
    is_first = np.ones(len(rows), bool)
    is_first[1:] = (np.diff(rows) > 1) | (np.diff(signs) != 0)
    return np.cumsum(is_first) - 1


def run_lengths(rows: Ints, signs: Floats) -> Ints:
    """Return the length of each row's run."""
    numbers = runs(rows, signs)
    return np.bincount(numbers)[numbers]


def long_spell(y: Floats) -> int:
    """Return the rows in a long spell of an intermittent series, such as a storm in hourly rain; else 0."""
    sample = y[sample_rows(len(y))]
    rest = np.median(sample)
    if np.mean(sample == rest) <= 0.5:
        return 0
    rows = np.flatnonzero(y != rest)
    lengths = np.bincount(runs(rows, np.ones(len(rows))))
    if len(lengths) < FEWEST_SPELLS:
        return 0
    return int(np.quantile(lengths, LONG_SPELL, method="lower"))


def is_gradual(values: Floats, rows: Ints, signs: Floats) -> Bools:
    """Say which rows are in a run that the series climbs to smoothly, from each side on which it has rows."""
    n = len(values)
    is_leap = np.zeros(len(rows), bool)
    for direction in (-1, 1):
        nearer = np.clip(rows + direction, 0, n - 1)
        farther = np.clip(rows + 2 * direction, 0, n - 1)
        step = signs * (values[rows] - values[nearer])
        step_before = signs * (values[nearer] - values[farther])
        is_leap |= step > STEEPENING * np.maximum(step_before, 0.0)
    numbers = runs(rows, signs)
    return np.asarray(np.bincount(numbers, is_leap)[numbers] == 0)


def recurs(deviations: Floats, rows: Ints, phase: Phase) -> Bools:
    """Say which rows deviate as the same point of the two nearest cycles does, or lie midway between."""
    steps = phase.steps
    times = steps[rows]
    has_earlier = times - phase.period > steps[0] - 0.5
    has_later = times + phase.period < steps[-1] + 0.5
    cycles = np.array([np.where(has_earlier, -1, 2), np.where(has_later, 1, -2)])
    wanted = times + cycles * phase.period
    others = np.minimum(steps.searchsorted(wanted - 0.5), len(steps) - 1)
    exists = np.abs(steps[others] - wanted) <= 1
    size = np.abs(deviations[rows])
    echoes = deviations[others] * np.sign(deviations[rows])
    is_echoed = echoes.min(axis=0) >= ECHO * size
    is_midway = np.abs(echoes.mean(axis=0) - size) <= ECHO * size
    return np.asarray(exists.all(axis=0) & (is_echoed | is_midway))
