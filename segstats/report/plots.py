"""The plots. Each draws on the axes or the figure that it is given."""

from collections.abc import Iterable
from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from matplotlib.typing import ColorType

from segstats.arrays import Floats, Ints
from segstats.report.canvas import (
    BELOW_KEY,
    BLUE,
    FULL_HEIGHT,
    GREEN,
    GREY,
    NAMED_FIT,
    ORANGE,
    PINK,
    RED,
    SKY,
    Ruler,
    Sheet,
    backdrop,
    cloud,
    label,
    label_figure,
    legend,
    legend_name,
    number_ticks,
    panels,
)
from segstats.report.cycles import Cycle
from segstats.report.formats import format_brief, format_level
from segstats.report.lettering import SpacedTicks
from segstats.report.look import Look, share_entries
from segstats.report.thinning import Cloud
from segstats.report.variance_plot import Spread, draw_spread

# The colour and the marker of each criterion.
CRITERIA = {
    "evidence": (BLUE, "o"),
    "description": (SKY, "D"),
    "strict": (PINK, "v"),
    "bic": (ORANGE, "s"),
    "lwz": (GREEN, "^"),
    "wbic": (RED, "P"),
}
PER_ROW = ("description", "lwz", "wbic")  # times n, these criteria are on the others' scale

# As shares of the height that the other rows need: how far beyond them an outlier is still drawn in its
# place, and the gap before the arrowheads of the rest.
OUTLIER_REACH = 0.5
OUTLIER_GAP = 0.04
DENSE_OUTLIERS = 200  # More are drawn smaller.


class Picture(NamedTuple):
    """What every plot along the axis shows."""

    response: str
    ruler: Ruler
    breaks: pd.DataFrame  # breakpoint, is_established, only_describes, and lower and upper if they are drawn
    drawn: Ints  # the numbers of the breaks that are marked: all, or of very many the largest
    alpha: float
    errors: str = ""  # names the errors behind the intervals, if they are not the fit's own
    is_wandering: bool = False  # whether those errors allow for noise that drifts, and so may be huge
    is_descriptive: bool = False

    @property
    def title(self) -> str | None:
        """What a reader must know before looking."""
        if not self.is_descriptive:
            return None
        return "Descriptive fit: the evidence does not establish its breaks"

    def interval_name(self, noun: str) -> str:
        """Name a band or an interval, with its level and any errors that replace the fit's own."""
        name = f"{format_level(self.alpha)} {noun}"
        if self.errors:
            name += f" ({self.errors} errors)"
        return name


class Points(NamedTuple):
    """The rows, as the plot of a fit shows them."""

    observed: Cloud
    adjusted: Cloud | None  # less the season, if there is one
    fitted: Cloud | None  # if a curve cannot show them
    outliers: Cloud | None  # less any season
    spread: Spread | None  # if each segment has its own variance


