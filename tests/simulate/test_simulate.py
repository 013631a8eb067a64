"""The generators and the Monte Carlo runner."""

import json

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

from segstats.simulate import Study, piecewise_constant, piecewise_linear, piecewise_polynomial


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    monkeypatch.delenv("SEGSTATS_SCALE", raising=False)
    monkeypatch.delenv("SEGSTATS_SEED", raising=False)
    yield
    plt.close("all")


def uniform(rng, n):
    yield {"draw": rng.random()}


def powers(**exponents):
    n = np.array([10.0, 100, 1000])
    return pd.concat(
        pd.DataFrame({"case": c, "n": n, "mse": n**e, "bound": 1 / n}) for c, e in exponents.items()
    )


def test_constant_data_are_the_papers():
    data = piecewise_constant(50_000, k=500, sigma=2.0, rng=1)
    levels = data.f.reshape(500, 100)
    assert (levels == levels[:, :1]).all()
    assert set(levels[:, 0]) == set(range(1, 11))
    assert (np.diff(levels[:, 0]) == 0).any()
    assert np.std(data.y - data.f) == pytest.approx(2, rel=0.02)


def test_distinct_levels_change_at_every_break():
    data = piecewise_constant(1003, k=200, distinct=True)
    assert (np.flatnonzero(np.diff(data.f)) + 1).tolist() == data.break_indices.tolist()
    assert set(data.f) == set(range(1, 11))


def test_linear_data_are_linear_within_segments_only():
    data = piecewise_linear(400, k=4, d=3)
    for X, f in zip(np.split(data.X, data.break_indices), np.split(data.f, data.break_indices), strict=True):
        coefficients = np.linalg.lstsq(X, f)[0]
        assert np.allclose(X @ coefficients, f) and np.abs(coefficients).max() <= 1
    assert np.linalg.lstsq(data.X, data.f)[1] > 1


@pytest.mark.parametrize("degree", [0, 3])
def test_polynomial_pieces_are_uneven_and_jump(degree):
    data = piecewise_polynomial(600, k=6, degree=degree)
    for rows in np.split(np.arange(600), data.break_indices):
        assert np.allclose(np.polynomial.Polynomial.fit(rows, data.f[rows], degree)(rows), data.f[rows])
    jumps = np.abs(np.diff(data.f)[data.break_indices - 1])
    assert ((jumps >= 1) & (jumps <= 3)).all()
    assert len(set(np.diff(data.break_indices))) > 1
    assert data.measure(6)["pieces"] == 6 and data.X.shape == (600, degree + 1)


@pytest.mark.parametrize("n", [7, 8, 15, 30])
def test_no_polynomial_piece_is_empty(n):
    for seed in range(20):
        assert (np.diff([0, *piecewise_polynomial(n, k=7, rng=seed).break_indices, n]) > 0).all()


def test_a_sample_is_drawn_with_its_fit_in_pieces():
    data = piecewise_constant(60, k=3)
    points, truth, fit = (line.get_ydata() for line in data.plot(breakpoints=[20, 40]).lines)
    assert np.array_equal(points, data.y) and np.array_equal(truth, data.f)
    assert np.flatnonzero(np.isnan(fit)).tolist() == [20, 41]
    assert np.allclose(fit[~np.isnan(fit)], np.repeat(data.y.reshape(3, 20).mean(axis=1), 20))


@pytest.mark.parametrize("options", [{"n": 5, "k": 6}, {"n": 0}, {"n": 50, "sigma": -1}])
def test_generators_refuse_impossible_settings(options):
    with pytest.raises(ValueError, match=f"{list(options)[-1]} must be"):
        piecewise_constant(**options)


def test_measure_matches_segment_means():
    data = piecewise_constant(60, k=3)
    fitted = np.repeat(data.y.reshape(3, 20).mean(axis=1), 20)
    found = data.measure(breakpoints=[20, 40])
    assert found["mse"] == pytest.approx(np.mean((fitted - data.f) ** 2))
    assert found["ssr"] == pytest.approx(np.sum((fitted - data.y) ** 2))
    assert (found["pieces"], found["proved"]) == (3, False)


def test_the_error_splits_as_the_projection_does():
    data = piecewise_linear(90, k=3, d=2, rng=4)
    rows = np.split(np.arange(90), data.break_indices[:1])
    projection = block_diag(*(data.X[part] @ np.linalg.pinv(data.X[part]) for part in rows))
    parts = data.decompose(breakpoints=data.break_indices[:1])
    assert parts["bias"]["mse"] == pytest.approx(np.mean((data.f - projection @ data.f) ** 2))
    assert parts["variance"]["mse"] == pytest.approx(np.mean((projection @ (data.y - data.f)) ** 2))


