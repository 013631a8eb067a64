"""Moving a break of a GLM while the coefficients of its pieces stay fixed.

The change in deviance at every position then takes one pass over the rows, with no IRLS. This serves only
pieces that jump.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.structures.glm.fit import GlmFit

MIN_FALL = 1e-8  # a smaller fall in deviance is rounding error, and moves no break


def rises_without_refit(fit: GlmFit, edges: Ints, j: int, min_size: int) -> tuple[Ints, Floats]:
    """Return the positions that break j (from 0) can take, and the rise in deviance at each.

    Each is an upper bound on the rise with the pieces refitted.
    """
    rows = fit.counts.rows
    family = fit.family
    start, at, stop = edges[j : j + 3]
    window = rows.read(slice(start, stop))
    earlier = fit.predictor.extended(j)(window)
    later = fit.predictor.extended(j + 1)(window)
    # Each row's deviance under the earlier piece, minus that under the later one.
    change = 2 * (family.cumulant(earlier) - family.cumulant(later) - window.y * (earlier - later))
    if window.weights is not None:
        change *= window.weights
    # The sums run outward from the break, since a piece can be wild far from its own rows.
    leftward = -change[: at - start][::-1].cumsum()[::-1]
    rightward = change[at - start :].cumsum()
    rises = np.concatenate([leftward, [0.0], rightward])
    first_row = min(start + min_size, at)
    last_row = max(stop - min_size, at)
    positions = np.arange(*rows.position_at(np.array([first_row, last_row + 1])))
    return positions, rises[rows.row_at(positions) - start]


def slide_breaks(fit: GlmFit, min_size: int) -> Ints:
    """Return the edges after each break in turn has moved to where the present pieces fit best."""
    edges = fit.edges.copy()
    for j in range(fit.k - 1):
        positions, rises = rises_without_refit(fit, edges, j, min_size)
        if rises.min() < -MIN_FALL:
            edges[j + 1] = fit.counts.rows.row_at(positions[[rises.argmin()]])[0]
    return edges
