"""What a fit's residuals say about the noise. Everything that takes ``cov_type="auto"`` reads it here.

Three things can be wrong with classical errors: neighbouring rows are correlated, tied rows share some
noise, or the variance changes. Each is allowed for on modest evidence, since that costs little. Only plain
evidence of a fault large enough to matter refutes errors that the user asked for.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.factors.window import Window
from segstats.noise import autoregression
from segstats.noise.autoregression import Autoregression
from segstats.noise.dispersion import shows_noise
from segstats.noise.moments import ResidualMoments
from segstats.structures.fit import Fit

MODEST, PLAIN = 0.05, 0.001  # p-values
MODEST_Z, PLAIN_Z = 1.645, 3.09  # the same, as one-sided normal deviates
SLIGHT = 0.02  # a smaller correlation changes no error by more than 2%
FEWEST_DF = 3.0


class Ties(NamedTuple):
    """An analysis of variance of the residuals, between and within runs of tied rows."""

    between: float  # the sum of squares
    df_between: float
    within: float  # the variance
    common: float  # the variance of what a run's rows share
    mean_weight: float  # of a run
    pvalue: float


class NoiseModel:
    """The noise of ``fit``, whose breaks were ``searched`` for or else given. Parts are read lazily."""

    def __init__(self, fit: Fit, searched: bool = True, is_short: bool = False) -> None:
        self._is_short = is_short
        self.fit = fit
        self._rows = fit.blocks.rows
        self._searched = (fit.k - 1) * searched
        self.freedom = self._rows.n - fit.rank
        self._is_readable = self.freedom >= 4 and shows_noise(fit)

    @property
    def kind(self) -> str:
        """The errors that suit it."""
        return (
            "AR1"
            if self.is_serial or self.is_clustered
            else "HC3"
            if self.is_heteroskedastic
            else "nonrobust"
        )

    @cached_property
    def survey(self) -> ResidualMoments:
        """The sums from which its correlation and its variance are judged."""
        return ResidualMoments.of(self.fit)

    @cached_property
    def _estimate(self) -> autoregression.Estimate:
        return autoregression.estimate(self.fit, self._searched, self._is_short, self.survey)

    @cached_property
    def is_serial(self) -> bool:
        """Whether neighbours are correlated. If they merely alternate, classical errors are safe."""
        if not self._is_readable:
            return False
        process, rho, evidence = self._estimate
        needed = MODEST_Z if rho > 0 or process.order > 1 else PLAIN_Z
        if self._is_short and rho > 0:  # short segments hide correlation, so lack of evidence says little
            needed = 0.0
        return evidence > needed and bool(np.abs(process.correlations[1:]).max() > SLIGHT)

    @property
    def likeliest(self) -> Autoregression:
        """The best estimate of `process`, however weak the evidence for it."""
        return self._estimate.process

    @cached_property
    def process(self) -> Autoregression:
        """The correlation between successive values of the axis."""
        return self._estimate.process if self.is_serial else Autoregression(np.ones(1), self._rows.end)

    @property
    def rho(self) -> float:
        """That at lag 1."""
        return float(self.process.correlations[1]) if self.is_serial else 0.0

    @cached_property
    def ties(self) -> Ties:
        from scipy.special import fdtrc

        fit = self.fit
        m = self._rows.end
        if m == self._rows.n:
            return Ties(fit.ssr, self.freedom, 0.0, 0.0, 1.0, 1.0)

        def sums(chunk: Window) -> Floats:
            e = chunk.pooled(fit.residuals(chunk))
            weights = _run_weights(chunk)
            slack = 1 - (chunk.pooled(fit.basis(chunk)) ** 2).sum(axis=1)
            return np.array([e @ e, slack.sum(), slack @ weights, weights.sum()])

        between, df, exposure, weight = self._rows.fold(sums, width=4 * fit.linear.width)
        df_within = self.freedom - df
        if df < FEWEST_DF - 0.5 or df_within < 0.5:
            return Ties(between, df, fit.ssr / max(self.freedom, 1), 0.0, weight / m, 1.0)
        within = max(fit.ssr - between, 1e-12 * fit.ssr) / df_within
        common = max(between - df * within, 0.0) / exposure
        return Ties(between, df, within, common, weight / m, fdtrc(df, df_within, between / df / within))

    @property
    def is_clustered(self) -> bool:
        """Whether tied rows share some of their noise."""
        return self._is_readable and bool(self.ties.pvalue < MODEST)

    def run_sizes(self, chunk: Window) -> Floats:
        """Return the standard deviation of each `Window.pooled` row, over that of a typical one."""
        if not self.is_clustered:
            return np.ones(int(chunk.pooled_at(len(chunk.y))))
        within, common, mean_weight = self.ties[2:5]
        return np.sqrt((within + common * _run_weights(chunk)) / (within + common * mean_weight))

    def inflation(self, rows: float) -> float:
        """Return roughly how many times too small the classical variance of a mean of so many rows is."""
        serial = self.process.inflation(max(rows * self._rows.end / self._rows.n, 1.0))
        if not self.is_clustered:
            return serial
        return serial * self.ties.between / self.ties.df_between / (self.fit.ssr / self.freedom)

    @cached_property
    def df(self) -> float:
        """The number of independent rows that the residuals are worth."""
        if self.kind != "AR1":
            return float(self.freedom)
        units = self.ties.df_between
        process = self.process
        long_run = 1 / (process.start[0] * process.filter.sum() ** 2)
        # Each further lag that is estimated makes the long-run variance less certain.
        return float(max(units / (max(long_run, 1.0) + max(process.order - 1, 0)), min(2.0, units)))

    @cached_property
    def heteroskedasticity_pvalue(self) -> float:
        """Koenker's test that the variance changes by segment, along the axis, with leverage or the fit."""
        from scipy.special import chdtrc

        if not self._is_readable:
            return 1.0
        fit = self.fit
        n = self._rows.n

        total = self.survey.variance
        counts = total[:, 0, 0]
        totals = total[:, 0, 1:]
        inside = total[:, 1:, 1:].sum(axis=0) - (totals.T / counts) @ totals
        by_segment = counts @ (totals[:, -1] / counts - totals[:, -1].sum() / n) ** 2
        size = np.sqrt(np.maximum(np.diag(total.sum(axis=0))[1:-1], 1e-300))
        values, vectors = np.linalg.eigh(inside[:-1, :-1] / size / size[:, None])
        scores = ((inside[-1, :-1] / size) @ vectors)[values > 1e-10]
        if (spread := by_segment + inside[-1, -1]) < 1e-9 * n or fit.k - 1 + len(scores) == 0:
            return 1.0
        statistic = n * (by_segment + scores**2 @ (1 / values[values > 1e-10])) / spread
        # The squares of correlated noise are correlated too, and so wander by chance.
        wander = 2 * (self.process.correlations**2).sum() - 1
        if self.is_clustered:
            wander *= 1 + (n / self._rows.end - 1) * (1 - self.ties.within * self.freedom / fit.ssr) ** 2
        return float(chdtrc(fit.k - 1 + len(scores), statistic / wander))

    @property
    def is_heteroskedastic(self) -> bool:
        """Whether the variance changes."""
        return self.heteroskedasticity_pvalue < MODEST

    @property
    def is_plainly_correlated(self) -> bool:
        is_serial = self.is_serial and self._estimate.evidence > PLAIN_Z
        return is_serial or (self.is_clustered and bool(self.ties.pvalue < PLAIN))


def _run_weights(chunk: Window) -> Floats:
    """Return the total weight of each run of ties."""
    roots = np.ones(len(chunk.y)) if chunk.weights is None else np.sqrt(chunk.weights)
    return np.asarray(chunk.pooled(roots) ** 2, float)
