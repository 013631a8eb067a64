"""The coefficients, errors and contrasts of groups, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from segstats import JoinpointRegression, SegmentedRegression

PIECES = "I(t - 15) * I(1 * (t >= 15)) + z"
JUMP = "I(1 * (t >= 15))"
BEND = "I(t - 15):I(1 * (t >= 15))"


def model_of(table, formula="y ~ t", **options):
    return SegmentedRegression.from_formula(formula, table, along="t", groups="arm", **options)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_each_group_and_difference_equals_separate_regressions(arms, cov_type):
    table = arms(0).query("not (arm == 'b' and t == 15)")  # This group has no row at the breakpoint.
    results = model_of(table, shared="z", weights="w").fit(breakpoints=[15], cov_type=cov_type)
    fits = [
        smf.wls(f"y ~ {PIECES}", part, weights=part.w).fit(cov_type=cov_type)
        for _, part in table.groupby("arm")
    ]
    for method, term in ((results.jumps, JUMP), (results.slope_changes, BEND)):
        wanted = np.array([[fit.params[term], fit.bse[term], fit.pvalues[term]] for fit in fits])
        assert_allclose(method()[["estimate", "std_err", "pvalue"]], wanted)
        against = method(reference="b")
        assert against.index.tolist() == [("a", 0), ("c", 0)]
        assert_allclose(against.estimate, wanted[[0, 2], 0] - wanted[1, 0])
        assert_allclose(against.std_err, np.hypot(wanted[[0, 2], 1], wanted[1, 1]))
    assert_allclose(results.params[["a:z", "c:z"]], [fits[0].params.z, fits[2].params.z])
    assert_allclose(results.bse[["a:z", "c:z"]], [fits[0].bse.z, fits[2].bse.z])
    assert_allclose(results.fittedvalues, pd.concat([fit.fittedvalues for fit in fits])[table.index])
    assert_allclose(results.resid, table.y - results.fittedvalues, atol=1e-9)
    assert_allclose(results.t_test("a:z = c:z").sd, np.hypot(fits[0].bse.z, fits[2].bse.z))


def test_two_means_have_welchs_test(arms):
    table = arms(1, count=2)
    results = model_of(table, "y ~ 1").fit(1)
    wanted = stats.ttest_ind(*(part.y for _, part in table.groupby("arm")), equal_var=False)
    assert_allclose(results.test_groups().loc["coincident"], [wanted.statistic**2, wanted.pvalue])


def test_parallel_and_coincident_are_wald_tests_of_the_interactions(arms):
    table = arms(2)
    results = model_of(table).fit(breakpoints=[15])
    weights = 1 / table.arm.map(results.scale)
    fit = smf.wls("y ~ arm * t * I(t >= 15)", table, weights=weights).fit()
    terms = fit.params.index
    differs = terms.str.contains("arm")
    picks = [np.eye(len(terms))[differs & terms.str.contains(":")], np.eye(len(terms))[differs]]
    assert_allclose(results.test_groups().statistic, [fit.f_test(rows).fvalue for rows in picks])


def test_counts_equal_a_glm_with_interactions(arms):
    table = arms(3, count=2)
    results = model_of(table, "events ~ t", family="poisson", exposure="size").fit(breakpoints=[15])
    table = table.assign(since=table.t - 15, after=1 * (table.t >= 15), b=1 * (table.arm == "b"))
    fit = smf.glm(
        "events ~ since * after * b", table, family=sm.families.Poisson(), exposure=table["size"]
    ).fit()
    assert_allclose(
        results.jumps(reference="a").iloc[0, [0, 1, 3]],
        [fit.params["after:b"], fit.bse["after:b"], fit.pvalues["after:b"]],
        1e-5,
    )

    rows = np.flatnonzero(table.b * table.after)

    def total(params):
        without = params * ~params.index.isin(["after:b", "since:after:b"])
        x = fit.model.exog[rows]
        return table["size"].to_numpy()[rows] @ (np.exp(x @ params) - np.exp(x @ without))

    gradient = (
        np.array([total(fit.params + step) - total(fit.params - step) for step in 1e-6 * np.eye(8)]) / 2e-6
    )
    last = results.counterfactual(reference="a").iloc[-1]
    assert_allclose(
        [last.cumulative, last.cumulative_std_err],
        [total(fit.params), np.sqrt(gradient @ fit.cov_params() @ gradient)],
        1e-4,
    )
    percents = results.percent_change(reference="a")["estimate"]
    assert_allclose(percents.iloc[0], 100 * np.expm1(fit.params["since:b"]), 1e-5)


@pytest.mark.parametrize("cov_type", ["auto", "HAC"])
@pytest.mark.parametrize("joined", [False, True])
def test_a_contrast_of_like_groups_is_the_fit_of_their_difference(cov_type, joined):
    noise = lfilter([1], [1, -0.6], np.random.default_rng(4).standard_normal((80, 3)), axis=0)
    wide = pd.DataFrame(noise[:, :2] + 3 * noise[:, 2:], columns=["a", "b"])
    make = JoinpointRegression if joined else SegmentedRegression.from_trend
    results = make(wide).fit(breakpoints=[50], cov_type=cov_type)
    wanted = make(wide.b - wide.a).fit(breakpoints=[50], cov_type=cov_type)
    assert_allclose(results.slope_changes(reference="a"), wanted.slope_changes(), 1e-4)
    columns = ["effect", "std_err", "cumulative", "cumulative_lower"]
    assert_allclose(
        results.counterfactual(reference="a")[columns][1:], wanted.counterfactual()[columns][1:], 1e-4
    )
    with pytest.raises(ValueError, match="cannot span"):
        results.t_test("a:slope[0] = b:slope[0]")


def test_a_common_shock_does_not_cancel_where_one_group_has_gaps():
    rng = np.random.default_rng(5)
    estimates = []
    errors = []
    for _ in range(60):
        wide = pd.DataFrame(rng.standard_normal((80, 2)) + 5 * rng.standard_normal((80, 1)))
        wide.iloc[::4, 0] = np.nan
        results = SegmentedRegression.from_trend(wide, degree=0).fit(breakpoints=[40], cov_type="auto")
        row = results.jumps(reference=0).iloc[0]
        estimates.append(row.estimate)
        errors.append(row.std_err)
    exact = np.sqrt(
        2 * (1 / 30 + 1 / 40 + 25 * (1 / 30 - 1 / 40))
    )  # It is 0.34 with no shock, and 1.7 if none cancels.
    assert np.std(estimates) == pytest.approx(exact, rel=0.25)
    assert np.median(errors) == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "cluster"])
def test_a_panel_equals_a_dummy_for_each_unit(arms, cov_type):
    table = arms(6, count=8, missing=0.25)
    results = model_of(table, shared="z", weights="w", pooled=True).fit(breakpoints=[15], cov_type=cov_type)
    keywords = {"groups": pd.factorize(table.arm)[0]} if cov_type == "cluster" else None
    fit = smf.wls(f"y ~ {PIECES} + arm", table, weights=table.w).fit(cov_type=cov_type, cov_kwds=keywords)
    for found, term in ((results.jumps(), JUMP), (results.slope_changes(), BEND)):
        assert_allclose(found.iloc[0, [0, 1, 3]], [fit.params[term], fit.bse[term], fit.pvalues[term]])
    assert_allclose(results.conf_int().loc["z"], fit.conf_int().loc["z"])
    assert_allclose(results.cov_params().loc["z", "t[0]"], fit.cov_params().loc["z", "I(t - 15)"])
    assert_allclose(results.fittedvalues, fit.fittedvalues)
    assert_allclose([results.scale, results.df_resid], [fit.scale, fit.df_resid])
    assert_allclose(results.intercepts.iloc[1:] - results.intercepts.iloc[0], fit.params.filter(like="arm"))


def test_a_panel_identifies_only_the_change_in_a_units_constant(arms):
    table = arms(7, count=8).assign(
        treated=lambda table: 1.0 * (table.arm > "d"), after=lambda table: 1.0 * (table.t >= 15)
    )
    results = model_of(table, "y ~ treated", pooled=True).fit(breakpoints=[15], cov_type="cluster")
    fit = smf.ols("y ~ after + after:treated + arm", table).fit(
        cov_type="cluster", cov_kwds={"groups": pd.factorize(table.arm)[0]}
    )
    test = results.t_test("treated[1] = treated[0]")
    assert results.params.isna().all()
    assert_allclose([test.effect[0], test.sd[0]], [fit.params["after:treated"], fit.bse["after:treated"]])


def test_auto_errors_of_a_panel_allow_for_common_shocks():
    rng = np.random.default_rng(8)
    wide = pd.DataFrame(
        rng.standard_normal((60, 40)) + rng.standard_normal((60, 1)) + 5 * rng.standard_normal(40)
    )
    model = SegmentedRegression.from_trend(wide, degree=0, pooled=True)
    of_means = SegmentedRegression.from_trend(wide.mean(axis=1), degree=0).fit(
        breakpoints=[30], cov_type="auto"
    )
    assert model.fit(breakpoints=[30], cov_type="auto").jumps().std_err[0] == pytest.approx(
        of_means.jumps().std_err[0], rel=0.1
    )
    assert "common shocks" in str(model.fit(breakpoints=[30], cov_type="cluster").summary())
