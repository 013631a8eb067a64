"""The README and the docs: their code runs, their links lead somewhere, and the reference is complete."""

import re
from pathlib import Path

import pytest

import segstats

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
CODE = {
    name: re.findall(r"(?s)```python\n(.*?)```", path.read_text(encoding="utf-8"))
    for name, path in PAGES.items()
}


@pytest.mark.parametrize("page", sorted({"README.md", *(name for name in CODE if CODE[name])}))
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CODE[page]
    exec("\n".join(CODE[page]), {})


def test_the_readme_shows_what_its_example_prints(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(CODE["README.md"][0], {})
    printed = capsys.readouterr().out.splitlines()
    assert printed == re.findall(r"(?m)^print\(.*  # (.*)$", CODE["README.md"][0]) != []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", PAGES[page].read_text(encoding="utf-8"))
    assert [link for link in links if not (PAGES[page].parent / link).exists()] == []


def test_the_reference_names_everything_public():
    text = "".join(PAGES[page].read_text(encoding="utf-8") for page in ("api.md", "groups.md"))
    named = set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", text))))
    models = segstats.SegmentedRegression.from_trend(range(9)), segstats.JoinpointRegression(range(9))
    members = {
        name for each in (*models, *(m.fit(1) for m in models)) for name in dir(each) if name[0] != "_"
    }
    assert {*members, *segstats.__all__, *segstats.simulate.__all__} - named == set()
