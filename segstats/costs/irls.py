"""The true deviance of many candidates at once."""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window
from segstats.kernels import irls as newton
from segstats.kernels.runtime import frozen

SLICE = 1e6  # work between returns to Python, where an interrupt can land


class Scorer:
    """Fits candidates to the counts in ``blocks``, which it reads whole.

    Work is counted in rows of a straight line, of which it fits some ten million a second.
    """

    def __init__(self, blocks: Blocks, is_binomial: bool, is_joined: bool = False) -> None:
        self.blocks, self.rows, self.is_sure = blocks, blocks.rows, True  # sure: every fit so far converged
        self.row_work = 0.7 + (self.rows.d + 1) ** 2 / 30
        table = self.rows.read(slice(None))
        x = table.design.working(table.x, table.x[0, 0])
        y = table.y
        sizes = sizes_of(table)
        start = np.log((y + 0.5 / sizes) / (1 - y + 0.5 / sizes if is_binomial else 1))
        x, y, sizes, start, least = map(frozen, (x, y, sizes, start, least_loss(y, is_binomial)))
        self._rows = newton.Rows(x, y, sizes, start, least, 1 if is_joined else self.rows.degree, is_binomial)

    def __call__(self, edges: Ints, maps: Floats) -> tuple[Floats, Floats]:
        """Return the deviance and the parameters for each row of ``edges``, which are positions."""
        edges = np.array(self.rows.row_at(edges), np.int64, order="C")
        maps = np.ascontiguousarray(maps)
        count = len(edges)
        d = self.rows.d
        p = maps.shape[-1] - 1
        deviances = np.empty(count)
        parameters = np.empty((count, p))
        shapes = (d + 1, d + 1), (p + 1, p + 1), max(d, p) + 1, d, p + 1, p
        scratch = newton.Scratch(*map(np.ones, shapes))
        size = int(SLICE / self.row_work / self.rows.n) + 1
        for part in (slice(first, first + size) for first in range(0, count, size)):
            own = maps if len(maps) == 1 else maps[part]
            if newton.fit_all(self._rows, edges[part], own, deviances[part], parameters[part], scratch):
                self.is_sure = False
        self.blocks.meter.span_costs += count
        return deviances, parameters


def sizes_of(chunk: Window) -> Floats:
    """Return each row's exposure or trials."""
    return np.ones(len(chunk.y)) if chunk.weights is None else chunk.weights


def least_loss(y: Floats, is_binomial: bool) -> Floats:
    """Return the least value of cumulant(eta) - y eta, which is where the mean is y."""
    return -_x_log_x(y) - (_x_log_x(1 - y) if is_binomial else -y)


def _x_log_x(x: Floats) -> Floats:
    return np.asarray(x * np.log(np.maximum(x, 1e-300)))


def sample(count: int, centre: int, most: float) -> Ints:
    """Return all indices below ``count``, or about ``most``: half spread evenly, and half near ``centre``."""
    if count <= most:
        return np.arange(count)
    steps = np.geomspace(1, count, max(int(most) // 4, 2)).astype(np.int64)
    near = np.clip(centre + np.concatenate([-steps, [0], steps]), 0, count - 1)
    return np.union1d(np.linspace(0, count - 1, int(most) // 2 + 2).astype(np.int64), near)
