"""Figures for a journal: legible in one column, and with a colour and a name for each fit."""

import pickle

import numpy as np
import pytest
from matplotlib.colors import same_color
from matplotlib.figure import Figure

from segstats import SegmentedRegression
from segstats.report import images, lettering
from segstats.report.drawing import Drawing
from tests.report import legibility
from tests.report.kinds import KINDS, LONG, TRUSTS

pytestmark = pytest.mark.slow

COLUMN = 3.35, 2.6  # inches
LEAST_POINTS = 6.9


def key(ax):
    return [text.get_text().replace("\n", "") for text in ax.get_legend().get_texts()]


def column():
    return Figure(COLUMN, layout="constrained").subplots()


@pytest.mark.parametrize("kind", ["seasonal", "regression", "counts", "variances", "controlled"])
def test_a_plot_is_legible_in_one_column(kind):
    figure = KINDS[kind]().plot(column())
    assert legibility.faults(figure) == []
    assert legibility.smallest_points(figure) >= LEAST_POINTS


@pytest.mark.parametrize("plot", ["plot_coefficients", "plot_diagnostics", "plot_selection"])
def test_panels_stack_in_one_column(plot):
    figure = getattr(KINDS["seasonal"](), plot)(Figure((3.35, 8), layout="constrained"))
    assert legibility.faults(figure) == []
    assert {ax.get_subplotspec().get_geometry()[1] for ax in figure.axes} == {1}


def test_a_finished_figure_may_be_pickled_and_resized():
    figure = pickle.loads(pickle.dumps(KINDS["seasonal"]().plot()))
    figure.set_size_inches(COLUMN)
    assert legibility.faults(figure) == []
    assert figure.axes[0].get_ylabel().replace("\n", "") == LONG


def test_the_check_finds_text_that_is_cut_off_or_collides():
    ax = Figure(COLUMN).subplots()
    ax.set(title=LONG, xticks=np.linspace(0, 1, 30))
    found = " ".join(legibility.faults(ax.figure))
    assert "is cut off" in found and "lies on" in found


def test_two_fits_share_axes_and_one_legend(nile_fit):
    ax = column()
    ax.axhline(900, label="fitted by eye")
    nile_fit.plot(ax, label="_cost in $ and $")
    nile_fit.model.fit(3).plot(ax, label="three", color="black")
    nile_fit.model.fit(1).plot(ax, label="one")
    names = [r" _cost in \$ and \$", "three", "one"]
    shared = ["95% band", "break, 95% interval", "break, not established", "95% band (ARMA errors)"]
    assert key(ax) == [*names, "fitted by eye", *shared]
    curves = [line.get_color() for line in ax.lines if line.get_label() == "_fit"]
    assert [line.get_color() for line in ax.get_legend().legend_handles[:3]] == curves
    assert len(set(curves)) == 3 and same_color(curves[1], "black")
    assert ax.get_ylabel() == "volume" and legibility.faults(ax.figure) == []


def test_the_users_own_limits_and_labels_stay(nile_fit):
    (ax,) = nile_fit.plot().axes
    ax.set(ylim=(0, 2000), ylabel="two\nlines")
    ax.figure.draw_without_rendering()
    assert (ax.get_ylim(), ax.get_ylabel()) == ((0, 2000), "two\nlines")


def test_bands_can_be_left_out(nile_fit):
    (ax,) = nile_fit.plot(bands=False).axes
    assert not ax.collections and key(ax) == ["observed", "fit", "break"]
    panels = KINDS["many_series"]().plot(top=2, bands=False, color="black").axes
    assert not any(ax.collections for ax in panels) and panels[0].lines[1].get_color() == "black"


def test_groups_take_colours_and_a_label():
    ax = column()
    KINDS["controlled"]().plot(ax, color=["black", "red"], label="A")
    KINDS["pooled"]().plot(ax, label="B")
    assert key(ax) == ["A: control", f"A: {TRUSTS[0]}", "B"]
    assert [line.get_color() for line in ax.get_legend().legend_handles][:2] == ["black", "red"]


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("counts", {"color": "blurple"}, "color must be one matplotlib colour"),
        ("counts", {"bands": 0.9}, "bands must be True or False"),
        ("controlled", {"color": "red"}, "for each of the 2 lines"),
        ("controlled", {"bands": True}, "bands=True is not offered with groups"),
        ("many_series", {"label": "A"}, "label is not offered"),
    ],
)
def test_mistakes_are_named(kind, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        KINDS[kind]().plot(**options)


@pytest.mark.parametrize("kind", ["common_breaks", "many_series"])
def test_long_names_of_groups_are_shown_whole(kind):
    figure = KINDS[kind]().plot()
    assert legibility.faults(figure) == []
    assert sorted(ax.get_title().replace("\n", "") for ax in figure.axes) == sorted(TRUSTS)


def test_very_long_names_stay_distinct_wherever_they_differ():
    names = ["a" * before + letter + "a" * (300 - before) for before in (0, 100, 300) for letter in "xy"]
    short = lettering.distinct(names)
    assert len(set(map(lettering.shortened, short))) == len(names)
    assert all(len(text) <= 100 and letter in text for text, letter in zip(short, "xyxyxy", strict=True))


def test_a_report_plots_logged_groups_on_their_own_scale(monkeypatch):
    sales = np.repeat([400.0, 100.0], 10) * np.tile([0.9, 0.9, 1.1, 1.1], 5)
    data = {"t": np.arange(20) // 2, "g": np.tile(["a", "b"], 10), "sales": sales}
    model = SegmentedRegression.from_formula("np.log(sales) ~ 1", data, along="t", groups="g")
    drawn = []
    monkeypatch.setattr(images, "as_address", lambda figure, any_theme: drawn.append(figure))
    model.fit(breakpoints=[5]).to_html()
    (ax,) = drawn[0].axes
    assert ax.get_ylabel() == "sales"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), sales[::2])


def test_a_report_plots_a_logged_response_on_its_own_scale(monkeypatch):
    data = {"t": np.arange(20), "sales": np.repeat([400.0, 100.0], 10) * np.tile([0.9, 1.1], 10)}
    results = SegmentedRegression.from_formula("np.log10(sales) ~ 1", data, along="t").fit(breakpoints=[10])
    drawn = []
    fit = Drawing.fit
    monkeypatch.setattr(Drawing, "fit", lambda *arguments: drawn.append(fit(*arguments)))
    results.to_html()
    (ax,) = drawn[0].axes
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert ax.get_ylabel() == "sales"
    np.testing.assert_allclose(lines["observed"], data["sales"])
    np.testing.assert_allclose([lines["fit"][-1], lines["counterfactual"][-1]], [99.5, 398], rtol=1e-3)
