"""Run functions where the partitions are, on the user's Dask client or else on Dask's threads.

A function may refer to a fit or a report, and through it to the whole source. So it is serialised without
the large objects that only the client needs, and the task's own rows take the place of the partition index.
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

    from segstats.out_of_core.reading.parts import Parts

FAN_IN = 4  # answers that one task merges
MUST_NOT_CHANGE = "The data must stay the same while a model is in use: make it again, or persist them."


class ClientOnly:
    """Marks an object that is not sent to a task. The task finds its own `TaskRows` in that place."""


class TaskRows(NamedTuple):
    """The rows of one task. They are read as from a `PartitionIndex`, by their numbers among all rows."""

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


def serialise(value: object) -> "Delayed":
    """Return ``value`` pickled, as one node of a Dask graph, for `deserialise`."""
    from dask.delayed import delayed

    return delayed(pickled(value), traverse=False)


def pickled(value: object) -> bytes:
    """Return ``value`` pickled for `deserialise`, without what only the client needs."""
    import cloudpickle
    from dask.delayed import Delayed

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, part: object) -> str | None:
            if isinstance(part, Meter):
                return "meter"
            if isinstance(part, ClientOnly | Tree | Delayed):
                return "client only"
            return None

    stream = io.BytesIO()
    Pickler(stream).dump(value)
    return stream.getvalue()


def deserialise(content: bytes, rows: Rows | None = None, start: int = 0) -> Any:
    """Return the value that `serialise` pickled, for a task that has these rows."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, kind: str) -> object:
            return Meter() if kind == "meter" else TaskRows(rows, start)

    return Unpickler(io.BytesIO(content)).load()


cached_reader = lru_cache(maxsize=4)(deserialise)  # so that a worker sets up a formula only once


class Partitions(ClientOnly):
    """The delayed partitions, and the function ``read(part, number, offset)`` that turns one into rows.

    A partition's offset is the count of rows before it, including those with missing values.
    """

    def __init__(
        self,
        given: "Parts",
        read: Callable[[Any, int, int], tuple[Rows, int]],
        offsets: Sequence[int],
    ) -> None:
        self.given = given
        self.parts = given.delayed
        self.read = read
        self.offsets = offsets
        self.counts: Sequence[int] | None = None  # of complete rows, once a pass has found them

    def loaded(self, numbers: Sequence[int]) -> dict[int, "Delayed"]:
        """Return these partitions as delayed pairs of their complete rows and their length in all."""
        from dask.delayed import delayed

        read = serialise(self.read)
        load = delayed(_load)
        loaded = {}
        for number in numbers:
            count = None if self.counts is None else int(self.counts[number])
            loaded[number] = load(read, self.parts[number], number, int(self.offsets[number]), count)
        return loaded

    def map(self, function: Callable[..., T], arguments: Mapping[int, tuple[object, ...]]) -> list[T]:
        """Compute ``function(rows, length, start, *others)`` for each entry ``number: (start, *others)``."""
        import dask

        job = serialise(function)
        call = dask.delayed(_apply)
        loaded = self.loaded(list(arguments))
        return list(dask.compute(*(call(job, loaded[number], *own) for number, own in arguments.items())))


def _load(read: bytes, part: object, number: int, offset: int, count: int | None) -> tuple[Rows, int]:
    rows, length = cached_reader(read)(part, number, offset)
    if count is not None and count != len(rows):
        raise ValueError(
            f"Partition {number} now has {len(rows):,} complete rows, and had {count:,}. {MUST_NOT_CHANGE}"
        )
    return rows, length


def _apply(job: bytes, loaded: tuple[Rows, int], start: int, *others: object) -> object:
    rows, length = loaded
    return deserialise(job, rows, start)(rows, length, start, *others)


def tree_reduce(answers: list["Delayed"], merge: Callable[[T, T], T]) -> T:
    """Merge delayed answers in order on the workers, so that the client receives only the total."""
    from dask.delayed import delayed

    job = serialise(merge)
    while len(answers) > 1:
        answers = [delayed(_merge)(job, *answers[i : i + FAN_IN]) for i in range(0, len(answers), FAN_IN)]
    answer: T = answers[0].compute()
    return answer


def _merge(job: bytes, *answers: object) -> object:
    return reduce(deserialise(job), answers)
