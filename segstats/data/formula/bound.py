"""A formula bound to its data and to the caller's names.

Each factor is evaluated once, under the data's own index, and read by its values. patsy then codes the
factors as columns, so that their names, order and contrasts are those of statsmodels.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.data.formula import terms
from segstats.data.formula.scope import Scope
from segstats.data.formula.terms import INTERCEPT, Term
from segstats.data.formula.values import has_rows, plain
from segstats.data.tables import listing

if TYPE_CHECKING:
    from segstats.data.formula.coding import Coding
    from segstats.data.formula.factors import Factor, Rows, Value

Arrays: TypeAlias = tuple[pd.Series, pd.DataFrame, pd.DataFrame, pd.Series | None]


class Parts(NamedTuple):
    """The parts of a formula that a file can hold, and the names of those that it cannot."""

    settings: dict[str, Any]  # fit for JSON
    data: pd.DataFrame  # the columns in use, with their index
    values: dict[str, object]  # the caller's variables in use
    modules: dict[str, str]  # the module that each name stands for
    functions: list[str]


@dataclass(frozen=True)
class Settings:
    """What is known of a formula before it is evaluated. The field names are part of the saved format."""

    text: str
    shared: str | None
    intercept: bool  # whether the intercept is one of the columns
    bends: str | None  # the factor whose slope changes at knots; it is coded, but gives no column
    along_term: bool  # whether the axis is that factor's value
    names: dict[str, list[str]]  # those that each factor looks up
    variables: list[str]  # those of the right side's names that have a value for each row
    skips_gaps: bool = False  # whether transforms take their state from the complete rows only


class DesignInfo(NamedTuple):
    """All that is needed to build the design for new rows, like patsy's class of the same name."""

    coding: "Coding"
    own: list[int]  # the columns of the formula's own terms
    shared: list[int]  # the columns of the shared terms
    factors: dict[str, "Factor"]


