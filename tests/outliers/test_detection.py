"""The detector on its own: what it sets aside before any fit, and what it spares."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from segstats.outliers import regression
from segstats.outliers.detection import Detector, Series
from segstats.outliers.levels import Replicates, medians_at, running_median

T = np.arange(300)


def detector(y, weights=None, min_size=6):
    none = np.empty((len(y), 0))
    return Detector(
        Series(np.asarray(y, float), weights, None, none, none, none), min_size, np.array([0, len(y)])
    )


def found(y, **options):
    return np.flatnonzero(detector(y, **options).start).tolist()


def test_both_medians_keep_within_their_segments():
    y = np.random.default_rng(0).normal(size=40)
    edges = np.array([0, 9, 25, 40])
    nearest = np.concatenate([np.arange(a, b).clip(a + 3, b - 4) for a, b in pairwise(edges)])
    wanted = np.array([np.median(y[row - 3 : row + 4]) for row in nearest])
    assert_array_equal(medians_at(y, np.arange(40), 7, edges), wanted)
    is_inner = nearest == np.arange(40)
    assert_array_equal(running_median(y, 7, edges)[is_inner], wanted[is_inner])


@pytest.mark.parametrize("first", [0, 1, 3, 292, 295])
def test_a_burst_near_an_end_is_found(first):
    y = np.random.default_rng(0).uniform(size=300)
    y[first : first + 5] += 30
    assert found(y) == list(range(first, first + 5))


def test_replicates_have_their_own_median():
    replicates = Replicates(np.array([0, 1, 4, 6, 10]), 10)
    assert np.flatnonzero(~replicates.is_member).tolist() == [0, 4, 5]
    values = np.array([0.0, 9, 1, 2, 0, 0, 8, 4, 6, 100])
    assert replicates.medians(values).tolist() == [2] * 3 + [7] * 4


CLEAN = {
    "white": lambda rng: rng.normal(size=300),
    "short": lambda rng: rng.normal(size=15),
    "autoregressive": lambda rng: lfilter([1], [1, -0.8], rng.normal(size=300)),
    "random walk": lambda rng: rng.normal(size=300).cumsum(),
    "trend": lambda rng: T + rng.normal(size=300),
    "staircase": lambda rng: 100.0 * (T // 30) + rng.normal(size=300),
    "sharp bend": lambda rng: 50.0 * np.abs(T - 100) + rng.normal(size=300),
    "doubling": lambda rng: 2.0 ** T[:30] * np.exp(0.02 * rng.normal(size=30)),
    "narrow smooth peak": lambda rng: 100 * np.exp(-(((T - 150) / 5) ** 2)) + 0.5 * rng.normal(size=300),
    "rounded": lambda rng: np.round(0.4 * rng.normal(size=300)),
    "binary": lambda rng: 1.0 * (rng.random(300) < 0.15),
}


@pytest.mark.parametrize("name", CLEAN)
def test_clean_series_seldom_lose_a_row(name):
    rng = np.random.default_rng(0)
    assert np.mean([bool(found(CLEAN[name](rng))) for _ in range(200)]) <= 0.05


@pytest.mark.parametrize("sd", [np.where(T < 200, 0.1, 10), np.exp(T / 60)], ids=["step", "growth"])
def test_the_scale_follows_the_variance(sd):
    rng = np.random.default_rng(1)
    others = []
    for _ in range(50):
        y = sd * rng.normal(size=300)
        y[[40, 260]] = 15 * sd[[40, 260]]
        rows = found(y)
        assert {40, 260} <= set(rows)
        others.append(len(rows) - 2)
    assert np.mean(others) < 0.5


def test_weights_set_each_rows_scale():
    rng = np.random.default_rng(2)
    weights = np.where(T % 10 == 0, 0.001, 1.0)
    y = rng.normal(size=300) / np.sqrt(weights)
    y[55] = 20
    assert found(y, weights=weights) == [55]
    assert len(found(y)) > 20


def test_rain_keeps_most_of_its_wet_days():
    rng = np.random.default_rng(3)
    for wet in (0.1, 0.3, 0.5, 0.7):
        rain = rng.exponential(size=3000) * (rng.random(3000) < wet)
        assert len(found(rain)) < 0.05 * 3000


def test_spikes_on_a_steep_trend_do_not_set_their_own_scale():
    y = 10.0 * T + np.random.default_rng(7).normal(size=300)
    y[5::20] += 200
    assert found(y) == T[5::20].tolist()


def test_a_spike_in_a_noiseless_series_is_found():
    y = np.repeat([1.0, 2.0, 5.0], 20)
    y[30] = 2.5
    assert found(y) == [30]
    assert found(np.zeros(50)) == []


@pytest.mark.parametrize("min_size", [3, 6, 10])
def test_min_size_is_the_line_between_a_burst_and_a_segment(min_size):
    y = np.random.default_rng(4).uniform(size=300)
    y[50 : 50 + min_size - 1] += 30
    y[200 : 200 + min_size] += 30
    assert found(y, min_size=min_size) == list(range(50, 50 + min_size - 1))


def test_a_swing_that_the_fit_misses_is_kept():
    y = np.random.default_rng(5).normal(size=300) + 30 * np.exp(-(((T - 150) / 12) ** 2))
    y[40] = 25
    judge = detector(y)
    is_outlier = judge.judge(y - y.mean(), np.array([0, 300]), judge.start)
    assert np.flatnonzero(is_outlier).tolist() == [40]


def test_the_regressors_effect_survives_jumps_and_a_fifth_of_wild_rows():
    rng = np.random.default_rng(6)
    x = rng.normal(size=(300, 2))
    y = x @ [5, -3] + 40 * (T > 100) + 0.2 * rng.normal(size=300) + 1e6 * (rng.random(300) < 0.2)
    assert np.abs(regression.effect(y, x, np.ones(300, bool)) - x @ [5, -3]).max() < 0.3
