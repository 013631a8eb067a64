"""What all plots share: figures, colours, names as text, the axis, and clouds of many points."""

import base64
import io
from functools import partial

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import dates, font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.data.times import period_starts
from segstats.report.formats import one_line
from segstats.report.thinning import Cloud

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE = "#0072B2"
SKY = "#56B4E9"
RED = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
ORANGE = "#E69F00"
GREY = "#7f7f7f"  # legible on white and on black
BELOW_KEY = 0.92  # the share of the height that a legend of one row leaves
FULL_HEIGHT = "full-height"  # names the marks that reach up to the legend
WIDE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Hiragino Sans", "Arial Unicode MS")
SPANS = {"days": "1D", "hours": "1h", "minutes": "1min", "seconds": "1s"}
LONGEST_LABEL = 60  # characters
Sheet = Figure | SubFigure


class ShownOnce(Figure):
    """A figure that Jupyter does not show a second time when it is also a cell's value."""

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, "Figure")

    def _repr_mimebundle_(self, **_: object) -> None:
        from matplotlib import pyplot

        if "inline" in matplotlib.get_backend():
            pyplot.close(self)


def figure(fig: Sheet | None, size: tuple[float, float]) -> Sheet:
    """Return the caller's figure, or a new one that ``pyplot.show`` will show."""
    if fig is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained", FigureClass=ShownOnce)
    if not isinstance(fig, Figure | SubFigure):
        raise TypeError(f"This plot has several panels, so fig must be a Figure, not {type(fig).__name__}.")
    return fig


def axes(ax: Axes | None) -> Axes:
    """Return the caller's axes, or new ones."""
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return figure(None, (8, 4)).subplots() if ax is None else ax


def offscreen(width: float, height: float) -> Figure:
    """Return a figure that pyplot never hears of."""
    return Figure((width, height), layout="constrained")


