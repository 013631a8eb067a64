"""The GLS supF test, for one more break and for each break of a fit.

Each fitted break is tested against one piece between its neighbours, with a p-value that allows for the
search (Andrews 1993; Bai and Perron 1998). Shared terms keep one coefficient throughout.

The noise is the `NoiseModel`'s, estimated with the break in the model.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.inference.break_tests.glm import GlmNoBreakFit
from segstats.inference.break_tests.gls import GlsSupF, NoBreakFit, Whitening
from segstats.inference.refitting import AuxiliaryFit
from segstats.noise.dispersion import is_counted
from segstats.noise.model import NoiseModel
from segstats.noise.resampling import simulate
from segstats.structures.fit import Fit

GRID = 300  # the most splits that a simulated series is searched over
BUDGET = 4_000_000  # numbers for all the splits' columns; wide designs get fewer splits
FEW_DEGREES = 24  # with fewer degrees of freedom, rows count as independent unless they are plainly not
PERFECT = 1e12  # a larger statistic means that the break leaves only rounding error


def one_more(
    fit: Fit, splits: dict[int, Ints], bends: bool, cov_type: str, replications: int, rng: np.random.Generator
) -> tuple[float, float, int]:
    """Test the segments for a break before one of their ``splits``. Return statistic, p-value and row."""
    if fit.is_noiseless:
        return 0.0, 1.0, int(next(iter(splits.values()))[0])
    nulls = {j: _no_break_fit(fit, j, j, bends) for j in splits}
    found = {j: _locate(nulls[j], splits[j]) for j in splits}
    top = max(found, key=lambda j: found[j][0])
    if found[top][0] > PERFECT and nulls[top].is_exact:
        return np.inf, 1 / (replications + 1), found[top][1]
    noise = None
    if cov_type != "nonrobust":
        noise = NoiseModel(AuxiliaryFit.of(fit, np.union1d(fit.edges, [found[top][1]]), fit.shared))
    scans = list[GlsSupF]()
    rivals = 1.0
    for j, null in nulls.items():
        whitening = _whitening(null, noise, cov_type)
        scan, missed = _scan(null, splits[j], found[j][1], whitening)
        scans.append(scan)
        rivals = max(rivals, missed)
    best = max(scans, key=lambda scan: scan.statistics.max())
    pvalue = _pvalue(scans, _discounted(best, rivals), replications, rng, fit)
    return float(best.statistics.max()), pvalue, int(best.splits[best.best])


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
        self._tails = np.array([_tail(self._at(j)[2]) for j in range(self._fit.k - 1)])

    def _at(self, j: int) -> tuple[NoBreakFit, Whitening, GlsSupF]:
        """Return break j's null model, its noise, and the test of that one place."""
        null = _no_break_fit(self._fit, j, j + 1, self._knots is not None)
        row = self._fit.edges[j + 1 : j + 2]
        whitening = _whitening(null, self._noise, self._cov_type)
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
            pvalue = _pvalue([here], statistic, replications, rng, self._fit)
        elif self._min_size is None:
            pvalue = _tail(here)
        else:
            row = int(here.splits[0])
            limits = [min(null.start + self._min_size, row), max(null.stop - self._min_size, row) + 1]
            splits = rows.row_at(np.arange(*rows.position_at(np.array(limits))))
            scan, missed = _scan(null, splits, row, whitening)
            pvalue = _pvalue(
                [scan], _discounted(here, missed * self._rivals(j)), replications, rng, self._fit
            )
        return np.inf if statistic > PERFECT else statistic, pvalue

    def _rivals(self, j: int) -> float:
        """Return how many spans like break j's the search had to choose from.

        A neighbour that is beyond doubt is fixed by the data. Any other may have been placed to suit this
        break, as the two ends of a chance bump are, and the bump could have lain anywhere.
        """
        rows = self._fit.blocks.rows
        lengths = np.diff(self._fit.edges)
        doubtful = np.pad(self._tails * rows.end**2 > 0.05, 1)[[j, j + 2]]
        return float(rows.n / lengths[j : j + 2][doubtful].min(initial=lengths[j : j + 2].sum()))


