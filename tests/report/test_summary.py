"""The summary in its four formats, and its notes."""

import csv
import io
import os
import pickle
import re
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bs4 import BeautifulSoup
from scipy.signal import lfilter

from segstats import SegmentedRegression
from segstats.report.formats import as_flags, escape_csv, escape_latex, format_labels


def cells(summary):
    return list(csv.reader(io.StringIO(summary.as_csv())))


def notes(results):
    return results.summary().extra_txt


def test_coefficient_rows_are_statsmodels(flow, nile_fit):
    later = flow.index >= 1899
    ols = sm.OLS(flow.to_numpy(), np.column_stack([~later, later]).astype(float)).fit()
    expected = np.column_stack([ols.params, ols.bse, ols.tvalues, ols.pvalues, ols.conf_int(0.1)])
    rows = [row[1:] for row in cells(nile_fit.summary(alpha=0.1)) if row and row[0].startswith("level[")]
    np.testing.assert_allclose(np.array(rows, float), expected, atol=5e-4)


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex", "as_csv"])
def test_each_format_has_the_break_the_estimates_and_the_notes(nile_fit, form):
    text = getattr(nile_fit.summary(), form)()
    for part in ("1899", "1097.7500", "849.9722", "optimum proved", "treat the breaks as known"):
        assert part in text


def test_text_is_78_wide_and_survives_pickling(nile_fit):
    summary = nile_fit.summary()
    assert max(map(len, summary.as_text().splitlines())) == 78
    assert pickle.loads(pickle.dumps(summary)).as_text() == summary.as_text()


def test_200_segments_are_shortened_unless_all_are_asked_for(staircase):
    def levels(summary):
        return [int(j) for j in re.findall(r"level\[(\d+)\]", summary.as_text())]

    largest = np.abs(np.diff(staircase.params)).argsort()[-9:]
    shown = levels(staircase.summary())
    assert len(shown) == 20
    assert set(shown) >= {0, 199, *largest, *(largest + 1)}
    assert "20 of 200 segments are shown" in notes(staircase)
    gaps = (np.diff(shown) > 1).sum()
    break_gaps = (np.diff(shown[1:]) > 1).sum()
    assert sum(row[:1] == ["..."] for row in cells(staircase.summary())) == 2 * gaps + break_gaps
    assert levels(staircase.summary(max_segments=None)) == list(range(200))
    assert len(repr(staircase)) < 160


def test_names_stay_text_in_html(named_fit, name):
    page = BeautifulSoup(named_fit.summary().as_html(), "html.parser")
    assert {tag.name for tag in page.find_all()} <= {"div", "table", "caption", "tr", "th", "td", "p", "br"}
    assert name.replace("\n", " ") + "[1]" in [cell.text for cell in page.find_all("th")]


def test_names_stay_text_in_csv(named_fit, name):
    flat = [cell for row in cells(named_fit.summary()) for cell in row]
    assert not any(cell.startswith("=") for cell in flat)
    assert name.replace("\n", " ") + "[1]" in [cell.removeprefix("'") for cell in flat]


@pytest.mark.parametrize(
    ("text", "safe"),
    [("=1+1", "'=1+1"), ("@a", "'@a"), ("-a", "'-a"), ("-1.5e-3", "-1.5e-3"), ("a=b", "a=b")],
)
def test_csv_marks_formulas_but_not_numbers(text, safe):
    assert escape_csv(text) == safe


def test_names_stay_text_in_latex():
    assert escape_latex("cost_$ (%)") == r"cost\_\$ (\%)"
    assert escape_latex(r"\x<a--b>Δé") == r"\textbackslash{}x\textless{}a-{}-b\textgreater{}$\Delta$é"


def compile_latex(body, folder, preamble=""):
    if not shutil.which("pdflatex") and not os.environ.get("CI"):
        warnings.warn(
            "The LaTeX summary was not compiled: install pdflatex (texlive-latex-base).", stacklevel=1
        )
        pytest.skip("needs pdflatex")
    source = f"\\documentclass{{article}}{preamble}\\begin{{document}}\n{body}\n\\end{{document}}\n"
    (folder / "summary.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "summary.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1000:]
    return (folder / "summary.log").read_text(errors="replace")


