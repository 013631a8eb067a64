"""Outliers, named criteria, ``min_change`` and break intervals, with groups."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from segstats import JoinpointRegression, SegmentedRegression, auto_fit
from segstats.cli import main
from segstats.inference.break_intervals.jumps import profile_threshold


def model_of(table, formula="y ~ t", kind=SegmentedRegression, **options):
    return kind.from_formula(formula, table, along="t", groups="arm", **options)


@pytest.fixture
def spiked(arms):
    """A shuffled table with spikes of 15 of each group's own deviations. All groups have one at t = 10."""
    table = arms(0, 60, missing=0, effect=6)
    table["wild"] = (table.t == 10) | ((table.arm == "a") & table.t.isin([29, 44]))
    table["y"] += 15 * table.wild * table.arm.map({"a": 1, "b": -(10**0.5), "c": 10})
    return table


@pytest.mark.parametrize("asked", [{}, {"k": 2}, {"breakpoints": [30]}])
def test_a_robust_fit_is_the_ordinary_fit_of_the_other_rows(spiked, asked):
    results = model_of(spiked, shared="z").fit(robust=True, **asked)
    parts = [part for _, part in spiked.groupby("arm")]
    alone = (SegmentedRegression.from_formula("y ~ t", part, along="t", shared="z") for part in parts)
    wanted = pd.concat(model.fit(breakpoints=[30], robust=True).outliers for model in alone)[spiked.index]
    pd.testing.assert_series_equal(results.outliers, wanted)
    assert wanted[spiked.wild].all()
    clean = model_of(spiked[~wanted], shared="z").fit(breakpoints=[30])
    assert results.breakpoints.tolist() == [30]
    assert (results.nobs, results.break_indices.tolist()) == (clean.nobs, [90])
    assert_allclose(results.jumps(reference="a"), clean.jumps(reference="a"))
    assert_allclose(results.fittedvalues + results.resid, spiked.y)
    assert_allclose(results.fittedvalues[~wanted], clean.fittedvalues)
    assert results.groups["a"].outliers.equals(wanted[spiked.arm == "a"])
    assert not clean.outliers.any()


def test_a_given_breakpoint_stays_where_every_group_has_an_outlier(spiked):
    results = model_of(spiked[spiked.t < 29]).fit(breakpoints=[10], robust=True, cov_type="auto")
    clean = model_of(spiked[(spiked.t < 29) & ~spiked.wild]).fit(breakpoints=[10], cov_type="auto")
    assert results.breakpoints.tolist() == [10]
    assert_allclose(results.jumps(reference="a"), clean.jumps(reference="a"))


@pytest.mark.parametrize("kind", [SegmentedRegression, JoinpointRegression])
def test_a_panels_outliers_are_judged_without_the_intercepts(kind):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"arm": np.repeat(np.arange(12), 30), "t": np.tile(np.arange(30), 12)})
    wild = table.index.isin([5, 100, 277])
    table["y"] = 100 * table.arm + 0.5 * np.abs(table.t - 14) + 20 * wild + rng.standard_normal(360)
    results = model_of(table, kind=kind, pooled=True).fit(2, robust=True, cov_type="cluster")
    clean = model_of(table[~wild], kind=kind, pooled=True).fit(2, cov_type="cluster")
    assert results.outliers.tolist() == wild.tolist()
    assert_allclose(results.slope_changes(), clean.slope_changes(), 1e-3)
    assert_allclose(results.counterfactual()["effect"], clean.counterfactual()["effect"], 1e-3, 1e-3)
    assert_allclose(results.fittedvalues + results.resid, table.y)


def test_auto_fit_sets_a_groups_outliers_aside_unless_told_not_to():
    wide = pd.DataFrame(
        np.random.default_rng(0).standard_normal((80, 3)) + 3 * (np.arange(80) >= 50)[:, None]
    )
    wide.iloc[20:22, 1] += 40
    results = auto_fit(wide)
    assert results.breakpoints.tolist() == [50]
    assert results.outliers[results.outliers].index.tolist() == [(20, 1), (21, 1)]
    assert "robust=True" in results.call
    assert not auto_fit(wide, robust=False).outliers.any()


