"""Trends in rates: `from_rates`, the weighted BIC and NCI's intervals, against statsmodels and formulas."""

import io
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import segstats
from segstats import JoinpointRegression, SegmentedRegression
from segstats.cli import main

LIMITS = ["estimate", "lower", "upper"]


def registry(seed=0, n=28):
    rng = np.random.default_rng(seed)
    year = np.arange(1990, 1990 + n)
    relative_error = rng.uniform(0.01, 0.03, n)
    logs = np.interp(year, [1990, 1999, 2009, 2030], [3, 3.4, 3.1, 3.3]) + relative_error * rng.normal(size=n)
    return pd.DataFrame({"year": year, "deaths": np.exp(logs), "se": np.exp(logs) * relative_error})


def model_of(data):
    return JoinpointRegression.from_rates(data.deaths, data.year, se=data.se)


def wls(data, knots):
    design = np.column_stack([np.ones(len(data)), data.year, *(np.maximum(data.year - t, 0) for t in knots)])
    return sm.WLS(np.log(data.deaths), design, (data.deaths / data.se) ** 2).fit()


@pytest.fixture(scope="module")
def fit():
    return model_of(registry()).fit(3, knots="observed")


def test_rates_are_fitted_on_the_log_scale_and_predicted_on_their_own():
    data = registry().sample(frac=1, random_state=0)
    results = model_of(data).fit(breakpoints=[1999, 2009])
    wanted = wls(data, [1999, 2009])
    assert results.ssr == pytest.approx(wanted.ssr)
    pd.testing.assert_series_equal(results.resid, wanted.resid)
    pd.testing.assert_series_equal(results.fittedvalues, np.exp(wanted.fittedvalues))
    pd.testing.assert_series_equal(results.predict(), results.fittedvalues)
    ahead = wanted.get_prediction([[1, 2018, 19, 9]])
    np.testing.assert_allclose(results.forecast(), np.exp(ahead.predicted_mean))
    np.testing.assert_allclose(results.predict(along=[2018]), np.exp(ahead.predicted_mean))
    np.testing.assert_allclose(results.get_prediction(along=[2018]).conf_int(), np.exp(ahead.conf_int()))
    continued = np.exp(wanted.params.to_numpy() @ [1, 2017, 18, 0])
    assert results.counterfactual()["counterfactual"].iloc[-1] == pytest.approx(continued)


@pytest.mark.slow
def test_the_plot_and_the_report_show_the_rate(fit):
    ax = fit.plot().axes[0]
    curve = next(line for line in ax.lines if line.get_label() == "fit").get_ydata()
    assert ax.get_ylabel() == "deaths" and ax.get_xlabel() == "year"
    assert np.nanmax(curve) == pytest.approx(fit.fittedvalues.max())
    assert 15 < ax.get_ylim()[0] < registry().deaths.min()
    assert "percent per year" in str(fit.summary()) and "only on observed values" in " ".join(
        str(fit.summary()).split()
    )
    assert "bends on observed values of year has a smaller" in fit.to_html()


def test_dates_and_periods_give_annual_changes():
    data = registry()
    wanted = model_of(data).fit(3, knots="observed").percent_change(method="nci")[LIMITS]
    dates = pd.to_datetime(data.year.astype(str))
    for year in (dates, dates.dt.to_period("Y")):
        table = model_of(data.assign(year=year)).fit(3, knots="observed").percent_change(method="nci")
        assert table.columns.name == "percent per year"
        np.testing.assert_allclose(table[LIMITS], wanted, atol=0.01)


