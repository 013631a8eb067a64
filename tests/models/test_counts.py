"""Counts through the public interface, against statsmodels' GLM on the dense design."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import segstats
from segstats import JoinpointRegression, SegmentedRegression

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"t": np.arange(80.0), "z": rng.normal(size=80), "size": rng.integers(20, 90, 80)})
DATA["y"] = rng.binomial(DATA["size"], 1 / (1 + np.exp(1 + (DATA.t >= 30) - 0.01 * DATA.t - 0.2 * DATA.z)))
DATA = DATA.sample(frac=1, random_state=0)
FAMILIES = ["poisson", "quasipoisson", "binomial"]


def model_of(family, joined=False, data=DATA):
    sizes = {"trials" if family == "binomial" else "exposure": "size"}
    if joined:
        return JoinpointRegression.from_formula("y ~ t + z", data, along="t", family=family, **sizes)
    return SegmentedRegression.from_formula("y ~ t", data, along="t", shared="z", family=family, **sizes)


def dense(data, joined):
    t, late = data.t, data.t >= 30
    if joined:
        return np.column_stack([t * 0 + 1, np.minimum(t, 30), np.maximum(t - 30, 0), data.z])
    return np.column_stack([~late, t * ~late, late, t * late, data.z])


@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_members_equal_those_of_a_glm(family, joined):
    ours, new = model_of(family, joined).fit(breakpoints=[30]), DATA.head(5).assign(size=7, z=1.0)
    if family == "binomial":
        glm, sizes = (
            sm.GLM(np.c_[DATA.y, DATA["size"] - DATA.y], dense(DATA, joined), sm.families.Binomial()),
            {},
        )
    else:
        glm = sm.GLM(DATA.y, dense(DATA, joined), sm.families.Poisson(), exposure=DATA["size"])
        sizes = {"exposure": new["size"].to_numpy()}
    is_quasi = family == "quasipoisson"
    theirs = glm.fit(scale="X2" if is_quasi else None, use_t=is_quasi, tol=1e-13)
    names = "params bse pvalues deviance null_deviance pearson_chi2 scale df_resid fittedvalues"
    for name in (names + " resid_response resid_pearson resid_deviance" + " llf" * (not is_quasi)).split():
        assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-5, 1e-8, err_msg=name)
    frame = theirs.get_prediction(dense(new, joined), **sizes).summary_frame()
    assert_allclose(ours.get_prediction(new).summary_frame(), frame, 1e-5)
    assert_allclose(ours.predict(new), frame["mean"], 1e-5)
    assert_allclose(ours.predict(), ours.fittedvalues)
    assert_allclose(ours.segments["deviance"].sum(), theirs.deviance)


def test_without_an_exposure_a_prediction_is_a_rate():
    fit, new = model_of("poisson").fit(2), DATA.head(3)
    assert_allclose(fit.predict(new.drop(columns="size")) * new["size"], fit.predict(new))
    assert_allclose(fit.predict(new, exposure=2 * new["size"]), 2 * fit.predict(new))
    with pytest.raises(ValueError, match="different indexes"):
        fit.predict(new, exposure=new["size"].iloc[::-1])


def test_a_missing_exposure_drops_its_row():
    gappy = DATA.assign(size=DATA["size"].mask(DATA.t == 5))
    assert_allclose(
        model_of("poisson", data=gappy).fit(2).params, model_of("poisson", data=gappy.dropna()).fit(2).params
    )


@pytest.mark.parametrize(
    ("given", "name"), [(sm.families.Poisson(), "poisson"), (sm.families.Gaussian, "gaussian")]
)
def test_statsmodels_families_are_taken(given, name):
    assert SegmentedRegression.from_trend(DATA.y, DATA.t, family=given).fit(1).family == name


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        ([1, 2, -1, 4], {"family": "poisson"}, "as low as -1"),
        ([0, 0, 0, 0], {"family": "poisson"}, "zero in every row"),
        ([1, 2, 3, 4], {"family": "poisson", "exposure": [1, 0, 1, 1]}, "exposure must be positive"),
        ([1, 2, 3, 4], {"family": "poisson", "weights": [1, 1, 1, 1]}, "takes exposure"),
        ([1, 2, 3, 4], {"exposure": 2}, "exposure is for family='poisson'"),
        ([1, 2, 3, 4], {"family": "binomial"}, "trials is not given"),
        ([1, 2, 3, 4], {"family": "binomial", "trials": 3}, "1 of 4 rows"),
        ([0.1, 0.2, 0.3, 0.4], {"family": "binomial", "trials": 10}, "shares"),
        ([1, 2, 3, 4], {"family": sm.families.Gamma()}, "Gamma is not offered"),
        ([0, 1, 0, 1], {"family": sm.families.Binomial(sm.families.links.Probit())}, "not Probit"),
    ],
)
def test_what_a_family_cannot_give_is_refused(y, options, words):
    with pytest.raises(ValueError, match=words):
        SegmentedRegression.from_trend(y, **options)


def test_rates_passed_as_counts_bring_a_warning():
    with pytest.warns(UserWarning, match="has fractions"):
        SegmentedRegression.from_trend(DATA.y / DATA["size"], DATA.t, family="poisson")


def test_what_belongs_to_least_squares_is_refused_by_name():
    model = model_of("poisson")
    fit = model.fit(2)
    for name in ("ssr", "rsquared", "rsquared_adj", "mse_resid", "ssr_lower_bound"):
        assert not hasattr(fit, name)
        with pytest.raises(ValueError, match=f"{name} has no meaning for family='poisson'"):
            getattr(fit, name)
    with pytest.raises(ValueError, match="family='poisson'"):
        fit.opt_k()
    with pytest.raises(ValueError, match="takes no family"):
        SegmentedRegression.from_trend(DATA.y, DATA.t, family="poisson").fit(2, method="greedy")


@pytest.mark.parametrize("season", [None, "auto"])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_step_is_found_under_a_season(family, season):
    t = np.arange(144)
    rate = 0.05 * np.exp(0.6 * np.sin(2 * np.pi * t / 12) + 0.4 * (t >= 90))
    y = pd.Series(
        np.random.default_rng(1).binomial(2000, rate), pd.period_range("2001", periods=144, freq="M")
    )
    sizes = {"trials": 2000} if family == "binomial" else {}
    fit = SegmentedRegression.from_trend(y, degree=0, family=family, season=season, **sizes).fit()
    assert fit.season == ("Y",) * bool(season) and fit.k == 2 and abs(fit.break_indices[0] - 90) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_saved_fit_is_the_same(family, joined, tmp_path):
    fit = model_of(family, joined).fit(max_k=4)
    fit.save(tmp_path / "counts")
    loaded = segstats.load(tmp_path / "counts")
    assert (loaded.family, loaded.is_optimal, loaded.use_t) == (family, fit.is_optimal, fit.use_t)
    assert_allclose(
        loaded.get_prediction(DATA).summary_frame(), fit.get_prediction(DATA).summary_frame(), 1e-6
    )
    assert loaded.summary().tables[1].as_text() == fit.summary().tables[1].as_text()
