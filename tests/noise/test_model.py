"""The noise model, against dense algebra and on series whose noise is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from segstats import JoinpointRegression, SegmentedRegression
from segstats.factors.memory import Memory
from segstats.models.results import subject_of
from segstats.noise.process import Process
from segstats.noise.restricted import RestrictedLikelihood

PROCESSES = np.array([[0.0, 0.0, 1.0], [-0.5, 1.0, 0.0], [0.7, 1.0, 0.0], [0.99, 1.0, 9.0]])


def ar(rng, phi, n):
    return lfilter([1.0], [1.0, -phi], rng.normal(size=n + 1000))[1000:]


def dense(process, n):
    return process.wander * toeplitz(process.phi ** np.arange(n)) + process.white * np.eye(n)


def noise_of(results):
    return subject_of(results).covariance.noise


def levels(y, *along):
    return SegmentedRegression.from_trend(y, *along, degree=0)


@pytest.mark.parametrize("name", ["jumps", "joined", "shared"])
def test_the_likelihood_is_the_dense_restricted_one(rng, name):
    t = np.arange(80.0)
    y = ar(rng, 0.6, 80)
    z = np.sin(t / 3)
    late = t >= 30
    model, columns = {
        "jumps": (SegmentedRegression.from_trend(y), [t, late, late * t]),
        "joined": (JoinpointRegression(y), [t, late * (t - 30)]),
        "shared": (SegmentedRegression.from_trend(y, degree=0, shared=z), [late, z]),
    }[name]
    x = np.column_stack([np.ones(80), *columns])
    expected = []
    for row in PROCESSES:
        omega = dense(Process.of(row, 1.0), 80)
        root = np.linalg.cholesky(omega)
        white_x = np.linalg.solve(root, x)
        ssr = np.linalg.lstsq(white_x, np.linalg.solve(root, y))[1][0]
        determinants = np.linalg.slogdet(omega)[1] + np.linalg.slogdet(white_x.T @ white_x)[1]
        expected.append((80 - x.shape[1]) * np.log(ssr) + determinants)
    noise = noise_of(model.fit(breakpoints=[30]))
    found = RestrictedLikelihood(noise.fit, noise.ties.run_sizes)(PROCESSES).deviances
    assert_allclose(found - found[0], np.array(expected) - expected[0], atol=1e-6)


@pytest.mark.parametrize("process", [Process(-0.4, 1, 0), Process(0.9, 1, 3), Process(1 - 1e-7, 1, 0.1)])
def test_the_inflation_is_that_of_a_mean(process):
    assert process.inflation(50) == pytest.approx(dense(process, 50).sum() / 50 / process.variance)


def test_white_residuals_get_exactly_the_classical_errors(rng):
    models = [SegmentedRegression.from_trend(rng.normal(size=100)) for _ in range(40)]
    is_same = [np.array_equal(m.fit(1, cov_type="auto").conf_int(), m.fit(1).conf_int()) for m in models]
    assert np.mean(is_same) >= 0.75  # about 11% show correlation or a changing variance by chance


def test_a_long_series_shows_both_its_short_lags_and_its_wander(rng):
    n = 200_000
    truth = Process(0.995, 0.03**2 / (1 - 0.995**2), 1.0)
    faint = noise_of(levels(0.03 * ar(rng, 0.995, n) + rng.normal(size=n)).fit(1)).process
    assert faint.inflation(n) == pytest.approx(truth.inflation(n), rel=0.25)
    assert faint.rho == pytest.approx(truth.rho, abs=0.05)
    assert noise_of(levels(ar(rng, 0.5, n)).fit(1)).rho == pytest.approx(0.5, abs=0.06)


def test_spikes_between_the_windows_are_not_taken_for_wander(rng):
    y = rng.normal(size=50_000)
    y[[100, 7000, 20_000]] = 300
    assert noise_of(levels(y).fit(1)).process.inflation(50_000) < 1.5


def test_short_segments_do_not_hide_the_correlation(rng):
    results = levels(ar(rng, 0.6, 10_000)).fit(breakpoints=np.arange(10, 10_000, 10), cov_type="auto")
    noise = noise_of(results)
    assert noise.process.inflation(10) * noise.process.variance == pytest.approx(5.1, rel=0.5)
    assert np.corrcoef(results.resid[1:], results.resid[:-1])[0, 1] < 0.4


def test_a_long_series_does_not_depend_on_the_chunks(rng, monkeypatch):
    along = np.sort(rng.integers(0, 3000, 6000))
    y = ar(rng, 0.8, 3000)[along] + rng.normal(size=6000)

    def answers():
        results = SegmentedRegression.from_trend(y, along).fit(breakpoints=[190, 2100], cov_type="auto")
        return results.cov_params()

    whole = answers()
    monkeypatch.setattr(Memory, "_chunk_rows", lambda *_: 333)
    assert_allclose(answers(), whole, rtol=1e-6)


def test_slope_intervals_cover_under_a_wander_in_white_noise(rng):
    series = [0.15 * ar(rng, 0.97, 600) + rng.normal(size=600) for _ in range(60)]
    limits = [SegmentedRegression.from_trend(y).fit(1, cov_type="auto").conf_int()[1] for y in series]
    assert np.mean(np.prod(limits, axis=1) < 0) >= 0.85


def test_the_summary_names_what_the_errors_allow_for(rng):
    def notes(*data):
        return " ".join(str(levels(*data).fit(1, cov_type="auto").summary()).split())

    along = np.arange(600) // 6
    assert "Shared-tie errors allow for noise that tied rows share." in notes(
        np.tile([1, 1, -1, -1], 25)[along] + rng.normal(size=600), along
    )
    assert "from a wander under white noise" in notes(0.3 * ar(rng, 0.98, 600) + rng.normal(size=600))


def test_noise_only_in_an_uncut_segment_gets_the_classical_lack_of_fit():
    model = levels(np.where(np.arange(5000) == 7, 1.0, 0.0))
    assert model.fit(2, cov_type="auto").opt_k() == model.fit(2).opt_k()
