"""HTML: the card that Jupyter shows, and the report."""

import platform
from dataclasses import dataclass
from html import escape
from importlib.metadata import version

from segstats.report import findings, largest, notes, outliers, summary
from segstats.report.describe import Changes, ReportContent
from segstats.report.formats import count, format_brief, format_level, format_share, format_together, listed
from segstats.report.tables import NO_MATH, Table

CARD_TERMS = 5
LIBRARIES = ("numpy", "scipy", "pandas", "numba", "statsmodels", "matplotlib")
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 50rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; break-after: avoid }
figure { margin: 1.2rem 0; break-inside: avoid }
figcaption, footer { font-size: .875rem; color: #555 }
img { max-width: 100%; height: auto }
li { margin: .25rem 0 }
.wide { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; width: 100%; font-size: .875rem; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; padding: .2rem .6rem }
th, td { padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #e3e3e3; white-space: nowrap }
th:first-child, td + th { text-align: left }
.note { background: #fdf6e3; border-left: 4px solid #E69F00; padding: .4rem .8rem }
pre { background: #f4f4f4; padding: .6rem; white-space: pre-wrap; font-size: .875rem }
"""


@dataclass(frozen=True)
class Image:
    """A picture as a ``data:`` URL, and its caption."""

    address: str
    caption: str

    def tag(self, width: int) -> str:
        return (
            f'<img src="{self.address}" alt="{escape(self.caption)}" width="{width}" style="max-width:100%">'
        )


def card(fit: ReportContent, image: Image) -> str:
    """Return a compact view in the colours of the page around it."""
    facts = [f"{count(fit.k, 'segment')} along {fit.axis}"]
    if fit.is_descriptive:
        facts.append("descriptive")
    facts.append(outliers.rows_in_brief(fit.subject))
    if fit.scale.is_counts:
        facts += [fit.subject.family.name, f"deviance {format_brief(fit.subject.fit.deviance)}"]
    else:
        facts.append(f"R² {format_share(fit.explained)}")
    facts.append(notes.optimality(fit))
    rows = []
    for i, row in enumerate(_card_rows(fit)):
        tag = "td"
        style = "padding:2px 8px;text-align:right;white-space:nowrap"
        if i == 0:
            tag = "th"
            style += ";border-bottom:1px solid #7f7f7f"
        rows.append("<tr>" + "".join(f'<{tag} style="{style}">{escape(c)}</{tag}>' for c in row) + "</tr>")
    lines = []
    if fit.scale.is_counts:
        lines.append(f"Coefficients are on the scale of the {fit.scale.link}.")
    fixed = [name for name in fit.held if "change" not in name]
    if fixed:
        lines.append(f"Held: {listed(fixed)}.")
    if len(fit.segments) < fit.k:
        lines.append(f"{largest.left_out(len(fit.segments), fit.k)}.")
    lines += [*_card_shared(fit), *notes.standing(fit), *notes.advice(fit)]
    below = "".join(f"<div><small>{escape(line)}</small></div>" for line in lines)
    return (
        f'<div class="{NO_MATH}" style="line-height:1.4">'
        f"<div><b>{escape(fit.response)}</b>: {escape(', '.join(facts))}</div>{image.tag(600)}"
        f'<table style="border-collapse:collapse;margin:4px 0;font-size:12px">{"".join(rows)}</table>'
        f"{below}</div>"
    )


def _card_shared(fit: ReportContent) -> list[str]:
    parts = [f"a season ({cycle.name}, {format_brief(cycle.swing)} peak to trough)" for cycle in fit.cycles]
    parts += [f"{name} = {format_brief(value)}" for name, value in fit.shared.items()]
    if not parts:
        return []
    text = f"Shared by all segments: {listed(parts, CARD_TERMS)}."
    if fit.cycles:
        text += " The points and the fit are shown less the season."
    return [text]


def _card_rows(fit: ReportContent) -> list[list[str]]:
    segments = fit.segments
    later = fit.segments.index[1:] - 1
    starts, ends = format_together(segments["start"], segments["end"])
    columns = {"segment": list(map(str, segments.index)), "start": starts, "end": ends}
    if fit.k > 1 and fit.breaks is not None:
        limits = format_together(*(fit.breaks[c].iloc[later] for c in ("breakpoint", "lower", "upper")))
        texts = []
        for j, at, low, high in zip(later, *limits, strict=True):
            is_open = fit.is_open(j, "lower") or fit.is_open(j, "upper")
            mark = ", open" if is_open else ""
            texts.append(at if fit.only_describes[j] else f"{at} ({low} to {high}{mark})")
        columns[f"break ({format_level(fit.alpha)} interval)"] = ["", *texts]
    if not fit.is_descriptive and not fit.is_established[fit.is_tested].all():
        columns["established"] = ["", *("yes" if fit.is_established[j] else "no" for j in later)]
    columns["nobs"] = [f"{nobs:,}" for nobs in segments["nobs"]]
    terms = segments.columns[4:]  # after the start, the end, the rows and the loss
    headers = [*columns, *terms[:CARD_TERMS]]
    cells = [*columns.values(), *(list(map(format_brief, segments[term])) for term in terms[:CARD_TERMS])]
    if len(terms) > CARD_TERMS:
        headers.append(f"{len(terms) - CARD_TERMS} more")
        cells.append(["..."] * len(segments))
    return [headers, *summary.mark_gap([list(row) for row in zip(*cells, strict=True)], segments.index)]


def report(fit: ReportContent, changes: Changes, images: dict[str, Image]) -> str:
    """Return a page that needs no other file and runs no script."""

    def figures(*names: str) -> list[str]:
        return [
            f"<figure>{image.tag(800)}<figcaption>{escape(image.caption)}</figcaption></figure>"
            for image in (images[name] for name in names if name in images)
        ]

    title = escape(findings.headline(fit))
    candidates = fit.subject.candidates
    largest = outliers.table(fit.subject)
    uncertainty = figures("profile", "selection")
    body = [
        "<h2>Findings</h2>",
        *(f'<p class="note">{escape(text)}</p>' for text in notes.standing(fit)),
        bullets(findings.at_each_break(fit, changes)),
        f"<p>{escape(' '.join(findings.overview(fit, changes)))}</p>",
        *(f'<p class="note">{escape(text)}</p>' for text in notes.advice(fit)),
        *map(wide, summary.percent_tables(fit) + summary.effect_tables(fit)),
        *figures("fit", "season"),
        "" if largest is None else wide(Table(*largest)),
        "<h2>Estimates</h2>",
        wide(summary.segment_table(fit)),
        wide(summary.break_table(fit)) if fit.k > 1 else "",
        "" if fit.spreads is None else wide(summary.spread_table(fit)),
        wide(summary.coefficient_table(fit)),
        wide(summary.season_table(fit)) if fit.cycles else "",
        bullets(notes.remarks(fit)),
        *figures("coefficients"),
        "<h2>How sure it is</h2>" if uncertainty else "",
        *uncertainty,
        "<h2>Assumptions</h2>",
        bullets(findings.assumptions(fit)),
        *figures("diagnostics"),
        wide(summary.diagnostic_table(fit)),
        "<h2>How it was made</h2>",
        "" if candidates is None else wide(summary.candidate_table(candidates)),
        *(f"<pre>{escape(text)}</pre>" for text in (fit.command, fit.subject.call) if text),
        wide(summary.header_table(fit)),
    ]
    return document(title, body)


def document(title: str, content: list[str]) -> str:
    """Return a whole page, from a title and parts that are HTML already."""
    body = [f"<h1>{title}</h1>", *content, f"<footer>{escape(_versions())}</footer>"]
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>",
        f"<style>{STYLE}</style>",
    ]
    parts = ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body>", *body, "</body>"]
    return "\n".join([*filter(None, parts), "</html>", ""])


def bullets(sentences: list[str]) -> str:
    """Return the sentences as a list."""
    if not sentences:
        return ""
    items = "".join(f"<li>{escape(text)}</li>" for text in sentences)
    return f"<ul>{items}</ul>"


def wide(table: Table) -> str:
    """Return a table that scrolls if the page is too narrow for it."""
    return f'<div class="wide">{table.as_html()}</div>'


def _versions() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return f"Made by segstats {version('segstats')} on Python {platform.python_version()}, with {libraries}."
