"""From the flags to the columns of a file."""

import argparse
import io
import sys
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

import segstats
from segstats.data.formula import mentioned_names
from segstats.io.parquet import Parquet, is_parquet
from segstats.io.read import refuse_for_parquet

LARGE = 50_000_000  # cells of Parquet, in the columns in use, from which it is read in parts
COLUMN_FLAGS = ("y", "along", "weights", "exposure", "trials")
FILE_OPTIONS = ("encoding", "sep", "decimal", "dayfirst", "first_year", "na_values", "header_row", "sheet")


def _source(file: str | None) -> str | BinaryIO:
    if file is None:
        from statsmodels.datasets import nile

        return io.BytesIO(nile.load().data.astype(int).to_csv(index=False).encode())
    return sys.stdin.buffer if file == "-" else file


def read(asked: argparse.Namespace) -> tuple[pd.DataFrame, list[str]]:
    """Read only the columns in use, and point the flags at them. Return all the file's names too.

    The table is Dask's if it is large Parquet.
    """
    given = {flag: name for flag in COLUMN_FLAGS if (name := getattr(asked, flag)) is not None}
    in_formula = mentioned_names(asked.formula or "")
    names = []
    shared = asked.shared or []
    keys = [*(asked.by or []), *(part for text in asked.by or [] for part in text.split(","))]
    wanted = [*given.values(), *keys]
    if asked.formula is None:
        wanted += [*shared, *(part for text in shared for part in text.split(","))]
    else:
        in_formula = in_formula | mentioned_names(" + ".join(shared))

    def is_wanted(name: str) -> bool:
        names.append(name)
        return name in in_formula or _folded(name) in map(_folded, wanted)

    options = {name: getattr(asked, name) for name in FILE_OPTIONS}
    if is_parquet(source := _source(asked.file)):
        refuse_for_parquet(**options)
        stored = Parquet(asked.file, is_wanted)
        table = stored.on_dask() if stored.cells >= LARGE and not asked.load else stored.read()
    else:
        codes = set(map(_folded, keys)) - set(map(_folded, [*given.values(), *shared, *in_formula]))
        table = segstats.read_table(source, columns=is_wanted, text=lambda n: _folded(n) in codes, **options)
    if asked.y is None and asked.formula is None:
        raise ValueError(f"Name the response with --y, or give a --formula. {listing(names)}")
    if asked.formula is not None and asked.along is None:
        raise ValueError(
            f"--formula needs --along: a column, or 'row' for the file's order. {listing(names)}"
        )
    asked.counts_rows = asked.along == "row" and "row" not in map(_folded, table.columns)
    for flag, name in given.items():
        if not (flag == "along" and asked.counts_rows):
            setattr(asked, flag, _column(table, flag, name, names))
    if shared and asked.formula is None:
        asked.shared = _columns(table, "shared", shared, names)
    if asked.by:
        asked.by = _columns(table, "by", asked.by, names)
        if twice := [flag for flag in ("y", "along") if getattr(asked, flag) in asked.by]:
            raise ValueError(f"--by and --{twice[0]} name the same column, which is constant in a group.")
    return table, names


def _columns(table: pd.DataFrame, flag: str, texts: list[str], names: list[str]) -> list[str]:
    """A comma parts two names, unless it is in a column's own."""
    parts = ([text] if _folded(text) in map(_folded, table.columns) else text.split(",") for text in texts)
    return [_column(table, flag, name, names) for part in parts for name in part]


def _column(table: pd.DataFrame, flag: str, name: str, names: list[str]) -> str:
    """Return the name of the one column that a flag means, once its values are checked."""
    found = (
        [name]
        if name in table.columns
        else [other for other in table.columns if _folded(other) == _folded(name)]
    )
    if len(found) != 1:
        raise ValueError(f"There is no column {name!r} for --{flag}. {listing(names)}")
    if flag != "by":
        _check_kind(table[found[0]], flag)
    return found[0]


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def listing(names: list[str]) -> str:
    return f"The columns are {', '.join(map(repr, names))}."


def _check_kind(column: Any, flag: str) -> None:
    kinds, wanted = ("fiubMm", "numbers or dates") if flag == "along" else ("fiub", "numbers")
    if column.dtype.kind in kinds and not isinstance(column, pd.Series):
        return  # the model checks the values of a Dask column as it reads them
    if flag == "along" and isinstance(column.dtype, pd.PeriodDtype):
        return
    column = column if isinstance(column, pd.Series) else column.head(100_000, compute=True)
    if column.isna().all():
        raise ValueError(f"Column {column.name!r} is empty, and --{flag} needs {wanted}.")
    if column.dtype.kind not in kinds:
        held = "dates" if column.dtype.kind == "M" else f"text, such as {column.dropna().iloc[0]!r}"
        way_out = " For categories, use --formula." * (flag == "shared")
        raise ValueError(f"--{flag} needs {wanted}, but column {column.name!r} holds {held}.{way_out}")
    if column.dtype.kind == "f" and (infinite := np.isinf(column)).any():
        raise ValueError(
            f"Column {column.name!r} is infinite in row {infinite.argmax() + 1} of the data. Correct it, or "
            "pass its spelling to --na-values."
        )
