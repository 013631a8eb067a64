"""What is computed for all the segments at once equals what each gives alone, and stays small."""

import tracemalloc

import numpy as np
import pytest

import segstats
from segstats import SegmentedRegression
from segstats.inference.break_intervals import batched


def staircase(rng, k, length=12):
    """Return levels that step by 3 to 6, on segments of uneven length."""
    levels = np.cumsum(rng.choice([-1, 1], k) * rng.uniform(3, 6, k))
    return np.repeat(levels, rng.integers(length // 2, 3 * length // 2, k))


@pytest.mark.parametrize("is_tied", [False, True])
@pytest.mark.parametrize(
    ("family", "degree"), [("gaussian", 0), ("gaussian", 2), ("poisson", 0), ("poisson", 1)]
)
def test_batched_intervals_equal_those_of_each_break_alone(family, degree, is_tied, rng, monkeypatch):
    mean = np.repeat(np.arange(50) % 2 * 9.0 + 6, rng.integers(10, 30, 50))
    along = np.arange(len(mean)) // (1 + is_tied)
    sizes = rng.uniform(0.5, 2, len(mean))
    options = {"weights": sizes} if family == "gaussian" else {"exposure": sizes}
    y = rng.normal(mean, 3) if family == "gaussian" else rng.poisson(mean * sizes)
    model = SegmentedRegression.from_trend(y, along, degree=degree, family=family, **options)
    results = model.fit(penalty=60 if family == "gaussian" else 8, min_size=7)
    assert results.k > batched.FEW_BREAKS + 1
    monkeypatch.setattr(batched, "CHUNK_VALUES", 2000)
    together = results.breakpoint_conf_int()
    monkeypatch.setattr(batched, "LONGEST_WINDOW", 0)
    assert together.equals(results.breakpoint_conf_int())
    assert (together["upper"] > together["lower"]).mean() > 0.5


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3", "HAC", "auto"])
def test_changes_equal_contrasts_of_the_full_covariance(cov_type, rng):
    mean = staircase(rng, 12, 30)
    t = np.arange(len(mean))
    y = mean + np.convolve(rng.standard_normal(len(t)), 0.8 ** np.arange(20) / 3, "same")
    starts = np.flatnonzero(np.diff(mean)) + 1
    results = SegmentedRegression.from_trend(y).fit(breakpoints=starts, cov_type=cov_type)
    steps = np.diff(np.eye(12), axis=0)
    slopes = np.kron(steps, [0, 1])
    jumps = np.kron(steps, [1, 0]) - np.kron(np.eye(11, 12) * np.diff(starts, prepend=0)[:, None], [0, 1])
    for table, matrix in (results.jumps(), jumps), (results.slope_changes(), slopes):
        np.testing.assert_allclose(table["estimate"], matrix @ results.params)
        np.testing.assert_allclose(table["std_err"] ** 2, np.diag(matrix @ results.cov_params() @ matrix.T))


def test_no_member_makes_an_array_for_each_pair_of_segments(rng, tmp_path):
    def use(results):
        tables = results.conf_int(), results.segments, results.jumps(), results.slope_changes()
        assert [len(table) for table in tables] == [2 * results.k, results.k, results.k - 1, results.k - 1]
        for method in ("profile", "bai"):
            limits = results.breakpoint_conf_int(method=method)
            assert (limits["lower"] <= limits["upper"]).all()
        np.testing.assert_allclose(results.get_prediction().predicted_mean, results.fittedvalues)
        results.save(tmp_path / "fit")
        assert segstats.load(tmp_path / "fit").k == results.k

    mean = 10 * staircase(rng, 6000)
    y = mean + rng.standard_normal(len(mean))
    use(SegmentedRegression.from_trend(y[:600]).fit(penalty=40))  # loads the kernels
    results = SegmentedRegression.from_trend(y).fit(penalty=40)
    tracemalloc.start()
    use(results)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert results.k >= 6000
    assert peak < results.k**2


@pytest.fixture(scope="module")
def landmarks():
    """Some 300 steps of 3 to 6, among which five are far larger. Return the fit, and where those lie."""
    rng = np.random.default_rng(1)
    mean = staircase(rng, 300, 20)
    places = np.flatnonzero(np.diff(mean))[[40, 90, 150, 200, 260]] + 1
    y = mean + 50 * places.searchsorted(np.arange(len(mean)), "right") + rng.standard_normal(len(mean))
    return SegmentedRegression.from_trend(y, degree=0).fit(penalty=25), places.tolist()


@pytest.mark.slow
def test_views_show_the_largest_changes_and_count_the_rest(landmarks):
    results, places = landmarks
    k = results.k
    assert f"largest breaks at row = {', '.join(map(str, places))} and {k - 6} more" in repr(results)
    text = " ".join(str(results.summary(max_segments=12)).split())
    assert f"12 of {k} segments are shown" in text
    assert f"leaves out {k - 12} segments" in text
    page = results.to_html()
    for place in places:
        j = results.breakpoints.searchsorted(place)
        assert f"{j} | {j + 1} {place} " in text
        assert f"at row {place} (" in page
    assert "follows from a penalty of 25" in page
    assert "not established:" not in page
    assert f"leaves out {k - 10} segments" in results._repr_html_()

    ax = results.plot().axes[0]
    marked = {x for line in ax.lines if line.get_label().startswith("break") for x in line.get_xdata()}
    assert len(marked) == 20
    assert marked >= set(places)
    assert f"20 largest of {k - 1} breaks marked" in ax.get_legend_handles_labels()[1]


def test_a_view_of_some_breaks_agrees_with_the_results(landmarks):
    results, _ = landmarks
    breaks = np.array([0, 41, 150, results.k - 2])
    focused = results._fitted.focused_on(breaks)
    pvalues = focused.verdicts.pvalues
    assert np.isnan(pvalues).mean() > 0.5
    np.testing.assert_array_equal(pvalues[breaks], results.test_each_break()["pvalue"].iloc[breaks])
    limits = focused.break_table(0.05)[["lower", "upper"]]
    assert limits.iloc[breaks].equals(results.breakpoint_conf_int()[["lower", "upper"]].iloc[breaks])


def test_a_change_in_variance_alone_can_be_among_the_largest(rng):
    levels = np.repeat([0, 5, 0, 5, 0, 5, 0, 0, 0], 200)
    y = levels + rng.standard_normal(1800) * np.repeat([1, 1, 1, 1, 1, 1, 1, 12, 1], 200)
    model = SegmentedRegression.from_trend(y, degree=0, variance="segment")
    assert "1400, 1600 and 3 more" in repr(model.fit(breakpoints=range(200, 1800, 200)))
