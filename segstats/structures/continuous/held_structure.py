"""The search for lines that meet, with some slopes or the intercept held."""

import numpy as np

from segstats.arrays import Floats
from segstats.costs.families import Family
from segstats.factors.blocks import Blocks
from segstats.search.result import Segmentation
from segstats.structures.continuous import held_starts as knots
from segstats.structures.continuous.deviance_search import KnotDevianceSearch, knot_deviance_search
from segstats.structures.continuous.held_fit import HeldFit
from segstats.structures.continuous.held_moves import HeldMoves, ssr_of
from segstats.structures.continuous.held_spline import Constraints, HeldSpline
from segstats.structures.continuous.starts import ROUGH
from segstats.structures.continuous.structure import Continuous, ContinuousFit


class HeldLines:
    """The `Structure` of joined lines with holds, whose search starts from the fits that hold nothing.

    ``held.slopes`` are those of the first segments, and any later ones are free. A segment needs
    ``min_size`` rows, or ``held_size`` if its slope is held.
    """

    is_cheap = False

    def __init__(self, blocks: Blocks, held: Constraints, min_size: int, held_size: int) -> None:
        self.blocks = blocks
        self.held = held
        self.sizes = (min_size, held_size)
        self.min_size = held_size if held.mask[1:].any() else min_size
        self._free = Continuous(blocks, min_size, held.origin)
        self._free_fits = list[ContinuousFit]()

    def _moves(self, k: int) -> HeldMoves:
        return HeldMoves(self.blocks, self.held.resized(k), *self.sizes)

    def _hints(self, most: int) -> list[ContinuousFit]:
        """Return fits that hold nothing, with 1 to ``most`` segments, as far as the rows have room."""
        if len(self._free_fits) < (most := self._free.room(most)):
            self._free_fits = self._free.each(most, self._free_fits)
        return self._free_fits[:most]

    def room(self, most: int) -> int:
        return self._moves(min(most, self.blocks.rows.end)).room.count

    def tries(self, places: float) -> float:
        return self._free.tries(places)

    def best(self, k: int, start: ContinuousFit | None = None) -> ContinuousFit:
        moves = self._moves(k)
        if k <= 2:
            spline, is_proved = (moves.near(np.empty(0)), True) if k == 1 else moves.only_knot()
        else:
            hints = [fit.spline.knots for fit in self._hints(k + 1)[k - 2 :]]
            hints.append(self._evenly(k) if start is None else start.spline.knots)
            spline = knots.search(moves, hints)
            is_proved = False
        fit = HeldFit(spline)
        fit.is_optimal = is_proved or fit.is_noiseless
        return fit

    def _evenly(self, k: int) -> Floats:
        return self.blocks.rows.value_at(np.arange(1, k) * self.blocks.rows.n // k)

    def each(self, most: int, known: list[ContinuousFit]) -> list[ContinuousFit]:
        fits = list(known) or [self.best(1)]
        free = self._hints(most)
        for k in range(len(fits) + 1, most + 1):
            # The first segment may serve only to get from the intercept to the data.
            moves = self._moves(k)
            first = self.blocks.rows.value_at(np.zeros(1, np.int64))
            starts = [np.append(first, fit.spline.knots) for fit in free[k - 2 : k - 1]]
            starts += [fit.spline.knots for fit in free[k - 1 : k]]
            grown = min(map(moves.near, knots.resized(moves, fits[-1].spline.knots)), key=ssr_of)
            polished = (moves.polish(each, ROUGH) for each in (grown, *map(moves.near, starts)))
            fits.append(HeldFit(moves.slide(min(polished, key=ssr_of), 0)))
        return fits

    def at(self, found: Segmentation) -> ContinuousFit:
        """Return the fit at these knots, with what was proved about them."""
        assert found.knots is not None
        edges = self.blocks.rows.row_at(found.edges)
        spline = HeldSpline(self.blocks, found.knots, edges, self.held.resized(len(edges) - 1))
        return HeldFit(spline).with_result(found)

    def deviance_search(self, blocks: Blocks, family: Family) -> KnotDevianceSearch | None:
        """Return the search for these knots by a GLM's deviance, unless the rows are too many."""
        return knot_deviance_search(blocks, family, self.held, *self.sizes)

    def adopt(self, fit: ContinuousFit) -> ContinuousFit:
        return HeldFit(HeldSpline(self.blocks, fit.spline.knots, fit.edges, self.held.resized(fit.k)))

    def refine(self, fit: ContinuousFit) -> ContinuousFit:
        if fit.is_optimal:
            return fit
        moves = self._moves(fit.k)
        return HeldFit(knots.refine(moves, moves.near(fit.spline.knots, fit.edges[1:-1])))
