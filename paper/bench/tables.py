"""From the measured rows to the targets, and to the tables in docs/performance.md."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

Row = dict[str, Any]
MILLION = 10**6
EXACT_PEERS = ["mvsr dp", "ruptures KernelCPD", "ruptures-rs Dynp"]


def targets(rows: list[Row]) -> list[Row]:
    """Return each target with the ratio that was measured. A ratio at or above its target meets it."""
    frame, found = pd.DataFrame(rows), []

    def least(
        column: str, workload: str, n: int, methods: list[str], task: str, k: int | None = None
    ) -> float:
        chosen = frame[(frame.workload == workload) & (frame.n == n) & (frame.task == task)]
        chosen = chosen[chosen.method.isin(methods) & (chosen.k == (k or chosen.k.min()))]
        return float(chosen[column].min())

    def add(work: str, against: str, ratio: float, target: float) -> None:
        if pd.isna(ratio):
            raise ValueError(f"{work}: {against} was not measured. Run again with a larger --limit.")
        found.append(
            {"work": work, "against": against, "ratio": ratio, "target": target, "met": ratio >= target}
        )

    def race(
        work: str,
        ours: str,
        peers: list[str],
        target: float,
        *case: Any,
        task: str = "given k",
        k: Any = None,
    ) -> None:
        ratio = least("seconds", *case, peers, task, k) / least("seconds", *case, [ours], task, k)
        add(work, peers[0] if len(peers) == 1 else "the fastest exact peer", ratio, target)

    for peer, target in (("mvsr greedy", 50), ("statsmodels OLS", 1)):
        for workload in ("constant", "trend", "linear"):
            race(f"Default, {workload}, n = 10⁶", "segstats auto", [peer], target, workload, MILLION)
    race("Default, steps, n = 10⁶", "segstats auto", ["ruptures-rs Binseg"], 3, "steps", MILLION)
    for workload in ("steps", "trend"):
        race(f"Exact, {workload}, n = 10⁴", "segstats exact", EXACT_PEERS, 100, workload, 10**4)
        race(f"DP, {workload}, n = 10⁴", "segstats dp", EXACT_PEERS, 1, workload, 10**4)
    for workload in ("steps", "trend"):
        race(
            f"Default, {workload}, n = 10⁵, k = 100",
            "segstats auto",
            ["mvsr greedy"],
            1,
            workload,
            10**5,
            k=100,
        )
    race(
        "Choosing k, steps, n = 10⁶", "segstats auto", ["skchange FPOP"], 1, "steps", MILLION, task="choose k"
    )
    for workload in ("steps", "trend", "linear"):
        given, choosing = (
            least("seconds", workload, MILLION, ["segstats auto"], t) for t in ("given k", "choose k")
        )
        add(f"Choosing k, {workload}, n = 10⁶", "ten fits with k given", 10 * given / choosing, 1)
    race(
        "Joined lines, n = 10⁵",
        "segstats joinpoint",
        ["pwlf fitfast"],
        30,
        "zigzag",
        10**5,
        task="continuous",
    )
    peak = least("peak_mb", "linear", 10**7, ["segstats auto"], "given k")
    add("Peak memory, linear, n = 10⁷", "the size of the input", 11 * 8 * 10**7 / 1e6 / peak, 2)
    return found


def write_page(results: Row, page: Path) -> None:
    """Replace the text between the page's markers."""
    machine = results["environment"]
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    parts = [
        f"Measured on {machine['cpu']}, {machine['cores']} cores, Python {machine['python']}, {versions}."
    ]
    verdicts = pd.DataFrame(results["targets"])
    verdicts["ratio"] = verdicts["ratio"].map(lambda ratio: f"{_figures(ratio)}×")
    verdicts["target"] = verdicts["target"].map("{:g}×".format)
    verdicts["met"] = verdicts["met"].map({True: "yes", False: "**no**"})
    parts += ["### Targets", _markdown(verdicts.rename(columns={"ratio": "better by"}))]
    frame = pd.DataFrame(results["rows"]).assign(cell=[_cell(row) for row in results["rows"]])
    for (task, workload, d, k), group in frame.groupby(["task", "workload", "d", "k"], sort=False):
        table = group.pivot(index="method", columns="n", values="cell").loc[group["method"].unique()]
        table = table.rename(columns="n = {:,}".format).fillna("").reset_index()
        parts += [f"### {task.capitalize()}: {workload} (d = {d}, k = {k})", _markdown(table)]
    text = "<!-- results -->\n" + "\n\n".join(parts) + "\n<!-- /results -->"
    old = page.read_text(encoding="utf-8")
    page.write_text(re.sub(r"(?s)<!-- results -->.*<!-- /results -->", lambda _: text, old), encoding="utf-8")


def _cell(row: Row) -> str:
    seconds, excess = row["seconds"], row["ssr_excess"]
    parts = [f"{_figures(seconds)} s" if seconds >= 1 else f"{_figures(1000 * seconds)} ms"]
    parts += [f"{_figures(row['peak_mb'])} MB"] * (row["peak_mb"] >= 10)
    parts += [f"{row['segments']} found"] * (row["segments"] not in (None, row["k"]))
    if excess is not None and excess >= 1e-6:
        parts.append(f"SSR +{100 * excess:.2g}%" if excess < 0.5 else f"SSR ×{_figures(1 + excess)}")
    return ", ".join(parts + ["unproved"] * (row["proved"] is False))


def _figures(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def _markdown(table: pd.DataFrame) -> str:
    lines = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)
