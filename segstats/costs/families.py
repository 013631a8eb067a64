"""The distributions of a response. Each has its canonical link, and means are per unit of size.

A row's size is its exposure or its number of trials, and its ``y`` is its count over its size.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from segstats.arrays import Floats

LARGEST_LOG = 300.0  # keeps a wild trial step, and its square, a float


@dataclass(frozen=True)
class Family(ABC):
    """How a response scatters about its mean, and the scale on which the pieces are linear."""

    name: str
    is_scaled: bool  # whether the dispersion is estimated for the errors

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return the mean at each value of the linear predictor."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """Invert `mean`."""

    @abstractmethod
    def slope(self, eta: Floats) -> Floats:
        """Return the derivative of `mean`."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """Return the variance of a row of size 1, at a dispersion of 1."""

    @abstractmethod
    def cumulant(self, eta: Floats) -> Floats:
        """Return the integral of `mean`. Up to a constant, a unit's log-likelihood is y eta less this."""

    @abstractmethod
    def deviance(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        """Return each row's deviance."""

    @abstractmethod
    def log_likelihood(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        """Return each row's log-likelihood, at a dispersion of 1."""

    def deviance_at(self, y: Floats, eta: Floats, sizes: Floats | None = None) -> Floats:
        """Return each row's deviance from the linear predictor."""
        return self.deviance(y, self.mean(eta), sizes)

    def error(self, y: Floats, eta: Floats) -> Floats:
        """Return y less its mean."""
        return y - self.mean(eta)

    def start(self, y: Floats, sizes: Floats | None = None) -> Floats:
        """Return a finite linear predictor that is close to each row."""
        return y


class Gaussian(Family):
    """Least squares. The sizes are weights."""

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

    def deviance(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        return _or_one(sizes) * (y - mean) ** 2

    def log_likelihood(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        return np.asarray(-(self.deviance(y, mean, sizes) + np.log(2 * np.pi / _or_one(sizes))) / 2)


class Poisson(Family):
    """Counts of events, whose log rate is linear."""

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

    def deviance(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        return 2 * _or_one(sizes) * _divergence(y, mean)

    def deviance_at(self, y: Floats, eta: Floats, sizes: Floats | None = None) -> Floats:
        held = np.maximum(eta, -LARGEST_LOG)
        return self.deviance(y, self.mean(held), sizes) + 2 * _or_one(sizes) * y * (held - eta)

    def log_likelihood(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        from scipy.special import gammaln, xlogy

        count = y * _or_one(sizes)
        expected = mean * _or_one(sizes)
        return np.asarray(xlogy(count, expected) - expected - gammaln(count + 1))

    def start(self, y: Floats, sizes: Floats | None = None) -> Floats:
        return np.log(y + 0.5 / _or_one(sizes))


class Binomial(Family):
    """Successes among trials, whose log odds are linear."""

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

    def deviance(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        return 2 * _or_one(sizes) * (_divergence(y, mean) + _divergence(1 - y, 1 - mean))

    def deviance_at(self, y: Floats, eta: Floats, sizes: Floats | None = None) -> Floats:
        # Only the rarer outcome's chance keeps its digits.
        rarer = np.where(eta > 0, 1 - y, y)
        far = np.abs(eta)
        held = np.minimum(far, LARGEST_LOG)
        return np.asarray(
            self.deviance(rarer, self.mean(-held), sizes) + 2 * _or_one(sizes) * rarer * (far - held)
        )

    def error(self, y: Floats, eta: Floats) -> Floats:
        rarer = self.mean(-np.abs(eta))
        return np.where(eta > 0, (y - 1) + rarer, y - rarer)

    def log_likelihood(self, y: Floats, mean: Floats, sizes: Floats | None = None) -> Floats:
        from scipy.special import gammaln, xlog1py, xlogy

        trials = _or_one(sizes)
        hits = y * trials
        misses = (1 - y) * trials
        ways = gammaln(trials + 1) - gammaln(hits + 1) - gammaln(misses + 1)
        return np.asarray(ways + xlogy(hits, mean) + xlog1py(misses, -mean))

    def start(self, y: Floats, sizes: Floats | None = None) -> Floats:
        half = 0.5 / _or_one(sizes)
        return np.log((y + half) / (1 - y + half))


def _or_one(sizes: Floats | None) -> Floats | float:
    return 1.0 if sizes is None else sizes


def _divergence(y: Floats, mean: Floats) -> Floats:
    """Return y log(y / mean) - (y - mean), which keeps its digits where the two are close."""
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
