"""The search for breaks that several regressions share (Bai, Lumsdaine and Stock 1998; Qu and Perron 2007).

Each group has its own variance, so the objective is the sum over groups of n ln(SSR), which is -2 ln L. For
Poisson and binomial counts it is the sum of the deviances. There are three ways to minimise it:

- Enumeration tries every placing of the breaks. It is exact, and quick for one break.
- If each group's loss is a sum over segments, the losses are weighted by the inverse variances and added, and
  the search for a separable cost runs on the sum. The variances are then estimated again, until none changes.
- Otherwise one break at a time moves to its best place, from two starts. That proves nothing.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.costs.cost import Cost, Positions
from segstats.costs.summed import ManySquares, Summed
from segstats.factors.blocks import Blocks
from segstats.search.default import ALWAYS_EXACT
from segstats.search.dynamic_programming import exact_dp, select
from segstats.search.result import Segmentation
from segstats.search.separable import BUDGET, LARGEST_POOL, SeparableSearch
from segstats.structures.common.member import Member, Room, bounds
from segstats.structures.fit import Fit
from segstats.structures.pure import PureChange

ENUMERATED_FITS = 400  # the most fits of a short series that a proof by enumeration may take for each group
SHORT_SERIES = 5000  # rows that take about as long to fit as a fit's fixed overhead
PLAIN_TABLE = 5e4  # the work, in the unit of `Cost.work`, below which plain dynamic programming is quickest
MOST_ROUNDS = 20  # of reweighting, or of moving every break; a few are usual
SPLIT_SEGMENTS = 3  # a new break is tried in so many segments, those that fit worst
REFITTED_PLACES = 3  # where a profile is only approximate, so many of its best places are fitted
NEAR_KNOT = np.union1d(np.linspace(-1, 1, 101), np.linspace(-0.02, 0.02, 41))  # offsets tried around a knot
SETTLED_KNOT = 0.015  # a knot that moves less stays among the finest of those offsets
ZOOMS = 3  # enough to go from whole places to the finest offsets
LEAST_FALL = 1e-4  # in -2 ln L; a knot that gains less has settled
PERFECT_SHARE = 1e-12  # a loss below this share of that with no break is rounding error


class CommonFit(NamedTuple):
    """Each member's fit at the same breaks."""

    places: Floats  # (k - 1,)
    fits: list[Fit]
    objective: float
    is_optimal: bool = False  # whether it was proved that no other breaks fit better at these variances

    @property
    def k(self) -> int:
        return len(self.places) + 1


