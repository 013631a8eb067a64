"""The likelihood of the noise on cells, against dense normal algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

from segstats import JoinpointRegression, SegmentedRegression
from segstats.models.results import subject_of
from segstats.noise import likelihood
from segstats.noise.cells import MOST_EVEN_CELLS, Cells

PROCESSES = np.array(
    [[0.0, 0.0, 1.0], [0.7, 1.0, 0.0], [0.95, 0.1, 1.0], [-0.4, 1.0, 0.5], [0.99999, 0.01, 1.0]]
)


@pytest.mark.parametrize("lengths", [[1] * 30, [1, 1, 3, 9, 20, 9, 3, 1, 1, 40, 2]])
def test_the_kalman_filter_gives_the_normal_likelihood_of_cell_means(rng, lengths):
    positions = np.append(0, np.cumsum(lengths))
    n = positions[-1]
    blocks = subject_of(SegmentedRegression.from_trend(rng.normal(size=n), degree=0).fit(1)).fit.blocks
    cells = Cells(blocks, positions)
    values = cells.rows[:, 0]
    found = likelihood.filtered(cells, values, PROCESSES)
    sums = likelihood.filtered_squares(cells, values, PROCESSES)
    assert_allclose(sums.squares, np.square(found.innovations).sum(axis=1))
    assert_allclose(sums.log_determinants, found.log_determinants, atol=1e-9)

    scaled_means = (np.repeat(np.eye(len(lengths)), lengths, axis=1).T / np.sqrt(lengths)).T
    for g, (phi, shock, white) in enumerate(PROCESSES):
        of_rows = shock * toeplitz(phi ** np.arange(n)) / (1 - phi**2) + white * np.eye(n)
        root = np.linalg.cholesky(scaled_means @ of_rows @ scaled_means.T)
        assert_allclose(found.innovations[g], np.linalg.solve(root, values), atol=2e-3)
        assert found.log_determinants[g] == pytest.approx(2 * np.log(np.diag(root)).sum(), abs=5e-3)


def fits(rng, n):
    t = np.arange(n) // 2 / 7
    x = rng.normal(size=n)
    y = np.abs(t - t[n // 3]) + x + rng.normal(size=n)
    weights = rng.uniform(0.5, 2, n)
    yield SegmentedRegression.from_trend(y, t, degree=2, weights=weights).fit(3), weights
    yield SegmentedRegression.from_trend(y, t, shared=x).fit(2), np.ones(n)
    yield SegmentedRegression(y, x + 5, along=t, weights=weights).fit(2), weights
    yield JoinpointRegression(y, t, x, weights=weights).fit(2), weights


@pytest.mark.parametrize("n", [60, 5000])
def test_a_cells_residual_is_the_weighted_mean_of_its_rows(rng, n):
    for results, weights in fits(rng, n):
        fit = subject_of(results).fit
        cells = Cells.of(fit.blocks, [fit])
        sums = np.add.reduceat(weights * results.resid, cells.edges[:-1])
        totals = np.add.reduceat(weights, cells.edges[:-1])
        assert np.isin(fit.edges, cells.edges).all() and len(cells) < 2 * MOST_EVEN_CELLS
        assert_allclose(cells.residuals(fit)[:, 0], sums / np.sqrt(totals), atol=1e-6)
        if cells.is_complete:
            assert np.square(cells.residuals(fit)).sum() == pytest.approx(results.ssr)
