"""Thin a scatter plot of very many rows to the points that others would not hide.

The plot is divided into a fine grid, and one point is kept in each occupied cell. Outliers therefore survive,
as they would not in a random sample.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.source import Source
from segstats.factors.window import Window

ALL_POINTS = 10_000  # more are thinned
GRID = 480, 240  # cells of a thinned cloud, each smaller than a marker
COARSE = 8  # a point is isolated if a square of this many cells a side holds few others
FEW_NEIGHBOURS = 3  # the most points in the square of an isolated one


class Cloud(NamedTuple):
    """The points of a scatter plot."""

    x: Floats
    y: Floats
    lonely: Bools | None = None  # which points have few neighbours; None if none were hidden
    step: int = 1  # one row in this many is shown


def thin(source: Source, place: Callable[[Window], tuple[Floats, Floats]]) -> Cloud:
    """Return a point for each occupied cell of the grid. ``place`` gives a chunk's x and y."""
    if source.n <= ALL_POINTS:
        return Cloud(*place(source.read(slice(None))))

    def extent(chunk: Window) -> list[list[tuple[float, float]]]:
        # The minima are negated, so that one maximum over the chunks finds both ends.
        return [[(-values.min(), values.max()) for values in place(chunk)]]

    x_extent, y_extent = np.max(source.fold(extent), axis=0)

    def occupy(chunk: Window) -> Floats:
        """Return the x and y of the last row in each cell, and the count of rows."""
        x, y = place(chunk)
        cells = _bins(x, x_extent, GRID[0]) * GRID[1] + _bins(y, y_extent, GRID[1])
        last = np.zeros(GRID[0] * GRID[1], np.int64)
        last[cells] = np.arange(len(cells))
        return np.array([x[last], y[last], np.bincount(cells, minlength=len(last))])

    def merge(earlier: Floats, later: Floats) -> Floats:
        points = np.where(later[2], later[:2], earlier[:2])
        return np.vstack([points, earlier[2] + later[2]])

    x, y, counts = source.fold(occupy, merge)
    nearby = counts.reshape(GRID[0] // COARSE, COARSE, -1, COARSE).sum(axis=(1, 3))
    cells = np.flatnonzero(counts)
    columns, rows = np.divmod(cells, GRID[1])
    lonely = nearby[columns // COARSE, rows // COARSE] <= FEW_NEIGHBOURS
    return Cloud(x[cells], y[cells], lonely)


def _bins(values: Floats, extent: Floats, count: int) -> Ints:
    """Return which of ``count`` equal bins holds each value."""
    negated_least, greatest = extent
    shares = (values + negated_least) / (greatest + negated_least or 1)
    return np.asarray(np.minimum((shares * count).astype(np.int64), count - 1))
