"""Simulated series whose right answer is known, and what counts as getting each one right."""

import numpy as np
from scipy.signal import lfilter

from segstats import JoinpointRegression, SegmentedRegression, auto_fit

T = np.arange(200)
MIDDLE = (T >= 67) & (T < 133)
ZIGZAG = np.interp(T, [0, 67, 133, 199], [8, 0, 8, 0])
SAWTOOTH = np.where(MIDDLE, 10 - 0.1 * (T - 67), 0.08 * (T % 133))
DOSES = np.repeat(np.arange(6.0), 4)


def ar(rng, n, phi=0.0):
    """Return an AR(1) of variance 1 or, if ``phi`` is 1, a random walk of unit steps."""
    series = lfilter([1.0], [1.0, -phi], rng.standard_normal(n + 200))[200:]
    return series if phi == 1 else series * np.sqrt(1 - phi**2)


def levels(y, along=None):
    return SegmentedRegression.from_trend(y, along, degree=0).fit()


def lines(y):
    return SegmentedRegression.from_trend(y).fit()


def joined(y, along=None):
    return JoinpointRegression(y, along).fit()


def claims(results):
    return results.k > 1 and not results.is_descriptive


def finds(results, k, structure=None):
    is_right = structure is None or results.candidates["chosen"].idxmax() == structure
    return is_right and results.k == k and claims(results)


def tied(rng, values):
    return levels(np.repeat(ar(rng, values), 10) + ar(rng, 10 * values), np.repeat(np.arange(values), 10))


def ramp(rng, n):
    return joined(np.minimum(np.arange(n) / (0.45 * (n - 1)), 1) + 0.1 * ar(rng, n))


# Each returns whether the default made the error that the group names.
FALSE_CLAIMS = {
    "white noise": lambda rng: claims(auto_fit(ar(rng, 200))),
    "white noise, 10 rows": lambda rng: claims(levels(ar(rng, 10))),
    "t(3) noise": lambda rng: claims(levels(rng.standard_t(3, 200))),
    "growing variance": lambda rng: claims(lines(ar(rng, 200) * np.linspace(1, 3, 200))),
    "AR(0.7)": lambda rng: claims(auto_fit(ar(rng, 200, 0.7))),
    "AR(0.9)": lambda rng: claims(lines(ar(rng, 200, 0.9))),
    "walk": lambda rng: claims(auto_fit(ar(rng, 200, 1))),
    "AR(0.7), 25 rows": lambda rng: claims(auto_fit(ar(rng, 25, 0.7))),
    "walk, 25 rows": lambda rng: claims(auto_fit(ar(rng, 25, 1))),
    "walk plus noise": lambda rng: claims(auto_fit(0.3 * ar(rng, 300, 1) + ar(rng, 300))),
    "AR(0.97) plus noise": lambda rng: claims(auto_fit(ar(rng, 1200, 0.97) + 0.6 * ar(rng, 1200))),
    "parabola": lambda rng: claims(auto_fit(30 * (T / 100 - 1) ** 2 + ar(rng, 200))),
    "logistic": lambda rng: claims(auto_fit(50 / (1 + np.exp((100 - T) / 20)) + ar(rng, 200))),
    "shared by 18 runs of ties": lambda rng: claims(tied(rng, 18)),
}
NEEDLESS_PIECES = {
    "AR(0.7), levels": lambda rng: levels(ar(rng, 200, 0.7)).k > 1,
    "AR(0.7), lines": lambda rng: lines(ar(rng, 200, 0.7)).k > 1,
    "white noise, 8 rows, joined": lambda rng: joined(ar(rng, 8)).k > 1,
}
MISSES = {
    "step of 1σ": lambda rng: not finds(levels((T >= 100) + ar(rng, 200)), 2),
    "two steps in AR(0.7)": lambda rng: not finds(levels(3 * MIDDLE + ar(rng, 200, 0.7)), 3),
    "step of 6σ, 25 rows": lambda rng: not claims(auto_fit(6.0 * (T[:25] >= 11) + ar(rng, 25))),
    "step of 40σ on AR(0.95)": lambda rng: not finds(auto_fit(40 * (T >= 120) + ar(rng, 200, 0.95)), 2),
    "bend in replicated doses": lambda rng: (
        not claims(joined(np.minimum(DOSES, 2.4) + ar(rng, 24) / 5, DOSES))
    ),
    "bend in 8 rows": lambda rng: ramp(rng, 8).k != 2,
    "zigzag in AR(0.9)": lambda rng: joined(ZIGZAG + ar(rng, 200, 0.9)).k != 3,
    "levels": lambda rng: not finds(auto_fit(3 * MIDDLE + ar(rng, 200, 0.3)), 3, "levels"),
    "lines": lambda rng: not finds(auto_fit(SAWTOOTH + ar(rng, 200, 0.3)), 3, "lines"),
    "joined lines": lambda rng: not finds(auto_fit(ZIGZAG + ar(rng, 200, 0.3)), 3, "joined"),
}
GROUPS = {"false claims": FALSE_CLAIMS, "needless pieces": NEEDLESS_PIECES, "misses": MISSES}
