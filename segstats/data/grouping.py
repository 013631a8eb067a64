"""Rows that belong to groups: reading ``groups=``, stacking a wide table, and each group's own rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.data.columns import index_kind
from segstats.data.containers import is_lazy, to_pandas
from segstats.data.counts import Weighing
from segstats.data.dataset import Dataset, Groups, Trend, index_of
from segstats.data.from_arrays import is_axis
from segstats.data.input_warnings import check_index
from segstats.data.inputs import Column, Matrix, Table
from segstats.data.options import flag
from segstats.data.tables import as_frame, column, take_subset


class Series(NamedTuple):
    """The arguments of a trend that have a value for each row."""

    endog: Column
    along: Column | None
    weighing: Weighing
    covariates: Matrix | None
    groups: Column | None


def is_wide(endog: Any) -> bool:
    """Say whether the response is a table of several named columns."""
    return hasattr(endog, "columns") and not is_lazy(endog) and len(endog.columns) > 1


def shown_groups(groups: str | Column | None, pooled: bool) -> dict[str, Any]:
    """Return the arguments for the text of a call."""
    return {"groups": groups, "pooled": pooled is True or None}


def stacked(given: Series) -> Series:
    """Turn a wide table, with one group a column, into one row for each cell. Leave other input alone."""
    if not is_wide(given.endog):
        return given
    table = to_pandas(given.endog, "endog")
    if given.groups is not None:
        raise ValueError("endog has several columns, and each is a group already. Leave out groups.")
    if not table.columns.is_unique:
        raise ValueError("endog has columns that share a name, but each is a group. Rename them.")
    for name, dtype in table.dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype):
            raise TypeError(
                f"Each column of endog is a group, but {name!r} holds {dtype}, not numbers. "
                "Drop it, or make it the index if the breaks are along it."
            )

    rows = np.tile(np.arange(len(table)), table.shape[1])
    labels = table.columns.to_flat_index()
    groups = pd.Categorical.from_codes(np.repeat(np.arange(len(labels)), len(table)), labels)
    name = table.columns.name or "group"
    index = pd.MultiIndex.from_arrays([table.index.to_flat_index()[rows], labels.repeat(len(table))])
    index = index.set_names([table.index.name, name])

    def repeated(values: Any, argument: str) -> Any:
        values = to_pandas(values, argument, table.index)
        if values is None or np.ndim(values) == 0:
            return values
        if len(values) != len(table):
            raise ValueError(
                f"endog has {len(table)} rows but {argument} has {len(values)}. They must match."
            )
        index_of(endog=table, **{argument: values})
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.iloc[rows].set_axis(index)
        return values[rows] if isinstance(values, pd.Index) else np.asarray(values)[rows]

    role = given.weighing.argument
    sizes = to_pandas(given.weighing.values, role, table.index)
    sizes = _cells(_same_shape(sizes, table, role)) if np.ndim(sizes) == 2 else repeated(sizes, role)
    along = repeated(_default_along(table) if given.along is None else given.along, "along")
    return Series(
        pd.Series(_cells(table), index, name="value"),
        along,
        given.weighing._replace(values=sizes),
        repeated(given.covariates, "the table of covariates"),
        pd.Series(groups, index, name=name),
    )


def _default_along(table: pd.DataFrame) -> pd.Index:
    """Return the axis that one column would have by itself."""
    if not is_axis(table.index, Trend(None)):
        return pd.RangeIndex(len(table), name="row")
    check_index(table.index)
    unnamed = "index" if index_kind(table.index) == "number" else "time"
    return table.index.rename(table.index.name or unnamed)


def _cells(table: pd.DataFrame) -> Floats:
    """Return the table's values, column after column."""
    return np.asarray(table.to_numpy(dtype=float, na_value=np.nan).ravel("F"))


def _same_shape(sizes: Any, table: pd.DataFrame, role: str) -> pd.DataFrame:
    """Return a table of weights, exposures or trials with the columns of ``table``, in their order."""
    is_labelled = isinstance(sizes, pd.DataFrame)
    if np.shape(sizes) != table.shape or (is_labelled and set(sizes.columns) != set(table.columns)):
        raise ValueError(f"{role} must have one value for each row of endog, or the same rows and columns.")
    index_of(endog=table, **{role: sizes})
    return sizes[table.columns] if is_labelled else pd.DataFrame(sizes)


