"""Measure the coverage of contrasts between groups, and the default choice of their common breaks.

`python paper/calibration/groups.py` prints the tables of docs/comparing-groups.md. An argument picks one.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from segstats import JoinpointRegression, SegmentedRegression, auto_fit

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
    hits = {"jump": [], "jump in counts": [], "clear knot": [], "faint knot": []}
    rejections = []
    for _ in range(INTERVALS):
        shared = noise(rng, 0.3, 4) + noise(rng, 0.3)
        events = rng.poisson(10 * np.exp(0.1 * shared + 0.4 * (t >= BREAK)))
        bend = np.abs(t - BREAK)
        fits = {
            "jump": trend(pd.DataFrame(shared + 1.5 * (t >= BREAK)), degree=0).fit(2),
            "jump in counts": trend(pd.DataFrame(events), degree=0, family="quasipoisson").fit(2),
            "clear knot": JoinpointRegression(pd.DataFrame(shared + 0.2 * bend)).fit(2, cov_type="auto"),
            "faint knot": JoinpointRegression(pd.DataFrame(shared + 0.03 * bend)).fit(2),
        }
        for name, results in fits.items():
            limits = results.breakpoint_conf_int().iloc[0]
            hits[name].append(limits.lower <= BREAK <= limits.upper)
        rejections.append(fits["clear knot"].test_groups().pvalue["parallel"] < 0.05)
    print({name: float(np.mean(found)) for name, found in hits.items()})
    print(f"parallel rejected {np.mean(rejections)}")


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


TIMED = {
    "levels, k = 3": lambda table: trend(table, degree=0).fit(3, progress=False),
    "lines, k = 3": lambda table: trend(table).fit(3, progress=False),
    "lines, k chosen": lambda table: trend(table).fit(progress=False),
    "auto_fit": lambda table: auto_fit(table, progress=False),
    "joined, k = 2": lambda table: JoinpointRegression(table).fit(2, progress=False),
    "joined, k = 3": lambda table: JoinpointRegression(table).fit(3, progress=False),
    "joined, k chosen": lambda table: JoinpointRegression(table).fit(progress=False),
}
SIZES = {100: (2, 12, 50), 1000: (2, 12, 50), 100_000: (2, 12)}  # the numbers of groups of each length


def seconds(fit, table):
    """Return the least processor time of up to five fits, or of as many as take a fifth of a second."""
    times = []
    while len(times) < 5 and sum(times) < 0.2:
        start = time.process_time()
        fit(table)
        times.append(time.process_time() - start)
    return min(times)


def speed():
    """The processor time of g groups over g times that of one."""
    for name, fit in TIMED.items():
        ratios = []
        for length, counts in SIZES.items():
            t = np.arange(length)[:, None] / length
            signal = 2.0 * (t >= 0.3) - 1.5 * (t >= 0.7)
            if name.startswith("joined"):
                signal = 20 * (np.abs(t - 0.3) - (name != "joined, k = 2") * np.abs(t - 0.7))
            table = pd.DataFrame(signal + noise(np.random.default_rng(3), 0, max(counts), length))
            for warming in (table[0], table[[0, 1]]):
                fit(warming)
            one = np.mean([seconds(fit, table[column]) for column in range(3)])
            ratios += [f"{seconds(fit, table.iloc[:, :g]) / (g * one):.1f}" for g in counts]
        print(f"| {name} | {' | '.join(ratios)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for table in (coverage, intervals, choice, speed):
        if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table()
