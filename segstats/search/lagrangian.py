"""The best k levels of a short series, by Lagrangian relaxation of the number of segments.

A segmentation that minimises ``SSR + penalty * (k - 1)`` has the least SSR among those with its own k. For
one coefficient, that penalised optimum takes linear time, whereas the table over k takes quadratic time. So a
few penalties are tried, in the hope that one gives exactly k segments. Once some have given too many and some
too few, the next is that at which those two tie, as in CROPS (Haynes, Eckley and Fearnhead 2017). No penalty
gives a k whose SSR lies above the lower convex hull of the others', and the attempt then fails.
"""

import math

import numpy as np

from segstats.costs.least_squares import LeastSquares
from segstats.factors.blocks import Blocks
from segstats.search.penalised import penalised
from segstats.search.result import Segmentation

FIRST_PENALTY = 2.5  # times ln n noise variances, which is a little more than a chance break gains
GROWTH = 3.0  # the penalty that gives k segments of a smooth curve falls as this power of k
MOST_PENALTY = 1e3  # times the SSR; a larger one would drown the SSR's digits


def by_penalty(blocks: Blocks, k: int, min_size: int, attempts: int) -> Segmentation | None:
    """Return the optimal k segments, if one of so many ``attempts`` at a penalty gives them."""
    if len(blocks.block_ssr) == 0:
        return None
    cost = LeastSquares(blocks)
    variance = float(np.sort(blocks.block_ssr)[len(blocks.block_ssr) // 2]) / blocks.size
    penalty = FIRST_PENALTY * math.log(blocks.rows.n) * variance
    too_few = None
    too_many = None
    counts = set()
    for _ in range(attempts):
        if not penalty > 0:
            return None
        found = penalised(cost, penalty, min_size, np.inf)
        count = len(found.edges) - 1
        if count == k:
            return found if penalty <= MOST_PENALTY * found.cost else None
        is_bracketed = too_few is not None and too_many is not None
        if is_bracketed and count in counts:  # no k between them is on the hull
            return None
        counts.add(count)
        if count < k:
            too_few = found
        else:
            too_many = found
        if too_few is None or too_many is None:
            penalty *= _step(count / k)
        else:
            penalty = (too_few.cost - too_many.cost) / (len(too_many.edges) - len(too_few.edges))
    return None


def _step(excess: float) -> float:
    """Return the factor on a penalty that gave ``excess`` times the segments wanted: at least 2, or 1/2."""
    factor = excess**GROWTH
    return max(factor, 2.0) if excess > 1 else min(max(factor, 0.25), 0.5)
