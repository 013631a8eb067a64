"""Lay out the finished tables of a fit with groups, as a summary and as a page."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from segstats.report import pages, reflow, summary
from segstats.report.formats import format_number, format_share, one_line
from segstats.report.tables import SafeSummary, Table


@dataclass(frozen=True)
class Account:
    """All that is said about a fit with groups. Tables of estimates have the columns of ``jumps()``."""

    title: str
    headline: str
    facts: dict[str, str]  # an even number of them
    findings: list[str]
    effects: dict[str, pd.DataFrame]  # by heading, the most important first
    breaks: pd.DataFrame  # of text
    tests: pd.DataFrame | None  # whether the groups are parallel, or coincide
    coefficients: pd.DataFrame
    advice: list[str]
    remarks: list[str]
    calls: list[str]  # any shell command, and the call in Python
    alpha: float
    use_t: bool

    def summary(self, title: str | None = None) -> SafeSummary:
        """Return the header, the effects, the breaks, the tests, the coefficients and the notes."""
        header = self._header(self.title if title is None else one_line(str(title)))
        findings = [self.headline, *self.findings]
        return SafeSummary([header, *self._details()], self.advice + self.remarks, self._effects(), findings)

    def page(self, images: list[pages.Image]) -> str:
        """Return a page that needs no other file and runs no script."""
        body = [
            *map(pages.note, self.advice),
            *map(reflow.html, self._effects()),
            *(image.figure() for image in images[1:]),
            "<h2>Estimates</h2>",
            *map(reflow.html, self._details()),
            pages.bullets(self.remarks),
            "<h2>How it was made</h2>",
            *(f"<pre>{escape(text)}</pre>" for text in self.calls),
            reflow.html(self._header(self.title)),
        ]
        return pages.document(self.headline, self.findings, images[0], body)

    def _header(self, title: str) -> Table:
        cells = [[f"{name}:", value] for name, value in self.facts.items()]
        half = len(cells) // 2
        return Table(
            [left + right for left, right in zip(cells[:half], cells[half:], strict=True)], title=title
        )

    def _effects(self) -> list[Table]:
        return [self._estimates(table, heading, "estimate") for heading, table in self.effects.items()]

    def _details(self) -> list[Table]:
        tables = []
        if len(self.breaks):
            rows = [[str(name), *row] for name, row in self.breaks.iterrows()]
            tables.append(Table(rows, ["break", *self.breaks.columns]))
        if self.tests is not None:
            rows = [
                [str(name), format_number(row["statistic"], 3), format_share(row["pvalue"])]
                for name, row in self.tests.iterrows()
                if not np.isnan(row["pvalue"])
            ]
            tables += [Table(rows, ["test that the groups are", "F", "p-value"])] if rows else []
        return [*tables, self._estimates(self.coefficients, "", "coef")]

    def _estimates(self, table: pd.DataFrame, heading: str, noun: str) -> Table:
        rows = [[str(name), *summary.estimate_cells(row, is_fixed=False)] for name, row in table.iterrows()]
        return Table(rows, [heading, noun, *summary.estimate_headers(self.use_t, self.alpha)])
