"""Dynamic programming for many responses at once, each scored on a held-out twin.

The responses come in pairs of *halves*: response h and response h + count / 2 have the same signal and
independent noise. Each half chooses its own breaks, and the other half then scores them, as in two-fold
cross-validation. All share the regressors, so one rotation serves them all.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.givens import add_rows_to_responses
from segstats.kernels.runtime import kernel

REACH = 3  # a rival piece crosses at most so many of the fit's breaks, and is renumbered by at most so many


@kernel()
def cross_validate(
    x: Floats,
    y: Floats,
    floors: Floats,
    places: Ints,
    edges: Ints,
    segment: Ints,
    min_size: int,
    table: Floats,
    upper: Floats,
    lanes: Floats,
) -> None:
    """Segment the cells ``x`` (cells, rows, d) for all the halves ``y`` (cells, rows, count) at once.

    A break may follow ``places`` cells, which hold ``edges`` rows. ``table[b, j]`` is for the cells before
    place b, in ``segment[b] + j - REACH`` pieces. It holds each half's least SSR, and how much more those
    pieces leave on the opposite half.

    ``table`` is (places, 2 * REACH + 1, 2, count) and ``floors`` (cells, d). ``upper`` (d + 1, d) and
    ``lanes`` (d + 3, count) are scratch.
    """
    d = x.shape[2]
    pairs = y.shape[2] // 2
    last = len(places) - 1
    ssr = lanes[d + 1]
    excess = lanes[d + 2]
    for a in range(last):
        upper[:] = 0.0
        lanes[:] = 0.0
        for b in range(a + 1, last + 1):
            if segment[b - 1] - segment[a] > REACH:
                break
            for cell in range(places[b - 1], places[b]):
                add_rows_to_responses(x[cell], y[cell], floors[cell], upper, lanes)
            if edges[b] - edges[a] < min_size:
                continue
            for h in range(pairs):
                excess[h] = ssr[h + pairs] - ssr[h]
                excess[h + pairs] = -excess[h]
            step = 1 - (segment[b] - segment[a])
            room = segment[-1] - segment[b]  # for further pieces
            if b < last:
                room -= 1
            lowest = max(-step, 0)
            highest = min(2 * REACH + min(-step, 0), REACH + room - step)
            for j in range(lowest, highest + 1):
                if table[a, j, 0, 0] < np.inf:
                    _improve(table[a, j], ssr, excess, table[b, j + step])


@kernel(inline=True)
def _improve(before: Floats, ssr: Floats, excess: Floats, after: Floats) -> None:
    """Extend ``before`` (2, count) by one piece, and keep that in ``after`` for the halves that it suits."""
    for h in range(len(ssr)):
        total = before[0, h] + ssr[h]
        carried = before[1, h] + excess[h]
        best = after[0, h]
        kept = after[1, h]
        after[0, h] = total if total < best else best
        after[1, h] = carried if total < best else kept
