"""The results of ``variance="segment"``, against statsmodels and SciPy, and with the other features."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import segstats
from segstats import SegmentedRegression
from segstats.cli.command import main
from segstats.inference.variance import Spread
from tests.oracles import block_design


@pytest.fixture
def table(rng):
    x = rng.normal(size=150)
    w = rng.uniform(0.5, 2, 150)
    y = 1 + 2 * x + rng.normal(size=150) * np.repeat([1, 5, 1], 50) / np.sqrt(w)
    return pd.DataFrame({"y": y, "x": x, "w": w, "day": pd.date_range("2020-01-01", periods=150)})


def regression(table):
    return SegmentedRegression.from_formula("y ~ x", table, along="day", weights="w", variance="segment")


def levels(y, **options):
    return SegmentedRegression.from_trend(y, degree=0, variance="segment", **options)


def separate_fits(table, fit):
    parts = np.split(np.arange(len(table)), fit.break_indices)
    return [
        sm.WLS.from_formula("y ~ x", table.iloc[rows], weights=table.w.iloc[rows]).fit() for rows in parts
    ]


def test_each_segment_equals_its_own_regression(table, rng):
    fit = regression(table.iloc[rng.permutation(150)]).fit(3)
    own = separate_fits(table, fit)
    np.testing.assert_allclose(fit.params, np.concatenate([each.params for each in own]))
    np.testing.assert_allclose(fit.bse, np.concatenate([each.bse for each in own]))
    np.testing.assert_allclose(fit.segments["std"], [np.sqrt(each.scale) for each in own])
    np.testing.assert_allclose(fit.segments["ssr"], [each.ssr for each in own])
    np.testing.assert_allclose(fit.resid.sort_index(), np.concatenate([each.resid for each in own]))
    np.testing.assert_allclose(fit.resid_pearson.sort_index(), np.concatenate([e.resid_pearson for e in own]))
    assert fit.ssr == pytest.approx(sum(each.ssr for each in own))
    assert fit.llf == pytest.approx(sum(each.llf for each in own))
    assert fit.aic == pytest.approx(-2 * fit.llf + 2 * (6 + 3 + 2))
    assert fit.bic == pytest.approx(-2 * fit.llf + np.log(150) * (6 + 3 + 2))


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3", "HAC"])
def test_errors_equal_those_of_weighted_least_squares(table, cov_type):
    lags = {"cov_kwds": {"maxlags": 3}} if cov_type == "HAC" else {}
    fit = regression(table).fit(3, cov_type=cov_type, **lags)
    weights = table.w / np.repeat(fit.segments["std"], fit.segments["nobs"]).to_numpy() ** 2
    design = block_design(sm.add_constant(table.x.to_numpy()), fit.break_indices)
    theirs = sm.WLS(table.y, design, weights).fit(cov_type=cov_type, **lags)
    np.testing.assert_allclose(fit.cov_params(), theirs.cov_params(), atol=1e-12)
    np.testing.assert_allclose(fit.conf_int(), theirs.conf_int())


def test_prediction_bands_use_each_segments_variance(table, rng):
    shuffled = table.iloc[rng.permutation(150)]
    fit = regression(shuffled).fit(3)
    own = separate_fits(table, fit)
    scales = np.repeat([each.scale for each in own], fit.segments["nobs"])
    np.testing.assert_allclose(fit.get_prediction().var_resid, (scales / table.w)[shuffled.index])
    new = table.iloc[[75, 5]]
    theirs = [own[1].get_prediction(new[:1], weights=1.0), own[0].get_prediction(new[1:], weights=1.0)]
    np.testing.assert_allclose(fit.get_prediction(new).se_obs, [each.se_obs[0] for each in theirs])


def test_a_segment_at_the_floor_leaves_the_others_errors_alone(rng):
    y = np.concatenate([np.full(50, 3.0), rng.normal(size=50)])
    fit = levels(y).fit(2)
    assert fit.bse[1] == pytest.approx(stats.sem(y[50:]))
    assert np.isfinite(fit.llf) and "is its floor" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("y", [np.full(40, 2.0), np.zeros(40), np.repeat([0.0, 5.0], [17, 23])])
def test_data_without_noise_have_no_spread(y):
    fit = levels(y).fit()
    assert fit.k == len(set(y)) and not fit.segments["std"].any()
    assert "perfect" in str(fit.summary())


def test_light_tails_give_the_f_interval():
    y = np.tile([1.0, -1.0], 30) * np.repeat([1, 3], [20, 40])
    fit = levels(y).fit(breakpoints=[20])
    spread = Spread(fit._fitted.fit)
    ratio = y[20:].var(ddof=1) / y[:20].var(ddof=1)
    expected = np.sqrt(ratio / np.array([1, *stats.f.ppf([0.975, 0.025], 39, 19)]))
    np.testing.assert_allclose(np.ravel(spread.ratios(0.05)), expected)
    assert all(f"{value:.3f}" in str(fit.summary()) for value in expected)


def test_intervals_for_the_ratio_and_the_break_cover_under_heavy_tails(rng):
    ratios = []
    places = []
    for _ in range(100):
        fit = levels(rng.standard_t(5, 200) * np.repeat([1, 3], 100)).fit(2)
        _, lower, upper = Spread(fit._fitted.fit).ratios(0.05)
        ratios.append(lower[0] <= 3 <= upper[0])
        lower, upper = fit.breakpoint_conf_int().loc[0, ["lower", "upper"]]
        places.append(lower <= 100 <= upper and upper - lower < 100)
    assert min(np.mean(ratios), np.mean(places)) >= 0.88


def test_the_profile_is_that_of_this_likelihood(table):
    model = regression(table)
    days, deviances = model.fit(2)._fitted.profile(0)
    for place in (0, 30, -1):
        assert deviances[place] == pytest.approx(model.fit(breakpoints=[days[place]]).deviance)


def test_the_order_of_tied_rows_changes_nothing(rng):
    along = np.repeat(np.arange(60), 3)
    y = rng.normal(size=180) * np.repeat([1, 3], 90)
    order = rng.permutation(180)
    fits = [levels(y[rows], along=along[rows]).fit(3) for rows in (order, np.arange(180))]
    pd.testing.assert_frame_equal(fits[0].test_each_break(), fits[1].test_each_break())


@pytest.mark.slow
def test_views_show_the_spread(table):
    fit = levels(table.y - 2 * table.x, along=table.day).fit()
    page = fit.to_html()
    rise, fall = re.findall(r"<li>The standard deviation of \S+ (\w+)", page)
    assert rise in ("rises", "rose", "becomes", "became") and fall in ("falls", "fell")
    assert "squared error" not in page and "std" in fit._repr_html_()
    (line,) = [line for line in fit.plot().axes[0].lines if "std" in line.get_label()]
    upper = fit.segments["level"] + 2 * fit.segments["std"]
    np.testing.assert_allclose(pd.Series(line.get_ydata()).dropna().round(9).unique(), upper)


def test_a_saved_fit_keeps_its_variances(table, tmp_path):
    fit = regression(table).fit()
    fit.save(tmp_path / "fit")
    loaded = segstats.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(fit.summary()) and "variance='segment'" in loaded.call
    assert loaded.model.fit(2).deviance == regression(table).fit(2).deviance


def test_groups_list_the_ssr_and_the_deviations(table):
    groups = segstats.fit_groups(table.assign(g="a"), "g", lambda rows: regression(rows).fit(3))
    assert groups.table["ssr"].item() == pytest.approx(groups["a"].ssr) and "std" in groups.segments


def test_the_command_line(table, tmp_path, capsys):
    table.to_csv(tmp_path / "rows.csv", index=False)
    words = [str(tmp_path / "rows.csv"), "--formula", "y ~ x", "--along", "day", "--variance", "segment"]
    assert main([*words, "--table"]) == 0
    assert ",std," in capsys.readouterr().out
    assert main([*words, "--continuous"]) != 0
    assert "--variance" in capsys.readouterr().err


Y = np.random.default_rng(0).poisson(9, 60)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: SegmentedRegression.from_trend(Y, variance="own"), "variance"),
        (lambda: levels(Y, family="poisson"), "family='poisson'"),
        (lambda: levels(Y, shared=np.arange(60) % 2), "shared"),
        (lambda: levels(Y, along=np.arange(60) // 2, groups=np.arange(60) % 2), "groups"),
        (lambda: levels(Y, season=12), "season"),
        (lambda: levels(pytest.importorskip("dask.array").from_array(Y, 20)), "Dask"),
        (lambda: levels(Y).fit(2, method="greedy"), "greedy"),
        (lambda: levels(Y).fit(robust=True), "robust"),
        (lambda: levels(Y).fit(min_change=1), "min_change"),
        (lambda: levels(Y).fit(criterion="lwz"), "lwz"),
        (lambda: levels(Y).fit(2, min_size=1), "min_size=1"),
        (lambda: levels(Y).fit(breakpoints=[1]), "segment 0"),
        (lambda: levels(Y).test_break(), "test_break"),
        (lambda: levels(Y).fit(2).test_additional_break(), "test_additional_break"),
        (lambda: levels(Y).fit(2).test_each_break(cov_type="HC0"), "HC0"),
        (lambda: levels(Y).fit(2).breakpoint_conf_int(method="bai"), "bai"),
        (lambda: levels(Y).fit(2).ssr_lower_bound, "deviance_lower_bound"),
    ],
)
def test_what_does_not_combine_is_refused_by_name(call, named):
    with pytest.raises(ValueError, match=named):
        call()
