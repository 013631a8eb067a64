"""`SegmentedRegression` against R, and against statsmodels on the block-diagonal design."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from segstats import SegmentedRegression, simulate
from tests import oracles

COVARIANCES = [
    *[(name, None) for name in ("nonrobust", "HC0", "HC1", "HC2", "HC3")],
    ("HAC", {"maxlags": 4}),
    ("HAC", {"maxlags": 70, "use_correction": True}),
    ("HAC", {"maxlags": 2, "kernel": "uniform"}),
]


@pytest.mark.parametrize(("case", "formula"), [("level", "volume ~ 1"), ("trend", "volume ~ year")])
def test_the_nile_gives_rs_numbers(nile, from_r, case, formula):
    model, expected = SegmentedRegression.from_formula(formula, nile, along="year"), from_r[case]
    fits = [model.fit(k, min_size=0.15) for k in range(1, 6)]
    assert [fit.break_indices.tolist() for fit in fits[1:]] == expected["breaks"]
    assert_allclose([fit.ssr for fit in fits], expected["rss"], rtol=1e-7)
    assert_allclose([fit.bic for fit in fits], expected["bic"], rtol=1e-7)
    assert_allclose(model.path(5, min_size=15)["bic"], expected["bic"], rtol=1e-7)
    assert_allclose(model.test_break().statistic, expected["sup_f"], rtol=1e-7)
    interval = fits[1].breakpoint_conf_int(method="bai").iloc[0]
    assert [interval["lower_index"], interval["upper_index"]] == expected["interval"][::2]
    assert model.fit().breakpoints.tolist() == [1899]


@pytest.fixture(params=["plain", "weighted", "no intercept"])
def pair(request, rng):
    """Return a function that gives our fit and statsmodels' for the same options."""
    data = simulate.piecewise_linear(180, 3, 2, rng=1)
    X = data.X if request.param == "no intercept" else np.column_stack([data.X[:, 0] + 50, np.full(180, 2.0)])
    weights = rng.uniform(0.2, 4, 180) if request.param == "weighted" else None

    def fit(**options):
        ours = SegmentedRegression(data.y, X, along=np.arange(180), weights=weights).fit(
            3, min_size=20, **options
        )
        design = oracles.block_design(X, ours.break_indices)
        return ours, sm.WLS(data.y, design, 1.0 if weights is None else weights).fit(**options)

    return fit


def test_fit_statistics_equal_statsmodels(pair):
    ours, theirs = pair()
    for name in ("params", "ssr", "scale", "nobs", "df_model", "df_resid", "rsquared", "rsquared_adj", "llf"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-8, err_msg=name)
    assert_allclose([ours.fittedvalues, ours.resid], [theirs.fittedvalues, theirs.resid], atol=1e-9)
    assert_allclose(ours.aic, -2 * theirs.llf + 2 * 9)


@pytest.mark.parametrize(("cov_type", "cov_kwds"), COVARIANCES)
def test_errors_tests_and_predictions_equal_statsmodels(pair, cov_type, cov_kwds):
    ours, theirs = pair(cov_type=cov_type, cov_kwds=cov_kwds)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-6, atol=1e-9)
    assert_allclose([ours.bse, ours.pvalues], [theirs.bse, theirs.pvalues], rtol=1e-6)
    assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.1), rtol=1e-6)
    R = np.array([[1.0, 0, -1, 0, 0, 0], [0, 0, 0, 1, 0, -2]])
    assert_allclose(ours.t_test(R).summary_frame(), theirs.t_test(R).summary_frame(), rtol=1e-6)
    assert_allclose(ours.f_test(R).pvalue, theirs.f_test(R).pvalue, rtol=1e-6)
    assert_allclose(ours.wald_test(R).pvalue, theirs.wald_test(R, scalar=True).pvalue, rtol=1e-6)
    assert_allclose(ours.get_prediction().summary_frame(), theirs.get_prediction().summary_frame(), rtol=1e-6)


@pytest.fixture
def frame(rng):
    table = pd.DataFrame({"t": rng.permutation(120), "x": rng.uniform(1, 5, 120), "g": list("abc") * 40})
    table["y"] = np.where(table["t"] < 50, 1, -2) * np.log(table["x"]) + 0.1 * rng.normal(size=120)
    return table.set_axis([f"r{i}" for i in range(120)])


def test_a_formula_takes_categories_transforms_and_the_callers_names(frame):
    def shifted(x):
        return np.log(x) - 1

    found = SegmentedRegression.from_formula("y ~ shifted(x) + g", frame, along="t").fit(2)
    later = frame[frame["t"] >= 50]
    expected = sm.formula.ols("y ~ shifted(x) + g", later).fit()
    assert found.breakpoints.tolist() == [50]
    assert_allclose(found.params[[f"{name}[1]" for name in expected.params.index]], expected.params)
    pd.testing.assert_series_equal(found.resid[later.index], expected.resid)
    pd.testing.assert_series_equal(found.predict(later.iloc[:5]), expected.fittedvalues.iloc[:5])
    assert found.t_test("shifted(x)[0] = shifted(x)[1]").pvalue < 1e-10


def test_missing_rows_are_dropped_and_counted(frame):
    holed = frame.astype({"t": "Int64"})
    holed.loc["r3", "y"], holed.loc["r9", "t"], holed.loc["r20", "g"] = np.nan, pd.NA, None
    fits = [
        SegmentedRegression.from_formula("y ~ x + g", t, along="t").fit(2) for t in (holed, holed.dropna())
    ]
    pd.testing.assert_series_equal(fits[0].fittedvalues, fits[1].fittedvalues)
    assert "3 rows with missing values" in fits[0].summary().as_text()


def test_a_coefficient_that_a_segment_cannot_identify_is_nan(rng):
    t = np.arange(80)
    table = pd.DataFrame({"t": t, "on": (t >= 40) & (t % 2 == 0), "y": 5.0 * (t >= 40) + rng.normal(size=80)})
    found = SegmentedRegression.from_formula("y ~ on", table, along="t").fit(breakpoints=[40])
    assert found.params.isna().tolist() == [False, True, False, False]
    assert found.df_resid == 77
    assert found.predict(pd.DataFrame({"t": [5, 5], "on": [False, True]})).isna().tolist() == [False, True]
    with pytest.raises(ValueError, match="cannot identify"):
        found.t_test("on[T.True][0] = 0")


def test_given_breakpoints_rebuild_a_fit(frame):
    model = SegmentedRegression.from_formula("y ~ x", frame, along="t")
    found = model.fit(3)
    pd.testing.assert_frame_equal(model.fit(breakpoints=found.breakpoints).segments, found.segments)
    assert model.fit(breakpoints=[49.5]).breakpoints.tolist() == [50]
    assert not model.fit(breakpoints=[50]).is_optimal


def test_results_pickle_with_their_formula(frame):
    found = SegmentedRegression.from_formula("y ~ np.log(x) + C(g)", frame, along="t").fit(2)
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(found)).predict(frame), found.predict(frame))


def test_the_callers_arrays_are_left_alone(rng):
    arrays = [rng.normal(size=500), rng.normal(size=(500, 2)), rng.permutation(500), rng.uniform(1, 2, 500)]
    copies = [array.copy() for array in arrays]
    SegmentedRegression(*arrays[:2], along=arrays[2], weights=arrays[3]).fit(cov_type="HC3").summary()
    assert all((array == copy).all() for array, copy in zip(arrays, copies, strict=True))