def test_missing_rows_are_dropped_and_outliers_can_be_set_aside():
    data = registry()
    data.loc[4, "se"] = np.nan
    data.loc[14, ["deaths", "se"]] *= 3
    results = model_of(data).fit(3, knots="observed", robust=True)
    kept = model_of(data.drop([4, 14])).fit(3, knots="observed")
    assert results.outliers[lambda marks: marks].index.tolist() == [14]
    assert results.fittedvalues[14] == pytest.approx(kept.predict(along=[2004])[0])
    results.plot()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate": [3, 0, 2, 1]}, "rate must be positive and finite, but is 0 in row 1"),
        ({"se": [1, 1, -1, 1]}, "se must be positive"),
        ({"se": [1, 1]}, "se has 2 rows but year has 4"),
        ({"rate": [np.nan] * 4}, "nothing to fit"),
    ],
)
def test_bad_rates_are_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        JoinpointRegression.from_rates(**({"rate": [4, 3, 2, 1], "year": [1, 2, 3, 4]} | change))


def test_nci_intervals_come_from_separate_lines_without_the_joinpoints(fit):
    data = registry()
    knots = list(fit.breakpoints)
    slopes = np.cumsum(wls(data, knots).params.to_numpy()[1:])
    lines = [wls(data[(a < data.year) & (data.year < b)], []) for a, b in pairwise([0, *knots, 9999])]
    df = len(data) - 2 - 6
    variances = (
        sum(line.ssr for line in lines)
        / df
        * np.array([line.bse.iloc[1] ** 2 / line.scale for line in lines])
    )

    def percents(slope, half):
        return 100 * np.expm1([slope, slope - half, slope + half]).T

    table = fit.percent_change(0.1, method="nci")
    np.testing.assert_allclose(
        table[LIMITS][:3], percents(slopes, stats.t.ppf(0.95, df) * np.sqrt(variances))
    )
    np.testing.assert_allclose(table.pvalue[:3], 2 * stats.t.sf(np.abs(slopes) / np.sqrt(variances), df))
    for start in (1990, 2003):
        shares = np.diff(np.maximum([1990, *knots, 2017], start)) / (2017 - start)
        wanted = percents(shares @ slopes, stats.norm.ppf(0.975) * np.sqrt(shares**2 @ variances))
        average = fit.percent_change(method="nci", start=start).loc["average", LIMITS]
        np.testing.assert_allclose(average.astype(float), wanted)


def test_with_no_joinpoint_nci_intervals_are_those_of_one_line():
    data = registry()
    table = model_of(data).fit(1).percent_change(method="nci")
    wanted = 100 * np.expm1(wls(data, []).conf_int().iloc[1])
    np.testing.assert_allclose(table[["lower", "upper"]], [wanted, wanted])


def test_nci_intervals_refuse_other_models(fit):
    data = registry()
    logs = np.log(data.deaths)
    others = {
        "pieces that jump": SegmentedRegression.from_trend(logs, data.year).fit(2),
        "covariates": JoinpointRegression(logs, data.year, data.se).fit(1),
        "cov_type='HC1'": fit.get_robustcov_results("HC1"),
        "fewer than two distinct": model_of(data).fit(breakpoints=[1999, 2001]),
    }
    for message, results in others.items():
        with pytest.raises(ValueError, match=message):
            results.percent_change(method="nci")


@pytest.mark.parametrize(("n", "most"), [(6, 1), (7, 2), (16, 3), (17, 4), (28, 6)])
def test_the_weighted_bic_follows_its_formula(n, most):
    data = registry(n, n)
    model = model_of(data)
    results = model.fit(knots="observed", criterion="wbic")
    wanted = []
    for k in range(1, most + 1):
        knots = list(model.fit(k, knots="observed").breakpoints)
        bounds = [0, *knots, 9999]
        weight = 0.0
        for j, knot in enumerate(knots):
            local = data[(bounds[j] < data.year) & (data.year <= bounds[j + 2])]
            weight = max(weight, 1 - wls(local, [knot]).ssr / wls(local, []).ssr)
        wanted.append(np.log(wls(data, knots).ssr / n) + ((2 + weight) * (k - 1) + 2) * np.log(n) / n)
    np.testing.assert_allclose(results.selection["wbic"], wanted)
    assert results.k == np.argmin(wanted) + 1


