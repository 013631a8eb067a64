"""Steps and spikes are no season, a sharp peak gets its harmonics, and a season that changes is named."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

import segstats
from segstats import SegmentedRegression
from segstats.data.axis import Axis
from segstats.report.formats import as_flags
from segstats.seasons import settle

DAYS = pd.date_range("2019-01-01", "2022-12-31")
MONTHS = pd.period_range("2001-01", periods=240, freq="M")
T = np.arange(240)
ANGLE = 2 * np.pi * T / 12


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def season_of(option, along, y):
    return settle(option, Axis.of(along), np.asarray(y, float), None, None)


def hours(n):
    return pd.date_range("2020", periods=n, freq="h")


@pytest.mark.parametrize(("count", "length"), [(12, 166), (60, 166), (200, 24), (200, 12)])
def test_levels_that_switch_at_random_times_are_no_season(count, length, rng):
    found = 0
    for _ in range(20):
        y = np.repeat(np.arange(count) % 2 * 6.0, rng.integers(length // 2, 3 * length // 2, count))
        y += rng.standard_normal(len(y))
        found += season_of("auto", np.arange(len(y)), y) is not None
    assert found <= 2


def test_office_hours_that_start_early_or_late_are_a_season(rng):
    shifts = rng.integers(-1, 2, (40, 2))
    hour = np.arange(24)
    y = (8.0 * ((hour >= 8 + shifts[:, :1]) & (hour < 17 + shifts[:, 1:]))).ravel() + rng.standard_normal(960)
    assert season_of("auto", hours(960), y).periods == ("D",)


@pytest.mark.parametrize("n", [50, 72, 200, 400])
def test_one_spike_is_no_season(n):
    for row in range(0, n, n // 25):
        y = np.full(n, 10.0)
        y[row] = 1048
        assert season_of("auto", hours(n), y) is None and season_of("auto", np.arange(n), y) is None


def test_a_sharp_peak_on_a_wandering_level_gets_its_harmonics(rng):
    peak = 8 * np.exp(-0.5 * ((DAYS.day_of_year.to_numpy() - 200) / 7) ** 2)
    seasons = []
    for _ in range(12):
        y = peak + lfilter([0.7], [1, -0.9], rng.standard_normal(len(DAYS))) + rng.standard_normal(len(DAYS))
        season = season_of("auto", DAYS, y)
        if season is not None:
            assert season == season_of(season.argument, DAYS, y)
            seasons.append(season)
    assert len(seasons) >= 6 and all(season.widths[-1] >= 12 for season in seasons)
    assert any(isinstance(season.argument, dict) for season in seasons)  # naming the period gives fewer


@pytest.mark.parametrize("count", [1, 6, 40])
def test_a_number_of_harmonics_gives_that_harmonic_regression(count, rng, tmp_path):
    t = np.arange(1000)
    y = rng.standard_normal(1000)
    results = SegmentedRegression.from_trend(y, degree=0, season={360: count}).fit(1)
    angles = np.outer(2 * np.pi * t / 360, np.arange(1, count + 1))
    expected = sm.OLS(y, np.c_[np.ones(1000), np.cos(angles), np.sin(angles)]).fit()
    np.testing.assert_allclose(results.fittedvalues, expected.fittedvalues, atol=1e-8)
    assert f"season={{360: {count}}}" in results.call and results.season == (360,)
    results.save(tmp_path / "fit")
    assert segstats.load(tmp_path / "fit")._fitted.season == results._fitted.season


def test_harmonics_are_spelt_for_the_command_line():
    assert as_flags('Refit with season={"W": None, "Y": 6} now') == "Refit with --season W,Y:6 now"


def notes(results):
    return results.summary().extra_txt


@pytest.mark.parametrize(
    "call",
    [
        "auto_fit(endog)",
        "SegmentedRegression.from_trend(endog, season='Y').fit(2)",
        "SegmentedRegression.from_formula('y ~ t', data, along='t', season=12).fit(2)",
    ],
)
def test_a_season_that_grows_brings_a_call_that_takes_logs(call, rng):
    y = pd.Series(np.exp(T / 150 + 0.3 * np.sin(ANGLE) + 0.02 * rng.standard_normal(240)), MONTHS)
    names = vars(segstats) | {"np": np, "endog": y, "data": pd.DataFrame({"y": y.to_numpy(), "t": T})}
    (advised,) = re.findall("Take logarithms: (.*)", notes(eval(call, names)))
    text = notes(eval(advised, names))
    assert "np.log(" in advised and "one size" not in text and "shifts" not in text


def test_a_season_that_grows_on_a_steady_level_is_named_without_logs(rng):
    y = 50 + (1 + T / 60) * np.sin(ANGLE) + 0.3 * rng.standard_normal(240)
    text = notes(SegmentedRegression.from_trend(y, season=12).fit(1))
    assert "size of the season (period 12) varies" in text and "logarithms" not in text


@pytest.mark.parametrize(
    "season",
    [np.sin(ANGLE + T / 160), np.sin(ANGLE) + (T / 120 - 1) * np.cos(2 * ANGLE)],
    ids=["phase", "shape"],
)
def test_a_season_that_shifts_is_named_and_makes_no_established_break(season, rng):
    results = segstats.auto_fit(pd.Series(5 * season + 0.3 * rng.standard_normal(240), MONTHS))
    assert "shifts its phase or shape" in notes(results) and not results.is_established.any()


@pytest.mark.parametrize("step", [0, 8])
def test_a_zigzag_that_follows_a_shift_is_not_established_but_a_step_is(step, rng):
    t = np.arange(360)
    y = 5 * np.sin(2 * np.pi * t / 60 + t / 200) + step * (t >= 200) + 0.3 * rng.standard_normal(360)
    results = SegmentedRegression.from_trend(y, season=60).fit(9)
    assert results.break_indices[results.is_established].tolist() == ([200] if step else [])
    assert "shifts its phase or shape" in notes(results)


@pytest.mark.parametrize("rho", [0, 0.9])
def test_a_steady_season_brings_no_note(rho, rng):
    for size in np.linspace(0.3, 5, 10):
        noise = lfilter([1], [1, -rho], rng.standard_normal(240))
        text = notes(SegmentedRegression.from_trend(50 + size * np.sin(ANGLE) + noise, season=12).fit(1))
        assert "the model gives it one" not in text
