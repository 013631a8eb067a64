"""Compute a formula's transform state over all the partitions.

A stateful transform, such as ``center(x)``, and a categorical factor both depend on the whole column: on its
mean, variance, range or levels. One pass finds those, so that every partition evaluates the formula alike.
Variances are pooled as in Chan, Golub and LeVeque (1983).
"""

import ast
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.data.formula.factors import Factor, FactorError, Rows
from segstats.data.formula.scope import ScopeWithTransformState
from segstats.data.formula.serialisable import SerialisableFormula
from segstats.data.formula.transforms import SPLINES, stateful_names
from segstats.out_of_core.reading.parts import Part, pick
from segstats.out_of_core.reading.rowwise import WAY_OUT, require_rowwise


class Moments(NamedTuple):
    """The moments of a transform's input in one partition.

    Each array has shape (2, columns). Its first row covers the rows in which the input is present, and its
    second only the complete rows.
    """

    size: Floats
    mean: Floats
    squares: Floats  # about the mean
    low: Floats
    high: Floats
    has_missing: bool

    @classmethod
    def of(cls, values: Floats, complete: np.ndarray) -> "Moments":
        present = ~np.isnan(values).any(axis=1)
        sums = []
        for some in (values[present], values[present & complete]):
            mean = some.sum(axis=0) / max(len(some), 1)
            squares = ((some - mean) ** 2).sum(axis=0)
            low = some.min(axis=0, initial=np.inf)
            high = some.max(axis=0, initial=-np.inf)
            sums.append([np.full_like(mean, len(some)), mean, squares, low, high])
        count, mean, squares, low, high = np.swapaxes(sums, 0, 1)
        return cls(count, mean, squares, low, high, not present.all())


