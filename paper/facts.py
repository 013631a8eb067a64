"""Turn the saved results into every number, table and verdict that the paper prints.

Times come from the benchmark alone, through `speed`; the notebooks give errors, counts and ratios.
Nothing here runs an experiment.
"""

import json
import math
from pathlib import Path

import pandas as pd

from paper import speed
from paper.formats import (
    NONE,
    Table,
    between,
    count,
    machine,
    markdown,
    number,
    rate,
    signed,
    times,
    variances,
    versions,
    without_repeats,
)

Results = dict[str, dict]

STUDIES = {
    "dp": "01-exact-dp",
    "greedy": "02-greedy-merging",
    "bucket": "03-bucket-merging",
    "agnostic": "04-agnostic-bounds",
    "time": "05-running-time",
    "concentration": "06-concentration",
    "figure1": "07-accuracy-and-speed",
    "figure2": "08-error-against-time",
    "dow": "09-dow-jones",
    "beyond": "10-beyond-the-paper",
}
SCRIPTS = ("benchmark", "scale", "mutants")  # the records that no notebook writes
THEOREMS = {
    "dp": ("Exact DP", "16"),
    "greedy": ("Greedy merging", "19"),
    "bucket": ("Bucket merging", "22, 24"),
    "agnostic": ("Without a true model", "25, 28–30"),
    "time": ("Work", "15, 18, 21, 23"),
    "concentration": ("Concentration", "Corollaries 7, 11, 12; Lemma 17"),
}
RIGHT_K, FALSE_BREAK = "Right k chosen", "Default establishes a false break"
CRITERIA = ["auto", "strict", "bic", "lwz"]
WORDS = {  # for the values of arguments, which the paper does not assume its reader to know
    "auto": "adaptive",
    "nonrobust": "classical",
    "HC0": "White's",
    "bai": "Bai's",
    "bend by delta": "bend by the delta method",
}


def load(folder: Path) -> Results:
    """Read every record."""
    paths = {key: folder / f"{STUDIES.get(key, key)}.json" for key in (*STUDIES, *SCRIPTS)}
    if missing := [path.name for path in paths.values() if not path.exists()]:
        raise SystemExit(
            f"paper/results lacks {', '.join(missing)}. `python paper/build.py --rerun` saves the "
            "notebooks' results, and paper/benchmark.py and paper/mutants.py their own."
        )
    return {key: json.loads(path.read_text(encoding="utf-8")) for key, path in paths.items()}


def frame(results: Results, study: str, name: str, *index: str) -> pd.DataFrame:
    table = pd.DataFrame(results[study][name])
    return table.set_index(list(index)) if index else table


def interval(row: pd.Series) -> str:
    return f"{signed(row.exponent)} [{signed(row.lower)},\N{NO-BREAK SPACE}{signed(row.upper)}]"


def outcomes(results: Results) -> pd.DataFrame:
    """A row for each check of a rate. It holds only if every case is bounded and every control grows."""
    rows = []
    for study in THEOREMS:
        for title, cases in frame(results, study, "checks").groupby("check", sort=False):
            is_control = cases.case.str.startswith("control")
            limits = cases[~is_control].growth_upper.max(), cases[is_control].growth_lower.min()
            rows.append([study, title, cases.as_expected.all(), *limits])
    return pd.DataFrame(rows, columns=["study", "title", "holds", "growth", "control"])


def checks(results: Results) -> Table:
    """A row for the checks of each group of theorems, and under it one for each check that failed."""
    rows = []
    for study, every in outcomes(results).groupby("study", sort=False):
        held = every[every.holds]
        limits = [NONE] * 2 if held.empty else [signed(held.growth.max()), signed(held.control.min())]
        rows.append([*THEOREMS[study], f"{len(held)} of {len(every)}", *limits])
        rows += [
            [f"\N{EM SPACE}Fails: {check.title}", "", "", signed(check.growth), signed(check.control)]
            for check in every[~every.holds].itertuples()
        ]
    return rows


