"""Results with a value for each row, such as residuals, as Dask collections that are not yet computed.

For frames, the result is an expression in the user's own frames, so Dask pairs it with them partition by
partition. It would match any other series by its labels, which repeat in files written without an index.
Dask may merge the partitions of such an expression, so each finds its place by its rows, not by its number.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints, Rows
from segstats.data.inputs import Collection
from segstats.out_of_core import tasks
from segstats.out_of_core.partition_index import PartitionIndex
from segstats.out_of_core.reading.parts import Part, Piece, length


def map_rows(
    index: PartitionIndex,
    labels: pd.Index | None,
    in_row_order: bool,
    function: Callable[[Rows, int], Floats],
) -> Collection:
    """Return ``function(rows, start)`` for every partition. It must treat tied rows alike.

    The result is a Dask array, or a Dask series if ``labels`` gives the type of the rows' index.
    ``in_row_order`` says that the axis is the row numbers, which a partition cannot tell from its values.
    """
    from dask import array, delayed

    partitions = index.partitions
    given = partitions.given
    job = _Job.of(index, function)
    empty = pd.Series([], labels, float)
    if not given.has_arrays:
        return _series_of_frames(job, dict(given.frames), empty, in_row_order)
    call = delayed(job.values, traverse=False)
    parts = [call(part, partitions.offsets[number], number) for number, part in enumerate(given.delayed)]
    if labels is None:
        sizes = zip(parts, partitions.counts or [], strict=True)
        return array.concatenate([array.from_delayed(part, (size,), float) for part, size in sizes])
    from dask import dataframe

    divisions = next(iter(given.frames.values())).divisions
    return dataframe.from_delayed(parts, empty, divisions, verify_meta=False)


@dataclass(frozen=True)
class _Job:
    """Runs on a worker: reads one or more consecutive partitions, and applies a function to their rows."""

    reader: bytes
    function: bytes
    # For each partition that has complete rows:
    first_keys: np.ndarray  # its first value of the axis
    last_keys: np.ndarray  # its last
    rows_through_first: Ints  # the count of all the rows up to and including those with its first value

    @classmethod
    def of(cls, index: PartitionIndex, function: Callable[[Rows, int], Floats]) -> "_Job":
        starts = np.unique(np.cumsum([0, *(index.partitions.counts or [])]))
        # A partition's first and last values of the axis have a block each, which holds all their ties.
        first_blocks = index.block_of(starts[:-1])
        last_blocks = index.block_of(starts[1:] - 1)
        return cls(
            tasks.pickled(index.partitions.read),
            tasks.pickled(function),
            index.ends.key[2 * first_blocks],
            index.ends.key[2 * last_blocks],
            index.edges[first_blocks + 1],
        )

    def values(self, part: Part, offset: int, number: int) -> Floats | pd.Series:
        """Return the values for a part, which has ``offset`` rows before it if the axis is row numbers."""
        rows, _, labels = tasks.cached_reader(self.reader).read(part, number, offset)
        values = rows.y
        if len(rows):
            start = self._start(rows.key, number)
            values = tasks.deserialise(self.function, rows, start)(rows, start)
        return values if labels is None else pd.Series(values, labels)

    def _start(self, key: np.ndarray, number: int) -> int:
        """Return the number of the first row. Rows that are all tied are put at the end of their run."""
        if key[0] not in self.first_keys or key[-1] not in self.last_keys:
            raise ValueError(
                f"Partition {number} no longer has the rows that it had. {tasks.MUST_NOT_CHANGE}"
            )
        through_first = self.rows_through_first[self.first_keys.searchsorted(key[0])]
        return int(through_first - key.searchsorted(key[0], "right"))


def _series_of_frames(job: _Job, frames: dict[str, Any], empty: pd.Series, in_row_order: bool) -> Collection:
    from dask import dataframe

    arguments = list(frames.values())
    if in_row_order:
        ones = arguments[0].map_partitions(_ones, meta=empty.astype(np.int64), enforce_metadata=False)
        arguments.append(ones.cumsum())
    series: Collection = dataframe.map_partitions(
        partial(_values_of_pieces, job, list(frames)), *arguments, meta=empty, enforce_metadata=False
    )
    return series


def _ones(piece: Piece) -> pd.Series:
    return pd.Series(1, getattr(piece, "index", piece), np.int64)


def _values_of_pieces(
    job: _Job, names: list[str], *pieces: Any, partition_info: dict[str, Any] | None = None
) -> Floats | pd.Series:
    """Take a piece of each named frame, and then perhaps the running count of their rows."""
    part = dict(zip(names, pieces, strict=False))
    offset = 0
    if len(pieces) > len(names) and length(part):
        running_count = pieces[-1]
        if len(running_count) != length(part):
            raise ValueError(
                "Dask has merged the partitions of these files, so one partition cannot tell its row "
                "numbers. Compute the whole series, or fit with along=."
            )
        offset = int(running_count.iloc[0]) - 1
    return job.values(part, offset, partition_info["number"] if partition_info else 0)
