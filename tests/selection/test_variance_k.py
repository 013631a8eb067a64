"""The choice of k, and the verdicts, when each segment has its own variance."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.datasets import macrodata

from segstats import SegmentedRegression


def model(y, degree=0):
    return SegmentedRegression.from_trend(y, degree=degree, variance="segment")


def garch(rng, n=450):
    """Return GARCH(1, 1) noise with the persistence that daily returns have."""
    noise = rng.normal(size=n)
    variance = 1.0
    for t in range(n):
        noise[t] *= np.sqrt(variance)
        variance = 0.05 + 0.1 * noise[t] ** 2 + 0.85 * variance
    return noise


def chosen(draw, count):
    return np.array([model(draw(np.random.default_rng(seed))).fit().k for seed in range(count)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "most"),
    [
        (lambda rng: rng.normal(size=450), 0.1),
        (lambda rng: rng.standard_t(5, 450), 0.1),
        (lambda rng: np.round(0.6 * rng.normal(size=450)), 0.1),
        (lambda rng: lfilter([1], [1, -0.6], rng.normal(size=200)), 0.1),
        (garch, 0.2),
    ],
    ids=["normal", "t5", "rounded", "autocorrelated", "garch"],
)
def test_noise_seldom_gets_a_break(draw, most):
    assert np.mean(chosen(draw, 40) > 1) <= most


def test_changes_in_variance_alone_are_found():
    assert np.mean(chosen(lambda rng: rng.normal(size=450) * np.repeat([1, 3, 1], 150), 20) == 3) >= 0.9


def test_a_change_in_the_mean_and_one_in_the_variance_are_both_found(rng):
    y = rng.normal(size=300) * np.repeat([1, 1, 4], 100) + np.repeat([0, 3, 3], 100)
    fit = model(y).fit()
    np.testing.assert_allclose(fit.break_indices, [100, 200], atol=5)
    assert fit.is_established.all() and fit.is_optimal and fit.selection["auto"].idxmin() == 3


def test_a_curve_is_described_as_with_a_common_variance(rng):
    fit = model(np.linspace(0, 10, 200) + 0.3 * rng.normal(size=200)).fit()
    assert fit.k > 2 and not fit.is_established.all()


def test_a_few_equal_values_or_one_wild_row_make_no_segment(rng):
    y = rng.normal(size=300)
    y[100:103] = 0.2
    y[200] = 15.0
    assert model(y).fit().k == 1
    y = rng.normal(size=300) * np.repeat([1, 2], 150)
    y[:4] = 0.2
    assert abs(model(y).fit(2, min_size=3).break_indices[0] - 150) < 15


def test_a_stuck_sensor_is_a_segment(rng):
    y = rng.normal(size=200)
    y[80:120] = 0.1
    assert model(y).fit().break_indices.tolist() == [80, 120]


def test_verdicts_see_a_change_in_variance_and_not_a_spare_break(rng):
    y = rng.normal(size=300) * np.repeat([1, 4], 150)
    searched = model(y).fit(3)
    assert searched.is_established.tolist() == (abs(searched.break_indices - 150) < 5).tolist()
    assert model(y).fit(breakpoints=[70, 150]).test_each_break()["pvalue"].lt(0.05).tolist() == [False, True]


def test_many_changes_are_all_counted(rng):
    y = rng.normal(size=6000) * np.repeat(np.tile([1, 5], 30), 100)
    assert model(y).fit().k == 60
    with pytest.warns(UserWarning, match="max_k=3"):
        assert model(y[:600]).fit(max_k=3, criterion="bic").k == 3


@pytest.mark.slow
def test_a_short_burst_is_found_in_a_long_series_of_lines(rng):
    y = rng.normal(size=40_000) * np.repeat([1, 8, 1], [23_456, 30, 16_514])
    np.testing.assert_allclose(model(y, degree=1).fit().break_indices, [23_456, 23_486], atol=4)


def test_bic_is_least_among_all_k(rng):
    y = rng.normal(size=120) * np.repeat([1, 3, 1], 40)
    each = [model(y).fit(k, min_size=10).bic for k in range(1, 7)]
    fit = model(y).fit(criterion="bic")
    assert fit.bic == pytest.approx(min(each))
    np.testing.assert_allclose(fit.selection["bic"][:6], each)


def test_us_growth_calms_down_around_1984():
    table = macrodata.load().data
    fit = model(400 * np.diff(np.log(table["realgdp"]))).fit()
    assert table["year"][fit.break_indices + 1].tolist() == [1984]
