"""Test the notebooks: break the package in one way at a time, and see that a check fails.

python paper/mutants.py          # every fault; exits with 1 unless all are caught
python paper/mutants.py 03 grid  # only the runs whose notebook or fault contains 03 or grid
python paper/mutants.py --save   # also record the outcomes of these runs for the paper

Faults are applied in memory, and notebooks run at quick scale. A fault is caught only if one of the
notebook's own assertions fails: a crash does not count, and the notebook must pass without the fault.
Cells tagged "agreement" are left out. They compare the package with a plain copy of the algorithm,
which any change would fail, whether or not it breaks a theorem.

To save time, each section of a notebook is first tried alone, from the state that the sound run had there.
If none of them fails, the whole notebook is run with the fault.
"""

import argparse
import contextlib
import copy
import inspect
import io
import json
import os
import re
import sys
import textwrap
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jupytext
import matplotlib.pyplot as plt
import numpy as np

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))  # so that the script runs from any folder

from segstats import SegmentedResults  # noqa: E402
from segstats.inference.lack_of_fit import LackOfFit  # noqa: E402
from segstats.kernels import givens  # noqa: E402
from segstats.models.segmented.methods import Merged  # noqa: E402
from segstats.search import merging  # noqa: E402
from segstats.search.dynamic_programming import exact_dp  # noqa: E402
from segstats.simulate import Study  # noqa: E402

RESULTS = ROOT / "paper" / "results" / "mutants.json"

Record = dict[str, list[dict[str, str]]]
Change = Callable[[], contextlib.AbstractContextManager]


class Mutant(NamedTuple):
    """A change to the package, which each of its notebooks must catch unless it obeys the theorems."""

    name: str
    notebooks: str  # their numbers, with spaces between
    change: Change
    obeys: str = ""  # why the theorems still hold, in which case the notebooks must still pass


def edit(function: Callable, old: str, new: str) -> Change:
    """Return the change that replaces text in a function's source, for all who have imported it."""

    @contextlib.contextmanager
    def change() -> Iterator[None]:
        source, original = textwrap.dedent(inspect.getsource(function)), function.__code__
        if source.count(old) != 1:
            raise SystemExit(f"{function.__name__} no longer holds {old!r} just once. Update its mutant.")
        defined: dict[str, Callable] = {}
        exec(source.replace(old, new), function.__globals__, defined)
        function.__code__ = defined[function.__name__].__code__
        try:
            yield
        finally:
            function.__code__ = original

    return change


def misreport(fields: Callable[..., dict[str, float]]) -> Change:
    """Return the change that overwrites some fields of what `opt_k` returns."""
    honest = SegmentedResults.opt_k

    def opt_k(*arguments: object, **options: object) -> object:
        found = honest(*arguments, **options)
        return replace(found, **fields(found))

    return lambda: mock.patch.object(SegmentedResults, "opt_k", opt_k)


def dp(new: str) -> Change:
    return edit(exact_dp, "np.arange(cost.rows.end + 1)", new)


def least_size(new: str) -> Change:
    return edit(exact_dp, "k, min_size))", f"k, {new}))")


def option(old: str, new: str) -> Change:
    return edit(Merged.best, old, new)


def interval(old: str, new: str) -> Change:
    return edit(LackOfFit.opt_k, old, new)


def slow_merge() -> contextlib.AbstractContextManager:
    """Make the uncompiled DP repeat each update for every regressor, as if it refitted in O(d³)."""
    honest = givens.merge_into_lanes.__wrapped__

    def merge_into_lanes(spans: np.ndarray, start: int, stop: int, part: np.ndarray, *rest: object) -> None:
        for _ in range(part.shape[1] - 2):
            honest(spans.copy(), start, stop, part, *rest)
        honest(spans, start, stop, part, *rest)

    return mock.patch.object(givens.merge_into_lanes, "__wrapped__", merge_into_lanes)


def greedy(old: str, new: str) -> Change:
    return edit(merging.greedy_merging, old, new)


def bucket(old: str, new: str) -> Change:
    return edit(merging.bucket_merging, old, new)


def post(old: str, new: str) -> Change:
    return edit(merging.postprocessing, old, new)


