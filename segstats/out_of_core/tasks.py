"""Run functions where the partitions are, on the user's Dask client or else on Dask's threads.

A function may refer to a fit or a report, and through it to the whole source. What is large there stays
behind, and the source's rows become those of the task at hand.
"""

import io
import pickle
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

from segstats.arrays import Ints, Rows
from segstats.factors.source import T, Tree
from segstats.kernels.runtime import Meter

if TYPE_CHECKING:
    from dask.delayed import Delayed

FAN_IN = 4  # answers that one task merges


class ClientOnly:
    """Marks an object that a task does not get. In its place stand the task's own rows, as `Here`."""


class Here(NamedTuple):
    """The rows of one task, by their numbers among all the rows."""

    rows: Rows | None = None
    start: int = 0

    def take(self, rows: Ints) -> Rows:
        if self.rows is None or rows.min() < self.start:
            raise IndexError("A task reached for rows outside its own.")
        return self.rows[rows - self.start]

    def run(self, start: int, stop: int) -> Rows:
        if self.rows is None or not 0 <= start - self.start <= stop - self.start <= len(self.rows):
            raise IndexError("A task reached for rows outside its own.")
        return self.rows[start - self.start : stop - self.start]


def parcel(value: object) -> "Delayed":
    """Return ``value`` as one node of a graph, for `unpack`."""
    import cloudpickle
    from dask.delayed import Delayed, delayed

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, part: object) -> str | None:
            if isinstance(part, Meter):
                return "meter"
            return "here" if isinstance(part, ClientOnly | Tree | Delayed) else None

    Packer(packed := io.BytesIO()).dump(value)
    return delayed(packed.getvalue(), traverse=False)


def unpack(packed: bytes, rows: Rows | None = None, start: int = 0) -> Any:
    """Return what `parcel` packed, for a task that has these rows."""

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, kind: str) -> object:
            return Meter() if kind == "meter" else Here(rows, start)

    return Unpacker(io.BytesIO(packed)).load()


reader = lru_cache(maxsize=4)(unpack)  # so that a worker sets up a formula only once


class Partitions(ClientOnly):
    """Lazy parts, and how to ``read(part, number, offset)`` one, whose first raw row is ``offset``."""

    def __init__(
        self,
        parts: Sequence["Delayed"],
        read: Callable[[Any, int, int], tuple[Rows, int]],
        offsets: Sequence[int],
    ) -> None:
        self.parts = parts
        self.read = read
        self.offsets = offsets
        self.counts: Sequence[int] | None = None  # of complete rows, once a pass has found them

    def loaded(self, numbers: Sequence[int]) -> dict[int, "Delayed"]:
        """Return these partitions as lazy pairs of their complete rows and their raw length."""
        from dask.delayed import delayed

        read = parcel(self.read)
        load = delayed(_load)
        counts = self.counts
        return {
            i: load(read, self.parts[i], i, int(self.offsets[i]), None if counts is None else int(counts[i]))
            for i in numbers
        }

    def visit(self, each: Callable[..., T], visits: Mapping[int, tuple[object, ...]]) -> list[T]:
        """Return ``each(rows, length, start, *others)`` for each ``number: (start, *others)``."""
        import dask

        job = parcel(each)
        call = dask.delayed(_visit)
        loaded = self.loaded(list(visits))
        return list(dask.compute(*(call(job, loaded[i], *given) for i, given in visits.items())))


def _load(read: bytes, part: object, number: int, offset: int, count: int | None) -> tuple[Rows, int]:
    rows, length = reader(read)(part, number, offset)
    if count is not None and count != len(rows):
        raise ValueError(
            f"Partition {number} now has {len(rows):,} complete rows, and had {count:,}. The data must stay "
            "the same while a model is in use: make the model again, or persist them."
        )
    return rows, length


def _visit(job: bytes, loaded: tuple[Rows, int], start: int, *others: object) -> object:
    return unpack(job, loaded[0], start)(*loaded, start, *others)


def merged(answers: list["Delayed"], merge: Callable[[T, T], T]) -> T:
    """Merge lazy answers in order, on the workers, so that the client gets only the last."""
    from dask.delayed import delayed

    job = parcel(merge)
    while len(answers) > 1:
        answers = [delayed(_merge)(job, *answers[i : i + FAN_IN]) for i in range(0, len(answers), FAN_IN)]
    answer: T = answers[0].compute()
    return answer


def _merge(job: bytes, *answers: object) -> object:
    return reduce(unpack(job), answers)
