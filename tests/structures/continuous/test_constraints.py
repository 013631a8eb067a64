"""Joined lines with held slopes or a held intercept, against least squares on the dense design."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import segstats
from segstats import JoinpointRegression

PAIRS = [[None, 0], [0, None], [None, -0.7], [1.5, None], [1, 0], [None, None]]


def sample(seed, n=40, distinct=14):
    """Return y, a sorted axis with ties, a covariate and weights."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.choice(rng.uniform(-1, 10, distinct), n))
    x, w = rng.normal(2, 1, (n, 1)), rng.uniform(0.5, 2, n)
    shape = np.interp(t, [-1, *np.sort(rng.uniform(0, 10, 2)), 10], rng.normal(0, 3, 4))
    return shape + x[:, 0] + rng.normal(size=n), t, x, w


def dense(y, t, x, knots, slopes, intercept):
    """Return the response less the held columns, the free columns, and which are free."""
    ramps = np.diff([0 * t, *(np.minimum(t, knot) for knot in knots), t], axis=0)
    design = np.column_stack([np.ones(len(t)), ramps.T, x])
    held = np.array([intercept, *slopes, *[None] * x.shape[1]], float)
    return y - design @ np.nan_to_num(held), design[:, np.isnan(held)], np.isnan(held)


def dense_ssr(y, t, x, w, knots, slopes, intercept):
    rest, design, _ = dense(y, t, x, knots, slopes, intercept)
    rest, design = rest * np.sqrt(w), design * np.sqrt(w)[:, None]
    return ((rest - design @ np.linalg.lstsq(design, rest)[0]) ** 2).sum()


def gaps(t, slopes, intercept, min_size):
    """Yield the gaps, one a knot, that leave each segment enough rows and values."""
    needs = [1 + (slope is None) for slope in slopes]
    needs[0] = 1 if intercept is not None and t[0] != 0 else needs[0]
    for cuts in combinations(np.flatnonzero(np.diff(t)) + 1, len(slopes) - 1):
        pieces = zip(np.split(t, cuts), needs, strict=True)
        if all(len(piece) >= min_size and len(set(piece)) >= need for piece, need in pieces):
            yield [(t[cut - 1], t[cut]) for cut in cuts]


@pytest.mark.slow
@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(PAIRS), st.sampled_from([None, 0, 2.5]), st.integers(2, 5))
def test_one_break_is_the_best_of_all(seed, slopes, intercept, min_size):
    y, t, x, w = sample(seed)
    fit = JoinpointRegression(y, t, x, weights=w).fit(slopes=slopes, intercept=intercept, min_size=min_size)

    def ssr(knot):
        return dense_ssr(y, t, x, w, [knot], slopes, intercept)

    best = min(
        min(*map(ssr, gap), minimize_scalar(ssr, bounds=gap, options={"xatol": 1e-7}).fun)
        for (gap,) in gaps(t, slopes, intercept, min_size)
    )
    assert fit.is_optimal
    assert_allclose([fit.ssr, ssr(fit.breakpoints[0])], best, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("slopes", "intercept"), [([0, None, 0], None), ([None, 0, None], None), ([None, None, None], 0)]
)
def test_two_breaks_do_as_well_as_a_fine_grid(seed, slopes, intercept):
    y, t, x, w = sample(seed)
    fit = JoinpointRegression(y, t, x, weights=w).fit(slopes=slopes, intercept=intercept, min_size=3)
    best = min(
        dense_ssr(y, t, x, w, [a, b], slopes, intercept)
        for first, second in gaps(t, slopes, intercept, 3)
        for a in np.linspace(*first, 5)
        for b in np.linspace(*second, 5)
    )
    assert fit.ssr <= best * (1 + 1e-9)
    assert_allclose(fit.ssr, dense_ssr(y, t, x, w, fit.breakpoints, slopes, intercept))
    assert fit.is_optimal


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HC3", "HAC"])
@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize(("slopes", "intercept"), [([None, 0], None), ([0.5, None], 1), ([1, 0], None)])
def test_errors_equal_statsmodels(slopes, intercept, is_given, cov_type):
    noise, t, x, w = sample(3, 60, 500)
    before, after = (2 if slope is None else slope for slope in slopes)
    y = 1 + before * t + (after - before) * np.maximum(t - 5, 0) + noise / 100
    errors = {"cov_type": cov_type, "cov_kwds": {"maxlags": 2} if cov_type == "HAC" else None}
    t = t + np.arange(60) * 1e-6  # no ties, so that the rows have one order
    fit = JoinpointRegression(y, t, x, weights=w).fit(
        slopes=slopes, intercept=intercept, breakpoints=[4.5] if is_given else None, **errors
    )
    rest, design, free = dense(y, t, x, fit.breakpoints, slopes, intercept)
    plain, later = sm.WLS(rest, design, w).fit(), np.arange(60) >= fit.break_indices[0]
    assert_allclose(fit.params[free], plain.params, atol=1e-9)
    assert_allclose(fit.predict(x, t), y - plain.resid, atol=1e-9)
    linear = design if is_given else np.column_stack([design, later])
    reference = sm.WLS(rest, linear, w).fit()
    assert fit.df_resid == reference.df_resid
    if_exact = sm.WLS(plain.resid, linear, w).fit(**errors)
    assert_allclose(if_exact.ssr, plain.ssr, rtol=1e-9)  # the knot lies inside a gap
    assert_allclose(fit.bse[free], if_exact.bse[: free.sum()], rtol=1e-6)
    knot_error = 0 if is_given else if_exact.bse[-1] / abs(np.diff(fit.params[1:3]))
    assert_allclose(fit.breakpoint_bse, knot_error, rtol=1e-6)


