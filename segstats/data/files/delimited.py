"""Split UTF-8 text into cells: with pandas where the rows are regular, else row by row."""

import csv
import io
import re
import warnings
from itertools import chain, islice

import pandas as pd

from .cells import kind_of
from .layout import HEAD, Layout, is_value, trim
from .messages import note, option
from .numbers import Convention

END = "\0"  # decoded text never holds it
ISO_DATE = re.compile(r"\d{4}-(?:0\d|1[0-2])-\d\d(?:[ T]\d\d:\d\d[\d:.+Z-]*)?")


def split_rows(data: bytes, sep: str, limit: int | None = None) -> list[list[str]]:
    """The file's rows, or the first `limit` of them."""
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    source = (line.strip() + "\n" for line in lines) if sep == " " else lines
    rows: list[list[str]] = []
    try:
        rows.extend(islice(csv.reader(chain(source, [END]), delimiter=sep, skipinitialspace=True), limit))
    except csv.Error:  # a cell beyond the size limit
        rows.append(["", END])
    if rows[-1] == [END]:
        rows.pop()
    elif rows[-1] and rows[-1][-1].endswith(END):
        raise ValueError(f"A quote that opens in row {len(rows)} is never closed. Close or remove it.")
    return rows


def find_separator(data: bytes, sep: str | None) -> tuple[bytes, str]:
    """The data with Excel's ``sep=;`` line blanked, and the separator."""
    if declared := re.match(rb'"?sep=([\t -~])"?[,;\t ]*(?=[\r\n])', data, re.IGNORECASE):
        return data[declared.end() :], sep or declared[1].decode()
    if sep:
        return data, sep
    head = [line.decode(errors="ignore") for line in data[: 1 << 18].splitlines()[:HEAD] if line.strip()]
    lines = [line for line in head if not line.startswith("# ")] or head

    def score(candidate: str) -> float:
        """How many numbers and dates a separator sets free; -1 if most lines lack it."""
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
    return data, " " if 2 * sum(whole) < len(lines) - 1 and score(" ") >= len(lines) / 2 else "\t"


def read_regular(
    data: bytes, sep: str, head: list[list[str]], layout: Layout, chosen: dict[int, str], style: Convention
) -> pd.DataFrame | None:
    """As `Layout.cut`, with plain numbers and ISO dates converted; None unless all rows are full."""
    above = layout.start + sum(cell.count("\n") for row in head[: layout.start] for cell in row)
    lines = re.compile(rb"(?:[^\r\n]*+(?:\r\n?|\n)){%d}" % above).match(data)
    if lines is None or sep == " " or not chosen or not layout.sample:
        return None
    count = _count_regular_rows(data, lines.end(), sep, len(layout.header))
    last = data[-(1 << 16) :].rstrip(b"\r\n").splitlines()[-1:] or [b""]
    last_row = next(csv.reader([last[0].decode(errors="ignore")], delimiter=sep))
    if not count or not any(trim(last_row)) or layout.is_footer(last_row):
        return None

    mark = style.given or style.seen or ("." if sep == "," else None)
    numeric, dated, gaps = [], [], {}
    for j in chosen:
        sample = {row[j] for row in layout.sample if j < len(row)}
        missing = {cell for cell in sample if kind_of(cell) == "missing"}
        gaps[j] = ["", "NA", "NaN", "nan", *missing]
        if all(kind_of(cell) == "number" for cell in sample - missing):
            numeric.append(j)
        elif all(map(ISO_DATE.fullmatch, sample - missing)):
            dated.append(j)
    if dated and _names_the_present(data, lines.end()):
        dated = []

    def parse(positions: list[int], as_numbers: list[int], as_dates: list[int]) -> pd.DataFrame:
        typed = as_numbers + as_dates
        stream = io.BytesIO(data)
        stream.seek(lines.end())
        with warnings.catch_warnings(action="ignore"):  # of columns that are then read again as text
            return pd.read_csv(
                stream,
                sep=sep,
                header=None,
                usecols=positions,
                nrows=count,
                dtype={j: object for j in positions if j not in typed},
                parse_dates=as_dates,
                decimal=mark or ".",
                keep_default_na=False,
                na_values={j: gaps[j] if j in typed else [""] for j in positions},
                skipinitialspace=True,
                skip_blank_lines=False,
            )

    try:
        frame = parse(list(chosen), numeric, dated)
        # Until the decimal mark is known, only whole numbers can be trusted.
        again = [j for j in numeric if frame[j].dtype.kind not in ("iuf" if mark else "iu")]
        if again := sorted(again + [j for j in dated if frame[j].dtype.kind != "M"]):
            frame[again] = parse(again, [], [])
    except (ValueError, OverflowError):
        return None
    blank_row = re.compile(rb'[\r\n][ "%b]++[\r\n]' % re.escape(sep.encode()))
    blank = all(frame[j].dtype.kind not in "iu" and frame[j].hasnans for j in chosen)
    if len(frame) != count or (blank and blank_row.search(data, max(lines.end() - 1, 0))):
        return None
    return frame.rename(columns=chosen).set_axis(pd.RangeIndex(count) + layout.start + 1)


def _names_the_present(data: bytes, offset: int) -> bool:
    """Whether the data hold a word that pandas would read as the current time."""
    # Looking for one letter is many times quicker, and most often settles it.
    return any(data.find(word[-1:], offset) >= 0 and word in data for word in (b"now", b"today"))


def _count_regular_rows(data: bytes, offset: int, sep: str, width: int) -> int:
    """The number of rows from `offset` on if each has `width` cells, else 0.

    Asked for some columns only, pandas would ignore a row's surplus cells, and read 1871,1,120 as 1871,1.
    """
    others = bytes(set(range(256)) - set(b'"\r\n' + sep.encode()))
    skeleton = data.translate(None, others)[len(data[:offset].translate(None, others)) :]
    if b'"' in skeleton:
        skeleton = re.sub(rb'"[^"]*"', b"", skeleton.replace(b'""', b""))
    skeleton = skeleton.replace(b"\r\n", b"\n")
    row = sep.encode() * (width - 1) + b"\n"
    if width > 1:
        skeleton = skeleton.rstrip(b"\n") + b"\n"
    elif data.endswith((b"\n\n", b"\n\r\n")):
        return 0
    elif not data.endswith(b"\n"):
        skeleton += b"\n"
    count = len(skeleton) // len(row)
    return count if skeleton == row * count else 0