def draw_fit(
    ax: Axes,
    picture: Picture,
    points: Points,
    curve: pd.DataFrame | None,
    name: str,
    look: Look,
    continued: pd.DataFrame | None = None,
) -> None:
    """Draw the data, the fit as a named curve or as a value for each row or both, and the breaks."""
    ruler = picture.ruler
    observed, adjusted, fitted, outliers, spread = points
    earlier = ax.get_legend_handles_labels()[0]
    if spread is not None:
        draw_spread(ax, spread, look.colour_or(BLUE))
    if adjusted is None:
        cloud(ax, observed, "observed", look.of_points)
    else:
        backdrop(ax, observed, "observed" if look.name is None else "with the season")
        cloud(ax, adjusted, "less the season", look.of_points)
    if fitted is not None:
        sample = f" (1 row in {fitted.step:,})" if fitted.step > 1 else ""
        cloud(ax, fitted, "fitted" + sample, look.colour_or(RED if curve is None else ORANGE))
    if curve is not None:
        gaps = np.flatnonzero(np.diff(curve["piece"])) + 1  # a missing value between two pieces lifts the pen
        columns = ruler(curve["along"]), *curve[["mean", "lower", "upper"]].to_numpy().T
        at, mean, lower, upper = (np.insert(column, gaps, np.nan) for column in columns)
        ax.plot(at, mean, color=look.colour_or(RED), linewidth=1.6, label=name, zorder=3)
        if look.has_bands and not picture.is_descriptive:
            _draw_band(ax, picture, at, (lower, upper), float(np.ptp(observed[1])), look.colour_or(RED))
    if continued is not None:
        at = ruler(continued["along"])
        mean = continued["mean"]
        style = "." if curve is None else "--"
        ax.plot(at, mean, style, color=look.colour_or(BLUE), label="counterfactual", zorder=3)
    if outliers is not None:
        draw_outliers(ax, outliers, look.colour_or(PINK))
    if not look.has_bands:
        picture = picture._replace(breaks=picture.breaks.drop(columns=["lower", "upper"], errors="ignore"))
    _draw_breaks(ax, picture, BELOW_KEY if look.has_key else 1, look.colour_or(GREY))
    ruler.mark(ax)
    if look.name is None:
        label(ax, y=picture.response, title=picture.title if look.has_key else None)
    else:
        label(ax, y=_responses(ax, picture.response))
        share_entries(ax, earlier)
        _name_fit(ax, look, picture.is_descriptive, is_curve=curve is not None)
    if look.has_key:
        legend(ax)


def _responses(ax: Axes, response: str) -> str:
    """Name this response after those of any fits that are on the axes already."""
    earlier = str(ax.yaxis.label.get_label())
    if not earlier:
        return response
    return earlier if response in earlier.split("; ") else f"{earlier}; {response}"


def _name_fit(ax: Axes, look: Look, is_descriptive: bool, is_curve: bool) -> None:
    """Give the fit one entry in the legend, under the user's name for it."""
    name = legend_name(str(look.name))
    if is_descriptive:
        name += " (descriptive)"
    ax.plot([], [], "-" if is_curve else "o", color=look.colour, linewidth=1.6, label=name, gid=NAMED_FIT)


def _draw_band(
    ax: Axes, picture: Picture, at: Floats, limits: tuple[Floats, Floats], spread: float, colour: ColorType
) -> None:
    lower, upper = limits
    name = picture.interval_name("band")
    if picture.is_wandering and np.mean(upper - lower > spread) > 0.5:  # it would flatten the data
        ax.plot([], [], linestyle="none", label=f"{name} too wide to draw")
    else:
        ax.fill_between(at, lower, upper, color=colour, alpha=0.2, linewidth=0, label=name, zorder=2)


def draw_outliers(ax: Axes, outliers: Cloud, colour: ColorType) -> None:
    """Draw the outliers as crosses or, where they would squash the rest, as arrowheads at the edge."""
    low, high = ax.get_ylim()
    reach = OUTLIER_REACH * (high - low)
    is_above = outliers.y > high + reach
    is_below = outliers.y < low - reach
    is_near = ~(is_above | is_below)
    top = outliers.y[is_near].max(initial=high) + OUTLIER_GAP * (high - low)
    bottom = outliers.y[is_near].min(initial=low) - OUTLIER_GAP * (high - low)
    heights = np.clip(outliers.y, bottom, top)
    is_dense = len(heights) > DENSE_OUTLIERS
    for marker, is_shown, name in (
        ("x", is_near, "outlier"),
        ("^", is_above, f"outlier, up to {format_brief(outliers.y.max())}"),
        ("v", is_below, f"outlier, down to {format_brief(outliers.y.min())}"),
    ):
        if is_shown.any():
            at = outliers.x[is_shown]
            size = 2.5 if is_dense else 5
            ax.plot(
                at, heights[is_shown], marker, color=colour, markersize=size, label=name, rasterized=is_dense
            )


