"""Backward elimination of the breaks that change the fit by less than the user cares about.

The size of a change is the largest gap between the two pieces beside the break, over the shorter of their
segments. For levels that is the jump, and for a bend it is how far the lines part within that segment.
"""

import numpy as np

from segstats.arrays import Floats
from segstats.noise.dispersion import counts_of, is_counted, sizes_of
from segstats.selection.path import Path
from segstats.selection.rule import with_breaks
from segstats.structures.fit import Fit
from segstats.structures.structure import F

COMPARED_ROWS = 64  # of a segment, evenly spread and with both ends


def change_sizes(fit: Fit) -> Floats:
    """Return the size of the change at each break, in the units of the fitted values."""
    source = counts_of(fit).rows if is_counted(fit) else fit.blocks.rows
    lengths = np.diff(fit.edges)
    shorter = np.arange(fit.k - 1) + (lengths[1:] < lengths[:-1])
    shares = np.linspace(0, 1, min(COMPARED_ROWS, lengths[shorter].max(initial=1)))
    rows = fit.edges[shorter, None] + np.round(shares * (lengths[shorter, None] - 1)).astype(np.int64)
    window = source.read(rows.ravel())
    earlier = np.repeat(np.arange(fit.k - 1), rows.shape[1])
    before = fit.family.mean(fit.evaluate(earlier, window.x)[0])
    after = fit.family.mean(fit.evaluate(earlier + 1, window.x)[0])
    gaps = np.abs(after - before)
    if is_counted(fit) and not fit.family.is_proportion:
        gaps *= sizes_of(window)
    return np.asarray(gaps.reshape(rows.shape).max(axis=1))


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