class Formula:
    """A formula that can build the design for its own rows and for new ones.

    The terms of ``shared`` are coded together with the formula's own, and their columns come last.
    """

    def __init__(
        self,
        text: str,
        data: pd.DataFrame,
        scope: Mapping[str, object],
        intercept: bool = True,
        shared: str | None = None,
        bends: str | None = None,
        along_term: bool = False,
    ) -> None:
        self._settings = Settings(text, shared, intercept, bends, along_term, {}, [])
        self._terms = terms.read_typed(text, shared, data.columns)
        right = terms.factors(self._right)
        codes = terms.factors([*self._terms.left, *self._right, *self._axis_terms])
        names = {code: terms.names(code, scope) for code in codes}
        used = dict.fromkeys(name for code in codes for name in names[code])
        columns = [name for name in used if name in data.columns]
        others = [name for name in used if name not in data.columns]
        self._data = _plain_columns(data, columns, "data")
        self._scope = Scope.capture(others, scope, data.index)
        by_row = set(self._data)
        by_row.update(name for name, value in self._scope.values.items() if has_rows(value, len(data)))
        variables = list(dict.fromkeys(name for code in right for name in names[code] if name in by_row))
        self._settings = replace(self._settings, names=names, variables=variables)

    @property
    def text(self) -> str:
        """The formula as it was typed."""
        return self._settings.text

    @property
    def variables(self) -> set[str]:
        """The columns, and the caller's own arrays, that the design uses."""
        return set(self._settings.variables)

    @property
    def along_term(self) -> bool:
        """Whether the axis is the value of one of the terms, which `along` gives for new rows."""
        return self._settings.along_term

    def parts(self) -> Parts:
        """Take the formula apart."""
        scope = self._scope
        return Parts(
            asdict(self._settings), self._data, dict(scope.values), dict(scope.modules), [*scope.functions]
        )

    @classmethod
    def from_parts(cls, parts: Parts, functions: Mapping[str, object]) -> Self:
        """Put a formula together again. Nothing is evaluated or imported until new rows need a design."""
        self = cls.__new__(cls)
        given = {name: functions[name] for name in [*parts.functions, *parts.modules] if name in functions}
        self._settings = Settings(**parts.settings)
        self._data = parts.data
        self._scope = Scope(
            dict(parts.values), dict(parts.modules), [*parts.functions], given, is_loaded=True
        )
        return self

    def __getstate__(self) -> dict[str, object]:
        """Leave out patsy's objects, which do not pickle; they are rebuilt when next needed."""
        return {"_settings": self._settings, "_data": self._data, "_scope": self._scope.picklable()}

    def __copy__(self) -> Self:
        return self  # it never changes, and so a copy keeps even the functions that do not pickle

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def arrays(self, table: pd.DataFrame) -> Arrays:
        """Return the response, the design, the shared terms and the axis if that is a term.

        Rows with a missing value hold NaN. The whole ``table`` is used only for messages.
        """
        with self._reporting(f"{self._shown} failed", table):
            self._design_info, values = self._evaluate_fit_rows(self._terms.left)
            return self._coded(self._response(values), values, self._data.index)

    def _response(self, values: dict[str, "Value"]) -> "Coding":
        from segstats.data.formula.coding import Coding

        left = self._terms.left
        is_numeric = all(isinstance(values[code], np.ndarray) for code in terms.factors(left))
        response = Coding(left, self._design_info.factors, values) if is_numeric else None
        if response is not None and len(response.names) > 1:
            raise TypeError(
                f"The left side of {self.text!r} must be one numeric column, since a model has one response, "
                f"but it gives {listing(pd.Index(response.names))}. Write a sum inside I(). For breaks that "
                "several series have in common, stack them in one column and pass groups=."
            )
        if response is None or not response.names:
            raise TypeError(
                f"The left side of {self.text!r} must be one numeric column, not text or categories."
            )
        return response

    def _coded(self, response: "Coding", values: dict[str, "Value"], index: pd.Index) -> Arrays:
        coding, own, shared, _ = self._design_info
        y = response.matrix(values, len(index))[:, 0]
        x = coding.matrix(values, len(index))
        gaps = np.isnan(y) | np.isnan(x[:, :1]).any(axis=1)
        if gaps.any():
            y[gaps] = x[gaps] = np.nan
        design, others = (
            pd.DataFrame(_pick(x, part), index, [coding.names[j] for j in part], copy=False)
            for part in (own, shared)
        )
        along = None
        if self.along_term:
            along = self._axis(values[self._axis_terms[0][0]], index)
        return pd.Series(y, index, name=response.names[0], copy=False), design, others, along

    def design(self, data: pd.DataFrame) -> Floats:
        """Return the design for new rows."""
        with self._reporting(f"exog does not suit {self._shown}", data):
            coding, own, shared, _ = self._design_info
            rows = self._new_rows(data, self._right)
            if not rows.complete.any() and (len(data) == 0 or _fails(coding, rows)):
                return np.full((len(data), len(own + shared)), np.nan)
            return _pick(coding.new_matrix(rows), own + shared)

    def along(self, data: pd.DataFrame) -> pd.Series | None:
        """Return the axis for new rows, if it is a term and they hold what it needs."""
        if not self.along_term:
            return None
        code = self._axis_terms[0][0]
        if any(name in self._data and name not in data for name in self._settings.names[code]):
            return None
        with self._reporting(f"exog does not suit {self._shown}", data):
            rows = self._new_rows(data, self._axis_terms)
            value = self._design_info.factors[code].apply(rows) if len(data) else np.empty((0, 1))
        return self._axis(value, data.index)

    @cached_property
    def _terms(self) -> terms.Terms:
        return terms.read(self.text, self._settings.shared)

    @property
    def _right(self) -> list[Term]:
        """The terms that are coded. The one with knots is among them if it affects how others are coded."""
        right = self._terms.right + self._terms.shared
        bends = self._settings.bends
        others = [term for term in right if term != (bends,)]
        return right if bends in terms.factors(others) else others

    @property
    def _axis_terms(self) -> list[Term]:
        return [(self._settings.bends,)] if self.along_term and self._settings.bends else []

    @property
    def _shown(self) -> str:
        shown = f"formula {self.text!r}"
        if self._settings.shared is not None:
            shown += f" with shared={self._settings.shared!r}"
        return shown

    @cached_property
    def _design_info(self) -> DesignInfo:
        return self._evaluate_fit_rows([])[0]

    def _evaluate_fit_rows(self, left: list[Term]) -> tuple[DesignInfo, dict[str, "Value"]]:
        """Evaluate the right side, and ``left``, on the rows of the fit."""
        from segstats.data.formula.coding import Coding
        from segstats.data.formula.factors import Factor, Rows
        from segstats.data.formula.transforms import Transforms

        settings = self._settings
        rows = Rows(self._data, self._scope.values)
        names = {
            code: settings.names[code] for code in terms.factors([*left, *self._right, *self._axis_terms])
        }
        callers = self._scope.resolve(
            {name for used in names.values() for name in used}, f"The {self._shown}"
        )
        transforms = Transforms(rows.complete if settings.skips_gaps else None)
        functions = {"np": np, **transforms.namespace(callers)}
        factors = {code: Factor(code, used, functions) for code, used in names.items()}
        values = {}
        for code, factor in factors.items():
            transforms.preset = self._scope.transform_state.get(code)
            values[code] = factor.learn(rows)
        if transforms.saw_missing and not settings.skips_gaps and rows.complete.any():
            self._settings = replace(settings, skips_gaps=True)  # as if those rows had been dropped first
            return self._evaluate_fit_rows(left)
        coding = Coding(self._right, factors, values)
        hidden: list[tuple[str | None, ...]] = [(settings.bends,)]
        if not settings.intercept:
            hidden.append(INTERCEPT)
        own = coding.columns([term for term in self._terms.right if term not in hidden])
        return DesignInfo(coding, own, coding.columns(self._terms.shared), factors), values

    def _new_rows(self, data: pd.DataFrame, needed: list[Term]) -> "Rows":
        """Gather the variables of these terms. A column of ``data`` overrides the caller's variable."""
        from segstats.data.formula.factors import FactorError, Rows

        names = dict.fromkeys(n for code in terms.factors(needed) for n in self._settings.names[code])
        absent = [name for name in names if name in self._data and name not in data]
        if absent:
            raise FactorError(f"it lacks the columns {absent}")
        given = [n for n in names if n in data and (n in self._data or n in self._scope.values)]
        table = _plain_columns(data, given, "exog")
        for name in given:
            if name in self._data and table[name].isna().all():  # None alone does not tell its type
                table[name] = self._data[name].array[:0].take(np.full(len(table), -1), allow_fill=True)
        others = {
            name: value for name, value in self._scope.values.items() if name in names and name not in given
        }
        return Rows(table, others)

    def _axis(self, value: "Value", index: pd.Index) -> pd.Series:
        bends = self._settings.bends
        if not isinstance(value, np.ndarray) or value.shape[1] != 1:
            raise ValueError(
                f"{bends} is not one column of numbers, so its slope cannot bend in {self.text!r}. "
                "Pass a column's name as along=."
            )
        return pd.Series(value[:, 0], index, name=bends)

    @contextmanager
    def _reporting(self, opening: str, table: pd.DataFrame) -> Iterator[None]:
        """Report a factor's failure with the formula as it was typed, and a hint."""
        from segstats.data.formula.factors import FactorError

        try:
            with np.errstate(all="ignore"):
                yield
        except FactorError as error:
            hint = _hint(str(error), f"{self.text} {self._settings.shared or ''}", table)
            raise ValueError(f"{opening}: {error}.{hint}") from None


