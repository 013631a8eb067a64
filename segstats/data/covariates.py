"""The data of a model in which one variable's slope bends, and the others are covariates."""

import re
from typing import Any

from segstats.data import dataset
from segstats.data.formula import as_frame, mentioned_names


def from_formula(
    text: str, data: Any, along: Any, weights: Any, missing: str, scope: dict[str, Any], time_unit: str
) -> dataset.Dataset:
    """As `dataset.from_formula`, with the intercept and the term for ``along`` left out of the design."""
    import patsy

    data = as_frame(data, "data")
    try:
        model = patsy.ModelDesc.from_formula(text) if isinstance(text, str) else None
    except patsy.PatsyError:
        model = None
    if model is not None and model.lhs_termlist:  # otherwise the formula's own check names the fault
        if patsy.INTERCEPT not in model.rhs_termlist:
            raise ValueError(f"Joined lines always have an intercept. Remove the 0 or -1 from {text!r}.")
        terms = {_column_name(term.name()): term for term in model.rhs_termlist if term != patsy.INTERCEPT}
        if along is None and not isinstance(data.index, dataset.TIME_INDEXES):
            along = _only_column(list(terms), data, text)
        name = along if isinstance(along, str) else getattr(along, "name", None)
        if name in terms:
            model.rhs_termlist.remove(terms[name])
            text = model.describe().rstrip() + " 1" * (model.describe().rstrip()[-1] == "~")
        elif used := [term for term in terms if name in mentioned_names(term)]:
            raise ValueError(
                f"The slope of {name} is to bend, but {text!r} has only {used[0]}. Add {name} to the "
                f"formula, or make {used[0]} a column and pass that as along."
            )
    return dataset.from_formula(text, data, along, weights, missing, scope, time_unit, intercept=False)


def _column_name(term: str) -> str:
    quoted = re.fullmatch(r"""Q\(\s*(['"])((?:(?!\1).)*)\1\s*\)""", term)
    return quoted[2] if quoted else term


def _only_column(terms: list[str], data: Any, text: str) -> str | None:
    if len(terms) > 1 or (terms and terms[0] not in data.columns):
        raise ValueError(f"Say which column's slope bends in {text!r}: pass its name as along=.")
    return terms[0] if terms else None
