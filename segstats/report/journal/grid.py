"""The table as a grid of text, and that grid as LaTeX and as HTML."""

import re
import textwrap
from html import escape
from typing import NamedTuple

from segstats.report.formats import escape_latex, one_line
from segstats.report.tables import NO_MATH

PAGE_ROWS = 40  # A table with more lines than this may need several pages.
LINE = 72  # characters across a page of LaTeX's article class, in small print
COLUMN_GAP = 3  # characters
LEAST_FIRST_COLUMN = 18  # characters
INDENT = 2  # characters, before the name of a quantity
LATEX_LABEL = re.compile(r"[\w:.-]+", re.ASCII)


class Block(NamedTuple):
    """Lines of cells under a heading. A line's first cell names it."""

    heading: str
    lines: list[list[str]]


class Grid(NamedTuple):
    """All the text of a table."""

    headers: list[str]
    blocks: list[Block]
    note: str


def _with_minus(text: str) -> str:
    """Turn the hyphen of a negative number, but not that of a date, into a minus sign."""
    return re.sub(r"(?<!\w)-(?=[\d∞])", "−", text)


def as_latex(grid: Grid, caption: str | None, label: str | None) -> str:
    """Return a ``tabular`` with its note, in a ``table`` if it has a caption; or a ``longtable``."""
    if label is not None and caption is None:
        raise ValueError("A label refers to a table's number, which only a caption gives. Pass caption too.")
    if label is not None and not LATEX_LABEL.fullmatch(label):
        raise ValueError(f"label may hold only letters, digits and the signs _ : . and -, not {label!r}.")
    title = "" if caption is None else rf"\caption{{{escape_latex(caption)}}}"
    if label is not None:
        title += rf"\label{{{label}}}"

    widths = _widths(grid)
    columns = "l" + "r" * (len(widths) - 1)
    if sum(widths) > LINE:
        widths = _narrowed(grid, widths)
        columns = "".join(_column(width, is_first=i == 0) for i, width in enumerate(widths))
    head = [r"\toprule", _latex_line(list(map(_breakable, grid.headers))), r"\midrule"]
    body: list[str] = []
    for block in grid.blocks:
        span = (
            "l"
            if len(block.heading) < LINE / 2
            else rf"p{{{min(sum(widths), LINE) / LINE - 0.05:.2f}\linewidth}}"
        )
        body += [r"\addlinespace"] if body else []
        body.append(rf"\multicolumn{{{len(widths)}}}{{{span}}}{{\itshape {_breakable(block.heading)}}} \\*")
        for name, *cells in block.lines:
            values = [escape_latex(_with_minus(cell)) for cell in cells]
            body.append(_latex_line([rf"\quad {_breakable(name)}", *values]))
    note = rf"\par\smallskip{{\footnotesize\raggedright\noindent {escape_latex(grid.note)}\par}}"

    if _height(grid, widths) > PAGE_ROWS:
        packages = "array, booktabs, longtable"
        first = [title + r" \\", *head, r"\endfirsthead"] if title else []
        table = [*first, *head, r"\endhead", *body, r"\bottomrule"]
        parts = [r"{\small", rf"\begin{{longtable}}{{{columns}}}", *table, r"\end{longtable}", note + "}"]
    else:
        packages = "array, booktabs"
        table = [rf"\begin{{tabular}}{{{columns}}}", *head, *body, r"\bottomrule", r"\end{tabular}"]
        parts = [r"{\small\noindent", *table, note + "}"]
        if title:
            parts = [r"\begin{table}", r"\centering", title, *parts, r"\end{table}"]
    return "\n".join([rf"% Needs \usepackage{{{packages}}}", *parts, ""])


def _latex_line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _widths(grid: Grid) -> list[float]:
    """Return each column's width in characters."""
    lines = [grid.headers, *(line for block in grid.blocks for line in block.lines)]
    widths = [float(max(map(len, column)) + COLUMN_GAP) for column in zip(*lines, strict=True)]
    widths[0] += INDENT
    return widths


def _narrowed(grid: Grid, widths: list[float]) -> list[float]:
    """Narrow the widest columns until the table fits across a page."""
    lines = [line for block in grid.blocks for line in block.lines]
    least = [LEAST_FIRST_COLUMN]
    for column in list(zip(*lines, strict=True))[1:]:  # A number or a date cannot be broken.
        least.append(max(len(word) for cell in column for word in cell.split(" ")) + COLUMN_GAP)
    limit = max(widths)
    narrowed = widths
    while sum(narrowed) > LINE and limit > 0:
        limit -= 1
        narrowed = [min(width, max(limit, floor)) for width, floor in zip(widths, least, strict=True)]
    return narrowed


def _height(grid: Grid, widths: list[float]) -> int:
    """Return about how many lines the table takes, once its cells have wrapped."""
    height = len(grid.blocks)
    for line in (line for block in grid.blocks for line in block.lines):
        rooms = (max(int(width) - COLUMN_GAP, 1) for width in widths)
        height += max(len(textwrap.wrap(cell, room)) for cell, room in zip(line, rooms, strict=True))
    return height


def _breakable(name: str) -> str:
    """Escape a name, and let a line end at any underscore in it."""
    return escape_latex(name).replace(r"\_", r"\_\allowbreak{}")


def _column(width: float, is_first: bool) -> str:
    """Return the specification of a column that wraps its text."""
    alignment = r"\raggedright\hangindent=2em" if is_first else r"\raggedleft"
    return rf">{{{alignment}\arraybackslash}}b{{\dimexpr {width / (LINE + 1):.3f}\linewidth-2\tabcolsep}}"


def as_html(grid: Grid, caption: str | None, colour: str = "#000") -> str:
    """Return a table whose styles are all inline, since Word and mail programs keep no others."""
    rule = f"1px solid {colour}"
    count = len(grid.headers)

    def cell(tag: str, text: str, style: str, span: int = 1) -> str:
        columns = f' colspan="{span}"' if span > 1 else ""
        return f'<{tag}{columns} style="padding:2px 8px;vertical-align:top;{style}">{escape(text)}</{tag}>'

    ruled = f"border-top:{rule};border-bottom:{rule};text-align:right"
    lines = [
        f"<thead><tr>{''.join(cell('th', text, ruled) for text in grid.headers)}</tr></thead>",
        "<tbody>",
    ]
    for block in grid.blocks:
        lines.append(f"<tr>{cell('td', block.heading, 'text-align:left;font-style:italic', count)}</tr>")
        for name, *values in block.lines:
            cells = [cell("td", name, "text-align:left;padding-left:20px")]
            cells += [cell("td", _with_minus(value), "text-align:right") for value in values]
            lines.append(f"<tr>{''.join(cells)}</tr>")
    lines.append(
        f"<tr>{cell('td', grid.note, f'text-align:left;font-size:9pt;border-top:{rule}', count)}</tr>"
    )
    if caption is not None:
        lines.insert(0, f'<caption style="text-align:left">{escape(one_line(caption))}</caption>')
    opening = f'<table class="{NO_MATH}" style="border-collapse:collapse;font-size:10pt;max-width:6.5in">'
    page = "\n".join([opening, *lines, "</tbody></table>", ""])
    return page.encode("ascii", "xmlcharrefreplace").decode()  # so it needs no declared encoding
