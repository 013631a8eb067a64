"""Many groups' fits in pictures: small multiples, the card that Jupyter shows, and the report."""

from dataclasses import replace
from functools import partial
from html import escape

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from segstats.data.axis import Axis
from segstats.report import canvas, groups_tables, images, lettering, pages, reflow
from segstats.report.canvas import Sheet
from segstats.report.describe import ReportContent, is_descriptive, with_sound_errors
from segstats.report.drawing import Drawing
from segstats.report.groups import Overview
from segstats.report.look import Look
from segstats.report.prose.gathering import findings
from segstats.report.subject import ReportSource

CARD_GROUPS = 8  # rows in the card's table
REPORT_GROUPS = 200  # rows in the report's table
TOLD_GROUPS = 3  # whose own findings the report quotes
TOLD_SEGMENTS = 30
ALPHA = 0.05  # as in the table of breakpoints
BINS = 60  # the most bars in the histogram of breakpoints
FIRST_PANELS = 6  # that the report's first screen has room for


def small_multiples(fig: Sheet | None, subjects: dict[str, ReportSource], look: Look) -> Figure:
    """Draw each fit in a panel under its name."""
    columns = 3 if len(subjects) <= 12 else 4
    width = max(3.0 * min(len(subjects), columns), 6)
    rows, _ = canvas.panel_grid(len(subjects), width)
    fig = canvas.figure(fig, (width, 0.5 + images.panel_height(subjects) * rows))
    _draw_panels(fig, _drawings(subjects, own_scale=False), look)
    return fig.figure


def _drawings(subjects: dict[str, ReportSource], own_scale: bool) -> list[tuple[str, Drawing]]:
    """Return each panel's title and drawing."""
    drawings = []
    for title, subject in zip(lettering.distinct(list(subjects)), subjects.values(), strict=True):
        if is_descriptive(subject):
            title += " (descriptive)"
        drawings.append((title, Drawing(subject, own_scale=own_scale)))
    return drawings


def _draw_panels(fig: Sheet, drawings: list[tuple[str, Drawing]], look: Look) -> None:
    panels = canvas.panels(fig, len(drawings))
    for ax, (title, drawing) in zip(panels, drawings, strict=True):
        drawing.fit(ax, replace(look, has_key=False))
        canvas.label(ax, title=title)
    names = {(str(ax.xaxis.label.get_label()), str(ax.yaxis.label.get_label())) for ax in panels}
    if len(names) == 1:  # all the panels have the same labels, so the figure shows them once
        canvas.label_figure(fig, *names.pop())
        for ax in panels:
            canvas.label(ax, "", "")


def _panel_images(subjects: dict[str, ReportSource]) -> list[pages.Image]:
    """Return the groups whose change is largest, those with an established break first."""
    subjects = dict(sorted(subjects.items(), key=lambda pair: not pair[1].verdicts.is_established.any()))
    drawings = _drawings(subjects, own_scale=True)
    first = (
        "The groups that changed most, each on its own scale. "
        "Solid lines mark established breaks, and dotted lines the others."
    )
    parts = ((drawings[:FIRST_PANELS], first), (drawings[FIRST_PANELS:], "The next groups."))
    return [
        images.image(
            partial(_draw_panels, drawings=part, look=Look()),
            images.panel_heights(len(part), images.panel_height(subjects)),
            caption,
        )
        for part, caption in parts
        if part
    ]


def _breakpoint_histogram(groups: Overview, height: float, in_notebook: bool) -> pages.Image | None:
    """Return a histogram of the established breaks, if there are several and they lie on one kind of axis."""
    table = groups.established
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

    def draw(fig: Figure) -> None:
        ax = fig.subplots()
        colours = [canvas.BLUE, canvas.ORANGE]
        ax.hist([at[rises], at[~rises]], list(edges), stacked=True, color=colours, label=["up", "down"])
        ruler.mark(ax)
        ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        canvas.label(ax, y="breaks")
        canvas.legend(ax)

    return images.image(
        draw, (height, height), "Where the established breaks of all the groups fall.", in_notebook
    )


def card(groups: Overview) -> str:
    """Return a compact view. It reads only the tables, so it fits nothing."""
    image = _breakpoint_histogram(groups, 1.9, in_notebook=True)
    tables = groups_tables.largest_changes(groups, CARD_GROUPS)
    lines = [*groups.notes, *groups_tables.messages(groups)]
    heading = f"<b>{escape(groups.title)}</b>{pages.bullets(groups.sentences)}"
    return pages.in_notebook(heading, image, tables, lines)


def _own_findings(subjects: dict[str, ReportSource]) -> list[str]:
    """Return the titles that the first groups with an established break would have on their own."""
    changed = [name for name, subject in subjects.items() if subject.verdicts.is_established.any()]
    fits = {name: with_sound_errors(subjects[name]) for name in changed[:TOLD_GROUPS]}
    return [
        f"{name}: {findings(ReportContent(fit, ALPHA, TOLD_SEGMENTS)).title}." for name, fit in fits.items()
    ]


def report(groups: Overview, subjects: dict[str, ReportSource]) -> str:
    """Return a page that needs no other file and runs no script."""
    panels = _panel_images(subjects)
    histogram = _breakpoint_histogram(groups, 2.4, in_notebook=False)
    messages = groups_tables.messages(groups)
    body = [
        *(image.figure() for image in (*panels[1:], histogram) if image),
        "<h2>Errors and warnings</h2>" if messages else "",
        pages.bullets(messages),
        "<h2>Groups</h2>",
        pages.bullets(groups.notes),
        reflow.html(groups_tables.segment_counts(groups, "")),
        *map(reflow.html, groups_tables.largest_changes(groups, REPORT_GROUPS)),
        f"<h2>How it was made</h2><pre>{escape(groups.command)}</pre>" if groups.command else "",
    ]
    return pages.document(
        groups.title, groups.sentences + _own_findings(subjects), panels[0] if panels else None, body
    )
