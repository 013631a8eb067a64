"""Time and peak memory of one call, taken in a child process so that it can be cut short. Linux only."""

import ctypes
import multiprocessing
import re
import statistics
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

REPEATS = 9
REPEAT_FOR = 0.25  # seconds; a call slower than this is timed once


class Measurement(NamedTuple):
    seconds: float
    peak_mb: float  # resident memory beyond what the process held before the call
    answer: Any


def measure(call: Callable[[], Any], warm_up: Callable[[], Any], limit: float) -> Measurement | None:
    """Return the median of the warm times, or None if a call takes over ``limit`` seconds."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_measure, args=(call, warm_up, sender))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit + 2 * REPEAT_FOR) else None
    finally:
        child.kill()
        child.join()


def measure_once(call: Callable[[], Any]) -> Measurement:
    """Return the time of one call that does its work in another process, whose memory is not measured."""
    start = time.perf_counter()
    answer = call()
    return Measurement(time.perf_counter() - start, 0.0, answer)


def _measure(call: Callable[[], Any], warm_up: Callable[[], Any], sender: Connection) -> None:
    warnings.simplefilter("ignore")
    warm_up()
    ctypes.CDLL("libc.so.6").malloc_trim(0)  # or the call could reuse freed memory unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = _megabytes("VmRSS"), time.perf_counter()
    answer = call()
    first, peak = time.perf_counter() - start, _megabytes("VmHWM") - before
    times: list[float] = []
    while first < REPEAT_FOR and len(times) < REPEATS and sum(times) < REPEAT_FOR:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    sender.send(Measurement(statistics.median(times or [first]), peak, answer))


def _megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
