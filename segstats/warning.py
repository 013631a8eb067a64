"""Warnings that point at the user's own line."""

import re
import sys
import warnings
from types import FrameType

CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")  # a column's name may hold some, and a terminal obeys them
OWN_MODULES = ("segstats.", "contextlib")  # our context managers add frames of contextlib


def warn(message: str) -> None:
    """Warn from the first caller outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(OWN_MODULES):
        frame = frame.f_back
        level += 1
    warnings.warn(CONTROLS.sub(" ", message), UserWarning, stacklevel=level)
