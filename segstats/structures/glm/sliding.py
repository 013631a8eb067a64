"""Moving a break that jumps while the pieces stay, which takes one pass over the rows."""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.structures.glm.fit import GlmFit


def held_rises(fit: GlmFit, edges: Ints, j: int, min_size: int) -> tuple[Ints, Floats]:
    """Return the positions that break j (from 0) can take, and the rise in deviance at each.

    With the pieces refitted, the rise would be no greater.
    """
    rows = fit.counts.rows
    family = fit.family
    (start, at, stop) = edges[j : j + 3]
    window = rows.read(slice(start, stop))
    own = fit.predictor
    before, after = (
        own._replace(edges=edges[[0, -1]], origins=own.origins[[i]], coefficients=own.coefficients[[i]])(
            window
        )
        for i in (j, j + 1)
    )
    change = 2 * (family.cumulant(before) - family.cumulant(after) - window.y * (before - after))
    change *= 1.0 if window.weights is None else window.weights
    # The sums run outward, since a piece can be wild far from its own rows.
    rises = np.concatenate([-change[: at - start][::-1].cumsum()[::-1], [0.0], change[at - start :].cumsum()])
    limits = np.array([min(start + min_size, at), max(stop - min_size, at) + 1])
    positions = np.arange(*rows.position_at(limits))
    return positions, rises[rows.row_at(positions) - start]


def slid(fit: GlmFit, min_size: int) -> Ints:
    """Return the edges after each break in turn has gone where the present pieces fit best."""
    edges = fit.edges.copy()
    for j in range(fit.k - 1):
        positions, rises = held_rises(fit, edges, j, min_size)
        if rises.min() < -1e-8:
            edges[j + 1] = fit.counts.rows.row_at(positions[[rises.argmin()]])[0]
    return edges
