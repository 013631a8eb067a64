"""Gather what each plot shows of a fit, and have it drawn."""

from collections.abc import Callable, Iterable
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
from segstats.report import canvas, images, largest, pages, plots
from segstats.report.canvas import Sheet
from segstats.report.curve import continued, trace
from segstats.report.cycles import Cycle, cycles
from segstats.report.describe import ReportContent, is_descriptive, only_describes, with_sound_errors
from segstats.report.effects.given import degenerate
from segstats.report.look import Look
from segstats.report.scales import Scale, observed, unlogged
from segstats.report.subject import UNSEARCHED, ReportSource
from segstats.report.thinning import ALL_POINTS, Cloud, thin
from segstats.report.variance_plot import spread_of

FITTED_POINTS = 3000  # about so many fitted values are drawn when there are too many to draw all
# The most segments and terms that each page shows.
CARD_SEGMENTS = 10
REPORT_SEGMENTS = 30
REPORT_TERMS = 12
# The heights of figures in inches, on a desktop and on a phone, and the height of a row of panels.
FIT_HEIGHTS = 3.6, 3.2
CARD_HEIGHTS = 2.3, 2.5
PROFILE_HEIGHTS = 3.2, 2.8
PANEL_HEIGHT = 2.2


class Drawing:
    """One fit's plots and pages, at one confidence level, and with errors that its residuals allow.

    With ``own_scale``, the plot of the fit undoes any logarithm that the formula takes of the response.
    """

    def __init__(self, subject: ReportSource, alpha: float = 0.05, own_scale: bool = False) -> None:
        self._alpha = options.number(alpha, "alpha", below=1)
        self._subject = with_sound_errors(subject)
        self._fit = subject.fit
        self._rows = subject.fit.blocks.rows
        self._scale = Scale.of(subject)
        self._shown: Callable[[Floats], Floats]
        self._response, self._shown = unlogged(subject) if own_scale else (self._scale.mean, np.asarray)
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
        rows = slice(chunk.start, chunk.start + len(chunk.y))
        return self._along(chunk), self._shown(observed(self._subject, rows))

    def _adjusted(self, chunk: Window) -> tuple[Floats, Floats]:
        y = observed(self._subject, slice(chunk.start, chunk.start + len(chunk.y)))
        family = self._subject.family
        adjusted = family.mean(family.link(y) - self._subject.seasonal(self._axis(chunk)))
        return self._along(chunk), self._shown(adjusted)

    def _fitted(self, chunk: Window) -> Floats:
        return chunk.y - unweighted_residuals(self._fit, chunk)

    def _outliers(self) -> Cloud | None:
        outliers = self._subject.outliers
        if outliers is None or not len(outliers.rows):
            return None
        axis = outliers.data.axis.take(outliers.rows)
        heights = outliers.data.y[outliers.rows] - self._subject.seasonal(axis)
        return Cloud(self._ruler(axis.labels()), self._shown(heights))

    @cached_property
    def _at_means(self) -> bool:
        return self._subject.is_additive and not self._subject.is_one_curve

    @cached_property
    def _points_and_curve(self) -> tuple[plots.Points, pd.DataFrame | None]:
        subject = self._subject
        fitted = None
        n = self._rows.n
        curve = trace(subject, self._alpha)
        if curve is None or self._at_means:  # a solid mass of fitted values would hide the data
            step = 1 if n <= ALL_POINTS else n // FITTED_POINTS
            rows = np.arange(0, n, step)
            values = subject.band(subject.regressors(rows), subject.axis.take(rows), self._alpha)[0]
            fitted = Cloud(self._ruler.at(rows), self._shown(subject.family.mean(values)), step=step)
        adjusted = None if subject.season is None else thin(self._rows, self._adjusted)
        spread = spread_of(self._ruler, subject, curve, self._shown) if subject.has_variances else None
        points = plots.Points(thin(self._rows, self._observed), adjusted, fitted, self._outliers(), spread)
        if curve is not None:
            for column in ("mean", "lower", "upper"):
                curve[column] = self._shown(curve[column].to_numpy())
        return points, curve

    def fit(self, ax: Axes | None, look: Look, counterfactual: int | None = None) -> Figure:
        """Draw the fit and, from the break numbered ``counterfactual``, the piece before it continued."""
        rest = None
        if counterfactual is not None:
            rest = continued(self._subject, counterfactual)
            rest["mean"] = self._shown(rest["mean"].to_numpy())
        points, curve = self._points_and_curve
        ax = canvas.axes(ax)
        name = "fit at mean covariates" if self._at_means else "fit"
        picture = self._picture._replace(response=self._response)
        plots.draw_fit(ax, picture, points, curve, name, look.on(ax), rest)
        return ax.figure.figure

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
        fig = canvas.figure(fig, (images.DESKTOP, images.panel_heights(len(terms), PANEL_HEIGHT)[0]))
        plots.draw_coefficients(fig, self._picture, terms)
        return fig.figure

    def diagnostics(self, fig: Sheet | None) -> Figure:
        """Draw the residuals in order and against the fit, their Q-Q plot and their correlogram."""
        fig = canvas.figure(fig, (8, 5.5))
        self._draw_diagnostics(canvas.panels(fig, 4))
        return fig.figure

    def _draw_diagnostics(self, axes: list[Axes]) -> None:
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
        plots.draw_diagnostics(axes, self._picture, clouds, quantiles, correlogram(fit, self._alpha), name)

    def selection(self, fig: Sheet | None, table: pd.DataFrame) -> Figure:
        """Draw the criteria in ``table`` against k."""
        fig = canvas.figure(fig, (8, 3.2))
        self._draw_selection(table, canvas.panels(fig, 2))
        return fig.figure

    def _draw_selection(self, table: pd.DataFrame, axes: list[Axes]) -> None:
        plots.draw_selection(axes, table, self._fit.k, self._rows.n, "deviance" in table)

    def profile(self, ax: Axes | None) -> Figure:
        """Draw the profile SSR or deviance of each break."""
        if self._fit.k == 1:
            raise ValueError("A fit with one segment has no break to move. Fit with k=2 or more.")
        ax = canvas.axes(ax)
        plots.draw_profile(ax, self._picture, self._profiles, self._scale.loss)
        return ax.figure.figure

    @cached_property
    def _profiles(self) -> list[tuple[pd.Index, Floats]]:
        return [self._subject.profile(j) for j in self._picture.drawn.tolist()]

    def card(self) -> str:
        """Return the compact view for Jupyter."""
        fit = self._describe(CARD_SEGMENTS)
        look = Look(has_key=not self._subject.is_one_curve)
        caption = f"{fit.response} along {fit.axis}, with the fit and its breaks"
        image = images.image(lambda fig: self.fit(fig.subplots(), look), CARD_HEIGHTS, caption, True)
        return pages.card(fit, image)

    def report(self, command: str | None = None) -> str:
        """Return the whole page."""
        subject = self._subject
        shown: dict[str, pages.Image | pages.Tiles] = {"diagnostics": self._diagnostics_image()}
        if subject.season is not None:
            shown["season"] = self._season_image()
        if self._fit.k > 1 and not is_descriptive(subject):
            shown["profile"] = self._profile_image()
        if self._fit.k > 1 and not subject.is_one_curve:
            shown["coefficients"] = self._coefficients_image()
        if subject.selection is not None:
            shown["selection"] = self._selection_image(subject.selection)
        fit = self._describe(REPORT_SEGMENTS, command)
        return pages.report(fit, self._fit_image(), shown)

    def _fit_image(self) -> pages.Image:
        caption = "The data and the fit"
        if self._subject.season is not None:
            caption += ", with the season taken out; the grey line shows the data as observed"
        caption += "."
        breaks = self._picture.breaks
        if "lower" in breaks and not breaks["only_describes"].all():
            caption += " A grey band shows where a break could lie."
        first_break = None
        is_given = self._subject.search.method == "fixed" and self._fit.k > 1
        if is_given and not lagged_responses(self._subject.data):
            first_break = 0
            caption += " The counterfactual continues the piece before the first break."
        return images.image(lambda fig: self.fit(fig.subplots(), Look(), first_break), FIT_HEIGHTS, caption)

    def _season_image(self) -> pages.Image:
        periods = cycles(self._subject)
        clouds = [thin(self._rows, partial(self._in_cycle, cycle)) for cycle in periods]

        def draw(fig: Figure) -> None:
            panels = fig.subplots(len(periods), squeeze=False).flat
            for ax, cycle, rows in zip(panels, periods, clouds, strict=True):
                plots.draw_season(ax, self._scale.link, cycle, rows)

        height = 2.6 * len(periods)
        return images.image(draw, (height, height), "The season, over the data less the rest of the fit.")

    def _profile_image(self) -> pages.Image:
        caption = (
            f"The {self._scale.loss_in_words} as each break moves alone. "
            "A narrow valley is a well-placed break."
        )
        return images.image(lambda fig: self.profile(fig.subplots()), PROFILE_HEIGHTS, caption)

    def _coefficients_image(self) -> pages.Image:
        names = list(self.terms)[:REPORT_TERMS]
        which = "The" if len(names) == len(self.terms) else f"The first {len(names)}"
        heights = images.panel_heights(len(names), PANEL_HEIGHT)
        caption = f"{which} coefficients in each segment."
        return images.image(lambda fig: self.coefficients(fig, names), heights, caption)

    def _selection_image(self, table: pd.DataFrame) -> pages.Tiles:
        caption = "Each criterion prefers the k at which it is zero."
        if "evidence" in table:
            caption += " The ring marks the default rule's answer, from the evidence and the description."
        if "opt_k" in table:
            caption += " OPT_k is the pattern that k pieces miss."
        return images.tiles(partial(self._draw_selection, table), 2, caption)

    def _diagnostics_image(self) -> pages.Tiles:
        caveat = " (unless counts are small)" if self._scale.is_counts else ""
        caption = (
            "Where the assumptions hold, the first two panels show no pattern, the quantiles follow the line"
            f"{caveat} and few correlations leave the band."
        )
        return images.tiles(self._draw_diagnostics, 4, caption)
