"""The bounds that charge for the rows around a break, against brute force and plain dynamic programming."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from segstats import SegmentedRegression
from segstats.costs.least_squares import LeastSquares
from segstats.factors.blocks import Blocks
from segstats.search.bounds.least_squares import cell_bounds
from segstats.search.bounds.separation import Grid, narrow, scan
from segstats.search.branch_and_bound import prove
from segstats.search.cover import Cover
from segstats.search.dynamic_programming import exact_dp, select
from tests import oracles
from tests.search.test_branch_and_bound import KINDS, awkward, close_to

SEEDS = st.integers(0, 10**6)
BENDS = ["line", "heavy tails", "timestamps", "quadratic", "repeated column", "late dummy"]


def bent(kind, n, seed, k):
    """Return a model of k lines that meet and, for some seeds, weights and tied rows."""
    rng = np.random.default_rng(seed)
    along = np.sort(rng.integers(0, n, n)) if seed % 3 == 0 else np.arange(n)
    weights = rng.lognormal(0, 1, n) if seed % 4 == 1 else None
    knots = np.r_[0, np.arange(1, k) + rng.uniform(-0.25, 0.25, k - 1), k] * n / k
    y = np.interp(along, knots, np.arange(k + 1) % 2 * rng.choice([5, 20, 100]))
    y += rng.standard_t(2 if kind == "heavy tails" else 50, n)
    if kind in ("timestamps", "quadratic"):
        degree = 1 + (kind == "quadratic")
        return SegmentedRegression.from_trend(y, 1.7e9 + 60.0 * along, degree=degree, weights=weights)
    more = {"repeated column": [np.maximum(along, n // 2)], "late dummy": [along > 0.6 * n]}
    X = np.column_stack([np.ones(n), along, *more.get(kind, [])])
    return SegmentedRegression(y, X, along=along, weights=weights)


@settings(max_examples=40)
@given(SEEDS, st.integers(1, 3), st.sampled_from([1, 2, 4]))
def test_the_shares_sum_to_no_more_than_lstsq_on_any_segmentation(seed, d, width):
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(40), np.arange(40), np.arange(40) % 13 < 4])[:, :d]
    y, weights = rng.standard_t(2, 40).cumsum(), rng.lognormal(0, 1, 40)
    low = np.array([5, 15, 20]) + rng.integers(0, 2, 3)
    high = low + rng.integers(0, 4, 3)
    grid = Grid.over(low, high, width)
    shares = scan(Blocks(SegmentedRegression(y, X, weights=weights)._rows), grid)[width > 1]
    root = np.sqrt(weights)
    for breaks in product(*map(range, low, high + 1)):
        cells = np.minimum(
            grid.positions.searchsorted(breaks, "right") - 1, grid.starts[1:] - 1 - (width > 1)
        )
        assert shares[cells].sum() <= oracles.ssr_at(X * root[:, None], y * root, breaks) * (1 + 1e-10)


@settings(max_examples=150)
@given(st.sampled_from(KINDS), SEEDS, st.integers(2, 4), st.integers(1, 30), st.integers(1, 400))
def test_narrowing_from_a_poor_start_keeps_an_optimum(kind, seed, k, min_size, reach):
    blocks = Blocks(awkward(kind, 900, seed)._rows)
    optimum = exact_dp(LeastSquares(blocks), k, min_size)
    breaks, room = optimum.edges[1:-1], np.minimum((np.diff(optimum.edges) - 1) // 2, reach)
    start = select(LeastSquares(blocks), np.union1d(optimum.edges, breaks + room[1:] // 3), k, min_size)
    start = start._replace(cost=start.cost * (1 + seed % 2 / 100))
    left = narrow(blocks, breaks - room[:-1], breaks + room[1:], start, min_size, np.inf)
    assert left.bound <= optimum.cost
    assert (left.low <= breaks).all()
    assert (breaks <= left.high).all()


@settings(max_examples=100)
@given(st.sampled_from(KINDS), SEEDS, st.integers(2, 5), st.sampled_from([32, 128]))
def test_charging_for_blocks_keeps_each_cell_below_the_best_fit_through_it(kind, seed, k, width):
    blocks = Blocks(awkward(kind, 500, seed)._rows, size=8)
    end, optimum = blocks.rows.end, exact_dp(LeastSquares(blocks), k, 2).cost
    whole = Cover.everywhere(end, k)
    cover = whole.split(width).cut(np.random.default_rng(seed).integers(0, end, 6))
    exact = np.minimum.reduceat(cell_bounds(blocks, whole.split(1), 2)[0], cover.start, axis=1)
    through = cell_bounds(blocks, cover, 2, optimum)[0]
    assert (through <= exact + blocks.rounding(exact[np.isfinite(exact)].max())).all()


@settings(max_examples=50)
@given(st.sets(st.integers(1, 47), min_size=1, max_size=5))
def test_a_block_whose_whole_error_a_break_removes_is_not_charged(breaks):
    y, k = np.searchsorted(sorted(breaks), np.arange(48), "right") % 2.0, len(breaks) + 1
    blocks = Blocks(SegmentedRegression(y, np.ones((48, 1)))._rows, size=8)
    cover = Cover.everywhere(48, k).split(16)
    assert cell_bounds(blocks, cover, 1, known=48.0)[0].min() < 1e-12


@pytest.mark.slow
@settings(max_examples=60)
@given(st.sampled_from(BENDS), SEEDS, st.integers(2, 4), st.sampled_from([3, 50, 500]), st.booleans())
def test_a_proof_on_bends_equals_plain_dynamic_programming(kind, seed, k, min_size, is_limited):
    blocks = Blocks(bent(kind, 3000, seed, k)._rows)
    end = blocks.rows.end
    pool = np.union1d(blocks.rows.pack(min_size, k), np.arange(0, end, 10))
    found = prove(
        blocks, select(LeastSquares(blocks), pool, k, min_size), min_size, 3e6 if is_limited else np.inf
    )
    optimum = exact_dp(LeastSquares(blocks), k, min_size).cost
    assert found.is_optimal or is_limited
    assert found.lower_bound <= optimum + blocks.rounding(optimum)
    if found.is_optimal:
        assert blocks.ssr(blocks.rows.row_at(found.edges)).sum() == close_to(blocks, optimum)


@pytest.mark.parametrize("kind", ["line", "timestamps"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_default_proves_bends_in_many_rows(kind, seed):
    assert bent(kind, 300_000, seed, 4).fit(4).is_optimal


def test_an_unproved_fit_is_within_a_few_blocks_of_its_bound(rng):
    found = SegmentedRegression.from_trend(rng.normal(size=400_000)).fit(4)
    assert found.ssr - found.ssr_lower_bound < 0.005 * found.ssr
