"""The inner loop of functional pruning (Rigaill 2015), for one coefficient.

A run of rows is a triple (weight, mean, cost): at the coefficient b it costs ``cost + weight * (b - mean)²``.
Triples merge without subtracting sums of squares, so large offsets cost no digits.

Each start of the last segment gives such a parabola in b, and only their lower envelope is kept. A *piece* of
the envelope is a row of five numbers: its triple, the b at which it ends, and where its segment starts.

Rigaill, G. (2015). A pruned dynamic programming algorithm to recover the best segmentations with 1 to K_max
change-points. Journal de la Société Française de Statistique 156(4), 180-205.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.runtime import kernel

Triple = tuple[float, float, float]

WEIGHT = 0
MEAN = 1
COST = 2
RIGHT_END = 3
START = 4

SMALLEST_FLOAT = 5e-324  # as a divisor in place of zero, it makes 0 / 0 zero


@kernel(inline=True)
def _merged(one: Triple, two: Triple) -> Triple:
    """Return the triple of two runs together, by the pairwise update of a mean and a sum of squares."""
    weight = one[WEIGHT] + two[WEIGHT]
    inverse = 1 / weight if weight > 0 else 0.0
    keep = one[WEIGHT] * inverse
    take = two[WEIGHT] * inverse
    step = two[MEAN] - one[MEAN]
    # Stepping from the heavier run's mean keeps its digits.
    mean = one[MEAN] + take * step if keep > take else two[MEAN] - keep * step
    return weight, mean, one[COST] + two[COST] + two[WEIGHT] * keep * step * step


@kernel()
def slide(parts: Floats, latest: Ints, suffixes: Floats, out: Floats) -> None:
    """Put in ``out[t]`` the triple of ``parts[latest[t]:t]``, in linear time.

    The window is split at a ``pivot``, so that nothing need be subtracted as it slides. The scratch array
    ``suffixes`` holds the runs that end at the pivot. It is (places, 3), as are ``parts`` and ``out``.
    """
    pivot = 0
    since = (0.0, 0.0, 0.0)
    for t in range(1, len(latest)):
        s = latest[t]
        if s >= pivot:
            pivot = t
            run = (0.0, 0.0, 0.0)
            since = (0.0, 0.0, 0.0)
            for u in range(t - 1, s - 1, -1):
                run = _merged(run, (parts[u, 0], parts[u, 1], parts[u, 2]))
                suffixes[u, 0], suffixes[u, 1], suffixes[u, 2] = run
        else:
            since = _merged(since, (parts[t - 1, 0], parts[t - 1, 1], parts[t - 1, 2]))
        if s >= 0:
            until = (suffixes[s, 0], suffixes[s, 1], suffixes[s, 2])
            out[t, 0], out[t, 1], out[t, 2] = _merged(until, since)


@kernel(inline=True)
def _put(pieces: Floats, i: np.uint64, triple: Triple, right: float, start: float) -> np.uint64:
    """Write piece i, and return the next free place."""
    pieces[i, WEIGHT], pieces[i, MEAN], pieces[i, COST] = triple
    pieces[i, RIGHT_END] = right
    pieces[i, START] = start
    return i + np.uint64(1)


@kernel()
def advance(
    parts: Floats,
    shortest: Floats,
    latest: Ints,
    before: Floats,
    after: Floats,
    previous: Ints,
    pieces: Floats,
    scratch: Floats,
    s: int,
    t: int,
    stop: int,
    count: int,
    allowed: int,
) -> tuple[int, int, int, int]:
    """Add one segment to the costs ``before``, and fill ``after`` and ``previous`` from place t to ``stop``.

    The ``count`` ``pieces`` are the least cost, as a function of the last coefficient, over the starts
    before s. They lag behind t by the ``shortest`` segment, so that every start in them is admissible.
    Return s, t, the count and the pieces visited, once done, past those ``allowed``, or short of room.

    ``parts`` and ``shortest`` are (places, 3), and ``pieces`` and ``scratch`` are (room, 5).
    """
    old = pieces
    new = scratch
    size = np.uint64(count)
    visited = 0
    swapped = False
    while t < stop and visited < allowed and 2 * size < len(pieces):
        if s <= latest[t]:
            # Each piece takes the next part, and stays only where it is below a fresh start at s.
            part = (parts[s - 1, 0], parts[s - 1, 1], parts[s - 1, 2])
            fresh = before[s]
            left = -np.inf
            covered = -np.inf
            kept = np.uint64(0)
            for i in range(size):
                triple = _merged((old[i, WEIGHT], old[i, MEAN], old[i, COST]), part)
                weight, mean, cost = triple
                low = left
                high = old[i, RIGHT_END]
                room = fresh - cost
                left = high
                far = max(mean - low, high - mean)
                if not room > 0:
                    continue
                if not weight * far * far <= room:
                    radius = np.sqrt(room / weight)
                    low = max(low, mean - radius)
                    high = min(high, mean + radius)
                    if low >= high:
                        continue
                if low > covered:
                    kept = _put(new, kept, (0.0, 0.0, fresh), low, float(s))
                kept = _put(new, kept, triple, high, old[i, START])
                covered = high
            if covered < np.inf:
                kept = _put(new, kept, (0.0, 0.0, fresh), np.inf, float(s))
            old, new = new, old
            swapped = not swapped
            size = kept
            s += 1
            visited += int(np.int64(size))
        else:
            # End a segment at t: each piece takes the shortest segment's rows, and the least minimum wins.
            least = np.inf
            start = 0.0
            weight = shortest[t, WEIGHT]
            mean = shortest[t, MEAN]
            for i in range(size):
                share = weight / max(old[i, WEIGHT] + weight, SMALLEST_FLOAT)
                step = old[i, MEAN] - mean
                cost = old[i, COST] + old[i, WEIGHT] * share * step * step
                if cost < least:
                    least = cost
                    start = old[i, START]
            after[t] = least + shortest[t, COST]
            previous[t] = int(start)
            t += 1
            visited += int(np.int64(size))
    if swapped:
        for i in range(size):
            triple = (old[i, WEIGHT], old[i, MEAN], old[i, COST])
            _put(pieces, np.uint64(i), triple, old[i, RIGHT_END], old[i, START])
    return s, t, int(np.int64(size)), visited
