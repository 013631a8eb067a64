"""Profile-likelihood intervals for common breaks.

One break moves between its neighbours. Each group's rise in SSR or deviance is divided by the variance of its
own noise, and the rises are added up. Groups that share their shocks repeat one another's evidence, so the
cut-off grows by that ``inflation``.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from segstats.arrays import Floats
from segstats.costs.irls import sample
from segstats.inference.break_intervals import glm
from segstats.inference.break_intervals.cutoff import cutoff
from segstats.inference.break_intervals.jumps import profile_threshold
from segstats.structures.common.member import Member, Room, bounds
from segstats.structures.fit import Fit
from segstats.structures.glm.fit import GlmFit

REFITTED_ROWS = 2e5  # the rows of a group's counts, times the places at which they are fitted again
FEWEST_PLACES = 40  # that are tried, however long the series is
KNOT_PLACES = 100  # evenly spaced, in each of the two rounds for a knot


class CommonProfile:
    """The profile of break j (from 0) of the members' ``fits``, whose noises there have these ``variances``.

    If the fits allow for their knots being estimated, the other knots follow this one to first order.
    """

    def __init__(
        self, members: Sequence[Member], fits: Sequence[Fit], places: Floats, j: int, variances: Floats
    ) -> None:
        self._members = members
        self._fits = fits
        self._places = places
        self._j = j
        self._variances = np.fmax(variances, [fit.blocks.noiseless_ssr + 1e-300 for fit in fits])
        self._edges = bounds(places, len(members[0].times))

    def jump_interval(self, room: Room, alpha: float, inflation: float) -> tuple[float, float]:
        """Return the first and the last place of a break at which the pieces jump."""
        place = self._places[self._j]
        candidates = np.union1d(room.between(self._edges[self._j], self._edges[self._j + 2]), [place])
        tried = np.arange(len(candidates))
        if not self._fits[0].family.is_least_squares:
            affordable = max(FEWEST_PLACES, REFITTED_ROWS / max(fit.blocks.rows.n for fit in self._fits))
            tried = sample(len(candidates), int(candidates.searchsorted(place)), affordable)
        is_inside = self._rises(candidates[tried]) <= inflation * profile_threshold(alpha)
        first, last = np.flatnonzero(is_inside | (candidates[tried] == place))[[0, -1]]
        # The places that were not tried count as inside, up to the first that is known to be outside.
        beyond = np.concatenate([[-1], tried, [len(candidates)]])
        return float(candidates[beyond[first] + 1]), float(candidates[beyond[last + 2] - 1])

    def knot_interval(self, alpha: float, inflation: float) -> tuple[float, float]:
        """Return the first and the last place of a knot. An end that is open has an infinite one."""
        place = self._places[self._j]
        # A knot may go wherever every group keeps a value on each side.
        reach = Room(self._members, 1).between(self._edges[self._j], self._edges[self._j + 2])
        low = min(reach[0] - 1, place)
        high = max(reach[-1], place)
        lengths = np.diff(np.delete(self._edges, self._j + 1)).astype(np.int64)
        rise = inflation * cutoff(self._strength(inflation), lengths, alpha)

        steps = np.geomspace(1e-6, 1, KNOT_PLACES // 4) * (high - low)
        tried = np.concatenate([np.linspace(low, high, KNOT_PLACES), place - steps, [place], place + steps])
        tried = np.unique(np.clip(tried, low, high))
        rises = self._rises(tried)
        rise += rises[tried.searchsorted(place)]
        limits = [-np.inf, np.inf]
        for side, inside in enumerate(np.flatnonzero(rises <= rise)[[0, -1]]):
            outside = inside + 2 * side - 1
            if 0 <= outside < len(tried):
                finer = np.linspace(tried[outside], tried[inside], KNOT_PLACES // 4)
                is_inside = np.append(self._rises(finer[:-1]) <= rise, True)
                limits[side] = float(finer[is_inside.argmax()])
        return limits[0], limits[1]

    def _strength(self, inflation: float) -> float:
        """Return the z statistic of a bend that one series would need, to be as clear as this common one."""
        others = np.delete(self._places, self._j)
        gains = [each.at(others).deviance - each.at(self._places).deviance for each in self._members]
        by_chance = len(self._members) - 1
        with np.errstate(over="ignore"):
            return float(np.sqrt(max(np.sum(gains / self._variances) - by_chance, 0.0) / inflation))

    def _rises(self, candidates: Floats) -> Floats:
        """Return the rise in -2 ln L with the break at each candidate."""
        rises = np.zeros(len(candidates))
        for member, fit, variance in zip(self._members, self._fits, self._variances, strict=True):
            with np.errstate(over="ignore"):
                rises += self._own_rises(member, fit, candidates) / variance
        return rises

    def _own_rises(self, member: Member, fit: Fit, candidates: Floats) -> Floats:
        if fit.family.is_least_squares:
            return member.profile(fit, self._j, candidates) - fit.ssr
        if member.shape.is_joined:
            deviances = glm.KnotProfile(cast(GlmFit, fit), self._j).deviances(member.knots(candidates))
            return deviances - fit.deviance
        profile = glm.JumpProfile(cast(GlmFit, fit), self._j, 1)
        positions, numbers = np.unique(member.positions[candidates.astype(np.int64)], return_inverse=True)
        return profile.rises(profile.positions.searchsorted(positions))[numbers]