def stretched(factor: float) -> Change:
    return misreport(
        lambda o: {end: max(o.estimate + factor * (getattr(o, end) - o.estimate), 0) for end in ENDS}
    )


ENDS = "lower", "upper"
GRID = "np.unique(np.linspace(0, {}, int({}) + 1).astype(int))"  # up to a last position, in so many pieces
LOOP = "while len(edges) - 1 > max(pieces, 1):"
BY_BUCKET = "np.concatenate([u[largest(errors[u], k + 1)] for u in members])"
NOISE = " - variance * np.diff(pairs)"
POSTPROCESS = "if method.postprocess"
IS_BUCKET = "isinstance(method, Bucket)"
LIMITS = "whole = replace("  # the first statement of the function that finds the limits
FOUND = "blocks.rows.position_at(edges)"

MUTANTS = [
    Mutant("the DP takes an even grid", "01 04 06", dp(GRID.format("cost.rows.end", "k"))),
    Mutant("the DP tries only 64 places", "01", dp(GRID.format("cost.rows.end", "64"))),
    Mutant("the DP tries every third row", "01 06", dp("np.r_[0 : cost.rows.end : 3, cost.rows.end]")),
    Mutant("the DP fits a piece too few", "01 04", edit(exact_dp, ", k, min_size))", ", k - 1, min_size))")),
    Mutant("the DP's least size is a row too large", "01", least_size("min_size + 1")),
    Mutant("the DP's least size is a row too small", "01", least_size("max(min_size - 1, 1)")),
    Mutant("the DP ignores the least size", "01", least_size("1")),
    Mutant("the DP prices a span in d³ steps", "05", slow_merge),
    Mutant(
        "both mergings take an even grid",
        "02 03 04",
        edit(merging.merge_until, LOOP, f"return {GRID.format('edges[-1]', 'pieces')}\n    {LOOP}"),
    ),
    Mutant(
        "merging stops a round early", "02 03", edit(merging.merge_until, "(pieces, 1)", "(2 * pieces, 1)")
    ),
    Mutant(
        "a round merges at most 4,000 pairs",
        "05",
        edit(merging._staying, "    return stays", "    stays[8000:] = True\n    return stays"),
    ),
    Mutant("greedy spares the best pairs", "02 04", greedy("largest(errors,", "largest(-errors,")),
    Mutant("greedy drops the variance term", "02 04", greedy(NOISE, "")),
    Mutant("greedy adds the variance term", "02 04", greedy("- variance", "+ variance")),
    Mutant("greedy subtracts σ for σ²", "02", greedy("- variance", "- variance**0.5")),
    Mutant("greedy subtracts twice the variance", "02 04", greedy("- variance", "- 2 * variance")),
    Mutant("greedy spares k/2 pairs", "02 04", greedy("min(held,", "min(held // 4,")),
    Mutant("greedy ignores τ", "02", option("1 / method.tau", "1")),
    Mutant("greedy ignores γ", "02 03", option("pairs + method.gamma", "pairs + 1")),
    Mutant("greedy ignores the variance given", "02", option("if variance is None", "if True")),
    Mutant("greedy ignores the pairs to spare", "07 09", option("if method.spare is None", "if True")),
    Mutant("greedy ignores postprocess", "03", option(POSTPROCESS, f"{POSTPROCESS} and {IS_BUCKET}")),
    Mutant("bucket ignores postprocess", "03", option(POSTPROCESS, f"{POSTPROCESS} and not {IS_BUCKET}")),
    Mutant("bucket ignores γ", "03", option("k, method.gamma)", "k, 1)")),
    Mutant(
        "the variance is estimated across the jumps",
        "02",
        edit(merging.estimate_variance, "np.arange(runs + 1) * n // runs", "np.array([0, n]); runs = 1"),
    ),
    Mutant("bucket spares the best pairs", "03 04", bucket("largest(errors[u],", "largest(-errors[u],")),
    Mutant("bucket spares one pair a bucket", "03 04", bucket("errors[u], k + 1", "errors[u], 1")),
    Mutant("no buckets: k + 1 pairs spared in all", "03", bucket(BY_BUCKET, "largest(errors, k + 1)")),
    Mutant(
        "no buckets: (k + 1) log n pairs spared in all",
        "03",
        bucket(BY_BUCKET, "largest(errors, int((k + 1) * math.log2(blocks.rows.n)))"),
    ),
    Mutant("postprocessing does nothing", "03", post("<= 2 * k + 1", "> 0")),
    Mutant(
        "postprocessing keeps evenly spaced breaks",
        "03 04",
        post(FOUND, f"{FOUND}[{GRID.format('len(edges) - 1', '2 * k + 1')}]"),
    ),
    Mutant(
        "postprocessing also tries every 100th row",
        "05",
        post(FOUND, f"np.union1d({FOUND}, np.arange(0, blocks.rows.end, 100))"),
    ),
    Mutant(
        "ties go to the later pair",
        "02",
        edit(merging.largest, "level[: count", "level[::-1][: count"),
        obeys="Both algorithms let ties be broken in any way.",
    ),
    Mutant(
        "buckets are closed at the other end",
        "03",
        bucket("np.frexp(lengths)", "np.frexp(lengths - 1)"),
        obeys="The proof needs only that the lengths in a bucket lie within a factor of two.",
    ),
    Mutant(
        "postprocessing may also break at the middle row",
        "04",
        post(FOUND, f"np.union1d({FOUND}, [blocks.rows.end // 2])"),
        obeys="The proof needs only a fit at least as good as the best among the surviving breaks.",
    ),
    Mutant("OPT_k's estimate is halved", "04 10", misreport(lambda o: {"estimate": o.estimate / 2})),
    Mutant("OPT_k's interval is a third as wide", "04 10", stretched(1 / 3)),
    Mutant("OPT_k's interval is four times as wide", "04 10", stretched(4)),
    Mutant(
        "OPT_k's 90% interval is given as 95%",
        "04",
        interval(LIMITS, f"alpha = min(2 * alpha, 0.5); {LIMITS}"),
    ),
    Mutant("OPT_k's 99% interval is given as 95%", "04", interval(LIMITS, f"alpha /= 5; {LIMITS}")),
    Mutant(
        "OPT_k's upper limit is one-sided", "04", interval("whole._limit(alpha / 2)", "whole._limit(alpha)")
    ),
    Mutant("OPT_k's interval is [0, 10⁹]", "04 10", misreport(lambda o: {"lower": 0.0, "upper": 1e9})),
]


