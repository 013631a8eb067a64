"""Find the table among a file's rows: its header, its names and where its data end."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from segstats.io.cells import kind_of
from segstats.io.messages import note, option, quote
from segstats.io.sizes import check_padding

Row = Sequence[str | float]  # text, and the numbers of a workbook
Columns = str | Iterable[str] | Callable[[str], bool] | None

HEAD = 200  # the layout is inferred from this many rows
UNIT = re.compile(r"[(\[].*[)\]]|\S{0,3}[%°$€£²³]\S{0,3}|\w{1,3}/\w{1,3}|[kcm]?[mg]|s|yr|units?|usd|eur|-|")
SUMMARY = re.compile(r"(?:grand )?(?:totals?|totale|sum|summe|gesamt|mean|average):?")
REMARK = re.compile(r"(?:sources?|notes?|quelle) ?:.*|# .*|```|©.*|\(\d+ rows.*\)")
QUOTED = re.compile(r'"+([^"]*)"+|“([^“”]*)”|\'([^\']*)\'')


def as_name(cell: str) -> str:
    """Return a header's cell with plain spacing, and without any quotation marks around it."""
    match = QUOTED.fullmatch(cell.strip())
    return " ".join(("".join(match.groups("")) if match else cell).split())


def trim(row: Row) -> list[str]:
    """Return a row's cells as text, without surrounding spaces."""
    return [str(cell).strip() for cell in row]


def is_value(cell: str) -> bool:
    """Say whether a trimmed cell is a number or a date."""
    return kind_of(cell) in ("number", "date")


@dataclass(frozen=True)
class Layout:
    """Where a table lies in its file."""

    header: list[str]  # as written, so possibly blank or repeated
    start: int  # rows above the data
    typed: list[int]  # positions of the columns of numbers or dates
    sample: list[list[str]]  # the first rows of data

    def select(self, columns: Columns) -> dict[int, str]:
        """Return the position and name of each column wanted."""
        names = self._names()
        if columns is None or callable(columns):
            chosen = {j: name for j, name in enumerate(names) if columns is None or columns(name)}
        else:
            chosen = {}
            for name in [columns] if isinstance(columns, str) else columns:
                chosen.setdefault(_find(name, names), name)
        called = defaultdict(list)
        for name, written in zip(names, self.header, strict=True):
            called[written].append(name)
        for j in chosen:
            twins = called[names[j]]
            if len(twins) > 1:
                note(f"{len(twins)} columns are called {names[j]!r}; from left to right they are {twins}.")
        return dict(sorted(chosen.items()))

    def _names(self) -> list[str]:
        """Return the header, with blank and repeated names made distinct."""
        names: dict[str, None] = {}
        copies: dict[str, int] = {}
        in_header = set(self.header)
        for position, written in enumerate(self.header, 1):
            base = written or f"column{position}"
            name = base
            while name in names or (name != written and name in in_header):
                copies[base] = copies.get(base, 1) + 1
                name = f"{base}_{copies[base]}"
            names[name] = None
        return list(names)

    def without_blanks(self, rows: Sequence[Row], chosen: dict[int, str]) -> dict[int, str]:
        """Return the chosen columns that have a name or a cell."""
        if all(self.header):
            return chosen
        first = self.header.index("")
        used = {j for row in rows[self.start :] for j in range(first, len(row)) if row[j] != ""}
        return {j: name for j, name in chosen.items() if self.header[j] or j in used}

    def is_footer(self, row: Row) -> bool:
        """Say whether a row at the end of the file is a total or a remark."""
        cells = trim(row)
        j, label = next(((j, cell) for j, cell in enumerate(cells) if kind_of(cell) == "text"), (0, ""))
        if not label:
            return False
        if j not in self.typed and (j > 0 or sum(other[0] == label for other in self.sample) > 1):
            return False  # a comment beside the data, or a category that is called "Total"
        if SUMMARY.fullmatch(label.lower()):
            return True
        if any(map(is_value, cells[:j])):
            return False
        alone = len(self.header) > 1 and not any(cells[1:]) and (0 in self.typed or len(cells) == 1)
        return alone or bool(REMARK.fullmatch(label.lower()))

    def cut(self, rows: Sequence[Row], chosen: dict[int, str]) -> pd.DataFrame:
        """Return the cells of the chosen columns, indexed by their rows in the file."""
        width = len(self.header)
        end = len(rows)
        footer = 0
        while end > self.start and (not any(trim(rows[end - 1])) or self.is_footer(rows[end - 1])):
            if any(trim(rows[end - 1])):
                footer = end
            end -= 1
        if footer:
            label = quote(next(filter(None, trim(rows[footer - 1]))))
            note(f"The file from row {footer} ({label}) on was left out as a footer.")
        kept = {}
        for number, row in enumerate(rows[self.start : end], self.start + 1):
            if len(row) > width and any(trim(row[width:])):
                raise ValueError(
                    f"Row {number} has {len(row)} cells, but the header has {width}. Put quotes around cells "
                    f"that hold the separator, or pass the right one, such as {option('sep', ';')}."
                )
            if width == 1 or any(trim(row)):  # in a lone column, an empty row is a missing value
                kept[number] = row
        advice = "Remove the columns that the rows do not reach, or read fewer columns."
        check_padding(len(kept), len(chosen), sum(map(len, kept.values())), advice)
        cells = {
            name: [row[j] if j < len(row) else "" for row in kept.values()] for j, name in chosen.items()
        }
        return pd.DataFrame(cells, index=list(kept), dtype=object)


