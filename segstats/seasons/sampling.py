"""Choose the values of an axis from which its cycles are built: all of them or, out of core, a sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from segstats.data.axis import Axis
from segstats.seasons.clocks import distinct, scattered
from segstats.seasons.cycles import Cycle

RUN = 1 << 14  # twice this many distinct values are sampled from an axis that is out of core


def representative_values(axis: Axis, cycles_of: Callable[[Axis], list[Cycle]]) -> Axis:
    """Return distinct values that show the axis's span, its steps, and the slots that it always skips.

    A season is zero in a skipped slot. So where a sample seems to skip some, a pass looks for values there.
    """
    column = axis.partitioned
    if column is None:
        return distinct(axis)
    count = column.distinct_count
    ranks = np.union1d(scattered(0, count, 2 * RUN, run=4), [0, count - 1])
    sample = _holding(axis, column.distinct(ranks))
    if len(ranks) >= count:
        return sample
    skipping = [cycle for cycle in cycles_of(sample) if cycle.skipped]
    if not skipping:
        return sample
    missed = partial(_in_skipped_slots, sample.take(np.arange(1)), skipping)
    found = column.fold(missed, lambda earlier, later: missed(np.append(earlier, later)))
    return _holding(axis, np.union1d(sample.key, found))


def _holding(axis: Axis, key: np.ndarray) -> Axis:
    return replace(axis, stored=key, size=len(key))


def _in_skipped_slots(axis: Axis, cycles: list[Cycle], key: np.ndarray) -> np.ndarray:
    """Return one of the values for each slot that holds some, although a cycle skips it."""
    found = []
    for cycle in cycles:
        slots = np.floor(cycle.grid.steps(_holding(axis, key)) + 0.5) % cycle.slots
        seen, firsts = np.unique(slots, return_index=True)
        found.append(firsts[np.isin(seen, cycle.skipped)])
    return np.asarray(key[np.concatenate(found)])
