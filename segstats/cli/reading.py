"""Read the columns that the flags name from a file."""

import argparse
import io
import sys
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

import segstats
from segstats.data.formula import mentioned_names
from segstats.io.layout import as_name
from segstats.io.parquet import Parquet
from segstats.io.parquet_files import is_parquet
from segstats.io.read import refuse_for_parquet
from segstats.io.split_dates import date_parts, join_date

LARGE = 50_000_000  # cells of Parquet, in the columns in use, from which it is read in parts
CHECKED_ROWS = 100_000  # of a Dask column, when its type alone does not show that it is usable
COLUMN_FLAGS = ("y", "along", "weights", "se", "exposure", "trials")
FILE_OPTIONS = ("encoding", "sep", "decimal", "dayfirst", "first_year", "na_values", "header_row", "sheet")


def _source(file: str | None) -> str | BinaryIO:
    """Return the file, standard input for "-", or the example data if there is no file."""
    if file is None:
        from statsmodels.datasets import nile

        return io.BytesIO(nile.load().data.astype(int).to_csv(index=False).encode())
    return sys.stdin.buffer if file == "-" else file


def read(args: argparse.Namespace) -> tuple[pd.DataFrame, list[str]]:
    """Read only the columns in use, and point the flags at them. Return all the file's names too.

    The table is Dask's if it is large Parquet.
    """
    given = {flag: getattr(args, flag) for flag in COLUMN_FLAGS if getattr(args, flag) is not None}
    in_formula = mentioned_names(args.formula or "")
    names = []
    shared = args.shared or []
    keys = _whole_and_split(args.by or []) + ([] if args.groups is None else [args.groups])
    in_model = [*given.values(), *given.get("along", "").split(",")]
    wanted = [*filter(None, in_model), *keys]
    if args.formula is None:
        wanted += _whole_and_split(shared)
    else:
        in_formula = in_formula | mentioned_names(" + ".join(shared))

    def is_wanted(name: str) -> bool:
        names.append(name)
        return name in in_formula or _folded(name) in map(_folded, wanted)

    # A key that is nothing else is read as text, so that a code such as 007 keeps its zeros.
    codes = set(map(_folded, keys)) - set(map(_folded, [*in_model, *shared, *in_formula]))

    def is_code(name: str) -> bool:
        return _folded(name) in codes

    options = {name: getattr(args, name) for name in FILE_OPTIONS}
    source = _source(args.file)
    if is_parquet(source):
        refuse_for_parquet(**options)
        stored = Parquet(args.file, is_wanted, codes=is_code)
        table = stored.on_dask() if stored.cells >= LARGE and not args.load else stored.read()
    else:
        table = segstats.read_table(source, columns=is_wanted, text=is_code, **options)
    if args.y is None and args.formula is None:
        raise ValueError(f"Name the response with --y, or give a --formula. {listing(names)}")
    if args.formula is not None and args.along is None:
        raise ValueError(
            f"--formula needs --along: a column, or 'row' for the file's order. {listing(names)}"
        )
    if "," in given.get("along", "") and _folded(args.along) not in map(_folded, table.columns):
        table = _with_joined_date(table, args.along, names)
    _resolve_column_flags(args, given, table, names)
    return table, names


def _with_joined_date(table: Any, along: str, names: list[str]) -> Any:
    """Add a column called ``along``, which names the parts of a date with commas between them."""
    parts = date_parts([_find(table, "along", name, names) for name in along.split(",")])
    if parts is None:
        raise ValueError(
            f"Only one variable can break, and the names in --along {along} do not tell the parts of a date. "
            "Name one column, or parts called year,month or year,quarter or year,week or year,month,day or "
            "date,time."
        )
    if isinstance(table, pd.DataFrame):
        return table.assign(**{along: join_date(table, parts)})
    return table.assign(**{along: table.map_partitions(join_date, parts, meta=(None, "M8[us]"))})


def _whole_and_split(texts: list[str]) -> list[str]:
    """Return all that these texts could name, since a comma may separate names or be part of one."""
    return [*texts, *(part for text in texts for part in text.split(","))]


def _resolve_column_flags(
    args: argparse.Namespace, given: dict[str, str], table: pd.DataFrame, names: list[str]
) -> None:
    """Replace the names that the user typed by those of the table's columns."""
    args.along_row_numbers = args.along == "row" and "row" not in map(_folded, table.columns)
    for flag, name in given.items():
        if not (flag == "along" and args.along_row_numbers):
            setattr(args, flag, _column(table, flag, name, names))
    if args.shared and args.formula is None:
        args.shared = _columns(table, "shared", args.shared, names)
    if args.groups is not None:
        args.groups = _find(table, "groups", args.groups, names)
    if args.by:
        args.by = _columns(table, "by", args.by, names)
        for flag in ("y", "along"):
            if getattr(args, flag) in args.by:
                raise ValueError(f"--by and --{flag} name the same column, which is constant in a group.")


def _columns(table: pd.DataFrame, flag: str, texts: list[str], names: list[str]) -> list[str]:
    """Return the columns that a repeated flag names. A comma separates names, unless it is part of one."""
    columns = []
    for text in texts:
        is_one_name = _folded(text) in map(_folded, table.columns)
        for name in [text] if is_one_name else text.split(","):
            columns.append(_column(table, flag, name, names))
    return columns


def _column(table: pd.DataFrame, flag: str, name: str, names: list[str]) -> str:
    """Return the name of the one column that a flag means, once its values are checked."""
    found = _find(table, flag, name, names)
    if flag != "by":
        _check_kind(table[found], flag)
    return found


def _find(table: pd.DataFrame, flag: str, name: str, names: list[str]) -> str:
    if name in table.columns:
        found = [name]
    else:
        found = [other for other in table.columns if _folded(other) == _folded(name)]
    if len(found) != 1:
        raise ValueError(f"There is no column {name!r} for --{flag}. {listing(names)}")
    return found[0]


def _folded(name: str) -> str:
    """Return a name without differences of case, spacing and quotation marks."""
    return as_name(name).casefold()


def listing(names: list[str]) -> str:
    """Return the sentence that lists a file's columns."""
    return f"The columns are {', '.join(map(repr, names))}."


def _check_kind(column: Any, flag: str) -> None:
    """Refuse a column whose values the flag cannot use."""
    kinds = "fiub"  # NumPy's codes for floats, integers and booleans
    wanted = "numbers"
    if flag == "along":
        kinds += "Mm"
        wanted = "numbers or dates"
    if column.dtype.kind in kinds and not isinstance(column, pd.Series):
        return  # the model checks the values of a Dask column as it reads them
    if flag == "along" and isinstance(column.dtype, pd.PeriodDtype):
        return
    if not isinstance(column, pd.Series):
        column = column.head(CHECKED_ROWS, compute=True)
    if column.isna().all():
        raise ValueError(f"Column {column.name!r} is empty, and --{flag} needs {wanted}.")
    if column.dtype.kind not in kinds:
        held = "dates" if column.dtype.kind == "M" else f"text, such as {column.dropna().iloc[0]!r}"
        way_out = " For categories, use --formula." if flag == "shared" else ""
        raise ValueError(f"--{flag} needs {wanted}, but column {column.name!r} holds {held}.{way_out}")
    if column.dtype.kind == "f" and np.isinf(column).any():
        row = np.isinf(column).argmax() + 1
        raise ValueError(
            f"Column {column.name!r} is infinite in row {row} of the data. Correct it, or "
            "pass its spelling to --na-values."
        )