def _draw_breaks(ax: Axes, picture: Picture, top: float = 1, colour: ColorType = GREY) -> None:
    breaks = picture.breaks.iloc[picture.drawn]
    ruler = picture.ruler
    if breaks.empty:
        return
    name = "break"
    height = ax.get_xaxis_transform()
    if "lower" in breaks:
        name = f"break, {format_level(picture.alpha)} interval"
        if not any("band" in text for text in ax.get_legend_handles_labels()[1]):  # which names the errors
            name = f"break, {picture.interval_name('interval')}"
        placed = breaks[~breaks["only_describes"]]
        boxes = _boxes(ruler(placed["lower"]), ruler(placed["upper"]), 0.0, top)
        shade = PolyCollection(
            list(boxes), transform=height, color=colour, alpha=0.2, linewidth=0, zorder=1.8
        )
        shade.set_gid(FULL_HEIGHT)
        ax.add_collection(shade, autolim=False)
    if len(breaks) < len(picture.breaks):
        ax.plot(
            [], [], linestyle="none", label=f"{len(breaks)} largest of {len(picture.breaks):,} breaks marked"
        )
    width = 1.0 if len(breaks) <= 30 else 0.4
    for is_established, style, text in ((True, "-", name), (False, ":", "break, not established")):
        places = breaks.loc[breaks["is_established"] == is_established, "breakpoint"]
        if len(places):
            at = np.repeat(ruler(places), 3)
            ends = np.tile([0, top, np.nan], len(places))
            (line,) = ax.plot(at, ends, style, transform=height, color=colour, linewidth=width, scaley=False)
            line.set(label=text, gid=FULL_HEIGHT)


def _boxes(left: Floats, right: Floats, bottom: Floats | float, top: Floats | float) -> Floats:
    """Return the corners (boxes, 4, 2) of rectangles."""
    corners = np.broadcast_arrays(left, bottom, right, bottom, right, top, left, top)
    return np.stack(corners, axis=-1).reshape(-1, 4, 2)


def draw_coefficients(fig: Sheet, picture: Picture, terms: dict[str, pd.DataFrame]) -> None:
    """Draw a panel a term, with its estimate and interval over each segment."""
    ruler = picture.ruler
    edges = np.insert(ruler.ends, 1, ruler(picture.breaks["breakpoint"]))
    for ax, (name, table) in zip(panels(fig, len(terms)), terms.items(), strict=True):
        left = edges[:-1]
        right = edges[1:]
        limits = table[["estimate", "lower", "upper"]].to_numpy()
        finite = limits[np.isfinite(limits)] if np.isfinite(limits).any() else np.zeros(1)
        reach = 0.25 * (np.ptp(finite) or 1.0)  # an infinite limit runs off the panel
        lower, upper = np.clip(limits[:, 1:], finite.min() - reach, finite.max() + reach).T
        boxes = _boxes(left, right, lower, upper)
        known = np.isfinite(boxes).all(axis=(1, 2))
        ax.add_collection(PolyCollection(list(boxes[known]), color=RED, alpha=0.2, linewidth=0))
        ax.hlines(table["estimate"], left, right, color=RED, linewidth=1.6)
        low, high = ax.get_ylim()
        if np.isinf(limits).any():
            low, high = ax.set_ylim(max(low, finite.min() - reach), min(high, finite.max() + reach))
        if low < 0 < high:
            ax.axhline(0, color=GREY, linewidth=0.8)
        ruler.mark(ax)
        label(ax, title=name)
    label_figure(fig, y=f"coefficient, {picture.interval_name('interval')}", title=picture.title)


def draw_season(ax: Axes, response: str, cycle: Cycle, rows: Cloud) -> None:
    """Draw one period of the season, over what the rest of the fit leaves of the rows."""
    cloud(ax, rows)
    ax.plot(*cycle.shape, color=RED, linewidth=1.6)
    ax.axhline(0, color=GREY, linewidth=0.8)
    if cycle.ticks:
        ax.xaxis.set_major_locator(SpacedTicks(FixedLocator(range(len(cycle.ticks)))))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda place, _: cycle.ticks[int(place)]))
    label(ax, cycle.unit, f"effect on {response}", f"Season, {cycle.name}")


