"""Draw the rounds of the branch and bound, from a plain implementation of Lemma 2 for three levels."""

import numpy as np
from matplotlib.figure import Figure

from paper.formats import require
from segstats import SegmentedRegression
from segstats.simulate.figures import OKABE_ITO, as_svg

ROWS = 128
WIDTHS = (16, 8, 4)  # of the cells in each round
LEVELS = np.repeat([0.0, 2.5, 0.5], [38, 52, 38])
TOP = 1.6  # of the panels of bounds, as a multiple of the incumbent's SSR


def cost(y: np.ndarray, start: int, stop: int) -> float:
    """Return the SSR of one level, which is zero for no rows."""
    return float(y[start:stop].var() * (stop - start)) if start < stop else 0.0


def bounds(y: np.ndarray, firsts: np.ndarray, seconds: np.ndarray, width: int) -> list[np.ndarray]:
    """Return the lower bound for each cell of either break. A cell is given by its start."""
    totals = np.full((len(firsts), len(seconds)), np.inf)
    for i, p in enumerate(firsts):
        for j, q in enumerate(seconds):
            if p <= q:
                totals[i, j] = cost(y, 0, p) + cost(y, p + width, q) + cost(y, q + width, len(y))
    return [totals.min(axis=1), totals.min(axis=0)]


def run() -> tuple[dict[str, str], str]:
    """Return the numbers that the caption quotes, and the figure."""
    y = LEVELS + np.random.default_rng(0).standard_normal(ROWS)
    best = SegmentedRegression.from_trend(y, degree=0).fit(3)
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    axes = figure.subplots(1, 1 + len(WIDTHS), sharex=True)
    axes[0].plot(y, ".", color="0.7", markersize=3)
    axes[0].plot(np.asarray(best.fittedvalues), color="black", drawstyle="steps-post", linewidth=1.2)
    axes[0].set(title="The incumbent", xlabel="row", ylabel="y")

    alive = [np.arange(ROWS), np.arange(ROWS)]  # the positions left for each break
    for number, (ax, width) in enumerate(zip(axes[1:], WIDTHS, strict=True), 1):
        cells = [np.unique(positions // width) * width for positions in alive]
        for j, (starts, lower) in enumerate(zip(cells, bounds(y, *cells, width), strict=True)):
            is_kept = lower <= best.ssr
            colours = np.where(is_kept, OKABE_ITO[j], "#BBBBBB")
            ax.hlines(lower, starts, starts + width, colors=colours, linewidth=3)
            ax.plot([], [], color=OKABE_ITO[j], linewidth=3, label=f"cell kept for break {j + 1}")
            alive[j] = (starts[is_kept, None] + np.arange(width)).ravel()
        ax.plot([], [], color="#BBBBBB", linewidth=3, label="cell pruned")
        ax.axhline(best.ssr, color="black", linestyle="--", linewidth=0.8, label="incumbent's SSR, U")
        ax.set(title=f"Round {number}: cells of {width}", xlabel="position of the break")
        ax.set_ylim(0.6 * best.ssr, TOP * best.ssr)
    axes[1].set_ylabel("lower bound")
    for ax in axes:
        ax.title.set_fontsize("medium")
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)

    survive = all(place in left for place, left in zip(best.break_indices, alive, strict=True))
    require(survive, "the optimum survives the diagram's rounds")
    return {"diagram_left": str(len(np.union1d(*alive))), "diagram_rows": str(ROWS)}, as_svg(figure)
