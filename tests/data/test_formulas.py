"""A formula means what it means in statsmodels."""

import copy
import json
import math
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from segstats import JoinpointRegression, SegmentedRegression
from segstats.data.formula import Formula

Segmented, Continuous = SegmentedRegression.from_formula, JoinpointRegression.from_formula
N, RNG = 60, np.random.default_rng(0)
T = np.arange(N)
df = pd.DataFrame({"t": T, "x": RNG.uniform(1, 5, N), "z": RNG.normal(size=N), "i": T % 3 + 9})
df["g"], df["h"] = RNG.choice(list("bca"), N), pd.Categorical(RNG.choice(list("uv"), N), list("vu"))
df["day"], df["flag"], df["a b"] = pd.date_range("2001", periods=N, freq="MS"), T % 4 == 0, RNG.normal(size=N)
df["y"] = 9 + df["x"] + 0.2 * abs(T - 35) + 0.3 * RNG.normal(size=N)
KNOTS, NAME, OUTSIDE, CODES = [2, 3], "a b", RNG.normal(size=N), T % 2
FRAMES = {
    "shuffled": df.sample(frac=1, random_state=0),
    "repeated labels": df.set_axis(T // 3),
    "panel": df.set_index(["g", "day"], drop=False).rename_axis(["unit", "time"]).sort_index(),
    "gaps": df.assign(y=df["y"].mask(T == 3), z=df["z"].mask(T == 8), g=df["g"].mask(T == 9)).set_axis(T % 7),
}


def assert_same(model, expected):
    found, expected = model.fit(1), expected.fit()
    assert [name.removesuffix("[0]") for name in found.params.index] == list(expected.params.index)
    assert_allclose(found.params, expected.params, rtol=1e-6, atol=1e-8)
    assert found.resid.index.equals(expected.resid.index)
    return found, expected


@pytest.mark.parametrize("frame", ["shuffled", "panel", "gaps"])
@pytest.mark.parametrize(
    "formula",
    [
        "np.log(y) ~ x * g + z",
        "y ~ 0 + g:h + x",
        "y ~ (x + z + flag) ** 2 - x:z",
        "y ~ g / x + C(i) + I(x > 3)",
        "y ~ C(g, Treatment('b')) + C(i, Sum) + C(h, Helmert)",
        "y ~ C(g, levels=['c', 'a', 'b']) + C(i, Poly) + C(CODES)",
        "y ~ C(i, [[1], [2], [4]]) + C(np.round(x)) + C(flag)",
        "y ~ bs(x, df=4) + center(t)",
        "y ~ bs(x, knots=KNOTS, degree=1) + standardize(t):h",
        "y ~ 0 + te(cr(x, df=3), cc(t, df=3))",
        "y ~ Q('a b') + OUTSIDE + i.astype(str)",
        "y ~ Q(NAME) + x.shift(1) + x.map(math.sqrt)",
        "y ~ I((day - day.min()).dt.days) + C(day.dt.quarter)",
        "y ~ np.column_stack([x, z]) + np.where(x > 2, 'p', 'q') + pd.cut(t, 3)",
    ],
)
def test_one_segment_is_statsmodels(formula, frame):
    data = FRAMES[frame]
    found, _ = assert_same(Segmented(formula, data, along="t"), smf.ols(formula, data))
    predicted = pickle.loads(pickle.dumps(found)).predict(data)[data["y"].notna().to_numpy()]
    assert_allclose(predicted.dropna(), found.fittedvalues)


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("y ~ x.groupby(level=0).cumsum()", FRAMES["panel"]),
        ("y ~ x.groupby(level=0).transform('mean')", FRAMES["repeated labels"]),
        ("y ~ x.rolling('90D').mean() + x.index.month", df.set_index("day")),
    ],
)
def test_a_formula_sees_the_datas_own_index(formula, data):
    found, expected = assert_same(Segmented(formula, data, along="t"), smf.ols(formula, data))
    assert_allclose(found.predict(data.iloc[:9]), expected.predict(data.iloc[:9]))


def test_only_the_variables_in_use_are_kept():
    parts = Formula("y ~ bs(x, df=4) + day.dt.month + I(g == 'z')", df, globals()).parts()
    assert (list(parts.data), parts.values, parts.functions) == (["y", "x", "day", "g"], {}, [])


