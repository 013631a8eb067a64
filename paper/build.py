"""Build paper.pdf, and the measured figures in the README and the docs, from the saved results.

python paper/build.py              # in seconds
python paper/build.py --rerun      # first run every notebook at full scale, in place
python paper/build.py --rerun 07   # or only the notebooks whose path contains 07
python paper/build.py --all        # first remake every result; needs the extra `bench`
"""

import argparse
import json
import os
import sys
from pathlib import Path

import typst

PAPER = Path(__file__).resolve().parent
ROOT = PAPER.parent
sys.path.insert(0, str(ROOT))  # so that the script runs from any folder

from paper import facts, reproduce, speed  # noqa: E402
from paper.reproduce import notebooks  # noqa: E402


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
    parser.add_argument("--all", action="store_true", help="remake every result first")
    parser.add_argument(
        "--output", type=Path, default=ROOT, metavar="FOLDER", help="write below this instead"
    )
    arguments = parser.parse_args()
    if arguments.all and arguments.rerun is not None:
        parser.error("--all runs every notebook. Leave out --rerun, or give it alone.")
    if arguments.all:
        reproduce.everything()
    elif arguments.rerun is not None:
        reproduce.rerun(notebooks(arguments.rerun))
    publish(arguments.output)


if __name__ == "__main__":
    main()