def column_in_use(data: Table, groups: str | Column | None, subset: Column | None) -> Column | None:
    """Return the values of ``groups``, which may name a column, for the rows of ``subset``."""
    if groups is None or is_lazy(data):
        return groups
    table, groups = take_subset(as_frame(data, "data"), subset, groups=groups)
    return column(table, groups, "groups")


def with_groups(data: Any, groups: Column | None, pooled: bool) -> Any:
    """Return the checked ``data`` with the group of each row, if there are ``groups``."""
    pooled = flag(pooled, "pooled")
    if groups is None:
        if pooled:
            raise ValueError("pooled=True gives each group an intercept, so it needs groups. Pass groups=.")
        return data
    if not isinstance(data, Dataset) or is_lazy(groups):
        raise ValueError("groups takes no Dask data. Compute the data first, or use fit_groups.")
    if pooled and data.counts is not None:
        raise ValueError(
            f"pooled=True is for least squares, so it takes no family={data.counts.family!r}. Leave one out."
        )
    if data.axis_source == "rows":
        raise ValueError("With groups, row numbers do not say which rows are simultaneous. Pass along=.")
    values = _kept_labels(data, groups)
    try:
        codes, labels = pd.factorize(values, sort=True)
    except TypeError:
        raise TypeError("groups has labels that cannot be compared. Use text, or numbers, for all.") from None
    if (codes < 0).any():
        raise ValueError(
            f"groups is missing in {np.count_nonzero(codes < 0):,} rows. Fill them or drop them."
        )
    if len(labels) < 2:
        raise ValueError(
            f"groups has only the one value {labels.tolist()[0]!r}. Leave it out, or add another group."
        )
    if data.order is not None:
        codes = codes[data.order]
    name = "group" if values.name is None else str(values.name)
    return replace(
        data,
        groups=Groups(
            codes.astype(np.int64), pd.Index(labels.tolist(), name=name, tupleize_cols=False), pooled
        ),
    )


def _kept_labels(data: Dataset, groups: Column) -> pd.Series:
    """Return the label of each row that has no missing value, in the caller's order."""
    if isinstance(groups, str):
        raise TypeError(f"groups={groups!r} is a name, which only from_formula can look up. Pass its values.")
    given = to_pandas(groups, "groups")
    if np.ndim(given) != 1:
        raise ValueError("groups must be one column of labels. Join several columns into one first.")
    values = pd.Series(given)
    count = len(data.y) + data.dropped
    if len(values) != count:
        raise ValueError(f"endog has {count} rows but groups has {len(values)}. They must match.")
    kept = values if data.kept is None else values.iloc[data.kept]
    if isinstance(groups, pd.Series) and data.index is not None and not kept.index.equals(data.index):
        raise ValueError("endog and groups have different indexes. Align them, or pass arrays.")
    lost = set(values.dropna()) - set(kept) if data.dropped else set()
    if lost:
        raise ValueError(f"Every row of the group {min(lost, key=str)!r} has a missing value. Leave it out.")
    return kept


def split(data: Dataset) -> list[Dataset]:
    """Return each group's own regression, with its own season."""
    assert data.groups is not None
    seasons = data.groups.seasons or [None] * len(data.groups.labels)
    return [
        replace(_subset(data, rows), season=season)
        for rows, season in zip(data.groups.rows, seasons, strict=True)
    ]


def _subset(data: Dataset, rows: Ints) -> Dataset:
    """Return the same regression on these of its sorted rows, which increase, and with no groups."""
    x = data.x[rows]
    cuts = None if data.cuts is None else np.unique(rows.searchsorted(data.cuts))
    places = rows if data.order is None else data.order[rows]
    in_callers_order = np.sort(places)
    counts = data.counts
    if counts is not None and counts.sizes is not None:
        counts = counts._replace(sizes=counts.sizes[rows])
    return replace(
        data,
        y=data.y[rows],
        x=x,
        weights=None if data.weights is None else data.weights[rows],
        axis=data.axis.take(rows),
        cuts=None if cuts is None or len(cuts) > len(rows) else cuts,
        order=None if data.order is None else in_callers_order.searchsorted(places),
        index=None if data.index is None else data.index[in_callers_order],
        dropped=0,
        kept=None,
        constants=np.flatnonzero((x == x[0]).all(axis=0)).tolist(),
        counts=counts,
        groups=None,
    )
