"""Cut the arguments of one fit into matching partitions, and draw a sample from the first of them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from segstats.arrays import Ints
from segstats.data.containers import is_lazy, to_pandas

if TYPE_CHECKING:
    from dask.delayed import Delayed

Piece: TypeAlias = np.ndarray | pd.Series | pd.DataFrame | pd.Index
Part: TypeAlias = dict[str, Piece]  # one partition of each argument, by the argument's name
T = TypeVar("T")

SAMPLE_ROWS = 400  # about this many complete rows are drawn evenly from a partition
LEADING_COMPLETE_ROWS = SAMPLE_ROWS // 4  # its first complete rows are drawn too
LEADING_ROWS = 8  # and so are its very first rows, complete or not
ENOUGH_COMPLETE_ROWS = SAMPLE_ROWS // 8  # partitions are sampled until they hold so many
MATCHING_ADVICE = "Take them from one frame, or pass arrays of known chunks, as compute_chunk_sizes() gives."


class _Draw(NamedTuple):
    """The sample of one partition."""

    part: Part
    rows: Ints  # their numbers within the partition
    length: int  # of the whole partition
    complete_count: int  # in the whole partition


class Parts(NamedTuple):
    """The delayed `Part` for each partition, with the counts of their rows if Dask knows them.

    The partitions are those that the user sees. Dask's optimiser would merge the partitions of Parquet files
    when only some columns are read, and by a different factor for each set of columns.
    """

    delayed: list["Delayed"]
    lengths: list[int] | None
    frames: Mapping[str, Any]  # the arguments that are Dask frames or series
    has_arrays: bool

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Parts":
        """Take the arguments that are not None. Those in memory are cut as the first Dask array is."""
        given = {name: value for name, value in given.items() if value is not None}
        frames = {name: value for name, value in given.items() if is_lazy(value) and _is_frame(value)}
        if len(frames) == len(given):
            return _of_frames(frames)
        import dask

        arrays = _arrays({name: value for name, value in given.items() if name not in frames})
        each = {name: _delayed(frame) for name, frame in frames.items()}
        _require_equal({name: len(parts) for name, parts in each.items()}, "partitions")
        counts = {*map(len, each.values()), *(array.numblocks[0] for array in arrays.values())}
        if len(counts) > 1:
            arrays = _cut_alike(arrays, each)
        # If each array's graph were optimised alone, the tasks that two share would be computed twice.
        is_alone = len(given) == 1
        each |= {name: list(array.to_delayed(is_alone).ravel()) for name, array in arrays.items()}
        parts = [dask.delayed(_named)(list(each), *pieces) for pieces in zip(*each.values(), strict=True)]
        chunks = next(iter(arrays.values())).chunks[0]
        return cls(parts, None if np.isnan(chunks).any() else list(chunks), frames, True)

    def map(self, each: Callable[[Part], T], numbers: slice = slice(None)) -> list[T]:
        """Compute ``each(part)`` for the partitions with these numbers."""
        import dask

        return list(dask.compute(*map(dask.delayed(each), self.delayed[numbers])))

    def sample(self) -> tuple[Part, Ints]:
        """Return some early rows, among them the first complete one, and their numbers."""
        draws: list[_Draw] = []
        while len(draws) < len(self.delayed):
            if sum(draw.complete_count for draw in draws) >= ENOUGH_COMPLETE_ROWS:
                break
            draws += self.map(_draw, slice(len(draws), max(2 * len(draws), 1)))
        offsets = np.cumsum([0, *(draw.length for draw in draws)])
        numbers = np.concatenate([draw.rows + offset for draw, offset in zip(draws, offsets, strict=False)])
        return stack([draw.part for draw in draws]), numbers


def _is_frame(value: object) -> bool:
    return hasattr(value, "divisions")


def _of_frames(frames: Mapping[str, Any]) -> Parts:
    """Join the frames in one expression, so that Dask reads only their columns, and those once."""
    import dask.dataframe as dd

    _require_equal({name: frame.npartitions for name, frame in frames.items()}, "partitions")
    names = list(frames)
    joined = dd.map_partitions(
        partial(_named, names), *frames.values(), meta=(None, object), enforce_metadata=False
    )
    return Parts(_delayed(joined), None, frames, False)


def _arrays(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return Dask arrays whose chunks hold whole rows, and the same rows where their sizes are known."""
    import dask.array as da

    row_chunks = [value.chunks[0] for value in given.values() if is_lazy(value) and value.ndim]
    known = next((chunks for chunks in row_chunks if not np.isnan(chunks).any()), None)
    arrays = {}
    for name, value in given.items():
        if isinstance(value, str):
            raise TypeError(f"{name}={value!r} names a column, which only from_formula can look up.")
        if not is_lazy(value):
            value = to_pandas(value, name)
            if known is None or isinstance(value, pd.Series | pd.DataFrame):
                raise TypeError(
                    f"{name} is in memory, and cannot be matched to the partitions of the other arguments. "
                    "Make it a Dask collection with the same partitions, or a column of the same frame."
                )
            value = da.from_array(np.asanyarray(value), chunks=-1, asarray=False, name=False)
        if value.ndim not in (1, 2):
            raise ValueError(f"{name} must have a row for each observation, but its shape is {value.shape}.")
        arrays[name] = value.rechunk({1: -1}) if value.ndim == 2 else value
    sized = {name: len(array) for name, array in arrays.items() if not np.isnan(array.shape[0])}
    _require_equal(sized, "rows", "They must match.")
    return arrays | {name: arrays[name].rechunk({0: known}) for name in sized}


