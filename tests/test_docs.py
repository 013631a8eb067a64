"""The README and the docs: their code runs, their links lead somewhere, and the reference is complete."""

import re
from pathlib import Path

import pytest

import segstats
from docs import refresh

pytestmark = pytest.mark.slow

PAGES = {
    path.relative_to(refresh.ROOT).as_posix(): path
    for path in [*refresh.PAGES, *sorted(refresh.ROOT.glob("docs/reference/*.md"))]
}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


@pytest.mark.parametrize("page", [name for name in PAGES if "```python" in TEXTS[name]])
def test_a_pages_code_runs_and_prints_what_the_page_shows(page):
    assert refresh.refreshed(PAGES[page]) == TEXTS[page], (
        f"Run python docs/refresh.py {page}, and reread the page."
    )


def test_stale_output_would_be_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(1 + 1)\n```\n\n```text\n3\n```\n", encoding="utf-8")
    assert refresh.refreshed(page) == "```python\nprint(1 + 1)\n```\n\n```text\n2\n```\n"


def test_every_picture_is_drawn_by_an_example():
    examples = [example for text in TEXTS.values() for example in refresh.EXAMPLE.finditer(text)]
    drawn = {Path(example["picture"]).name for example in examples if example["picture"]}
    assert drawn == {path.name for path in refresh.ROOT.glob("docs/images/*.png")}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", TEXTS[page])
    assert [link for link in links if not (PAGES[page].parent / link).exists()] == []


def test_the_reference_names_everything_public():
    named = set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", TEXTS["docs/api.md"]))))
    models = segstats.SegmentedRegression.from_trend(range(9)), segstats.JoinpointRegression(range(9))
    members = {
        name for each in (*models, *(m.fit(1) for m in models)) for name in dir(each) if name[0] != "_"
    }
    assert {*members, *segstats.__all__, *segstats.simulate.__all__} - named == set()
