"""Good places for superfluous breaks, which the data do not need and which therefore fit noise.

Two such breaks gain most around a short run of rows, about 2 log n noise variances, and one gains most near
another break. Merging finds neither, since it starts from intervals of many rows, and branch and bound cannot
prune its way to them. So both are looked for directly, in one more pass over the rows.
"""

import math

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.least_squares import LeastSquares
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window
from segstats.kernels.runtime import frozen
from segstats.kernels.scan import scan_runs
from segstats.search.cover import distinct
from segstats.search.dynamic_programming import select
from segstats.search.local_search import Reading, break_gains, refine, surroundings, weakest_gain
from segstats.search.merging import largest
from segstats.search.result import Segmentation

NOISE_GAIN = 4  # times log n noise variances: more than any run of noise gains
SHORTFALL = 7  # noise variances below 2 log n, down to which runs are of interest; dozens gain that much
MOST_RUNS = 32
CHUNK_WIDTH = 2  # the floats that the scan allocates for each row
GROWTH = 1.12  # of the distance from a break, from one place tried for another break to the next
MOST_PLACES = 4096  # tried for a single break, over all the segments


def has_weak_break(blocks: Blocks, found: Segmentation) -> bool:
    """Say whether some break gains no more than noise could elsewhere, and the rows can be scanned."""
    rows = blocks.rows
    is_in_memory = rows.reach == np.inf
    return is_in_memory and weakest_gain(blocks, found) < NOISE_GAIN * math.log(rows.n) * found.cost / rows.n


def levels_with_spare_breaks(blocks: Blocks, reading: Reading | None, min_size: int) -> Segmentation | None:
    """Return good levels if the ``reading`` has a weak break, and otherwise None.

    No clear break can then have been left out, and the scan finds the faint ones, so merging is not needed.
    """
    rows = blocks.rows
    if reading is None or reading.is_clear or rows.d > 1 or not rows.design.constant:
        return None
    found = refine(blocks, reading.found, min_size)
    if not has_weak_break(blocks, found):
        return None
    return relocate_weak_breaks(blocks, found, min_size)


def relocate_weak_breaks(blocks: Blocks, found: Segmentation, min_size: int) -> Segmentation:
    """Return ``found``, or better segments in which its weak breaks have moved to where noise pays more."""
    rows = blocks.rows
    variance = found.cost / rows.n
    k = len(found.edges) - 1
    pool = distinct(surroundings(blocks, found.edges, min_size), _splits(blocks, found, min_size))
    # A run takes two breaks. One that merging and the tree have missed gains less than about a block's SSR.
    hidden_gain = max(blocks.block_ssr.max(initial=0.0), NOISE_GAIN * math.log(rows.n) * variance)
    if rows.design.constant and np.count_nonzero(break_gains(blocks, found) < hidden_gain) >= 2:
        floor = (2 * math.log(rows.n) - SHORTFALL) * variance
        pool = distinct(pool, _runs(blocks, found, min_size, floor))
    better = select(LeastSquares(blocks), pool, k, min_size)
    if better.cost >= found.cost - blocks.rounding(found.cost):
        return found
    # A new break is within a step of the grid from its best place, and no further from its neighbour.
    is_new = ~np.isin(better.edges[1:-1], found.edges)
    lengths = np.diff(better.edges)
    distances = np.minimum(lengths[:-1], lengths[1:])[is_new]
    better = refine(blocks, better, min_size, (GROWTH - 1) * distances.max(initial=0))
    return better._replace(lower_bound=min(found.lower_bound, better.cost))


def _runs(blocks: Blocks, found: Segmentation, min_size: int, floor: float) -> Ints:
    """Return the ends of the runs of residuals that would gain most as levels of their own."""
    rows = blocks.rows
    edges = rows.row_at(found.edges)
    factors = blocks.factors(edges)
    origins = factors.origins
    coefficients = factors.coefficients()
    count = min(len(edges), MOST_RUNS)

    def scan(chunk: Window) -> list[tuple[Ints, Floats]]:
        if rows.d == 1 and chunk.weights is None:  # a level's residuals need not be stored
            values = frozen(chunk.y)
            means = coefficients[:, 0] + rows.design.centres[-1]
        else:
            values = frozen(chunk.residuals(edges, origins, coefficients))
            means = np.zeros(len(coefficients))
        pieces = chunk.pieces(edges)
        scratch = np.empty(max(part.stop - part.start for _, part in pieces))
        runs = []
        for j, part in pieces:
            ends = np.zeros((count, 2), np.int64)
            gains = np.zeros(count)
            scan_runs(values[part], means[j], min_size, floor, ends, gains, scratch)
            runs.append((ends + (chunk.start + part.start), gains))
        return runs

    ends, gains = map(np.concatenate, zip(*rows.fold(scan, width=CHUNK_WIDTH), strict=True))
    best = largest(gains, count)
    return rows.position_at(ends[best[gains[best] > 0]].ravel())


def _splits(blocks: Blocks, found: Segmentation, min_size: int) -> Ints:
    """Return the best place for one more break in each half of each segment, on a grid fine at its ends."""
    rows = blocks.rows
    edges = rows.row_at(found.edges)
    halves = np.diff(edges)[:, None] // 2
    ratio = max(halves.max() / min_size, 1.0)
    count = min(math.log(ratio, GROWTH), MOST_PLACES / (2 * len(halves)))
    distances = np.minimum((min_size * ratio ** np.linspace(0, 1, int(count) + 2)).astype(np.int64), halves)
    places = rows.row_at(
        rows.position_at(np.stack([edges[:-1, None] + distances, edges[1:, None] - distances]))
    )
    grid = distinct(places.ravel(), edges)
    before, after = blocks.running_ssr(grid, grid.searchsorted(edges))
    split_ssr = np.concatenate([[np.inf], before[:-1] + after[1:], [np.inf]])
    split_ssr[grid.searchsorted(edges)] = np.inf
    best = split_ssr[grid.searchsorted(places)].argmin(axis=2)
    return rows.position_at(np.take_along_axis(places, best[..., None], axis=2).ravel())
