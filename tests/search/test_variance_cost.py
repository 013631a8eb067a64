"""The normal cost with a variance for each segment, and its searches, against brute force."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from segstats import SegmentedRegression
from segstats.costs.variance import OwnVariance, OwnVarianceLevels, deviance, own_variance, variance_floor
from segstats.factors.blocks import Blocks
from segstats.factors.memory import Memory
from tests.oracles import span_ssr, weighted


def levels(y):
    return Blocks(Memory(y, np.ones((len(y), 1)), constant=0))


def literal_cost(X, y, floor):
    """Return -2 ln L at the best variance that is allowed, less that of a perfect fit at the floor."""
    ssr = span_ssr(X, y)
    variance = max(ssr / len(y), floor)
    return ssr / variance + len(y) * np.log(variance / floor)


@st.composite
def problems(draw):
    """Return a model, its weighted rows, the rows at which it may break, and a min_size."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(10, 15))
    d = draw(st.integers(1, 2))
    y = rng.normal(size=n) * np.where(np.arange(n) < n // 2, 1, draw(st.sampled_from([1, 8])))
    if draw(st.booleans()):
        y = np.round(y)
    X = rng.normal(size=(n, d))
    if draw(st.booleans()):
        X[:, 0] = 1.0
    weights = rng.uniform(0.2, 5, n) if draw(st.booleans()) else None
    along = np.sort(rng.integers(0, n, n)) if draw(st.booleans()) else np.arange(n)
    model = SegmentedRegression(y, X, along=along, weights=weights, variance="segment")
    return model, *weighted(X, y, weights), np.flatnonzero(np.diff(along)) + 1, draw(st.integers(d + 1, 4))


def least_costs(model, X, y, places, min_size):
    """Return the least cost for each k that fits, by trying every segmentation."""
    n = len(y)
    floor = variance_floor(model._blocks())
    spans = combinations([0, *places, n], 2)
    costs = {(a, b): literal_cost(X[a:b], y[a:b], floor) for a, b in spans if b - a >= min_size}
    least = {}
    for k in range(1, n // min_size + 1):
        for breaks in combinations(places, k - 1):
            total = sum(costs.get(span, np.inf) for span in pairwise([0, *breaks, n]))
            if total < least.get(k, np.inf):
                least[k] = total
    return least


@pytest.mark.slow
@settings(max_examples=50, deadline=None, derandomize=True)
@given(problems(), st.floats(0.1, 15))
def test_each_k_and_a_penalty_give_the_optimum(problem, penalty):
    model, *_, min_size = problem
    least = least_costs(*problem)
    for k, cost in least.items():
        fit = model.fit(k, min_size=min_size)
        assert fit.is_optimal and fit.deviance == pytest.approx(cost, abs=1e-6)
    fit = model.fit(penalty=penalty, min_size=min_size)
    best = min(cost + penalty * k for k, cost in least.items())
    assert fit.is_optimal and fit.deviance + penalty * fit.k == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("ssr", [0.0, 0.3, 2.0, 2.1, 50.0])
def test_the_cost_is_a_minimum_over_the_allowed_variances(ssr):
    found = minimize_scalar(lambda v: ssr / v + 4 * np.log(v / 0.5), bounds=(0.5, 100), method="bounded")
    assert deviance(np.array([ssr]), np.array([4]), 0.5)[0] == pytest.approx(found.fun, abs=1e-3)


def test_a_split_never_raises_the_cost_even_at_the_floor(rng):
    y = np.concatenate([np.zeros(12), rng.normal(size=8), np.ones(5)])
    cost = own_variance(levels(y))
    a, b, c = np.array(list(combinations(range(len(y) + 1), 3))).T
    assert (cost(a, b) + cost(b, c) <= cost(a, c) + 1e-9).all()
    assert (cost(a, b) >= 0).all()


def test_running_sums_agree_with_qr_factors_on_spans_in_any_order(rng):
    blocks = levels(1e6 + rng.normal(size=300))
    starts = rng.integers(0, 150, 400)
    stops = starts + rng.integers(1, 150, 400)
    fast = own_variance(blocks)
    assert isinstance(fast, OwnVarianceLevels)
    slow = OwnVariance(blocks, fast.least_variance)
    np.testing.assert_allclose(fast(starts, stops), slow(starts, stops), atol=1e-7)


def test_a_huge_step_costs_the_variances_no_digits(rng):
    noise = rng.normal(size=120) * np.repeat([1, 1, 5], 40)

    def breaks(step):
        y = noise + step * (np.arange(120) >= 40)
        return SegmentedRegression.from_trend(y, degree=0, variance="segment").fit(3).break_indices.tolist()

    assert breaks(1e9) == breaks(50)


def test_the_floor_follows_the_units_and_the_rounding(rng):
    y = rng.normal(size=200)
    assert variance_floor(levels(7 + 1e3 * y)) == pytest.approx(1e6 * variance_floor(levels(y)))
    assert variance_floor(levels(y)) == pytest.approx(y.reshape(20, 10).var(axis=1, ddof=1).min() / 25)
    assert variance_floor(levels(np.round(2 * y) / 2)) == pytest.approx(0.5**2 / 12)


@pytest.mark.parametrize("degree", [0, 1])
def test_a_long_series_finds_a_burst_and_proves_only_what_is_true(rng, degree, monkeypatch):
    monkeypatch.setattr("segstats.structures.variance.ALWAYS_EXACT", 100)
    y = rng.normal(size=700) * np.repeat([1, 6, 1], [403, 14, 283])
    model = SegmentedRegression.from_trend(y, degree=degree, variance="segment")
    exact = model.fit(3, method="dp")
    assert model.fit(3).break_indices.tolist() == exact.break_indices.tolist()
    spare = model.fit(4)
    optimum = model.fit(4, method="dp").deviance
    assert spare.deviance_lower_bound <= optimum + 1e-6 <= spare.deviance + 2e-6
    assert not spare.is_optimal or spare.deviance == pytest.approx(optimum)
