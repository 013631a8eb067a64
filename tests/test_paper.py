"""The paper builds from the saved results, and what it and the docs say follows from them."""

import re
import subprocess
import sys

import pytest

from paper import build, facts, formats, rates, reproduce, speed

pytestmark = pytest.mark.slow


@pytest.fixture
def results():
    return facts.load(build.PAPER / "results")


def runs(*rows):
    """Return a benchmark of (method, n, seconds, excess) on one workload."""
    problem = {"task": "given k", "workload": "steps", "k": 3, "segments": 3, "proved": True}
    names = ("method", "n", "seconds", "excess")
    return speed.Runs({"rows": [problem | dict(zip(names, row, strict=True)) for row in rows]})


def test_the_build_writes_a_paper_and_the_current_pages_into_the_given_folder(tmp_path, results):
    names = list(build.passages(results))
    kept = [build.ROOT / name for name in [*names, "paper/paper.pdf"]]
    before = [path.stat().st_mtime_ns for path in kept]
    subprocess.run([sys.executable, build.PAPER / "build.py", "--output", "out"], cwd=tmp_path, check=True)
    pages = re.findall(rb"/Type\s*/Page\b", (tmp_path / "out" / "paper" / "paper.pdf").read_bytes())
    assert 12 <= len(pages) <= 24
    for name in names:
        assert (tmp_path / "out" / name).read_text("utf-8") == (build.ROOT / name).read_text("utf-8")
    assert [path.stat().st_mtime_ns for path in kept] == before


def test_the_text_quotes_every_computed_number(results):
    text = "".join(path.read_text(encoding="utf-8") for path in build.PAPER.rglob("*.typ"))
    quoted = set(re.findall(r"(?:#|#if )m\.(\w+)", text))
    assert quoted == set(facts.numbers(results))


def test_every_notebook_saved_its_seed_and_machine(results):
    assert {source.stem for source in build.notebooks(["theorems", "experiments"])} == {
        *facts.STUDIES.values()
    }
    for key in facts.STUDIES:
        assert results[key]["seed"] == 0 and results[key]["environment"]["cpu"]


@pytest.mark.parametrize("kind", ["control", "trivial"])
def test_a_wrong_estimator_that_passes_fails_its_check_and_stops_the_build(results, kind):
    facts.verify(results)
    held = int(facts.numbers(results)["checks_held"])
    wrong = next(row for row in results["dp"]["checks"] if row["case"].startswith(kind))
    wrong["as_expected"] = False
    assert facts.numbers(results)["checks_held"] == str(held - 1)
    assert facts.checks(results)[1][0].endswith(f"Fails: {wrong['check']}")
    with pytest.raises(SystemExit, match="failed by its controls and the trivial"):
        facts.verify(results)


def test_a_check_of_errors_does_not_count_unless_the_trivial_estimators_ran(results):
    results["dp"]["checks"] = [row for row in results["dp"]["checks"] if "trivial" not in row["case"]]
    assert not facts.outcomes(results).query("study == 'dp'").holds.any()


def test_a_failure_that_the_text_does_not_explain_stops_the_build(results):
    results["time"]["checks"][0]["as_expected"] = False
    with pytest.raises(SystemExit, match="only the checks it explains"):
        facts.verify(results)


def test_every_rate_has_a_cell_of_its_own_with_its_error(results):
    cells = [
        cell for table in rates.Rates(results["beyond"]).tables().values() for row in table for cell in row
    ]
    with_error = [cell for cell in cells if re.fullmatch(r"(† )?[\d.]+ \([\d.]+\)", cell)]
    assert len(with_error) == len(results["beyond"]["rates"])
    assert rates.standard_error(0.5, 100) == "5.0"


def test_the_pins_are_exact_and_hold_what_the_bench_extra_needs():
    lines = [line for line in reproduce.PINS.read_text().splitlines() if line[0] not in "#-"]
    assert all(re.fullmatch(r"[a-z0-9-]+==[\w.]+", line) for line in lines)
    pinned = {line.partition("==")[0] for line in lines}
    assert {"numpy", "llvmlite", "distributed", "typst", "ruptures-rs"} <= pinned and "segstats" not in pinned


def test_the_closure_follows_extras_and_leaves_out_the_others():
    found = reproduce.closure("dask")
    assert {"numba", "llvmlite", "distributed"} <= set(found) and "typst" not in found


