"""Jumps, counterfactuals, percent changes and equations, against statsmodels on the dense design."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

from segstats import JoinpointRegression, SegmentedRegression
from segstats.report.effects import breaks

BREAKS = [2010, 2025]
ERRORS = [("nonrobust", None), ("HC1", None), ("HAC", {"maxlags": 5})]
YEARS = pd.DataFrame({"year": np.arange(2000, 2020), "rate": 40 * 1.05 ** np.arange(20)})


@pytest.fixture(scope="module")
def data():
    rng, t = np.random.default_rng(0), np.repeat(np.arange(1995, 2040), 2)
    z, w = rng.normal(size=90), rng.uniform(1, 3, 90)
    y = 0.02 * (t - 2000) + 0.5 * (t >= 2010) + 0.3 * z + 0.2 * rng.normal(size=90)
    return pd.DataFrame({"t": t, "z": z, "w": w, "y": y, "hits": rng.poisson(10 * w * np.exp(y))})


def dense(rows, segments, z_breaks=False):
    own = np.column_stack([np.ones(len(rows)), rows["t"] - 2000, *[rows["z"]] * z_breaks])
    blocks = [own * (np.broadcast_to(segments, len(rows)) == j)[:, None] for j in range(3)]
    return np.column_stack([*blocks, *[rows["z"]] * (not z_breaks)])


def segment_of(rows):
    return np.searchsorted(BREAKS, rows["t"], "right")


def agrees(ours, test):
    assert_allclose(ours, np.column_stack([test.effect, np.ravel(test.sd), test.conf_int()]), 1e-6)


@pytest.mark.parametrize(("cov_type", "cov_kwds"), ERRORS)
@pytest.mark.parametrize("kind", ["trend", "shared", "breaking"])
def test_the_effects_are_statsmodels_contrasts(data, kind, cov_type, cov_kwds, monkeypatch):
    monkeypatch.setattr(breaks, "CHUNK", 7)
    z_breaks, shown = kind == "breaking", ["estimate", "std_err", "lower", "upper"]
    if kind == "trend":
        model = SegmentedRegression.from_trend(data["y"], data["t"], shared=data["z"], weights=data["w"])
    else:
        formula, shared = ("y ~ t + z", None) if z_breaks else ("y ~ t", "z")
        model = SegmentedRegression.from_formula(formula, data, along="t", shared=shared, weights=data["w"])
    ours = model.fit(breakpoints=BREAKS, cov_type=cov_type, cov_kwds=cov_kwds)
    design = dense(data, segment_of(data), z_breaks)
    theirs = sm.WLS(data["y"], design, data["w"]).fit(cov_type=cov_type, cov_kwds=cov_kwds)

    at = [data[data["t"] == t] for t in BREAKS]
    gaps = [(dense(r, j + 1, z_breaks) - dense(r, j, z_breaks)).mean(0) for j, r in enumerate(at)]
    agrees(ours.jumps()[shown], theirs.t_test(np.array(gaps)))
    slopes = np.eye(design.shape[1])[1 :: 2 + z_breaks][:3]
    agrees(ours.slope_changes()[shown], theirs.t_test(np.diff(slopes, axis=0)))
    average = theirs.t_test(np.array([5, 15, 5]) / 25 @ slopes)
    found = ours.percent_change(base=2, start=2005, end=2030).loc["average", ["estimate", "lower", "upper"]]
    assert_allclose(found.astype(float), 100 * (2 ** np.append(average.effect, average.conf_int()) - 1), 1e-6)
    lines = ours.equations()
    assert_allclose(lines["slope"], slopes @ theirs.params)
    assert_allclose(lines["intercept"] + 2000 * lines["slope"], np.roll(slopes, -1, 1) @ theirs.params, 1e-6)
    for j, start in enumerate(BREAKS):
        later, table = data[data["t"] >= start], ours.counterfactual(j)
        gap = dense(later, segment_of(later), z_breaks) - dense(later, j, z_breaks)
        assert table.index.tolist() == later["t"].tolist()
        assert_allclose(table["fitted"], ours.fittedvalues[later.index])
        agrees(table[["effect", *shown[1:]]], theirs.t_test(gap))
        agrees(table.filter(like="cumulative"), theirs.t_test(gap.cumsum(0)))


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(0, 2), st.sampled_from(["nonrobust", "auto"]))
def test_a_jump_is_the_first_effect_whatever_the_season(seed, degree, cov_type):
    y = pd.Series(
        np.random.default_rng(seed).normal(size=72).cumsum(), pd.period_range("2000", None, 72, "M")
    )
    model = SegmentedRegression.from_trend(y, degree=degree, season="Y")
    found = model.fit(breakpoints=["2003-02"], cov_type=cov_type)
    assert_allclose(found.jumps().iloc[0, :2], found.counterfactual().iloc[0][["effect", "std_err"]])


def test_joined_lines_part_from_their_counterfactual_at_the_change_of_slope(data):
    found = JoinpointRegression(data["y"], data["t"], data["z"]).fit(breakpoints=[2012.5])
    table, change = found.counterfactual(), found.slope_changes().iloc[0]
    assert_allclose(table[["effect", "std_err"]], np.outer(table.index - 2012.5, change.iloc[:2]))
    assert found.jumps()["estimate"].tolist() == [0]
    first, second = (a + b * 2012.5 for a, b in found.equations()[["intercept", "slope"]].to_numpy())
    assert first == pytest.approx(second)
    assert found.equations()["intercept"][0] == pytest.approx(found.params["Intercept"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", [JoinpointRegression, SegmentedRegression])
def test_percent_change_takes_the_base_from_the_formula(model):
    def table(response, **options):
        return model.from_formula(f"{response} ~ year", YEARS, along="year").fit(1).percent_change(**options)

    for log in ("log", "log2", "log10"):
        assert_allclose(table(f"np.{log}(rate)")["estimate"], 5)
    assert table("np.log(rate)", start=2005)[["start", "end"]].values.tolist() == [[2000, 2019], [2005, 2019]]
    for response in ("rate", "I(rate / 100)", "I(100 * np.log(rate))"):
        with pytest.warns(UserWarning, match="logged"):
            table(response)
    with pytest.warns(UserWarning, match="not the base"):
        table("np.log(rate)", base=10)
    for window in ({"start": 1990}, {"end": [2003, 2004]}, {"start": np.nan}, {"start": 2009, "end": 2009}):
        with pytest.raises(ValueError, match="must"):
            table("np.log(rate)", **window)


@pytest.mark.parametrize("model", [JoinpointRegression, SegmentedRegression.from_trend])
@pytest.mark.parametrize("unit", [None, "Y"])
def test_the_unit_along_dates_is_named(model, unit):
    y = pd.Series(np.log(YEARS["rate"].to_numpy()), pd.date_range("2000", periods=20, freq="YS"))
    found = model(y, time_unit=unit).fit(breakpoints=["2010-01-01"])
    table = found.percent_change(start="2005-01-01")
    assert table.columns.name == ("percent per year" if unit else "percent per day")
    assert_allclose(table["estimate"], 5 if unit else 100 * (1.05 ** (1 / 365.25) - 1), 1e-3)
    assert f"({'years' if unit else 'days'} since 2000-01-01)" in found.equations()["equation"][0]


def test_what_has_no_slope_or_no_break_is_refused(data):
    for formula, shared, cause in [("y ~ t + I(t**2)", None, "no one"), ("y ~ z", "t", "of their own")]:
        found = SegmentedRegression.from_formula(formula, data, along="t", shared=shared).fit(2)
        with pytest.raises(ValueError, match=cause):
            found.slope_changes()
    with pytest.raises(ValueError, match="no one slope"):
        SegmentedRegression(data["y"], np.vander(data["t"] - 2010, 3), along=data["t"]).fit(2).equations()
    with pytest.raises(ValueError, match="number of a break"):
        found.counterfactual(1)
    with pytest.raises(ValueError, match="no break"):
        found.model.fit(1).counterfactual()
    assert found.model.fit(1).jumps().empty


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "binomial"])
def test_the_effects_on_counts_are_those_of_a_glm(data, family):
    data, design = data.assign(size=np.ceil(100 * data["w"])), dense(data, segment_of(data))
    if family == "binomial":
        sizes, outcomes = {"trials": "size"}, np.column_stack([data["hits"], data["size"] - data["hits"]])
        theirs = sm.GLM(outcomes, design, sm.families.Binomial()).fit(tol=1e-12)
    else:
        sizes, glm = (
            {"exposure": "size"},
            sm.GLM(data["hits"], design, sm.families.Poisson(), None, data["size"]),
        )
        theirs = glm.fit(tol=1e-12, scale="X2" if family == "quasipoisson" else None)
    model = SegmentedRegression.from_formula("hits ~ t", data, along="t", shared="z", family=family, **sizes)
    ours, later = model.fit(breakpoints=BREAKS), data[data["t"] >= BREAKS[1]]

    def total(params):
        new, old = (theirs.family.link.inverse(dense(later, j) @ params) for j in (2, 1))
        return (new - old) @ later["size"]

    params = np.asarray(theirs.params)
    gradient = approx_fprime(params, total, centered=True)
    expected = [total(params), np.sqrt(gradient @ np.asarray(theirs.cov_params()) @ gradient)]
    assert_allclose(ours.counterfactual()[["cumulative", "cumulative_std_err"]].iloc[-1], expected, 1e-5)
    jump = theirs.t_test(dense(later[:1], 2) - dense(later[:1], 1))
    assert_allclose(ours.jumps().iloc[1, :2], np.append(jump.effect, jump.sd), 1e-5)
    assert_allclose(ours.percent_change()["estimate"][:3], 100 * np.expm1(params[1:6:2]), 1e-5)
    assert ("odds" in ours.percent_change().columns.name) == (family == "binomial")
    with pytest.raises(ValueError, match="base has no meaning"):
        ours.percent_change(base=10)
