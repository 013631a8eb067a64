"""A false proof is the worst fault the package could have, so these tests go looking for one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from segstats import SegmentedRegression
from segstats.costs.least_squares import LeastSquares
from segstats.factors.blocks import Blocks
from segstats.search.branch_and_bound import prove
from segstats.search.dynamic_programming import exact_dp, select
from tests import oracles

KINDS = ["normal", "cauchy", "exact ties", "noiseless", "faint noise", "ill-conditioned", "dummy", "cubic"]


def awkward(kind, n, seed):
    """Return a model with three true segments and, for some seeds, weights and tied rows."""
    rng = np.random.default_rng(seed)
    along = np.sort(rng.integers(0, n, n)) if seed % 3 == 0 else np.arange(n)
    weights = rng.lognormal(0, 2, n) if seed % 4 == 1 else None
    piece = np.searchsorted(np.sort(rng.integers(1, n, 2)), along, "right")
    X = np.column_stack([np.ones(n), along / n, rng.normal(size=n)])[:, : 1 + seed % 5 // 2]
    if kind == "ill-conditioned":
        X = np.column_stack([np.ones(n), 1.7e9 + along, 1.7e9 + along + 1e-3 * rng.normal(size=n)])
    if kind == "dummy":
        X = np.column_stack([X, (along // 40) % 3 == 0])
    f = np.einsum(
        "ij,ij->i", X - X[0] * (np.arange(X.shape[1]) > 0), rng.normal(0, 3, (3, X.shape[1]))[piece]
    )
    noise = {"cauchy": rng.standard_cauchy(n), "noiseless": 0.0, "faint noise": 1e-9 * rng.normal(size=n)}
    y = piece + np.arange(n) % 2.0 if kind == "exact ties" else f + noise.get(kind, rng.normal(size=n))
    if kind == "cubic":
        return SegmentedRegression.from_trend(y, along + 1e6, degree=3, weights=weights)
    return SegmentedRegression(y, X, along=along, weights=weights)


def close_to(blocks, ssr):
    return pytest.approx(ssr, rel=1e-8, abs=blocks.rounding(ssr))


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.sampled_from(KINDS),
    st.integers(150, 900),
    st.integers(0, 10**6),
    st.integers(2, 6),
    st.integers(1, 12),
    st.sampled_from([2, 8, 32]),
    st.sampled_from([1e4, 1e5, 1e6, np.inf]),
)
def test_from_a_poor_start_a_proof_is_the_optimum_and_a_bound_is_below_it(
    kind, n, seed, k, min_size, cells, budget
):
    blocks = Blocks(awkward(kind, n, seed)._rows)
    start = select(
        LeastSquares(blocks), np.union1d(blocks.rows.pack(min_size, k), [blocks.rows.end // 2]), k, min_size
    )
    found, optimum = (
        prove(blocks, start, min_size, budget, cells),
        exact_dp(LeastSquares(blocks), k, min_size).cost,
    )
    assert found.is_optimal or budget < np.inf
    assert found.lower_bound <= optimum or found.lower_bound == close_to(blocks, optimum)
    edges = blocks.rows.row_at(found.edges)
    assert np.diff(edges).min() >= min_size
    if found.is_optimal:
        assert blocks.ssr(edges).sum() == close_to(blocks, optimum)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 4))
def test_a_pruned_proof_equals_dynamic_programming_on_lstsq(seed, min_size):
    rng = np.random.default_rng(seed)
    X, y = np.column_stack([np.ones(90), np.arange(90)]), 6.0 * (np.arange(90) // 31) + rng.standard_t(3, 90)
    blocks = Blocks(SegmentedRegression(y, X)._rows)
    found = prove(
        blocks, select(LeastSquares(blocks), np.arange(0, 91, 10), 3, min_size), min_size, np.inf, cells=4
    )
    assert blocks.meter.rounds > 0
    assert found.cost == pytest.approx(oracles.ssr_at(X, y, oracles.dynamic_program(X, y, 3, min_size)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("seed", "k"), [(1, 3), (2, 3), (3, 5), (4, 4)])
def test_the_public_methods_agree_with_the_dp_where_the_budget_applies(kind, seed, k):
    model = awkward(kind, 9000, seed)
    blocks, (auto, exact, dp) = Blocks(model._rows), (model.fit(k, method=m) for m in ("auto", "exact", "dp"))
    assert exact.is_optimal
    assert exact.ssr == close_to(blocks, dp.ssr)
    assert auto.ssr_lower_bound <= dp.ssr or auto.ssr_lower_bound == close_to(blocks, dp.ssr)
    assert auto.ssr <= 1.01 * dp.ssr + blocks.rounding(dp.ssr)


@pytest.mark.slow
def test_pruning_leaves_a_small_share_of_the_work(rng):
    y = np.repeat([0.0, 3, 1, 5], 5000) + rng.normal(size=20_000)
    exact, dp = (SegmentedRegression.from_trend(y).fit(4, method=m) for m in ("exact", "dp"))
    assert exact.break_indices.tolist() == dp.break_indices.tolist()
    assert exact.work["span_costs"] < dp.work["span_costs"] / 100


def test_a_stalled_proof_says_so_and_gives_a_bound(rng):
    found = SegmentedRegression.from_trend(rng.normal(size=300_000), degree=0).fit(6)
    assert not found.is_optimal
    assert 0.9 * found.ssr < found.ssr_lower_bound < found.ssr
