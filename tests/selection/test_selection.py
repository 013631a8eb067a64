"""Choosing k."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from segstats import JoinpointRegression, SegmentedRegression

NOISES = {
    "white": lambda rng: rng.normal(size=300),
    "autocorrelated": lambda rng: lfilter([1], [1, -0.7], rng.normal(0, 0.7, 400))[100:],
    "heavy-tailed": lambda rng: rng.standard_t(3, 300) / np.sqrt(3),
}


def levels(y):
    return SegmentedRegression.from_trend(y, degree=0)


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("means", [[0], [0, 5, 0]])
def test_the_default_finds_the_jumps_and_no_others(rng, noise, means):
    chosen = [levels(np.repeat(means, 300 // len(means)) + NOISES[noise](rng)).fit().k for _ in range(60)]
    assert np.mean(np.array(chosen) == len(means)) >= (0.9 if noise == "white" else 0.8)


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("values", [[0, 5], [0, 10, 0, 10]])
def test_the_default_finds_the_bends_and_no_others(rng, noise, values):
    f = np.interp(np.linspace(0, len(values) - 1, 300), np.arange(len(values)), values)
    chosen = [JoinpointRegression(f + NOISES[noise](rng)).fit().k for _ in range(15)]
    assert np.mean(np.array(chosen) == len(values) - 1) >= 0.8


@pytest.mark.parametrize("criterion", ["auto", "bic", "lwz"])
@pytest.mark.parametrize("length", [20, 5000])
def test_noiseless_data_get_the_smallest_k_that_fits(criterion, length):
    assert levels(np.repeat([0.1, 0.7, 0.3], length)).fit(criterion=criterion).k == 3
    assert levels(np.full(length, 0.1)).fit(criterion=criterion).k == 1


@pytest.mark.parametrize("length", [40, 2000])
def test_max_k_widens_by_itself(rng, length):
    found = levels(np.repeat(np.arange(30) % 2 * 4.0, length) + rng.normal(size=30 * length)).fit()
    assert found.k == 30 == found.selection["auto"].idxmin()


@pytest.mark.slow
def test_a_spare_break_does_not_win_by_mending_a_misplaced_one():
    t, chosen = np.linspace(0, 1, 10**6), []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        piece = np.searchsorted((np.arange(1, 6) + rng.uniform(-0.35, 0.35, 5)) / 6, t)
        f = rng.uniform(-3, 3, 6)[piece] + rng.uniform(-20, 20, 6)[piece] * (t - piece / 6)
        chosen.append(SegmentedRegression.from_trend(f + rng.normal(size=len(t)), t).fit().k)
    assert chosen == [6] * 20


def test_max_k_widens_for_joined_lines_too(rng):
    y = np.interp(np.arange(1000) / 50, np.arange(21), np.arange(21) % 2 * 10) + rng.normal(size=1000)
    assert JoinpointRegression(y).fit().k == 20


@pytest.mark.parametrize(("max_k", "message"), [(4, "max_k=4"), (None, "cap of 100")])
def test_a_best_k_at_the_limit_warns_at_the_users_line(rng, max_k, message):
    model = levels(np.repeat(np.arange(150.0), 12) + rng.normal(0, 0.01, 1800))
    with pytest.warns(UserWarning, match=message) as caught:
        model.fit(max_k=max_k, criterion="bic")
    assert caught[0].filename == __file__


def test_the_path_holds_each_ks_own_fit(nile):
    model = levels(nile["volume"])
    path, fits = model.path(4, min_size=10), [model.fit(k, min_size=10) for k in range(1, 5)]
    assert_allclose(path[["ssr", "bic"]], [[f.ssr, f.bic] for f in fits])
    given = [model.fit(breakpoints=f.breakpoints) for f in fits[1:]]  # no search, so no allowance for one
    assert_allclose(path["opt_k"], [f.opt_k().estimate for f in [fits[0], *given]])
    used = 2 * path.index - 1
    assert_allclose(path["lwz"], np.log(path["ssr"] / (100 - used)) + used * 0.299 * np.log(100) ** 2.1 / 100)
    assert fits[1].selection is None


@pytest.mark.parametrize("dates", [8, 30])
def test_the_order_within_ties_does_not_matter(rng, dates):
    along, weights = np.repeat(np.arange(dates), 20), rng.uniform(1, 2, 20 * dates)
    y = 1.0 * (along >= dates // 2) + rng.normal(size=len(along))
    fits = [
        SegmentedRegression.from_trend(y[order], along[order], degree=0, weights=weights[order]).fit()
        for order in (np.argsort(y), rng.permutation(len(y)))
    ]
    assert dates // 2 in fits[0].breakpoints
    assert_allclose(fits[0].selection, fits[1].selection)
    assert_allclose(fits[0].diagnostics()[:2], fits[1].diagnostics()[:2])


@pytest.mark.slow
@pytest.mark.parametrize("jump", [0, 4])
def test_noise_that_tied_rows_share_is_not_taken_for_breaks(rng, jump):
    along, chosen = np.repeat(np.arange(60), 10), []
    for _ in range(40):
        y = jump * (along >= 30) + rng.normal(size=60)[along] + rng.normal(size=600)
        chosen.append(SegmentedRegression.from_trend(y, along, degree=0).fit().k)
    assert np.mean(np.array(chosen) == 1 + bool(jump)) >= 0.85


@pytest.mark.parametrize("shape", ["smooth", "kinked"])
def test_pieces_of_a_long_smooth_curve_are_only_a_description(shape, rng):
    t = np.linspace(0, 1, 200_000)
    curve = np.sin(9 * t) if shape == "smooth" else np.interp(t, [0, 0.3, 0.55, 1], [0, 2, 1, 2])
    found = SegmentedRegression.from_trend(curve + 0.05 * rng.normal(size=len(t))).fit(progress=False)
    assert found.is_descriptive == (shape == "smooth") and (found.k == 3) == (shape == "kinked")
