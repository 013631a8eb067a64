"""Capture the warnings of one thread, and leave those of other threads as they are.

``warnings.catch_warnings`` swaps the whole process's state, so two threads would take each other's warnings.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# These concern the code and not the data, so they are never captured.
DEVELOPER_CATEGORIES = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
_captured: ContextVar[list[str] | None] = ContextVar("captured", default=None)


class _WhileCapturing(type):
    """Makes a category's subclass test depend on the thread that asks."""

    def __subclasscheck__(cls, category: type) -> bool:
        return _captured.get() is not None and not issubclass(category, DEVELOPER_CATEGORIES)


class _Captured(Warning, metaclass=_WhileCapturing):
    """As a filter's category, this matches only in a thread that is capturing."""


class _Router:
    """Replaces ``warnings.showwarning``, and passes on the warnings that are not captured."""

    def __init__(self, original: Callable[..., None]) -> None:
        self.original = original

    def __call__(self, message: Warning | str, category: type[Warning], *place: Any, **named: Any) -> None:
        messages = _captured.get()
        if messages is not None and issubclass(category, _Captured):
            messages.append(str(message))
        else:
            self.original(message, category, *place, **named)


_lock = threading.Lock()
_active_captures = 0


@contextmanager
def capture_warnings() -> Iterator[list[str]]:
    """Yield a list that receives all of this thread's warnings, whatever the filters say."""
    global _active_captures
    with _lock:
        _active_captures += 1
        warnings.simplefilter("always", _Captured)
        if not isinstance(warnings.showwarning, _Router):
            warnings.showwarning = _Router(warnings.showwarning)
    messages: list[str] = []
    token = _captured.set(messages)
    try:
        yield messages
    finally:
        _captured.reset(token)
        with _lock:
            _active_captures -= 1
            if not _active_captures:
                filters: Any = warnings.filters
                filters[:] = [entry for entry in filters if entry[2] is not _Captured]
                if isinstance(warnings.showwarning, _Router):
                    warnings.showwarning = warnings.showwarning.original
