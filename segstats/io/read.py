"""`read_table`: from a file to a DataFrame of numbers, dates and text."""

import os
from collections.abc import Iterable, Sequence
from numbers import Integral
from pathlib import Path
from typing import IO

import pandas as pd

from segstats.io.cells import Converter
from segstats.io.decoding import to_utf8
from segstats.io.delimited import find_separator, split_rows
from segstats.io.excel import sheet_rows
from segstats.io.layout import HEAD, Columns, Row, find_layout
from segstats.io.messages import option
from segstats.io.numbers import Convention, shown_mark
from segstats.io.parquet import Parquet
from segstats.io.parquet_files import is_parquet
from segstats.io.regular import read_regular
from segstats.io.sizes import PARQUET, ZIP, read_all


def read_table(
    path: str | os.PathLike[str] | IO[bytes],
    *,
    columns: Columns = None,
    text: Columns = (),
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    first_year: int | None = None,
    na_values: str | float | Iterable[str | float] | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    r"""Read a CSV, TSV, xlsx or Parquet file, working out how it was saved.

    The options are needed only where the file itself leaves a doubt, and then a message names them.

    Parameters
    ----------
    path : str, path-like or binary file
        The file. Its content, not its extension, tells the format. A folder is read as Parquet.
    columns : list of str or callable, optional
        The names of the columns to read, or a function that says of a name whether to read it. A name
        that differs from a column's only in letter case finds that column, which then takes the name.
    text : list of str or callable, optional
        Likewise, the columns to keep as they are written, such as codes in which 007 is not 7. In Parquet
        this serves the keys in the names of folders; stored columns keep their own types.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1251"``.
    sep : str, optional
        The character between the cells of a text file; ``"tab"`` also names a tab.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then separate thousands.
    dayfirst : bool, optional
        Whether 01/04/1961 is 1 April (True) or January 4 (False).
    first_year : int, optional
        The earliest year that a two-digit year can mean.
    na_values : str, number or list of them, optional
        Cells that mean "missing", beside the usual spellings.
    header_row : int, optional
        The row that holds the names, counted from 1. With 0 there is none, and the columns are called
        ``column1``, ``column2``, ...
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 1. By default, the first visible one with content.

    Returns
    -------
    DataFrame
        Numbers as numbers, dates as datetimes and text as text, in the file's order.

    Raises
    ------
    ValueError
        If the file is ambiguous, a cell does not fit its column, a column is unknown, or the file is
        past a limit on size.
    OSError
        If the file cannot be opened.
    ImportError
        If the file is a workbook and openpyxl is not installed, or Parquet and pyarrow is not.

    Warns
    -----
    UserWarning
        If a footer is left out, or a reading rests on custom rather than on the file.

    Examples
    --------
    >>> import io
    >>> read_table(io.BytesIO(b"Sales report\n\nquarter;sales\n2024 Q1;1.204,5\n2024 Q2;n/a\n"))
         quarter   sales
    0 2024-01-01  1204.5
    1 2024-04-01     NaN
    """
    if sep in ("tab", r"\t"):
        sep = "\t"
    _check(sep, decimal, dayfirst, first_year, header_row)
    missing = _missing_spellings(na_values)
    is_stored = is_parquet(path)
    data = b"" if is_stored else _read_bytes(path)
    if is_stored or data.startswith(PARQUET):
        refuse_for_parquet(
            encoding=encoding,
            sep=sep,
            decimal=decimal,
            dayfirst=dayfirst,
            sheet=sheet,
            first_year=first_year,
            na_values=na_values,
            header_row=header_row,
        )
        source = path if isinstance(path, str | os.PathLike) and is_stored else data
        return Parquet(source, columns, text).read()
    head_rows = HEAD + (header_row or 0)

    if data.startswith(ZIP):
        rows = sheet_rows(data, sheet)
        sep = None
    elif sheet is not None:
        raise ValueError(f"{option('sheet', sheet)} is for xlsx workbooks, but this file is not one.")
    else:
        data, sep = find_separator(to_utf8(data, encoding), sep)
        lines = split_rows(data, sep, head_rows)

    head: Sequence[Row] = lines if sep else rows[:head_rows]
    layout = find_layout(head, header_row, missing)
    chosen = layout.select(columns)
    kept = set(layout.select(text or ()))
    # Only numbers written as text say anything of the decimal mark.
    written = [row[j] for row in head[layout.start :] for j in layout.typed if j < len(row) and j not in kept]
    convention = Convention(decimal, shown_mark(c.strip() for c in written if isinstance(c, str)), sep)
    cells = read_regular(data, sep, lines, layout, chosen, convention, kept) if sep else None
    if cells is None:
        body: Sequence[Row] = split_rows(data, sep) if sep else rows
        if columns is None:
            chosen = layout.without_blanks(body, chosen)
        cells = layout.cut(body, chosen)
    if not len(cells):
        raise ValueError("The file has a header but no rows of data.")

    convert = Converter(convention, dayfirst, first_year, missing)
    table = {name: (convert.as_text if j in kept else convert)(cells[name]) for j, name in chosen.items()}
    for j, name in chosen.items():
        if columns is None and not layout.header[j] and table[name].isna().all():
            del table[name]  # from a separator at the end of each row
    frame = pd.DataFrame(table, index=cells.index, copy=False)
    frame.index = pd.RangeIndex(len(frame))
    return frame


def _missing_spellings(na_values: str | float | Iterable[str | float] | None) -> frozenset[str]:
    if na_values is None:
        return frozenset()
    if isinstance(na_values, Iterable) and not isinstance(na_values, str):
        return frozenset(map(str, na_values))
    return frozenset([str(na_values)])


def refuse_for_parquet(**options: object) -> None:
    """Refuse any of these options that is set, since Parquet has no use for them."""
    for name, value in options.items():
        if value is not None:
            flag = name.replace("_", "-")
            raise ValueError(f"{name} (--{flag}) is for text and workbooks. Parquet records its own types.")


def _read_bytes(path: str | os.PathLike[str] | IO[bytes]) -> bytes:
    if isinstance(path, str | os.PathLike):
        with Path(path).expanduser().open("rb") as file:
            return read_all(file, os.fstat(file.fileno()).st_size)
    if hasattr(path, "read") and not hasattr(path, "encoding") and isinstance(path.read(0), bytes):
        return read_all(path)
    raise TypeError(f"path must be a file's name or a file opened in mode 'rb', not {type(path).__name__}.")


def _check(sep: object, decimal: object, dayfirst: object, first_year: object, header_row: object) -> None:
    def within(value: object, low: int, high: int) -> bool:
        return isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high

    one_character = isinstance(sep, str) and len(sep) == 1 and sep.isascii() and sep not in '"\r\n\0'
    for name, value, valid, wanted in (
        ("sep", sep, one_character, "one ASCII character, such as ';', or 'tab'"),
        ("decimal", decimal, decimal in (".", ","), "'.' or ','"),
        ("dayfirst", dayfirst, dayfirst in (True, False), "True or False"),
        ("first_year", first_year, within(first_year, 1000, 9900), "a four-digit year"),
        ("header_row", header_row, within(header_row, 0, 2**31), "a row counted from 1, or 0 for no header"),
    ):
        if value is not None and not valid:
            raise ValueError(f"{name} (--{name.replace('_', '-')}) must be {wanted}, not {value!r}.")
