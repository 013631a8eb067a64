"""Code evaluated factors as the columns of a design matrix, after checking that they are not too many.

patsy chooses the columns and contrasts from one row. The matrix itself is filled here, in column order.
"""

from collections.abc import Iterator, Mapping
from itertools import chain, combinations, product
from math import prod

import numpy as np
import pandas as pd
import patsy

from segstats import limits
from segstats.arrays import Floats
from segstats.data.formula.factors import Factor, FactorError, Rows, Value, is_coded_by_hand
from segstats.data.formula.terms import Term


class Coding:
    """The columns of one side of a formula, with patsy's names, order and contrasts."""

    def __init__(self, terms: list[Term], factors: Mapping[str, Factor], values: Mapping[str, Value]) -> None:
        self._factors = {code: factors[code] for term in terms for code in term}
        _require_few_columns(terms, self._factors, values)
        lookups = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
        samples = {code: values[code][:1] for code in self._factors}
        for code, sample in samples.items():
            if isinstance(sample, pd.Categorical):
                sample.contrast = factors[code].contrast
        try:
            (self._info,) = patsy.design_matrix_builders(
                [lookups], lambda: [samples], patsy.EvalEnvironment([])
            )
        except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
            raise FactorError(getattr(error, "message", str(error)).splitlines()[0]) from error
        self.names: list[str] = self._info.column_names
        self._spans = {
            term: self._info.term_slices[lookup] for term, lookup in zip(terms, lookups, strict=True)
        }

    def columns(self, terms: list[Term]) -> list[int]:
        """Return the positions of these terms' columns, in order."""
        return sorted(j for term in terms for j in range(len(self.names))[self._spans[term]])

    def matrix(self, values: Mapping[str, Value], size: int) -> Floats:
        """Return the design matrix, with NaN throughout each row that has a missing value."""
        matrix = np.empty((size, len(self.names)), order="F")
        gaps = np.zeros(size, bool)
        for factor, info in self._info.factor_infos.items():
            value = values[factor.name()]
            if isinstance(value, pd.Categorical):
                gaps |= value.codes < 0
            elif value.shape[1] == info.num_columns:
                gaps |= np.isnan(value).any(axis=1)
            else:
                raise FactorError(f"{factor.name()} has {value.shape[1]} columns, not {info.num_columns}")
        columns = iter(matrix.T)
        for subterm in chain.from_iterable(self._info.term_codings.values()):
            _fill(columns, subterm, values)
        if gaps.any():
            matrix[gaps] = np.nan
        return matrix

    def new_matrix(self, rows: Rows) -> Floats:
        """As `matrix`, for new rows."""
        return self.matrix({code: f.apply(rows) for code, f in self._factors.items()}, len(rows.table))


def _fill(columns: Iterator[Floats], subterm: patsy.SubtermInfo, values: Mapping[str, Value]) -> None:
    """Write a subterm into the next ``columns``, in patsy's order: the first factor varies fastest."""
    # For each factor, a table of columns and the rows to take from it, or None for all.
    parts: list[tuple[Floats, np.ndarray | None]] = []
    for factor in subterm.factors:
        value = values[factor.name()]
        contrast = subterm.contrast_matrices.get(factor)
        if isinstance(value, np.ndarray):
            parts.append((value, None))
        else:
            parts.append((contrast.matrix, value.codes.astype(np.intp)))
    for choice in product(*(range(table.shape[1]) for table, _ in reversed(parts))):
        column = next(columns)
        if not parts:  # the intercept
            column[:] = 1.0
        for place, ((table, rows), j) in enumerate(zip(parts, reversed(choice), strict=True)):
            if place:
                column *= table[:, j] if rows is None else table[:, j].take(rows)
            elif rows is None:
                column[:] = table[:, j]
            else:
                table[:, j].astype(float).take(rows, out=column, mode="clip")


def _require_few_columns(
    terms: list[Term], factors: Mapping[str, Factor], values: Mapping[str, Value]
) -> None:
    """Refuse a design that is too wide, before patsy builds it.

    As in patsy's coding, each subset of a term's categorical factors counts once for the same numeric ones.
    """
    widths = {}
    levels = {}
    for code, factor in factors.items():
        value = values[code]
        if not isinstance(value, pd.Categorical):
            widths[code] = value.shape[1]
        elif is_coded_by_hand(factor.contrast):
            widths[code] = prod(np.asarray(getattr(factor.contrast, "matrix", factor.contrast)).shape[1:])
        else:
            levels[code] = len(value.categories)
    advice = "Use fewer levels or interactions."
    counts = {}
    for term in terms:
        numeric = frozenset(widths.keys() & term)
        categories = sorted(levels.keys() & term)
        width = prod(widths[code] for code in numeric)
        alone = width * prod(max(levels[code], 2) for code in categories)
        limits.require(f"The number of columns for {':'.join(term)}", alone, limits.COLUMNS, advice)
        for size in range(len(categories) + 1):
            for some in combinations(categories, size):
                counts[numeric, some] = width * prod(levels[code] - 1 for code in some)
    limits.require("The number of columns in the formula", sum(counts.values()), limits.COLUMNS, advice)
