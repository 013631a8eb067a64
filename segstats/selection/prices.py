"""What a break must gain to be more than the best of many chance ones.

Under independent normal noise, the ratio of two nested sums of squares has a beta law. Bonferroni's bound
allows for the places that the search tried. After the first few, the level grows with a break's rank, as in
Benjamini and Hochberg (1995), so that hundreds of clear breaks do not each face the price of a lone one.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.selection import constants
from segstats.structures.fit import Fit


def added_columns(fit: Fit) -> int:
    """Return the number of coefficients that one break adds."""
    return 1 if fit.is_joined else int((~fit.shared).sum())


def tries(fit: Fit, places: float) -> float:
    """Return how many independent tests the search of so many places for one break amounts to."""
    if places <= 1:  # nothing was searched
        return 1.0
    if added_columns(fit) > 1:
        places *= constants.LINE_TRIES
    return max(places, constants.FEWEST_TRIES)


def log_ratios(count: int, freedom: float, added: int, tries: float) -> Floats:
    """Return the fall in ln SSR that each of the first ``count`` breaks must bring.

    ``freedom`` is the degrees of freedom with no break, and each break adds ``added`` coefficients.
    """
    from scipy.special import betaincinv

    ranks = np.arange(1, count + 1)
    left = freedom - ranks * added
    levels = constants.LEVEL / multiplicity(ranks, tries)
    with np.errstate(all="ignore"):
        return np.where(left > 0, -np.log(betaincinv(left / 2, added / 2, levels)), np.inf)


def chance_falls(fit: Fit, count: int, min_size: int) -> Floats:
    """Return the `log_ratios` of ``count`` breaks of the kind that ``fit`` has, in all of its rows."""
    source = fit.blocks.rows
    places = source.end * (1 - 2 * min_size / source.n) + 1
    return log_ratios(count, source.n - source.d, added_columns(fit), tries(fit, places))


def pvalues(falls: Floats, ranks: Ints, freedom: float, added: int, tries: float | Floats) -> Floats:
    """Return the levels at which breaks of these ``ranks`` would just earn these falls in ln SSR."""
    from scipy.special import betainc

    left = freedom - ranks * added
    with np.errstate(all="ignore"):
        tails = betainc(left / 2, added / 2, np.exp(-np.maximum(falls, 0.0)))
    return np.where(left > 0, np.minimum(tails * multiplicity(ranks, tries), 1.0), np.nan)


def multiplicity(ranks: Ints, tries: float | Floats) -> Floats:
    """Return by how much the level is divided for breaks of these ranks."""
    return np.asarray(np.maximum(tries / np.maximum(ranks + 1 - constants.FULL_PRICE_BREAKS, 1), 1.0))
