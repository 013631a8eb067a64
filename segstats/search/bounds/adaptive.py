"""The proof by cells for one coefficient, on data that are smooth in places and rough in others.

A cell's bound leaves out its rows, so a cell that holds noise or a spike cannot be struck. Such cells are
cut down to single positions, which functional pruning passes in near-linear time. The smooth stretches,
where it would keep every start, stay in wide cells.
"""

import math

import numpy as np

from segstats.factors.blocks import Blocks, power_of_two
from segstats.search.bounds.grouped import promising
from segstats.search.branch_and_bound import Cover, cell_bounds
from segstats.search.dynamic_programming import Cells, operations, select
from segstats.search.functional_pruning import Pruning, usual_operations
from segstats.search.local_search import distinct, refine, weakest_gain
from segstats.search.result import Segmentation

CELLS = 256  # wide ones, at first
ZOOM = 4  # by how much the widest cell, and the SSR allowed in one, shrink each round


def settle(
    blocks: Blocks, cover: Cover, best: Segmentation, min_size: int, program: Pruning
) -> Segmentation | None:
    """Return the optimum, or None if nothing is rough or the budget of ``program`` runs out."""
    k = len(cover.first)
    row_at = blocks.rows.row_at
    most = weakest_gain(blocks, best) / (ZOOM * k)
    margin = min(min_size, math.isqrt(blocks.rows.end))
    cover = _joined(cover)
    width = power_of_two((cover.stop - cover.start).sum() / max(CELLS, 4 * k))
    if len(_smooth_cells(blocks, cover, width, most, margin).start) == len(cover.split(width).start):
        return None  # nothing is rough, so even cells do as well
    while program.spent < program.budget:
        cover = _smooth_cells(blocks, cover, width, most, margin)
        table = 2 * operations(cover.first, cover.last, 1, 1)
        pruned = usual_operations(cover.first, cover.last)
        finish = cover.exact_operations(1)
        if finish <= min(3 * table, 6 * pruned, program.budget - program.spent) or width == 1:
            break
        is_smooth = 2 * np.count_nonzero(cover.stop - cover.start > 1) > len(cover.start)
        if table <= program.budget - program.spent and (is_smooth or table <= 4 * pruned):
            through = cell_bounds(blocks, cover, min_size)[0]
            program.spent = program.spent + table
        else:
            bounds = program.bounds(
                Cells(row_at(cover.start), row_at(cover.stop - 1), cover.first, cover.last)
            )
            if bounds is None:
                return None
            through = bounds
        better = select(blocks, distinct(promising(cover, through), best.edges), k, min_size)
        best = refine(blocks, better, min_size)
        alive = through <= best.cost + blocks.rounding(best.cost)
        if not alive.any(axis=1).all():  # rounding has outgrown its allowance
            return None
        cover = cover.keep(alive)
        width = max(1, width // ZOOM)
        most = most / ZOOM
        blocks.meter.rounds += 1
    if cover.exact_operations(1) > program.budget - program.spent:
        return None
    points = cover.split(1)
    found = select(blocks, points.start, k, min_size, (points.first, points.last))
    return (found if found.cost <= best.cost else best).proved()


def _joined(cover: Cover) -> Cover:
    """Return the same positions for each break in the fewest cells."""
    gaps = np.flatnonzero(cover.start[1:] > cover.stop[:-1]) + 1
    heads = distinct(gaps, cover.first, cover.last + 1, np.array([len(cover.start) - 1]))
    stop = cover.stop[np.append(heads[1:] - 1, -1)]
    first, last = (heads.searchsorted(cells, "right") - 1 for cells in (cover.first, cover.last))
    return Cover(cover.start[heads], stop, first, last)


def _smooth_cells(blocks: Blocks, cover: Cover, width: int, most: float, margin: int) -> Cover:
    """Cut the cells to ``width``, and further until none within ``margin`` holds an SSR above ``most``.

    Without the margin, a wide cell beside a spike would let it be a segment of less than ``min_size``.
    """
    cover = cover.split(width)
    while width > 1:
        edges = np.stack([cover.start, np.minimum(cover.stop, blocks.rows.end)], axis=1)
        rough = blocks.ssr(blocks.rows.row_at(edges.ravel()))[::2] > most
        begun = cover.start[rough].searchsorted(cover.stop + margin)
        near = begun > cover.stop[rough].searchsorted(cover.start - margin)
        finer = max(1, width // 8)
        marks = cover.start[near & (cover.stop - cover.start > finer), None] // width * width + np.arange(
            finer, width, finer
        )
        cover = cover.cut(marks.ravel())
        width = finer
    return cover
