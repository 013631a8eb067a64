"""Knots on observed values, against a search of every placing."""

from itertools import combinations, pairwise

import numpy as np
import pytest

from segstats import JoinpointRegression
from segstats.structures.continuous import observed


def ssr_at(knots, x, y, weights, covariates=None):
    columns = [np.ones(len(x)), x - x.mean(), *(np.maximum(x - knot, 0) for knot in knots)]
    design = np.column_stack(columns if covariates is None else [*columns, covariates])
    roots = np.sqrt(weights)
    residuals = y - design @ np.linalg.lstsq(design * roots[:, None], y * roots, rcond=None)[0]
    return weights @ residuals**2


def is_feasible(knots, x, min_size):
    insides = [x[(low < x) & (x < high)] for low, high in pairwise([-np.inf, *knots, np.inf])]
    return all(len(inside) >= min_size and len(set(inside)) >= 2 for inside in insides)


def least_ssr(k, x, y, weights, covariates=None, min_size=2):
    placings = (knots for knots in combinations(np.unique(x), k - 1) if is_feasible(knots, x, min_size))
    return min(ssr_at(knots, x, y, weights, covariates) for knots in placings)


def series(seed, n, has_ties=False):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.integers(0, n, n + 8) if has_ties else rng.uniform(0, n, n)) + 1990.0
    y = rng.choice([0, 1, 5]) * np.sin(x / 3) + rng.standard_normal(len(x))
    return x, y, rng.uniform(0.2, 5, len(x))


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("has_covariates", [False, True])
def test_the_fit_is_the_best_of_all_placings(seed, has_covariates):
    x, y, weights = series(seed, 19, has_ties=seed % 3 == 0)
    covariates = np.random.default_rng(seed + 100).normal(size=(len(x), 2)) if has_covariates else None
    k = 2 + seed % 4
    min_size = 3 if seed % 4 == 1 else 2
    k = min(k, (len(set(x)) + 1) // (min_size + 1))
    results = JoinpointRegression(y, x, covariates, weights=weights).fit(
        k, knots="observed", min_size=min_size
    )
    assert set(results.breakpoints) <= set(x) and is_feasible(results.breakpoints, x, min_size)
    assert results.is_optimal
    assert results.ssr == pytest.approx(least_ssr(k, x, y, weights, covariates, min_size), rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_one_pass_finds_the_best_fit_for_every_k(seed):
    x, y, weights = series(seed, 20)
    results = JoinpointRegression(y, x, weights=weights).fit(knots="observed", criterion="lwz", max_k=7)
    wanted = [least_ssr(k, x, y, weights) for k in range(1, 6)]
    np.testing.assert_allclose(results.selection["ssr"][:5], wanted, rtol=1e-8)


def test_a_narrow_beam_gives_a_true_bound_and_no_false_proof(monkeypatch):
    monkeypatch.setitem(observed.BUDGETS, "auto", 1)
    proved = []
    for seed in range(8):
        x, y, weights = series(seed, 18)
        covariates = np.random.default_rng(seed + 100).normal(size=(len(x), 3))
        results = JoinpointRegression(y, x, covariates, weights=weights).fit(4, knots="observed")
        least = least_ssr(4, x, y, weights, covariates)
        assert 0 < results.ssr_lower_bound <= least * (1 + 1e-9)
        assert not results.is_optimal or results.ssr == pytest.approx(least)
        proved.append(results.is_optimal)
    assert not all(proved)


def test_a_long_series_is_proved_for_one_knot_and_bounded_for_more():
    rng = np.random.default_rng(0)
    x = np.arange(200.0)
    y = np.interp(x, [0, 60.5, 130, 199], [0, 12, 0, 5]) + rng.standard_normal(200)
    model = JoinpointRegression(y, x)
    one = model.fit(2, knots="observed")
    assert one.is_optimal and one.ssr == pytest.approx(least_ssr(2, x, y, np.ones(200)))
    quick = model.fit(3, knots="observed")
    exact = model.fit(3, knots="observed", method="exact")
    assert exact.is_optimal and not quick.is_optimal and set(quick.breakpoints) <= set(x)
    assert 0 < quick.ssr_lower_bound <= exact.ssr <= quick.ssr * (1 + 1e-9) <= 1.01 * exact.ssr
    assert model.fit(knots="observed").k == 3


def test_a_perfect_fit_is_found_and_a_spare_knot_does_no_harm():
    x = np.arange(30.0)
    model = JoinpointRegression(np.abs(x - 11), x)
    assert model.fit(knots="observed", criterion="wbic").breakpoints.tolist() == [11]
    assert model.fit(4, knots="observed").is_optimal


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 4}, "at most 3 segments fit"),
        ({"slopes": [None, 0]}, "cannot hold slopes"),
        ({"breakpoints": [4]}, "knots has no use"),
    ],
)
def test_what_observed_knots_cannot_do_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        JoinpointRegression(np.arange(10.0) ** 2).fit(knots="observed", **options)


def test_counts_are_refused():
    with pytest.raises(ValueError, match="family='poisson'"):
        JoinpointRegression(np.arange(10), family="poisson").fit(2, knots="observed")
