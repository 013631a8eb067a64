"""The bounds on a span's deviance, and the search that prunes by them, against a fit of every span."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from segstats import SegmentedRegression
from segstats.costs.deviance import Regressions
from segstats.costs.families import FAMILIES
from segstats.costs.irls import Scorer
from segstats.factors.blocks import Blocks
from segstats.factors.memory import Memory
from segstats.kernels import elementary
from segstats.kernels.span_table import Spans
from segstats.search.dynamic_programming import exact_dp, select_each
from segstats.search.regressions import RegressionSearch
from segstats.search.result import Segmentation

DESIGNS = ["line", "trend", "parabola", "unsorted", "dummy", "no intercept"]
problems = st.tuples(
    st.integers(0, 10**6), st.sampled_from(["poisson", "binomial"]), st.sampled_from(DESIGNS)
)
some = settings(max_examples=30, deadline=None, derandomize=True)


def deviance(seed, family, design, n):
    """Return the cost of counts that may be huge or nearly all zero, with ties, sizes and sharp jumps."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.integers(0, n, n) if rng.random() < 0.3 else rng.uniform(0, n, n)) + rng.choice([0, 1e6])
    z = rng.normal(size=n)
    sizes = rng.integers(1, rng.choice([2, 30, 10**4]), n) * 1.0
    eta = (
        rng.choice([0, 1, 3]) * rng.normal(size=4)[np.arange(n) * 4 // n] + rng.choice([-4, -1, 1]) + 0.3 * z
    )
    y = (
        rng.poisson(sizes * np.exp(eta))
        if family == "poisson"
        else rng.binomial(sizes.astype(int), expit(eta))
    )
    ones = np.ones(n)
    columns, constant, degree = {
        "line": ([ones, t], 0, None),
        "trend": ([t], None, 1),
        "parabola": ([t], None, 2),
        "unsorted": ([ones, z], 0, None),
        "dummy": ([ones, t, z > 0.5], 0, None),
        "no intercept": ([z, z**2], None, None),
    }[design]
    cuts = np.flatnonzero(np.r_[True, np.diff(t) > 0, True])
    rows = Memory(
        y / sizes, np.column_stack(columns), sizes, None if len(cuts) > n else cuts, constant, degree
    )
    return Regressions(Scorer(Blocks(rows), FAMILIES[family]))


@some
@given(problems, st.sampled_from([0.01, 0.5, 1e3]), st.sampled_from([1, 6]))
def test_a_bound_is_below_the_deviance_and_within_its_tolerance(problem, tolerance, step):
    cost = deviance(*problem, n=40 * step)
    positions = np.arange(0, cost.rows.end + 1, step)
    count = len(positions)
    starts, stops = np.triu_indices(count, 1)
    spans = Spans(np.arange(count) + 1, starts.searchsorted(np.arange(count + 1)), np.empty(len(starts)))
    rows = cost.rows.row_at(positions)
    cost.scorer.bound(rows, rows, spans, 1, tolerance, np.inf)
    true = cost(positions[starts], positions[stops])
    assert (spans.costs <= true + 1e-7 + 1e-9 * true).all()
    assert np.mean(spans.costs >= true - 2 * tolerance - 1e-4) > 0.99


@some
@given(problems, st.integers(2, 5), st.sampled_from([3, 5]), st.sampled_from([3e3, 3e4, 1.2e7]))
def test_a_proof_is_the_optimum_and_a_bound_is_below_it(problem, k, min_size, budget):
    cost = deviance(*problem, n=110)
    optimum = exact_dp(cost, k, min_size)
    found = RegressionSearch(cost, min_size).best(k, [Segmentation(cost.rows.pack(min_size, k))], budget)
    slack = k * cost.rounding(optimum.cost)
    assert np.diff(cost.rows.row_at(found.edges)).min() >= min_size
    assert found.cost == pytest.approx(cost(found.edges[:-1], found.edges[1:]).sum(), abs=slack)
    assert found.lower_bound <= optimum.cost + slack
    assert found.cost <= optimum.cost + slack or not found.is_optimal
    assert found.is_optimal == optimum.is_optimal or budget < 1e7


@some
@given(problems)
def test_one_table_of_bounds_gives_the_optimum_for_every_k(problem):
    cost = deviance(*problem, n=40)
    optima = select_each(cost, np.arange(cost.rows.end + 1), 9, 5)  # the last does not fit
    found = RegressionSearch(cost, 5).all_exactly(9)
    np.testing.assert_allclose(
        [one.cost for one in found], [one.cost for one in optima], rtol=1e-8, atol=1e-6
    )


def test_a_thousand_counts_are_proved_though_every_break_is_superfluous(rng):
    assert SegmentedRegression.from_trend(rng.poisson(5, 1000), family="poisson").fit(6).is_optimal


def test_the_exponential_and_the_logarithm_keep_their_digits(rng):
    x = np.concatenate([rng.uniform(-708, 709, 500), rng.normal(size=500), [0.0, -708.0, 709.0]])
    np.testing.assert_allclose([elementary.exp(value) for value in x], np.exp(x), rtol=1e-15)
    x = np.concatenate([rng.random(500), 10 ** rng.uniform(-300, 0, 500), [0.0, 1.0]])
    np.testing.assert_allclose([elementary.log1p(value) for value in x], np.log1p(x), rtol=1e-15)
    assert np.isnan(elementary.exp(np.nan))
    assert 0 < elementary.exp(-np.inf) < 1e-307
