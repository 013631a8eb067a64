"""How kernels are compiled and run, and how their work is counted."""

import math
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
import numpy as np
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.extending import overload
from numpy.typing import NDArray

from segstats.arrays import Floats
from segstats.kernels import caching, linking

P = ParamSpec("P")
Job = TypeVar("Job")
Answer = TypeVar("Answer")
Scalar = TypeVar("Scalar", bound=np.generic)

LINE_FLOATS = 8  # in one cache line of 64 bytes
COMPILING = "segstats is compiling for this kind of fit. That takes some seconds, and is kept for next time."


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

        @wraps(function)
        def entry(*arguments: P.args, **keywords: P.kwargs) -> Answer:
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

    class Pipeline(CompilerBase):
        def define_pipelines(self) -> list[object]:
            before_compiling()
            return [DefaultPassBuilder.define_nopython_pipeline(self.state)]

    return Pipeline


def _prepare(dispatcher: Any) -> None:
    """Before a kernel is compiled, say so, and clear away old cache files. A warm start does neither."""
    _announce()
    folder = dispatcher.stats.cache_path
    if folder is not None and dispatcher.py_func.__module__.startswith("segstats.kernels."):
        caching.remove_stale_files(Path(folder))


@cache
def _announce() -> None:
    """Say once that kernels are being compiled, if a person is there to wait for them."""
    if "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty()):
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
