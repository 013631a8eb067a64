"""The changing spread, on the plot of a fit with a variance for each segment."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from segstats.arrays import Floats
from segstats.report.canvas import BELOW_KEY, Ruler, label
from segstats.report.subject import ReportSource

DEVIATIONS = 2  # on either side of the fit, which hold about 95% of normal noise


class Spread(NamedTuple):
    """Two lines about the fit or, with no curve to follow, each segment's standard deviation."""

    name: str
    at: Floats  # the points of the lines, or the edges of the segments
    limits: tuple[Floats, Floats] | None
    deviations: Floats


def spread_of(
    ruler: Ruler, subject: ReportSource, curve: pd.DataFrame | None, shown: Callable[[Floats], Floats]
) -> Spread:
    """Gather the spread about the ``curve``. ``shown`` takes values of the response to the plot's scale."""
    deviations = subject.segments()["std"].to_numpy()
    caveat = ""
    if subject.data.weights is not None:
        deviations = deviations / np.sqrt(np.median(subject.data.weights))
        caveat = " at the median weight"
    if curve is None:
        edges = np.insert(ruler.ends, 1, ruler(subject.breaks.labels()))
        return Spread(f"standard deviation of {subject.response}{caveat}", edges, None, deviations)
    gaps = np.flatnonzero(np.diff(curve["piece"])) + 1  # a missing value between two pieces lifts the pen
    at = np.insert(ruler(curve["along"]), gaps, np.nan)
    half = DEVIATIONS * deviations[curve["piece"]]
    mean = curve["mean"].to_numpy()
    lower, upper = (np.insert(shown(limit), gaps, np.nan) for limit in (mean - half, mean + half))
    return Spread(f"± {DEVIATIONS} std{caveat}", at, (lower, upper), deviations)


def draw_spread(ax: Axes, spread: Spread, colour: ColorType) -> None:
    """Draw a line on either side of the fit, or else the deviations on a second axis."""
    if spread.limits is None:
        right = ax.twinx()
        right.hlines(spread.deviations, spread.at[:-1], spread.at[1:], color=colour, linewidth=1.6)
        right.set_ylim(0, 1.2 * (spread.deviations.max() or 1.0) / BELOW_KEY)
        label(right, y=spread.name)
        right.yaxis.label.set_color(colour)
        right.spines["right"].set_visible(True)
        return
    for limit, name in zip(spread.limits, (None, spread.name), strict=True):
        ax.plot(spread.at, limit, color=colour, linewidth=1.0, label=name, zorder=3)
