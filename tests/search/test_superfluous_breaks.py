"""The searches that place superfluous breaks, against brute force and plain dynamic programming."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from segstats import SegmentedRegression
from segstats.costs.least_squares import LeastSquares
from segstats.costs.table import Cells, anywhere
from segstats.factors.blocks import Blocks
from segstats.search import functional_pruning as pruning
from segstats.search.bounds import adaptive, grouped
from segstats.search.cover import Cover
from segstats.search.dynamic_programming import exact_dp, select, tabulate
from tests import oracles
from tests.search.test_branch_and_bound import KINDS, awkward, close_to

SERIES = {
    "noise": lambda rng, t: rng.normal(size=len(t)),
    "steps": lambda rng, t: 3 * (t > 0.4) + rng.normal(size=len(t)),
    "cauchy": lambda rng, t: rng.standard_cauchy(len(t)),
    "coins": lambda rng, t: rng.integers(0, 2, len(t)) * 1.0,
    "periodic": lambda rng, t: np.arange(len(t)) % 3 * 0.1,
    "rare": lambda rng, t: 1.0 * (rng.random(len(t)) < 0.02),
    "walk": lambda rng, t: rng.normal(size=len(t)).cumsum(),
    "ramp": lambda rng, t: t,
    "half smooth": lambda rng, t: np.where(t < 0.5, rng.normal(size=len(t)), t),
    "spiked ramp": lambda rng, t: t + 100 * (rng.random(len(t)) < 5 / len(t)),
    "timestamps": lambda rng, t: 1.7e9 * (1 + (t > 0.6)) + rng.normal(size=len(t)),
}
ROUGH = ["noise", "cauchy", "coins", "rare", "half smooth", "spiked ramp"]
SEEDS = st.integers(0, 10**6)


def one_column(kind, n, seed):
    """Return a series with, for some seeds, ties, weights, and a regressor with zeros for the constant."""
    rng = np.random.default_rng(seed)
    along = np.sort(rng.integers(0, n, n)) if seed % 3 == 0 else np.arange(n)
    weights = rng.lognormal(0, 3, n) if seed % 4 == 1 else None
    x = rng.normal(size=n) * (rng.random(n) < 0.6) if seed % 5 == 2 else np.ones(n)
    x[0] = 1.0
    return SERIES[kind](rng, np.arange(n) / n), x[:, None], along, weights


def blocks_of(y, X, along, weights):
    return Blocks(SegmentedRegression(y, X, along=along, weights=weights)._rows)


def everywhere(blocks, k):
    end = blocks.rows.end
    return Cover.everywhere(end, k)


def pruned(blocks, k, min_size, budget=np.inf):
    count = blocks.rows.end + 1
    return pruning.FunctionalPruning(blocks, min_size, budget).select(np.arange(count), *anywhere(count, k))


def check(blocks, found, k, min_size, optimum):
    edges = blocks.rows.row_at(found.edges)
    assert found.is_optimal
    assert (len(edges), edges[0], edges[-1]) == (k + 1, 0, blocks.rows.n)
    assert np.diff(edges).min() >= min_size
    assert found.cost == close_to(blocks, optimum)
    assert blocks.ssr(edges).sum() == close_to(blocks, optimum)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.sampled_from(["noise", "cauchy", "coins", "ramp"]), SEEDS, st.integers(3, 4), st.integers(1, 2))
def test_both_searches_equal_brute_force(kind, seed, k, min_size):
    y, X, along, weights = data = one_column(kind, 13, seed)
    blocks, allowed = blocks_of(*data), np.flatnonzero(np.diff(along)) + 1
    optimum = oracles.brute_force(*oracles.weighted(X, y, weights), k, min_size, allowed)
    assert pruned(blocks, k, min_size).cost == pytest.approx(optimum, abs=1e-9)
    if optimum < np.inf:
        found = grouped.settle(blocks, everywhere(blocks, k), min_size, np.inf, size=2)
        assert found.cost == pytest.approx(optimum, abs=1e-9)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.sampled_from(list(SERIES)), st.integers(500, 1500), SEEDS, st.integers(2, 8), st.integers(1, 40))
def test_pruning_equals_the_dp(kind, n, seed, k, min_size):
    blocks = blocks_of(*one_column(kind, n, seed))
    check(blocks, pruned(blocks, k, min_size), k, min_size, exact_dp(LeastSquares(blocks), k, min_size).cost)


@settings(max_examples=150)
@given(st.sampled_from(list(SERIES)), SEEDS, st.integers(2, 6), st.integers(1, 20))
def test_pruning_in_slices_over_ranges_with_gaps_equals_the_dp(kind, seed, k, min_size):
    blocks, rng = blocks_of(*one_column(kind, 900, seed)), np.random.default_rng(seed)
    end = blocks.rows.end
    places = np.union1d(rng.integers(0, end, 300), [0, end])
    limits = np.sort(rng.integers(1, len(places) - 1, (2, k - 1)))
    first, last = np.append(0, limits.min(axis=0)), np.append(0, limits.max(axis=0))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pruning, "SLICE", 2e4)
        found = pruning.FunctionalPruning(blocks, min_size, np.inf).select(places, first, last)
    optimum = select(LeastSquares(blocks), places, k, min_size, (first, last)).cost
    if optimum == np.inf:
        assert found.cost == np.inf
    else:
        check(blocks, found, k, min_size, optimum)


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.sampled_from(KINDS),
    st.integers(200, 700),
    SEEDS,
    st.integers(3, 7),
    st.integers(1, 16),
    st.sampled_from([1, 3, 8, 24]),
)
def test_groups_bound_every_break_at_every_place_and_find_the_optimum(kind, n, seed, k, min_size, size):
    blocks = Blocks(awkward(kind, n, seed)._rows)
    places, optimum = np.arange(blocks.rows.end + 1), exact_dp(LeastSquares(blocks), k, min_size).cost
    through = grouped.bounds(blocks, places, k, min_size, size)
    for j, place in zip(range(1, k), np.random.default_rng(seed).choice(places[1:-1], k), strict=False):
        first, last = anywhere(len(places), k)
        first[j:], last[1 : j + 1] = place, place
        least = tabulate(LeastSquares(blocks), places, first, last, min_size).cost(k)
        assert through[j - 1, place] <= least or through[j - 1, place] == close_to(blocks, least)
    check(blocks, grouped.settle(blocks, everywhere(blocks, k), min_size, np.inf, size), k, min_size, optimum)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("kind", SERIES)
def test_exact_with_superfluous_breaks_does_a_fraction_of_the_dps_work(kind, degree, rng):
    y = SERIES[kind](rng, np.arange(12_000) / 12_000)
    model = SegmentedRegression.from_trend(y, degree=degree)
    exact, dp = (model.fit(6, method=method) for method in ("exact", "dp"))
    assert exact.is_optimal
    assert exact.ssr == close_to(Blocks(model._rows), dp.ssr)
    assert exact.work["span_costs"] < dp.work["span_costs"] / 2


@pytest.mark.parametrize(("degree", "n"), [(0, 20_000), (1, 8000)])
def test_the_default_proves_superfluous_breaks_in_a_moderate_series(degree, n, rng):
    assert SegmentedRegression.from_trend(rng.normal(size=n), degree=degree).fit(5).is_optimal


def test_pruning_gives_up_on_a_ramp_when_its_budget_ends():
    blocks = blocks_of(*one_column("ramp", 20_000, 4))
    assert pruned(blocks, 4, 2, 2 * pruning.usual_operations(*anywhere(20_001, 4))) is None


@settings(max_examples=150)
@given(st.sampled_from(list(SERIES)), SEEDS, st.integers(2, 6), st.integers(1, 20))
def test_pruning_over_cells_gives_the_bounds_of_the_plain_table(kind, seed, k, min_size):
    blocks, rng = blocks_of(*one_column(kind, 600, seed)), np.random.default_rng(seed)
    cover = everywhere(blocks, k).cut(rng.integers(0, blocks.rows.end, 150))
    cells = Cells(*map(blocks.rows.row_at, (cover.start, cover.stop - 1)), cover.first, cover.last)
    parts = blocks.factors(np.stack([cells.lo, cells.hi], axis=1).ravel())
    forward = LeastSquares(blocks).forward_table(parts, cells, min_size).best
    backward = LeastSquares(blocks).backward_table(parts, cells, min_size).best
    expected = forward[1:] + backward[:0:-1, ::-1]
    found = pruning.FunctionalPruning(blocks, min_size, np.inf).bounds(cells)
    assert_allclose(found, expected, rtol=1e-8, atol=blocks.rounding(expected[expected < np.inf].max()))


@pytest.mark.slow
@settings(max_examples=60)
@given(st.sampled_from(ROUGH), st.integers(2000, 3500), SEEDS, st.integers(3, 7), st.integers(1, 30))
def test_adaptive_cells_find_the_optimum_from_a_poor_start(kind, n, seed, k, min_size):
    blocks = blocks_of(*one_column(kind, n, seed))
    start = select(LeastSquares(blocks), blocks.rows.pack(min_size, k), k, min_size)
    with pytest.MonkeyPatch.context() as patch:
        if seed % 2:  # prefer the envelope to the table, as a long series would
            patch.setattr(adaptive, "usual_operations", lambda first, last: 0.0)
        fpop = pruning.FunctionalPruning(blocks, min_size, np.inf)
        found = adaptive.settle(blocks, everywhere(blocks, k), start, min_size, fpop)
    assume(found is not None)  # nothing was rough
    check(blocks, found, k, min_size, exact_dp(LeastSquares(blocks), k, min_size).cost)
