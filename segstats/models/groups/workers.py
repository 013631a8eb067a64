"""Where tasks run: on the user's Dask client or scheduler, or else on a process for each core."""

import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

# There is a process for each core, so none may start threads of its own.
ONE_THREAD = dict.fromkeys(
    ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
OnDone = Callable[[int], None]  # is called with the number of each task that ends


@dataclass(frozen=True)
class Workers:
    """A Dask scheduler, with the count of tasks that it runs at once."""

    count: int
    run: Callable[[Sequence[Any], OnDone], list[Any]]  # computes delayed tasks
    client: Any = None  # the distributed client, if there is one


def configured_workers() -> Workers | None:
    """Return the client or the scheduler that the user has set, if any."""
    if find_spec("dask") is None:
        return None
    from dask.base import get_scheduler

    scheduler = get_scheduler()
    if scheduler is None:
        return None
    client: Any = getattr(scheduler, "__self__", None)
    if hasattr(client, "nthreads"):
        return Workers(max(sum(client.nthreads().values()), 1), partial(_run_on_client, client), client)
    return Workers(_cores(), _run_locally)


def can_use_processes(job: object) -> bool:
    """Say whether other processes could share this job."""
    if find_spec("dask") is None or find_spec("joblib") is None or _cores() == 1:
        return False
    import cloudpickle

    try:
        cloudpickle.dumps(job)
    except Exception:  # it holds a lock, a connection or the like, and each refuses in its own way
        return False
    return True


@contextmanager
def process_workers() -> Iterator[Workers]:
    """Yield Dask's scheduler for processes, and end them afterwards, also posttask an interrupt.

    The processes are loky's. Unlike Python's own, they neither fork nor run the user's script again.
    """
    from joblib.externals.loky import ProcessPoolExecutor

    ignore_interrupts = (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(
        _cores(), initializer=signal.signal, initargs=ignore_interrupts, env=ONE_THREAD
    )
    try:
        yield Workers(_cores(), partial(_run_locally, scheduler="processes", pool=pool))
    finally:
        pool.shutdown(kill_workers=True)


def thread_workers() -> Workers:
    """Return Dask's scheduler for threads."""
    return Workers(_cores(), partial(_run_locally, scheduler="threads"))


def _cores() -> int:
    import dask.system

    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


def _run_locally(tasks: Sequence[Any], on_done: OnDone, **options: Any) -> list[Any]:
    import dask

    numbers = {task.key: number for number, task in enumerate(tasks)}

    def posttask(key: object, *_: object) -> None:
        if key in numbers:
            on_done(numbers[key])

    callback = (None, None, None, posttask, None)  # start, start_state, pretask, posttask, finish
    return list(dask.compute(*tasks, callbacks=[callback], chunksize=1, **options))


def _run_on_client(client: Any, tasks: Sequence[Any], on_done: OnDone) -> list[Any]:
    from dask.distributed import as_completed

    futures = client.compute(list(tasks))
    try:
        numbers = {future.key: number for number, future in enumerate(futures)}
        for future in as_completed(futures, loop=client.loop):
            if future.status != "finished":
                future.result()  # raises the task's error
            on_done(numbers[future.key])
        return list(client.gather(futures))
    finally:
        client.cancel(futures)
