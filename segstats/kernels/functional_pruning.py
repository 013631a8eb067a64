"""The inner loop of functional pruning, for one coefficient.

A run of rows is a triple (weight, mean, cost): at the coefficient b it costs ``cost + weight * (b - mean)²``.
Triples merge without subtracting sums of squares, so large offsets cost no digits.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.runtime import kernel

Triple = tuple[float, float, float]
# A piece of the envelope holds its triple, the b at which it ends, and where its segment starts


@kernel(inline=True)
def _merged(one: Triple, two: Triple) -> Triple:
    weight = one[0] + two[0]
    inverse = 1 / weight if weight > 0 else 0.0
    keep = one[0] * inverse
    take = two[0] * inverse
    step = two[1] - one[1]
    mean = one[1] + take * step if keep > take else two[1] - keep * step
    return weight, mean, one[2] + two[2] + two[0] * keep * step * step


@kernel()
def slide(parts: Floats, latest: Ints, suffixes: Floats, out: Floats) -> None:
    """Put in ``out[t]`` the triple of ``parts[latest[t]:t]``, in linear time. All three are (places, 3)."""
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
            out[t, 0], out[t, 1], out[t, 2] = _merged((suffixes[s, 0], suffixes[s, 1], suffixes[s, 2]), since)


@kernel(inline=True)
def _put(pieces: Floats, i: np.uint64, triple: Triple, right: float, start: float) -> np.uint64:
    pieces[i, 0], pieces[i, 1], pieces[i, 2] = triple
    pieces[i, 3], pieces[i, 4] = right, start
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
    spare: Floats,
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
    """
    old = pieces
    new = spare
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
                weight, mean, cost = triple = _merged((old[i, 0], old[i, 1], old[i, 2]), part)
                low = left
                high = old[i, 3]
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
                kept = _put(new, kept, triple, high, old[i, 4])
                covered = high
            if covered < np.inf:
                kept = _put(new, kept, (0.0, 0.0, fresh), np.inf, float(s))
            old, new, size, swapped = new, old, kept, not swapped
            s = s + 1
            visited = visited + int(np.int64(size))
        else:
            least = np.inf
            start = 0.0
            weight = shortest[t, 0]
            mean = shortest[t, 1]
            for i in range(size):
                share = weight / max(old[i, 0] + weight, 5e-324)
                cost = old[i, 2] + old[i, 0] * share * (old[i, 1] - mean) * (old[i, 1] - mean)
                least, start = (cost, old[i, 4]) if cost < least else (least, start)
            after[t], previous[t] = least + shortest[t, 2], int(start)
            t = t + 1
            visited = visited + int(np.int64(size))
    if swapped:
        for i in range(size):
            _put(pieces, np.uint64(i), (old[i, 0], old[i, 1], old[i, 2]), old[i, 3], old[i, 4])
    return s, t, int(np.int64(size)), visited
