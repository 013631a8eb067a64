"""HTML: the card that Jupyter shows, and the report."""

import math
import platform
from dataclasses import dataclass
from html import escape
from importlib.metadata import version

from segstats.report import largest, method, notes, outliers, reflow, summary
from segstats.report.describe import ReportContent
from segstats.report.formats import count, format_brief, format_level, format_share, format_together, listed
from segstats.report.prose.gathering import findings
from segstats.report.tables import NO_MATH, Table

CARD_TERMS = 5
LIBRARIES = ("numpy", "scipy", "pandas", "numba", "statsmodels", "matplotlib")
# In pixels: the page's width, the height of a laptop's screen less the margins, and that of a line of text.
WIDTH = 800
FIRST_SCREEN = 670
LINE = 28
LINE_LENGTH = 85  # characters, in a wide font
TITLE_LENGTH = 52
PHONE_WIDTH = 680  # pixels, below which the text of a wide picture would be too small
STYLE = f"""
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 50rem;
       margin: 1.2rem auto; padding: 0 1rem; overflow-wrap: anywhere }}
h1 {{ font-size: 1.5rem; line-height: 1.25; margin: 0 0 .6rem }}
h2 {{ font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; break-after: avoid }}
figure {{ margin: .8rem 0 1.2rem; break-inside: avoid }}
.tiles img {{ width: 50% }}
figcaption, footer {{ font-size: .875rem; color: #555 }}
ul {{ margin: .6rem 0; padding-left: 1.2rem }}
li {{ margin: .25rem 0 }}
table {{ width: 100% }}
.note {{ background: #fdf6e3; border-left: 4px solid #E69F00; padding: .4rem .8rem; break-inside: avoid }}
pre {{ background: #f4f4f4; padding: .6rem; white-space: pre-wrap; font-size: .875rem }}
@media screen and (max-width: {PHONE_WIDTH}px) {{
  h1 {{ font-size: 1.25rem }}
  .tiles img {{ width: min(420px, 100%) }}
}}
@page {{ margin: 15mm }}
@media print {{ body {{ font-size: 14px; margin: 0 auto; padding: 0 }} }}
"""


@dataclass(frozen=True)
class Image:
    """A picture as ``data:`` URLs, drawn for a desktop and for a phone, and its caption."""

    address: str
    narrow_address: str
    shape: float  # the wide one's height over its width
    caption: str

    def tag(self, width: int) -> str:
        """Return the picture, at most so many pixels wide."""
        narrow = f'media="screen and (max-width: {PHONE_WIDTH}px)" srcset="{self.narrow_address}" width="420"'
        wide = f'src="{self.address}" alt="{escape(self.caption)}" width="{width}"'
        return f'<picture><source {narrow}><img {wide} style="max-width:100%;height:auto"></picture>'

    def figure(self) -> str:
        """Return the picture over its caption."""
        return f"<figure>{self.tag(WIDTH)}<figcaption>{escape(self.caption)}</figcaption></figure>"