class CommonSearch:
    """The search over the stacked ``rows`` of the ``members``, each of which has ``min_size`` a segment."""

    def __init__(self, rows: Positions, members: Sequence[Member], min_size: int, is_exact: bool) -> None:
        self.members = members
        self.min_size = min_size
        self.room = Room(members, min_size)
        self._rows = rows
        self._is_exact = is_exact
        self._is_joined = members[0].shape.is_joined
        self._is_scaled = members[0].family.is_scaled

        fits = [member.at(np.empty(0)) for member in members]
        losses = np.array([fit.deviance for fit in fits])
        self._floors = np.maximum(PERFECT_SHARE * losses, [fit.blocks.noiseless_ssr + 1e-300 for fit in fits])
        # A group that needs no break to be fitted perfectly has no say in where the breaks go.
        self._counts = np.array([fit.blocks.rows.n * (not fit.is_noiseless) for fit in fits], float)
        self.whole = CommonFit(np.empty(0), fits, float(self._objective(losses)), is_optimal=True)

    def at(self, places: Floats) -> CommonFit:
        """Return the fit at these places."""
        fits = [member.at(places) for member in self.members]
        return CommonFit(places, fits, float(self._objective(np.array([fit.deviance for fit in fits]))))

    def best(self, k: int, start: CommonFit | None = None) -> CommonFit:
        """Search in full for k segments. ``start`` is the `good` fit, if that is known."""
        if k == 1:
            return self.whole
        if start is not None and start.is_optimal:
            return start
        is_one_profile = k == 2 and self.members[0].has_exact_profile
        if (is_one_profile or not self.is_separable) and self._can_enumerate(k):
            return self._enumerated(k)
        if self.is_separable:
            near = start or self._reweighted(k, self.whole, budget=0.0)
            is_unlimited = self._is_exact or (
                self.room.values <= ALWAYS_EXACT and self.members[0].has_exact_profile
            )
            return near if near.is_optimal else self._reweighted(k, near, np.inf if is_unlimited else BUDGET)
        found = start or self.whole
        while found.k < k:
            found = self.good(found)
        return found

    def good(self, fewer: CommonFit) -> CommonFit:
        """Return a good fit with one more segment than ``fewer`` has."""
        k = fewer.k + 1
        if self.is_separable:
            return self.best(2) if k == 2 else self._reweighted(k, fewer, budget=0.0)
        starts = list(self._splits(fewer))
        if k > 2 or not starts:
            starts.append(self.at(self._places_of_free_pieces(k, fewer)))
        if k == 2 and self.members[0].has_exact_profile:
            return starts[0]
        return self._descended(min(starts, key=lambda each: each.objective))

    # The objective

    def _objective(self, losses: Floats) -> Floats:
        """Return -2 ln L, up to a constant, from the members' ``losses`` (..., members)."""
        if not self._is_scaled:
            return np.asarray(losses.sum(axis=-1))
        return np.asarray(np.log(np.maximum(losses, self._floors)) @ self._counts)

    def _weights(self, found: CommonFit) -> Floats:
        """Return each member's inverse variance, or inverse dispersion."""
        if not self._is_scaled:
            return np.ones(len(self.members))
        return np.asarray(self._counts / np.maximum([fit.deviance for fit in found.fits], self._floors))

    def _profile(self, found: CommonFit, j: int, candidates: Floats) -> Floats:
        """Return the objective with break j moved to each candidate."""
        losses = [
            each.profile(fit, j, candidates) for each, fit in zip(self.members, found.fits, strict=True)
        ]
        return self._objective(np.column_stack(losses))

    # Separable losses

    @cached_property
    def _costs(self) -> list[Cost] | None:
        """Each member's cost of a segment, if all of them have one."""
        costs: list[Cost] = []
        for member in self.members:
            if not member.is_separable:
                return None
            if member.family.is_least_squares:
                costs.append(ManySquares(member.blocks, len(self.members)))
                continue
            search = PureChange(member.blocks, 1).deviance_search(member.blocks, member.family)
            if search is None:
                return None
            costs.append(search.cost)
        return costs

    @property
    def is_separable(self) -> bool:
        """Whether the search for a separable cost applies."""
        return self._costs is not None

    def _reweighted(self, k: int, start: CommonFit, budget: float) -> CommonFit:
        """Find the best breaks at the variances of the latest fit, until they are that fit's own.

        Each round may spend the ``budget`` on a proof.
        """
        assert self._costs is not None
        latest = start
        for _ in range(MOST_ROUNDS):
            weights = self._weights(latest)
            found = self._segmentation(self._costs, weights, k, latest, budget)
            places = found.edges[1:-1].astype(float)
            if np.array_equal(places, latest.places):
                return latest._replace(is_optimal=found.is_optimal)
            following = self.at(places)
            if not self._is_scaled:
                return following._replace(is_optimal=found.is_optimal)
            if latest.k == k and following.objective >= latest.objective:
                cost = weights @ [fit.deviance for fit in latest.fits]
                return latest._replace(is_optimal=found.is_optimal and math.isclose(cost, found.cost))
            latest = following
        return latest

    def _segmentation(
        self, costs: list[Cost], weights: Floats, k: int, near: CommonFit, budget: float = 0.0
    ) -> Segmentation:
        """Return the k segments with the least weighted sum of ``costs``."""
        values = self.room.values
        positions = [member.positions for member in self.members]
        feasible = Summed(self._rows, costs, positions, weights, self.room.earliest)
        spans = values**2 / 2
        table_work = feasible.work(spans, spans * self._rows.n / 3)
        if table_work <= PLAIN_TABLE:
            return exact_dp(feasible, k)

        # Branch and bound can limit only the total size of a segment. Its optimum stands if it is feasible.
        seeds = [Segmentation(self.room.packed(k)), Segmentation(bounds(near.places, values))]
        relaxed = Summed(self._rows, costs, positions, weights)
        found = SeparableSearch(relaxed, self.min_size * len(costs)).best(k, seeds, budget)
        if self.room.allows(found.edges):
            return found
        if table_work <= budget:
            return exact_dp(feasible, k)
        grid = np.linspace(0, values, LARGEST_POOL).astype(np.int64)
        pool = np.unique(np.concatenate([grid, found.edges, *(seed.edges for seed in seeds)]))
        return select(feasible, pool, k, 1)

    # Enumeration

    def _can_enumerate(self, k: int) -> bool:
        if self._is_joined:
            return False
        fitted_breaks = k - 2 if self.members[0].has_exact_profile else k - 1
        effort = 1 + max(member.blocks.rows.n for member in self.members) / SHORT_SERIES
        fits = math.comb(self.room.values, fitted_breaks)
        return self._is_exact or fits == 1 or fits * effort <= ENUMERATED_FITS

    def _enumerated(self, k: int) -> CommonFit:
        """Try every placing. A profile serves all the places of the last break at once, if it is exact."""
        best = np.empty(0)
        least = np.inf
        for earlier in self._placings(k - 2, 0):
            candidates = self.room.between(int(earlier[-1]) if earlier else 0, self.room.values)
            if len(candidates) == 0:
                continue
            if self.members[0].has_exact_profile:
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

    def _splits(self, fewer: CommonFit) -> Iterator[CommonFit]:
        """Yield the fits with the best new break in each of the segments that fit worst."""
        edges = bounds(fewer.places, self.room.values)
        misfits = self._weights(fewer) @ np.array([fit.segment_ssr for fit in fewer.fits])
        roomy = [(j, self.room.between(edges[j], edges[j + 1])) for j in np.argsort(-misfits, kind="stable")]
        for j, candidates in [each for each in roomy if len(each[1])][:SPLIT_SEGMENTS]:
            halved = self.at(np.insert(fewer.places, j, candidates[len(candidates) // 2]))
            yield self._moved(halved, int(j))

    def _places_of_free_pieces(self, k: int, near: CommonFit) -> Floats:
        """Return the best places for pieces that may jump, with the shared terms fixed as in ``near``."""
        costs: list[Cost] = []
        for member, fit in zip(self.members, near.fits, strict=True):
            blocks = fit.blocks
            if member.shape.q and not fit.shared[0]:
                blocks = Blocks(blocks.rows.without(fit.coefficients[0, -member.shape.q :]))
            costs.append(ManySquares(blocks, len(self.members)))
        return self._segmentation(costs, self._weights(near), k, near).edges[1:-1].astype(float)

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
                if not self.members[0].has_exact_profile:
                    waiting.add(j)
            found = moved
        return found

    def _moved(self, found: CommonFit, j: int) -> CommonFit:
        """Return the fit with break j at its best place between its neighbours."""
        edges = bounds(found.places, self.room.values)
        candidates = self.room.between(edges[j], edges[j + 2])
        if self._is_joined:
            candidates, objectives = self._knot_profile(found, j, candidates)
        else:
            objectives = self._profile(found, j, candidates)

        is_one_enough = self._is_joined or self.members[0].has_exact_profile
        tried = [found]
        for place in candidates[np.argsort(objectives)[: 1 if is_one_enough else REFITTED_PLACES]]:
            if place != found.places[j]:
                tried.append(self.at(np.concatenate([found.places[:j], [place], found.places[j + 1 :]])))
        return min(tried, key=lambda each: each.objective)

    def _knot_profile(self, found: CommonFit, j: int, whole: Floats) -> tuple[Floats, Floats]:
        """Return places for knot j, crowded around the best of the ``whole`` ones, and their objectives."""
        centre = found.places[j]
        candidates = np.union1d(whole, np.clip(centre + NEAR_KNOT, whole[0], whole[-1]))
        for _ in range(ZOOMS):
            objectives = self._profile(found, j, candidates)
            tried = candidates
            best = tried[objectives.argmin()]
            if abs(best - centre) < SETTLED_KNOT:
                break
            centre = best
            candidates = np.unique(np.clip(centre + NEAR_KNOT, whole[0], whole[-1]))
        return tried, objectives
