"""The quantiles for a normal Q-Q plot, in one pass over the rows and in bounded memory."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.factors.source import Source
from segstats.factors.window import Window

TAIL = 500  # so many values at each end are all kept, since outliers are what the plot is for
MIDDLE_POINTS = 4 * TAIL  # about so many quantiles lie between the tails
SORTED_ROWS = 1 << 18  # with more rows, the middle quantiles come from a systematic sample


class _Part(NamedTuple):
    """What is kept of the values of consecutive rows."""

    tails: Floats
    sample: Floats
    sums: Floats  # (2,) of the values and of their squares

    def merge(self, later: "_Part") -> "_Part":
        tails = _tails(np.append(self.tails, later.tails))
        return _Part(tails, np.append(self.sample, later.sample), self.sums + later.sums)


def standardised_quantiles(source: Source, values: Callable[[Window], Floats]) -> tuple[Floats, Floats]:
    """Return plotting positions in (0, 1), and the quantiles of the standardised ``values`` at them."""
    n = source.n
    step = n // SORTED_ROWS + 1

    def gather(chunk: Window) -> _Part:
        own = values(chunk)
        sample = own[-chunk.start % step :: step].copy()
        return _Part(_tails(own), sample, np.array([own.sum(), own @ own]))

    tails, sample, (total, squares) = source.fold(gather, _Part.merge)
    middle = np.linspace(0, n - 1, MIDDLE_POINTS).astype(np.int64)
    middle = np.unique(middle[(middle >= TAIL) & (middle < n - TAIL)])
    ranks = np.concatenate([np.arange(min(n, TAIL)), middle, np.arange(max(n - TAIL, TAIL), n)])
    quantiles = np.concatenate([tails[:TAIL], np.sort(sample)[middle * len(sample) // n], tails[TAIL:]])
    deviation = np.sqrt(max(squares / n - (total / n) ** 2, 0.0))
    return (ranks + 0.5) / n, (quantiles - total / n) / (deviation or 1)


def _tails(values: Floats) -> Floats:
    """Return the least and the greatest values, sorted."""
    if len(values) > 2 * TAIL:
        values = np.delete(np.partition(values, (TAIL, -TAIL)), slice(TAIL, -TAIL))
    return np.sort(values)
