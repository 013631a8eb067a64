"""Cut one partition into blocks and compute their QR factors. The first pass runs this on the workers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Ints, Rows
from segstats.factors.blocks import power_of_two
from segstats.factors.factor import Factor
from segstats.out_of_core.row_transform import RowTransform

# The client keeps every block's factor, so these two limits bound its memory.
MAX_FACTOR_VALUES = 1 << 21  # floats in the factors of all the blocks, which is 16 MB
MAX_BLOCKS = 1 << 17
MIN_BLOCK_ROWS = 128
MIN_ROWS_PER_COLUMN = 8  # so that a block's factor is much smaller than its rows
MAX_BLOCK_ROWS = 1 << 16  # because the few blocks around each break must fit in memory
HEAD_ROWS = 4096  # about this many of the first rows come back with the first pass


class PartitionBlocks(NamedTuple):
    """What the first pass finds in one partition.

    A block never splits rows with tied values of the axis, and a long run of ties is a block of its own.
    """

    length: int  # the partition's rows, including those with missing values
    edges: Ints  # (blocks + 1,) the count of complete rows before each block
    positions: Ints  # (blocks + 1,) the count of distinct values of the axis before each block
    ends: Rows  # the first and the last row of each block in turn
    factors: Factor | None  # one for each block; None if there are no complete rows
    is_constant: Bools  # which columns of x never change
    head: Rows  # the rows of the first few blocks, if they were asked for

    def numbered_from(self, offset: int) -> "PartitionBlocks":
        """Add ``offset`` to an axis that counts the partition's own rows."""
        ends = replace(self.ends, key=self.ends.key + offset)
        head = replace(self.head, key=self.head.key + offset)
        return self._replace(ends=ends, head=head)


def cut_into_blocks(
    transform: RowTransform, partition_count: int, rows: Rows, length: int, start: int, with_head: bool
) -> PartitionBlocks:
    """Describe the complete ``rows`` of one partition, which had ``length`` rows in all."""
    if len(rows) == 0:
        no_blocks = np.zeros(1, np.int64)
        return PartitionBlocks(length, no_blocks, no_blocks, rows, None, np.ones(rows.x.shape[1], bool), rows)
    columns = len(transform.design.order) + 1
    edges = _block_edges(rows, _block_size(len(rows), columns, partition_count))
    ends = rows[np.stack([edges[:-1], edges[1:] - 1], axis=1).ravel()]
    # The ends rule out most columns, so few need to be read in full.
    is_constant = (ends.x == ends.x[0]).all(axis=0)
    for j in np.flatnonzero(is_constant):
        is_constant[j] = (rows.x[:, j] == ends.x[0, j]).all()
    factors = transform.factors(rows, start, edges)
    head = rows[np.arange(_head_length(rows, edges) if with_head else 0)]
    return PartitionBlocks(length, edges, rows.position_at(edges), ends, factors, is_constant, head)


def _block_size(row_count: int, columns: int, partition_count: int) -> int:
    """Return the rows in a block, such that this partition keeps to its share of the limits."""
    blocks_in_all = min(MAX_FACTOR_VALUES // (columns * (columns + 1)), MAX_BLOCKS)
    own_blocks = max(blocks_in_all // partition_count, 1)
    size = min(row_count / own_blocks, MAX_BLOCK_ROWS)
    return power_of_two(max(MIN_BLOCK_ROWS, MIN_ROWS_PER_COLUMN * columns, size))


def _block_edges(rows: Rows, size: int) -> Ints:
    """Cut about every ``size`` rows, never between tied rows.

    The first and the last value of the axis get a block each, since their ties may continue in a
    neighbouring partition.
    """
    m = len(rows)
    positions = rows.position_at(np.arange(0, m, size))
    regular = rows.row_at(positions)
    previous = rows.row_at(np.maximum(positions - 1, 0))
    long_tie_starts = previous[regular - previous > size]
    distinct_count = rows.position_at(np.array([m]))[0]
    outer_ties = rows.row_at(np.array([1, distinct_count - 1]))
    return np.unique(np.concatenate([regular, long_tie_starts, outer_ties, [m]]))


def _head_length(rows: Rows, edges: Ints) -> int:
    """Return the rows in the whole blocks that cover about `HEAD_ROWS`."""
    limit = HEAD_ROWS
    if rows.cuts is None:  # without ties no block is very long, so the first two are always affordable
        limit += edges[min(2, len(edges) - 1)]
    return int(edges[edges <= limit][-1])
