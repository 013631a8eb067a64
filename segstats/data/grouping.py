"""Rows that belong to groups: reading ``groups=``, stacking a wide table, and each group's own rows."""

from collections.abc import Collection, Hashable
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


class ColumnGroups(NamedTuple):
    """The groups of a stacked wide table: each cell's column, and the columns' labels."""

    codes: Ints
    labels: pd.Index


class Series(NamedTuple):
    """The arguments of a trend that have a value for each row."""

    endog: Column
    along: Column | None
    weighing: Weighing
    covariates: Matrix | None
    groups: Column | ColumnGroups | None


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
    for name, dtype in zip(table.columns, table.dtypes.to_numpy(), strict=True):
        if not pd.api.types.is_numeric_dtype(dtype):
            raise TypeError(
                f"Each column of endog is a group, but {name!r} holds {dtype}, not numbers. "
                "Drop it, or make it the index if the breaks are along it."
            )

    count = table.shape[1]
    rows = np.tile(np.arange(len(table)), count)
    labels = table.columns.to_flat_index()
    codes = np.repeat(np.arange(count), len(table))
    name = table.columns.name or "group"
    index = _cell_index(table.index.to_flat_index(), rows, labels, codes, [table.index.name, name])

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
        pd.Series(_cells(table), index, name="value", copy=False),
        along,
        given.weighing._replace(values=sizes),
        repeated(given.covariates, "the table of covariates"),
        ColumnGroups(codes, pd.Index(labels.tolist(), name=str(name), tupleize_cols=False)),
    )


def _cell_index(
    index: pd.Index, rows: Ints, labels: pd.Index, codes: Ints, names: list[Any]
) -> pd.MultiIndex:
    """Return the row and the column of each cell."""
    if index.is_unique and index.is_monotonic_increasing and not labels.hasnans:  # no factorising is needed
        return pd.MultiIndex([index, labels], [rows, codes], names=names, verify_integrity=False)
    return pd.MultiIndex.from_arrays([index[rows], labels[codes]], names=names)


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


def with_groups(data: Any, groups: Column | ColumnGroups | None, pooled: bool) -> Any:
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
    codes, labels = _kept_columns(data, groups) if isinstance(groups, ColumnGroups) else _coded(data, groups)
    if data.order is not None:
        codes = codes[data.order]
    return replace(data, groups=Groups(codes, labels, pooled))


def _coded(data: Dataset, groups: Column) -> tuple[Ints, pd.Index]:
    """Return the number of each kept row's group, in the caller's order, and the groups' labels."""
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
    name = "group" if values.name is None else str(values.name)
    return codes.astype(np.int64), pd.Index(labels.tolist(), name=name, tupleize_cols=False)


def _kept_columns(data: Dataset, groups: ColumnGroups) -> tuple[Ints, pd.Index]:
    """Do `_coded` for a wide table, whose groups are numbered already."""
    if groups.labels.hasnans:
        raise ValueError("Each column of endog is a group, but one has no name. Name it.")
    codes = groups.codes if data.kept is None else groups.codes[data.kept]
    _refuse_lost(groups.labels[np.bincount(codes, minlength=len(groups.labels)) == 0].tolist())
    return codes, groups.labels


def _refuse_lost(labels: Collection[Hashable]) -> None:
    if labels:
        raise ValueError(
            f"Every row of the group {min(labels, key=str)!r} has a missing value. Leave it out."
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
    if data.dropped:
        _refuse_lost(set(values.dropna().unique().tolist()) - set(kept.unique().tolist()))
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
    axis = data.axis.take(rows)
    is_new = axis.key[1:] != axis.key[:-1]
    cuts = None if is_new.all() else np.flatnonzero(np.concatenate([[True], is_new, [True]]))
    places = rows if data.order is None else data.order[rows]
    order = None
    if (places[1:] < places[:-1]).any():
        by_place = np.argsort(places)
        places = places[by_place]
        order = np.empty_like(by_place)
        order[by_place] = np.arange(len(rows))
    counts = data.counts
    if counts is not None and counts.sizes is not None:
        counts = counts._replace(sizes=counts.sizes[rows])
    return replace(
        data,
        y=data.y[rows],
        x=x,
        weights=None if data.weights is None else data.weights[rows],
        axis=axis,
        cuts=cuts,
        order=order,
        index=None if data.index is None else data.index.take(places),
        dropped=0,
        kept=None,
        constants=np.flatnonzero((x == x[0]).all(axis=0)).tolist(),
        counts=counts,
        groups=None,
    )