@dataclass(frozen=True)
class Tiles:
    """Small pictures under one caption, which lie two abreast where there is room."""

    addresses: list[str]
    caption: str

    def figure(self) -> str:
        """Return the pictures over their caption."""
        tags = [
            f'<img src="{address}" alt="Panel {number}. {escape(self.caption)}">'
            for number, address in enumerate(self.addresses, 1)
        ]
        return (
            f'<figure class="tiles">{"".join(tags)}<figcaption>{escape(self.caption)}</figcaption></figure>'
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
    headers, *rows = _card_rows(fit)
    lines = []
    if fit.scale.is_counts:
        lines.append(f"Coefficients are on the scale of the {fit.scale.link}.")
    fixed = [name for name in fit.held if "change" not in name]
    if fixed:
        lines.append(f"Held: {listed(fixed)}.")
    if len(fit.segments) < fit.k:
        lines.append(f"{largest.left_out(len(fit.segments), fit.k)}.")
    lines += [*_card_shared(fit), *notes.standing(fit), *notes.advice(fit)]
    found = findings(fit)
    heading = f"<b>{escape(found.title)}</b>{bullets(found.sentences)}"
    lines.insert(0, f"{', '.join(facts)}.")
    return in_notebook(heading, image, [Table(rows, headers)], lines)


def in_notebook(heading: str, image: Image | None, tables: list[Table], lines: list[str]) -> str:
    """Return a card, from a heading that is HTML already."""
    parts = [f"<div>{heading}</div>", image.tag(600) if image else "", *map(reflow.html, tables)]
    parts += [f"<div><small>{escape(line)}</small></div>" for line in lines]
    body = "".join(parts)
    return (
        f'<div class="{NO_MATH}" style="line-height:1.4;width:100%;overflow-wrap:anywhere">'
        f"<style>{reflow.style(body)}</style>{body}</div>"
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


def report(fit: ReportContent, chart: Image, images: dict[str, Image | Tiles]) -> str:
    """Return a page that needs no other file and runs no script."""

    def figures(*names: str) -> list[str]:
        return [images[name].figure() for name in names if name in images]

    candidates = fit.subject.candidates
    largest = outliers.table(fit.subject)
    uncertainty = figures("profile", "selection")
    body = [
        *map(note, notes.standing(fit)),
        "<h2>The fit</h2>",
        f"<p>{escape(' '.join(method.overview(fit)))}</p>",
        *map(note, notes.advice(fit)),
        *map(reflow.html, summary.percent_tables(fit) + summary.effect_tables(fit)),
        *figures("season"),
        "" if largest is None else reflow.html(Table(*largest)),
        "<h2>Estimates</h2>",
        reflow.html(summary.segment_table(fit)),
        reflow.html(summary.break_table(fit)) if fit.k > 1 else "",
        "" if fit.spreads is None else reflow.html(summary.spread_table(fit)),
        reflow.html(summary.coefficient_table(fit)),
        reflow.html(summary.season_table(fit)) if fit.cycles else "",
        bullets(notes.remarks(fit)),
        *figures("coefficients"),
        "<h2>How sure it is</h2>" if uncertainty else "",
        *uncertainty,
        "<h2>Assumptions</h2>",
        bullets(method.assumptions(fit)),
        *figures("diagnostics"),
        reflow.html(summary.diagnostic_table(fit)),
        "<h2>How it was made</h2>",
        "" if candidates is None else reflow.html(summary.candidate_table(candidates)),
        *(f"<pre>{escape(text)}</pre>" for text in (fit.command, fit.subject.call) if text),
        reflow.html(summary.header_table(fit)),
    ]
    found = findings(fit)
    return document(found.title, found.sentences, chart, body)


def document(title: str, sentences: list[str], chart: Image | None, content: list[str]) -> str:
    """Return a whole page: the title, the sentences, the chart, and then parts that are HTML already.

    Sentences that would push the chart off the first screen come just after it.
    """
    leading = _leading(title, sentences, chart)
    body = [
        f"<h1>{reflow.text(title)}</h1>",
        bullets(sentences[:leading]),
        chart.figure() if chart else "",
        bullets(sentences[leading:]),
        *content,
        f"<footer>{escape(_versions())}</footer>",
    ]
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>",
        f"<style>{STYLE}{reflow.style(''.join(content))}</style>",
    ]
    parts = ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body>", *body, "</body>"]
    return "\n".join([*filter(None, parts), "</html>", ""])


def _leading(title: str, sentences: list[str], chart: Image | None) -> int:
    """Count the sentences that go before the chart. The first always does."""
    room = math.inf if chart is None else FIRST_SCREEN - chart.shape * WIDTH
    lines = math.ceil(len(title) / TITLE_LENGTH)
    for number, text in enumerate(sentences):
        lines += math.ceil(len(text) / LINE_LENGTH)
        if lines * LINE > room:
            return max(number, 1)
    return len(sentences)


def note(text: str) -> str:
    """Return a sentence that the reader must not miss."""
    return f'<p class="note">{reflow.text(text)}</p>'


def bullets(sentences: list[str]) -> str:
    """Return the sentences as a list."""
    if not sentences:
        return ""
    items = "".join(f"<li>{reflow.text(text)}</li>" for text in sentences)
    return f"<ul>{items}</ul>"


def _versions() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return f"Made by segstats {version('segstats')} on Python {platform.python_version()}, with {libraries}."
