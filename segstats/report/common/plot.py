"""Draw groups that share their breaks: in one panel with a colour each, or in a panel each."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from segstats.arrays import Bools, Floats, Ints
from segstats.data.axis import Axis
from segstats.report import canvas, images, lettering
from segstats.report.canvas import COLOURS
from segstats.report.formats import listed
from segstats.report.look import free_colours
from segstats.report.pages import Image
from segstats.report.plots import draw_outliers
from segstats.report.thinning import Cloud

MOST_PANELS = 24
IMAGE_PANELS = 6  # that one picture of a report has, so that it fits a screen
SQUASHED = 0.12  # a group whose values span less than this share of the common range needs its own panel
RASTERISED = 5000  # points, above which a vector image would be slow to open
LONGEST_KEY = 200  # characters of all the names together, above which a legend would crowd out the data


class Trace(NamedTuple):
    """One group's rows and its fit, which is averaged over tied rows."""

    name: str
    along: pd.Index
    observed: Floats
    values: pd.Index  # the distinct values of ``along``
    fitted: Floats
    edges: Ints  # (k + 1,) the values that bound the segments
    counterfactual: Floats | None  # at the last of the values
    outliers: tuple[pd.Index, Floats] | None = None  # the rows that a robust fit set aside


class Picture(NamedTuple):
    """All that the plot shows."""

    traces: Sequence[Trace]
    axis: Axis
    breaks: pd.Index
    response: str
    is_joined: bool
    is_established: Bools

    @property
    def is_overlaid(self) -> bool:
        """Whether all the groups are legible in one panel."""
        low = np.array([trace.observed.min() for trace in self.traces])
        high = np.array([trace.observed.max() for trace in self.traces])
        is_legible = (high - low).min() >= SQUASHED * (high.max() - low.min())
        return len(self.traces) <= len(COLOURS) and is_legible and sum(map(len, self._names)) <= LONGEST_KEY

    @property
    def _names(self) -> list[str]:
        return lettering.distinct([trace.name for trace in self.traces])

    @property
    def _shown(self) -> range:
        """The numbers of the groups that get a panel."""
        return range(min(len(self.traces), MOST_PANELS))

    def draw(self, ax: Axes | None, color: object = None, label: str | None = None) -> Figure:
        """Draw all the groups on the caller's axes, or as suits them in a new figure."""
        colours = None if color is None else self._read_colours(color)
        if label is not None:
            traces = [trace._replace(name=f"{label}: {trace.name}") for trace in self.traces]
            if len(traces) == 1:
                traces = [traces[0]._replace(name=str(label))]
            return self._replace(traces=traces).draw(ax, color)
        if ax is not None or self.is_overlaid:
            if len(self.traces) > len(COLOURS) and colours is None:
                raise ValueError(
                    f"One Axes has colours for {len(COLOURS)} groups, but there are {len(self.traces)}. "
                    "Leave out ax for a panel each, or plot one with results.groups[name].plot(ax)."
                )
            ax = canvas.axes(ax)
            self._overlay(ax, colours or free_colours(ax))
            return ax.figure.figure
        width = 8.0 if len(self._shown) <= 12 else 12.0
        rows, _ = canvas.panel_grid(len(self._shown), width)
        figure = canvas.figure(None, (width, max(0.4 + rows * images.panel_height(self._names), 3.0)))
        self._panels(figure, self._shown, colours or COLOURS)
        if len(self._shown) < len(self.traces):
            canvas.label_figure(figure, title=f"The first {MOST_PANELS} of {len(self.traces):,} groups")
        return figure.figure

    def _read_colours(self, color: object) -> list[ColorType]:
        """Return the user's colour for each group."""
        given = (
            list(color) if isinstance(color, list | tuple) and not colors.is_color_like(color) else [color]
        )
        if len(given) != len(self.traces) or not all(map(colors.is_color_like, given)):
            raise ValueError(
                f"color must be a list with a matplotlib colour for each of the {len(self.traces)} lines "
                f"({listed(self._names, 3)}), not {color!r}."
            )
        return cast(list[Any], given)

    def rescaled(self, response: str, shown: Callable[[Floats], Floats]) -> "Picture":
        """Return the data and the fits on another scale, which is called ``response``."""
        traces = []
        for trace in self.traces:
            trace = trace._replace(observed=shown(trace.observed), fitted=shown(trace.fitted))
            if trace.counterfactual is not None:
                trace = trace._replace(counterfactual=shown(trace.counterfactual))
            if trace.outliers is not None:
                trace = trace._replace(outliers=(trace.outliers[0], shown(trace.outliers[1])))
            traces.append(trace)
        return self._replace(traces=traces, response=response)

    def images(self) -> list[Image]:
        """Return the pictures of a report, the first of which leads it."""
        caption = (
            "The data and the fit. A common break is a solid line if it is established, and else dotted."
        )
        if self.is_overlaid:
            return [images.image(lambda fig: self._overlay(fig.subplots(), COLOURS), (3.6, 3.4), caption)]
        found = []
        for first in self._shown[::IMAGE_PANELS]:
            numbers = self._shown[first : first + IMAGE_PANELS]
            which = ""
            if len(numbers) < len(self.traces):
                which = f"Groups {numbers[0] + 1} to {numbers[-1] + 1} of {len(self.traces):,}. "
            wide, narrow = images.panel_heights(len(numbers), images.panel_height(self._names))
            draw = partial(self._panels, numbers=numbers, colours=COLOURS)
            found.append(images.image(draw, (max(wide, 3.0), narrow), which + caption))
        return found

    def _panels(self, figure: canvas.Sheet, numbers: range, colours: Sequence[ColorType]) -> None:
        ruler = canvas.Ruler(self.axis)
        names = self._names
        panels = canvas.panels(figure, len(numbers))
        for ax, number in zip(panels, numbers, strict=True):
            if ax is not panels[0]:
                ax.sharex(panels[0])
            self._trace(ax, ruler, self.traces[number], names[number], colours[number % len(colours)])
            self._outliers(ax, ruler, [self.traces[number]])
            self._breaks(ax, ruler)
            ruler.mark(ax)
            canvas.label(ax, x="", title=names[number])
        canvas.label_figure(figure, ruler.name, self.response)

    def _overlay(self, ax: Axes, colours: Sequence[ColorType]) -> None:
        ruler = canvas.Ruler(self.axis)
        for trace, name, colour in zip(self.traces, self._names, colours, strict=False):
            self._trace(ax, ruler, trace, name, colour)
        is_continued = any(trace.counterfactual is not None for trace in self.traces)
        if is_continued and "counterfactual" not in ax.get_legend_handles_labels()[1]:
            ax.plot([], [], "--", color=canvas.GREY, label="counterfactual")
        self._outliers(ax, ruler, self.traces)
        self._breaks(ax, ruler)
        ruler.mark(ax)
        canvas.label(ax, y=self.response)
        canvas.legend(ax)

    def _trace(self, ax: Axes, ruler: canvas.Ruler, trace: Trace, name: str, colour: ColorType) -> None:
        count = len(trace.observed)
        size = float(np.clip(40 / count**0.45, 1.5, 4.5))
        dots = {"markersize": size, "markeredgewidth": 0, "alpha": 0.45, "rasterized": count > RASTERISED}
        ax.plot(ruler(trace.along), trace.observed, "o", color=colour, **dots)  # type: ignore[arg-type]

        x = ruler(trace.values)
        gaps = trace.edges[:0] if self.is_joined else trace.edges[1:-1]
        line = np.insert(x, gaps, np.nan), np.insert(trace.fitted, gaps, np.nan)
        ax.plot(*line, color=colour, label=canvas.legend_name(name), gid=canvas.NAMED_FIT)
        if trace.counterfactual is not None:
            ax.plot(x[-len(trace.counterfactual) :], trace.counterfactual, "--", color=colour)

    def _outliers(self, ax: Axes, ruler: canvas.Ruler, traces: Sequence[Trace]) -> None:
        found = [trace.outliers for trace in traces if trace.outliers is not None and len(trace.outliers[1])]
        if found:
            x = np.concatenate([ruler(along) for along, _ in found])
            draw_outliers(ax, Cloud(x, np.concatenate([heights for _, heights in found])), canvas.GREY)

    def _breaks(self, ax: Axes, ruler: canvas.Ruler) -> None:
        for x, is_established in zip(ruler(self.breaks), self.is_established, strict=True):
            style = "-" if is_established else ":"
            ax.axvline(x, 0, canvas.BELOW_KEY, color=canvas.GREY, linestyle=style, gid=canvas.FULL_HEIGHT)
