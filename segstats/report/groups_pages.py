"""Many groups' fits in pictures: small multiples, the card that Jupyter shows, and the report."""

import math
from html import escape

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from segstats.data.axis import Axis
from segstats.report import canvas, groups_tables, pages
from segstats.report.canvas import Sheet
from segstats.report.describe import is_descriptive
from segstats.report.drawing import Drawing
from segstats.report.groups import Overview
from segstats.report.subject import ReportSource
from segstats.report.tables import NO_MATH

CARD_GROUPS = 8  # rows in the card's table
REPORT_GROUPS = 200  # rows in the report's table
BINS = 60  # the most bars in the histogram of breakpoints
TITLE_LENGTH = 32  # characters that fit over a panel
PAGE = """<!DOCTYPE html>
<html lang="en">
<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{style}</style></head>
<body><h1>{title}</h1>
{body}
<footer>{made}</footer></body></html>
"""


def _grid(panels: int) -> tuple[int, int]:
    """Return the rows and columns of a grid for so many panels."""
    if panels == 4:
        return 2, 2
    most_columns = 3 if panels <= 12 else 4
    columns = min(panels, most_columns)
    return math.ceil(panels / columns), columns


def _size(panels: int) -> tuple[float, float]:
    """Return the figure's width and height in inches."""
    rows, columns = _grid(panels)
    return max(3.0 * columns, 6), 0.5 + 1.9 * rows


def small_multiples(fig: Sheet | None, subjects: dict[str, ReportSource]) -> Figure:
    """Draw each fit in a panel under its name."""
    fig = canvas.figure(fig, _size(len(subjects)))
    names = set()
    for place, (name, subject) in enumerate(subjects.items(), 1):
        ax = fig.add_subplot(*_grid(len(subjects)), place)
        Drawing(subject).fit(ax, key=False)
        canvas.Ruler(subject.axis).mark(ax, ticks=6)
        names.add((ax.get_xlabel(), ax.get_ylabel()))
        title = name if len(name) <= TITLE_LENGTH else name[: TITLE_LENGTH - 1] + "…"
        if is_descriptive(subject):
            title += " (descriptive)"
        canvas.label(ax, title=title)
        ax.tick_params(labelsize="small")
        ax.xaxis.get_offset_text().set_fontsize("small")
    if len(names) == 1:  # all the panels have the same labels, so the figure shows them once
        for setter, text in zip((fig.supxlabel, fig.supylabel), names.pop(), strict=True):
            setter(text, fontproperties=ax.xaxis.label.get_fontproperties(), parse_math=False, usetex=False)
        for ax in fig.axes:
            canvas.label(ax, "", "")
    return fig.figure


def _breakpoint_histogram(groups: Overview, size: tuple[float, float], any_theme: bool) -> pages.Image | None:
    """Return a histogram of the breakpoints, if there are several and they lie on one kind of axis."""
    table = groups.breakpoints
    if len(table) < 2 or table["breakpoint"].dtype == object:
        return None
    places = table["breakpoint"].sort_values()
    ruler = canvas.Ruler(Axis.of(places))
    rises = table["change"].to_numpy() >= 0
    at = ruler(table["breakpoint"])
    first, last = ruler.ends
    step = np.diff(np.unique(at)).min() if last > first else 1.0
    width = step * np.ceil((last - first + step) / step / BINS)  # every bar spans equally many steps
    edges = first - step / 2 + width * np.arange(np.ceil((last - first + step) / width) + 1)
    ax = canvas.offscreen(*size).subplots()
    colours = [canvas.BLUE, canvas.ORANGE]
    ax.hist([at[rises], at[~rises]], list(edges), stacked=True, color=colours, label=["up", "down"])
    ruler.mark(ax)
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    canvas.label(ax, y="breaks")
    canvas.legend(ax)
    return pages.Image(
        canvas.as_address(ax.figure.figure, any_theme), "Where the breaks of all the groups fall."
    )


def card(groups: Overview) -> str:
    """Return a compact view. It reads only the tables, so it fits nothing."""
    image = _breakpoint_histogram(groups, (6.25, 1.9), any_theme=True)
    tables = [table.as_html() for table in groups_tables.largest_changes(groups, CARD_GROUPS)]
    lines = [*groups.notes, *groups_tables.messages(groups)]
    below = "".join(f"<div><small>{escape(line)}</small></div>" for line in lines)
    return (
        f'<div class="{NO_MATH}" style="line-height:1.4"><div><b>{escape(groups.headline)}</b></div>'
        f"{image.tag(600) if image else ''}{''.join(tables)}{below}</div>"
    )


def report(groups: Overview, subjects: dict[str, ReportSource]) -> str:
    """Return a page that needs no other file and runs no script."""
    images = [_breakpoint_histogram(groups, (8, 2.6), any_theme=False)]
    if subjects:
        fig = small_multiples(canvas.offscreen(*_size(len(subjects))), subjects)
        caption = (
            "The groups whose change is largest, each on its own scale. "
            "Solid lines mark established breaks, and dotted lines the others."
        )
        images.insert(0, pages.Image(canvas.as_address(fig), caption))
    body = [
        "<h2>Findings</h2>",
        pages.wide(groups_tables.segment_counts(groups, "")),
        pages.bullets(groups.notes),
    ]
    for image in filter(None, images):
        body.append(f"<figure>{image.tag(800)}<figcaption>{image.caption}</figcaption></figure>")
    messages = groups_tables.messages(groups)
    body.append("<h2>Errors and warnings</h2>" if messages else "")
    body.append(pages.bullets(messages))
    body.append("<h2>Groups</h2>" if subjects else "")
    body.extend(map(pages.wide, groups_tables.largest_changes(groups, REPORT_GROUPS)))
    body.append(f"<h2>How it was made</h2><pre>{escape(groups.command)}</pre>" if groups.command else "")
    return PAGE.format(
        title=escape(groups.headline), style=pages.STYLE, body="\n".join(body), made=escape(pages._versions())
    )
