"""Search among whole blocks, fetch those that could still hold a break, and search again.

The shape's own search runs on an `CoarseSource`. Its answer is the optimum if it is the outline's, and no
block that is still closed could hold a break of a fit as good.
"""

from collections.abc import Callable
from copy import copy
from typing import Generic, cast

import numpy as np

from segstats.arrays import Ints
from segstats.factors.blocks import Blocks
from segstats.out_of_core.block_pruning import survivors
from segstats.out_of_core.coarse_source import CoarseSource
from segstats.out_of_core.partition_index import ranges
from segstats.out_of_core.source import PartitionedSource
from segstats.search.default import ALWAYS_EXACT
from segstats.search.merging import largest
from segstats.structures.continuous.structure import ContinuousFit
from segstats.structures.structure import F, Structure

ROUNDS = 4  # of fetching, for one search
FEW_ROWS = 1 << 16  # that one round may always fetch; or else an eighth of the rows, within the limit
MARGIN = 4096  # rows fetched on either side of a break, if the blocks in doubt are too many


class OutOfCoreStructure(Generic[F]):
    """The `Structure` ``plain``, searched on outlines by ``shaped``; with ``exact``, proved or refused."""

    is_cheap = False

    def __init__(self, plain: Structure[F], shaped: Callable[[Blocks], Structure[F]], exact: bool) -> None:
        self._plain = plain
        self._shaped = shaped
        self._exact = exact
        self.blocks, self.min_size, self._rows = (
            plain.blocks,
            plain.min_size,
            cast(PartitionedSource, plain.blocks.rows),
        )
        self._store = store = self._rows.store
        self._is_closed = np.diff(store.positions) > 1
        self._opened = np.zeros(0, np.int64)
        self._is_tiny = self._rows.end <= 2 * ALWAYS_EXACT
        self._whole_blocks = Blocks(CoarseSource.opening(self._rows, self._opened), self.blocks.meter)
        self._view: Structure[F] | None = None
        self._allowance = store.reach if exact else min(max(FEW_ROWS, store.n // 8), store.reach // ROUNDS)
        if self._is_tiny and store.size(closed := np.flatnonzero(self._is_closed)) <= store.reach:
            self._open(closed)

    def room(self, most: int) -> int:
        return self._plain.room(most)

    def tries(self, places: float) -> float:
        return self._plain.tries(places)

    def best(self, k: int, start: F | None = None) -> F:
        if start is not None and start.is_optimal:
            return start
        if start is not None:
            self._open(self._beside(start.edges))
        fit = self._search(k, start)
        if k == 1:
            return self._finished(fit, fit.ssr, True)
        for turn in range(ROUNDS + 1):
            ssr = self.adopt(fit).ssr if not self._beside(fit.edges).size else fit.ssr
            # Joined lines may give a row at a knot to either side, so their bound takes no min_size.
            left = survivors(self._whole_blocks, k, 1 if fit.is_joined else self.min_size, ssr)
            doubtful = np.union1d(left.blocks[self._is_closed[left.blocks]], self._beside(fit.edges))
            if len(doubtful) == 0 or fit.is_noiseless:
                return self._finished(fit, max(fit.lower_bound, left.bound), fit.is_optimal)
            if self._store.size(doubtful) > self._allowance - self._exact * self._store.size(self._opened):
                is_placed = turn > 0 and not self._beside(fit.edges).size
                doubtful = doubtful[:0] if is_placed else self._likely(fit.edges, k)
            if turn == ROUNDS or len(doubtful) == 0:
                break
            self._open(doubtful)
            fit = self._search(k, fit)
        if self._exact:
            raise ValueError(
                f"For method='exact' on Dask data, {self._store.size(left.blocks):,} rows could hold a "
                "break, which is too many to fetch. A break is spare or faint: lower k, or use method='auto'."
            )
        return self._finished(fit, left.bound, False)

    def each(self, most: int, known: list[F]) -> list[F]:
        fits = self._outline(most).each(most, [])
        if len(wanted := self._likely(np.concatenate([fit.edges for fit in fits]), most)):
            self._open(wanted)
            fits = self._outline(most).each(most, [])
        return [self._finished(fit, 0.0, fit.k == 1) for fit in fits]

    def adopt(self, fit: F) -> F:
        # A knot inside a closed block has only a rough count of rows before it.
        if isinstance(fit, ContinuousFit):
            knots = fit.spline.knots
            fit = copy(fit)
            below = self._rows.rows_below(np.stack([knots, np.nextafter(knots, np.inf)]))
            fit.edges = np.concatenate([[0], fit.edges[1:-1].clip(*below), [self._rows.n]])
        return self._plain.adopt(fit)

    def refine(self, fit: F) -> F:
        if fit.is_optimal:
            return fit
        self._open(self._beside(fit.edges))
        view = self._outline(fit.k)
        return self.adopt(view.refine(_unproved(view.adopt(fit))))

    def _search(self, k: int, start: F | None) -> F:
        view = self._outline(k)
        return view.best(k, None if start is None else _unproved(view.adopt(start)))

    def _finished(self, fit: F, bound: float, is_optimal: bool) -> F:
        fit = self.adopt(fit)
        fit.lower_bound = fit.ssr if is_optimal else min(bound, fit.ssr)
        fit.is_optimal = is_optimal
        return fit

    def _outline(self, k: int) -> Structure[F]:
        """Return the shape on the blocks that are open, with more opened if k segments need them."""
        if len(self._whole_blocks.rows.pack(self.min_size + 1, k)) <= k:
            self._open(self._beside(self._rows.row_at(self._rows.pack(self.min_size, k))))
        if self._view is None:
            self._view = self._shaped(
                Blocks(CoarseSource.opening(self._rows, self._opened), self.blocks.meter)
            )
        return self._view

    def _open(self, blocks: Ints) -> None:
        if len(blocks):
            self._opened = np.union1d(self._opened, blocks)
            self._view = None
            self._is_closed[blocks] = False

    def _beside(self, edges: Ints, margin: int = 1) -> Ints:
        """Return the closed blocks within ``margin`` rows of the breaks among ``edges``."""
        store = self._store
        breaks = edges[(edges > 0) & (edges < store.n)]
        first, last = (store.block_of((breaks + step).clip(0, store.n - 1)) for step in (-margin, margin - 1))
        blocks = np.unique(ranges(first, last + 1))
        return blocks[self._is_closed[blocks]]

    def _likely(self, edges: Ints, k: int) -> Ints:
        """Return the closed blocks around the breaks, and those that fit worst, as around a short burst."""
        edges = np.unique(edges)
        store = self._store
        margin = max(min(MARGIN, self._allowance // (4 * len(edges))), 1)
        excess = self.blocks.block_ssr / np.diff(store.edges)
        worst = largest(
            np.where(self._is_closed, excess, 0.0), min(k, self._allowance // (4 * self.blocks.size))
        )
        return np.union1d(self._beside(edges, margin), worst[self._is_closed[worst]])


def _unproved(fit: F) -> F:
    fit.is_optimal = False
    return fit
