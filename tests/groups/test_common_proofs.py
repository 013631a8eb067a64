"""The proofs for groups, from poor starts, against brute force."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from segstats import JoinpointRegression, SegmentedRegression
from segstats.search import summed
from segstats.structures.common.joined import KnotMoves


def knot_objective(table, covariates, weights):
    """Return the weighted sum of the groups' SSRs as a function of the knots, by dense least squares."""
    parts = [
        (np.column_stack([np.ones(len(part)), part.t, part[covariates]]), part.y.to_numpy())
        for _, part in table.groupby("arm")
    ]

    def cost(knots):
        total = 0.0
        for (x, y), weight in zip(parts, weights, strict=True):
            design = np.hstack([x, np.maximum(x[:, 1:2] - knots, 0)])
            total += weight * np.square(y - design @ np.linalg.lstsq(design, y)[0]).sum()
        return total

    return cost


def least_over_all_gaps(table, cost, k, min_size):
    values = np.unique(table.t)
    least = np.inf
    for cuts in map(np.array, combinations(range(1, len(values)), k - 1)):
        sizes = (
            np.bincount(np.digitize(part.t, values[cuts]), minlength=k) for _, part in table.groupby("arm")
        )
        if min(each.min() for each in sizes) >= min_size:
            box = np.column_stack([values[cuts - 1], values[cuts]])
            least = min(least, minimize(cost, box.mean(axis=1), bounds=box).fun, *map(cost, box.T))
    return least


@pytest.mark.parametrize("is_searched", [True, False])
@pytest.mark.parametrize(
    ("seed", "k", "covariates"), [(0, 2, []), (1, 2, ["z"]), (2, 3, []), (3, 3, ["z"]), (4, 4, [])]
)
def test_proved_knots_are_the_best_of_every_gap(arms, monkeypatch, seed, k, covariates, is_searched):
    if not is_searched:  # The proof must then find the optimum by itself.
        monkeypatch.setattr(KnotMoves, "descended", lambda self, places, precision: places)
    table = arms(seed, 16, count=2, missing=0.08)
    formula = " + ".join(["y ~ t", *covariates])
    results = JoinpointRegression.from_formula(formula, table, along="t", groups="arm").fit(k, min_size=3)
    cost = knot_objective(table, covariates, table.groupby("arm").size() / results.ssr)
    assert results.is_optimal
    assert cost(np.asarray(results.breakpoints)) == pytest.approx(len(table))
    assert -1e-6 < least_over_all_gaps(table, cost, k, 3) - len(table) < 1e-3


@pytest.mark.parametrize(("n", "k"), [(40, 4), (3000, 2)])
def test_copies_of_a_series_have_its_own_knots(n, k):
    rng = np.random.default_rng(n)
    y = pd.Series(5 * np.sin(np.linspace(0, 1.5 * k, n)) + rng.standard_normal(n))
    alone = JoinpointRegression(y).fit(k, method="exact")
    results = JoinpointRegression(pd.DataFrame({"a": y, "b": 3 - 1e4 * y})).fit(k, method="exact")
    assert results.is_optimal
    assert results.ssr["a"] == pytest.approx(alone.ssr, rel=1e-8)


@pytest.mark.parametrize("degree", [0, 1, 3])
@pytest.mark.parametrize("shape", ["noise", "steps", "bends"])
def test_branch_and_bound_agrees_with_the_whole_table(monkeypatch, shape, degree):
    rng = np.random.default_rng(degree)
    t = np.linspace(0, 1, 1200)[:, None]
    means = {"noise": 0 * t, "steps": 0.8 * np.floor(3 * t), "bends": 40 * np.abs(np.abs(t - 0.5) - 0.17)}
    values = (means[shape] + rng.standard_normal((1200, 3))) * [1, 10, 100]
    wide = pd.DataFrame(np.where(rng.random(values.shape) < [0, 0.1, 0.5], np.nan, values))
    model = SegmentedRegression.from_trend(wide, degree=degree)
    monkeypatch.setattr(summed, "ROUND_OVERHEAD", 0)
    bounded = model.fit(3, min_size=8)
    monkeypatch.setattr(summed, "ROUND_OVERHEAD", 1e30)
    assert bounded.is_optimal
    assert bounded.breakpoints.tolist() == model.fit(3, min_size=8).breakpoints.tolist()


@pytest.mark.parametrize("k", [3, 4])
def test_groups_with_unlike_seasons_have_the_best_breaks(k):
    rng = np.random.default_rng(k)
    t = np.arange(40)
    wide = pd.DataFrame(rng.standard_normal((40, 2)) + 3 * np.floor(t / 14)[:, None])
    wide[0] += 6 * np.array([1, -1, 0.5, -0.5])[t % 4]
    wide.index = pd.period_range("2000Q1", periods=40, freq="Q")
    results = SegmentedRegression.from_trend(wide, degree=0, season="auto").fit(k, min_size=6)
    assert [bool(each.season) for each in results.groups.values()] == [True, False]

    def cost(breaks):
        levels = np.eye(k)[np.digitize(t, breaks)]
        designs = (np.hstack([levels, np.eye(4)[t % 4, 1:]]), levels)
        return sum(np.linalg.lstsq(x, wide[i])[1][0] / results.ssr[i] for i, x in enumerate(designs))

    feasible = (each for each in combinations(range(6, 35), k - 1) if np.diff(each).min() >= 6)
    assert results.is_optimal
    assert tuple(results.break_indices // 2) == min(feasible, key=cost)


def test_a_burst_in_a_long_series_is_found():
    wide = pd.DataFrame(np.random.default_rng(0).standard_normal((30_000, 2)))
    wide.iloc[12_345:12_360] += 5
    assert SegmentedRegression.from_trend(wide, degree=0).fit(3).breakpoints.tolist() == [12_345, 12_360]
