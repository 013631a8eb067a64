"""Ends a proof that stalls, as it does when a break is spare and so could lie in any cell.

Cells die quickly on a smooth trend and not at all on noise, and functional pruning is the other way round.
So they take turns, and an attempt may cost only about as much as going on with cells would. Data that defeat
both get `adaptive` cells. `grouped` takes n^1.5 steps on anything, and alone serves several coefficients.
"""

import numpy as np

from segstats import limits
from segstats.factors.blocks import Blocks
from segstats.search.bounds import adaptive, grouped
from segstats.search.cover import Cover
from segstats.search.functional_pruning import FunctionalPruning, usual_operations
from segstats.search.result import Segmentation

LONG_ROUND = 1e10  # operations in a round of cells, some seconds, that show a proof to have stalled


class Fallbacks:
    """Searches the positions that cells leave alive, within about ``budget`` operations."""

    def __init__(self, blocks: Blocks, best: Segmentation, min_size: int, budget: float) -> None:
        self._blocks = blocks
        self._best = best
        self._min_size = min_size
        self._budget = budget
        self._wasted = 0.0
        self._has_bounded = False
        self._cover: Cover | None = None

    def __call__(self, cover: Cover, next_round: float, finish: float) -> Segmentation | None:
        """Try what looks cheaper than more cells, of which a stalled round costs four times the last."""
        self._cover = cover
        found = self._attempt(cover, min(4 * next_round, finish))
        if found is None and next_round > LONG_ROUND:  # announce the work ahead, and not just one round
            self._blocks.meter.report(0, min(finish, self._bounding(cover)))
        return found

    def last_try(self) -> Segmentation | None:
        """Spend what is left on the last cover seen."""
        return None if self._cover is None else self._attempt(self._cover, self._budget)

    def _attempt(self, cover: Cover, price: float) -> Segmentation | None:
        if len(cover.first) < 3:  # one break takes linear time as it is
            return None
        if self._blocks.rows.d == 1 and (found := self._prune(cover, price)):
            return found
        cost = self._bounding(cover)
        if cost >= min(price, self._budget - self._wasted):
            return None
        self._has_bounded = True
        self._wasted = self._wasted + cost
        return grouped.settle(self._blocks, cover, self._min_size, self._budget / 2)

    def _prune(self, cover: Cover, price: float) -> Segmentation | None:
        first, last = cover.ranges(cover.stop - cover.start)
        left = self._budget - self._wasted
        # Each failure raises the stake, so that all of them together cost about as much as the last.
        stake = max(usual_operations(first, last), self._wasted)
        if stake > min(price, left):
            return None
        pruning = FunctionalPruning(self._blocks, self._min_size, 2 * stake)
        found = pruning.select(cover.split(1).start, first, last)
        if found is None and not self._wasted:  # some stretch is smooth
            pruning.budget = min(pruning.spent + grouped.bound_operations(*self._shape(cover)), left)
            found = adaptive.settle(self._blocks, cover, self._best, self._min_size, pruning)
        self._wasted += pruning.spent
        return found

    def _shape(self, cover: Cover) -> tuple[int, int, int]:
        return int((cover.stop - cover.start).sum()), len(cover.first), self._blocks.rows.d

    def _bounding(self, cover: Cover) -> float:
        """Return the operations of `grouped.settle`; infinite if it has failed or would not fit in memory."""
        shape = self._shape(cover)
        if self._has_bounded or 8 * grouped.floats_needed(*shape) > limits.FACTOR_BYTES:
            return np.inf
        return grouped.bound_operations(*shape)
