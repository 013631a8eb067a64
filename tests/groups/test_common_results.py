"""Reading groups, and showing, saving and refusing."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import segstats
from segstats import JoinpointRegression, SegmentedRegression
from segstats.cli import main


@pytest.fixture
def wide():
    rng = np.random.default_rng(0)
    t = np.arange(60)
    common = 2 * np.sin(2 * np.pi * t / 12) + (t >= 36)
    columns = {"treated": 12 + common + 5 * (t >= 36), "control": 10 + common}
    table = pd.DataFrame(columns, pd.period_range("2020-01", periods=60, freq="M", name="month"))
    table += 0.5 * rng.standard_normal(table.shape)
    table.iloc[:3, 1] = np.nan
    return table


def model_of(table, formula="y ~ t", **options):
    return SegmentedRegression.from_formula(formula, table, along="t", groups="arm", **options)


def test_a_wide_table_is_its_long_form(wide):
    weights = wide.notna() * [1.0, 2.0] + np.arange(60)[:, None] % 3 + 1
    results = SegmentedRegression.from_trend(wide, season="Y", weights=weights[["control", "treated"]]).fit()
    long = wide.reset_index().melt("month").assign(w=weights.melt().value)
    model = SegmentedRegression.from_trend(
        long.value, long.month, groups=long.variable, weights=long.w, season="Y"
    )
    assert list(results.groups) == ["treated", "control"]
    assert results.breakpoints.astype(str).tolist() == ["2023-01"]
    assert_allclose(results.jumps(reference="control"), model.fit().jumps(reference="control"))
    assert_frame_equal(
        (results.fittedvalues + results.resid).unstack()[wide.columns], wide, check_names=False
    )


def test_a_group_is_the_ordinary_fit_at_the_common_breaks(wide):
    results = SegmentedRegression.from_trend(wide, season="Y").fit(2)
    alone = SegmentedRegression.from_trend(wide.control, season="Y").fit(breakpoints=results.breakpoints)
    assert_allclose(results.groups["control"].params, alone.params)
    assert_allclose(results.forecast(3)["control"], alone.forecast(3))
    assert_allclose(results.counterfactual().loc["control"], alone.counterfactual())
    assert_allclose(results.segments.loc["control", "slope"], alone.segments["slope"])


def test_subset_and_missing_rows_keep_their_groups(arms):
    table = arms(0)
    table.iloc[::7, table.columns.get_loc("y")] = np.nan
    results = model_of(table, subset=table.arm != "b").fit(2)
    assert_frame_equal(results.jumps(), model_of(table.dropna().query("arm != 'b'")).fit(2).jumps())


def test_the_summary_and_the_report_lead_with_the_difference(wide):
    results = SegmentedRegression.from_trend(wide.rename(columns={"treated": "<b>$x$"}), season="Y").fit(2)
    estimate = results.jumps(reference="control").estimate.iloc[0]
    text = results.summary().as_text()
    assert text.index("less control") < text.index(f"{estimate:.4f}") < text.index("each group's own")
    page = results.to_html()
    assert f"<h1>Against control, &lt;b&gt;$x$ rose by {estimate:.1f}" in page
    assert "<b>" not in page


def test_each_group_has_a_colour_or_a_panel(wide):
    results = SegmentedRegression.from_trend(wide).fit(2)
    (ax,) = results.plot(counterfactual=True, reference="control").axes
    dashed = next(line for line in ax.lines if line.get_linestyle() == "--")
    assert_allclose(dashed.get_ydata(), results.counterfactual(reference="control")["counterfactual"])
    assert len({line.get_color() for line in ax.lines if line.get_marker() == "o"}) == 2
    figure = SegmentedRegression.from_trend(wide * [1, 1000]).fit(2).plot()
    assert [ax.get_title() for ax in figure.axes] == ["treated", "control"]
    pyplot.close("all")


def test_groups_stacked_by_hand_are_pointed_to_the_argument(arms):
    table = arms(0, count=2, missing=0)
    stacked = SegmentedRegression.from_formula("y ~ t * arm", table, along="t").fit(breakpoints=[15])
    text = " ".join(stacked.summary().as_text().split())
    assert "averages over all the rows at its breakpoint, whatever their arm[T.b]" in text
    assert "groups=" in text


FITS = {
    "seasons": lambda wide: SegmentedRegression.from_trend(wide, season="Y").fit(cov_type="auto"),
    "joined": lambda wide: JoinpointRegression(wide, missing="drop").fit(3, cov_type="HAC"),
    "counts": lambda wide: JoinpointRegression(wide.round(), missing="drop", family="poisson").fit(2),
    "panel": lambda wide: SegmentedRegression.from_trend(wide, pooled=True, season="Y").fit(
        cov_type="cluster"
    ),
    "joined panel": lambda wide: JoinpointRegression(wide, missing="drop", pooled=True).fit(
        2, cov_type="auto"
    ),
    "given": lambda wide: JoinpointRegression(wide, missing="drop").fit(breakpoints=["2022-06"]),
    "two headers": lambda wide: SegmentedRegression.from_trend(pd.concat({"a": wide}, axis=1)).fit(2),
    "no break": lambda wide: SegmentedRegression.from_trend(wide, degree=0).fit(1),
    "automatic": segstats.auto_fit,
    "robust": lambda wide: segstats.auto_fit(wide + 30 * np.eye(60, 2, -20)),
    "robust panel": lambda wide: JoinpointRegression(
        wide + 30 * np.eye(60, 2, -20), missing="drop", pooled=True
    ).fit(2, robust=True),
    "criterion": lambda wide: SegmentedRegression.from_trend(wide, degree=0).fit(
        criterion="bic", min_change=4
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_a_saved_fit_is_the_same_fit(wide, tmp_path, name):
    results = FITS[name](wide)
    results.save(tmp_path / "fit.segstats")
    loaded = segstats.load(tmp_path / "fit.segstats")
    assert loaded.summary().as_text() == results.summary().as_text()
    assert_frame_equal(loaded.jumps(), results.jumps())
    assert loaded.fittedvalues.index.equals(results.fittedvalues.index)
    assert loaded.model.fit(1).k == 1


REFUSED = {
    "robust=True judges residuals as normal": lambda table: model_of(
        table, "events ~ t", family="poisson"
    ).fit(2, robust=True),
    "penalty=3 is not offered": lambda table: model_of(table).fit(penalty=3),
    "criterion='wbic' is not offered": lambda table: model_of(table).fit(criterion="wbic"),
    "cannot prove joined lines": lambda table: JoinpointRegression(
        table.y, table.t, groups=table.arm, pooled=True
    ).fit(2, method="exact"),
    "method='greedy' is not offered": lambda table: model_of(table).fit(2, method="greedy"),
    "slopes=.* is not offered": lambda table: JoinpointRegression(table.y, table.t, groups=table.arm).fit(
        slopes=[None, 0]
    ),
    "offers only fit": lambda table: model_of(table).test_break(),
    r"results.groups\[name\].diagnostics": lambda table: model_of(table).fit(1).diagnostics(),
    "Add pooled=True": lambda table: model_of(table).fit(1, cov_type="cluster"),
    "leave out cov_kwds": lambda table: model_of(table, pooled=True).fit(
        1, cov_type="cluster", cov_kwds={"groups": table.arm}
    ),
    "is for a panel": lambda table: SegmentedRegression.from_trend(table.y, table.t).fit(
        1, cov_type="cluster"
    ),
    "'HAC' is not offered with pooled": lambda table: model_of(table, pooled=True).fit(1, cov_type="HAC"),
    "takes no family": lambda table: model_of(table, "events ~ t", pooled=True, family="poisson"),
    "so it needs groups": lambda table: SegmentedRegression.from_trend(table.y, table.t, pooled=True),
    "reference='x' is not a group": lambda table: model_of(table).fit(2).jumps(reference="x"),
    "reference has no use": lambda table: model_of(table, pooled=True).fit(2).jumps(reference="a"),
    "only the one value": lambda table: model_of(table.assign(arm="a")),
    "groups is missing in": lambda table: model_of(table.assign(arm=table.arm.where(table.t > 0))),
    "Every row of the group 'b'": lambda table: model_of(table.assign(y=table.y.where(table.arm != "b"))),
    "different indexes": lambda table: SegmentedRegression.from_trend(
        table.y, table.t, groups=table.arm.sort_index()
    ),
    "Pass along=": lambda table: SegmentedRegression.from_trend(
        table.y.to_numpy(), groups=table.arm.to_numpy()
    ),
    "0 rows of the group 'a'": lambda table: model_of(table.query("arm != 'a' or t < 9")).fit(
        breakpoints=[15]
    ),
    "The shortest group, 'a'": lambda table: model_of(table.query("arm != 'a' or t < 4")).fit(2),
    "In the group 'c'": lambda table: model_of(table.assign(y=1 * (table.arm != "c")), family="poisson"),
    "do not determine": lambda table: model_of(table, "y ~ t + arm").fit(1).test_groups(),
    "'arm' holds": lambda table: segstats.auto_fit(table[["y", "arm"]]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_groups_do_not_take_is_refused_by_name(arms, message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSED[message](arms(0))


def test_the_command_compares_groups(arms, tmp_path, capsys):
    table = arms(0)
    table.to_csv(tmp_path / "arms.csv", index=False)
    common = [
        str(tmp_path / "arms.csv"),
        "--y",
        "y",
        "--along",
        "t",
        "--groups",
        "arm",
        "--breakpoints",
        "15",
    ]
    assert main([*common, "--reference", "b", "--report", str(tmp_path / "arms.html")]) == 0
    wanted = model_of(table).fit(breakpoints=[15]).jumps(reference="b").estimate.iloc[0]
    assert f"{wanted:.4f}" in capsys.readouterr().out
    assert "Against b" in (tmp_path / "arms.html").read_text()
    assert main([*common, "--table"]) == 0
    assert capsys.readouterr().out.startswith("arm,segment,breakpoint,start")
    assert main([*common, "--pooled", "--cov-type", "cluster"]) == 0
    assert main([*common, "--pooled", "--reference", "b"]) == 2
    assert "With --pooled" in capsys.readouterr().err


@pytest.mark.parametrize("pooled", [False, True])
def test_the_summarys_total_is_against_the_piece_before_a_phase_in(wide, pooled):
    model = SegmentedRegression.from_trend(wide, season="Y", pooled=pooled)
    results = model.fit(breakpoints=["2023-01", "2023-05"])
    total = results.counterfactual(0, reference=None if pooled else "control").iloc[-1]
    line = next(line for line in results.summary().as_text().splitlines() if "total from 2023-01" in line)
    shown = map(float, line.split("2023-01")[1].split()[:2])
    assert_allclose(list(shown), [total.cumulative, total.cumulative_std_err], 1e-3)
