"""The proof for joined lines, against brute force on the rows."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import segstats
from segstats import JoinpointRegression
from segstats.structures.continuous import enumeration
from segstats.structures.continuous.proved import Proved


def brute_force(x, y, z, w, slopes, intercept, min_size):
    """The least SSR over every gap, and every knot on either side of it or where free lines cross."""
    values, k, best, root = np.unique(x), len(slopes), np.inf, np.sqrt(w)
    held = np.array([intercept, *slopes], float)
    needs = np.where(np.isnan(held[1:]), 2, 1)
    start = x[0] if intercept is None else 0.0
    needs[0] = 1 if start != x[0] else needs[0]

    def solve(knots, steps):
        limits = itertools.pairwise([-np.inf, *knots, np.inf])
        ramps = [np.clip(x, a, b) - (a if j else start) for j, (a, b) in enumerate(limits)]
        X = np.column_stack([np.ones(len(x)), *ramps, x[:, None] >= steps, z]) * root[:, None]
        beta = np.r_[held, np.full(X.shape[1] - k - 1, np.nan)]
        free, norms = np.isnan(beta), np.linalg.norm(X, axis=0) + 1e-100
        target = y * root - X[:, ~free] @ beta[~free]
        beta[free] = np.linalg.lstsq((X / norms)[:, free], target, rcond=1e-11)[0] / norms[free]
        return beta, np.sum((y * root - X @ beta) ** 2)

    for gaps in map(np.array, itertools.combinations(range(1, len(values)), k - 1)):
        sizes = np.diff([0, *np.searchsorted(x, values[gaps]), len(x)])
        if sizes.min() < min_size or (np.diff([0, *gaps, len(values)]) < needs).any():
            continue
        low, high = values[gaps - 1], values[gaps]
        for kinds in map(np.array, itertools.product(range(3), repeat=k - 1)):
            knots, parted = np.where(kinds == 0, low, high), kinds == 2
            beta, ssr = solve(knots, high[parted])
            if ssr < best:
                bends = np.diff(beta[1 : k + 1])[parted]
                knots[parted] -= beta[k + 1 :][: parted.sum()] / np.where(bends == 0, np.inf, bends)
                best = min(best, solve(np.clip(knots, low, high), np.empty(0))[1])
    return best


def awkward(seed):
    """A small problem with some of: ties, weights, heavy tails, timestamps, covariates and holds."""
    r = np.random.default_rng(seed)
    k = int(r.integers(3, 5))
    count = int(r.integers(2 * k + 1, 15 if k == 3 else 12))
    values = np.cumsum(r.exponential(size=count) + 0.01 if r.random() < 0.5 else np.ones(count))
    x = np.repeat(values - r.choice([0, 1, 5]), r.integers(1, r.choice([2, 4]), count))
    n, bends = len(x), np.linspace(x[0], x[-1], k + 1)
    y = np.interp(x, bends, r.normal(size=k + 1)) * r.choice([0, 3, 100, 1e4])
    y = y + (r.standard_cauchy(n), r.normal(size=n), r.integers(0, 3, n))[r.integers(3)]
    w = np.exp(r.normal(size=n) * r.choice([0, 3]))
    pool = np.c_[r.normal(size=n), x > values[count // 3], np.maximum(x - x[n // 2], 0), np.arange(n) == 2]
    z = pool[:, (r.random(4) < r.choice([0, 0.5])) & (np.ptp(pool, axis=0) > 0)]
    slopes, intercept = [None] * k, None
    if r.random() < 0.4:
        slopes = [r.choice([0.0, r.normal()]) if r.random() < 0.5 else None for _ in range(k)]
        slopes = [None if j and s == slopes[j - 1] else s for j, s in enumerate(slopes)]
        intercept = r.normal() if r.random() < 0.5 else None
    if intercept is None and r.random() < 0.3:
        x = 1.7e9 + 60 * x
    return x, y + z @ r.normal(size=z.shape[1]), z, w, slopes, intercept, 2


def check(seed, patch):
    x, y, z, w, slopes, intercept, min_size = problem = awkward(seed)
    best, model = brute_force(*problem), JoinpointRegression(y, x, z if z.size else None, weights=w)
    options = dict(slopes=slopes, intercept=intercept, min_size=min_size)
    is_rounding = best < 1e-15  # a perfect fit, whose knots no timestamp can express
    close = pytest.approx(best, rel=1e-7, abs=1e-15 + 1e-18 * (w @ y**2))
    fit = model.fit(**options)
    assert (fit.is_optimal or is_rounding) and fit.ssr == close

    def from_a_poor_start(self, k, start=None):
        edges = np.r_[0, np.searchsorted(x, np.unique(x)[2 : 2 * k : 2]), len(x)]
        poor = self._local.with_knots(x[edges[1:-1]], edges)
        assert self._proved(poor, 0).lower_bound <= best * (1 + 1e-9)
        return self._proved(poor, np.inf)

    patch.setattr(Proved, "best", from_a_poor_start)
    fit = model.fit(**options)
    assert (fit.is_optimal or is_rounding) and fit.ssr == close


@pytest.mark.slow
@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_the_proof_finds_the_optimum_from_any_start(seed):
    with pytest.MonkeyPatch.context() as patch:
        check(seed, patch)


def zigzag(n, k, seed=0):
    r, x = np.random.default_rng(seed), np.arange(float(n))
    return np.interp(x, np.linspace(0, n, k + 1), np.arange(k + 1) % 2 * 6) + r.normal(size=n), x


@pytest.mark.parametrize("seed", range(6))
def test_pruning_loses_nothing(seed, monkeypatch):
    y, x = zigzag(45, 2 + seed % 3, seed)
    model = JoinpointRegression(y, x, np.cos(x) if seed % 2 else None)
    pruned, tabulate = model.fit(5, method="exact"), enumeration.Placings.tabulate

    def without_bounds(self):
        yield from tabulate(self)
        self.rest[np.isfinite(self.rest)] = self.onward[:] = 0.0

    monkeypatch.setattr(enumeration.Placings, "tabulate", without_bounds)
    assert pruned.is_optimal and pruned.ssr == pytest.approx(model.fit(5, method="exact").ssr, rel=1e-10)


@pytest.mark.parametrize("k", [5, None])
def test_clear_breaks_in_a_hundred_rows_are_proved(k):
    fit = JoinpointRegression(*zigzag(100, 5)).fit(k)
    assert fit.k == 5 and fit.is_optimal and fit.ssr_lower_bound == fit.ssr


@pytest.mark.slow
@pytest.mark.parametrize("n", [300, 20_000])
@pytest.mark.parametrize("season, slopes", [(None, None), (7, None), (None, [None, None, None, None, 0])])
def test_an_unproved_fit_has_a_bound(n, season, slopes):
    fit = JoinpointRegression(*zigzag(n, 2), season=season).fit(5, slopes=slopes)
    assert not fit.is_optimal and 0.4 * fit.ssr < fit.ssr_lower_bound < fit.ssr


def test_the_bound_by_cells_is_below_the_optimum(monkeypatch):
    model = JoinpointRegression(*zigzag(1500, 3))
    exact = model.fit(3, method="exact")
    monkeypatch.setattr(enumeration, "is_affordable", lambda *_: False)
    assert exact.is_optimal and 0.9 * exact.ssr < model.fit(3).ssr_lower_bound <= exact.ssr


def test_exact_chooses_k_and_is_saved(tmp_path):
    fit = JoinpointRegression(*zigzag(250, 5)).fit(method="exact")
    fit.save(path := tmp_path / "fit.npz")
    for each in (fit, segstats.load(path)):
        assert (each.k, each.is_optimal, each.method) == (5, True, "exact")
        assert each.call.endswith("fit(method='exact')")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n, k", [(400, 9), (200_000, 3)])
def test_a_long_proof_warns_before_it_starts(n, k):
    with pytest.raises(UserWarning, match="will take"):
        JoinpointRegression(*zigzag(n, 2)).fit(k, method="exact")


def test_exact_counts_are_proved_or_refused():
    y = np.random.default_rng(0).poisson(20, 400)
    assert JoinpointRegression(y[:16], family="poisson").fit(3, method="exact").is_optimal
    with pytest.raises(ValueError, match="method='exact' with family='poisson'"):
        JoinpointRegression(y, family="poisson").fit(5, method="exact")


@pytest.mark.parametrize("options", [{"method": "dp"}, {"method": "exact", "breakpoints": [9]}])
def test_other_methods_are_refused(options):
    with pytest.raises(ValueError, match="method"):
        JoinpointRegression(*zigzag(20, 2)).fit(**options)
