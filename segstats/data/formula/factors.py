"""Evaluate one factor of a formula, under the data's own index, as numbers or as categories."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy
from patsy.util import SortAnythingKey

from segstats import limits
from segstats.arrays import Bools, Floats
from segstats.data.containers import to_pandas
from segstats.data.formula import terms
from segstats.data.formula.values import for_arithmetic, has_rows, plain, refuse_stray_text, unmasked
from segstats.data.numbers import as_floats

Value: TypeAlias = Floats | pd.Categorical  # floats have shape (n, columns)
CategoricalBox = type(patsy.builtins.C(0))  # what C() returns
TIMES = ("date", "datetime", "datetime64", "period", "timedelta", "timedelta64")


class FactorError(Exception):
    """A factor could not be evaluated. The formula adds its own text to the message."""


@dataclass(frozen=True)
class Rows:
    """The variables that a formula reads: the columns of a table, and the caller's own."""

    table: pd.DataFrame
    others: Mapping[str, Any]

    @cached_property
    def complete(self) -> Bools:
        """Which rows have a value in every variable."""
        known = self.table.notna().all(axis=1).to_numpy(bool, copy=True)
        for value in self.others.values():
            if isinstance(value, np.ndarray | pd.Series | pd.Index) and has_rows(value, len(known)):
                known &= ~np.asarray(pd.isna(value)).reshape(len(known), -1).any(axis=1)
        return np.asarray(known)

    def without_gaps(self) -> "Rows":
        """Return the complete rows."""
        rows = self.complete
        others = dict(self.others)
        for name, value in others.items():
            if has_rows(value, len(rows)):
                indexable = np.asarray(value) if isinstance(value, list | tuple | range) else value
                others[name] = indexable[rows]
        return Rows(self.table[rows], others)


