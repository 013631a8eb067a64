"""The steps that the tests of a break share: its null model, its noise, the search and the p-value."""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.inference.break_tests.glm import GlmNoBreakFit
from segstats.inference.break_tests.gls import GlsSupF, NoBreakFit, Whitening
from segstats.noise.dispersion import is_counted
from segstats.noise.model import NoiseModel
from segstats.noise.resampling import simulate
from segstats.structures.fit import Fit

GRID = 300  # the most splits that a simulated series is searched over
BUDGET = 4_000_000  # numbers for all the splits' columns; wide designs get fewer splits
FEW_DEGREES = 24  # with fewer degrees of freedom, rows count as independent unless they are plainly not
# A grid of g splits misses peaks of a jump's statistic, which lowers its tail by exp(-OVERSHOOT / √g). It is
# the usual correction of a Brownian maximum for discrete steps, at a statistic near the 5% critical value.
OVERSHOOT = 3.2
PERFECT = 1e12  # a larger statistic means that the break leaves only rounding error


def no_break_fit(fit: Fit, first: int, last: int, bends: bool) -> NoBreakFit:
    """Return the null model in which the segments ``first`` to ``last`` are one piece."""
    if is_counted(fit):
        return GlmNoBreakFit(fit, first, last, bends)
    return NoBreakFit(fit, first, last, bends)


def locate(null: NoBreakFit, splits: Ints) -> tuple[float, int]:
    """Return the largest classical statistic and its row, by ever finer grids."""
    while True:
        chosen = _thinned(null, len(splits))
        tests = null.search(splits[chosen], Whitening())
        if len(chosen) == len(splits):
            return float(tests.statistics.max()), int(splits[tests.best])
        splits = splits[chosen[max(tests.best - 1, 0)] : chosen[min(tests.best + 1, len(chosen) - 1)] + 1]


def _thinned(null: NoBreakFit, count: int) -> Ints:
    """Return evenly spaced indices among ``count`` splits, as many as `GRID` and `BUDGET` allow."""
    each = BUDGET / len(null.changing)
    fitting = max(each / len(null.columns), np.sqrt(each / (null.columns.shape[1] + 1)), 20)
    return np.linspace(0, count - 1, int(min(GRID, count, fitting))).round().astype(np.int64)


def scan(null: NoBreakFit, splits: Ints, row: int, noise: Whitening) -> tuple[GlsSupF, float]:
    """Search a grid and ``row``. Also return how many times more chances all the splits would give."""
    grid = np.union1d(splits[_thinned(null, len(splits))], [row])
    missed = 1.0
    if not null.bends:
        missed = np.exp(OVERSHOOT * max(len(grid) ** -0.5 - len(splits) ** -0.5, 0.0))
    # In noise near a random walk each row's step is a new chance; otherwise neighbours share theirs.
    if noise.process is not None and not null.bends:
        missed = max(missed, (len(splits) / len(grid)) ** (noise.process.phi**4))
    return null.search(grid, noise), float(missed)


def tail(tests: GlsSupF) -> float:
    """Return the p-value of the best split, had it been the only one."""
    from scipy.special import fdtrc

    rank = max(tests.ranks[tests.best], 1)
    return float(fdtrc(rank, max(tests.freedom[tests.best], 1), tests.statistics[tests.best] / rank))


def discounted(tests: GlsSupF, rivals: float) -> float:
    """Return the statistic that is as rare in one search as the observed one is in ``rivals`` of them.

    This is a Bonferroni correction, expressed on the scale of the statistic.
    """
    from scipy.special import betaincinv

    alone = tail(tests)
    if rivals <= 1 or alone < 1e-100:
        return float(tests.statistics.max() * (1 - 1e-9))
    rank = max(tests.ranks[tests.best], 1)
    freedom = max(tests.freedom[tests.best], 1)
    return float(freedom * (1 / betaincinv(freedom / 2, rank / 2, min(alone * rivals, 1.0)) - 1))


def pvalue(
    scans: list[GlsSupF], observed: float, replications: int, rng: np.random.Generator, fit: Fit
) -> float:
    """Return the share of simulated series whose largest statistic in any of ``scans`` is as large."""

    def draw(count: int) -> Floats:
        return np.max([tests.draw(count, rng) for tests in scans], axis=0)

    return simulate(draw, observed, replications, max(tests.size for tests in scans), fit.blocks.meter)


def whitening(null: NoBreakFit, noise: NoiseModel | None, cov_type: str) -> Whitening:
    """Return what ``cov_type`` allows for of the ``noise``."""
    if noise is None or cov_type == "nonrobust":
        return Whitening()
    breaks = tuple(noise.fit.edges[1:-1].tolist())
    if cov_type.startswith("HC"):
        return Whitening(is_heteroskedastic=True, pools=False, breaks=breaks)
    is_heteroskedastic = cov_type == "HAC" or noise.is_heteroskedastic
    ties = noise.ties
    process = None
    is_readable = ties.df_between >= FEW_DEGREES or noise.is_plainly_correlated
    if is_readable and noise.process_under_no_break.phi > 0:
        process = noise.process_under_no_break
    sizes = None
    if noise.is_clustered or (process is not None and ties.within > 0):
        between = max(ties.between / ties.df_between, process.variance if process else 0.0)
        sizes = ties.run_sizes(null.window) * np.sqrt(max(between / ties.within, 1.0))
    is_white = noise.kind == "nonrobust" and not is_heteroskedastic
    inflation = max(noise.inflation(len(null.columns)), 1.0)
    return Whitening(process, sizes, inflation, is_heteroskedastic, is_white, breaks)
