"""OPT_k: how far the true function is from the nearest k-piece function."""

from dataclasses import dataclass, replace

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.window import Window
from segstats.inference.break_tests.gls import orthonormal
from segstats.inference.refitting import Pieces, pool
from segstats.noise.correlated import Correlated, trace
from segstats.noise.dispersion import is_counted
from segstats.noise.model import NoiseModel
from segstats.structures.fit import Fit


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
    estimate, lower, upper : float
        The distance and its confidence interval, in squared units of the response.
    statistic, pvalue : float
        The lack-of-fit F test that the distance is zero.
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
    evenness: float = 1.0  # `df_drop` over the number of those terms

    @classmethod
    def of(
        cls, fit: Fit, noise_variance: float | None = None, held: Bools | None = None, size: int = 0
    ) -> "LackOfFit":
        """Take the noise as independent. The ``held`` columns keep one coefficient for all the blocks."""
        _require_least_squares(fit)
        rows = fit.blocks.rows
        held = held_columns(fit) if held is None else held
        size = size or _block_size(fit, held)
        edges = _block_edges(fit, size)
        if held.any():
            common, rank = pool(fit, edges, held)
            basis = orthonormal(common[:, :-1])
            ssr = float(((common[:, -1] - basis @ (basis.T @ common[:, -1])) ** 2).sum())
            rank = rank + basis.shape[1]
        else:
            pivots = np.diagonal(fit.blocks.summaries(edges), axis1=1, axis2=2)
            ssr = float(pivots[:, -1].sum())
            rank = int(np.count_nonzero(pivots[:, :-1]))
        if rank <= fit.rank or rank >= rows.n:
            raise TooFewRowsError(
                f"There are too few rows to estimate OPT_k: it needs a segment of at least {2 * size} rows "
                "that can be cut into blocks. Use fewer segments or regressors."
            )
        drop = 0.0 if fit.is_noiseless else max(fit.ssr - ssr, 0.0)
        if noise_variance is not None:
            return cls(fit.k, rows.n, drop, rank - fit.rank, noise_variance, np.inf)
        variance = ssr / (rows.n - rank) if ssr > fit.blocks.noiseless_ssr else 0.0
        return cls(fit.k, rows.n, drop, rank - fit.rank, variance, rows.n - rank)

    @classmethod
    def in_noise(cls, fit: Fit, noise_variance: float | None, held: Bools) -> "LackOfFit":
        """Allow for the noise that the blocks leave; in the fit's own residuals, misfit looks like noise."""
        _require_least_squares(fit)
        if (own := NoiseModel(fit)).kind == "nonrobust":
            return cls.of(fit, noise_variance, held)
        size = _block_size(fit, held)
        if own.is_serial:  # longer blocks show the correlation better
            size = max(size, min(2 * size, int(np.diff(fit.edges).max()) // 2))
        plain = cls.of(fit, noise_variance, held, size)
        estimated = cls.of(fit, None, held, size)
        fine = Pieces.of(fit, _block_edges(fit, size), held)
        noise = NoiseModel(fine, searched=False, is_short=True)
        df = plain.df_drop
        if not estimated.variance or noise.kind == "nonrobust":
            return plain
        coarse = Pieces.of(fit, fit.edges, held)
        if noise.kind == "HC3":
            variance, evenness = _uneven_drop(fine, coarse)
            row_variance = estimated.variance
            df_variance = estimated.df_variance * evenness
        else:
            correlated = Correlated.of(fine, noise)
            taken = trace(correlated.meat) - trace(Correlated.of(fine, noise, coarse).meat)
            variance = taken / (fine.rank - coarse.rank)
            row_variance = correlated.row_variance
            # The slowest of the added terms take most of the drop, so it varies as that of fewer would.
            slowest = row_variance * noise.inflation(fit.blocks.rows.n / fit.k / 2)
            evenness = min(2 * variance / (variance + slowest), 1.0)
            df_variance = max(noise.df / 2, 2.0)
        if noise_variance is not None:
            variance *= noise_variance / row_variance
        return cls(
            fit.k,
            plain.n,
            plain.drop,
            max(df * evenness, 1.0),
            variance * df / max(df * evenness, 1.0),
            df_variance,
            noise_variance or row_variance,
            max(df * evenness, 1.0) / df,
        )

    @property
    def term_variance(self) -> float:
        """The mean variance of the terms that the blocks add."""
        return self.variance * self.evenness

    @property
    def estimate(self) -> float:
        return max(self.drop - self.df_drop * self.variance, 0.0) / self.n

    @property
    def statistic(self) -> float:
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
        """Add back the SSR that a search has ``hidden``. The interval leaves 0 only if the test rejects."""
        whole, least = (replace(self, drop=self.drop + more) for more in (hidden, at_least))
        lower = least._limit(1 - alpha / 2) if self.pvalue < alpha / 2 else 0.0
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
        return float(brentq(lambda nc: self._cdf(nc) - level, 0, high, rtol=1e-10)) * self.variance / self.n

    def _cdf(self, noncentrality: float) -> float:
        from scipy.special import chdtr, chndtr, fdtr, ncfdtr

        top = self.df_drop
        bottom = self.df_variance
        f = self.statistic
        if noncentrality < 1e5:
            exact = (
                chndtr(top * f, top, noncentrality)
                if np.isinf(bottom)
                else ncfdtr(top, bottom, noncentrality, f)
            )
            if np.isfinite(exact):
                return float(exact)
        # Far out, SciPy is slow or gives NaN. Patnaik's central law with the same two moments serves there.
        mean = top + noncentrality
        df = mean**2 / (top + 2 * noncentrality)
        return float(chdtr(df, df * f * top / mean) if np.isinf(bottom) else fdtr(df, bottom, f * top / mean))


def lack_of_fit_estimate(fit: Fit, has_season: bool) -> float:
    """Return the estimate of OPT_k with no allowance for the search, or NaN with too few rows."""
    try:
        return LackOfFit.of(fit, held=held_columns(fit, has_season)).estimate
    except TooFewRowsError:
        return np.nan


def held_columns(fit: Fit, has_season: bool = False) -> Bools:
    """Say which columns do not change from block to block. Joined lines' do, if there is no season."""
    return fit.shared & (has_season or not fit.is_joined)


def _block_size(fit: Fit, held: Bools) -> int:
    return max(4 * int((~held).sum()), int(np.sqrt(fit.blocks.rows.n) / 2))


def _block_edges(fit: Fit, size: int) -> Ints:
    """Cut each segment into equal blocks of at least ``size`` rows."""
    rows = fit.blocks.rows
    lengths = np.diff(fit.edges)
    counts = np.maximum(lengths // size, 1)
    segment = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]
    starts = fit.edges[segment] + place * lengths[segment] // counts[segment]
    return np.unique(rows.row_at(rows.position_at(np.append(starts, rows.n))))


def _uneven_drop(fine: Fit, coarse: Fit) -> tuple[float, float]:
    """Return the mean variance of the terms that ``fine`` adds, and its square over their mean square."""

    def sums(chunk: Window) -> Floats:
        leverage, before = ((each.basis(chunk) ** 2).sum(axis=1) for each in (fine, coarse))
        squares = fine.residuals(chunk) ** 2 / np.maximum(1 - leverage, 1e-9)
        return np.array([(leverage - before) @ squares**power for power in range(3)])

    count, first, second = fine.blocks.rows.fold(sums, width=4 * fine.linear.width)
    return first / count, min(3 * first**2 / (count * second), 1.0)


def _require_least_squares(fit: Fit) -> None:
    if is_counted(fit):
        raise NoMeaningError(
            f"OPT_k is a squared distance, which has no meaning for family={fit.family.name!r}. "
            "Use diagnostics() or test_each_break() to judge the fit."
        )
