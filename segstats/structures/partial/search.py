"""The default search for partial structural change: several starts, a local search, then branch and bound.

With the shared coefficients fixed, the search for pure change places all the breaks at once. Alternating
between the two is the iteration of Bai and Perron (2003). It is nearly enough if the breaks hardly affect
those coefficients, as with a short season. If the two are confounded, as with a shared slope, more starts are
tried, and fits are also grown and shrunk a break at a time.
"""

from functools import cached_property

import numpy as np

from segstats.arrays import Ints
from segstats.costs.least_squares import LeastSquares
from segstats.search.cover import distinct
from segstats.search.default import ALWAYS_EXACT, search_each
from segstats.search.dynamic_programming import exact_dp
from segstats.search.local_search import near_optimum
from segstats.search.result import Segmentation
from segstats.structures.partial.enumeration import prove
from segstats.structures.partial.moves import Moves
from segstats.structures.partial.pooling import Pooling

PROVED_POSITIONS = 200  # the proof has no budget up to so many positions
PROVED_SEGMENTS = 4  # and so many segments
BUDGET = 1e8  # otherwise it may take so many operations
BUDGET_PER_ENTRY = 2.0  # plus so many for each row and each entry of a QR factor
SMALL_TABLE = 600  # positions up to which the full table is quicker than merging
THOROUGH = 1000  # positions up to which a fit that is not proved gets the dearer moves
EVEN_PIECES = 12  # the most segments of equal length in the first start
MOST_GROWN = 25  # segments; growing and shrinking cost the cube of this
PASSES = 12  # the most turns that each kind of move gets


class PartialSearch:
    """The searches on one set of rows."""

    def __init__(self, pooling: Pooling, min_size: int) -> None:
        self._pooling = pooling
        self._rows = pooling.blocks.rows
        self._min_size = min_size
        self._moves = Moves(pooling, min_size)
        self._whole = np.array([0, self._rows.end])

    def best(self, k: int, exact: bool, start: Segmentation | None = None) -> Segmentation:
        """Return k segments: the optimum if ``exact``, or if the budget suffices to prove it."""
        rows = self._rows
        if k == 1:
            return self._pooling.price(self._whole).proved()
        is_small = rows.end <= PROVED_POSITIONS and k <= PROVED_SEGMENTS
        best = start or self._alternate(self._even, k)
        best = self._moves.slide(best) if is_small or k == 2 else self.refine(best)
        budget = BUDGET + BUDGET_PER_ENTRY * rows.n * (rows.d + 1) ** 2
        if exact or is_small:
            budget = np.inf
        found = prove(self._pooling, best, self._min_size, budget)
        if found.is_optimal:
            return found
        has_moved = found.cost != best.cost
        best = self._look_further(self.refine(found) if has_moved else found, start is None)
        return best._replace(lower_bound=min(found.lower_bound, best.cost))

    def _look_further(self, best: Segmentation, needs_starts: bool) -> Segmentation:
        """Try what is too dear to do before a proof has failed: other starts, and two breaks at once."""
        k = len(best.edges) - 1
        is_short = self._rows.end <= THOROUGH
        if needs_starts and (is_short or self._is_confounded):
            other = self.each(len(self._rows.pack(self._min_size, k + 2)) - 1)[k - 1]
            if not np.array_equal(other.edges, best.edges):
                best = min(best, self.refine(other), key=_ssr)
        if is_short and 2 < k <= MOST_GROWN:
            other = self._moves.swap(best, 2)
            if not np.array_equal(other.edges, best.edges):
                best = min(best, self.refine(other), key=_ssr)
        return best

    def each(self, most: int) -> list[Segmentation]:
        """Return good segmentations into 1, 2, ..., ``most`` segments."""
        path = self._alternate_each(self._even, most, [])
        starts = [path[-1].edges]
        if self._is_confounded:
            starts.append(self._whole)
        for edges in starts:
            others = self._alternate_each(edges, most, path)
            path = [min(pair, key=_ssr) for pair in zip(path, others, strict=True)]
        if self._is_confounded:
            top = min(most, MOST_GROWN)
            for i in range(1, top):
                path[i] = min(path[i], self._moves.add(path[i - 1]), key=_ssr)
            for i in range(top - 2, 0, -1):
                path[i] = min(path[i], self._moves.drop(path[i + 1]), key=_ssr)
        return [path[0].proved(), *path[1:]]

    def refine(self, best: Segmentation) -> Segmentation:
        """Return a segmentation that neither moving one break nor fixing the coefficients improves."""
        k = len(best.edges) - 1
        if k == 1:
            return best
        moves = self._moves.slide, lambda found: self._alternate(found.edges, k), self._moves.swap
        idle = 0
        for turn in range(len(moves) * PASSES):
            moved = moves[turn % len(moves)](best)
            if moved.cost < best.cost - self._pooling.rounding(best.cost):
                best = moved
                idle = 0
            else:
                idle += 1
            if idle == len(moves):
                break
        return best

    @property
    def is_path_settled(self) -> bool:
        """Whether `each` places the breaks exactly, for shared coefficients that hardly depend on them."""
        return self._rows.end <= ALWAYS_EXACT and not self._is_confounded

    @cached_property
    def _even(self) -> Ints:
        """Short equal segments, whose shared coefficients little depend on where the true breaks are."""
        rows = self._rows
        pooling = self._pooling
        pieces = int(np.clip((rows.n - pooling.q) // (4 * pooling.own), 1, EVEN_PIECES))
        return distinct(np.arange(pieces + 1) * rows.end // pieces)

    @cached_property
    def _is_confounded(self) -> bool:
        """Whether short segments can mimic a third of some shared column."""
        pooling = self._pooling
        apart = pooling.pool(pooling.factors(self._even)).pivots[:-1]
        together = pooling.pool(pooling.factors(self._whole)).pivots[:-1]
        return bool((apart < 2 / 3 * together).any())

    def _alternate(self, edges: Ints, k: int) -> Segmentation:
        """Return the k segments that suit the shared coefficients of ``edges``."""
        rest = self._pooling.with_fixed(self._pooling.coefficients(edges))
        if self._rows.end <= SMALL_TABLE:
            return self._pooling.price(exact_dp(LeastSquares(rest), k, self._min_size).edges)
        return self._pooling.price(near_optimum(rest, k, self._min_size)[0].edges)

    def _alternate_each(self, edges: Ints, most: int, known: list[Segmentation]) -> list[Segmentation]:
        """Do `_alternate` for each k. Breaks that are among those ``known`` are not priced again."""
        rest = self._pooling.with_fixed(self._pooling.coefficients(edges))
        path = search_each(rest, most, self._min_size, exact=False)
        priced = {found.edges.tobytes(): found for found in known}
        return [priced.get(found.edges.tobytes()) or self._pooling.price(found.edges) for found in path]


def _ssr(best: Segmentation) -> float:
    return best.cost
