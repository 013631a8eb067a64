"""Turn the benchmark's runs into every time that the paper, the README and the docs print."""

import pandas as pd

from paper.formats import (
    NONE,
    Table,
    between,
    count,
    duration,
    machine,
    markdown,
    number,
    times,
    variances,
    versions,
    without_repeats,
)

DEFAULT, EXACT = "segstats default", "segstats exact"
EXACT_PEERS = ["mvsr dp", "ruptures KernelCPD", "ruptures-rs Dynp"]
PLAIN_FITS = ["statsmodels OLS", "statsmodels GLM"]  # they find no breaks
YES = {True: "yes", False: "no"}
PROBLEM = ["task", "workload", "k", "n"]
SIDE_BY_SIDE = [  # the task, our method, n and the workloads
    ("given k", DEFAULT, 10**6, ["steps", "trend", "linear", "kinks", "constant", "spare levels"]),
    ("given k", DEFAULT, 10**3, ["steps", "trend"]),
    ("given k", EXACT, 10**4, ["steps", "trend", "kinks", "constant", "spare levels", "spare lines"]),
    ("choose k", DEFAULT, 10**6, ["steps", "trend"]),
    ("choose k", DEFAULT, 200, ["kinks"]),
    ("joined", DEFAULT, 10**4, ["zigzag"]),
    ("joined, choose k", DEFAULT, 200, ["kinks"]),
    ("frame to summary", DEFAULT, 10**6, ["frame"]),
    ("poisson", DEFAULT, 10**6, ["counts"]),
]
OTHER_TASKS = [  # as above; only the docs show them, and only those that the saved benchmark has run
    ("given k", DEFAULT, 200, ["steps", "trend"]),
    ("choose k", DEFAULT, 10**3, ["steps", "trend"]),
    *[("given penalty", DEFAULT, n, ["staircase"]) for n in (10**3, 10**6)],
    *[("poisson", DEFAULT, n, ["counts"]) for n in (200, 10**3)],
    *[("auto_fit", DEFAULT, n, ["steps", "trend", "seasonal"]) for n in (200, 10**4)],
    *[("robust", DEFAULT, n, ["spikes"]) for n in (200, 10**3, 10**5)],
    *[("common breaks", DEFAULT, n, ["sensors"]) for n in (200, 10**3, 10**4)],
    ("many series", DEFAULT, 12_000, ["shops"]),
    ("first call", DEFAULT, 200, ["steps"]),
]
README_DATA = {
    "steps": "10 distinct levels",
    "constant": "10 levels, some equal",
    "trend": "6 lines that jump",
    "kinks": "4 lines that bend",
    "linear": "5 segments, 10 regressors",
}


class Runs:
    """The benchmark's record. A peer may be missing from any problem, having taken too long."""

    def __init__(self, record: dict) -> None:
        self.record = record
        self.all = pd.DataFrame(record["rows"]).astype({"excess": float, "segments": float})

    def of(self, task: str, workload: str, n: int) -> pd.DataFrame:
        """Return the runs on one problem, by method, at the workload's usual k."""
        runs = self.all[(self.all.task == task) & (self.all.workload == workload) & (self.all.n == n)]
        return runs[runs.k == runs.k.min()].set_index("method", drop=False)

    def ours(self, task: str, workload: str, n: int, method: str = DEFAULT) -> pd.Series:
        if method not in (runs := self.of(task, workload, n)).index:
            raise SystemExit(
                f"The benchmark has no run of {method} on {workload} ({task}, n = {n:,}). "
                "Run `python paper/benchmark.py` with a larger --limit."
            )
        return runs.loc[method]

    def quickest(self, ours: pd.Series, is_plain: bool = False) -> pd.Series | None:
        """Return the quickest rival of one of our runs or, if ``is_plain``, the fit with no break."""
        runs = self.of(ours.task, ours.workload, ours.n)
        runs = runs[runs.method.isin(PLAIN_FITS) if is_plain else runs.method.map(_rival_of) == ours.method]
        return None if runs.empty else runs.loc[runs.seconds.idxmin()]

    def pairs(self) -> pd.DataFrame:
        """Return each peer's run beside ours on the same problem. ``lead`` is how much quicker it was."""
        peers = self.all.assign(rival=self.all.method.map(_rival_of)).dropna(subset="rival")
        pairs = peers.merge(
            self.all, left_on=[*PROBLEM, "rival"], right_on=[*PROBLEM, "method"], suffixes=("", "_ours")
        )
        return pairs.assign(lead=pairs.seconds_ours / pairs.seconds)


