"""The fast path for a file whose rows are all full: pandas' parser, on blocks of rows in threads."""

import csv
import io
import os
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pandas as pd

from segstats.io.cells import kind_of
from segstats.io.layout import Layout, trim
from segstats.io.numbers import Convention

BLOCK = 1 << 20  # the bytes that one thread parses at a time
TAIL = 1 << 16  # the bytes at the end in which the last row is looked for
MOST_THREADS = 4
ISO_DATE = re.compile(r"\d{4}-(?:0\d|1[0-2])-\d\d(?:[ T]\d\d:\d\d[\d:.+Z-]*)?")


def read_regular(
    data: bytes,
    sep: str,
    head: list[list[str]],
    layout: Layout,
    chosen: dict[int, str],
    style: Convention,
    text: set[int],
) -> pd.DataFrame | None:
    """As `Layout.cut`, with plain numbers and ISO dates converted; None unless all rows are full."""
    above = layout.start + sum(cell.count("\n") for row in head[: layout.start] for cell in row)
    lines = re.compile(rb"(?:[^\r\n]*+(?:\r\n?+|\n)){%d}" % above).match(data)
    if lines is None or sep == " " or not chosen or not layout.sample:
        return None
    tail = data[-TAIL:].rstrip(b"\r\n")
    start = lines.end()
    end = max(len(data) - TAIL, 0) + len(tail)
    last_line = tail.decode(errors="ignore").replace("\r", "\n").split("\n")[-1]
    last = next(csv.reader([last_line], delimiter=sep))
    if not any(trim(last)) or layout.is_footer(last):
        return None

    mark = style.given or style.seen or ("." if sep == "," else None)
    numeric = []
    dated = []
    gaps = {}
    for j in chosen:
        sample = {row[j] for row in layout.sample if j < len(row)}
        missing = {cell for cell in sample if kind_of(cell) == "missing"}
        gaps[j] = ["", "NA", "NaN", "nan", *missing]
        if j in text:
            continue
        if all(kind_of(cell) == "number" for cell in sample - missing):
            numeric.append(j)
        elif all(map(ISO_DATE.fullmatch, sample - missing)):
            dated.append(j)

    def parse(positions: list[int], as_numbers: list[int], as_dates: list[int]) -> pd.DataFrame:
        typed = {*as_numbers, *as_dates}
        options: dict[str, object] = {
            "usecols": positions if len(positions) < len(layout.header) else None,
            "dtype": {j: object for j in positions if j not in typed},
            "decimal": mark or ".",
            "na_values": {j: gaps[j] if j in typed else [""] for j in positions},
        }
        return _parse(data, start, end, sep, len(layout.header), as_dates, options)

    try:
        frame = parse(list(chosen), numeric, dated)
        # Until the decimal mark is known, only whole numbers can be trusted.
        trusted = "iuf" if mark else "iu"
        again = [j for j in numeric if frame[j].dtype.kind not in trusted]
        again += [j for j in dated if frame[j].dtype.kind != "M"]
        if again:
            again.sort()
            frame[again] = parse(again, [], [])
    except (ValueError, IndexError, OverflowError, csv.Error):
        return None
    blank_row = re.compile(rb'\n[ "%b]++[\r\n]' % re.escape(sep.encode()))
    if all(frame[j].hasnans for j in numeric + dated or chosen) and blank_row.search(data, max(start - 1, 0)):
        return None
    return frame.rename(columns=chosen).set_axis(pd.RangeIndex(len(frame)) + layout.start + 1)


def _parse(
    data: bytes, start: int, end: int, sep: str, width: int, dates: list[int], options: dict[str, object]
) -> pd.DataFrame:
    """Parse ``data[start:end]``; raise ValueError unless each row has `width` cells."""

    def parse_block(span: tuple[int, int]) -> pd.DataFrame:
        block = data[span[0] : span[1]]
        # pandas pads short rows to the length of an earlier one, so they are looked for first.
        count = None
        if options["usecols"] is not None or _is_sparse(block, sep, width):
            count = _count_full_rows(block, sep, width)
        frame = pd.read_csv(
            io.BytesIO(block),
            sep=sep,
            header=None,
            keep_default_na=False,
            low_memory=False,
            skip_blank_lines=False,
            skipinitialspace=b'"' in block and b" " in block and b' "' in block,  # slow, so only at need
            parse_dates=dates if _is_safe_for_dates(block, sep, dates) else [],
            **options,
        )
        # Reading every column, pandas itself refuses long rows, and short ones leave a gap in the last.
        full = options["usecols"] is None and frame.shape[1] == width > 1 and not frame[width - 1].hasnans
        if not full and len(frame) != (count or _count_full_rows(block, sep, width)):
            raise ValueError("A quote stands inside a cell.")
        return frame

    size = BLOCK if options["usecols"] is None else 4 * BLOCK  # skipped columns take no memory
    size *= 1 + width // 2000  # each column of each block has a fixed cost
    cuts = {data.find(b"\n", at, end) + 1 or end for at in range(start + size, end, size)}
    spans = list(pairwise(sorted({start, end} | cuts)))
    with warnings.catch_warnings(action="ignore"):  # of columns that are then read again as text
        try:
            with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS)) as pool:
                return pd.concat(pool.map(parse_block, spans), ignore_index=True)
        except ValueError:
            if len(spans) == 1 or b'"' not in data or data.count(b'"', start, end) % 2:
                raise
            return parse_block((start, end))  # a cut may have fallen inside a cell of several lines


def _is_sparse(block: bytes, sep: str, width: int) -> bool:
    """Say whether padding the rows to the header or the first would give far more cells than bytes."""
    width = max(width, io.BytesIO(block).readline().partition(b"\r")[0].count(sep.encode()))
    return width > 50 and width * max(block.count(b"\n"), block.count(b"\r")) > 10 * len(block)


def _is_safe_for_dates(block: bytes, sep: str, positions: list[int]) -> bool:
    """Say whether pandas will take the block's dates for ISO 8601, and none for the current time."""
    if not positions:
        return False
    first = trim(next(csv.reader(io.TextIOWrapper(io.BytesIO(block), "utf-8"), delimiter=sep)))
    if not all(j < len(first) and ISO_DATE.fullmatch(first[j]) for j in positions):
        return False
    # Looking for one letter is many times quicker than for a word, and most often settles it.
    return not any(word[-1:] in block and word in block for word in (b"now", b"today"))


def _count_full_rows(block: bytes, sep: str, width: int) -> int:
    """Count the rows by their separators and line ends alone; raise ValueError unless all are full.

    Asked for some columns only, pandas would ignore a row's surplus cells, and read 1871,1,120 as 1871,1.
    """
    others = bytes(set(range(256)) - set(b'"\n' + sep.encode()))
    skeleton = block.translate(None, others)
    if not block.endswith(b"\n"):
        skeleton += b"\n"
    if b'"' in skeleton:
        skeleton = b"".join(skeleton.replace(b'""', b"").split(b'"')[::2])
    row = sep.encode() * (width - 1) + b"\n"
    count = len(skeleton) // len(row)
    if skeleton != row * count or not count:
        raise ValueError("The rows differ in length.")
    return count
