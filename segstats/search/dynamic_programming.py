"""Dynamic programming for the best k segments under any `Cost`.

This is the segment neighbourhood method of Auger and Lawrence (1989), which Bai and Perron (2003) use for
structural breaks in regressions. The best j segments that end at t are the best j - 1 that end at some
s < t, followed by one more:

    best[j, t] = min over s of best[j - 1, s] + cost(s, t)

`relax` is that recursion. A cost may offer a faster way to fill the same table, as least squares does.
Costs may be negative.
"""

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.cost import Cost
from segstats.costs.least_squares import operations
from segstats.costs.table import Cells, Table, anywhere
from segstats.search.result import Segmentation

__all__ = ["anywhere", "exact_dp", "operations", "select", "select_each"]

BATCH = 1 << 15  # spans evaluated in one call of the cost, which keeps their arrays in the cache


def exact_dp(cost: Cost, k: int, min_size: int = 1) -> Segmentation:
    """Return the optimal segmentation, by dynamic programming over every position.

    Parameters
    ----------
    cost : Cost
        The cost of a segment. `segstats.costs.cost` shows how to write one.
    k : int
        The number of segments.
    min_size : int
        The fewest rows in a segment, at least 1.

    Returns
    -------
    Segmentation
        Its ``edges`` are k + 1 positions, from 0 to the end. Its cost is infinite if the segments do not fit.

    Notes
    -----
    About n²/2 spans are evaluated. Least squares takes O(n²(d² + k)) time and O(n(d² + k)) memory.
    """
    return certified(cost, select(cost, np.arange(cost.rows.end + 1), k, min_size))


def certified(cost: Cost, optimum: Segmentation) -> Segmentation:
    """Mark the winner of an exhaustive search as optimal, unless some cost could not be trusted."""
    return optimum.proved() if cost.is_sure else optimum


def select(
    cost: Cost, candidates: Ints, k: int, min_size: int, ranges: tuple[Ints, Ints] | None = None
) -> Segmentation:
    """Return the best k segments with edges among ``candidates``, and within ``ranges`` if given."""
    first, last = ranges or anywhere(len(candidates), k)
    return trace_back(cost, candidates, tabulate(cost, candidates, first, last, min_size), k)


def select_each(cost: Cost, candidates: Ints, most: int, min_size: int) -> list[Segmentation]:
    """Return the best 1, 2, ..., ``most`` segments with edges among ``candidates``, from one table."""
    table = tabulate(cost, candidates, *anywhere(len(candidates), most), min_size)
    optima = zip(table.paths(), table.costs(), strict=True)
    return [Segmentation(candidates[path], total, cost.floor) for path, total in optima]


def trace_back(cost: Cost, candidates: Ints, table: Table, k: int) -> Segmentation:
    """Return the best k segments in a table over ``candidates``."""
    return Segmentation(candidates[table.path(k)], table.cost(k), cost.floor)


def tabulate(cost: Cost, candidates: Ints, first: Ints, last: Ints, min_size: int) -> Table:
    """Fill the table over sorted positions, which include both ends.

    Break j lies among the candidates numbered ``first[j]`` to ``last[j]``.
    """
    rows = cost.rows.row_at(candidates)
    table = cost.fast_table(Cells(rows, rows, first, last), min_size)
    if table is not None:
        return table
    index = np.arange(len(candidates))
    return fill(cost, candidates, (first[:, None] <= index) & (index <= last[:, None]), min_size)


def fill(cost: Cost, candidates: Ints, allowed: Bools, min_size: int, fewest: int = 1) -> Table:
    """Fill the table by calling ``cost``, once for each span that could be a segment.

    Break j may lie where ``allowed[j]`` (k, candidates) holds. The table serves ``fewest`` to k segments.
    """
    k, count = allowed.shape
    rows = cost.rows.row_at(candidates)
    # A segment that ends at candidate t has enough rows if it starts before candidate reach[t].
    reach = rows.searchsorted(rows - min_size, "right")
    feasible = _feasible(allowed, reach)
    table = Table(np.full((k, count), np.inf), np.zeros((k, count), np.int64), np.full(count, np.inf))
    table.best[0, 0] = 0.0

    ends = np.flatnonzero(feasible[1:].any(axis=0))
    most_starts = int(np.count_nonzero(feasible[:-1].any(axis=0)))
    batch = max(1, BATCH // max(most_starts, 1))
    for begin in range(0, len(ends), batch):
        stops = ends[begin : begin + batch]
        may_end = feasible[1:, stops]
        may_start = feasible[:-1, : reach[stops[-1]]] & may_end.any(axis=1, keepdims=True)
        starts = np.flatnonzero(may_start.any(axis=0))
        needed = pairs(may_end, may_start[:, starts]) & (starts < reach[stops, None])
        to, origin = np.nonzero(needed)
        costs = np.full(needed.shape, np.inf)
        costs[needed] = evaluate(cost, candidates[starts[origin]], candidates[stops[to]])
        relax(table.best, table.previous, feasible, starts, stops, costs)

    starts = np.flatnonzero(feasible[fewest - 1 :, : reach[-1]].any(axis=0))
    table.tail[starts] = evaluate(cost, candidates[starts], np.full(len(starts), candidates[-1]))
    return table


def relax(best: Floats, previous: Ints, allowed: Bools, starts: Ints, stops: Ints, costs: Floats) -> None:
    """Apply the recursion to the columns ``stops`` of a table whose earlier columns are complete.

    ``costs`` (stops, starts) holds the cost of each span, and is infinite where it cannot be a segment.
    """
    for j in range(1, len(best)):
        is_open = allowed[j, stops]
        ends = stops[is_open]
        if len(ends) == 0:
            continue
        totals = costs[is_open]
        totals += best[j - 1, starts]
        cheapest = totals.argmin(axis=1)
        best[j, ends] = totals[np.arange(len(ends)), cheapest]
        previous[j, ends] = starts[cheapest]


def pairs(these: Bools, those: Bools) -> Bools:
    """Say, for each column of ``these`` and each column of ``those``, whether some row holds in both."""
    return np.asarray(these.T.astype(np.float32) @ those.astype(np.float32) > 0)


def evaluate(cost: Cost, starts: Ints, stops: Ints) -> Floats:
    """Call ``cost``, and refuse a NaN, which would otherwise win or hide a comparison."""
    if len(starts) == 0:
        return np.zeros(0)
    costs = cost(starts, stops)
    is_missing = np.isnan(costs)
    if is_missing.any() and cost.is_sure:
        at = is_missing.argmax()
        raise ValueError(
            f"{type(cost).__name__} gave NaN for the span from position {starts[at]} to {stops[at]}. "
            "Return infinity for a span that cannot be a segment, or raise min_size."
        )
    return costs


def _feasible(allowed: Bools, reach: Ints) -> Bools:
    """Say where each break is allowed and also has room for the segments before it."""
    feasible = np.zeros_like(allowed)
    feasible[0, 0] = True
    for j in range(1, len(allowed)):
        earliest = feasible[j - 1].argmax()
        if feasible[j - 1, earliest]:
            feasible[j] = allowed[j] & (reach > earliest)
    return feasible
