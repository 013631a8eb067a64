"""Compiled optimal partitioning for least squares: FPOP for one coefficient, and PELT for any design.

Both read the rows a chunk at a time, so that only the recursion's own two arrays grow with the data.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.partitioning import CALL_WORK, OPERATIONS_PER_WORK, Partitioning
from segstats.factors.blocks import CHUNK_VALUES, Blocks
from segstats.factors.factor import Factor
from segstats.kernels import functional_pruning as envelope
from segstats.kernels import pelt
from segstats.kernels.dynamic_programming import scratch_for
from segstats.kernels.runtime import aligned, frozen

PER_VISIT = 50  # operations, as `least_squares.operations` counts them, to visit one piece of the envelope
PER_PLACE = 1500  # operations to factorise the rows between two places
STEP_OPERATIONS = 1e8  # between returns to Python, where the budget is checked and an interrupt can land
FIRST_PIECES = 256  # room for the envelope at first; it is quadrupled whenever it is half full
FPOP_CHUNK = 1 << 14  # places whose parabolas stay in the cache together
PELT_CHUNK = 1 << 10  # places in one step, each of which may open a lane


def parabolas(factors: Factor) -> Floats:
    """Return (spans + 1, 3) each span's SSR as a parabola in its one coefficient, and a last row of zeros.

    A parabola is its curvature, its lowest point and its value there.
    """
    parts = np.zeros((len(factors) + 1, 3))
    parts[:-1, envelope.WEIGHT] = factors.pivots[:, 0]
    parts[:-1, envelope.MEAN] = factors.projections[:, 0]
    parts[:-1, envelope.COST] = factors.ssr
    return parts


def empty_envelope() -> Floats:
    """Return room for an envelope, whose first piece is infinite everywhere."""
    pieces = np.zeros((FIRST_PIECES, 5))
    pieces[0, envelope.COST] = np.inf
    pieces[0, envelope.RIGHT_END] = np.inf
    return pieces


class Fpop(Partitioning):
    """Functional pruning (FPOP), which keeps only the starts that are best at some value of the coefficient.

    Noise leaves about log n of them, however long the segments are (Maidstone, Hocking, Rigaill and Fearnhead
    2017, "On optimal multiple changepoint algorithms for large data"). The kernel is the one that adds a
    segment to a row of a table. Here that row feeds itself, and each segment also pays the penalty.
    """

    def __init__(self, blocks: Blocks, rows: Ints, penalty: float, min_size: int) -> None:
        super().__init__(rows, penalty, min_size)
        self._blocks = blocks
        self._pieces = empty_envelope()
        self._size = 1  # of the envelope, in pieces
        self._next_start = 0  # the first place that has not entered the envelope

    def step(self) -> float:
        # The envelope lags behind by the shortest segment, so a chunk reaches back to where it stands.
        offset = max(self._next_start - 1, 0)
        lag = self.filled - offset
        chunk = slice(offset, self.filled + max(FPOP_CHUNK, lag))
        rows = self.rows[chunk]
        parts = self._parabolas(rows)
        latest = self._latest_starts(rows)
        shortest = np.zeros_like(parts)
        envelope.slide(parts, latest, np.empty_like(parts), shortest)
        shortest[:, envelope.COST] += self.penalty

        if 2 * self._size >= len(self._pieces):
            self._pieces = np.tile(self._pieces, (4, 1))
        pieces = self._pieces
        best = self.best[chunk]
        previous = self.previous[chunk]
        allowed = int(STEP_OPERATIONS / PER_VISIT) + len(rows)
        arrays = parts, shortest, latest, best, best, previous, pieces, np.empty_like(pieces)
        # The kernel numbers the places from the chunk's first.
        pieces[: self._size, envelope.START] -= offset
        start, end, self._size, visited = envelope.advance(
            *arrays, self._next_start - offset, lag, len(rows), self._size, allowed
        )
        pieces[: self._size, envelope.START] += offset
        previous[lag:end] += offset
        self._next_start = offset + start
        self.filled = offset + end
        self._blocks.meter.table_steps += visited
        return CALL_WORK + PER_VISIT * (visited + len(rows)) / OPERATIONS_PER_WORK

    def _parabolas(self, rows: Ints) -> Floats:
        """Return the `parabolas` between these rows. A level's single rows need no factorising."""
        source = self._blocks.rows
        if not (source.design.constant and _are_consecutive(rows)):
            return parabolas(self._blocks.factors(rows))
        window = source.read(slice(rows[0], rows[-1]))
        parts = np.zeros((len(rows), 3))
        parts[:-1, envelope.WEIGHT] = 1.0 if window.weights is None else window.weights
        parts[:-1, envelope.MEAN] = window.y - source.design.centres[-1]
        return parts

    def _latest_starts(self, rows: Ints) -> Ints:
        """Return the last place at which a segment that ends at each place may start; negative if none."""
        if _are_consecutive(rows):
            return np.arange(-self.min_size, len(rows) - self.min_size)
        return rows.searchsorted(rows - self.min_size, "right") - 1


class FactorPelt(Partitioning):
    """PELT with a QR factor for each live start, all of which take each new row together."""

    def __init__(self, blocks: Blocks, rows: Ints, penalty: float, min_size: int) -> None:
        super().__init__(frozen(rows), penalty, min_size)
        self._blocks = blocks
        d = blocks.rows.d
        rank = min(d, (rows[-1] - rows[0]) // len(rows) + 1)
        self._per_span = (d + 1) * (d + 4) * (rank + 1) / 2  # operations
        self._longest_chunk = max(1, min(PELT_CHUNK, CHUNK_VALUES // (d + 2) ** 2))
        self._scratch = scratch_for(d)
        self._count = 0  # of live starts
        self._starts = self._room_for(0)

    def step(self) -> float:
        affordable = int(STEP_OPERATIONS / self._per_span / (self._count + self._longest_chunk)) + 1
        length = min(self._longest_chunk, affordable, len(self.rows) - self.filled)
        self._make_room(self._count + length)
        parts = self._blocks.factors(self.rows[self.filled - 1 : self.filled + length])
        self._count, priced = pelt.advance(
            parts.packed,
            self._blocks.rows.degree,
            self.rows,
            self.filled,
            self.penalty,
            self.min_size,
            self._starts,
            self._count,
            self.best,
            self.previous,
            *self._scratch,
        )
        self.filled += length
        self._blocks.meter.span_costs += priced
        self._blocks.meter.table_steps += priced
        return CALL_WORK + (self._per_span * priced + PER_PLACE * length) / OPERATIONS_PER_WORK

    def _room_for(self, lanes: int) -> pelt.Starts:
        p = self._blocks.rows.d + 1
        self._blocks.require_memory((p + 1) * p * lanes)
        spans = aligned(p + 1, p, lanes)
        return pelt.Starts(spans, np.zeros(lanes, np.int64), np.zeros(lanes), np.zeros(lanes))

    def _make_room(self, lanes: int) -> None:
        """Move the live starts to longer arrays, if theirs hold fewer than so many."""
        if lanes <= len(self._starts.place):
            return
        larger = self._room_for(lanes + self._count)
        for old, new in zip(self._starts, larger, strict=True):
            new[..., : self._count] = old[..., : self._count]
        self._starts = larger


def _are_consecutive(rows: Ints) -> bool:
    return bool(rows[-1] - rows[0] == len(rows) - 1)
