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
from segstats.factors.window import Window
from segstats.noise.innovations import Series
from segstats.report import canvas, pages, plots
from segstats.report.canvas import Sheet
from segstats.report.curve import continued, trace
from segstats.report.cycles import Cycle, cycles
from segstats.report.describe import Description, Evidence, with_sound_errors
from segstats.report.effects.given import degenerate
from segstats.report.scales import Scale, observed
from segstats.report.subject import UNSEARCHED, Subject
from segstats.report.thinning import ALL_POINTS, Cloud, quantiles, thin

FITTED_POINTS = 3000
CARD_SEGMENTS = 10
REPORT_SEGMENTS = 30
REPORT_TERMS = 12


class Drawing:
    """One fit's plots and pages, at one confidence level, and with errors that its residuals allow."""

    def __init__(self, subject: Subject, alpha: float = 0.05) -> None:
        self._alpha = options.number(alpha, "alpha", below=1)
        self._subject = with_sound_errors(subject)
        self._fit = subject.fit
        self._rows = subject.fit.blocks.rows
        self._scale = Scale.of(subject)
        self._ruler = canvas.Ruler(subject.axis)
        self._replaced = None if self._subject is subject else subject.covariance.kind

    @cached_property
    def _picture(self) -> plots.Picture:
        subject = self._subject
        search = self._subject.search
        if search.method in UNSEARCHED or search.is_descriptive:
            breaks = pd.DataFrame({"breakpoint": subject.breaks.labels()})
        else:
            breaks = subject.break_table(self._alpha)
        kind = subject.covariance.kind
        errors = "" if not self._replaced else "rescaled" if kind == self._replaced else kind
        shown = self._scale.mean, self._ruler, breaks, self._alpha
        return plots.Picture(*shown, errors, kind == "AR1", search.is_descriptive)

    def _describe(self, max_segments: int, command: str | None = None) -> Description:
        return Description(self._subject, self._alpha, max_segments, command, self._replaced)

    def _axis(self, chunk: Window) -> Axis:
        return self._subject.axis.take(chunk.start + np.arange(len(chunk.y)))

    def _along(self, chunk: Window) -> Floats:
        return self._ruler(self._axis(chunk).labels())

    def _observed(self, chunk: Window) -> tuple[Floats, Floats]:
        return self._along(chunk), observed(self._subject, slice(chunk.start, chunk.start + len(chunk.y)))

    def _adjusted(self, chunk: Window) -> tuple[Floats, Floats]:
        (along, y) = self._observed(chunk)
        family = self._subject.family
        return along, family.mean(family.link(y) - self._subject.seasonal(self._axis(chunk)))

    def _fitted(self, chunk: Window) -> Floats:
        return chunk.y - self._fit.residuals(chunk) / (1 if chunk.weights is None else np.sqrt(chunk.weights))

    def fit(self, ax: Axes | None, key: bool = True, counterfactual: int | None = None) -> Figure:
        """Draw the fit and, from the break numbered ``counterfactual``, the piece before it continued."""
        subject = self._subject
        fitted = None
        n = self._rows.n
        curve = trace(subject, self._alpha)
        at_means = subject.is_additive and not subject.is_one_curve
        if curve is None or at_means:  # a solid mass of fitted values would hide the data
            rows = np.arange(0, n, 1 if n <= ALL_POINTS else n // FITTED_POINTS)
            values = subject.band(subject.regressors(rows), subject.axis.take(rows), self._alpha)[0]
            fitted = Cloud(
                self._ruler.at(rows), subject.family.mean(values), step=int(rows[1]) if n > 1 else 1
            )
        rest = None if counterfactual is None else continued(subject, counterfactual)
        ax = canvas.axes(ax)
        adjusted = None if subject.season is None else thin(self._rows, self._adjusted)
        points = plots.Points(thin(self._rows, self._observed), adjusted, fitted)
        plots.draw_fit(ax, self._picture, points, curve, "fit" + " at mean covariates" * at_means, key, rest)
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
        names = list(self.terms) if names is None else [names] if isinstance(names, str) else list(names)
        if not names:
            raise ValueError(f"terms is empty. Name some of {list(self.terms)}, or leave it out.")
        terms = {name: self.terms[options.choice(name, "terms", self.terms)] for name in names}
        fig = canvas.figure(fig, _panels_size(len(terms)))
        plots.draw_coefficients(fig, self._picture, terms)
        return fig.figure

    def diagnostics(self, fig: Sheet | None) -> Figure:
        fig = canvas.figure(fig, (8, 5.5))
        fit = self._fit
        n = self._rows.n
        clouds = (
            thin(self._rows, lambda chunk: (self._along(chunk), fit.residuals(chunk))),
            thin(self._rows, lambda chunk: (fit.family.mean(self._fitted(chunk)), fit.residuals(chunk))),
        )
        products = Series(fit).autocovariances(min(int(10 * np.log10(n)), n - 1, 40))
        correlations = products[1:] / (products[0] or 1)
        kind = "Pearson " if self._scale.is_counts else "weighted " * self._subject.is_weighted
        ranked = quantiles(self._rows, fit.residuals)
        plots.draw_diagnostics(fig, self._picture, clouds, ranked, correlations, n, f"{kind}residual")
        return fig.figure

    def selection(self, fig: Sheet | None, table: pd.DataFrame) -> Figure:
        fig = canvas.figure(fig, (8, 3.2))
        plots.draw_selection(fig, table, self._fit.k, self._rows.n, self._scale.is_counts)
        return fig.figure

    def profile(self, ax: Axes | None) -> Figure:
        if self._fit.k == 1:
            raise ValueError("A fit with one segment has no break to move. Fit with k=2 or more.")
        profiles = [self._subject.profile(j) for j in range(self._fit.k - 1)]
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
        clear = ", less the season; in grey, as observed" * (subject.season is not None)
        last = self._fit.k - 2 if subject.search.method == "fixed" and self._fit.k > 1 else None
        rest = " The counterfactual continues the piece before the last break." * (last is not None)
        caveat = " (unless counts are small)" * self._scale.is_counts
        figures = {
            "fit": (
                self.fit(new(8, 4).subplots(), counterfactual=last),
                f"The data, the fit and the breaks{clear}.{rest}",
            ),
            "diagnostics": (
                self.diagnostics(new(8, 5.5)),
                "Where the assumptions hold, the upper panels show no pattern, the quantiles follow the line"
                f"{caveat} and few correlations leave the band.",
            ),
        }
        if subject.season is not None:
            figures["season"] = self.season(), "The season, over the data less the rest of the fit."
        if self._fit.k > 1 and not subject.search.is_descriptive:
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
            figures["selection"] = (
                self.selection(new(8, 3.2), subject.selection),
                "Each criterion prefers the k at which it is zero."
                + " OPT_k is the pattern that k pieces miss." * (not self._scale.is_counts),
            )
        images = {name: pages.Image(canvas.as_address(fig), text) for name, (fig, text) in figures.items()}
        fit = self._describe(REPORT_SEGMENTS, command)
        return pages.report(fit, Evidence(fit), images)


def _panels_size(panels: int) -> tuple[float, float]:
    return 8, 0.6 + 2.1 * plots.panel_grid(panels)[0]
