"""Dynamic programming over a stored table of spans, in which each start has one run of possible stops."""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.kernels.runtime import kernel


class Spans(NamedTuple):
    """A segment that starts in cell a may stop in the cells from ``nearest[a]`` on, one for each cost."""

    nearest: Ints  # (cells,)
    offsets: Ints  # (cells + 1,) the costs of cell a are those from ``offsets[a]`` up to ``offsets[a + 1]``
    costs: Floats  # (spans,)


@kernel("nnan", "nsz", "reassoc")
def fill_tables(spans: Spans, allowed: Bools, before: Floats, after: Floats) -> None:
    """Find the least cost of j segments that end in each cell, and of j segments that start in it.

    ``before`` and ``after`` (k + 1, cells) come with row 0 filled, and are infinite elsewhere.
    Segment j of the k may start where ``allowed[j]`` holds. No cost may be NaN.
    """
    k = len(before) - 1
    for j in range(k):
        for a in range(len(spans.nearest)):
            costs = spans.costs[spans.offsets[a] : spans.offsets[a + 1]]
            if allowed[j, a] and before[j, a] < np.inf:
                so_far = before[j, a]
                ends = before[j + 1, spans.nearest[a] :]
                for b in range(len(costs)):
                    ends[b] = min(ends[b], so_far + costs[b])
            if allowed[k - 1 - j, a]:
                rest = after[j, spans.nearest[a] :]
                least = np.inf
                for b in range(len(costs)):
                    least = min(least, costs[b] + rest[b])
                after[j + 1, a] = least


@kernel()
def mark_alive(spans: Spans, before: Floats, after: Floats, k: int, limit: float, alive: Bools) -> None:
    """Set ``alive`` (spans,) for each span of any k segments that cost no more than ``limit``."""
    for j in range(k):
        for a in range(len(spans.nearest)):
            if before[j, a] + after[k - j, a] <= limit:
                costs = spans.costs[spans.offsets[a] : spans.offsets[a + 1]]
                marks = alive[spans.offsets[a] :]
                rest = after[k - j - 1, spans.nearest[a] :]
                room = limit - before[j, a]
                for b in range(len(costs)):
                    marks[b] |= costs[b] + rest[b] <= room
