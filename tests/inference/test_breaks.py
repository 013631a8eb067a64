"""Intervals for breaks, and tests for their presence."""

import numpy as np
import pandas as pd
import pytest
from IPython.lib.pretty import pretty
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from segstats import JoinpointRegression, SegmentedRegression
from segstats.inference.break_intervals.jumps import bai_cdf, bai_quantile
from tests import oracles


def test_bais_law_has_its_known_values():
    assert_allclose(
        [bai_quantile(q, 1, 1) for q in (0.95, 0.975, 0.995)], [7.687275546, 11.033292445, 19.766528971]
    )
    assert_allclose(
        [bai_cdf(x, 2, 4.5) for x in (-5, 0, 5)], [0.0666741957685, 0.3076923076923, 0.8753703207597]
    )


@pytest.mark.parametrize("n", [120, 3000])
def test_the_profile_interval_spans_the_positions_within_the_threshold(rng, n):
    t = np.linspace(0, 1, n)
    X, y = np.column_stack([np.ones(n), t]), 5 * np.abs(t - 0.4) + rng.normal(size=n)
    found = SegmentedRegression(y, X).fit(2)
    rise = np.array([oracles.ssr_at(X, y, [b]) for b in range(3, n - 2)]) - found.ssr
    inside = 3 + np.flatnonzero(rise <= -2 * np.log(1 - np.sqrt(0.95)) * found.scale)
    interval = found.breakpoint_conf_int().iloc[0]
    assert interval[["lower_index", "upper_index"]].tolist() == [inside[0], inside[-1]]
    assert interval[["lower", "upper"]].tolist() == [t[inside[0]], t[inside[-1]]]


@pytest.mark.slow
@pytest.mark.parametrize(("rho", "cov_type"), [(0, "nonrobust"), (0.6, "HAC")])
def test_the_profile_interval_covers_a_shift(rng, rho, cov_type):
    covered = []
    for _ in range(200):
        y = 2.0 * (np.arange(300) >= 120) + lfilter([1], [1, -rho], rng.normal(size=300))
        found = SegmentedRegression.from_trend(y, degree=0).fit(2, cov_type=cov_type).breakpoint_conf_int()
        covered.append(found["lower"][0] <= 120 <= found["upper"][0])
    assert np.mean(covered) >= 0.92


@pytest.mark.parametrize(("min_size", "is_cut"), [(10, False), (28, True)])
def test_the_summary_says_when_min_size_cuts_an_interval_short(nile, min_size, is_cut):
    found = SegmentedRegression.from_trend(nile["volume"], degree=0).fit(2, min_size=min_size)
    assert ("cuts short the interval of break 0 | 1" in found.summary().as_text()) == is_cut


def test_the_bend_statistic_is_the_largest_f(rng):
    x, z, w = np.sort(rng.uniform(0, 1, 80)), rng.normal(size=(80, 1)), rng.uniform(1, 3, 80)
    y = np.abs(x - 0.5) + 0.3 * rng.normal(size=80)
    line, *bent = (
        oracles.span_ssr(*oracles.weighted(oracles.slope_design(x, knots, z), y, w))
        for knots in [[], *x[8:73, None]]
    )
    test = JoinpointRegression(y, x, z, weights=w).test_break(trim=0.1)
    assert test.statistic == pytest.approx((line - min(bent)) / min(bent) * 76)
    assert test.breakpoint == x[8 + np.argmin(bent)]


NULLS = {
    "nonrobust": lambda rng: rng.normal(size=150),
    "HC0": lambda rng: rng.normal(size=150) * np.linspace(0.3, 3, 150),
    "HAC": lambda rng: lfilter([1], [1, -0.5], rng.normal(size=200))[50:],
}


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", NULLS)
@pytest.mark.parametrize("model", [SegmentedRegression.from_trend, JoinpointRegression])
def test_a_test_keeps_its_level_on_a_trend_and_finds_a_bend(rng, model, cov_type):
    def pvalue(f):
        return model(f + NULLS[cov_type](rng)).test_break(rng=rng, cov_type=cov_type, replications=99).pvalue

    t = np.arange(150.0)
    assert 0.015 <= np.mean([pvalue(0.1 * t) <= 0.05 for _ in range(300)]) <= 0.095
    assert pvalue(0.2 * np.abs(t - 60)) == 0.01


def test_an_additional_break_is_found_only_while_one_is_missing(rng):
    model = SegmentedRegression.from_trend(np.repeat([0.0, 6, 4], 100) + rng.normal(size=300), degree=0)
    missing, complete = (model.fit(k).test_additional_break() for k in (2, 3))
    assert missing.pvalue == 0.001
    assert abs(missing.breakpoint - 200) <= 3
    assert complete.pvalue > 0.01
    assert complete == model.fit(3).test_additional_break()
    assert complete.pvalue != model.fit(3).test_additional_break(rng=1).pvalue


@pytest.mark.parametrize("model", [SegmentedRegression.from_trend, JoinpointRegression])
def test_tests_cope_with_perfect_fits_and_refuse_too_few_rows(model):
    t = np.arange(50.0)
    assert model(0.3 * t).test_break().pvalue == 1
    assert model(np.abs(t - 20)).test_break().pvalue == 0.001
    with pytest.raises(ValueError, match="too few rows"):
        model([1.0, 3, 2, 5, 4]).test_break()


def test_a_break_test_reads_as_text_when_printed_or_shown(rng):
    noise = pd.Series(rng.normal(size=60), pd.date_range("2020-01-01", periods=60))
    test = SegmentedRegression.from_trend(noise + 20 * (np.arange(60) >= 31), degree=0).test_break()
    assert pretty(test) == str(test)
    assert "largest at 2020-02-01\np = 0.001, the least possible from 999 simulations" in str(test)
    assert "least possible" not in str(SegmentedRegression.from_trend(noise, degree=0).test_break())