def test_a_held_coefficient_keeps_its_value_and_is_not_tested():
    y, t, x, _ = sample(1)
    fit = JoinpointRegression(y, t, x).fit(slopes=[None, 0.3], intercept=0.1, cov_type="auto")
    assert fit.params[[0, 2]].tolist() == [0.1, 0.3]
    assert fit.bse[[0, 2]].tolist() == [0, 0]
    assert np.isnan(fit.pvalues).tolist() == [True, False, True, False]
    assert np.isnan(fit.t_test("slope[1] = 0").pvalue)
    assert_allclose(fit.t_test("slope[1] = slope[0]").sd, fit.bse[1])
    assert_allclose(fit.aic, -2 * fit.llf + 2 * 4)
    assert "slopes=[None, 0.3], intercept=0.1" in fit.call
    with pytest.raises(ValueError, match="held"):
        fit.f_test("slope[1] = 0")


def test_holding_nothing_changes_nothing():
    model = JoinpointRegression(*sample(2)[:3])
    model.fit(slopes=[None, 0])
    assert model.fit(slopes=[None, None]).params.tolist() == model.fit(2).params.tolist()


def test_a_plateau_may_rest_on_one_dose():
    dose = np.repeat([0.0, 50, 100], 3)
    fit = JoinpointRegression(np.minimum(dose, 80) + np.tile([-1, 0, 1], 3), dose).fit(slopes=[None, 0])
    assert_allclose(fit.breakpoints, [80])


def test_slopes_are_per_time_unit_beside_a_season():
    days = np.arange(140)
    y = 3 + np.minimum(days, 60.5) + np.tile([3, -1, -1, -1, 0, 0, 0], 20)
    model = JoinpointRegression(y, pd.date_range("2020-01-01", periods=140), time_unit="7D", season=7)
    fit = model.fit(slopes=[7, 0], intercept=3)
    assert fit.ssr < 1e-18
    assert fit.breakpoints[0].round("h") == pd.Timestamp("2020-03-01 12:00")


@pytest.mark.slow
@pytest.mark.parametrize("knots", [[], [30], [30, 70]])
def test_k_is_chosen_through_the_origin(knots):
    t = np.arange(5.0, 105)
    y = t + sum((-1) ** j * 2 * np.minimum(t, knot) for j, knot in enumerate(knots))
    fit = JoinpointRegression(y + np.random.default_rng(0).normal(size=100), t).fit(intercept=0)
    assert_allclose(fit.breakpoints, knots, atol=1)
    assert_allclose(fit.predict(along=[0]), 0, atol=1e-10)


@pytest.mark.parametrize("noise", [1e-6, 1.0])
def test_a_long_series_far_from_the_origin(noise):
    t = 1e6 + np.arange(30_000.0)
    y = np.minimum(t, 1_020_000.5) + noise * np.random.default_rng(0).normal(size=len(t))
    fit = JoinpointRegression(y, t).fit(slopes=[None, 0], intercept=0)
    assert_allclose(fit.breakpoints, 1_020_000.5, rtol=0, atol=noise / 10)


def test_holds_survive_saving(tmp_path):
    fit = JoinpointRegression(*sample(4)[:3]).fit(slopes=[0, None, 1], intercept=2)
    fit.save(tmp_path / "fit")
    loaded = segstats.load(tmp_path / "fit")
    assert_allclose([loaded.params, loaded.bse], [fit.params, fit.bse])
    assert loaded.model.fit(1).bse.min() > 0


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"slopes": 0}, TypeError, "an entry a segment"),
        ({"slopes": {1: 0}}, TypeError, "an entry a segment"),
        ({"slopes": []}, ValueError, "empty"),
        ({"slopes": [None, "0"]}, TypeError, r"slopes\[1\]"),
        ({"slopes": [True, False]}, TypeError, r"slopes\[0\]"),
        ({"slopes": [np.nan, 0]}, ValueError, "None to estimate"),
        ({"slopes": [None, 0, 0]}, ValueError, "no bend"),
        ({"slopes": [None, 0], "k": 3}, ValueError, "k=3"),
        ({"slopes": [None, 0], "max_k": 3}, ValueError, "slopes sets k=2"),
        ({"slopes": [None, 0], "criterion": "bic"}, ValueError, "slopes sets k=2"),
        ({"slopes": [None, 0], "breakpoints": [3, 6]}, ValueError, "3 segments"),
        ({"slopes": [None, 0] * 6}, ValueError, "do not fit"),
        ({"intercept": False}, TypeError, "intercept"),
        ({"intercept": np.inf}, ValueError, "finite"),
    ],
)
def test_bad_holds_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        JoinpointRegression(*sample(0)[:2]).fit(**options)
