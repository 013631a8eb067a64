"""Make the first pass over Dask data, which gives a model its `Dataset` and its source."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Rows
from segstats.data.dataset import Dataset
from segstats.data.inputs import Collection
from segstats.factors.memory import Memory
from segstats.out_of_core import partition_blocks as census
from segstats.out_of_core import tasks
from segstats.out_of_core.columns import OutOfCoreColumn, OutOfCoreRows
from segstats.out_of_core.partition_blocks import Lens, PartitionBlocks
from segstats.out_of_core.partition_index import PartitionIndex
from segstats.out_of_core.reading.parts import Part, length
from segstats.out_of_core.reading.reader import Reader, constant_columns
from segstats.out_of_core.reading.table import DaskTable
from segstats.out_of_core.source import PartitionedSource
from segstats.out_of_core.tasks import Partitions


def first_pass(
    lazy: DaskTable,
    regressors: Callable[[Dataset, Rows], Floats],
    in_memory: Callable[[Dataset], Memory],
    uses_axis: bool,
) -> tuple[DaskTable, Dataset, PartitionedSource]:
    """Summarise the rows. If the sample misled about the intercept or the axis, do so again."""
    if uses_axis and lazy.sample.axis_source == "rows" and lazy.parts.lengths is None:
        lazy = replace(lazy, parts=lazy.parts._replace(lengths=lazy.parts.map(length)))
    while True:
        guess = lazy.sample
        reader = lazy.reader
        first = replace(guess.holding(Rows(guess.y, guess.x, None, guess.axis.key)[:1]), formula=None)
        lens = Lens(partial(regressors, first), in_memory(guess).design)
        partitions, found = _census(lazy, reader, lens)
        ends = Rows.join([each.ends for each in found])
        lazy = lazy.knowing(constant_columns([(each.constant, each.ends) for each in found]))
        if (guess.intercept, guess.axis_source) != (lazy.sample.intercept, lazy.sample.axis_source):
            continue
        reader.require_sorted(ends.key)
        if not uses_axis or ends.key[0] == guess.axis.key[0]:
            break
        lazy = replace(lazy, sample=replace(lazy.sample.holding(ends), cuts=ends.cuts))
    store = PartitionIndex(partitions, found)
    lazy = replace(lazy, parts=lazy.parts._replace(lengths=[each.length for each in found]))
    return lazy, _dataset(lazy, store), PartitionedSource(store, lens, [each.summaries for each in found])


def _census(lazy: DaskTable, reader: Reader, lens: Lens) -> tuple[Partitions, list[PartitionBlocks]]:
    count = len(lazy.parts.lazy)
    lengths = lazy.parts.lengths
    partitions = Partitions(lazy.parts.lazy, reader, np.cumsum([0, *(lengths or [0] * count)]).tolist())
    found = partitions.visit(partial(census.take, lens, count), {i: (0, i < 2) for i in range(count)})
    partitions.offsets = np.cumsum([0, *(each.length for each in found)]).tolist()
    if lengths is None and reader.source == "rows":
        found = [each.numbered_from(offset) for each, offset in zip(found, partitions.offsets, strict=False)]
    return partitions, found


def _dataset(lazy: DaskTable, store: PartitionIndex) -> Dataset:
    data = lazy.sample
    dropped = store.partitions.offsets[-1] - store.n
    y, x = (cast(Floats, OutOfCoreColumn(store, field)) for field in ("y", "x"))
    weights = None if data.weights is None else cast(Floats, OutOfCoreColumn(store, "weights"))
    key = cast(Floats, OutOfCoreColumn(store, "key", is_numbered=data.axis_source == "rows" and not dropped))
    index = None if data.index is None else data.index[:0]
    far = OutOfCoreRows(store, partial(_by_row, store.partitions, index, lazy.parts.divisions))
    axis = replace(data.axis, stored=key, size=store.n)
    return replace(
        data,
        y=y,
        x=x,
        weights=weights,
        axis=axis,
        cuts=None,
        order=None,
        index=index,
        dropped=dropped,
        out_of_core=far,
    )


def _by_row(
    partitions: Partitions,
    index: pd.Index | None,
    divisions: tuple[object, ...] | None,
    each: Callable[[Rows, int], Floats],
) -> Collection:
    """Return ``each(rows, start)`` of every partition, as a lazy series if there is an index, or an array."""
    from dask import array, delayed

    counts = partitions.counts or []
    read = tasks.parcel(partitions.read)
    job = tasks.parcel(each)
    places = zip(partitions.parts, partitions.offsets, np.cumsum([0, *counts]).tolist(), strict=False)
    parts = [
        delayed(_values)(read, job, part, i, offset, start) for i, (part, offset, start) in enumerate(places)
    ]
    if index is None:
        return array.concatenate(
            [array.from_delayed(p, (m,), float) for p, m in zip(parts, counts, strict=True)]
        )
    from dask import dataframe

    return dataframe.from_delayed(parts, pd.Series([], index, float), divisions, verify_meta=False)


def _values(read: bytes, job: bytes, part: Part, number: int, offset: int, start: int) -> Floats | pd.Series:
    rows, _, index = tasks.reader(read).read(part, number, offset)
    values = tasks.unpack(job, rows, start)(rows, start) if len(rows) else rows.y
    return values if index is None else pd.Series(values, index)
