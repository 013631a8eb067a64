"""`fit_groups`, against a plain loop."""

import io
import subprocess
import sys
import threading
import warnings
import weakref

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from bs4 import BeautifulSoup
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.stats.multitest import multipletests

import segstats
from segstats import JoinpointRegression, SegmentedRegression, fit_groups
from segstats.models.groups import false_discovery_rate


def shops(count=6, n=40):
    """Shop j jumps by 10 j in the middle, up if j is even. The rows are shuffled."""
    data = pd.DataFrame({"shop": np.repeat(np.arange(count), n), "t": np.tile(np.arange(n), count)})
    data["y"] = 10.0 * data.shop * (-1) ** data.shop * (data.t >= n // 2)
    data["y"] += np.random.default_rng(0).normal(size=len(data))
    return data.sample(frac=1, random_state=0)


def levels(group):
    return SegmentedRegression.from_trend(group.y, group.t, degree=0).fit()


def lazy(data, parts=3):
    return dd.from_pandas(data, npartitions=parts, sort=False)


@pytest.fixture(autouse=True)
def here(request):
    """Keep the work in this process, unless the test asks for the cluster."""
    with dask.config.set({} if "cluster" in request.fixturenames else {"scheduler": "synchronous"}):
        yield


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, lazy])
def test_the_tables_are_those_of_a_loop(kind):
    groups, loop = (
        fit_groups(kind(shops()), "shop", levels),
        {j: levels(g) for j, g in shops().groupby("shop")},
    )
    assert list(groups) == list(loop) and len(groups) == 6 and 5 in groups and 6 not in groups
    assert_allclose(groups.table.ssr, [fit.ssr for fit in loop.values()])
    assert_frame_equal(groups.segments, pd.concat({j: f.segments for j, f in loop.items()}, names=["shop"]))
    limits = pd.concat({j: f.breakpoint_conf_int() for j, f in loop.items() if f.k > 1}, names=["shop"])
    assert_frame_equal(groups.breakpoints.iloc[:, :3], limits[["breakpoint", "lower", "upper"]])
    assert_allclose(groups.table.change, [np.diff(fit.params).sum() for fit in loop.values()])
    assert_allclose(groups[3].bse, loop[3].bse)


