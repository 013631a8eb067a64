"""A formula that can be sent to other processes, and evaluated on one partition of a table at a time."""

from functools import cached_property

import pandas as pd

from segstats.data.formula.bound import Arrays, Formula, _plain_columns
from segstats.data.formula.coding import Coding
from segstats.data.formula.factors import FactorError, Rows


class SerialisableFormula(Formula):
    """A formula that takes its design info from a sample, and keeps the caller's functions when pickled.

    The ordinary pickle cannot hold every function, so this one is meant for cloudpickle.
    """

    def __init__(self, formula: Formula) -> None:
        self._settings = formula._settings
        self._data = formula._data
        self._scope = formula._scope

    def __getstate__(self) -> dict[str, object]:
        return {"_settings": self._settings, "_data": self._data, "_scope": self._scope}

    @property
    def names(self) -> dict[str, list[str]]:
        """The names that each factor looks up."""
        return self._settings.names

    @property
    def callers(self) -> dict[str, object]:
        """The caller's functions and modules."""
        return self._scope.resolve(
            {name for used in self.names.values() for name in used}, f"The {self._shown}"
        )

    def rows(self, table: pd.DataFrame | None = None) -> Rows:
        """Return the variables of a partition, or of the sample."""
        columns = self._data if table is None else _plain_columns(table, list(self._data), "data")
        return Rows(columns, self._scope.values)

    @cached_property
    def _left(self) -> Coding:
        self._design_info, values = self._evaluate_fit_rows(self._terms.left)
        return self._response(values)

    def arrays_for(self, table: pd.DataFrame) -> Arrays | None:
        """As `arrays`, for a partition; None if it has no row to evaluate."""
        with self._reporting(f"{self._shown} failed", table):
            response = self._left
            rows = self.rows(table)
            try:
                values = {code: factor.apply(rows) for code, factor in self._design_info.factors.items()}
            except FactorError:
                if rows.complete.any():
                    raise
                return None
            return self._coded(response, values, table.index)
