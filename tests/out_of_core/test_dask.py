"""A fit to Dask data is the fit to the same rows in memory, in few passes and with few rows held."""

import os
import pickle
import re
from collections import Counter
from itertools import pairwise

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import segstats
from segstats import JoinpointRegression as Joined
from segstats import SegmentedRegression as Model
from segstats import limits

pytestmark = pytest.mark.slow

N = 60_000
READS = Counter()


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    """Let no step hold as many as all the rows."""
    monkeypatch.setattr(limits, "FETCHED_VALUES", 160_000)
    monkeypatch.setattr("segstats.out_of_core.partition_index.NEARBY_ROWS", 512)


def make_table(n=N):
    rng, i = np.random.default_rng(5), np.arange(n)
    table = pd.DataFrame({"i": i, "t": i // 7, "x": rng.normal(size=n), "z": rng.normal(size=n)})
    table["date"] = pd.Timestamp("2020", tz="Europe/Oslo") + pd.to_timedelta(i, "min")
    table["w"], table["g"] = rng.uniform(0.5, 2, n), np.where(i < n / 2, rng.choice(["b", "c"], n), "a")
    table["h"] = np.where(i % 3 == 0, "v", np.where(i > 0.9 * n, "u", "w"))
    noise = rng.normal(size=n)
    table["y"] = np.array([0, 3, -1])[np.searchsorted([0.3137 * n, 0.72 * n], i)] + 0.5 * table.x + noise / 2
    table["bent"] = 9 * np.abs(i / n - 0.31) - 14 * np.abs(i / n - 0.7) + table.z / 4 + noise / 5
    table["gappy"] = table.y.mask((i % 1000 == 0) | ((i > 0.4 * n) & (i < 0.55 * n)))
    return table


TABLE = make_table()


def read(table, number):
    READS[number] += 1
    return table


def parted(table=TABLE, count=16):
    """Return uneven partitions, of which the first and another are empty."""
    edges = np.sort(np.r_[0, 0, 5, 5, np.arange(1, count - 3) * len(table) // (count - 3) + 3, len(table)])
    parts = [table.iloc[a:b] for a, b in pairwise(edges)]
    return dd.from_map(read, parts, range(count), meta=table[:0])


MODELS = {
    "formula": lambda d: Model.from_formula("y ~ x", d, along="i"),
    "ties and gaps": lambda d: Model.from_formula("gappy ~ x", d, along="t", weights="w"),
    "categories": lambda d: Model.from_formula("y ~ x + h", d, along="date"),
    "transforms": lambda d: Model.from_formula("gappy ~ center(x) + standardize(np.log(w))", d, along="t"),
    "spline": lambda d: Model.from_formula("y ~ bs(x, knots=[0], degree=2)", d, along=d.i),
    "row order": lambda d: Model.from_formula("gappy ~ x + z", d),
    "shared": lambda d: Model.from_formula("y ~ 1", d, along="t", shared="x + h"),
    "shared intercept": lambda d: Model.from_formula("y ~ 0 + w", d, along="i", shared="1 + x"),
    "no intercept": lambda d: Model(d.y, d[["w", "x"]], along=d.t, weights=d.w),
    "levels": lambda d: Model.from_trend(d.y, d.t, degree=0),
    "dated lines": lambda d: Model.from_trend(d.gappy, d.date, shared=d.x, time_unit="W"),
    "index": lambda d: Model.from_trend(d.gappy, degree=2),
    "season": lambda d: Model.from_trend(d.y, d.date, degree=0, season="D"),
    "bare arrays": lambda d: Model.from_trend(d.gappy.values),
    "the regressor": lambda d: Model(d.y.values, d.assign(one=1.0)[["one", "i"]].values),
    "joined": lambda d: Joined.from_formula("bent ~ i + z", d, along="i"),
    "joined ties": lambda d: Joined(d.bent, d.t, weights=d.w),
}


def same(found, wanted, rtol=1e-6):
    if isinstance(wanted, pd.DataFrame):
        pd.testing.assert_frame_equal(found, wanted, rtol=rtol, atol=1e-9)
    else:
        assert type(found) is type(wanted)
        assert_allclose(found, wanted, rtol, 1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_that_of_memory(name):
    wanted, found = (MODELS[name](data).fit(3) for data in (TABLE, parted()))
    assert found.is_optimal >= wanted.is_optimal and found.ssr_lower_bound <= wanted.ssr * (1 + 1e-9)
    assert (found.nobs, repr(found.model), found.call) == (wanted.nobs, repr(wanted.model), wanted.call)
    same(found.ssr, wanted.ssr, 1e-7)
    rtol = 1e-2 if "joined" in name else 1e-6  # the search for knots stops within a fraction of their error
    same(found.segments, wanted.segments, rtol)
    same(found.bse, wanted.bse, rtol)
    same(found.breakpoint_conf_int(), wanted.breakpoint_conf_int(), rtol)
    same(found.rsquared, wanted.rsquared)
    assert_allclose(found.resid.compute(), wanted.resid, atol=rtol)
    if isinstance(wanted.resid, pd.Series):
        assert found.fittedvalues.compute().index.equals(wanted.resid.index)


def undated(text):
    return re.sub(r"(Date|Time):.{22}", "", str(text))


@pytest.mark.parametrize("name", ["ties and gaps", "shared", "dated lines"])
def test_errors_tests_and_the_summary_are_those_of_memory(name):
    wanted, found = (MODELS[name](data).fit(3) for data in (TABLE, parted(count=7)))
    same(found.diagnostics(), wanted.diagnostics())
    for cov_type in ("HC3", "HAC", "auto"):
        same(*(each.get_robustcov_results(cov_type).bse for each in (found, wanted)))
    same(*(each.breakpoint_conf_int(method="bai") for each in (found, wanted)))
    same(found.jumps(), wanted.jumps())
    same(
        *(
            each.predict(
                TABLE[:3] if name != "dated lines" else TABLE.x[:3],
                TABLE.date[:3] if name == "dated lines" else None,
            )
            for each in (found, wanted)
        )
    )
    assert undated(found.summary()) == undated(wanted.summary())


@pytest.mark.parametrize("name", ["formula", "levels", "shared", "shared intercept", "joined"])
def test_the_choice_of_k_is_that_of_memory(name):
    wanted, found = (MODELS[name](data).fit() for data in (TABLE, parted(count=7)))
    assert (found.k, found.is_descriptive) == (wanted.k, wanted.is_descriptive)
    same(found.ssr, wanted.ssr, 1e-7)


def test_a_season_that_the_model_lacks_is_set_aside_as_in_memory():
    table = TABLE.assign(y=TABLE.y + 9 * np.sin(TABLE.i * 2 * np.pi / 1440))
    wanted, found = (Model.from_trend(d.y, d.date, degree=0).fit() for d in (table, parted(table, 7)))
    assert found.break_indices.tolist() == wanted.break_indices.tolist() and found.k == 3


@pytest.mark.parametrize("hours", [24, 7])
def test_a_season_of_many_rows_is_that_of_memory(hours, monkeypatch):
    """A day has more rows than are sampled of the axis, and may have a night with none."""
    monkeypatch.setattr("segstats.seasons.sampling.RUN", 500)
    seconds = TABLE.i // (600 * hours) * 86400 + TABLE.i % (600 * hours) * 6
    table = TABLE.assign(date=pd.to_datetime(seconds, unit="s"), y=TABLE.y + np.sin(seconds * np.pi / 43200))
    wanted, found = (
        MODELS["season"](d).fit(breakpoints=[table.date[N // 3]]) for d in (table, parted(table, 7))
    )
    same(found.params, wanted.params)


@pytest.mark.parametrize("along", ["i", "t", "date"])
def test_a_long_regular_axis_is_continued(along):
    table = make_table(100_000)
    wanted, found = (Model.from_trend(d.y, d[along]).fit(1) for d in (table, parted(table, 7)))
    pd.testing.assert_series_equal(found.forecast(3), wanted.forecast(3))


def test_given_breaks_forecasts_and_pickles():
    wanted, found = (
        MODELS["dated lines"](d).fit(breakpoints=["2020-01-14"]) for d in (TABLE, parted(count=7))
    )
    assert undated(found.summary()) == undated(wanted.summary())
    same(pickle.loads(pickle.dumps(found)).params, wanted.params)
    wanted, found = (MODELS["levels"](data).fit(3) for data in (TABLE, parted()))
    same(found.forecast(3), wanted.forecast(3))


@pytest.mark.parametrize("name", ["ties and gaps", "season", "joined"])
def test_the_report_says_what_that_of_memory_says(name):
    from bs4 import BeautifulSoup

    pages = [BeautifulSoup(MODELS[name](d).fit(3).to_html(), "html.parser") for d in (TABLE, parted(count=5))]
    wanted, found = (
        [re.sub(r"[\d.,]+", "#", p.text) for p in page.select("p, figcaption")] for page in pages
    )
    assert found == wanted and len(pages[1].select("img")) >= 3


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("formula", 1.4),
        ("ties and gaps", 1.4),
        ("shared", 2.4),
        ("categories", 2.4),
        ("joined", 1.5),
        ("bare arrays", 2.4),
        ("shared intercept", 3),
        ("season", 4.4),
    ],
)
def test_passes_with_k_given(name, most):
    data = parted(count=32)
    READS.clear()
    fit = MODELS[name](data).fit(3)
    assert repr(fit) and fit.segments.size and fit.bse.size
    assert 1 <= READS.total() / 32 <= most


def test_categories_that_partitions_lack_keep_the_order_that_compute_gives():
    data = parted().astype({"g": "category"})
    wanted, found = (
        Model.from_formula("y ~ x", d, along="i", shared="g").fit(3) for d in (data.compute(), data)
    )
    pd.testing.assert_series_equal(found.params, wanted.params)


def test_a_column_that_only_starts_as_a_constant_is_no_intercept():
    x = np.column_stack([np.arange(N) < N / 2, TABLE.x])
    wanted = Model(TABLE.y.values, x, along=TABLE.i.values).fit(3)
    found = Model(da.from_array(TABLE.y.values, 7000), da.from_array(x, (9000, 1)), along=TABLE.i.values).fit(
        3
    )
    same(found.params, wanted.params)
    assert found.model.exog_names == wanted.model.exog_names


def test_few_distinct_values_may_span_many_partitions():
    table = TABLE.assign(t=TABLE.i // 9000)
    wanted, found = (
        Model.from_trend(d.y, d.t, degree=0).fit(3, cov_type="HAC") for d in (table, parted(table))
    )
    same(found.bse, wanted.bse)
    assert found.is_optimal


@pytest.mark.parametrize("n", [9, 300])
def test_a_short_table(n):
    table = make_table(n)
    wanted, found = (Model.from_trend(d.y, d.i).fit() for d in (table, dd.from_pandas(table, 4)))
    assert undated(found.summary()) == undated(wanted.summary())
    assert found.model.test_break().pvalue == wanted.model.test_break().pvalue


def test_a_spare_break_is_bounded_and_not_claimed():
    wanted, found = (
        Model.from_trend(TABLE.z.values, degree=0).fit(3, method="exact"),
        Model.from_trend(parted().z.values, degree=0),
    )
    assert (
        found.fit(3).ssr_lower_bound <= wanted.ssr <= found.fit(3).ssr * (1 + 1e-12)
        and not found.fit(3).is_optimal
    )
    with pytest.raises(ValueError, match="method='exact' on Dask data"):
        found.fit(3, method="exact")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: Model.from_formula("y ~ x", d, along="z"), r"sort_values\('z'\)"),
        (lambda d: Model.from_trend((e := dd.concat([d, d])).y, e.i), "order of i"),
        (lambda d: Model.from_trend(d.reset_index(drop=True).y), "pass along="),
        (lambda d: Model.from_trend(d.gappy, d.i, missing="raise"), r"In partition \d+: endog has missing"),
        (lambda d: Model.from_trend(d.y, TABLE.i), "along is in memory"),
        (lambda d: Model.from_trend(d.y, d.i.repartition(npartitions=3)), "16 partitions but along has 3"),
        (lambda d: Model.from_trend(d.y, d.i, weights=d.w.mask(d.i == N - 9, 0)), "weights must be positive"),
        (lambda d: Model.from_trend(d.t, d.i, family="poisson"), "family='poisson' is not offered"),
        (lambda d: Model.from_formula("y ~ I(x - x.mean())", d, along="i"), "depends on other rows"),
        (lambda d: Model.from_formula("y ~ x.shift()", d, along="i"), "depends on other rows"),
        (lambda d: Model.from_formula("y ~ pd.qcut(x, 3)", d, along="i"), "depends on other rows"),
        (lambda d: Model.from_formula("y ~ bs(x, df=5)", d, along="i"), "knots at quantiles"),
        (lambda d: Model.from_formula("y ~ xx", d, along="i"), "The columns are .*'gappy'"),
        (lambda d: Model.from_formula("y ~ x", d, subset=d.x > 0), "subset is not offered"),
        (lambda d: Model.from_formula("y ~ h", d, along="i", shared="I(h == 'u')"), "repeats what breaks"),
        (lambda d: Model.from_formula("y ~ x.fillna(x.mean())", d, along="i"), "depends on other rows"),
        (lambda d: Model.from_formula("y ~ x.ffill()", d, along="i"), "depends on other rows"),
        (lambda d: Model.from_formula("y ~ x.bfill()", d, along="i"), "depends on other rows"),
        (
            lambda d: Model.from_formula("y ~ I(c - c.min())", d.assign(c=d.i // 9000)),
            "depends on other rows",
        ),
        (lambda d: Model.from_formula("y ~ I(x / c.max())", d.assign(c=d.i // 9000 + 1)), "depends on other"),
        (
            lambda d: Model.from_formula("y ~ TABLE.z", d, along="i"),
            "TABLE, in the term TABLE.z, is in memory",
        ),
        (lambda d: Model.from_trend(d.y.values, da.arange(N, chunks=N // 16)), "compute_chunk_sizes"),
        (lambda d: MODELS["formula"](d).fit(3).test_additional_break(), "test_additional_break would hold"),
        (lambda d: MODELS["formula"](d).exog, "exog would hold"),
        (lambda d: MODELS["formula"](d).fit(3, method="greedy"), "method='greedy'"),
        (lambda d: MODELS["formula"](d).test_break(), "test_break would hold"),
        (lambda d: MODELS["formula"](d).fit(3).test_each_break(cov_type="HC0"), "test_each_break would hold"),
        (lambda d: MODELS["formula"](d).fit(3).counterfactual(0), "counterfactual would hold"),
        (lambda d: MODELS["formula"](d).fit(3).get_prediction(), "get_prediction"),
        (lambda d: MODELS["formula"](d).fit(3).predict(d), "map_partitions"),
        (lambda d: MODELS["formula"](d).fit(3).save(os.devnull), "save stores every row"),
        (lambda d: segstats.auto_fit(d.y, d.i), "lazy Dask collection"),
    ],
)
def test_refusals_name_their_cause(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(parted())


@pytest.mark.parametrize(
    "term", ["x.fillna(0)", "I(i & 1)", "C(i % 3)", "date.dt.hour", "h.map(len)", "I(h == 'v')"]
)
def test_terms_that_go_row_by_row_are_not_refused(term):
    table = make_table(900).assign(x=lambda d: d.x.mask(d.i > 800))
    wanted, found = (
        Model.from_formula(f"y ~ {term}", d, along="i").fit(1) for d in (table, parted(table, 6))
    )
    same(found.params, wanted.params)


def test_an_index_that_repeats_brings_the_warning_of_memory():
    with pytest.warns(UserWarning, match="along the index, which repeats"):
        Model.from_trend(parted(TABLE.set_axis(TABLE.t.values)).y)


def test_a_few_long_runs_of_ties_cost_no_further_pass():
    data = parted(TABLE.assign(i=TABLE.i // 20_000))
    READS.clear()
    assert MODELS["formula"](data).fit(3).is_optimal and READS.total() / 16 <= 1.5


def test_data_that_change_between_passes_are_refused():
    sizes = {"rows": 9000}
    y = da.concatenate(
        [da.from_delayed(dask.delayed(lambda: TABLE.y.values[: sizes["rows"]])(), (np.nan,), float)] * 2
    )
    model = Model.from_trend(y, degree=0)
    sizes["rows"] = 8000
    with pytest.raises(ValueError, match="must stay the same"):
        model.fit(2)


def test_a_lazy_xarray_is_loaded_with_a_warning():
    import xarray

    with pytest.warns(UserWarning, match="loaded whole"):
        assert Model.from_trend(xarray.DataArray(TABLE.y.values).chunk(9000), degree=0).fit(3).is_optimal


def test_the_callers_functions_reach_worker_processes(cluster):
    def squash(values):
        return np.tanh(values)

    table = TABLE[::3]
    data, fits = dd.from_pandas(table, 5), []
    for each in (table, data):
        fits.append(Model.from_formula("gappy ~ squash(x) + h", each, along="date").fit(3))
    assert undated(fits[1].summary()) == undated(fits[0].summary())
    same(data.assign(resid=fits[1].resid).resid.dropna().compute(), fits[0].resid)
    plain = Model.from_formula("y ~ x", data, along="i").fit(3)
    same(data.map_partitions(plain.predict, meta=(None, float)).compute(), plain.predict(table))


zscore = patsy.standardize
spline = patsy.bs


class Shifted:
    def memorize_chunk(self, x):
        self.least = x.min()

    def memorize_finish(self):
        pass

    def transform(self, x):
        return x - self.least


shifted = patsy.stateful_transform(Shifted)


@pytest.mark.parametrize("term", ["zscore(i)", "zscore(gappy, center=False)", "spline(i, knots=[400])"])
def test_a_transform_under_another_name_learns_from_all_the_rows(term):
    table = make_table(900)
    found = Model.from_formula(f"z ~ {term}", dd.from_pandas(table, 3), along="i").fit(1)
    original = term.replace("zscore", "standardize").replace("spline", "bs")
    assert_allclose(found.params, Model.from_formula(f"z ~ {original}", table, along="i").fit(1).params)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("shifted(x)", "transform of your own"),
        ("zscore(x, True, True, 1)", "each option by name"),
        ("center(x=x)", "its variable first"),
        ("spline(x, 5)", "knots at quantiles"),
        ("date", "holds dates"),
    ],
)
def test_a_term_that_partitions_cannot_settle_is_refused(term, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Model.from_formula(f"y ~ {term}", dd.from_pandas(make_table(900), 3), along="i")


def test_joined_lines_from_a_formula_bend_along_dates():
    table = make_table(900)
    wanted, found = (
        Joined.from_formula("bent ~ date + center(z)", d, along="date").fit(breakpoints=[table.date[300]])
        for d in (table, dd.from_pandas(table, 3))
    )
    same(found.params, wanted.params)


def test_an_xarray_may_have_unequal_chunks():
    import xarray

    table = make_table(900)
    lazy = xarray.Dataset(
        {"y": ("i", da.from_array(table.y.values, 200)), "x": ("i", da.from_array(table.x.values, 350))}
    )
    wanted = Model.from_formula("y ~ 0 + x", table, along="i").fit(1).params
    with pytest.warns(UserWarning, match="loaded whole.*to_dask_dataframe"):
        assert_allclose(Model.from_formula("y ~ 0 + x", lazy, along=table.i.values).fit(1).params, wanted)
    assert_allclose(Model(lazy.y.data, lazy.x.data, along=table.i.values).fit(1).params, wanted)