def _rival_of(method: str) -> str | None:
    """Return our method that makes the same promise as a peer."""
    if method.startswith("segstats") or method in (*PLAIN_FITS, "bare pass"):
        return None
    return EXACT if method in EXACT_PEERS else DEFAULT


def _ratio(other: pd.Series | None, ours: pd.Series) -> str:
    return NONE if other is None else times(other.seconds / ours.seconds)


def _quality(run: pd.Series) -> str:
    is_other_k = pd.notna(run.segments) and run.segments != run.k
    return f"k = {run.segments:.0f}" if is_other_k else variances(run.excess)


def side_by_side(runs: Runs, problems: list[tuple] = SIDE_BY_SIDE) -> Table:
    """A row for each problem: our run, the quickest peer's, and statsmodels' with no break."""
    rows = []
    for task, method, n, workloads in problems:
        for workload in workloads:
            ours = runs.ours(task, workload, n, method)
            peer, plain = runs.quickest(ours), runs.quickest(ours, is_plain=True)
            rows.append(
                [task + ", exact" * (method == EXACT), count(n), workload, duration(ours.seconds)]
                + [YES.get(ours.proved, NONE), _quality(ours)]
                + ([NONE] * 3 if peer is None else [peer.method, _ratio(peer, ours), _quality(peer)])
                + [_ratio(plain, ours)]
            )
    return without_repeats(rows, 2)


def losses(runs: Runs) -> Table:
    """A row for each peer that was ever quicker: where, by how much at most, and its worst fit there."""
    rows = []
    for (task, peer), lost in runs.pairs().query("lead > 1").groupby(["task", "method"], sort=False):
        places: dict[str, list[str]] = {}
        for (workload, k), sizes in lost.groupby(["workload", "k"], sort=False).n:
            is_usual = k == runs.all.k[(runs.all.task == task) & (runs.all.workload == workload)].min()
            name = workload if is_usual else f"{workload} with k = {k}"
            places.setdefault(", ".join(map(count, sizes)), []).append(name)
        where = "; ".join(f"{', '.join(names)} at {sizes}" for sizes, names in places.items())
        rows.append([task, peer, where, times(lost.lead.max()), variances(lost.excess.max())])
    return without_repeats(rows)


def unproved(runs: Runs) -> Table:
    """A row for each problem that the default left unproved, with its excess where "exact" ran too."""
    left = runs.all[(runs.all.method == DEFAULT) & runs.all.proved.eq(False)]
    left = left.merge(runs.all.loc[runs.all.method == EXACT, PROBLEM], how="left", indicator="solved")
    left["excess"] = left.excess.where(left.solved == "both")
    rows = [
        [task, workload, str(k), ", ".join(map(count, sizes.n)), variances(sizes.excess.max())]
        for (task, workload, k), sizes in left.groupby(PROBLEM[:3], sort=False)
    ]
    return without_repeats(rows)


def costs(runs: Runs) -> Table:
    """A row for each task: the default's time over that of a fit with no break, and of a bare pass."""
    rows, yardsticks = [], [(10**3, PLAIN_FITS), (10**6, PLAIN_FITS), (10**6, ["bare pass"])]
    for task, every in runs.all.groupby("task", sort=False):
        ratios = []
        for n, names in yardsticks:
            at = every[every.n == n].set_index("workload")
            ratios.append((at.seconds[at.method == DEFAULT] / at.seconds[at.method.isin(names)]).dropna())
        if any(map(len, ratios)):
            rows.append([task, *map(between, ratios)])
    return rows


def numbers(runs: Runs) -> dict[str, str]:
    """The figures that the paper's running text quotes."""

    def time(workload: str, n: int, method: str) -> str:
        return duration(runs.ours("given k", workload, n, f"segstats {method}").seconds)

    def tenfold(workload: str, n: int) -> str:
        small, large = (runs.ours("given k", workload, size, EXACT).seconds for size in (n, 10 * n))
        return number(large / small)

    pairs = runs.pairs()
    lost = pairs[pairs.lead > 1]
    return {
        "million_steps": time("steps", 10**6, "default"),
        "million_constant": time("constant", 10**6, "exact"),
        "tenfold_levels": tenfold("spare levels", 10**5),
        "tenfold_lines": tenfold("spare lines", 10**4),
        "dp_constant": time("constant", 10**4, "dp"),
        "dp_linear": time("linear", 10**4, "dp"),
        "dow_dp": time("dow jones", 16_384, "dp"),
        "dow_default": time("dow jones", 16_384, "default"),
        "lost": f"{len(lost)} of the {len(pairs)}",
        "lost_small": str((lost.n <= 10**4).sum()),
        "lost_most": times(lost.lead.max()),
        "benchmark_machine": machine(runs.record),
    }


