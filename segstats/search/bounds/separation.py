"""A bound by decomposition, which takes the breaks one at a time once each has a window to itself.

The rows between two windows, a core, lie in one segment wherever the breaks fall. Lend the core at half
its weight to the break on either side, and let each side fit its own coefficients. That can only lower the
SSR, and it leaves k - 1 problems of one break, each solved by a scan. Both sides lean on the same core, so
their coefficients nearly agree and the bound falls short by about one row's squared error, or less.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import CHUNK_VALUES, Blocks, power_of_two
from segstats.factors.factor import Factor
from segstats.search.result import Segmentation

ZOOM = 8  # the least factor by which the cells shrink from one scan to the next
SCAN_OVERHEAD = 8e5  # operations that take as long as the calls of one scan
PER_ENTRY = 40.0  # operations to add one row to one entry of a QR factor
FEWEST_CELLS = 32  # in a scan, for each break


class Grid(NamedTuple):
    """Positions for each break in turn. Those of break j are ``positions[starts[j] : starts[j + 1]]``."""

    positions: Ints
    starts: Ints  # (k,)

    @classmethod
    def over(cls, low: Ints, high: Ints, width: int) -> "Grid":
        """Return both ends of each window and the multiples of ``width`` between them."""
        lowest = low // width
        counts = np.maximum(-(-high // width) - lowest + 1, min(width, 2))
        starts = np.concatenate([[0], counts.cumsum()])
        positions = (np.arange(starts[-1]) + (lowest - starts[:-1]).repeat(counts)) * width
        positions[starts[:-1]] = low
        positions[starts[1:] - 1] = high
        return cls(positions, starts)

    def keep(self, alive: Ints) -> "Grid":
        """Keep the positions with these sorted indices."""
        return Grid(self.positions[alive], alive.searchsorted(self.starts))


class Narrowed(NamedTuple):
    """What the scans leave. Every optimum has its break j from ``low[j]`` to ``high[j]``, both included."""

    low: Ints  # (k - 1,)
    high: Ints  # (k - 1,)
    points: Grid | None  # the positions left, if the scans came down to single ones
    best: Segmentation
    bound: float
    spent: float  # operations


def narrow(
    blocks: Blocks, low: Ints, high: Ints, best: Segmentation, min_size: int, budget: float
) -> Narrowed:
    """Shrink windows that do not overlap by ever finer scans, while those close in on ``best``."""
    d = blocks.rows.d
    bound = 0.0
    spent = 0.0
    points: Grid | None = None
    width = blocks.rows.end
    per_row = PER_ENTRY * (d + 2) * (d + 1)
    while True:
        extent = int((high - low).sum())
        wanted = max(SCAN_OVERHEAD / per_row / d, FEWEST_CELLS * len(low))
        width = power_of_two(min(width / ZOOM, extent / wanted))
        cells = extent // width + 2 * len(low)
        work = SCAN_OVERHEAD + cells * per_row * (1 + min(d, width)) / 2
        too_large = cells * (d + 2) * (d + 1) > 4 * CHUNK_VALUES
        sizes = high - low + 1 if points is None else np.diff(points.starts)
        if too_large or spent + work > budget or _exact_operations(sizes, d) <= work:
            break
        grid = Grid.over(low, high, width)
        at_points, in_cells = scan(blocks, grid)
        shares = at_points if width == 1 else in_cells
        least = np.minimum.reduceat(shares, grid.starts[:-1])
        excess = shares - least.repeat(np.diff(grid.starts))
        total = float(least.sum())
        if width == 1:
            lowest = grid.keep(np.flatnonzero(excess == 0))
            best = _better(blocks, best, lowest.positions[lowest.starts[:-1]], min_size)
        slack = blocks.rounding(best.cost)
        gap = max(best.cost + slack - total, slack)
        alive = excess <= gap
        # The best fit known must be kept whatever rounding does.
        alive[grid.positions.searchsorted(best.edges[1:-1].clip(low, high), "right") - 1] = True
        if width > 1:  # a cell needs both its ends
            alive[1:] |= alive[:-1] & (excess[:-1] < np.inf)
        left = grid.keep(np.flatnonzero(alive))
        low = left.positions[left.starts[:-1]]
        high = left.positions[left.starts[1:] - 1]
        points = left if width == 1 else None
        bound = max(bound, total - slack)
        spent += work
        blocks.meter.rounds += 1
        # Finer cells can raise the bound no higher than it stands at the points, unless the cores grow.
        can_rise = np.minimum.reduceat(at_points, grid.starts[:-1]).sum() - total > gap / 2
        if not can_rise and 2 * (high - low).sum() >= extent:
            break
    return Narrowed(low, high, points, best, bound, spent)


def scan(blocks: Blocks, grid: Grid) -> tuple[Floats, Floats]:
    """Return each break's share of the bound at each position, and anywhere from it to the break's next.

    A segmentation's SSR is at least the sum of its breaks' shares.
    """
    rows = blocks.rows
    factors = blocks.factors(rows.row_at(np.concatenate([[0], grid.positions, [rows.end]])))
    halve_weights(factors, grid.starts[1:-1])  # of the cores
    parts = factors.packed
    before, after = np.empty((2, len(grid.positions)))
    for left, right in pairwise(grid.starts.tolist()):
        before[left:right] = blocks.accumulate(parts[left:right], backwards=False)
        after[left:right] = blocks.accumulate(parts[left + 1 : right + 1], backwards=True)
    in_cells = np.append(before[:-1] + after[1:], np.inf)
    in_cells[grid.starts[1:] - 1] = np.inf
    return before + after, in_cells


def halve_weights(factors: Factor, spans: Ints) -> None:
    """Halve the weight of every row in these spans, in place. Only pivots and floors grow with weights."""
    columns = np.arange(factors.d + 1)
    factors.packed[spans[:, None], columns, columns] /= 2
    factors.floors[spans] /= 2


def _exact_operations(sizes: Ints, d: int) -> float:
    """Estimate the operations of dynamic programming over this many positions for each break."""
    return float(sizes[1:] @ sizes[:-1].astype(float) + 100 * sizes.sum()) * (d + 1) * (d + 4)


def _better(blocks: Blocks, best: Segmentation, breaks: Ints, min_size: int) -> Segmentation:
    """Return the segmentation at ``breaks`` if it is allowed and beats ``best``."""
    edges = np.concatenate([[0], breaks, [blocks.rows.end]])
    at = blocks.rows.row_at(edges)
    if (edges == best.edges).all() or np.diff(at).min() < min_size:
        return best
    ssr = float(blocks.ssr(at).sum())
    return Segmentation(edges, ssr) if ssr < best.cost else best