class Factor:
    """A factor's code, with the transform state and the levels that it takes from the rows of the fit."""

    def __init__(self, code: str, names: list[str], functions: Mapping[str, object]) -> None:
        self.code = code
        self._names = names
        self._factor = patsy.EvalFactor(code)
        self._environment = patsy.EvalEnvironment([functions])
        self._state: dict[str, object] = {}
        self._levels: pd.Index | None = None
        self.contrast: Any = None

    def learn(self, rows: Rows) -> Value:
        """Set the transform state and the levels from the rows of the fit, and return the value for them."""
        result, known = self._result(rows, learning=True)
        if isinstance(result, CategoricalBox):
            self.contrast = result.contrast
            levels = result.levels
            result = result.data
        else:
            numbers = _numbers(result)
            if numbers is not None:
                return _scatter(numbers, known)
            self._refuse_doubtful_categories(result, rows)
            levels = None
        codes, found = self._distinct(result)
        levels = self._sorted_levels(result, found) if levels is None else list(levels)
        self._levels = pd.Index(levels, dtype=object, tupleize_cols=False)
        if self._levels.hasnans or self._levels.has_duplicates:
            raise FactorError(f"the levels of {self.code} must be distinct and not missing")
        return self._categories(codes, found, known)

    def apply(self, rows: Rows) -> Value:
        """Return the value for new rows, with the state and the levels of the fit."""
        result, known = self._result(rows, learning=False)
        result = result.data if isinstance(result, CategoricalBox) else result
        if self._levels is not None:
            return self._categories(*self._distinct(result), known)
        return _scatter(as_floats(result, self.code).reshape(len(result), -1), known)

    def _result(self, rows: Rows, learning: bool) -> tuple[Any, Bools | None]:
        """Evaluate on all rows or, if missing values spoil that, on the complete ones.

        Return the result, and a mask of the rows that it is for, or None for all.
        """
        try:
            result = self._evaluate(rows, learning)
            values = result.data if isinstance(result, CategoricalBox) else result
            if _has_value(values) or rows.complete.all() or not rows.complete.any():
                return result, None
        except FactorError:
            if rows.complete.all() or not rows.complete.any():
                raise
        return self._evaluate(rows.without_gaps(), learning), rows.complete

    def _evaluate(self, rows: Rows, learning: bool) -> Any:
        variables = {n: rows.others[n] for n in self._names if n in rows.others}
        has_labels = any(isinstance(v, pd.Series | pd.DataFrame) for v in variables.values())
        variables |= {n: rows.table[n] for n in self._names if n in rows.table}
        if not self.code.startswith("C("):
            variables = {name: for_arithmetic(value) for name, value in variables.items()}
        try:
            if learning:
                self._state = {}
                for stage in range(self._factor.memorize_passes_needed(self._state, self._environment)):
                    self._factor.memorize_chunk(self._state, stage, variables)
                    self._factor.memorize_finish(self._state, stage)
            result = self._factor.eval(self._state, variables)
        except (patsy.PatsyError, ValueError, TypeError) as error:
            self._refuse_stray_text(rows)
            cause = getattr(error, "message", str(error)).removeprefix("Error evaluating factor: ")
            raise FactorError(f"{self.code} gave {cause.splitlines()[0].rstrip('.')}") from error
        if isinstance(result, CategoricalBox):
            values = self._by_row(result.data, rows.table.index, has_labels)
            return CategoricalBox(values, result.contrast, result.levels)
        return self._by_row(result, rows.table.index, has_labels)

    def _by_row(self, result: Any, index: pd.Index, has_labels: bool) -> Any:
        """Return the result as an array or a pandas object, once it is known to match the rows."""
        result = unmasked(to_pandas(result, self.code, index))
        if isinstance(result, pd.Index | pd.api.extensions.ExtensionArray):
            is_by_row = len(result) == len(index)
            result = pd.Series(result).set_axis(index) if is_by_row else np.asarray(result)
        elif isinstance(result, list | tuple | range) and all(np.ndim(item) == 0 for item in result[:1]):
            result = pd.Series(result, index if len(result) == len(index) else None)
        elif not isinstance(result, pd.Series | pd.DataFrame):
            result = np.atleast_1d(np.asarray(result))
        if len(result) != len(index):
            raise FactorError(
                f"{self.code} has {len(result)} rows but the table has {len(index)}. "
                "Make what it uses a column of the table"
            )
        if result.ndim > 2:
            raise FactorError(f"{self.code} has {result.ndim} dimensions, but a term may have two")
        is_aligned = isinstance(result, np.ndarray) or result.index.equals(index)
        if not is_aligned and (has_labels or not result.index.identical(pd.RangeIndex(len(index)))):
            raise FactorError(
                f"{self.code} and the table have different indexes. Align them, or make it a column"
            )
        return result

    def _refuse_stray_text(self, rows: Rows) -> None:
        if not self.code.startswith("C(") and not terms.takes_attribute(self.code):
            for name in self._names:
                if name in rows.table:
                    refuse_stray_text(rows.table[name], name if str(name).isidentifier() else f"Q({name!r})")

    def _refuse_doubtful_categories(self, result: Any, rows: Rows) -> None:
        if result.ndim == 1 and result.dtype.kind == "b":
            return
        kind = pd.api.types.infer_dtype(result if result.ndim == 1 else np.ravel(result), skipna=True)
        if kind in TIMES and (kind.startswith("timedelta") or not terms.takes_attribute(self.code)):
            raise TypeError(
                f"{self.code} holds dates or times, which a formula would treat as categories. Use "
                "from_trend for a trend in it, pass it as along= only, or count days, as in "
                "I((day - day.min()).dt.days)."
            )
        if kind != "boolean":
            self._refuse_stray_text(rows)

    def _distinct(self, result: Any) -> tuple[np.ndarray, list[object]]:
        """Return each row's code, which is -1 for a missing value, and the distinct values."""
        if result.ndim != 1:
            raise FactorError(f"{self.code} holds categories, so it must be one column")
        try:
            codes, found = pd.factorize(result)
        except TypeError as error:
            raise FactorError(f"{self.code} holds neither numbers nor categories: {error}") from None
        if self._levels is None and not is_coded_by_hand(self.contrast):
            advice = "Merge rare levels, or use it as a number."
            limits.require(f"The number of levels of {self.code}", len(found), limits.COLUMNS, advice)
        return codes, list(found)

    def _sorted_levels(self, result: Any, found: list[object]) -> list[object]:
        """Return the levels that patsy would find, without its loop over the rows."""
        if isinstance(result.dtype, pd.CategoricalDtype):
            return list(result.dtype.categories)
        if any(isinstance(level, bool | np.bool_) for level in found):
            found = list({False, True} | set(found))
        if isinstance(result.dtype, pd.api.extensions.ExtensionDtype):
            found = [level.item() if isinstance(level, np.generic) else level for level in found]
        if not found:
            raise ValueError(f"No rows are left: every row has a missing value in {self.code}.")
        return sorted(found, key=SortAnythingKey)

    def _categories(self, codes: np.ndarray, found: list[object], known: Bools | None) -> pd.Categorical:
        assert self._levels is not None
        places = {level: place for place, level in enumerate(self._levels)}
        for level in found:
            if level not in places:
                shown = str(list(self._levels[:10]))
                if len(places) > 10:
                    shown += " and more"
                raise FactorError(f"{self.code} holds {level!r}, which is not one of its levels {shown}")
        narrow = np.min_scalar_type(-len(places) - 1)
        codes = np.array([*(places[level] for level in found), -1], narrow).take(codes)
        return pd.Categorical.from_codes(_scatter(codes, known, -1), dtype=pd.CategoricalDtype(self._levels))


def _has_value(values: Any) -> bool:
    first = getattr(values, "iloc", values)[:1]
    return not all(np.asarray(pd.isna(part)).all() for part in (first, values))


def is_coded_by_hand(contrast: object) -> bool:
    """Say whether a contrast is a given matrix, whose width does not follow from the levels."""
    return isinstance(contrast, list | tuple | np.ndarray | patsy.ContrastMatrix)


def _numbers(result: Any) -> Floats | None:
    """Return the result as a matrix of floats, unless it holds booleans, text or other categories."""
    if result.ndim == 2:
        columns = [_numbers(values) for _, values in pd.DataFrame(result).items()]
        numbers = [values for values in columns if values is not None]
        return np.hstack(numbers) if numbers and len(numbers) == len(columns) else None
    if result.dtype.kind in "Ofiu" and not isinstance(result.dtype, pd.CategoricalDtype):
        values = plain(pd.Series(result, copy=False)) if result.dtype.kind == "O" else result
        if values.dtype.kind in "fiu" or pd.api.types.infer_dtype(values) == "integer":
            return as_floats(values, "A term")[:, None]
    if result.dtype.kind == "c":
        raise TypeError("A formula's terms must hold real numbers, not complex ones.")
    return None


def _scatter(values: np.ndarray, known: Bools | None, gap: float = np.nan) -> np.ndarray:
    """Put values for the ``known`` rows in their places among all rows, and ``gap`` in the others."""
    if known is None:
        return values
    spread = np.full((len(known), *values.shape[1:]), gap, values.dtype)
    spread[known] = values
    return spread
