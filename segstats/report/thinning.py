"""The rows that a plot of very many needs: those that others would not hide."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats
from segstats.factors.source import Source
from segstats.factors.window import Window

ALL_POINTS = 10_000  # more are thinned
GRID = 480, 240  # cells of a thinned cloud, each smaller than a marker
COARSE = 8  # a point is lonely if a square of this many cells a side holds few others
TAIL = 500  # the Q-Q plot shows every one of this many residuals at each end
SORTED_ROWS = 1 << 18


class Cloud(NamedTuple):
    x: Floats
    y: Floats
    lonely: Bools | None = None  # which points have few neighbours; None if none were hidden
    step: int = 1  # one row in this many is shown


def thin(source: Source, place: Callable[[Window], tuple[Floats, Floats]]) -> Cloud:
    """Return a point for each occupied cell of the grid. ``place`` gives a chunk's x and y."""
    if source.n <= ALL_POINTS:
        return Cloud(*place(source.read(slice(None))))
    extremes = np.max(source.fold(lambda chunk: [[(-v.min(), v.max()) for v in place(chunk)]]), axis=0)

    def occupy(chunk: Window) -> Floats:
        """Return the x and y of the last row in each cell, and the count of rows."""
        x, y = place(chunk)
        column, row = (
            np.minimum(((values + below) / (top + below or 1) * count).astype(np.int64), count - 1)
            for values, (below, top), count in zip((x, y), extremes, GRID, strict=True)
        )
        cells = column * GRID[1] + row
        last = np.zeros(GRID[0] * GRID[1], np.int64)
        last[cells] = np.arange(len(cells))
        return np.array([x[last], y[last], np.bincount(cells, minlength=len(last))])

    x, y, counts = source.fold(occupy, lambda a, b: np.vstack([np.where(b[2], b[:2], a[:2]), a[2] + b[2]]))
    nearby = counts.reshape(GRID[0] // COARSE, COARSE, -1, COARSE).sum(axis=(1, 3))
    cells = np.flatnonzero(counts)
    return Cloud(x[cells], y[cells], nearby[cells // GRID[1] // COARSE, cells % GRID[1] // COARSE] <= 3)


def quantiles(source: Source, values: Callable[[Window], Floats]) -> tuple[Floats, Floats]:
    """Return shares of the rows, and the standardised ``values`` that so many lie below.

    Both tails are whole. Between them, very many rows are represented by every so many.
    """
    n = source.n
    step = source.n // SORTED_ROWS + 1

    def gather(chunk: Window) -> tuple[Floats, Floats, Floats]:
        own = values(chunk)
        return _tails(own), own[-chunk.start % step :: step].copy(), np.array([own.sum(), own @ own])

    tails, sample, (total, squares) = source.fold(
        gather, lambda a, b: (_tails(np.append(a[0], b[0])), np.append(a[1], b[1]), a[2] + b[2])
    )
    places = np.linspace(0, n - 1, 4 * TAIL).astype(np.int64)
    places = np.unique(places[(places >= TAIL) & (places < n - TAIL)])
    ranks = np.concatenate([np.arange(min(n, TAIL)), places, np.arange(max(n - TAIL, TAIL), n)])
    found = np.concatenate([tails[:TAIL], np.sort(sample)[places * len(sample) // n], tails[TAIL:]])
    spread = np.sqrt(max(squares / n - (total / n) ** 2, 0.0))
    return (ranks + 0.5) / n, (found - total / n) / (spread or 1)


def _tails(values: Floats) -> Floats:
    """Return the least and the greatest values, sorted."""
    if len(values) > 2 * TAIL:
        values = np.delete(np.partition(values, (TAIL, -TAIL)), slice(TAIL, -TAIL))
    return np.sort(values)