def draw_diagnostics(
    axes: list[Axes],
    picture: Picture,
    clouds: tuple[Cloud, Cloud],
    ranked: tuple[Floats, Floats],
    correlogram: tuple[Floats, float],
    name: str,
) -> None:
    """Draw the residuals along the axis and against the fit, their quantiles and their autocorrelation."""
    along, against, quantiles, lags = axes
    ruler = picture.ruler
    for ax, points in zip((along, against), clouds, strict=True):
        cloud(ax, points)
        ax.axhline(0, color=RED, linewidth=1)
    _draw_breaks(along, picture)
    ruler.mark(along)
    number_ticks(against)
    label(along, y=name, title="Residuals in order")
    label(against, f"fitted {picture.response}", name, "Residuals against the fit")
    _draw_quantiles(quantiles, *ranked)
    _draw_autocorrelation(lags, *correlogram, picture.alpha)


def _draw_quantiles(ax: Axes, shares: Floats, standard: Floats) -> None:
    from scipy.special import ndtri

    ax.plot(ndtri(shares), standard, "o", color=SKY, markersize=4, markeredgewidth=0)
    ax.axline((0, 0), slope=1, color=RED, linewidth=1)
    label(ax, "normal quantile", "standardised residual", "Normal Q-Q")


def _draw_autocorrelation(ax: Axes, correlations: Floats, limit: float, alpha: float) -> None:
    lags = np.arange(1, len(correlations) + 1)
    ax.axhspan(-limit, limit, color=GREY, alpha=0.2, linewidth=0)
    ax.vlines(lags, 0, correlations, color=SKY)
    ax.plot(lags, correlations, "o", color=BLUE, markersize=3)
    ax.axhline(0, color=RED, linewidth=1)
    ax.use_sticky_edges = False
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    label(ax, "lag (rows)", "correlation", f"Autocorrelation, {format_level(alpha)} band")


def draw_selection(axes: list[Axes], table: pd.DataFrame, k: int, nobs: int, is_counts: bool) -> None:
    """Draw how far each criterion is above its least value, and OPT_k or the deviance, against k."""
    criteria, loss = axes
    for name, (colour, marker) in CRITERIA.items():
        if name not in table:
            continue
        values = table[name].replace(np.inf, np.nan)
        if name in PER_ROW:
            values = values * nobs
        criteria.plot(
            table.index, values - values.min(), marker=marker, markersize=4, color=colour, label=name
        )
    answer = table["auto"].idxmin()  # its other values repeat the evidence
    criteria.plot(answer, 0, "o", markersize=11, markerfacecolor="none", color=RED, label="auto")
    criteria.set_yscale("symlog", linthresh=10)
    column = "deviance" if is_counts else "opt_k"
    title = "deviance" if is_counts else "OPT_k (mean squared misfit)"
    loss.plot(table.index, table[column], marker="o", markersize=4, color=BLUE)
    if table[column].isna().all():
        loss.text(0.5, 0.5, "too few rows", ha="center", color=GREY, transform=loss.transAxes)
    for ax, quantity in ((criteria, "criterion above its best"), (loss, title)):
        label(ax, "segments, k", quantity)
        if k in table.index:
            name = "this fit" if ax is loss else "_"
            ax.axvline(k, 0, BELOW_KEY, color=GREY, linestyle="--", linewidth=1, label=name, gid=FULL_HEIGHT)
        ax.set_xlim(0.5, len(table) + 0.5)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    legend(criteria)
    criteria.set_ylim(bottom=-1)
    if k in table.index:
        legend(loss)


def draw_profile(ax: Axes, picture: Picture, profiles: Iterable[tuple[pd.Index, Floats]], loss: str) -> None:
    """Draw the whole fit's SSR or deviance as each break moves between its neighbours."""
    ruler = picture.ruler
    for j, ((places, ssr), colour) in enumerate(zip(profiles, cycle([BLUE, RED, GREEN, PINK]))):
        name = f"break {j} | {j + 1}" if len(picture.breaks) <= 4 else None
        ax.plot(ruler(places), ssr, color=colour, linewidth=1.4, label=name)
    _draw_breaks(ax, picture, BELOW_KEY)
    ruler.mark(ax)
    label(ax, y=f"{loss} with the break moved here", title=picture.title)
    legend(ax)
