"""How kernels are compiled and run, and how their work is counted."""

import gc
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from segstats.arrays import Floats
from segstats.kernels import ahead, caching, linking

P = ParamSpec("P")
Job = TypeVar("Job")
Answer = TypeVar("Answer")
Scalar = TypeVar("Scalar", bound=np.generic)

LINE_FLOATS = 8  # in one cache line of 64 bytes
ALIGNED_FLOATS = 2048  # in a smaller array, aligning takes longer than it saves
COMPILING = "segstats is compiling for this kind of fit. That takes some seconds, and is kept for next time."

DISPATCHERS: dict[str, Any] = {}  # numba's own object for each kernel of `ahead.AHEAD`


def kernel(*fastmath: str, inline: bool = False) -> Callable[[Callable[P, Answer]], Callable[P, Answer]]:
    """Compile on first use, without the GIL, cached on disk where a folder is writable.

    ``fastmath`` names the LLVM flags that relax floating-point rules; fused multiply-adds are always allowed.
    An ``inline`` kernel becomes part of each kernel that calls it. A kernel may call any other in this
    folder, since `caching` notices a change to any of them.

    Kernels allocate nothing: that lets them drop reference counting, which dominates on tiny arrays.
    """
    compiler: Callable[..., Callable[..., Callable[P, Answer]]] = numba.njit
    options = dict(nogil=True, error_model="numpy", fastmath={"contract", *fastmath}, forceinline=inline)

    def decorate(function: Callable[P, Answer]) -> Callable[P, Answer]:
        function.__qualname__ += f"_{caching.folder_digest()}"
        outer = options | linking.outer_options() | {"pipeline_class": _pipeline(lambda: _prepare(compiled))}
        compiled: Callable[P, Answer]
        try:
            compiled = compiler(cache=True, **outer)(function)
        except RuntimeError:  # no cache folder is writable
            compiled = compiler(**outer)(function)

        name = function.__name__
        is_ahead = name in ahead.AHEAD
        if is_ahead:
            DISPATCHERS[name] = compiled

        @wraps(function)
        def entry(*arguments: P.args, **keywords: P.kwargs) -> Answer:
            if is_ahead and (second := ahead.CURRENT.get()) is not None:
                second.wait_for(name)
            return compiled(*arguments, **keywords)

        # Called from another kernel, it needs no wrapper for Python and no cache, and compiles far sooner.
        register: Callable[..., Callable[..., object]] = overload
        inner = options | linking.inner_options()
        register(entry, inner, strict=False)(lambda *arguments, **keywords: function)
        return entry

    return decorate


def _pipeline(before_compiling: Callable[[], None]) -> type:
    """Return numba's usual compiler for one kernel, with a call that is made only if the cache lacks it.

    numba's event listeners would serve too, but they are global, and hear the code of every other package.
    """

    class Pipeline(linking.compiler()):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            before_compiling()
            with without_collecting():
                return super().compile_extra(function)

    return Pipeline


@contextmanager
def without_collecting() -> Iterator[None]:
    """Pause Python's garbage collector, which would go over the compiler's many objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _prepare(dispatcher: Any) -> None:
    """Before a kernel is compiled, say so, clear away old cache files, and put a second core to work.

    A warm start does none of these.
    """
    _announce()
    folder = dispatcher.stats.cache_path
    if folder is None or not dispatcher.py_func.__module__.startswith("segstats.kernels."):
        return
    caching.remove_stale_files(Path(folder))
    second = ahead.CURRENT.get()
    if second is not None and _threads() > 1:
        others = [name for name in ahead.AHEAD if name != dispatcher.py_func.__name__]
        second.start([name for name in others if not caching.has_kernel(Path(folder), name)])


def cache_folder() -> str | None:
    """Return the folder in which compiled kernels are kept, or None if no folder is writable."""
    folder: str | None = DISPATCHERS["sweep"].stats.cache_path
    return folder


@cache
def _announce() -> None:
    """Say once that kernels are being compiled, if a person is there to wait for them."""
    if type(sys.stdout).__module__.startswith("ipykernel."):  # Jupyter shows standard error in a red box
        print(COMPILING, flush=True)
    elif sys.stderr is not None and sys.stderr.isatty():
        print(COMPILING, file=sys.stderr, flush=True)


def _threads() -> int:
    """Return the threads allowed by ``numba.set_num_threads`` or else ``NUMBA_NUM_THREADS``."""
    # Asking starts numba's own pool, which is unsafe after a fork; if it never started, nothing was set.
    try:
        numba.threading_layer()
    except ValueError:
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return int(numba.get_num_threads())


def frozen(array: NDArray[Scalar]) -> NDArray[Scalar]:
    """Return a contiguous read-only view, so that every input meets the same compiled signature."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


def aligned(*shape: int) -> Floats:
    """Return zeros whose rows start on cache lines; the last axis may be longer than asked."""
    lines = (shape[-1] + LINE_FLOATS - 1) // LINE_FLOATS | 1  # an odd count spreads the rows over the cache
    shape = (*shape[:-1], lines * LINE_FLOATS)
    size = math.prod(shape)
    if size < ALIGNED_FLOATS:
        return np.zeros(shape)
    flat = np.zeros(size + LINE_FLOATS)
    address = flat.__array_interface__["data"][0]
    start = -address // flat.itemsize % LINE_FLOATS
    return flat[start : start + size].reshape(shape)


def run_all(task: Callable[[Job], Answer], jobs: Sequence[Job], threaded: bool) -> list[Answer]:
    """Map ``task`` over ``jobs`` on as many threads as numba is allowed.

    The pool lives for one call only, which keeps forked children safe.
    """
    threads = min(len(jobs), _threads()) if threaded else 1
    if threads <= 1:
        return [task(job) for job in jobs]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(task, jobs))
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass
class Meter:
    """Counts of the work that one search did, and a listener for the progress of long stages."""

    rounds: int = 0
    span_costs: int = 0  # spans of rows whose cost was computed
    table_steps: int = 0  # candidates that dynamic programming compared
    listener: Callable[[float, float], None] | None = None

    def report(self, done: float, total: float) -> None:
        """Tell the listener that ``done`` of the current stage's ``total`` operations are over."""
        if self.listener is not None:
            self.listener(done, total)
