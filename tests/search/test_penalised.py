"""The penalised search against brute force, and against the recursion with nothing pruned."""

import itertools
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import xlogy

from segstats.costs import least_squares_partitioning
from segstats.costs.cost import Cost, UntiedRows
from segstats.costs.deviance import Levels
from segstats.costs.families import FAMILIES
from segstats.costs.least_squares import LeastSquares
from segstats.factors.blocks import Blocks
from segstats.factors.memory import Memory
from segstats.search import pelt
from segstats.search.penalised import objective, penalised
from tests import oracles

DESIGNS = ("level", "through zero", "line", "quadratic", "regressors")
seeds = st.integers(0, 2**32 - 1)
penalties = st.sampled_from([0.05, 0.5, 2.0, 6.0, 30.0])


def brute_force(span_cost, cuts, penalty, min_size):
    """Try every subset of the inner cuts."""
    totals = []
    for count in range(len(cuts) - 1):
        for breaks in itertools.combinations(cuts[1:-1], count):
            spans = list(itertools.pairwise([0, *breaks, cuts[-1]]))
            if all(b - a >= min_size for a, b in spans):
                totals.append(sum(span_cost(a, b) for a, b in spans) + penalty * count)
    return min(totals)


def unpruned(span_cost, cuts, penalty, min_size):
    best = {0: -penalty}
    for b in cuts[1:]:
        totals = [total + span_cost(a, b) + penalty for a, total in best.items() if b - a >= min_size]
        if totals:
            best[b] = min(totals)
    return best[cuts[-1]]


def check(found, span_cost, cuts, penalty, min_size, oracle):
    edges = cuts[found.edges]
    assert (edges[0], edges[-1]) == (0, cuts[-1])
    assert np.diff(edges).min() >= min_size
    assert found.cost == pytest.approx(sum(itertools.starmap(span_cost, itertools.pairwise(edges))), abs=1e-7)
    assert objective(found, penalty) == pytest.approx(oracle(span_cost, cuts, penalty, min_size), abs=1e-7)
    assert found.is_optimal


def layout(rng, positions, is_tied, is_weighted):
    """Return the cuts and the weights."""
    cuts = np.append(0, np.cumsum(rng.integers(1, 4 if is_tied else 2, positions)))
    return cuts, rng.uniform(0.2, 5, cuts[-1]) if is_weighted else None


def regression(seed, positions, design, is_tied=False, is_weighted=False, length=7):
    """Return a least-squares cost, its slow twin, and the cuts. Rounded responses make equal costs."""
    rng = np.random.default_rng(seed)
    cuts, weights = layout(rng, positions, is_tied, is_weighted)
    n = cuts[-1]
    y = (2 * rng.standard_normal(n))[np.cumsum(rng.random(n) < 1 / length) - 1] + rng.standard_normal(n)
    if seed % 3 == 0:
        y = y.round()
    ties = cuts if is_tied else None
    if design in ("line", "quadratic"):
        degree = 1 if design == "line" else 2
        t = np.repeat(np.arange(positions, dtype=float), np.diff(cuts))
        X = np.vander(t, degree + 1)
        rows = Memory(y, t[:, None], weights, ties, degree=degree)
    elif design == "through zero":
        X = rng.integers(-2, 3, (n, 1)).astype(float)
        rows = Memory(y, X, weights, ties)
    else:
        X = np.column_stack([np.ones(n), rng.integers(0, 3, (n, 0 if design == "level" else 3))])
        rows = Memory(y, X, weights, ties, constant=0)
    X, y = oracles.weighted(X, y, weights)
    return LeastSquares(Blocks(rows)), cache(lambda a, b: oracles.span_ssr(X[a:b], y[a:b])), cuts


class LogVariance(Cost):
    """A cost that is often negative, and has no fast path."""

    def __init__(self, y):
        self.rows = UntiedRows(len(y))
        self._totals = np.append(0, np.cumsum(y**2))

    def __call__(self, starts, stops):
        return (stops - starts) * np.log((self._totals[stops] - self._totals[starts]) / (stops - starts))

    def work(self, count, rows):
        return count / 4


@given(
    seeds,
    st.integers(4, 10),
    st.sampled_from(DESIGNS),
    st.booleans(),
    st.booleans(),
    penalties,
    st.integers(1, 4),
)
def test_least_squares_equals_brute_force(seed, positions, design, is_tied, is_weighted, penalty, min_size):
    cost, span_cost, cuts = regression(seed, positions, design, is_tied, is_weighted)
    check(penalised(cost, penalty, min_size), span_cost, cuts, penalty, min_size, brute_force)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    seeds,
    st.sampled_from(DESIGNS),
    st.booleans(),
    st.booleans(),
    penalties,
    st.integers(1, 12),
    st.integers(1, 40),
)
def test_pruning_and_chunks_lose_nothing(seed, design, is_tied, is_weighted, penalty, min_size, chunk):
    cost, span_cost, cuts = regression(seed, 60, design, is_tied, is_weighted)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(least_squares_partitioning, "FPOP_CHUNK", chunk)
        patch.setattr(least_squares_partitioning, "PELT_CHUNK", chunk)
        patch.setattr(least_squares_partitioning, "FIRST_PIECES", 2)
        found = penalised(cost, penalty, min_size)
    check(found, span_cost, cuts, penalty, min_size, unpruned)


