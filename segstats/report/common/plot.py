"""Draw groups that share their breaks: in one panel with a colour each, or in a panel each."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.report import canvas
from segstats.report.formats import one_line

COLOURS = (canvas.BLUE, canvas.RED, canvas.GREEN, canvas.PINK, canvas.ORANGE, canvas.SKY)
MOST_PANELS = 24
PANELS_IN_A_COLUMN = 4
SQUASHED = 0.12  # a group whose values span less than this share of the common range needs its own panel
RASTERISED = 5000  # points, above which a vector image would be slow to open
LONGEST_NAME = 40  # characters in the legend


class Trace(NamedTuple):
    """One group's rows and its fit, which is averaged over tied rows."""

    name: str
    along: pd.Index
    observed: Floats
    values: pd.Index  # the distinct values of ``along``
    fitted: Floats
    edges: Ints  # (k + 1,) the values that bound the segments
    counterfactual: Floats | None  # at the last of the values


class Picture(NamedTuple):
    """All that the plot shows."""

    traces: Sequence[Trace]
    axis: Axis
    breaks: pd.Index
    response: str
    is_joined: bool

    @property
    def grid(self) -> tuple[int, int]:
        """The rows and columns of panels."""
        low = np.array([trace.observed.min() for trace in self.traces])
        high = np.array([trace.observed.max() for trace in self.traces])
        is_legible = (high - low).min() >= SQUASHED * (high.max() - low.min())
        if len(self.traces) <= len(COLOURS) and is_legible:
            return 1, 1
        count = min(len(self.traces), MOST_PANELS)
        columns = min(-(-count // PANELS_IN_A_COLUMN), 4)
        return -(-count // columns), columns

    @property
    def size(self) -> tuple[float, float]:
        """The figure's width and height in inches."""
        rows, columns = self.grid
        return max(8.0, 3.0 * columns), max(4.0, 1.7 * rows)

    def draw(self, ax: Axes | None) -> Figure:
        """Draw all the groups on the caller's axes, or as suits them in a new figure."""
        if ax is None:
            return self.fill(canvas.figure(None, self.size))  # type: ignore[arg-type]
        if len(self.traces) > len(COLOURS):
            raise ValueError(
                f"One Axes has colours for {len(COLOURS)} groups, but there are {len(self.traces)}. Leave "
                "out ax for a panel each, or plot one with results.groups[name].plot(ax)."
            )
        self._overlay(canvas.axes(ax))
        return ax.figure.figure

    def fill(self, figure: Figure) -> Figure:
        """Draw in an empty figure."""
        if self.grid == (1, 1):
            self._overlay(figure.subplots())
            return figure
        ruler = canvas.Ruler(self.axis)
        shown = self.traces[:MOST_PANELS]
        panels = figure.subplots(*self.grid, sharex=True, squeeze=False).ravel()
        for number, (ax, trace, colour) in enumerate(zip(panels, shown, cycle(COLOURS), strict=False)):
            self._trace(ax, ruler, trace, colour)
            self._breaks(ax, ruler)
            ruler.mark(ax, ticks=9 if self.grid[1] == 1 else 5)
            is_lowest = number + self.grid[1] >= len(shown)
            canvas.label(ax, x=None if is_lowest else "", title=trace.name)
            ax.tick_params(labelbottom=is_lowest)
        for ax in panels[len(shown) :]:
            ax.remove()
        figure.supylabel(one_line(self.response), parse_math=False, usetex=False, fontsize="medium")
        if len(shown) < len(self.traces):
            figure.suptitle(f"The first {len(shown)} of {len(self.traces):,} groups", fontsize="medium")
        return figure

    def _overlay(self, ax: Axes) -> None:
        ruler = canvas.Ruler(self.axis)
        for trace, colour in zip(self.traces, COLOURS, strict=False):
            self._trace(ax, ruler, trace, colour)
        if any(trace.counterfactual is not None for trace in self.traces):
            ax.plot([], [], "--", color=canvas.GREY, label="counterfactual")
        self._breaks(ax, ruler)
        ruler.mark(ax)
        canvas.label(ax, y=self.response)
        canvas.legend(ax)

    def _trace(self, ax: Axes, ruler: canvas.Ruler, trace: Trace, colour: str) -> None:
        count = len(trace.observed)
        size = float(np.clip(40 / count**0.45, 1.5, 4.5))
        dots = {"markersize": size, "markeredgewidth": 0, "alpha": 0.45, "rasterized": count > RASTERISED}
        ax.plot(ruler(trace.along), trace.observed, "o", color=colour, **dots)  # type: ignore[arg-type]

        x = ruler(trace.values)
        gaps = trace.edges[:0] if self.is_joined else trace.edges[1:-1]
        # A legend reads dollar signs as mathematics, and leaves out a name that starts with an underscore.
        name = " " + one_line(trace.name)[:LONGEST_NAME].replace("$", r"\$")
        ax.plot(np.insert(x, gaps, np.nan), np.insert(trace.fitted, gaps, np.nan), color=colour, label=name)
        if trace.counterfactual is not None:
            ax.plot(x[-len(trace.counterfactual) :], trace.counterfactual, "--", color=colour)

    def _breaks(self, ax: Axes, ruler: canvas.Ruler) -> None:
        for x in ruler(self.breaks):
            ax.axvline(x, 0, canvas.BELOW_KEY, color=canvas.GREY, linestyle=":", gid=canvas.FULL_HEIGHT)
