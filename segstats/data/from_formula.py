"""Build a `Dataset` from a formula and a table."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from segstats.data.counts import Weighing
from segstats.data.dataset import Dataset, Trend
from segstats.data.formula import Formula
from segstats.data.from_arrays import from_arrays
from segstats.data.inputs import Column, Table
from segstats.data.tables import as_frame, column, is_column, take_subset


def from_formula(
    text: str,
    data: Table,
    along: str | Column | None,
    weighing: Weighing,
    missing: str,
    scope: Mapping[str, object],
    shared: str | None = None,
    subset: Column | None = None,
) -> Dataset:
    """As `from_arrays`, for a formula whose other names are looked up in ``scope``."""
    data, along, weighing = rows_in_use(data, subset, along, weighing)
    along = column(data, along, "along")
    found = evaluate(Formula(text, data, scope, shared=shared), data, along, weighing, missing)
    if shared is not None and not found.shared:
        raise ValueError(
            f"shared={shared!r} gives no columns, as a category with one level does. Leave it out."
        )
    return found


def rows_in_use(
    data: Table, subset: Column | None, along: str | Column | None, weighing: Weighing
) -> tuple[pd.DataFrame, str | Column | None, Weighing]:
    """Return the table, ``along`` and the values of the weights, for the rows of ``subset``."""
    table = as_frame(data, "data")
    if len(table) == 0:
        raise ValueError("The data are empty: data has no rows.")
    table, along, weights = take_subset(table, subset, along=along, **{weighing.argument: weighing.values})
    return table, along, weighing._replace(values=column(table, weights, weighing.argument))


def evaluate(
    formula: Formula,
    data: pd.DataFrame,
    along: Column | None,
    weighing: Weighing,
    missing: str,
    trend: Trend | None = None,
) -> Dataset:
    """Return the formula's rows, checked and sorted. With a ``trend`` the design may have no columns."""
    y, x, z, term = formula.arrays(data)
    if term is not None:
        along = term
    exog = None if x.shape[1] == 0 and trend else x
    shared = z if z.shape[1] else None
    found = from_arrays(y, exog, along, weighing, missing, trend, shared, is_own=True)
    source = found.axis_source
    if along is not None:
        source = "column" if is_column(data, along) else "argument"
    sizes = weighing.values
    if found.counts and is_column(data, sizes):
        found = replace(found, counts=found.counts._replace(column=str(getattr(sizes, "name", ""))))
    return replace(found, formula=formula, axis_source=source)
