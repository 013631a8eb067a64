"""Regressions on subsets of a factor's columns, against least squares on the columns themselves."""

import numpy as np
from numpy.testing import assert_allclose

from segstats.kernels.subsets import nested_squares


def test_each_subset_has_the_ssr_of_its_own_regression(rng):
    data = rng.normal(size=(2, 30, 6))
    data[1, :, 3] = data[1, :, 0] - data[1, :, 2]  # a collinear column
    subsets = np.array([[0, 2, 3, 5], [4, 1, 0, 5], [1, 2, 4, 5]])
    found = np.empty((2, 3, 4))
    factors = np.ascontiguousarray(np.linalg.qr(data, mode="r"))
    nested_squares(factors, subsets, np.full(4, 1e-20), np.empty((5, 4)), found)
    for g, s, i in np.ndindex(found.shape):
        x = data[g][:, subsets[s, :i]]
        y = data[g][:, 5]
        assert_allclose(found[g, s, i], np.square(y - x @ np.linalg.lstsq(x, y)[0]).sum())
