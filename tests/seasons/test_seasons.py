"""Seasons: their columns against dummies, the choice of harmonics, and finding them."""

import json
import pickle
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from segstats.data.axis import Axis
from segstats.seasons import find, settle

MONTHS = pd.date_range("2001-01-01", periods=120, freq="MS")
DAYS = pd.date_range("2019-01-01", "2024-12-31")
WORKDAYS = pd.bdate_range("2020-01-01", periods=300)
HOURS = pd.date_range("2021-03-10", "2021-11-20", freq="h", tz="America/New_York")
OPEN = HOURS[(HOURS.hour >= 9) & (HOURS.hour < 17)]
ROWS = np.arange(120)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def season_of(option, along, y, x=None, weights=None):
    return settle(option, Axis.of(along), np.asarray(y, float), x, weights)


def found_in(along, y, x=None):
    found = find(Axis.of(along), np.asarray(y, float), np.empty((len(y), 0)) if x is None else x, None)
    return () if found is None else found[0].periods


def ar(rng, n, *coefficients):
    return lfilter([1], [1, *-np.array(coefficients)], rng.standard_normal(n + 100))[100:]


def wave(t, period):
    return np.sin(2 * np.pi * t / period + 1) + 0.5 * np.cos(4 * np.pi * t / period)


SLOTTED = {
    "month starts": ("Y", MONTHS, MONTHS.month),
    "month middles": ("Y", MONTHS + pd.Timedelta(days=14), MONTHS.month),
    "month ends": ("Y", MONTHS + pd.offsets.MonthEnd(), MONTHS.month),
    "any day of the month": ("Y", MONTHS + pd.to_timedelta(ROWS * 11 % 28, "D"), MONTHS.month),
    "months in seconds": ("Y", MONTHS.as_unit("s"), MONTHS.month),
    "tied months": ("Y", MONTHS.repeat(3), MONTHS.month.repeat(3)),
    "periods": ("Y", MONTHS.to_period(), MONTHS.month),
    "counted periods": (12, MONTHS.to_period(), MONTHS.month),
    "counted months": (12, MONTHS.delete([5, 40, 41]), MONTHS.month.delete([5, 40, 41])),
    "quarter ends": ("Y", pd.date_range("1950", periods=120, freq="QE"), ROWS % 4),
    "fiscal quarters": ("Y", pd.period_range("1650", periods=120, freq="Q-NOV"), ROWS % 4),
    "summers": ("Y", MONTHS[MONTHS.quarter == 3], MONTHS.month[MONTHS.quarter == 3]),
    "days": ("W", DAYS, DAYS.day_of_week),
    "counted local days": (7, DAYS.tz_localize("Europe/Paris"), DAYS.day_of_week),
    "business days": ("W", WORKDAYS, WORKDAYS.day_of_week),
    "counted business days": (5, WORKDAYS.delete(17), WORKDAYS.day_of_week.delete(17)),
    "local hours": ("D", HOURS, HOURS.hour),
    "opening hours": ("D", OPEN, OPEN.hour),
    "timedeltas": ("D", pd.to_timedelta(ROWS * 4, "h"), ROWS % 6),
    "rounded years": (1, np.round(1969 + ROWS / 12, 2), ROWS % 12),
    "large integers": (40, 2**60 + 10 * ROWS, ROWS % 4),
    "two": (2, ROWS, ROWS % 2),
}


@pytest.mark.parametrize(("period", "along", "slot"), SLOTTED.values(), ids=SLOTTED)
def test_a_rough_season_gets_exactly_the_dummies(period, along, slot, rng):
    slot = np.unique(slot, return_inverse=True)[1]
    effects = rng.standard_normal(slot.max() + 1) + 5 * (np.arange(slot.max() + 1) == 1)
    season = season_of(period, along, effects[slot] + 1e-3 * rng.standard_normal(len(slot)))
    columns = season.columns(Axis.of(along))
    assert season.widths == (slot.max(),) == (len(set(season.names)),)
    centred = (effects - effects.mean())[slot]
    np.testing.assert_allclose(columns @ np.linalg.lstsq(columns, centred)[0], centred, atol=1e-8)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(2, 30), st.integers(0, 1000), st.booleans())
