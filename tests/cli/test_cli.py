"""The ``segstats`` command."""

import html
import io
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.datasets import nile

import segstats
from segstats.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command):
        status = main(shlex.split(command))
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def sales(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=60), "price": rng.normal(size=60)})
    data["sold"] = np.repeat([10, 30], 30) + np.repeat([1, -4], 30) * data.price + rng.normal(size=60)
    data = data.assign(shops=rng.integers(1, 9, 60), town="Ely", remark=["1"] * 59 + ["see note"], blank="")
    data.to_csv(tmp_path / "sales.csv", index=False)
    return data


def table(outcome):
    status, out, _ = outcome
    assert status == 0, outcome
    return pd.read_csv(io.StringIO(out), index_col="segment")


def test_with_no_file_it_summarises_the_nile(run):
    status, out, err = run("")
    assert (status, err) == (0, "")
    assert "Segmented Regression Results" in out and "1899" in out and "1097.7500" in out


def test_the_example_takes_the_same_options(run):
    assert table(run("-k 3 --min-size 0.15 --table")).start.tolist() == [1871, 1899, 1954]
    assert table(run("--formula 'np.log(volume) ~ 1' --table")).start.tolist() == [1871, 1899]
    line = table(run("-k 1 --degree 1 --table"))
    assert line.slope[0] == pytest.approx(np.polyfit(range(100), nile.load().data.volume, 1)[0])


def test_a_weighted_formula_agrees_with_statsmodels(run, sales):
    found = table(run("sales.csv --formula 'sold ~ price' --along DAY --weights shops --table"))
    assert found.start.tolist() == ["2024-01-01", "2024-01-31"]
    expected = smf.wls("sold ~ price", sales[30:], weights=sales.shops[30:]).fit().params
    np.testing.assert_allclose(found.loc[1, expected.index].astype(float), expected)


@pytest.mark.parametrize(
    "model", ["--y sold", "--y sold --along row", "--formula 'sold ~ price' --along row"]
)
def test_rows_are_an_axis(run, sales, model):
    assert table(run(f"sales.csv {model} -k 2 --table")).start.tolist() == [0, 30]


def test_time_unit_and_cov_type(run, sales):
    days, weeks = (table(run(f"sales.csv --y sold --along day -k 2 --table --time-unit {u}")) for u in "DW")
    np.testing.assert_allclose(weeks.slope, 7 * days.slope)
    assert "HC3" in run("sales.csv --y sold --cov-type HC3")[1]


def test_continuous_finds_a_bend_between_rows(run, tmp_path):
    x = np.arange(20)
    pd.DataFrame({"x": x, "z": x % 3, "y": abs(x - 7.25), "v": abs(x - 7.25) + 2 * (x % 3)}).to_csv(
        tmp_path / "f.csv"
    )
    for model in ("--y y", "--y y --along x", "--formula 'v ~ x + z' --along x"):
        found = table(run(f"f.csv {model} --continuous --table"))
        np.testing.assert_allclose(found[["breakpoint", "slope"]], [[np.nan, -1], [7.25, 1]])
    assert "Joinpoint Regression Results" in run("--continuous -k 2 --report out.html")[1]
    assert "No established bend in volume" in (tmp_path / "out.html").read_text(encoding="utf-8")


@pytest.fixture
def deaths(tmp_path):
    rng, months = np.random.default_rng(0), pd.date_range("2010-01-01", periods=96, freq="MS")
    data = pd.DataFrame({"month": months, "petrol": rng.normal(size=96), "rain, mm": rng.normal(size=96)})
    data["calm"] = np.repeat([20, 14], 48) + 4 * np.cos(np.arange(96) * np.pi / 6) + rng.normal(size=96) / 2
    data["y"] = data.calm + 2 * data.petrol
    data.to_csv(tmp_path / "deaths.csv", index=False)
    return data.set_index("month")


@pytest.mark.parametrize(
    ("flags", "shared", "season"),
    [
        ("--y y --degree 0 --shared PETROL --season Y", ["petrol"], "Y"),
        ("--y y --degree 0 --shared petrol,calm --season 12,5", ["petrol", "calm"], [12, 5]),
        ("--y y --degree 0 --shared 'rain, mm' --season 12 --season 5", ["rain, mm"], [12, 5]),
        ("--y y --degree 0 --shared petrol --season Y:1,5", ["petrol"], {"Y": 1, 5: None}),
        ("--formula 'y ~ 1' --shared petrol --season auto", ["petrol"], "auto"),
    ],
)
def test_seasons_and_shared_terms_reach_the_model(run, deaths, flags, shared, season):
    found = table(run(f"deaths.csv --along month -k 2 --table {flags}"))
    model = segstats.SegmentedRegression.from_trend(deaths.y, degree=0, shared=deaths[shared], season=season)
    np.testing.assert_allclose(found.iloc[:, 4], model.fit(2).params[:2], atol=1e-8)


