"""The search for the segmentation with the least ``cost + penalty * (k - 1)``, over every k at once.

Pruned optimal partitioning over all positions is exact. It is near-linear where breaks are frequent, and
quadratic in the length of a long segment. If that is too much work, the data are cut into short blocks and
each is solved exactly. The sum of those optima bounds the whole from below, since the cuts are free. Their
breaks and an even grid are then the candidates for the same recursion, which is repeated on ever finer grids
around the breaks that it keeps.

Work is counted in the unit of `Cost.work`, of which a second holds about ten million.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from segstats.arrays import Ints
from segstats.costs.cost import Cost
from segstats.costs.partitioning import CALL_WORK, OPERATIONS_PER_WORK
from segstats.kernels.runtime import Meter
from segstats.search.cover import distinct
from segstats.search.dynamic_programming import certified
from segstats.search.pelt import Pelt
from segstats.search.result import Segmentation

BUDGET = 3e7  # the default work for a proof, plus so much for each row
BUDGET_PER_ROW = 100
HOPELESS = 4  # a recursion stops early if, at its present pace, it would need this many budgets
LONGEST_BLOCK = 512  # positions; each cut weakens the bound by about as much as d rows cost
SHORTEST_BLOCK = 32
BLOCKS_SHARE = 1 / 2  # of the budget, for all the blocks
GRID_SHARE = 1 / 8  # of the budget, for one recursion over candidates
GRIDS = (128, 1024, 8192)  # even grids of so many positions are tried in turn
COARSEST_GRID = 16  # and this one is tried whatever the budget
WINDOW = np.arange(-8, 9)  # grid steps tried on either side of a break
ZOOM = 4  # by how much the step then shrinks


def penalised(
    cost: Cost,
    penalty: float,
    min_size: int,
    budget: float | None = None,
    *,
    meter: Meter | None = None,
    seeds: Callable[[], Ints] | None = None,
) -> Segmentation:
    """Return the segmentation that minimises ``cost + penalty * (k - 1)``.

    Parameters
    ----------
    cost : Cost
        Splitting a segment into two of at least ``min_size`` rows must never raise it, not even to infinity.
        That holds for any loss that is minimised over a segment's parameters. It may be negative.
    penalty : float
        What each break costs; positive.
    min_size : int
        The fewest rows in a segment, from 1 to all of them.
    budget : float, optional
        The work that the proof may take, at about 1e7 a second. If it fails, the search for a good answer
        takes up to about as much again. The default is 3e7 plus 100 a row; with infinity the answer is exact.
    meter : Meter, optional
        Hears of the progress.
    seeds : callable, optional
        Returns further candidate positions. It is called only if the proof fails.

    Returns
    -------
    Segmentation
        Its ``cost`` and ``lower_bound`` leave out the penalty. ``is_optimal`` says that no segmentation with
        any k has a lower penalised cost. Otherwise, if ``lower_bound`` is above ``cost.floor``, none has a
        penalised cost below ``lower_bound + penalty * (k - 1)``.

    Examples
    --------
    >>> from segstats.costs.least_squares import LeastSquares
    >>> from segstats.factors.blocks import Blocks
    >>> from segstats.factors.memory import Memory
    >>> rows = Memory(np.array([0.0, 2, 9, 11, 4, 6]), np.ones((6, 1)), constant=0)
    >>> found = penalised(LeastSquares(Blocks(rows)), penalty=5.0, min_size=2)
    >>> found.edges.tolist(), round(found.cost, 6), found.is_optimal
    ([0, 2, 4, 6], 6.0, True)
    """
    if budget is None:
        budget = BUDGET + BUDGET_PER_ROW * cost.rows.n
    search = _Search(cost, penalty, min_size, budget)
    edges = search.partition(np.arange(cost.rows.end + 1), min_size, budget, meter)
    if edges is not None:
        return certified(cost, search.priced(edges))
    breaks, bound = search.solve_blocks()
    if seeds is not None:
        breaks = distinct(breaks, seeds())
    found = search.priced(search.approximate(breaks))
    if not cost.is_sure:
        return found
    bound -= penalty * (len(found.edges) - 2)
    return found._replace(lower_bound=min(max(bound, cost.floor), found.cost))


def objective(found: Segmentation, penalty: float) -> float:
    """Return the cost plus the penalty for each break."""
    return found.cost + penalty * (len(found.edges) - 2)


@dataclass(frozen=True)
class _Search:
    """The steps of one call of `penalised`."""

    cost: Cost
    penalty: float
    min_size: int
    budget: float

    def partition(
        self, places: Ints, min_size: int, budget: float, meter: Meter | None = None
    ) -> Ints | None:
        """Return the best edges among ``places``, from first to last, unless that is too much work."""
        rows = self.cost.rows.row_at(places)
        recursion = self.cost.fast_partitioning(rows, self.penalty, min_size)
        if recursion is None:
            recursion = Pelt(self.cost, places, self.penalty, min_size)
        spent = 0.0
        while True:
            settled = recursion.filled
            work = recursion.step()
            spent += work
            left = len(places) - recursion.filled
            if left == 0:
                return places[recursion.path()]
            # A step that only moved the lagging envelope on sets no pace.
            ahead = work * left / (recursion.filled - settled) if recursion.filled > settled else 0.0
            if spent > budget or ahead > HOPELESS * budget:
                return None
            if meter is not None:
                total = OPERATIONS_PER_WORK * (spent + ahead)
                meter.report(total * recursion.filled / len(places), total)

    def priced(self, edges: Ints) -> Segmentation:
        """Return these edges with their cost, summed afresh since penalties would drown its digits."""
        return Segmentation(edges, float(self.cost(edges[:-1], edges[1:]).sum()), self.cost.floor)

    def solve_blocks(self) -> tuple[Ints, float]:
        """Solve short blocks apart. Return their breaks, and a lower bound on the whole's penalised cost.

        A cut may leave a stub of a segment, so the bound needs segments of any size, and a monotone cost.
        """
        cost = self.cost
        end = cost.rows.end
        min_size = 1 if cost.is_monotone else self.min_size
        breaks = [np.zeros(0, np.int64)]
        bound = 0.0
        start = 0
        length = LONGEST_BLOCK
        while start < end and length >= SHORTEST_BLOCK:
            places = np.arange(start, min(start + length, end) + 1)
            share = BLOCKS_SHARE * self.budget * length / end
            edges = self.partition(places, min_size, share) if share >= CALL_WORK else None
            if edges is None:
                length //= 2
                continue
            breaks.append(edges[1:-1])
            if cost.is_monotone:
                bound += objective(self.priced(edges), self.penalty)
            start = int(places[-1])
        if not cost.is_monotone:
            return np.concatenate(breaks), -np.inf
        return np.concatenate(breaks), bound - cost.rounding(bound)

    def approximate(self, breaks: Ints) -> Ints:
        """Return good edges, from among ``breaks`` and an even grid, and then from finer grids near them."""
        end = self.cost.rows.end
        allowance = GRID_SHARE * self.budget
        # Candidates much closer than min_size add work, and hardly any choice.
        stretches = self.cost.rows.row_at(breaks) // (self.min_size // len(WINDOW) + 1)
        breaks = breaks[np.unique(stretches, return_index=True)[1]]

        edges = self.partition(distinct(breaks, _even_grid(end, COARSEST_GRID)), self.min_size, np.inf)
        assert edges is not None
        spacing = end // COARSEST_GRID
        for count in GRIDS:
            finer = self.partition(distinct(breaks, edges, _even_grid(end, count)), self.min_size, allowance)
            if finer is None:
                break
            edges = finer
            spacing = end // count

        step = spacing + 1
        while step > 1 and len(edges) > 2:
            step = max(1, step // ZOOM)
            near = np.clip(edges[1:-1, None] + step * WINDOW, 0, end)
            finer = self.partition(distinct(near.ravel(), edges), self.min_size, allowance)
            if finer is not None:
                edges = finer
        return edges


def _even_grid(end: int, count: int) -> Ints:
    return np.arange(count + 1) * end // count
