"""Warn when the index that is taken as the axis looks like leftover row labels."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import pandas as pd

from segstats.data.columns import index_kind
from segstats.warning import warn

# Any other name, such as "year" or "dose", says that the user made the index from a measured column.
ROW_LABELS = re.compile(
    r"(?i:|index|idx|level_\d+|unnamed: \d+|dim_\d+|obs|rows?[ _.]?(names?|n[or]|num|number|index|id)?"
    r"|(.*[ _.])?id)|.*[a-z]I[dD]"
)
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


def check_index(index: pd.Index) -> None:
    """Warn if numbers that may only label the rows are out of order or repeat."""
    name = "" if index.name is None else str(index.name)
    if index_kind(index) != "number" or not ROW_LABELS.fullmatch(name):
        return
    if index.hasnans:
        index = index.dropna()
    if isinstance(index, pd.CategoricalIndex):  # whose order is that of its categories
        index = pd.Index(index.to_numpy())
    if index.is_monotonic_increasing and index.is_unique:
        return
    fault = "repeats" if index.is_monotonic_increasing else "is out of order"
    message = (
        f"The breaks are along the index, which {fault}, as row labels do after sorting or joining tables. "
        "Pass along= to say what you mean: a column, the index itself, or np.arange(n) for row order."
    )
    said = _said.get()
    if said is None or message not in said:
        warn(message)
    if said is not None:
        said.add(message)


@contextmanager
def said_once() -> Iterator[None]:
    """Warn only once in a call that reads the same data for several models."""
    token = _said.set(set())
    try:
        yield
    finally:
        _said.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """Suppress the warning, while reading rows that are only a sample of the data."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The breaks are along the index")
        yield
