"""Multi-start iterated local search for the knots of a constrained spline. Nothing here is random.

The starts are the knots of unconstrained fits, and a lattice. The best local optimum is then perturbed,
and searched from again, for as long as that improves it.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations
from math import comb

import numpy as np

from segstats.arrays import Floats
from segstats.factors.blocks import Blocks
from segstats.kernels.knot_descent import ROUNDS
from segstats.structures.continuous.constrained_moves import ConstrainedMoves
from segstats.structures.continuous.constraints import Constraints
from segstats.structures.continuous.feasible import FeasibleKnots
from segstats.structures.continuous.free_search import FreeSearch
from segstats.structures.continuous.local_search import FINE, ROUGH, ssr_of, tidy
from segstats.structures.continuous.spline import Spline

LATTICE = 200  # sets of evenly spread knots that are compared as starts
DESCENTS = 8  # the best starts, which are followed to a local optimum
PERTURBATIONS = 96  # places that the knots, between them, are forced to in each round


class ConstrainedSearch:
    """The `KnotSearch` under these constraints, which takes its starts from ``free_search``."""

    def __init__(
        self, blocks: Blocks, constraints: Constraints, feasible: FeasibleKnots, free_search: FreeSearch
    ) -> None:
        self._blocks = blocks
        self._constraints = constraints
        self._feasible = feasible
        self._free_search = free_search
        self._free_fits: list[Spline] = []

    def best(self, k: int, start: Spline | None) -> tuple[Spline, bool]:
        moves = self._moves(k)
        if k == 1:
            return moves.near(np.empty(0)), True
        if k == 2:
            return moves.only_knot()
        rows = self._blocks.rows
        hints = self._free_knots(k + 1)[k - 2 :]
        if start is None:
            hints.append(rows.value_at(np.arange(1, k) * rows.n // k))
        else:
            hints.append(start.knots)
        return self._finish(moves, _search(moves, hints)), False

    def each(self, most: int, known: list[Spline]) -> list[Spline]:
        fits = list(known) or [self._moves(1).near(np.empty(0))]
        free_knots = self._free_knots(most)
        first_value = self._blocks.rows.value_at(np.zeros(1, np.int64))
        for k in range(len(fits) + 1, most + 1):
            moves = self._moves(k)
            grown = min(map(moves.near, _resized(moves, fits[-1].knots)), key=ssr_of)
            # The first segment may serve only to get from the intercept to the data.
            hints = [np.append(first_value, knots) for knots in free_knots[k - 2 : k - 1]]
            hints += free_knots[k - 1 : k]
            polished = [moves.polish(start, ROUGH) for start in (grown, *map(moves.near, hints))]
            fits.append(moves.slide(min(polished, key=ssr_of), 0))
        return fits

    def refine(self, spline: Spline) -> Spline:
        moves = self._moves(spline.k)
        return self._finish(moves, moves.near(spline.knots, spline.edges[1:-1]))

    def _finish(self, moves: ConstrainedMoves, spline: Spline) -> Spline:
        return tidy(moves.descend(spline, FINE), self._feasible)

    def _moves(self, k: int) -> ConstrainedMoves:
        return ConstrainedMoves(self._blocks, self._constraints, self._feasible, k)

    def _free_knots(self, most: int) -> list[Floats]:
        """Return the knots of unconstrained fits with 1 to ``most`` segments, as far as there is room."""
        most = self._free_search.feasible.most_segments(most)
        if len(self._free_fits) < most:
            self._free_fits = self._free_search.each(most, self._free_fits)
        return [fit.knots for fit in self._free_fits[:most]]


def _search(moves: ConstrainedMoves, hints: Iterable[Floats]) -> Spline:
    """Return a good fit. ``hints`` are the knots of other fits, with up to one too many or too few."""
    starts = [moves.near(knots) for hint in hints for knots in _resized(moves, hint)]
    from_hints = _descend(moves, starts)
    from_lattice = _descend(moves, map(moves.near, _lattice(moves)))
    best = min(from_hints, from_lattice, key=ssr_of)
    for _ in range(ROUNDS):
        target = moves.target(best, ROUGH)
        best = min(best, _descend(moves, _perturbed(moves, best)), key=ssr_of)
        if best.ssr >= target:
            break
    return best


def _resized(moves: ConstrainedMoves, knots: Floats) -> list[Floats]:
    """Return the ways to mend the number of these knots: drop one, or add one at an end or a midpoint."""
    if len(knots) == moves.k - 1:
        return [knots]
    if len(knots) == moves.k:
        return [np.delete(knots, j) for j in range(moves.k)]
    ends = moves.rows.value_at(np.array([0, -1]))
    nodes = np.insert(ends, 1, knots)
    midpoints = nodes[:-1] + np.diff(nodes) / 2
    return [np.sort(np.append(knots, new)) for new in (*ends, *midpoints)]


def _descend(moves: ConstrainedMoves, starts: Iterable[Spline]) -> Spline:
    """Return the best fit that the best few of these, all with different edges, lead to."""
    different = {start.edges.tobytes(): start for start in sorted(starts, key=ssr_of, reverse=True)}
    chosen = sorted(different.values(), key=ssr_of)[:DESCENTS]
    return min((moves.descend(start, ROUGH / 100) for start in chosen), key=ssr_of)


def _spread(moves: ConstrainedMoves, count: int) -> Floats:
    """Return values of the axis at evenly spaced positions, from the first to the last."""
    positions = np.linspace(0, moves.rows.end - 1, count).round().astype(np.int64)
    return moves.rows.value_at(moves.rows.row_at(positions))


def _lattice(moves: ConstrainedMoves) -> Iterator[Floats]:
    """Yield every choice of knots from as many evenly spread places as `LATTICE` allows."""
    count = moves.k - 1
    while count < moves.rows.end and comb(count + 1, moves.k - 1) <= LATTICE:
        count += 1
    return map(np.array, combinations(_spread(moves, count), moves.k - 1))


def _perturbed(moves: ConstrainedMoves, spline: Spline) -> Iterator[Spline]:
    """Yield fits that no slide reaches: a knot is forced elsewhere, and its new neighbours adapt."""
    knot_count = moves.k - 1
    places = _spread(moves, min(max(PERTURBATIONS // knot_count, 3), moves.rows.end))
    for j in range(knot_count):
        others = np.delete(spline.knots, j)
        for knot in places:
            number = int(others.searchsorted(knot))
            perturbed = moves.near(np.insert(others, number, knot))
            for neighbour in (number - 1, number + 1):
                if 0 <= neighbour < knot_count:
                    perturbed = moves.slide(perturbed, neighbour)
            yield perturbed
