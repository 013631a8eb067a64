"""Reports of each kind, opened in Chromium at a desktop's width, at a phone's, and printed on A4."""

import io
import re
import unicodedata
from functools import cache
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright
from pypdf import PdfReader

from segstats.report import images
from tests.report import legibility
from tests.report.kinds import KINDS

pytestmark = [pytest.mark.slow, pytest.mark.browser]

FAULTS = Path(__file__).with_name("faults.js").read_text()
LEAST_PIXELS = 9
DESKTOP = {"width": 1280, "height": 720}
PHONE = {"width": 390, "height": 844}
A4 = {"width": 680, "height": 1009}  # inside margins of 15 mm
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-gpu"]
ADDRESS_END = 200  # characters, which tell the pictures apart
LAID_OUT_ALIKE = ("logged", "plateau", "pooled")  # Their pages have no part that another kind's lacks.
SMALLEST_TEXT = {}  # of each picture, as a share of its width
PICTURE_FAULTS = {}


@pytest.fixture(scope="module", autouse=True)
def measure_pictures():
    """A browser cannot see the text in a picture, so measure each figure as it is saved."""
    save = images.as_address

    def measured(figure, *arguments, **options):
        address = save(figure, *arguments, **options)
        points = legibility.smallest_points(figure)
        SMALLEST_TEXT[address[-ADDRESS_END:]] = points / 72 / figure.get_figwidth()
        PICTURE_FAULTS[address[-ADDRESS_END:]] = legibility.faults(figure, is_drawn=True)
        return address

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(images, "as_address", measured)
        yield


@pytest.fixture(scope="module")
def tab(chromium):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser.new_page()
        browser.close()


@cache
def report(kind):
    return KINDS[kind]().to_html()


def faults(tab, html, screen, media="screen"):
    tab.set_viewport_size(screen)
    tab.emulate_media(media=media)
    tab.set_content(html)
    found = tab.evaluate(FAULTS, {"smallest": SMALLEST_TEXT, "leastPixels": LEAST_PIXELS})
    shown = tab.evaluate(f"[...document.images].map(image => image.currentSrc.slice(-{ADDRESS_END}))")
    return found + [fault for address in shown for fault in PICTURE_FAULTS[address]]


def lost_in_print(tab):
    """Return the numbers in the tables of the open page that its PDF lacks."""
    numbers = re.findall(r"\d[\d.,]*\d", " ".join(tab.locator("td").all_text_contents()))
    pdf = PdfReader(io.BytesIO(tab.pdf(format="A4")))
    printed = unicodedata.normalize("NFKC", "".join(page.extract_text() for page in pdf.pages))
    printed = re.sub(r"\s", "", printed)
    assert numbers
    return [number for number in numbers if number not in printed]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in LAID_OUT_ALIKE])
def test_nothing_is_cut_off_or_too_small(tab, kind):
    assert faults(tab, report(kind), PHONE) == []
    assert faults(tab, report(kind), DESKTOP) == []

    title, sentence, chart = (tab.locator(tag).first.bounding_box() for tag in ("h1", "li", "img"))
    assert title["y"] < sentence["y"] < chart["y"] < tab.locator("table").first.bounding_box()["y"]
    assert chart["y"] + chart["height"] <= DESKTOP["height"], "The chart is not all on the first screen."

    assert faults(tab, report(kind), A4, "print") == []
    assert lost_in_print(tab) == []


@pytest.mark.parametrize("kind", ["seasonal", "regression", "many_series"])
def test_the_view_in_a_notebook_fits_too(tab, kind):
    page = f"<!DOCTYPE html><body style='font: 14px sans-serif; margin: 16px'>{KINDS[kind]()._repr_html_()}"
    assert faults(tab, page, PHONE) == faults(tab, page, DESKTOP) == []


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("@container", "@never", "overflows: <table>"),
        ("</style>", "td { max-width: 2ch !important; white-space: nowrap }</style>", "overflows: <td>"),
        ("</style>", "td { max-width: 2ch !important }</style>", "broken across lines"),
        ("</style>", "figcaption { font-size: 6px }</style>", "too small: <figcaption>"),
        ("<source", "<unused", "too small: text of"),
    ],
)
def test_the_check_finds_a_planted_fault(tab, old, new, fault):
    found = faults(tab, report("seasonal").replace(old, new), PHONE)
    assert any(each.startswith(fault) for each in found), found


def test_the_check_finds_columns_that_are_lost_in_print(tab):
    scrolling = ".segstats-table { overflow-x: auto } table { min-width: 1500px }</style>"
    assert faults(tab, report("seasonal").replace("</style>", scrolling), A4, "print")
    assert lost_in_print(tab)
