"""Measure the coverage of contrasts between groups, and the default choice of their common breaks.

`python paper/calibration/groups.py` prints the tables of docs/comparing-groups.md. An argument picks one.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from segstats import JoinpointRegression, SegmentedRegression

trend = SegmentedRegression.from_trend
LENGTH = 96
BREAK = 60
INTERVALS = 100  # simulated tables for each figure of coverage
CHOICES = 40  # and for each choice of k


def noise(rng, rho, groups=1, length=LENGTH):
    """Return stationary AR(1) columns, or random walks."""
    return lfilter([1], [1, -rho], rng.standard_normal((length + 50, groups)), axis=0)[50:]


def with_gaps(rng, values):
    return np.where(rng.random(values.shape) < 0.2, np.nan, values)


def counts(rng):
    rates = 30 * np.exp(0.2 * noise(rng, 0.5) + 0.08 * noise(rng, 0.5, 2)) * [1, 3]
    return trend(pd.DataFrame(rng.poisson(rates)), family="quasipoisson")


def panel(rng, shock):
    return trend(pd.DataFrame(noise(rng, 0.6, 30) + shock * noise(rng, 0.3)), degree=0, pooled=True)


CONTRASTS = {
    "white noise": lambda rng: trend(pd.DataFrame(noise(rng, 0, 2) * [1, 3])),
    "own AR(0.6)": lambda rng: trend(pd.DataFrame(noise(rng, 0.6, 2))),
    "and a common shock": lambda rng: trend(pd.DataFrame(noise(rng, 0.6, 2) + 2 * noise(rng, 0.5))),
    "and gaps": lambda rng: trend(pd.DataFrame(with_gaps(rng, noise(rng, 0.6, 2) + 2 * noise(rng, 0.5)))),
    "counts": counts,
    "panel": lambda rng: panel(rng, 0),
    "panel with a common shock": lambda rng: panel(rng, 0.5),
}


def coverage():
    """How often the 95% interval of a jump that is zero holds zero."""
    for seed, (name, make) in enumerate(CONTRASTS.items()):
        rng = np.random.default_rng([0, seed])
        is_panel = name.startswith("panel")
        hits = {kind: [] for kind in ("cluster" if is_panel else "nonrobust", "auto")}
        for _ in range(INTERVALS):
            model = make(rng)
            for kind, found in hits.items():
                results = model.fit(breakpoints=[BREAK], cov_type=kind)
                found.append(results.jumps(reference=None if is_panel else 0).pvalue.iloc[0] > 0.05)
        print(name, {kind: float(np.mean(found)) for kind, found in hits.items()}, flush=True)


def intervals():
    """How often a break's 95% interval holds it, and the size of the test of parallel bent lines."""
    rng = np.random.default_rng(1)
    t = np.arange(LENGTH)[:, None]
    hits = []
    rejections = []
    for _ in range(INTERVALS):
        shared = noise(rng, 0.3, 4) + noise(rng, 0.3)
        limits = trend(pd.DataFrame(shared + 1.5 * (t >= BREAK)), degree=0).fit(2).breakpoint_conf_int()
        hits.append(limits.lower[0] <= BREAK <= limits.upper[0])
        bent = JoinpointRegression(pd.DataFrame(shared + 0.2 * np.abs(t - BREAK))).fit(2, cov_type="auto")
        rejections.append(bent.test_groups().pvalue["parallel"] < 0.05)
    print(f"break covered {np.mean(hits)}, parallel rejected {np.mean(rejections)}")


AFTER = (np.arange(150) >= 60)[:, None]
SERIES = {
    "white noise": lambda rng: noise(rng, 0, 6, 150),
    "own AR(0.6)": lambda rng: noise(rng, 0.6, 6, 150),
    "a common AR(0.5) shock": lambda rng: noise(rng, 0, 6, 150) + noise(rng, 0.5, 1, 150),
    "own random walks": lambda rng: noise(rng, 1, 6, 150),
    "a step of 0.7 in all": lambda rng: noise(rng, 0, 6, 150) + 0.7 * AFTER,
    "a step of 2 in one": lambda rng: noise(rng, 0, 6, 150) + 2 * AFTER * (np.arange(6) == 0),
}


def choice():
    """How often the default establishes a break among six groups of levels."""
    for seed, (name, make) in enumerate(SERIES.items()):
        rng = np.random.default_rng([2, seed])
        fits = [trend(pd.DataFrame(make(rng)), degree=0).fit() for _ in range(CHOICES)]
        print(name, sum(bool(each.is_established.any()) for each in fits), "of", CHOICES, flush=True)


def speed():
    """The processor time of eight groups over eight times that of one."""

    def seconds(make, table, k):
        times = []
        for _ in range(3):
            start = time.process_time()
            make(table).fit(k, progress=False).bse  # noqa: B018
            times.append(time.process_time() - start)
        return min(times)

    rng = np.random.default_rng(3)
    for length in (300, 5000):
        t = np.arange(length)[:, None] / length
        steps = pd.DataFrame(noise(rng, 0, 8, length) + 2 * np.floor(3 * t))
        bends = pd.DataFrame(noise(rng, 0, 8, length) + 20 * np.abs(np.abs(t - 0.4) - 0.3))
        for make, table, ks in ((trend, steps, (2, 3, None)), (JoinpointRegression, bends, (2, 4))):
            ratios = {k: round(seconds(make, table, k) / (8 * seconds(make, table[0], k)), 1) for k in ks}
            print(length, make.__name__, ratios, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for table in (coverage, intervals, choice, speed):
        if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table()
