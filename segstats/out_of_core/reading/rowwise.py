"""Refuse a factor, such as ``x - x.mean()``, that each partition would evaluate in its own way.

A sound factor gives a row the same value alone as in company. The first rows may be too alike to show
otherwise, so the test is repeated beside made-up rows: larger ones, smaller ones and missing ones.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from segstats.arrays import Ints
from segstats.data.formula.factors import Factor, FactorError, Rows, Value

WAY_OUT = "Compute it with Dask, and add it to the frame as a column."


def require_rowwise(factor: Factor, rows: Rows, value: Value) -> None:
    """Take a factor that has learnt from the sample ``rows``, for which it gave ``value``."""
    complete = np.flatnonzero(rows.complete)
    if len(complete) == 0:
        return
    spread = complete[np.linspace(0, len(complete) - 1, 5).astype(np.int64)]
    try:
        is_rowwise = all(_agrees(factor, rows, value, some) for some in (complete[1::2], *spread[:, None]))
    except (FactorError, IndexError):
        is_rowwise = False
    for table in _with_strangers(rows.table.iloc[complete]):
        with suppress(Exception):  # the caller's code need not take made-up values
            mixed = Rows(table, rows.others)
            found = factor.apply(mixed)
            ends = np.array([[0], [len(complete) - 1], [len(complete)]])
            is_rowwise &= all(_agrees(factor, mixed, found, one) for one in ends)
    if not is_rowwise:
        raise ValueError(
            f"{factor.code} depends on other rows than its own, so each partition would give it another "
            f"meaning. {WAY_OUT}"
        )


def _agrees(factor: Factor, rows: Rows, value: Value, some: Ints) -> bool:
    """Say whether ``some`` of the rows, without the others, get their part of ``value``."""
    if len(some) == 0:
        return True
    alone = factor.apply(Rows(rows.table.iloc[some], rows.others))
    found, wanted = (each.codes if isinstance(each, pd.Categorical) else each for each in (alone, value))
    return found.shape == wanted[some].shape and np.allclose(found, wanted[some], 1e-12, 0, True)


def _with_strangers(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the table followed by a missing row, by a larger one, and by a smaller one."""
    table = table.reset_index(drop=True)
    yield table.reindex([*table.index, -1, 0]).reset_index(drop=True)  # with a row to fill it from behind
    for sign in (1, -1):
        far = table[:1].copy()
        for name, column in table.items():
            if column.dtype.kind in "fimM":
                step = 1 if column.dtype.kind in "fi" else pd.Timedelta(days=1)
                with suppress(ArithmeticError, TypeError, ValueError):
                    far[name] = [(column.max() if sign > 0 else column.min()) + sign * step]
        yield pd.concat([table, far], ignore_index=True)
