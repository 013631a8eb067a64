"""Intervals for breaks under correlated noise, against dense generalised least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from segstats import JoinpointRegression, SegmentedRegression
from segstats.inference.break_intervals.whitened import WhitenedRegression
from segstats.models.results import subject_of
from tests.noise.test_model import ar, dense, noise_of

N = 120
T = np.arange(float(N))


def deviance(noise, y, *columns):
    """Return the SSR of the whitened rows."""
    root = np.linalg.cholesky(dense(noise.process, N))
    return np.linalg.lstsq(np.linalg.solve(root, np.column_stack(columns)), np.linalg.solve(root, y))[1][0]


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("has_shared", [False, True])
def test_a_jumps_interval_inverts_the_whitened_likelihood_ratio(rng, degree, has_shared):
    z = [np.cos(T)] if has_shared else []
    y = 2.5 * (T >= 70) + ar(rng, 0.6, N) + sum(z)
    model = SegmentedRegression.from_trend(y, degree=degree, shared=z[0] if z else None)
    results = model.fit(2, min_size=10, cov_type="auto")
    noise = noise_of(results)
    assert noise.is_serial
    x = np.vander(T, degree + 1)
    places = np.arange(10, N - 9)
    deviances = np.array([deviance(noise, y, x, x * (at <= T)[:, None], *z) for at in places])
    if noise.is_heteroskedastic:
        deviances /= (results.segments["ssr"] / results.segments["nobs"]).max() * N / results.ssr
    inside = np.append(places[deviances <= deviances.min() + 7.3523], results.break_indices)
    found = results.breakpoint_conf_int().iloc[0]
    assert [found["lower_index"], found["upper_index"]] == [inside.min(), inside.max()]


@pytest.mark.parametrize("held", [{}, {"slopes": [None, 0]}, {"intercept": 0}])
def test_a_knots_profile_is_that_of_generalised_least_squares(rng, held):
    z = 3 + np.cos(T)
    y = 0.3 * np.minimum(T, 60) + z + ar(rng, 0.6, N)
    results = JoinpointRegression(y, T, z).fit(2, **held)
    noise = noise_of(results)
    knots = np.array([20.0, 55.5, 61.2, 100.0])
    expected = []
    for knot in knots:
        columns = {"intercept": np.ones(N), "slopes": np.maximum(T - knot, 0)}
        free = [column for name, column in columns.items() if name not in held]
        expected.append(deviance(noise, y, np.minimum(T, knot), z, *free))
    regression = WhitenedRegression(subject_of(results).fit, 0, noise)
    found = regression(knots).ssr / regression.variance
    assert_allclose(np.diff(found), np.diff(expected), rtol=1e-6, atol=1e-6)


def test_clear_bends_get_short_intervals_that_cover(rng):
    truth = np.array([40, 85])
    f = np.interp(T, [0, *truth, N], [0, 70, 80, 20])
    fits = [JoinpointRegression(f + 1.5 * ar(rng, 0.75, N)).fit(3, cov_type="auto") for _ in range(25)]
    lower, upper = np.array([fit.breakpoint_conf_int()[["lower", "upper"]] for fit in fits]).transpose(
        2, 0, 1
    )
    assert np.mean((lower <= truth) & (truth <= upper)) >= 0.85
    assert np.quantile(upper - lower, 0.9) < 20


def test_a_step_on_a_long_wander_is_placed_to_the_row(rng):
    y = ar(rng, 0.99, 20_000) + 25 * (np.arange(20_000) >= 12_345)
    results = SegmentedRegression.from_trend(y, degree=0).fit(breakpoints=[12_345], cov_type="auto")
    assert results.breakpoint_conf_int()[["lower", "upper"]].to_numpy().tolist() == [[12_345, 12_345]]
