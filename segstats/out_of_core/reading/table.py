"""Dask input before its first pass: the partitions, and a sample that stands for them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from segstats.arrays import Ints, Rows
from segstats.data import dataset
from segstats.data import from_arrays as arrays
from segstats.data.axis import Axis
from segstats.data.containers import is_lazy
from segstats.data.counts import Weighing
from segstats.data.dataset import Dataset, Trend
from segstats.data.formula import Formula
from segstats.data.input_warnings import quietly
from segstats.out_of_core.reading.parts import Part, Parts, Piece, stack
from segstats.out_of_core.reading.reader import Reader


@dataclass(frozen=True)
class DaskTable:
    """``sample`` is sorted, and its first row is the first complete one of all, as far as it can tell."""

    parts: Parts
    sample: Dataset
    missing: str
    may_follow_a_regressor: bool  # whether an only column that varies would be the axis
    given: Part  # the sample as it came
    weights: str | None = None  # their column

    @property
    def reader(self) -> Reader:
        data = self.sample
        empty = Rows(data.y, data.x, data.weights, data.axis.key)[np.arange(0)]
        formula = None
        if data.formula is not None:
            from segstats.data.formula.serialisable import SerialisableFormula

            formula = SerialisableFormula(data.formula)
        return Reader(
            empty, data.axis.take(np.arange(1)), data.axis_source, self.missing, formula, self.weights
        )

    def knowing(self, constants: Ints) -> "DaskTable":
        """Return this with the names and the axis that follow from the columns that never change."""
        data = replace(self.sample, constants=constants.tolist())
        if data.formula is None:
            exog = self.given.get("exog")
            shared = self.given.get("shared")
            data = replace(
                data, x_names=arrays.names_and_labels(exog, shared, data.x, data.breaking, data.constants)[0]
            )
        if self.may_follow_a_regressor:
            varying = [j for j in data.varying if j < data.breaking]
            if len(varying) == 1:
                j = varying[0]
                data = replace(data, axis=Axis(data.x[:, j], len(data.y), data.x_names[j]), axis_source=j)
            elif data.axis_source != "rows":
                data = replace(
                    data, axis=Axis(np.arange(len(data.y)), len(data.y), "row"), axis_source="rows"
                )
        return replace(self, sample=data)


def from_arrays(
    endog: Any,
    exog: Any,
    along: Any,
    weighing: Weighing,
    missing: str,
    trend: Trend | None = None,
    shared: Any = None,
) -> Dataset | DaskTable:
    """Return a `Dataset`, unless an argument is a Dask collection."""
    if not any(map(is_lazy, (endog, exog, along, weighing.values, shared))):
        return arrays.from_arrays(endog, exog, along, weighing, missing, trend, shared)
    _check(weighing, missing)
    parts = Parts.of(
        {"endog": endog, "exog": exog, "along": along, "weights": weighing.values, "shared": shared}
    )
    given, numbers = parts.sample()

    def read(along: Piece | None) -> Dataset:
        values = given["endog"], given.get("exog"), along, Weighing(given.get("weights"))
        return arrays.from_arrays(*values, "drop", trend, given.get("shared"))

    return _lazy(parts, given, numbers, read, given.get("along"), missing, trend)


def from_formula(
    build: Callable[..., Dataset],
    text: str,
    data: Any,
    along: Any,
    weighing: Weighing,
    missing: str,
    scope: Mapping[str, object],
    subset: Any,
    **options: Any,
) -> Dataset | DaskTable:
    """Return what ``build`` makes of these arguments, unless ``data`` is a Dask frame."""
    if not is_lazy(data):
        return build(text, data, along, weighing, missing, scope, subset=subset, **options)
    from segstats.data.formula.serialisable import SerialisableFormula
    from segstats.out_of_core.reading.formula import Syllabus

    _check(weighing, missing)
    if not hasattr(data, "columns"):
        raise TypeError(f"data must be a DataFrame, not a Dask {type(data).__name__}.")
    if subset is not None:
        raise ValueError(
            "subset is not offered for a Dask frame. Select the rows first, as with data[data.x > 0]."
        )
    beside = {"along": along, "weights": weighing.values}
    names = {name: value for name, value in beside.items() if isinstance(value, str)}
    needed = {
        *Formula(text, pd.DataFrame(columns=data.columns), scope, shared=options.get("shared")).parts().data
    }
    used = [name for name in data.columns if name in needed | {*names.values()}]
    parts = Parts.of({"data": data[used], **{name: v for name, v in beside.items() if name not in names}})
    given, numbers = parts.sample()
    known = [
        name for name in used if isinstance(data.dtypes[name], pd.CategoricalDtype) and data[name].cat.known
    ]
    syllabus = Syllabus(
        SerialisableFormula(Formula(text, given["data"], scope, shared=options.get("shared"))), known
    )
    if syllabus.codes:
        lessons = parts.map(syllabus.study)
        scope = syllabus.taught(scope, [lesson for _, lesson in lessons])
        given = stack([*(witnesses for witnesses, _ in lessons), given])
        numbers = np.append(np.full(len(given["data"]) - len(numbers), np.iinfo(np.int64).max), numbers)
    unused = {name: np.nan for name in data.columns if name not in used}  # only to be listed in messages
    table = pd.DataFrame(given["data"])
    table = pd.concat([table, pd.DataFrame(unused, table.index)], axis=1)

    def read(along: str | Piece | None) -> Dataset:
        weights = Weighing(names.get("weights", given.get("weights")))
        return build(text, table, along, weights, "drop", scope, **options)

    along = names.get("along", given.get("along"))
    found = _lazy(parts, given, numbers, read, along, missing, options.get("trend"), is_formula=True)
    return replace(found, weights=names.get("weights"))


def _check(weighing: Weighing, missing: str) -> None:
    arrays.check_missing(missing)
    if weighing.family != "gaussian":
        raise ValueError(
            f"family={weighing.family!r} is not offered for Dask data, since counts are searched row by row. "
            "Add the counts up over longer periods, and compute those."
        )


def _lazy(
    parts: Parts,
    given: Part,
    numbers: Ints,
    read: Callable[[Any], Dataset],
    along: str | Piece | None,
    missing: str,
    trend: Trend | None,
    is_formula: bool = False,
) -> DaskTable:
    """Read the sample, with the rows' own ``numbers`` for an axis if there is no other."""
    index = dataset.index_of(**given)
    has_axis = along is not None or arrays.is_axis(index, trend) or (is_formula and trend is not None)
    with quietly():
        sample = read(along if has_axis else numbers)
    if not has_axis or sample.axis_source == "rows":
        sample = replace(
            sample, axis=replace(sample.axis.take(np.arange(len(sample.y))), name="row"), axis_source="rows"
        )
    found = DaskTable(parts, sample, missing, not has_axis and trend is None, given)
    return found.knowing(np.array(sample.constants, np.int64))
