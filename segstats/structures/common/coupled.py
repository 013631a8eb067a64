"""Common breaks of pieces that jump, where shared terms or a panel's intercepts tie the segments together.

The search starts from the best pieces with the shared terms fixed, and moves one break at a time. For least
squares `parted.py` then tries for a proof. Failing that, every placing is tried if they are few.
"""

import math
from collections.abc import Iterator

import numpy as np

from segstats.arrays import Floats
from segstats.search.result import Segmentation
from segstats.structures.common import parted
from segstats.structures.common.panel import Panel
from segstats.structures.common.search import MOST_ROUNDS, CommonFit, CommonSearch, likeliest

ENUMERATED_FITS = 400  # the most fits of a short series that a proof by enumeration may take for each group
SHORT_SERIES = 5000  # rows that take about as long to fit as a fit's fixed overhead
SPLIT_SEGMENTS = 3  # a new break is tried in so many segments, those that fit worst
REFITTED_PLACES = 3  # where a profile is only approximate, so many of its best places are fitted
LEAST_FALL = 1e-4  # in -2 ln L; a break that gains less has settled


class CoupledSearch(CommonSearch):
    """Local search, followed by a proof where one is affordable."""

    @property
    def _has_exact_profile(self) -> bool:
        return self.members[0].family.is_least_squares

    @property
    def _has_bound(self) -> bool:
        """Whether the shared terms are the last regressors of separate least-squares regressions."""
        is_panel = isinstance(self.members[0], Panel)
        return self._has_exact_profile and not is_panel and not self.whole.fits[0].shared[0]

    def extended(self, path: list[CommonFit], most: int) -> list[CommonFit]:
        if self._has_bound:
            finest = self.at(self._free_pieces(most, path[-1])[-1])  # it shows the shared terms best
            return path + [self.at(places) for places in self._free_pieces(most, finest)[len(path) :]]
        path = list(path)
        while len(path) < most:
            path.append(self._grown(path[-1]))
        return path

    def _best(self, k: int, start: CommonFit | None) -> CommonFit:
        if k == 2 and self._has_exact_profile:
            return self._enumerated(k)
        if self._has_bound:
            start = self._reweighted(start or self.extended([self.whole], k)[-1], self._proof)
            if start.is_optimal:
                return start
        if self._can_enumerate(k):
            return self._enumerated(k)
        if start is not None and not self._has_bound:
            return start
        grown = self.whole
        while grown.k < k:
            grown = self._grown(grown)
        return grown if start is None else likeliest(self._descended(start), grown)

    def _proof(self, near: CommonFit) -> Segmentation:
        cost = self._squares(self._groups, near.losses)
        known = Segmentation(self._edges(near), float(cost.weights @ near.losses))
        return parted.best_breaks(cost, known, self.members[0].blocks.rows.d - self.members[0].shape.q)

    def _profile(self, found: CommonFit, j: int, candidates: Floats) -> Floats:
        """Return the objective with break j moved to each candidate."""
        pairs = zip(self.members, found.fits, strict=True)
        return self.objective(np.column_stack([member.profile(fit, j, candidates) for member, fit in pairs]))

    # Enumeration

    def _can_enumerate(self, k: int) -> bool:
        fitted_breaks = k - 2 if self._has_exact_profile else k - 1
        effort = 1 + max(member.blocks.rows.n for member in self.members) / SHORT_SERIES
        return self._is_exact or math.comb(self.room.values, fitted_breaks) * effort <= ENUMERATED_FITS

    def _enumerated(self, k: int) -> CommonFit:
        """Try every placing. A profile serves all the places of the last break at once, if it is exact."""
        best = np.empty(0)
        least = np.inf
        for earlier in self._placings(k - 2, 0):
            candidates = self.room.between(int(earlier[-1]) if earlier else 0, self.room.values)
            if len(candidates) == 0:
                continue
            if self._has_exact_profile:
                objectives = self._profile(self.at(np.append(earlier, candidates[0])), k - 2, candidates)
            else:
                objectives = np.array([self.at(np.append(earlier, last)).objective for last in candidates])
            if objectives.min() < least:
                least = objectives.min()
                best = np.append(earlier, candidates[objectives.argmin()])
        return self.at(best)._replace(is_optimal=True)

    def _placings(self, count: int, start: int) -> Iterator[list[float]]:
        """Yield the feasible places of so many breaks after the position ``start``."""
        if count == 0:
            yield []
            return
        for place in self.room.between(start, self.room.values):
            for later in self._placings(count - 1, int(place)):
                yield [place, *later]

    # Local search

    def _grown(self, fewer: CommonFit) -> CommonFit:
        """Return a good fit with one more segment than ``fewer`` has."""
        k = fewer.k + 1
        starts = list(self._splits(fewer))
        if k > 2 or not starts:
            starts.append(self.at(self._free_pieces(k, fewer)[-1]))
        if k == 2 and self._has_exact_profile:
            return starts[0]
        return self._descended(likeliest(*starts))

    def _splits(self, fewer: CommonFit) -> Iterator[CommonFit]:
        """Yield the fits with the best new break in each of the segments that fit worst."""
        edges = self._edges(fewer)
        misfits = self._weights(fewer.losses) @ np.array([fit.segment_ssr for fit in fewer.fits])
        roomy = [(j, self.room.between(edges[j], edges[j + 1])) for j in np.argsort(-misfits, kind="stable")]
        for j, candidates in [each for each in roomy if len(each[1])][:SPLIT_SEGMENTS]:
            halved = self.at(np.insert(fewer.places, j, candidates[len(candidates) // 2]))
            yield self._moved(halved, int(j))

    def _descended(self, found: CommonFit) -> CommonFit:
        """Move each break between its neighbours, until none gains."""
        waiting = set(range(found.k - 1))
        for _ in range(MOST_ROUNDS * found.k):
            if not waiting:
                break
            j = waiting.pop()
            moved = self._moved(found, j)
            if moved.objective < found.objective - LEAST_FALL:
                waiting |= {j - 1, j + 1} & set(range(found.k - 1))
                if not self._has_exact_profile:
                    waiting.add(j)
            found = moved
        return found

    def _moved(self, found: CommonFit, j: int) -> CommonFit:
        """Return the fit with break j at its best place between its neighbours."""
        edges = self._edges(found)
        candidates = self.room.between(edges[j], edges[j + 2])
        order = np.argsort(self._profile(found, j, candidates))
        tried = [found]
        for place in candidates[order[: 1 if self._has_exact_profile else REFITTED_PLACES]]:
            if place != found.places[j]:
                tried.append(self.at(np.concatenate([found.places[:j], [place], found.places[j + 1 :]])))
        return likeliest(*tried)
