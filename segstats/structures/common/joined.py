"""Common knots of lines that meet.

A move takes one knot out, and puts it back wherever it does most good, in all the groups together. The
places that it tries are an even grid, and others that crowd geometrically around the knot's old place. So
each sweep over the knots also refines them. For least squares `parted.py` then tries for a proof.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from segstats.arrays import Floats
from segstats.factors.blocks import power_of_two
from segstats.factors.groups import GroupBlocks
from segstats.search.cover import distinct
from segstats.search.result import Segmentation
from segstats.structures.common import parted
from segstats.structures.common.hinges import Hinges
from segstats.structures.common.member import Room, bounds
from segstats.structures.common.panel import Panel
from segstats.structures.common.search import MOST_ROUNDS, CommonFit, CommonSearch, likeliest, places_of

EVEN_GRID = 128  # the most evenly spaced places that a move tries
RATIO = 1.5  # between the distances of successive places from a knot
# The falls in -2 ln L that end a search when a whole sweep gains less, and the shortest move that it tries.
ROUGH = (0.1, 0.1)
FINE = (1e-8, 1e-7)
MOST_SWEEPS = 40
SETTLED = 1e-5  # the fall in -2 ln L below which a working regression is not renewed
CLEAR = 30  # a knot that gains so many times what two more would is not worth moving elsewhere


class KnotMoves:
    """The local search in one set of least-squares regressions, whose SSRs have this ``objective``."""

    def __init__(
        self, groups: GroupBlocks, times: Floats, room: Room, objective: Callable[[Floats], Floats]
    ) -> None:
        self._groups = groups
        self._times = times
        self._room = room
        self._objective = objective
        self._even = np.append(np.arange(0, room.values, power_of_two(room.values / EVEN_GRID)), room.values)

    def grown(self, places: Floats) -> Floats | None:
        """Return these knots and the best new one on the even grid, if any segment has room for it."""
        grown, objective = self._inserted(self._hinges([places]), places, self._even[1:-1].astype(float))
        return grown if objective < np.inf else None

    def shrunk(self, places: Floats) -> Floats:
        """Return these knots, of which there are at least two, without the least useful."""
        return self.likeliest([np.delete(places, j) for j in range(len(places))])

    def likeliest(self, starts: list[Floats]) -> Floats:
        """Return the set of knots with the least objective."""
        hinges = self._hinges(starts)
        return min(starts, key=lambda each: self._objective(hinges.ssr_with(each[1:], each[:1]))[0])

    def objective(self, places: Floats) -> float:
        """Return the objective with these knots, of which there is at least one."""
        return float(self._objective(self._hinges([places]).ssr_with(places[1:], places[:1]))[0])

    def perturbed(self, places: Floats) -> Floats:
        """Add two knots and take out the two least useful, which no move of a single knot amounts to."""
        larger = places
        for _ in range(2):
            grown = self.grown(larger)
            larger = larger if grown is None else grown
        here = self.objective(places)
        if self.objective(self.shrunk(places)) - here > CLEAR * (here - self.objective(larger)):
            return places
        larger = self.descended(larger, ROUGH)
        while len(larger) > len(places):
            larger = self.descended(self.shrunk(larger), ROUGH)
        return self.likeliest([places, larger])

    def descended(self, places: Floats, precision: tuple[float, float]) -> Floats:
        """Move each knot in turn, until a sweep over them all gains little."""
        least_fall, shortest = precision
        steps = shortest * RATIO ** np.arange(np.log(self._room.values / shortest) / np.log(RATIO))
        offsets = np.concatenate([-steps, steps])
        objective = np.inf
        for _ in range(MOST_SWEEPS):
            before = objective
            nearby = [self._around(place, offsets) for place in places]
            hinges = self._hinges(nearby)
            for near in nearby:
                others = places[places != near[0]]
                places, objective = self._inserted(hinges, others, np.append(near, self._even[1:-1]))
            if before - objective < least_fall:
                break
        return self._room.tidy(places)

    def _around(self, place: float, offsets: Floats) -> Floats:
        """Return a knot's own place, and then others near it. The profile has corners at whole places."""
        near = place + offsets
        earliest = np.nextafter(np.ceil(place) - 1, np.inf)  # with the same rows before it
        tried = np.concatenate([[place, earliest], np.unique(near.round()), near])
        return np.asarray(tried[(tried > 0) & (tried <= self._room.values - 1)])

    def _hinges(self, places: list[Floats]) -> Hinges:
        """Return the hinges at the even grid and at all these places."""
        if len(self._even) > self._room.values:
            return self._all_hinges
        cuts = np.ceil(np.concatenate(places)).astype(np.int64)
        return Hinges(self._groups, self._times, distinct(self._even, cuts))

    @cached_property
    def _all_hinges(self) -> Hinges:
        return Hinges(self._groups, self._times, self._even)

    def _inserted(self, hinges: Hinges, others: Floats, candidates: Floats) -> tuple[Floats, float]:
        """Return the ``others`` and the best feasible candidate, and their objective."""
        cuts = np.ceil(candidates).astype(np.int64)
        candidates = candidates[self._room.admits(bounds(others, self._room.values), cuts)]
        if len(candidates) == 0:
            return others, np.inf
        objectives = self._objective(hinges.ssr_with(others, candidates))
        best = objectives.argmin()
        return np.sort(np.append(others, candidates[best])), float(objectives[best])


