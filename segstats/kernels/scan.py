"""The runs of residuals whose mean is furthest from zero: a scan statistic over all lengths, in linear time.

A run of m residuals with sum S would lower the SSR by about S²/m as a segment of its own. The residuals are
summed in pairs again and again, and at each scale every run of two or three such sums is tried, much as in
Arias-Castro, Donoho and Huo (2005), "Near-optimal detection of geometric objects by fast multiscale methods".
The few runs that come near the best have their ends moved row by row.
"""

from segstats.arrays import Floats, Ints
from segstats.kernels.runtime import kernel

CAPTURED = 0.7  # the share of a run's gain that some run of whole sums nearly always has
TILE = 128  # sums that are tested at once, by vector instructions


@kernel(inline=True)
def _best_end(
    values: Floats, mean: float, fixed: int, direction: int, shortest: int, longest: int
) -> tuple[int, float]:
    """Return the other end of the best run that extends from ``fixed`` in ``direction``, and its gain."""
    best_length = 0
    best_gain = 0.0
    total = 0.0
    room = len(values) - fixed if direction > 0 else fixed
    row = fixed if direction > 0 else fixed - 1
    for length in range(1, min(longest, room) + 1):
        total += values[row] - mean
        row += direction
        if length >= shortest and total * total > best_gain * length:
            best_length = length
            best_gain = total * total / length
    return fixed + direction * best_length, best_gain


@kernel(inline=True)
def _keep(
    values: Floats, mean: float, start: int, stop: int, min_size: int, ends: Ints, gains: Floats
) -> float:
    """Move the ends of a run, and keep it in place of a worse one. Return the least gain that is kept."""
    longest = 2 * max(stop - start, min_size)
    stop, gain = _best_end(values, mean, start, 1, min_size, longest)
    start, gain = _best_end(values, mean, stop, -1, min_size, longest)
    stop, gain = _best_end(values, mean, start, 1, min_size, longest)
    slot = 0
    for i in range(len(gains)):
        if ends[i, 0] < stop and start < ends[i, 1]:  # of two runs that overlap, one is enough
            slot = i
            break
        if gains[i] < gains[slot]:
            slot = i
    if gain > gains[slot]:
        ends[slot, 0] = start
        ends[slot, 1] = stop
        gains[slot] = gain
    least = gains[0]
    for i in range(len(gains)):
        least = min(least, gains[i])
    return float(least)


@kernel(inline=True)
def _count_hits(entries: Floats, centre: float, bar: float) -> int:
    """Count the places from which two or three centred entries have a squared sum above ``bar`` for each."""
    hits = 0
    for i in range(len(entries) - 2):
        two = entries[i] + entries[i + 1] - 2 * centre
        three = two + entries[i + 2] - centre
        hits += (two * two > 2 * bar) | (three * three > 3 * bar)
    return hits


@kernel()
def scan_runs(
    values: Floats, mean: float, min_size: int, floor: float, ends: Ints, gains: Floats, sums: Floats
) -> None:
    """Find some runs of at least ``min_size`` residuals with the largest gains, if those reach ``floor``.

    The residuals are ``values - mean``. ``ends`` (runs, 2) and ``gains`` (runs,) start as zeros. ``sums`` is
    scratch, as long as ``values``.
    """
    level = values
    centre = mean  # of the level's entries
    unit = 1  # the rows in each entry
    bar = CAPTURED * floor
    while len(level) >= 3:
        if 4 * unit >= min_size:
            for first in range(0, len(level) - 2, TILE):
                tile = level[first : first + TILE + 2]
                if not _count_hits(tile, centre, unit * bar):
                    continue
                for i in range(len(tile) - 2):
                    if _count_hits(tile[i : i + 3], centre, unit * bar):
                        start = (first + i) * unit
                        least = _keep(values, mean, start, start + 3 * unit, min_size, ends, gains)
                        bar = CAPTURED * max(floor, least)
        half = len(level) // 2
        for i in range(half):
            sums[i] = level[2 * i] + level[2 * i + 1] - 2 * centre
        level = sums[:half]
        sums = sums[half:]
        centre = 0.0
        unit *= 2
