"""Shared coefficients, against dense least squares and brute force."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from segstats.factors.blocks import Blocks
from segstats.factors.memory import Memory
from segstats.inference.break_intervals import jumps as intervals
from segstats.structures.partial import enumeration, search
from segstats.structures.partial.enumeration import prove
from segstats.structures.partial.pooling import Pooling
from segstats.structures.partial.structure import PartialChange, PartialChangeFit

OWN = ["level", "regressor", "shared constant", "no constant", 0, 1, 2]
SHARED = ["noise", "trend", "season", "step"]


class Problem:
    """``own`` names the columns that break, or is a polynomial's degree."""

    def __init__(self, seed, own, shared, n=24, weighted=False, tied=False, period=4):
        rng = np.random.default_rng(seed)
        t = np.sort(rng.integers(0, n, n)) * 1.0 if tied else np.arange(n) * 1.0
        z = {
            "noise": 5 + rng.normal(size=(n, 2)),
            "trend": np.c_[np.sqrt(t), rng.normal(size=n).cumsum()],
            "season": np.arange(n)[:, None] % period == np.arange(1, period),
            "step": np.c_[t >= t[n // 2], rng.normal(size=n)],
        }[shared] * 1.0
        u, ones = 3 + rng.normal(size=(n, 1)), np.full((n, 1), 2.0)
        x, constant = {
            "level": (ones, 0),
            "regressor": (np.c_[u, ones], 1),
            "shared constant": (u, 1 + z.shape[1]),
            "no constant": (u, None),
        }.get(own, (t[:, None], None))
        self.x, self.z = x, np.c_[z, ones] if own == "shared constant" else z
        self.degree, self.q, self.n = own if isinstance(own, int) else None, self.z.shape[1], n
        steps = rng.normal(size=3)[3 * np.arange(n) // n] * rng.choice([0, 1, 5])
        self.y = 10 + z @ rng.normal(size=z.shape[1]) + steps + rng.normal(size=n)
        weights = rng.uniform(0.2, 5, n) if weighted else None
        self.roots = np.sqrt(weights) if weighted else np.ones(n)
        self.cuts = np.r_[0, np.flatnonzero(np.diff(t)) + 1, n]
        cuts = self.cuts if tied else None
        self.blocks = Blocks(Memory(self.y, np.c_[x, self.z], weights, cuts, constant, self.degree))

    def design(self, edges):
        rows, columns = np.arange(self.n)[:, None], []
        for a, b in pairwise(edges):
            own = self.x if self.degree is None else (self.x - self.x[a]) ** np.arange(self.degree + 1)
            columns.append(own * ((a <= rows) & (rows < b)))
        return np.hstack([*columns, self.z]) * self.roots[:, None]

    def residuals(self, edges):
        design, y = self.design(edges), self.y * self.roots
        return y - design @ np.linalg.lstsq(design, y, rcond=1e-11)[0]

    def ssr(self, edges):
        return (self.residuals(edges) ** 2).sum()

    def least(self, k, min_size):
        every = ([0, *breaks, self.n] for breaks in combinations(self.cuts[1:-1], k - 1))
        return min(self.ssr(edges) for edges in every if np.diff(edges).min() >= min_size)


@pytest.mark.parametrize("own", OWN)
@pytest.mark.parametrize("weighted", [False, True])
def test_a_fit_and_its_profile_equal_dense_least_squares(own, weighted):
    problem, edges = Problem(0, own, "noise", 150, weighted), np.array([0, 50, 100, 150])
    fit, design = PartialChangeFit(problem.blocks, edges, problem.q), problem.design(edges)
    np.testing.assert_allclose(fit.estimates, np.linalg.pinv(design) @ (problem.y * problem.roots), 1e-7)
    np.testing.assert_allclose(fit.residuals(), problem.residuals(edges), atol=1e-9)
    root = fit.linear.transform @ fit.linear.roots[0]
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(design.T @ design), 1e-6, 1e-10)
    assert fit.ssr == pytest.approx(problem.ssr(edges))
    assert fit.parameters == design.shape[1] + 3
    rows, ssr = intervals.profile_curve(fit, 1, 5, 400)
    np.testing.assert_allclose(ssr, [problem.ssr([0, row, 100, 150]) for row in rows])
    inside = rows[ssr <= ssr.min() + 7]
    assert intervals.profile_interval(fit, 1, 5, 7.0) == (min(inside[0], 50), max(inside[-1], 50))


def test_a_shared_dummy_that_marks_a_segment_is_not_identified():
    problem = Problem(0, "level", "step")
    fit = PartialChangeFit(problem.blocks, np.array([0, 12, 24]), 2)
    assert fit.linear.identified.tolist() == [True, False, False, True]
    assert fit.ssr == pytest.approx(problem.ssr(fit.edges))


@pytest.mark.slow
@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from(OWN),
    st.sampled_from(SHARED),
    st.booleans(),
    st.booleans(),
    st.integers(1, 4),
    st.integers(2, 5),
)
def test_the_search_equals_brute_force(seed, own, shared, weighted, tied, k, min_size):
    problem = Problem(seed, own, shared, 22, weighted, tied)
    shape = PartialChange(problem.blocks, min_size, problem.q)
    k = shape.room(k)
    fit = shape.best(k)
    assert fit.k == k
    assert np.diff(fit.edges).min() >= min_size
    assert fit.is_optimal
    assert fit.ssr == pytest.approx(problem.least(k, min_size), rel=1e-8)


@pytest.mark.parametrize("shared", SHARED)
@pytest.mark.parametrize("own", ["level", 1])
def test_the_proof_reaches_the_optimum_from_a_poor_start_and_bounds_it_on_any_budget(own, shared):
    problem = Problem(1, own, shared, 50, weighted=True, period=12)
    pooling, least = Pooling(problem.blocks, problem.q), problem.least(3, 4)
    start = pooling.price(np.array([0, 4, 8, 50]))
    for budget in [0, 1e4, 1e5, 3e5, 1e6, np.inf]:
        found = prove(pooling, start, 4, budget)
        assert found.lower_bound <= least * (1 + 1e-9)
        assert not found.is_optimal or found.cost == pytest.approx(least)
    assert found.is_optimal


@pytest.mark.slow
@pytest.mark.parametrize("shared", SHARED)
def test_pruning_cells_keeps_the_optimum_of_a_longer_series(shared):
    problem = Problem(2, 1, shared, 900, tied=shared == "noise")
    shape = PartialChange(problem.blocks, 30, problem.q, "exact")
    fit, cuts = shape.best(3), problem.cuts
    least = np.inf
    for first in cuts[(cuts >= 30) & (cuts <= 840)]:
        seconds = cuts[(cuts >= first + 30) & (cuts <= 870)]
        if len(seconds):
            other = PartialChangeFit(problem.blocks, np.array([0, first, seconds[0], 900]), problem.q)
            least = min(least, other.ssr + other.profile(2, seconds).min())
    assert fit.is_optimal
    assert shape.blocks.meter.rounds > 0 or len(cuts) < 900  # ties leave too few positions to need cells
    assert fit.ssr == pytest.approx(least, rel=1e-9)


def test_two_hundred_rows_in_four_segments_are_proved_with_a_monthly_season():
    problem = Problem(3, "level", "season", 200, weighted=True, period=12)
    shape = PartialChange(problem.blocks, 3, 11)
    path, fit = shape.each(12, []), shape.best(4)
    assert [fit.k for fit in path] == list(range(1, 13))
    assert fit.is_optimal
    assert fit.lower_bound == fit.ssr <= path[3].ssr * (1 + 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("shared", SHARED)
@pytest.mark.parametrize("own", ["level", "shared constant", 1])
def test_tightened_bounds_and_resumed_slices_keep_the_optimum(own, shared, monkeypatch):
    monkeypatch.setattr(enumeration, "FIRST_TRY", 0)
    monkeypatch.setattr(enumeration, "SLICE", 2000)
    problem, reports = Problem(4, own, shared, 24, weighted=True), []
    problem.blocks.meter.listener = lambda done, total: reports.append(done / total)
    pooling, least = Pooling(problem.blocks, problem.q), problem.least(5, 3)
    start = pooling.price(np.array([0, 3, 6, 9, 12, 24]))
    for budget in [*np.geomspace(1e4, 1e6, 12), np.inf]:
        found = prove(pooling, start, 3, budget)
        assert found.lower_bound <= least * (1 + 1e-9)
        assert not found.is_optimal or found.cost == pytest.approx(least)
    assert found.is_optimal
    assert 0 < min(reports) <= max(reports) <= 1


@pytest.mark.parametrize("shared", SHARED)
def test_with_no_proof_no_single_break_can_move_for_the_better(shared, monkeypatch):
    monkeypatch.setattr(search, "prove", lambda pooling, best, min_size, budget: best)
    problem = Problem(5, "level", shared, 60)
    fit = PartialChange(problem.blocks, 5, problem.q).best(5)
    assert not fit.is_optimal
    for j in range(1, 5):
        assert intervals.profile_curve(fit, j, 5, 400)[1].min() >= fit.ssr * (1 - 1e-9)
