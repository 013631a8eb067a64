"""Compile some kernels in a second process, while the first compiles others.

numba holds one lock while it compiles, so threads cannot share that work, and forking a process that has
threads is unsafe. A fresh interpreter therefore compiles the kernels of `AHEAD` into the disk cache, and
names each one when it is there. The first process waits for one of those only when it is about to call it.
If the second process fails in any way, the first compiles what is missing, as it would have done alone.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

# With the second process's own start, these take about as long as all the others that `auto_fit` needs.
AHEAD = ("sweep", "write_residuals", "improve")

# The package is entered without its __init__, which would import pandas and much else that kernels never use.
PROGRAM = """
import sys, types
package = sys.modules["segstats"] = types.ModuleType("segstats")
package.__path__ = [sys.argv[1]]
from segstats.kernels.signatures import compile_each
compile_each(sys.argv[2:])
"""


class SecondProcess:
    """A process that is started only once something has to be compiled."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None
        self._pending: set[str] = set()

    def start(self, names: list[str]) -> None:
        """Begin to compile these kernels, unless that has begun already."""
        is_python = sys.executable and Path(sys.executable).name.lower().startswith("python")
        if self._process is not None or not names or not is_python:  # an application may embed Python
            return
        command = [sys.executable, "-P", "-c", PROGRAM, str(Path(__file__).parent.parent), *names]
        nothing = subprocess.DEVNULL
        with suppress(OSError):
            self._process = subprocess.Popen(
                command, stdin=nothing, stdout=subprocess.PIPE, stderr=nothing, text=True, errors="replace"
            )
            self._pending = set(names)

    def wait_for(self, name: str) -> None:
        """Return once this kernel is in the cache, or will not be put there."""
        while name in self._pending:
            assert self._process is not None and self._process.stdout is not None
            line = self._process.stdout.readline()
            self._pending.discard(line.strip())
            if not line:
                self._pending.clear()

    def stop(self) -> None:
        """End the process. numba writes each cache file under another name first, so none is left broken."""
        if self._process is not None:
            self._process.kill()
            self._process.communicate()


CURRENT: ContextVar[SecondProcess | None] = ContextVar("second_process", default=None)


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Use a second core if the work inside, which is likely to need the kernels of `AHEAD`, must compile."""
    if CURRENT.get() is not None:
        yield
        return
    second = SecondProcess()
    token = CURRENT.set(second)
    try:
        yield
    finally:
        CURRENT.reset(token)
        second.stop()
