"""The default search: a near-optimal partition, then a proof within a budget of work."""

import numpy as np

from segstats.factors.blocks import Blocks
from segstats.search.branch_and_bound import budget_for, prove
from segstats.search.dynamic_programming import anywhere, exact_dp, operations, select_each
from segstats.search.fallbacks import Shortcut
from segstats.search.local_search import near_optima, near_optimum
from segstats.search.result import Segmentation

ALWAYS_EXACT = 2000  # positions up to which the proof has no budget
MODERATE = 1 << 16  # and up to which a proof with spare breaks may cost as much as an affordable table
AFFORDABLE_TABLE = 3e8  # operations below which even a stalled proof takes only some tens of milliseconds


def search(
    blocks: Blocks, k: int, min_size: int, exact: bool, start: Segmentation | None = None
) -> Segmentation:
    """Return k segments: the optimum if ``exact``, or if the budget suffices to prove it."""
    rows = blocks.rows
    if k == 1:
        return Segmentation(np.array([0, rows.end]), float(blocks.ssr(np.array([0, rows.n]))[0])).proved()
    plain = operations(*anywhere(rows.end + 1, k), rows.d, 1)
    if plain <= 1.5e7 + 1e6 * (rows.d + 1) ** 2:  # no more than the quick search's fixed cost
        return exact_dp(blocks, k, min_size)
    best = near_optimum(blocks, k, min_size)[0]
    if start is not None and start.cost < best.cost:
        best = start
    unlimited = exact or rows.end <= ALWAYS_EXACT or plain <= AFFORDABLE_TABLE
    budget = np.inf if unlimited else budget_for(blocks, best)
    allowance = max(budget, AFFORDABLE_TABLE) if rows.end <= MODERATE else budget
    shortcut = Shortcut(blocks, best, min_size, allowance)
    found = prove(blocks, best, min_size, budget, shortcut=shortcut)
    return found if found.is_optimal else shortcut.last_try() or found


def search_each(blocks: Blocks, most: int, min_size: int, exact: bool) -> list[Segmentation]:
    """Return partitions into 1, 2, ..., ``most`` segments: optimal if ``exact`` or the data are small."""
    if most == 1:
        return [search(blocks, 1, min_size, exact)]
    if exact or blocks.rows.end <= ALWAYS_EXACT:
        return [p.proved() for p in select_each(blocks, np.arange(blocks.rows.end + 1), most, min_size)]
    return near_optima(blocks, most, min_size)
