"""The table for a journal: its numbers against statsmodels, and its LaTeX through pdfLaTeX."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bs4 import BeautifulSoup
from numpy.testing import assert_allclose

import segstats
from segstats import SegmentedRegression, journal_table
from tests.report.kinds import AFTER, AWKWARD, KINDS, MONTHS, TRUSTS, T, noise
from tests.report.test_summary import compile_latex

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The residuals refute")]

LIMITS = ["estimate", "lower", "upper"]
PACKAGES = r"\usepackage{array, booktabs, longtable}"
DESIGN = np.column_stack([np.ones(len(T)), T, AFTER, AFTER * (T - 40)])  # of an interrupted time series


def numbers(results, *key, **options):
    return journal_table(results, **options).to_frame(rounded=False).loc[key, LIMITS].to_numpy(float)


def expected(reference, column, alpha=0.05):
    return np.array([reference.params[column], *reference.conf_int(alpha)[column]])


def test_lines_agree_with_ols():
    y = 3 + 0.1 * T + 4 * AFTER + noise()
    results = SegmentedRegression.from_trend(y).fit(breakpoints=[40])
    ols = sm.OLS(y, DESIGN).fit()
    keys = [
        ("Segment 1", "Level at start"),
        ("Segment 1", "Slope, per row"),
        ("Break 1", "Jump"),
        ("Break 1", "Change of slope, per row"),
    ]
    for column, key in enumerate(keys):
        assert_allclose(numbers(results, *key, alpha=0.1), expected(ols, column, 0.1))
    table = journal_table(results, 0.1)
    assert table.to_frame().loc[keys[3], "p-value"] == f"{ols.pvalues[3]:.3f}"
    assert "90% CI" in str(table)


def test_counts_are_rates_ratios_and_percents_a_year():
    results = KINDS["counts"]()
    glm = sm.GLM(np.asarray(results.model.endog), DESIGN, sm.families.Poisson()).fit()
    assert_allclose(numbers(results, "Segment 1", "Level at start"), np.exp(expected(glm, 0)), rtol=1e-5)
    assert_allclose(numbers(results, "Break 1", "Rate ratio"), np.exp(expected(glm, 2)), rtol=1e-5)
    trend = numbers(results, "Segment 1", "Trend, percent per year")
    assert_allclose(trend, 100 * np.expm1(12 * expected(glm, 1)), rtol=1e-4)


def test_a_logged_response_is_on_its_own_scale():
    results = KINDS["logged"]()
    ols = sm.OLS(np.asarray(results.model.endog), DESIGN).fit()
    assert_allclose(numbers(results, "Segment 1", "Level at start"), np.exp(expected(ols, 0)))
    assert_allclose(numbers(results, "Break 1", "Jump, percent"), 100 * np.expm1(expected(ols, 2)))
    assert journal_table(results).to_frame().loc[("Break 1", "Jump, percent"), "p-value"] == ""  # searched


def test_a_plateau_has_its_level_and_its_held_slope():
    results = KINDS["plateau"]()
    assert_allclose(numbers(results, "Segment 2", "Level at start")[0], results.predict(along=[80.0]))
    limits = results.breakpoint_conf_int().loc[0, ["breakpoint", "lower", "upper"]].to_numpy(float)
    assert_allclose(numbers(results, "Break 1", "Location, temp"), limits, atol=0.5)
    assert (
        journal_table(results).to_frame().loc[("Segment 2", "Slope, per unit of temp"), "interval"] == "held"
    )


def test_groups_lead_with_the_effect_against_the_control():
    results = KINDS["controlled"]()
    against = f"{TRUSTS[0]} against control"
    groups = journal_table(results).to_frame().index.unique("group").tolist()
    assert groups == ["", against, "control", TRUSTS[0]]
    assert_allclose(
        numbers(results, against, "Break 1", "Jump"), results.jumps(reference="control")[LIMITS].iloc[0]
    )
    ols = sm.OLS(20 + noise(1), DESIGN).fit()
    assert_allclose(numbers(results, "control", "Break 1", "Jump"), expected(ols, 2))
    assert_allclose(numbers(results, "control", "Segment 1", "Level at start"), expected(ols, 0))


def test_many_series_have_each_groups_own_rows_and_name_the_failures():
    data = pd.DataFrame({"g": ["a"] * 1 + ["b"] * 71, "y": 5 * AFTER + noise()})
    with pytest.warns(UserWarning, match="1 failed"):
        groups = segstats.fit_groups(
            data, "g", lambda g: SegmentedRegression.from_trend(g.y, degree=0).fit(2)
        )
    table = journal_table(groups).to_frame()
    assert table.loc[("a", "Whole series", "Fit"), "estimate"] == "failed"
    pd.testing.assert_frame_equal(table.loc["b"], journal_table(groups["b"]).to_frame())


def test_counts_that_fall_to_zero_have_a_level_and_no_ratio():
    cases = np.where(AFTER, 0, np.random.default_rng(0).poisson(3, len(T)))
    results = SegmentedRegression.from_trend(cases, degree=0, family="poisson").fit(breakpoints=[40])
    table = journal_table(results).to_frame()["estimate"]
    assert (table["Segment 2", "Level"], table["Break 1", "Rate ratio"]) == ("0", "not finite")


def test_fits_side_by_side_keep_their_own_numbers(nile_fit):
    fits = {"One": nile_fit.model.fit(1), "Three": nile_fit.model.fit(3)}
    table = journal_table(fits)
    parts = table.to_frame().index.unique("part").tolist()
    assert parts == ["Segment 1", "Break 1", "Segment 2", "Break 2", "Segment 3", "Whole series"]
    verdicts = [["", "yes" if each else "no"] for each in fits["Three"].is_established]
    assert table.to_frame().xs("Established", level="quantity").to_numpy().tolist() == verdicts
    for name, results in fits.items():
        levels = table.to_frame(rounded=False)[name].xs("Level", level="quantity").dropna(how="all")
        assert_allclose(levels[["lower", "upper"]].to_numpy(float), results.conf_int())


def test_html_needs_no_style_sheet_and_no_encoding(tmp_path):
    table = journal_table({AWKWARD: KINDS["counts"](), "<b>": KINDS["logged"]()})
    assert table.to_html(tmp_path / "table.html", caption="Fits & more") is None
    page = BeautifulSoup((tmp_path / "table.html").read_text(encoding="ascii"), "html.parser")
    assert [cell.text for cell in page.find_all("th")] == ["", AWKWARD, "<b>"]
    assert all(cell.has_attr("style") for cell in page.select("td, th")) and not page.select("style, b")
    assert str(MONTHS[40]) in page.text and not re.search(r"[ (\n]-\d", page.get_text(" "))


def test_the_latex_of_every_kind_compiles_and_fits_the_page(tmp_path):
    tables = [journal_table(make()) for make in KINDS.values()]
    tables.append(journal_table({f"{AWKWARD} {j}": KINDS[kind]() for j, kind in enumerate(list(KINDS)[:4])}))
    body = [table.to_latex(caption=AWKWARD, label=f"tab:fit_{j}") for j, table in enumerate(tables)]
    log = compile_latex("\\clearpage\n".join([*body, tables[0].to_latex()]), tmp_path, PACKAGES)
    assert not re.findall("Missing character.*|Overfull.*|Float too large.*", log)


def public_tables(results):
    names = (
        "segments selection table breakpoints conf_int cov_params jumps slopes slope_changes counterfactual "
        "percent_change equations breakpoint_conf_int test_each_break test_groups diagnostics"
    )
    for name in filter(lambda name: hasattr(results, name), names.split()):
        member = getattr(results, name)
        try:
            table = member() if callable(member) else member
        except ValueError:  # This kind of fit does not offer it.
            continue
        if isinstance(table, pd.DataFrame):
            yield table.head()


def test_pandas_own_latex_compiles_for_every_public_table(tmp_path):
    data = pd.DataFrame(
        {"g": T % 2, "year": T // 2 + 1980, "rate": np.exp(0.02 * abs(T - 40) + noise() / 50)}
    )
    model = segstats.JoinpointRegression.from_rates
    fits = [
        KINDS["counts"](),
        KINDS["rates"]().model.fit(),
        model(data.rate, data.year, groups=data.g).fit(2),
        segstats.fit_groups(data, "g", lambda g: model(g.rate, g.year).fit(2)),
    ]
    body = [fits[0].percent_change().to_latex(), journal_table(fits[0]).to_frame().to_latex(multirow=False)]
    body += [
        table.to_latex(escape=True, multirow=False) for results in fits for table in public_tables(results)
    ]
    assert len(body) > 30
    compile_latex("\n\n".join(body), tmp_path, PACKAGES)


def test_refuted_errors_are_not_published_in_silence():
    results = SegmentedRegression.from_trend(np.random.default_rng(0).normal(size=300).cumsum()).fit(1)
    with pytest.warns(UserWarning, match="errors of the fit 'walk'.*cov_type='auto'"):
        journal_table({"walk": results})


def test_mistakes_are_named(nile_fit):
    with pytest.raises(TypeError, match="a dict of them by name, not list"):
        journal_table([nile_fit, nile_fit])
    for options, message in (
        ({"results": {}}, "is empty"),
        ({"results": {1: nile_fit, "1": nile_fit}}, "its own name"),
        ({"results": nile_fit, "alpha": 95}, "alpha"),
        ({"results": nile_fit, "reference": "control"}, "needs a fit with groups="),
        ({"results": KINDS["controlled"](), "reference": "absent"}, "is not a group"),
    ):
        with pytest.raises(ValueError, match=message):
            journal_table(**options)
    with pytest.raises(ValueError, match="Pass caption too"):
        journal_table(nile_fit).to_latex(label="tab:nile")
    with pytest.raises(ValueError, match="label may hold only"):
        journal_table(nile_fit).to_latex(caption="The Nile", label="50%")
