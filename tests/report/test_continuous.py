"""The same views, for lines that meet."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from matplotlib import dates

from segstats import JoinpointRegression

STEPS = np.arange(60)
NOISE = np.random.default_rng(0).normal(size=60)
DAYS = pd.date_range("2021-03-01", periods=60)


def ends(figure):
    """Return the four points at which the two lines start and stop."""
    solid = [line.get_xydata() for line in figure.axes[0].lines if line.get_linestyle() == "-"]
    points = max(solid, key=len)  # an established break is a solid line too
    (gap,) = np.flatnonzero(np.isnan(points[:, 1]))
    return points[[0, gap - 1, gap + 1, -1]]


@pytest.mark.parametrize(
    ("along", "first"),
    [
        (STEPS, 0),
        (DAYS, dates.date2num(DAYS[0])),
        (DAYS.to_period("D"), dates.date2num(DAYS[0])),
        (DAYS.tz_localize("Asia/Tokyo"), dates.date2num(DAYS[0]) - 9 / 24),
        (DAYS - DAYS[0], 0),
    ],
)
def test_the_lines_meet_between_two_rows(along, first):
    results = JoinpointRegression(abs(STEPS - 20.5), along).fit(2)
    expected = [[0, 20.5], [20.5, 0], [20.5, 0], [59, 38.5]]
    np.testing.assert_allclose(ends(results.plot()) - [first, 0], expected, atol=1e-6)
    assert "This bend is established" in str(results._repr_html_())


def test_covariates_are_held_at_their_means():
    results = JoinpointRegression(abs(STEPS - 20.5) + 3 * (NOISE + 2), STEPS, NOISE + 2).fit(2)
    np.testing.assert_allclose(ends(results.plot())[1], [20.5, 3 * (NOISE.mean() + 2)])
    assert [ax.get_title() for ax in results.plot_coefficients().axes] == ["slope"]


@pytest.mark.slow
def test_the_report_gives_percent_changes_for_a_logged_response():
    cases = 100 * np.cumprod(np.where(STEPS <= 30, 1.1, 0.95)) * np.exp(NOISE / 1e4)
    data = pd.DataFrame({"cases": cases}, DAYS)
    page = BeautifulSoup(
        JoinpointRegression.from_formula("np.log(cases) ~ 1", data).fit(2).to_html(), "html.parser"
    )
    found = re.fullmatch(
        r"cases rose by (\S+)% a day until about 31 March 2021 .* by (\S+)% a day", page.h1.text
    )
    assert list(map(float, found.groups())) == pytest.approx([10, 5], abs=0.001)
    average = float(re.search(r"On average, cases rose by (\S+)%", page.text)[1])
    assert average == pytest.approx(100 * ((cases[-1] / cases[0]) ** (1 / 59) - 1), abs=0.001)
    assert "% a day" not in str(JoinpointRegression(np.log(data["cases"])).fit(2).summary())


def test_a_long_summary_keeps_the_shared_terms_and_marks_each_gap():
    zigzag = abs(STEPS % 20 - 10) + NOISE / 10
    results = JoinpointRegression(zigzag, STEPS, pd.Series(STEPS % 3, name="z")).fit(6)
    names = [row[0].data for row in results.summary(max_segments=4).tables[3][1:]]
    shown = [int(name[6]) for name in names if name.startswith("slope")]
    assert len(shown) == 4 and names[0] == "Intercept" and names[-1] == "z"
    for earlier, later in pairwise(shown):
        assert (names[names.index(f"slope[{earlier}]") + 1] == "...") == (later > earlier + 1)


def test_the_slider_refits():
    model = JoinpointRegression(abs(STEPS - 20.5) + NOISE)
    view = model.explore()
    assert view.results.k == 2
    view.slider.value = 3
    assert view.results.ssr == model.fit(3).ssr and "3 segments" in view.view.value
