"""The runner of paper/mutants.py tells a failed check from a crash, and its faults still apply."""

import json

import pytest

from paper import mutants
from segstats.search import merging

pytestmark = pytest.mark.slow

CALL = "from segstats.search import merging\nimport numpy as np\ntop = merging.largest(np.arange(5.0), 1)\n"


def notebook(folder, *cells):
    path = folder / "00-demo.md"
    header = "---\njupytext:\n  text_representation: {extension: .md, format_name: myst}\n---\n# Title\n"
    path.write_text(header + "".join(f"\n```{{code-cell}} ipython3\n{cell}\n```\n" for cell in cells))
    return path


def changed(new, **fields):
    return mutants.Mutant(
        "a fault", "00", mutants.edit(merging.largest, "values == threshold", new), **fields
    )


@pytest.mark.parametrize("mutant", mutants.MUTANTS, ids=lambda mutant: mutant.name)
def test_every_change_applies_and_names_notebooks(mutant):
    with mutant.change():
        for number in mutant.notebooks.split():
            assert list((mutants.ROOT / "notebooks").glob(f"*/{number}-*.md"))


@pytest.mark.parametrize(
    ("new", "outcome"),
    [
        ("values < threshold", "killed"),
        ("values >= threshold", "survived"),
        ("missing", "crashed"),
        ("np.testing.assert_equal(0, 1)", "crashed"),  # an assertion, but not the notebook's
    ],
)
def test_only_a_failed_check_is_a_kill(tmp_path, new, outcome):
    path = notebook(tmp_path, CALL, ":tags: [agreement]\n\nassert False", "assert top == [4]")
    record, is_well = mutants.try_all([(path, changed(new))])
    assert (record["mutants"][0]["outcome"], is_well) == (outcome, outcome == "killed")
    assert mutants.run(path) == ("survived", "")


def test_a_variant_that_obeys_the_theorem_must_pass(tmp_path):
    path = notebook(tmp_path, CALL, "assert top == [4]")
    assert mutants.try_all([(path, changed("values >= threshold", obeys="Why."))])[1]
    assert not mutants.try_all([(path, changed("values < threshold", obeys="Why."))])[1]


def test_a_notebook_that_fails_anyway_proves_nothing(tmp_path):
    with pytest.raises(SystemExit, match="no fault applied"):
        mutants.try_all([(notebook(tmp_path, "assert False"), changed("values < threshold"))])


def test_a_fault_that_no_longer_applies_is_named():
    stale = mutants.edit(merging.largest, "no such text", "")
    with pytest.raises(SystemExit, match="largest no longer holds"), stale():
        pass


def test_saving_some_runs_keeps_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(mutants, "RESULTS", tmp_path / "mutants.json")
    runs = [(tmp_path / "00-demo.md", changed("")._replace(name=name)) for name in "ab"]
    for name, outcome in ("b", "survived"), ("a", "killed"), ("b", "killed"), ("dropped", "killed"):
        row = {"fault": name, "notebook": "00-demo", "outcome": outcome}
        mutants.save({"mutants": [row], "variants": []}, runs)
    rows = json.loads(mutants.RESULTS.read_text())["mutants"]
    assert [(row["fault"], row["outcome"]) for row in rows] == [("a", "killed"), ("b", "killed")]
