"""Decide whether a column holds numbers, dates or text, and convert it."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd

from segstats.io.dates import is_date, numbered_dates, to_dates
from segstats.io.numbers import Convention, split_number, to_numbers

Kind = Literal["missing", "number", "date", "text"]

# The usual spellings of a missing value, in lower case. The last line holds spreadsheets' error values.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "n.d.", "nan", "-nan", "nat", "<na>", "null", "(null)", "none", "nil"}
    | {"missing", "-", "--", "---", "–", "—", "−", ".", "..", "...", "…", ":", "?", "\\n", "k.a."}
    | {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    """Return what a trimmed cell looks like."""
    if cell.lower() in MISSING:
        return "missing"
    if split_number(cell):
        return "number"
    return "date" if is_date(cell) else "text"


@dataclass(frozen=True)
class Converter:
    """Converts a file's columns, under the options that were given or inferred."""

    convention: Convention
    dayfirst: bool | None
    first_year: int | None
    na_values: frozenset[str]

    def __call__(self, column: pd.Series) -> pd.Series:
        """Convert a column that is indexed by its rows in the file."""
        if column.dtype.kind in "iuf":
            return self._finish_numbers(column)
        if column.dtype.kind == "M":
            return column
        cells = column.to_numpy(dtype=object)
        kind = self._usual_kind(cells)
        if kind == "text":
            return self._texts(cells).set_axis(column.index)

        # Work on each distinct cell once, labelled with the row where it first appears.
        codes, distinct = _distinct(cells)
        rows = column.index[np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))]
        trimmed = [cell.strip() if isinstance(cell, str) else cell for cell in distinct]
        known = pd.Series(trimmed, rows, dtype=object, name=column.name)
        known = known[[self._is_known(str(cell)) for cell in trimmed]]
        if kind == "date":
            values = to_dates(known.astype(str), self.dayfirst, self.first_year)
        else:
            values = self._finish_numbers(to_numbers(known, self.convention))
        return values.reindex(rows).take(codes).set_axis(column.index)

    def as_text(self, column: pd.Series) -> pd.Series:
        """Keep a column as it is written. A workbook's whole numbers get no decimal point."""
        codes, cells = _distinct(column.to_numpy(dtype=object))
        whole = [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in cells]
        return self._texts(np.array(whole, dtype=object)).take(codes).set_axis(column.index)

    def _texts(self, cells: np.ndarray) -> pd.Series:
        """Trim text, in which "NA" may be Namibia and is not taken for missing."""
        codes = None
        if len(set(cells[:1000])) < 500:  # with many repeats, it pays to trim each distinct cell once
            codes, cells = _distinct(cells)
        gaps = {"", *self.na_values}
        # Only NaN differs from itself.
        trimmed = ("" if cell != cell else str(cell).strip() for cell in cells)
        texts = pd.Series([None if text in gaps else text for text in trimmed])
        return texts if codes is None else pd.Series(texts.array.take(codes))

    def _is_known(self, cell: str) -> bool:
        return cell.lower() not in MISSING and cell not in self.na_values

    def _usual_kind(self, cells: np.ndarray) -> Kind:
        """Return the kind of most cells, judged by some hundreds from all along the column."""
        for step in len(cells) // 1000 + 1, 1:  # if the sample is mostly missing, look at every cell
            trimmed = (str(cell).strip() for cell in cells[::step])
            known = [text for text in trimmed if self._is_known(text)]
            if len(known) >= 100 or step == 1:
                break
        kinds = Counter(map(kind_of, known[:: len(known) // 500 + 1]))
        if 2 * kinds["text"] > kinds.total():
            return "text"
        return "date" if kinds["date"] > kinds["number"] else "number"

    def _finish_numbers(self, values: pd.Series) -> pd.Series:
        if self.na_values:  # -999 also stands for -999.0
            values = values.mask(values.isin(pd.to_numeric(list(self.na_values), errors="coerce")))
        return numbered_dates(values)


def _distinct(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's code, and the distinct cells in order of appearance."""
    codes, distinct = pd.factorize(cells)  # twice as quick, but it leaves NaN out
    return (codes, distinct) if codes.min() >= 0 else pd.factorize(cells, use_na_sentinel=False)
