"""Which blocks could hold a break, judged from their summaries alone.

This is the proof by cells, stopped at whole blocks. Pieces that are free to jump bound every shape from
below, so it serves shared terms and joined lines too.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Ints
from segstats.factors.blocks import Blocks, power_of_two
from segstats.search.bounds.separation import Grid, scan
from segstats.search.branch_and_bound import Cover, bounds_in
from segstats.search.dynamic_programming import Cells, anywhere, operations

BUDGET = 1e9  # operations
FEW = 16  # blocks for each segment, which are cheaper to fetch than to strike


class Survivors(NamedTuple):
    """Every fit that is no worse than the one known has each break inside these blocks, or at their edges."""

    blocks: Ints  # sorted
    bound: float  # no fit has a smaller SSR


def survivors(blocks: Blocks, k: int, min_size: int, known: float) -> Survivors:
    """Strike blocks, given the SSR of a ``known`` fit. The source's positions must be the blocks' edges."""
    rows = blocks.rows
    slack = blocks.rounding(known)
    # Cell c is block c - 1, between a cell for the start of the data and one for their end.
    marks = np.concatenate([[0], blocks.edges, [rows.n]])
    end = rows.end + 1
    cover = Cover(np.array([0, 1, end]), np.array([1, end, end + 1]), *anywhere(3, k))
    width = power_of_two(end / max(64, 4 * k))
    budget = BUDGET
    bound = 0.0
    left = np.arange(rows.end)
    scanned = np.inf
    while width:
        finer = cover.split(width)
        if (budget := budget - 2 * operations(finer.first, finer.last, rows.d, rows.d)) < 0:
            break
        cells = Cells(marks[finer.start], marks[finer.stop], finer.first, finer.last)
        through = bounds_in(blocks, cells, min_size, known)[0]
        alive = through <= known + slack
        if not alive.any(axis=1).all():  # rounding has outgrown its allowance, or the known fit is no fit
            break
        cover = finer.keep(alive)
        bound = max(bound, float(through[0].min()) - slack)
        width //= 4 if len(cover.start) <= 8 * k and width > 2 else 2
        low, high = cover.windows()
        if (high[:-1] + 1 < low[1:]).all() and 2 * (extent := int((high - low).sum())) < scanned:
            found, bound = _scanned(blocks, Grid.over(low - 1, high, 1), known + slack, bound, slack)
            left = np.intersect1d(left, found, assume_unique=True)
            scanned = extent
            if len(left) <= FEW * k:
                break
    return Survivors(np.intersect1d(left, cover.split(1).start - 1, assume_unique=True), bound)


def _scanned(blocks: Blocks, grid: Grid, most: float, bound: float, slack: float) -> Survivors:
    """Judge the breaks one at a time, now that each has a window of its own."""
    shares = scan(blocks, grid)[1]
    least = np.minimum.reduceat(shares, grid.starts[:-1])
    alive = shares - least.repeat(np.diff(grid.starts)) <= max(most - least.sum(), slack)
    return Survivors(grid.positions[alive], max(bound, float(least.sum()) - slack))
