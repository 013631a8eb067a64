"""HTML tables that are never cut off. Where a table is wider than its box, each row becomes a block.

No script runs, so a table's least width is worked out here, in characters. A CSS container query then stacks
the rows of any table whose box is narrower than that, on a screen or on paper.
"""

import math
import re
import unicodedata
from html import escape

from segstats.report.tables import NO_MATH, Table

# Widths are in CSS's "ch", the width of a digit.
PADDING = 2  # of a cell, on both sides together
LONGEST_WORD = 22  # A longer word is a name and not a number, so it may be broken anywhere.
WRAPPED = 14  # the least width of a column whose cells wrap
STACKED_CELL = 11  # the least width of a value in a stacked row, so that a phone has three to a line
WIDE_LETTER = 1.4  # capitals, "m" and "w", in bold
EAST_ASIAN_LETTER = 2
STYLE = f"""
.segstats-table {{ container-type: inline-size; width: 100%; margin: 1em 0; font-size: .875em }}
.segstats-table table {{ border-collapse: collapse; table-layout: auto; margin: 0; font-size: 1em;
  font-variant-numeric: tabular-nums; overflow-wrap: normal }}
.segstats-table caption {{ text-align: left; font-weight: 600; padding: .2em 1ch; overflow-wrap: anywhere }}
.segstats-table tr {{ border-bottom: 1px solid #8884; break-inside: avoid }}
.segstats-table tr > * {{ padding: .2em {PADDING / 2:g}ch; text-align: right; max-width: none }}
.segstats-table tr > :first-child, .segstats-table td + th {{ text-align: left }}
.segstats-table .long {{ overflow-wrap: anywhere; min-width: {WRAPPED}ch }}
"""
STACKED = """
@container (width < NEEDEDch) {
  table.needs-NEEDED, .needs-NEEDED > * { display: block; width: auto }
  .needs-NEEDED > thead, .needs-NEEDED td:empty { display: none }
  .needs-NEEDED tr { display: grid; grid-template-columns: var(--columns); padding: .3em 0 }
  table.needs-NEEDED tbody tr > * { text-align: left; min-width: 0; overflow-wrap: anywhere }
  .needs-NEEDED td[data-label] { align-self: end }
  .needs-NEEDED th[data-label] { grid-column: 1 / -1 }
  .needs-NEEDED th[data-label]::before { content: attr(data-label); font-weight: normal }
  .needs-NEEDED td[data-label]::before { content: attr(data-label); display: block; opacity: .7 }
}
"""


def html(table: Table) -> str:
    """Return the table in a box of its own. The page needs `style` too."""
    headers = table.headings
    lines = [headers, *table.cells] if headers else table.cells
    widths = [max(map(_least_width, column)) + PADDING for column in zip(*lines, strict=True)]
    columns = "1fr 1fr"  # Without headers, names and values alternate.
    if headers:
        columns = f"repeat(auto-fill, minmax(min({max(STACKED_CELL, *widths[1:])}ch, 50%), 1fr))"

    parts = [f'<table class="needs-{sum(widths)} {NO_MATH}" style="--columns:{columns}">']
    if table.title:
        parts.append(f"<caption>{escape(table.title)}</caption>")
    if headers:
        parts.append(f"<thead><tr>{''.join(_cell('th', text) for text in headers)}</tr></thead>")
    parts.append("<tbody>")
    tags = ["th" if is_name else "td" for is_name in table.is_name]
    labels = _labels(headers) if headers else [None] * len(tags)
    for row in table.cells:
        parts.append(f"<tr>{''.join(map(_cell, tags, row, labels))}</tr>")
    return '<div class="segstats-table">' + "\n".join(parts) + "</tbody></table></div>"


def style(page: str) -> str:
    """Return the CSS for the tables in this HTML."""
    widths = sorted(set(re.findall(r'<table class="needs-(\d+)', page)))
    return STYLE + "".join(STACKED.replace("NEEDED", width) for width in widths)


def text(sentence: str) -> str:
    """Return text as HTML whose dates and negative numbers stay whole."""
    return " ".join(map(_word, sentence.split(" ")))


def _cell(tag: str, content: str, label: str | None = None) -> str:
    attributes = "" if label is None else f' data-label="{escape(label)}"'
    longest = max(map(_width, content.split(" ")))
    if longest > LONGEST_WORD or _width(content) > LONGEST_WORD + WRAPPED:
        attributes += ' class="long"'
    return f"<{tag}{attributes}>{text(content)}</{tag}>"


def _labels(headers: list[str]) -> list[str]:
    """Return what a stacked row says before its name, and over each of its values."""
    labels = [f"{headers[0]}: " if headers[0] else ""]
    for header in headers[1:]:
        # The two limits of an interval are headed as in statsmodels, which makes sense only side by side.
        header = re.sub(r"^\[[\d.e-]+$", "lower", header)
        labels.append(re.sub(r"^[\d.e-]+\]$", "upper", header))
    return labels


def _word(word: str) -> str:
    # A browser may break a line at any hyphen.
    if re.search(r"-\d", word) and _width(word) <= LONGEST_WORD:
        return f'<span style="white-space:nowrap">{escape(word)}</span>'
    return escape(word)


def _least_width(text: str) -> int:
    """Return the width that a cell needs: that of its longest word, but enough to avoid a word a line."""
    whole = [width for width in map(_width, text.split()) if width <= LONGEST_WORD]
    return math.ceil(max([*whole, min(_width(text), WRAPPED)]))


def _width(text: str) -> float:
    width = 0.0
    for character in text:
        if unicodedata.east_asian_width(character) in "WF":
            width += EAST_ASIAN_LETTER
        elif character.isupper() or character in "mw%":
            width += WIDE_LETTER
        else:
            width += 1
    return width
