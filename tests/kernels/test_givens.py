"""The Givens update gives what least squares gives."""

import numpy as np
from numpy.testing import assert_allclose

from segstats.kernels import givens


def solve(rows, weights, factor=None):
    """Return the coefficients and the factor, after adding the rows of ``[X y]`` one at a time."""
    p = rows.shape[1]
    if factor is None:
        factor = np.zeros((p, p))
    floors = 1e-24 * (weights @ rows**2)
    for row, weight in zip(rows, weights, strict=True):
        givens.add_row(factor, row.copy(), weight, 0, floors)
    coefficients = np.empty(p - 1)
    givens.back_substitute(factor, 0, coefficients)
    return coefficients, factor


def least_squares(x, y, weights):
    roots = np.sqrt(weights)
    coefficients, ssr, _, _ = np.linalg.lstsq(x * roots[:, None], y * roots, rcond=None)
    return coefficients, ssr[0]


def test_rows_added_one_at_a_time_give_weighted_least_squares(rng):
    rows = rng.normal(size=(30, 5))
    rows[::3, 1] = 0.0
    weights = rng.uniform(0.5, 2, 30)
    coefficients, factor = solve(rows, weights)
    expected, ssr = least_squares(rows[:, :-1], rows[:, -1], weights)
    assert_allclose(coefficients, expected)
    assert_allclose(factor[-1, -1], ssr)


def test_a_dependent_column_keeps_a_zero_pivot(rng):
    rows = rng.normal(size=(30, 4))
    rows[:, 1] = rows[:, 0] / 3
    coefficients, factor = solve(rows, np.ones(30))
    expected, ssr = least_squares(rows[:, [0, 2]], rows[:, -1], np.ones(30))
    assert factor[1, 1] == 0
    assert_allclose(coefficients, [expected[0], 0, expected[1]])
    assert_allclose(factor[-1, -1], ssr)


def test_an_infinite_pivot_fixes_its_coefficient(rng):
    rows = rng.normal(size=(30, 3))
    factor = np.zeros((3, 3))
    factor[1, 1:] = np.inf, 0.7
    coefficients, factor = solve(rows, np.ones(30), factor)
    expected, ssr = least_squares(rows[:, :1], rows[:, 2] - 0.7 * rows[:, 1], np.ones(30))
    assert_allclose(coefficients, [expected[0], 0.7])
    assert_allclose(factor[-1, -1], ssr)
