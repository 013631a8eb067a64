"""Segments that have parameters in common, so that each placing of the breaks needs a fit of its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.irls import Scorer, sample
from segstats.search.result import Segmentation

BUDGET = 3e6  # the work that trying every placing may take
MOVE_WORK = 1e5
BATCH = 4096  # placings whose maps are held at once
ROUNDS = 40


class CoupledSearch(ABC):
    """Enumeration and local search. Segment j may run from position a to ``earliest(j)[a]`` or beyond."""

    def __init__(self, scorer: Scorer, earliest: Callable[[int], Ints]) -> None:
        self.scorer = scorer
        self.rows = scorer.rows
        self._earliest = cache(earliest)

    @abstractmethod
    def _best_of(self, edges: Ints, knots: Floats, free: Bools, known: Segmentation) -> Segmentation:
        """Return the best of ``known`` and these placings. The ``free`` knots lie anywhere in their gaps."""

    def polished(self, found: Segmentation) -> Segmentation:
        return found

    def _work(self, k: int) -> float:
        """Return the work of one fit."""
        return (self.rows.n + k**2) * self.scorer.row_work

    def _have_room(self, edges: Ints) -> Bools:
        """Say which placings leave every segment enough rows."""
        ends = [self._earliest(j)[starts] for j, starts in enumerate(edges[:, :-1].T)]
        return np.asarray((np.column_stack(ends) <= edges[:, 1:]).all(axis=1))

    def exactly(self, k: int, budget: float = BUDGET) -> Segmentation | None:
        """Return the best of all placings, unless they are too many."""
        end = self.rows.end
        latest = [self.rows.end]
        for j in range(k - 1, 0, -1):
            latest.append(int(self._earliest(j).searchsorted(latest[-1], "right")) - 1)
        edges = np.zeros((1, 1), np.int64)
        for j, last in enumerate(latest[:0:-1]):
            first = self._earliest(j)[edges[:, -1]]
            counts = np.maximum(last - first + 1, 0)
            if counts.sum() * self._work(k) > budget:
                return None
            parent = np.repeat(np.arange(len(edges)), counts)
            places = np.arange(len(parent)) + (first + counts - np.cumsum(counts))[parent]
            edges = np.column_stack([edges[parent], places])
        edges = np.column_stack([edges, np.full(len(edges), end)])
        best = Segmentation(edges[0])
        for first_row in range(0, len(edges), BATCH):
            batch = edges[first_row : first_row + BATCH]
            best = self._best_of(
                batch, np.zeros((len(batch), k - 1)), np.ones((len(batch), k - 1), bool), best
            )
        return best.proved() if self.scorer.is_sure else best

    def scored(self, seed: Segmentation) -> Segmentation:
        """Return these breaks with their deviance."""
        fixed = np.zeros((1, len(seed.edges) - 2), bool)
        return self._best_of(seed.edges[None], _knots(seed)[None], fixed, seed._replace(cost=np.inf))

    def added(self, rest: Segmentation, known: Segmentation | None = None, hint: int = 0) -> Segmentation:
        """Return the best of ``known`` and the fits with one more break, looking closely near ``hint``."""
        places = np.arange(1, self.rows.end)
        edges = np.sort(np.column_stack([np.tile(rest.edges, (len(places), 1)), places]), axis=1)
        fits = np.flatnonzero(self._have_room(edges))
        most = max(24, MOVE_WORK / self._work(len(rest.edges)))
        tried = fits[sample(len(fits), int(places[fits].searchsorted(hint)), most)]
        places = places[tried]
        edges = edges[tried]
        free = edges[:, 1:-1] == places[:, None]
        knots = np.zeros(free.shape)
        knots[~free] = np.tile(_knots(rest), len(places))
        known = known or rest._replace(cost=np.inf)
        return self._best_of(edges, knots, free, known) if len(places) else known

    def descend(self, seed: Segmentation) -> Segmentation:
        """Take each break out and put it back where it does most good, until none moves."""
        best = self.polished(self.scored(seed))
        count = len(seed.edges) - 2
        unmoved = 0
        for turn in range(ROUNDS * count):
            j = turn % count
            rest = Segmentation(np.delete(best.edges, j + 1), knots=np.delete(_knots(best), j))
            if (moved := self.added(rest, best, best.edges[j + 1])).beats(best):
                best = self.polished(moved)
                unmoved = 0
            elif (unmoved := unmoved + 1) == count:
                break
        return best


class SharedDevianceSearch(CoupledSearch):
    """Pieces that jump, and whose ``shared`` working columns have one coefficient throughout."""

    def __init__(self, scorer: Scorer, min_size: int, shared: Bools) -> None:
        rows = scorer.rows
        earliest = rows.position_at(rows.row_at(np.arange(rows.end + 1)) + min_size)
        super().__init__(scorer, lambda j: earliest)
        self._shared = shared

    def deviances(self, edges: Ints) -> Floats:
        """Return the deviance of each placing."""
        k = edges.shape[1] - 1
        shared = self._shared
        own = np.flatnonzero(~self._shared)
        maps = np.zeros((k, len(shared), k * len(own) + shared.sum() + 1))
        maps[np.arange(k)[:, None], own, np.arange(k * len(own)).reshape(k, -1)] = 1.0
        maps[:, shared, k * len(own) : -1] = np.eye(shared.sum())
        if shared[0]:  # a shared constant cannot absorb the centring of columns that break
            maps[:, 0] += self.rows.design.centres[own] @ maps[:, own]
        return self.scorer(edges, maps[None])[0]

    def _best_of(self, edges: Ints, knots: Floats, free: Bools, known: Segmentation) -> Segmentation:
        deviances = self.deviances(edges)
        found = Segmentation(edges[deviances.argmin()], float(deviances.min()))
        return found if found.beats(known) else known


def _knots(breaks: Segmentation) -> Floats:
    return np.zeros(len(breaks.edges) - 2) if breaks.knots is None else breaks.knots
