"""Turn array-likes into floats, refusing what is not a number."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from segstats.arrays import Bools, Floats
from segstats.data.containers import to_pandas
from segstats.data.inputs import Column, Matrix

CACHED_ROWS = 4096  # few enough to be transposed within the cache
EXACT_INTEGERS = 2**53  # float64 holds every integer up to this


def as_floats(values: Any, name: str) -> Floats:
    """Return ``values`` as float64, with NaN for missing entries and no copy where none is needed."""
    values = to_pandas(values, name)
    if isinstance(values, pd.DataFrame):
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in values.dtypes):
            return values.to_numpy(np.float64)
        return np.array([as_floats(column, f"{name} column {label!r}") for label, column in values.items()]).T
    if isinstance(values, pd.Series) and values.dtype == np.float64:
        return np.asarray(values.values)
    is_pandas = isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray)
    if is_pandas and values.dtype.kind in "fiub":
        return values.to_numpy(np.float64, na_value=np.nan)
    try:
        values = unmasked(values)
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths. Pass a rectangular array.") from None
    if array.dtype.kind in "fiub":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind not in "OUS":
        hint = " Pass dates as along=, or use from_trend." if array.dtype.kind in "mM" else ""
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}.{hint}")
    if array.ndim == 0:
        raise TypeError(f"{name} must be an array of numbers, not {values!r}.")
    return _from_objects(unmasked(np.asarray(values, dtype=object)), name)


def unmasked(values: Any) -> Any:
    """Return masked entries as NaN, NaT or None, and values with no mask as they are."""
    if isinstance(values, list | tuple) and values and np.ndim(values[0]) and np.ma.isMaskedArray(values[0]):
        values = np.ma.stack(values)
    if np.ma.isMaskedArray(values):
        gap: float | np.ndarray
        if values.dtype.kind in "fiubc":
            gap = np.nan
        elif values.dtype.kind in "mM":
            gap = np.array("NaT", values.dtype)
        else:
            gap = np.array(None)
        return np.where(np.ma.getmaskarray(values), gap, np.asarray(values.data))
    if isinstance(values, np.ndarray) and values.dtype == object:
        masked = np.fromiter((value is np.ma.masked for value in values.flat), bool, values.size)
        return np.where(masked.reshape(values.shape), np.array(None), values) if masked.any() else values
    return values


def _from_objects(array: NDArray[np.object_], name: str) -> Floats:
    missing = pd.isna(array)
    kept = array[~missing]
    invalid = [i for i, value in enumerate(kept) if not _is_number(value)]
    if invalid:
        # If numbers were read as text, the cause is the word among them that is no number at all.
        worst = next((i for i in invalid if not reads_as_number(kept[i])), invalid[0])
        what = "text" if isinstance(kept[worst], str | bytes) else f"a {type(kept[worst]).__name__}"
        raise TypeError(
            f"{name} must be numeric, but row {np.nonzero(~missing)[0][worst]} holds {what}: "
            f"{kept[worst]!r}. Convert it, for instance with pandas.to_numeric."
        )
    return np.where(missing, np.nan, array).astype(np.float64)


def _is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64)


def reads_as_number(value: Any) -> bool:
    """Say whether ``float`` accepts the value."""
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def as_vector(values: Column, name: str) -> Floats:
    """Return one column of floats."""
    array = as_floats(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be one column of values, but its shape is {array.shape}.")
    return array


def as_matrix(values: Matrix, name: str) -> Floats:
    """Return a matrix of floats with one row for each observation."""
    array = as_floats(values, name)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(f"{name} must have rows and at least one column, but its shape is {array.shape}.")
    return array


def side_by_side(*parts: Floats) -> Floats:
    """Join matrices into one whose columns are each contiguous."""
    joined = np.empty((len(parts[0]), sum(part.shape[1] for part in parts)), order="F")
    for start in range(0, len(joined), CACHED_ROWS):
        rows = slice(start, start + CACHED_ROWS)
        np.concatenate([part[rows] for part in parts], axis=1, out=joined[rows])
    return joined


def missing_rows(array: np.ndarray, name: str) -> Bools | None:
    """Return a mask of the rows with a missing value, or None if there are none. Refuse infinities."""
    if array.dtype.kind in "mM":
        mask = array.view(np.int64) == pd.NaT.value
    elif array.dtype.kind == "O":
        mask = pd.isna(array)
    elif array.dtype.kind != "f":
        return None
    else:
        with np.errstate(all="ignore"):
            if np.isfinite(np.einsum("i->", array.ravel("K"))):  # a finite sum means that every value is
                return None
        if np.isinf(array).any():
            row = np.nonzero(np.isinf(array))[0][0]
            raise ValueError(f"{name} must be finite, but row {row} is infinite. Remove it or make it NaN.")
        mask = np.isnan(array).reshape(len(array), -1).any(axis=1)
    return mask if mask.any() else None
