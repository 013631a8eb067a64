"""What summaries, pages and plots make of given breaks, counts, held slopes and open intervals."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from segstats import JoinpointRegression, SegmentedRegression

T = np.arange(60)
NOISE = np.random.default_rng(0).normal(size=60)
DOSES = np.repeat([0.0, 50, 100, 150, 200], 5)


def words(results):
    return " ".join(results.summary().as_text().split())


def line(ax, name):
    return next(line for line in ax.lines if line.get_label() == name)


def test_given_breaks_lead_with_their_effects_and_searched_ones_are_overstated():
    model = SegmentedRegression.from_trend(0.1 * T - 6 * (T >= 30) + NOISE)
    given = model.fit(breakpoints=[30])
    first = given.summary().tables[-1].as_text()
    assert words(given).index("jump at 30") < words(given).index("segment start")
    assert f"{given.jumps()['estimate'][0]:.4f}" in first and "slope change at 30" in first
    assert f"{given.counterfactual()['effect'].sum():.4f}" in first
    assert "overstated" in words(model.fit(2)) and "overstated" not in words(given)


def test_counts_are_shown_as_rates_and_their_overdispersion_is_named():
    exposure = np.linspace(50, 200, 60)
    y = np.round(exposure * np.exp(0.3 * NOISE - 0.5 * (T >= 30)))
    found = SegmentedRegression.from_trend(y, family="poisson", exposure=exposure).fit(breakpoints=[30])
    text, ax = words(found), found.plot(Figure().subplots(), counterfactual=True).axes[0]
    assert "rate ratio" in text and "as the poisson family allows" in text and "Deviance" in text
    assert not any(word in text for word in ("R-squared", "SSR", "OPT_k"))
    assert_allclose(line(ax, "observed").get_ydata(), y / exposure)
    continued = found.counterfactual()["counterfactual"] / exposure[30:]
    assert_allclose(line(ax, "counterfactual").get_ydata(), continued)


@pytest.mark.filterwarnings("ignore:.*zero")
def test_a_segment_of_zeros_is_named():
    found = SegmentedRegression.from_trend((T >= 20) * (3 + T % 4), family="poisson").fit(breakpoints=[20])
    assert "In segment 0" in words(found) and "jump at 20 not finite" in words(found)
    with pytest.warns(UserWarning, match="no finite estimate"):
        found.jumps()


def test_a_held_slope_and_an_open_limit_are_marked():
    model = JoinpointRegression(0.1 * np.minimum(DOSES, 35) + 0.2 * NOISE[:25], DOSES)
    assert "0 (open)" in words(model.fit(2))
    held = model.fit(breakpoints=[60], slopes=[None, 0])
    assert "slope[1] 0.0000 held" in words(held)
    assert "*" not in held.equations()["equation"][1]


def test_the_key_fits_in_half_a_figure():
    fig = Figure((8, 3), layout="constrained")
    ax = fig.subplots(1, 2)[0]
    SegmentedRegression.from_trend(6 * (T >= 30) + NOISE).fit(2).plot(ax, counterfactual=True)
    fig.draw_without_rendering()
    assert ax.get_legend().get_window_extent().x1 <= ax.bbox.x1


def test_a_bend_between_months_is_shown_as_a_month():
    y = pd.Series(np.abs(T - 30.4) + NOISE / 100, pd.date_range("2000", periods=60, freq="MS"))
    assert "= 2002-07;" in repr(JoinpointRegression(y).fit(2))
