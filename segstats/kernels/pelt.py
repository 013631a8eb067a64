"""PELT (Killick, Fearnhead and Eckley 2012) on QR factors, for least squares with any design.

Each start that could still begin the last segment keeps the factor of its open span in one lane of ``spans``,
as in `dynamic_programming`. Lanes are opened in order and close ranks when some are pruned, so the live ones
are always the first, from the earliest start to the latest.

Killick, R., Fearnhead, P. and Eckley, I. A. (2012). Optimal detection of changepoints with a linear
computational cost. Journal of the American Statistical Association 107, 1590-1598.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.dynamic_programming import cheapest
from segstats.kernels.givens import merge_into_lanes
from segstats.kernels.runtime import kernel

PRUNE_EVERY = 16  # places; a pass over the lanes takes longer than carrying a few dead ones


class Starts(NamedTuple):
    """The live starts of the last segment, one in each lane."""

    spans: Floats  # (p + 1, p, room) the packed factor of the rows since the start
    place: Ints  # (room,) where it is
    before: Floats  # (room,) the least penalised cost of the rows before it
    expiry: Floats  # (room,) it ends no segment at this row or later; infinite until it first loses


@kernel(inline=True)
def _prune(starts: Starts, count: int, least: float, row: int, min_size: int) -> int:
    """Mark the starts that lose to a fresh one at ``row``, drop those that have expired, and count the rest.

    The fresh start can end no segment for another ``min_size`` rows, and the losers are needed until then.
    """
    spans = starts.spans
    p = spans.shape[1]
    kept = 0
    for lane in range(count):
        expiry = starts.expiry[lane]
        if starts.before[lane] + spans[p - 1, p - 1, lane] >= least:
            expiry = min(expiry, float(row + min_size))
        if expiry <= row + 1:
            continue
        starts.expiry[kept] = expiry
        if kept < lane:
            starts.place[kept] = starts.place[lane]
            starts.before[kept] = starts.before[lane]
            for i in range(p + 1):
                for j in range(p):
                    spans[i, j, kept] = spans[i, j, lane]
        kept += 1
    return kept


@kernel()
def advance(
    parts: Floats,
    degree: int,
    rows: Ints,
    first: int,
    penalty: float,
    min_size: int,
    starts: Starts,
    count: int,
    best: Floats,
    previous: Ints,
    row: Floats | None,
    lanes: Floats,
) -> tuple[int, int]:
    """Fill ``best`` and ``previous`` from place ``first`` on, with one place for each of ``parts``.

    ``parts`` are the packed factors of the rows just before those places, and ``rows`` counts the rows before
    every place. ``count`` of the ``starts`` are live, and there is room for one more for each part. ``row``
    and ``lanes`` come from `scratch_for`. Return the new count, and how many spans were priced.
    """
    spans = starts.spans
    p = spans.shape[1]
    cost = spans[p - 1, p - 1]
    priced = 0
    winner = 0
    for t in range(first, first + len(parts)):
        if best[t - 1] < np.inf:
            starts.place[count] = t - 1
            starts.before[count] = best[t - 1]
            starts.expiry[count] = np.inf
            for i in range(p + 1):
                for j in range(p):
                    spans[i, j, count] = 0.0
            count += 1
        merge_into_lanes(spans, 0, count, parts[t - first], degree, row, lanes)
        priced += count

        long_enough = count
        while long_enough > 0 and rows[starts.place[long_enough - 1]] + min_size > rows[t]:
            long_enough -= 1
        if long_enough == 0:
            continue
        winner = cheapest(starts.before, cost, 0, long_enough, winner)
        best[t] = starts.before[winner] + cost[winner] + penalty
        previous[t] = starts.place[winner]
        if t % PRUNE_EVERY == 0:
            count = _prune(starts, count, best[t], rows[t], min_size)
    return count, priced
