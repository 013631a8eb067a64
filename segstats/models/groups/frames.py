"""A table's groups, in memory or on Dask. A job is handed batches of whole groups, as pandas tables."""

import sys
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import islice
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from segstats.arrays import Ints
from segstats.data.containers import to_pandas
from segstats.kernels.runtime import Meter
from segstats.models.groups import running
from segstats.models.groups.keys import Key, Split

T = TypeVar("T")
Job = Callable[[pd.DataFrame], T]

BATCH_SECONDS = 0.3  # how often progress moves
BATCH_GROUPS = 100  # where the time that a group takes is not known
BATCH_BYTES = 1 << 20
TRIAL_SECONDS = 0.5  # of work here, before the rest is estimated
WORTH_SECONDS = 8.0  # less work than this would not repay starting processes
TASKS_PER_WORKER = 16
PARTITION = "__segstats_partition"
ROW = "__segstats_row"


class Frame(Protocol):
    by: list[Hashable]

    def map(self, job: Job[T], meter: Meter, wanted: frozenset[Key] | None = None) -> list[T]:
        """Return the job's answers for batches that hold every group, or the wanted ones, once."""

    def rows(self, wanted: frozenset[Key]) -> pd.DataFrame:
        """Return the rows of a few groups."""


def frame_of(data: Any, by: object) -> Frame:
    """Check the table and its keys."""
    dask_frames = sys.modules.get("dask.dataframe")
    is_lazy = dask_frames is not None and isinstance(data, dask_frames.DataFrame)
    table = data if is_lazy else to_pandas(data)
    if not (is_lazy or isinstance(table, pd.DataFrame)):
        raise TypeError(f"data must be a pandas, polars or Dask DataFrame, not {type(data).__name__}.")
    columns = list(table.columns)
    levels = [table.index.name] if is_lazy else table.index.names
    names = list(by) if isinstance(by, list | tuple) and by not in columns else [by]
    if not names or not all(isinstance(name, Hashable) and not callable(name) for name in names):
        raise TypeError("by must be the name of a column, or a list of names. Add other keys as columns.")
    for name in names:
        if name is None or name not in (*columns, *levels):
            raise ValueError(f"There is no column {name!r} to group by. The columns are {columns}.")
        if names.count(name) > 1 or columns.count(name) > 1:
            raise ValueError(f"The key {name!r} appears twice, in by or among the columns. Keep one.")
    return (OnDask if is_lazy else InMemory)(table, names)


class InMemory:
    def __init__(self, table: pd.DataFrame, by: Sequence[Hashable]) -> None:
        self.by = list(by)
        self._split = Split(table.copy(deep=False), by)
        self._row_bytes = max(table.head(1000).memory_usage(deep=True).sum() / max(len(table[:1000]), 1), 1)

    def rows(self, wanted: frozenset[Key]) -> pd.DataFrame:
        return self._split.take(self._split.find(wanted))

    def map(self, job: Job[T], meter: Meter, wanted: frozenset[Key] | None = None) -> list[T]:
        groups = self._split.find(wanted)
        done = 0

        def advance(count: int) -> None:
            nonlocal done
            meter.report(done := done + count, len(groups))

        if (workers := running.chosen()) is not None:
            return self._spread(job, groups, BATCH_GROUPS, workers, advance)
        answers = list[T]()
        size = 1
        spent = 0.0
        is_bound = False
        while done < len(groups):
            batch = next(self._batches(groups[done:], size))
            start = time.perf_counter()
            answers.append(job(self._split.take(batch)))
            advance(len(batch))
            if done == 1:  # which also loaded the kernels
                continue
            spent += time.perf_counter() - start
            each = spent / (done - 1)
            size = int(np.clip(BATCH_SECONDS / each, 1, 4 * size))
            left = len(groups) - done
            if not is_bound and spent > TRIAL_SECONDS and left > 1 and left * each > WORTH_SECONDS:
                if running.can_spread(job):
                    with running.processes() as workers:
                        return answers + self._spread(job, groups[done:], size, workers, advance)
                is_bound = True
        return answers

    def _batches(self, groups: Ints, size: int) -> Iterator[Ints]:
        """Yield runs of up to ``size`` groups, and of fewer where they are large."""
        while len(groups):
            weights = np.cumsum(self._split.sizes[groups[:size]]) * self._row_bytes
            count = max(int(weights.searchsorted(BATCH_BYTES)), 1)
            yield groups[:count]
            groups = groups[count:]

    def _spread(
        self, job: Job[T], groups: Ints, size: int, workers: running.Workers, advance: running.Tick
    ) -> list[T]:
        """Hand Dask the batches in waves, so that the table is never copied whole."""
        from dask import delayed

        size = int(np.clip(len(groups) / (4 * workers.count), 1, size))
        batches = self._batches(groups, size)
        answers = list[T]()
        task = delayed(job, pure=False, traverse=False)
        while wave := list(islice(batches, TASKS_PER_WORKER * workers.count)):
            tasks = [task(self._split.take(batch)) for batch in wave]
            answers += workers.run(tasks, lambda number: advance(len(wave[number])))
        return answers


