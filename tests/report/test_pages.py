"""The report, the view in Jupyter and the widget."""

import base64
import io
import os
import sys

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from matplotlib import image, pyplot

import segstats
from segstats import SegmentedRegression


def parse(page):
    return BeautifulSoup(page, "html.parser")


def pixels(tag):
    return image.imread(io.BytesIO(base64.b64decode(tag["src"].removeprefix("data:image/png;base64,"))))


@pytest.mark.slow
def test_the_report_states_the_findings_and_needs_no_other_file(flow, nile_fit, tmp_path):
    assert nile_fit.to_html(tmp_path / "nile.html") is None
    written = (tmp_path / "nile.html").read_text(encoding="utf-8")
    assert written == nile_fit.to_html()
    page = parse(written)
    assert page.h1.text == "volume fell by 250 (190 to 300) in 1899"
    assert page.li.text == (
        "volume fell by 250 (190 to 300) in 1899 (1897 to 1900), "
        f"from {round(flow.loc[:1898].mean(), -1):,.0f} to {round(flow.loc[1899:].mean(), -1):.0f}. "
        "This break is established (p < 0.001)."
    )
    for part in ("that is proved", "BIC and LWZ agree", "No test of the residuals fails"):
        assert part in page.text
    assert "from_trend(endog, degree=0).fit()" in page.pre.text
    assert f"segstats {segstats.__version__}" in page.footer.text and np.__version__ in page.footer.text
    assert [pixels(tag).std() > 0 for tag in page.select("[src]")] == [True] * 8
    assert not page.select("script, link, [href]") and not pyplot.get_fignums()


def test_noise_is_reported_as_no_break():
    y = np.random.default_rng(0).normal(size=200)
    text = parse(SegmentedRegression.from_trend(y).fit().to_html()).text
    assert "no break found" in text and "established" not in text


def test_the_report_says_what_was_given_and_what_is_doubtful():
    y = np.random.default_rng(0).normal(size=300).cumsum()
    text = parse(SegmentedRegression.from_trend(y).fit(breakpoints=[100]).to_html()).text
    assert "effect on y at row 100" in text and "breaks were given" in text and "proved" not in text
    assert "fail these tests" in text and "autocorrelated" in text


@pytest.mark.slow
def test_a_jump_between_equal_slopes_is_not_called_a_change_of_slope():
    piece = np.arange(50) + np.random.default_rng(0).normal(size=50)
    jump, turn = (SegmentedRegression.from_trend(np.r_[piece, 99 + s * piece]).fit(2) for s in (1.001, -1))
    assert "per row, is not clear" in parse(jump.to_html()).li.text
    assert "then falls by" in parse(turn.to_html()).li.text


def test_a_shift_is_found_where_collinear_coefficients_hide_it():
    rng = np.random.default_rng(0)
    x, z, noise = (np.tile(rng.normal(size=50), 2) for _ in range(3))
    data = pd.DataFrame({"x": x + 500, "z": z, "y": x + noise + np.repeat([0, 8], 50)})
    sentence = parse(SegmentedRegression.from_formula("y ~ x + z", data).fit(2).to_html()).li.text
    assert f"from {data.y[:50].mean():.1f} to {data.y[50:].mean():.1f}" in sentence
    assert "No regressor's coefficient changes clearly" in sentence


@pytest.mark.slow
def test_names_stay_text(named_fit, name):
    report, card = parse(named_fit.to_html()), parse(named_fit._repr_html_())
    assert not report.script and not card.script
    assert report.title.text.startswith(f"The coefficient of {name} for {name} rises")
    assert card.b.text == report.title.text
    assert f"at {name} 40" in report.li.text and "of z" not in report.li.text
    assert card.img["alt"].startswith(name)
    assert name.replace("\n", " ") in [cell.text for cell in card.find_all("th")]  # a cell has one line


def test_the_card_is_compact_and_takes_the_themes_background(staircase):
    card = parse(staircase._repr_html_())
    shown = [int(row.th.text) for row in card.find_all("tr")[1:] if row.th.text != "..."]
    assert (len(shown), shown[0], shown[-1]) == (10, 0, 199)
    assert pixels(card.img)[0, -1, 3] == 0
    assert "30 of 200 segments" in parse(staircase.to_html()).text


def test_the_slider_refits_and_redraws(nile_fit):
    view = nile_fit.model.explore(max_k=6, min_size=15, cov_type="HC1", criterion="bic")
    assert (view.slider.min, view.slider.value, view.slider.max) == (1, 2, 6)
    before = parse(view.view.value)
    view.slider.value = 3
    after = parse(view.view.value)
    assert view.results.breakpoints.tolist() == [1899, 1954] and view.results.cov_type == "HC1"
    assert "1954" in after.table.text and after.img["src"] != before.img["src"]


@pytest.mark.slow
def test_the_slider_quotes_no_useless_bound_and_needs_no_advice_on_errors():
    rng = np.random.default_rng(0)
    months = pd.period_range("2000-01", periods=192, freq="M")
    wander = np.convolve(rng.normal(size=195), np.ones(4), "valid")
    y = pd.Series(wander + 9 * np.sin(np.arange(192) * np.pi / 6) + 9 * (np.arange(192) > 99), months)
    model = SegmentedRegression.from_trend(y, degree=0, season="Y")
    view = model.explore(max_k=8)
    view.slider.value = 8
    assert view.results.ssr_lower_bound < 0.9 * view.results.ssr and "not proved optimal" in view.view.value
    view.slider.value = 2
    assert view.results.cov_type == "auto" and "cov_type" not in view.view.value
    assert "cov_type" in model.explore(max_k=4, cov_type="nonrobust").view.value


def test_the_slider_ends_where_the_rows_do(nile_fit):
    view = nile_fit.model.explore(min_size=30)
    view.slider.value = 99
    assert view.results.k == 3
    with pytest.raises(TypeError, match="slider sets the number"):
        nile_fit.model.explore(k=3)


def test_explore_says_what_to_install(nile_fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.delitem(sys.modules, "segstats.report.widget", raising=False)
    with pytest.raises(ImportError, match="pip install ipywidgets"):
        nile_fit.model.explore()


@pytest.mark.slow
def test_a_notebook_shows_each_plot_once():
    start = "import segstats; results = segstats.SegmentedRegression.from_trend([1, 2, 4, 9, 9, 8]).fit(2)"
    sources = [start, "results.plot()", "figure = results.plot()", "results"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    nbclient.NotebookClient(notebook).execute(env=environment)
    shown = [[set(output.data) for output in cell.outputs if "data" in output] for cell in notebook.cells[1:]]
    assert shown == [[{"image/png", "text/plain"}]] * 2 + [[{"text/html", "text/plain"}]]
