"""The SSR of a segmentation whose segments share coefficients, and its change as one break moves.

Order the columns so that those that break, a segment's own, come first. The trailing rows of a segment's QR
factor, its tail, then describe the regression of what its own columns leave unexplained on the shared ones.
By the Frisch-Waugh-Lovell theorem, merging the tails of all the segments gives the shared coefficients and
the SSR of the whole fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import CHUNK_VALUES, Blocks
from segstats.factors.factor import Factor
from segstats.factors.window import Window
from segstats.kernels import partial_change as kernels
from segstats.search.result import Segmentation


@dataclass(frozen=True)
class _Reordered:
    """Puts a shared constant after the ``own`` columns, which have no intercept to absorb their centring."""

    own: int

    def __call__(self, chunk: Window) -> tuple[Floats, Floats, Floats | None]:
        design = chunk.design
        shared = design.working(chunk.x)[:, design.order >= self.own]
        return chunk.y - design.centres[-1], np.hstack([chunk.x[:, : self.own], shared]), chunk.weights


class Pooling:
    """The rows of ``blocks`` with their last q regressors shared. Its own ``blocks`` have those last too."""

    def __init__(self, blocks: Blocks, q: int) -> None:
        rows = blocks.rows
        self.q = q
        self.own = rows.d - q
        self.degree = rows.degree
        self.shape = (rows.d + 2, rows.d + 1)  # of a packed QR factor
        self.rounding = blocks.rounding
        self.perfect_ssr = blocks.perfect_ssr
        self.blocks = blocks
        if rows.design.order[0] >= self.own:
            self.blocks = Blocks(rows.derive(_Reordered(self.own), None), blocks.meter)

    def factors(self, edges: Ints) -> Factor:
        """Return the QR factor of the span between each two positions."""
        return self.blocks.factors(self.blocks.rows.row_at(edges))

    def pool(self, segments: Factor, without: Sequence[int] = ()) -> Factor:
        """Return the merged tails of these segments, leaving out those numbered in ``without``."""
        parts = np.delete(segments.packed, without, axis=0) if without else segments.packed
        total = np.zeros(self.shape)
        kernels.pool(parts, self.own, total, np.empty(self.shape[1]))
        return Factor(total)

    def price(self, edges: Ints) -> Segmentation:
        """Return these positions with their SSR."""
        self.blocks.meter.span_costs += len(edges) - 1
        return Segmentation(edges, float(self.pool(self.factors(edges)).ssr))

    def coefficients(self, edges: Ints) -> Floats:
        """Return the shared coefficients (q,) that suit these positions."""
        tail = self.pool(self.factors(edges)).triangle()[self.own : -1, self.own :]
        return np.asarray(np.linalg.solve(tail[:, :-1], tail[:, -1]), float)

    def with_fixed(self, coefficients: Floats) -> Blocks:
        """Return the regression on the own columns that is left when the shared coefficients are fixed."""
        return Blocks(self.blocks.rows.without(coefficients), self.blocks.meter)

    def suffixes(self, parts: Factor) -> Factor:
        """Return for each part the tail of the segment from it to the last."""
        out = np.empty_like(parts.packed)
        scratch = np.zeros(self.shape), np.empty(self.shape[1])
        kernels.suffixes(parts.packed, self.own, self.degree, out, *scratch)
        return Factor(out)

    def splits(self, others: Factor, start: int, rows: Ints, stop: int, gap: int = 0) -> Floats:
        """Return the SSR with the rows ``start`` to ``stop`` split at each of ``rows``.

        ``others`` is the `pool` of the other segments. A ``gap`` of 1 leaves out the rows up to the next.
        """
        ssr = np.empty(len(rows) - gap)
        chunk = max(1, CHUNK_VALUES // others.packed.size)
        for first in range(0, len(ssr), chunk):
            edges = np.concatenate([[start], rows[first : first + chunk + gap], [stop]])
            parts = self.blocks.factors(edges)
            after = self.suffixes(parts[1 + gap :])
            total = others.packed.copy()
            out = ssr[first : first + chunk]
            row = np.empty(self.shape[1])
            kernels.splits(parts.packed, after.packed, self.own, self.degree, total, out, row)
        self.blocks.meter.span_costs += 2 * len(ssr)
        return ssr
