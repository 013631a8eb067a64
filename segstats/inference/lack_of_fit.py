"""The lack-of-fit F test, and the estimate of OPT_k that it gives.

OPT_k is the mean squared distance from the true function to the nearest function of k pieces (Acharya,
Diakonikolas, Li and Schmidt 2016). Each segment is cut into short blocks, which stand in for the replicates
of the classical test. The SSR within the blocks estimates the pure error, and the drop from the fit's SSR is
a noncentral chi-square whose noncentrality is n OPT_k over the variance. Inverting the noncentral F
distribution gives the interval.

With heteroskedastic or correlated noise the drop is a weighted sum of chi-squares, which is given effective
degrees of freedom in the manner of Satterthwaite (1946).
"""

from dataclasses import dataclass, replace

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.window import Window
from segstats.inference.break_tests.gls import orthonormal
from segstats.inference.refitting import AuxiliaryFit, pool
from segstats.noise.correlated import Correlated
from segstats.noise.dispersion import is_counted
from segstats.noise.model import NoiseModel
from segstats.structures.fit import Fit

ROWS_PER_COEFFICIENT = 4  # the fewest in a block
LARGE_NONCENTRALITY = 1e5  # beyond it, SciPy's noncentral distributions are slow or give NaN


class TooFewRowsError(ValueError):
    """The data cannot support this statistic."""


class NoMeaningError(ValueError):
    """The fit's family has no such statistic."""


@dataclass(frozen=True)
class OptK:
    """An estimate of the mean squared distance from the true function to its best k-piece fit.

    Attributes
    ----------
    k : int
        The number of pieces in the fit.
    estimate : float
        The distance, in squared units of the response.
    lower : float
        The lower limit of its confidence interval.
    upper : float
        The upper limit.
    statistic : float
        The lack-of-fit F statistic.
    pvalue : float
        The p-value of the test that the distance is zero.
    noise_variance : float
        The variance used: given, or estimated from a much finer fit.
    """

    k: int
    estimate: float
    lower: float
    upper: float
    statistic: float
    pvalue: float
    noise_variance: float


