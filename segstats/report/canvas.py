"""What all plots share: figures, colours, names as text, the axis, and clouds of many points."""

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import dates, font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from matplotlib.transforms import Affine2D
from matplotlib.typing import ColorType

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.data.times import period_starts
from segstats.report import lettering
from segstats.report.thinning import Cloud

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE = "#0072B2"
SKY = "#56B4E9"
RED = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
ORANGE = "#E69F00"
GREY = "#7f7f7f"  # legible on white and on black
COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY)  # for several fits or groups, in this order
BELOW_KEY = 0.92  # the share of the height that a legend of one row leaves
FULL_HEIGHT = "full-height"  # names the marks that reach up to the legend
WIDE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Hiragino Sans", "Arial Unicode MS")
SPANS = {"days": "1D", "hours": "1h", "minutes": "1min", "seconds": "1s"}
OWN_KEY = "own-key"  # names a legend that `legend` made
NAMED_FIT = "named-fit"  # names the lines that a legend lists first
# In inches: the least width of a panel, the width below which small print is used, and the room that an
# axis's ticks and name take.
PANEL = 2.5
NARROW = 3.5
MARGIN = 0.8
PLAIN_POWERS = (-6, 9)  # Between these powers of ten, ticks are written in full and not as multiples of 1e6.
Sheet = Figure | SubFigure


class ShownOnce(Figure):
    """A figure that Jupyter does not show a second time when it is also a cell's value."""

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, "Figure")

    def _repr_mimebundle_(self, **_: object) -> None:
        from matplotlib import pyplot

        if "inline" in matplotlib.get_backend():
            pyplot.close(self)


class FittedLayout(ConstrainedLayoutEngine):
    """A constrained layout that also wraps labels and legends to their room, even after a change of size."""

    def execute(self, fig: Figure) -> Any:
        return _fit_figure(fig, super().execute)


class QuickLayout(TightLayoutEngine):
    """The same for a plain grid of panels, in half the time."""

    def execute(self, fig: Figure) -> None:
        _fit_figure(fig, super().execute)


def _fit_figure(fig: Figure, place_axes: Callable[[Figure], Any]) -> Any:
    placed = place_axes(fig)
    if any([_wrap_labels(ax, np.asarray(ax.bbox.size) / fig.dpi) for ax in fig.axes]):
        placed = place_axes(fig)
    for ax in fig.axes:
        key = ax.get_legend()
        if key is not None and key.get_gid() == OWN_KEY and key.get_visible():
            _fit_legend(ax, key, np.asarray(ax.bbox.size) / fig.dpi)
    return placed


def figure(fig: Sheet | None, size: tuple[float, float]) -> Sheet:
    """Return the caller's figure, or a new one that ``pyplot.show`` will show."""
    if fig is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout=FittedLayout(), FigureClass=ShownOnce)
    if not isinstance(fig, Figure | SubFigure):
        raise TypeError(f"This plot has several panels, so fig must be a Figure, not {type(fig).__name__}.")
    return fig


def axes(ax: Axes | None) -> Axes:
    """Return the caller's axes, or new ones."""
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return figure(None, (8, 4)).subplots() if ax is None else ax


def offscreen(width: float, height: float, dpi: int) -> Figure:
    """Return a figure that pyplot never hears of."""
    return Figure((width, height), dpi, layout=QuickLayout(pad=0.6))


