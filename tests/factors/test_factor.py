"""A factor's named parts are those of least squares on its rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from segstats.factors.blocks import Blocks
from segstats.factors.factor import Factor
from segstats.factors.memory import Memory


@pytest.mark.parametrize("d", [1, 2, 4])
def test_the_tree_and_a_few_rows_both_give_least_squares(rng, d):
    x = rng.normal(size=(400, d))
    y = rng.normal(size=400)
    rows = np.column_stack([x, y])[7:391]
    expected, ssr, _, _ = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)
    from_tree = Blocks(Memory(y, x)).factors(np.array([7, 391]))
    from_rows = Factor.of_rows(rows[:, :-1], rows[:, -1])
    for factors in (from_tree, from_rows):
        assert_allclose(factors.coefficients(), [expected])
        assert_allclose(factors[0].coefficients(), expected)
        assert_allclose(factors.ssr, ssr)
        assert_allclose(factors.explained_squares().sum() + ssr, rows[:, -1] @ rows[:, -1])
        equivalent = factors[0].equivalent_rows()
        assert_allclose(equivalent.T @ equivalent, rows.T @ rows)


def test_a_dependent_regressor_lowers_the_rank_and_has_no_coefficient(rng):
    x = rng.normal(size=(20, 3))
    x[:, 1] = x[:, 0] / 3
    factor = Factor.of_rows(x, 2 * x[:, 0] - x[:, 2])[0]
    assert factor.ranks == 2
    assert_allclose(factor.coefficients(), [2, 0, -1], atol=1e-12)
