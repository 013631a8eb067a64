"""The changing spread, on the plot of a fit with a variance for each segment."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from segstats.report.canvas import BELOW_KEY, BLUE, Ruler
from segstats.report.subject import ReportSource

DEVIATIONS = 2  # on either side of the fit, which hold about 95% of normal noise


def draw_spread(ax: Axes, ruler: Ruler, subject: ReportSource, curve: pd.DataFrame | None) -> None:
    """Draw a line on either side of the ``curve``. With no curve, draw the deviations on a second axis."""
    deviations = subject.segments()["std"].to_numpy()
    caveat = ""
    if subject.data.weights is not None:
        deviations = deviations / np.sqrt(np.median(subject.data.weights))
        caveat = " at the median weight"
    if curve is None:
        edges = np.insert(ruler.ends, 1, ruler(subject.breaks.labels()))
        right = ax.twinx()
        right.hlines(deviations, edges[:-1], edges[1:], color=BLUE, linewidth=1.6)
        right.set_ylim(0, 1.2 * (deviations.max() or 1.0) / BELOW_KEY)
        right.set_ylabel(f"standard deviation{caveat}", color=BLUE)
        return
    gaps = np.flatnonzero(np.diff(curve["piece"])) + 1  # a missing value between two pieces lifts the pen
    at = np.insert(ruler(curve["along"]), gaps, np.nan)
    half = DEVIATIONS * deviations[curve["piece"]]
    for sign, name in ((-1, None), (1, f"± {DEVIATIONS} std{caveat}")):
        limit = np.insert(curve["mean"].to_numpy() + sign * half, gaps, np.nan)
        ax.plot(at, limit, color=BLUE, linewidth=1.0, label=name, zorder=3)
