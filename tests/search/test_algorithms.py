"""The paper's algorithms against their literal twins and brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from segstats import Bucket, Greedy, SegmentedRegression, simulate
from tests import oracles


def sample(n, d, seed):
    """Starting intervals of d rows keep pairs from fitting perfectly, where rounding would rank them."""
    data = (
        simulate.piecewise_linear(n, 3, d, rng=seed) if d > 1 else simulate.piecewise_constant(n, 3, rng=seed)
    )
    return data.X, data.y, SegmentedRegression(data.y, data.X, along=np.arange(n))


@pytest.mark.parametrize("d", [1, 2, 4])
@pytest.mark.parametrize("k", [2, 3, 5])
def test_dp_has_its_twins_partition(d, k):
    X, y, model = sample(70, d, k)
    assert model.fit(k, method="dp").break_indices.tolist() == oracles.dynamic_program(X, y, k, d + 1)


@pytest.mark.parametrize("n", [97, 256, 501])
@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize(("tau", "gamma"), [(1.0, 1), (0.4, 0), (3.0, 5)])
def test_greedy_has_its_twins_partition(n, d, tau, gamma):
    X, y, model = sample(n, d, n)
    expected = oracles.greedy_merging(X, y, (2 + 2 / tau) * 3 + gamma, (1 + 1 / tau) * 3, 0.8, d)
    assert model.fit(3, method=Greedy(0.8, tau, gamma), min_size=d).break_indices.tolist() == expected
    finished = model.fit(3, method=Greedy(0.8, tau, gamma, postprocess=True), min_size=d)
    assert finished.break_indices.tolist() == oracles.postprocessing(X, y, 3, expected)


@pytest.mark.parametrize("pieces", [1, 3, 6, 13])
def test_greedy_to_a_number_of_pieces_has_its_twins_partition(pieces):
    X, y, model = sample(333, 1, pieces)
    found = model.fit(3, method=Greedy(1.0, pieces=pieces))
    assert found.break_indices.tolist() == oracles.greedy_merging(X, y, pieces, pieces / 2, 1.0)


@pytest.mark.parametrize(("pieces", "spare"), [(5, 1), (10, 4), (10, 0), (13, 7)])
def test_greedy_spares_the_pairs_asked_for(pieces, spare):
    X, y, model = sample(333, 3, pieces)
    found = model.fit(3, method=Greedy(1.0, pieces=pieces, spare=spare), min_size=3)
    assert found.break_indices.tolist() == oracles.greedy_merging(X, y, pieces, spare, 1.0, 3)


@pytest.mark.parametrize("options", [{"spare": 2}, {"pieces": 6, "spare": 4}, {"pieces": 6, "spare": -1}])
def test_greedy_refuses_a_number_of_pairs_that_it_cannot_spare(options):
    with pytest.raises(ValueError, match="spare"):
        Greedy(**options)


@pytest.mark.parametrize("n", [300, 1025])
@pytest.mark.parametrize("d", [1, 3])
def test_bucket_has_its_twins_partition(n, d):
    X, y, model = sample(n, d, n)
    expected = oracles.bucket_merging(X, y, 3, 1, d)
    assert model.fit(3, method="bucket", min_size=d).break_indices.tolist() == expected
    finished = model.fit(3, method=Bucket(postprocess=True), min_size=d)
    assert finished.break_indices.tolist() == oracles.postprocessing(X, y, 3, expected)


@settings(max_examples=120)
@given(st.integers(0, 10**6), st.integers(6, 14), st.integers(1, 3), st.integers(1, 4), st.integers(1, 4))
def test_exact_methods_equal_brute_force_with_ties_weights_and_dummies(seed, n, d, k, min_size):
    rng = np.random.default_rng(seed)
    along, weights = np.sort(rng.integers(0, 2 * n, n)), rng.uniform(0.1, 5, n) if seed % 2 else None
    X = np.column_stack([np.ones(n), rng.random(n) < 0.3, rng.normal(size=n)])[:, seed % 3 // 2 :][:, :d]
    y = rng.normal(size=n)
    expected = oracles.brute_force(
        *oracles.weighted(X, y, weights), k, min_size, np.flatnonzero(np.diff(along)) + 1
    )
    model = SegmentedRegression(y, X, along=along, weights=weights)
    for method in ("auto", "exact", "dp"):
        if np.isinf(expected):
            with pytest.raises(ValueError, match="min_size"):
                model.fit(k, method=method, min_size=min_size)
        else:
            assert model.fit(k, method=method, min_size=min_size).ssr == pytest.approx(expected, abs=1e-10)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 9), st.sampled_from(["greedy", "bucket", "auto"]))
def test_every_method_respects_ties_and_min_size(seed, min_size, method):
    rng = np.random.default_rng(seed)
    along, y = np.sort(rng.integers(0, 4000, 9000)), rng.standard_t(2, 9000)
    found = SegmentedRegression.from_trend(y, along).fit(4, method=method, min_size=min_size)
    assert found.segments["nobs"].min() >= min_size
    assert (along[found.break_indices - 1] < along[found.break_indices]).all()
    X = np.column_stack([np.ones(9000), along])
    assert found.ssr == pytest.approx(oracles.ssr_at(X, y, found.break_indices))


def test_estimated_variance_serves_as_well_as_the_true_one():
    errors = np.zeros(2)
    for seed in range(20):
        data = simulate.piecewise_constant(4000, sigma=3.0, rng=seed)
        model = SegmentedRegression(data.y, data.X)
        errors += [np.mean((model.fit(10, method=Greedy(v)).fittedvalues - data.f) ** 2) for v in (None, 9.0)]
    assert errors[0] < 1.2 * errors[1]


@pytest.mark.parametrize("method", ["greedy", "bucket"])
@pytest.mark.parametrize("n", [1, 2, 3, 64, 1000])
def test_merging_ends_on_constant_data(method, n):
    assert SegmentedRegression.from_trend(np.zeros(n), degree=0).fit(1, method=method).ssr == 0
