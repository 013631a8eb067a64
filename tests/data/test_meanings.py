"""An index is what its values are, and a formula does not silently mean something other than in R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from segstats import JoinpointRegression, SegmentedRegression

rng = np.random.default_rng(0)
STEPS = rng.permutation(np.arange(30) ** 2)
TABLE = pd.DataFrame({"t": np.arange(30), "x": rng.normal(size=30), "subject": np.arange(30) % 3})
TABLE["y"] = STEPS / 100 + 9 * (STEPS > 200) + rng.normal(size=30)
DAYS = pd.Timestamp("2020") + pd.to_timedelta(STEPS, "D")
INDEXES = {
    "dates": DAYS,
    "zoned": DAYS.tz_localize("Europe/Oslo"),
    "periods": DAYS.to_period("D"),
    "timedeltas": pd.to_timedelta(STEPS, "h"),
    "numbers": pd.Index(STEPS),
}


@pytest.mark.parametrize("holder", ["categories", "objects"])
@pytest.mark.parametrize("kind", INDEXES)
def test_an_index_is_an_axis_however_it_is_held(kind, holder):
    index = INDEXES[kind].rename("when")
    index = index.where(np.arange(30) != 4)  # with one that is missing
    held = pd.CategoricalIndex(index, index.dropna()) if holder == "categories" else index.astype(object)
    wanted, found = (SegmentedRegression.from_trend(TABLE.y.set_axis(i)).fit(2) for i in (index, held))
    assert found.nobs == 29 and found.breakpoints.tolist() == wanted.breakpoints.tolist()
    assert_allclose(found.params, wanted.params)


def test_a_formula_breaks_and_predicts_along_dates_held_as_categories():
    table = TABLE.set_axis(pd.CategoricalIndex(DAYS))
    fit = SegmentedRegression.from_formula("y ~ x", table).fit(2)
    assert fit.breakpoints.tolist() == [pd.Timestamp("2020") + pd.Timedelta(days=225)]
    assert_allclose(fit.predict(table), fit.fittedvalues)


@pytest.mark.parametrize("model", [SegmentedRegression, JoinpointRegression])
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ t + (1|subject)", "groups="),
        ("y ~ t + (1 + np.log(t + 1) | subject)", "groups="),
        ("y ~ t + (t || subject)", "groups="),
        ("y ~ t | subject", "groups="),
        ("y ~ t + I(t^2)", r"I\(x\*\*2\)"),
        ("y + x ~ t", r"one response, but it gives \['y', 'x'\]"),
    ],
)
def test_what_means_something_else_in_r_is_refused(model, formula, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.from_formula(formula, TABLE, along="t")


def test_a_bar_inside_a_call_or_a_name_is_pythons():
    table = TABLE.assign(**{"a|b^2": TABLE.x})
    model = SegmentedRegression.from_formula("y ~ I((t < 5) | (t > 20)) + Q('a|b^2')", table, along="t")
    assert_allclose(model.exog[:, 1:], np.column_stack([(table.t < 5) | (table.t > 20), table.x]))
    with pytest.raises(ValueError, match="groups="):
        SegmentedRegression.from_formula("y ~ 1", table, along="t", shared="(1|subject)")


@pytest.mark.parametrize(
    ("code", "advice"), [("Y", "season=1 if it counts years"), ("W", "season=7 if it counts days")]
)
def test_a_calendar_season_along_numbers_gets_advice_for_each_unit(code, advice):
    with pytest.raises(ValueError, match=advice):
        SegmentedRegression.from_trend(TABLE.y, TABLE.t, season=code)


@pytest.mark.filterwarnings("error::DeprecationWarning")
@pytest.mark.parametrize("rule", ["B", "WOM-3FRI", "D"])
def test_a_forecast_uses_nothing_deprecated(rule):
    days = pd.date_range("2020", periods=32, freq=rule)
    assert (
        SegmentedRegression.from_trend(TABLE.y.set_axis(days[:30])).fit(1).forecast(2).index.equals(days[30:])
    )
