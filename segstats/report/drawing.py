"""Gather what each plot shows of a fit, and have it drawn."""

from collections.abc import Iterable
from functools import cached_property, partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from segstats.arrays import Floats
from segstats.data import options
from segstats.data.axis import Axis
from segstats.data.dependence import lagged_responses
from segstats.factors.window import Window
from segstats.inference.diagnostics import correlogram
from segstats.inference.quantiles import standardised_quantiles
from segstats.inference.refitting import unweighted_residuals
from segstats.report import canvas, largest, pages, plots
from segstats.report.canvas import Sheet
from segstats.report.curve import continued, trace
from segstats.report.cycles import Cycle, cycles
from segstats.report.describe import Changes, ReportContent, is_descriptive, only_describes, with_sound_errors
from segstats.report.effects.given import degenerate
from segstats.report.scales import Scale, observed
from segstats.report.subject import UNSEARCHED, ReportSource
from segstats.report.thinning import ALL_POINTS, Cloud, thin
from segstats.report.variance_plot import draw_spread

FITTED_POINTS = 3000  # about so many fitted values are drawn when there are too many to draw all
# The most segments and terms that each page shows.
CARD_SEGMENTS = 10
REPORT_SEGMENTS = 30
REPORT_TERMS = 12


class Drawing:
    """One fit's plots and pages, at one confidence level, and with errors that its residuals allow."""

    def __init__(self, subject: ReportSource, alpha: float = 0.05) -> None:
        self._alpha = options.number(alpha, "alpha", below=1)
        self._subject = with_sound_errors(subject)
        self._fit = subject.fit
        self._rows = subject.fit.blocks.rows
        self._scale = Scale.of(subject)
        self._ruler = canvas.Ruler(subject.axis)
        self._replaced = None if self._subject is subject else subject.covariance.kind

    @cached_property
    def _picture(self) -> plots.Picture:
        drawn = largest.drawn_breaks(self._subject)
        subject = largest.focused(self._subject, drawn)
        search = subject.search
        if search.method in UNSEARCHED or is_descriptive(subject):
            breaks = pd.DataFrame({"breakpoint": subject.breaks.labels()})
        else:
            breaks = subject.break_table(self._alpha)
        kind = subject.covariance.kind
        errors = ""
        if self._replaced:
            errors = "rescaled" if kind == self._replaced else kind
        return plots.Picture(
            response=self._scale.mean,
            ruler=self._ruler,
            breaks=breaks.assign(
                is_established=subject.verdicts.is_established, only_describes=only_describes(subject)
            ),
            alpha=self._alpha,
            errors=errors,
            is_wandering=subject.covariance.is_correlated,
            is_descriptive=is_descriptive(subject),
            drawn=drawn,
        )

    def _describe(self, max_segments: int, command: str | None = None) -> ReportContent:
        return ReportContent(self._subject, self._alpha, max_segments, command, self._replaced)

    def _axis(self, chunk: Window) -> Axis:
        return self._subject.axis.take(chunk.start + np.arange(len(chunk.y)))

    def _along(self, chunk: Window) -> Floats:
        return self._ruler(self._axis(chunk).labels())

    def _observed(self, chunk: Window) -> tuple[Floats, Floats]:
        return self._along(chunk), observed(self._subject, slice(chunk.start, chunk.start + len(chunk.y)))

    def _adjusted(self, chunk: Window) -> tuple[Floats, Floats]:
        along, y = self._observed(chunk)
        family = self._subject.family
        return along, family.mean(family.link(y) - self._subject.seasonal(self._axis(chunk)))

    def _fitted(self, chunk: Window) -> Floats:
        return chunk.y - unweighted_residuals(self._fit, chunk)

    def _outliers(self) -> Cloud | None:
        outliers = self._subject.outliers
        if outliers is None or not len(outliers.rows):
            return None
        axis = outliers.data.axis.take(outliers.rows)
        return Cloud(
            self._ruler(axis.labels()), outliers.data.y[outliers.rows] - self._subject.seasonal(axis)
        )

    def fit(self, ax: Axes | None, key: bool = True, counterfactual: int | None = None) -> Figure:
        """Draw the fit and, from the break numbered ``counterfactual``, the piece before it continued."""
        subject = self._subject
        fitted = None
        n = self._rows.n
        curve = trace(subject, self._alpha)
        at_means = subject.is_additive and not subject.is_one_curve
        if curve is None or at_means:  # a solid mass of fitted values would hide the data
            step = 1 if n <= ALL_POINTS else n // FITTED_POINTS
            rows = np.arange(0, n, step)
            values = subject.band(subject.regressors(rows), subject.axis.take(rows), self._alpha)[0]
            fitted = Cloud(self._ruler.at(rows), subject.family.mean(values), step=step)
        rest = None if counterfactual is None else continued(subject, counterfactual)
        ax = canvas.axes(ax)
        adjusted = None if subject.season is None else thin(self._rows, self._adjusted)
        points = plots.Points(thin(self._rows, self._observed), adjusted, fitted, self._outliers())
        name = "fit at mean covariates" if at_means else "fit"
        if subject.has_variances:
            draw_spread(ax, self._ruler, subject, curve)
        plots.draw_fit(ax, self._picture, points, curve, name, key, rest)
        return ax.figure.figure

    def season(self) -> Figure:
        """Return a figure with a panel for each period."""
        periods = cycles(self._subject)
        fig = canvas.offscreen(8, 2.6 * len(periods))
        for ax, cycle in zip(fig.subplots(len(periods), squeeze=False).flat, periods, strict=True):
            rows = thin(self._rows, partial(self._in_cycle, cycle))
            plots.draw_season(ax, self._scale.link, cycle, rows)
        return fig

    def _in_cycle(self, cycle: Cycle, chunk: Window) -> tuple[Floats, Floats]:
        axis = self._axis(chunk)
        return cycle.place(axis), cycle.effect(axis) + chunk.y - self._fitted(chunk)

    @cached_property
    def terms(self) -> dict[str, pd.DataFrame]:
        """Each term that has a coefficient in every segment, with those coefficients' rows."""
        table = self._subject.coefficient_table(self._alpha)
        table = table[table["segment"] >= 0].copy()
        table.loc[table["segment"].isin(degenerate(self._subject)), ["estimate", "lower", "upper"]] = np.nan
        groups = table.groupby(lambda name: name.rpartition("[")[0], sort=False)
        return {str(name): rows for name, rows in groups if len(rows) == self._fit.k}

    def coefficients(self, fig: Sheet | None, names: str | Iterable[str] | None = None) -> Figure:
        """Draw a panel for each named term, by default for all."""
        if names is None:
            names = self.terms
        names = [names] if isinstance(names, str) else list(names)
        if not names:
            raise ValueError(f"terms is empty. Name some of {list(self.terms)}, or leave it out.")
        terms = {name: self.terms[options.choice(name, "terms", self.terms)] for name in names}
        fig = canvas.figure(fig, _panels_size(len(terms)))
        plots.draw_coefficients(fig, self._picture, terms)
        return fig.figure

    def diagnostics(self, fig: Sheet | None) -> Figure:
        """Draw the residuals in order and against the fit, their Q-Q plot and their correlogram."""
        fig = canvas.figure(fig, (8, 5.5))
        fit = self._fit
        mean = self._subject.family.mean
        clouds = (
            thin(self._rows, lambda chunk: (self._along(chunk), fit.residuals(chunk))),
            thin(self._rows, lambda chunk: (mean(self._fitted(chunk)), fit.residuals(chunk))),
        )
        name = "residual"
        if self._scale.is_counts:
            name = "Pearson residual"
        elif self._subject.is_weighted or self._subject.has_variances:
            name = "weighted residual"
        quantiles = standardised_quantiles(self._rows, fit.residuals)
        plots.draw_diagnostics(fig, self._picture, clouds, quantiles, correlogram(fit, self._alpha), name)
        return fig.figure

    def selection(self, fig: Sheet | None, table: pd.DataFrame) -> Figure:
        """Draw the criteria in ``table`` against k."""
        fig = canvas.figure(fig, (8, 3.2))
        plots.draw_selection(fig, table, self._fit.k, self._rows.n, "deviance" in table)
        return fig.figure

    def profile(self, ax: Axes | None) -> Figure:
        """Draw the profile SSR or deviance of each break."""
        if self._fit.k == 1:
            raise ValueError("A fit with one segment has no break to move. Fit with k=2 or more.")
        profiles = [self._subject.profile(j) for j in self._picture.drawn.tolist()]
        ax = canvas.axes(ax)
        plots.draw_profile(ax, self._picture, profiles, self._scale.loss)
        return ax.figure.figure

    def card(self) -> str:
        """Return the compact view for Jupyter."""
        fit = self._describe(CARD_SEGMENTS)
        fig = self.fit(canvas.offscreen(6.25, 2.3).subplots(), key=not self._subject.is_one_curve)
        caption = f"{fit.response} along {fit.axis}, with the fit and its breaks"
        return pages.card(fit, pages.Image(canvas.as_address(fig, any_theme=True), caption))

    def report(self, command: str | None = None) -> str:
        """Return the whole page."""
        subject = self._subject
        new = canvas.offscreen
        figures = {"fit": self._captioned_fit(), "diagnostics": self._captioned_diagnostics()}
        if subject.season is not None:
            figures["season"] = self.season(), "The season, over the data less the rest of the fit."
        if self._fit.k > 1 and not is_descriptive(subject):
            figures["profile"] = (
                self.profile(new(8, 3.2).subplots()),
                f"The {self._scale.loss_in_words} as each break moves alone. "
                "A narrow valley is a well-placed break.",
            )
        if self._fit.k > 1 and not subject.is_one_curve:
            names = list(self.terms)[:REPORT_TERMS]
            which = "The" if len(names) == len(self.terms) else f"The first {len(names)}"
            fig = self.coefficients(new(*_panels_size(len(names))), names)
            figures["coefficients"] = fig, f"{which} coefficients in each segment."
        if subject.selection is not None:
            caption = "Each criterion prefers the k at which it is zero."
            if "evidence" in subject.selection:
                caption += " The ring marks the default rule's answer, from the evidence and the description."
            if "opt_k" in subject.selection:
                caption += " OPT_k is the pattern that k pieces miss."
            figures["selection"] = self.selection(new(8, 3.2), subject.selection), caption
        images = {name: pages.Image(canvas.as_address(fig), text) for name, (fig, text) in figures.items()}
        fit = self._describe(REPORT_SEGMENTS, command)
        return pages.report(fit, Changes(fit), images)

    def _captioned_fit(self) -> tuple[Figure, str]:
        caption = "The data, the fit and the breaks."
        if self._subject.season is not None:
            caption = "The data, the fit and the breaks, less the season; in grey, as observed."
        first_break = None
        is_given = self._subject.search.method == "fixed" and self._fit.k > 1
        if is_given and not lagged_responses(self._subject.data):
            first_break = 0
            caption += " The counterfactual continues the piece before the first break."
        return self.fit(canvas.offscreen(8, 4).subplots(), counterfactual=first_break), caption

    def _captioned_diagnostics(self) -> tuple[Figure, str]:
        caveat = " (unless counts are small)" if self._scale.is_counts else ""
        caption = (
            "Where the assumptions hold, the upper panels show no pattern, the quantiles follow the line"
            f"{caveat} and few correlations leave the band."
        )
        return self.diagnostics(canvas.offscreen(8, 5.5)), caption


def _panels_size(panels: int) -> tuple[float, float]:
    return 8, 0.6 + 2.1 * plots.panel_grid(panels)[0]
