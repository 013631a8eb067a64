"""The paper builds from the saved results, and what it says follows from them."""

import re
import subprocess
import sys

import pytest

from paper import build, facts

PAGE = build.ROOT / "docs" / "inference.md"


@pytest.fixture
def results():
    return facts.load(build.PAPER / "results")


def set_all(rows, **values):
    for row in rows:
        row.update(values)


def test_the_build_writes_a_paper_and_the_current_rates_into_the_given_folder(tmp_path):
    kept = [PAGE, build.PAPER / "paper.pdf"]
    before = [path.stat().st_mtime_ns for path in kept]
    subprocess.run([sys.executable, build.PAPER / "build.py", "--output", "out"], cwd=tmp_path, check=True)
    pages = re.findall(rb"/Type\s*/Page\b", (tmp_path / "out" / "paper.pdf").read_bytes())
    assert 6 <= len(pages) <= 10
    assert (tmp_path / "out" / PAGE.name).read_text(encoding="utf-8") == PAGE.read_text(encoding="utf-8")
    assert [path.stat().st_mtime_ns for path in kept] == before


def test_the_text_quotes_every_computed_number(results):
    quoted = set(re.findall(r"#m\.(\w+)", (build.PAPER / "paper.typ").read_text(encoding="utf-8")))
    assert quoted == set(facts.numbers(results))


def test_every_notebook_saved_its_seed_and_machine(results):
    studies = {source.stem for source in build.notebooks(["theorems", "experiments"])}
    assert studies == set(facts.STUDIES.values()) - {"benchmark"}
    for key in results.keys() - {"benchmark"}:
        assert results[key]["seed"] == 0 and results[key]["environment"]["cpu"]


@pytest.mark.parametrize(("speedup", "expected"), [(900, "reproduced"), (20, "not reproduced")])
def test_verdicts_on_speed_follow_the_results(results, speedup, expected):
    set_all(results["figure1"]["table"] + results["dow"]["table"], speedup=speedup)
    set_all(results["figure2"]["sooner"], sooner=speedup)
    assert [row[-1] for row in facts.claims(results)[2:]] == [expected] * 3


def test_a_claim_can_hold_on_one_kind_of_data(results):
    for row in results["figure1"]["table"]:
        row["mse_ratio"] = 3 if row["workload"] == "linear" else 5
    assert [row[-1] for row in facts.claims(results)[:2]] == ["linear only", "not reproduced"]


def test_a_control_that_passes_puts_its_check_in_doubt(results):
    next(row for row in results["dp"]["checks"] if row["case"].startswith("control"))["as_expected"] = False
    assert [row[-1] for row in facts.checks(results)[:2]] == ["in doubt", "holds"]


def test_the_peer_table_tolerates_missing_runs():
    def run(method, n, seconds, excess):
        problem = {"task": "given k", "workload": "steps", "k": 3, "n": 1000 * n, "segments": 3}
        return {**problem, "method": method, "seconds": seconds, "ssr_excess": excess}

    rows = [run("segstats auto", n, 0.01, 0.0) for n in (10, 20, 30)]
    rows += [run("rough", 10, 0.5, 0.02), run("exact", 10, 3.0, 0.0), run("bare pass", 10, 0.001, None)]
    rows += [run("rough", 20, 1.0, None)]
    assert facts.peers({"benchmark": {"rows": rows}}) == [
        ["given k", "steps", "3", "10,000", "10 ms", "0", "rough", "500 ms", "2%", "exact", "3.0 s"],
        ["", "", "", "20,000", "10 ms", "0", "rough", "1.0 s", "–", "–", "–"],
    ]


@pytest.mark.parametrize(("value", "text"), [(4949, "4,900"), (9.96, "10"), (3, "3.0"), (0.01234, "0.012")])
def test_rounding(value, text):
    assert facts.number(value) == text


def test_rates_replace_only_what_lies_between_the_markers():
    page = "a\n<!-- rates -->\nold\n<!-- /rates -->\nb\n"
    assert build.fill_rates(page, "new\n") == page.replace("old", "new")
    with pytest.raises(SystemExit, match="needs the lines"):
        build.fill_rates("a\n", "new\n")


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
