"""The exponential families of generalised linear models (GLMs; Nelder and Wedderburn 1972).

Each family has its canonical link, which maps the mean to the linear predictor ``eta``. A row's *size* is its
exposure or its number of trials. Its ``y`` is its count divided by its size, so means are per unit of size.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from segstats.arrays import Floats

LARGEST_LOG = 300.0  # the exponential of a wild trial step, and its square, stay below overflow at e**709
CONTINUITY_CORRECTION = 0.5  # added to each count for a starting value, as in the empirical logit


@dataclass(frozen=True)
class Family(ABC):
    """The distribution of a response about its mean, and the link on whose scale the pieces are linear."""

    name: str
    is_scaled: bool  # whether the dispersion is estimated, and not fixed at 1

    is_least_squares: ClassVar[bool] = False  # whether the deviance is the SSR, so that no IRLS is needed
    is_proportion: ClassVar[bool] = False  # whether the mean is a probability, and the sizes are trials
    variance_curvature: ClassVar[float] = 0.0  # the coefficient of mean² in the variance function

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return the mean at each value of the linear predictor."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """Return the linear predictor at each mean."""

    @abstractmethod
    def slope(self, eta: Floats) -> Floats:
        """Return the derivative of `mean`. Under a canonical link, it equals the variance."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """Return the variance of a row of size 1, at a dispersion of 1."""

    @abstractmethod
    def cumulant(self, eta: Floats) -> Floats:
        """Return the cumulant function b. Up to a constant, the log-likelihood is y eta - b(eta)."""

    @abstractmethod
    def saturated_loss(self, y: Floats) -> Floats:
        """Return the minimum of b(eta) - y eta, which the saturated model attains with a mean of y."""

    @abstractmethod
    def deviance(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        """Return each row's deviance."""

    @abstractmethod
    def log_likelihood(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        """Return each row's log-likelihood, at a dispersion of 1."""

    def deviance_at(self, y: Floats, eta: Floats, sizes: Floats | None = None) -> Floats:
        """Return each row's deviance, given its linear predictor."""
        return self.deviance(y, self.mean(eta), sizes)

    def error(self, y: Floats, eta: Floats) -> Floats:
        """Return the response residual, which is y minus its mean."""
        return y - self.mean(eta)

    def start(self, y: Floats, sizes: Floats | None = None) -> Floats:
        """Return starting values for IRLS: a finite linear predictor close to each observation."""
        return y


class Gaussian(Family):
    """The normal distribution with the identity link, which is least squares. The sizes are weights."""

    is_least_squares = True

    def mean(self, eta: Floats) -> Floats:
        return eta

    def link(self, mean: Floats) -> Floats:
        return mean

    def slope(self, eta: Floats) -> Floats:
        return np.ones(np.shape(eta))

    def variance(self, mean: Floats) -> Floats:
        return np.ones(np.shape(mean))

    def cumulant(self, eta: Floats) -> Floats:
        return eta**2 / 2

    def saturated_loss(self, y: Floats) -> Floats:
        return -(y**2) / 2

    def deviance(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        return _or_one(sizes) * (y - mean) ** 2

    def log_likelihood(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        return np.asarray(-(self.deviance(y, mean, sizes) + np.log(2 * np.pi / _or_one(sizes))) / 2)


class LogNormal(Gaussian):
    """Least squares on the logarithm of a rate. It serves only to show such a fit on the rate's own scale."""

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, LARGEST_LOG))

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def slope(self, eta: Floats) -> Floats:
        return self.mean(eta)


class Poisson(Family):
    """Counts of events, with the log link. The sizes are exposures."""

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, LARGEST_LOG))

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def slope(self, eta: Floats) -> Floats:
        return self.mean(eta)

    def variance(self, mean: Floats) -> Floats:
        return mean

    def cumulant(self, eta: Floats) -> Floats:
        return self.mean(eta)

    def saturated_loss(self, y: Floats) -> Floats:
        return y - _x_log_x(y)

    def deviance(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        return 2 * _or_one(sizes) * _divergence(y, mean)

    def deviance_at(self, y: Floats, eta: Floats, sizes: Floats | None = None) -> Floats:
        # Where the mean would underflow, the deviance is linear in the predictor.
        clipped = np.maximum(eta, -LARGEST_LOG)
        beyond = 2 * _or_one(sizes) * y * (clipped - eta)
        return self.deviance(y, self.mean(clipped), sizes) + beyond

    def log_likelihood(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        from scipy.special import gammaln, xlogy

        count = y * _or_one(sizes)
        expected = mean * _or_one(sizes)
        return np.asarray(xlogy(count, expected) - expected - gammaln(count + 1))

    def start(self, y: Floats, sizes: Floats | None = None) -> Floats:
        return np.log(y + CONTINUITY_CORRECTION / _or_one(sizes))


class Binomial(Family):
    """Successes among trials, with the logit link. The sizes are the numbers of trials."""

    is_proportion = True
    variance_curvature = -1.0

    def mean(self, eta: Floats) -> Floats:
        return 1 / (1 + np.exp(np.minimum(-eta, LARGEST_LOG)))

    def link(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(mean) - np.log1p(-mean)

    def slope(self, eta: Floats) -> Floats:
        odds = np.exp(-np.abs(eta))
        return np.asarray(odds / (1 + odds) ** 2)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def cumulant(self, eta: Floats) -> Floats:
        return np.asarray(np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))))

    def saturated_loss(self, y: Floats) -> Floats:
        return -_x_log_x(y) - _x_log_x(1 - y)

    def deviance(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        return 2 * _or_one(sizes) * (_divergence(y, mean) + _divergence(1 - y, 1 - mean))

    def deviance_at(self, y: Floats, eta: Floats, sizes: Floats | None = None) -> Floats:
        # A probability near 1 loses its digits, so the deviance is computed for the rarer outcome.
        rarer = np.where(eta > 0, 1 - y, y)
        magnitude = np.abs(eta)
        clipped = np.minimum(magnitude, LARGEST_LOG)
        beyond = 2 * _or_one(sizes) * rarer * (magnitude - clipped)
        return np.asarray(self.deviance(rarer, self.mean(-clipped), sizes) + beyond)

    def error(self, y: Floats, eta: Floats) -> Floats:
        rarer = self.mean(-np.abs(eta))
        return np.where(eta > 0, (y - 1) + rarer, y - rarer)

    def log_likelihood(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        from scipy.special import gammaln, xlog1py, xlogy

        trials = _or_one(sizes)
        successes = y * trials
        failures = (1 - y) * trials
        log_choose = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
        return np.asarray(log_choose + xlogy(successes, mean) + xlog1py(failures, -mean))

    def start(self, y: Floats, sizes: Floats | None = None) -> Floats:
        half = CONTINUITY_CORRECTION / _or_one(sizes)
        return np.log((y + half) / (1 - y + half))


def _or_one(sizes: Floats | None) -> Floats | float:
    return 1.0 if sizes is None else sizes


def _x_log_x(x: Floats) -> Floats:
    """Return x log x, which is 0 at 0."""
    return np.asarray(x * np.log(np.maximum(x, 1e-300)))


def _divergence(y: Floats, mean: Floats) -> Floats:
    """Return y log(y / mean) - (y - mean), without cancellation where the two are close."""
    with np.errstate(all="ignore"):
        excess = (mean - y) / y
        logs = np.where(excess > -0.5, np.log1p(excess), np.log(mean / y))
        return np.where(y > 0, y * (excess - logs), mean)


GAUSSIAN = Gaussian("gaussian", is_scaled=True)
FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        GAUSSIAN,
        Poisson("poisson", is_scaled=False),
        Poisson("quasipoisson", is_scaled=True),
        Binomial("binomial", is_scaled=False),
    )
}
