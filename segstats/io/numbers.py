"""Read numbers in the spellings of different countries and trades."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from segstats.io.messages import first_of, note, option, stray

# Maps full-width digits and typographic signs and spaces to ASCII, and deletes invisible marks.
PLAIN = str.maketrans(
    "０１２３４５６７８９．，＋％－−–‐‑\u00a0\u202f\u2009’", "0123456789.,+%-----   '", "\u200b\u200e\u200f"
)
UNIT = r"(?:[A-Z]{0,2}\$|[€£¥￥₹₩₽₺₪¢%‰]|USD|EUR|GBP|CHF|JPY|kr\.?|zł|Kč)"
NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>{UNIT})? ?(?P<inner>[-+(])?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?|inf(?:inity)?|∞)(?P<power>e[-+]?\d+)?"
    rf" ?(?P<after>{UNIT})?(?P<close>[-)])?",
    re.IGNORECASE | re.ASCII,
)
DIGITS = {  # by decimal mark; thousands come in threes, or in India's twos and a three
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{other}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)*)\d{{3}})(?:[{mark}]\d*)?|inf"
    )
    for mark, other in (".,", ",.")
}
THOUSANDS = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


class Number(NamedTuple):
    """A number as written; `marks` are the decimal marks under which its digits make sense."""

    sign: str
    digits: str
    power: str
    unit: str
    marks: str


class Convention(NamedTuple):
    """What is known of a file's decimal mark."""

    given: str | None  # by the user
    seen: str | None  # in the first rows
    sep: str | None  # the separator of cells, which is a hint


def split_number(cell: str) -> Number | None:
    """Take a number apart, or return None if `cell` is not one."""
    match = NUMBER.fullmatch(cell if cell.isascii() else cell.translate(PLAIN))
    if match is None:
        return None
    bracket, sign, before, inner, digits, power, after, close = match.groups("")
    signs = bracket + sign + inner + close
    if digits[0] in "iI∞":
        digits = "inf"
    marks = "".join(mark for mark, pattern in DIGITS.items() if pattern.fullmatch(digits))
    if not marks or signs not in ("", "+", "-", "()") or (digits == "inf" and power):
        return None
    return Number("" if signs in ("", "+") else "-", digits, power, before + after, marks)


def shown_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that some of `cells` prove and none contradicts."""
    marks = {number.marks for number in map(split_number, cells) if number} - {".,"}
    return marks.pop() if len(marks) == 1 else None


def to_numbers(cells: pd.Series, convention: Convention) -> pd.Series:
    """Convert a column's cells; those that a workbook stores as numbers pass through."""
    written = cells[[isinstance(cell, str) for cell in cells]]
    parts = [split_number(cell) for cell in written]
    if None in parts:
        raise stray(written[[part is None for part in parts]], "number")
    numbers = [part for part in parts if part]
    units = pd.Series([number.unit for number in numbers], written.index, dtype=object)
    units = units[units != ""].drop_duplicates()
    if len(units) > 1:
        one, other = (first_of(written.loc[[row]]) for row in units.index[:2])
        raise ValueError(f"Column {cells.name!r} mixes units: {one} and {other}. Convert them to one.")
    table = THOUSANDS[_decimal_mark(written, numbers, convention)]
    values = cells.astype(object)
    values.loc[written.index] = [n.sign + n.digits.translate(table) + n.power for n in numbers]
    values = pd.to_numeric(values)
    return values.astype(float) if values.dtype == object else values  # integers beyond 64 bits


def _decimal_mark(cells: pd.Series, numbers: list[Number], convention: Convention) -> str:
    """Return the column's decimal mark: as given, as its own cells prove, or as the file suggests."""
    proof = {mark: cells[[number.marks == mark for number in numbers]] for mark in ".,"}
    given = convention.given
    if given:
        wrong = proof["," if given == "." else "."]
        if len(wrong):
            raise ValueError(
                f"Column {cells.name!r} has {first_of(wrong)}, which does not fit "
                f"{option('decimal', given)}. Correct the cell or the option."
            )
        return given
    if len(proof["."]) and len(proof[","]):
        raise ValueError(
            f"Column {cells.name!r} mixes decimal marks: {first_of(proof['.'])} and {first_of(proof[','])}. "
            "Correct one of them."
        )
    for mark in ".,":
        if len(proof[mark]):
            return mark

    # All that is left is whole numbers and the likes of 1.120 or 1,120.
    ambiguous = [number for number in numbers if re.search("[.,]", number.digits)]
    if not ambiguous:
        return "."
    mark = "." if "." in ambiguous[0].digits else ","
    other = "," if mark == "." else "."
    if convention.seen or (mark == "." and convention.sep == ","):
        return convention.seen or "."
    whole = {len(number.digits) for number in numbers if number.digits.isdigit()}
    if 3 in whole and any(number.digits.endswith("0") for number in ambiguous):
        return other  # whatever writes decimals as 1.120 would write 963 as 963.000
    example = first_of(cells[[mark in number.digits for number in numbers]])
    if (mark == "," and convention.sep == ",") or (mark == "." and convention.sep != ";" and not whole):
        note(
            f"Column {cells.name!r} has {example}, read with the point as the decimal mark and the comma "
            f"for thousands. For the reverse, pass {option('decimal', ',')}."
        )
        return "."
    raise ValueError(
        f"Column {cells.name!r} has {example}, where {mark!r} could mark decimals or thousands. "
        f"Pass {option('decimal', mark)} for decimals or {option('decimal', other)} for thousands."
    )
