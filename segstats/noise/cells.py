"""The rows of a regression, reduced to a few hundred cells whose likelihood is quick to evaluate.

A cell is a run of successive values of the axis. A short series has one value a cell, so nothing is lost.
A long one gets cells of equal length, and ever shorter ones towards each break, where the detail matters.
The cells are read off QR factors, so they take no pass over the rows.
"""

import math
from collections.abc import Sequence

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.search.cover import distinct
from segstats.structures.fit import Fit

MOST_EVEN_CELLS = 400
FEWEST_FOR_TREND = 8  # cells; a regressor could rise through fewer by chance
GRADING = 3  # each cell is about this many times longer than its neighbour on the side of the break


class Cells:
    """The regression of ``blocks`` on cells, whose ``positions`` (m + 1,) increase.

    ``rows`` (m, r, d + 1) holds, for each cell, rows of the weighted working design and the response. The
    first is the cell's mean, scaled as one observation. The others say how the rows vary within the cell.
    If ``is_joined``, the second column is the axis.
    """

    def __init__(self, blocks: Blocks, positions: Ints, is_joined: bool = False) -> None:
        source = blocks.rows
        self.positions = positions
        self.edges = source.row_at(positions)
        self.lengths = np.diff(positions).astype(float)
        self.counts = np.diff(self.edges)
        self._powers = source.design.degree or 0  # the columns that start from a span's own origin
        self.is_complete = len(self.lengths) == positions[-1] - positions[0]  # whether no cell joins values
        self.rows, self.unit, self.origins = _equivalent_rows(blocks, self.edges)
        self.degree = self._powers  # of the design's polynomial in the axis
        if is_joined or (source.design.degree is None and source.design.constant and self._has_trend()):
            self.degree = 1
        if self.is_complete:
            self.within_count = int(self.counts.sum()) - len(self)
        else:
            # Along a cell the noise is not independent, so only the contrasts of other regressors are kept.
            self.rows = self.rows[:, [0, *range(self.degree + 1, self.rows.shape[1] - 1)]]
            self.within_count = int(self.rows[:, 1:].any(axis=2).sum())
        if not self.within_count:
            self.rows = self.rows[:, :1]

    def _has_trend(self) -> bool:
        """Say whether the regressor after the intercept rises from cell to cell, as the axis itself would."""
        if self.rows.shape[2] < 3 or len(self) < FEWEST_FOR_TREND:
            return False
        means = self.rows[:, 0, 1] / self.unit
        return bool((means[1:] > means[:-1]).all())

    def __len__(self) -> int:
        return len(self.lengths)

    @classmethod
    def of(cls, blocks: Blocks, fits: Sequence[Fit]) -> "Cells":
        """Return cells over all the rows that suit each of these fits."""
        return cls(blocks, graded_positions(blocks, fits, 0, blocks.rows.n), fits[0].is_joined)

    def about(self, origins: Floats | float) -> Floats:
        """Return `rows` with each cell's polynomial in powers of the distance from its one of ``origins``."""
        if not self._powers:
            return self.rows
        rows = self.rows.copy()
        shifts = (self.origins - origins)[:, None]
        for power in range(self._powers, 0, -1):
            for lower in range(power):
                rows[:, :, power] += math.comb(power, lower) * shifts ** (power - lower) * rows[:, :, lower]
        return rows

    def segments(self, fit: Fit) -> Ints:
        """Return the segment of ``fit`` in which each cell lies."""
        return fit.edges.searchsorted(self.edges[:-1], "right") - 1

    def residuals(self, fit: Fit) -> Floats:
        """Return (m, r) the residuals of `rows` from a fit to the same regression."""
        segments = self.segments(fit)
        rows = self.about(fit.origins[segments])
        return np.asarray(
            rows[:, :, -1] - np.einsum("mrd,md->mr", rows[:, :, :-1], fit.coefficients[segments])
        )


def graded_positions(blocks: Blocks, fits: Sequence[Fit], start: int, stop: int) -> Ints:
    """Return the edges of cells between two rows, among which are the breaks of all these fits."""
    source = blocks.rows
    first, last = source.position_at(np.array([start, stop]))
    if last - first <= MOST_EVEN_CELLS:
        return np.arange(first, last + 1)
    length = math.ceil((last - first) / MOST_EVEN_CELLS)
    steps = GRADING ** np.arange(math.ceil(math.log(length, GRADING)))
    parts = [np.arange(first, last, length), np.array([last])]
    for is_joined in (False, True):
        rows = [fit.edges[1:-1] for fit in fits if fit.is_joined == is_joined]
        if rows:
            breaks = distinct(*rows)
            breaks = source.position_at(breaks[(start < breaks) & (breaks < stop)])
            offsets = np.zeros(1, np.int64) if is_joined else np.concatenate([-steps, [0], steps])
            parts.append((breaks[:, None] + offsets).ravel())
    return distinct(np.minimum(np.maximum(np.concatenate(parts), first), last))


def _equivalent_rows(blocks: Blocks, edges: Ints) -> tuple[Floats, Floats, Floats]:
    """Return each cell's rows, the root of its total weight, and the origin of its polynomial."""
    if blocks.rows.design.constant:
        factors = blocks.factors(edges)
        rows = factors.equivalent_rows()
        return rows, rows[:, 0, 0], factors.origins
    # A factor's first row is a mean only if its first column is constant, so one is added and removed again.
    factors = blocks.with_constant.factors(edges)
    rows = factors.equivalent_rows()
    centres = blocks.with_constant.rows.design.centres
    return rows[:, :, 1:] + rows[:, :, :1] * centres[1:], rows[:, 0, 0], factors.origins
