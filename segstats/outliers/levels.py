"""The local level of a series: the median of each row's neighbours, which a short burst cannot move."""

from itertools import pairwise

import numpy as np

from segstats.arrays import Bools, Floats, Ints

FEWEST_REPLICATES = 3  # With so many rows at one value of the axis, their median can outvote a wild one.


def running_median(values: Floats, window: int, edges: Ints) -> Floats:
    """Return the median of the odd ``window`` around each row, within the segments that ``edges`` bound.

    A segment is mirrored at its ends. The running median keeps a step sharp, and ignores any burst that
    fills less than half of the window.
    """
    from scipy.ndimage import median_filter

    levels = np.empty(len(values))
    for start, stop in pairwise(edges):
        longest = stop - start - 1 + (stop - start) % 2
        levels[start:stop] = median_filter(values[start:stop], int(min(window, longest)), mode="mirror")
    return levels


def medians_at(values: Floats, rows: Ints, window: int, edges: Ints) -> Floats:
    """Return the median of the ``window`` around each of a few ``rows``, mirrored within its segment."""
    segments = edges.searchsorted(rows, "right")
    first = edges[segments - 1, None]
    last = edges[segments, None] - 1
    neighbours = rows[:, None] + np.arange(window) - window // 2
    neighbours = first + np.abs(neighbours - first)
    neighbours = np.maximum(last - np.abs(last - neighbours), first)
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