class TransformScan:
    """The pass that collects a formula's transform state.

    ``codes`` are the factors that need it. The ``known`` columns list all their categories already.
    """

    def __init__(self, formula: SerialisableFormula, known: list[str]) -> None:
        self._formula = formula
        self._known = known
        self._stateful = stateful_names(formula.callers)
        self._transforms: dict[str, str] = {}
        for code in formula.names:
            name = self._transform(code)
            if name:
                self._transforms[code] = name
        self.codes = [code for code in formula.names if self._needs_a_pass(code)]

    def _transform(self, code: str) -> str | None:
        """Return patsy's name for the transform that this factor calls, if any."""
        calls = []
        for node in ast.walk(ast.parse(code, mode="eval")):
            match node:
                case ast.Call(ast.Name(name)) if name in self._stateful:
                    calls.append((self._stateful[name], node))
        if not calls:
            return None
        if len(calls) > 1:
            raise ValueError(
                f"{code} is more than the one plain transform a term that Dask data allow. {WAY_OUT}"
            )
        original, call = calls[0]
        _require_supported(code, original, call)
        return original

    def _needs_a_pass(self, code: str) -> bool:
        """Try the factor on the sample, and refuse it if partitions cannot evaluate it."""
        rows = self._formula.rows()
        factor = self._factor(code, [])
        names = self._formula.names[code]
        try:
            with np.errstate(all="ignore"):
                value = factor.learn(rows)
                require_rowwise(factor, rows, value)
        except FactorError:
            _require_columns(code, names, rows)
            return False  # the model reports it, with a hint
        except TypeError:
            return False  # so it does with dates, unless they are the variable whose slope bends
        if isinstance(value, np.ndarray):
            return code in self._transforms
        if code in self._transforms:
            raise ValueError(
                f"{code} makes categories of a transform, which is not offered for Dask data. {WAY_OUT}"
            )
        known = (re.escape(name) for name in names if name in self._known)
        is_listed = any(re.fullmatch(rf"(C\()?{name}([,)].*)?", code) for name in known)
        return not (is_listed or _is_boolean(value))

    def _factor(self, code: str, inputs: list[Floats]) -> Factor:
        """Return the factor with transforms that only append their input to ``inputs``."""

        def record(values: Floats, *others: object, **options: object) -> Floats:
            inputs.append(np.asarray(values, float).reshape(len(values), -1))
            return values

        functions = {"np": np, **self._formula.callers, **dict.fromkeys(self._stateful, record)}
        return Factor(code, self._formula.names[code], functions)

    def scan(self, part: Part) -> tuple[Part, dict[str, Moments]]:
        """Return a row for each level in this partition, and the moments for each transform."""
        rows = self._formula.rows(part["data"])
        firsts = [np.zeros(0, np.int64)]
        moments = {}
        for code in self.codes:
            inputs: list[Floats] = []
            own = rows.table[[name for name in self._formula.names[code] if name in rows.table]]
            if own.isna().any(axis=1).all():
                continue
            try:
                with np.errstate(all="ignore"):
                    value = self._factor(code, inputs).learn(rows)
            except FactorError as error:
                raise ValueError(
                    f"The formula {self._formula.text!r} failed in a partition: {error}."
                ) from None
            if isinstance(value, pd.Categorical):
                firsts.append(_first_rows(value.codes))
            elif inputs:
                moments[code] = Moments.of(inputs[0], rows.complete)
        return pick(part, np.unique(np.concatenate(firsts))), moments

    def scope_with_state(
        self, scope: Mapping[str, object], found: list[dict[str, Moments]]
    ) -> ScopeWithTransformState:
        """Return the scope with two synthetic rows for each transform.

        They have the mean and variance of the whole column, or for a spline its range. So the transform takes
        the same state from them as it would from all the rows.
        """
        # As in memory, a missing value in any transform's input restricts them all to the complete rows.
        which_rows = int(any(each.has_missing for moments in found for each in moments.values()))
        synthetic_rows = {}
        for code, name in self._transforms.items():
            parts = np.array([moments[code][:5] for moments in found if code in moments])
            if len(parts) == 0:
                continue
            count, means, squares, low, high = parts[:, :, which_rows].swapaxes(0, 1)
            total = np.maximum(count.sum(axis=0), 1)
            mean = (count * means).sum(axis=0) / total
            spread = np.sqrt((squares + count * (means - mean) ** 2).sum(axis=0) / total)
            ends = [mean - spread, mean + spread]
            if name in SPLINES:
                ends = [low.min(axis=0), high.max(axis=0)]
            synthetic_rows[code] = np.squeeze(ends, axis=1) if len(mean) == 1 else np.array(ends)
        return ScopeWithTransformState(scope, synthetic_rows)


def _first_rows(codes: np.ndarray) -> Ints:
    return np.flatnonzero(~pd.Index(codes).duplicated() & (codes >= 0))


def _is_boolean(value: pd.Categorical) -> bool:
    return all(isinstance(level, bool | np.bool_) for level in value.categories)


def _require_supported(code: str, name: str | None, call: ast.Call) -> None:
    """Refuse a transform whose state is more than a mean, a variance and a range."""
    if name is None:
        raise ValueError(
            f"{code} calls a stateful transform of your own, which is not offered for Dask data. {WAY_OUT}"
        )
    options = {keyword.arg for keyword in call.keywords}  # None stands for **options
    if name == "te" or options & {"ddof", "constraints"}:
        raise ValueError(
            f"{code} is more than the one plain transform a term that Dask data allow. {WAY_OUT}"
        )
    if name in SPLINES and ("df" in options or "knots" not in options):
        raise ValueError(
            f"{code} puts its knots at quantiles, which Dask data do not allow. Give knots=[...], not df."
        )
    if len(call.args) != 1 or isinstance(call.args[0], ast.Starred) or None in options:
        raise ValueError(f"For Dask data, {code} must have its variable first, and then each option by name.")


def _require_columns(code: str, names: list[str], rows: Rows) -> None:
    """Refuse a variable of the caller's that has more rows than the sample."""
    for name in names:
        if name not in rows.table and getattr(rows.others.get(name), "shape", ())[:1] > (len(rows.table),):
            raise ValueError(
                f"{name}, in the term {code}, is in memory, and cannot be matched to the partitions of the "
                "Dask frame. Make it a column of that frame."
            )