class JoinedSearch(CommonSearch):
    """The search by `KnotMoves`. Counts and panels repeat it on the working regression of the latest fit."""

    @property
    def _is_plain(self) -> bool:
        """Whether the members are least-squares regressions whose responses do not depend on the knots."""
        return self.members[0].family.is_least_squares and not isinstance(self.members[0], Panel)

    def extended(self, path: list[CommonFit], most: int) -> list[CommonFit]:
        path = list(path)
        moves = self._moves(path[-1])
        for jumping in self._free_pieces(most, path[-1])[len(path) :]:
            grown = moves.grown(path[-1].places)
            start = jumping if grown is None else moves.likeliest([grown, jumping])
            path.append(self.at(moves.descended(start, ROUGH)))
            if not self._is_plain:
                moves = self._moves(path[-1])
        return path

    def _best(self, k: int, start: CommonFit | None) -> CommonFit:
        first, *others = self._starts(k) if start is None else [start.places]
        found = self._polished(first)
        if self._is_plain:
            found = self._reweighted(found, self._proof)
        if self._is_exact and not found.is_optimal:
            raise ValueError(
                f"method='exact' cannot prove {k - 1} common knots here: too many placings fit as well. "
                "Lower k, raise min_size, or use method='auto'."
            )
        if found.is_optimal or k == 2:
            return found

        moves = self._moves(found)
        rivals = [moves.descended(places, ROUGH) for places in others]
        places = moves.perturbed(moves.likeliest([found.places, *rivals]))
        if moves.objective(places) > moves.objective(found.places) - ROUGH[0]:
            return found
        return likeliest(found, self._polished(places))

    def _starts(self, k: int) -> list[Floats]:
        """Return greedy knots, and the breaks of the best pieces that jump. The likelier come first."""
        moves = self._moves(self.whole)
        greedy: Floats | None = np.empty(0)
        while greedy is not None and len(greedy) < k - 1:
            greedy = moves.grown(greedy)
        starts = [] if greedy is None else [greedy]
        if k > 2 or not starts:
            starts.append(self._free_pieces(k, self.whole)[-1])
            starts.sort(key=moves.objective)
        return starts

    def _polished(self, places: Floats) -> CommonFit:
        """Return the local optimum that these places lead to."""
        if self._is_plain:
            return self.at(self._plain_moves.descended(places, FINE))
        found = self.at(places)
        for _ in range(MOST_ROUNDS):
            moved = self.at(self._moves(found).descended(found.places, FINE))
            has_settled = moved.objective > found.objective - SETTLED
            found = likeliest(moved, found)
            if has_settled:
                break
        return found

    def _moves(self, near: CommonFit) -> KnotMoves:
        if self._is_plain:
            return self._plain_moves
        groups = self._grouped([fit.blocks for fit in near.fits])
        weights = self._weights(near.losses)
        return KnotMoves(groups, self._times(groups), self.room, lambda losses: losses @ weights)

    @cached_property
    def _plain_moves(self) -> KnotMoves:
        return KnotMoves(self._groups, self._times(self._groups), self.room, self.objective)

    def _times(self, groups: GroupBlocks) -> Floats:
        """Return (members, values) the common axis, as each of these regressions has it."""
        pairs = zip(self.members, groups.blocks, strict=True)
        return np.array([member.times - blocks.rows.design.centres[1] for member, blocks in pairs])

    def _proof(self, near: CommonFit) -> Segmentation:
        cost = self._squares(self._groups, near.losses)
        known = Segmentation(self._edges(near), float(cost.weights @ near.losses), knots=near.places)
        found = parted.best_knots(cost, known, self._times(self._groups), self._is_exact)
        return found._replace(knots=self.room.tidy(places_of(found)))
