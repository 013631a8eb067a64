"""Effects, forecasts and plots are of the thing that the user asked about."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import segstats
from segstats import JoinpointRegression, SegmentedRegression

AGE = np.arange(19.125, 23, 0.25)
DEATHS = np.where(AGE < 21, 93 + (AGE - 21), 101 - 3 * (AGE - 21))
BANDS = pd.DataFrame({"y": DEATHS, "age": AGE})


@pytest.mark.parametrize(
    "model",
    [
        SegmentedRegression.from_trend(DEATHS, AGE),
        SegmentedRegression.from_trend(DEATHS, AGE, degree=2),
        SegmentedRegression(DEATHS, np.column_stack([np.ones(16), AGE - 20, AGE**2]), along=AGE),
        SegmentedRegression.from_formula("y ~ center(age) + np.log(age)", BANDS[::-1], along="age"),
    ],
)
def test_a_jump_is_measured_at_the_given_cutoff(model, tmp_path):
    results = model.fit(breakpoints=[21])
    results.save(tmp_path / "fit")
    for each in (results, segstats.load(tmp_path / "fit")):
        assert_allclose(each.jumps()["estimate"], [8], rtol=1e-6)
    assert "jump at 21.125" not in str(results.summary()) and "jump at 21" in str(results.summary())


def test_groups_are_compared_at_the_cutoff_too(tmp_path):
    wide = pd.DataFrame({"control": AGE, "treated": DEATHS}, pd.Index(AGE, name="age"))
    results = SegmentedRegression.from_trend(wide).fit(breakpoints=[21])
    results.save(tmp_path / "fit")
    for each in (results, segstats.load(tmp_path / "fit")):
        assert_allclose(each.jumps(reference="control")["estimate"], [8])


def test_an_interaction_with_the_axis_moves_to_the_cutoff_too():
    table = pd.DataFrame([(t, g) for t in range(-10, 10, 2) for g in (0, 1)], columns=["t", "g"])
    table["y"] = (table.t >= 0) * (5 + 2 * table.t * table.g)
    results = SegmentedRegression.from_formula("y ~ t * g", table, along="t").fit(breakpoints=[-1])
    assert_allclose(results.jumps()["estimate"], [4])


def test_a_gap_in_the_dates_does_not_reverse_the_jump():
    days = np.r_[0:30, 60:90]
    y = np.where(days < 30, 0.0, 5 - 0.5 * (days - 30))
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    results = SegmentedRegression.from_trend(y, dates).fit(breakpoints=["2020-01-31"])
    assert_allclose(results.jumps()["estimate"], [5])


def test_a_phase_in_is_not_the_baseline():
    y = pd.Series(np.interp(np.arange(100), [0, 59, 63, 99], [100, 100, 80, 80]))
    results = SegmentedRegression.from_trend(y).fit(breakpoints=[60, 64])
    (total,) = [line for line in str(results.summary()).splitlines() if line.startswith("total")]
    assert total.split()[2] == "60" and float(total.split()[3]) == pytest.approx((y - 100).sum())
    (line,) = [x for x in results.plot(counterfactual=0).axes[0].lines if x.get_label() == "counterfactual"]
    assert_allclose(line.get_ydata(), 100)


@pytest.mark.slow
def test_a_lagged_response_has_no_counterfactual(rng):
    y = pd.Series(rng.normal(size=120).cumsum(), name="y")
    table = pd.DataFrame({"y": y, "t": y.index, "before": y.shift(2)})
    for formula in ("y ~ y.shift(1).rolling(3).mean()", "y ~ before"):
        results = SegmentedRegression.from_formula(formula, table, along="t").fit(breakpoints=[60])
        for call in (results.counterfactual, lambda results=results: results.plot(counterfactual=True)):
            with pytest.raises(ValueError, match="lagged response"):
                call()
        assert "total from" not in str(results.summary()) and "immediate effects" in results.to_html()
    with pytest.warns(UserWarning, match="before is a lagged response"):
        results.forecast(3, pd.DataFrame({"before": [0.0, 0, 0]}))


def test_a_forecast_far_beyond_a_short_sloping_segment_warns(rng):
    y = pd.Series(np.r_[np.full(200, 1000.0), 1000 - 60 * np.arange(12)] + rng.normal(size=212))
    with pytest.warns(UserWarning, match="runs 365 steps on.*only 1. rows"):
        SegmentedRegression.from_trend(y).fit(2).forecast(365)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        SegmentedRegression.from_trend(y).fit(2).forecast(10)
        SegmentedRegression.from_trend(y, degree=0).fit(2).forecast(365)
        JoinpointRegression(y).fit(slopes=[None, 0]).forecast(2000)


@pytest.mark.parametrize("term", ["I(conc**2)", "np.sqrt(conc)"])
def test_a_plot_moves_functions_of_the_axis_with_it(rng, term):
    table = pd.DataFrame({"conc": np.linspace(1, 10, 200)})
    table["rate"] = np.minimum(table.conc, 4) + 0.05 * table.conc**2 + 0.05 * rng.normal(size=200)
    results = JoinpointRegression.from_formula(f"rate ~ conc + {term}", table, along="conc").fit(
        slopes=[None, 0]
    )
    lines = [line for line in results.plot().axes[0].lines if line.get_linestyle() == "-"]
    along, drawn = max(lines, key=lambda line: len(line.get_xdata())).get_data()
    assert_allclose(drawn, results.predict(pd.DataFrame({"conc": along})), atol=0.01)


def test_a_change_from_zero_counts_stays_within_the_counts():
    counts = np.r_[np.zeros(20), np.random.default_rng(0).poisson(6, 20)]
    table = pd.DataFrame({"shop": "new", "t": np.arange(40), "y": counts})
    groups = segstats.fit_groups(
        table, "shop", lambda g: SegmentedRegression.from_trend(g.y, g.t, family="poisson").fit(2)
    )
    assert 0 < groups.table["change"].item() < counts.max()
