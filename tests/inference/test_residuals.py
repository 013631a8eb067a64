"""Diagnostics against statsmodels and SciPy, and OPT_k against the truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats import diagnostic, stattools

from segstats import JoinpointRegression, SegmentedRegression, simulate
from tests import oracles


def test_diagnostics_equal_the_libraries_whatever_the_row_order(rng):
    data, order = simulate.piecewise_linear(400, 3, 2), rng.permutation(400)
    X = np.column_stack([np.ones(400), data.X])
    found = SegmentedRegression(data.y[order], X[order], along=order).fit(3)
    table, e = found.diagnostics(), found.resid[np.argsort(order)]
    assert_allclose(table.loc["Durbin-Watson", "statistic"], stattools.durbin_watson(e))
    assert_allclose(table.loc["Ljung-Box"], diagnostic.acorr_ljungbox(e, [10]).iloc[0])
    assert_allclose(table.loc["Jarque-Bera"], stattools.jarque_bera(e)[:2])
    assert_allclose(table.loc["Breusch-Pagan"], diagnostic.het_breuschpagan(e, X)[:2])
    assert_allclose(table.loc["Equal variance"], stats.levene(*np.split(e, found.break_indices)))


@pytest.mark.slow
@pytest.mark.parametrize("model", [SegmentedRegression.from_trend, JoinpointRegression])
def test_diagnostics_keep_their_level(rng, model):
    f = 0.1 * np.abs(np.arange(300) - 140)
    pvalues = [model(f + rng.normal(size=300)).fit(2).diagnostics()["pvalue"] for _ in range(300)]
    assert_allclose(np.mean(np.array(pvalues) < 0.05, axis=0), 0.05, atol=0.045)


def test_lack_of_fit_is_the_f_test_against_short_blocks(rng):
    X, y = (
        np.column_stack([np.ones(400), np.arange(400.0)]),
        np.sin(np.arange(400) / 40) + rng.normal(size=400),
    )
    found, fine = SegmentedRegression(y, X).fit(breakpoints=[200]), oracles.ssr_at(X, y, range(10, 400, 10))
    statistic = (found.ssr - fine) / 76 / (fine / 320)
    assert_allclose(found.diagnostics().loc["Lack of fit"], [statistic, stats.f.sf(statistic, 76, 320)])
    opt_k = found.opt_k()
    limits = np.array([opt_k.lower, opt_k.upper]) * 400 / opt_k.noise_variance
    assert_allclose(stats.ncf.cdf(statistic, 76, 320, limits), [0.975, 0.025], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("known", [None, 1.0])
@pytest.mark.parametrize("height", [1.0, 30.0])
def test_opt_k_intervals_cover_the_truth_with_weights(rng, known, height):
    t, weights, covered = np.linspace(0, 1, 2000), rng.uniform(0.5, 2, 2000), []
    f = height * np.sin(9 * t)
    truth = SegmentedRegression.from_trend(f, t, weights=weights).fit(2).ssr / 2000
    for _ in range(100):
        model = SegmentedRegression.from_trend(
            f + rng.normal(size=2000) / np.sqrt(weights), t, weights=weights
        )
        opt_k = model.fit(2).opt_k(noise_variance=known)
        covered.append(opt_k.lower <= truth <= opt_k.upper)
    assert np.mean(covered) >= 0.88


def test_with_too_few_rows_opt_k_says_so_and_the_summary_prints():
    found = SegmentedRegression.from_trend([1.0, 3, 2, 9, 7, 8]).fit(2)
    with pytest.raises(ValueError, match="too few rows"):
        found.opt_k()
    assert "too few rows" in found.summary().as_text()