def test_joined_lines_take_shared_terms_either_way(run, deaths):
    expected = segstats.JoinpointRegression(deaths.y, exog=deaths.petrol, season="Y").fit(2).segments.slope
    for model in ("--y y", "--formula 'y ~ 1'"):
        command = f"deaths.csv {model} --along month --continuous --shared petrol --season Y -k 2 --table"
        np.testing.assert_allclose(table(run(command)).slope, expected)


def test_auto_finds_the_step_under_the_season(run, deaths, tmp_path):
    status, out, err = run("deaths.csv --y calm --along month --auto --report out.html")
    assert (status, err) == (0, "") and "in January 2014" in " ".join(out.split()) and "Season, yearly" in out
    assert "Models compared" in (tmp_path / "out.html").read_text(encoding="utf-8")
    assert table(run("--auto --table")).start.tolist() == [1871, 1899]


def test_criterion_and_automatic_errors(run):
    out = run("--criterion strict --cov-type auto")[1]
    assert "(chosen: strict)" in out and " (auto)" in out


def test_advice_is_given_in_flags(run):
    out = run("-k 1")[1]
    assert "--cov-type" in out and "cov_type" not in out


def test_the_report_records_the_command(run, sales, tmp_path):
    command = "sales.csv --formula 'sold ~ price' --along day --report out.html --table"
    assert len(table(run(command))) == 2
    assert html.escape(f"segstats {command}") in (tmp_path / "out.html").read_text(encoding="utf-8")


