"""The effect of a break, as in the analysis of an interrupted time series.

The jump is the immediate change in level. The counterfactual continues the piece before the break, and
the effect at each later row is the fit less that counterfactual. All of these treat the breaks as known.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.costs.families import Family
from segstats.factors.window import Window
from segstats.inference.effects.contrasts import Contrast
from segstats.inference.effects.stacks import Stack
from segstats.structures.fit import Fit


def rows_at_breaks(fit: Fit) -> Floats:
    """Return the mean regressors of the rows that are tied at each breakpoint."""
    rows = fit.blocks.rows
    starts = fit.edges[1:-1]
    stops = rows.row_at(rows.position_at(starts) + 1)
    x = rows.read(starts).x.astype(float)
    for j in np.flatnonzero(stops - starts > 1):
        x[j] = rows.read(slice(starts[j], stops[j])).x.mean(axis=0)
    return x


def jump_contrasts(fit: Fit, x: Floats) -> Stack:
    """Return the later piece less the earlier one at each break, both at its row of the regressors ``x``."""
    earlier = np.arange(fit.k - 1)
    return Stack.pieces(fit, earlier, x).change_to(Stack.pieces(fit, earlier + 1, x))


class Comparison(NamedTuple):
    """The fit and its counterfactual over consecutive rows, on the scale of the response."""

    fitted: Contrast
    counterfactual: Contrast
    cumulative: Contrast  # the running total of `effect`

    @property
    def effect(self) -> Contrast:
        return self.fitted - self.counterfactual


@dataclass(frozen=True)
class Counterfactual:
    """The piece of one segment, continued over all the rows after it."""

    fit: Fit
    segment: int
    family: Family
    sizes: Floats | None  # each sorted row's exposure or trials
    batch_size: int  # the most rows whose gradients are in memory at once

    def comparisons(self, first: int, stop: int) -> Iterator[Comparison]:
        """Compare the fit with the counterfactual from row ``first`` to ``stop``, a batch at a time."""
        cumulative = None
        window = self.fit.blocks.rows.read(slice(first, stop))
        for segment, own in window.pieces(self.fit.edges):
            for start in range(own.start, own.stop, self.batch_size):
                rows = slice(start, min(start + self.batch_size, own.stop))
                x = window.x[rows]
                sizes = 1.0 if self.sizes is None else self.sizes[first:][rows]
                fitted = self._mean(segment, x) * sizes
                continued = self._mean(self.segment, x) * sizes
                cumulative = (fitted - continued).cumulative(cumulative)
                yield Comparison(fitted, continued, cumulative)

    def total(self) -> Contrast:
        """Return the effect summed over all the rows after the break."""
        totals = self.fit.blocks.rows.fold(self._chunk_total)
        return reduce(lambda before, part: part.cumulative(before), totals)

    def _chunk_total(self, chunk: Window) -> list[Contrast]:
        """Return a list of the chunk's summed effect, which is empty if the chunk precedes the break."""
        totals = []
        for is_after, rows in chunk.pieces(self.fit.edges[[0, self.segment + 1, -1]]):
            if is_after:
                batches = self.comparisons(chunk.start + rows.start, chunk.start + rows.stop)
                last_batch = deque(batches, maxlen=1)[0]
                totals.append(last_batch.cumulative.last())
        return totals

    def _mean(self, segment: int, x: Floats) -> Contrast:
        """Return a piece at the regressors ``x``, through the inverse of the link."""
        piece = Contrast.piece(self.fit, segment, x)
        return piece.through(self.family.mean(piece.values), self.family.slope(piece.values))
