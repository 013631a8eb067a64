"""What a fit's residuals say about the noise. Everything that takes ``cov_type="auto"`` reads it here.

Three things can be wrong with classical errors: neighbouring rows are correlated, tied rows share some
noise, or the variance changes. Each is allowed for on modest evidence, since that costs little. Only plain
evidence of a fault large enough to matter refutes errors that the user asked for.
"""

from functools import cached_property

import numpy as np

from segstats.noise import posterior
from segstats.noise.dispersion import shows_noise
from segstats.noise.moments import ResidualMoments
from segstats.noise.posterior import Estimate
from segstats.noise.process import Process
from segstats.noise.restricted import RestrictedLikelihood
from segstats.noise.ties import Ties
from segstats.structures.fit import Fit

MODEST = 0.05  # a p-value
PLAIN = 0.001
MODEST_Z = 1.645  # the same, as one-sided normal deviates
PLAIN_Z = 3.09
FEWEST_DF = 12  # with fewer degrees of freedom, correlation cannot be told from chance

# The prior probability of white noise beside the AR(1). A faint wander can imitate any lack of fit and any
# small break, so tests of those are sceptical of one that the residuals do not show.
WANDER_PRIOR = 0.5
SCEPTICAL_WANDER_PRIOR = 0.002

# How many columns' worth of slow noise the search for a jump takes out of the residuals. The place of a real
# jump is one more parameter. A jump that chance made is the best of many, and takes more.
REAL_JUMP = 1.0
CHANCE_JUMP = 3.0

CORRELATED_KINDS = ("ARMA", "Shared-tie")


class NoiseModel:
    """The noise of ``fit``, whose breaks were ``searched`` for or else given. Parts are read lazily.

    Each value of the axis has an AR(1) process plus white noise, and tied rows have more noise of their own.
    ``is_short`` says that the segments are the short blocks of a test for lack of fit.
    """

    def __init__(self, fit: Fit, searched: bool = True, is_short: bool = False) -> None:
        self.fit = fit
        self._rows = fit.blocks.rows
        self._searched = searched
        self._is_short = is_short
        self.freedom = self._rows.n - fit.rank
        self._is_readable = self.freedom >= 4 and shows_noise(fit)

    @property
    def kind(self) -> str:
        """The errors that suit it."""
        if self.is_serial:
            return "ARMA"
        if self.is_clustered:
            return "Shared-tie"
        return "HC3" if self.is_heteroskedastic else "nonrobust"

    @cached_property
    def survey(self) -> ResidualMoments:
        """The sums from which its variance is judged, and the diagnostics are computed."""
        return ResidualMoments.of(self.fit)

    @cached_property
    def ties(self) -> Ties:
        return Ties.of(self.fit, MODEST)

    @property
    def is_clustered(self) -> bool:
        """Whether tied rows share some of their noise."""
        return self._is_readable and self.ties.common > 0

    @cached_property
    def _likelihood(self) -> RestrictedLikelihood | None:
        """None if the residuals are too few or too small to show a correlation."""
        ties = self.ties
        if not self._is_readable or ties.df_between < FEWEST_DF or ties.between <= 1e-12 * self.fit.ssr:
            return None
        likelihood = RestrictedLikelihood(self.fit, ties.run_sizes)
        return likelihood if likelihood.freedom >= FEWEST_DF else None

    def _posterior(self, searched: float, wander_prior: float) -> Estimate:
        if self._likelihood is None:
            return Estimate(Process(), float(self.freedom), float(self.freedom), 0.0)
        searched *= self._searched
        return posterior.estimate(self._likelihood, self._rows.end, self.fit.k, searched, wander_prior)

    @cached_property
    def _estimate(self) -> Estimate:
        return self._posterior(REAL_JUMP, SCEPTICAL_WANDER_PRIOR if self._is_short else WANDER_PRIOR)

    @cached_property
    def process_under_no_break(self) -> Process:
        """The process for a test of the breaks, however weak the evidence for it.

        A real break would pass for wander, so the breaks stay in the model. If they are chance ones, they
        have hidden some of the correlation, which is allowed for.
        """
        return self._posterior(
            CHANCE_JUMP, WANDER_PRIOR if self.is_serial else SCEPTICAL_WANDER_PRIOR
        ).process

    @property
    def is_serial(self) -> bool:
        """Whether neighbours are correlated. If they merely alternate, classical errors are safe."""
        evidence = self._estimate.evidence
        if self._estimate.process.phi <= 0:
            return evidence > PLAIN_Z
        # Short segments hide correlation, so there a lack of evidence says little.
        return evidence > (0.0 if self._is_short else MODEST_Z)

    @property
    def process(self) -> Process:
        """The noise of successive values of the axis. Unless it `is_serial`, it is white, of variance 1."""
        return self._estimate.process if self.is_serial else Process()

    @property
    def rho(self) -> float:
        """The correlation at lag 1."""
        return self.process.rho

    def inflation(self, rows: float) -> float:
        """Return roughly how many times too small the classical variance of a mean of so many rows is."""
        serial = self.process.inflation(rows * self._rows.end / self._rows.n)
        if not self.is_clustered:
            return serial
        return serial * self.ties.between / self.ties.df_between / (self.fit.ssr / self.freedom)

    @property
    def df(self) -> float:
        """The degrees of freedom of the errors that suit it."""
        if self.is_serial:
            return self._estimate.df
        return float(self.ties.df_between if self.is_clustered else self.freedom)

    @property
    def local_df(self) -> float:
        """Those of a knot's place, which depends on shorter lags than a slope does."""
        return self._estimate.local_df if self.is_serial else self.df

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
        wander = self.process.squared().inflation(self._rows.end)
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
