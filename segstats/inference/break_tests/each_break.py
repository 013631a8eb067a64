"""The F test of each break of a fit, against one piece between its neighbours.

A given break has the plain F test of its place. One that was searched for has a simulated p-value that
allows for the search (Andrews 1993; Bai and Perron 1998). Shared terms keep one coefficient throughout.
"""

import numpy as np

from segstats.arrays import Floats
from segstats.inference.break_tests import scanning
from segstats.inference.break_tests.gls import GlsSupF, NoBreakFit, Whitening
from segstats.noise.model import NoiseModel


class EachBreak:
    """Tests of a fit's breaks, each against one piece between its neighbours.

    ``knots`` are where lines that meet bend, on the source's axis. ``min_size`` is that of the search, or
    None if the breaks were given.
    """

    def __init__(self, noise: NoiseModel, cov_type: str, min_size: int | None, knots: Floats | None) -> None:
        self._fit = noise.fit
        self._noise = noise
        self._cov_type = cov_type
        self._min_size = min_size
        self._knots = None if knots is None else knots - self._fit.blocks.rows.design.centres[1]
        self._tails = np.array([scanning.tail(self._at(j)[2]) for j in range(self._fit.k - 1)])

    def _at(self, j: int) -> tuple[NoBreakFit, Whitening, GlsSupF]:
        """Return break j's null model, its noise, and the test of that one place."""
        null = scanning.no_break_fit(self._fit, j, j + 1, self._knots is not None)
        row = self._fit.edges[j + 1 : j + 2]
        whitening = scanning.whitening(null, self._noise, self._cov_type)
        knot = None if self._knots is None else self._knots[j : j + 1]
        return null, whitening, null.search(row, whitening, knot)

    @property
    def strongest(self) -> int:
        return int(self._tails.argmin())

    def test(self, j: int, replications: int, rng: np.random.Generator) -> tuple[float, float]:
        """Return the statistic and p-value of break j."""
        null, whitening, here = self._at(j)
        rows = self._fit.blocks.rows
        statistic = float(here.statistics[0])
        if here.freedom[0] < 1:
            return np.nan, np.nan
        if not here.ranks[0] or (null.columns[:, -1] ** 2).sum() <= 100 * self._fit.blocks.noiseless_ssr:
            return 0.0, 1.0
        if self._min_size is None and whitening.is_heteroskedastic:
            pvalue = scanning.pvalue([here], statistic, replications, rng, self._fit)
        elif self._min_size is None:
            pvalue = scanning.tail(here)
        else:
            row = int(here.splits[0])
            limits = [min(null.start + self._min_size, row), max(null.stop - self._min_size, row) + 1]
            splits = rows.row_at(np.arange(*rows.position_at(np.array(limits))))
            scan, missed = scanning.scan(null, splits, row, whitening)
            pvalue = scanning.pvalue(
                [scan], scanning.discounted(here, missed * self._rivals(j)), replications, rng, self._fit
            )
        return np.inf if statistic > scanning.PERFECT else statistic, pvalue

    def _rivals(self, j: int) -> float:
        """Return how many spans like break j's the search had to choose from.

        A neighbour that is beyond doubt is fixed by the data. Any other may have been placed to suit this
        break, as the two ends of a chance bump are, and the bump could have lain anywhere.
        """
        rows = self._fit.blocks.rows
        lengths = np.diff(self._fit.edges)
        doubtful = np.pad(self._tails * rows.end**2 > 0.05, 1)[[j, j + 2]]
        return float(rows.n / lengths[j : j + 2][doubtful].min(initial=lengths[j : j + 2].sum()))
