"""One regression's data: checked, without missing rows, and sorted along the axis."""

import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from segstats import limits
from segstats.arrays import Floats, Ints, Rows
from segstats.data.axis import Axis
from segstats.data.columns import index_kind
from segstats.data.containers import row_labels, to_pandas
from segstats.data.counts import Counts
from segstats.data.formula import Formula
from segstats.data.inputs import Column, Matrix, Table
from segstats.data.numbers import as_matrix
from segstats.data.protocols import OutOfCoreData, SeasonalBasis, T
from segstats.data.tables import as_frame, column

Scalar = TypeVar("Scalar", bound=np.generic)


@dataclass(frozen=True)
class Trend:
    """Marks the axis as a regressor itself, and gives the unit of time for its slopes."""

    time_unit: str | None


@dataclass(frozen=True, eq=False)
class Groups:
    """The group of each sorted row. ``pooled`` groups share their coefficients, but for an intercept."""

    codes: Ints  # (n,) numbered from 0
    labels: pd.Index
    pooled: bool
    seasons: tuple[SeasonalBasis | None, ...] = ()  # each group's own, unless they are pooled

    @cached_property
    def rows(self) -> list[Ints]:
        """The sorted rows of each group."""
        narrow = self.codes.astype(np.min_scalar_type(len(self.labels)))  # NumPy sorts these by radix
        return np.split(np.argsort(narrow, kind="stable"), np.cumsum(np.bincount(self.codes))[:-1])

    def with_seasons(self, seasons: tuple[SeasonalBasis | None, ...]) -> "Groups":
        """Return the same groups with these seasons, and without sorting their rows again."""
        groups = replace(self, seasons=seasons)
        vars(groups)["rows"] = self.rows
        return groups


