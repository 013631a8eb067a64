"""Refuse a formula's factor, such as ``x - x.mean()``, that each partition would evaluate differently.

A row-wise factor gives a row the same value alone as among other rows. The sample's rows may be too alike to
show a difference, so the test is repeated beside synthetic rows: a missing, a larger and a smaller one.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from segstats.arrays import Ints
from segstats.data.formula.factors import Factor, FactorError, Rows, Value

WAY_OUT = "Compute it with Dask, and add it to the frame as a column."
SINGLE_ROWS = 5  # of the sample, which are each evaluated alone
RELATIVE_TOLERANCE = 1e-12  # allows for rounding error only


def require_rowwise(factor: Factor, rows: Rows, value: Value) -> None:
    """Refuse a factor that is not row-wise. It was set up on the sample ``rows``, and gave ``value``."""
    complete = np.flatnonzero(rows.complete)
    if len(complete) == 0:
        return
    single_rows = complete[np.linspace(0, len(complete) - 1, SINGLE_ROWS).astype(np.int64)]
    subsets = [complete[1::2], *single_rows[:, None]]
    try:
        is_rowwise = all(_agrees(factor, rows, value, subset) for subset in subsets)
    except (FactorError, IndexError):
        is_rowwise = False
    for table in _with_synthetic_rows(rows.table.iloc[complete]):
        with suppress(Exception):  # the caller's code need not take synthetic values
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
    found = _as_array(alone)
    expected = _as_array(value)[some]
    if found.shape != expected.shape:
        return False
    return np.allclose(found, expected, rtol=RELATIVE_TOLERANCE, atol=0, equal_nan=True)


def _as_array(value: Value) -> np.ndarray:
    return value.codes if isinstance(value, pd.Categorical) else value


def _with_synthetic_rows(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the table followed by a missing row, by a larger one, and by a smaller one."""
    table = table.reset_index(drop=True)
    yield table.reindex([*table.index, -1, 0]).reset_index(drop=True)  # with a row to fill it from behind
    for sign in (1, -1):
        extreme = table[:1].copy()
        for name, column in table.items():
            if column.dtype.kind in "fimM":
                step = 1 if column.dtype.kind in "fi" else pd.Timedelta(days=1)
                with suppress(ArithmeticError, TypeError, ValueError):
                    bound = column.max() if sign > 0 else column.min()
                    extreme[name] = [bound + sign * step]
        yield pd.concat([table, extreme], ignore_index=True)
