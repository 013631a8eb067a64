"""The default on hundreds of breaks, and ``min_change``."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import segstats
from segstats import JoinpointRegression, SegmentedRegression


def levels(y, **options):
    return SegmentedRegression.from_trend(y, degree=0, **options)


def staircase(rng, k, size, phi=0.0):
    lengths = rng.integers(30, 90, k)
    means = np.cumsum(rng.choice([-size, size], k))
    return np.repeat(means, lengths) + lfilter([1], [1, -phi], rng.normal(size=lengths.sum()))


@pytest.mark.parametrize(("size", "phi"), [(6, 0.0), (12, 0.7)])
def test_the_default_has_no_cap(rng, size, phi):
    """Beyond the first few breaks, the rule controls the share of false ones, at 5%."""
    results = levels(staircase(rng, 250, size, phi)).fit()
    assert 248 <= results.k <= 1.05 * 250 and results.is_established.all()
    assert results.selection["auto"].idxmin() == results.k == results.selection.index[-1]


def test_equal_steps_at_equal_intervals_are_no_trend_with_a_season(rng):
    assert levels(np.repeat(5.0 * np.arange(200), 30) + rng.normal(size=6000)).fit().k == 200


def test_many_changes_in_a_rate_are_found(rng):
    rates = np.repeat(np.arange(120) % 2 * 20 + 5, rng.integers(30, 90, 120))
    assert abs(levels(rng.poisson(rates), family="poisson").fit().k - 120) <= 2


def test_a_long_wander_is_not_taken_for_many_breaks(rng):
    results = levels(0.3 * rng.normal(size=30_000).cumsum() + rng.normal(size=30_000)).fit()
    assert results.k <= 12


def test_max_k_holds_and_warns_that_there_is_more(rng):
    with pytest.warns(UserWarning, match="about 1.. segments, but max_k=10"):
        assert levels(staircase(rng, 150, 6)).fit(max_k=10).k <= 10


def test_auto_fit_finds_them_too_and_the_fit_is_saved(rng, tmp_path):
    results = segstats.auto_fit(staircase(rng, 150, 6))
    assert abs(results.k - 150) <= 2 and results.candidates["chosen"].idxmax() == "levels"
    results.save(tmp_path / "fit")
    loaded = segstats.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.selection, results.selection)


@pytest.mark.parametrize("criterion", ["auto", "bic"])
def test_min_change_keeps_only_the_large_jumps(rng, criterion, tmp_path):
    model = levels(np.repeat([50, 50.6, 60, 59.4], 1500) + rng.normal(size=6000))
    assert model.fit(criterion=criterion).k == 4
    results = model.fit(criterion=criterion, min_change=2)
    assert results.break_indices.tolist() == [3000] and results.is_optimal
    results.save(tmp_path / "fit")
    assert "by less than 2 were left out" in " ".join(str(segstats.load(tmp_path / "fit").summary()).split())


def test_small_steps_that_add_up_leave_large_jumps(rng):
    results = levels(np.repeat(np.arange(8.0), 100) + 0.1 * rng.normal(size=800)).fit(min_change=1.8)
    assert results.k > 1 and results.jumps()["estimate"].abs().min() >= 1.8


def test_a_bend_is_as_large_as_its_lines_part(rng):
    t = np.arange(600)
    y = 0.1 * np.abs(t - 200) + 0.02 * np.maximum(t - 500, 0) + 0.05 * rng.normal(size=600)
    model = JoinpointRegression(y, t)
    assert [model.fit(min_change=size).k for size in (1.5, 2.5, 100)] == [3, 2, 1]


def test_for_counts_it_is_in_counts(rng):
    model = levels(rng.poisson(np.repeat([100, 110, 200], 300)), family="poisson", exposure=np.full(900, 1e3))
    assert [model.fit(min_change=size).k for size in (5, 20)] == [3, 2]


@pytest.mark.parametrize("other", [{"k": 2}, {"breakpoints": [5]}, {"penalty": 3.0}])
def test_min_change_refuses_what_settles_k(other):
    with pytest.raises(ValueError, match=f"min_change= serves to choose k, but {next(iter(other))}="):
        levels(np.arange(20.0)).fit(min_change=1, **other)
