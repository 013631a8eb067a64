"""Convert the tables and columns of polars, pyarrow and xarray to pandas.

A value is recognised by the library that defines its class, so none of these libraries is imported unless
the user has already done so.
"""

import sys
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from segstats.warning import warn

if TYPE_CHECKING:
    import narwhals as nw


def to_pandas(value: Any, argument: str = "data", index: pd.Index | None = None) -> Any:
    """Convert another library's table or column to pandas, and return anything else as it is.

    Names and row labels are kept. Rows with no labels of their own take ``index``, if its length matches.
    """
    library = _library(value)
    if library is None:
        return value
    if library == "dask":
        raise TypeError(
            f"{argument} is a lazy Dask collection, which is not taken here. Call its compute() first, or "
            "apply this to each partition with map_partitions."
        )
    if library == "xarray" and _has_chunks(value):
        lazy_form = "to_dask_dataframe()" if _is_dataset(value) else ".data"
        warn(f"{argument} is lazy, and is loaded whole. To fit it out of core, pass its {lazy_form}.")
    if library == "xarray" and getattr(value, "ndim", None) == 0:
        return value.values[()]
    if library == "pyarrow" and hasattr(value, "as_py"):
        return value.as_py()
    converters = {"polars": _from_polars, "pyarrow": _from_arrow, "xarray": _from_xarray}
    converted = converters[library](value, argument)
    if index is not None and len(index) == len(converted) and row_labels(value) is None:
        converted.index = index
    return converted


def is_lazy(value: object) -> bool:
    """Say whether this is one of Dask's collections."""
    return _library(value) == "dask"


def together(**arguments: Any) -> list[Any]:
    """Convert the arguments of one fit. Those with no row labels are matched to the others by position."""
    index = next((labels for labels in map(row_labels, arguments.values()) if labels is not None), None)
    converted = []
    for name, value in arguments.items():
        table = to_pandas(value, name, index)
        if _is_dataset(value):
            table = table[list(value.data_vars)]  # coordinates are not regressors
        converted.append(table)
    return converted


def count_columns(value: Any) -> int:
    """Return how many columns a matrix has, without copying it."""
    if isinstance(value, list | tuple):
        is_nested = value and isinstance(value[0], list | tuple | np.ndarray) and np.ndim(value[0])
        return len(value[0]) if is_nested else 1
    if _is_dataset(value):
        return len(value.data_vars)
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) > 1:
        return int(shape[1])
    return 0 if value is None else 1


def _is_dataset(value: object) -> bool:
    return _library(value) == "xarray" and hasattr(value, "data_vars")


def _has_chunks(value: Any) -> bool:
    """Say whether an xarray is lazy. A dataset's own ``chunks`` raises if those of its variables differ."""
    variables = value.variables.values() if _is_dataset(value) else [value]
    return any(getattr(variable, "chunks", None) for variable in variables)


def row_labels(value: Any) -> pd.Index | None:
    """Return the labels of the rows, or None if they are known only by position."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.index
    library = _library(value)
    if library == "xarray" and getattr(value, "dims", None):
        dimension = next(iter(value.dims))
        along = [c for c in getattr(value, "coords", {}).values() if c.dims == (dimension,)]
        times = [c for c in along if c.dtype.kind == "M"]
        if dimension in getattr(value, "indexes", ()):
            return value.indexes[dimension]
        return pd.Index(times[0].values, name=times[0].name) if len(times) == 1 else None
    if library == "pyarrow":
        metadata = getattr(getattr(value, "schema", None), "pandas_metadata", None)
        if metadata:
            return _written_index(value, metadata["index_columns"])
    return None


def _written_index(table: Any, levels: list[Any]) -> pd.Index | None:
    """Return the index of the DataFrame that an Arrow table was made from, if it still has its rows."""
    if levels and isinstance(levels[0], dict):
        span = levels[0]
        index = pd.RangeIndex(span["start"], span["stop"], span["step"], name=span["name"])
        is_default = index.name is None and index.equals(pd.RangeIndex(len(index)))
        return None if is_default or len(index) != len(table) else index
    kept = [name for name in levels if name in table.schema.names]
    return table.select(kept).to_pandas().index if kept else None


def _library(value: object) -> str | None:
    kind: type = type(value)
    return _defining_library(kind)


@lru_cache(maxsize=64)
def _defining_library(kind: type) -> str | None:
    packages = {str(base.__module__).partition(".")[0] for base in kind.__mro__}
    return next((name for name in ("polars", "pyarrow", "xarray", "dask") if name in packages), None)


def _not_data(value: object, argument: str, advice: str = "Pass a table or a column.") -> TypeError:
    return TypeError(f"{argument} is a {_library(value)} {type(value).__name__}, not data. {advice}")


def _from_polars(value: Any, argument: str) -> pd.DataFrame | pd.Series:
    """Convert a column at a time, since polars' own conversion needs pyarrow and rounds large integers."""
    import narwhals as nw

    wrapped = nw.from_native(value, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise _not_data(value, argument, "Call its collect() first.")
    if isinstance(wrapped, nw.DataFrame):
        return pd.DataFrame({each.name: _polars_column(each) for each in wrapped.iter_columns()}, copy=False)
    if isinstance(wrapped, nw.Series):
        return _polars_column(wrapped)
    raise _not_data(value, argument)


def _polars_column(column: "nw.Series[Any]") -> pd.Series:
    import narwhals as nw

    dtype = column.dtype
    name = column.name or None
    if dtype in (nw.Int128, nw.UInt128) or dtype.is_nested():
        return pd.Series(column.to_list(), name=name, dtype=object)
    if dtype.is_integer() and column.null_count():
        whole = pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
        return pd.Series(whole, name=name)
    if isinstance(dtype, nw.Enum):
        return pd.Series(pd.Categorical(column.to_numpy(), dtype.categories), name=name)
    series = pd.Series(column.to_numpy(), name=name)
    zone = getattr(dtype, "time_zone", None)
    return series if zone is None else series.dt.tz_localize("UTC").dt.tz_convert(zone)


def _from_arrow(value: Any, argument: str) -> pd.DataFrame | pd.Series:
    arrow = sys.modules["pyarrow"]
    if isinstance(value, arrow.Array | arrow.ChunkedArray):
        return value.to_pandas(date_as_object=False, integer_object_nulls=True)
    if not isinstance(value, arrow.Table | arrow.RecordBatch):
        raise _not_data(value, argument, "Read it into a table or a column first.")
    frame = value.to_pandas(date_as_object=False, integer_object_nulls=True)
    labels = row_labels(value)
    return frame.reset_index(drop=True) if labels is None else frame


def _from_xarray(value: Any, argument: str) -> pd.DataFrame | pd.Series:
    """The first dimension is the rows, and an array's second is the columns."""
    if not hasattr(value, "dims"):
        raise _not_data(value, argument)
    is_table = _is_dataset(value)
    dimensions = tuple(value.dims)
    if not 1 <= len(dimensions) <= (1 if is_table else 2):
        raise ValueError(
            f"{argument} has the dimensions {dimensions}, but needs one for its rows. "
            "Use sel, stack or to_dataframe to make it so."
        )
    labels = row_labels(value)
    if is_table:
        frame = value.to_dataframe()
        return frame.reset_index(drop=True) if labels is None else frame.set_axis(labels)
    if len(dimensions) == 2:
        return pd.DataFrame(value.values, labels, getattr(value, "indexes", {}).get(dimensions[1]))
    is_coordinate = labels is not None and value.name == labels.name == dimensions[0]
    return pd.Series(labels if is_coordinate else value.values, labels, name=getattr(value, "name", None))
