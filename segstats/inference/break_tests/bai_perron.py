"""The tests for several breaks of Bai and Perron (1998, 2003).

supF(m) tests no break against m breaks. UDmax is the largest of those statistics, and WDmax the largest once
they are scaled to have the same critical value. supF(l + 1|l) tests the best l breaks against one more in any
segment. The null distributions are simulated for the regressors at hand, in place of the asymptotic tables.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.inference.break_tests import scanning
from segstats.inference.break_tests.bai_perron_scan import OneSegment, PartitionScan
from segstats.inference.break_tests.gls import NoBreakFit
from segstats.inference.refitting import AuxiliaryFit
from segstats.noise.model import NoiseModel
from segstats.noise.resampling import BATCH_VALUES
from segstats.structures.fit import Fit

LEVELS = (0.1, 0.05, 0.025, 0.01)  # those of the published tables
WEIGHING_LEVEL = 0.05  # WDmax equates the critical values at this level
REFERENCE_STATISTIC = 8.58  # the 5% point of supF(1) for a level, at which `scanning.OVERSHOOT` holds


class Test(NamedTuple):
    """A statistic, and its draws under the null hypothesis. One that cannot be large has no draws."""

    statistic: float
    draws: Floats

    @property
    def pvalue(self) -> float:
        return float(((self.draws >= self.statistic).sum() + 1) / (len(self.draws) + 1))

    def critical_value(self, level: float) -> float:
        """Return the value above which the p-value is at most ``level``; NaN if the draws are too few."""
        rank = int(level * (len(self.draws) + 1) + 1e-9)
        return float(np.sort(self.draws)[-rank]) if rank else np.nan


UNTESTABLE = Test(0.0, np.empty(0))


class BaiPerron:
    """The tests of the least-squares ``fits`` with 0, 1, 2, ... breaks, in segments of ``min_size`` rows.

    The noise is read from a fit with at least the ``likely_breaks``. Real breaks that a fit lacks would pass
    for autocorrelation, and chance ones that it has would hide some.
    """

    def __init__(
        self,
        fits: list[Fit],
        likely_breaks: int,
        min_size: int,
        cov_type: str,
        replications: int,
        rng: np.random.Generator,
    ) -> None:
        self._fits = fits
        self._likely_breaks = likely_breaks
        self._blocks = fits[0].blocks
        self._min_size = min_size
        self._cov_type = cov_type
        self._replications = replications
        self._rng = rng
        self._noises: dict[int, NoiseModel] = {}

    def tests(self) -> dict[str, Test]:
        """Return every test, by its name in the literature."""
        most = len(self._fits) - 1
        against_none = self._against_no_break()
        tests = {f"supF({m})": test for m, test in enumerate(against_none, 1)}
        critical = np.array([test.critical_value(WEIGHING_LEVEL) for test in against_none])
        tests["UDmax"] = _largest(against_none, np.ones(most))
        tests["WDmax"] = _largest(against_none, np.nan_to_num(critical[0] / critical, nan=1.0))
        for breaks in range(1, most):
            tests[f"supF({breaks + 1}|{breaks})"] = self._one_more(breaks)
        return tests

    def _against_no_break(self) -> list[Test]:
        """Return supF(1), supF(2), ..., whose draws all come from the same series."""
        no_break, *alternatives = self._fits
        if no_break.is_noiseless:
            return [UNTESTABLE] * len(alternatives)
        null = OneSegment(no_break, alternatives, self._min_size)
        whitening = scanning.whitening(null, self._noise(1), self._cov_type)
        splits = self._splits(null.start, null.stop)
        tests, missed = scanning.scan(null, splits, int(alternatives[0].edges[1]), whitening)
        scan = cast(PartitionScan, tests)
        draws = _off_the_grid(self._simulate(scan.draw_each, scan.size), missed)
        statistics = np.where([fit.is_noiseless for fit in alternatives], np.inf, scan.observed())
        return list(map(Test, statistics.tolist(), draws.T))

    def _one_more(self, breaks: int) -> Test:
        """Return the largest supF(1) of any segment, each judged by its own variance."""
        fit = self._fits[breaks]
        tests = []
        for j in range(fit.k):
            splits = self._splits(fit.edges[j], fit.edges[j + 1])
            if len(splits) == 0 or fit.segment_ssr[j] <= self._blocks.noiseless_ssr:
                continue
            null = NoBreakFit(fit, j, j, bends=False)
            _, row = scanning.locate(null, splits)
            whitening = scanning.whitening(null, self._noise(breaks + 1), self._cov_type)
            scan, missed = scanning.scan(null, splits, row, replace(whitening, pools=False))
            statistic = float(scan.statistics.max())
            draws = _off_the_grid(self._simulate(scan.draw, scan.size), missed)
            tests.append(Test(np.inf if statistic > scanning.PERFECT else statistic, draws))
        return _largest(tests, np.ones(len(tests))) if tests else UNTESTABLE

    def _splits(self, start: int, stop: int) -> Ints:
        """Return the rows between these two before which a break leaves ``min_size`` rows on each side."""
        rows = self._blocks.rows
        limits = np.clip([start + self._min_size, stop - self._min_size + 1], 0, rows.n)
        return rows.row_at(np.arange(*rows.position_at(limits)))

    def _noise(self, fewest: int) -> NoiseModel | None:
        """Return the noise of the fit with the likely breaks, or with ``fewest`` if that is more."""
        if self._cov_type == "nonrobust":
            return None
        fit = self._fits[max(self._likely_breaks, fewest)]
        if fit.k not in self._noises:
            self._noises[fit.k] = NoiseModel(AuxiliaryFit.of(fit, fit.edges, fit.shared))
        return self._noises[fit.k]

    def _simulate(self, draw: Callable[[int, np.random.Generator], Floats], size: int) -> Floats:
        """Return all the draws, made in batches. Each takes ``size`` numbers of memory."""
        batch = max(1, BATCH_VALUES // size)
        draws = []
        for done in range(0, self._replications, batch):
            self._blocks.meter.report(done, self._replications)
            draws.append(draw(min(batch, self._replications - done), self._rng))
        return np.concatenate(draws)


def _largest(tests: list[Test], weights: Floats) -> Test:
    """Return the test by the largest of these weighted statistics."""
    statistics = weights * [test.statistic for test in tests]
    draws = weights[:, None] * np.array([test.draws for test in tests])
    return Test(float(statistics.max()), draws.max(axis=0))


def _off_the_grid(draws: Floats, missed: float) -> Floats:
    """Raise the draws by what a search of every row would add, if that gives ``missed`` times the chances.

    The tail of the fall in SSR is near exp(-x / 2), so each break adds 2 ln(missed). The overshoot of a
    discrete search grows as the root of the statistic.
    """
    return draws + 2 * np.log(missed) * np.sqrt(np.maximum(draws, 0.0) / REFERENCE_STATISTIC)