def cells(notebook: Path) -> Iterator[tuple[str, str]]:
    """Yield the code of each cell to run, with the heading that it stands under."""
    heading = ""
    for cell in jupytext.read(notebook).cells:
        if cell.cell_type != "code":
            heading = [heading, *re.findall(r"^#+ (.*)", cell.source, re.MULTILINE)][-1]
        elif "agreement" not in cell.metadata.get("tags", []):
            yield heading, cell.source


class Section(NamedTuple):
    """The cells under one heading, with the variables before them and their time in a sound run."""

    heading: str
    codes: list[str]
    before: dict
    seconds: float


def snapshot(namespace: dict) -> dict:
    """Copy the variables. A study is copied whole, since later cells add checks to it."""
    return {
        name: copy.deepcopy(each) if isinstance(each, Study) else each for name, each in namespace.items()
    }


def execute(notebook: Path, heading: str, codes: list[str], namespace: dict) -> tuple[str, str]:
    """Run cells up to their first error. Return "survived", "killed" or "crashed", and where."""
    with (
        mock.patch.dict(os.environ, SEGSTATS_SCALE="quick"),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        for code in codes:
            try:
                exec(compile(code, notebook.name, "exec"), namespace)
            except Exception as error:
                is_own = traceback.extract_tb(error.__traceback__)[-1].filename == notebook.name
                if is_own and isinstance(error, AssertionError):
                    return "killed", heading
                return "crashed", f"{heading}: {error!r}"
            finally:
                plt.close("all")
    return "survived", ""


def run(
    notebook: Path, namespace: dict | None = None, sections: list[Section] | None = None
) -> tuple[str, str]:
    """Run a whole notebook as `execute` does, and add each section that passes to ``sections``."""
    namespace = {"__name__": "__main__"} if namespace is None else namespace
    for heading, group in groupby(cells(notebook), key=lambda cell: cell[0]):
        codes = [code for _, code in group]
        before = snapshot(namespace)
        start = time.process_time()
        outcome, where = execute(notebook, heading, codes, namespace)
        if outcome != "survived":
            return outcome, where
        if sections is not None:
            sections.append(Section(heading, codes, before, time.process_time() - start))
    return "survived", ""


def hunt(notebook: Path, namespace: dict, sections: list[Section], likeliest: str) -> tuple[str, str]:
    """Try the ``likeliest`` section, then the others from the quickest, and last the whole notebook."""
    for section in sorted(sections, key=lambda section: (section.heading != likeliest, section.seconds)):
        namespace.clear()  # in place, since the notebook's functions read this very dict
        namespace.update(snapshot(section.before))
        if execute(notebook, section.heading, section.codes, namespace)[0] == "killed":
            return "killed", section.heading
    return run(notebook)


def saved() -> Record:
    return json.loads(RESULTS.read_text(encoding="utf-8")) if RESULTS.exists() else {}


def try_all(runs: list[tuple[Path, Mutant]]) -> tuple[Record, bool]:
    """Run each notebook as it is and then with its mutants. Return the record, and whether all is well."""
    record: Record = {"mutants": [], "variants": []}
    caught_by = {(row["notebook"], row["fault"]): row["by"] for row in saved().get("mutants", [])}
    is_well = True
    for notebook in dict.fromkeys(notebook for notebook, _ in runs):
        print(notebook.stem, flush=True)
        namespace = {"__name__": "__main__"}
        sections: list[Section] = []
        outcome, where = run(notebook, namespace, sections)
        if outcome != "survived":
            raise SystemExit(f"{notebook.stem} fails with no fault applied ({where}). Mend that first.")
        for mutant in (mutant for each, mutant in runs if each == notebook):
            likeliest = caught_by.get((notebook.stem, mutant.name), "")
            with mutant.change():
                outcome, where = (
                    run(notebook) if mutant.obeys else hunt(notebook, namespace, sections, likeliest)
                )
            row = {"notebook": notebook.stem, "outcome": outcome}
            if mutant.obeys:
                record["variants"].append({"variant": mutant.name, **row, "reason": mutant.obeys})
            else:
                record["mutants"].append({"fault": mutant.name, **row, "by": where})
            is_expected = outcome == ("survived" if mutant.obeys else "killed")
            is_well &= is_expected
            note = where or mutant.obeys or "no check failed"
            print(f"  {outcome if is_expected else outcome.upper():9}{mutant.name} | {note}", flush=True)
    return record, is_well


def save(record: Record, runs: list[tuple[Path, Mutant]]) -> None:
    """Write the latest outcome of each of the ``runs``: from this record, or else from the file."""
    order, merged = [(notebook.stem, mutant.name) for notebook, mutant in runs], {}
    for part, name in ("mutants", "fault"), ("variants", "variant"):
        latest = {(row["notebook"], row[name]): row for row in saved().get(part, []) + record[part]}
        merged[part] = [latest[key] for key in order if key in latest]
    RESULTS.write_text(json.dumps(merged, ensure_ascii=False, indent=1) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("only", nargs="*", metavar="TEXT", help="part of a notebook's or a fault's name")
    parser.add_argument("--save", action="store_true", help="update paper/results/mutants.json")
    arguments = parser.parse_args()
    folders = (ROOT / "notebooks" / part for part in ("theorems", "experiments"))
    notebooks = [path for folder in folders for path in sorted(folder.glob("*.md"))]
    runs = [(path, m) for path in notebooks for m in MUTANTS if path.stem[:2] in m.notebooks.split()]
    names = [f"{path.stem} {mutant.name}" for path, mutant in runs]
    if unknown := [text for text in arguments.only if not any(text in name for name in names)]:
        parser.error(f"No notebook or fault matches {unknown[0]!r}. See MUTANTS in this file.")
    wanted = [any(text in name for text in arguments.only or [""]) for name in names]

    plt.switch_backend("agg")
    record, is_well = try_all([each for each, is_wanted in zip(runs, wanted, strict=True) if is_wanted])
    if arguments.save:
        save(record, runs)
    killed = sum(row["outcome"] == "killed" for row in record["mutants"])
    print(f"The notebooks caught the fault in {killed} of {len(record['mutants'])} runs.")
    if not is_well:
        raise SystemExit("The outcomes in capitals are not as they should be.")


if __name__ == "__main__":
    main()