def test_the_weighted_bic_needs_joined_lines_and_least_squares():
    y = np.arange(20) % 7
    for model in (SegmentedRegression.from_trend(y), JoinpointRegression(y, family="poisson")):
        with pytest.raises(ValueError, match="criterion='wbic' weighs the bends"):
            model.fit(criterion="wbic")


def test_a_saved_fit_keeps_its_scale_its_knots_and_its_criterion(tmp_path):
    results = model_of(registry()).fit(knots="observed", criterion="wbic")
    results.save(tmp_path / "rates.segstats")
    loaded = segstats.load(tmp_path / "rates.segstats")
    assert str(loaded.summary()) == str(results.summary())
    pd.testing.assert_frame_equal(loaded.selection, results.selection)
    pd.testing.assert_series_equal(loaded.model.fit(3, knots="observed").forecast(), results.forecast())


def sites():
    parts = {"lung": registry(1), "skin": registry(2, 20), "rare": registry(3).assign(deaths=0.0)}
    return pd.concat(parts, names=["site"]).reset_index("site").reset_index(drop=True)


def test_groups_share_one_table_of_percent_changes():
    data = sites()
    with pytest.warns(UserWarning, match="1 failed"):
        groups = segstats.fit_groups(data, "site", lambda site: model_of(site).fit(3, knots="observed"))
    with pytest.warns(UserWarning, match="1 failed"):
        table = groups.percent_change(method="nci", start=2000)
    assert table.index.names == ["site", "segment"] and list(table.index.unique("site")) == list(groups)
    for site in ("lung", "skin"):
        wanted = groups[site].percent_change(method="nci", start=2000)
        np.testing.assert_array_equal(table.loc[site][wanted.columns], wanted)
    assert "must be positive" in table.loc[("rare", "average"), "error"]
    with pytest.raises(ValueError, match="No group has percent changes"):
        groups.percent_change(start=1800)


def test_groups_with_common_joinpoints_keep_the_scale_of_the_rate(tmp_path):
    data = sites().query("site != 'rare'")
    model = JoinpointRegression.from_rates(data.deaths, data.year, se=data.se, groups=data.site)
    model.fit(breakpoints=[1999]).save(tmp_path / "sites.segstats")
    results = segstats.load(tmp_path / "sites.segstats")
    for site, own in data.groupby("site"):
        wanted = wls(own, [1999])
        np.testing.assert_allclose(results.fittedvalues[own.index], np.exp(wanted.fittedvalues))
        assert results.predict(along=[1990])[site].item() == pytest.approx(
            np.exp(wanted.fittedvalues.iloc[0])
        )
        change = results.percent_change().loc[(site, 0), "estimate"]
        assert change == pytest.approx(100 * np.expm1(wanted.params.iloc[1]))
    assert results.plot().axes[0].get_ylim()[0] > 10
    with pytest.raises(ValueError, match="knots='observed' is not offered with groups"):
        model.fit(2, knots="observed")
    with pytest.raises(ValueError, match="method='nci' is not offered with groups"):
        results.percent_change(method="nci")


def test_the_command_line_gives_the_same_table(tmp_path, capsys):
    sites().to_csv(tmp_path / "sites.csv", index=False)
    registry(1).to_csv(tmp_path / "lung.csv", index=False)
    flags = ["--y", "deaths", "--along", "year", "--se", "se", "--knots", "observed", "--criterion", "wbic"]
    wanted = model_of(registry(1)).fit(knots="observed", criterion="wbic").percent_change(method="nci")
    for file, by in (("lung.csv", []), ("sites.csv", ["--by", "site"])):
        assert main([str(tmp_path / file), *flags, *by, "--percent-change", "nci"]) == 0
        table = pd.read_csv(io.StringIO(capsys.readouterr().out))
        np.testing.assert_allclose(table[LIMITS][: len(wanted)], wanted[LIMITS])
    assert main([str(tmp_path / "lung.csv"), *flags, "--weights", "se"]) == 2
    assert "Leave out either it or --weights" in capsys.readouterr().err
