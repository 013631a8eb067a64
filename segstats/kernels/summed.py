"""Dynamic programming for several regressions that break at the same places.

It is the sweep of `dynamic_programming`, in which a span costs the weighted sum of the groups' SSRs. Each
group has its own lanes, and fills a batch of columns before the next group does, so that they stay in cache.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.dynamic_programming import cheapest
from segstats.kernels.givens import merge, merge_into_lanes
from segstats.kernels.runtime import kernel


@kernel()
def sweep_groups(
    parts: Floats,
    weights: Floats,
    degree: int,
    opened: Ints,
    reach: Ints,
    first: Ints,
    last: Ints,
    begin: int,
    end: int,
    spans: Floats,
    totals: Floats,
    best: Floats,
    previous: Ints,
    row: Floats | None,
    lanes: Floats,
) -> None:
    """Fill columns ``begin`` to ``end`` of the table, as `dynamic_programming.sweep` does.

    ``parts`` and ``spans`` have a leading axis for the groups. A segment that ends in cell c may start in the
    cells from ``opened[c]`` up to ``reach[c]``, which exceeds c if the cell has room for a whole segment.
    ``totals`` (batch, >= cells) is scratch.
    """
    k = len(best)
    d = parts.shape[3] - 1
    stride = 1 if parts.shape[1] == len(reach) - 1 else 2
    for batch in range(begin, end, len(totals)):
        batch_end = min(batch + len(totals), end)
        for group in range(len(parts)):
            own = spans[group]
            weight = weights[group]
            for c in range(batch, batch_end):
                stop = min(c, last[k - 2] + 1)
                total = totals[c - batch]
                # The rows before the cell count towards the segment that ends there, and those inside do not.
                for step in range(stride):
                    part = parts[group, stride * c - 1 + step]
                    merge_into_lanes(own, opened[c], stop, part, degree, row, lanes)
                    if step == 0:
                        for a in range(np.uint64(opened[c]), np.uint64(stop)):
                            total[a] = weight * own[d, d, a] + (total[a] if group else 0.0)

        for c in range(batch, batch_end):
            total = totals[c - batch]
            for j in range(1, k):
                if not first[j] <= c <= last[j]:
                    continue
                stop = min(reach[c], c, last[j - 1] + 1)
                if first[j - 1] < stop:
                    start = cheapest(best[j - 1], total, first[j - 1], stop, previous[j, c - 1])
                    best[j, c] = best[j - 1, start] + total[start]
                    previous[j, c] = start
                if reach[c] > c and best[j - 1, c] < best[j, c]:  # two breaks share the cell
                    best[j, c] = best[j - 1, c]
                    previous[j, c] = c


@kernel()
def merge_spans(parts: Floats, starts: Ints, stops: Ints, degree: int, out: Floats, row: Floats) -> None:
    """Merge each group's ``parts`` from ``starts[i]`` up to ``stops[i]`` into ``out[group, i]``.

    ``out`` starts as zeros. A span that holds the one before it is grown from that. ``row`` (p,) is scratch.
    """
    for group in range(len(parts)):
        for i in range(len(starts)):
            into = out[group, i]
            low = starts[i]
            high = starts[i]
            if i > 0 and starts[i] <= starts[i - 1] and stops[i - 1] <= stops[i]:
                low = starts[i - 1]
                high = stops[i - 1]
                for r in range(into.shape[0]):
                    for j in range(into.shape[1]):
                        into[r, j] = out[group, i - 1, r, j]
            for part in range(starts[i], low):
                merge(into, parts[group, part], degree, row)
            for part in range(high, stops[i]):
                merge(into, parts[group, part], degree, row)
