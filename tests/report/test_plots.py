"""What the plots draw, read back from matplotlib's artists."""

import io
import re
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import dates, pyplot
from matplotlib.figure import Figure
from scipy import spatial, stats

from segstats import SegmentedRegression

pytestmark = pytest.mark.slow

PLOTS = ["plot", "plot_coefficients", "plot_diagnostics", "plot_selection", "plot_profile"]
DAYS = pd.date_range("2021-03-01", periods=60)
AXES = {
    "floats": pd.Index(np.linspace(0, 1, 60) ** 2),
    "nanoseconds": pd.Index(DAYS.as_unit("ns").asi8 + 1),
    "dates": DAYS,
    "zoned": DAYS.tz_localize("Europe/Berlin"),
    "months": pd.period_range("2000-01", periods=60, freq="M"),
    "timedeltas": DAYS - DAYS[0],
    "ties": pd.Index(np.arange(60) // 3),
}


def line(figure, label):
    (found,) = [line for line in figure.axes[0].lines if line.get_label().startswith(label)]
    return found.get_xydata()


def pieces(points):
    """Split a line where the pen is lifted."""
    parts = np.split(points, np.flatnonzero(np.isnan(points[:, 1])))
    return [part[~np.isnan(part[:, 1])] for part in parts]


def extent(path):
    return np.array([path.vertices.min(axis=0), path.vertices.max(axis=0)]).T


def test_plot_shows_the_data_unjoined_pieces_bands_and_the_interval(flow, nile_fit):
    figure = nile_fit.plot(alpha=0.1)
    np.testing.assert_array_equal(line(figure, "observed"), flow.reset_index())
    bands, intervals = figure.axes[0].collections
    parts = flow.loc[:1898], flow.loc[1899:]
    scale = sum(part.var() * (len(part) - 1) for part in parts) / 98
    for drawn, band, part in zip(pieces(line(figure, "fit")), bands.get_paths(), parts, strict=True):
        assert drawn[[0, -1], 0].tolist() == [part.index[0], part.index[-1]]
        np.testing.assert_allclose(drawn[:, 1], part.mean())
        limits = stats.t.interval(0.9, 98, part.mean(), np.sqrt(scale / len(part)))
        np.testing.assert_allclose(extent(band)[1], limits)
    expected = nile_fit.breakpoint_conf_int(0.1).loc[0, ["lower", "upper"]]
    assert extent(intervals.get_paths()[0])[0].tolist() == expected.tolist()
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("year", "volume")


@pytest.mark.parametrize("kind", AXES)
@pytest.mark.parametrize("degree", [0, 2])
def test_the_curve_meets_noiseless_data_on_every_kind_of_axis(kind, degree):
    y = np.repeat([1.0, 9.0], 30)
    figure = SegmentedRegression.from_trend(y, AXES[kind], degree=degree).fit(2).plot()
    observed, (first, second) = line(figure, "observed"), pieces(line(figure, "fit"))
    np.testing.assert_allclose(
        np.array([first[0], first[-1], second[0], second[-1]]), observed[[0, 29, 30, 59]]
    )
    assert line(figure, "break")[0, 0] == observed[30, 0]
    if kind in ("dates", "zoned"):
        assert dates.num2date(observed[30, 0], AXES[kind].tz).date() == DAYS[30].date()
        assert isinstance(figure.axes[0].xaxis.get_major_formatter(), dates.ConciseDateFormatter)


def test_a_formula_in_the_axis_alone_is_a_curve_and_more_regressors_are_points():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(size=200), "z": rng.normal(size=200), "y": rng.normal(size=200)})
    curve = SegmentedRegression.from_formula("y ~ x + I(x**2)", data, along="x").fit(1)
    x, drawn = line(curve.plot(), "fit").T
    np.testing.assert_allclose(drawn, np.polyval(np.polyfit(data.x, data.y, 2), x))
    scattered = SegmentedRegression.from_formula("y ~ x + z", data, along="x").fit(2)
    expected = data.assign(fitted=scattered.fittedvalues).sort_values("x")[["x", "fitted"]]
    np.testing.assert_allclose(line(scattered.plot(), "fitted"), expected)


def test_a_million_rows_are_thinned_but_every_one_lies_under_a_marker():
    y = np.random.default_rng(0).standard_t(4, 1_000_000) + np.repeat([0, 5], 500_000)
    y[[123, 777_777]] = 90, -70
    results = SegmentedRegression.from_trend(y, degree=0).fit(2)
    drawn, rows = line(results.plot(), "observed"), np.column_stack([np.arange(len(y)), y])
    assert len(drawn) < 120_000
    assert {(123, 90), (777_777, -70)} <= set(map(tuple, drawn))
    distances, _ = spatial.KDTree(drawn / np.ptp(rows, axis=0)).query(rows / np.ptp(rows, axis=0))
    assert distances.max() < 0.005
    for ax in results.plot_diagnostics().axes[:2]:
        assert ax.lines[0].get_ydata().max() == results.resid.max()


