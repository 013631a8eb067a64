"""What statsmodels users expect, short tables, and sizes past the limits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from segstats import JoinpointRegression, SegmentedRegression, limits
from tests import oracles

trend = SegmentedRegression.from_trend


@pytest.fixture
def pair(rng):
    t, w = rng.permutation(80), rng.uniform(0.5, 2, 80)
    X = sm.add_constant(rng.normal(size=80))
    y = X[:, 1] + 4 * (t >= 30) + rng.normal(size=80)
    dense = np.hstack([X * (t < 30)[:, None], X * (t >= 30)[:, None]])
    return SegmentedRegression(y, X, along=t, weights=w).fit(2), sm.WLS(y, dense, w).fit(), X


def test_members_equal_statsmodels(pair):
    ours, theirs, X = pair
    assert_allclose(ours.resid_pearson, theirs.resid_pearson)
    assert_allclose(ours.mse_resid, theirs.mse_resid)
    assert_allclose(ours.model.endog, theirs.model.endog)
    assert_allclose(ours.model.exog, X)
    assert not ours.model.endog.flags.writeable


@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "HC3", "use_t": False}, {"cov_type": "HAC", "maxlags": 0}]
)
def test_other_errors_equal_statsmodels_and_leave_the_original(pair, options):
    ours, theirs, _ = pair
    before = ours.pvalues
    assert_allclose(
        ours.get_robustcov_results(**options).pvalues, theirs.get_robustcov_results(**options).pvalues
    )
    assert_allclose(ours.pvalues, before)
    assert ours.cov_type == "nonrobust"


def test_summary_col_sets_several_fits_of_one_model_side_by_side(nile):
    model = SegmentedRegression.from_formula("volume ~ 1", nile, along="year")
    fits = [model.fit(2), model.fit(1), JoinpointRegression(nile.volume.to_numpy()).fit(2)]
    table = summary_col(fits).tables[0]
    assert table.loc["Intercept[1]"].tolist() == [f"{nile.volume[28:].mean():.4f}", "", ""]
    assert table.loc["Intercept[0]"].iloc[1] == f"{nile.volume.mean():.4f}" and "slope[1]" in table.index
    assert fits[0].model is model
    assert "Flow" in fits[0].summary(title="Flow").as_text().splitlines()[0]


def test_a_forecast_continues_the_trend_and_the_season():
    months = pd.date_range("2001-01-31", periods=66, freq="ME")
    y = pd.Series(9 * (np.arange(66) >= 20) + np.cos(months.month * np.pi / 6), months)
    found = trend(y[:60], degree=0, season="Y").fit(2).forecast(6)
    assert found.index.equals(months[60:])
    assert_allclose(found, y[60:], atol=1e-8)


def test_a_forecast_takes_the_regressors(rng):
    data = pd.DataFrame({"t": np.arange(0, 60, 2), "x": rng.normal(size=30)}).eval("y = 3 * x + (t > 20)")
    results = SegmentedRegression.from_formula("y ~ x", data, along="t").fit(2)
    assert results.forecast(2, {"x": [1, 2]}).round(6).to_dict() == {60: 4, 62: 7}
    with pytest.raises(ValueError, match="exog is needed"):
        results.forecast(2)


def test_a_share_of_few_rows_leaves_each_segment_a_residual():
    twelve = [5.1, 4.7, 5.3, 4.9, 5.2, 5.0, 8.1, 7.8, 8.4, 8.0, 7.7, 8.2]
    assert trend(twelve, degree=0).fit(min_size=0.15, criterion="bic").k == 2
    assert trend(twelve).fit(2, min_size=0.15).min_size == 3
    assert trend(twelve, degree=0).fit(min_size=1, criterion="bic").k < 12


def test_six_rates_may_bend_in_the_first_gap_that_has_two_rows():
    rates, crop = np.arange(0.0, 251, 50), np.array([4.1, 7.0, 7.5, 7.9, 7.6, 7.8])
    assert JoinpointRegression(crop, rates).fit(2).ssr == pytest.approx(
        oracles.best_joined(rates, crop, 2, 2)
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda y: trend(y, degree=0).fit(6000), "k is 6,000"),
        (lambda y: JoinpointRegression(y).fit(1000), "k is 1,000"),
        (lambda y: trend(y, season=7).fit(1000), "k is 1,000"),
        (lambda y: JoinpointRegression(y).fit(breakpoints=np.arange(4, 19000, 4)), "breakpoints"),
        (lambda y: trend(y).fit(max_k=10**6), "max_k"),
        (lambda y: trend(y).path(10**6), "max_k"),
        (lambda y: trend(y).test_break(replications=10**9), "replications"),
        (lambda y: trend(y).fit(2).test_each_break(replications=10**9), "replications"),
        (lambda y: trend(y).fit(1, cov_type="HAC", cov_kwds={"maxlags": 10**9}), "maxlags"),
        (lambda y: trend(y).fit(1).forecast(10**12), "steps"),
    ],
)
def test_sizes_past_the_limits_are_refused(rng, call, cause):
    with pytest.raises(ValueError, match=f"{cause}.*the limit is"):
        call(rng.normal(size=20_000))


def test_a_search_counts_its_memory_first(rng, monkeypatch):
    monkeypatch.setattr(limits, "FACTOR_BYTES", 1 << 20)
    with pytest.raises(ValueError, match=r"memory.*20 regressors"):
        SegmentedRegression(rng.normal(size=900), rng.normal(size=(900, 20))).fit(2, method="dp")


def test_a_huge_max_k_is_fine_where_the_rows_set_the_limit():
    assert trend([1, 2, 1, 2, 9, 8, 9, 8], degree=0).fit(max_k=10**9).k == 2