def _no_break_fit(fit: Fit, first: int, last: int, bends: bool) -> NoBreakFit:
    if is_counted(fit):
        return GlmNoBreakFit(fit, first, last, bends)
    return NoBreakFit(fit, first, last, bends)


def _locate(null: NoBreakFit, splits: Ints) -> tuple[float, int]:
    """Return the largest classical statistic and its row, by ever finer grids."""
    while True:
        chosen = _thinned(null, len(splits))
        scan = null.search(splits[chosen], Whitening())
        if len(chosen) == len(splits):
            return float(scan.statistics.max()), int(splits[scan.best])
        splits = splits[chosen[max(scan.best - 1, 0)] : chosen[min(scan.best + 1, len(chosen) - 1)] + 1]


def _thinned(null: NoBreakFit, count: int) -> Ints:
    """Return evenly spaced indices among ``count`` splits, as many as `GRID` and `BUDGET` allow."""
    each = BUDGET / len(null.changing)
    fitting = max(each / len(null.columns), np.sqrt(each / (null.columns.shape[1] + 1)), 20)
    return np.linspace(0, count - 1, int(min(GRID, count, fitting))).round().astype(np.int64)


def _scan(null: NoBreakFit, splits: Ints, row: int, whitening: Whitening) -> tuple[GlsSupF, float]:
    """Search a grid and ``row``. Also return how many times more chances all the splits would give."""
    grid = np.union1d(splits[_thinned(null, len(splits))], [row])
    # In noise near a random walk each row's step is a new chance; otherwise neighbours share theirs.
    sharpness = 0.0
    if whitening.process is not None and not null.bends:
        sharpness = max(whitening.process.phi, 0.0) ** 4
    return null.search(grid, whitening), max(len(splits) / len(grid), 1.0) ** sharpness


def _tail(scan: GlsSupF) -> float:
    """Return the p-value of the best split, had it been the only one."""
    from scipy.special import fdtrc

    rank = max(scan.ranks[scan.best], 1)
    return float(fdtrc(rank, max(scan.freedom[scan.best], 1), scan.statistics[scan.best] / rank))


def _discounted(scan: GlsSupF, rivals: float) -> float:
    """Return the statistic that is as rare in one search as the observed one is in ``rivals`` of them.

    This is a Bonferroni correction, expressed on the scale of the statistic.
    """
    from scipy.special import betaincinv

    tail = _tail(scan)
    if rivals <= 1 or tail < 1e-100:
        return float(scan.statistics.max() * (1 - 1e-9))
    rank = max(scan.ranks[scan.best], 1)
    freedom = max(scan.freedom[scan.best], 1)
    return float(freedom * (1 / betaincinv(freedom / 2, rank / 2, min(tail * rivals, 1.0)) - 1))


def _pvalue(
    scans: list[GlsSupF], observed: float, replications: int, rng: np.random.Generator, fit: Fit
) -> float:
    def draw(count: int) -> Floats:
        return np.max([scan.draw(count, rng) for scan in scans], axis=0)

    return simulate(draw, observed, replications, max(scan.size for scan in scans), fit.blocks.meter)


def _whitening(null: NoBreakFit, noise: NoiseModel | None, cov_type: str) -> Whitening:
    """Return what ``cov_type`` allows for of the ``noise``."""
    if noise is None or cov_type == "nonrobust":
        return Whitening()
    if cov_type.startswith("HC"):
        return Whitening(is_heteroskedastic=True, pools=False)
    is_heteroskedastic = cov_type == "HAC" or noise.is_heteroskedastic
    ties = noise.ties
    process = None
    if (
        ties.df_between >= FEW_DEGREES or noise.is_plainly_correlated
    ) and noise.process_under_no_break.phi > 0:
        process = noise.process_under_no_break
    sizes = None
    if noise.is_clustered or (process is not None and ties.within > 0):
        between = max(ties.between / ties.df_between, process.variance if process else 0.0)
        sizes = ties.run_sizes(null.window) * np.sqrt(max(between / ties.within, 1.0))
    is_white = noise.kind == "nonrobust" and not is_heteroskedastic
    inflation = max(noise.inflation(len(null.columns)), 1.0)
    return Whitening(process, sizes, inflation, is_heteroskedastic, is_white)