def test_the_trivial_estimators_are_what_they_say():
    data = piecewise_linear(90, k=3, d=2, rng=4)
    line = data.X @ np.linalg.lstsq(data.X, data.y)[0]
    estimates = {"y itself": data.y, "zero": 0, "the overall mean": data.y.mean(), "no break": line}
    found = data.assess(3)
    for name, estimate in estimates.items():
        assert found[f"trivial: {name}"] == pytest.approx(np.mean((estimate - data.f) ** 2))


@pytest.mark.parametrize(
    ("ratios", "verdict"),
    [([1, 1, 1], "passes"), ([0, 0, 0], "passes"), ([60, 6, 0.6], "too large"), ([0.01, 0.1, 1], "grows")],
)
def test_a_check_with_a_ceiling_must_be_failed_by_the_trivial_estimators(ratios, verdict):
    real = powers(a=-1).assign(**{"trivial: guess": lambda t: t.bound * ratios})
    study = Study("a", ceiling=5)
    found = study.check("t", "n", real, powers(control=0))
    assert found.verdict.to_dict() == {"a": "bounded", "control": "grows", "trivial: guess": verdict}
    assert found.as_expected.all() == (verdict != "passes")
    assert len(study.plot_checks().axes[0].lines) == 2


def test_the_ceiling_holds_for_real_estimators_too_and_needs_trivial_ones():
    real = powers(a=-1).assign(bound=lambda t: t.bound / 6)
    with pytest.raises(ValueError, match=r"Sample\.assess"):
        Study("a", ceiling=5).check("t", "n", real, powers(control=0))
    found = Study("a", ceiling=5).check("t", "n", real.assign(**{"trivial: one": 1.0}), powers(control=0))
    assert found.loc["a", ["verdict", "as_expected"]].tolist() == ["too large", False]
    assert found.peak["a"] == pytest.approx(6)


def test_a_trial_keeps_its_numbers_when_the_grid_grows():
    small, large = Study("a").run(uniform, 2, n=[5]), Study("a").run(uniform, 3, n=[4, 5])
    assert small.draw.tolist() == large.query("n == 5 and repeat < 2").draw.tolist()
    assert large.draw.is_unique


def test_the_seed_and_the_name_change_the_numbers(monkeypatch):
    draws = [Study(name).run(uniform, 1, n=[1]).draw[0] for name in "ab"]
    monkeypatch.setenv("SEGSTATS_SEED", "1")
    assert len({*draws, Study("a").run(uniform, 1, n=[1]).draw[0]}) == 3