def find_layout(head: Sequence[Row], header_row: int | None, na_values: frozenset[str]) -> Layout:
    """Infer the layout from the first rows. `header_row` counts from 1, and 0 means that there is none."""
    rows = [trim(row) for row in head]
    if not any(map(any, rows)):
        raise ValueError("The file is empty.")
    if header_row and not any(map(any, rows[header_row - 1 : header_row])):
        raise ValueError(f"{option('header_row', header_row)} is an empty row. Rows count from 1.")
    known = [["NA" if cell in na_values else cell for cell in row] for row in rows]
    later = [row for row in known[header_row or 0 :] if any(row)]
    valued = [row for row in later if any(map(is_value, row))]
    later = valued[len(valued) // 3 :] or later  # past any export details
    typed = _typed_columns(later)

    start = _find_header(known, later, typed) + 1 if header_row is None else header_row
    header = [as_name(cell) for cell in rows[start - 1]] if start else [""] * max(map(len, rows))
    if start and start < len(rows) and _is_units(known[start], typed):
        note(f"Row {start + 1} ({quote(', '.join(filter(None, rows[start])))}) was left out as units.")
        start += 1
    return Layout(header, start, typed, [row for row in rows[start:] if any(row)])


def _typed_columns(rows: list[list[str]]) -> list[int]:
    """Return the columns that hold more numbers and dates than text."""
    votes: Counter[int] = Counter()
    for row in rows:
        for j, cell in enumerate(row):
            if is_value(cell):
                votes[j] += 1
            elif kind_of(cell) == "text":
                votes[j] -= 1
    return sorted(j for j, vote in votes.items() if vote > 0)


def _is_units(row: list[str], typed: list[int]) -> bool:
    """Say whether a row under the header gives the columns' units."""
    if set(row) == {"", "-"} and not row[0]:
        return True
    cells = [row[j] for j in typed if j < len(row)]
    return (
        not any(map(is_value, row))
        and any(kind_of(cell) == "text" for cell in cells)
        and all(UNIT.fullmatch(cell.lower()) for cell in cells)
    )


def _find_header(rows: list[list[str]], data: list[list[str]], typed: list[int]) -> int:
    """Return the index of the last row of names above the data."""

    def filled(row: list[str]) -> int:
        return sum(map(bool, row))

    def kinds(i: int) -> list[str]:
        return [kind_of(rows[i][j]) for j in typed if j < len(rows[i])]

    def has_values(i: int) -> bool:
        return not {"number", "date"}.isdisjoint(kinds(i))

    # Titles fill few cells. The cell above an index column is often blank.
    usual = Counter(map(filled, data)).most_common(1)[0][0]
    wide = [i for i, row in enumerate(rows) if any(row) and 2 * (filled(row[1:]) + 1) > usual]
    if not typed:
        return wide[0]
    wide = [i for i in wide if not rows[i][0].startswith("```")]
    first_data = next((i for i in wide if has_values(i) and "text" not in kinds(i)), len(rows))
    worded = [i for i in wide if "text" in kinds(i) and not has_values(i)]
    above = [i for i in worded if i < first_data]
    if above:
        header = above[0]
        for i in above[1:]:
            adjacent = i == header + 1
            gain = filled(rows[i]) - filled(rows[header])
            if adjacent and _is_units(rows[i], typed):
                continue
            # With one column of numbers, a stray word in its first row looks like a second header.
            if gain > 0 or (gain == 0 and (len(typed) > 1 or not any(rows[i - 1]))):
                if adjacent and gain == 0 and not rows[header][0].startswith("#"):
                    note(
                        f"The names were taken from row {i + 1}. To take them from the row above, pass "
                        f"{option('header_row', i)}."
                    )
                header = i
        return header
    if worded and worded[0] < 30 and not any(rows[worded[0] - 1]) and worded[0] < wide[-1]:
        note(f"The table was taken to start at row {worded[0] + 1}; the rows above it were left out.")
        return worded[0]  # below export details that look like data

    first = next((i for i in reversed(wide) if i < first_data and not any(rows[i - 1])), wide[0])
    years = [cell for cell in rows[first] if is_value(cell)]
    in_a_run = len(years) > 1 and years[0].isdigit() and len(years[0]) == 4
    if "text" in kinds(first) or (in_a_run and years == [str(int(years[0]) + i) for i in range(len(years))]):
        return first
    raise ValueError(
        f"Row {first + 1} looks like data, not column names. Pass {option('header_row', 0)} if the file has "
        f"no header, or the header's row, such as {option('header_row', first + 1)}."
    )


def _find(name: str, names: list[str]) -> int:
    if name in names:
        return names.index(name)
    alike = [j for j, other in enumerate(names) if other.casefold() == as_name(str(name)).casefold()]
    if len(alike) != 1:
        raise ValueError(f"There is no column {name!r}. The columns are {', '.join(map(repr, names))}.")
    return alike[0]
