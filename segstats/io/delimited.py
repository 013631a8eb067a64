"""Find the separator of UTF-8 text, and split it into rows of cells."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice

from segstats import limits
from segstats.io.layout import HEAD, is_value, trim
from segstats.io.messages import note, option

END = "\0"  # a sentinel line after the last, which decoded text never holds


def split_rows(data: bytes, sep: str, limit: int | None = None) -> list[list[str]]:
    """Return the file's rows, or the first `limit` of them."""
    if limit is None:
        if data.count(b'"') % 2:  # look for an unclosed quote before filling memory with the rows above it
            deque(_rows(data, sep), maxlen=0)
        data = data.rstrip(b"\r\n")
    return list(islice(_rows(data, sep), limit))


def _rows(data: bytes, sep: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    source = (line.strip() + "\n" for line in lines) if sep == " " else lines
    reader = csv.reader(chain(source, [END]), delimiter=sep, skipinitialspace=True)
    number = 0
    widest = limits.FILE_COLUMNS
    try:
        for number, row in enumerate(reader, 1):
            if len(row) > widest:
                advice = "Save the table with a row for each observation and a column for each variable."
                limits.require(f"The number of columns in row {number}", len(row), widest, advice)
            if row and END in row[-1]:
                if row == [END]:
                    return
                raise ValueError(f"A quote that opens in row {number} is never closed. Close or remove it.")
            yield row
    except csv.Error:
        raise ValueError(
            f"A cell in row {number + 1} is longer than the limit of {csv.field_size_limit():,} characters. "
            "If a quote opens there and is never closed, close or remove it."
        ) from None


def find_separator(data: bytes, sep: str | None) -> tuple[bytes, str]:
    """Return the data with Excel's ``sep=;`` line blanked, and the separator."""
    declared = re.match(rb'"?sep=([\t -~])"?[,;\t ]*(?=[\r\n])', data, re.IGNORECASE)
    if declared:
        return data[declared.end() :], sep or declared[1].decode()
    if sep:
        return data, sep
    head = [line.decode(errors="ignore") for line in data[: 1 << 18].splitlines()[:HEAD] if line.strip()]
    lines = [line for line in head if not line.startswith("# ")] or head

    def score(candidate: str) -> float:
        """Count the numbers and dates among the cells that a separator gives; -1 if most lines lack it."""
        rows = [next(csv.reader([line[:4096]], delimiter=candidate, skipinitialspace=True)) for line in lines]
        split = [row for row in rows if len(row) > 1]
        values = sum(is_value(cell) for row in split for cell in trim(row))
        if 2 * len(split) <= len(rows) and values <= len(split):
            return -1
        return values * (3 if candidate == "\t" else 1)  # tabs are seldom part of a cell

    scores = {candidate: score(candidate) for candidate in "\t;|,"}
    sep = max(scores, key=scores.__getitem__)
    whole = [is_value(line.strip('" ')) for line in lines]
    if sep == "," and scores[sep] >= 0 and "," not in lines[0] and not whole[0] and all(whole[1:]):
        note(f"The file was read as one column. If commas separate its cells, pass {option('sep', ',')}.")
        return data, "\t"
    if scores[sep] >= 0:
        return data, sep
    spaced = 2 * sum(whole) < len(lines) - 1 and " " in lines[0].strip() and score(" ") >= len(lines) / 2
    return data, " " if spaced else "\t"
