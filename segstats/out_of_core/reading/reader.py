"""Turn one partition into checked rows, as `from_arrays` does for a whole table."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from segstats.arrays import Bools, Floats, Ints, Rows
from segstats.data.axis import Axis
from segstats.data.dataset import index_of
from segstats.data.from_arrays import complete_rows, require_positive
from segstats.data.numbers import as_matrix, as_vector, side_by_side
from segstats.data.tables import column
from segstats.out_of_core.reading.parts import Part, length

if TYPE_CHECKING:
    from segstats.data.formula.serialisable import SerialisableFormula


class Read(NamedTuple):
    """One partition after reading."""

    rows: Rows
    length: int  # the partition's rows, including those with missing values
    labels: pd.Index | None  # of the complete rows


@dataclass(frozen=True)
class Reader:
    """Reads any one partition, with the names and types that the sample settled."""

    empty: Rows  # no rows, of the right types
    axis: Axis  # one value, of the right type
    source: str | int  # as `Dataset.axis_source`
    missing: str
    formula: "SerialisableFormula | None" = None
    weights: str | None = None  # the name of their column

    def __call__(self, part: Part, number: int, offset: int) -> tuple[Rows, int]:
        return self.read(part, number, offset)[:2]

    def read(self, part: Part, number: int, offset: int) -> Read:
        """Read partition ``number``, which has ``offset`` rows before it."""
        try:
            found = self._read(part, offset)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"In partition {number}: {error}") from None
        if self.source != "rows":
            self.require_sorted(found.rows.key)
        return found

    def _read(self, part: Part, offset: int) -> Read:
        count = length(part)
        index = index_of(**part)
        given = self._arguments(part) if count else None
        if given is None:  # no row is complete, which missing="raise" must refuse
            complete_rows({"endog": np.full(count, np.nan)}, self.missing)
            return Read(self.empty, count, None if index is None else index[:0])
        y = as_vector(given["endog"], "endog")
        weights = given.get("weights")
        w = None if weights is None else as_vector(weights, "weights")
        matrices: Part = {name: as_matrix(given[name], name) for name in ("exog", "shared") if name in given}
        parts = list(matrices.values()) or [np.empty((count, 0))]
        x = side_by_side(*parts) if len(parts) > 1 else parts[0]
        axis = self._axis(given, x, index, offset)
        kept = complete_rows({"endog": y, **matrices, "weights": w, "along": axis.stored}, self.missing)
        rows = Rows(y, x, w, axis.key)
        if kept is not None:
            rows = rows[kept]
            axis = axis.take(kept)
            index = None if index is None else index[kept]
        if len(rows) == 0:
            return Read(self.empty, count, index)
        require_positive(rows.weights, "weights")
        return Read(replace(rows, key=self._key(axis)), count, index)

    def _axis(self, given: Part, x: Floats, index: pd.Index | None, offset: int) -> Axis:
        if self.source == "rows":
            return replace(self.axis, stored=np.arange(offset, offset + len(x)))
        if isinstance(self.source, int):
            return replace(self.axis, stored=x[:, self.source])
        return Axis.of(index if self.source == "index" else given["along"])

    def _arguments(self, part: Part) -> Part | None:
        """Evaluate the formula, if there is one. Return None if it leaves no complete row."""
        if self.formula is None:
            return part
        table = part["data"]
        arrays = self.formula.arrays_for(table)
        if arrays is None:
            return None
        endog, exog, shared, along = arrays
        given = {**part, "endog": endog}
        if exog.shape[1]:
            given["exog"] = exog
        if shared.shape[1]:
            given["shared"] = shared
        if along is not None:
            given["along"] = along
        elif "along" not in part and self.source == "column":
            given["along"] = column(table, self.axis.name, "along")
        if self.weights is not None:
            given["weights"] = column(table, self.weights, "weights")
        return given

    def _key(self, axis: Axis) -> np.ndarray:
        """Return the axis in the type that it has in the first partition."""
        key = axis.key
        wanted = self.empty.key.dtype
        if axis.kind == self.axis.kind and (key.dtype == wanted or (key.astype(wanted) == key).all()):
            return key.astype(wanted, copy=False)
        raise TypeError(
            f"{self.axis.name} holds {key.dtype} here but {wanted} at first. Give it one type with astype."
        )

    def require_sorted(self, key: np.ndarray) -> None:
        """Refuse an axis that decreases anywhere."""
        if not (key[1:] < key[:-1]).any():
            return
        name = self.axis.name
        way_out = f"Sort them first, as with data.sort_values({name!r}), and best write them to Parquet."
        if self.source == "index":
            way_out = (
                "If the index only labels the rows, pass along=, or pass arrays (.values) for row order. "
                f"Otherwise sort it: data.reset_index().set_index({name if name != 'time' else 'index'!r})."
            )
        elif isinstance(self.source, int):
            way_out += f" For breaks in row order and not in {name}, pass the row numbers as along=."
        raise ValueError(
            f"The rows of Dask data must be in the order of {name}, and these are not. {way_out}"
        )


def constant_columns(partitions: list[tuple[Bools, Rows]]) -> Ints:
    """Return the columns that never change, given each partition's constant ones and some of its rows."""
    is_constant_within = np.all([is_constant for is_constant, _ in partitions], axis=0)
    first_rows = np.concatenate([rows.x[:1] for _, rows in partitions])
    return np.flatnonzero(is_constant_within & (first_rows == first_rows[0]).all(axis=0))
