"""The first pass, which cuts each partition into blocks and summarises them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints, Rows
from segstats.factors.blocks import Blocks, power_of_two
from segstats.factors.design import Design
from segstats.factors.memory import Memory
from segstats.factors.window import Window

LEAF_VALUES = 1 << 21  # in the summaries of all the blocks
MOST_BLOCKS = 1 << 17
SHORTEST, LONGEST = 128, 1 << 16  # rows in a block; the few around each break must fit in memory
OPENING = 4096  # about this many first rows come back with the pass

Derive = Callable[[Window], tuple[Floats, Floats, Floats | None]]


@dataclass(frozen=True)
class Lens:
    """Turns a table's rows into a regression's: lays out the ``regressors``, then takes the ``steps``."""

    regressors: Callable[[Rows], Floats]
    design: Design
    steps: tuple[tuple[Derive, Design], ...] = ()

    def __call__(self, rows: Rows, start: int | None = None, lead: int = 0) -> Window:
        """Return a run of rows from number ``start`` on or, with no start, scattered ones."""
        x = self.design.laid_out(self.regressors(rows))
        cuts = None if start is None else rows.cuts
        window = Window(self.design, rows.y, x, rows.weights, start or 0, cuts, lead)
        for each, design in self.steps:
            y, x, weights = each(window)
            window = Window(design, y, design.laid_out(x), weights, window.start, cuts, lead)
        return window

    def summaries(self, rows: Rows, length: int, start: int, edges: Ints) -> Floats:
        """Return the summary between each two edges within a partition."""
        return Blocks(Memory.over(self(rows, start))).summaries(edges)


class PartitionBlocks(NamedTuple):
    """What one partition holds. Its blocks never split ties, and a long run of ties is a block alone."""

    length: int  # of the partition as it came
    edges: Ints  # (blocks + 1,) rows
    positions: Ints  # (blocks + 1,)
    ends: Rows  # the first and the last row of each block in turn
    summaries: Floats
    constant: Bools  # which columns of x never change
    opening: Rows  # the first blocks, if they were asked for

    def numbered_from(self, offset: int) -> "PartitionBlocks":
        """Return this with ``offset`` added to keys that count the partition's rows."""
        ends, opening = (replace(rows, key=rows.key + offset) for rows in (self.ends, self.opening))
        return self._replace(ends=ends, opening=opening)


def take(lens: Lens, partitions: int, rows: Rows, length: int, start: int, opens: bool) -> PartitionBlocks:
    """Return the census of one of so many partitions."""
    m = len(rows)
    p = len(lens.design.order) + 1
    if m == 0:
        none = np.zeros(1, np.int64)
        return PartitionBlocks(
            length, none, none, rows, np.empty((0, p + 1, p)), np.ones(rows.x.shape[1], bool), rows
        )
    share = max(min(LEAF_VALUES // (p * (p + 1)), MOST_BLOCKS) // partitions, 1)
    edges = _edges(rows, power_of_two(max(SHORTEST, 8 * p, min(m / share, LONGEST))))
    ends = rows[np.stack([edges[:-1], edges[1:] - 1], axis=1).ravel()]
    constant = (ends.x == ends.x[0]).all(axis=0)
    for j in np.flatnonzero(constant):
        constant[j] = (rows.x[:, j] == ends.x[0, j]).all()
    opened = edges[edges <= OPENING + edges[min(2, len(edges) - 1)] * (rows.cuts is None)][-1]
    summaries = lens.summaries(rows, length, start, edges)
    return PartitionBlocks(
        length, edges, rows.position_at(edges), ends, summaries, constant, rows[np.arange(opened * opens)]
    )


def _edges(rows: Rows, size: int) -> Ints:
    """Cut about every ``size`` rows, and round the first and last ties, which may go on next door."""
    m = len(rows)
    marks = np.arange(0, m, size)
    after = rows.position_at(marks)
    inner = rows.row_at(np.array([1, rows.position_at(np.array([m]))[0] - 1]))
    before = rows.row_at(np.maximum(after - 1, 0))
    is_long = rows.row_at(after) - before > size
    return np.unique(np.concatenate([rows.row_at(after), before[is_long], inner, [m]]))