def _cut_alike(arrays: dict[str, Any], frames: Mapping[str, list["Delayed"]]) -> dict[str, Any]:
    """Count the rows, and cut the arrays as the frames are cut, or else as the first array is.

    Even the ``values`` of one frame's columns may differ in their chunks, since Dask optimises each alone.
    """
    import dask

    arrays = {
        name: array.copy().compute_chunk_sizes() if np.isnan(array.shape[0]) else array
        for name, array in arrays.items()
    }
    sizes = {name: array.chunks[0] for name, array in arrays.items()}
    if frames:
        name, parts = next(iter(frames.items()))
        sizes = {name: dask.compute(*map(dask.delayed(len), parts))} | sizes
    _require_equal({name: sum(chunks) for name, chunks in sizes.items()}, "rows", "They must match.")
    first = next(iter(sizes.values()))
    return {name: array.rechunk({0: first}) for name, array in arrays.items()}


def _delayed(frame: Any) -> list["Delayed"]:
    """Return the partitions unmerged. ``simplify`` is the step of the optimiser that drops unused columns."""
    return list(frame.simplify().to_delayed(optimize_graph=False))


def _named(names: list[str], *pieces: Piece) -> Part:
    return dict(zip(names, pieces, strict=True))


def _require_equal(counts: Mapping[str, int], what: str, advice: str = MATCHING_ADVICE) -> None:
    (first, count), *others = counts.items() or [("", 0)]
    for name, other in others:
        if other != count:
            raise ValueError(f"{first} has {count:,} {what} but {name} has {other:,}. {advice}")


def length(part: Part) -> int:
    """Return the count of a partition's rows."""
    _require_equal({name: len(piece) for name, piece in part.items()}, "rows in one partition")
    return len(next(iter(part.values())))


def pick(part: Part, rows: Ints) -> Part:
    """Return some of a partition's rows."""
    return {name: getattr(piece, "iloc", piece)[rows] for name, piece in part.items()}


def stack(parts: list[Part]) -> Part:
    """Join small partitions as Dask's ``compute`` would, which unites their categories."""

    def joined(pieces: list[Piece]) -> Piece:
        if isinstance(pieces[0], np.ndarray):
            if any(map(np.ma.isMaskedArray, pieces)):
                return np.ma.concatenate(pieces)
            return np.concatenate(pieces)
        from dask.dataframe.dispatch import concat

        return concat([piece for piece in pieces if len(piece)] or pieces[:1], uniform=True)

    return {name: joined([part[name] for part in parts]) for name in parts[0]}


def _draw(part: Part) -> _Draw:
    count = length(part)
    has_missing = np.zeros(count, bool)
    for piece in part.values():
        has_missing |= np.asarray(pd.isna(piece)).any(axis=tuple(range(1, piece.ndim)))
    complete = np.flatnonzero(~has_missing) if has_missing.any() else range(count)
    chosen = [
        complete[:LEADING_COMPLETE_ROWS],
        complete[:: len(complete) // SAMPLE_ROWS + 1],
        range(min(count, LEADING_ROWS)),
    ]
    rows = np.unique(np.concatenate([np.asarray(each, np.int64) for each in chosen]))
    return _Draw(pick(part, rows), rows, count, len(complete))
