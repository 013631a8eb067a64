"""Automatic errors and the tests that share their view of the noise, against dense algebra."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

from segstats import JoinpointRegression, SegmentedRegression
from segstats.factors.memory import Memory
from segstats.inference.break_tests.gls import GlsSupF, NoBreakFit, Whitening
from segstats.noise.process import Process
from tests.noise.test_model import dense

N = 120
T = np.arange(N)


def ar(rng, rho, n=N):
    return lfilter([1.0], [1.0, -rho], rng.normal(size=n + 100))[100:]


def levels(y, *arguments, **keywords):
    return SegmentedRegression.from_trend(y, *arguments, degree=0, **keywords)


def ssr(y, *columns):
    return sm.OLS(y, np.column_stack(columns)).fit().ssr


@pytest.mark.parametrize("white", [0, 1.5])
def test_correlated_errors_are_the_dense_sandwich(white):
    rng = np.random.default_rng(0)
    results = SegmentedRegression(ar(rng, 0.9) + white * rng.normal(size=N), sm.add_constant(T)).fit(
        breakpoints=[50, 54, 90], cov_type="auto"
    )
    errors = results._fitted.covariance
    segment = np.searchsorted([50, 54, 90], T, "right")
    x = np.hstack([sm.add_constant(T) * (segment == j)[:, None] for j in range(4)])
    omega = dense(errors.noise.process, N)
    solve = np.linalg.pinv(x)
    omega *= max(results.ssr / np.trace((np.eye(N) - x @ solve) @ omega), 1)
    expected = solve @ omega @ solve.T * np.exp(-1 / errors.df)
    assert (results.cov_type, errors.kind) == ("auto", "ARMA")
    np.testing.assert_allclose(results.cov_params(), expected, rtol=1e-7)
    jump = np.array([-1, -50, 1, 50, 0, 0, 0, 0])
    assert results.jumps()["std_err"].iloc[0] == pytest.approx(np.sqrt(jump @ expected @ jump))
    assert results.t_test(jump).df_denom == errors.df < results.df_resid / 2
    np.testing.assert_allclose(pickle.loads(pickle.dumps(results)).bse, results.bse)


def test_a_changing_variance_alone_gets_hc3():
    x = np.random.default_rng(0).normal(size=(2, 400))
    model = SegmentedRegression(x[0] ** 2 * x[1], sm.add_constant(x[0]), along=np.arange(400))
    np.testing.assert_allclose(model.fit(1, cov_type="auto").bse, model.fit(1, cov_type="HC3").bse)
    assert model.fit(1)._fitted.covariance.is_refuted


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["white", "serial", "ties"])
def test_intervals_cover_and_only_bad_errors_are_refuted(noise):
    rng, along, covered, refuted = np.random.default_rng(1), T // 4 if noise == "ties" else T, [], []
    for _ in range(100):
        y = ar(rng, 0.7 * (noise == "serial")) + (noise == "ties") * rng.normal(size=N)[along]
        results = levels(y, along).fit(1, cov_type="auto")
        covered.append(np.prod(results.conf_int()) < 0)
        refuted.append(results._fitted.with_errors("nonrobust").covariance.is_refuted)
    assert np.mean(covered) > 0.87
    assert np.mean(refuted) < 0.04 if noise == "white" else np.mean(refuted) > 0.9


def test_errors_do_not_depend_on_the_chunks(monkeypatch):
    rng, along = np.random.default_rng(2), np.arange(900) // 3
    y, weights = ar(rng, 0.6, 300)[along] + rng.normal(size=900), rng.uniform(1, 2, 900)
    model = SegmentedRegression.from_trend(y, along, weights=weights)
    whole = model.fit(breakpoints=[100, 210], cov_type="auto").cov_params()
    monkeypatch.setattr(Memory, "_chunk_rows", lambda *_: 50)
    np.testing.assert_allclose(model.fit(breakpoints=[100, 210], cov_type="auto").cov_params(), whole, 1e-6)


@pytest.mark.parametrize("process", [Process(0.6, 1.0, 0.0), Process(0.99, 4.0, 1.0)])
@pytest.mark.parametrize("bends", [False, True])
def test_whitened_scan_is_generalised_least_squares(bends, process):
    y = ar(np.random.default_rng(3), 0.6)
    white = np.linalg.inv(np.linalg.cholesky(dense(process, N)))
    splits = np.array([5, 6, 40, 100])
    null = NoBreakFit(JoinpointRegression(y).fit(1)._fitted.fit, 0, 0, bends)
    scan = GlsSupF(null, splits, Whitening(process))
    x = np.column_stack([np.ones(N), T])
    for split, statistic in zip(splits, scan.statistics, strict=True):
        added = np.minimum(T - split, 0)[:, None] if bends else x * (split > T)[:, None]
        null, free = ssr(white @ y, white @ x), ssr(white @ y, white @ x, white @ added)
        assert statistic == pytest.approx((null - free) / free * (N - 2 - added.shape[1]))


@pytest.mark.parametrize("given", [[], [70]])
def test_shared_terms_are_refitted_and_do_not_break(given):
    z = np.random.default_rng(4).normal(size=(N, 4))
    y, x = z.sum(axis=1) + (T >= 30), [np.ones(N), z[:, 1:], *(b <= T for b in given)]
    model = SegmentedRegression(y, np.ones((N, 1)), shared=z[:, 1:])
    test = model.fit(breakpoints=given).test_additional_break() if given else model.test_break()
    tried = [*range(10, 61), *range(77, 114)] if given else range(18, 103)
    free, row = min((ssr(y, *x, b <= T), b) for b in tried)
    assert test.breakpoint == row
    assert test.statistic == pytest.approx((ssr(y, *x) - free) / free * (N - 5 - len(given)))


def test_opt_k_holds_shared_terms():
    z = np.random.default_rng(5).normal(size=(N, 21))
    y = z.sum(axis=1) + 3 * np.sin(T / 9)
    results = SegmentedRegression(y, np.ones((N, 1)), shared=z[:, 1:]).fit(1)
    fine = ssr(y, z[:, 1:], np.eye(24)[T // 5])
    assert results.opt_k().statistic == pytest.approx((results.ssr - fine) / 23 / (fine / (N - 44)))


def test_given_breaks_have_the_plain_f_test():
    results = levels(ar(np.random.default_rng(6), 0.0)).fit(breakpoints=[2, 60])
    expected = [results.f_test(row).pvalue for row in np.diff(np.eye(3), axis=0)]
    np.testing.assert_allclose(results.test_each_break(cov_type="nonrobust")["pvalue"], expected)


@pytest.mark.parametrize("rho", [0.0, 0.7])
def test_chance_breaks_are_seldom_significant(rho):
    rng = np.random.default_rng(7)
    tables = [levels(ar(rng, rho, 60)).fit(3).test_each_break(replications=99) for _ in range(40)]
    assert np.mean([table["pvalue"] <= 0.05 for table in tables]) < 0.13


def test_clear_breaks_stand_however_short():
    noise = np.random.default_rng(8).normal(size=N)
    for results in (
        levels(noise[:9] + np.repeat([0, 20, 0], 3)).fit(3, min_size=3),
        levels(noise + 20 * (T >= N - 2) + 4 * (T >= 50)).fit(3, min_size=2),
        JoinpointRegression(noise + np.abs(np.abs(T - 60) - 30)).fit(4),
    ):
        assert (results.test_each_break()["pvalue"] < 0.02).all()


def test_perfect_and_unbroken_fits():
    perfect = levels(np.repeat([1.0, 5.0], 20))
    assert perfect.fit(2, cov_type="auto").test_each_break()["pvalue"].item() <= 0.001
    assert perfect.fit(1).test_each_break().empty
    assert levels(np.ones(40)).fit(2).test_each_break()["pvalue"].tolist() == [1.0]
    assert levels(np.ones(40)).test_break(cov_type="auto").pvalue == 1.0
