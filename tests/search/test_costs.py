"""A new cost needs two members to get exact answers, and a flag to get branch and bound."""

from itertools import combinations

import numpy as np
import pytest

from segstats import SegmentedRegression
from segstats.costs.cost import Cost, UntiedRows
from segstats.costs.least_squares import LeastSquares
from segstats.factors.blocks import Blocks
from segstats.search import dynamic_programming
from segstats.search.dynamic_programming import exact_dp, select, select_each
from segstats.search.separable import SeparableSearch


class AbsoluteDeviation(Cost):
    """The example in the docstring of `segstats.costs.cost`."""

    def __init__(self, y):
        self.y = y
        self.rows = UntiedRows(len(y))

    def __call__(self, starts, stops):
        spans = [self.y[start:stop] for start, stop in zip(starts, stops, strict=True)]
        return np.array([np.abs(span - np.median(span)).sum() for span in spans])


class LogVariance(AbsoluteDeviation):
    """A Gaussian segment with its own variance, whose cost is negative if the variance is small."""

    def __call__(self, starts, stops):
        return np.array([(b - a) * np.log(self.y[a:b].var()) for a, b in zip(starts, stops, strict=True)])


class Range(AbsoluteDeviation):
    """A monotone cost: the rows in a span times its range."""

    is_monotone = True

    def __call__(self, starts, stops):
        return np.array([(b - a) * np.ptp(self.y[a:b]) for a, b in zip(starts, stops, strict=True)])


class SlowLeastSquares(LeastSquares):
    def fast_table(self, cells, min_size):
        return None


def total(cost, edges):
    return cost(edges[:-1], edges[1:]).sum()


def brute_force(cost, k, min_size):
    n = cost.rows.n
    every = (np.array([0, *breaks, n]) for breaks in combinations(range(1, n), k - 1))
    return min((total(cost, edges) for edges in every if np.diff(edges).min() >= min_size), default=np.inf)


@pytest.mark.parametrize("batch", [1, 30, dynamic_programming.BATCH])
@pytest.mark.parametrize(("k", "min_size"), [(1, 2), (2, 2), (3, 2), (4, 3), (5, 2)])
@pytest.mark.parametrize("kind", [AbsoluteDeviation, LogVariance])
def test_a_new_cost_gets_the_answer_of_brute_force(kind, k, min_size, batch, rng, monkeypatch):
    monkeypatch.setattr(dynamic_programming, "BATCH", batch)
    cost = kind(0.01 * rng.standard_cauchy(14))
    found = exact_dp(cost, k, min_size)
    assert found.is_optimal
    assert len(found.edges) == k + 1
    assert np.diff(found.edges).min() >= min_size
    assert found.lower_bound == found.cost == pytest.approx(brute_force(cost, k, min_size))
    assert total(cost, found.edges) == pytest.approx(found.cost)


def test_segments_that_do_not_fit_cost_infinity(rng):
    assert exact_dp(AbsoluteDeviation(rng.normal(size=7)), 4, 2).cost == np.inf


def test_an_unproved_negative_cost_claims_no_bound(rng):
    cost = LogVariance(0.01 * rng.normal(size=20))
    found = select(cost, np.arange(0, 21, 5), 2, 2)
    assert not found.is_optimal
    assert found.lower_bound <= exact_dp(cost, 2, 2).cost <= found.cost < 0


def test_a_cost_that_gives_nan_is_refused():
    with pytest.raises(ValueError, match="AbsoluteDeviation gave NaN"):
        exact_dp(AbsoluteDeviation(np.array([1.0, np.nan, 2.0, 3.0])), 2)


def test_branch_and_bound_refuses_a_cost_that_is_not_monotone(rng):
    with pytest.raises(ValueError, match="needs a monotone cost"):
        SeparableSearch(LogVariance(0.01 * rng.normal(size=20)), 3).best(2, [])


@pytest.mark.parametrize("k", [2, 3, 4])
def test_branch_and_bound_proves_or_bounds_a_new_monotone_cost(k, rng):
    cost = Range(np.repeat([0.0, 4.0, 1.0], [50, 70, 60]) + rng.normal(size=180))
    least = exact_dp(cost, k, 4).cost
    for budget in [0, 2e4, 1e5, np.inf]:
        found = SeparableSearch(cost, 4).best(k, [], budget)
        assert found.lower_bound <= least + 1e-9
        assert not found.is_optimal or found.cost == pytest.approx(least)
    assert found.is_optimal


def test_the_compiled_sweep_fills_the_same_table_as_calling_the_cost(rng):
    along = np.sort(rng.integers(0, 40, 60))
    X = np.column_stack([np.ones(60), rng.normal(size=60)])
    blocks = Blocks(SegmentedRegression(rng.normal(size=60), X, along=along)._rows)
    positions = np.arange(blocks.rows.end + 1)
    fast = select_each(LeastSquares(blocks), positions, 5, 4)
    slow = select_each(SlowLeastSquares(blocks), positions, 5, 4)
    assert [found.edges.tolist() for found in fast] == [found.edges.tolist() for found in slow]
    assert [found.cost for found in fast] == pytest.approx([found.cost for found in slow])
