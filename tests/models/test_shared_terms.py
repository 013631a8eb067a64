"""``shared=`` and ``season=``, from the user's input to labelled results."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from segstats import Bucket, JoinpointRegression, SegmentedRegression
from segstats.models.results import subject_of

N = 120
ERRORS = [(name, None) for name in ("nonrobust", "HC0", "HC1", "HC2", "HC3")] + [("HAC", {"maxlags": 3})]


@pytest.fixture(scope="module")
def table():
    rng, t = np.random.default_rng(0), np.arange(N)
    table = pd.DataFrame({"t": t, "tied": t // 2, "x": rng.normal(size=N), "z": 5 + rng.normal(size=N)})
    table["g"], table["w"] = np.array(list("abc"))[t % 3], rng.uniform(0.5, 2, N)
    table["y"] = 8 * (t >= 50) + table.x + 2 * table.z + t % 3 + rng.normal(size=N)
    table["wavy"] = table.y + 3 * np.sin(2 * np.pi * t / 12)
    return table


def dense(breaking, shared, results):
    segment = results.break_indices.searchsorted(np.arange(len(breaking)), "right")
    return np.column_stack([*(breaking * (segment == j)[:, None] for j in range(results.k)), shared])


def season_columns(results):
    subject = subject_of(results)
    return subject.season.columns(subject.axis)


def assert_same(ours, theirs):
    assert_allclose(ours.params, theirs.params, rtol=1e-7, atol=1e-9)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-7)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-6, atol=1e-10)
    for name in ("ssr", "df_resid", "df_model", "rsquared", "llf"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name)), name


@pytest.mark.parametrize(("cov_type", "cov_kwds"), ERRORS)
@pytest.mark.parametrize("kind", ["arrays", "formula", "intercept", "level", "trend"])
def test_equals_statsmodels_on_the_dense_design(table, kind, cov_type, cov_kwds):
    ones, t, x, z = np.ones(N), table.t.to_numpy(), table.x.to_numpy(), table.z.to_numpy()
    common = {"along": table.t, "weights": table.w, "season": 12}
    breaking, shared = np.c_[ones, x], z
    if kind == "arrays":
        model, breaking = SegmentedRegression(table.wavy, np.c_[x, ones], shared=z, **common), np.c_[x, ones]
    elif kind == "formula":
        model = SegmentedRegression.from_formula("wavy ~ x", table, shared="z + I(z**2)", **common)
        shared = np.c_[z, z**2]
    elif kind == "intercept":
        model = SegmentedRegression.from_formula("wavy ~ 0 + x + z", table, shared="1", **common)
        breaking, shared = np.c_[x, z], ones
    else:
        model = SegmentedRegression.from_trend(table.wavy, degree=int(kind == "trend"), shared=z, **common)
    ours = model.fit(2, cov_type=cov_type, cov_kwds=cov_kwds)
    if kind in ("level", "trend"):
        (start,) = ours.break_indices
        breaking = np.vander(t - start * (t >= start), 1 + (kind == "trend"), increasing=True)
    design = dense(breaking, np.c_[shared, season_columns(ours)], ours)
    theirs = sm.WLS(table.wavy, design, table.w).fit(cov_type=cov_type, cov_kwds=cov_kwds)
    assert_same(ours, theirs)
    assert_allclose(ours.fittedvalues, theirs.fittedvalues, atol=1e-8)
    assert_allclose(ours.get_prediction().summary_frame(), theirs.get_prediction().summary_frame(), atol=1e-7)


def test_shuffled_tied_and_missing_rows(table):
    messy = table.assign(z=table.z.mask(table.t % 17 == 3)).sample(frac=1, random_state=1)
    ours = SegmentedRegression.from_formula("y ~ x", messy, along="tied", shared="z + g").fit(2)
    kept = table[table.t % 17 != 3]
    design = dense(np.c_[np.ones(len(kept)), kept.x], np.c_[kept.g == "b", kept.g == "c", kept.z], ours)
    theirs = sm.OLS(kept.y, design).fit()
    assert_same(ours, theirs)
    assert list(ours.params.index) == [
        "Intercept[0]",
        "x[0]",
        "Intercept[1]",
        "x[1]",
        "g[T.b]",
        "g[T.c]",
        "z",
    ]
    assert ours.breakpoints.tolist() == [25]
    assert ours.resid.index.equals(messy.dropna().index)
    assert_allclose(ours.predict(messy), theirs.fittedvalues.reindex(messy.index))


@pytest.mark.parametrize(
    ("right", "shared", "own"),
    [("x", "C(g)", 2), ("0 + x", "C(g)", 1), ("0 + g", "1 + z", 2), ("g", "g:z", 3), ("x", "0 + g", 2)],
)
def test_terms_are_coded_as_in_one_formula(table, right, shared, own):
    model = SegmentedRegression.from_formula(f"y ~ {right}", table, along="t", shared=shared)
    joint = patsy.dmatrix(f"{right} + {shared.removeprefix('0 + ')}", table).design_info.column_names
    params = model.fit(2, min_size=10).params
    assert len(model.exog_names) == own
    assert sorted([*model.exog_names, *params.index[2 * own :]]) == sorted(joint)
    assert params.notna().all()


def test_labels(table):
    results = SegmentedRegression.from_trend(table.wavy, shared=table[["x", "z"]], season=12).fit(2)
    subject = subject_of(results)
    shared = ["x", "z", *subject.season.names]
    assert list(results.params.index) == ["level[0]", "slope[0]", "level[1]", "slope[1]", *shared]
    assert list(results.segments)[4:] == results.model.exog_names == ["level", "slope"]
    assert_allclose(results.segments["slope"], results.params[["slope[0]", "slope[1]"]])
    assert subject.coefficient_table(0.05)["segment"].tolist() == [0, 0, 1, 1] + [-1] * len(shared)
    assert results.call == "SegmentedRegression.from_trend(endog, degree=1, shared=..., season=12).fit(k=2)"
    assert results.min_size == 3
    assert results.season == (12,)


def test_new_shared_values_go_in_exog(table):
    exog = sm.add_constant(table[["x"]])
    results = SegmentedRegression(table.y, exog, along=table.t, shared=table.z).fit(2)
    new, expected = table.assign(const=1.0).iloc[::7], results.fittedvalues.iloc[::7]
    assert_allclose(results.predict(new, new.t), expected)
    assert_allclose(results.predict(new[["const", "x", "z"]].to_numpy(), new.t), expected)
    for lacking in (None, new[["const", "x"]], new[["const", "x"]].to_numpy()):
        with pytest.raises(ValueError, match="shared terms go in exog"):
            results.predict(lacking, new.t)
    trend = SegmentedRegression.from_trend(table.wavy, shared=table.z, season=12).fit(2)
    assert_allclose(trend.predict(new.z, new.t), trend.fittedvalues.iloc[::7])


def test_the_default_axis_is_a_regressor_that_breaks(table):
    results = SegmentedRegression.from_formula("y ~ t", table, shared="z").fit(2)
    assert results.breakpoints.name == "t"
    with pytest.raises(ValueError, match="exog is needed"):
        results.predict(along=[3])
    assert SegmentedRegression.from_formula("y ~ 1", table, shared="z").fit(2).breakpoints.name == "row"


def test_shared_covariates_shift_the_curve(table):
    def fit(formula, **options):
        return SegmentedRegression.from_formula(formula, table, along="t", **options).fit(2)

    cases = [
        (fit("wavy ~ 1", season=12), True, True),
        (fit("wavy ~ t", season=12), False, True),
        (fit("y ~ 1", shared="t"), False, True),
        (fit("y ~ 1", shared="z"), True, False),
        (fit("y ~ x", shared="z"), False, False),
        (lines := fit("y ~ t", shared="z"), True, False),
    ]
    for results, is_additive, is_one_curve in cases:
        subject = subject_of(results)
        assert (subject.is_additive, subject.is_one_curve) == (is_additive, is_one_curve), results.call
    curve = subject.band(np.repeat(subject.regressors(), N, axis=0), subject.axis, 0.05)[0]
    assert_allclose(curve, lines.predict(table.assign(z=table.z.mean())))


def test_a_step_is_clear_of_shared_terms_and_the_season(table):
    results = SegmentedRegression.from_trend(table.wavy, degree=0, shared=table.z, season=12).fit(2)
    before, after = (subject_of(results).piece(j, results.break_indices[0]).values[0] for j in (0, 1))
    assert after - before == pytest.approx(results.params["level[1]"] - results.params["level[0]"])


def test_the_break_test_holds_shared_terms_fixed(table):
    model = SegmentedRegression.from_formula("y ~ x", table, along="t", shared="z + g")
    one, two = model.fit(1), model.fit(2, min_size=18)
    assert model.test_break(replications=19).statistic == pytest.approx((one.ssr - two.ssr) / two.scale)


@pytest.mark.parametrize(("cov_type", "cov_kwds"), ERRORS)
def test_joined_lines_with_a_season(table, cov_type, cov_kwds):
    model = JoinpointRegression.from_formula("wavy ~ t + z", table, along="t", weights="w", season=12)
    ours = model.fit(breakpoints=[60], cov_type=cov_type, cov_kwds=cov_kwds)
    lines = np.c_[np.ones(N), np.minimum(table.t, 60), np.maximum(table.t - 60, 0)]
    design = np.c_[lines, table.z, season_columns(ours)]
    theirs = sm.WLS(table.wavy, design, table.w).fit(cov_type=cov_type, cov_kwds=cov_kwds)
    assert_same(ours, theirs)
    assert_allclose(ours.predict(table), theirs.fittedvalues)
    assert_allclose(ours.segments["level"], lines[[0, 60]] @ theirs.params[:3])


def test_a_season_leaves_percent_changes_as_covariates_do(table):
    ours = JoinpointRegression(table.wavy / 100, season=12).fit(2)
    theirs = JoinpointRegression(table.wavy / 100, exog=season_columns(ours)).fit(2)
    assert_allclose(ours.percent_change(), theirs.percent_change())


@pytest.mark.parametrize("make", [SegmentedRegression.from_trend, JoinpointRegression])
def test_the_call_gives_the_same_fit(table, make):
    series = (table.wavy - table.x - 2 * table.z).set_axis(pd.date_range("2001", periods=N, freq="MS"))
    found = make(series, season="auto").fit(2)
    settled = make(series, season=subject_of(found).season).fit(2)
    for results in (found, settled):
        assert "season='Y'" in results.call
        again = eval(results.call, globals(), {"endog": series})
        pd.testing.assert_series_equal(again.params, found.params)


@pytest.mark.slow
def test_pickling_and_views(table):
    model = SegmentedRegression.from_formula("wavy ~ x", table, along="t", shared="np.log(z)", season=12)
    results = pickle.loads(pickle.dumps(model.fit(max_k=3)))
    assert results.k == 2
    assert_allclose(results.predict(table), results.fittedvalues)
    assert "np.log(z)" in str(results.summary())
    view = model.explore(max_k=3)
    view.slider.value = 3
    assert view.results.ssr == pytest.approx(model.fit(3, min_size=results.min_size).ssr)


@pytest.mark.parametrize(
    ("formula", "shared", "message"),
    [
        ("y ~ x", "x + z", "x cannot both break and be shared"),
        ("y ~ x", "1", "Write '0 \\+'"),
        ("y ~ g", "C(g)", "cannot both break and be shared"),
        ("y ~ x", "I(2 * x + 1)", "cannot both break and be shared"),
        ("y ~ 0", "z", "no term that could break"),
        ("y ~ x", "y ~ z", "right side"),
        ("y ~ x", "", "right side"),
        ("y ~ x", "0", "no terms"),
        ("y ~ x", "z +", "failed"),
        ("y ~ x", "absent", "The columns are"),
        ("y ~ x", ["z"], "must be text"),
    ],
)
def test_bad_shared_formulas(table, formula, shared, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SegmentedRegression.from_formula(formula, table, along="t", shared=shared)


def test_bad_shared_arrays(table):
    taken = subject_of(SegmentedRegression.from_trend(table.wavy, season=12).fit(1)).season.names[0]
    for shared, message in [
        ("z", "only from_formula"),
        (np.arange(5), "shared has 5"),
        (table.z[::-1], "different indexes"),
        (table.z.mask(table.t == 4), "shared has missing values"),
        (np.ones(N), "both break and be shared"),
        (3 * table.t, "both break and be shared"),
        (pd.get_dummies(table.g), "shared c repeats"),
        (table.z.rename("slope"), "name of one that breaks"),
        (table.z.rename("level[0]"), "name of one that breaks"),
        (table[["z", "z"]], "share a name"),
        (table.z.rename(taken), "season's terms"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            SegmentedRegression.from_trend(table.wavy, shared=shared, season=12, missing="raise")


@pytest.mark.parametrize("method", ["greedy", Bucket()])
def test_merging_refuses_what_is_shared(table, method):
    for options, message in [({"shared": table.z}, "shared terms"), ({"season": 12}, "a season")]:
        with pytest.raises(ValueError, match=f"cannot hold {message}"):
            SegmentedRegression.from_trend(table.wavy, **options).fit(2, method=method)


def test_columns_named_like_numbers(table):
    renamed = table.rename(columns={"y": "inf", "z": "nan"})
    for make, right in [
        (lambda f, data, z: SegmentedRegression.from_formula(f, data, along="t", shared=z), "x"),
        (lambda f, data, z: JoinpointRegression.from_formula(f"{f} + {z}", data, along="t"), "t"),
    ]:
        ours = make(f"inf ~ {right}", renamed, "nan").fit(2)
        assert ours.model.endog_names == "inf"
        assert ours.params["nan"] == make(f"y ~ {right}", table, "z").fit(2).params["z"]
