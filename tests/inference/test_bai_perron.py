"""The tests of Bai and Perron, against a search of every partition and against their published tables."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.signal import lfilter

from segstats import JoinpointRegression, SegmentedRegression
from segstats.inference.break_tests.bai_perron_scan import OneSegment
from segstats.inference.break_tests.gls import GlsSupF, NoBreakFit, Whitening
from segstats.noise.process import Process

# The 5% points of supF(1) to supF(5), UDmax and WDmax at a trim of 0.15, for q breaking coefficients, from
# Bai and Perron (2003), "Critical values for multiple structural change tests".
PUBLISHED = {1: [8.58, 7.22, 5.96, 4.99, 3.91, 8.88, 9.91], 2: [11.47, 9.75, 8.36, 7.19, 5.85, 11.70, 12.81]}


def ssr(y, x, z, edges, whiten=None):
    rows = np.arange(len(y))[:, None]
    design = np.hstack([z, *(x * ((start <= rows) & (rows < stop)) for start, stop in pairwise(edges))])
    if whiten is not None:
        design = whiten @ design
        y = whiten @ y
    return ((y - design @ np.linalg.lstsq(design, y, rcond=None)[0]) ** 2).sum()


def sup_f(y, x, z, m, size, whiten=None):
    """Return the statistic and the best edges."""
    n = len(y)
    partitions = [(0, *inner, n) for inner in combinations(range(size, n - size + 1), m)]
    losses = {edges: ssr(y, x, z, edges, whiten) for edges in partitions if min(np.diff(edges)) >= size}
    if not losses:
        return 0.0, None
    best = min(losses, key=losses.get)
    freedom = n - (m + 1) * x.shape[1] - z.shape[1]
    return (ssr(y, x, z, (0, n), whiten) - losses[best]) / m / (losses[best] / freedom), best


def sample(seed, q, p, n=30):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, q - 1))])
    return rng.normal(size=n) + (np.arange(n) >= 12), x, rng.normal(size=(n, p))


@pytest.mark.parametrize(("q", "p"), [(1, 0), (2, 0), (2, 1)])
def test_the_statistics_are_those_of_the_best_partitions(q, p):
    y, x, z = sample(q + p, q, p)
    model = SegmentedRegression(y, x, along=np.arange(30), shared=z if p else None)
    table = model.test_bai_perron(3, 0.17, replications=99)
    wanted, edges = zip(*(sup_f(y, x, z, m, 5) for m in (1, 2, 3)), strict=True)
    np.testing.assert_allclose(table.statistic[:4], [*wanted, max(wanted)], rtol=1e-8)
    assert table.statistic["WDmax"] == pytest.approx(
        (np.array(wanted) * (table["5%"].iloc[0] / table["5%"][:3])).max()
    )
    for breaks in () if p else (1, 2):
        each = [sup_f(y[a:b], x[a:b], z[a:b], 1, 5)[0] for a, b in pairwise(edges[breaks - 1])]
        assert table.statistic[f"supF({breaks + 1}|{breaks})"] == pytest.approx(max(each))
    assert ((table.pvalue <= 0.05) == (table.statistic > table["5%"])).all()


@pytest.mark.parametrize("phi", [0.0, 0.6])
def test_the_search_of_simulated_series_needs_no_known_partition(phi):
    lags = np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    whiten = np.linalg.inv(np.linalg.cholesky(phi**lags))
    ratios = []
    for seed in range(6):
        y, x, z = sample(seed, 2, 0)
        model = SegmentedRegression(y, x, along=np.arange(30))
        fits = [model.fit(breakpoints=rows)._fitted.fit for rows in ([], [5], [5, 10])]
        noise = Whitening(Process(phi, 1.0, 0.0) if phi else None)
        found = OneSegment(fits[0], fits[1:], 5).search(np.arange(5, 26), noise).observed()
        ratios.append(found / [sup_f(y, x, z, m, 5, whiten)[0] for m in (1, 2)])
    # With a filter, the search for two breaks is local.
    assert np.max(ratios) < 1 + 1e-8 and np.min(ratios, axis=0)[0] > 1 - 1e-8
    assert np.median(ratios, axis=0)[1] > 1 - 1e-8 if phi else np.min(ratios) > 1 - 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("q", [1, 2])
def test_the_critical_values_are_near_the_published_ones(q):
    y, x, _ = sample(0, q, 0, n=1000)
    table = SegmentedRegression(y, x, along=np.arange(1000)).test_bai_perron()
    # From 999 draws, a 5% point has a standard error of up to 4%.
    np.testing.assert_allclose(table["5%"][:7], PUBLISHED[q], rtol=0.1)


@pytest.mark.slow
def test_robust_tests_allow_for_autocorrelation_and_still_find_breaks():
    rng = np.random.default_rng(0)
    noises = lfilter([1], [1, -0.6], rng.normal(size=(20, 120)))

    def rejections(series, cov_type, test="UDmax"):
        models = (SegmentedRegression.from_trend(y, degree=0) for y in series)
        return sum(
            m.test_bai_perron(3, cov_type=cov_type, replications=99).pvalue[test] <= 0.05 for m in models
        )

    assert rejections(noises, "nonrobust") >= 10
    assert rejections(noises, "auto") <= 4
    bumps = noises[:5] + np.repeat([0, 6, 0], 40)
    assert rejections(bumps, "auto") == rejections(bumps, "HAC", "supF(2)") == 5


def test_a_changing_variance_is_simulated_as_it_is_beside_other_breaks():
    rng = np.random.default_rng(0)
    t = np.arange(600)
    deviations = np.where((t < 90) | (t >= 510), 4.0, 1.0)  # The trimmed ends are the wild ones.
    y = deviations * rng.standard_normal(600) + 30 * ((t >= 200) & (t < 400))
    splits = np.arange(90, 511, 10)
    fit = SegmentedRegression.from_trend(y, degree=0).fit(1)._fitted.fit
    noise = Whitening(is_heteroskedastic=True, pools=False, breaks=(200, 400))
    draws = GlsSupF(NoBreakFit(fit, 0, 0, False), splits, noise).draw(2000, rng)

    series = deviations * rng.standard_normal((2000, 600))
    series -= series.mean(axis=1, keepdims=True)
    gains = (series.cumsum(axis=1)[:, splits - 1] ** 2 * 600 / splits / (600 - splits)).max(axis=1)
    wanted = 598 * gains / ((series**2).sum(axis=1) - gains)
    np.testing.assert_allclose(np.quantile(draws, [0.5, 0.95]), np.quantile(wanted, [0.5, 0.95]), rtol=0.15)


def test_perfect_fits_give_no_false_evidence():
    flat = SegmentedRegression.from_trend(np.ones(40), degree=0).test_bai_perron(2)
    assert (flat.pvalue == 1).all()
    step = SegmentedRegression.from_trend(np.repeat([0.0, 1.0], 20), degree=0).test_bai_perron(2)
    assert step.statistic["UDmax"] == np.inf and step.pvalue["supF(2|1)"] == 1


def test_other_models_and_too_many_breaks_are_refused():
    y = np.arange(40) % 7
    with pytest.raises(ValueError, match="at most 3 breaks fit"):
        SegmentedRegression.from_trend(y).test_bai_perron(trim=0.25)
    with pytest.raises(ValueError, match="family='poisson'"):
        SegmentedRegression.from_trend(y, family="poisson").test_bai_perron()
    with pytest.raises(ValueError, match="test_bai_perron"):
        SegmentedRegression.from_trend(y, variance="segment").test_bai_perron()
    with pytest.raises(ValueError, match="With groups"):
        SegmentedRegression.from_trend(y, np.arange(40) // 2, groups=np.arange(40) % 2).test_bai_perron()
    with pytest.raises(ValueError, match="pieces that jump"):
        JoinpointRegression(y).test_bai_perron()
