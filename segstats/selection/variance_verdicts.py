"""Which breaks are established, when each segment has its own variance.

A break is established if either of two tests finds it, each at half the level (Bonferroni):

1. The coefficients change, by the usual verdict on the weighted regression.
2. The residuals' size changes, by a test that allows for heavy tails and for volatility clustering.
"""

import numpy as np

from segstats.factors.source import Source
from segstats.inference.variance import Spread
from segstats.selection import constants, prices
from segstats.selection.verdicts import Verdicts, judge
from segstats.structures.pure import PureChangeFit
from segstats.structures.variance import VarianceFit, reweighted

# Chance breaks absorb the slowest part of the clustering, and a kernel misses its long memory. So the
# clustering that the residuals show is counted this many times. With less, GARCH noise gets false breaks.
CLUSTERING_CAUTION = 3.0

# Places much closer together than a segment is long give almost the same test. So a break counts as the best
# of so many tries for each stretch as long as its shorter segment. That is about the test's critical value,
# as in Siegmund's (1985) approximation.
TRIES_PER_LENGTH = 10.0


def judge_variances(fit: VarianceFit, min_size: int) -> Verdicts:
    """Test the breaks of ``fit``, which a search with this ``min_size`` found.

    Each break gets the statistic of the test that speaks most for it.
    """
    if fit.k == 1 or fit.is_noiseless:
        return judge(fit.unweighted, min_size)
    tests = [_coefficients(fit, min_size), _variances(fit, min_size)]
    statistics = np.array([test.statistics for test in tests])
    pvalues = np.nan_to_num([test.pvalues for test in tests], nan=1.0)
    strongest = np.lexsort((-np.nan_to_num(statistics), pvalues), axis=0)[0]
    breaks = np.arange(fit.k - 1)
    return Verdicts(statistics[strongest, breaks], np.minimum(len(tests) * pvalues[strongest, breaks], 1.0))


def tries(rows: Source, min_size: int) -> float:
    """Return the number of places at which the search could have put a break."""
    return max(rows.end * (1 - 2 * min_size / rows.n) + 1, 1.0)


def _coefficients(fit: VarianceFit, min_size: int) -> Verdicts:
    """Judge the weighted regression, with less weight where a variance rests on few rows.

    A short segment may be quiet by chance. Its variance is raised by the squared ratio of Student's critical
    value to the normal one.
    """
    from scipy.special import ndtri, stdtrit

    tail = constants.LEVEL / 2 / tries(fit.blocks.rows, min_size)
    doubt = (stdtrit(fit.freedoms, tail) / ndtri(tail)) ** 2
    blocks = reweighted(fit.cost.blocks, fit.edges, fit.weights / doubt)
    return judge(PureChangeFit(blocks, fit.edges), min_size)


def _variances(fit: VarianceFit, min_size: int) -> Verdicts:
    """Judge the changes in the residuals' size, by the step-up rule of Benjamini and Hochberg (1995)."""
    rows = fit.blocks.rows
    spread = Spread(fit)
    statistics = spread.statistics() / (1 + CLUSTERING_CAUTION * (spread.clustering - 1))
    lengths = np.diff(fit.edges)
    shorter = np.minimum(lengths[:-1], lengths[1:])
    chances = np.minimum(TRIES_PER_LENGTH * rows.n / shorter, tries(rows, min_size))
    freedom = rows.n - fit.rank
    falls = np.log1p(statistics / freedom)

    alone = prices.pvalues(falls, np.ones(fit.k - 1, np.int64), freedom, 1, chances)
    order = np.lexsort((statistics, -alone))  # from the weakest up
    ranked = prices.pvalues(falls[order], np.arange(fit.k - 1, 0, -1), freedom, 1, chances[order])
    pvalues = np.empty(fit.k - 1)
    pvalues[order] = np.fmin.accumulate(ranked)
    return Verdicts(statistics, pvalues)
