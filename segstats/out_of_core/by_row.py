"""Results with a value for each row, such as residuals, as Dask collections that are not yet computed."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Rows
from segstats.data.inputs import Collection
from segstats.out_of_core import tasks
from segstats.out_of_core.reading.parts import Part
from segstats.out_of_core.tasks import Partitions


def map_rows(
    partitions: Partitions,
    labels: pd.Index | None,
    divisions: tuple[object, ...] | None,
    function: Callable[[Rows, int], Floats],
) -> Collection:
    """Return ``function(rows, start)`` for every partition.

    The result is a Dask array, or a Dask series if ``labels`` gives the type of the rows' index.
    """
    from dask import array, delayed

    counts = partitions.counts or []
    starts = np.cumsum([0, *counts]).tolist()
    reader = tasks.serialise(partitions.read)
    job = tasks.serialise(function)
    parts = [
        delayed(_values)(reader, job, part, number, partitions.offsets[number], starts[number])
        for number, part in enumerate(partitions.parts)
    ]
    if labels is None:
        chunks = [array.from_delayed(part, (m,), float) for part, m in zip(parts, counts, strict=True)]
        return array.concatenate(chunks)
    from dask import dataframe

    return dataframe.from_delayed(parts, pd.Series([], labels, float), divisions, verify_meta=False)


def _values(
    reader: bytes, job: bytes, part: Part, number: int, offset: int, start: int
) -> Floats | pd.Series:
    """Run on a worker: read one partition, and apply the function to its complete rows."""
    rows, _, labels = tasks.cached_reader(reader).read(part, number, offset)
    values = rows.y
    if len(rows):
        values = tasks.deserialise(job, rows, start)(rows, start)
    return values if labels is None else pd.Series(values, labels)