def test_columns_repeat_have_mean_zero_and_are_independent(period, seed, is_even):
    rng = np.random.default_rng(seed)
    t = np.arange(150.0) if is_even else np.sort(rng.uniform(0, 150, 150))
    season = season_of(period, t, (t % period < 1) + 0.01 * rng.standard_normal(150))
    columns = season.columns(Axis.of(t))
    assert np.linalg.matrix_rank(np.c_[np.ones(150), columns], 1e-3) == 1 + columns.shape[1]
    np.testing.assert_allclose(season.columns(Axis.of(t + 9 * period)), columns, atol=1e-3)
    np.testing.assert_allclose(season.columns(Axis.of(np.arange(720) * period / 720)).mean(0), 0, atol=1e-2)


def test_a_year_follows_leap_years():
    season = season_of("Y", DAYS, wave(DAYS.day_of_year, 365.25))
    new_years = season.columns(Axis.of(pd.to_datetime(["2020-01-01", "2021-01-01", "2103-01-01"])))
    np.testing.assert_allclose(new_years, new_years[[0, 0, 0]], atol=1e-8)


@pytest.mark.parametrize("period", ["Y", 12])
def test_a_time_inside_a_period_has_that_periods_season(period):
    season = season_of(period, MONTHS.to_period(), wave(ROWS, 12))
    inside = season.columns(Axis.of(pd.to_datetime(["2030-03-29"])))
    np.testing.assert_allclose(inside, season.columns(Axis.of(MONTHS.to_period()[2:3])))


def test_days_that_the_data_skip_have_no_season():
    season = season_of("W", WORKDAYS, WORKDAYS.day_of_week)
    assert not season.columns(Axis.of(pd.to_datetime(["2024-06-01", "2024-06-02"]))).any()


def test_periods_that_overlap_share_no_column(rng):
    t = np.arange(240)
    season = season_of([12, 4], t, rng.normal(0, 5, 12)[t % 12] + 0.01 * rng.standard_normal(240))
    assert (season.periods, season.widths, season.words) == ((12, 4), (8, 3), ("period 12", "period 4"))
    assert np.linalg.matrix_rank(season.columns(Axis.of(t))) == 11


