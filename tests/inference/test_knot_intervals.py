"""Profile intervals of joined lines, against refits on the dense design."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from segstats import JoinpointRegression
from segstats.inference.break_intervals.cutoff import cutoff
from segstats.structures.continuous.profile import ProfileRegression
from tests import oracles

DOSES = np.repeat([0.0, 50, 100, 150, 200], 5)
LIMITS = ["lower", "upper"]


@pytest.fixture
def data(rng):
    x, z, w = np.sort(rng.uniform(1, 11, 90)), rng.normal(5, 1, (90, 1)), rng.uniform(0.5, 2, 90)
    return x, z, w, np.interp(x, [0, 4, 8, 11], [0, 4, 4, 1]) + z[:, 0] + rng.normal(0, 0.4, 90)


@pytest.mark.slow
@pytest.mark.parametrize(
    "held",
    [{}, {"slopes": [None, 0, None]}, {"intercept": 0.5}, {"slopes": [1, None, -1], "intercept": 0}],
    ids=str,
)
@pytest.mark.parametrize("j", [0, 1])
def test_sliding_a_knot_equals_refitting(data, held, j):
    x, z, w, y = data
    fit = JoinpointRegression(y, x, z, weights=w).fit(3, **held)._fitted.fit
    values = np.array([held.get("intercept"), *held.get("slopes", [None] * 3), None, None], float)
    free, places, rises = np.isnan(values), fit.spline.knots[j] + np.array([-1.5, 0, 0.7]), []
    slid = ProfileRegression(fit, j)(places)
    for i, place in enumerate(places):
        knots = np.where(np.arange(2) == j, place, fit.spline.knots)
        X = np.column_stack([oracles.slope_design(x, knots, z), np.arange(90) >= fit.edges[2 - j]])
        theirs = sm.WLS(y - X[:, ~free] @ values[~free], X[:, free], w).fit()
        contrasts = np.array([[1, 0], [0, 1], [-1, 1]]) @ np.eye(6)[j + 1 : j + 3]
        own = contrasts[:, free]
        assert_allclose(slid.slopes[i], own @ theirs.params + contrasts[:, ~free] @ values[~free], atol=1e-8)
        assert_allclose(slid.variances[i], np.diag(own @ theirs.normalized_cov_params @ own.T), atol=1e-9)
        rises.append(theirs.ssr)
    assert_allclose(np.diff(slid.ssr), np.diff(rises), atol=1e-7)


def test_the_limits_lie_where_the_ssr_has_risen_by_one_cutoff(data):
    x, y = data[0][:60], (data[3] - data[1][:, 0])[:60]
    found = JoinpointRegression(y, x).fit(2)
    ends = found.breakpoint_conf_int(0.1).loc[0, LIMITS]
    rises = [oracles.span_ssr(oracles.slope_design(x, [knot]), y) - found.ssr for knot in ends]
    designs = [oracles.slope_design(x, [knot]) for knot in np.linspace(*ends, 400)]
    for slope in found.slopes(0.1).loc[0, LIMITS]:
        rises.append(min(oracles.span_ssr(X[:, [0, 2]], y - slope * X[:, 1]) for X in designs) - found.ssr)
    assert_allclose(rises, rises[0], rtol=2e-3)
    assert 1 < rises[0] / found.scale / stats.f.ppf(0.9, 1, found.df_resid) < 1.25


@pytest.mark.parametrize("strength", [3.5, 5.0, 10.0])
def test_the_cutoff_is_a_quantile_given_the_statistic_at_the_true_knot(rng, strength):
    x, rise = np.linspace(0, 1, 200), cutoff(strength, np.array([200]), 0.05)
    hinges = sm.OLS(np.maximum(x[:, None] - x[1:-1], 0), sm.add_constant(x)).fit().resid
    hinges /= np.linalg.norm(hinges, axis=0)
    noise, true = rng.normal(size=(8000, 200)), hinges[:, 99]
    y = noise + np.outer(np.sqrt(strength**2 - rise) - noise @ true, true)
    assert 0.035 < np.mean(np.abs(y @ hinges).max(axis=1) > strength) < 0.06


@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize(("sign", "side"), [(1, "lower"), (-1, "upper")])
def test_a_bend_within_the_outermost_gap_is_open_and_its_slope_unbounded(rng, noise, sign, side):
    y = 0.1 * np.minimum(DOSES, 35) + noise * rng.normal(size=25)
    found = JoinpointRegression(y, sign * DOSES).fit(2)
    place, slopes = found.breakpoint_conf_int().loc[0], found.slopes()[::sign]
    assert (place[side], place[f"{side}_open"], place["lower_open"] + place["upper_open"]) == (0, 1, 1)
    nearest, farthest = np.sort(sign * slopes.iloc[0][LIMITS])
    assert 0.05 < nearest < 0.08
    assert farthest == np.inf
    assert np.isfinite(slopes.iloc[1][LIMITS]).all()
    assert "inf" in found.summary().as_text()


def test_min_size_does_not_confine_an_interval(rng):
    x = np.arange(60.0)
    found = JoinpointRegression(np.minimum(x, 8) + rng.normal(0, 0.3, 60), x).fit(2, min_size=20)
    assert found.breakpoint_conf_int().loc[0, "lower"] < 8 < found.breakpoints[0]


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3", "HAC", "auto"])
def test_a_sharp_bend_has_walds_intervals(rng, cov_type):
    x = np.linspace(0, 1, 2000)
    y = 30 * np.abs(x - 0.4) + x * rng.normal(size=2000)
    found = JoinpointRegression(y, x, season=0.1).fit(2, cov_type=cov_type)
    for table in (found.slopes, found.slope_changes):
        assert_allclose(np.diff(table()[LIMITS]), np.diff(table(method="wald")[LIMITS]), rtol=0.08)


def test_given_breakpoints_and_held_slopes_are_not_profiled(data):
    model = JoinpointRegression(data[3], data[0], data[1])
    known = model.fit(breakpoints=[4, 8])
    pd.testing.assert_frame_equal(known.slopes(), known.slopes(method="wald"))
    assert_allclose(model.fit(3, slopes=[None, 0, None]).slopes().loc[1], [0, 0, np.nan, np.nan, 0, 0])
    with pytest.raises(ValueError, match="'wald'"):
        known.slopes(method="delta")


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([0, 1, 10]))
def test_intervals_hold_the_estimate_and_grow_with_the_level(seed, k, bend):
    rng = np.random.default_rng(seed)
    x = np.repeat(rng.lognormal(size=14), rng.integers(1, 4, 14))
    found = JoinpointRegression(bend * np.abs(x - 1) + rng.normal(size=len(x)), x).fit(k)
    for table in (found.slopes, found.slope_changes, found.breakpoint_conf_int):
        wide, narrow = table(0.01), table(0.2)
        centre = narrow.get("estimate", narrow.get("breakpoint"))
        nested = np.array([wide["lower"], narrow["lower"], centre, narrow["upper"], wide["upper"]])
        assert (nested[:-1] <= nested[1:] + 1e-9).all()


def test_a_spare_knot_may_lie_on_either_side_of_a_clear_one():
    x = np.linspace(0, 1, 200)
    model = JoinpointRegression(20 * np.abs(x - 0.5) + np.cos(np.arange(200) ** 2), x)
    assert not model.fit(2).breakpoint_conf_int()[["lower_open", "upper_open"]].any(axis=None)
    places = model.fit(3).breakpoint_conf_int()
    assert (places.loc[0, "lower"], places.loc[1, "upper"]) == (0, 1)
    assert places.loc[0, "lower_open"] == places.loc[1, "upper_open"] == 1


def test_the_repr_gives_a_breakpoint_between_months_as_the_nearer():
    months = pd.date_range("2020-01-01", periods=12, freq="MS")
    found = JoinpointRegression(np.abs(np.arange(12) - 4.37), months).fit(2)
    assert "= 2020-05;" in repr(found)
