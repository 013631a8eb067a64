"""From arrays and columns to a `Dataset`."""

from collections.abc import Hashable
from copy import copy
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from segstats import limits
from segstats.arrays import Floats, Ints, Keys
from segstats.data.axis import Axis, duration
from segstats.data.containers import count_columns, together
from segstats.data.counts import Counts, Weighing
from segstats.data.dataset import Dataset, Trend, index_of, is_time_index
from segstats.data.formula import is_column
from segstats.data.input_warnings import check_index
from segstats.data.inputs import Column, Matrix
from segstats.data.numbers import as_matrix, as_vector, missing_rows, side_by_side

COPIED_ROWS = 100_000


def from_arrays(
    endog: Column,
    exog: Matrix | None,
    along: Column | None,
    weighing: Weighing,
    missing: str,
    trend: Trend | None = None,
    shared: Matrix | None = None,
    is_own: bool = False,
) -> Dataset:
    """Check and sort the input. With ``is_own``, nothing else holds ``endog`` and ``exog``."""
    check_missing(missing)
    advice = "Use fewer regressors, and check that the rows are the observations."
    limits.require(
        "The number of columns", count_columns(exog) + count_columns(shared), limits.COLUMNS, advice
    )
    role = weighing.argument
    endog, exog, along, weights, shared = together(
        endog=endog, exog=exog, along=along, **{role: weighing.values}, shared=shared
    )
    y = as_vector(endog, "endog")
    x = np.empty((len(y), 0)) if exog is None else as_matrix(exog, "exog")
    if isinstance(shared, str):
        raise TypeError(
            f"shared={shared!r} names terms, which only from_formula can look up. Pass their values."
        )
    z = None if shared is None else as_matrix(shared, "shared")
    w = None if weights is None else _as_weights(weights, weighing, len(y))
    axis = None if along is None else Axis.of(along)
    for name, values in {
        "exog": x,
        "shared": z,
        role: w,
        "along": None if axis is None else axis.key,
    }.items():
        if values is not None and len(values) != len(y):
            raise ValueError(f"endog has {len(y)} rows but {name} has {len(values)}. They must match.")
    if len(y) == 0:
        raise ValueError("The data are empty: endog has no rows.")
    index = index_of(endog=endog, exog=exog, shared=shared, along=along, **{role: weights})
    source: str | int = "column" if is_column(exog, along) or is_column(shared, along) else "argument"
    if axis is None:
        if index is not None and is_axis(index, trend):
            name = str(index.name or ("index" if index.dtype.kind in "fiu" else "time"))
            axis = Axis.of(index, name)
            source = "index"
            check_index(index)
        else:
            axis = Axis(None, len(y), "row")
            source = "rows"
    if trend is not None:
        duration(trend.time_unit)
        axis = replace(axis, time_unit=trend.time_unit)

    d = x.shape[1]
    given = {"exog": x, "shared": z}
    x = x if z is None else side_by_side(x, z)
    constants = _constants(x)
    is_rising = axis.stored is not None and _rises(axis.stored)
    others = [j for j in range(x.shape[1]) if j not in constants]
    # Columns that are constant or rise hold no NaN, and no infinity but at their ends.
    is_clear = len(others) <= 1 and all(_rises(x[:, j]) for j in others) and np.isfinite(x[[0, -1]]).all()
    doubted = {
        "endog": y,
        **({} if is_clear else given),
        role: w,
        "along": None if is_rising else axis.stored,
    }
    kept = _kept_rows(doubted, missing)
    dropped = 0 if kept is None else len(y) - len(kept)
    if kept is not None:
        y = y[kept]
        x = _rows(x, kept)
        w = _take(w, kept)
        axis = axis.take(kept)
        index = _take(index, kept)
        constants = _constants(x)
    require_positive(w, role)
    names, labels = names_and_labels(exog, shared, x, d, constants)
    varying = [j for j in range(d) if j not in constants]
    if source == "rows" and trend is None and len(varying) == 1:
        source = varying[0]
        axis = Axis(x[:, source], len(y), names[source])
        is_rising = bool(is_clear)
    order, cuts = (None, None) if is_rising else _arrange(axis, must_be_monotone=isinstance(source, int))
    if order is not None:
        y = y[order]
        x = _rows(x, order)
        w = _take(w, order)
        axis = axis.take(order)
    elif kept is None and (index is not None or len(y) <= COPIED_ROWS):  # later edits must not reach the fit
        if not is_own:
            y = y.copy()
            x = x.copy("K") if z is None else x
        w = copy(w)
        axis = replace(axis, stored=copy(axis.stored))
    y_name = endog.columns[0] if isinstance(endog, pd.DataFrame) else getattr(endog, "name", None)
    y_name = "y" if y_name is None else str(y_name)
    found = Dataset(y, x, w, axis, cuts, order, index, dropped, y_name, names, constants, source, labels)
    if weighing.family != "gaussian":
        (counts := Counts(weighing.family, w)).check(y, y_name)
        found = replace(found, weights=None, counts=counts)
    return found if z is None else replace(found, shared=z.shape[1])


def check_missing(missing: str) -> None:
    """Refuse an unknown way to treat missing values."""
    if missing not in ("raise", "drop"):
        raise ValueError(f"missing={missing!r} is unknown. Use 'raise' or 'drop'.")