class OnDask:
    def __init__(self, table: Any, by: Sequence[Hashable]) -> None:
        from dask.dataframe.dispatch import make_meta
        from dask.dataframe.utils import has_known_categories

        self.by = list(by)
        self._table = table.copy()
        self._empty = make_meta(table)
        coded = self._empty.select_dtypes("category").items()
        self._settle = partial(
            _sort_categories, [name for name, each in coded if not has_known_categories(each)]
        )

    def _only(self, wanted: frozenset[Key] | None) -> Any:
        if wanted is None:
            return self._table
        return self._table.map_partitions(partial(_select, by=self.by, wanted=wanted), meta=self._empty)

    def rows(self, wanted: frozenset[Key]) -> pd.DataFrame:
        return self._settle(self._only(wanted).compute())

    def map(self, job: Job[T], meter: Meter, wanted: frozenset[Key] | None = None) -> list[T]:
        """Number the rows, shuffle each group into one partition, and put its rows back in order there."""
        from dask import config, delayed

        table = self._only(wanted)
        given = running.chosen()
        is_free = given is None and running.can_spread(job)
        with running.processes() if is_free else nullcontext(given or running.threads()) as workers:
            numbered = table.map_partitions(_number, meta=_number(self._empty))
            count = max(table.npartitions, TASKS_PER_WORKER * workers.count)
            ended = set()
            # Dask would pick a cluster's method whenever a client is open, even if the work stays here.
            method = None if workers.client else config.get("dataframe.shuffle.method", None) or "disk"
            parts = numbered.shuffle(self.by, npartitions=count, shuffle_method=method).to_delayed()
            task = delayed(partial(_in_order, job, self._settle), pure=False, traverse=False)

            def tick(number: int) -> None:
                ended.add(number)
                meter.report(len(ended), len(parts))

            return [answer for answer in workers.run(list(map(task, parts)), tick) if answer is not None]


def _select(part: pd.DataFrame, by: list[Hashable], wanted: frozenset[Key]) -> pd.DataFrame:
    split = Split(part, by)
    return split.take(split.find(wanted))


def _number(part: pd.DataFrame, partition_info: dict[str, Any] | None = None) -> pd.DataFrame:
    number = partition_info["number"] if partition_info else 0
    return part.assign(**{PARTITION: np.full(len(part), number), ROW: np.arange(len(part))})


def _in_order(job: Job[T], settle: Job[pd.DataFrame], part: pd.DataFrame) -> T | None:
    if not len(part):
        return None
    rows = np.lexsort((part[ROW], part[PARTITION]))
    return job(settle(part.take(rows).drop(columns=[PARTITION, ROW])))


def _sort_categories(names: list[Hashable], part: pd.DataFrame) -> pd.DataFrame:
    """Categories that Dask does not know come in the order in which the partitions happened to arrive."""
    loose = [name for name in names if part[name].dtype == "category" and not part[name].cat.ordered]
    part = part.copy(deep=False)
    for name in loose:
        part[name] = part[name].cat.reorder_categories(part[name].cat.categories.sort_values())
    return part