@dataclass(frozen=True)
class Dataset:
    """The arrays of one regression, sorted by ``axis``, with their names and the user's row order.

    The arrays are copies, except that large NumPy arrays that are already in order are used as they are.
    Out of core, each array is a stand-in that reads rows on request. `fold`, `sample` and `in_memory` work
    on both kinds of data.
    """

    y: Floats  # (n,)
    x: Floats  # (n, columns), with no columns for a trend
    weights: Floats | None  # (n,)
    axis: Axis
    cuts: Ints | None  # the rows at which the axis changes, with 0 and n; None if it always does
    order: Ints | None  # for each sorted row, its position among the kept rows; None if the same
    index: pd.Index | None  # the kept rows' labels, for pandas input
    dropped: int  # the number of rows with a missing value
    y_name: str
    x_names: list[str]
    constants: list[int]  # the columns of x that never change
    axis_source: str | int  # "argument", "column" of the data, "index", "rows", or its column in x
    x_labels: list[Hashable] | None = None  # the column labels, if x came as a DataFrame
    formula: Formula | None = None
    season: SeasonalBasis | None = None  # its columns are not in x, and its coefficients come last
    shared: int = 0  # how many of the last columns of x do not break
    counts: Counts | None = None  # if y holds counts, which have no weights
    rate_name: str | None = None  # if y is the logarithm of a rate, on whose scale fits are shown
    out_of_core: OutOfCoreData | None = None  # None if the rows are in memory
    kept: Ints | None = None  # which of the caller's rows have no missing value; None if all, or if unknown
    groups: Groups | None = None

    def holding(self, rows: Rows) -> "Dataset":
        """Return the same regression on these rows, which are in memory."""
        axis = replace(self.axis, stored=rows.key, size=len(rows))
        return replace(self, y=rows.y, x=rows.x, weights=rows.weights, axis=axis, out_of_core=None)

    def require(self, what: str, rows: int | None = None) -> None:
        """Refuse the step ``what`` if its ``rows``, by default all, are out of core and too many to load."""
        if self.out_of_core is not None:
            asked = rows or len(self.y)
            advice = "Compute a part of the Dask data, or averages of it, and fit that."
            limits.require(
                f"The number of rows that {what} would hold",
                asked,
                self.out_of_core.partition_index.reach // 2,
                advice,
            )

    def in_memory(self, what: str) -> "Dataset":
        """Return the data with all rows loaded, if `require` allows that for the step ``what``."""
        self.require(what)
        if self.out_of_core is None:
            return self
        return self.holding(self.out_of_core.partition_index.run(0, len(self.y)))

    def fold(self, each: Callable[["Dataset"], T], merge: Callable[[T, T], T] = operator.add) -> T:
        """Apply ``each`` to every partition, and merge the answers in order. In memory there is just one."""
        if self.out_of_core is None:
            return each(self)
        return self.out_of_core.partition_index.fold(
            lambda rows, start, lead: each(self.holding(rows)), merge
        )

    def sample(self, count: int) -> "Dataset":
        """Return about ``count`` rows, spread from the first to the last, without loading a partition."""
        marks = (
            range(len(self.y)) if self.out_of_core is None else self.out_of_core.partition_index.edges[:-1]
        )
        rows = np.append(marks[:: max(len(marks) // count, 1)], len(self.y) - 1)
        return self.holding(Rows(self.y[rows], self.x[rows], None, self.axis.take(rows).key))

    def straight(self, j: int, tolerance: float) -> tuple[float, float] | None:
        """Return the intercept and slope of regressor j in elapsed time, if it is a straight line in it."""
        sample = self.sample(50)
        origin = self.axis.take(np.arange(1))
        values = sample.x[:, j]
        t = origin.elapsed(sample.axis)
        rate = (values[-1] - values[0]) / ((t[-1] - t[0]) or np.inf)

        def deviates(part: Dataset) -> bool:
            residuals = part.x[:, j] - values[0] - rate * (origin.elapsed(part.axis) - t[0])
            return bool(np.abs(residuals).max() > tolerance)

        # The sample rules out most regressors before any pass over the data.
        if j not in self.constants and (deviates(sample) or self.fold(deviates, operator.or_)):
            return None
        return values[0] - rate * t[0], rate

    @cached_property
    def axis_columns(self) -> list[int]:
        """The regressors that are the axis itself."""
        if self.axis.kind != "number":
            return []

        def matches(part: Dataset, columns: list[int]) -> set[int]:
            return {j for j in columns if (part.x[:, j] == part.axis.key).all()}

        likely = sorted(matches(self.sample(8), self.varying))
        if not likely:
            return []
        return sorted(self.fold(partial(matches, columns=likely), operator.and_))

    @property
    def weighted(self) -> tuple[Floats, Floats | None]:
        """The response and weights for a `Source`. For counts these are the rates and the rows' sizes."""
        if self.counts is None:
            return self.y, self.weights
        return self.counts.rates(self.y), self.counts.sizes

    @property
    def linear(self) -> tuple[Axis, Floats, Floats, Floats | None]:
        """The axis, response, regressors and weights, with counts put on the scale of their link."""
        if self.counts is None:
            return self.axis, self.y, self.x, self.weights
        return self.axis, self.counts.linked(self.y), self.x, self.counts.sizes

    @property
    def breaking(self) -> int:
        """How many of the first columns of ``x`` are not shared."""
        return self.x.shape[1] - self.shared

    @property
    def varying(self) -> list[int]:
        """The columns of ``x`` that are not constant."""
        return [j for j in range(self.x.shape[1]) if j not in self.constants]

    @property
    def intercept(self) -> int | None:
        """The column of ``x`` that is a non-zero constant, if any."""
        return next((j for j in self.constants if self.x[0, j] != 0), None)

    def unsort(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """Put a value for each sorted row in the caller's order."""
        if self.order is None:
            return values
        out = np.empty_like(values)
        out[self.order] = values
        return out

    def by_row(self, values: NDArray[Scalar]) -> NDArray[Scalar] | pd.Series:
        """As `unsort`, with the caller's index."""
        values = self.unsort(values)
        return values if self.index is None else pd.Series(values, self.index)

    def labels(self, rows: Ints) -> pd.Index:
        """Return the axis's values at these sorted rows."""
        return self.axis.take(rows).labels()

    def new_rows(
        self, exog: Matrix | Table | None, along: Column | None, between: bool
    ) -> tuple[Floats, Axis | None, pd.Index | None]:
        """Read rows to predict at: their regressors, their axis if it can be told, and their labels."""
        exog = to_pandas(exog, "exog", row_labels(along))
        if isinstance(exog, dict):
            exog = as_frame(exog, "exog")
        along = to_pandas(along, "along", row_labels(exog))
        if exog is None:
            axis = self.axis.read(along, "along", between)
            return self._regressors_at(axis), axis, index_of(along=along)

        if not self.x_names and not self.formula:
            raise TypeError("This model has no regressors besides along. Pass along= alone.")
        if self.formula:
            exog = as_frame(exog, "exog")
            x = self.formula.design(exog)
        else:
            x = self._new_matrix(exog)
        index = None
        if isinstance(exog, pd.DataFrame | pd.Series) and len(exog) == len(x):
            index = exog.index
        if along is None:
            along = self._new_along(exog, x, index)
        if along is None:
            return x, None, index
        axis = self.axis.read(along, "along", between)
        if axis.size != len(x):
            raise ValueError(f"exog has {len(x)} rows but along has {axis.size}. They must match.")
        if index is not None:
            index = index_of(exog=exog, along=along)
        return x, axis, index

    def _regressors_at(self, axis: Axis) -> Floats:
        """Return the design for new values of the axis, if it depends on nothing else."""
        x = np.tile(self.x[0], (axis.size, 1))
        if self.formula and self.axis_source == "column" and self.formula.variables == {self.axis.name}:
            return self.formula.design(axis.labels().to_frame(index=False))
        if any(j != self.axis_source for j in self.varying):
            raise ValueError(
                f"exog is needed to predict: the model has the regressors {self.x_names}.{self._shared_hint}"
            )
        if isinstance(self.axis_source, int):
            x[:, self.axis_source] = axis.key
        return x

    @property
    def _shared_hint(self) -> str:
        return " New values of the shared terms go in exog, after any others." if self.shared else ""

    def _new_matrix(self, exog: Any) -> Floats:
        """Return new rows of ``x``, matching columns by label where both sides have labels."""
        width = self.x.shape[1]
        labels = self.x_labels
        if labels is None and isinstance(exog, pd.DataFrame) and exog.shape[1] > width:
            by_name = {str(label): label for label in exog.columns}  # the fit's exog was a named Series
            if by_name.keys() >= set(self.x_names):
                labels = [by_name[name] for name in self.x_names]
        if isinstance(exog, pd.Series) and labels and set(labels) <= set(exog.index) and width > 1:
            exog = exog.to_frame().T
        if isinstance(exog, pd.DataFrame) and labels:
            absent = [label for label in labels if label not in exog]
            if absent:
                raise ValueError(
                    f"exog lacks the columns {absent}, which the model was fitted with.{self._shared_hint}"
                )
            exog = exog[labels]
        x = as_matrix(exog, "exog")
        if np.ndim(exog) == 1 and len(x) == width:  # it is one row
            x = x.T
        if x.shape[1] != width:
            raise ValueError(
                f"exog has {x.shape[1]} columns, but the model has {width}: {self.x_names}."
                f"{self._shared_hint}"
            )
        return x

    def _new_along(self, exog: Matrix, x: Floats, index: pd.Index | None) -> Column | None:
        """Look for the axis of new rows in the place where the fit found its own."""
        if self.formula and self.formula.along_term:
            return self.formula.along(exog)
        if isinstance(self.axis_source, int):
            return x[:, self.axis_source]
        holds_times = index is not None and index_kind(index) in ("time", "timedelta")
        if self.axis_source == "index" and holds_times:
            return index
        names = [*exog, *exog.index.names] if isinstance(exog, pd.DataFrame) else []
        if self.axis_source in ("column", "index") and self.axis.name in names:
            return column(exog, self.axis.name, "along")
        return None


def is_time_index(index: pd.Index) -> bool:
    """Say whether an index holds dates or periods."""
    return index_kind(index) == "time"


def index_of(**arguments: object) -> pd.Index | None:
    """Return the pandas index of the arguments. Rows are matched by position, so they must share one."""
    indexes = [(name, v.index) for name, v in arguments.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for name, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            raise ValueError(
                f"{indexes[0][0]} and {name} have different indexes. Align them, or pass arrays."
            )
    return indexes[0][1] if indexes else None
