"""Branch and bound (Land and Doig 1960) over cells of break positions.

A segment that starts in one cell and ends in another surely holds the rows between them, and a monotone
cost only grows with its rows. So dynamic programming over cells, run from both ends, bounds from below every
segmentation whose j-th break lies in a given cell. A cell whose bound exceeds the cost of the best
segmentation known is pruned, and the others are split. Once few positions are left, they are searched
exactly. If the budget ends first, the result is the best segmentation known, with a lower bound.

There is one loop, and a `Strategy` for each problem:

- `bounds.least_squares`, for separate least-squares regressions;
- `bounds.adaptive`, for one coefficient on data that are rough in places;
- `bounds.monotone`, for any monotone `Cost`, such as the deviance of a level;
- `bounds.deviance`, for separate Poisson or binomial regressions;
- `structures.partial.enumeration`, for segments that share coefficients;
- `out_of_core.block_pruning`, for blocks of rows that have not been read.
"""

import numpy as np

from segstats.arrays import Floats
from segstats.factors.blocks import Blocks
from segstats.search.bounds.least_squares import Fallback, LeastSquaresBounds, first_width
from segstats.search.cover import Cover
from segstats.search.result import Segmentation
from segstats.search.strategy import C, Frontier, Strategy


def branch_and_bound(strategy: Strategy[C], frontier: Frontier[C]) -> Segmentation:
    """Return the optimum or, once the budget is spent, the best segmentation known and a lower bound.

    There must be at least two segments. ``frontier`` is updated in place.
    """
    if not strategy.cost.is_monotone:
        name = type(strategy.cost).__name__
        raise ValueError(f"Branch and bound needs a monotone cost, which {name} is not. Use exact_dp.")
    if frontier.best.cost <= strategy.perfect_cost:
        return frontier.best._replace(is_optimal=True)

    while True:
        plan = strategy.plan(frontier)
        found = strategy.shortcut(frontier, plan)
        if found is not None:
            return found
        if plan.prefers_exact and plan.exact_work <= frontier.budget:
            frontier.budget -= plan.exact_work
            return strategy.finish(frontier)
        if plan.cells is None or plan.work > frontier.budget:
            break
        frontier.budget -= plan.work

        bounds = strategy.lower_bounds(frontier, plan.cells)
        if bounds is None:
            break
        frontier.best = strategy.improved(frontier, plan.cells, bounds)
        if not _prune(strategy, frontier, plan.cells, bounds):
            break
        frontier.width = strategy.next_width(frontier, len(bounds) + 1)
        if strategy.meter is not None:
            strategy.meter.rounds += 1
        frontier.rounds -= 1
        if frontier.rounds == 0:
            break
        found = strategy.tighten(frontier)
        if found is not None:
            return found

    bound = frontier.lower_bound if strategy.cost.is_sure else strategy.cost.floor
    return frontier.best._replace(lower_bound=min(bound, frontier.best.cost))


def _prune(strategy: Strategy[C], frontier: Frontier[C], cells: C, bounds: Floats) -> bool:
    """Keep the cells that could hold a segmentation as good as the incumbent, and raise the lower bound.

    Return False, having changed nothing, if a break has no cell left. Rounding error has then outgrown
    its allowance, and these bounds prove nothing.
    """
    best = frontier.best
    slack = strategy.rounding(best.cost)
    alive = bounds <= best.cost + slack
    if strategy.keeps_best:  # whatever rounding does
        holders = cells.start.searchsorted(best.edges[1:-1], "right") - 1
        alive[np.arange(len(alive)), holders] = True
    elif not alive.any(axis=1).all():
        return False
    frontier.cover = cells.keep(alive)
    frontier.lower_bound = max(frontier.lower_bound, float(bounds[0].min()) - slack)
    return True


def prove(
    blocks: Blocks,
    best: Segmentation,
    min_size: int,
    budget: float,
    cells: int | None = None,
    shortcut: Fallback | None = None,
    rounds: float = np.inf,
) -> Segmentation:
    """Run `branch_and_bound` for least squares from the incumbent ``best``, for ``budget`` operations.

    The first round has about ``cells`` cells. ``shortcut`` is offered each round's cover, and may end it.
    There are at most ``rounds`` rounds.
    """
    k = len(best.edges) - 1
    frontier = Frontier(Cover.everywhere(blocks.rows.end, k), best, first_width(blocks, k, cells), budget)
    frontier.rounds = rounds
    return branch_and_bound(LeastSquaresBounds(blocks, min_size, shortcut), frontier)
