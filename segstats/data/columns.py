"""Read a column by its values, whatever its container, its dtype and its way of marking missing values."""

from contextlib import suppress
from decimal import Decimal
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd

from segstats.arrays import Bools, Ints, Keys
from segstats.data.containers import to_pandas
from segstats.data.inputs import Column
from segstats.data.numbers import EXACT_INTEGERS, as_vector, unmasked

IndexKind = Literal["time", "timedelta", "number", "label"]
# By NumPy's codes for dtypes, and by the names that pandas' infer_dtype gives to objects.
INDEX_KINDS: dict[str, IndexKind] = {
    **dict.fromkeys(("M", "datetime64", "datetime", "date", "period"), "time"),
    **dict.fromkeys(("m", "timedelta64", "timedelta"), "timedelta"),
    **dict.fromkeys(("f", "i", "u", "floating", "integer", "mixed-integer-float", "decimal"), "number"),
}


def index_kind(index: pd.Index) -> IndexKind:
    """Say what an index's values are, also where it holds them as categories or objects."""
    if isinstance(index, pd.CategoricalIndex):
        index = index.categories
    if isinstance(index, pd.MultiIndex):
        return "label"
    code = index.dtype.kind
    if code == "O" and not isinstance(index.dtype, pd.StringDtype):
        code = pd.api.types.infer_dtype(index.dropna())
    return INDEX_KINDS.get(code, "label")


def plain(values: Any, argument: str) -> Any:
    """Return the values without masks, categories or Arrow types, and with None for a missing object."""
    values = to_pandas(values, argument)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, list | tuple):
        values = _from_list(values)
    if isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        values = np.asarray(values)[:, 0] if isinstance(values, np.matrix) else values[:, 0]
    dtype = getattr(values, "dtype", None)
    if dtype is None or np.ndim(values) != 1 or isinstance(values, pd.MultiIndex):
        return values
    if isinstance(dtype, pd.CategoricalDtype):
        coded = pd.Categorical(values)
        values = np.append(coded.categories.to_numpy(object), np.array([None]))[coded.codes]
    elif isinstance(dtype, pd.ArrowDtype):
        values = to_pandas(pd.array(values).__arrow_array__(), argument)
        return plain(values, argument)
    elif np.ma.isMaskedArray(values) and dtype.kind in "iu":
        return pd.arrays.IntegerArray(values.data, np.ma.getmaskarray(values))
    values = unmasked(values)
    if values.dtype != object:
        return values
    objects = unmasked(np.asarray(values))
    return np.where(pd.isna(objects), np.array(None), objects)


def _from_list(values: list[Any] | tuple[Any, ...]) -> np.ndarray:
    """Convert a list to an array, of objects where NumPy would round integers or write NaN as text."""
    objects = np.array(values, dtype=object)
    kind = pd.api.types.infer_dtype(objects, skipna=False) if objects.ndim == 1 else None
    if kind in ("floating", "integer"):
        with suppress(OverflowError):
            return objects.astype(np.float64 if kind == "floating" else np.int64)
    return objects


def as_keys(values: Column, argument: str) -> Keys:
    """Convert `plain` numbers to sort keys. Integers stay integers: as floats, nanosecond counts tie."""
    values = values if hasattr(values, "dtype") else np.asarray(values)
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "i" and np.ndim(values) == 1:
        return np.asarray(values, np.int64)
    floats = as_vector(values, argument)
    array: Any = getattr(values, "array", values)
    if array.dtype.kind in "fb" or not np.isfinite(floats).any() or np.isinf(floats).any():
        return floats
    missing = np.isnan(floats)
    present = array[~missing]
    largest = np.abs(floats[~missing]).max()
    if array.dtype.kind in "iu" or _are_whole(np.asarray(present), largest):
        if largest < 2**63 or (int(min(present)) >= -(2**63) and int(max(present)) < 2**63):
            whole = np.zeros(len(floats), np.int64)
            whole[~missing] = np.asarray(present).astype(np.int64)
            return with_gaps(whole, missing)
    elif largest < EXACT_INTEGERS:
        return floats
    if len(set(present)) > len(np.unique(floats[~missing])):
        raise ValueError(
            f"{argument} holds different numbers that are equal in 64 bits. Subtract the smallest from all."
        )
    return floats


def _are_whole(objects: np.ndarray, largest: float) -> bool:
    if pd.api.types.infer_dtype(objects) == "integer":
        return True
    is_exact = largest >= EXACT_INTEGERS and any(isinstance(value, Integral | Decimal) for value in objects)
    return is_exact and all(value == int(value) for value in objects)


def with_gaps(whole: Ints, missing: Bools) -> np.ndarray:
    """Put NaN in the ``missing`` places. The integers become objects if floats would round them."""
    if not missing.any():
        return whole
    is_large = np.abs(whole[~missing].astype(np.float64)).max(initial=0) >= EXACT_INTEGERS
    gapped = whole.astype(object if is_large else np.float64)
    gapped[missing] = np.nan
    return gapped
