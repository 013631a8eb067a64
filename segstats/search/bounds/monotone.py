"""Branch and bound for any monotone `Cost`, with no help from the cost but its values.

The cost of the rows between two cells bounds every segment that starts in the one and ends in the other.
Each such span is evaluated once a round, and serves dynamic programming from both ends.
"""

from collections.abc import Callable, Sequence

import numpy as np

from segstats.arrays import Bools, Floats
from segstats.costs.cost import Cost
from segstats.search.cover import MaskedCover
from segstats.search.dynamic_programming import certified, evaluate, fill, pairs, relax, trace_back
from segstats.search.result import Segmentation
from segstats.search.strategy import Frontier, Plan, Strategy

MOST_CELLS = 1500  # a round holds a cost for every two cells
PERFECT = 1e-10  # a cost that is zero but for rounding
ROUNDS_AHEAD = 4  # the exact search is preferred once it takes no more work than this many rounds
ROUND_OVERHEAD = 1e5  # the work that a round's calls from Python are worth
STEPS_PER_SPAN = 20  # steps of the recursion that take as long as the cheapest span


class MonotoneBounds(Strategy[MaskedCover]):
    """Work is counted by `Cost.work`. ``local_search`` returns the best that it can make of some seeds."""

    perfect_cost = PERFECT

    def __init__(
        self, cost: Cost, min_size: int, local_search: Callable[[Sequence[Segmentation]], Segmentation]
    ) -> None:
        self.cost = cost
        self._min_size = min_size
        self._local_search = local_search

    def plan(self, frontier: Frontier[MaskedCover]) -> Plan[MaskedCover]:
        cover = frontier.cover
        exact_work = self._work(cover, (cover.stop - cover.start).astype(float))
        cells = cover.split(frontier.width)
        if len(cells.start) > MOST_CELLS or frontier.width == 1:
            return Plan(None, np.inf, exact_work, prefers_exact=True)
        work = self._work(cells, np.ones(len(cells.start)))
        is_last_chance = exact_work + work > frontier.budget
        prefers_exact = exact_work <= ROUNDS_AHEAD * work + ROUND_OVERHEAD or is_last_chance
        return Plan(cells, work, exact_work, prefers_exact)

    def finish(self, frontier: Frontier[MaskedCover]) -> Segmentation:
        points = frontier.cover.split(1)
        k = len(points.allowed) - 1
        table = fill(self.cost, points.start, points.allowed[:-1], self._min_size, fewest=k)
        return certified(self.cost, trace_back(self.cost, points.start, table, k))

    def lower_bounds(self, frontier: Frontier[MaskedCover], cells: MaskedCover) -> Floats:
        lowest = cells.start
        highest = cells.stop - 1
        row_at = self.cost.rows.row_at
        has_room = row_at(highest) - row_at(lowest)[:, None] >= self._min_size
        a, b = np.nonzero(_segments(cells) & has_room)
        costs = np.full(has_room.shape, np.inf)  # of a segment from each cell to each cell
        costs[a, b] = 0.0
        has_rows = highest[a] < lowest[b]
        a = a[has_rows]
        b = b[has_rows]
        costs[a, b] = evaluate(self.cost, highest[a], lowest[b])
        before = _least_costs(cells.allowed[:-1], costs.T)
        after = _least_costs(cells.allowed[:0:-1], costs)
        return before[1:] + after[:0:-1]

    def improved(self, frontier: Frontier[MaskedCover], cells: MaskedCover, bounds: Floats) -> Segmentation:
        seeds = seeds_from_bounds(frontier, cells, bounds)
        return self._local_search(seeds) if seeds else frontier.best

    def _work(self, cover: MaskedCover, counts: Floats) -> float:
        """Return the work to evaluate each span that may be a segment, with ``counts`` places to a cell."""
        spans = np.triu(_segments(cover)) * np.outer(counts, counts)
        np.fill_diagonal(spans, np.diagonal(spans) / 2)
        first = self.cost.rows.row_at(cover.start)
        last = self.cost.rows.row_at(cover.stop - 1)
        middles = (first + last) / 2
        lengths = np.maximum(middles - middles[:, None], (last - first) / 3)  # the mean rows in a span
        count = spans.sum() * (1 + len(cover.allowed) / STEPS_PER_SPAN)
        return self.cost.work(count, (spans * lengths).sum())


def seeds_from_bounds(
    frontier: Frontier[MaskedCover], cells: MaskedCover, bounds: Floats
) -> list[Segmentation]:
    """Return seeds for a local search in the cells of lowest bound, or none if the incumbent is near them."""
    best = frontier.best
    lowest = np.concatenate([[0], bounds.argmin(axis=1), [-1]])
    if (np.abs(cells.start[lowest] - best.edges) <= 2 * frontier.width).all():
        return []
    return [best, Segmentation(cells.start[lowest]), Segmentation(cells.stop[lowest] - 1)]


def _segments(cover: MaskedCover) -> Bools:
    """Say, for each two cells, whether some segment may start in the one and end in the other."""
    return pairs(cover.allowed[:-1], cover.allowed[1:])


def _least_costs(allowed: Bools, costs: Floats) -> Floats:
    """Return the least cost of j segments that end in each cell, given ``costs`` (to, from)."""
    best = np.full(allowed.shape, np.inf)
    best[0, allowed[0]] = 0.0
    cells = np.arange(len(costs))
    relax(best, np.zeros(allowed.shape, np.int64), allowed, cells, cells, costs)
    return best
