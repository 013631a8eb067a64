"""A notebook that showed progress bars and the slider is clean when it is opened again without a kernel."""

import nbclient
import nbformat
import pytest
from bs4 import BeautifulSoup

pytestmark = pytest.mark.slow

WIDGET = "application/vnd.jupyter.widget-view+json"
CELLS = {
    "start": """
import numpy as np, pandas as pd, segstats
y = np.repeat([0.0, 5.0], 30) + np.random.default_rng(0).normal(size=60)
model = segstats.SegmentedRegression.from_trend(y, degree=0)
""",
    "fit": "results = model.fit(2, method='dp', progress=True)",
    "groups": """
table = pd.DataFrame({"y": y, "g": np.arange(60) % 2})
levels = lambda g: segstats.SegmentedRegression.from_trend(g.y, degree=0).fit(2)
groups = segstats.fit_groups(table, "g", levels, progress=True)
""",
    "unattended": "model.explore(max_k=4)",
    "attended": "view = model.explore(max_k=4)\nview",
    "move": "view.slider.value = 3",
}


class Client(nbclient.NotebookClient):
    """Runs one cell as a person would, and keeps all that is shown while the cells run."""

    shown = ""

    async def async_execute_cell(self, cell, *arguments, **options):
        self.kc.allow_stdin = cell.source == CELLS["attended"]
        return await super().async_execute_cell(cell, *arguments, **options)

    def process_message(self, message, *arguments):
        self.shown += message["content"].get("data", {}).get("text/plain", "")
        return super().process_message(message, *arguments)


@pytest.fixture(scope="module")
def executed(tmp_path_factory):
    """Each cell's outputs in the saved file, and the text that was shown meanwhile."""
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    client = Client(notebook, store_widget_state=False)  # as JupyterLab saves by default
    client.execute()
    path = tmp_path_factory.mktemp("saved") / "saved.ipynb"
    nbformat.write(notebook, path)
    reopened = nbformat.read(path, as_version=4)
    assert "widgets" not in reopened.metadata
    # A first run also prints that the kernels are compiling.
    outputs = [[each for each in cell.outputs if each.get("name") != "stdout"] for cell in reopened.cells]
    return dict(zip(CELLS, outputs, strict=True)), client.shown


@pytest.mark.parametrize(("cell", "label"), [("fit", "Searching"), ("groups", "Fitting groups")])
def test_a_bar_is_shown_and_leaves_nothing(executed, cell, label):
    saved, shown = executed
    assert label in shown
    assert [output.get("data") for output in saved[cell]] == [{"text/plain": ""}]


def test_an_executed_notebook_has_the_picture_and_no_widget(executed):
    (output,) = executed[0]["unattended"]
    assert WIDGET not in output.data
    card = BeautifulSoup(output.data["text/html"], "html.parser")
    assert card.img["src"].startswith("data:image/png") and "2 segments" in card.text


def test_the_picture_follows_the_slider_and_does_not_need_it(executed):
    slider, picture = executed[0]["attended"]
    assert WIDGET in slider.data and "Run this cell" in slider.data["text/plain"]
    assert WIDGET not in picture.data
    assert "3 segments" in picture.data["text/html"] and "<img" in picture.data["text/html"]
