"""The search for least-squares breaks that several groups share, at given weights.

It has the steps of the search for one series: dynamic programming over a pool of candidates, refinement over
ever finer grids, and branch and bound. Budgets count one group's operations, so each has what it would alone.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.least_squares import operations
from segstats.costs.summed import SummedSquares
from segstats.costs.table import Cells, anywhere
from segstats.factors.blocks import power_of_two
from segstats.search import default
from segstats.search.bounds import separation
from segstats.search.branch_and_bound import branch_and_bound
from segstats.search.cover import Cover, distinct
from segstats.search.dynamic_programming import select, select_each
from segstats.search.local_search import FEW_SEGMENTS, refine_under
from segstats.search.merging import largest
from segstats.search.result import Segmentation
from segstats.search.strategy import Frontier, Plan, Strategy

WHOLE_POOL = 320  # positions up to which all are candidates
EVEN_GRID = 128  # the most evenly spaced candidates, or eight for each segment if that is more
FINE_GRID = 2048  # the most intervals among which bursts are looked for
FIRST_CELLS = 64  # in the first round of branch and bound, or four for each segment if that is more
ROUND_OVERHEAD = 1e6  # operations that take as long as the calls of one round
ROUNDS_AHEAD = 2  # the exact search is preferred once it takes no more work than this many rounds
RELAXATION_BUDGET = 3e7  # operations to narrow down the placings of segments that are tied together
PAIRS_PER_PLACING = 4  # extensions of partial placings that may be priced, for each that may be kept
MOST_PAIRS = 2e7  # of those, for the sake of memory
STALLING = 0.55  # a round that leaves more than this share of the positions calls for a scan
SCANNED_SHARE = 0.25  # of the positions; windows that hold more are not yet worth a scan


def candidates(cost: SummedSquares, k: int) -> Ints:
    """Return an even grid of positions, and the edges of the short intervals that fit worst."""
    end = cost.rows.end
    if end <= WHOLE_POOL:
        return np.arange(end + 1)
    even = np.arange(0, end, power_of_two(end / max(EVEN_GRID, 8 * k)))
    # An interval needs more rows than regressors to show a misfit.
    fine = np.append(np.arange(0, end, power_of_two(max(end / FINE_GRID, 4 * cost.groups.d))), end)
    misfits = cost.groups.ssr(fine) @ cost.weights
    rough = largest(misfits, min(2 * k, len(misfits)))
    return distinct(even, fine[rough], fine[rough + 1], fine[-1:])


def refined(cost: SummedSquares, edges: Ints) -> Segmentation:
    """Move the best breaks among the `candidates` to the best positions within two steps of that grid."""
    return refine_under(cost, Segmentation(edges), 1, reach=2 * cost.rows.end / EVEN_GRID)


def near_optima(cost: SummedSquares, finest: Segmentation, pool: Ints) -> list[Segmentation]:
    """Return good segmentations into 1, 2, ... segments, up to as many as ``finest`` has."""
    most = len(finest.edges) - 1
    if len(pool) <= cost.rows.end:
        finest = refined(cost, finest.edges)
        pool = distinct(pool, finest.edges)
        # With few segments the best breaks need not be among those of the finest segmentation.
        for found in select_each(cost, pool, min(most, FEW_SEGMENTS), 1):
            if not np.isin(found.edges, finest.edges).all():
                pool = distinct(pool, refined(cost, found.edges).edges)
    return select_each(cost, pool, most, 1)


def prove(cost: SummedSquares, edges: Ints, is_exact: bool) -> Segmentation:
    """Return the optimum or, if the budget ends first, breaks that are no worse than ``edges``."""
    end = cost.rows.end
    d = cost.groups.d
    k = len(edges) - 1
    budget = default.BUDGET + default.BUDGET_PER_ENTRY * end * (d + 1) ** 2
    is_affordable = operations(*anywhere(end + 1, k), d, 1) <= default.AFFORDABLE_TABLE
    if is_exact or k == 2 or end <= default.ALWAYS_EXACT or is_affordable:
        budget = np.inf
    return branch_and_bound(SummedBounds(cost), _frontier(Segmentation(edges, cost.total(edges)), budget))


def placings(cost: SummedSquares, known: Segmentation, most: float) -> Ints | None:
    """Return the edges (m, k + 1) of all the segmentations that may cost less than ``known`` does.

    That is a fit whose segments are tied together, for which ``cost`` is a lower bound. Return None if there
    are more than ``most``, which may be infinite.
    """
    strategy = Relaxation(cost)
    frontier = _frontier(known, np.inf if most == np.inf else RELAXATION_BUDGET)
    if not branch_and_bound(strategy, frontier).is_optimal:
        return None
    if known.cost <= strategy.perfect_cost:
        return known.edges[None]
    points = frontier.cover.split(1)
    positions = points.start
    end = cost.rows.end
    k = len(points.first)
    if k == 2:
        cuts = positions[(cost.earliest[0] <= positions) & (cost.earliest[positions] <= end)]
        return np.column_stack([np.zeros_like(cuts), cuts, np.full_like(cuts, end)])

    # Extend each partial placing by every point from which the best remaining segments could still win.
    limit = known.cost + cost.rounding(known.cost)
    cells = Cells(positions, positions, points.first, points.last)
    remaining = cost.backward_table(cost.groups.factors(positions), cells).best[::-1, ::-1]
    edges = np.zeros((1, 1), np.int64)
    spent = np.zeros(1)
    for rest in remaining[:-1]:
        options = np.flatnonzero(rest <= limit)
        if len(edges) * len(options) > min(PAIRS_PER_PLACING * most, MOST_PAIRS):
            return None
        has_room = cost.earliest[edges[:, -1:]] <= positions[options]
        parents, chosen = np.nonzero(has_room & (spent[:, None] + rest[options] <= limit))
        points_after = options[chosen]
        if len(parents) == 0:
            return known.edges[None]
        spent = spent[parents] + cost(edges[parents, -1], positions[points_after])
        is_alive = spent + rest[points_after] <= limit
        edges = np.column_stack([edges[parents], positions[points_after]])[is_alive]
        spent = spent[is_alive]
        if len(edges) > most:
            return None
    return np.column_stack([edges, np.full(len(edges), end)])


def _frontier(best: Segmentation, budget: float) -> Frontier[Cover]:
    end = int(best.edges[-1])
    k = len(best.edges) - 1
    width = power_of_two(end / max(FIRST_CELLS, 4 * k) / 1.5)
    return Frontier(Cover.everywhere(end, k), best, width, budget)


class SummedBounds(Strategy[Cover]):
    """Cells of equal width, whose bound leaves out the rows of the cells that hold a break."""

    cost: SummedSquares

    def __init__(self, cost: SummedSquares) -> None:
        self.cost = cost
        self.perfect_cost = float(cost.weights @ [blocks.perfect_ssr for blocks in cost.groups.blocks])
        self._extent = np.inf  # the positions that the latest round left
        self._scanned = SCANNED_SHARE * cost.rows.end * separation.ZOOM  # the positions in the latest scan

    def plan(self, frontier: Frontier[Cover]) -> Plan[Cover]:
        d = self.cost.groups.d
        cells = frontier.cover.split(frontier.width)
        work = 2 * operations(cells.first, cells.last, d, d) + ROUND_OVERHEAD
        exact_work = frontier.cover.exact_operations(d)
        prefers_exact = exact_work <= ROUNDS_AHEAD * work or frontier.width <= 2
        return Plan(cells if frontier.width > 1 else None, work, exact_work, prefers_exact)

    def finish(self, frontier: Frontier[Cover]) -> Segmentation:
        points = frontier.cover.split(1)
        return select(self.cost, points.start, len(points.first), 1, (points.first, points.last)).proved()

    def lower_bounds(self, frontier: Frontier[Cover], cells: Cover) -> Floats:
        # A wide cell is stretched to the next one's start, so that it is a whole node of the trees.
        highest = np.where(cells.stop - cells.start > 1, cells.stop, cells.start)
        parts = self.cost.groups.factors(np.column_stack([cells.start, highest]).ravel())
        limits = Cells(cells.start, highest, cells.first, cells.last)
        forward = self.cost.forward_table(parts, limits)
        backward = self.cost.backward_table(parts, limits)
        return np.asarray(forward.best[1:] + backward.best[:0:-1, ::-1])

    def improved(self, frontier: Frontier[Cover], cells: Cover, bounds: Floats) -> Segmentation:
        """Search again from the cells with the lowest bounds, if those are far from the incumbent."""
        best = frontier.best
        lowest = bounds.argmin(axis=1)
        if (np.abs(cells.start[lowest] - best.edges[1:-1]) <= 2 * frontier.width).all():
            return best
        pool = distinct(best.edges, cells.start[lowest], cells.stop[lowest])
        found = select(self.cost, pool, len(lowest) + 1, 1)
        if np.array_equal(found.edges, best.edges):
            return best
        return refine_under(self.cost, found, 1)

    def next_width(self, frontier: Frontier[Cover], k: int) -> int:
        """Halve the cells or, if few are left, cut them into as many as the first round had."""
        left = int((frontier.cover.stop - frontier.cover.start).sum())
        return max(1, min(frontier.width // 2, power_of_two(left / max(FIRST_CELLS, 4 * k))))

    def tighten(self, frontier: Frontier[Cover]) -> Segmentation | None:
        """Once each break has a window to itself, prune by the bound of `separation`, which adds up too."""
        low, high = frontier.cover.windows()
        extent = (high - low).sum()
        is_cheap = frontier.cover.exact_operations(self.cost.groups.d) <= ROUNDS_AHEAD * ROUND_OVERHEAD
        is_stalling = extent > STALLING * self._extent
        self._extent = extent
        if is_cheap or not is_stalling:
            return None
        if (high[:-1] >= low[1:]).any() or separation.ZOOM * extent > self._scanned:
            return None
        self._scanned = extent
        grid = separation.Grid.over(low, high, 1)
        groups = self.cost.groups
        shares = np.zeros(len(grid.positions))
        for blocks, rows, weight in zip(groups.blocks, groups.rows_before, self.cost.weights, strict=True):
            own = grid._replace(positions=blocks.rows.position_at(rows[grid.positions]))
            shares += weight * separation.scan(blocks, own)[0]

        least = np.minimum.reduceat(shares, grid.starts[:-1])
        slack = self.rounding(frontier.best.cost)
        gap = max(frontier.best.cost + slack - least.sum(), slack)
        is_alive = shares - least.repeat(np.diff(grid.starts)) <= gap
        is_alive |= np.isin(grid.positions, frontier.best.edges)  # whatever rounding does
        left = grid.keep(np.flatnonzero(is_alive))
        frontier.cover = frontier.cover.within(
            left.positions[left.starts[:-1]], left.positions[left.starts[1:] - 1]
        )
        return None


class Relaxation(SummedBounds):
    """Prunes the frontier against an incumbent of another model, and leaves the last step to the caller."""

    def finish(self, frontier: Frontier[Cover]) -> Segmentation:
        return frontier.best.proved()

    def improved(self, frontier: Frontier[Cover], cells: Cover, bounds: Floats) -> Segmentation:
        return frontier.best
