"""The figures of a study: a sample with its fit, and panels of log-log curves."""

import math
from collections.abc import Sequence
from io import StringIO
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.simulate.growth import CONTROL, Quantile, settings, statistic

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colour-blind-safe palette. The second blue comes last, so that it is seldom needed.
OKABE_ITO = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#000000", "#D55E00", "#999999", "#56B4E9")
MARKERS = "osD^vPX*"
FIT_COLOUR = OKABE_ITO[5]


def panels(titles: Sequence[str]) -> tuple["Figure", list["Axes"]]:
    """Return a figure with an empty panel for each title."""
    import matplotlib.pyplot as plt

    columns = 2 if len(titles) == 4 else min(3, len(titles))
    rows = math.ceil(len(titles) / columns)
    figure = plt.figure(figsize=(9 if columns > 1 else 7, rows * 2.8), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(titles))]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, fontsize="medium")
    return figure, axes


def sample(ax: "Axes", y: Floats, f: Floats, fitted: Floats, breaks: Ints) -> None:
    """Draw the data, the truth and a fit by row number, with a tick under each of the fit's breaks."""
    rows = np.arange(len(y), dtype=float)
    ax.plot(rows, y, ".", color="0.75", markersize=2.5, label="data")
    ax.plot(rows, f, color="black", linewidth=0.9, label="truth")
    # A NaN at each break keeps the pieces from being joined.
    ax.plot(
        np.insert(rows, breaks, np.nan),
        np.insert(fitted, breaks, np.nan),
        color=FIT_COLOUR,
        linewidth=2,
        label="fit",
    )
    ax.vlines(breaks - 0.5, 0, 0.04, transform=ax.get_xaxis_transform(), color=FIT_COLOUR, linewidth=0.8)
    ax.set(xlabel="row", ylabel="y")
    ax.spines[["top", "right"]].set_visible(False)


def curves(ax: "Axes", table: pd.DataFrame, along: str, value: str, quantile: Quantile) -> None:
    """Draw each case's mean or quantile of ``value``, in the table's order; a control is dashed."""
    from matplotlib.ticker import NullFormatter

    for i, (case, rows) in enumerate(table.groupby("case", sort=False)):
        points = settings(rows, along, value, quantile, sort=False)
        curve = pd.Series({place: float(statistic(trials, level)) for place, trials, level in points})
        style = {"color": OKABE_ITO[i % len(OKABE_ITO)], "marker": MARKERS[i % len(MARKERS)], "markersize": 4}
        line_style = "--" if str(case).startswith(CONTROL) else "-"
        ax.loglog(curve.index, curve, line_style, label=case, **style)
    ax.xaxis.set_minor_formatter(NullFormatter())
    places = table[along].unique()
    if len(places) <= 6 and places.max() < 20 * places.min():  # too narrow for ticks at the powers of ten
        ax.set_xticks(places, [f"{place:,.7g}" for place in places])
    ax.set(xlabel=along, ylabel=value.replace("mse", "MSE").replace("_", " "))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92")


def legend_below(ax: "Axes") -> None:
    """Give the whole figure the legend of one panel."""
    lines, labels = ax.get_legend_handles_labels()
    ax.figure.legend(lines, labels, loc="outside lower center", ncols=min(len(labels), 5), frameon=False)


def verdicts_above(ax: "Axes", verdicts: pd.DataFrame) -> None:
    """Label each curve with its exponent, and any unexpected verdict, in room made above the curves."""
    for line, found in zip(ax.lines, verdicts.itertuples(), strict=True):
        growth = f"{round(found.growth, 2) + 0.0:.2f}".replace("-", "−")  # adding 0.0 removes a negative zero
        verdict = "" if found.as_expected else f", {found.verdict}"
        line.set_label(f"{found.Index} ({growth}{verdict})")
    low, high = ax.get_ylim()
    share = min(0.085 * len(ax.lines) + 0.03, 0.6)  # of the panel's height, for the legend
    ax.set_ylim(low, low * (high / low) ** (1 / (1 - share)))
    ax.legend(
        loc="upper left",
        fontsize="small",
        frameon=False,
        labelspacing=0.2,
        handlelength=1.6,
        handletextpad=0.4,
        borderaxespad=0.1,
    )


def as_svg(figure: "Figure") -> str:
    """Return SVG text that is the same whenever the figure is."""
    import matplotlib

    text = StringIO()
    with matplotlib.rc_context({"svg.hashsalt": "segstats"}):
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()