def test_the_summary_the_report_and_the_command_name_the_outliers(spiked, tmp_path, capsys):
    spiked.to_csv(tmp_path / "arms.csv", index=False)
    flags = ["--y", "y", "--along", "t", "--groups", "arm", "--robust", "--report", str(tmp_path / "a.html")]
    assert main([str(tmp_path / "arms.csv"), *flags]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "a.html").read_text()):
        assert "In b: Set aside: 1 outlier among 60 rows, at t 10." in " ".join(text.split())


def test_bic_adds_up_the_groups_and_counts_each_break_once(arms):
    table = arms(1, 40, missing=0, effect=3)
    results = model_of(table).fit(criterion="bic", max_k=3)
    wanted = []
    for k in (1, 2, 3):
        breaks = model_of(table).fit(k, min_size=results.min_size).breakpoints
        total = (k - 1 + 3) * np.log(40)  # for the breaks and the three variances
        for _, part in table.groupby("arm"):
            dummies = np.eye(k)[np.digitize(part.t, breaks)]
            total += sm.OLS(part.y, np.hstack([dummies, dummies * part[["t"]].to_numpy()])).fit().bic
        wanted.append(total)
    assert_allclose(results.selection["bic"], wanted)
    assert results.k == np.argmin(wanted) + 1 == 2


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("criterion", ["auto", "lwz", "strict"])
def test_min_change_keeps_a_break_that_is_large_enough_in_some_group(criterion, pooled):
    steps = np.repeat([[0, 0], [1, 1], [1, 7]], 40, axis=0)
    wide = pd.DataFrame(steps + 0.1 * np.random.default_rng(0).standard_normal((120, 2)))
    if pooled:
        wide[0] += 6 * (wide.index >= 80)
    model = SegmentedRegression.from_trend(wide, degree=0, pooled=pooled)
    assert {40, 80} <= set(model.fit(criterion=criterion).breakpoints)
    assert model.fit(criterion=criterion, min_change=2).breakpoints.tolist() == [80]
    assert model.fit(criterion=criterion, min_change=20).k == 1


def test_the_interval_of_counts_inverts_the_total_deviance(arms):
    table = arms(4, 40, count=2, missing=0, effect=1)
    results = model_of(table, "events ~ 1", family="poisson", exposure="size", shared="z").fit(2, min_size=3)
    places = np.arange(3, 38)
    rises = np.zeros(len(places))
    for (_, part), own in zip(table.groupby("arm"), results.groups.values(), strict=True):
        designs = (np.column_stack([part.t < place, part.t >= place, part.z]) for place in places)
        fits = (sm.GLM(part.events, x, sm.families.Poisson(), exposure=part["size"]).fit() for x in designs)
        rises += np.array([fit.deviance for fit in fits]) - own.deviance
    limits = results.breakpoint_conf_int().iloc[0]
    # Overdispersion and shared shocks may only widen it.
    narrow, wide = (places[rises <= times * profile_threshold(0.05)] for times in (1, 2))
    assert wide[0] <= limits.lower <= narrow[0] < narrow[-1] <= limits.upper <= wide[-1]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_common_knots_interval_is_that_of_the_groups_pooled_evidence(family):
    rng = np.random.default_rng(0)
    means = np.exp(4 + 0.03 * np.abs(np.arange(60) - 35.5))[:, None] * np.ones(4)
    wide = pd.DataFrame(rng.poisson(means) if family == "poisson" else rng.normal(np.log(means), 0.1))
    common = JoinpointRegression(wide, family=family).fit(2).breakpoint_conf_int().iloc[0]
    summed = JoinpointRegression(wide.sum(axis=1), family=family).fit(2).breakpoint_conf_int().iloc[0]
    assert common.lower < common.breakpoint < common.upper
    assert 0.8 < (common.upper - common.lower) / (summed.upper - summed.lower) < 1.5
    flat = JoinpointRegression(wide.iloc[:8], family=family).fit(2).breakpoint_conf_int(0.001).iloc[0]
    assert (flat.lower, flat.upper, flat.lower_open, flat.upper_open) == (0, 7, 1, 1)
