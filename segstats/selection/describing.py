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


def scores(fits: Sequence[Fit], losses: Floats, min_size: int, inflations: Floats | float = 1.0) -> Floats:
    """Return the criterion for fits with 1, 2, ... segments, from their ``losses``. One segment scores 0.

    For each fit from the second, ``inflations`` say how many times more its residuals' correlation lets a
    chance break gain.
    """
    chance = prices.chance_falls(fits[0], len(fits) - 1, min_size)
    added = min(prices.added_columns(fits[0]), 2)
    least = np.full(len(chance), 2 * constants.PARAMETER_WORTH)  # for a place and a coefficient
    if added > 1:  # two free lines can mimic most of a bump, so that the third gains little
        least[1:] = constants.PARAMETER_WORTH
    most = constants.PARAMETER_WORTH * (1 + added) + constants.WANDER_WORTH
    worth = np.clip(chance * inflations, least, most)
    beyond_worth = -np.diff(np.log(losses + constants.INVISIBLE * losses[0])) - worth
    beyond_chance = -np.diff(np.log(losses)) - chance
    return np.append(0.0, -np.cumsum(np.minimum(beyond_worth, beyond_chance)))


def across_structures(fits: Sequence[Fit]) -> Floats:
    """Return the criterion for fits of different structures to the same rows, levels first."""
    blocks = fits[0].blocks
    n = blocks.rows.n
    floor = constants.INVISIBLE * float(blocks.ssr(np.array([0, n]))[0]) + max(blocks.noiseless_ssr, 1e-300)
    each = max(constants.PARAMETER_WORTH, 1.5 * np.log(n) / n)
    return np.array([np.log(fit.ssr + floor) + each * fit.parameters for fit in fits])
