"""Run segstats beside its peers. Saves the results, then rebuilds the paper and pages that quote them.

pip install --no-binary mvsr -e '.[bench]' && python paper/benchmark.py
"""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import build
from bench import workloads
from bench.measure import Measurement, measure, measure_once
from bench.methods import TASKS, Method
from tqdm import tqdm

Row = dict[str, Any]

HERE = Path(__file__).parent
SIZES = [200, *(10**power for power in range(3, 8))]
MOST_MEMORY = 8000  # MB
COMPILED = ("segstats", "skchange")
PACKAGES = [
    "segstats",
    "numpy",
    "numba",
    "statsmodels",
    "mvsr",
    "ruptures",
    "ruptures-rs",
    "skchange",
    "fastcpd",
    "pwlf",
]


def up_to(most: int) -> list[int]:
    """Return the usual sizes that have at most so many rows."""
    return [n for n in SIZES if n <= most]


CASES = [  # the task, the workload, k if not the workload's own, and the sizes
    *[("given k", name, None, up_to(10**7)) for name in ("steps", "trend", "linear")],
    *[("given k", name, None, up_to(10**6)) for name in ("constant", "kinks", "spare levels", "spare lines")],
    ("given k", "dow jones", None, [16_384]),
    *[("given k", name, 100, [10**5]) for name in ("steps", "trend")],
    *[("choose k", name, None, up_to(10**6)) for name in ("steps", "trend", "linear")],
    ("choose k", "kinks", None, [30, *up_to(1000)]),
    ("given penalty", "staircase", None, up_to(1000)),
    ("given penalty", "staircase", 10_000, [10**6]),
    ("joined", "zigzag", None, up_to(10**6)),
    ("joined, choose k", "kinks", None, [30, *up_to(1000)]),
    ("frame to summary", "frame", None, up_to(10**6)),
    ("poisson", "counts", None, up_to(10**6)),
    *[("auto_fit", name, None, up_to(10**4)) for name in ("steps", "trend", "seasonal")],
    ("robust", "spikes", None, up_to(10**5)),
    ("common breaks", "sensors", None, up_to(10**4)),
    ("many series", "shops", None, [12_000]),
    ("first call", "steps", 3, [200]),
]


def run_method(
    name: str, method: Method, data: workloads.Data, small: workloads.Data, limit: float
) -> Measurement | None:
    """Time one method on ``data``, after warming it up on ``small`` unless its first call is the point."""
    if method.is_first_call:
        return measure_once(partial(method.run, data))
    # Kernels are loaded before the fork. Other packages stay cold, since their threads would hang.
    if name.startswith(COMPILED):
        method.run(data if method.growth < 2 and len(data.y) <= 10**5 else small)
    return measure(partial(method.run, data), partial(method.run, small), limit)


def run_case(task: str, workload: str, k: int | None, sizes: list[int], limit: float) -> Iterator[Row]:
    """Measure every method at each size, dropping a method once it would exceed the limits."""
    draw: Callable[..., workloads.Data] = getattr(workloads, workload.replace(" ", "_"))
    small = draw(300)
    methods = {name: m for name, m in TASKS[task].items() if small.X.shape[1] == 1 or not m.levels_only}
    for n in sizes:
        data, rows = draw(n, k or small.k), []
        for name, method in list(methods.items()):
            if n > method.most_rows or (k and method.growth > 1):
                continue
            found = run_method(name, method, data, small, limit)
            step = min((size for size in sizes if size > n), default=n) / n
            if (
                found is None
                or found.seconds * step**method.growth > 1.5 * limit
                or found.peak_mb * step > MOST_MEMORY
            ):
                del methods[name]
            if found is None:
                tqdm.write(f"Cut short: {name} on {workload} ({task}, n = {n:,})")
            else:
                breaks, proved = found.answer
                row = {
                    "workload": workload,
                    "task": task,
                    "n": n,
                    "d": data.X.shape[1],
                    "k": data.k,
                    "method": name,
                }
                row |= {"seconds": found.seconds, "peak_mb": found.peak_mb, "proved": proved}
                rows.append((row, breaks))
        yield from score(data, task, rows)


def score(data: workloads.Data, task: str, rows: list[tuple[Row, list[float] | None]]) -> Iterator[Row]:
    """Add each answer's excess SSR, in noise variances, over the best found with as many segments."""
    answers = [breaks for _, breaks in rows if breaks is not None]
    if task in (
        "choose k",
        "auto_fit",
    ):  # the counts may differ, so our fit with each count joins the comparison
        counts = {len(breaks) + 1 for breaks in answers if len(breaks) < 200}
        answers += [TASKS["given k"]["segstats default"].run(data._replace(k=k))[0] for k in counts]
    ssr = {
        each: workloads.ssr(data, list(each), task.startswith("joined")) for each in set(map(tuple, answers))
    }
    for row, breaks in rows:
        if breaks is None:
            yield row | {"segments": None, "excess": None}
        else:
            best = min(value for each, value in ssr.items() if len(each) == len(breaks))
            yield row | {"segments": len(breaks) + 1, "excess": (ssr[tuple(breaks)] / best - 1) * data.y.size}


def environment() -> Row:
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    machine = {
        "cpu": names[0] if names else platform.machine(),
        "cores": os.cpu_count(),
        "seed": workloads.SEED,
    }
    return machine | {
        "python": platform.python_version(),
        "versions": {name: version(name) for name in PACKAGES},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=12, help="the seconds that one call may take")
    parser.add_argument("--share", default="1", help="of the full size of the workloads on Dask")
    parser.add_argument("--only", choices=TASKS, help="run one task, and keep the other saved results")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    record = HERE / "results" / "benchmark.json"
    cases = [case for case in CASES if options.only in (None, case[0])]
    rows = [row for case in tqdm(cases, "Workloads") for row in run_case(*case, options.limit)]
    results = {"environment": environment(), "limit": options.limit, "rows": rows}
    if options.only:
        results = json.loads(record.read_text(encoding="utf-8"))
        kept = [row for row in results["rows"] if row["task"] != options.only]
        results["rows"] = sorted(kept + rows, key=lambda row: list(TASKS).index(row["task"]))
    record.write_text(json.dumps(results, indent=1) + "\n", encoding="utf-8")
    if not options.only:
        # In a process of its own, or each Dask worker would import every peer.
        scale = [sys.executable, str(HERE / "bench" / "scale.py"), "--share", options.share]
        subprocess.run(scale, check=True, stdout=subprocess.DEVNULL)
    build.publish()


if __name__ == "__main__":
    main()
