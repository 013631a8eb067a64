"""Superfluous knots, which the data do not need.

Such a knot could as well lie in any other segment. That renumbers the knots and the slopes in between, so
their confidence intervals must allow for it.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.structures.continuous.fit import ContinuousFit
from segstats.structures.continuous.free_moves import FreeMoves
from segstats.structures.continuous.scan import KnotScan
from segstats.structures.continuous.spline import Spline

HOPELESS = 25  # a knot worth so many cut-offs is needed, however the others move
TOLERANCE = 0.05  # noise variances that are not worth another step
SHARES = np.linspace(0.1, 0.9, 33)  # of a segment's distinct values, before the places that are tried


class SuperfluousKnot(NamedTuple):
    """Knot j (from 0), and the fit without it."""

    j: int
    rest: Spline

    def rivals(self, origin: float) -> list[ContinuousFit]:
        """Return the best fit with this knot well inside each other segment."""
        rest = self.rest
        rows = self.rest.blocks.rows
        fits = []
        positions = rows.position_at(rest.edges)
        for s in range(rest.k):
            start, stop = positions[s : s + 2]
            if s != self.j and stop - start >= 4:
                places = np.clip(start + (SHARES * (stop - start)).astype(np.int64), start + 2, stop - 2)
                cuts = rows.row_at(np.unique(places))
                found = KnotScan(rest, s)(cuts, rows.value_at(cuts - 1), rows.value_at(cuts))
                best = found.gains.argmax()
                fits.append(ContinuousFit(rest.with_knot(found.knots[best], int(cuts[best])), origin))
        return fits


def find_superfluous(fit: ContinuousFit, rises: Floats) -> SuperfluousKnot | None:
    """Return the knot that matters least, if the SSR rises by no more than its entry of ``rises`` without it.

    Constraints tie each segment to its number, so a fit with any has no such knot.
    """
    if fit.k < 3 or not fit.estimated or fit.is_constrained:
        return None
    spline = fit.spline
    moves = FreeMoves(fit.blocks, min_size=2)
    doubtful = np.flatnonzero(spline.removal_costs() < HOPELESS * rises)
    if len(doubtful) == 0:
        return None
    reduced = [moves.polish(spline.without(int(j)), TOLERANCE) for j in doubtful]
    rest = min(reduced, key=lambda each: each.ssr)
    # A neighbour may have moved into the place of the knot that was taken out.
    distances = [np.abs(np.delete(spline.knots, i) - rest.knots).sum() for i in range(fit.k - 1)]
    j = int(np.argmin(distances))
    if rest.ssr - fit.ssr <= rises[j]:
        return SuperfluousKnot(j, rest)
    return None
