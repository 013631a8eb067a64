"""Build paper.pdf, and the measured figures in the README and the docs, from the saved results.

python paper/build.py              # in seconds
python paper/build.py --rerun      # first run every notebook at full scale, in place
python paper/build.py --rerun 07   # or only the notebooks whose path contains 07
"""

import argparse
import json
import os
import sys
import time
from pathlib import Path

import typst

PAPER = Path(__file__).resolve().parent
ROOT = PAPER.parent
sys.path.insert(0, str(ROOT))  # so that the script runs from any folder

from paper import facts, speed  # noqa: E402

CELL_SECONDS = 1200


def notebooks(wanted: list[str]) -> list[Path]:
    """Return the notebooks whose path below notebooks/ contains any wanted text, or all of them."""
    folder = ROOT / "notebooks"
    every = [
        path for part in ("theorems", "experiments", "guide") for path in sorted(folder.glob(f"{part}/*.md"))
    ]
    names = {path: path.relative_to(folder).as_posix() for path in every}
    if unknown := [text for text in wanted if not any(text in name for name in names.values())]:
        raise SystemExit(f"No notebook matches {unknown[0]!r}. They are: {', '.join(names.values())}.")
    return [path for path, name in names.items() if not wanted or any(text in name for text in wanted)]


def rerun(sources: list[Path]) -> None:
    """Execute each MyST source at full scale, and write its .ipynb twin."""
    import jupytext
    import nbformat
    from nbclient import NotebookClient
    from tqdm import tqdm

    os.environ["SEGSTATS_SCALE"] = "full"
    os.environ.pop("MPLBACKEND", None)  # any but the kernel's own would leave the figures out
    for number, source in enumerate(sources, 1):
        notebook, start = jupytext.read(source), time.perf_counter()
        for index, cell in enumerate(notebook.cells):
            cell.id = f"cell-{index}"  # random ids would change every file on every run
        label = f"[{number}/{len(sources)}] {source.parent.name}/{source.stem}"
        with tqdm(total=len(notebook.cells), desc=label, unit="cell", leave=False, disable=None) as bar:
            NotebookClient(
                notebook,
                timeout=CELL_SECONDS,
                record_timing=False,
                extra_arguments=["--IPKernelApp.log_level=ERROR"],
                store_widget_state=False,
                resources={"metadata": {"path": source.parent}},
                on_cell_start=lambda **_: bar.update(),
            ).execute()
        notebook.metadata.get("jupytext", {}).pop("text_representation", None)
        nbformat.write(notebook, source.with_suffix(".ipynb"))
        source.touch()  # jupytext takes a newer .ipynb for an edit that its source lacks
        print(f"{label}: {time.perf_counter() - start:.0f} s", flush=True)


def typeset(found: dict, target: Path) -> None:
    """Write the PDF, unless Typst has any warning."""
    try:
        pdf, warnings = typst.compile_with_warnings(
            str(PAPER / "paper.typ"), sys_inputs={"facts": json.dumps(found)}, ignore_system_fonts=True
        )
    except typst.TypstError as error:
        raise SystemExit(error.diagnostic) from None
    if warnings:
        raise SystemExit("Typst warned:\n" + "\n".join(warning.diagnostic for warning in warnings))
    target.write_bytes(pdf)


def passages(results: facts.Results) -> dict[str, dict[str, str]]:
    """Return, for each page, the text that belongs between each pair of its markers."""
    runs = speed.Runs(results["benchmark"])
    return {
        "README.md": {"speed": speed.readme(runs)},
        "docs/inference.md": {"rates": facts.rates_markdown(results)},
        "docs/performance.md": {
            "summary": speed.summary_page(runs),
            "losses": speed.losses_page(runs),
            "scale": speed.scale_page(results["scale"]),
        },
        "docs/benchmark-runs.md": {"runs": speed.runs_page(runs)},
    }


def fill(page: str, texts: dict[str, str]) -> str:
    """Put each text between the page's markers of that name."""
    for name, text in texts.items():
        start, stop = f"<!-- {name} -->\n", f"<!-- /{name} -->"
        before, _, rest = page.partition(start)
        if stop not in rest:
            raise SystemExit(f"A page needs the lines {start.strip()} and {stop}. Restore them.")
        page = before + start + text + rest[rest.index(stop) :]
    return page


def publish(folder: Path = ROOT) -> None:
    """Write the pages and the paper below ``folder``."""
    results = facts.load(PAPER / "results")
    for name, texts in passages(results).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(fill((ROOT / name).read_text(encoding="utf-8"), texts), encoding="utf-8")
        print(f"Wrote {os.path.relpath(folder / name)}")
    (pdf := folder / "paper" / "paper.pdf").parent.mkdir(exist_ok=True)
    typeset(facts.collect(results), pdf)
    print(f"Wrote {os.path.relpath(pdf)}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rerun", nargs="*", metavar="TEXT", help="run the notebooks at full scale first")
    parser.add_argument(
        "--output", type=Path, default=ROOT, metavar="FOLDER", help="write below this instead"
    )
    arguments = parser.parse_args()
    if arguments.rerun is not None:
        rerun(notebooks(arguments.rerun))
    publish(arguments.output)


if __name__ == "__main__":
    main()