DISTURBANCES = {
    "white": lambda rng, t: rng.standard_normal(len(t)),
    "heavy tails": lambda rng, t: rng.standard_t(3, len(t)),
    "AR(0.9)": lambda rng, t: ar(rng, len(t), 0.9),
    "walk": lambda rng, t: ar(rng, len(t), 1),
    "jumps": lambda rng, t: 40.0 * (t > 67) - 25 * (t > 131) + rng.standard_normal(len(t)),
    "staircase": lambda rng, t: 4.0 * (t // 20) + rng.standard_normal(len(t)),
    "zigzag": lambda rng, t: abs(t % 130 - 65) + rng.standard_normal(len(t)),
}


@pytest.mark.parametrize("disturbance", DISTURBANCES.values(), ids=DISTURBANCES)
def test_a_season_and_its_harmonics_are_found_whatever_else_goes_on(disturbance, rng):
    t = np.arange(200)
    truth = 3 * wave(t, 12)
    found = [find(Axis.of(t), truth + disturbance(rng, t), np.empty((len(t), 0)), None) for _ in range(20)]
    assert sum((season.periods, season.widths) == ((12,), (4,)) for season, _ in found) >= 15
    assert np.mean([np.std(season.values(Axis.of(t), sizes) - truth) for season, sizes in found]) < 0.35


@pytest.mark.parametrize("along", [np.arange(200), pd.period_range("2001", periods=200, freq="M")])
@pytest.mark.parametrize("disturbance", DISTURBANCES.values(), ids=DISTURBANCES)
def test_no_season_is_invented(disturbance, along, rng):
    assert sum(bool(found_in(along, disturbance(rng, np.arange(200)))) for _ in range(60)) <= 2


@pytest.mark.parametrize("along", [ROWS, MONTHS, WORKDAYS, DAYS, 1969 + ROWS / 12])
def test_exact_curves_have_no_season(along):
    rows, elapsed = np.arange(len(along)), Axis.of(along).elapsed()
    for y in (0 * rows, 0.1 * rows, 0.3 * elapsed, rows > 50, abs(rows - 50), rows**2, rows // 12):
        assert found_in(along, y) == ()


def test_real_series():
    co2 = sm.datasets.co2.load_pandas().data.co2.dropna()
    assert found_in(co2.index, co2) == ("Y",)
    sea = sm.datasets.elnino.load_pandas().data.iloc[:, 1:].to_numpy().ravel()
    assert found_in(np.arange(len(sea)), sea) == (12,)
    for data in (sm.datasets.sunspots, sm.datasets.nile):
        assert found_in(*data.load_pandas().data.to_numpy().T) == ()


@pytest.mark.parametrize("along", [ROWS, 1960 + ROWS / 4, pd.period_range("1960", periods=120, freq="Q")])
def test_a_quarterly_season_that_grows_is_found(along, rng):
    y = np.exp(ROWS / 40) * (5 + np.array([2, 0, -2, 0])[ROWS % 4] + 0.1 * rng.standard_normal(120))
    assert found_in(along, y)


def test_what_the_regressors_hold_is_not_found(rng):
    dummies = np.eye(12)[ROWS % 12]
    y = 5 * wave(ROWS, 12) + 50 * (ROWS > 70) + rng.standard_normal(120)
    for along in (ROWS, MONTHS):
        assert found_in(along, y)
        assert not found_in(along, y, dummies)
    with pytest.raises(ValueError, match="other regressors"):
        season_of("Y", MONTHS, y, dummies)


def test_auto_is_the_season_of_the_periods_that_it_names(rng):
    days = DAYS[rng.random(len(DAYS)) < 0.8]
    y = 4 * wave(days.day_of_year, 365.25) + 3 * (days.day_of_week > 4) + rng.standard_normal(len(days))
    season = season_of("auto", days, y)
    assert season.words == ("weekly", "yearly")
    assert season == season_of(season.argument, days, y) == pickle.loads(pickle.dumps(season))
    assert season_of(season, days, y) is season
    assert json.loads(json.dumps(asdict(season)))["cycles"][0]["period"] == "W"


def test_a_long_series_is_sampled_at_every_scale(rng):
    times = pd.date_range("2020", periods=200_000, freq="10min")
    truth = np.asarray(wave(times.hour + times.minute / 60, 24) + wave(times.day_of_year, 365.25))
    y = truth + 9 * (times.year > 2021) + rng.standard_normal(len(times))
    season, coefficients = find(Axis.of(times), y, np.empty((len(y), 0)), None)
    values = season.values(Axis.of(times), coefficients)
    assert season.periods == ("D", "Y")
    assert np.std(values - truth) < 0.15


def test_weights_discount_noisy_rows(rng):
    t = np.arange(240)
    sd = np.where(rng.random(240) < 0.5, 0.05, 2)
    y = 5 * wave(t, 12) + sd * rng.standard_normal(240)
    season, coefficients = find(Axis.of(t), y, np.empty((240, 0)), sd**-2)
    values = season.values(Axis.of(t), coefficients)
    assert np.std(values - 5 * wave(t, 12)) < 0.05


@pytest.mark.parametrize(
    ("option", "along", "error", "words"),
    [
        ("Y", ROWS, ValueError, "holds numbers"),
        ("Y", MONTHS[:14], ValueError, "1.5 cycles"),
        ("W", MONTHS, ValueError, "finer than the data"),
        ("D", DAYS, ValueError, "finer than the data"),
        ("Y", MONTHS[::12], ValueError, "finer than the data"),
        ("W", DAYS[::7], ValueError, "finer than the data"),
        (1, ROWS, ValueError, "finer than the data"),
        (12, ROWS[:3], ValueError, "at least 4"),
        (12, DAYS[0] + pd.to_timedelta(ROWS**1.5, "h"), ValueError, "not evenly spaced"),
        (["Y", 12], MONTHS, ValueError, "adds nothing"),
        ([12, 12.0], ROWS, ValueError, "twice"),
        ("M", MONTHS, ValueError, "unknown"),
        (["auto"], MONTHS, ValueError, "'auto' alone"),
        (-12, ROWS, ValueError, "above 0"),
        (np.nan, ROWS, ValueError, "above 0"),
        (True, ROWS, TypeError, "not a period"),
        ({"Y": 7}, MONTHS, ValueError, "at most 6 harmonics"),
        ({"Y": 0}, MONTHS, ValueError, "at least 1"),
        ({"Y": 2.5}, MONTHS, TypeError, "must be an integer"),
        ({"auto": 2}, MONTHS, ValueError, "'auto' alone"),
        ({24: 12}, np.r_[ROWS[:24], 36, 37], ValueError, "too few rows for 12"),
    ],
)
def test_a_period_that_cannot_be_shown_is_refused(option, along, error, words, rng):
    with pytest.raises(error, match=words):
        season_of(option, along, rng.standard_normal(len(along)))
