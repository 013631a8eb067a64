"""Read tables, and select the columns and rows that arguments name."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from segstats.arrays import Ints
from segstats.data.containers import to_pandas
from segstats.data.inputs import Column, Table

LISTED_COLUMNS = 50  # the most names that a message shows


def as_frame(data: Table, argument: str) -> pd.DataFrame:
    """Accept a table, or a mapping from names to columns."""
    data = to_pandas(data, argument)
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        columns = {name: to_pandas(values, argument) for name, values in data.items()}
        is_one_row = all(np.ndim(values) == 0 for values in columns.values())
        return pd.DataFrame([columns] if is_one_row else columns)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame({name: data[name] for name in data.dtype.names})
    raise TypeError(f"{argument} must be a DataFrame or a dict of columns, not {type(data).__name__}.")


def column(data: pd.DataFrame, value: str | Column | None, argument: str) -> Column | None:
    """Look ``value`` up among the columns and index levels if it is a name; otherwise return it."""
    if isinstance(value, str) and value in data.columns:
        return data[value]
    if isinstance(value, str) and value in data.index.names:
        return data.index.get_level_values(value)
    if argument == "along":
        _refuse_several(value, [*data.columns, *data.index.names])
    if isinstance(value, str):
        raise ValueError(f"{argument}={value!r} is not a column. The columns are {listing(data.columns)}.")
    found: Column | None = to_pandas(value, argument, data.index)
    return found


def _refuse_several(along: object, columns: list[object]) -> None:
    names = re.split(r"\s*[+,*:]\s*|\s+", along.strip()) if isinstance(along, str) else along
    if not isinstance(names, list | tuple) or not names:
        return
    if all(isinstance(name, str) and name in columns for name in names):
        raise ValueError(
            f"Only one variable can break, so along takes one name, not {along!r}. Pass along={names[0]!r}, "
            "and put any others in the formula."
        )


def listing(columns: pd.Index) -> str:
    """List the first names of a table's columns, for a message."""
    text = str(list(columns[:LISTED_COLUMNS]))
    if len(columns) > LISTED_COLUMNS:
        text += f" and {len(columns) - LISTED_COLUMNS:,} more"
    return text


def is_column(data: object, values: Column | None) -> bool:
    """Say whether ``values`` are a column or index level of ``data``. ``x - 1`` only shares its name."""
    name = getattr(values, "name", None)
    if not isinstance(data, pd.DataFrame) or name is None or name not in [*data, *data.index.names]:
        return False
    own = data[name] if name in data else data.index.get_level_values(name)
    if isinstance(values, pd.Series) and own.ndim == 1 and _share_memory(own, values):
        return True
    return own.ndim == 1 and bool(pd.Index(own).equals(pd.Index(values)))


def _share_memory(a: pd.Series | pd.Index, b: pd.Series) -> bool:
    is_numpy = isinstance(a.dtype, np.dtype) and isinstance(b.dtype, np.dtype)
    return is_numpy and a.to_numpy().__array_interface__ == b.to_numpy().__array_interface__


def take_subset(data: pd.DataFrame, subset: Any, **arguments: Any) -> tuple[Any, ...]:
    """Return ``data.loc[subset]``, and then the same rows of each argument that has a value for every row."""
    if subset is None:
        return data, *arguments.values()
    subset = subset(data) if callable(subset) else to_pandas(subset, "subset", data.index)
    if np.ma.isMaskedArray(subset):
        subset = subset.filled(False) if subset.dtype == bool else subset.compressed()
    way_out = "Pass a boolean for each row, or a list of index labels."
    try:
        rows = pd.Series(np.arange(len(data)), data.index).loc[subset]
        kept = data.loc[subset]
    except (LookupError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise ValueError(f"subset does not pick rows of data: {str(error).rstrip('.')}. {way_out}") from None
    if not isinstance(rows, pd.Series) or not isinstance(kept, pd.DataFrame):
        raise ValueError(f"subset={subset!r} is a single label. {way_out}")
    if len(kept) == 0:
        raise ValueError(f"subset leaves no rows. {way_out}")
    places = rows.to_numpy()
    return kept, *(_same_rows(v, name, data.index, places, kept.index) for name, v in arguments.items())


def _same_rows(value: Any, argument: str, index: pd.Index, rows: Ints, kept: pd.Index) -> Any:
    value = to_pandas(value, argument, index)
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.iloc[rows].set_axis(kept) if value.index.equals(index) else value
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != len(index):
        return value
    if len(rows) == len(index) and (rows != np.arange(len(rows))).any():
        raise ValueError(
            f"subset reorders the rows, so {argument} could be in either order. Make it a column of data."
        )
    return [value[row] for row in rows] if isinstance(value, list | tuple | range) else value[rows]