def test_the_timed_and_the_slow_notebooks_exist():
    assert {*reproduce.TIMED, *reproduce.SLOWEST} <= {source.stem for source in reproduce.notebooks([])}


def test_the_tally_counts_every_verdict_under_the_settings_of_the_code():
    def claims(*verdicts):
        return {"claims": [{"settings": s, "verdict": v} for v in verdicts for s in ("code", "text")]}

    found = {"figure1": claims("reproduced", "not reproduced"), "figure2": claims("within a factor of 2")}
    assert re.findall(r"\d+", facts.tally(found | {"dow": claims("reproduced")})) == ["2", "4", "1"]


def test_every_quicker_peer_is_listed_against_our_method_of_the_same_promise():
    ours = [(speed.DEFAULT, n, 0.01, 0.0) for n in (1000, 10_000, 100_000)] + [(speed.EXACT, 1000, 1.0, 0.0)]
    rough = [("rough", 1000, 0.002, 3.0), ("rough", 10_000, 0.005, 11.0), ("rough", 100_000, 0.5, 99.0)]
    others = [("mvsr dp", 1000, 0.5, 0.0), ("bare pass", 1000, 1e-6, None)]
    assert speed.losses(runs(*ours, *rough, *others)) == [
        ["given k", "rough", "steps at 10³, 10⁴", "5.0×", "11σ²"],
        ["", "mvsr dp", "steps at 10³", "2.0×", "0"],
    ]


def test_a_peer_may_be_missing_but_our_own_run_may_not():
    found = runs((speed.DEFAULT, 1000, 0.01, 0.0), ("mvsr dp", 1000, 1.0, 0.0))
    assert found.quickest(found.ours("given k", "steps", 1000)) is None
    with pytest.raises(SystemExit, match="larger --limit"):
        found.ours("given k", "steps", 2000)


def test_a_task_with_no_breaks_to_score_is_tabulated_and_counted_among_the_losses(results):
    problem = {"task": "first call", "workload": "steps", "n": 200, "d": 1, "k": 3, "peak_mb": 0.0}
    problem |= {"proved": None, "segments": None, "excess": None}
    times = {speed.DEFAULT: 8.0, "segstats, once compiled": 1.0, "peer": 2.0, "statsmodels OLS": 4.0}
    rows = [row for row in results["benchmark"]["rows"] if row["task"] != "first call"]
    rows += [problem | {"method": method, "seconds": seconds} for method, seconds in times.items()]
    found = speed.Runs(results["benchmark"] | {"rows": rows})
    assert "| first call | 200 | steps | 8.0 s | – | – | peer | 0.25× | – | 0.50× |" in speed.summary_page(
        found
    )
    assert "| first call | peer | steps at 200 | 4.0× | – |" in speed.losses_page(found)
    assert "| segstats, once compiled | 1.0 s |" in speed.runs_page(found)


@pytest.mark.parametrize(("value", "text"), [(4949, "4,900"), (9.96, "10"), (3, "3.0"), (0.01234, "0.012")])
def test_rounding(value, text):
    assert formats.number(value) == text


def test_a_passage_replaces_only_what_lies_between_its_markers():
    page = "a\n<!-- rates -->\nold\n<!-- /rates -->\nb\n"
    assert build.fill(page, {"rates": "new\n"}) == page.replace("old", "new")
    with pytest.raises(SystemExit, match="needs the lines"):
        build.fill("a\n", {"rates": "new\n"})


def test_missing_results_and_unknown_notebooks_are_named(tmp_path):
    with pytest.raises(SystemExit, match=r"lacks 01-exact-dp\.json.*--rerun"):
        facts.load(tmp_path)
    with pytest.raises(SystemExit, match="No notebook matches '77'"):
        build.notebooks(["77"])


def test_a_warning_from_typst_fails_the_build(tmp_path, monkeypatch):
    (tmp_path / "paper.typ").write_text('#set text(font: "No Such Font")\nText')
    monkeypatch.setattr(build, "PAPER", tmp_path)
    with pytest.raises(SystemExit, match="Typst warned"):
        build.typeset({}, tmp_path / "paper.pdf")
    assert not (tmp_path / "paper.pdf").exists()
