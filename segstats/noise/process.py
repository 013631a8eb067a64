"""One member of the family of noise: an AR(1) process, the wander, plus white noise."""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.kernels import kalman
from segstats.noise import likelihood
from segstats.noise.cells import Cells

# Over a smaller share of the memory than this, the closed form of a mean's variance cancels.
SHORT_SPAN = 1e-3


class Process(NamedTuple):
    """A stationary series whose covariance at lag h is ``wander * phi**h``, plus ``white`` at lag 0."""

    phi: float = 0.0
    wander: float = 0.0
    white: float = 1.0

    @classmethod
    def of(cls, row: Floats, scale: float) -> "Process":
        """Return ``scale`` times the process that a row of `likelihood`'s three numbers describes."""
        phi, shock, white = row.tolist()
        return cls(phi, scale * shock / (1 - phi * phi), scale * white)

    @property
    def shock(self) -> float:
        """The variance of the wander's shocks."""
        return self.wander * (1 - self.phi**2)

    @property
    def variance(self) -> float:
        return self.wander + self.white

    @property
    def rho(self) -> float:
        """The correlation at lag 1."""
        return self.phi * self.wander / self.variance

    def inflation(self, values: float) -> float:
        """Return how many times the variance of a mean of so many values exceeds that of independent ones."""
        length = max(round(values), 1)
        row = np.array([[self.phi, self.shock, self.white]])
        return float(mean_variances(row, np.array([float(length)]))[0, 0] * length / self.variance)

    def squared(self) -> "Process":
        """Return the process that has the correlations of this one's squares, if it is Gaussian."""
        share = (self.wander / self.variance) ** 2
        return Process(self.phi**2, share, 1 - share)

    def whitened(self, values: Floats, lengths: Floats) -> Floats:
        """Return the standardised innovations of each column of ``values``, as `innovations` does."""
        return innovations(values, lengths, np.array([[self.phi, self.shock, self.white]])).innovations[0]

    def innovation_steps(self, values: int) -> tuple[Floats, Floats]:
        """Return the deviation of each value's innovation, and the gain on the innovation before.

        The standardised innovation is ``(y[i] - phi * y[i - 1]) / deviations[i]``, plus ``gains[i]`` times
        the last one. This is the Kalman filter written out (Ansley 1979), for callers that need to know how
        one value's effect fades.
        """
        from scipy.linalg import cholesky_banded

        band = np.empty((2, values))  # the covariance of the differences, which is tridiagonal
        band[0] = self.shock + self.white * (1 + self.phi**2)
        band[0, 0] = self.variance
        band[1] = -self.phi * self.white
        deviations, below = cholesky_banded(band, lower=True, check_finite=False)
        return deviations, np.append(0.0, -below[:-1] / deviations[1:])


class _UntiedCells(Cells):
    """Cells of a series that has one value at each position."""

    def __init__(self, lengths: Floats) -> None:
        self.lengths = lengths
        self.counts = lengths.astype(np.int64)


def innovations(values: Floats, lengths: Floats, processes: Floats) -> likelihood.Filtered:
    """Filter (m, p) sums over cells of these ``lengths``, each divided by the root of its length."""
    return likelihood.filtered(_UntiedCells(lengths), values, processes)


def mean_variances(processes: Floats, lengths: Floats) -> Floats:
    """Return (g, lengths) the variance of the mean of so many successive values of each process."""
    phi, shock, white = processes.T[:, :, None]
    gap = 1 - phi
    exact = ((1 + phi) / gap - 2 * phi * (1 - phi**lengths) / (lengths * gap**2)) / lengths
    first_order = 1 - gap * (lengths**2 - 1) / (3 * lengths)
    shares = np.where(gap * lengths < SHORT_SPAN, first_order, exact)
    return np.asarray(shares * shock / (1 - phi * phi) + white / lengths)


def recursion(values: Floats, factors: Floats, out: Floats | None = None) -> Floats:
    """Return (m, p) sums in which row i is that of ``values`` plus ``factors[i]`` times the sum before."""
    sums = np.empty(values.shape) if out is None else out
    sums[:] = values
    kalman.recur(sums.reshape(len(sums), -1), np.array(factors, float))
    return sums
