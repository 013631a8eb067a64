"""The scan for the places where superfluous breaks gain most, against brute force and the exact search."""

import numpy as np
import pytest

from segstats import SegmentedRegression, simulate
from segstats.kernels.runtime import frozen
from segstats.kernels.scan import scan_runs
from tests import oracles


@pytest.mark.parametrize("min_size", [2, 5, 40])
def test_the_scan_nearly_always_finds_the_best_run(rng, min_size):
    shortfalls = []
    for _ in range(20):
        values = 7 + rng.normal(size=600)
        totals = np.append(0, (values - 7).cumsum())
        best = max(((totals[m:] - totals[:-m]) ** 2).max() / m for m in range(min_size, 601))
        ends = np.zeros((4, 2), np.int64)
        gains = np.zeros(4)
        scan_runs(frozen(values), 7.0, min_size, 0.5, ends, gains, np.empty(600))
        starts, stops = ends[gains > 0].T
        assert (stops - starts >= min_size).all()
        np.testing.assert_allclose(gains[gains > 0], (totals[stops] - totals[starts]) ** 2 / (stops - starts))
        shortfalls.append(best - gains.max())
    assert np.median(shortfalls) < 1e-9 and np.mean(shortfalls) < 0.5


@pytest.mark.parametrize("is_awkward", [False, True], ids=["plain", "weights and ties"])
def test_unproved_levels_are_within_a_noise_variance_of_the_optimum(rng, is_awkward):
    n = 70_000 * (1 + is_awkward)
    weights = rng.uniform(0.5, 2, n) if is_awkward else None
    excesses = []
    for _ in range(6):
        data = simulate.piecewise_constant(n, 4, distinct=True, rng=rng)
        y = data.f + (data.y - data.f) / np.sqrt(weights if is_awkward else 1)
        model = SegmentedRegression(y, data.X, along=np.arange(n) // (1 + is_awkward), weights=weights)
        found = model.fit(6)
        optimum = model.fit(6, method="exact", progress=False)
        assert not found.is_optimal
        assert 0.99 * optimum.ssr < found.ssr_lower_bound <= optimum.ssr
        excesses.append(found.ssr - optimum.ssr)
    assert np.mean(excesses) < 1


def test_faint_steps_are_kept_beside_clear_and_superfluous_ones(rng):
    n = 200_000
    breaks = np.array([31_007, 70_001, 111_111, 160_003])
    y = np.array([0, 5, 5.08, 5, 9])[breaks.searchsorted(np.arange(n), "right")] + rng.normal(size=n)
    found = SegmentedRegression.from_trend(y, degree=0).fit(7)
    assert found.ssr < oracles.ssr_at(np.ones((n, 1)), y, breaks) - 15  # a run of noise gains about 2 log n


@pytest.mark.parametrize("degree", [0, 1])
def test_a_burst_too_faint_for_merging_is_found(rng, degree):
    y = rng.normal(size=100_000) + 4.0 * (np.arange(100_000) >= 30_000)
    y[77_777:77_783] = 4 + 2.6
    found = SegmentedRegression.from_trend(y, degree=degree).fit(4)
    np.testing.assert_allclose(found.break_indices, [30_000, 77_777, 77_783], atol=3)