def test_diagnostics_agree_with_statsmodels(flow):
    weights = np.linspace(1, 3, 100)
    results = SegmentedRegression.from_trend(flow, degree=0, weights=weights).fit(2)
    along, against, quantiles, lags = (ax.lines[0].get_xydata().T for ax in results.plot_diagnostics().axes)
    residuals = (results.resid * np.sqrt(weights)).to_numpy()
    np.testing.assert_allclose(along, [flow.index, residuals])
    np.testing.assert_allclose(against, [results.fittedvalues, residuals])
    probabilities = sm.ProbPlot(residuals, fit=True, a=0.5)
    np.testing.assert_allclose(
        quantiles, [probabilities.theoretical_quantiles, probabilities.sample_quantiles]
    )
    np.testing.assert_allclose(lags[1], sm.tsa.acf(residuals, nlags=20)[1:])


def test_the_profile_is_the_ssr_of_each_split(flow, nile_fit):
    years, ssr = line(nile_fit.plot_profile(), "break 0").T
    assert years.tolist() == list(range(1871 + nile_fit.min_size, 1972 - nile_fit.min_size))
    expected = [((flow - flow.groupby(flow.index < year).transform("mean")) ** 2).sum() for year in years]
    np.testing.assert_allclose(ssr, expected)


@pytest.mark.parametrize("options", [{}, {"k": 3}, {"breakpoints": [1920]}])
def test_selection_is_drawn_whether_or_not_k_was_chosen(nile_fit, options):
    figure = nile_fit.model.fit(**options).plot_selection()
    k, excess = line(figure, "bic").T
    assert k[excess.argmin()] == 2
    assert excess[0] == pytest.approx(nile_fit.model.fit(1).bic - nile_fit.bic)


def test_coefficients_span_their_segments(named_fit, name):
    (ax,) = named_fit.plot_coefficients(terms=name).axes
    drawn = np.array(ax.collections[1].get_segments())
    assert drawn[:, :, 0].ravel().tolist() == [0, *named_fit.breakpoints.repeat(2), 79]
    np.testing.assert_allclose(drawn[:, 0, 1], named_fit.segments[name])


@pytest.mark.slow
def test_names_are_drawn_as_text(named_fit, name):
    for plot in ("plot", "plot_coefficients", "plot_diagnostics", "plot_profile"):
        out = io.StringIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            getattr(named_fit, plot)().savefig(out, format="svg")
        assert name.replace("\n", " ") in [*ElementTree.fromstring(out.getvalue()).itertext()]


@pytest.mark.parametrize("plot", PLOTS)
def test_plots_draw_where_they_are_told_and_leave_pyplot_alone(nile_fit, plot):
    settings, figure = dict(matplotlib.rcParams), Figure()
    part = figure.subfigures(1, 2)[0]
    where = {"ax": part.subplots()} if plot in ("plot", "plot_profile") else {"fig": part}
    assert getattr(nile_fit, plot)(**where) is figure
    assert part.axes[0].has_data() and not pyplot.get_fignums()
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (np.ones(12), {"k": 2}),
        (np.arange(6.0) ** 2, {"k": 3, "min_size": 2}),
        (np.sin(np.arange(50.0)), {"k": 2, "method": "greedy"}),
        (np.sin(np.arange(9.0)), {"breakpoints": [1, 4]}),
    ],
)
def test_degenerate_fits_still_draw(y, options):
    results = SegmentedRegression.from_trend(y).fit(**options)
    for plot in PLOTS:
        figure = getattr(results, plot)()
        figure.canvas.draw()
        assert np.isfinite([ax.get_ylim() for ax in figure.axes]).all()
    assert "nan" not in re.sub(r'src(set)?="[^"]*"', "", results.to_html() + results._repr_html_())


def test_200_segments_are_200_pieces(staircase):
    assert len(pieces(line(staircase.plot(), "fit"))) == 200


def test_mistakes_are_named(nile_fit):
    with pytest.raises(ValueError, match="no break to move"):
        nile_fit.model.fit(1).plot_profile()
    with pytest.raises(TypeError, match="ax must be one matplotlib Axes"):
        nile_fit.plot(Figure())
    with pytest.raises(TypeError, match="several panels"):
        nile_fit.plot_diagnostics(Figure().subplots())
    with pytest.raises(ValueError, match="Use one of 'level'"):
        nile_fit.plot_coefficients(terms=["slope"])
    with pytest.raises(ValueError, match="alpha"):
        nile_fit.plot(alpha=95)


def test_the_command_imports_no_plotting_and_no_heavy_statistics():
    heavy = {"matplotlib", "ipywidgets", "scipy.stats", "statsmodels.api"}
    code = f"import sys, segstats.cli; segstats.cli.main([]); sys.exit(list({heavy} & set(sys.modules)) or 0)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