@pytest.mark.parametrize(("variable", "value"), [("SEGSTATS_SCALE", "ful"), ("SEGSTATS_SEED", "-1")])
def test_a_bad_switch_is_named(monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    with pytest.raises(ValueError, match=variable):
        Study("a")


def test_a_trial_must_yield():
    with pytest.raises(TypeError, match="must yield"):
        Study("a").run(lambda rng: {"mse": 1.0}, 1)


def test_the_bootstrap_interval_has_the_width_that_theory_gives():
    def exponential(rng, n):
        yield {"case": "a", "mse": rng.exponential() / n}

    study, sizes = Study("a"), [10, 100, 1000]
    found = study.exponents("n", study.run(exponential, 900, n=sizes)).iloc[0]
    error = 1 / np.sqrt(900 * 3 * np.var(np.log(sizes)))  # the log of each mean has variance 1/900
    assert found.upper - found.lower == pytest.approx(2 * 1.96 * error, rel=0.2)
    assert found.exponent == pytest.approx(-1, abs=4 * error)


def test_a_quantile_ignores_what_drives_the_mean():
    table = pd.DataFrame({"case": "a", "n": [1, 1, 1, 10, 10, 10], "mse": [1, 1, 1, 1, 1, 298]})
    assert Study("a").exponents("n", table).exponent["a"] == pytest.approx(2)
    assert Study("a").exponents("n", table, quantile=0.5).exponent["a"] == pytest.approx(0)


def test_the_quantile_may_change_along_the_sweep():
    trials = pd.DataFrame({"case": "a", "mse": np.arange(101.0)})
    table = pd.concat([trials.assign(n=1, level=0.09), trials.assign(n=10, level=0.9)])
    assert Study("a").exponents("n", table, quantile="level").exponent["a"] == pytest.approx(1)
    drawn = Study("a").plot("n", "mse", {"": table}, quantile="level").axes[0].lines[0]
    assert np.allclose(drawn.get_ydata(), [9, 90])
    with pytest.raises(ValueError, match="one quantile for each value of n"):
        Study("a").exponents("n", table, quantile="mse")
    with pytest.raises(ValueError, match="no column 'delta'"):
        Study("a").exponents("n", table, quantile="delta")


def test_a_failed_check_cannot_be_replaced_and_is_saved_and_drawn(tmp_path, monkeypatch):
    monkeypatch.setenv("SEGSTATS_SCALE", "full")
    study = Study("a")
    study.check("t", "n", powers(a=-0.5, control=0))
    with pytest.raises(ValueError, match="already has a check titled 't'"):
        study.check("t", "n", powers(a=-1, control=0))
    study.check("u", "n", powers(a=-1, control=0))
    study.save(tmp_path)
    saved = json.loads((tmp_path / "a.json").read_text())["checks"]
    assert [(row["check"], row["case"]) for row in saved if not row["as_expected"]] == [("t", "a")]
    (panel,) = study.plot_checks("t").axes
    assert [line.get_label() for line in panel.lines] == ["a (0.50, grows)", "control (1.00)"]
    with pytest.raises(ValueError, match="title"):
        study.plot_checks("v")


def test_verdicts():
    verdicts = Study("a").check(
        "t", "n", powers(tight=-1, loose=-2, slow=-0.5, control=0, control_that_passes=-1)
    )
    assert verdicts.growth.tolist() == pytest.approx([0, -1, 0.5, 1, 0])
    assert verdicts.as_expected.tolist() == [True, True, False, True, False]


def test_noise_gives_no_verdict():
    noisy = pd.DataFrame({"case": "a", "n": [1, 1, 2, 2], "mse": [1, 9, 1, 9], "bound": 1})
    verdict = Study("a").check("t", "n", noisy, powers(control=0)).loc["a"]
    assert (verdict.verdict, verdict.as_expected) == ("unclear", False)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (powers(a=-1), "should fail"),
        (powers(control=-1), "should pass"),
        (powers(a=-1, control=0).drop(columns="bound"), "no column 'bound'"),
        (powers(a=-1, control=0).assign(n=3), "two values of n"),
        (powers(a=-1, control=0).assign(mse=0.0), "positive values"),
    ],
)
def test_a_check_that_could_say_nothing_is_refused(table, words):
    with pytest.raises(ValueError, match=words):
        Study("a").check("t", "n", table)


def test_figures_show_the_ratio_and_leave_matplotlib_alone():
    study = Study("a")
    study.check("t", "n", powers(a=-1, control=0))
    before = {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}
    passing, control = study.plot_checks().axes[0].lines
    assert np.allclose(passing.get_ydata(), 1) and np.allclose(control.get_ydata(), [10, 100, 1000])
    assert (passing.get_linestyle(), control.get_linestyle()) == ("-", "--")
    assert before == {key: matplotlib.rcParams[key] for key in before}


def test_quick_scale_writes_nothing(tmp_path):
    Study("a").save(tmp_path / "results", answer=1)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_full_scale_saves_the_same_record_every_time(tmp_path, monkeypatch):
    monkeypatch.setenv("SEGSTATS_SCALE", "full")
    monkeypatch.setenv("SEGSTATS_SEED", "7")
    for folder in ("one", "two"):
        study = Study("a")
        study.check("t", "n", powers(a=-1, control=0))
        table = pd.DataFrame({"value": [1 / 3, np.nan]}, pd.Index(["x", "y"], name="key"))
        study.save(tmp_path / folder, table=table, figure=study.plot_checks(), counts={"n": np.int64(3)})
    one, two = ({path.name: path.read_bytes() for path in (tmp_path / f).iterdir()} for f in ("one", "two"))
    assert one == two and set(one) == {"a.json", "a-figure.svg"}
    record = json.loads(one["a.json"])
    assert record["table"] == [{"key": "x", "value": 0.333333}, {"key": "y", "value": None}]
    assert (record["seed"], record["counts"]) == (7, {"n": 3})
    assert record["environment"]["versions"]["numpy"] == np.__version__
    assert [row["verdict"] for row in record["checks"]] == ["bounded", "grows"]
