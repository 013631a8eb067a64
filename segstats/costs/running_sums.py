"""Running totals from which the sum over any span follows by one subtraction."""

from collections.abc import Callable

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.source import Source
from segstats.factors.window import Window


class RunningSums:
    """The sums over spans of the quantities (q, rows) that ``terms`` computes for each run of rows.

    The sums are compensated: what each running total lost to rounding is kept, so that a short span late
    in the data has all its digits.
    """

    def __init__(self, rows: Source, terms: Callable[[Window], Floats]) -> None:
        def by_position(chunk: Window) -> list[Floats]:
            if chunk.cuts is None:
                return [terms(chunk)]
            return [np.add.reduceat(terms(chunk), chunk.cuts[:-1], axis=1)]

        parts = np.pad(np.hstack(rows.fold(by_position)), ((0, 0), (1, 0)))
        self._totals = np.cumsum(parts, axis=1)
        self._lost = np.cumsum(parts - np.diff(self._totals, prepend=0.0), axis=1)
        self.sizes = np.abs(parts).sum(axis=1)  # (q,) which set the size of the rounding errors

    def __call__(self, starts: Ints, stops: Ints) -> list[Floats]:
        """Return each quantity's sums from the positions ``starts`` up to ``stops``."""
        return [
            (totals[stops] - totals[starts]) + (lost[stops] - lost[starts])
            for totals, lost in zip(self._totals, self._lost, strict=True)
        ]
