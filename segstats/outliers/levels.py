"""The local level of a series: the median of each row's neighbours, which a short burst cannot move."""

from itertools import pairwise

import numpy as np

from segstats.arrays import Bools, Floats, Ints

FEWEST_REPLICATES = 3  # With so many rows at one value of the axis, their median can outvote a wild one.


def running_median(values: Floats, window: int, edges: Ints) -> Floats:
    """Return the median of the odd ``window`` around each row, within the segments that ``edges`` bound.

    The running median keeps a step sharp, and ignores any burst that fills less than half of the window.
    """
    from scipy.ndimage import median_filter

    levels = np.empty(len(values))
    for start, stop in pairwise(edges):
        own = values[start:stop]
        half = int(min(window, len(own)) - 1) // 2
        medians = median_filter(own, 2 * half + 1)
        _extend_to_start(own, medians, half)
        _extend_to_start(own[::-1], medians[::-1], half)
        levels[start:stop] = medians
    return levels


def _extend_to_start(values: Floats, medians: Floats, half: int) -> None:
    """Set the first ``half`` of the medians, whose windows are not whole, by Tukey's end-point rule.

    The level there may be flat or may follow the trend of the medians, so any value between the two is its
    own level. Mirroring the rows instead would count a burst twice.
    """
    reach = min(half, len(values) - 1 - 2 * half)
    flat = medians[half]
    slope = (medians[half + reach] - flat) / max(reach, 1)
    sloping = flat - slope * np.arange(half, 0, -1)
    medians[:half] = np.clip(values[:half], np.minimum(flat, sloping), np.maximum(flat, sloping))


def medians_at(values: Floats, rows: Ints, window: int, edges: Ints) -> Floats:
    """Return the median of the ``window`` nearest to each of a few ``rows``, within its segment."""
    segments = edges.searchsorted(rows, "right")
    starts = edges[segments - 1]
    stops = edges[segments]
    spans = np.minimum(stops - starts, window)  # A shorter segment has some of its rows counted twice.
    firsts = np.clip(rows - window // 2, starts, stops - spans)
    neighbours = firsts[:, None] + np.arange(window) * spans[:, None] // window
    return np.asarray(np.sort(values[neighbours], axis=1)[:, window // 2])


class Replicates:
    """The rows that share their value of the axis with several others.

    Their order is arbitrary, so their local level is their own median. ``cuts`` are the rows at which the
    axis changes, with 0 and n, or None if it always does.
    """

    def __init__(self, cuts: Ints | None, n: int) -> None:
        self.is_member: Bools = np.zeros(n, bool)
        self._sizes = np.empty(0, np.int64)
        if cuts is not None:
            sizes = np.diff(cuts)
            self.is_member = np.repeat(sizes >= FEWEST_REPLICATES, sizes)
            self._sizes = sizes[sizes >= FEWEST_REPLICATES]

    def medians(self, values: Floats) -> Floats:
        """Return, for each member, the median of the ``values`` at its value of the axis."""
        sizes = self._sizes
        if not len(sizes):
            return np.empty(0)
        own = values[self.is_member]
        ordered = own[np.lexsort((own, np.repeat(np.arange(len(sizes)), sizes)))]
        starts = np.cumsum(sizes) - sizes
        return np.repeat((ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2, sizes)
