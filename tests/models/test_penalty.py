"""``fit(penalty=...)`` with the rest of the package."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import segstats
from segstats import JoinpointRegression, SegmentedRegression, limits
from segstats.cli.command import main
from segstats.search import penalised

LEVELS = np.repeat([0.0, 5, 1, 7], 12)


@pytest.fixture
def y(rng):
    return LEVELS + rng.standard_normal(len(LEVELS))


def least_over_k(model, penalty, min_size, most):
    fits = [model.fit(k, min_size=min_size, method="exact") for k in range(1, most + 1)]
    return min(fits, key=lambda fit: fit.deviance + penalty * (fit.k - 1))


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_it_is_the_best_of_the_fits_with_each_k(family, degree, rng):
    counts = rng.binomial(20, (LEVELS + 1) / 10)
    options = {"trials": 20} if family == "binomial" else {}
    dates = pd.date_range("2020", periods=24).repeat(2)
    model = SegmentedRegression.from_trend(counts, dates, degree=degree, family=family, **options)
    results = model.fit(penalty=5, min_size=5)
    expected = least_over_k(model, 5, 5, 8)
    assert results.is_optimal
    assert results.break_indices.tolist() == expected.break_indices.tolist()
    np.testing.assert_allclose(results.bse, expected.bse)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_shared_terms_find_clear_breaks_and_claim_no_proof(family, rng):
    z = rng.standard_normal(len(LEVELS))
    counts = rng.poisson(np.exp(3 + LEVELS / 4 + z / 5))
    model = SegmentedRegression.from_trend(
        np.log(counts) * 8 if family == "gaussian" else counts, degree=0, shared=z, family=family
    )
    results = model.fit(penalty=20)
    assert results.break_indices.tolist() == [12, 24, 36]
    assert results.deviance == pytest.approx(model.fit(4).deviance)
    assert not results.is_optimal


def test_a_season_is_shared(y):
    results = SegmentedRegression.from_trend(y + np.tile([9, 0, -9, 0], 12), degree=0, season=4).fit(
        penalty=15
    )
    assert results.break_indices.tolist() == [12, 24, 36]


def test_it_is_said_and_saved(y, tmp_path):
    results = SegmentedRegression.from_trend(y, degree=0).fit(penalty=12.5)
    results.save(tmp_path / "fit")
    for each in results, segstats.load(tmp_path / "fit"):
        assert (each.k, each.min_size, each.is_optimal, each.selection) == (4, 2, True, None)
        assert each.call.endswith(".fit(penalty=12.5)")
        assert "penalty 12.5, optimum proved" in repr(each)
        assert "4 (penalty 12.5)" in str(each.summary())


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_only_the_default_method_has_a_budget(family, rng, monkeypatch):
    monkeypatch.setattr(penalised, "BUDGET", 5e4 if family == "gaussian" else 5e5)
    monkeypatch.setattr(penalised, "BUDGET_PER_ROW", 0)
    n = 6000 if family == "gaussian" else 300
    model = SegmentedRegression.from_trend(rng.poisson(np.repeat([5, 20], n // 2)), family=family)
    quick = model.fit(penalty=500)
    exact = model.fit(penalty=500, method="exact")
    assert (quick.is_optimal, exact.is_optimal) == (False, True)
    assert quick.break_indices.tolist() == exact.break_indices.tolist()
    if family == "gaussian":
        assert 0 < quick.ssr_lower_bound < quick.ssr
        bound = f"that total below {quick.ssr_lower_bound + 500:,.8g}"
        assert bound in " ".join(str(quick.summary()).split())


def test_k_may_pass_the_limit_in_little_memory(rng):
    k = 2 * limits.SEGMENTS
    y = np.repeat(np.arange(k) % 2 * 20.0, 30) + rng.standard_normal(30 * k)
    SegmentedRegression.from_trend(y[:100], degree=0).fit(penalty=40)  # loads the kernels
    tracemalloc.start()
    results = SegmentedRegression.from_trend(y, degree=0).fit(penalty=40)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert results.break_indices.tolist() == list(range(30, 30 * k, 30))
    assert peak < 100 * len(y)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": 2}, "it or k="),
        ({"breakpoints": [9]}, "it or breakpoints="),
        ({"max_k": 4}, "it or max_k="),
        ({"criterion": "bic"}, "it or criterion="),
        ({"method": "greedy"}, "'greedy' needs k, so it takes no penalty"),
        ({"method": segstats.Bucket()}, "'bucket' needs k, so it takes no penalty"),
        ({"min_size": 49}, "Lower min_size"),
        *(({"penalty": bad}, "penalty must be") for bad in (0, -1, np.nan, np.inf, "bic", True)),
    ],
)
def test_what_does_not_go_with_it_is_refused(y, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        SegmentedRegression.from_trend(y).fit(**{"penalty": 5} | options)


def test_models_that_cannot_take_it_say_so(y, monkeypatch):
    import dask.array

    with pytest.raises(ValueError, match="not joined lines"):
        JoinpointRegression(y).fit(penalty=5)
    with pytest.raises(ValueError, match=r"penalty=.*no Dask data"):
        SegmentedRegression.from_trend(dask.array.from_array(y, 24)).fit(penalty=5)
    seasonal = SegmentedRegression.from_trend(y, degree=0, season=4)
    with pytest.raises(ValueError, match="penalty and a season"):
        seasonal.fit(penalty=5, method="exact")
    monkeypatch.setattr(limits, "COUPLED_BREAKS", 2)
    with pytest.raises(ValueError, match="Raise penalty"):
        seasonal.fit(penalty=5)


def test_the_command_line_takes_it(capsys):
    main(["--penalty", "200000", "--table"])
    assert [line.split(",")[1] for line in capsys.readouterr().out.split()] == ["start", "1871", "1899"]
    assert main(["--penalty", "5", "--max-k", "3"])
    assert (
        "--penalty settles the number of segments. Leave out either it or --max-k" in capsys.readouterr().err
    )


def test_outliers_win_no_segment_of_a_robust_fit(y):
    y[[5, 30]] += 40
    results = SegmentedRegression.from_trend(y, degree=0).fit(penalty=15, robust=True)
    assert results.break_indices.tolist() == [12, 24, 36]
    assert np.flatnonzero(results.outliers).tolist() == [5, 30]