def readme(runs: Runs) -> str:
    rows, leads = [], []
    for workload, name in README_DATA.items():
        ours = runs.ours("given k", workload, 10**6)
        peer, plain = runs.quickest(ours), runs.quickest(ours, is_plain=True)
        others = [NONE if plain is None else duration(plain.seconds)]
        others += [NONE if peer is None else f"{duration(peer.seconds)}, {peer.method}"]
        rows.append([name, duration(ours.seconds), YES[ours.proved], *others])
        exact = runs.ours("given k", workload, 10**4, EXACT)
        if (peer := runs.quickest(exact)) is not None:
            leads.append((peer.seconds / exact.seconds, name))
    ends = dict.fromkeys(f"{times(lead)} ({name})" for lead, name in sorted(leads)[:1] + sorted(leads)[-1:])
    header = ["Data", "segstats", "Proved optimal", "One statsmodels OLS", "Quickest peer"]
    lead = f'\nAt 10,000 rows, `method="exact"` beats the quickest exact peer by\n{" to ".join(ends)}.\n'
    return markdown(header, rows) + lead * bool(ends)


def summary_page(runs: Runs) -> str:
    header = ["Task", "n", "Data", "segstats", "Proved", "Excess"]
    header += ["Quickest peer", "Its time", "Its excess", "statsmodels, no break"]
    setting = f"{machine(runs.record)}, with a limit of {runs.record['limit']:g} s a call"
    others = [
        (task, method, n, [name for name in workloads if not runs.of(task, name, n).empty])
        for task, method, n, workloads in OTHER_TASKS
    ]
    return (
        markdown(header, side_by_side(runs))
        + "\nThese are the shorter series, and the other tasks.\n\n"
        + markdown(header, side_by_side(runs, others))
        + f"\nMeasured on {setting}: {versions(runs.record)}.\n"
    )


def losses_page(runs: Runs) -> str:
    yardsticks = ["statsmodels fits, n = 10³", "statsmodels fits, n = 10⁶", "Bare passes, n = 10⁶"]
    return (
        markdown(["Task", "Quicker peer", "Data and rows", "By up to", "Its largest excess"], losses(runs))
        + "\nThe default costs this much in fits with no break, and in passes that only sum the arrays.\n\n"
        + markdown(["Task", *yardsticks], costs(runs))
        + "\nIt left these fits unproved. Their excess is given where an exact run found the optimum.\n\n"
        + markdown(["Task", "Data", "k", "Rows", "Largest excess"], unproved(runs))
    )


def runs_page(runs: Runs) -> str:
    parts, every = [], runs.all.assign(cell=[_cell(run) for _, run in runs.all.iterrows()])
    for (task, workload, d, k), group in every.groupby(["task", "workload", "d", "k"], sort=False):
        table = group.pivot(index="method", columns="n", values="cell").loc[group.method.unique()].fillna("")
        header = ["Method", *(f"n = {count(n)}" for n in table.columns)]
        title = task if "_" in task else task.capitalize()  # a function keeps its name
        parts.append(f"## {title}: {workload} (d = {d}, k = {k})\n")
        parts.append(markdown(header, table.reset_index().to_numpy().tolist()))
    return "\n".join(parts)


def _cell(run: pd.Series) -> str:
    parts = [duration(run.seconds)] + [f"{number(run.peak_mb)} MB"] * (run.peak_mb >= 10)
    if (quality := _quality(run)) not in (NONE, "0"):
        parts.append(quality if quality.startswith("k") else f"+{quality}")
    return ", ".join(parts + ["unproved"] * (run.proved is False))


def scale_page(record: dict) -> str:
    def timed(run: dict) -> list[str]:
        return [str(run["workers"]), duration(run["seconds"])]

    groups, long = record["groups"], record["long"]
    many = [
        [*timed(run), times(run["times_ols"]), f"{run['right_k']:,}", f"{run['failed']:,}"]
        for run in groups["runs"]
    ]
    large = [
        [*timed(run), number(run["passes"]), YES[run["breaks_found"]], YES[run["is_optimal"]]]
        for run in long["runs"]
    ]
    return (
        f"**Many series.** `fit_groups` on {groups['count']:,} series of {groups['rows_each']} rows, with k "
        f"chosen. One statsmodels OLS for each\ntakes {duration(groups['ols_seconds'])} on one core.\n\n"
        + markdown(["Workers", "Time", "Against that OLS", "Right k", "Failed"], many)
        + f"\n**One long series.** {count(long['rows'])} rows in {long['partitions']} Dask partitions, "
        f"with k = {long['k']}.\n\n"
        + markdown(["Workers", "Time", "In bare passes", "True breaks found", "Proved"], large)
    )
