"""Draw the default fit of each real series on contact sheets.

    python -m paper.calibration.sheets tuning FOLDER

Solid lines mark established breaks, dotted lines the others, and crosses the outliers.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import segstats
from paper.calibration.series import half

ROWS, COLUMNS = 4, 4


def draw(axes, series):
    results = segstats.auto_fit(series)
    along = series.index.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series.index
    outliers = np.asarray(results.outliers)
    established = results.is_established
    axes.plot(along[~outliers], series[~outliers], ".", color="0.55", markersize=3)
    axes.plot(along, results.fittedvalues - results.seasonal, color="#0072B2")
    low, high = axes.get_ylim()
    axes.plot(along[outliers], series[outliers].clip(low, high), "x", color="#D55E00", markersize=4)
    for start, is_established in zip(results.segments["start"][1:], established, strict=True):
        place = start.to_timestamp() if isinstance(start, pd.Period) else start
        axes.axvline(place, color="black", linewidth=0.8, linestyle="-" if is_established else ":")
    structure = results.candidates["chosen"].idxmax()
    axes.set_title(f"{series.name}: {structure}, k={results.k}, season {list(results.season)}", fontsize=9)
    axes.tick_params(labelsize=6)


def main(name, folder):
    series = half(name)
    for page, first in enumerate(range(0, len(series), ROWS * COLUMNS), 1):
        figure = Figure((18, 11), layout="constrained")
        for axes, each in zip(figure.subplots(ROWS, COLUMNS).flat, series[first:], strict=False):
            draw(axes, each)
        figure.savefig(Path(folder) / f"{name}-{page}.png", dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