KEYS = {
    "text": pd.array(["b", None, "a"], "string"),
    "floats": np.array([2.5, np.nan, 1.5]),
    "whole": pd.array([2, None, 1], "Int64"),
    "dates": pd.to_datetime(["2021-01-01", None, "2020-01-01"], utc=True),
    "categories": pd.Categorical(["low", None, "top"], ["top", "unused", "low"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pd.DataFrame, lazy])
@pytest.mark.parametrize("name", KEYS)
def test_a_missing_key_is_a_group(name, kind):
    data = shops(3)
    data["key"] = KEYS[name].take(data.shop.to_numpy())
    groups = fit_groups(kind(data), "key", levels)
    assert groups.table.change.round(-1).tolist() == [20, 0, -10]
    assert groups[None].ssr == groups[np.nan].ssr == levels(data[data.shop == 1]).ssr
    assert [groups[key].k for key in groups] == [2, 1, 2]


@pytest.mark.parametrize("kind", [pd.DataFrame, lazy])
def test_several_keys_of_which_one_is_the_index_and_one_is_called_segment(kind):
    data = shops(4).eval("segment = shop % 2")
    data["day"] = pd.to_datetime(["2020-01-01", None]).take(data.shop // 2)
    groups = fit_groups(kind(data.set_index("segment")), ["day", "segment"], levels)
    assert groups.segments.index.names == ["day", "segment", "segment_number"]
    assert groups.table.change.round(-1).tolist() == [0, -10, 20, -30]
    assert groups["2020-01-01", 1].ssr == groups.table.ssr.iloc[1] and groups[None, 0].k == 2
    with pytest.raises(KeyError, match="no group '2020-01-01'"):
        groups["2020-01-01"]


def test_categories_that_differ_by_partition_are_sorted():
    parts = [
        pd.DataFrame({"shop": pd.Categorical([*names] * 4, pd.Index([*names], dtype=str)), "y": 1.0})
        for names in ("dc", "", "cba")
    ]
    meta = dd.utils.clear_known_categories(parts[0][:0])
    frame = dd.from_map(lambda part: part, parts, meta=meta, enforce_metadata=False)
    groups = fit_groups(frame, "shop", lambda g: SegmentedRegression.from_trend(g.y.to_numpy()).fit(1))
    assert list(groups.table.nobs.items()) == [("a", 4), ("b", 4), ("c", 8), ("d", 4)]


def test_each_bad_group_keeps_its_own_messages_and_one_warning_counts_them():
    def fit(group):
        if (shop := group.shop.iloc[0]) in (1, 2):
            warnings.warn("odd week", stacklevel=1)
        return (
            levels(group.assign(y=np.nan))
            if shop == 2
            else levels(group).model
            if shop == 4
            else levels(group)
        )

    with pytest.warns(UserWarning, match="Of 6 groups, 2 failed and 2 warned") as heard:
        groups = fit_groups(shops(), "shop", fit)
    assert len(heard) == 1 and heard[0].filename == __file__
    assert groups.table.warnings.dropna().to_dict() == {1: "odd week", 2: "odd week"}
    assert groups.table.error.dropna().index.tolist() == [2, 4] and ".fit()" in groups.table.error[4]
    assert groups.segments.index.unique("shop").tolist() == [0, 1, 3, 5]
    with pytest.raises(ValueError, match="missing"):
        groups[2]
    with pytest.warns(UserWarning, match="2 failed"):
        assert groups.test_breaks().reject.tolist() == [False, True, False, True, False, True]


def test_when_every_group_fails_the_views_still_work():
    with pytest.warns(UserWarning, match="6 failed.*AttributeError"):
        groups = fit_groups(shops(), "shop", lambda group: group.sold)
    assert groups.segments.empty and groups.breakpoints.empty
    assert all("'sold'" in html for html in (groups.summary().as_text(), *map(text, pages(groups))))
    with pytest.raises(ValueError, match="no fit to plot"):
        groups.plot()


def test_threads_do_not_take_each_others_warnings():
    together, before = threading.Barrier(2, timeout=60), (warnings.showwarning, list(warnings.filters))

    def fit(group):
        together.wait()
        warnings.warn(f"shop {group.shop.iloc[0]}", stacklevel=1)
        bystander = threading.Thread(target=warnings.warn, args=["no group's"])
        bystander.start()
        bystander.join()
        together.wait()
        return levels(group)

    with dask.config.set(scheduler="threads", num_workers=2), pytest.warns(UserWarning) as heard:
        groups = fit_groups(shops(4), "shop", fit)
    assert groups.table.warnings.tolist() == [f"shop {j}" for j in range(4)]
    assert {str(each.message)[:10] for each in heard} == {"no group's", "Of 4 group"}
    assert (warnings.showwarning, warnings.filters) == before


def test_no_fit_is_kept_and_a_refit_that_differs_warns():
    made, k = [], 2

    def fit(group):
        made.append(weakref.ref(results := SegmentedRegression.from_trend(group.y, group.t).fit(k)))
        return results

    groups = fit_groups(shops(), "shop", fit)
    assert len(made) == 6 and not any(each() for each in made)
    k = 3
    with pytest.warns(UserWarning, match="not the one in the table"):
        groups[0]


def test_a_change_is_the_gap_from_the_piece_before():
    t = np.arange(30.0)
    data = pd.DataFrame(
        {"shop": 0, "t": t, "y": np.where(t < 10, t, 10 - 2 * (t - 10)), "n": 10 + 20 * (t >= 10)}
    )
    bend = fit_groups(data, "shop", lambda g: JoinpointRegression(g.y, g.t).fit(breakpoints=[10]))
    first = bend[0].break_indices[0]
    assert bend.table.change[0] == pytest.approx(-3 * np.sqrt(np.mean((t[first : 2 * first] - 10) ** 2)))
    counts = fit_groups(
        data, "shop", lambda g: SegmentedRegression.from_trend(g.n, g.t, degree=0, family="poisson").fit(2)
    )
    assert counts.table.change[0] == pytest.approx(20) and counts.table.deviance[0] == counts[0].deviance


def test_slopes_say_what_they_are_per():
    days = [pd.date_range("2020", periods=40, freq=step) for step in ("D", "QS")]
    data = pd.DataFrame({"shop": np.repeat([0, 1], 40), "day": np.concatenate(days)})
    data["y"] = np.arange(80) + np.random.default_rng(0).normal(size=80)
    groups = fit_groups(data, "shop", lambda g: segstats.auto_fit(g.y, g.day))
    assert groups.segments.slope_per.tolist() == ["day", "year"]


@pytest.mark.parametrize(
    ("data", "by", "fit", "message"),
    [
        (shops(), "store", levels, "no column 'store'.*'shop'"),
        (shops(), [], levels, "name of a column"),
        (shops(), shops().shop, levels, "name of a column"),
        (shops(), ["shop", "shop"], levels, "twice"),
        (shops(), "shop", "y ~ t", "must be a function"),
        (shops()[:0], "shop", levels, "no rows"),
        (lazy(shops()).query("t < 0"), "shop", levels, "no rows"),
        (shops().y, "shop", levels, "not Series"),
        (pl.from_pandas(shops()).lazy(), "shop", levels, "collect"),
    ],
)
def test_mistakes_are_named(data, by, fit, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_groups(data, by, fit)


def test_an_interrupt_is_not_a_groups_error():
    def fit(group):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_groups(shops(), "shop", fit)


@pytest.mark.parametrize("kind", [pd.DataFrame, lazy])
def test_progress(kind, capsys):
    fit_groups(kind(shops()), "shop", levels, progress=True)
    assert "Fitting groups" in "".join(capsys.readouterr())


def test_a_lone_break_among_thousands_is_not_hidden_by_the_floor():
    rng, asked = np.random.default_rng(0), []
    truth = np.append(1e-9, rng.uniform(0.0001, 1, 4999))

    def simulate(wanted, series):
        asked.append(len(wanted) * series)
        return {key: ((1 + rng.binomial(series - 1, truth[key[0]])) / series, None) for key in wanted}

    tests = false_discovery_rate.adaptive_tests(
        [(j,) for j in range(5000)], np.full(5000, np.nan), simulate, 0.05, "fdr_bh"
    )
    assert np.flatnonzero(tests.reject).tolist() == [0] and sum(asked) < 2 * asked[0]


@pytest.mark.slow
def test_the_tests_are_adjusted_and_do_not_depend_on_the_frame():
    data = shops(4)
    data.loc[(data.shop == 3) & (data.t >= 30), "y"] += 30  # a dip, which one break fits badly
    tests = fit_groups(data, "shop", levels).test_breaks(0.002, method="fdr_by", cov_type="HC0")
    assert tests.reject.tolist() == [False, True, True, True] and tests.replications.iloc[1] > 999
    assert_allclose(tests.adjusted, multipletests(tests.pvalue, method="fdr_by")[1])
    assert tests.pvalue[0] == pytest.approx(
        levels(data[data.shop == 0]).model.test_break(cov_type="HC0").pvalue, abs=0.07
    )
    assert_frame_equal(
        fit_groups(lazy(data), "shop", levels).test_breaks(0.002, method="fdr_by", cov_type="HC0"), tests
    )


@pytest.mark.parametrize("options", [{}, {"k": 3}, {"breakpoints": [10, 20]}])
def test_the_tables_and_the_discoveries_have_each_fits_verdicts(options):
    groups = fit_groups(
        shops(4), "shop", lambda g: SegmentedRegression.from_trend(g.y, g.t, degree=0).fit(**options)
    )
    verdicts = [groups[shop].is_established for shop in groups]
    assert groups.breakpoints.is_established.tolist() == np.concatenate(verdicts).tolist()
    assert groups.table.established.tolist() == [each.sum() for each in verdicts]
    assert (groups.table.established > 0).tolist() == [False, True, True, True]
    assert groups.test_breaks().reject.tolist() == [False, True, True, True]
    assert "3 with an established break" in repr(groups)


def test_a_group_that_was_given_one_segment_is_still_tested():
    groups = fit_groups(shops(2), "shop", lambda g: SegmentedRegression.from_trend(g.y, g.t, degree=0).fit(1))
    assert groups.table.pvalue.isna().all() and groups.test_breaks().reject.tolist() == [False, True]


def pages(groups):
    return groups._repr_html_(), groups.to_html()


def text(html):
    return BeautifulSoup(html, "html.parser").get_text()


@pytest.mark.slow
def test_the_views_lead_with_the_largest_change_and_keep_names_as_text():
    data = shops(4).assign(
        shop=lambda d: d.shop.map({0: "a", 1: "b", 2: "$\\frac$", 3: "<script>x</script>"})
    )
    groups = fit_groups(data, "shop", levels)
    figure = groups.plot(top=3, fig=Figure())
    figure.savefig(io.BytesIO())
    assert [ax.get_title() for ax in figure.axes] == ["<script>x</script>", "$\\frac$", "b"]
    assert [ax.get_title() for ax in groups.plot(["a"], fig=Figure()).axes] == ["a"]
    assert repr(groups) == "<GroupResults: 4 groups by shop, 3 with an established break>"
    for page in pages(groups):
        assert "<script" not in page and "<img" in page
        assert text(page).index("<script>x") < text(page).index("$\\frac$")


SCRIPT = """
import os, sys, warnings
{first}
import numpy as np, pandas as pd, segstats
from segstats.models.groups import grouped_table
grouped_table.TRIAL_SECONDS = grouped_table.WORTH_SECONDS = 0
print("started")
half = lambda values: values / 2
def fit(group):
    warnings.warn(str(os.getpid()))
    return segstats.SegmentedRegression.from_formula("half(y) ~ 1", group, along="t").fit(2)
data = pd.DataFrame(dict(shop=np.repeat(range(9), 8), t=[*range(8)] * 9, y=[0, 1, 0, 1, 8, 9, 8, 9] * 9))
table = segstats.fit_groups(data, "shop", lambda group: fit(group)).table
print(table.change.round(6).tolist() == [4] * 9, table.warnings.nunique() > 1)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "spreads"),
    [("os.environ['DASK_NUM_WORKERS'] = '2'", True), ("sys.modules['dask'] = None", False)],
)
def test_a_script_with_no_guard_uses_processes_if_it_has_dask(tmp_path, first, spreads):
    (script := tmp_path / "script.py").write_text(SCRIPT.format(first=first))
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=600)
    assert done.stdout.split() == ["started", "True", str(spreads)], done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pd.DataFrame, lambda data: lazy(data, 7).query("t != -1")])
def test_a_cluster_keeps_the_order_of_rows_and_each_groups_messages(cluster, kind):
    data = shops(12).sort_values("t", kind="stable")
    data = data.assign(shop=data.shop.map("shop {:02}".format).astype("category").where(data.shop != 5))

    def fit(group):
        from dask.distributed import get_worker

        warnings.warn(f"{group.shop.iloc[0]} at {get_worker().address}", stacklevel=1)
        return SegmentedRegression.from_trend(group.y.to_numpy(), degree=0).fit(2)

    with pytest.warns(UserWarning, match="12 warned"):
        groups = fit_groups(kind(data), "shop", fit)
    names, workers = zip(*groups.table.warnings.str.split(" at "), strict=True)
    assert list(names) == list(map(str, groups)) and set(workers) <= set(cluster.nthreads())
    wanted = [
        SegmentedRegression.from_trend(g.y, g.t, degree=0).fit(2).ssr
        for _, g in data.groupby("shop", dropna=False, observed=True)
    ]
    assert_allclose(groups.table.ssr, wanted)


def test_the_work_may_stay_here_while_a_client_is_open(cluster):
    with dask.config.set(scheduler="synchronous"):
        assert fit_groups(lazy(shops(3)), "shop", levels).table.k.tolist() == [1, 2, 2]


def test_the_values_of_one_key_may_be_tuples():
    data = shops(3).assign(pixel=lambda d: [(shop, 7) for shop in d.shop])
    groups = fit_groups(data, "pixel", levels)
    assert list(groups) == [(0, 7), (1, 7), (2, 7)] and groups[2, 7].k == 2
    assert len(groups.plot((1, 7)).axes) == len(groups.plot(top=1).axes) == 1
    assert groups.test_breaks().reject.tolist() == [False, True, True]


@pytest.mark.parametrize("dtype", ["float64", "float32[pyarrow]"])
@pytest.mark.parametrize("kind", [pd.DataFrame, lazy])
def test_a_rounded_key_has_one_zero(kind, dtype):
    data = shops(3).assign(latitude=lambda d: np.array([-0.2, 0.2, 0.9])[d.shop].round())
    groups = fit_groups(kind(data.astype({"latitude": dtype})), "latitude", levels)
    assert groups.table.nobs.tolist() == [80, 40] and groups[0].nobs == 80
