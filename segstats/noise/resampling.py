"""Simulated p-values, and noise that keeps the residuals' changing variance and autocorrelation."""

from collections.abc import Callable

import numpy as np

from segstats.arrays import Floats
from segstats.kernels.runtime import Meter

BATCH_VALUES = 1 << 20


def simulate(
    draw: Callable[[int], Floats], observed: float, replications: int, size: int, meter: Meter
) -> float:
    """Return the p-value of ``observed`` among draws that each take ``size`` numbers of memory."""
    batch = max(1, BATCH_VALUES // size)
    exceed = 0
    for done in range(0, replications, batch):
        meter.report(done, replications)
        exceed += int((draw(min(batch, replications - done)) >= observed).sum())
    return (exceed + 1) / (replications + 1)


class Resampler:
    """The wild bootstrap: residuals with random signs, or an autoregression driven by its innovations so.

    ``free`` are the residuals with a break allowed and ``null`` those without. The autoregression is
    fitted to ``free``, since a real break would pass for strong autocorrelation in ``null``. It is not
    the `NoiseModel`'s, because the released p-values under "HAC" are defined by it.
    """

    def __init__(self, free: Floats, null: Floats, autocorrelated: bool) -> None:
        self._filter = np.ones(1)
        self._innovations = null
        if autocorrelated:
            from scipy.signal import lfilter

            self._filter = np.append(1.0, -_autoregression(free))
            self._innovations = lfilter(self._filter, [1.0], free)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return ``count`` series, a row each."""
        n = len(self._innovations)
        warm_up = min(n, 100) if len(self._filter) > 1 else 0
        innovations = np.concatenate([self._innovations[:warm_up], self._innovations])
        series = innovations * (2 * rng.integers(0, 2, (count, warm_up + n), np.int8) - 1)
        if warm_up:
            from scipy.signal import lfilter

            series = lfilter([1.0], self._filter, series)[:, warm_up:]
        return np.asarray(series)


def _autoregression(e: Floats) -> Floats:
    """Return Yule-Walker coefficients of the order, at least 1, that BIC prefers."""
    from scipy.linalg import solve_toeplitz

    n = len(e)
    most = max(1, min(12, n // 10))
    moments = np.array([e[lag:] @ e[: n - lag] for lag in range(most + 1)])
    fits = [solve_toeplitz(moments[:order], moments[1 : order + 1]) for order in range(1, most + 1)]
    left = [max(moments[0] - phi @ moments[1 : len(phi) + 1], 1e-300) for phi in fits]
    return np.asarray(fits[int(np.argmin(n * np.log(left) + np.arange(most) * np.log(n)))])
