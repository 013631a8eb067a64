"""Common breaks against brute force."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

from segstats import JoinpointRegression, SegmentedRegression, auto_fit
from segstats.search import summed


def placings(table, k, min_size, by="arm"):
    """Yield the breakpoints that leave every group so many rows in every segment."""
    parts = [table.t.to_numpy()] if by is None else [part.t.to_numpy() for _, part in table.groupby(by)]
    for breaks in combinations(np.unique(table.t)[1:], k - 1):
        if all(np.bincount(np.digitize(t, breaks), minlength=k).min() >= min_size for t in parts):
            yield breaks


def broken(part, breaks, own, shared=()):
    x = np.column_stack([np.ones(len(part)) if name == "1" else part[name] for name in own])
    segments = np.digitize(part.t, breaks)
    return np.column_stack(
        [*(x * (segments == j)[:, None] for j in range(len(breaks) + 1)), *(part[name] for name in shared)]
    )


def ssr(design, part):
    roots = np.sqrt(part.w.to_numpy())
    x = design * roots[:, None]
    y = part.y.to_numpy() * roots
    return np.square(y - x @ np.linalg.lstsq(x, y, rcond=None)[0]).sum()


def check_optimum(table, results, own, shared=()):
    """No breaks may give a smaller sum of SSRs, each divided by its group's fitted variance."""
    parts = [part for _, part in table.groupby("arm")]
    found = np.array([ssr(broken(part, results.breakpoints, own, shared), part) for part in parts])
    np.testing.assert_allclose(results.ssr, found)
    weights = np.array(list(map(len, parts))) / found
    feasible = list(placings(table, results.k, results.min_size))
    costs = [weights @ [ssr(broken(part, each, own, shared), part) for part in parts] for each in feasible]
    assert results.is_optimal
    assert tuple(results.breakpoints) == feasible[np.argmin(costs)]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize(
    ("formula", "own", "shared"),
    [("y ~ 1", "1", ""), ("y ~ t + z", "1tz", ""), ("y ~ t", "1t", "z"), ("y ~ 0 + z", "z", "")],
)
def test_a_proved_fit_is_the_best_at_its_variances(arms, seed, k, formula, own, shared):
    table = arms(seed, 22, effect=0.5)
    model = SegmentedRegression.from_formula(
        formula, table, along="t", groups="arm", weights="w", shared=shared or None
    )
    check_optimum(table, model.fit(k, min_size=4), own, shared)


@pytest.mark.parametrize("seed", range(4))
def test_branch_and_bound_keeps_every_groups_least_size(arms, seed, monkeypatch):
    for name, value in {"ROUNDS_AHEAD": 0, "WHOLE_POOL": 0, "EVEN_GRID": 4, "FIRST_CELLS": 2}.items():
        monkeypatch.setattr(summed, name, value)
    table = arms(seed, 30, count=2, missing=0.3, effect=0.3)
    model = SegmentedRegression.from_trend(table.y, table.t, groups=table.arm, weights=table.w)
    check_optimum(table, model.fit(3), "1t")


def test_a_long_series_gets_the_same_breaks_by_either_search(arms, monkeypatch):
    table = arms(0, 800, count=2)
    model = SegmentedRegression.from_trend(table.y, table.t, groups=table.arm, degree=0)
    bounded = model.fit(4, min_size=20)
    monkeypatch.setattr(summed, "ROUNDS_AHEAD", np.inf)
    assert bounded.is_optimal
    assert bounded.breakpoints.tolist() == model.fit(4, min_size=20).breakpoints.tolist()


@pytest.mark.parametrize(
    ("formula", "own", "shared", "k"),
    [("events ~ 1", "1", "", 3), ("events ~ t", "1t", "", 2), ("events ~ 1", "1", "z", 2)],
)
def test_counts_have_the_least_total_deviance(arms, formula, own, shared, k):
    table = arms(1, 16, count=2)
    model = SegmentedRegression.from_formula(
        formula, table, along="t", groups="arm", family="poisson", exposure="size", shared=shared or None
    )
    results = model.fit(k, min_size=3)

    def deviance(breaks):
        return sum(
            sm.GLM(
                part.events, broken(part, breaks, own, shared), sm.families.Poisson(), exposure=part["size"]
            )
            .fit()
            .deviance
            for _, part in table.groupby("arm")
        )

    assert results.is_optimal
    assert tuple(results.breakpoints) == min(placings(table, k, 3), key=deviance)


