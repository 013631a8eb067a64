"""Read a variable by its values, whatever its dtype and however it marks what is missing."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from segstats.data.containers import is_lazy, to_pandas
from segstats.data.numbers import EXACT_INTEGERS, as_floats, reads_as_number

NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal")


def plain(values: pd.Series) -> pd.Series:
    """Give numbers and booleans a dtype that supports arithmetic, and keep integers exact."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype | pd.StringDtype) or dtype.kind in "mM":
        return values
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return values
    if isinstance(dtype, pd.SparseDtype):
        return plain(values.sparse.to_dense())
    if dtype.kind == "f":
        return _floats(values)
    if dtype.kind in "iu":
        return values.astype("UInt64" if dtype.kind == "u" and dtype.itemsize == 8 else "Int64")
    if len(values) and isinstance(values.iloc[0], str):
        return values
    known = values.dropna().to_numpy(object)
    kind = pd.api.types.infer_dtype(known)
    if kind == "boolean":
        return values.astype(bool if len(known) == len(values) else "boolean")
    if kind not in NUMBERS and not all(isinstance(v, Real | Decimal) for v in known):
        return values
    floats = _floats(values.astype(object))
    is_large = EXACT_INTEGERS <= floats.abs().max() < np.inf and kind != "floating"
    if kind == "integer" or (is_large and all(v == int(v) for v in known)):
        whole = [None if gone else int(v) for v, gone in zip(values, values.isna(), strict=True)]
        for exact in ("Int64", "UInt64", object):
            try:
                return pd.Series(whole, values.index, exact, values.name)
            except (OverflowError, TypeError, ValueError):
                continue
    return floats


def _floats(values: pd.Series) -> pd.Series:
    return pd.Series(as_floats(values, str(values.name)), values.index, name=values.name)


def for_arithmetic(values: Any) -> Any:
    """Turn nullable whole numbers into floats where that loses nothing, since every function takes those."""
    if isinstance(values, pd.Series) and isinstance(values.dtype, pd.Int64Dtype | pd.UInt64Dtype):
        floats = _floats(values)
        return values if floats.abs().max() >= EXACT_INTEGERS else floats
    return values


def unmasked(values: Any) -> Any:
    """Write a masked array's gaps as NaN, NaT or None."""
    if not np.ma.isMaskedArray(values):
        return values
    data = values.data
    mask = np.ma.getmaskarray(values)
    if not mask.any():
        return data
    if data.dtype.kind in "mM":
        return np.where(mask, np.array("NaT", data.dtype), data)
    if data.dtype.kind in "fiu" and (data.dtype.kind == "f" or (np.abs(data[~mask]) < EXACT_INTEGERS).all()):
        return np.where(mask, np.nan, data)
    return np.where(mask, np.array(None), data.astype(object))


def from_caller(value: Any, name: str, index: pd.Index) -> Any:
    """As `plain`, for one of the caller's variables. It is copied, so later edits do not reach the model."""
    rows = len(index)
    if is_lazy(value) or has_rows(value, rows):
        value = to_pandas(value, name, index)
    value = unmasked(value)
    if isinstance(value, pd.Series):
        return plain(value.copy())
    if isinstance(value, list | tuple | np.ndarray) and has_rows(value, rows):
        has_objects = (
            value.dtype == object if isinstance(value, np.ndarray) else any(map(_needs_object, value))
        )
        if has_objects and all(np.ndim(item) == 0 for item in value[:1]):
            numbers = for_arithmetic(plain(pd.Series(value, dtype=object)))
            if numbers.dtype == float:
                return numbers.to_numpy()
    return value.copy() if isinstance(value, np.ndarray | pd.DataFrame | list | dict | set) else value


def _needs_object(item: object) -> bool:
    return item is None or item is pd.NA or isinstance(item, Decimal)


def has_rows(value: object, rows: int) -> bool:
    """Say whether a variable has a value for each row."""
    if isinstance(value, list | tuple | range):
        return len(value) == rows
    return bool(getattr(value, "shape", ())[:1] == (rows,))


def refuse_stray_text(values: pd.Series, written: str) -> None:
    """Refuse a column of numbers that would silently count as categories because it holds text."""
    if values.dtype.kind not in "OU" or isinstance(values.dtype, pd.CategoricalDtype):
        return
    sample = values.iloc[:1000]
    if sample.hasnans:
        sample = values.dropna().iloc[:1000]
    numbers = sum(reads_as_number(v) and not isinstance(v, bool | np.bool_) for v in sample.tolist())
    if 2 * numbers > len(sample):
        try:
            as_floats(values, f"Column {values.name!r}")
        except TypeError as error:
            raise TypeError(f"{error} For categories, write C({written}).") from None
