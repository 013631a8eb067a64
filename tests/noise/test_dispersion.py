"""Inference for counts, against statsmodels' GLM and simulated counts."""

import copy

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from segstats import JoinpointRegression, SegmentedRegression

N = 60
T = np.arange(float(N))


def overdispersed(rng, mean, shape=3.0):
    return rng.poisson(mean * rng.gamma(shape, 1 / shape, len(mean)))


def levels(y, family="poisson", **more):
    return SegmentedRegression(np.asarray(y, float), np.ones((len(y), 1)), family=family, **more)


def glm(y, *columns, **options):
    return sm.GLM(y, np.column_stack(columns).astype(float), sm.families.Poisson()).fit(tol=1e-12, **options)


@pytest.mark.parametrize("family", ["poisson", "quasipoisson"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC3", "HAC"])
def test_errors_equal_statsmodels(family, cov_type):
    y, late = overdispersed(np.random.default_rng(0), 5 + T / 3), T >= 25
    errors = {"cov_type": cov_type, "cov_kwds": {"maxlags": 3} if cov_type == "HAC" else None}
    fit = SegmentedRegression(y, sm.add_constant(T), along=T, family=family).fit(breakpoints=[25], **errors)
    scale = "X2" if family == "quasipoisson" else None
    expected = glm(y, ~late, ~late * T, late, late * T, scale=scale, **errors)
    np.testing.assert_allclose(np.ravel(fit.bse), expected.bse, rtol=1e-5)
    np.testing.assert_array_equal(copy.deepcopy(fit).bse, fit.bse)


def test_auto_errors_allow_for_overdispersion_but_never_shrink():
    rng = np.random.default_rng(1)
    for y, least, most in (overdispersed(rng, np.full(N, 30.0)), 2, 5), (rng.binomial(10, 0.9, N), 1, 1.5):
        ratio = levels(y).fit(1, cov_type="auto").bse / levels(y).fit(1).bse
        assert least - 1e-9 <= np.ravel(ratio)[0] <= most


@pytest.mark.parametrize("bends", [False, True])
def test_the_statistic_is_the_largest_fall_in_the_deviance(bends):
    y, one = np.random.default_rng(2).binomial(12, 0.5 + 0.3 * (T > 35)), np.ones(N)  # underdispersed
    if bends:
        test = JoinpointRegression(y, T, family="poisson").test_break()
        falls = [glm(y, one, T).deviance - glm(y, one, T, np.maximum(T - s, 0)).deviance for s in T[9:52]]
    else:
        test = levels(y).test_break()
        falls = [glm(y, one).deviance - glm(y, one, s <= T).deviance for s in T[9:52]]
    assert test.statistic == pytest.approx(max(falls), rel=1e-5)
    assert test.breakpoint == 9 + np.argmax(falls)


def test_shared_terms_are_refitted():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"t": T, "z": rng.normal(size=N)})
    data["y"] = rng.binomial(20, 0.6 + 0.1 * (T >= 30) + 0.05 * data.z)
    model = SegmentedRegression.from_formula("y ~ 1", data, along="t", shared="z", family="poisson")
    fall = glm(data.y, np.ones(N), data.z).deviance - glm(data.y, T < 30, T >= 30, data.z).deviance
    table = model.fit(breakpoints=[30]).test_each_break(cov_type="nonrobust")
    assert table["statistic"].iloc[0] == pytest.approx(fall, rel=1e-5)


NULLS = {
    "overdispersed": lambda rng: levels(overdispersed(rng, np.full(N, 20.0), 1.5)),
    "sparse": lambda rng: levels(rng.poisson(0.2, N), "quasipoisson"),
    "binary": lambda rng: levels(rng.random(N) < 0.3, "binomial"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NULLS)
def test_counts_with_no_break_seldom_get_one(name):
    rng = np.random.default_rng(4)
    models = [NULLS[name](rng) for _ in range(15)]
    assert sum(model.fit(max_k=4).k > 1 for model in models) <= 2
    assert sum(model.test_break(replications=99).pvalue <= 0.05 for model in models) <= 3


def test_a_high_stretch_does_not_shatter():
    model = levels(overdispersed(np.random.default_rng(5), np.repeat([3.0, 200.0], [160, 40])))
    fit = model.fit()
    assert fit.k == 2
    assert fit.test_each_break()["pvalue"].iloc[0] < 0.01
    columns = ["deviance", "auto", "bic", "lwz", "strict", "evidence", "description"]
    assert list(model.path(max_k=3).columns) == columns


def test_separation_is_evidence_but_not_proof():
    assert levels(T >= 30, "binomial").fit().k == 2
    test = levels(np.arange(6) >= 3, "binomial").test_break()
    assert test.statistic == pytest.approx(12 * np.log(2), rel=1e-4)
    assert test.pvalue > 0.01


def test_diagnostics_and_opt_k():
    y = overdispersed(np.random.default_rng(6), np.full(N, 20.0))
    fit = levels(y).fit(1)
    table = fit.diagnostics()
    assert list(table.index) == ["Overdispersion", "Durbin-Watson", "Ljung-Box"]
    assert table["statistic"].iloc[0] == pytest.approx(glm(y, np.ones(N), scale="X2").scale)
    assert table["pvalue"].iloc[0] < 1e-6
    assert np.isnan(levels(y > 20, "binomial").fit(1).diagnostics()["pvalue"].iloc[0])
    with pytest.raises(ValueError, match="poisson"):
        fit.opt_k()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(2, 50))
def test_quasipoisson_ignores_the_unit_of_the_counts(seed, unit):
    y = 20 + overdispersed(np.random.default_rng(seed), 20 + 10.0 * (T > 30))
    first, second = (
        levels(y * each, "quasipoisson").test_break(cov_type="HC0", replications=99) for each in (1, unit)
    )
    assert first.statistic == pytest.approx(second.statistic, rel=1e-5)
