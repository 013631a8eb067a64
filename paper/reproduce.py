"""Remake the saved results: run the notebooks and the scripts, and record the versions that they ran on.

`python paper/build.py --rerun` and `--all` are the commands.
`python -m paper.reproduce` only pins the versions.
"""

import os
import platform
import subprocess
import sys
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PAPER = Path(__file__).resolve().parent
ROOT = PAPER.parent
PINS = PAPER / "requirements.txt"
PRINTED = ROOT / "build" / "calibration"  # for the tables and sheets that the docs quote
CELL_SECONDS = 1200

# These notebooks report times, so each has the machine to itself.
TIMED = (
    "05-running-time",
    "07-accuracy-and-speed",
    "08-error-against-time",
    "09-dow-jones",
    "04-million-rows",
)
# The slowest of the others start first, so that no core is left with a long one at the end.
SLOWEST = ("10-beyond-the-paper", "02-greedy-merging", "03-bucket-merging", "01-exact-dp")

SCRIPTS = {  # each step's arguments to Python, and the file that keeps what it prints
    "Messy data": (["-m", "paper.software.messy"], None),
    "Planted faults": (["paper/mutants.py", "--save"], None),
    "Ablation of the default": (["-m", "paper.calibration.ablation", "100", "15"], "ablation.md"),
    "Groups": (["-m", "paper.calibration.groups"], "groups.txt"),
    "Held-out series": (["-m", "paper.calibration.sheets", "held-out", str(PRINTED)], "held-out.txt"),
    "Benchmark": (["paper/benchmark.py"], None),
}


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


def execute(source: Path) -> str:
    """Run one MyST source at full scale and write its .ipynb twin. Return its name and time."""
    import jupytext
    import nbformat
    from nbclient import NotebookClient

    os.environ["SEGSTATS_SCALE"] = "full"
    os.environ.pop("MPLBACKEND", None)  # any but the kernel's own would leave the figures out
    start = time.perf_counter()
    notebook = jupytext.read(source)
    for index, cell in enumerate(notebook.cells):
        cell.id = f"cell-{index}"  # random ids would change every file on every run
    NotebookClient(
        notebook,
        timeout=CELL_SECONDS,
        record_timing=False,
        extra_arguments=["--IPKernelApp.log_level=ERROR"],
        store_widget_state=False,
        resources={"metadata": {"path": source.parent}},
    ).execute()
    drop_notice(notebook)
    notebook.metadata.get("jupytext", {}).pop("text_representation", None)
    nbformat.write(notebook, source.with_suffix(".ipynb"))
    source.touch()  # jupytext takes a newer .ipynb for an edit that its source lacks
    return f"{source.parent.name}/{source.stem}: {time.perf_counter() - start:.0f} s"


def drop_notice(notebook) -> None:
    """Take out the notice that kernels are being compiled, which depends on the cache and not on the code."""
    from segstats.kernels.runtime import COMPILING

    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.output_type == "stream" and COMPILING in output.text:
                output.text = output.text.replace(COMPILING + "\n", "")
                if not output.text:
                    cell.outputs.remove(output)


def rerun(sources: list[Path]) -> None:
    """Run the untimed notebooks on every core, and then the timed ones singly. One failure stops no other."""
    timed = [source for source in sources if source.stem in TIMED]
    untimed = [source for source in sources if source not in timed]
    untimed.sort(key=lambda source: SLOWEST.index(source.stem) if source.stem in SLOWEST else len(SLOWEST))
    failed = []
    for batch, workers in [(untimed, min(os.cpu_count() or 1, len(untimed))), (timed, 1)]:
        with ProcessPoolExecutor(max(workers, 1)) as pool:
            jobs = {pool.submit(execute, source): source for source in batch}
            for job in as_completed(jobs):
                if job.exception() is None:
                    print(job.result(), flush=True)
                else:
                    failed.append(jobs[job].stem)
                    print(f"{jobs[job].stem} failed:\n{job.exception()}", file=sys.stderr, flush=True)
    if failed:
        raise SystemExit(f"These notebooks failed, and keep their old outputs: {', '.join(failed)}.")


def closure(extra: str) -> dict[str, str]:
    """Return the installed version of everything that segstats needs with this extra, by name."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    versions = {}
    seen = set()
    waiting = [("segstats", ""), ("segstats", extra)]  # a package, and one of its extras or none
    while waiting:
        name, wanted = waiting.pop()
        if (name, wanted) in seen:
            continue
        seen.add((name, wanted))
        if name == "segstats":
            lines = project["optional-dependencies"][wanted] if wanted else project["dependencies"]
        else:
            try:
                versions[name] = metadata.version(name)
            except metadata.PackageNotFoundError:
                raise SystemExit(f"{name} is not installed. Run pip install -e '.[{extra}]'.") from None
            lines = metadata.requires(name) or []
        for need in map(Requirement, lines):
            if need.marker is None or need.marker.evaluate({"extra": wanted}):
                waiting += [(canonicalize_name(need.name), each) for each in ("", *need.extras)]
    return dict(sorted(versions.items()))


def pin() -> None:
    """Write the running environment's versions as a file for pip."""
    header = (
        f"# The versions that made paper/results, on Python {platform.python_version()} and "
        f"{platform.system()} {platform.machine()}.\n"
        "# `python paper/build.py --all` writes this file.\n"
        "--no-binary mvsr\n"
    )
    pins = "".join(f"{name}=={version}\n" for name, version in closure("bench").items())
    PINS.write_text(header + pins, encoding="utf-8")


def everything() -> None:
    """Run every notebook and script, and print the time of each step."""
    closure("bench")  # so that a missing package is named now, and not an hour in
    begin = time.perf_counter()
    rerun(notebooks([]))
    print(f"Notebooks: {time.perf_counter() - begin:.0f} s", flush=True)
    PRINTED.mkdir(parents=True, exist_ok=True)
    for step, (arguments, kept) in SCRIPTS.items():
        start = time.perf_counter()
        output = subprocess.PIPE if kept else None
        done = subprocess.run([sys.executable, *arguments], cwd=ROOT, stdout=output, check=False)
        if done.returncode:
            raise SystemExit(f"The step {step!r} failed. `python {' '.join(arguments)}` repeats it.")
        if kept:
            (PRINTED / kept).write_bytes(done.stdout)
        print(f"{step}: {time.perf_counter() - start:.0f} s", flush=True)
    pin()
    print(f"Everything: {(time.perf_counter() - begin) / 60:.0f} minutes", flush=True)


if __name__ == "__main__":
    pin()