def require_positive(weights: Floats | None, role: str) -> None:
    """Refuse weights, exposures or trials of zero or less."""
    if weights is not None and weights.min() <= 0:
        raise ValueError(
            f"{role} must be positive, but one is {weights.min():g}. Remove the rows that do not count."
        )


def is_axis(index: pd.Index | None, trend: Trend | None) -> bool:
    """Say whether the breaks are along this index, when ``along`` is not given."""
    return index is not None and (is_time_index(index) or (trend is not None and index.dtype.kind in "fium"))


def _as_weights(values: Column, weighing: Weighing, n: int) -> Floats:
    """Read the weights, or the exposure or trials, which one number may give for all the rows."""
    if isinstance(values, str):
        raise TypeError(
            f"{weighing.argument}={values!r} is a name, which only from_formula can look up. Pass its values."
        )
    is_one = weighing.family != "gaussian" and isinstance(values, Real)
    return as_vector(np.full(n, values) if is_one else values, weighing.argument)


def _take(values: Floats | pd.Index | None, rows: Ints) -> Floats | pd.Index | None:
    return None if values is None else values[rows]


def _rows(x: Floats, rows: Ints) -> Floats:
    """Return ``x[rows]``, laid out as ``x`` is."""
    return x.T.take(rows, axis=1).T if x.flags.f_contiguous else x.take(rows, axis=0)


def _kept_rows(arrays: dict[str, Keys | None], missing: str) -> Ints | None:
    if (kept := complete_rows(arrays, missing)) is not None and len(kept) == 0:
        found = [name for name, array in arrays.items() if array is not None and pd.isna(array).any()]
        raise ValueError(f"No rows are left: every row has a missing value in {' or '.join(found)}.")
    return kept


def complete_rows(arrays: dict[str, Keys | None], missing: str) -> Ints | None:
    """Return the rows with no missing value, or None if that is all of them."""
    masks = {name: missing_rows(array, name) for name, array in arrays.items() if array is not None}
    found = {name: mask for name, mask in masks.items() if mask is not None}
    if not found:
        return None
    if missing == "raise":
        name, mask = next(iter(found.items()))
        raise ValueError(
            f"{name} has missing values (NaN) in {mask.sum()} of {len(mask)} rows, "
            f"first in row {mask.argmax()}. Fill them, or pass missing='drop'."
        )
    return np.flatnonzero(~np.logical_or.reduce(list(found.values())))


def _constants(x: Floats) -> list[int]:
    """Return the columns that never change. A few rows rule out most."""
    likely = np.flatnonzero((x[:: len(x) // 16 + 1] == x[-1]).all(axis=0))
    return [int(j) for j in likely if (x[:, j] == x[0, j]).all()]


def _rises(values: Keys) -> bool:
    """Say whether each value is present, finite, and above the one before."""
    if values.dtype.kind == "O" or not (np.isfinite(values[0]) and np.isfinite(values[-1])):
        return False
    keys: np.ndarray = values.view(np.int64) if values.dtype.kind in "mM" else values  # NaT becomes the least
    parts = (keys[:100], keys) if len(keys) > 1000 else (keys,)
    return all((part[1:] > part[:-1]).all() for part in parts)


def names_and_labels(
    exog: Matrix | None, shared: Matrix | None, x: Floats, d: int, constants: list[int]
) -> tuple[list[str], list[Hashable] | None]:
    """Return `Dataset.x_names` and `Dataset.x_labels`. The first d columns of ``x`` came from ``exog``."""
    intercepts = [j in constants and x[0, j] != 0 for j in range(x.shape[1])]
    own = _column_names(exog, intercepts[:d], "exog", "x")
    if shared is None:
        return own, list(exog.columns) if isinstance(exog, pd.DataFrame) else None
    others = _column_names(shared, intercepts[d:], "shared", "z")
    if not any(isinstance(part, pd.Series | pd.DataFrame) for part in (exog, shared)):
        return own + others, None
    return own + others, [*getattr(exog, "columns", own), *getattr(shared, "columns", others)]


def _column_names(exog: Matrix | None, intercepts: list[bool], argument: str, letter: str) -> list[str]:
    if isinstance(exog, pd.DataFrame):
        names = [str(label) for label in exog.columns]
        if len(set(names)) < len(names):
            raise ValueError(f"{argument} has columns that share a name: {names}. Rename them.")
        return names
    if (name := getattr(exog, "name", None)) is not None:
        return [str(name)]
    intercept = [*intercepts, True].index(True)
    return ["const" if j == intercept else f"{letter}{j + (j < intercept)}" for j in range(len(intercepts))]


def _arrange(axis: Axis, must_be_monotone: bool) -> tuple[Ints | None, Ints | None]:
    """Return `Dataset.order` and `Dataset.cuts`."""
    key = axis.stored
    order = None
    if key is None:
        return None, None
    key = key.view(np.int64) if key.dtype.kind in "mM" else key
    rises = key[1:] > key[:-1]
    if rises.all():
        return None, None
    if (key[1:] < key[:-1]).any():
        if must_be_monotone and rises.any():
            raise ValueError(
                f"Say what the segments are intervals of: the one regressor, {axis.name}, is not in order. "
                f"Pass it as along= for breaks in {axis.name}, "
                f"or along=np.arange({len(key)}) for breaks in row order."
            )
        order = np.argsort(key, kind="stable")
        key = key[order]
        rises = key[1:] > key[:-1]
    return order, None if rises.all() else np.flatnonzero(np.concatenate([[True], rises, [True]]))
