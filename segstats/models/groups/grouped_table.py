"""A table's groups, in memory or in Dask. A job receives batches of whole groups, as pandas tables."""

import sys
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import islice
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from segstats.arrays import Ints
from segstats.data.containers import to_pandas
from segstats.kernels.runtime import Meter
from segstats.models.groups.hashing import key_hashes
from segstats.models.groups.keys import Key, Split
from segstats.models.groups.workers import (
    Workers,
    can_use_processes,
    configured_workers,
    process_workers,
    thread_workers,
)

T = TypeVar("T")
Job = Callable[[pd.DataFrame], T]

BATCH_SECONDS = 0.3  # a batch takes about this long, so that the progress bar keeps moving
BATCH_GROUPS = 100  # the most in a batch, where the time that a group takes is not known
BATCH_BYTES = 1 << 20  # the most in a batch of several groups
BATCH_GROWTH = 4  # the most by which one batch exceeds the last, since early timings are rough
MIN_BATCHES_PER_WORKER = 4  # so that the workers finish at about the same time
MEASURED_ROWS = 1000  # from which the bytes in a row are estimated
TRIAL_SECONDS = 0.5  # of work in this process, before the time for the rest is estimated
WORTH_SECONDS = 8.0  # less work than this would not repay starting processes
TASKS_PER_WORKER = 16  # that Dask is given at once
# Temporary columns, which restore the order of the rows after a shuffle.
PARTITION = "__segstats_partition"
ROW = "__segstats_row"
HASH = "__segstats_hash"  # a temporary column, by which the rows are shuffled


class GroupedTable(Protocol):
    """A table whose rows are grouped by the keys ``by``."""

    by: list[Hashable]

    def map(self, job: Job[T], meter: Meter, wanted: frozenset[Key] | None = None) -> list[T]:
        """Return the job's answers for batches that hold every group, or the wanted ones, once."""

    def rows(self, wanted: frozenset[Key]) -> pd.DataFrame:
        """Return the rows of a few groups."""


def group_table(data: Any, by: object) -> GroupedTable:
    """Check the table and its keys, and return its groups."""
    dask_frames = sys.modules.get("dask.dataframe")
    is_dask = dask_frames is not None and isinstance(data, dask_frames.DataFrame)
    table = data if is_dask else to_pandas(data)
    if not (is_dask or isinstance(table, pd.DataFrame)):
        raise TypeError(f"data must be a pandas, polars or Dask DataFrame, not {type(data).__name__}.")
    columns = list(table.columns)
    levels = [table.index.name] if is_dask else table.index.names
    names = list(by) if isinstance(by, list | tuple) and by not in columns else [by]
    if not names or not all(isinstance(name, Hashable) and not callable(name) for name in names):
        raise TypeError("by must be the name of a column, or a list of names. Add other keys as columns.")
    for name in names:
        if name is None or name not in (*columns, *levels):
            raise ValueError(f"There is no column {name!r} to group by. The columns are {columns}.")
        if names.count(name) > 1 or columns.count(name) > 1:
            raise ValueError(f"The key {name!r} appears twice, in by or among the columns. Keep one.")
    if is_dask:
        return DaskGroups(table, names)
    return PandasGroups(table, names)


class PandasGroups:
    """The groups of a pandas table."""

    def __init__(self, table: pd.DataFrame, by: Sequence[Hashable]) -> None:
        self.by = list(by)
        # Later edits must not reach the groups. From pandas 3 on, even a shallow copy is safe from them.
        self._split = Split(table.copy(deep=pd.__version__.startswith("2.")), by)
        head = table.head(MEASURED_ROWS)
        self._row_bytes = max(head.memory_usage(deep=True).sum() / max(len(head), 1), 1)

    def rows(self, wanted: frozenset[Key]) -> pd.DataFrame:
        return self._split.take(self._split.find(wanted))

    def map(self, job: Job[T], meter: Meter, wanted: frozenset[Key] | None = None) -> list[T]:
        """Use the user's scheduler, or else start here and move to processes if the work proves long."""
        groups = self._split.find(wanted)
        done = 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            meter.report(done, len(groups))

        workers = configured_workers()
        if workers is not None:
            return self._distribute(job, groups, BATCH_GROUPS, workers, advance)
        answers = list[T]()
        size = 1
        spent = 0.0
        must_stay_here = False
        while done < len(groups):
            batch = next(self._batches(groups[done:], size))
            start = time.perf_counter()
            answers.append(job(self._split.take(batch)))
            advance(len(batch))
            if done == 1:  # the first group also loads the kernels, so it is not timed
                continue
            spent += time.perf_counter() - start
            seconds_per_group = spent / (done - 1)
            size = int(np.clip(BATCH_SECONDS / seconds_per_group, 1, BATCH_GROWTH * size))
            left = len(groups) - done
            is_long = spent > TRIAL_SECONDS and left > 1 and left * seconds_per_group > WORTH_SECONDS
            if is_long and not must_stay_here:
                if can_use_processes(job):
                    with process_workers() as workers:
                        return answers + self._distribute(job, groups[done:], size, workers, advance)
                must_stay_here = True
        return answers

    def _batches(self, groups: Ints, size: int) -> Iterator[Ints]:
        """Yield runs of up to ``size`` groups, and of fewer where they are large."""
        while len(groups):
            total_bytes = np.cumsum(self._split.sizes[groups[:size]]) * self._row_bytes
            count = max(int(total_bytes.searchsorted(BATCH_BYTES)), 1)
            yield groups[:count]
            groups = groups[count:]

    def _distribute(
        self, job: Job[T], groups: Ints, size: int, workers: Workers, advance: Callable[[int], None]
    ) -> list[T]:
        """Hand Dask the batches in waves, so that the table is never copied whole."""
        from dask import delayed

        size = int(np.clip(len(groups) / (MIN_BATCHES_PER_WORKER * workers.count), 1, size))
        batches = self._batches(groups, size)
        answers = list[T]()
        task = delayed(job, pure=False, traverse=False)
        while True:
            wave = list(islice(batches, TASKS_PER_WORKER * workers.count))
            if not wave:
                return answers
            tasks = [task(self._split.take(batch)) for batch in wave]
            answers += workers.run(tasks, partial(_count_groups, advance, wave))


