"""A progress bar for long work, in a terminal or in Jupyter."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from segstats.kernels.runtime import Meter
from segstats.warning import warn

if TYPE_CHECKING:
    from tqdm import tqdm

PATIENCE = 2.0  # seconds before a bar appears by itself
OPERATIONS_PER_HOUR = 2.5e13  # roughly, on one core
# Seconds between two drawings of a bar. A screen overwrites the last drawing, but a log keeps them all.
SCREEN_INTERVAL = 0.1
LOG_INTERVAL = 60.0
NOTEBOOK_COLUMNS = 70


def _is_in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel.")


class _NotebookLine:
    """A stream whose latest line is one output of the cell, so the blank that ends a bar erases it.

    Standard error would stay in the saved notebook as a red box, and a widget as a broken one.
    """

    encoding = "utf-8"

    def __init__(self) -> None:
        from IPython.display import display

        self._output = display({"text/plain": ""}, raw=True, display_id=True)

    def write(self, text: str) -> None:
        self._output.update({"text/plain": text.strip()}, raw=True)

    def flush(self) -> None:
        """Do nothing, since each line is sent at once."""


def _is_on_screen() -> bool:
    """Say whether standard error goes to a terminal or a notebook, and not to a file or a pipe."""
    if _is_in_notebook():
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


class _Bar:
    """Listens to a `Meter`, and draws a bar only once it is due."""

    def __init__(self, label: str, progress: bool | None) -> None:
        self._label = label
        self._progress = progress
        if progress is None and not _is_on_screen():
            self._progress = False
        self._started = time.monotonic()
        self._warned = False
        self._bar: tqdm | None = None

    def __call__(self, done: float, total: float) -> None:
        if total > OPERATIONS_PER_HOUR and not self._warned:
            self._warned = True
            warn(
                f"This search is exhaustive and may take hours (about {total / OPERATIONS_PER_HOUR:.0f}). "
                "method='auto' is far quicker, and says how far from the optimum its fit can be."
            )
        due = self._progress or (self._progress is None and time.monotonic() - self._started > PATIENCE)
        percent = min(100 * done / total, 100) if total else 0
        if self._bar is None and due:
            from tqdm import tqdm

            place: dict[str, Any] = {}
            if _is_in_notebook():
                place = {"file": _NotebookLine(), "ncols": NOTEBOOK_COLUMNS, "position": 0}
            self._bar = tqdm(
                desc=self._label,
                total=100,
                initial=percent,
                bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
                leave=False,
                miniters=0,
                mininterval=SCREEN_INTERVAL if _is_on_screen() else LOG_INTERVAL,
                **place,
            )
        if self._bar is not None:
            if percent < self._bar.n and _is_on_screen():  # a new stage; a reset always draws
                self._bar.initial = 0
                self._bar.reset()
            self._bar.n = percent
            self._bar.update(0)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.update(100 - self._bar.n)
            self._bar.close()


@contextmanager
def watching(meter: Meter, label: str, progress: bool | None) -> Iterator[None]:
    """Show the meter's progress: always, never, or if ``progress`` is None for long work on a screen."""
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, not {progress!r}.")
    bar = _Bar(label, progress)
    meter.listener = bar
    try:
        bar(0, 0)
        yield
    finally:
        meter.listener = None
        bar.close()