def test_robust_sets_outliers_aside_and_the_table_warns_of_them(run, tmp_path):
    values = [900 if i == 7 else i // 20 * 9 + i % 5 / 4 for i in range(40)]
    (tmp_path / "f.csv").write_text("\n".join(["y", *map(str, values)]))
    _, out, err = run("f.csv --y y --degree 0 -k 2 --robust --table")
    assert "0,0,19,19," in out
    assert err == "segstats: warning: Rows were set aside as outliers: 1.\n"
    assert "1 outlier among 40 rows" in run("f.csv --y y --auto")[1]
    assert "Set aside" not in run("f.csv --y y --auto --no-robust")[1]


def test_the_table_keeps_large_positions_exact_and_warns_of_dropped_rows(run, tmp_path):
    rows = [f"{1_700_000_000_000_001 + i},{i // 5 * 9 + i % 2}" for i in range(10)]
    (tmp_path / "f.csv").write_text("\n".join(["t,y", *rows, ",3"]))
    _, out, err = run("f.csv --y y --along t --degree 0 -k 2 --table")
    assert "1,1700000000000006,1700000000000010,5," in out
    assert err == "segstats: warning: Rows with missing values were dropped: 1.\n"


@pytest.mark.parametrize(
    ("content", "flags", "start", "level"),
    [
        (b"t,y\n01/02/2020,1\n01/03/2020,2\n", "--dayfirst", "2020-02-01", 1.5),
        (b"t,y\n01/02/2020,1\n01/03/2020,2\n", "--no-dayfirst", "2020-01-02", 1.5),
        (b"t;y\n1;1,120\n2;1,140\n", "--decimal ,", "1", 1.13),
        (b"t,y\n1,dry\n2,3\n3,5\n", "--na-values dry", "2", 4),
        (b"t,y\n13/02/21,1\n14/02/21,2\n", "--first-year 1900", "1921-02-13", 1.5),
    ],
)
def test_a_doubtful_file_names_the_flag_that_settles_it(run, tmp_path, content, flags, start, level):
    (tmp_path / "f.csv").write_bytes(content)
    command = "f.csv --y y --along t --degree 0 -k 1 --table"
    doubt = run(command)[2]
    assert flags.split()[0] in doubt and doubt.count("\n") == 1 and "=" not in doubt
    found = table(run(f"{command} {flags}"))
    assert (str(found.start[0]), found.level[0]) == (start, level)


def test_the_other_file_flags_reach_the_reader(run, tmp_path):
    (tmp_path / "f.txt").write_bytes("год:сток\n1:2\n2:4\n".encode("koi8-r"))
    assert table(run("f.txt --y сток --encoding koi8-r --sep : --degree 0 --table")).level[0] == 3
    with pd.ExcelWriter(tmp_path / "f.xlsx") as book:
        for sheet, values in {"a": [1, 2], "b": [5, 7]}.items():
            pd.Series(values).to_excel(book, sheet_name=sheet, header=False, index=False)
    for sheet in "b2":
        assert (
            table(run(f"f.xlsx --y column1 --header-row 0 --sheet {sheet} --degree 0 --table")).level[0] == 6
        )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sales.csv", "The columns are 'day', 'price', 'sold'"),
        ("sales.csv --y sld", "no column 'sld' for --y. The columns are 'day', 'price', 'sold'"),
        ("sales.csv --y sold --along dy", "no column 'dy' for --along"),
        ("sales.csv --formula 'sold ~ table' --along day", "not defined. The columns are 'day', 'price'"),
        ("sales.csv --formula 'sold ~ price'", "needs --along"),
        ("sales.csv --formula 'sold ~ (' --along day", "formula 'sold ~ (' failed"),
        ("sales.csv --formula 'sold ~ day' --along day", "Use --y for a trend"),
        ("sales.csv --y town", "holds text, such as 'Ely'"),
        ("sales.csv --y day", "holds dates"),
        ("sales.csv --y blank", "is empty"),
        ("sales.csv --y remark", "'see note' in row 61"),
        ("sales.csv --y sold --weights price", "must be positive"),
        ("sales.csv --y sold --report ./sales.csv", "would overwrite"),
        ("absent.csv --y sold", "absent.csv"),
        ("--report no/such/folder.html", "folder.html"),
        ("--y volume --formula 'volume ~ 1'", "not both"),
        ("--formula 'volume ~ 1' --degree 1", "--degree is for --y"),
        ("--continuous --degree 2", "straight lines"),
        ("--time-unit Y", "column of dates"),
        ("-k 60", "Lower k or --min-size"),
        ("-k two", "invalid int value"),
        ("-k 2 --max-k 4", "--max-k"),
        ("--min-size 2.5", "--min-size must be a whole number"),
        ("--cov-type robust", "HC3"),
        ("--auto --degree 0 -k 2", "either it or --degree and -k."),
        ("--auto --cov-type nonrobust", "either it or --cov-type."),
        ("--auto --season 12 --continuous", "either it or --continuous and --season."),
        ("-k 2 --criterion bic", "--criterion serves"),
        ("--season fortnight", "--season"),
        ("sales.csv --y sold --shared cost", "no column 'cost' for --shared"),
        ("sales.csv --y sold --shared town", "For categories, use --formula"),
        ("--colour red", "unrecognized"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(run, sales, command, message):
    status, out, err = run(command)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("segstats: error: ") and message in err


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"segstats {segstats.__version__}\n"


def test_standard_input_and_an_output_encoding_that_lacks_a_name(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    command = [sys.executable, "-m", "segstats", "-", "--y", "CO₂", "--degree", "0"]
    done = subprocess.run(command, input="CO₂\n1\n2\n6\n".encode("utf-16"), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"CO\u2082" in done.stdout and b"3.0000" in done.stdout


def test_a_closed_pipe_is_no_error():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "segstats"], **pipes) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_given_breakpoints_and_counts(run, sales):
    sales.assign(sold=sales.sold.round()).to_csv("sales.csv", index=False)
    flags = "--degree 0 --breakpoints 2024-01-11,2024-02-01 --family poisson --exposure shops --table"
    found = table(run(f"sales.csv --y sold --along day {flags}"))
    sums = sales[["sold", "shops"]].round().groupby(np.repeat([0, 1, 2], [10, 21, 29])).sum()
    np.testing.assert_allclose(found["level"], np.log(sums.sold / sums.shops))
    assert table(run("--breakpoints 1900 --table"))["start"].tolist() == [1871, 1900]
    assert "must too" in run("--breakpoints 1900-01")[2]
    assert "--family" in run("sales.csv --y sold --exposure shops")[2]


def test_held_slopes(run):
    pd.DataFrame({"dose": range(10), "crop": np.minimum(np.arange(10), 4.5)}).to_csv("trial.csv")
    found = table(run("trial.csv --y crop --along dose --slopes free,0 --table"))
    np.testing.assert_allclose([*found["slope"], found["breakpoint"][1]], [1, 0, 4.5], atol=1e-9)
    assert "'free'" in run("trial.csv --y crop --slopes up,0")[2]


def test_a_date_split_over_columns_with_quoted_names(run, tmp_path):
    rows = [
        (year, month, month % 3 + 10 * (year >= 2013)) for year in range(2010, 2016) for month in range(1, 13)
    ]
    pd.DataFrame(rows, columns=['"Year"', '"Month"', '"cases"']).to_excel(tmp_path / "a.xlsx", index=False)
    for model in "--y cases --degree 0", "--formula cases~1":
        found = table(run(f"a.xlsx {model} --along year,month -k 2 --table"))
        assert found.start.tolist() == ["2010-01-01", "2013-01-01"]
    status, _, message = run("a.xlsx --y cases --along year,cases")
    assert status == 2 and "Only one variable can break" in message
