"""The default search with shared coefficients: several starts, a descent, and a proof within a budget.

With the shared coefficients held, the search for jumps places all the breaks at once. That is nearly
enough if the breaks hardly affect those coefficients, as with a short season. If the two are entangled,
as with a shared slope, more starts are tried, and fits are also grown and shrunk a break at a time.
"""

from functools import cached_property

import numpy as np

from segstats.arrays import Ints
from segstats.costs.least_squares import LeastSquares
from segstats.search.cover import distinct
from segstats.search.default import search_each
from segstats.search.dynamic_programming import exact_dp
from segstats.search.local_search import near_optimum
from segstats.search.result import Segmentation
from segstats.structures.partial.enumeration import prove
from segstats.structures.partial.moves import Moves
from segstats.structures.partial.pooling import Pooling

ALWAYS_PROVED = 200, 4  # positions and segments up to which the proof has no budget
SMALL_TABLE = 600  # positions up to which the full program is quicker than merging
THOROUGH = 1000  # positions up to which a fit that is not proved gets the dearer moves
EVEN_PIECES = 12
MOST_GROWN = 25  # segments; growing and shrinking cost the cube of this
PASSES = 12


class Search:
    """The searches on one set of rows."""

    def __init__(self, pooling: Pooling, min_size: int) -> None:
        self._pooling = pooling
        self._rows = pooling.blocks.rows
        self._min_size = min_size
        self._moves, self._whole = Moves(pooling, min_size), np.array([0, self._rows.end])

    def best(self, k: int, exact: bool, start: Segmentation | None = None) -> Segmentation:
        """Return k segments: the optimum if ``exact``, or if the budget suffices to prove it."""
        rows = self._rows
        if k == 1:
            return self._pooling.price(self._whole).proved()
        is_small = rows.end <= ALWAYS_PROVED[0] and k <= ALWAYS_PROVED[1]
        best = start or self._alternate(self._even, k)
        best = self._moves.slide(best) if is_small or k == 2 else self.refine(best)
        budget = np.inf if exact or is_small else 1e8 + 2.0 * rows.n * (rows.d + 1) ** 2
        found = prove(self._pooling, best, self._min_size, budget)
        if found.is_optimal:
            return found
        best = self._look_further(found if found.cost == best.cost else self.refine(found), start is None)
        return best._replace(lower_bound=min(found.lower_bound, best.cost))

    def _look_further(self, best: Segmentation, needs_starts: bool) -> Segmentation:
        """Try what is too dear to do before a proof has failed: other starts, and two breaks at once."""
        k = len(best.edges) - 1
        is_short = self._rows.end <= THOROUGH
        if needs_starts and (is_short or self._is_entangled):
            other = self.each(len(self._rows.pack(self._min_size, k + 2)) - 1)[k - 1]
            if not np.array_equal(other.edges, best.edges):
                best = min(best, self.refine(other), key=_ssr)
        if is_short and 2 < k <= MOST_GROWN:
            other = self._moves.swap(best, 2)
            if not np.array_equal(other.edges, best.edges):
                best = min(best, self.refine(other), key=_ssr)
        return best

    def each(self, most: int) -> list[Segmentation]:
        """Return good partitions into 1, 2, ..., ``most`` segments."""
        path = self._alternate_each(self._even, most)
        for edges in [path[-1].edges, *([self._whole] if self._is_entangled else [])]:
            path = [min(pair, key=_ssr) for pair in zip(path, self._alternate_each(edges, most), strict=True)]
        if self._is_entangled:
            top = min(most, MOST_GROWN)
            for i in range(1, top):
                path[i] = min(path[i], self._moves.add(path[i - 1]), key=_ssr)
            for i in range(top - 2, 0, -1):
                path[i] = min(path[i], self._moves.drop(path[i + 1]), key=_ssr)
        return [path[0].proved(), *path[1:]]

    def refine(self, partition: Segmentation) -> Segmentation:
        """Return a partition that neither moving one break nor holding the coefficients improves."""
        k = len(partition.edges) - 1
        moves = self._moves.slide, lambda p: self._alternate(p.edges, k), self._moves.swap
        idle = 0
        for turn in range(len(moves) * PASSES if k > 1 else 0):
            moved = moves[turn % len(moves)](partition)
            if moved.cost < partition.cost - self._pooling.rounding(partition.cost):
                partition = moved
                idle = 0
            elif (idle := idle + 1) == len(moves):
                break
        return partition

    @cached_property
    def _even(self) -> Ints:
        """Short equal segments, whose shared coefficients little depend on where the true breaks are."""
        rows = self._rows
        pooling = self._pooling
        pieces = int(np.clip((rows.n - pooling.q) // (4 * pooling.own), 1, EVEN_PIECES))
        return distinct(np.arange(pieces + 1) * rows.end // pieces)

    @cached_property
    def _is_entangled(self) -> bool:
        """Whether short segments can mimic a third of some shared column."""
        pooling = self._pooling
        apart, together = (
            np.diagonal(pooling.pool(pooling.summaries(edges)))[:-1] for edges in (self._even, self._whole)
        )
        return bool((apart < 2 / 3 * together).any())

    def _alternate(self, edges: Ints, k: int) -> Segmentation:
        """Return the k segments that suit the shared coefficients of ``edges``."""
        held = self._pooling.held(self._pooling.coefficients(edges))
        if self._rows.end <= SMALL_TABLE:
            return self._pooling.price(exact_dp(LeastSquares(held), k, self._min_size).edges)
        return self._pooling.price(near_optimum(held, k, self._min_size)[0].edges)

    def _alternate_each(self, edges: Ints, most: int) -> list[Segmentation]:
        held = self._pooling.held(self._pooling.coefficients(edges))
        return [self._pooling.price(p.edges) for p in search_each(held, most, self._min_size, False)]


def _ssr(partition: Segmentation) -> float:
    return partition.cost