@dataclass(frozen=True)
class LackOfFit:
    """How much the SSR drops when the segments are cut into short blocks."""

    k: int
    n: int
    drop: float
    df_drop: float
    variance: float
    df_variance: float  # infinite when the variance is known
    row_variance: float | None = None  # where it differs from that of the terms that the blocks add
    effective_share: float = 1.0  # `df_drop` over the number of those terms

    @classmethod
    def of(
        cls, fit: Fit, noise_variance: float | None = None, common: Bools | None = None, size: int = 0
    ) -> "LackOfFit":
        """Take the noise as independent. The ``common`` columns have one coefficient for all blocks."""
        _require_least_squares(fit)
        rows = fit.blocks.rows
        if common is None:
            common = common_columns(fit)
        size = size or _block_size(fit, common)
        edges = _block_edges(fit, size)
        if common.any():
            reduced, rank = pool(fit, edges, common)
            basis = orthonormal(reduced[:, :-1])
            response = reduced[:, -1]
            ssr = float(((response - basis @ (basis.T @ response)) ** 2).sum())
            rank += basis.shape[1]
        else:
            factors = fit.blocks.factors(edges)
            ssr = float(factors.ssr.sum())
            rank = int(factors.ranks.sum())
        if rank <= fit.rank or rank >= rows.n:
            cause = "The segments are too short"
            if fit.k == 1 or rows.n < 2 * size:
                cause = "There are too few rows"
            raise TooFewRowsError(
                f"{cause} to estimate OPT_k or test the lack of fit: that needs a segment of at least "
                f"{2 * size:,} rows that can be cut into blocks."
            )
        drop = 0.0 if fit.is_noiseless else max(fit.ssr - ssr, 0.0)
        if noise_variance is not None:
            return cls(fit.k, rows.n, drop, rank - fit.rank, noise_variance, np.inf)
        variance = ssr / (rows.n - rank) if ssr > fit.blocks.noiseless_ssr else 0.0
        return cls(fit.k, rows.n, drop, rank - fit.rank, variance, rows.n - rank)

    @classmethod
    def in_noise(cls, apparent: NoiseModel, noise_variance: float | None, common: Bools) -> "LackOfFit":
        """Allow for heteroskedastic or correlated noise, if the ``apparent`` noise of a fit shows any.

        It is then estimated again from the residuals within the blocks, because in the fit's own residuals
        a lack of fit looks like autocorrelation.
        """
        fit = apparent.fit
        _require_least_squares(fit)
        if apparent.kind == "nonrobust":
            return cls.of(fit, noise_variance, common)
        size = _block_size(fit, common)
        if apparent.is_serial:  # longer blocks show the correlation better
            size = max(size, min(2 * size, int(np.diff(fit.edges).max()) // 2))
        classical = cls.of(fit, noise_variance, common, size)
        estimated = cls.of(fit, None, common, size)
        fine = AuxiliaryFit.of(fit, _block_edges(fit, size), common)
        noise = NoiseModel(fine, searched=False, is_short=True)
        if not estimated.variance or noise.kind == "nonrobust":
            return classical
        coarse = AuxiliaryFit.of(fit, fit.edges, common)
        if noise.kind == "HC3":
            variance, effective_share = _heteroskedastic_drop(fine, coarse)
            if not variance:
                return classical
            row_variance = estimated.variance
            df_variance = estimated.df_variance * effective_share
        else:
            correlated = Correlated.of(noise)
            expected_drop = correlated.meat.trace - Correlated.of(noise, coarse).meat.trace
            variance = expected_drop / (fine.rank - coarse.rank)
            row_variance = correlated.row_variance
            # The slowest of the added terms take most of the drop, so it varies as that of fewer would.
            slowest = row_variance * noise.inflation(fit.blocks.rows.n / fit.k / 2)
            effective_share = min(2 * variance / (variance + slowest), 1.0)
            df_variance = noise.df
        if noise_variance is not None:
            variance *= noise_variance / row_variance
        df = classical.df_drop
        effective_df = max(df * effective_share, 1.0)
        return cls(
            k=fit.k,
            n=classical.n,
            drop=classical.drop,
            df_drop=effective_df,
            variance=variance * df / effective_df,
            df_variance=df_variance,
            row_variance=noise_variance or row_variance,
            effective_share=effective_df / df,
        )

    @property
    def term_variance(self) -> float:
        """The mean variance of the terms that the blocks add."""
        return self.variance * self.effective_share

    @property
    def estimate(self) -> float:
        """The drop beyond what noise would give, per row."""
        return max(self.drop - self.df_drop * self.variance, 0.0) / self.n

    @property
    def statistic(self) -> float:
        """The F statistic."""
        if self.variance == 0:
            return np.inf if self.drop else 0.0
        return self.drop / self.df_drop / self.variance

    @property
    def pvalue(self) -> float:
        from scipy.special import chdtrc, fdtrc

        if np.isinf(self.df_variance):
            return float(chdtrc(self.df_drop, self.df_drop * self.statistic))
        return float(fdtrc(self.df_drop, self.df_variance, self.statistic))

    def opt_k(self, alpha: float, hidden: float = 0.0, at_least: float = 0.0) -> OptK:
        """Return the estimate and its interval. The lower limit is above 0 only if the test rejects.

        ``hidden`` is the SSR that the search is expected to have hidden, and ``at_least`` the least that it
        may have; see `optimism`.
        """
        whole = replace(self, drop=self.drop + hidden)
        lower = 0.0
        if self.pvalue < alpha / 2:
            lower = replace(self, drop=self.drop + at_least)._limit(1 - alpha / 2)
        upper = whole._limit(alpha / 2)
        variance = self.row_variance or self.variance
        return OptK(self.k, whole.estimate, lower, upper, self.statistic, self.pvalue, variance)

    def _limit(self, level: float) -> float:
        """Return the OPT_k at which the observed statistic is the ``level`` quantile."""
        from scipy.optimize import brentq

        if self.variance == 0:
            return self.estimate
        if self._cdf(0.0) <= level:
            return 0.0
        high = self.df_drop * self.statistic + 10
        while self._cdf(high) > level:
            high *= 2
        noncentrality = brentq(lambda trial: self._cdf(trial) - level, 0, high, rtol=1e-10)
        return float(noncentrality) * self.variance / self.n

    def _cdf(self, noncentrality: float) -> float:
        """Return the chance of a statistic below the observed one, given its noncentrality."""
        from scipy.special import chdtr, chndtr, fdtr, ncfdtr

        df_drop = self.df_drop
        f = self.statistic
        is_variance_known = np.isinf(self.df_variance)
        if noncentrality < LARGE_NONCENTRALITY:
            if is_variance_known:
                exact = chndtr(df_drop * f, df_drop, noncentrality)
            else:
                exact = ncfdtr(df_drop, self.df_variance, noncentrality, f)
            if np.isfinite(exact):
                return float(exact)
        # Patnaik's (1949) approximation is the scaled central chi-square with the same two moments.
        mean = df_drop + noncentrality
        df = mean**2 / (df_drop + 2 * noncentrality)
        if is_variance_known:
            return float(chdtr(df, df * f * df_drop / mean))
        return float(fdtr(df, self.df_variance, f * df_drop / mean))


def lack_of_fit_estimate(fit: Fit, has_season: bool) -> float:
    """Return the estimate of OPT_k with no allowance for the search, or NaN with too few rows."""
    try:
        return LackOfFit.of(fit, common=common_columns(fit, has_season)).estimate
    except TooFewRowsError:
        return np.nan


def common_columns(fit: Fit, has_season: bool = False) -> Bools:
    """Say which columns have one coefficient for all the blocks. In a spline with no season, none has."""
    return fit.shared & (has_season or not fit.is_joined)


def _block_size(fit: Fit, common: Bools) -> int:
    """Return the fewest rows in a block. Both that and the number of blocks grow as the root of n."""
    return max(ROWS_PER_COEFFICIENT * int((~common).sum()), int(np.sqrt(fit.blocks.rows.n) / 2))


def _block_edges(fit: Fit, size: int) -> Ints:
    """Cut each segment into equal blocks of at least ``size`` rows."""
    rows = fit.blocks.rows
    lengths = np.diff(fit.edges)
    counts = np.maximum(lengths // size, 1)
    segment = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]
    starts = fit.edges[segment] + place * lengths[segment] // counts[segment]
    return np.unique(rows.row_at(rows.position_at(np.append(starts, rows.n))))


def _heteroskedastic_drop(fine: Fit, coarse: Fit) -> tuple[float, float]:
    """Return the mean variance of the terms that ``fine`` adds, and its square over their mean square."""

    def sums(chunk: Window) -> Floats:
        leverage = (fine.basis(chunk) ** 2).sum(axis=1)
        added_leverage = leverage - (coarse.basis(chunk) ** 2).sum(axis=1)
        squares = fine.residuals(chunk) ** 2 / np.maximum(1 - leverage, 1e-9)
        return np.array([added_leverage @ squares**power for power in range(3)])

    count, first, second = fine.blocks.rows.fold(sums, width=4 * fine.linear.width)
    if not (first > 0 and second > 0):  # all the noise lies in segments too short to be cut
        return 0.0, 1.0
    # The fourth moment of a normal residual is three times its squared variance.
    return first / count, min(3 * first**2 / (count * second), 1.0)


def _require_least_squares(fit: Fit) -> None:
    if is_counted(fit):
        raise NoMeaningError(
            f"OPT_k is a squared distance, which has no meaning for family={fit.family.name!r}. "
            "Use diagnostics() or test_each_break() to judge the fit."
        )
