"""The data of a continuous model: the slope of one variable changes at knots, and the rest are covariates."""

import re
from collections.abc import Mapping

import numpy as np

from segstats.data import dataset
from segstats.data.counts import Weighing
from segstats.data.formula import Formula, terms
from segstats.data.from_formula import evaluate, rows_in_use
from segstats.data.inputs import Column, Table
from segstats.data.tables import column, is_column

ROUNDING = 1e-13  # a covariate this close to a straight line, relative to its size, is one


def from_formula(
    text: str,
    data: Table,
    along: str | Column | None,
    weighing: Weighing,
    missing: str,
    scope: Mapping[str, object],
    trend: dataset.Trend,
    subset: Column | None = None,
) -> dataset.Dataset:
    """As `data.from_formula`, with the intercept and the term that bends left out of the design."""
    table, along, weighing = rows_in_use(data, subset, along, weighing)
    right = terms.read_typed(text, None, table.columns).right
    if terms.INTERCEPT not in right:
        raise ValueError(f"Joined lines always have an intercept. Remove the 0 or -1 from {text!r}.")
    simple = [term[0] for term in right if len(term) == 1]

    def build(bends: str | None, values: Column | None) -> dataset.Dataset:
        along_term = values is None and bends is not None
        formula = Formula(text, table, scope, intercept=False, bends=bends, along_term=along_term)
        return evaluate(formula, table, values, weighing, missing, trend)

    if along is None and not dataset.is_time_index(table.index) and len(right) > 1:
        if len(right) > 2 or not simple:
            raise ValueError(f"Say which column's slope bends in {text!r}: pass its name as along=.")
        along = simple[0]
    if isinstance(along, str) and along not in [*table.columns, *table.index.names]:
        code = next((code for code in simple if terms.is_same_code(code, along)), None)
        if code is not None and terms.bare_name(code) not in table.columns:
            return build(code, None)
        if code is not None:
            along = terms.bare_name(code)
    values = column(table, along, "along")
    if is_column(table, values):
        return build(_term_for(getattr(values, "name", ""), right, text, scope), values)
    found = build(None, values)
    repeats = [code for code in simple if _is_the_axis(code, found)]
    return build(repeats[0], None) if repeats else found


def _term_for(name: str, right: list[terms.Term], text: str, scope: Mapping[str, object]) -> str | None:
    """Return the term that is this column, which the formula may also leave out altogether."""
    using = [term for term in right if any(name in terms.names(code, scope) for code in term)]
    for term in using:
        if len(term) == 1 and terms.bare_name(term[0]) == name:
            return term[0]
    if using:
        other = ":".join(using[0])
        way_out = f", or pass along={other!r} to bend on that scale" if len(using[0]) == 1 else ""
        raise ValueError(
            f"The slope of {name} is to bend, but {text!r} has only {other}. Add {name} to the "
            f"formula{way_out}."
        )
    return None


def _is_the_axis(code: str, data: dataset.Dataset) -> bool:
    if code not in data.x_names or data.axis.kind != "number":
        return False
    return np.array_equal(data.x[:, data.x_names.index(code)], data.axis.key)


def check(data: dataset.Dataset) -> None:
    """Refuse an axis with no slope, and a covariate that repeats the lines' own intercept or slope."""
    first, last = data.axis.elapsed(data.axis.take(np.array([0, data.axis.size - 1])))
    if first == last:
        raise ValueError(f"A slope needs two distinct values of along, but {data.axis.name} has one.")
    for j, name in enumerate(data.x_names):
        size = np.abs(data.x[[0, -1], j]).max()
        line = data.straight(j, ROUNDING * size) if size else None
        if line:
            what = f"a straight line in {data.axis.name}" if line[1] else "constant"
            raise ValueError(
                f"The covariate {name} is {what}, which joined lines fit by themselves. Leave it out."
            )
        if name == "Intercept" or re.fullmatch(r"(slope|change)\[\d+\]", name):
            raise ValueError(
                f"The covariate {name} has the name of one of the lines' coefficients. Rename it."
            )