def test_a_new_column_outranks_the_callers_variable():
    found, expected = assert_same(Segmented("y ~ OUTSIDE", df, along="t"), smf.ols("y ~ OUTSIDE", df))
    new = df.head().assign(OUTSIDE=2.0)
    assert_allclose(found.predict(new), expected.predict(new))
    with pytest.raises(ValueError, match="OUTSIDE has 60 rows"):
        found.predict(df.head())


@pytest.mark.parametrize("arguments", [("y ~ scale(x)", None), ("y ~ z", "scale(x)")])
def test_copies_keep_the_callers_functions_and_pickles_name_them(arguments):
    def scale(values):
        return values / 100

    found = Segmented(arguments[0], df, along="t", shared=arguments[1]).fit(2)
    assert_allclose(copy.deepcopy(found).predict(df), found.fittedvalues)
    with pytest.raises(ValueError, match="needs scale"):
        pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(found)))).predict(df)


def test_parts_are_evaluated_only_for_new_rows():
    calls = []
    scope = {"f": lambda v: calls.append(1) or v**2, "m": math, "numpy": np, "c": 3}
    formula = Formula("y ~ f(x) + I(numpy.sqrt(x) * m.pi * c) + g", df, scope)
    expected, parts = formula.arrays(df)[1], formula.parts()
    parts = parts._replace(settings=json.loads(json.dumps(parts.settings)))
    again = Formula.from_parts(parts, {"f": scope["f"], "m": math})
    assert (again.variables, again.text, len(calls)) == ({"x", "g"}, formula.text, 1)
    assert_allclose(again.design(df), expected)
    with pytest.raises(ValueError, match=r"segstats.load\(path, namespace=\{'f': f, 'm': m\}\)"):
        Formula.from_parts(Formula.from_parts(parts, {}).parts(), {}).design(df)


@pytest.mark.parametrize("dtype", ["Int64", "UInt64", "int64[pyarrow]", object])
def test_large_whole_numbers_stay_apart(dtype):
    ids = pd.Series([None, *(int(i) + 2**60 for i in df["i"][1:])], dtype=dtype)
    expected = smf.ols("y ~ C(i)", df[1:]).fit().params
    assert_allclose(Segmented("y ~ C(i)", df.assign(i=ids), along="t").fit(1).params, expected)
    expected = smf.ols("y ~ i", df[1:]).fit().params
    assert_allclose(Segmented("y ~ I(i - 2**60)", df.assign(i=ids), along="t").fit(1).params, expected)


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype("Float64"),
        lambda x: x.astype("double[pyarrow]"),
        lambda x: x.astype("Sparse[float]"),
        lambda x: x.astype(object).where(x.notna(), None),
        lambda x: x.map(Decimal),
        lambda x: x.map(lambda v: Decimal(v) if v > 2 else v),
        lambda x: x.map(lambda v: Decimal(v) if v > 0 else pd.NA),
    ],
)
def test_numbers_are_numbers_in_any_dtype(convert):
    data, formula = df.assign(x=df["x"].mask(T == 4)), "y ~ x + np.log(x)"
    assert_same(Segmented(formula, data.assign(x=convert(data["x"])), along="t"), smf.ols(formula, data))


@pytest.mark.parametrize("term", ["bs(x, df=4)", "0 + cr(x, df=4)", "center(x)", "I(x / np.median(x))"])
def test_a_gap_does_not_spoil_a_transform(term):
    data = df.assign(x=df["x"].mask(T == 4), y=df["y"].mask(T == 7))
    found, _ = assert_same(Segmented(f"y ~ {term}", data, along="t"), smf.ols(f"y ~ {term}", data.dropna()))
    assert found.predict({"x": [None, 3.0], "t": [1, 2]}).isna().tolist() == [True, False]
    assert found.predict({"x": None, "t": 1}).isna().all()


@pytest.mark.parametrize("term", ["masked", "np.abs(masked)", "center(masked)", "C(labels)", "listed"])
def test_gaps_in_the_callers_arrays_are_missing(term):
    masked, labels = np.ma.array(OUTSIDE, mask=T == 0), np.ma.array(df["g"].to_numpy(str), mask=T == 0)  # noqa: F841
    listed = [None, *OUTSIDE[1:]]  # noqa: F841
    expected = smf.ols(f"y ~ {term}", df.assign(masked=OUTSIDE, labels=df["g"], listed=OUTSIDE)[1:])
    assert_same(Segmented(f"y ~ {term}", df, along="t"), expected)