def panel_grid(panels: int, width: float) -> tuple[int, int]:
    """Return the rows and columns that hold so many panels, in a figure so many inches wide."""
    columns = min(panels, max(int(width / PANEL), 1))
    if panels == 4 and columns == 3:
        columns = 2
    return -(-panels // columns), columns


def panels(fig: Sheet, count: int) -> list[Axes]:
    """Add so many panels, in as many columns as the figure has room for."""
    grid = fig.add_gridspec(*panel_grid(count, fig.bbox.width / fig.dpi))
    return [fig.add_subplot(grid[place]) for place in range(count)]


def label(ax: Axes, x: str | None = None, y: str | None = None, title: str | None = None) -> None:
    """Name the axes, on as many lines as each name needs."""
    room = _room(ax)
    is_narrow = room[0] < NARROW
    for setter, text in ((ax.set_xlabel, x), (ax.set_ylabel, y), (ax.set_title, title)):
        if text is not None:
            _write(setter, text, "small" if is_narrow else "medium")
    _wrap_labels(ax, room)
    for formatter in (ax.xaxis.get_major_formatter(), ax.yaxis.get_major_formatter()):
        if isinstance(formatter, ScalarFormatter):
            formatter.set_powerlimits(PLAIN_POWERS)
    if is_narrow:
        ax.tick_params(labelsize="small")
        for axis in (ax.xaxis, ax.yaxis):
            axis.get_offset_text().set_fontsize("small")
    ax.spines[["top", "right"]].set_visible(False)


def label_figure(fig: Sheet, x: str | None = None, y: str | None = None, title: str | None = None) -> None:
    """Name what all the panels of a figure share."""
    width, height = np.asarray(fig.bbox.size) / fig.dpi - 0.2
    names = ((fig.supxlabel, x, width), (fig.supylabel, y, height), (fig.suptitle, title, width))
    for setter, text, room in names:
        if text:
            lettering.wrap(_write(setter, text, "medium"), room)


def _write(setter: Callable[..., Text], text: str, size: str) -> Text:
    """Set a name. Names are the user's, so nothing in them is read as mathematics."""
    text = lettering.shortened(text)
    written = setter(text, parse_math=False, usetex=False, fontsize=size, fontfamily=_families(text))
    written.set_label(text)  # which keeps it as it was before any wrapping
    return written


def _wrap_labels(ax: Axes, room: Floats) -> bool:
    """Wrap the names that `label` set, unless the user has replaced them. Say whether any changed."""
    width, height = room
    changes = [
        lettering.wrap(text, length)
        for text, length in ((ax.xaxis.label, width), (ax.yaxis.label, height + 0.2), (ax.title, width))
        if text.get_text().replace("\n", "") == text.get_label()
    ]
    return any(changes)


def _families(text: str) -> list[str]:
    """Add any installed font that has the East Asian letters that matplotlib's own lacks."""
    installed = () if text.isascii() else font_manager.get_font_names()
    return [*matplotlib.rcParams["font.family"], *(name for name in WIDE_FONTS if name in installed)]


def legend(ax: Axes) -> None:
    """Put the legend in a strip cleared for it at the top, where it hides no data."""
    room = _room(ax)
    if not isinstance(ax.figure.figure.get_layout_engine(), FittedLayout | QuickLayout | None):
        # The user's layout will not fit the legend again, so allow now for wide ticks and a wrapped name.
        beside = ax.yaxis.get_tightbbox()
        if beside is not None:
            room[0] -= max(beside.width / ax.figure.dpi + 0.15 - MARGIN, 0)
    _fit_legend(ax, _new_legend(ax, 1, room[0]), room)


def legend_name(name: str) -> str:
    """Keep a legend from reading dollar signs as mathematics, or leaving out a name that starts with "_"."""
    name = lettering.shortened(name).replace("$", r"\$")
    return f" {name}" if name.startswith("_") else name


def _new_legend(ax: Axes, rows: int, width: float) -> Legend:
    entries = list(zip(*ax.get_legend_handles_labels(), strict=True))
    entries.sort(key=lambda entry: entry[0].get_gid() != NAMED_FIT)
    key = ax.legend(
        [handle for handle, _ in entries],
        [text for _, text in entries],
        loc="upper left",
        ncols=max(-(-len(entries) // rows), 1),
        frameon=False,
        fontsize="x-small" if width < NARROW else "small",
        borderpad=0.2,
        borderaxespad=0.2,
        columnspacing=1.0,
        handlelength=1.5,
        handletextpad=0.5,
        labelspacing=0.25,
    )
    key.set(gid=OWN_KEY, in_layout=False)
    for text in key.get_texts():
        text.set_fontfamily(_families(text.get_text()))
        lettering.wrap(text, width - 0.35)  # which leaves room for its handle
    for handle in key.legend_handles:
        if isinstance(handle, Line2D):
            handle.set_markersize(4)
    return key


def _fit_legend(ax: Axes, key: Legend, room: Floats) -> None:
    """Give a legend that is too wide more rows, and clear a strip as high as it is."""
    width, height = room * ax.figure.dpi
    entries = len(key.get_texts())
    box = key.get_window_extent()
    rows = 1
    while box.width > width and rows <= entries:
        colour = key.get_texts()[0].get_color()
        key = _new_legend(ax, rows, room[0])
        for text in key.get_texts():
            text.set_color(colour)
        box = key.get_window_extent()
        rows += 1

    below = float(np.clip(0.98 - box.height / height, 0.4, BELOW_KEY))
    if ax.get_autoscaley_on():  # Limits that the user has set stay.
        ax.autoscale_view(scalex=False)
        scale = ax.yaxis.get_transform()
        low, high = scale.transform(np.array(ax.get_ylim()))
        ax.set_ylim(top=scale.inverted().transform(np.array([low + (high - low) / below]))[0], auto=None)
    for mark in (*ax.lines, *ax.collections):  # the marks of breaks stop short of the legend
        if mark.get_gid() == FULL_HEIGHT:
            mark.set_transform(Affine2D().scale(1, below / BELOW_KEY) + ax.get_xaxis_transform())


def _room(ax: Axes) -> Floats:
    """Return the axes' size in inches or, if a layout will move them, about what it will leave them."""
    place = ax.get_subplotspec()
    whole = ax.figure.figure
    size = np.asarray(ax.bbox.size) / whole.dpi
    if place is None or whole.get_layout_engine() is None or place.get_topmost_subplotspec() != place:
        return np.asarray(size)
    grid = place.get_gridspec()
    shares = np.array([len(place.colspan) / grid.ncols, len(place.rowspan) / grid.nrows])
    cell = shares * ax.figure.bbox.size / whole.dpi
    return np.asarray(np.clip(cell - MARGIN, 0.6 * size, 1.2 * size))


def number_ticks(ax: Axes, is_whole: bool = False) -> None:
    """Give the horizontal axis as many round numbers as it has room for."""
    locators = [MaxNLocator(bins, steps=[1, 2, 5, 10], integer=is_whole) for bins in (8, 5, 3, 2)]
    ax.xaxis.set_major_locator(lettering.SpacedTicks(*locators))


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

    def mark(self, ax: Axes) -> None:
        """Give the axes their ticks and their name."""
        if self._is_time:
            ax.xaxis_date(self._zone)
            # With a smaller gap between the least and the most ticks, some spans of time would have none.
            many = dates.AutoDateLocator(self._zone, minticks=3, maxticks=9)
            few = dates.AutoDateLocator(self._zone, minticks=2, maxticks=6)
            ax.xaxis.set_major_locator(lettering.SpacedTicks(many, few))
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(many, self._zone))
        else:
            number_ticks(ax, self._is_whole)
        label(ax, x=self.name)


def backdrop(ax: Axes, points: Cloud, name: str) -> None:
    """Draw points faintly, behind all else; as a line if they are a whole series."""
    x, y, lonely, _ = points
    if lonely is None and (np.diff(x) > 0).all():
        ax.plot(x, y, color=GREY, alpha=0.4, linewidth=0.6, label=name, zorder=1)
    else:
        ax.plot(x, y, ".", color=GREY, alpha=0.25, markersize=2, label=name, zorder=1, rasterized=True)


def cloud(ax: Axes, points: Cloud, name: str | None = None, colour: ColorType = SKY) -> None:
    """Draw points. If they were thinned, draw the isolated ones larger."""
    x, y, lonely, _ = points
    dots = partial(ax.plot, linestyle="none", marker="o", markeredgewidth=0, color=colour, zorder=1.5)
    if lonely is None:
        largest = 3.0 if _room(ax)[0] < NARROW else 4.5
        dots(x, y, markersize=float(np.clip(45 / len(x) ** 0.45, 2, largest)), alpha=0.85, label=name)
    else:
        dots(x, y, markersize=1.8, label=name, rasterized=True)
        dots(x[lonely], y[lonely], markersize=3)
