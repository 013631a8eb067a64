"""Read a file's bytes, and refuse early any file that would cost far more than its size suggests."""

import io
import zipfile
from typing import IO

from segstats import limits

ZIP = b"PK\x03\x04"
PARQUET = b"PAR1"
CHUNK = 1 << 20  # bytes
INFLATION = 100  # sheets of data unpack to 5 to 30 times their size
SMALL = 16 << 20  # unpacked bytes that are cheap to read, however well they were packed


def read_all(file: IO[bytes], size: int = 0) -> bytes:
    """Read the rest of a file, of `size` bytes if known. Refuse text as soon as a line is too long."""
    chunk = file.read(min(size, 1 << 30) or CHUNK)  # a file that comes in one piece is not copied
    data = io.BytesIO(chunk)
    line = 0
    is_text = not chunk.startswith((ZIP, PARQUET))
    data.seek(0, io.SEEK_END)
    while chunk:
        line = _check_lines(chunk, line) if is_text else 0
        chunk = file.read(CHUNK)
        if chunk:
            data.write(chunk)
    return data.getvalue()


def _check_lines(chunk: bytes, before: int) -> int:
    """Return the length of the last line, given that the first began `before` bytes earlier.

    Each step leaps to the last line end within the longest line allowed.
    """
    start = -before
    while True:
        low = max(start, 0)
        high = start + limits.LINE_BYTES + 1
        end = chunk.rfind(b"\n", low, high)
        end = max(end, chunk.rfind(b"\r", max(low, end), high))
        if end >= 0:
            start = end + 1
        elif high > len(chunk):
            return len(chunk) - start
        else:
            raise ValueError(
                f"A line of the file is longer than the limit of {limits.LINE_BYTES:,} bytes. "
                "Save the table as CSV, with one row on each line."
            )


def check_unpacked(data: bytes) -> None:
    """Refuse a workbook by the sizes that it declares, past which zipfile unpacks nothing."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
    if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
        raise zipfile.BadZipFile("xlsx allows no other compression")
    size = sum(part.file_size for part in parts)
    advice = "Save the sheet as CSV."
    limits.require("The workbook's unpacked size in bytes", size, limits.WORKBOOK_BYTES, advice)
    what = f"For a workbook of {len(data):,} bytes, the unpacked size"
    limits.require(what, size, max(SMALL, INFLATION * len(data)), advice)


def check_padding(rows: int, columns: int, cells: int, advice: str) -> None:
    """Refuse a table that is far larger than the `cells` that the file holds."""
    what = f"The number of empty cells needed to fill out {rows:,} rows of {columns:,} columns"
    limits.require(what, rows * columns - cells, max(limits.SHEET_CELLS // 10, 10 * cells), advice)