@pytest.mark.parametrize("name", ["x", "g", "h", "flag", "i", "day"])
def test_none_in_new_rows_predicts_nan(name):
    formula = "y ~ np.log(x) + g.str.upper() + h + flag + C(i) + day.dt.month"
    found, row = Segmented(formula, df, along="t").fit(1), df.iloc[0].to_dict()
    assert found.predict(row | {name: None}).isna().all()
    assert_allclose(found.predict(pd.DataFrame([row, row | {name: None}])), [found.fittedvalues[0], np.nan])


@pytest.mark.parametrize("subset", [T > 9, df["g"] != "a", list(range(50, 5, -1)), slice(5, 40)])
def test_subset_is_read_as_statsmodels_reads_it(subset):
    weights = df["x"].to_numpy()
    expected = smf.wls("y ~ center(z) + g", df, subset=subset, weights=df["x"].loc[subset])
    assert_same(Segmented("y ~ center(z) + g", df, along=T, weights=weights, subset=subset), expected)
    assert_allclose(
        Continuous("y ~ t", df, subset=subset).fit(2).params,
        Continuous("y ~ t", df.loc[subset]).fit(2).params,
    )


@pytest.mark.parametrize("formula", ["y ~ t * g", "y ~ g * t + z", "y ~ t + t:h"])
def test_joined_lines_with_an_interaction(formula):
    found = Continuous(formula, df, along="t").fit(2)
    dense = smf.ols(f"{formula} + hinge", df.assign(hinge=np.maximum(T - found.breakpoints[0], 0))).fit()
    names = found.model.exog_names
    assert_allclose(found.params[["slope[0]", *names]], dense.params[["t", *names]])
    assert_allclose(found.predict(df), dense.fittedvalues)


@pytest.mark.parametrize("along", [None, "np.log(x)", "np.log( x )", np.log(df["x"])])
def test_joined_lines_bend_along_a_term(along):
    found = Continuous("np.log(y) ~ np.log(x)", df, along=along).fit(2)
    expected = JoinpointRegression(np.log(df["y"]), np.log(df["x"])).fit(2)
    assert_allclose(found.params, expected.params)
    again = pickle.loads(pickle.dumps(found))
    assert_allclose(again.predict({"x": [2, 9, None]}), expected.predict(along=np.log([2, 9, np.nan])))


def test_a_number_in_a_hypothesis_is_a_number():
    found = JoinpointRegression(df["y"], T, pd.DataFrame(df[["x", "z"]].to_numpy())).fit(2)
    assert_allclose(found.t_test("slope[0] = 0").tvalue, found.tvalues["slope[0]"])
    assert_allclose(found.t_test("Q('1') = 0, Q('0') = 0").tvalue, found.tvalues[["1", "0"]])
    assert_allclose(found.t_test("1").tvalue, found.tvalues["1"])
    with pytest.raises(ValueError, match=r"Q\('0'\)"):
        found.t_test("1 = 0")


@pytest.mark.parametrize("model", [Segmented, Continuous])
@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("yield~t", {}, r"'yield~t'.*Q\('yield'\)"),
        ("y ~ t + a b", {}, r"Q\('a b'\)"),
        ("log(y)~t", {}, r"'log\(y\)~t'.*np\.log"),
        ("y ~ t", {"along": ["t", "x"]}, "Only one variable can break"),
        ("y ~ t", {"along": "t + x"}, "Only one variable can break"),
        ("y ~ t", {"subset": "t > 3"}, "subset does not pick rows"),
        ("y ~ t", {"subset": T < 0}, "subset leaves no rows"),
        ("y ~ C(x):C(z)", {}, "columns for C.x.:C.z. is 3,600"),
        ("y ~ bs(x, df=10**9)", {}, "the limit is"),
        ("y ~ " + "*".join(f"I(x > {j})" for j in range(30)), {}, "number of terms"),
        ("y ~ " + ":".join(f"I(x > {j})" for j in range(30)), {}, "the limit is"),
        ("y ~ " + "+".join(f"x{j}" for j in range(2000)), {}, "more terms than"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_named(model, formula, options, message):
    with pytest.raises(ValueError, match=message):
        model(formula, df.assign(**{"yield": df["y"]}), **{"along": "t"} | options)


def test_faults_in_shared_terms_are_named():
    many = pd.DataFrame({"y": 0.0, "g": np.arange(50_000)})
    with pytest.raises(ValueError, match=r"levels of C\(g\) is 50,000"):
        Segmented("y ~ 1", many, shared="C(g)")
    with pytest.raises(ValueError, match=r"'y~z' with shared='log\(x\)'.*np\.log"):
        Segmented("y~z", df, along="t", shared="log(x)")
