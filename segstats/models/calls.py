"""The text of the calls that made a model and its fit, which reports quote."""

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
import pandas as pd

LONGEST_LIST = 6  # A longer sequence is taken for data, and is written as "...".


def callers_names() -> dict[str, object]:
    """Return the names in scope where the calling method was itself called."""
    frame = sys._getframe(2)
    return {**frame.f_globals, **frame.f_locals}


def call_text(name: str, *arguments: str, **keywords: object) -> str:
    """Write a call as text, with ``...`` for data and without the keywords that are None."""
    named = [f"{key}={_value_text(value)}" for key, value in keywords.items() if value is not None]
    return f"{name}({', '.join([*arguments, *named])})"


def fit_call_text(fit: Callable[..., object], arguments: Mapping[str, object]) -> str:
    """Write a call of ``fit`` as text, without ``progress`` or the arguments left at their defaults."""
    shown = {}
    for name, default in _defaults(getattr(fit, "__func__", fit)).items():
        value = arguments[name]
        is_default = value is None or (isinstance(value, str | bool) and value == default)
        if name != "progress" and not is_default:
            shown[name] = value
    return call_text("fit", **shown)


@cache
def _defaults(method: Callable[..., object]) -> dict[str, object]:
    """Return a method's defaults by name. Reading a signature takes as long as a small fit does."""
    parameters = inspect.signature(method).parameters
    return {name: parameter.default for name, parameter in parameters.items() if name != "self"}


def _value_text(value: object) -> str:
    if isinstance(value, list | tuple | np.ndarray | pd.Index) and len(value) <= LONGEST_LIST:
        return repr([item.item() if isinstance(item, np.number) else item for item in value])
    if hasattr(value, "__len__") and not isinstance(value, str | dict):
        return "..."
    return repr(value)
