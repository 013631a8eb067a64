"""``robust=True``: an ordinary fit of the kept rows, extended to the outliers."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import segstats
from segstats import JoinpointRegression, SegmentedRegression, auto_fit

T = np.arange(120)
MONTHS = pd.period_range("2000-01", periods=120, freq="M", name="month")
SPIKES = [0, 33, 34, 90, 119]


def noise(seed=0, n=120):
    return np.random.default_rng(seed).uniform(-1, 1, n)


def spiked(y, rows=SPIKES, size=60.0):
    y = np.array(y, float)
    y[rows] += size
    return y


def levels(y, along=None, **options):
    return SegmentedRegression.from_trend(y, along, degree=0, **options)


def marked(results):
    return np.flatnonzero(results.outliers).tolist()


def test_the_rest_is_an_ordinary_fit_and_every_row_has_its_values():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": T // 2, "x": rng.normal(size=120), "z": rng.normal(size=120)})
    table["w"] = rng.uniform(1, 2, 120)
    table["y"] = spiked(np.where(T < 60, 4, -4) * table.x + 3 * table.z + noise())
    table.loc[7, "x"] = np.nan
    table = table.sample(frac=1, random_state=0)
    model = SegmentedRegression.from_formula("y ~ x", table, along="t", weights="w", shared="z")
    results = model.fit(robust=True, cov_type="HC3")

    rows = table.dropna()
    assert results.outliers.index.equals(rows.index)
    assert sorted(rows.index[results.outliers]) == SPIKES
    assert results.breakpoints.tolist() == [30] and results.break_indices.tolist() == [59]
    assert results.model is model and results.nobs == 114 and results.is_optimal
    late = rows.t >= 30
    design = np.column_stack([~late, ~late * rows.x, late, late * rows.x, rows.z])
    kept = ~results.outliers.to_numpy()
    peer = sm.WLS(rows.y[kept], design[kept], rows.w[kept]).fit(cov_type="HC3")
    assert_allclose(results.params, peer.params)
    assert_allclose(results.bse, peer.bse)
    assert_allclose(results.ssr, peer.ssr)
    assert_allclose(results.fittedvalues, design @ peer.params)
    assert_allclose(results.get_prediction().predicted_mean, design @ peer.params)
    assert_allclose(results.resid, rows.y - design @ peer.params)
    assert_allclose(results.resid_pearson, results.resid * np.sqrt(rows.w / peer.scale))
    assert len(results.seasonal) == len(results.model.endog) == 119
    assert results.test_additional_break().pvalue > 0.01


def test_an_ordinary_fit_has_no_outliers():
    results = levels(pd.Series(spiked(noise()), MONTHS)).fit(2)
    assert results.outliers.dtype == bool and not results.outliers.any()
    assert results.outliers.index.equals(MONTHS)
    assert "robust" not in results.call


@pytest.mark.parametrize(("row", "value"), [(59, -50), (60, 80), (59, 4), (60, 16), (58, 900), (61, -900)])
def test_an_outlier_beside_a_break_joins_the_nearer_piece(row, value):
    y = 20.0 * (T >= 60) + 0.3 * noise()
    y[row] = value
    results = levels(spiked(y, [10])).fit(robust=True)
    assert marked(results) == [10, row]
    assert results.breakpoints.tolist() == results.break_indices.tolist() == [60]
    assert_allclose(results.predict(along=T), results.fittedvalues)


def test_a_breaks_interval_spans_the_outliers_beside_it():
    results = levels(spiked(20.0 * (T >= 60) + noise(), [10, 59, 60], 500)).fit(2, robust=True)
    limits = results.breakpoint_conf_int().iloc[0]
    assert limits[["lower", "upper", "lower_index", "upper_index"]].tolist() == [59, 61, 59, 61]


def test_given_breakpoints_stay_and_keep_a_short_segment():
    y = spiked(20.0 * ((T >= 60) & (T < 63)) + noise(), [63, 90], -70)
    results = levels(y).fit(breakpoints=[60, 63], robust=True)
    assert marked(results) == [63, 90]
    assert results.breakpoints.tolist() == [60, 63]
    assert_allclose(results.params, [0, 20, 0], atol=1)


def test_held_lines_keep_their_origin_and_forecasts_their_axis():
    y = pd.Series(spiked(5 + np.minimum(T, 50.5) + 0.1 * noise()), MONTHS)
    results = JoinpointRegression(y).fit(slopes=[None, 0], intercept=5, robust=True)
    assert marked(results) == SPIKES
    assert results.break_indices.tolist() == [51]
    assert results.fittedvalues.iloc[0] == pytest.approx(5)
    assert results.forecast(2).index.astype(str).tolist() == ["2010-01", "2010-02"]


def test_wild_regressors_do_not_drag_the_fit():
    rng = np.random.default_rng(1)
    x = rng.normal(size=120)
    y = np.where(T < 60, 2, -2) * x + 0.3 * noise()
    x[[20, 21, 80, 100]] = 50
    y[100] = -100  # This one is far out, but on its line.
    results = SegmentedRegression(y, np.column_stack([np.ones(120), x]), along=T).fit(2, robust=True)
    assert marked(results) == [20, 21, 80]
    assert_allclose(results.params, [0, 2, 0, -2], atol=0.1)


def test_a_spike_that_a_steep_trend_hides_is_found_by_the_fit():
    results = SegmentedRegression.from_trend(spiked(100.0 * T + noise(), [40], 20)).fit(robust=True)
    assert marked(results) == [40] and results.k == 1


def test_a_rare_dummys_rows_are_no_outliers():
    promoted = 1.0 * (T % 31 == 5)
    results = levels(spiked(40 * promoted + noise(), [50]), shared=promoted).fit(robust=True)
    assert marked(results) == [50]
    assert results.params[-1] == pytest.approx(40, abs=1)


def test_replicates_are_judged_among_themselves():
    doses = np.repeat(np.arange(6.0), 4)
    y = spiked(30 * np.minimum(doses, 1.5) + noise(n=24), [13], 25)
    results = JoinpointRegression(y, doses).fit(2, robust=True)
    assert marked(results) == [13]


@pytest.mark.parametrize("growth", [0, 1])
@pytest.mark.parametrize("size", [-25, 1e4])
def test_a_seasons_sharp_peaks_are_kept_and_a_spike_does_not_hide_them(growth, size):
    peaks = 30.0 * (T % 12 == 11) * (1 + growth * T / 120)
    y = pd.Series(spiked(10.0 * (T >= 60) + peaks + noise(), [27, 77], size), MONTHS)
    for results in (auto_fit(y), levels(y, season="Y").fit(robust=True)):
        assert results.season == ("Y",)
        assert marked(results) == [27, 77]
        assert np.ptp(results.seasonal) > 25


def test_rain_has_one_level():
    rng = np.random.default_rng(2)
    storms = np.convolve(rng.random(1500) < 0.012, np.ones(8), "same") * (rng.random(1500) < 0.95)
    for is_wet in (rng.random(1500) < 0.3, storms > 0):
        results = auto_fit(is_wet * rng.gamma(0.8, size=1500))
        assert results.k == 1 and results.outliers.mean() < 0.08


def test_the_call_of_auto_fit_gives_the_same_fit():
    wave = 5 * np.sin(np.pi * T / 6)
    for signal in (10.0 * (T >= 60) + wave, np.abs(T - 50.0)):
        endog = pd.Series(spiked(signal + np.random.default_rng(3).standard_t(3, 120)), MONTHS)
        results = auto_fit(endog)
        again = eval(results.call, vars(segstats) | {"endog": endog})
        assert "robust=True" in results.call and set(SPIKES) <= set(marked(results))
        assert again.outliers.equals(results.outliers)
        assert_allclose(again.params, results.params)


def test_auto_fit_is_robust_only_where_needed_or_asked():
    y = 10.0 * (T >= 60) + noise()
    assert "robust" not in auto_fit(y).call
    assert "robust" not in auto_fit(spiked(y), robust=False).call
    assert "robust=True" in auto_fit(y, robust=True).call
    assert auto_fit(spiked(y, size=1e20)).breakpoints.tolist() == [60]


def test_merging_methods_work_on_the_kept_rows():
    results = levels(spiked(10.0 * (T >= 60) + noise())).fit(2, method="greedy", robust=True)
    assert marked(results) == SPIKES and 60 in results.breakpoints


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 7, 12])
@pytest.mark.filterwarnings("error")
def test_the_smallest_series_fit(n):
    for y in (np.zeros(n), noise(n=n), spiked(np.ones(n), [n // 2])):
        results = levels(y).fit(min_size=1 if n == 1 else None, robust=True)
        assert_allclose(results.fittedvalues + results.resid, y)


@pytest.mark.parametrize("make", [levels, JoinpointRegression])
def test_a_saved_or_pickled_fit_keeps_its_outliers(make, tmp_path):
    y = pd.Series(spiked(20.0 * (T >= 60) + 3 * np.sin(np.pi * T / 6) + noise(), [*SPIKES, 60]), MONTHS)
    results = make(y.iloc[::-1], season="Y").fit(2, robust=True)
    results.save(tmp_path / "fit.segstats")
    for again in (segstats.load(tmp_path / "fit.segstats"), pickle.loads(pickle.dumps(results))):
        assert again.outliers.equals(results.outliers) and again.outliers.any()
        assert_array_equal(again.break_indices, results.break_indices)
        assert_allclose(again.fittedvalues, results.fittedvalues)
        assert repr(again) == repr(results) and again.model.nobs == 120


def test_a_warning_is_given_once():
    y = spiked(np.repeat([0.0, 50, 100, 150], 30) + np.random.default_rng(4).standard_t(2, 120))
    with pytest.warns(UserWarning, match="max_k=2") as said:
        levels(y).fit(max_k=2, robust=True)
    assert len(said) == 1 and said[0].filename == __file__


def test_what_cannot_be_robust_is_refused_by_name():
    import dask.array

    with pytest.raises(ValueError, match=r"robust=True.*family='poisson'"):
        levels(T, family="poisson").fit(robust=True)
    with pytest.raises(ValueError, match=r"robust=True.*Dask"):
        levels(dask.array.from_array(noise(), 60)).fit(robust=True)
    with pytest.raises(TypeError, match="robust must be True or False"):
        levels(T).fit(robust="auto")
    with pytest.raises(TypeError, match="robust must be True, False or 'auto'"):
        auto_fit(T, robust="yes")
    with pytest.raises(ValueError, match=r"set aside 5 of the 120 rows.*Lower k or min_size"):
        levels(spiked(noise())).fit(20, min_size=6, robust=True)


def test_groups_count_their_outliers():
    table = pd.DataFrame({"g": np.repeat(["a", "b"], 120), "y": np.append(spiked(noise()), noise(1))})
    groups = segstats.fit_groups(table, "g", lambda rows: auto_fit(rows["y"].to_numpy()))
    assert groups.table["outliers"].tolist() == [5, 0]
    assert "set aside as outliers: 5" in groups.summary().as_text()