@pytest.mark.slow
@pytest.mark.parametrize("min_size", [3, 9, 20])
def test_a_start_outlives_its_first_loss_by_min_size_rows(min_size):
    """On long noise with a low penalty, a start that has just lost is often still the best."""
    y = np.random.default_rng(min_size).standard_normal(3000) * np.tile(np.repeat([1, 3], 15), 100)
    for cost in LogVariance(y), LeastSquares(Blocks(Memory(y, np.arange(3000.0)[:, None], degree=1))):
        best = np.append(-0.5, np.full(3000, np.inf))
        for stop in range(min_size, 3001):
            starts = np.arange(max(0, stop - 300), stop - min_size + 1)  # no segment is nearly so long
            if isinstance(cost, LogVariance):
                costs = cost(starts, np.full(len(starts), stop))
            else:
                costs = cost.blocks.split_ssr(np.r_[starts[0], starts[0] : stop + 1])[1][: len(starts)]
            best[stop] = (best[starts] + costs).min() + 0.5
        assert objective(penalised(cost, 0.5, min_size), 0.5) == pytest.approx(best[-1], abs=1e-7)


@pytest.mark.slow
@given(
    seeds,
    st.sampled_from([9, 45]),
    st.booleans(),
    st.booleans(),
    penalties,
    st.integers(1, 8),
    st.integers(2, 20),
)
def test_counts_are_exact(seed, positions, is_tied, is_weighted, penalty, min_size, block):
    rng = np.random.default_rng(seed)
    cuts, exposure = layout(rng, positions, is_tied, is_weighted)
    sizes = np.ones(cuts[-1]) if exposure is None else exposure
    counts = rng.poisson(sizes * rng.choice([0.0, 1, 4], cuts[-1]).repeat(6)[: cuts[-1]])
    rows = Memory(counts / sizes, np.ones((len(sizes), 1)), exposure, cuts if is_tied else None, constant=0)

    @cache
    def deviance(a, b):
        expected = sizes[a:b] * counts[a:b].sum() / sizes[a:b].sum()
        return 2 * (xlogy(counts[a:b], counts[a:b]) - xlogy(counts[a:b], expected)).sum()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pelt, "MOST_STOPS", block)
        found = penalised(Levels(rows, FAMILIES["poisson"]), penalty, min_size)
    check(found, deviance, cuts, penalty, min_size, brute_force if positions < 10 else unpruned)


@pytest.mark.slow
@given(seeds, penalties, st.integers(1, 10), st.integers(2, 20))
def test_a_negative_cost_is_exact(seed, penalty, min_size, block):
    rng = np.random.default_rng(seed)
    y = rng.standard_normal(50) * rng.choice([0.01, 0.1, 1], 10).repeat(5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pelt, "MOST_STOPS", block)
        found = penalised(LogVariance(y), penalty, min_size)
    span_cost = cache(lambda a, b: (b - a) * np.log(np.mean(y[a:b] ** 2)))
    check(found, span_cost, np.arange(51), penalty, min_size, unpruned)


@pytest.mark.parametrize("design", ["level", "line"])
def test_the_work_is_linear_where_breaks_are_frequent(design):
    cost, _, _ = regression(1, 100_000, design, length=30)
    assert penalised(cost, 20.0, 3).is_optimal
    assert cost.blocks.meter.table_steps < 200 * 100_000


def test_levels_stay_near_linear_with_no_break_at_all():
    cost, _, _ = regression(1, 200_000, "level", length=1e9)
    found = penalised(cost, 30.0, 2)
    assert found.is_optimal
    assert len(found.edges) == 2
    assert cost.blocks.meter.table_steps < 60 * 200_000


@pytest.mark.slow
@pytest.mark.parametrize("min_size", [3, 700])
@pytest.mark.parametrize("is_tied", [False, True])
@pytest.mark.parametrize("budget", [0, 6e5])
def test_a_spent_budget_gives_a_bound_and_no_proof(budget, is_tied, min_size):
    cost, _, cuts = regression(4, 30_000, "line", is_tied, length=5000)
    optimum = penalised(cost, 40.0, min_size, np.inf)
    found = penalised(cost, 40.0, min_size, budget)
    assert optimum.is_optimal
    assert not found.is_optimal
    assert np.diff(cuts[found.edges]).min() >= min_size
    bound = objective(found._replace(cost=found.lower_bound), 40.0)
    assert bound <= objective(optimum, 40.0) <= objective(found, 40.0) + 1e-6
    if budget:
        assert objective(found, 40.0) < objective(optimum, 40.0) + 40.0
        assert found.lower_bound > 0.9 * found.cost


def test_a_negative_cost_claims_no_bound_when_the_budget_is_spent(rng):
    cost = LogVariance(rng.standard_normal(9000) * np.repeat([0.1, 0.5, 0.1], 3000))
    found = penalised(cost, 30.0, 5, 1e6)
    assert not found.is_optimal
    assert found.lower_bound == -np.inf
    assert found.edges.tolist() == penalised(cost, 30.0, 5, np.inf).edges.tolist()
