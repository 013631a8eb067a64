"""A loaded fit is the fit that was saved, and a file that is not one gets a clear error."""

import dataclasses
import io
import json
import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import patsy
import pytest

import segstats
from segstats import JoinpointRegression, SegmentedRegression
from segstats.data.dataset import Dataset
from segstats.inference.covariance import COV_TYPES
from segstats.models.choosing import SearchOutcome
from segstats.models.fit_options import FitOptions
from segstats.models.model import Model
from segstats.models.storing import layout
from segstats.models.storing.fit_options import SECTION_OF
from segstats.report.subject import Search

N = 72
rng = np.random.default_rng(0)
t = np.arange(N)
y = 4.0 * (t >= 30) + rng.normal(size=N)
wavy = y + 5 * np.sin(2 * np.pi * t / 12)
months = pd.date_range("2001-01-01", periods=N, freq="MS", name="month")
table = pd.DataFrame(
    {"y": y, "t": t // 2, "x": rng.normal(size=N), "w": rng.uniform(1, 2, N), "date": months}
)
table["g"] = rng.choice(["a", "b", "c"], N)
table.loc[5, "x"] = np.nan
table = table.set_index([table.g.rename("group"), t % 5]).iloc[rng.permutation(N)]
AXES = {
    "zone": pd.date_range("2021-10-30", periods=N, freq="h", tz="Europe/Paris"),
    "offset": months.tz_localize("+05:30"),
    "seconds": months.as_unit("s"),
    "periods": pd.period_range("2000Q1", periods=N, freq="2Q-MAR").insert(3, pd.NaT)[:N],
    "timedeltas": pd.to_timedelta(t, "min"),
    "big": 2**62 + t,
    "floats": np.float32(t / 10),
}
FITS = {
    "arrays": lambda: SegmentedRegression(y, np.column_stack([np.ones(N), -t])).fit(2),
    "labels": lambda: SegmentedRegression(
        table.y, table[["x", "w"]].set_axis([0, ("a", 1)], axis=1), missing="drop"
    ).fit(2),
    "formula": lambda: SegmentedRegression.from_formula(
        "y ~ center(x)", table, along="t", weights="w", shared="C(g)"
    ).fit(),
    "joined formula": lambda: JoinpointRegression.from_formula(
        "y ~ x + g", table, along="date", time_unit="Y"
    ).fit(7),
    "term": lambda: JoinpointRegression.from_formula("y ~ np.log(w)", table).fit(2),
    "curve": lambda: SegmentedRegression.from_formula("y ~ np.sqrt(t)", table, along="t").fit(2),
    "shared": lambda: SegmentedRegression.from_trend(wavy, months, shared=np.cos(t), season="Y").fit(2),
    "aside": lambda: SegmentedRegression.from_trend(wavy, months, degree=0).fit(),
    "descriptive": lambda: SegmentedRegression.from_trend(np.sin(t / 9)).fit(),
    "given": lambda: SegmentedRegression.from_trend(y, degree=2).fit(breakpoints=[20, 40]),
    "given knots": lambda: JoinpointRegression(wavy, season=12).fit(breakpoints=[20.5]),
    "one line": lambda: JoinpointRegression(y).fit(1),
    "greedy": lambda: SegmentedRegression.from_trend(y).fit(2, method=segstats.Greedy(pieces=4)),
    "bucket": lambda: SegmentedRegression.from_trend(y, degree=0).fit(1, method="bucket"),
    "lags": lambda: JoinpointRegression(y).fit(
        2, cov_type="HAC", cov_kwds={"maxlags": 7, "kernel": "uniform"}, use_t=True
    ),
    "automatic": lambda: segstats.auto_fit(pd.Series(wavy, months)),
    **{name: lambda name=name: SegmentedRegression.from_trend(y).fit(2, cov_type=name) for name in COV_TYPES},
    **{name: lambda axis=axis: SegmentedRegression.from_trend(y, axis).fit(2) for name, axis in AXES.items()},
    **{
        f"joined {name}": lambda a=a: JoinpointRegression(y, a, missing="drop").fit(2)
        for name, a in AXES.items()
    },
}
MEMBERS = """k method min_size cov_type use_t is_optimal ssr_lower_bound is_descriptive season call candidates
    is_established work selection breakpoints break_indices segments params bse pvalues resid fittedvalues
    seasonal bic"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.segstats"


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, pd.DataFrame | pd.Series | pd.Index):
        pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), rtol=1e-11)
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-12)
    else:
        np.testing.assert_equal(found, expected)


def forbidden(*args, **kwargs):
    raise AssertionError("This must not run.")


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_a_loaded_fit_is_the_same_with_no_search_and_no_formula(name, path, monkeypatch):
    fit = FITS[name]()
    fit.save(path)
    text, data = str(fit.summary()), fit._fitted.data
    with monkeypatch.context() as patch:
        patch.setattr(Model, "_fit", forbidden)
        patch.setattr(patsy.EvalEnvironment, "eval", forbidden)
        loaded = segstats.load(path)
        assert str(loaded.summary()) == text
        for member in MEMBERS.split():
            assert_same(getattr(loaded, member, None), getattr(fit, member, None))
        loaded.save(again := path.with_name("again"))
    assert_same(segstats.load(again).params, fit.params)
    assert (type(loaded), repr(loaded.model)) == (type(fit), repr(fit.model))
    assert loaded._fitted.search == fit._fitted.search

    exog = table.dropna()[:3] if data.formula else data.x[:3] if data.x.size else None
    new = {"exog": exog, "along": data.labels(np.array([0, 33, 60]))}
    assert_same(loaded.get_prediction(**new).summary_frame(), fit.get_prediction(**new).summary_frame())
    if data.formula:
        assert_same(loaded.predict(table), fit.predict(table))
    assert_same(loaded.model.fit(2).segments, fit.model.fit(2).segments)


def test_the_cases_hold_what_their_names_say():
    assert FITS["aside"]()._fitted.search.aside is not None
    assert FITS["descriptive"]().is_descriptive
    assert not FITS["joined formula"]().is_optimal


def test_verdicts_that_were_reached_clear_of_a_season_are_kept(path):
    fit = FITS["aside"]()
    fit.save(path)
    assert_same(segstats.load(path).test_each_break(), fit.test_each_break())
    assert fit.test_each_break().pvalue[0] < fit.model.fit(fit.k).test_each_break().pvalue[0] / 100


@pytest.mark.slow
def test_a_loaded_fit_reports_alike_and_pickles(path, monkeypatch):
    fit = FITS["curve"]()
    fit.save(path)
    page = fit.to_html()
    monkeypatch.setattr(patsy.EvalEnvironment, "eval", forbidden)
    assert pickle.loads(pickle.dumps(segstats.load(path))).to_html() == page


def test_all_that_a_fit_holds_has_a_place_in_the_file():
    """A new field needs a section in models/storing, and a fixture, before it is listed here."""
    fields = "y x weights axis cuts order index dropped y_name x_names constants axis_source x_labels formula"
    assert {field.name for field in dataclasses.fields(Dataset)} == {
        *fields.split(),
        "season",
        "shared",
        "counts",
        "groups",
        "rate_name",
        "kept",  # it follows from the caller's table, and is unknown after loading
        "out_of_core",  # Dask data, which save refuses
    }
    searched = "method min_size criterion is_descriptive limit aside min_change cutoffs penalty"
    assert set(Search._fields) == set(searched.split())
    assert set(SearchOutcome._fields) == {"fit", "search", "criteria", "verdicts"}
    assert {field.name for field in dataclasses.fields(FitOptions)} == SECTION_OF.keys()
    assert set(SECTION_OF.values()) <= {*layout.REQUIRED, *layout.OPTIONAL, None}


def test_a_formula_keeps_its_variables_and_asks_for_its_functions(path):
    def scale(values):  # patsy has another of this name
        return values**2

    shift, levels = np.float64(2), ["c", "a", "b"]  # noqa: F841
    fit = SegmentedRegression.from_formula(
        "y ~ scale(x + shift) + C(g, levels=levels)", table, along="t"
    ).fit(2)
    fit.save(path)
    assert_same(segstats.load(path, namespace={"scale": scale}).predict(table), fit.predict(table))
    with pytest.raises(ValueError, match="namespace="):
        segstats.load(path).predict(table)


def test_what_cannot_be_stored_is_refused_and_leaves_no_file(path):
    fit = SegmentedRegression.from_trend(pd.Series(y, [object() for _ in y])).fit(2)
    with pytest.raises(ValueError, match=r"the index.*type object"):
        fit.save(path)
    settings = dataclasses.make_dataclass("Settings", ["power"])(2)  # noqa: F841
    with pytest.raises(ValueError, match=r"variable settings.*type Settings"):
        SegmentedRegression.from_formula("y ~ I(x ** settings.power)", table, along="t").fit(2).save(path)
    assert not list(path.parent.iterdir())


def test_a_failed_save_leaves_the_earlier_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*fit.segstats"):
        FITS["arrays"]().save(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]


def test_a_file_has_the_usual_permissions_and_keeps_its_own(path):
    fit, plain = FITS["arrays"](), path.with_name("plain")
    plain.touch()
    fit.save(path)
    assert path.stat().st_mode == plain.stat().st_mode
    for file in (path, plain):
        file.chmod(0o600)
    fit.save(path)
    assert path.stat().st_mode == plain.stat().st_mode


def rewrite(path, change):
    """Save a fit, and let ``change`` edit its manifest and its members."""
    FITS["shared"]().save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["manifest.json"])
    change(manifest, manifest["sections"], members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)


def npy(array, shape=None):
    stream = io.BytesIO()
    if shape is None:
        np.save(stream, array)
    else:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, s, a: m.update(version=2), "newer.*version 2"),
        (lambda m, s, a: s.update(unheard={}), "newer.*section 'unheard'"),
        (lambda m, s, a: s["fit"].update(unheard=1), "newer.*entry 'unheard'"),
        (lambda m, s, a: s["model"].update(kind="unheard"), "newer.*model 'unheard'"),
        (lambda m, s, a: s["labels"].update(index=["unheard"]), "newer.*'unheard'"),
        (lambda m, s, a: m.update(format="other"), "not a saved fit"),
        (lambda m, s, a: s.pop("axis"), "damaged.*lacks 'axis'"),
        (lambda m, s, a: s["fit"].update(is_optimal="no"), "damaged.*is_optimal"),
        (lambda m, s, a: a.pop("0.npy"), "damaged.*0.npy"),
        (lambda m, s, a: a.update({"0.npy": npy(None, (10**12,))}), "damaged.*size"),
        (lambda m, s, a: a.update({"0.npy": npy(y.astype(object))}), "damaged.*object"),
        (lambda m, s, a: a.update({"0.npy": npy(y[1:])}), "damaged.*shape"),
        (lambda m, s, a: a.update({s["fit"]["edges"]["$array"]: npy([0, 99, N])}), "damaged.*breaks"),
    ],
)
def test_a_newer_or_inconsistent_file_is_refused(change, message, path):
    rewrite(path, change)
    with pytest.raises(ValueError, match=f"fit.segstats .*{message}"):
        segstats.load(path)


def test_no_proof_is_claimed_for_other_rows(path):
    rewrite(path, lambda m, s, a: a.update({"0.npy": npy(wavy[::-1])}))
    with pytest.warns(UserWarning, match="No proof"):
        assert not segstats.load(path).is_optimal


def test_a_foreign_file_is_refused(path):
    for content in (b"x,y\n1,2\n", pickle.dumps([1]), npy(y)):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a saved fit"):
            segstats.load(path)


def test_damage_anywhere_is_refused_or_harmless(path):
    fit = SegmentedRegression.from_trend(y[:8]).fit(2)
    fit.save(path)
    whole = path.read_bytes()
    for place in range(0, len(whole), 13):
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match=r"damaged|not a saved fit"):
            segstats.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
        try:
            assert_same(segstats.load(path).params, fit.params)
        except ValueError as error:
            assert "damaged" in str(error) or "not a saved fit" in str(error)
