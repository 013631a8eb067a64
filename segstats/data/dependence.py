"""Regressors that are not free of the rest of the data: functions of the axis, and lags of the response.

Effects and plots hold other regressors fixed. These cannot be held, so they are recognised here, by a
formula's terms or else by their values.
"""

import re

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.data.dataset import Dataset
from segstats.inference.effects.slopes import is_cubic

SAMPLED_ROWS = 1000
PERIODIC = re.compile(r"\b(sin|cos|C)\(")
LONGEST_LAG = 60
SAME_SHARE = 0.9  # of a regressor's values that equal earlier responses; dropped rows spoil the rest


def mentions(term: str, variable: str) -> bool:
    """Say whether a formula's term uses this variable."""
    return re.search(rf"(?<![\w.]){re.escape(variable)}(?![\w(])", term) is not None


def along_axis(data: Dataset, typical: Floats, axis: Axis) -> Floats:
    """Return the ``typical`` regressors (1, columns) at each value of ``axis``, with its functions moved."""
    sample = data.sample(SAMPLED_ROWS)
    t = data.axis.elapsed(sample.axis)
    new = data.axis.elapsed(axis)
    x = np.tile(typical, (axis.size, 1))
    for j in data.varying:
        name = data.x_names[j]
        column = sample.x[:, j]
        if is_cubic(column, t):
            x[:, j] = np.polynomial.Polynomial.fit(t, column, 3)(new)
        elif not (data.formula and mentions(name, data.axis.name)) or PERIODIC.search(name):
            continue
        elif ":" not in name:
            x[:, j] = np.interp(new, t, column)
        elif data.axis.kind == "number" and data.axis.name in name.split(":"):
            values = sample.axis.key.astype(float)
            x[:, j] = axis.key * (column @ values) / (values @ values)
    return x


def moved_rows(data: Dataset, rows: Ints, value: Axis) -> Floats:
    """Return the regressors that these sorted rows would have at one other ``value`` of the axis."""
    x = np.array(data.x[rows], float)
    sample = data.sample(SAMPLED_ROWS)
    t = data.axis.elapsed(sample.axis)
    for j in data.varying:
        if j in data.axis_columns:
            x[:, j] = value.key[0]
        elif is_cubic(sample.x[:, j], t):
            x[:, j] = np.polynomial.Polynomial.fit(t, sample.x[:, j], 3)(data.axis.elapsed(value)[0])
    formula = data.formula
    is_traceable = data.out_of_core is None and (data.kept is not None or not data.dropped)
    if formula is None or data.axis.name not in formula.variables or not is_traceable:
        return x
    places = rows if data.order is None else data.order[rows]
    table = formula.parts().data.iloc[places if data.kept is None else data.kept[places]]
    # A term that looks at other rows, such as a lag, does not come back from these rows alone.
    is_own = np.isclose(formula.design(table), data.x[rows]).all(axis=0)
    moved = formula.design(table.assign(**{data.axis.name: value.labels()[0]}))
    return np.where(is_own & np.isfinite(moved), moved, x)


def lagged_responses(data: Dataset) -> dict[str, int]:
    """Return the regressors that are made of earlier responses, with their lags (1 if unknown)."""
    rows = np.arange(min(len(data.y), SAMPLED_ROWS))
    y = data.y[rows]
    x = data.x[rows]
    lags = {}
    for j in data.varying:
        name = data.x_names[j]
        if data.formula and mentions(name, data.y_name):
            lags[name] = 1
        # Mostly constant columns agree with anything that is mostly the same constant.
        is_telling = x[:, j] != np.median(x[:, j])
        for lag in range(1, min(LONGEST_LAG, len(y) // 2)):
            is_same = (x[lag:, j] == y[:-lag])[is_telling[lag:]]
            if len(is_same) >= 10 and is_same.mean() >= SAME_SHARE:
                lags[name] = lag
                break
    return lags
