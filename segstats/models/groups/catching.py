"""Collect the warnings of one thread's work, and leave those of other threads as they are.

``warnings.catch_warnings`` swaps the whole process's state, so two threads would take each other's warnings.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

ABOUT_CODE = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


class _WhileListening(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _heard.get() is not None and not issubclass(category, ABOUT_CODE)


class _Wanted(Warning, metaclass=_WhileListening):
    """As a filter's category, it matches only in a thread that is listening."""


class _Router:
    """Stands in for ``warnings.showwarning``."""

    def __init__(self, usual: Callable[..., None]) -> None:
        self.usual = usual

    def __call__(self, message: Warning | str, category: type[Warning], *place: Any, **named: Any) -> None:
        if (heard := _heard.get()) is not None and issubclass(category, _Wanted):
            heard.append(str(message))
        else:
            self.usual(message, category, *place, **named)


_lock = threading.Lock()
_listeners = 0


@contextmanager
def listening() -> Iterator[list[str]]:
    """Yield a list that takes this thread's warnings, whatever the filters and however often they repeat."""
    global _listeners
    with _lock:
        _listeners += 1
        warnings.simplefilter("always", _Wanted)
        if not isinstance(warnings.showwarning, _Router):
            warnings.showwarning = _Router(warnings.showwarning)
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)
        with _lock:
            _listeners -= 1
            if not _listeners:
                filters: Any = warnings.filters
                filters[:] = [entry for entry in filters if entry[2] is not _Wanted]
                if isinstance(warnings.showwarning, _Router):
                    warnings.showwarning = warnings.showwarning.usual
