"""Which fits to a long series are worth a pass over the rows.

The strict criterion needs each fit's Huber loss of its AR(1) innovations. If one fit leaves noise that is
white, light-tailed and even, that loss moves with the SSR, which the summaries give. The limits below are
generous estimates of how far the two can part, and not proofs. Under any other noise they exclude nothing.
"""

from collections.abc import Sequence

import numpy as np

from segstats.arrays import Floats
from segstats.noise.innovations import Loss
from segstats.structures.fit import Fit

MANY_ROWS = 20_000
WHITE = 0.05  # the most lag-1 correlation
LIGHT = 0.97  # the least Huber loss, as a share of the SSR; normal noise has 0.996
QUIET = 0.5  # a segment with less of the usual variance gives faint breaks more weight than the SSR does


def least_losses(fits: Sequence[Fit], k: int, known: Loss) -> Floats:
    """Return how low each fit's Huber loss could be, given the ``known`` loss of the fit with k segments."""
    anchor = fits[k - 1]
    least = np.zeros(len(fits))
    variance = anchor.ssr / anchor.blocks.rows.n
    if abs(known.rho) < WHITE and known.huber > LIGHT * anchor.ssr > 0:
        rises = (np.array([fit.ssr for fit in fits]) - anchor.ssr) / variance
        size = np.abs(rises)
        # A misfit counts for least when it is all in one row, where the loss is only linear.
        worse = np.minimum(size / 2, 2 * np.sqrt(size)) - np.sqrt(size)
        better = -1.2 * size - 2 * np.sqrt(size)
        is_even = [_is_even(fit, variance) for fit in fits]
        least = np.where(is_even, known.huber + variance * np.where(rises > 0, worse, better), 0.0)
    least[k - 1] = known.huber
    return least


def _is_even(fit: Fit, variance: float) -> bool:
    lengths = np.diff(fit.edges)
    return bool((fit.segment_ssr >= QUIET * variance * lengths)[lengths > 100].all())
