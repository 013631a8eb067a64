"""`JoinpointRegression` against R's segmented, and against statsmodels on the linearised design."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from segstats import JoinpointRegression
from tests import oracles


@pytest.mark.parametrize("k", [2, 3])
def test_a_curve_gives_rs_numbers(from_r, k):
    x, expected = np.arange(1, 101), from_r["joined"][k - 2]
    found = JoinpointRegression(10 * np.sin(x / 30) + np.cos(x**2) / 2, x).fit(k)
    assert_allclose(found.breakpoints, expected["breakpoints"], rtol=1e-6)
    assert_allclose(found.breakpoint_bse, expected["breakpoint_errors"], rtol=1e-5)
    assert_allclose(
        found.slopes()[["estimate", "std_err"]].T, [expected["slopes"], expected["slope_errors"]], 1e-5
    )
    assert_allclose([[found.ssr], [found.df_resid]], [expected["rss"], expected["df"]])
    half = stats.t.ppf(0.975, found.df_resid) * found.breakpoint_bse
    assert_allclose(found.breakpoint_conf_int(method="delta")["upper"], found.breakpoints + half)


@pytest.mark.parametrize("unit", ["D", "Y", "h"])
def test_a_row_at_a_breakpoint_starts_the_later_segment(nile, unit):
    dates = pd.to_datetime(nile["year"].astype(str), format="%Y")
    found = JoinpointRegression(nile["volume"], dates, time_unit=unit).fit(2)
    assert found.breakpoints.round("s").tolist() == [pd.Timestamp("1913")] == [found.segments["start"][1]]


@pytest.fixture
def frame(rng):
    x = np.sort(rng.uniform(100, 110, 150))
    table = pd.DataFrame({"x": x, "z": rng.normal(40, 1, 150), "w": rng.uniform(0.5, 2, 150)})
    return table.assign(
        y=np.interp(x, [100, 103, 107, 110], [0, 3, 1, 4]) + table["z"] + rng.normal(0, 0.2, 150)
    )


def linearised(frame, knots, estimated=True):
    x = frame["x"].to_numpy()
    return np.column_stack(
        [oracles.slope_design(x, knots, frame[["z"]].to_numpy()), *(x > k for k in knots if estimated)]
    )


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HC3", "HAC"])
def test_errors_and_predictions_equal_statsmodels(frame, cov_type):
    options = {"cov_type": cov_type, "cov_kwds": {"maxlags": 3} if cov_type == "HAC" else None}
    shuffled = frame.sample(frac=1, random_state=0)
    ours = JoinpointRegression.from_formula("y ~ x + z", shuffled, along="x", weights="w").fit(3, **options)
    assert not np.isin(
        ours.breakpoints, frame["x"]
    ).any()  # between rows, the jumps of the linear model are 0
    theirs = sm.WLS(frame["y"].to_numpy(), linearised(frame, ours.breakpoints), frame["w"]).fit(**options)
    assert ours.params.index.tolist() == ["Intercept", "slope[0]", "slope[1]", "slope[2]", "z"]
    assert_allclose(ours.params, theirs.params[:5], rtol=1e-6)
    assert_allclose(ours.cov_params(), theirs.cov_params()[:5, :5], rtol=1e-6, atol=1e-10)
    assert_allclose(
        [ours.rsquared_adj, ours.llf, ours.df_model], [theirs.rsquared_adj, theirs.llf, theirs.df_model]
    )
    assert_allclose(ours.resid.sort_index(), theirs.resid, atol=1e-7)
    changes = theirs.t_test(np.diff(np.eye(7)[1:4], axis=0)).summary_frame()
    assert_allclose(ours.slope_changes(method="wald"), changes, rtol=1e-5)
    assert_allclose(ours.breakpoint_bse, theirs.bse[5:] / changes["coef"].abs(), rtol=1e-6)
    new = pd.DataFrame({"x": [95.0, 104, 120], "z": [40.0, 0, 41]})
    expected = theirs.get_prediction(linearised(new, ours.breakpoints), weights=1.0).summary_frame()
    assert_allclose(ours.get_prediction(new).summary_frame(), expected, rtol=1e-6)


def test_given_breakpoints_are_treated_as_known(frame):
    ours = JoinpointRegression(frame["y"], frame["x"], frame["z"]).fit(breakpoints=[103, 107])
    theirs = sm.OLS(frame["y"], linearised(frame, [103, 107], estimated=False)).fit()
    assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-8)
    assert ours.df_resid == theirs.df_resid
    assert ours.breakpoint_bse.tolist() == [0, 0]


@pytest.mark.slow
def test_intervals_cover_the_truth():
    x, covered = np.linspace(0, 10, 120), []
    for seed in range(150):
        noise = np.random.default_rng(seed).normal(0, 0.4, 120)
        found = JoinpointRegression(np.interp(x, [0, 3, 7, 10], [0, 3, 1, 4]) + noise, x).fit(3)
        table = pd.concat([found.breakpoint_conf_int(), found.slopes(), found.percent_change().tail(1)])
        truth = [3, 7, 1, -0.5, 1, 100 * np.expm1(0.4)]
        covered.append((table["lower"] <= truth) & (truth <= table["upper"]))
    assert np.min(np.mean(covered, axis=0)) >= 0.9
    assert np.mean(covered) <= 0.98


def test_the_average_percent_change_is_the_rise_from_end_to_end(frame):
    found = JoinpointRegression.from_formula("y ~ x + z", frame, along="x").fit(3)
    theirs = sm.OLS(frame["y"], linearised(frame, found.breakpoints)).fit()
    ends = frame.iloc[[0, -1]].assign(z=0.0)
    rate = theirs.t_test(np.diff(linearised(ends, found.breakpoints), axis=0) / np.ptp(frame["x"]))
    expected = 100 * (10 ** np.append(rate.effect, rate.conf_int()) - 1)
    assert_allclose(
        found.percent_change(base=10).loc["average", ["estimate", "lower", "upper"]], expected, 1e-6
    )


@pytest.mark.parametrize(
    "along",
    [
        pd.date_range("2020-01-01", periods=9, tz="Europe/Oslo"),
        pd.period_range("2020-01-01", periods=9, freq="D"),
        pd.period_range("2001", periods=9, freq="Y"),
        pd.timedelta_range("1D", periods=9),
        pd.Index(np.arange(9) + 2000),
    ],
)
def test_a_break_may_fall_between_two_times(along):
    model = JoinpointRegression(pd.Series(np.abs(np.arange(9) - 3.25), along))
    found = model.fit(2)
    before, after = (along.to_timestamp() if isinstance(along, pd.PeriodIndex) else along)[3:5]
    assert (found.breakpoints[0] - before) / (after - before) == pytest.approx(0.25)
    assert_allclose(model.fit(breakpoints=found.breakpoints).slopes()["estimate"], [-1, 1], rtol=1e-7)
    assert_allclose(found.predict(along=along[[0, 8]]), [3.25, 4.75])


@pytest.mark.parametrize(("formula", "name"), [("y ~ day", "day"), ("y ~ 1", "day"), ("y ~ Q('a b')", "a b")])
def test_a_formula_may_name_a_date_column(formula, name):
    table = pd.DataFrame({name: pd.date_range("2020-01-01", periods=8), "y": [0, 1, 2, 3, 3, 2, 1, 0]})
    found = pickle.loads(pickle.dumps(JoinpointRegression.from_formula(formula, table, along=name).fit(2)))
    assert found.breakpoints.round("s").tolist() == [pd.Timestamp("2020-01-04 12:00")]
    assert_allclose(found.predict(table), table["y"], atol=1e-9)


def test_a_redundant_covariate_is_flagged_and_changes_nothing(frame):
    plain = JoinpointRegression.from_formula("y ~ x + z", frame, along="x").fit(3)
    doubled = JoinpointRegression.from_formula("y ~ x + z + I(2 * z)", frame, along="x").fit(3)
    assert doubled.params.isna().tolist() == [False] * 4 + [True] * 2
    assert_allclose(doubled.slopes(), plain.slopes(), rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: JoinpointRegression.from_formula("y ~ x + z", t), "along="),
        (lambda t: JoinpointRegression.from_formula("y ~ 0 + x", t), "intercept"),
        (lambda t: JoinpointRegression.from_formula("y ~ np.log(x)", t, along="x"), "Add x to the formula"),
        (lambda t: JoinpointRegression.from_formula("y ~ ~", t, along="x"), "formula"),
        (lambda t: JoinpointRegression(t.y, t.x, np.ones(150)), "constant"),
        (lambda t: JoinpointRegression.from_formula("y ~ x", t, along=t.x - 100), "straight line"),
        (lambda t: JoinpointRegression(t.y, t.x, t.z.rename("Intercept")), "Rename"),
        (lambda t: JoinpointRegression(t.y, np.ones(150)), "two distinct values"),
        (lambda t: JoinpointRegression(t.y, t.x // 2).fit(3), "two distinct values"),
        (lambda t: JoinpointRegression(t.y, t.x).fit(51), "need 153 rows"),
        (lambda t: JoinpointRegression(t.y, t.x).fit(breakpoints=[99]), "inside the data"),
        (lambda t: JoinpointRegression(t.y, t.x).fit(2).breakpoint_conf_int(method="bai"), "'delta'"),
    ],
)
def test_a_mistake_is_named(frame, call, message):
    with pytest.raises(ValueError, match=message):
        call(frame)
