"""Branch and bound for separate Poisson or binomial regressions, without a fit for each span.

As in `monotone`, the rows between two cells bound every segment that starts in the one and ends in the other.
But their deviance is itself only bounded, by `kernels.deviance_bounds`, and spans are pruned as well as
cells. The last round has a cell for each position, and only the few spans that survive it are fitted.
"""

from collections.abc import Callable, Sequence

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.deviance import Regressions
from segstats.kernels.span_table import Spans, fill_tables, mark_alive
from segstats.search.bounds.monotone import PERFECT, seeds_from_bounds
from segstats.search.cover import MaskedCover
from segstats.search.dynamic_programming import certified, evaluate
from segstats.search.result import Segmentation
from segstats.search.strategy import Frontier, Plan, Strategy

LocalSearch = Callable[[Sequence[Segmentation]], Segmentation]

ZOOM = 4  # by how much the cells shrink each round
TOLERANCE = 0.5  # of a span's bound, as a share of the deviance that leaving out one cell loses anyway
MOST_SPANS = 3e7  # in one round, at nine bytes each
VISIT_WORK = 0.15  # of reading a row at an anchor, in the unit of `Cost.work` for a straight line
GENERAL_VISIT = 3  # how many times that much it is without the shortcut for a line
SPAN_WORK = 0.5  # of one span's bound, and its steps of dynamic programming
USUAL_VISITS = 3  # to each row from each start, with the changes of anchor


class SpanTable:
    """A cost or a bound for some spans between ``cells``, and dynamic programming over them.

    A segment that starts in cell a may stop in the cells from ``nearest[a]`` up to ``beyond[a]``.
    """

    def __init__(self, cost: Regressions, cells: MaskedCover, nearest: Ints, beyond: Ints) -> None:
        self.cells = cells
        self._cost = cost
        offsets = np.append(0, np.maximum(beyond - nearest, 0).cumsum())
        self._spans = Spans(nearest, offsets, np.empty(offsets[-1]))
        self._before, self._after = np.empty((2, *cells.allowed.shape))

    def bound(self, min_size: int, tolerance: float, budget: float) -> float:
        """Bound every span, and return the work. If that exceeds ``budget``, the table is of no use."""
        scorer = self._cost.scorer
        lo = self._cost.rows.row_at(self.cells.start)
        hi = self._cost.rows.row_at(self.cells.stop - 1)
        per_visit = visit_work(self._cost)
        work = SPAN_WORK * scorer.row_work * len(self._spans.costs)
        work += per_visit * scorer.bound(lo, hi, self._spans, min_size, tolerance, budget / per_visit)
        if work <= budget:
            self._solve()
        return work

    def fit(self, alive: Bools) -> None:
        """Replace the bounds by the deviances of the spans ``alive``, and drop the other spans."""
        self._spans.costs.fill(np.inf)
        starts, stops = self.ends(alive)
        deviances = evaluate(self._cost, self.cells.start[starts], self.cells.start[stops])
        self._spans.costs[alive] = np.where(np.isnan(deviances), np.inf, deviances)  # where a fit failed
        self._solve()

    def through(self) -> Floats:
        """Return (k - 1, cells) the least cost with each break in each cell."""
        return self._before[1:-1] + self._after[-2:0:-1]

    def least(self, k: int) -> Segmentation:
        """Return the k segments of least cost, with each break at the start of its cell."""
        nearest, offsets, costs = self._spans
        total = float(self._after[k, 0])
        if total == np.inf:
            return Segmentation(np.zeros(k + 1, np.int64))
        path = [0]
        for left in range(k - 1, -1, -1):
            a = path[-1]
            own = costs[offsets[a] : offsets[a + 1]]
            rest = self._after[left, nearest[a] : nearest[a] + len(own)]
            path.append(nearest[a] + (own + rest).argmin())
        return Segmentation(self.cells.start[path], total)

    def priced(self, k: int) -> Segmentation:
        """Return `least` with its true deviance. Every cell must be a single position."""
        found = self.least(k)
        if found.cost == np.inf:
            return found
        return found._replace(cost=float(evaluate(self._cost, found.edges[:-1], found.edges[1:]).sum()))

    def survivors(self, rivals: Sequence[Segmentation]) -> Bools:
        """Say which spans could be part of a segmentation as good as the rival with as many segments."""
        alive = np.zeros(len(self._spans.costs), bool)
        for rival in rivals:
            k = len(rival.edges) - 1
            if rival.cost < np.inf:
                limit = rival.cost + k * self._cost.rounding(rival.cost)
                mark_alive(self._spans, self._before, self._after, k, limit, alive)
        return alive

    def ends(self, chosen: Bools) -> tuple[Ints, Ints]:
        """Return the cells in which the ``chosen`` spans start and stop."""
        nearest, offsets, _ = self._spans
        numbers = np.flatnonzero(chosen)
        starts = offsets.searchsorted(numbers, "right") - 1
        return starts, nearest[starts] + numbers - offsets[starts]

    def _solve(self) -> None:
        self._before.fill(np.inf)
        self._after.fill(np.inf)
        self._before[0, 0] = self._after[0, -1] = 0.0
        fill_tables(self._spans, np.ascontiguousarray(self.cells.allowed), self._before, self._after)