def _claims(results: Results) -> pd.DataFrame:
    return pd.concat([frame(results, study, "claims") for study in ("figure1", "figure2", "dow")])


def claims(results: Results) -> Table:
    """A row for each claim of the original and kind of data, under both settings."""
    rows = []
    for (claim, workload), found in _claims(results).groupby(["claim", "workload"], sort=False):
        code, text = (found.set_index("settings").loc[name] for name in ("code", "text"))
        cells = [cell for each in (code, text) for cell in (_measured(each.measured), each.verdict)]
        rows.append([claim, workload, *cells, times(code.work_ratio)])
    return without_repeats(rows)


def _measured(ratio: float) -> str:
    return f"{ratio:.2f}×" if 1 <= ratio < 1.5 else times(ratio)


def tally(results: Results) -> str:
    """Count the verdicts under the settings of the authors' code."""
    verdicts = _claims(results).query("settings == 'code'").verdict
    met, near = (int((verdicts == name).sum()) for name in ("reproduced", "within a factor of 2"))
    return f"{met} of {len(verdicts)}" + f", and {near} more to within a factor of two" * bool(near)


def proofs(results: Results) -> Table:
    """A row for each workload: the share proved at each size, then what the unproved fits lost."""
    audit, rows = frame(results, "beyond", "audit", "workload"), []
    for workload, sizes in frame(results, "beyond", "proofs").groupby("workload", sort=False):
        found = audit.loc[workload]
        optimal = f"{found.unproved_optimal:.0f}" if found.unproved else NONE
        lost = f"{found.unproved:.0f}", optimal, variances(found.largest_excess_variances)
        rows.append([workload, *(f"{share:.0%}" for share in sizes.proved), *lost])
    return rows


def choices(results: Results) -> Table:
    """A row for each setting, with how often each criterion chose the true k."""
    chosen = frame(results, "beyond", "rates").query("topic == @RIGHT_K")
    rows = [
        [*setting.removesuffix(" noise").split(", "), *map(rate, cases.set_index("case").rate[CRITERIA])]
        for setting, cases in chosen.groupby("setting", sort=False)
    ]
    return without_repeats(rows)


def _rates(every: pd.DataFrame, words: dict[str, str]) -> Table:
    """A row for each setting, with the rate of each method. A dagger marks one that falls short."""
    rows = []
    for (topic, setting), cases in every.groupby(["topic", "setting"], sort=False):
        nominal = cases.nominal.iloc[0]
        listed = (
            f"{words.get(c.case, c.case)} {rate(c.rate)}{'†' * c.falls_short}" for c in cases.itertuples()
        )
        event = topic if pd.isna(nominal) else f"{topic} (nominal {nominal:.0%})"
        rows.append([event, setting, ", ".join(listed)])
    return without_repeats(rows)


def rates(results: Results) -> Table:
    return _rates(frame(results, "beyond", "rates").query("topic != @RIGHT_K"), WORDS)


def _rate_error(repeats: int) -> str:
    """The standard error of a rate near 5% or 95%, in percentage points."""
    return f"{100 * math.sqrt(0.05 * 0.95 / repeats):.1f}"


def rates_markdown(results: Results) -> str:
    """The rates for docs/inference.md, where a method goes by the value of its argument."""
    repeats = results["beyond"]["counts"]["repeats"]
    return markdown(["Event", "Data", "How often"], _rates(frame(results, "beyond", "rates"), {})) + (
        f"\nEach rate comes from {repeats:,} simulated series, of 200 rows unless stated, so one near\n"
        f"5% or 95% has a standard error of {_rate_error(repeats)} points. "
        "† marks a rate that is worse than nominal beyond doubt.\n"
    )


