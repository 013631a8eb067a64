"""A small fit of each kind, with the long names and large numbers that strain a layout."""

from functools import cache

import numpy as np
import pandas as pd

import segstats
from segstats import JoinpointRegression, SegmentedRegression

MONTHS = pd.period_range("2012-01", periods=72, freq="M", name="month")
T = np.arange(len(MONTHS))
AFTER = T >= 40
LONG = "Emergency admissions of people aged 65 and over, per 100,000 residents"
AWKWARD = "cost_€ & 5% Δ_Ж"
TRUSTS = [
    f"Northern General Teaching Hospitals Foundation Trust, {site} site"
    for site in ("north", "south", "east", "west", "central", "harbour", "airport")
]


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=len(T))


def seasonal():
    y = 2.5e6 + 4e3 * T + 3e5 * AFTER + 9e4 * np.sin(T * np.pi / 6) + 2e4 * noise()
    y[[9, 55]] += 9e5
    return SegmentedRegression.from_trend(pd.Series(y, MONTHS, name=LONG), season="Y").fit(robust=True)


def regression():
    name = "household_disposable_income_after_housing_costs_2015_prices"
    x = pd.DataFrame({"const": 1.0, name: 1e4 * noise(1), AWKWARD: noise(2)})
    y = (x[name] * 1e-4 * np.where(AFTER, 3, 1) + noise()).rename(AWKWARD)
    days = pd.Series(pd.date_range("2021-03-01 06:30", periods=len(T), freq="7h", tz="UTC"), name="time")
    return SegmentedRegression(y, x, along=days).fit(2)


def plateau():
    temp = pd.Series(np.linspace(30, 80, len(T)), name="temp")
    gas = (0.43 + 0.14 * np.maximum(62 - temp, 0) + 0.3 * noise()).rename("gas")
    return JoinpointRegression(gas, temp).fit(slopes=[None, 0])


def counts():
    cases = np.random.default_rng(0).poisson(np.where(AFTER, 60, 90))
    model = SegmentedRegression.from_trend(pd.Series(cases, MONTHS, name="cases"), family="poisson")
    return model.fit(breakpoints=[MONTHS[40]])


def logged():
    data = pd.DataFrame({"t": T, "sales": np.exp(6 + 0.02 * T - 0.6 * AFTER + 0.05 * noise())})
    return SegmentedRegression.from_formula("np.log(sales) ~ t", data, along="t").fit(2)


def rates():
    rate = np.exp(4 + 0.02 * T - 0.05 * np.maximum(T - 40, 0) + 0.03 * noise())
    return JoinpointRegression.from_rates(
        pd.Series(rate, name="deaths"), pd.Series(1950 + T, name="year")
    ).fit(2)


def variances():
    y = pd.Series(noise() * np.where(AFTER, 5, 1), MONTHS, name="return")
    return SegmentedRegression.from_trend(y, degree=0, variance="segment").fit(2)


def many_breaks():
    y = np.repeat(np.arange(40) % 2 * 50.0, 10) + np.random.default_rng(0).normal(size=400)
    return SegmentedRegression.from_trend(y, degree=0).fit(40)


def controlled():
    wide = pd.DataFrame({"control": 20 + noise(1), TRUSTS[0]: 22 - 4 * AFTER + noise(2)}, MONTHS)
    return SegmentedRegression.from_trend(wide).fit(breakpoints=[MONTHS[40]])


def _trusts():
    return pd.DataFrame({name: 10.0**j * (9 + 4 * AFTER + noise(j)) for j, name in enumerate(TRUSTS)}, MONTHS)


def common_breaks():
    return SegmentedRegression.from_trend(_trusts(), degree=0).fit(2)


def pooled():
    wide = pd.DataFrame({j: 5 * j + 3 * AFTER + noise(j) for j in range(4)}, MONTHS)
    return SegmentedRegression.from_trend(wide, degree=0, pooled=True).fit(2)


def many_series():
    table = _trusts().reset_index().melt("month", var_name="trust", value_name="admissions")
    return segstats.fit_groups(
        table, "trust", lambda g: SegmentedRegression.from_trend(g.admissions, g.month, degree=0).fit(2)
    )


SINGLE = (seasonal, regression, plateau, counts, logged, rates, variances, many_breaks)
GROUPED = (controlled, common_breaks, pooled, many_series)
KINDS = {kind.__name__: cache(kind) for kind in (*SINGLE, *GROUPED)}
