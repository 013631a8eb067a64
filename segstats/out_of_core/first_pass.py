"""The first pass over Dask data, which gives a model its `Dataset` and its `Source`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from segstats.arrays import Floats, Rows
from segstats.data.dataset import Dataset
from segstats.factors.memory import Memory
from segstats.out_of_core.by_row import map_rows
from segstats.out_of_core.columns import OutOfCoreColumn, OutOfCoreRows
from segstats.out_of_core.partition_blocks import PartitionBlocks, cut_into_blocks
from segstats.out_of_core.partition_index import PartitionIndex
from segstats.out_of_core.reading.parts import length
from segstats.out_of_core.reading.reader import Reader, constant_columns
from segstats.out_of_core.reading.table import DaskTable
from segstats.out_of_core.row_transform import RowTransform
from segstats.out_of_core.source import PartitionedSource
from segstats.out_of_core.tasks import Partitions

HEAD_PARTITIONS = 2  # these many send back their first rows, in case the very first has no complete row


def first_pass(
    table: DaskTable,
    regressors: Callable[[Dataset, Rows], Floats],
    in_memory: Callable[[Dataset], Memory],
    uses_axis: bool,
) -> tuple[DaskTable, Dataset, PartitionedSource]:
    """Read every partition, index its blocks and compute their QR factors.

    The design is chosen from the table's sample. If the pass shows that the sample misled about the
    intercept, the axis or the axis's first value, the sample is corrected and the pass is repeated.
    ``uses_axis`` says whether the regressors are computed from the axis, as those of a trend are.
    """
    if uses_axis and table.sample.axis_source == "rows" and table.parts.lengths is None:
        table = table.with_lengths(table.parts.map(length))
    while True:
        sample = table.sample
        reader = table.reader
        first_row = sample.holding(Rows(sample.y, sample.x, None, sample.axis.key)[:1])
        first_row = replace(first_row, formula=None)
        transform = RowTransform(partial(regressors, first_row), in_memory(sample).design)
        partitions, found = _scan_partitions(table, reader, transform)
        ends = Rows.join([blocks.ends for blocks in found])
        table = table.with_constants(
            constant_columns([(blocks.is_constant, blocks.ends) for blocks in found])
        )
        if sample.intercept != table.sample.intercept or sample.axis_source != table.sample.axis_source:
            continue
        reader.require_sorted(ends.key)
        if not uses_axis or ends.key[0] == sample.axis.key[0]:
            break
        table = replace(table, sample=replace(table.sample.holding(ends), cuts=ends.cuts))
    index = PartitionIndex(partitions, found)
    table = table.with_lengths([blocks.length for blocks in found])
    factors = [blocks.factors for blocks in found if blocks.factors is not None]
    return table, _dataset(table, index), PartitionedSource(index, transform, factors)


def _scan_partitions(
    table: DaskTable, reader: Reader, transform: RowTransform
) -> tuple[Partitions, list[PartitionBlocks]]:
    """Cut every partition into blocks, on the workers."""
    count = len(table.parts.delayed)
    known_lengths = table.parts.lengths
    partitions = Partitions(table.parts, reader, _offsets(known_lengths or [0] * count))
    arguments = {number: (0, number < HEAD_PARTITIONS) for number in range(count)}
    found = partitions.map(partial(cut_into_blocks, transform, count), arguments)
    partitions.offsets = _offsets([blocks.length for blocks in found])
    if known_lengths is None and reader.source == "rows":  # each partition has counted its rows from 0
        found = [blocks.numbered_from(partitions.offsets[number]) for number, blocks in enumerate(found)]
    return partitions, found


def _offsets(lengths: list[int]) -> list[int]:
    return list(np.cumsum([0, *lengths]).tolist())


def _dataset(table: DaskTable, index: PartitionIndex) -> Dataset:
    """Return the sample's `Dataset`, with out-of-core columns in place of its arrays."""
    sample = table.sample
    dropped = index.partitions.offsets[-1] - index.n
    labels = None if sample.index is None else sample.index[:0]

    def column(field: str, is_row_number: bool = False) -> Floats:
        return cast(Floats, OutOfCoreColumn(index, field, is_row_number))

    key = column("key", is_row_number=sample.axis_source == "rows" and not dropped)
    return replace(
        sample,
        y=column("y"),
        x=column("x"),
        weights=None if sample.weights is None else column("weights"),
        axis=replace(sample.axis, stored=key, size=index.n),
        cuts=None,
        order=None,
        index=labels,
        dropped=dropped,
        out_of_core=OutOfCoreRows(index, partial(map_rows, index, labels, sample.axis_source == "rows")),
    )