def _hint(cause: str, text: str, table: pd.DataFrame) -> str:
    """Say what was probably meant by a name that was not found."""
    if "NameError" not in cause and "AttributeError" not in cause:
        return ""
    quoting = terms.quoting_hint(text, table.columns)
    found = re.search(r"name '(\w+)' is not defined", cause)
    if quoting or "NameError" not in cause:
        return quoting
    name = found[1] if found else ""
    in_numpy = {"ln": "log"}.get(name, name)
    if re.search(rf"\b{name}\s*\(", text) and callable(vars(np).get(in_numpy)):
        return f" Write np.{in_numpy} for NumPy's function."
    if name in table.index.names:
        return f" {name} is in the index; reset_index() makes it a column."
    return f" The columns are {listing(table.columns)}."


def _plain_columns(data: pd.DataFrame, names: list[str], argument: str) -> pd.DataFrame:
    """Return these columns, each converted by `plain`."""
    table = data[names]
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"{argument} has two columns named {twice!r}. Rename one.")
    table = table.copy(deep=False)  # so that pandas 2 does not take it for a view of data
    for name, values in table.items():
        converted = plain(values)
        if converted is not values:
            table[name] = converted
    return table


def _pick(x: Floats, columns: list[int]) -> Floats:
    """Return some columns, as a view if they are consecutive."""
    start = columns[0] if columns else 0
    stop = start + len(columns)
    if columns == list(range(start, stop)):
        return x[:, start:stop]
    return x[:, columns]


def _fails(coding: "Coding", rows: "Rows") -> bool:
    """Say whether rows cannot be evaluated. With no complete row, a spline has nothing to work on."""
    from segstats.data.formula.factors import FactorError

    try:
        coding.new_matrix(rows)
    except FactorError:
        return True
    return False
