"""The allowance that OPT_k makes for the search, against enumeration and against the truth."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from segstats import Greedy, JoinpointRegression, SegmentedRegression
from segstats.inference import optimism
from segstats.inference.refitting import AuxiliaryFit
from segstats.models.results import subject_of

trend = SegmentedRegression.from_trend
T = np.linspace(0, 1, 240)


def models(rng):
    """Return models, each with its columns that break and those that are shared."""
    y, z, one = np.sin(9 * T) + rng.normal(size=240), rng.normal(size=(240, 1)), np.ones((240, 1))
    x, dummy, tied = 5 + z**2, (T > 0.8)[:, None] * 1.0, np.round(T * 20)
    return {
        "levels": (trend(y, degree=0), one, z[:, :0]),
        "cubics": (trend(y, 50 + T, degree=3), np.vander(T, 4), z[:, :0]),
        "weights": (trend(y, T, weights=1 + T), np.vander(T, 2), z[:, :0]),
        "ties": (trend(y, tied), np.vander(tied, 2), z[:, :0]),
        "singular": (
            SegmentedRegression(y, np.hstack([one, dummy]), along=T),
            np.hstack([one, dummy]),
            z[:, :0],
        ),
        "shared": (trend(y + 3 * z[:, 0], T, shared=z), np.vander(T, 2), z),
        "shared intercept": (SegmentedRegression(y + x[:, 0], x, along=T, shared=one), x, one),
    }


def ssr(x, y):
    return ((y - x @ np.linalg.lstsq(x, y, rcond=1e-11)[0]) ** 2).sum(axis=0)


@pytest.mark.parametrize("name", models(np.random.default_rng(0)))
def test_the_cells_price_any_span_as_its_rows_do(rng, name):
    model, own, shared = models(rng)[name]
    results = model.fit(3)
    fit, root = subject_of(results).fit, np.sqrt(1 + T * (name == "weights"))
    response = model.endog - shared @ results.params[len(results.params) - shared.shape[1] :]
    edges = optimism.cell_edges(fit, 4)
    x, y = optimism._cells(fit, edges)
    left = []
    for cut in range(5, len(x) - 5):
        cells = sum(ssr(x[s].reshape(-1, x.shape[2]), y[s].ravel()) for s in (slice(cut), slice(cut, None)))
        halves = slice(edges[cut]), slice(edges[cut], None)
        left.append(sum(ssr((own * root[:, None])[s], (response * root)[s]) for s in halves) - cells)
    assert np.ptp(left) < 1e-6


@pytest.mark.parametrize("name", models(np.random.default_rng(0)))
def test_the_bracket_is_that_of_every_partition_of_the_cells(rng, monkeypatch, name):
    monkeypatch.setattr(optimism, "CELLS", 0)
    fit = subject_of(models(rng)[name][0].fit(3, min_size=20)).fit
    edges = optimism.cell_edges(fit, 4)
    (x, y), count = optimism._cells(fit, edges), len(edges) - 1
    z = 0.9 * np.random.default_rng(0).standard_normal((*y.shape, 16))
    halves = np.concatenate([y[:, :, None] + z, y[:, :, None] - z], axis=2)
    spans = {
        (a, b): ssr(x[a:b].reshape(-1, x.shape[2]), halves[a:b].reshape(-1, 32))
        for a, b in combinations(range(count + 1), 2)
        if edges[b] - edges[a] >= 20
    }
    fewer, expected = optimism.cell_edges(fit, 1), []
    for places in (range(1, count), edges.searchsorted(fewer)[1:-1]):
        partitions = [list(pairwise([0, *cuts, count])) for cuts in combinations(places, 2)]
        costs = np.array([sum(map(spans.get, each)) for each in partitions if set(each) <= spans.keys()])
        elsewhere = np.roll(costs, 16, axis=1)[costs.argmin(axis=0), np.arange(32)]
        expected.append((elsewhere - costs.min(axis=0)).mean())
    assert_allclose(optimism.brackets(fit, 0.81, 20, edges, fewer), expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "waves"), [(4, 3), (9, 8)])
def test_the_estimate_allows_for_the_search_among_equally_good_breaks(rng, k, waves):
    f = np.sin(np.linspace(0, 2 * np.pi * waves, 1000))
    truth = trend(f).fit(k).ssr / 1000
    found = [trend(f + rng.normal(size=1000)).fit(k).opt_k() for _ in range(100)]
    estimate, lower, upper = np.array([(each.estimate, each.lower, each.upper) for each in found]).T
    assert estimate.mean() == pytest.approx(truth, rel=0.15)  # with no allowance, 30% and 40% low
    assert np.mean((lower <= truth) & (truth <= upper)) >= 0.88
    assert np.mean(upper - lower) < 1.2 * truth


def test_the_answer_repeats_and_follows_the_units(rng):
    y = np.sin(14 * T) + 0.5 * rng.normal(size=240)
    first, again, other = (trend(*data).fit(3).opt_k() for data in [(y, T), (y, T), (7 - 1e3 * y, 9e8 + T)])
    assert first == again
    assert_allclose([other.estimate, other.upper], [1e6 * first.estimate, 1e6 * first.upper], rtol=1e-5)


def test_only_a_search_for_the_least_ssr_gets_an_allowance(rng):
    model = trend(np.sin(14 * T) + 0.5 * rng.normal(size=240))
    for results, is_allowed in [(model.fit(3), True), (model.fit(2, method=Greedy()), False)]:
        given = model.fit(breakpoints=results.breakpoints).opt_k()
        assert (results.opt_k().upper > given.upper) == is_allowed
        assert results.opt_k().pvalue == pytest.approx(given.pvalue)


def test_the_path_holds_a_joined_models_season_across_the_blocks(rng):
    model = JoinpointRegression(np.sin(14 * T) + np.tile([2, 0, -2, 0], 60) + rng.normal(size=240), season=4)
    assert_allclose(model.path(1)["opt_k"], model.fit(1).opt_k().estimate)


def test_pieces_refit_a_shared_intercept(rng):
    model, x, one = models(rng)["shared intercept"]
    fit = subject_of(model.fit(breakpoints=[T[120]])).fit
    blocks = np.kron(np.eye(4), np.ones((60, 1))) * x
    fine = AuxiliaryFit.of(fit, np.arange(0, 241, 60), fit.shared)
    assert fine.ssr == pytest.approx(ssr(np.hstack([blocks, one]), model.endog))
