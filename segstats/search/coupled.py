"""The search for the breaks of a GLM whose segments are coupled, by exhaustive enumeration or local search.

Coupled segments have parameters in common, through shared terms or continuity. Their deviances do not add
up independently, so dynamic programming does not apply, and every candidate segmentation needs an IRLS fit
of its own. Where the candidates are few, all are fitted, which proves the optimum. Otherwise each break in
turn is removed and inserted again where it lowers the deviance most.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from operator import attrgetter

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.irls import Scorer, sample
from segstats.search.result import Segmentation

# Work is in the units of `Scorer`, of which a second holds some ten million.
BUDGET = 3e6  # the work that an exhaustive enumeration may take
MOVE_WORK = 1e5  # the work of inserting one break
MIN_CANDIDATES = 24  # the positions tried for an inserted break, however dear a fit is
BATCH = 4096  # the candidates whose maps are in memory at once
ROUNDS = 40  # the most sweeps of a local search


class CoupledSearch(ABC):
    """The `DevianceSearch` of coupled segments. A subclass says how a batch of candidates is fitted.

    Segment j, if it starts at position a, must reach position ``earliest(j)[a]`` or beyond.
    """

    grows_path = True

    def __init__(self, scorer: Scorer, earliest: Callable[[int], Ints]) -> None:
        self.scorer = scorer
        self.rows = scorer.rows
        self._earliest = cache(earliest)

    @abstractmethod
    def _best_of(self, edges: Ints, knots: Floats, free: Bools, known: Segmentation) -> Segmentation:
        """Return the best of ``known`` and the candidates ``edges`` (m, k + 1) with ``knots`` (m, k - 1).

        A knot that is ``free`` may lie anywhere in the gap between the rows at its edge.
        """

    def polished(self, found: Segmentation) -> Segmentation:
        """Return the result of moving all the breaks at once, where a subclass has a way to."""
        return found

    def tidy(self, found: Segmentation) -> Segmentation:
        """Return the same fitted function, with its edges as they are reported."""
        return found

    def best(
        self, k: int, starts: Callable[[], Iterable[Segmentation]], effort: float, must_prove: bool
    ) -> Segmentation | None:
        """Enumerate if that is affordable. Otherwise search locally or, if ``must_prove``, return None."""
        found = self.exactly(k, effort * BUDGET)
        if found is not None or must_prove:
            return found
        local_optima = map(self.descend, [*starts(), *self._greedy_start(k)])
        return min(local_optima, key=attrgetter("cost"))

    def path(
        self, most: int, known: Segmentation, starts: Callable[[], list[list[Segmentation]]]
    ) -> Iterator[Segmentation]:
        """Yield, for each further k, the best of the ``starts`` and the last result with one more break."""
        other_paths = starts()
        for k in range(len(known.edges), most + 1):
            self.scorer.blocks.meter.report(k, most)
            rival = min((self.scored(other[k - 1]) for other in other_paths), key=attrgetter("cost"))
            found = self.polished(self.added(known, rival))
            yield found
            known = self.tidy(found)

    def exactly(self, k: int, budget: float = BUDGET) -> Segmentation | None:
        """Return the best of all segmentations, unless they are too many."""
        edges = self._enumerate(k, budget)
        if edges is None:
            return None
        best = Segmentation(edges[0])
        for first in range(0, len(edges), BATCH):
            batch = edges[first : first + BATCH]
            shape = (len(batch), k - 1)
            best = self._best_of(batch, np.zeros(shape), np.ones(shape, bool), best)
        return best.proved() if self.scorer.is_sure else best

    def scored(self, start: Segmentation) -> Segmentation:
        """Return these breaks with their deviance."""
        free = np.zeros((1, len(start.edges) - 2), bool)
        return self._best_of(start.edges[None], _knots(start)[None], free, start._replace(cost=np.inf))

    def added(self, rest: Segmentation, known: Segmentation | None = None, hint: int = 0) -> Segmentation:
        """Return the best of ``known`` and ``rest`` with one more break, looking closely near ``hint``."""
        if known is None:
            known = rest._replace(cost=np.inf)
        places = np.arange(1, self.rows.end)
        edges = np.sort(np.column_stack([np.tile(rest.edges, (len(places), 1)), places]), axis=1)
        feasible = np.flatnonzero(self._have_room(edges))
        if not len(feasible):
            return known
        affordable = max(MIN_CANDIDATES, MOVE_WORK / self._work(len(rest.edges)))
        tried = feasible[sample(len(feasible), int(places[feasible].searchsorted(hint)), affordable)]
        edges = edges[tried]
        is_new = edges[:, 1:-1] == places[tried, None]
        knots = np.zeros(is_new.shape)
        knots[~is_new] = np.tile(_knots(rest), len(tried))
        return self._best_of(edges, knots, is_new, known)

    def descend(self, start: Segmentation) -> Segmentation:
        """Remove each break in turn and insert it where it does most good, until none moves."""
        best = self.polished(self.scored(start))
        breaks = len(start.edges) - 2
        unmoved = 0
        for turn in range(ROUNDS * breaks):
            j = turn % breaks
            rest = Segmentation(np.delete(best.edges, j + 1), knots=np.delete(_knots(best), j))
            moved = self.added(rest, best, best.edges[j + 1])
            if moved.beats(best):
                best = self.polished(moved)
                unmoved = 0
            else:
                unmoved += 1
            if unmoved == breaks:
                break
        return best

    def _greedy_start(self, k: int) -> list[Segmentation]:
        """Return the result of adding the best break k - 1 times, or nothing if that runs out of room."""
        found = Segmentation(np.array([0, self.rows.end]))
        for _ in range(k - 1):
            found = self.added(found)
            if found.cost == np.inf:
                return []
            found = self.polished(found)
        return [found]

    def _enumerate(self, k: int, budget: float) -> Ints | None:
        """Return the edges (m, k + 1) of all feasible segmentations, unless their fits exceed ``budget``."""
        end = self.rows.end
        # The last position of each edge that leaves room for the segments after it.
        latest = np.full(k + 1, end)
        for j in range(k - 1, 0, -1):
            latest[j] = self._earliest(j).searchsorted(latest[j + 1], "right") - 1
        edges = np.zeros((1, 1), np.int64)
        for j in range(k - 1):
            # Each partial segmentation is continued by every position from its ``first`` to the latest.
            first = self._earliest(j)[edges[:, -1]]
            counts = np.maximum(latest[j + 1] - first + 1, 0)
            if counts.sum() * self._work(k) > budget:
                return None
            parent = np.repeat(np.arange(len(edges)), counts)
            offsets = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
            edges = np.column_stack([edges[parent], first[parent] + offsets])
        return np.column_stack([edges, np.full(len(edges), end)])

    def _work(self, k: int) -> float:
        """Return the work of one fit with k segments."""
        return (self.rows.n + k**2) * self.scorer.row_work

    def _have_room(self, edges: Ints) -> Bools:
        """Say which candidates leave every segment enough rows."""
        ends = [self._earliest(j)[starts] for j, starts in enumerate(edges[:, :-1].T)]
        return np.asarray((np.column_stack(ends) <= edges[:, 1:]).all(axis=1))


class SharedDevianceSearch(CoupledSearch):
    """Partial structural change: pieces that jump, whose ``shared`` columns each have one coefficient."""

    def __init__(self, scorer: Scorer, min_size: int, shared: Bools) -> None:
        rows = scorer.rows
        earliest = rows.position_at(rows.row_at(np.arange(rows.end + 1)) + min_size)
        super().__init__(scorer, lambda j: earliest)
        self._shared = shared

    def deviances(self, edges: Ints) -> Floats:
        """Return the deviance of each candidate in ``edges`` (m, k + 1)."""
        deviances, _ = self.scorer(edges, self._maps(edges.shape[1] - 1)[None])
        return deviances

    def _maps(self, k: int) -> Floats:
        """Return the `Scorer`'s maps. The parameters are each segment's own, and then the shared ones."""
        shared = self._shared
        own = np.flatnonzero(~shared)
        own_count = k * len(own)
        maps = np.zeros((k, len(shared), own_count + shared.sum() + 1))
        maps[np.arange(k)[:, None], own, np.arange(own_count).reshape(k, -1)] = 1.0
        maps[:, shared, own_count:-1] = np.eye(shared.sum())
        if shared[0]:  # a shared constant cannot absorb the centring of columns that break
            maps[:, 0] += self.rows.design.centres[own] @ maps[:, own]
        return maps

    def _best_of(self, edges: Ints, knots: Floats, free: Bools, known: Segmentation) -> Segmentation:
        deviances = self.deviances(edges)
        found = Segmentation(edges[deviances.argmin()], float(deviances.min()))
        return found if found.beats(known) else known


def _knots(found: Segmentation) -> Floats:
    """Return the knots, or placeholders for pieces that jump."""
    return np.zeros(len(found.edges) - 2) if found.knots is None else found.knots
