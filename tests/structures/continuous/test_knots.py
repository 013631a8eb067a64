"""The search for lines that meet."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from segstats import JoinpointRegression
from tests import oracles


def small_case(seed, n):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.integers(0, 2 * n, n)).astype(float) if seed % 2 else np.sort(rng.exponential(size=n))
    covariates = rng.normal(size=(n, 2)) if seed % 3 == 0 else None
    weights = rng.uniform(0.2, 5, n) if seed % 5 < 2 else None
    y = 3 * np.sin(5 * x / x[-1]) + rng.normal(size=n)
    return x, y, covariates, weights


@pytest.mark.slow
@settings(max_examples=80)
@given(st.integers(0, 10**6), st.integers(14, 40), st.integers(2, 5))
def test_one_break_is_the_optimum(seed, n, min_size):
    x, y, covariates, weights = small_case(seed, n)
    found = JoinpointRegression(y, x, covariates, weights=weights).fit(2, min_size=min_size)
    assert found.is_optimal
    assert found.ssr == pytest.approx(oracles.best_joined(x, y, 2, min_size, covariates, weights), rel=1e-9)


@pytest.mark.slow
def test_two_breaks_in_a_short_table_are_proved_and_are_the_optimum():
    for seed in range(30):
        x, y, covariates, weights = small_case(seed, 22)
        found = JoinpointRegression(y, x, covariates, weights=weights).fit(3)
        assert found.is_optimal
        assert found.ssr == pytest.approx(oracles.best_joined(x, y, 3, 3, covariates, weights), rel=1e-6)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([60, 3000]), st.integers(1, 6), st.integers(1, 6))
def test_a_fit_keeps_its_limits_and_has_the_ssr_of_its_knots(seed, n, k, min_size):
    x, y, covariates, weights = small_case(seed, n)
    found = JoinpointRegression(y, x, covariates, weights=weights).fit(k, min_size=min_size)
    parts = np.split(x, found.break_indices)
    assert len(parts) == k
    assert min(map(len, parts)) >= min_size
    assert all(part[0] < part[-1] for part in parts)
    assert (x[found.break_indices - 1] <= found.breakpoints).all()
    assert (found.breakpoints <= x[found.break_indices]).all()
    design = oracles.slope_design(x, found.breakpoints, covariates)
    assert found.ssr == pytest.approx(oracles.span_ssr(*oracles.weighted(design, y, weights)), rel=1e-8)


@pytest.mark.parametrize("n", [80, 1000, 200_000])
@pytest.mark.parametrize("k", [None, 6])
def test_a_noiseless_zigzag_is_recovered_exactly(n, k):
    x, knots = np.linspace(0, 10, n), [0, 1.234, 3, 4.5678, 7.1, 8.05, 10]
    found = JoinpointRegression(np.interp(x, knots, [0, 2, -1, 4, 3.5, 6, 0]), x).fit(k)
    assert_allclose(found.breakpoints, knots[1:-1], atol=1e-9)
    assert found.is_optimal


def test_unix_timestamps_give_the_same_fit():
    x, y, *_ = small_case(2, 3000)
    small, large = (JoinpointRegression(y, t).fit(4) for t in (x, 1.7e9 + 86400 * x))
    assert_allclose(large.ssr, small.ssr, rtol=1e-8)
    assert_allclose((large.breakpoints - 1.7e9) / 86400, small.breakpoints, atol=1e-4)


def test_a_narrow_peak_in_a_long_series_is_found(rng):
    x = np.arange(200_000.0)
    y = np.interp(x, [123_400, 123_430, 123_470], [0, 40, 0]) + rng.normal(size=len(x))
    assert_allclose(JoinpointRegression(y, x).fit(4).breakpoints, [123_400, 123_430, 123_470], atol=3)


def test_the_rows_may_be_just_enough():
    found = JoinpointRegression(np.cos(np.arange(12.0) ** 2)).fit(4)
    assert found.break_indices.tolist() == [3, 6, 9]