def test_latex_compiles_with_no_package_whatever_the_names(named_fit, tmp_path):
    assert "Missing character" not in compile_latex(named_fit.summary().as_latex(), tmp_path)


def test_latex_compiles_for_every_latin_greek_and_cyrillic_character(tmp_path):
    characters = "".join(map(chr, [*range(0x500), *range(0x2010, 0x2030), 0x20AC, 0x6C34, 0x1F600]))
    lines = [escape_latex(characters[i : i + 8]) for i in range(0, len(characters), 8)]
    assert "Missing character" not in compile_latex("\n\n".join(lines), tmp_path)


def test_long_latex_tables_fit_their_pages(staircase, tmp_path):
    assert "Overfull" not in compile_latex(staircase.summary(max_segments=None).as_latex(), tmp_path)


def test_sound_data_raise_no_doubt(nile_fit):
    assert "Refit" not in notes(nile_fit) and "not normal" not in notes(nile_fit)


@pytest.mark.parametrize(
    ("spoil", "doubt", "cure"),
    [
        (lambda e: np.convolve(e, np.ones(5), "same"), "autocorrelated, so", "auto"),
        (lambda e: e * np.linspace(0.2, 3, len(e)), "variance is not constant", "auto"),
        (lambda e: e**3, "not normal", None),
        (lambda e: e + np.sin(np.arange(len(e)) / 50), "autocorrelated", None),
    ],
)
def test_each_broken_assumption_gets_its_note(spoil, doubt, cure):
    model = SegmentedRegression.from_trend(spoil(np.random.default_rng(0).normal(size=1000)))
    assert doubt in notes(model.fit(1))
    if cure:
        assert f'cov_type="{cure}"' in notes(model.fit(1))
        assert doubt not in notes(model.fit(1, cov_type=cure))


def test_notes_tell_when_hac_is_too_short():
    model = SegmentedRegression.from_trend(lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=500)))
    short, long = (model.fit(1, cov_type="HAC", cov_kwds={"maxlags": lags}) for lags in (4, 40))
    assert "mislead" in notes(short) and "mislead" not in notes(long)


def test_when_every_assumption_fails_the_advice_is_still_one_step():
    noise = np.random.default_rng(0).normal(size=1000) ** 3 * np.linspace(0.2, 3, 1000)
    results = SegmentedRegression.from_trend(lfilter([1], [1, -0.9], noise)).fit(1)
    assert (results.diagnostics()["pvalue"] < 0.01).sum() >= 5
    first, *others = notes(results).splitlines()[1:]
    assert 'cov_type="auto"' in first and len(others) == 1


def test_notes_tell_of_dropped_rows_units_perfect_fits_and_unidentified_terms():
    y = pd.Series(np.arange(20.0), pd.date_range("2020-01-01", periods=20)).mask(lambda y: y == 3)
    text = notes(SegmentedRegression.from_trend(y, time_unit="W").fit(1))
    assert "1 row with missing" in text and "per week" in text and "perfect" in text
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=40), "late": np.arange(40) // 30, "t": np.arange(40)}
    results = SegmentedRegression.from_formula("y ~ late", data, along="t").fit(breakpoints=[20])
    assert re.search(r"Not identified.*late\[0\]", notes(results))


def test_labels_keep_the_digits_that_tell_them_apart():
    assert format_labels(pd.Index([1.7e9, 1.7e9 + 1])) == ["1700000000", "1700000001"]
    assert format_labels(pd.Index([0.12345671, 0.12345679])) == ["0.1234567", "0.1234568"]


@pytest.mark.parametrize(
    ("message", "respelled"),
    [
        ("Pass dayfirst=True (--dayfirst) or sep=';' (--sep ';').", "Pass --dayfirst or --sep ';'."),
        ("min_size=20 rows. Lower min_size.", "--min-size 20 rows. Lower --min-size."),
        ('Use season=["W", 30.5] or criterion="bic".', 'Use --season W,30.5 or --criterion "bic".'),
        ("The columns are 'min_size', 'exog'.", "The columns are 'min_size', 'exog'."),
    ],
)
def test_messages_are_respelled_as_flags(message, respelled):
    assert as_flags(message) == respelled
