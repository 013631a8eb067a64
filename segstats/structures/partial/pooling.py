"""The cost of a partition whose segments share coefficients, and of moving one of its breaks."""

from dataclasses import dataclass

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import CHUNK_VALUES, Blocks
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
        self.shape = (rows.d + 2, rows.d + 1)  # of a summary
        self.rounding = blocks.rounding
        self.perfect_ssr = blocks.perfect_ssr
        self.blocks = blocks
        if rows.design.order[0] >= self.own:
            self.blocks = Blocks(rows.derive(_Reordered(self.own), None), blocks.meter)

    def summaries(self, edges: Ints) -> Floats:
        """Return the summary between each two positions."""
        return self.blocks.summaries(self.blocks.rows.row_at(edges))

    def pool(self, summaries: Floats) -> Floats:
        """Return the merged tails of these segments."""
        total = np.zeros(self.shape)
        kernels.pool(summaries, self.own, total, np.empty(self.shape[1]))
        return total

    def price(self, edges: Ints) -> Segmentation:
        """Return these positions with their SSR."""
        self.blocks.meter.span_costs += len(edges) - 1
        return Segmentation(edges, float(self.pool(self.summaries(edges))[-2, -1]))

    def coefficients(self, edges: Ints) -> Floats:
        """Return the shared coefficients (q,) that suit these positions."""
        tail = self.pool(self.summaries(edges))[self.own : -2, self.own :]
        np.fill_diagonal(tail, 1.0)
        return np.asarray(np.linalg.solve(tail[:, :-1], tail[:, -1]), float)

    def held(self, coefficients: Floats) -> Blocks:
        """Return the regression on the own columns that is left when the shared coefficients are known."""
        return Blocks(self.blocks.rows.without(coefficients), self.blocks.meter)

    def suffixes(self, parts: Floats) -> Floats:
        """Return for each part the tail of the segment from it to the last."""
        out = np.empty_like(parts)
        kernels.suffixes(parts, self.own, self.degree, out, np.zeros(self.shape), np.empty(self.shape[1]))
        return out

    def splits(self, others: Floats, start: int, rows: Ints, stop: int, gap: int = 0) -> Floats:
        """Return the SSR with the rows ``start`` to ``stop`` split at each of ``rows``.

        ``others`` is the `pool` of the other segments. A ``gap`` of 1 leaves out the rows up to the next.
        """
        ssr = np.empty(len(rows) - gap)
        chunk = max(1, CHUNK_VALUES // others.size)
        for first in range(0, len(ssr), chunk):
            edges = np.concatenate([[start], rows[first : first + chunk + gap], [stop]])
            parts = self.blocks.summaries(edges)
            row = np.empty(self.shape[1])
            after = self.suffixes(parts[1 + gap :])
            kernels.splits(
                parts, after, self.own, self.degree, others.copy(), ssr[first : first + chunk], row
            )
        self.blocks.meter.span_costs += 2 * len(ssr)
        return ssr