def _theorem_numbers(results: Results) -> dict[str, str]:
    faint, given = (frame(results, "greedy", name, "case") for name in ("faint", "variances"))
    constants, holds = frame(results, "agnostic", "constants", "case"), outcomes(results).holds
    killed = frame(results, "mutants", "mutants").outcome == "killed"
    return {
        "checks": f"{holds.sum()} of {len(holds)}",
        "mutants": f"{killed.sum()} of {len(killed)}",
        "faint_greedy": interval(faint.loc["greedy merging"]),
        "faint_best": interval(faint.loc["least squares"]),
        "variance_true": interval(given.loc["s² = 1"]),
        "variance_estimated": signed(given.exponent["s² estimated"]),
        "variance_zero": signed(given.exponent["s² = 0"]),
        "variance_double": signed(given.exponent["s² = 2"]),
        "gains": between(frame(results, "bucket", "gains").gain),
        "floor_n": f"{results['agnostic']['n']:,}",
        "floor_dp": number(constants.loc["exact DP"].max(), 3),
    }


def _experiment_numbers(results: Results) -> dict[str, str]:
    table, aligned = frame(results, "figure1", "table"), frame(results, "figure1", "aligned")
    default, doubled = (table[table.case == case].mse_ratio for case in ("default", "merging, 2k"))
    return {
        "claims": tally(results),
        "aligned_n": f"{aligned.n.iloc[0]:,}",
        "aligned": number(aligned["code over text"].iloc[0]),
        "shifted_n": f"{aligned.n.iloc[1]:,}",
        "shifted": number(aligned["code over text"].iloc[1]),
        "default_ratios": between(default, "{:.2f}".format),
        "doubled_ratios": between(doubled),
        "dow_n": f"{results['dow']['n']:,}",
        "dow_window": " to ".join(results["dow"]["window"]),
        "dow_windows": between(frame(results, "dow", "windows")[["code", "text"]].stack()),
        "repeats1": str(results["figure1"]["repeats"]),
        "repeats2": str(results["figure2"]["repeats"]),
        "seed": str(results["figure1"]["seed"]),
        "machine": machine(results["figure1"]),
        "versions": versions(results["figure1"]),
    }


def _inference_numbers(results: Results) -> dict[str, str]:
    every, misfit = frame(results, "beyond", "rates"), frame(results, "beyond", "opt_k")
    alarms = every[every.topic == FALSE_BREAK]
    is_white, is_long = alarms.setting == "white noise", alarms.case == "200 rows"
    counts, (faint, clear) = results["beyond"]["counts"], (part for _, part in misfit.groupby("signal"))

    def bias(share: float) -> str:
        return f"{share:+.0%}".replace("-", "−")

    return {
        "right_k": between(every.query("topic == @RIGHT_K and case == 'auto'").rate, rate),
        "alarms_white": rate(alarms.rate[is_white].max()),
        "alarms_long": rate(alarms.rate[~is_white & is_long].max()),
        "alarms_short": rate(alarms.rate[~is_white & ~is_long].max()),
        "rate_error": _rate_error(counts["repeats"]),
        "opt_cases": str(misfit.function.nunique()),
        "opt_clear": f"{clear.signal.min():g}",
        "opt_clear_bias": between(clear.bias, bias),
        "opt_clear_plain": bias(clear.uncorrected.min()),
        "opt_faint": f"{faint.signal.min():g}",
        "opt_faint_bias": between(faint.bias, bias),
        "opt_faint_plain": bias(faint.uncorrected.min()),
        "opt_coverage": between(misfit.coverage, rate),
        "unproved_n": count(counts["unproved_n"]),
        **{
            name: f"{counts[name]:,}"
            for name in ("attempts", "audits", "audit_n", "repeats", "opt_repeats", "opt_n")
        },
    }


def numbers(results: Results) -> dict[str, str]:
    """The figures that the running text quotes."""
    found = _theorem_numbers(results) | _experiment_numbers(results) | _inference_numbers(results)
    return found | speed.numbers(speed.Runs(results["benchmark"]))


def collect(results: Results) -> dict:
    """Return all that paper.typ reads."""
    tables = {table.__name__: table(results) for table in (checks, claims, proofs, choices, rates)}
    tables["peers"] = speed.side_by_side(speed.Runs(results["benchmark"]))
    sizes = [count(n) for n in frame(results, "beyond", "proofs").n.unique()]
    return {"numbers": numbers(results), "tables": tables, "proof_sizes": sizes}
