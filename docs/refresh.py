"""Run the examples in the manual, and bring their printed output and their pictures up to date.

python docs/refresh.py                       # every page
python docs/refresh.py docs/which-model.md   # only these

A page's Python blocks run in order, as one script. A text block directly below one holds what it prints, and
a picture in ``images/`` directly below that is the last figure that it drew.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(\n```text\n(?P<printed>.*?)```\n)?"
    r"(\n!\[[^]]*\]\((?P<picture>(docs/)?images/[\w-]+\.png)\))?",
    re.DOTALL,
)
DOTS_PER_INCH = 120
COLOURS = 256  # A palette makes the files a third as large, and these plots need no more.


def save_picture(path: Path) -> None:
    drawn = io.BytesIO()
    plt.gcf().savefig(drawn, format="png", dpi=DOTS_PER_INCH)
    picture = Image.open(drawn).convert("RGB")
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path, optimize=True)


def run(code: str, variables: dict) -> str:
    """Run a block, and return what it prints."""
    output = io.StringIO()
    whole_tables = pd.option_context("display.width", 100, "display.max_columns", None)
    with contextlib.redirect_stdout(output), whole_tables:
        exec(code, variables)
    return "".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines())


def refreshed(page: Path, draw: bool = False) -> str:
    """Return the page's text with what its examples print now. With ``draw``, also write its pictures."""
    variables: dict = {}

    def refresh(example: re.Match) -> str:
        printed = run(example["code"], variables)
        if example["picture"] and not plt.get_fignums():
            raise ValueError(f"The code above {example['picture']} draws nothing. Add a call of plot().")
        if example["picture"] and draw:
            save_picture(page.parent / example["picture"])
        plt.close("all")
        if example["printed"] is None:
            return example[0]
        before = example.string[example.start() : example.start("printed")]
        after = example.string[example.end("printed") : example.end()]
        return before + printed + after

    plt.close("all")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # Some examples write files.
        return EXAMPLE.sub(refresh, page.read_text(encoding="utf-8"))


def main() -> None:
    plt.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(page.name, flush=True)
        page.write_text(refreshed(page, draw=True), encoding="utf-8")


if __name__ == "__main__":
    main()
