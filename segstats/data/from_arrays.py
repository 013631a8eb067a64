"""Build a `Dataset` from arrays and columns: check them, drop missing rows, and sort along the axis."""

from collections.abc import Hashable
from copy import copy
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from segstats import limits
from segstats.arrays import Floats, Ints, Keys
from segstats.data.axis import Axis
from segstats.data.columns import index_kind
from segstats.data.containers import count_columns, together
from segstats.data.counts import Counts, Weighing
from segstats.data.dataset import Dataset, Trend, index_of
from segstats.data.input_warnings import check_index
from segstats.data.inputs import Column, Matrix
from segstats.data.numbers import as_matrix, as_vector, missing_rows, side_by_side
from segstats.data.tables import is_column
from segstats.data.times import duration

COPIED_ROWS = 100_000  # NumPy input with more rows is used in place, to save time and memory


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
    """Check and sort the input. ``is_own`` says that ``endog`` and ``exog`` need not be copied."""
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
    _require_same_rows(len(y), {"exog": x, "shared": z, role: w, "along": None if axis is None else axis.key})
    index = index_of(endog=endog, exog=exog, shared=shared, along=along, **{role: weights})
    source: str | int = "column" if is_column(exog, along) or is_column(shared, along) else "argument"
    if axis is None:
        axis, source = _default_axis(index, trend, len(y))
    if trend is not None:
        duration(trend.time_unit)
        axis = replace(axis, time_unit=trend.time_unit)

    d = x.shape[1]
    given = {"exog": x, "shared": z}
    if z is not None:
        x = side_by_side(x, z)
    constants = _constants(x)
    is_increasing = axis.stored is not None and _is_increasing(axis.stored)
    others = [j for j in range(x.shape[1]) if j not in constants]
    # Columns that are constant or increasing hold no NaN, and no infinity except at their ends.
    is_finite = (
        len(others) <= 1 and all(_is_increasing(x[:, j]) for j in others) and np.isfinite(x[[0, -1]]).all()
    )
    unchecked: dict[str, Keys | None] = {"endog": y}
    if not is_finite:
        unchecked.update(given)
    unchecked[role] = w
    if not is_increasing:
        unchecked["along"] = axis.stored
    kept = _kept_rows(unchecked, missing)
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
        is_increasing = bool(is_finite)
    order = None
    cuts = None
    if not is_increasing:
        order, cuts = _order_and_cuts(axis, must_be_monotone=isinstance(source, int))
    if order is not None:
        y = y[order]
        x = _rows(x, order)
        w = _take(w, order)
        axis = axis.take(order)
    elif kept is None and (index is not None or len(y) <= COPIED_ROWS):  # later edits must not reach the fit
        if not is_own:
            y = y.copy()
            if z is None:  # otherwise side_by_side has made a copy
                x = x.copy("K")
        w = copy(w)
        axis = replace(axis, stored=copy(axis.stored))

    y_name = _response_name(endog)
    found = Dataset(y, x, w, axis, cuts, order, index, dropped, y_name, names, constants, source, labels)
    if kept is not None:
        found = replace(found, kept=kept)
    if weighing.family != "gaussian":
        counts = Counts(weighing.family, w)
        counts.check(y, y_name)
        found = replace(found, weights=None, counts=counts)
    if z is not None:
        found = replace(found, shared=z.shape[1])
    return found


def _require_same_rows(n: int, arrays: dict[str, np.ndarray | None]) -> None:
    for name, values in arrays.items():
        if values is not None and len(values) != n:
            raise ValueError(f"endog has {n} rows but {name} has {len(values)}. They must match.")
    if n == 0:
        raise ValueError("The data are empty: endog has no rows.")


def _default_axis(index: pd.Index | None, trend: Trend | None, n: int) -> tuple[Axis, str]:
    """Return the axis and `Dataset.axis_source` when ``along`` is not given: the index, or row numbers."""
    if index is None or not is_axis(index, trend):
        return Axis(None, n, "row"), "rows"
    unnamed = "index" if index_kind(index) == "number" else "time"
    axis = Axis.of(index, str(index.name or unnamed))
    check_index(index)
    return axis, "index"


def _response_name(endog: Column) -> str:
    name = endog.columns[0] if isinstance(endog, pd.DataFrame) else getattr(endog, "name", None)
    return "y" if name is None else str(name)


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
    if index is None:
        return False
    kind = index_kind(index)
    return kind == "time" or (trend is not None and kind != "label")


def _as_weights(values: Column, weighing: Weighing, n: int) -> Floats:
    """Read the weights, or the exposure or trials, which one number may give for all the rows."""
    if isinstance(values, str):
        raise TypeError(
            f"{weighing.argument}={values!r} is a name, which only from_formula can look up. Pass its values."
        )
    if weighing.family != "gaussian" and isinstance(values, Real):
        values = np.full(n, values)
    return as_vector(values, weighing.argument)


def _take(values: Floats | pd.Index | None, rows: Ints) -> Floats | pd.Index | None:
    return None if values is None else values[rows]


def _rows(x: Floats, rows: Ints) -> Floats:
    """Return ``x[rows]``, in the same memory order as ``x``."""
    return x.T.take(rows, axis=1).T if x.flags.f_contiguous else x.take(rows, axis=0)


def _kept_rows(arrays: dict[str, Keys | None], missing: str) -> Ints | None:
    kept = complete_rows(arrays, missing)
    if kept is not None and len(kept) == 0:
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


def _is_increasing(values: Keys) -> bool:
    """Say whether the values are finite and strictly increasing."""
    if values.dtype.kind == "O" or not (np.isfinite(values[0]) and np.isfinite(values[-1])):
        return False
    keys: np.ndarray = values.view(np.int64) if values.dtype.kind in "mM" else values  # NaT becomes the least
    if len(keys) > 1000 and not (keys[1:100] > keys[:99]).all():  # the first rows rule out most
        return False
    return bool((keys[1:] > keys[:-1]).all())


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
    name = getattr(exog, "name", None)
    if name is not None:
        return [str(name)]
    # As in statsmodels, the first constant is "const" and the other columns are numbered from 1.
    names = [f"{letter}{j}" for j in range(1, len(intercepts) + 1)]
    if any(intercepts):
        names.pop()
        names.insert(intercepts.index(True), "const")
    return names


def _order_and_cuts(axis: Axis, must_be_monotone: bool) -> tuple[Ints | None, Ints | None]:
    """Return `Dataset.order` and `Dataset.cuts`."""
    key = axis.stored
    order = None
    if key is None:
        return None, None
    if key.dtype.kind in "mM":
        key = key.view(np.int64)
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
    if rises.all():
        return order, None
    return order, np.flatnonzero(np.concatenate([[True], rises, [True]]))
