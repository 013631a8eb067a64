"""Views claim no more than the evidence allows, and show seasons and shared terms once."""

import re

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from scipy.signal import lfilter

from segstats import JoinpointRegression, SegmentedRegression
from segstats.models.results import subject_of
from segstats.selection.verdicts import Verdicts

NOISE = np.random.default_rng(0).normal(size=240)
MONTHS = pd.date_range("2000-01-01", periods=240, freq="MS")
STEP, WAVE = np.repeat([10.0, 4.0], 120), 5 * np.cos(np.arange(240) * np.pi / 6)
SEASONAL = pd.Series(STEP + WAVE + NOISE / 2, MONTHS, name="y")


def parse(page):
    return BeautifulSoup(page, "html.parser")


def key(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def drawn(figure, label):
    (line,) = [line for line in figure.axes[0].lines if line.get_label() == label]
    return line.get_ydata()[~np.isnan(line.get_ydata())]


def with_search(results, **changes):
    subject = subject_of(results)
    subject.search = subject.search._replace(**changes)
    return results


def with_pvalues(results, *pvalues):
    subject_of(results).verdicts = Verdicts(np.ones(len(pvalues)), np.array(pvalues))
    return results


@pytest.mark.slow
def test_every_view_says_that_a_fit_is_descriptive_and_none_gives_its_breaks_intervals():
    results = with_pvalues(SegmentedRegression.from_trend(STEP + NOISE).fit(), 0.5)
    page, card, figure = parse(results.to_html()), parse(results._repr_html_()), results.plot()
    texts = repr(results), results.summary().as_text(), card.text, page.h1.text, figure.axes[0].get_title()
    assert all(re.search("(?i)descri", text) and re.search("(?i)not?.establish", text) for text in texts)
    assert key(figure) == ["observed", "fit", "break, not established"]
    assert results.summary().tables[2].data[1][1:] == ["120", "0.500", "no"]
    assert "interval" not in page.li.text + card.table.text


@pytest.mark.slow
def test_what_the_choice_could_not_try_is_shown():
    results = with_search(SegmentedRegression.from_trend(NOISE[:30]).fit(), limit="Lower min_size to see.")
    for text in (results.summary().as_text(), results._repr_html_(), results.to_html()):
        assert "Lower min_size to see." in text


@pytest.mark.slow
def test_refuted_errors_give_way_in_plots_and_pages():
    y = 3 * STEP + lfilter([1], [1, -0.8], NOISE)
    model = SegmentedRegression.from_trend(y, degree=0)
    plain, sound = model.fit(2), model.fit(2, cov_type="auto")
    bands = [results.plot().axes[0].collections[0].get_paths()[0].vertices for results in (plain, sound)]
    np.testing.assert_allclose(*bands)
    assert np.ptp(bands[0][:, 1]) > 2 * np.ptp(plain.conf_int()[0])
    assert "95% band (ARMA errors)" in key(plain.plot()) and "95% band" in key(sound.plot())
    before, after = parse(plain.to_html()), parse(sound.to_html())
    assert before.li.text == after.li.text
    assert "in place of the fit's nonrobust" in before.text and "Refit" not in after.text


def test_a_band_that_would_flatten_the_data_is_named_and_not_drawn():
    y = NOISE.cumsum().cumsum()
    figure = SegmentedRegression.from_trend(y, degree=0).fit(1).plot()
    assert "too wide to draw" in key(figure)[-1] and np.ptp(figure.axes[0].get_ylim()) < 1.5 * np.ptp(y)


@pytest.mark.slow
@pytest.mark.parametrize("k", [None, 3])
def test_every_view_follows_the_verdict_on_each_break(k):
    y = np.repeat([0.0, 10, 20], 80) + NOISE
    results = with_pvalues(SegmentedRegression.from_trend(y, degree=0).fit(k, min_size=20), 0.3, 0.01)
    page, card = parse(results.to_html()), parse(results._repr_html_())
    real, doubted, _ = (item.text for item in page.ul)
    assert re.fullmatch("y rises by .* at row 160; 1 other break is not established", page.h1.text)
    assert "is established (p = 0.010)" in real and "at row 160 (" in real
    assert doubted.startswith("The break at row 80 is not established (p = 0.300)")
    assert [row[-2:] for row in results.summary().tables[2].data[1:]] == [["0.300", "no"], ["0.010", "yes"]]
    for text in (" ".join(results.summary().as_text().split()), card.text):
        assert doubted in text
    assert ("1 of the 2 breaks established" in repr(results)) == (k is None)
    lines = [line for line in results.plot().axes[0].lines if line.get_label().startswith("break")]
    assert [(line.get_xdata()[0], line.get_linestyle()) for line in lines] == [(160, "-"), (80, ":")]


STEPPED = SegmentedRegression.from_trend(STEP + NOISE, degree=0)
BENT = JoinpointRegression(np.minimum(np.arange(240), 120) / 10 + NOISE)


@pytest.mark.parametrize(
    ("fit", "expected"),
    [
        (lambda: STEPPED.fit(breakpoints=[60, 120]), [False, True]),
        (lambda: STEPPED.fit(criterion="bic", min_size=20), [True]),
        (lambda: BENT.fit(breakpoints=[120, 180]), [True, False]),
        (lambda: BENT.fit(slopes=[None, 0]), [True]),
        (lambda: BENT.fit(slopes=[None, 0], breakpoints=[120]), [True]),
        (lambda: JoinpointRegression(np.arange(240) + NOISE).fit(2, min_size=10), [False]),
    ],
)
def test_every_kind_of_fit_has_verdicts(fit, expected):
    results = fit()
    assert results.is_established.tolist() == expected == (results.test_each_break().pvalue < 0.05).tolist()
    assert [row[-1] == "yes" for row in results.summary().tables[2].data[1:]] == expected


def test_of_a_merging_methods_breaks_only_the_real_one_is_established():
    results = SegmentedRegression.from_trend((STEP + NOISE)[:200], degree=0).fit(2, method="greedy")
    assert results.k > 4 and results.break_indices[results.is_established].tolist() == [120]


def test_the_plot_of_the_criteria_rings_the_answer():
    lines = {line.get_label(): line for line in STEPPED.fit(min_size=20).plot_selection().axes[0].lines}
    assert lines["auto"].get_xdata().tolist() == [2]
    assert all(np.nanargmin(lines[name].get_ydata()) == 1 for name in ("evidence", "description"))


def test_the_plot_shows_the_trend_clear_of_the_season():
    results = SegmentedRegression.from_trend(SEASONAL, degree=0, season="Y").fit(2)
    figure = results.plot()
    np.testing.assert_array_equal(drawn(figure, "observed"), SEASONAL)
    np.testing.assert_allclose(drawn(figure, "less the season"), SEASONAL - results.seasonal)
    np.testing.assert_allclose(np.unique(drawn(figure, "fit").round(9)), [4, 10], atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("make", [SegmentedRegression.from_trend, JoinpointRegression])
def test_a_season_takes_one_line(make):
    results = make(SEASONAL, season="Y").fit(2)
    plain, text = make(SEASONAL).fit(2).summary(), results.summary().as_text()
    assert len(results.summary().tables[3]) == len(plain.tables[3])
    (swing,) = re.findall(r"Season, yearly: .* Peak to trough: +(\S+)", text)
    assert float(swing) == pytest.approx(np.ptp(results.seasonal), rel=1e-3)
    assert "The season, over the data" in results.to_html() and "yearly" in repr(results)


def test_a_season_that_was_set_aside_names_the_argument_that_models_it():
    results = SegmentedRegression.from_trend(SEASONAL, degree=0).fit()
    first = results.summary().extra_txt.splitlines()[1]
    assert "set aside" in first and 'season="Y"' in first


@pytest.mark.slow
def test_shared_terms_show_once():
    z = pd.Series(NOISE[::-1], name="z")
    results = SegmentedRegression.from_trend(STEP + 2 * z + NOISE / 100, degree=0, shared=z).fit(2)
    assert [row[0] for row in results.summary().tables[3].data[1:]] == ["level[0]", "level[1]", "z (shared)"]
    assert f"Shared by all segments: z = {results.params['z']:.4g}." in results._repr_html_()
    assert [ax.get_title() for ax in results.plot_coefficients().axes] == ["level"]
    assert "falls by 6.00" in parse(results.to_html()).h1.text
