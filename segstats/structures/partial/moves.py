"""The moves of the local search: changes of one break, each evaluated with the shared coefficients refitted.

Alternating between the breaks and the coefficients stalls wherever the two must change together, as
when a shared slope has absorbed a step. These moves do not.
"""

import numpy as np

from segstats.arrays import Ints
from segstats.factors.blocks import power_of_two
from segstats.factors.factor import Factor
from segstats.search.result import Segmentation
from segstats.structures.partial.pooling import Pooling

GRID = 128  # about this many positions are tried over all the rows
ZOOM = 16  # by how much the step then shrinks around the best


class Moves:
    """Moves that keep ``min_size`` rows in every segment."""

    def __init__(self, pooling: Pooling, min_size: int) -> None:
        self._pooling = pooling
        self._rows = pooling.blocks.rows
        self._min_size = min_size
        self._step = power_of_two(self._rows.end / GRID / 2)

    def slide(self, start: Segmentation) -> Segmentation:
        """Move each break in turn to the best place between its neighbours."""
        pooling = self._pooling
        edges = start.edges.copy()
        ssr = start.cost
        factors = pooling.factors(edges)
        for j in range(1, len(edges) - 1):
            others = pooling.pool(factors, without=[j - 1, j])
            span = edges[[j - 1, j + 1]]
            moved, at = self._zoom(others, span, *self._scan(others, span, edges[j : j + 1]))
            if moved < ssr and at != edges[j]:
                ssr = moved
                edges[j] = at
                factors.packed[j - 1 : j + 1] = pooling.factors(edges[j - 1 : j + 2]).packed
        return Segmentation(edges, ssr)

    def add(self, start: Segmentation) -> Segmentation:
        """Add the break that gains most. The SSR is infinite if there is no room for one."""
        edges = start.edges
        factors = self._pooling.factors(start.edges)
        others = [self._pooling.pool(factors, without=[j]) for j in range(len(factors))]
        found = [self._scan(rest, edges[j : j + 2], edges[:0]) for j, rest in enumerate(others)]
        j = found.index(min(found))
        ssr, at = self._zoom(others[j], edges[j : j + 2], *found[j])
        return Segmentation(np.insert(edges, j + 1, at), ssr)

    def drop(self, start: Segmentation) -> Segmentation:
        """Remove the break that is missed least."""
        pooling = self._pooling
        edges = start.edges
        factors = pooling.factors(edges)
        # Segments joined in pairs: first across the odd breaks, and then across the even ones.
        joined = pooling.factors(edges[::2]), pooling.factors(edges[1::2])
        ssr = []
        for j in range(1, len(edges) - 1):
            pair = joined[(j - 1) % 2][(j - 1) // 2]
            segments = np.vstack([factors.packed[: j - 1], pair.packed[None], factors.packed[j + 1 :]])
            ssr.append(float(pooling.pool(Factor(segments)).ssr))
        return Segmentation(np.delete(edges, 1 + np.argmin(ssr)), min(ssr))

    def swap(self, start: Segmentation, count: int = 1) -> Segmentation:
        """Move ``count`` breaks anywhere, by adding that many and dropping as many, in either order."""
        best = start
        for there, back in ((self.add, self.drop), (self.drop, self.add)):
            moved = start
            for move in [there] * count + [back] * count:
                if not np.isfinite(moved.cost):
                    break
                moved = move(moved)
                if count > 1 and np.isfinite(moved.cost):
                    moved = self.slide(moved)
            if moved.cost < best.cost:
                best = moved
        return best

    def _scan(self, others: Factor, span: Ints, also: Ints) -> tuple[float, int]:
        """Return the least SSR, and its position, on a grid inside ``span`` and at ``also``."""
        grid = np.arange(span[0] // self._step, span[1] // self._step + 2) * self._step
        return self._least(others, span, np.concatenate([grid, also]))

    def _zoom(self, others: Factor, span: Ints, ssr: float, at: int) -> tuple[float, int]:
        """Search ever finer grids around a position."""
        step = self._step
        while step > 1 and np.isfinite(ssr):
            wide = step
            step = max(1, step // ZOOM)
            grid = np.arange((at - wide) // step, (at + wide) // step + 1) * step
            ssr, at = self._least(others, span, np.append(grid, at))
        return ssr, at

    def _least(self, others: Factor, span: Ints, positions: Ints) -> tuple[float, int]:
        """Return the best split of ``span`` among ``positions``, each taken to the nearest allowed."""
        first, stop = self._rows.row_at(span)
        lowest, past = self._rows.position_at(np.array([first + self._min_size, stop - self._min_size + 1]))
        if lowest >= past:
            return np.inf, 0
        positions = np.sort(positions.clip(lowest, past - 1))
        ssr = self._pooling.splits(others, first, self._rows.row_at(positions), stop)
        return float(ssr.min()), int(positions[ssr.argmin()])
