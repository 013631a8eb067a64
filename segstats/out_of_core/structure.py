"""The out-of-core search: search among whole blocks, fetch those that could hold a break, and search again.

The structure's own search runs on a `CoarseSource`, in which a break may fall between two blocks or inside
one whose rows have been fetched. Such a block is called open, and any other is closed. The answer is the
optimum if it is the coarse source's optimum, and no closed block could hold a break of a fit as good.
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
from segstats.search.result import Segmentation
from segstats.structures.structure import F, Structure

ROUNDS = 4  # of fetching, for one search
FEW_ROWS = 1 << 16  # that one round may always fetch; or else an eighth of the rows, within the limit
MARGIN = 4096  # rows fetched on either side of a break, if the blocks in doubt are too many


class OutOfCoreStructure(Generic[F]):
    """The `Structure` ``plain``, searched on coarse sources by ``shaped``.

    With ``exact``, a fit that cannot be proved optimal is refused.
    """

    is_cheap = False

    def __init__(self, plain: Structure[F], shaped: Callable[[Blocks], Structure[F]], exact: bool) -> None:
        self._plain = plain
        self._shaped = shaped
        self._exact = exact
        self.blocks = plain.blocks
        self.min_size = plain.min_size
        self._rows = cast(PartitionedSource, plain.blocks.rows)
        store = self._rows.store
        self._store = store
        self._is_closed = np.diff(store.positions) > 1
        self._opened = np.zeros(0, np.int64)
        self._whole_blocks = Blocks(CoarseSource.opening(self._rows, self._opened), self.blocks.meter)
        self._view: Structure[F] | None = None
        self._allowance = store.reach  # the rows that may be fetched: in all if exact, or else in a round
        if not exact:
            self._allowance = min(max(FEW_ROWS, store.n // 8), store.reach // ROUNDS)
        if self._rows.end <= 2 * ALWAYS_EXACT:  # so few positions are best searched all at once
            closed = np.flatnonzero(self._is_closed)
            if store.size(closed) <= store.reach:
                self._open(closed)

    def room(self, most: int) -> int:
        return self._plain.room(most)

    def best(self, k: int, start: F | None = None) -> F:
        if start is not None and start.is_optimal:
            return start
        if start is not None:
            self._open(self._beside(start.edges))
        fit = self._search(k, start)
        if k == 1:
            return self._finished(fit, fit.ssr, True)
        for turn in range(ROUNDS + 1):
            ssr = fit.ssr if self._beside(fit.edges).size else self.adopt(fit).ssr
            # Continuous lines may give a row at a knot to either side, so their bound takes no min_size.
            left = survivors(self._whole_blocks, k, 1 if fit.is_joined else self.min_size, ssr)
            doubtful = np.union1d(left.blocks[self._is_closed[left.blocks]], self._beside(fit.edges))
            if len(doubtful) == 0 or fit.is_noiseless:
                return self._finished(fit, max(fit.lower_bound, left.bound), fit.is_optimal)
            allowance = self._allowance
            if self._exact:
                allowance -= self._store.size(self._opened)
            if self._store.size(doubtful) > allowance:
                if turn > 0 and not self._beside(fit.edges).size:  # every break is placed to the row
                    break
                doubtful = self._likely(fit.edges, k)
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
        fits = self._coarse(most).each(most, [])
        wanted = self._likely(np.concatenate([fit.edges for fit in fits]), most)
        if len(wanted):
            self._open(wanted)
            fits = self._coarse(most).each(most, [])
        return [self._finished(fit, 0.0, fit.k == 1) for fit in fits]

    def adopt(self, fit: F) -> F:
        # A knot inside a closed block has only a rough count of rows before it.
        knots = fit.knots
        if knots is not None:
            fit = copy(fit)
            below = self._rows.rows_below(np.stack([knots, np.nextafter(knots, np.inf)]))
            fit.edges = np.concatenate([[0], fit.edges[1:-1].clip(*below), [self._rows.n]])
        return self._plain.adopt(fit)

    def refine(self, fit: F) -> F:
        if fit.is_optimal:
            return fit
        self._open(self._beside(fit.edges))
        view = self._coarse(fit.k)
        return self.adopt(view.refine(_unproved(view.adopt(fit))))

    def _search(self, k: int, start: F | None) -> F:
        view = self._coarse(k)
        return view.best(k, None if start is None else _unproved(view.adopt(start)))

    def _finished(self, fit: F, bound: float, is_optimal: bool) -> F:
        fit = self.adopt(fit)
        # Only what was proved is read, so the rows need not be turned into positions.
        found = Segmentation(fit.edges, fit.ssr, min(bound, fit.ssr))
        return fit.with_result(found.proved() if is_optimal else found)

    def _coarse(self, k: int) -> Structure[F]:
        """Return the structure on the blocks that are open, with more opened if k segments need them."""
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
        first = store.block_of((breaks - margin).clip(0, store.n - 1))
        last = store.block_of((breaks + margin - 1).clip(0, store.n - 1))
        blocks = np.unique(ranges(first, last + 1))
        return blocks[self._is_closed[blocks]]

    def _likely(self, edges: Ints, k: int) -> Ints:
        """Return the closed blocks around the breaks, and those that fit worst, as around a short burst."""
        edges = np.unique(edges)
        store = self._store
        margin = max(min(MARGIN, self._allowance // (4 * len(edges))), 1)
        excess = self.blocks.block_ssr / np.diff(store.edges)
        count = min(k, self._allowance // (4 * self.blocks.size))
        worst = largest(np.where(self._is_closed, excess, 0.0), count)
        return np.union1d(self._beside(edges, margin), worst[self._is_closed[worst]])


def _unproved(fit: F) -> F:
    """Return the fit with no claim to be optimal, since more blocks may have been opened."""
    return fit.with_result(Segmentation(fit.edges, fit.ssr, fit.lower_bound))
