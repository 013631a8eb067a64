"""What the constructors accept, and how they refuse the rest."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from segstats import Greedy, JoinpointRegression, SegmentedRegression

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


@pytest.mark.parametrize("along", AXES)
def test_a_categorical_axis_is_read_by_its_values(along):
    found = SegmentedRegression.from_trend(Y, pd.Categorical(along)).fit(2)
    assert found.breakpoints.tolist() == [along[5]]


def test_a_float32_row_is_found_by_the_value_that_it_prints_as():
    table = TABLE.assign(x=np.arange(56, 66, dtype=np.float32) / 10)
    assert float(table["x"][5]) < 6.1
    for model in (
        SegmentedRegression.from_trend(Y, table["x"]),
        SegmentedRegression.from_formula("y ~ x", table),
    ):
        found = model.fit(breakpoints=[6.1])
        assert found.break_indices.tolist() == [5]
        assert_allclose(found.predict(along=[6.1, 6.09999]), [20, 5], atol=1e-3)
        assert model.fit(breakpoints=[6.1000001]).break_indices.tolist() == [6]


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
        (lambda: SegmentedRegression(Y, X, along=[*AXES[3][:9], pd.Timestamp(0, tz="UTC")]), "along mixes"),
        (lambda: SegmentedRegression(Y, X, along=[*AXES[3][:9], pd.Timestamp("2021")]), "along mixes"),
        (lambda: SegmentedRegression(Y, X, along=pd.Categorical(list("abcdefghij"))), "along holds text"),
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
        (lambda: fit(2, cov_type="HAC", cov_kwds=3), "cov_kwds must be a dict"),
        (lambda: fit(1).test_additional_break(rng="a"), "rng"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("model", [SegmentedRegression, JoinpointRegression])
def test_prediction_does_not_take_a_column_for_its_transform(model):
    found = model.from_formula("y ~ x", TABLE, along=np.sqrt(TABLE["x"])).fit(2)
    with pytest.raises(ValueError, match="Pass along="):
        found.predict(TABLE)
    assert_allclose(found.predict(TABLE, along=np.sqrt(TABLE["x"])), found.fittedvalues, atol=1e-9)
    itself = model.from_formula("y ~ x", TABLE, along=TABLE["x"]).fit(2)
    assert_allclose(
        [itself.predict(TABLE), itself.predict(along=TABLE["x"])], [itself.fittedvalues] * 2, atol=1e-9
    )


def test_the_callers_own_series_in_a_formula_must_have_the_datas_index():
    backwards, aligned, misaligned = TABLE[::-1], TABLE["x"][::-1], TABLE["x"]  # noqa: F841
    found = SegmentedRegression.from_formula("y ~ aligned", backwards, along="day").fit(2)
    assert_allclose(found.params, [0, 1, 30, -2], atol=1e-9)
    with pytest.raises(ValueError, match="different indexes"):
        SegmentedRegression.from_formula("y ~ misaligned", backwards, along="day")


@pytest.mark.parametrize("model", [SegmentedRegression.from_trend, JoinpointRegression])
@pytest.mark.parametrize("step", [20, 50])
def test_nanosecond_dates_may_span_centuries(model, step):
    dates = pd.DatetimeIndex([f"{1700 + step * i}-01-01" for i in range(10)])
    fits = [model(Y, dates.as_unit(unit), time_unit="Y").fit(2) for unit in ("ns", "s")]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-9)
    assert_allclose(*(fit.predict(along=["2250-01-01"]) for fit in fits))
    assert fits[0].summary().tables[1].data == fits[1].summary().tables[1].data


@pytest.mark.parametrize(("freq", "unit", "slope"), [("2M", None, 1), ("M", "D", 1 / 30.44), ("2M", "Y", 6)])
def test_slopes_along_periods_are_per_period_or_per_time_unit(freq, unit, slope):
    along = pd.period_range("2020-01", periods=10, freq=freq)
    assert_allclose(
        SegmentedRegression.from_trend(Y, along, time_unit=unit).fit(2).params[1], slope, rtol=1e-3
    )
    model = JoinpointRegression(np.abs(np.arange(10) - 4.3), along, time_unit=unit)
    breakpoints = model.fit(2).breakpoints
    assert model.fit(breakpoints=breakpoints.astype(str)).ssr < 1e-15
    assert_allclose(model.fit(2).predict(along=breakpoints), 0, atol=1e-9)


def test_text_may_name_times_on_both_sides_of_a_clock_change():
    model = SegmentedRegression.from_trend(Y, pd.date_range("2021-03-24", periods=10, tz="Europe/Paris"))
    found = model.fit(3)
    assert model.fit(breakpoints=found.breakpoints.astype(str)).breakpoints.equals(found.breakpoints)
    with pytest.raises(ValueError, match="skip or repeat"):
        model.fit(breakpoints=["2021-03-28 02:30"])


def test_an_index_of_date_objects_is_an_axis():
    series = pd.Series(Y, TABLE["day"].dt.date)[::-1]
    assert SegmentedRegression.from_trend(series).fit(2).breakpoints.tolist() == [pd.Timestamp("2020-01-06")]


@pytest.mark.parametrize("pandas", [False, True])
def test_editing_the_data_afterwards_leaves_a_fit_alone(pandas):
    table = TABLE[["y", "x"]].copy() if pandas else np.stack([Y, X[:, 1]])
    found = SegmentedRegression.from_trend(*((table["y"], table["x"]) if pandas else table)).fit(2)
    (table.iloc if pandas else table)[:, :] = 7.0
    assert found.breakpoints.tolist() == [5]
    assert_allclose(found.fittedvalues, Y, atol=1e-9)


@pytest.mark.parametrize("filled", [30, 200])
def test_fill_values_that_drown_the_data_get_a_warning_and_no_proof(rng, filled):
    y = np.append(rng.normal(size=100), np.full(filled, 1e20))
    with pytest.warns(UserWarning, match=r"1e\+20.*fill value"):
        found = SegmentedRegression.from_trend(y, degree=0).fit(4)
    assert (found.is_optimal, found.ssr_lower_bound) == (False, 0)
