"""Read the rows of one sheet of an xlsx workbook."""

import datetime
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from segstats import limits
from segstats.io.decoding import NOT_TEXT
from segstats.io.messages import note, option
from segstats.io.sizes import check_padding, check_unpacked

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

LAST_ROW = 1 << 21  # twice what Excel holds
LAST_COLUMN = 18_278  # ZZZ, the last that has a name
LONGEST_TEXT = 1 << 17  # as in a text file; four times what Excel holds
STRICT_NAMESPACE = b"//purl.oclc.org/ooxml/"
STRAY = "Delete the rows and columns beyond the table, or save the table as CSV."


def sheet_rows(data: bytes, sheet: str | int | None) -> list[list[str | float]]:
    """Return the sheet's rows, empty or of one length, with numbers as numbers and all else as text."""
    book = _open(data, data_only=False)
    title = _choose_sheet(book, sheet)
    rows = _values(book[title])
    formulas = [(i, j) for i, row in enumerate(rows) for j, cell in enumerate(row) if _is_formula(cell)]
    if formulas:
        rows = _values(_open(data, data_only=True)[title])
        if all(i >= len(rows) or j >= len(rows[i]) or rows[i][j] is None for i, j in formulas):
            note(
                f"The formulas from row {formulas[0][0] + 1} on have no stored results and were read as "
                "missing. Open the workbook in a spreadsheet program and save it."
            )
    width = max(map(len, rows), default=0)
    _check_extent(rows, width, title)
    return [[*map(_plain, row), *[""] * (width - len(row))] if row else [] for row in rows]


def _choose_sheet(book: "Workbook", sheet: str | int | None) -> str:
    """Return the title of the sheet asked for, or else of the first visible one with content."""
    titles = [page.title for page in book.worksheets]
    if not titles:
        raise ValueError("The workbook has no sheet of cells. Save the table in one, or as CSV.")
    if sheet is None:
        used = [p.title for p in book.worksheets if p.sheet_state == "visible" and _is_used(p)] or titles[:1]
        if len(used) > 1:
            note(f"Sheet {used[0]!r} of {used} was read. For another, pass {option('sheet', used[1])}.")
        return str(used[0])
    if sheet in titles:
        return str(sheet)
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        return str(titles[int(sheet) - 1])
    raise ValueError(f"There is no sheet {sheet!r}. The sheets, counted from 1, are {titles}.")


def _check_extent(rows: list[tuple[object, ...]], width: int, title: str) -> None:
    """Refuse a sheet that one distant cell stretches into a huge table."""
    lengths = [len(row) for row in rows if row]
    if lengths:
        from openpyxl.utils import get_column_letter

        number = next(number for number, row in enumerate(rows, 1) if len(row) == width)
        advice = f"Sheet {title!r} reaches to cell {get_column_letter(width)}{number}. {STRAY}"
        check_padding(len(lengths), width, sum(lengths), advice)


def _open(data: bytes, data_only: bool) -> "Workbook":
    try:
        import openpyxl
    except ImportError:
        raise ImportError('Reading xlsx files needs openpyxl: pip install "segstats[excel]".') from None
    try:
        check_unpacked(data)
        _refuse_strict(data)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError):
        raise ValueError(NOT_TEXT) from None


def _refuse_strict(data: bytes) -> None:
    """Refuse the Strict variant of xlsx, in which openpyxl finds no sheets."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        is_strict = "_rels/.rels" in archive.namelist() and STRICT_NAMESPACE in archive.read("_rels/.rels")
    if is_strict:
        raise ValueError(
            "The workbook is in the Strict Open XML (OOXML) format, which is not read. Save it as an "
            "ordinary Excel Workbook (.xlsx), or as CSV."
        )


def _is_used(page: "Worksheet") -> bool:
    return any(_rows(page))


def _values(page: "Worksheet") -> list[tuple[object, ...]]:
    rows = list(_rows(page))
    while rows and not rows[-1]:
        rows.pop()
    return rows


def _rows(page: "Worksheet") -> Iterator[tuple[object, ...]]:
    """Yield each row up to its last value, so that cells with only a format take no room."""
    page.reset_dimensions()  # some programs record a wrong size
    cells = 0
    try:
        for number, row in enumerate(page.values, 1):
            cells += len(row)
            if cells > limits.SHEET_CELLS or number > LAST_ROW:
                sheet = f"sheet {page.title!r}"
                limits.require(f"The number of a row in {sheet}", number, LAST_ROW, STRAY)
                what = f"The number of cells, empty ones included, down to row {number:,} of {sheet}"
                limits.require(what, cells, limits.SHEET_CELLS, STRAY)
            if len(row) > LAST_COLUMN:
                limits.require(f"The number of columns in row {number:,}", len(row), LAST_COLUMN, STRAY)
            yield _without_tail(tuple(row)) if row and row[-1] is None else row
    except (zipfile.BadZipFile, zlib.error, SyntaxError, IndexError) as error:
        raise ValueError(f"Sheet {page.title!r} is damaged ({error}). Save the workbook again.") from None


def _without_tail(row: tuple[object, ...]) -> tuple[object, ...]:
    """Return the row without the empty cells at its end, of which there may be thousands."""
    end = 0
    left = len(row) - row.count(None)
    while left:
        left -= row[end] is not None
        end += 1
    return row[:end]


def _is_formula(cell: object) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _plain(cell: object) -> str | float:
    if type(cell) is int or type(cell) is float:
        return cell
    if isinstance(cell, str) and len(cell) > LONGEST_TEXT:
        limits.require("The number of characters in a cell", len(cell), LONGEST_TEXT, "Shorten it.")
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)
