"""The description criterion: how many pieces it takes to draw the data.

A random walk or a smooth curve has no break, and yet one straight line draws it badly. A piece earns its
place in a description if it removes a good share of the misfit that a plot would show, and more than the
best chance break in independent noise would.
"""

from collections.abc import Sequence

import numpy as np

from segstats.arrays import Floats
from segstats.selection import constants, prices
from segstats.structures.fit import Fit


def scores(fits: Sequence[Fit], losses: Floats, min_size: int) -> Floats:
    """Return the criterion for fits with 1, 2, ... segments, from their ``losses``. One segment scores 0."""
    visible = np.log(losses + constants.INVISIBLE * losses[0])
    beyond_worth = -np.diff(visible) - _worth(fits[0])
    beyond_chance = -np.diff(np.log(losses)) - prices.chance_falls(fits[0], len(fits) - 1, min_size)
    return np.append(0.0, -np.cumsum(np.minimum(beyond_worth, beyond_chance)))


def across_structures(fits: Sequence[Fit]) -> Floats:
    """Return the criterion for fits of different structures to the same rows, levels first."""
    blocks = fits[0].blocks
    n = blocks.rows.n
    floor = constants.INVISIBLE * float(blocks.ssr(np.array([0, n]))[0]) + max(blocks.noiseless_ssr, 1e-300)
    each = max(constants.PARAMETER_WORTH, 1.5 * np.log(n) / n)
    return np.array([np.log(fit.ssr + floor) + each * fit.parameters for fit in fits])


def _worth(fit: Fit) -> float:
    return constants.PIECE_WORTH + constants.COEFFICIENT_WORTH * min(prices.added_columns(fit), 2)
