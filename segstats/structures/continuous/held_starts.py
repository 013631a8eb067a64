"""Where the search for several knots starts from, and which of its results wins. Nothing here is random."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from math import comb

import numpy as np

from segstats.arrays import Floats
from segstats.structures.continuous.held_moves import ROUNDS, HeldMoves, ssr_of
from segstats.structures.continuous.held_spline import HeldSpline
from segstats.structures.continuous.starts import FINE, ROUGH

LATTICE = 200  # sets of evenly spread knots that are compared as starts
DESCENTS = 8  # the best starts, which are followed to a local optimum
SHAKES = 96  # places that the knots, between them, are forced to in each round


def search(moves: HeldMoves, hints: Iterable[Floats]) -> HeldSpline:
    """Return a good fit. ``hints`` are the knots of other fits, with up to one too many or too few."""
    starts = [moves.near(knots) for hint in hints for knots in resized(moves, hint)]
    best = min(_descend(moves, starts), _descend(moves, map(moves.near, _lattice(moves))), key=ssr_of)
    for _ in range(ROUNDS):
        better = min(best, _descend(moves, _shaken(moves, best)), key=ssr_of)
        if better.ssr >= best.ssr - moves.margin(best, ROUGH):
            break
        best = better
    return refine(moves, better)


def refine(moves: HeldMoves, spline: HeldSpline) -> HeldSpline:
    """Return the local optimum that this fit leads to."""
    return moves.tidy(moves.descend(spline, FINE))


def resized(moves: HeldMoves, knots: Floats) -> list[Floats]:
    """Return the ways to mend the number of these knots, by dropping one or by halving a segment."""
    if len(knots) == moves.k - 1:
        return [knots]
    if len(knots) == moves.k:
        return [np.delete(knots, j) for j in range(moves.k)]
    nodes = np.insert(moves.rows.value_at(np.array([0, -1])), 1, knots)
    return [np.sort(np.append(knots, new)) for new in (*nodes[[0, -1]], *(nodes[:-1] + np.diff(nodes) / 2))]


def _descend(moves: HeldMoves, starts: Iterable[HeldSpline]) -> HeldSpline:
    """Return the best fit that the best few of these, all different, lead to."""
    different = {start.edges.tobytes(): start for start in sorted(starts, key=ssr_of, reverse=True)}
    chosen = sorted(different.values(), key=ssr_of)[:DESCENTS]
    return min((moves.descend(start, ROUGH / 100) for start in chosen), key=ssr_of)


def _spread(moves: HeldMoves, count: int) -> Floats:
    """Return values of the axis at evenly spaced positions, from the first to the last."""
    positions = np.linspace(0, moves.rows.end - 1, count).round().astype(np.int64)
    return moves.rows.value_at(moves.rows.row_at(positions))


def _lattice(moves: HeldMoves) -> Iterator[Floats]:
    count = moves.k - 1
    while count < moves.rows.end and comb(count + 1, moves.k - 1) <= LATTICE:
        count += 1
    return map(np.array, combinations(_spread(moves, count), moves.k - 1))


def _shaken(moves: HeldMoves, spline: HeldSpline) -> Iterator[HeldSpline]:
    """Yield fits that no slide reaches: a knot is forced elsewhere, and its new neighbours adapt."""
    for j in range(moves.k - 1):
        others = np.delete(spline.knots, j)
        for knot in _spread(moves, min(max(SHAKES // (moves.k - 1), 3), moves.rows.end)):
            place = int(others.searchsorted(knot))
            shaken = moves.near(np.insert(others, place, knot))
            for neighbour in (place - 1, place + 1):
                if 0 <= neighbour < moves.k - 1:
                    shaken = moves.slide(shaken, neighbour)
            yield shaken
