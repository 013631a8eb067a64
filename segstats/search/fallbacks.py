"""Exact methods for when branch and bound stalls, as it does when a superfluous break could lie in any cell.

Branch and bound is fast on a smooth trend and prunes nothing on pure noise. Functional pruning is fast on
noise and slow on a smooth trend. So before each round, functional pruning may spend about as much work as
going on with cells would take. Data that defeat both get the cells of `bounds.adaptive`. The bound of
`bounds.grouped` takes n^1.5 steps on any data, and is the only fallback for more than one coefficient.
"""

import numpy as np

from segstats import limits
from segstats.factors.blocks import Blocks
from segstats.search.bounds import adaptive, grouped
from segstats.search.cover import Cover
from segstats.search.functional_pruning import FunctionalPruning, usual_operations
from segstats.search.result import Segmentation

LONG_ROUND = 1e10  # operations in a round of cells, some seconds, that show a proof to have stalled
GROWTH = 4  # a round that prunes nothing has twice the cells of the last, and so four times the work


class Fallbacks:
    """Searches the positions that branch and bound has left, within about ``budget`` operations."""

    def __init__(self, blocks: Blocks, best: Segmentation, min_size: int, budget: float) -> None:
        self._blocks = blocks
        self._best = best
        self._min_size = min_size
        self._budget = budget
        self._wasted = 0.0  # on attempts that failed
        self._has_tried_groups = False
        self._cover: Cover | None = None

    def __call__(self, cover: Cover, next_round: float, exact_work: float) -> Segmentation | None:
        """Try whatever looks cheaper than going on with cells, and return the optimum if it is found."""
        self._cover = cover
        found = self._attempt(cover, min(GROWTH * next_round, exact_work))
        if found is None and next_round > LONG_ROUND:  # announce the work ahead, and not just one round
            self._blocks.meter.report(0, min(exact_work, self._grouped_work(cover)))
        return found

    def last_try(self) -> Segmentation | None:
        """Spend what is left on the last cover seen."""
        if self._cover is None:
            return None
        return self._attempt(self._cover, self._budget)

    def _attempt(self, cover: Cover, limit: float) -> Segmentation | None:
        """Try each method that is expected to take less than ``limit`` operations."""
        if len(cover.first) < 3:  # one break takes linear time as it is
            return None
        if self._blocks.rows.d == 1:
            found = self._prune_functionally(cover, limit)
            if found is not None:
                return found
        work = self._grouped_work(cover)
        if work >= min(limit, self._budget - self._wasted):
            return None
        self._has_tried_groups = True
        self._wasted += work
        return grouped.settle(self._blocks, cover, self._min_size, self._budget / 2)

    def _prune_functionally(self, cover: Cover, limit: float) -> Segmentation | None:
        first, last = cover.ranges(cover.stop - cover.start)
        left = self._budget - self._wasted
        # Each failure raises the stake, so that all of them together cost about as much as the last.
        stake = max(usual_operations(first, last), self._wasted)
        if stake > min(limit, left):
            return None
        pruning = FunctionalPruning(self._blocks, self._min_size, 2 * stake)
        found = pruning.select(cover.split(1).start, first, last)
        if found is None and not self._wasted:  # some stretch is smooth
            pruning.budget = min(pruning.spent + grouped.bound_operations(*self._shape(cover)), left)
            found = adaptive.settle(self._blocks, cover, self._best, self._min_size, pruning)
        self._wasted += pruning.spent
        return found

    def _shape(self, cover: Cover) -> tuple[int, int, int]:
        """Return the numbers of positions, segments and regressors."""
        return int((cover.stop - cover.start).sum()), len(cover.first), self._blocks.rows.d

    def _grouped_work(self, cover: Cover) -> float:
        """Return the operations of `grouped.settle`; infinite if it has failed or would not fit in memory."""
        shape = self._shape(cover)
        if self._has_tried_groups or 8 * grouped.floats_needed(*shape) > limits.FACTOR_BYTES:
            return np.inf
        return grouped.bound_operations(*shape)