@pytest.mark.parametrize("k", [2, 3])
def test_common_knots_are_as_likely_as_the_best_on_a_grid(arms, k):
    table = arms(2, 24, count=2)
    table["y"] += np.abs(table.t - 7.3) + 2 * np.abs(table.t - 16.6) * (table.arm == "b")
    results = JoinpointRegression.from_formula("y ~ t + z", table, along="t", groups="arm", weights="w").fit(
        k
    )

    def objective(knots):
        return sum(
            len(part)
            * np.log(
                ssr(
                    np.column_stack(
                        [
                            np.ones(len(part)),
                            part.t,
                            part.z,
                            *(np.maximum(part.t - knot, 0) for knot in knots),
                        ]
                    ),
                    part,
                )
            )
            for _, part in table.groupby("arm")
        )

    grid = combinations(np.arange(4, 20, 0.1 if k == 2 else 0.8), k - 1)
    assert objective(results.breakpoints) <= min(map(objective, grid)) + 1e-3
    assert results.is_optimal


@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize(
    ("formula", "own", "shared"), [("y ~ 0 + z", "z", ""), ("y ~ t", "1t", "z"), ("y ~ 0 + z", "z", "1")]
)
def test_a_panel_has_the_least_ssr_with_a_dummy_for_each_unit(arms, k, formula, own, shared):
    table = arms(3, 14, count=5, missing=0.3, effect=0.3)
    model = SegmentedRegression.from_formula(
        formula, table, along="t", groups="arm", pooled=True, weights="w", shared=shared or None
    )
    results = model.fit(k, min_size=8)
    dummies = pd.get_dummies(table.arm).to_numpy(float)

    def cost(breaks):
        return ssr(np.hstack([broken(table, breaks, own, shared.strip("1")), dummies]), table)

    best = min(placings(table, k, 8, by=None), key=cost)
    assert results.is_optimal
    assert tuple(results.breakpoints) == best
    assert results.ssr == pytest.approx(cost(best))


def test_a_constant_group_has_no_say():
    rng = np.random.default_rng(0)
    wide = pd.DataFrame({"flat": 3.0, "moves": np.repeat([0, 5, 1], 20) + rng.standard_normal(60)})
    model = SegmentedRegression.from_trend(wide, degree=0)
    assert model.fit(3).breakpoints.tolist() == model.fit().breakpoints.tolist() == [20, 40]


def test_weak_steps_in_any_units_add_up():
    rng = np.random.default_rng(0)
    steps = np.outer(np.repeat([0, 1, 0], 60), rng.choice([-0.9, 0.9], 8))
    results = auto_fit(pd.DataFrame((steps + rng.standard_normal(steps.shape)) * 10.0 ** np.arange(8)))
    assert results.candidates["chosen"].idxmax() == "levels"
    np.testing.assert_allclose(results.breakpoints, [60, 120], atol=3)
    assert results.is_established.all()


def test_a_shock_that_all_groups_feel_counts_once():
    rng = np.random.default_rng(1)
    chosen = []
    for _ in range(10):
        wide = pd.DataFrame(rng.standard_normal((100, 1)) + 0.1 * rng.standard_normal((100, 8)))
        chosen.append(SegmentedRegression.from_trend(wide, degree=0).fit().k)
    assert chosen.count(1) >= 9


@pytest.mark.parametrize(("effect", "k"), [(0, 1), (3, 2)])
def test_a_panels_own_persistent_noise_is_no_break(effect, k):
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"unit": np.repeat(np.arange(40), 40), "t": np.tile(np.arange(40), 40)})
    table["treated"] = 1.0 * (table.unit < 20)
    chosen = []
    for _ in range(10):
        noise = lfilter([1], [1, -0.8], rng.standard_normal((40, 70)))[:, 30:].ravel()
        table["y"] = effect * table.treated * (table.t >= 25) + noise
        model = SegmentedRegression.from_formula("y ~ treated", table, along="t", groups="unit", pooled=True)
        chosen.append(model.fit().k)
    assert chosen.count(k) >= 8
