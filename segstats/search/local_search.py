"""Local search for least squares, which finds a near-optimal segmentation in about one pass over the rows.

Bottom-up merging proposes candidate breaks, and dynamic programming selects among them. The breaks are then
refined together, by dynamic programming over ever finer grids around them. Nothing here is proved: the
result is the incumbent from which branch and bound starts.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.cost import Cost
from segstats.costs.least_squares import LeastSquares
from segstats.factors.blocks import Blocks, power_of_two
from segstats.search.cover import distinct
from segstats.search.dynamic_programming import select, select_each
from segstats.search.merging import largest, merge_by_increase
from segstats.search.result import Segmentation

WINDOW = np.arange(-16, 17)  # grid steps tried on either side of a break
ZOOM = 8  # by how much the step then shrinks
DRIFT = 3  # how many breaks a break may pass in one reselection
PASSES = 8  # the most reselections
EVEN_GRID = 192  # evenly spaced candidates, or four for each segment if that is more
PER_SEGMENT = 12  # candidates that merging leaves for each segment, unless the segments are very many
MERGED = 16  # intervals that go into each candidate's, on average
ROUGH_CUTS = 64  # intervals into which a block that fits badly is cut
EVIDENT_BLOCKS = 64  # for each segment; with fewer, the tree is too coarse to read the breaks off
CLEAR_GAIN = 24  # noise variances, plus two for each regressor, that a clear break saves
FEW_SEGMENTS = 8  # up to which each k has its own breaks refined


class Reading(NamedTuple):
    """The best breaks at the edges of some nodes of the tree of QR factors."""

    found: Segmentation
    pool: Ints  # those edges
    is_clear: bool  # whether each break saves far more SSR than any other break could


def candidates(blocks: Blocks, k: int, min_size: int) -> Ints:
    """Return about 12k positions that include the clear breaks and admit k segments."""
    rows = blocks.rows
    pieces = min(PER_SEGMENT * (k + 2), 3 * k + 600)
    width = power_of_two(rows.n / (MERGED * pieces))
    edges = rows.position_at(np.concatenate([np.arange(0, rows.n, width), _rough_rows(blocks, k), [rows.n]]))
    merged = merge_by_increase(blocks, rows.row_at(distinct(edges)), pieces)
    # A burst shorter than min_size can be isolated only with padding, on one side or the other.
    short = np.flatnonzero(np.diff(merged) < min_size)
    padded = np.clip(np.concatenate([merged[short] + min_size, merged[short + 1] - min_size]), 0, rows.n)
    # Merging misses faint bends, which leave no local trace; an even grid catches them.
    even = np.arange(0, rows.n, power_of_two(rows.n / max(4 * k, EVEN_GRID)))
    return distinct(rows.position_at(np.concatenate([merged, padded, even])), rows.pack(min_size, k))


def _rough_rows(blocks: Blocks, k: int) -> Ints:
    """Return fine edges inside the blocks that fit much worse than a neighbour, as around a short burst."""
    ssr = blocks.block_ssr
    size = blocks.size
    n = blocks.rows.n
    excess = ssr.copy()
    excess[1:-1] -= np.minimum(ssr[:-2], ssr[2:])
    rough = np.append(largest(excess, k + 3), len(ssr))  # the last, partial block too
    inside = np.arange(0, size + 1, max(1, size // ROUGH_CUTS))
    return np.minimum(blocks.edges[rough, None] + inside, n).ravel()


def refine(blocks: Blocks, found: Segmentation, min_size: int, reach: float = np.inf) -> Segmentation:
    """Move all the breaks together over ever finer grids around them, down to single positions.

    The first grid spans half an average segment either way, or ``reach`` positions if that is less.
    """
    return refine_under(LeastSquares(blocks), found, min_size, reach)


def refine_under(cost: Cost, found: Segmentation, min_size: int, reach: float = np.inf) -> Segmentation:
    """Do `refine` for any cost."""
    end = cost.rows.end
    k = len(found.edges) - 1
    step = power_of_two(min(end / k, 2 * reach) / len(WINDOW))
    while k > 1:
        breaks = found.edges[1:-1]
        # The grid is aligned, since whole blocks are far cheaper than ragged ones.
        grid = np.minimum(np.maximum((breaks[:, None] // step + WINDOW) * step, 1), end - 1)
        pool = distinct(grid.ravel(), found.edges)
        found = select(cost, pool, k, min_size, _ranges(pool, grid[:, 0], grid[:, -1]))
        if step == 1:
            break
        step = max(1, step // ZOOM)
    return found


def improve(blocks: Blocks, found: Segmentation, pool: Ints, min_size: int) -> Segmentation:
    """Reselect among ``pool`` and the surroundings of the breaks, and refine, until nothing improves."""
    k = len(found.edges) - 1
    end = blocks.rows.end
    breaks = np.arange(1, k)
    for _ in range(PASSES):
        edges = found.edges
        wider = distinct(pool, surroundings(blocks, edges, min_size))
        lowest = edges[np.maximum(breaks - DRIFT, 0)]
        highest = edges[np.minimum(breaks + DRIFT, k)]
        ranges = _ranges(wider, np.maximum(lowest, 1), np.minimum(highest, end - 1))
        better = select(LeastSquares(blocks), wider, k, min_size, ranges)
        if better.cost >= found.cost - blocks.rounding(found.cost):
            break
        found = refine(blocks, better, min_size)
    return found


def near_optimum(blocks: Blocks, k: int, min_size: int) -> tuple[Segmentation, Ints]:
    """Return a good segmentation into k > 1 segments, and the candidates that it was drawn from."""
    return completed(blocks, k, min_size, read_off(blocks, k, min_size))


def completed(blocks: Blocks, k: int, min_size: int, reading: Reading | None) -> tuple[Segmentation, Ints]:
    """Do `near_optimum`, given what `read_off` has found."""
    if reading is None or not reading.is_clear:
        return _searched(blocks, k, min_size)
    found, pool, _ = reading
    at = pool.searchsorted(found.edges[1:-1])
    gap = np.minimum(pool[at + 1] - pool[at], pool[at] - pool[at - 1]).max()
    return refine(blocks, found, min_size, 4 * gap), pool


def _searched(blocks: Blocks, k: int, min_size: int) -> tuple[Segmentation, Ints]:
    pool = candidates(blocks, k, min_size)
    found = refine(blocks, select(LeastSquares(blocks), pool, k, min_size), min_size)
    return improve(blocks, found, pool, min_size), pool


def read_off(blocks: Blocks, k: int, min_size: int) -> Reading | None:
    """Choose the breaks among the nodes of the tree of QR factors, if halving enough of those saves much."""
    rows = blocks.rows
    edges = blocks.edges
    count = len(blocks.block_ssr)
    if count < EVIDENT_BLOCKS * k or edges[-1] <= count * rows.d:
        return None
    variance = float(blocks.block_ssr.sum()) / (edges[-1] - count * rows.d)
    middle, half, saved = blocks.halvings()
    clear = (saved > (CLEAR_GAIN + 2 * rows.d) * variance).nonzero()[0]
    if len(clear) < k:
        return None
    clear = clear[largest(saved[clear], PER_SEGMENT * k)]
    middle = middle[clear]
    half = half[clear]
    # The blocks need not fill one tree, and no node spans the seam between two trees.
    seams = [0, *(count >> bit << bit for bit in range(count.bit_length()))]
    marks = edges[np.concatenate([middle - half, middle, middle + half, seams])]
    pool = distinct(rows.position_at(np.append(marks, rows.n)))
    if len(pool) <= k:
        return None
    found = select(LeastSquares(blocks), pool, k, min_size)
    if not np.isfinite(found.cost):
        return None
    # Another break could take the SSR that noise does not explain, or a burst inside one block.
    lack_of_fit = max(found.cost - variance * (rows.n - k * rows.d), 0.0)
    margin = 3 * variance * np.sqrt(2 * count * rows.d)  # three standard errors of the lack of fit
    is_clear = weakest_gain(blocks, found) > 2 * (lack_of_fit + margin + blocks.block_ssr.max())
    return Reading(found, pool, bool(is_clear))


def weakest_gain(blocks: Blocks, found: Segmentation) -> float:
    """Return the least rise in SSR from removing one break."""
    return float(break_gains(blocks, found).min())


def break_gains(blocks: Blocks, found: Segmentation) -> Floats:
    """Return (k - 1,) the rise in SSR from removing each break."""
    edges = blocks.rows.row_at(found.edges)
    apart = blocks.ssr(edges)
    joined = np.empty(len(edges) - 2)
    joined[::2] = blocks.ssr(edges[::2])
    joined[1::2] = blocks.ssr(edges[1::2])
    return np.asarray(joined - apart[:-1] - apart[1:])


def near_optima(blocks: Blocks, most: int, min_size: int) -> list[Segmentation]:
    """Return good segmentations into 1, 2, ..., ``most`` segments, from one pool of candidates."""
    finest, pool = _searched(blocks, most, min_size)
    pool = distinct(pool, finest.edges)
    # With few segments the best breaks need not be among those of the finest segmentation.
    coarse = select_each(LeastSquares(blocks), pool, min(most - 1, FEW_SEGMENTS), min_size)
    moved = []
    for found in coarse:
        if not np.isin(found.edges, finest.edges).all():
            moved.append(refine(blocks, found, min_size).edges)
    return select_each(LeastSquares(blocks), distinct(pool, *moved), most, min_size)


def surroundings(blocks: Blocks, edges: Ints, min_size: int) -> Ints:
    """Return the edges, and positions a few multiples of ``min_size`` rows to either side of them."""
    rows = blocks.rows
    offsets = np.array([min_size, 4 * min_size, 16 * min_size])
    near = rows.row_at(edges)[:, None] + np.concatenate([-offsets, [0], offsets])
    return rows.position_at(np.clip(near.ravel(), 0, rows.n))


def _ranges(pool: Ints, lowest: Ints, highest: Ints) -> tuple[Ints, Ints]:
    """Turn limits on each break's position into `Cells.first` and `Cells.last`."""
    first = np.zeros(len(lowest) + 1, np.int64)
    last = np.zeros(len(lowest) + 1, np.int64)
    first[1:] = pool.searchsorted(lowest)
    last[1:] = pool.searchsorted(highest, "right") - 1
    return first, last