def as_address(fig: Figure, any_theme: bool = False) -> str:
    """Return the picture as a ``data:`` URL; for ``any_theme``, in grey ink on no background."""
    if any_theme:
        for ax in fig.axes:
            ax.tick_params(colors=GREY)
            ax.spines[:].set_color(GREY)
        for text in fig.findobj(matplotlib.text.Text):
            text.set_color(GREY)
    out = io.BytesIO()
    fig.savefig(out, format="png", dpi=144, transparent=any_theme, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(out.getvalue()).decode()


def label(ax: Axes, x: str | None = None, y: str | None = None, title: str | None = None) -> None:
    """Name the axes. Names are the user's, so nothing in them is read as mathematics."""
    for setter, text in ((ax.set_xlabel, x), (ax.set_ylabel, y), (ax.set_title, title)):
        if text is not None:
            if len(text) > LONGEST_LABEL:
                text = text[: LONGEST_LABEL - 1] + "…"
            text = one_line(text)
            setter(text, parse_math=False, usetex=False, fontsize="medium", fontfamily=_families(text))
    ax.spines[["top", "right"]].set_visible(False)


def _families(text: str) -> list[str]:
    """Add any installed font that has the East Asian letters that matplotlib's own lacks."""
    installed = () if text.isascii() else font_manager.get_font_names()
    return [*matplotlib.rcParams["font.family"], *(name for name in WIDE_FONTS if name in installed)]


def legend(ax: Axes) -> None:
    """Put the legend in a strip cleared for it at the top, where it hides no data."""
    room = _width(ax)
    entries = len(ax.get_legend_handles_labels()[1])
    for rows in range(1, max(entries, 1) + 1):
        columns = max(-(-entries // rows), 1)
        key = ax.legend(
            loc="upper left",
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0.2,
            columnspacing=1.2,
        )
        box = key.get_window_extent()
        if box.width <= room:
            break
    below = BELOW_KEY
    if rows > 1:
        below = float(np.clip(1 - box.height / ax.bbox.height, 0.5, BELOW_KEY))
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(top=scale.inverted().transform(np.array([low + (high - low) / below]))[0], auto=None)
    for mark in (*ax.lines, *ax.collections):  # the marks of breaks stop short of the legend
        if mark.get_gid() == FULL_HEIGHT:
            mark.set_transform(Affine2D().scale(1, below / BELOW_KEY) + ax.get_xaxis_transform())
    key.set_in_layout(False)
    for handle in key.legend_handles:
        if isinstance(handle, matplotlib.lines.Line2D):
            handle.set_markersize(4)


def _width(ax: Axes) -> float:
    """Return the axes' width in pixels or, if a layout will move them, about what it will leave them."""
    place = ax.get_subplotspec()
    whole = ax.figure.figure
    if place is None or whole.get_layout_engine() is None or place.get_topmost_subplotspec() != place:
        return float(ax.bbox.width)
    cell = len(place.colspan) / place.get_gridspec().ncols * ax.figure.bbox.width
    return float(min(cell - 0.9 * whole.dpi, 1.2 * ax.bbox.width))


class Ruler:
    """Places numbers, dates, periods or timedeltas on a horizontal axis."""

    def __init__(self, axis: Axis) -> None:
        along = axis.take(np.array([0, axis.size - 1])).labels()
        self.name = str(along.name)
        self._axis = axis
        self._is_time = isinstance(along, pd.DatetimeIndex | pd.PeriodIndex)
        self._is_whole = along.dtype.kind == "i"
        self._zone = getattr(along, "tz", None)
        if isinstance(along, pd.TimedeltaIndex):
            span = along[-1] - along[0]
            unit = next((name for name, size in SPANS.items() if span >= 3 * pd.Timedelta(size)), "seconds")
            self.name = f"{self.name} ({unit})"
            self._step = pd.Timedelta(SPANS[unit])
        self.ends = self(along)

    def __call__(self, values: pd.Index | pd.Series) -> Floats:
        """Return the values' coordinates."""
        values = pd.Index(values)
        if isinstance(values, pd.PeriodIndex):
            values = period_starts(values)
        if isinstance(values, pd.DatetimeIndex):
            utc = values if values.tz is None else values.tz_convert(None)
            return np.asarray(dates.date2num(utc.to_numpy()), float)
        if isinstance(values, pd.TimedeltaIndex):
            return np.asarray(values / self._step, float)
        return np.asarray(values, float)

    def at(self, rows: Ints) -> Floats:
        """Return the coordinates of these sorted rows."""
        return self(self._axis.take(rows).labels())

    def mark(self, ax: Axes, ticks: int = 9) -> None:
        """Give the axes their ticks and their name."""
        if self._is_time:
            ax.xaxis_date(self._zone)
            locator = dates.AutoDateLocator(self._zone, minticks=3, maxticks=ticks)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, self._zone))
        else:
            ax.xaxis.set_major_locator(MaxNLocator(ticks - 1, steps=[1, 2, 5, 10], integer=self._is_whole))
        label(ax, x=self.name)


def backdrop(ax: Axes, points: Cloud, name: str) -> None:
    """Draw points faintly, behind all else; as a line if they are a whole series."""
    x, y, lonely, _ = points
    if lonely is None and (np.diff(x) > 0).all():
        ax.plot(x, y, color=GREY, alpha=0.4, linewidth=0.6, label=name, zorder=1)
    else:
        ax.plot(x, y, ".", color=GREY, alpha=0.25, markersize=2, label=name, zorder=1, rasterized=True)


def cloud(ax: Axes, points: Cloud, name: str | None = None, colour: str = SKY) -> None:
    """Draw points. If they were thinned, draw the isolated ones larger."""
    x, y, lonely, _ = points
    dots = partial(ax.plot, linestyle="none", marker="o", markeredgewidth=0, color=colour, zorder=1.5)
    if lonely is None:
        dots(x, y, markersize=float(np.clip(45 / len(x) ** 0.45, 2, 4.5)), alpha=0.85, label=name)
    else:
        dots(x, y, markersize=1.8, label=name, rasterized=True)
        dots(x[lonely], y[lonely], markersize=3)
