"""What the constructors accept, and how they refuse the rest."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from segstats import Greedy, SegmentedRegression

Y = np.array([0.0, 1, 2, 3, 4, 20, 18, 16, 14, 12])
X = np.column_stack([np.ones(10), np.arange(10.0)])
TABLE = pd.DataFrame({"y": Y, "x": X[:, 1], "day": pd.date_range("2020-01-01", periods=10)})
AXES = [
    pd.Index(np.arange(10) + 1_700_000_000_000_000_000),
    pd.Index(np.arange(10.0) - 3),
    pd.date_range("1600-01-01", periods=10, unit="s"),
    pd.date_range("2020-01-01", periods=10, tz="America/New_York"),
    pd.period_range("2020-01", periods=10, freq="M"),
    pd.timedelta_range("0D", periods=10),
]


@pytest.mark.parametrize("along", AXES)
def test_breaks_come_back_in_the_axiss_own_type_from_rows_in_any_order(along, rng):
    order = rng.permutation(10)
    found = SegmentedRegression.from_trend(pd.Series(Y, along).iloc[order]).fit(2)
    pd.testing.assert_index_equal(found.breakpoints, along[[5]], check_names=False)
    assert_allclose(found.params, [0, 1, 20, -2], atol=1e-9)
    assert_allclose(found.fittedvalues, Y[order], atol=1e-9)
    assert_allclose(found.predict(along=along[[4, 5]]), [4, 20])


@pytest.mark.parametrize(("unit", "slope"), [("D", 1), ("h", 1 / 24), ("W", 7), ("Y", 365.25)])
def test_slopes_are_per_time_unit(unit, slope):
    found = SegmentedRegression.from_trend(Y, TABLE["day"], time_unit=unit).fit(breakpoints=["2020-01-06"])
    assert found.params["slope[0]"] == pytest.approx(slope)


def test_the_default_axis_is_a_time_index_then_a_lone_regressor_then_row_order(rng):
    dated = SegmentedRegression.from_formula("y ~ x", TABLE.set_index("day"))
    assert dated.fit(2).breakpoints.tolist() == [pd.Timestamp("2020-01-06")]
    assert SegmentedRegression(Y[::-1], X[::-1] * [1, 10]).fit(2).breakpoints.tolist() == [50]
    assert SegmentedRegression(Y, np.column_stack([X, rng.normal(size=10)])).fit(2).breakpoints.tolist() == [
        5
    ]


def test_masked_and_nullable_values_count_as_missing():
    for y in (np.ma.masked_equal(Y, 2), pd.array(np.where(Y == 2, None, Y), "Float64")):
        assert SegmentedRegression.from_trend(y).fit(2).segments["nobs"].tolist() == [4, 5]


def fit(*arguments, **options):
    return SegmentedRegression(Y, X).fit(*arguments, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SegmentedRegression(np.where(Y == 3, np.nan, Y), X), "endog has missing values.*row 3"),
        (lambda: SegmentedRegression(Y, np.where(X == 3, np.inf, X), missing="drop"), "exog.*infinit"),
        (lambda: SegmentedRegression(Y[1:], X), "9 rows but exog has 10"),
        (lambda: SegmentedRegression([], np.empty((0, 1))), "empty"),
        (lambda: SegmentedRegression.from_trend(Y * np.nan), "No rows are left"),
        (lambda: SegmentedRegression([*Y[1:], "n.a."], X), "n.a."),
        (lambda: SegmentedRegression(Y + 1j, X), "complex"),
        (lambda: SegmentedRegression(Y * 1e200, X).fit(2), "Rescale"),
        (lambda: SegmentedRegression(Y, X, weights=Y), "weights must be positive"),
        (lambda: SegmentedRegression(Y, X, along=list("abcdefghij")), "along holds text"),
        (lambda: SegmentedRegression(Y, X, missing="none"), "missing='none'"),
        (lambda: SegmentedRegression(Y, np.sin(X)), "breaks in x1.*row order"),
        (lambda: SegmentedRegression(TABLE["y"], TABLE[["x"]][::-1]), "different indexes"),
        (lambda: SegmentedRegression.from_formula("y ~ x", TABLE, along="when"), "'when' is not a column"),
        (lambda: SegmentedRegression.from_formula("y ~ w", TABLE), "The columns are"),
        (lambda: SegmentedRegression.from_formula(r"y ~ Q('a\N')", TABLE), "formula"),
        (lambda: SegmentedRegression.from_formula("y ~ day", TABLE), "holds dates"),
        (lambda: SegmentedRegression.from_formula("y ~ x", TABLE.assign(x=[*"123456789", "?"])), r"C\(x\)"),
        (lambda: SegmentedRegression.from_trend(Y, degree=6), "degree must be from 0 to 5"),
        (lambda: SegmentedRegression.from_trend(Y, TABLE["day"], time_unit="eon"), "time_unit"),
        (lambda: SegmentedRegression.from_trend(Y, TABLE["day"]).fit(breakpoints=[5]), "holds date values"),
        (lambda: SegmentedRegression.from_trend(Y, Y > 5).fit(3, min_size=1), "2 distinct values"),
        (lambda: fit(0), "k must be at least 1"),
        (lambda: fit(2.0), "k must be an integer"),
        (lambda: fit(4), "need 12 rows, but there are 10"),
        (lambda: fit(2, min_size=2.5), "min_size"),
        (lambda: fit(2, method="pelt"), "method='pelt'"),
        (lambda: fit(2, minsize=3), "minsize"),
        (lambda: fit(2, max_k=3), "max_k"),
        (lambda: fit(criterion="aic"), "criterion='aic'"),
        (lambda: fit(method="greedy"), "Pass k"),
        (lambda: fit(2, cov_type="HC4"), "cov_type='HC4'"),
        (lambda: fit(2, cov_type="HAC", cov_kwds={"lags": 2}), "lags"),
        (lambda: fit(breakpoints=[6, 3]), "increasing"),
        (lambda: fit(breakpoints=[60]), "0 rows"),
        (lambda: fit(2).predict(np.ones((2, 3))), "3 columns"),
        (lambda: fit(2).t_test("x9[0] = 0"), "not a hypothesis"),
        (lambda: Greedy(tau=0), "tau"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
