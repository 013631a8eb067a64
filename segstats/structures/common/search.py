"""What all the searches for common breaks share (Bai, Lumsdaine and Stock 1998; Qu and Perron 2007).

Each group has its own variance, so the objective is the sum over groups of n ln(SSR), which is -2 ln L. For
Poisson and binomial counts it is the sum of the deviances. Dynamic programming and the proofs need a plain
sum, so they weigh each group's loss by its inverse variance. Whatever lowers that sum lowers the objective
too, since the logarithm is concave. The variances are then estimated again, until the breaks stay.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.summed import SummedSquares
from segstats.factors.blocks import Blocks
from segstats.factors.groups import GroupBlocks
from segstats.search import summed
from segstats.search.cover import distinct
from segstats.search.dynamic_programming import select
from segstats.search.result import Segmentation
from segstats.structures.common.member import Member, Room, bounds
from segstats.structures.fit import Fit

MOST_ROUNDS = 20  # of reweighting, or of moving every break; a few are usual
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

    @property
    def losses(self) -> Floats:
        """Each member's SSR or deviance."""
        return np.array([fit.deviance for fit in self.fits])


class CommonSearch(ABC):
    """The search for the breaks of the ``members``, each of which has ``min_size`` rows in a segment."""

    is_cheap = False  # whether fitting many more values of k costs little

    def __init__(self, members: Sequence[Member], min_size: int, is_exact: bool) -> None:
        self.members = members
        self.min_size = min_size
        self.room = Room(members, min_size)
        self._is_exact = is_exact
        self._is_scaled = members[0].family.is_scaled

        fits = [member.at(np.empty(0)) for member in members]
        losses = np.array([fit.deviance for fit in fits])
        self._floors = np.maximum(PERFECT_SHARE * losses, [fit.blocks.noiseless_ssr + 1e-300 for fit in fits])
        # A group that needs no break to be fitted perfectly has no say in where the breaks go.
        self._counts = np.array([fit.blocks.rows.n * (not fit.is_noiseless) for fit in fits], float)
        self.whole = CommonFit(np.empty(0), fits, float(self.objective(losses)), is_optimal=True)

    def at(self, places: Floats) -> CommonFit:
        """Return the fit at these places."""
        fits = [member.at(places) for member in self.members]
        return CommonFit(places, fits, float(self.objective(np.array([fit.deviance for fit in fits]))))

    def best(self, k: int, start: CommonFit | None = None) -> CommonFit:
        """Search in full for k segments. ``start`` is the fit that `extended` gave, if that is known."""
        if k == 1:
            return self.whole
        if start is not None and start.is_optimal:
            return start
        return self._best(k, start)

    @abstractmethod
    def _best(self, k: int, start: CommonFit | None) -> CommonFit:
        """Do `best` for two or more segments."""

    @abstractmethod
    def extended(self, path: list[CommonFit], most: int) -> list[CommonFit]:
        """Continue a ``path`` of good fits with 1, 2, ... segments, until it has ``most``."""

    def objective(self, losses: Floats) -> Floats:
        """Return -2 ln L, up to a constant, from the members' ``losses`` (..., members)."""
        if not self._is_scaled:
            return np.asarray(losses.sum(axis=-1))
        return np.asarray(np.log(np.maximum(losses, self._floors)) @ self._counts)

    def _weights(self, losses: Floats) -> Floats:
        """Return each member's inverse variance, or inverse dispersion."""
        if not self._is_scaled:
            return np.ones(len(self.members))
        return np.asarray(self._counts / np.maximum(losses, self._floors))

    def _reweighted(self, start: CommonFit, search: Callable[[CommonFit], Segmentation]) -> CommonFit:
        """Find the best breaks at the variances of the latest fit, until they are that fit's own.

        ``search`` gives them as ``knots`` if their places need not be whole.
        """
        latest = start
        for _ in range(MOST_ROUNDS):
            found = search(latest)
            places = places_of(found)
            if np.array_equal(places, latest.places):
                return latest._replace(is_optimal=found.is_optimal)
            following = self.at(places)
            if not self._is_scaled:
                return following._replace(is_optimal=found.is_optimal)
            if latest.k == following.k and following.objective >= latest.objective:
                cost = self._weights(latest.losses) @ latest.losses
                return latest._replace(is_optimal=found.is_optimal and math.isclose(cost, found.cost))
            latest = following
        return latest

    # The members' regressions, with every coefficient free to change at a break

    @cached_property
    def _groups(self) -> GroupBlocks:
        return self._grouped([member.blocks for member in self.members])

    def _grouped(self, blocks: Sequence[Blocks]) -> GroupBlocks:
        return GroupBlocks(blocks, [member.rows_before for member in self.members])

    def _squares(self, groups: GroupBlocks, losses: Floats) -> SummedSquares:
        """Return the cost of a segment of these regressions, at the variances that ``losses`` give."""
        return SummedSquares(groups, self._weights(losses), self.room.earliest)

    def _edges(self, found: CommonFit) -> Ints:
        return bounds(found.places, self.room.values)

    def _pool(self, cost: SummedSquares, k: int) -> Ints:
        """Return candidates for the breaks, among which k segments have room."""
        return distinct(summed.candidates(cost, k), self.room.packed(k))

    def _free_pieces(self, most: int, near: CommonFit) -> list[Floats]:
        """Return good places for 1 to ``most`` pieces that jump, with shared terms fixed as in ``near``."""
        blocks = []
        for member, fit in zip(self.members, near.fits, strict=True):
            own = fit.blocks
            if member.shape.q and not fit.shared[0]:
                own = Blocks(own.rows.without(fit.coefficients[0, -member.shape.q :]))
            blocks.append(own)
        groups = self._grouped(blocks)
        cost = self._squares(groups, near.losses)
        pool = self._pool(cost, most)
        finest = select(cost, pool, most, 1)
        if self.members[0].family.is_least_squares:  # the finest pieces show the noise best
            cost = self._squares(groups, groups.ssr(finest.edges).sum(axis=0))
        return list(map(places_of, summed.near_optima(cost, finest, pool)))


def places_of(found: Segmentation) -> Floats:
    """Return the places of the breaks that a search found."""
    return found.edges[1:-1].astype(float) if found.knots is None else found.knots


def likeliest(*fits: CommonFit) -> CommonFit:
    """Return the first fit with the least objective."""
    return min(fits, key=lambda each: each.objective)
