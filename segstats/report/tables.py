"""statsmodels' tables and summary, with every cell and note kept as text in each format."""

import csv
import html
import io
import textwrap
from collections.abc import Sequence

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from segstats.report.formats import escape_csv, escape_latex, one_line

WIDTH = 78  # characters, as in statsmodels' summaries
PAGE = 40  # rows in one LaTeX tabular, which cannot break across pages
# MathJax would read the text between two dollar signs as mathematics.
NO_MATH = "tex2jax_ignore mathjax_ignore"


class Table(SimpleTable):
    """Rows of text. With ``headers`` the first column names the rows; without, names and values alternate."""

    def __init__(self, rows: list[list[str]], headers: list[str] | None = None, title: str = "") -> None:
        rows = [list(map(one_line, row)) for row in rows]
        headers = headers and list(map(one_line, headers))
        super().__init__(rows, headers, title=one_line(title))
        self.cells = rows
        self.headings = headers
        self._all = [headers, *rows] if headers else rows
        self.is_name = [i == 0 if headers else i % 2 == 0 for i in range(len(rows[0]))]
        self._widths = [max(map(len, column)) for column in zip(*self._all, strict=True)]

    def __reduce__(self) -> tuple[object, ...]:
        return Table, (self.cells, self.headings, self.title)

    @property
    def width(self) -> int:
        """The fewest characters that a line of text needs."""
        return sum(self._widths) + 2 * (len(self._widths) - 1)

    def as_text(self, width: int = WIDTH) -> str:
        width = max(width, self.width)
        widths = list(self._widths)
        values = [i for i, is_name in enumerate(self.is_name) if not is_name]
        for extra in range(width - self.width):
            widths[values[extra % len(values)]] += 1
        lines = [
            "  ".join(
                c.ljust(w) if name else c.rjust(w)
                for c, w, name in zip(row, widths, self.is_name, strict=True)
            )
            for row in self._all
        ]
        if self.headings:
            lines.insert(1, "-" * width)
        top = [self.title.center(width)] if self.title else []
        return "\n".join(line.rstrip() for line in [*top, "=" * width, *lines, "=" * width])

    def as_html(self) -> str:
        lines = [f'<table class="simpletable {NO_MATH}">']
        if self.title:
            lines.append(f"<caption>{html.escape(self.title)}</caption>")
        for row in self._all:
            cells = []
            for text, is_name in zip(row, self.is_name, strict=True):
                tag = "th" if is_name or row is self.headings else "td"
                cells.append(f"<{tag}>{html.escape(text)}</{tag}>")
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True) -> str:
        pages = (self.cells[first : first + PAGE] for first in range(0, len(self.cells), PAGE))
        return "\n".join(self._tabular(rows, center) for rows in pages)

    def _tabular(self, rows: list[list[str]], center: bool) -> str:
        rows = [self.headings, *rows] if self.headings else rows
        lines = [" & ".join(map(escape_latex, row)) + r" \\" for row in rows]
        if self.headings:
            lines.insert(1, r"\hline")
        columns = "".join("l" if is_name else "r" for is_name in self.is_name)
        if self.title:
            lines.insert(
                0, rf"\multicolumn{{{len(columns)}}}{{c}}{{\textbf{{{escape_latex(self.title)}}}}} \\ \hline"
            )
        body = "\n".join([rf"\begin{{tabular}}{{{columns}}}", r"\hline", *lines, r"\hline", r"\end{tabular}"])
        return f"\\begin{{center}}\\small\n{body}\n\\end{{center}}" if center else body

    def as_csv(self) -> str:
        return _csv([[self.title], *self._all] if self.title else self._all)


class SafeSummary(Summary):
    """Tables and numbered notes. Those that ``lead`` are shown second, but come last in ``tables``.

    ``findings`` are a title and its sentences. They come first, except in CSV, whose rows programs read.
    """

    def __init__(
        self, tables: list[Table], notes: list[str], lead: Sequence[Table] = (), findings: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self._findings = list(map(one_line, findings))
        self.tables = [*tables, *lead]
        self._lead = lead
        self.extra_txt = "\n".join(
            ["Notes:", *(f"[{i}] {one_line(note)}" for i, note in enumerate(notes, 1))]
        )

    @property
    def _shown(self) -> list[Table]:
        leads = {id(table) for table in self._lead}
        return [*self.tables[:1], *sorted(self.tables[1:], key=lambda table: id(table) not in leads)]

    def add_extra_txt(self, etext: list[str]) -> None:
        self.extra_txt = "\n".join(etext)

    def as_text(self) -> str:
        width = max(WIDTH, *(table.width for table in self._shown))
        first, *others = (table.as_text(width) for table in self._shown)
        notes = [textwrap.fill(note, width, subsequent_indent="    ") for note in self.extra_txt.splitlines()]
        opening = [textwrap.fill(title, width) for title in self._findings[:1]]
        for text in self._findings[1:]:
            opening.append(textwrap.fill(f"- {text}", width, subsequent_indent="  ", break_on_hyphens=False))
        if opening:
            heading, rule, rows = first.partition("=" * width)  # Any heading stays the first line.
            first = "\n".join([*([heading] if heading else []), *opening, "", rule + rows])
        return "\n".join([first, *(text.split("\n", 1)[1] for text in others), "", *notes])

    def as_html(self) -> str:
        notes = "<br/>\n".join(map(html.escape, self.extra_txt.splitlines()))
        tables = "\n".join(table.as_html() for table in self._shown)
        opening = "".join(f"<p>{html.escape(text)}</p>\n" for text in self._findings)
        return f'<div class="{NO_MATH}">\n{opening}{tables}\n<p>{notes}</p>\n</div>'

    def as_latex(self) -> str:
        notes = [r"\noindent " + escape_latex(note) + "\n" for note in self.extra_txt.splitlines()]
        opening = [r"\noindent " + escape_latex(text) + "\n" for text in self._findings]
        return "\n".join([*opening, *(table.as_latex_tabular() for table in self._shown), *notes])

    def as_csv(self) -> str:
        lines = [[text] for text in (*self._findings, *self.extra_txt.splitlines())]
        return "\n".join([*(table.as_csv() for table in self._shown), _csv(lines)])


def _csv(rows: list[list[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([escape_csv(cell) for cell in row] for row in rows)
    return out.getvalue()