def _count_groups(advance: Callable[[int], None], wave: list[Ints], number: int) -> None:
    advance(len(wave[number]))


class DaskGroups:
    """The groups of a Dask frame."""

    def __init__(self, table: Any, by: Sequence[Hashable]) -> None:
        from dask.dataframe.dispatch import make_meta
        from dask.dataframe.utils import has_known_categories

        self.by = list(by)
        self._table = table.copy()
        self._empty = make_meta(table)
        categorical = self._empty.select_dtypes("category")
        unknown = [name for name, column in categorical.items() if not has_known_categories(column)]
        self._sort_categories = partial(_sort_categories, unknown)

    def _only(self, wanted: frozenset[Key] | None) -> Any:
        if wanted is None:
            return self._table
        return self._table.map_partitions(partial(_select, by=self.by, wanted=wanted), meta=self._empty)

    def rows(self, wanted: frozenset[Key]) -> pd.DataFrame:
        return self._sort_categories(self._only(wanted).compute())

    def map(self, job: Job[T], meter: Meter, wanted: frozenset[Key] | None = None) -> list[T]:
        """Number the rows, shuffle each group into one partition, and put its rows back in order there."""
        from dask import config, delayed

        table = self._only(wanted)
        with _workers_for(job) as workers:
            numbered = table.map_partitions(_number_rows, self.by, meta=_number_rows(self._empty, self.by))
            count = max(table.npartitions, TASKS_PER_WORKER * workers.count)
            ended = set()
            # Dask would pick a cluster's method whenever a client is open, even if the work stays here.
            method = None
            if not workers.client:
                method = config.get("dataframe.shuffle.method", None) or "disk"
            parts = numbered.shuffle(HASH, npartitions=count, shuffle_method=method).to_delayed()
            task = delayed(partial(_in_order, job, self._sort_categories), pure=False, traverse=False)

            def on_done(number: int) -> None:
                ended.add(number)
                meter.report(len(ended), len(parts))

            return [answer for answer in workers.run(list(map(task, parts)), on_done) if answer is not None]


def _workers_for(job: object) -> AbstractContextManager[Workers]:
    """Prefer the user's scheduler, then processes, and then threads."""
    configured = configured_workers()
    if configured is not None:
        return nullcontext(configured)
    if can_use_processes(job):
        return process_workers()
    return nullcontext(thread_workers())


def _select(part: pd.DataFrame, by: list[Hashable], wanted: frozenset[Key]) -> pd.DataFrame:
    split = Split(part, by)
    return split.take(split.find(wanted))


def _number_rows(
    part: pd.DataFrame, by: list[Hashable], partition_info: dict[str, Any] | None = None
) -> pd.DataFrame:
    number = partition_info["number"] if partition_info else 0
    places = {PARTITION: np.full(len(part), number), ROW: np.arange(len(part))}
    return part.assign(**places, **{HASH: key_hashes(part, by)})


def _in_order(job: Job[T], sort_categories: Job[pd.DataFrame], part: pd.DataFrame) -> T | None:
    if not len(part):
        return None
    rows = np.lexsort((part[ROW], part[PARTITION]))
    return job(sort_categories(part.take(rows).drop(columns=[PARTITION, ROW, HASH])))


def _sort_categories(names: list[Hashable], part: pd.DataFrame) -> pd.DataFrame:
    """Sort the categories that Dask does not know, which come in the order that the partitions arrived."""
    unordered = [name for name in names if part[name].dtype == "category" and not part[name].cat.ordered]
    part = part.copy(deep=False)
    for name in unordered:
        part[name] = part[name].cat.reorder_categories(part[name].cat.categories.sort_values())
    return part