def visit_work(cost: Regressions) -> float:
    """Return the work of reading one row at an anchor."""
    return VISIT_WORK * cost.scorer.row_work * (1 if cost.scorer.is_line else GENERAL_VISIT)


def table_work(cost: Regressions, spans: float, rows: float) -> float:
    """Estimate the work to bound ``spans``, where the longest from each start hold ``rows`` rows in all."""
    return SPAN_WORK * cost.scorer.row_work * spans + USUAL_VISITS * visit_work(cost) * rows


class DevianceBounds(Strategy[MaskedCover]):
    """Work is in the unit of `Cost.work`. A ``local_search`` is run wherever the bounds point elsewhere."""

    perfect_cost = PERFECT
    cost: Regressions

    def __init__(self, cost: Regressions, min_size: int, local_search: LocalSearch | None = None) -> None:
        self.cost = cost
        self._min_size = min_size
        self._local_search = local_search
        self._table: SpanTable | None = None  # of the latest round
        self._is_finest = False  # whether its cells are single positions
        self._estimate = 0.0  # of the planned round's work
        self._stops = np.zeros(0, np.int64), np.zeros(0, np.int64)  # and its ``nearest`` and ``beyond``

    def plan(self, frontier: Frontier[MaskedCover]) -> Plan[MaskedCover]:
        if self._table is not None and self._is_finest:
            starts, stops = self._table.ends(self._table.survivors([frontier.best]))
            rows = self.cost.rows.row_at(self._table.cells.start)
            work = self.cost.work(len(starts), float((rows[stops] - rows[starts]).sum()))
            return Plan(None, np.inf, work, prefers_exact=True)

        cells = frontier.cover.split(frontier.width)
        nearest, beyond = self._stops = self._possible_stops(cells, frontier.best)
        is_open = nearest < beyond
        spans = (beyond - nearest)[is_open].sum()
        rows = self.cost.rows.row_at(cells.start)
        self._estimate = table_work(self.cost, spans, (rows[beyond - 1] - rows)[is_open].sum())
        return Plan(cells if spans <= MOST_SPANS else None, self._estimate)

    def finish(self, frontier: Frontier[MaskedCover]) -> Segmentation:
        assert self._table is not None
        best = frontier.best
        self._table.fit(self._table.survivors([best]))
        found = self._table.least(len(best.edges) - 1)
        return certified(self.cost, found if found.cost <= best.cost else best)

    def lower_bounds(self, frontier: Frontier[MaskedCover], cells: MaskedCover) -> Floats | None:
        frontier.budget += self._estimate  # the round is charged for its true work instead
        table = SpanTable(self.cost, cells, *self._stops)
        lost = frontier.width * frontier.best.cost / self.cost.rows.end
        frontier.budget -= table.bound(self._min_size, TOLERANCE * lost, frontier.budget)
        if frontier.budget < 0:
            return None
        self._table = table
        self._is_finest = bool((cells.stop - cells.start == 1).all())
        return table.through()

    def improved(self, frontier: Frontier[MaskedCover], cells: MaskedCover, bounds: Floats) -> Segmentation:
        assert self._table is not None
        best = frontier.best
        found = best
        if self._is_finest:
            found = self._table.priced(len(best.edges) - 1)
        elif self._local_search is not None:
            seeds = seeds_from_bounds(frontier, cells, bounds)
            if seeds:
                found = self._local_search(seeds)
        return found if found.cost < best.cost else best

    def next_width(self, frontier: Frontier[MaskedCover], k: int) -> int:
        return max(1, frontier.width // ZOOM)

    def _possible_stops(self, cells: MaskedCover, best: Segmentation) -> tuple[Ints, Ints]:
        """Return ``nearest`` and ``beyond`` for a `SpanTable`, from the spans that the last round left."""
        count = len(cells.start)
        own = np.arange(count)
        if self._table is None:
            return own, np.full(count, count)
        parents = self._table.cells
        starts, stops = self._table.ends(self._table.survivors([best]))
        lowest = np.full(len(parents.start), parents.stop[-1])
        highest = np.zeros(len(parents.start), np.int64)
        np.minimum.at(lowest, starts, parents.start[stops])
        np.maximum.at(highest, starts, parents.stop[stops])
        parent = parents.start.searchsorted(cells.start, "right") - 1
        nearest = cells.start.searchsorted(lowest[parent]).clip(own, count - 1)
        return nearest, cells.start.searchsorted(highest[parent])
