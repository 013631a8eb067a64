"""The penalised search with shared coefficients, by the iteration of Bai and Perron (2003).

With the shared coefficients fixed, the penalised search for pure change is exact. With the breaks fixed, so
is least squares. Each turn lowers the penalised SSR, but the two may settle short of the optimum, so nothing
is proved.
"""

import numpy as np

from segstats.arrays import Ints
from segstats.costs.least_squares import LeastSquares
from segstats.search.cover import distinct
from segstats.search.penalised import objective, penalised
from segstats.search.result import Segmentation
from segstats.structures.partial.pooling import Pooling

MOST_TURNS = 20
PROPOSAL_TURNS = 2
FEW_PIECES = 12  # in the start for a few long segments
SHORT_PIECE = 25  # rows for each breaking coefficient, in the start for many short segments


def alternate(pooling: Pooling, penalty: float, min_size: int, budget: float | None) -> Segmentation:
    """Return the best of the local optima that start from no break, a few even pieces and many.

    With a ``budget`` the answer is only a proposal, which gets a few turns from the last of those starts.
    """
    rows = pooling.blocks.rows
    most = max(1, (rows.n - pooling.q) // (4 * pooling.own))  # more would leave too little to pool
    counts = {1, min(FEW_PIECES, most), min(rows.n // (SHORT_PIECE * pooling.own) + 1, most)}
    turns = MOST_TURNS
    if budget is not None:
        counts = {max(counts)}
        turns = PROPOSAL_TURNS
    seen: set[bytes] = set()
    best = pooling.price(np.array([0, rows.end]))
    for count in sorted(counts):
        edges: Ints = distinct(np.arange(count + 1) * rows.end // count)
        for _ in range(turns):
            if edges.tobytes() in seen:  # from here on, the turns would repeat earlier ones
                break
            seen.add(edges.tobytes())
            rest = pooling.with_fixed(pooling.coefficients(edges))
            edges = penalised(LeastSquares(rest), penalty, min_size, budget, meter=rest.meter).edges
            best = min(best, pooling.price(edges), key=lambda found: objective(found, penalty))
    return best
