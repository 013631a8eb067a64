"""What the local searches with and without constraints have in common."""

from typing import Protocol

from segstats.factors.blocks import Blocks
from segstats.structures.continuous.feasible import FeasibleKnots
from segstats.structures.continuous.spline import Spline

# Tolerances, in noise variances.
ROUGH = 0.1  # gains too small to matter while fits are being compared
FINE = 1e-7  # gains too small to matter in the final fit

ON_ROW = 1e-11  # the share of its gap within which a knot differs from a row only by rounding


class KnotSearch(Protocol):
    """A deterministic multi-start local search for the knots."""

    def best(self, k: int, start: Spline | None) -> tuple[Spline, bool]:
        """Return a good fit with k segments, and whether the search was exhaustive."""

    def each(self, most: int, known: list[Spline]) -> list[Spline]:
        """Extend ``known``, good fits with 1, 2, ... segments, up to ``most`` segments."""

    def refine(self, spline: Spline) -> Spline:
        """Return the local optimum that this fit leads to."""


def ssr_of(spline: Spline) -> float:
    return spline.ssr


def least_gain(blocks: Blocks, ssr: float, tolerance: float) -> float:
    """Return the least gain worth having: ``tolerance`` noise variances, and more than rounding."""
    return blocks.rounding(ssr) + tolerance * ssr / blocks.rows.n


def tidy(spline: Spline, feasible: FeasibleKnots) -> Spline:
    """Put a knot that is all but on a row onto it, and give the row to the later segment if possible."""
    rows = feasible.rows
    knots = spline.knots.copy()
    positions = rows.position_at(spline.edges).copy()
    for j, (low, high) in enumerate(zip(*feasible.gaps(spline.edges[1:-1]), strict=True)):
        slack = ON_ROW * (high - low)
        if high - knots[j] <= slack:
            knots[j] = high
        elif knots[j] - low <= slack:
            knots[j] = low
            if feasible.earliest_end(positions[j : j + 1], j)[0] < positions[j + 1]:
                positions[j + 1] -= 1
    edges = rows.row_at(positions)
    if (knots == spline.knots).all() and (edges == spline.edges).all():
        return spline
    tidied = spline.moved(knots, edges)
    is_as_good = tidied.ssr <= spline.ssr + spline.blocks.rounding(spline.ssr)
    return tidied if is_as_good else spline
