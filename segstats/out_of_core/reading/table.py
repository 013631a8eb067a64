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
    """Dask input, with a ``sample`` that has passed the checks for data in memory.

    The sample is sorted. Its first row is presumed to be the first complete row of all, which the first pass
    verifies.
    """

    parts: Parts
    sample: Dataset
    missing: str
    may_follow_a_regressor: bool  # if so, and only one regressor varies, that regressor is the axis
    given: Part  # the sample before any checks
    weights: str | None = None  # the name of their column

    @property
    def reader(self) -> Reader:
        """The function that reads any partition as the sample was read."""
        data = self.sample
        empty = Rows(data.y, data.x, data.weights, data.axis.key)[np.arange(0)]
        formula = None
        if data.formula is not None:
            from segstats.data.formula.serialisable import SerialisableFormula

            formula = SerialisableFormula(data.formula)
        return Reader(
            empty, data.axis.take(np.arange(1)), data.axis_source, self.missing, formula, self.weights
        )

    def with_lengths(self, lengths: list[int]) -> "DaskTable":
        """Return this table with the count of rows in each partition."""
        return replace(self, parts=self.parts._replace(lengths=lengths))

    def with_constants(self, constants: Ints) -> "DaskTable":
        """Return this table with the names and the axis that follow from the columns that never change."""
        data = replace(self.sample, constants=constants.tolist())
        if data.formula is None:
            exog = self.given.get("exog")
            shared = self.given.get("shared")
            names, _ = arrays.names_and_labels(exog, shared, data.x, data.breaking, data.constants)
            data = replace(data, x_names=names)
        if self.may_follow_a_regressor:
            varying = [j for j in data.varying if j < data.breaking]
            if len(varying) == 1:
                j = varying[0]
                data = replace(data, axis=Axis(data.x[:, j], len(data.y), data.x_names[j]), axis_source=j)
            elif data.axis_source != "rows":
                row_numbers = Axis(np.arange(len(data.y)), len(data.y), "row")
                data = replace(data, axis=row_numbers, axis_source="rows")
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
    _check_options(weighing, missing)
    parts = Parts.of(
        {"endog": endog, "exog": exog, "along": along, "weights": weighing.values, "shared": shared}
    )
    given, numbers = parts.sample()

    def read(along: Piece | None) -> Dataset:
        weights = Weighing(given.get("weights"))
        return arrays.from_arrays(
            given["endog"], given.get("exog"), along, weights, "drop", trend, given.get("shared")
        )

    return _from_sample(parts, given, numbers, read, given.get("along"), missing, trend)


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
    from segstats.out_of_core.reading.formula import TransformScan

    _check_options(weighing, missing)
    if not hasattr(data, "columns"):
        raise TypeError(f"data must be a DataFrame, not a Dask {type(data).__name__}.")
    if subset is not None:
        raise ValueError(
            "subset is not offered for a Dask frame. Select the rows first, as with data[data.x > 0]."
        )
    beside = {"along": along, "weights": weighing.values}
    names = {name: value for name, value in beside.items() if isinstance(value, str)}
    shared = options.get("shared")
    in_formula = Formula(text, pd.DataFrame(columns=data.columns), scope, shared=shared).parts().data
    needed = {*in_formula, *names.values()}
    used = [name for name in data.columns if name in needed]
    collections = {name: value for name, value in beside.items() if name not in names}
    parts = Parts.of({"data": data[used], **collections})
    given, numbers = parts.sample()
    known = [
        name for name in used if isinstance(data.dtypes[name], pd.CategoricalDtype) and data[name].cat.known
    ]
    transforms = TransformScan(SerialisableFormula(Formula(text, given["data"], scope, shared=shared)), known)
    if transforms.codes:
        scanned = parts.map(transforms.scan)
        scope = transforms.scope_with_state(scope, [moments for _, moments in scanned])
        # The sample gains a row for each level. Those rows are numbered so that they sort last.
        given = stack([*(level_rows for level_rows, _ in scanned), given])
        added = len(given["data"]) - len(numbers)
        numbers = np.append(np.full(added, np.iinfo(np.int64).max), numbers)
    unused = {name: np.nan for name in data.columns if name not in used}  # only to be listed in messages
    table = pd.DataFrame(given["data"])
    table = pd.concat([table, pd.DataFrame(unused, table.index)], axis=1)

    def read(along: str | Piece | None) -> Dataset:
        weights = Weighing(names.get("weights", given.get("weights")))
        return build(text, table, along, weights, "drop", scope, **options)

    along = names.get("along", given.get("along"))
    found = _from_sample(parts, given, numbers, read, along, missing, options.get("trend"), is_formula=True)
    return replace(found, weights=names.get("weights"))


def _check_options(weighing: Weighing, missing: str) -> None:
    arrays.check_missing(missing)
    if weighing.family != "gaussian":
        raise ValueError(
            f"family={weighing.family!r} is not offered for Dask data, since counts are searched row by row. "
            "Add the counts up over longer periods, and compute those."
        )


def _from_sample(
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
        axis = replace(sample.axis.take(np.arange(len(sample.y))), name="row")
        sample = replace(sample, axis=axis, axis_source="rows")
    may_follow_a_regressor = not has_axis and trend is None
    found = DaskTable(parts, sample, missing, may_follow_a_regressor, given)
    return found.with_constants(np.array(sample.constants, np.int64))
