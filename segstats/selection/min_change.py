"""Backward elimination of the breaks that change the fit by less than the user cares about.

The size of a change is the largest gap between the two pieces beside the break, over the shorter of their
segments. For levels that is the jump, and for a bend it is how far the lines part within that segment.
"""

import numpy as np

from segstats.inference.effects.sizes import change_sizes
from segstats.selection.path import Path
from segstats.selection.rule import with_breaks
from segstats.structures.structure import F


def without_small_changes(path: Path[F], fit: F, min_change: float) -> F:
    """Drop the smallest changes and fit again, until every change is at least ``min_change``."""
    while fit.k > 1:
        sizes = change_sizes(fit)
        if sizes.min() >= min_change:
            break
        if fit.is_joined:  # the other knots move when one is dropped
            fit = path.searched(fit.k - 1)
            continue
        # Dropping a break changes the sizes beside it, so of two neighbours only the smaller goes at once.
        padded = np.pad(sizes, 1, constant_values=np.inf)
        is_dropped = (sizes < min_change) & (sizes < padded[:-2]) & (sizes <= padded[2:])
        fit = with_breaks(path.structure, fit, ~is_dropped)
        if fit.k <= len(path.fits) and np.array_equal(path.refined(fit.k).edges, fit.edges):
            optimum = path.searched(fit.k)
            fit = optimum if np.array_equal(optimum.edges, fit.edges) else fit
    return fit
