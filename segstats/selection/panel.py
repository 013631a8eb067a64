"""A second test of a panel's breaks, with errors clustered by unit.

The ordinary verdicts allow for the noise that all the units share, but take each unit's departures from their
mean as independent over time. If those are persistent, a coefficient can seem to break by chance.
"""

import numpy as np

from segstats.arrays import Floats
from segstats.inference.covariance import Covariance, CovarianceOptions
from segstats.inference.effects.contrasts import Contrast
from segstats.inference.groups.estimates import wald_test
from segstats.inference.groups.panel import FEWEST_CLUSTERS, PanelErrors
from segstats.selection import prices
from segstats.structures.common.panel import Panel
from segstats.structures.fit import Fit

PROBES = 61  # rows at which two pieces are compared; a prime, so that they seldom fall on one unit


def clustered_pvalues(panel: Panel, fit: Fit) -> Floats:
    """Return each break's Wald p-value, with Bonferroni's bound for the search; 0 with too few units."""
    if fit.k == 1 or panel.units.max() + 1 < FEWEST_CLUSTERS:
        return np.zeros(fit.k - 1)
    errors = PanelErrors(Covariance(fit, CovarianceOptions()), panel.units, "cluster")
    tails = np.empty(fit.k - 1)
    for j in range(fit.k - 1):
        rows = np.linspace(fit.edges[j + 1], fit.edges[j + 2] - 1, PROBES).astype(np.int64)
        x = fit.blocks.rows.read(rows).x
        change = errors(Contrast.piece(fit, j + 1, x) - Contrast.piece(fit, j, x))
        _, tails[j] = wald_test(change.values, change.covariance(), errors.df)
    return np.minimum(np.nan_to_num(tails) * prices.tries(fit, len(panel.times)), 1.0)
