"""The default search on long series, and the arithmetic beneath it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from segstats import SegmentedRegression, simulate
from tests import oracles


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(("start", "length"), [(123_457, 5), (77_823, 3), (200_003, 40), (4, 6)])
def test_a_short_strong_burst_is_found(rng, degree, start, length):
    y = rng.normal(size=300_000)
    y[start : start + length] += 30
    found = SegmentedRegression.from_trend(y, degree=degree).fit(3)
    assert found.break_indices.tolist() == [start, start + length]


@pytest.mark.parametrize("rows_left", [2, 3, 7])
def test_a_break_a_few_rows_from_the_end_is_found(rng, rows_left):
    y = rng.normal(size=500_001) + 2.0 * (np.arange(500_001) >= 200_000)
    y[-rows_left:] += 20
    assert SegmentedRegression.from_trend(y, degree=0).fit(3).break_indices[-1] == len(y) - rows_left


@pytest.mark.slow
@pytest.mark.parametrize("draw", [simulate.piecewise_constant, simulate.piecewise_linear])
def test_the_defaults_error_is_within_a_tenth_of_the_dps(draw):
    errors = np.zeros(2)
    for seed in range(6):
        data = draw(6000, 6, rng=seed)
        fits = [SegmentedRegression(data.y, data.X).fit(6, method=method) for method in ("auto", "dp")]
        errors += [np.mean((fit.fittedvalues - data.f) ** 2) for fit in fits]
    assert errors[0] <= 1.1 * errors[1]


@pytest.mark.parametrize("n", [60, 20_000])
def test_unix_timestamps_give_the_breaks_of_small_numbers(rng, n):
    t = np.arange(float(n))
    y = np.where(t < 0.4 * n, t / n, 3 - t / n) + 0.2 * rng.normal(size=n)
    small, large = (SegmentedRegression(y, np.column_stack([np.ones(n), x])).fit(2) for x in (t, 1.7e9 + t))
    assert small.break_indices.tolist() == large.break_indices.tolist()
    assert_allclose(large.ssr, small.ssr, rtol=1e-9)


@pytest.mark.parametrize("degree", range(6))
@pytest.mark.parametrize("n", [90, 30_000])
def test_noiseless_polynomial_pieces_are_recovered(rng, degree, n):
    t, piece = np.linspace(0, 3, n), np.arange(n) * 3 // n
    coefficients = rng.uniform(1, 2, (3, degree + 1)) * [[1], [-1], [1]]
    y = np.sum(coefficients[piece] * np.vander(t - t[piece * n // 3], degree + 1, increasing=True), axis=1)
    found = SegmentedRegression.from_trend(y, t, degree=degree).fit(3)
    assert found.break_indices.tolist() == [n // 3, 2 * n // 3]
    assert_allclose(found.params, coefficients.ravel(), rtol=1e-6)


@pytest.mark.parametrize("layout", [np.asfortranarray, lambda X: np.repeat(X, 2, axis=1)[:, ::2]])
def test_memory_layout_does_not_matter(layout):
    data = simulate.piecewise_linear(5000, 3, 4)
    expected = SegmentedRegression(data.y, data.X).fit(3).params
    assert_allclose(SegmentedRegression(np.repeat(data.y, 2)[::2], layout(data.X)).fit(3).params, expected)


@pytest.mark.parametrize("scale", [1e-80, 1e-8, 1e12, 1e80])
def test_the_units_of_the_response_do_not_matter(scale):
    data = simulate.piecewise_linear(8000, 4, 2, rng=3)
    usual, scaled = (SegmentedRegression(c * data.y, data.X).fit() for c in (1, scale))
    assert scaled.break_indices.tolist() == usual.break_indices.tolist()


def test_many_segments_are_as_good_as_the_true_ones():
    data = simulate.piecewise_linear(50_000, 100, 2)
    found = SegmentedRegression(data.y, data.X).fit(100)
    assert found.ssr <= oracles.ssr_at(data.X, data.y, data.break_indices)
