"""The critical value of a knot's likelihood-ratio interval, conditional on how clear the bend is.

Let Z(ψ) be the z statistic of a bend at ψ. The best knot beats the true one by max Z² - Z(ψ₀)², which is
χ² at a clear bend and larger at a faint one. Given Z(ψ₀), its law is free of the bend's size, and Rice's
formula for crossings bounds its tail (Knowles, Siegmund and Zhang 1991). For evenly spread rows Z is
stationary in s = logit ψ, with correlation (3 exp(-s/2) - exp(-3s/2)) / 2.
"""

import numpy as np

from segstats.arrays import Floats, Ints

ROUGHNESS = 0.75  # the variance of dZ/ds
CLEAR = 200.0  # a z statistic beyond which the cut-off no longer moves


def cutoff(strength: float, places: Ints, alpha: float) -> float:
    """Return the cut-off, in known noise variances, for a bend whose z statistic is ``strength``.

    ``places`` counts the distinct values of the axis in each segment of the fit without this knot, since
    the search tried it in them all.
    """
    from scipy.special import ndtri

    # Tabulate the tail probability at cut-offs from that of χ² upwards, and then invert the table.
    rises = ndtri(alpha / 2) ** 2 + np.linspace(0, 4, 25) ** 2
    at_truth = np.sqrt(np.maximum(min(strength, CLEAR) ** 2 - rises, 0))[:, None]
    peak = np.sqrt(at_truth**2 + rises[:, None])
    s = np.geomspace(0.03 / peak.max(), np.log(np.maximum(places - 2, 2)).sum(), 120)
    rates = _crossings(at_truth, peak, s) + _crossings(-at_truth, peak, s)
    tails = 2 * (rates @ np.gradient(s))
    surprise = np.maximum.accumulate(-np.log(tails + 1e-300))
    return float(np.interp(-np.log(alpha), surprise, rises))


def _crossings(start: Floats, level: Floats, s: Floats) -> Floats:
    """Return the rate at which Z rises through ``level`` at s, given that it is ``start`` at 0."""
    from scipy.special import ndtr

    near = np.exp(-s / 2)
    far = np.exp(-3 * s / 2)
    rho = (3 * near - far) / 2  # the correlation of Z(s) with Z(0)
    fall = 3 * (near - far) / 4  # minus its derivative
    variance = 1 - rho**2
    # The mean and deviation of dZ/ds, given Z at 0 and at s, and the mean of its positive part.
    drift = fall * (rho * level - start) / variance
    spread = np.sqrt(ROUGHNESS - fall**2 / variance)
    climb = drift * ndtr(drift / spread) + spread * _density(drift / spread)
    return np.asarray(climb * _density((level - rho * start) / np.sqrt(variance)) / np.sqrt(variance))


def _density(z: Floats) -> Floats:
    return np.asarray(np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
