"""Levels found by a penalty, against the table over every k."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from segstats.costs.least_squares import LeastSquares
from segstats.factors.blocks import Blocks
from segstats.factors.memory import Memory
from segstats.search.dynamic_programming import exact_dp
from segstats.search.lagrangian import by_penalty


def levels(y, weights=None, cuts=None):
    return Blocks(Memory(y, np.ones((len(y), 1)), weights, cuts, constant=0))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 8), st.integers(1, 9), st.sampled_from([0.0, 1e-9, 0.3, 3.0]))
def test_whatever_it_returns_is_the_optimum(seed, k, min_size, noise):
    rng = np.random.default_rng(seed)
    y = rng.integers(0, 5, 6).repeat(25) + noise * rng.standard_t(3, 150)
    weights = rng.uniform(0.2, 5, 150) if seed % 2 else None
    cuts = np.arange(0, 151, 3) if seed % 3 == 0 else None
    blocks = levels(y, weights, cuts)
    found = by_penalty(blocks, k, min_size, attempts=6)
    if found is not None:
        optimum = exact_dp(LeastSquares(blocks), k, min_size)
        assert found.is_optimal and len(found.edges) == k + 1
        assert found.cost == pytest.approx(optimum.cost, rel=1e-6, abs=0)


def test_it_finds_clear_steps_at_the_first_attempt(rng):
    y = np.array([0, 3, 0, 3.0]).repeat(200) + rng.normal(size=800)
    assert np.abs(by_penalty(levels(y), 4, 2, attempts=1).edges - np.arange(0, 801, 200)).max() < 5


def test_it_gives_up_on_a_k_that_no_penalty_gives(rng):
    y = np.array([0, 9, 0.0]).repeat([300, 20, 300]) + rng.normal(size=620)  # one break gains next to nothing
    assert by_penalty(levels(y), 2, 2, attempts=30) is None
