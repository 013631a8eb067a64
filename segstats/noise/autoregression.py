"""An autoregression for a fit's residuals, with tied rows pooled.

Fitting takes the slow part out of the noise, so the residuals' own correlation is too low. The restricted
likelihood allows for that exactly, whatever the design, and for an AR(1) it needs three sums of products.
Further lags are added only if the AR(1) leaves a pattern, as a season or a very smooth series does.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.factors.window import Window
from segstats.noise.innovations import lagged
from segstats.noise.moments import CACHED_WIDTH, ResidualMoments
from segstats.structures.fit import Fit

MOST_LAGS = 26
FEWEST = 12  # with fewer degrees of freedom, correlation cannot be told from chance
FADED = 1e-4  # a smaller correlation counts as none


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Noise that convolving with ``filter`` (1, -φ₁, -φ₂, ...) turns white, on ``length`` rows."""

    filter: Floats
    length: int

    @property
    def order(self) -> int:
        return len(self.filter) - 1

    @cached_property
    def start(self) -> Floats:
        """The autocovariances at lags 0 to `order`, for innovations of variance 1."""
        lags = np.arange(self.order + 1)
        system = np.zeros((self.order + 1, self.order + 1))
        np.add.at(system, (lags[:, None], np.abs(lags[:, None] - lags)), self.filter)
        return np.linalg.solve(system, (lags == 0) * 1.0)

    @cached_property
    def correlations(self) -> Floats:
        """The autocorrelations from lag 0, until they fade or the rows end."""
        if not self.order:
            return np.ones(1)
        step = np.vstack([np.eye(self.order)[1:], -self.filter[:0:-1]])
        states = self.start[None, :-1] / self.start[0]
        while len(states) < self.length and np.abs(states[len(states) // 2 :]).max() > FADED:
            states = np.vstack([states, states @ step.T])
            step = step @ step
        return states[: self.length, 0].copy()

    def inflation(self, rows: float) -> float:
        """Return how many times the variance of a mean of so many rows exceeds that of independent ones."""
        near = self.correlations[: int(np.ceil(rows))]
        return float(2 * near @ (1 - np.arange(len(near)) / rows) - 1)


class Estimate(NamedTuple):
    """An autoregression, and the evidence for it."""

    process: Autoregression
    rho: float  # of the AR(1) alone
    evidence: float  # the root of the likelihood ratio against independent rows


def estimate(
    fit: Fit, searched: int, is_short: bool = False, survey: ResidualMoments | None = None
) -> Estimate:
    """Fit the residuals' autoregression, given that ``searched`` breaks were placed to suit the noise.

    If the segments are too short (``is_short``) to show a longer pattern, it is an AR(1).
    """
    likelihood = _Likelihood(survey or ResidualMoments.of(fit), fit.blocks.rows.end)
    m = fit.blocks.rows.end
    if likelihood.freedom < FEWEST or likelihood.squares <= 1e-12 * fit.ssr:
        return Estimate(Autoregression(np.ones(1), m), 0.0, 0.0)
    limit = 1 - 0.5 / m
    rho = likelihood.peak(limit)
    ratio = float(np.diff(likelihood(np.array([0.0, rho])))[0])
    # A searched break absorbs about as much of the slow noise as one more level would. And near a random
    # walk, too low an estimate costs far more than too high a one.
    rho = min(rho + (searched + max(rho, 0.0) / 2) * (1 + rho) / m, limit)
    first = np.array([1.0, -rho])
    if is_short:
        return Estimate(Autoregression(first, m), rho, float(np.sqrt(max(ratio, 0.0))))
    if (longer := _Extension.of(fit, first, searched)).order:
        # Whitening a season by an AR(1) only makes it harder to model.
        direct = _Extension.of(fit, np.ones(1), searched)
        if len(direct.filter) > 2 and direct.criterion < longer.criterion:
            longer = direct
    return Estimate(Autoregression(longer.filter, m), rho, float(np.sqrt(max(ratio, longer.gain, 0.0))))


class _Likelihood:
    """Twice the restricted log-likelihood of an AR(1) that starts afresh in each block of the design."""

    def __init__(self, survey: ResidualMoments, length: int) -> None:
        self._same = survey.same
        self._ends = survey.ends
        self._lag = survey.lag + survey.lag.transpose(0, 2, 1)
        values, vectors = np.linalg.eigh(self._same[:, :-1, :-1])
        self._absent = (vectors * (values < 1e-9)[:, None, :]) @ vectors.transpose(0, 2, 1)
        self.freedom, self.squares = length - int((values >= 1e-9).sum()), self._same[:, -1, -1].sum()

    def __call__(self, rho: Floats) -> Floats:
        r = rho[:, None, None, None]
        sums = self._same - r * self._lag + r * r * (self._same - self._ends)
        design = sums[..., :-1, :-1] + self._absent
        cross = sums[..., :-1, -1:]
        ssr = (sums[..., -1, -1] - (cross * np.linalg.solve(design, cross)).sum(axis=(2, 3))).sum(axis=1)
        spread = np.linalg.slogdet(design)[1].sum(axis=1) - len(self._same) * np.log1p(-rho * rho)
        return np.asarray(-self.freedom * np.log(np.maximum(ssr / self.squares, 1e-14)) - spread)

    def peak(self, limit: float) -> float:
        """Return the likeliest correlation, by ever finer grids."""
        low, high = np.arctanh([-min(limit, 0.99), limit])
        for _ in range(4):
            grid = np.linspace(low, high, 13)
            best = int(self(np.tanh(grid)).argmax())
            low = grid[max(best - 1, 0)]
            high = grid[min(best + 1, 12)]
        return float(np.tanh(grid[best]))


class _Extension(NamedTuple):
    """A first filter, followed by the Yule-Walker one that BIC prefers for what it leaves."""

    filter: Floats
    order: int  # of the second
    criterion: float
    gain: float  # in BIC, from the second

    @classmethod
    def of(cls, fit: Fit, first: Floats, searched: int) -> "_Extension":
        m = fit.blocks.rows.end
        skip = len(first) - 1
        most = min(MOST_LAGS, max(m - fit.rank, 0) // 4)

        def products(chunk: Window) -> Floats:
            e = chunk.pooled(fit.residuals(chunk))
            lead = int(chunk.pooled_at(chunk.lead))
            return lagged(np.convolve(e, first)[skip : len(e)], max(lead - skip, 0), most)

        moments = fit.blocks.rows.fold(products, lead=most + skip, width=CACHED_WIDTH // 2) / (m - skip)
        filters, variances = levinson(moments)
        orders = np.arange(len(filters))
        criteria = m * np.log(variances) + (orders + skip + (orders > 0)) * np.log(m)
        # Slow noise under fast noise shows only as a little correlation at each of many lags.
        tail = moments[2:13] / variances[0]
        is_slow = len(filters) > 4 and tail.sum() > 2 * np.sqrt(len(tail) / m)
        if order := max(int(criteria.argmin()), 4 * int(is_slow)):
            # BIC says whether there is a pattern, but stops too soon to follow a long one. AIC goes on.
            order = max(order, int((m * np.log(variances) + 2 * orders).argmin()))
            # Each level or slope that was fitted took the long-run variance over m from every moment.
            slow = min(fit.k * min(fit.blocks.rows.d, 2) + searched, m / 4)
            long_run = min(variances[order] / filters[order].sum() ** 2, moments[0] * m / slow)
            filters = levinson(moments[: order + 1] + slow * long_run / m)[0]
        second = filters[min(order, len(filters) - 1)]
        return cls(np.convolve(first, second), order, criteria.min(), criteria[0] - criteria.min())


def levinson(moments: Floats) -> tuple[list[Floats], Floats]:
    """Return the Yule-Walker filter of each order from 0, and the variance that it leaves."""
    filters = [np.ones(1)]
    variances = [max(moments[0], 1e-300)]
    for order in range(1, len(moments)):
        last = np.append(filters[-1], 0.0)
        partial = last @ moments[order::-1] / variances[-1]
        if abs(partial) > 1 - 1e-9:
            break
        filters.append(last - partial * last[::-1])
        variances.append(variances[-1] * (1 - partial**2))
    return filters, np.array(variances)
