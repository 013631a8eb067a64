"""The public class of the table for a journal."""

import math
import os
import textwrap
from itertools import groupby

import pandas as pd

from segstats.io.writing import write_text
from segstats.report.formats import format_level, listed, one_line
from segstats.report.journal.grid import Block, Grid, as_html, as_latex
from segstats.report.journal.rows import Listing, Part, Row, rank
from segstats.report.tables import WIDTH

LEAST_PVALUE = 0.001  # that is shown
Key = tuple[str, Part, str]  # a row's group, part and quantity


class JournalTable:
    """The segments, breaks and effects of one fit or several, with their intervals.

    `journal_table` makes it. It prints as text, and a notebook shows it as a table.

    Examples
    --------
    >>> import segstats
    >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
    >>> segstats.journal_table(results).to_frame().loc[("Break 1", "Jump"), "interval"]
    '8 to 12'
    """

    def __init__(self, fits: dict[str, Listing], alpha: float, is_comparison: bool) -> None:
        self._level = format_level(alpha)
        self._is_comparison = is_comparison
        self._columns = {
            name: {(row.group, row.part, row.quantity): row for row in listing.rows}
            for name, listing in fits.items()
        }
        keys = list(dict.fromkeys(key for rows in self._columns.values() for key in rows))
        groups = {group: place for place, group in enumerate(dict.fromkeys(key[0] for key in keys))}
        self._keys: list[Key] = sorted(keys, key=lambda key: (groups[key[0]], key[1], rank(key[2])))

        notes = []
        for note in dict.fromkeys(note for listing in fits.values() for note in listing.notes):
            names = [name for name, listing in fits.items() if note in listing.notes]
            notes.append(note if len(names) == len(fits) else f"{listed(names)}: {note}")
        if is_comparison:
            notes.insert(0, f"Parentheses hold {self._level} confidence intervals.")
        if any("*" in row.interval for listing in fits.values() for row in listing.rows):
            notes.append("* The data set no limit on this side, up to their end or the next break.")
        self._note = " ".join(notes)

    def to_frame(self, rounded: bool = True) -> pd.DataFrame:
        """Return the table as a DataFrame.

        Parameters
        ----------
        rounded : bool, default True
            True gives the text that is printed. False gives the unrounded ``estimate``, ``lower``, ``upper``
            and ``pvalue`` of the rows that hold numbers or dates.

        Returns
        -------
        DataFrame
            Indexed by any group, the part and the quantity. Fits that are compared head the columns.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 14], degree=0).fit(2)
        >>> numbers = segstats.journal_table(results).to_frame(rounded=False)
        >>> float(numbers.loc[("Break 1", "Jump"), "estimate"])
        10.333...
        """
        names = [(group, part.name, quantity) for group, part, quantity in self._keys]
        index = pd.MultiIndex.from_tuples(names, names=["group", "part", "quantity"])
        if not any(group for group, _, _ in self._keys):
            index = index.droplevel("group")
        if rounded and self._is_comparison:
            cells = [[_in_one_cell(rows.get(key)) for rows in self._columns.values()] for key in self._keys]
            return pd.DataFrame(cells, index, list(self._columns))
        if rounded:
            cells = [self._lines(key)[0][1:] for key in self._keys]
            return pd.DataFrame(cells, index, ["estimate", "interval", "p-value"])

        blank = [math.nan] * 4
        tables = {}
        for name, rows in self._columns.items():
            values = [[*rows[key].values, rows[key].pvalue] if key in rows else blank for key in self._keys]
            tables[name] = pd.DataFrame(values, index, ["estimate", "lower", "upper", "pvalue"])
        table = pd.concat(tables, axis=1) if self._is_comparison else next(iter(tables.values()))
        return table.dropna(how="all")

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
    ) -> str | None:
        r"""Write the table as LaTeX, with every name escaped.

        It needs the packages ``array`` and ``booktabs``. A table of more than 40 lines runs over pages, and
        needs ``longtable`` too. Its first line, a comment, names them.

        Parameters
        ----------
        path : str or path-like, optional
            The file to write.
        caption : str, optional
            Plain text. With it, the table is numbered and floats.
        label : str, optional
            For ``\ref``. It needs a caption.

        Returns
        -------
        str or None
            The LaTeX, if there is no ``path``.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
        >>> print(segstats.journal_table(results).to_latex(caption="Two levels"))
        % Needs \usepackage{array, booktabs}
        \begin{table}
        ...
        \quad Jump & 10 & 8 to 12 &  \\
        ...
        """
        return _written(as_latex(self._grid(), caption, label), path)

    def to_html(
        self, path: str | os.PathLike[str] | None = None, *, caption: str | None = None
    ) -> str | None:
        """Write the table as HTML with inline styles. Word opens the file, or takes it pasted from a browser.

        Parameters
        ----------
        path : str or path-like, optional
            The file to write.
        caption : str, optional

        Returns
        -------
        str or None
            The HTML, if there is no ``path``.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
        >>> "8 to 12" in segstats.journal_table(results).to_html()
        True
        """
        return _written(as_html(self._grid(), caption), path)

    def _repr_html_(self) -> str:
        return as_html(self._grid(), None, "currentColor")

    def __repr__(self) -> str:
        grid = self._grid()
        every = [grid.headers, *(line for block in grid.blocks for line in block.lines)]
        first, *widths = (max(map(len, column)) for column in zip(*every, strict=True))

        def aligned(cells: list[str]) -> str:
            return "  ".join(["", cells[0].ljust(first), *map(str.rjust, cells[1:], widths)])

        rule = "-" * len(aligned(grid.headers))
        lines = [rule, aligned(grid.headers), rule]
        for block in grid.blocks:
            lines += [block.heading, *map(aligned, block.lines)]
        lines += [rule, *textwrap.wrap(grid.note, min(len(rule), WIDTH))]
        return "\n".join(map(str.rstrip, lines))

    def _grid(self) -> Grid:
        headers = list(self._columns) if self._is_comparison else ["Estimate", f"{self._level} CI", "p"]
        blocks = []
        for (group, part), keys in groupby(self._keys, lambda key: key[:2]):
            heading = f"{group}: {part.name.lower()}" if group else part.name
            lines = [list(map(one_line, line)) for key in keys for line in self._lines(key)]
            blocks.append(Block(one_line(heading), lines))
        return Grid(["", *map(one_line, headers)], blocks, one_line(self._note))

    def _lines(self, key: Key) -> list[list[str]]:
        """Return a quantity's line of cells. In a comparison, the intervals are on a second line."""
        rows = [column.get(key) for column in self._columns.values()]
        if not self._is_comparison:
            (row,) = filter(None, rows)
            return [[row.quantity, row.estimate, row.interval, _pvalue(row.pvalue)]]
        lines = [[key[2], *(row.estimate if row else "" for row in rows)]]
        intervals = [f"({row.interval})" if row and row.interval else "" for row in rows]
        if any(intervals):
            lines.append(["", *intervals])
        return lines


def _in_one_cell(row: Row | None) -> str:
    if row is None:
        return ""
    return f"{row.estimate} ({row.interval})" if row.interval else row.estimate


def _pvalue(pvalue: float) -> str:
    if math.isnan(pvalue):
        return ""
    return f"<{LEAST_PVALUE}" if pvalue < LEAST_PVALUE else f"{pvalue:.3f}"


def _written(text: str, path: str | os.PathLike[str] | None) -> str | None:
    if path is None:
        return text
    write_text(path, text)
    return None
