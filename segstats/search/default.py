"""The default search for least squares: a local search, and then branch and bound within a budget.

Budgets are counted in the vector-lane operations of `costs.least_squares.operations`, and not in seconds, so
that the same data always give the same result.
"""

import numpy as np

from segstats.costs.least_squares import LeastSquares, operations
from segstats.costs.table import anywhere
from segstats.factors.blocks import Blocks
from segstats.search.branch_and_bound import prove
from segstats.search.dynamic_programming import exact_dp, select_each
from segstats.search.fallbacks import Fallbacks
from segstats.search.lagrangian import by_penalty
from segstats.search.local_search import completed, near_optima, read_off, weakest_gain
from segstats.search.result import Segmentation
from segstats.search.superfluous import has_weak_break, levels_with_spare_breaks, relocate_weak_breaks

ALWAYS_EXACT = 2000  # positions up to which the proof has no budget
MODERATE = 1 << 16  # positions up to which the fallbacks may take as much work as an affordable table
AFFORDABLE_TABLE = 3e8  # operations below which even a stalled proof takes only some tens of milliseconds

# Levels on up to so many positions are first sought by a penalty. All the attempts together may take about
# half as long as the full table: each is charged twice its operations.
SHORT_LEVELS = 5000
MOST_ATTEMPTS = 4
ATTEMPT = 8e5
ATTEMPT_PER_POSITION = 2000

# The fixed cost of the local search is about this many operations, plus so many for each entry of a factor.
LOCAL_SEARCH = 1.5e7
LOCAL_SEARCH_PER_ENTRY = 1e6

# A proof may take this many operations, plus so many for each row and each entry of a factor.
BUDGET = 6e7
BUDGET_PER_ENTRY = 12.0
ONE_ROUND = 300  # cells in the one round that a hopeless proof gets, for the sake of its lower bound

# Lines that nearly meet leave the SSR almost flat around each break. So up to FEW_LINES of them, if their
# number was given, may take this many more operations, which is about a tenth of a second.
KINKS_BUDGET = 6e8
FEW_LINES = 10


def search(
    blocks: Blocks, k: int, min_size: int, exact: bool, start: Segmentation | None = None
) -> Segmentation:
    """Return k segments: the optimum if ``exact``, or if the budget suffices to prove it."""
    rows = blocks.rows
    if k == 1:
        ssr = float(blocks.ssr(np.array([0, rows.n]))[0])
        return Segmentation(np.array([0, rows.end]), ssr).proved()
    full_table = operations(*anywhere(rows.end + 1, k), rows.d, 1)
    if rows.d == 1 and rows.end <= SHORT_LEVELS:
        attempts = min(int(full_table / (ATTEMPT + ATTEMPT_PER_POSITION * rows.end)), MOST_ATTEMPTS)
        found = by_penalty(blocks, k, min_size, attempts)
        if found is not None:
            return found
    if full_table <= LOCAL_SEARCH + LOCAL_SEARCH_PER_ENTRY * (rows.d + 1) ** 2:
        return exact_dp(LeastSquares(blocks), k, min_size)

    reading = read_off(blocks, k, min_size)
    if rows.end > MODERATE and not exact and start is None:
        spare = levels_with_spare_breaks(blocks, reading, min_size)
        if spare is not None:  # no cell can be pruned, and one round gives a lower bound
            return prove(blocks, spare, min_size, BUDGET, rounds=1)

    best = completed(blocks, k, min_size, reading)[0]
    if start is not None and start.cost < best.cost:
        best = start
    is_unlimited = exact or rows.end <= ALWAYS_EXACT or full_table <= AFFORDABLE_TABLE
    extra = KINKS_BUDGET if rows.d == 2 and k <= FEW_LINES and start is None else 0.0
    budget = np.inf if is_unlimited else budget_for(blocks, best, extra)
    allowance = max(budget, AFFORDABLE_TABLE, extra) if rows.end <= MODERATE else budget
    fallbacks = Fallbacks(blocks, best, min_size, allowance)
    found = prove(blocks, best, min_size, budget, shortcut=fallbacks)
    if found.is_optimal:
        return found
    found = fallbacks.last_try() or found
    if not found.is_optimal and has_weak_break(blocks, found):
        return relocate_weak_breaks(blocks, found, min_size)
    return found


def search_each(blocks: Blocks, most: int, min_size: int, exact: bool) -> list[Segmentation]:
    """Return 1, 2, ..., ``most`` segments, which are optimal if ``exact`` or the data are small."""
    if most == 1:
        return [search(blocks, 1, min_size, exact)]
    if exact or blocks.rows.end <= ALWAYS_EXACT:
        optima = select_each(LeastSquares(blocks), np.arange(blocks.rows.end + 1), most, min_size)
        return [found.proved() for found in optima]
    return near_optima(blocks, most, min_size)


def budget_for(blocks: Blocks, best: Segmentation, extra: float = 0.0) -> float:
    """Return the operations for a proof: a few passes and the ``extra``, or one round if hopeless."""
    rows = blocks.rows
    k = len(best.edges) - 1
    budget = BUDGET + BUDGET_PER_ENTRY * rows.n * (rows.d + 1) ** 2
    # The bound leaves out k - 1 blocks of rows, or cells if those are shorter. Until their SSR is less
    # than the weakest break's gain, that break can lie anywhere and no cell is pruned.
    weakest = weakest_gain(blocks, best)
    noise = min(best.cost, float(blocks.block_ssr.sum()))
    cells = rows.end
    if weakest > 0:
        cells = int(min((k - 1) * noise / weakest, rows.end))
    if cells * blocks.size < rows.n or operations(*anywhere(cells + 2, k), rows.d, 1) <= budget:
        return budget + extra
    one_round = 2 * operations(*anywhere(max(ONE_ROUND, 8 * k), k), rows.d, rows.d)
    return min(budget / 8, one_round)
