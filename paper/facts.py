"""Turn the saved results into every number, table and verdict that the paper prints.

Times come from the benchmark alone, through `speed`; the notebooks give errors, counts and ratios.
Nothing here runs an experiment; only the worked example, the comparison with R and one diagram are computed
afresh. `verify` holds the claims that the text makes in words.
"""

import json
import math
from pathlib import Path

import pandas as pd

from paper import diagram, speed
from paper.formats import (
    NONE,
    Table,
    between,
    count,
    machine,
    number,
    rate,
    require,
    signed,
    times,
    variances,
    versions,
    without_repeats,
)
from paper.rates import Messy, Rates, standard_error
from paper.software import agreement, example
from segstats.inference.optimism import HALVES
from segstats.selection import constants
from segstats.simulate.growth import CONTROL, TOLERANCE, TRIVIAL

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
SCRIPTS = ("benchmark", "scale", "mutants", "messy")  # the records that no notebook writes
THEOREMS = {
    "dp": ("Exact DP", "16"),
    "greedy": ("Greedy merging", "19"),
    "bucket": ("Bucket merging", "22, 24"),
    "agnostic": ("Without a true model", "25, 28–30"),
    "time": ("Work", "15, 18, 21, 23"),
    "concentration": ("Concentration", "Cor. 7, 11, 12; Lemmas 17, 26, 27"),
}
ON_ERRORS = ("dp", "greedy", "bucket", "agnostic")  # the studies whose checks measure an estimator's error
TRIVIAL_ESTIMATORS = 4
FIXED_FUNCTIONS = "Fixed functions, against n"
EXPLAINED = {("agnostic", FIXED_FUNCTIONS), ("agnostic", "Against k")}  # the failures that the text explains


def load(folder: Path) -> Results:
    """Read every record."""
    paths = {key: folder / f"{STUDIES.get(key, key)}.json" for key in (*STUDIES, *SCRIPTS)}
    if missing := [path.name for path in paths.values() if not path.exists()]:
        raise SystemExit(
            f"paper/results lacks {', '.join(missing)}. `python paper/build.py --rerun` saves the "
            "notebooks' results, and `--all` every result."
        )
    return {key: json.loads(path.read_text(encoding="utf-8")) for key, path in paths.items()}


def frame(results: Results, study: str, name: str, *index: str) -> pd.DataFrame:
    table = pd.DataFrame(results[study][name])
    return table.set_index(list(index)) if index else table


def interval(row: pd.Series) -> str:
    return f"{signed(row.exponent)} [{signed(row.lower)},\N{NO-BREAK SPACE}{signed(row.upper)}]"


def outcomes(results: Results) -> pd.DataFrame:
    """A row for each check of a rate.

    It holds only if every case is bounded and every control grows. A check of an error must also have
    been run on each trivial estimator, and have been failed by it.
    """
    rows = []
    for study in THEOREMS:
        for title, cases in frame(results, study, "checks").groupby("check", sort=False):
            is_control = cases.case.str.startswith(CONTROL)
            is_trivial = cases.case.str.startswith(TRIVIAL)
            real = cases[~is_control & ~is_trivial].reindex(columns=["growth_upper", "as_expected", "peak"])
            is_tried = study not in ON_ERRORS or is_trivial.sum() == TRIVIAL_ESTIMATORS
            rows.append(
                {
                    "study": study,
                    "title": title,
                    "holds": is_tried and cases.as_expected.all(),
                    "discerns": is_tried and cases.as_expected[is_control | is_trivial].all(),
                    "growth": real.growth_upper.max(),
                    "control": cases[is_control].growth_lower.min(),
                    "peak": real.peak.max(),
                    "rising_peak": real.peak[~real.as_expected].max(),
                }
            )
    return pd.DataFrame(rows)


def checks(results: Results) -> Table:
    """A row for the checks of each group of theorems, and under it one for each check that failed."""

    def limits(some: pd.DataFrame) -> list[str]:
        if some.empty:
            return [NONE] * 3
        return [signed(some.growth.max()), signed(some.control.min()), number(some.peak.max())]

    rows = []
    for study, every in outcomes(results).groupby("study", sort=False):
        held = every[every.holds]
        rows.append([*THEOREMS[study], f"{len(held)} of {len(every)}", *limits(held)])
        for title, check in every[~every.holds].groupby("title", sort=False):
            rows.append([f"\N{EM SPACE}Fails: {title}", "", "", *limits(check)])
    return rows


def _claims(results: Results) -> pd.DataFrame:
    return pd.concat([frame(results, study, "claims") for study in ("figure1", "figure2", "dow")])


def claims(results: Results) -> Table:
    """A row for each claim of the original and kind of data, under both settings."""
    rows = []
    for (claim, workload), found in _claims(results).groupby(["claim", "workload"], sort=False):
        code, text = (found.set_index("settings").loc[name] for name in ("code", "text"))
        cells = []
        for each in (code, text):
            pieces = NONE if pd.isna(each.pieces) else each.pieces
            cells += [pieces, _measured(each.measured), each.verdict]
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
        proved = (sizes.proved * results["beyond"]["counts"]["attempts"]).map("{:.0f}".format)
        rows.append([workload.replace("spare", "superfluous"), *proved, *lost])
    return rows


def rates_markdown(results: Results) -> str:
    return Rates(results["beyond"]).markdown()


def _theorem_numbers(results: Results) -> dict[str, str]:
    faint, given = (frame(results, "greedy", name, "case") for name in ("faint", "variances"))
    floors = frame(results, "agnostic", "constants", "case")
    every = outcomes(results)
    per_piece = frame(results, "greedy", "per_piece").per_piece
    killed = frame(results, "mutants", "mutants").outcome == "killed"
    return {
        "checks_held": str(every.holds.sum()),
        "checks_all": str(len(every)),
        "tolerance": f"{TOLERANCE:g}",
        "ceiling": f"{results['dp']['ceiling']:g}",
        "floor_fails": "no" if every.holds[every.title == FIXED_FUNCTIONS].all() else "yes",
        "rising_peak": f"{math.ceil(100 * every.rising_peak.max()) / 100:.2f}",
        "piece_least": number(per_piece.min()),
        "piece_most": number(per_piece.max()),
        "bias_shares": between(frame(results, "greedy", "shares").share),
        "bias_exponent": interval(frame(results, "greedy", "slow_in_k").iloc[0]),
        "mutants": f"{killed.sum()} of {len(killed)}",
        "faint_greedy": interval(faint.loc["greedy merging"]),
        "faint_best": interval(faint.loc["least squares"]),
        "variance_true": interval(given.loc["s² = 1"]),
        "variance_estimated": signed(given.exponent["s² estimated"]),
        "variance_zero": signed(given.exponent["s² = 0"]),
        "variance_double": signed(given.exponent["s² = 2"]),
        "gains": between(frame(results, "bucket", "gains").gain),
        "floor_n": f"{results['agnostic']['n']:,}",
        "floor_dp": number(floors.loc["exact DP"].max(), 3),
    }


def _experiment_numbers(results: Results) -> dict[str, str]:
    table, aligned = frame(results, "figure1", "table"), frame(results, "figure1", "aligned")
    default, doubled = (table[table.case == case].mse_ratio for case in ("default", "merging, 2k"))
    short = frame(results, "figure1", "held", "workload", "settings").loc["linear", "code"]
    forced = table[(table.workload == "linear") & (table.case == "merging, k")]
    return {
        "claims": tally(results),
        "short_like": number(short.ratio),
        "short_unlike": number(forced.mse_ratio.iloc[-1]),
        "dow_window_count": str(len(results["dow"]["windows"])),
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
    misfit = frame(results, "beyond", "opt_k")
    counts, (faint, clear) = results["beyond"]["counts"], (part for _, part in misfit.groupby("signal"))

    def bias(share: float) -> str:
        return f"{share:+.0%}".replace("-", "−")

    return {
        "fewest_values": str(constants.FEWEST_VALUES),
        "level": f"{constants.LEVEL:.0%}",
        "invisible": f"{constants.INVISIBLE:g}",
        "worth": f"{constants.PARAMETER_WORTH:g}",
        "halves": str(HALVES),
        "opt_error": standard_error(0.95, counts["opt_repeats"]),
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


def _proof_numbers(results: Results) -> dict[str, str]:
    attempts = results["beyond"]["counts"]["attempts"]
    proved = attempts * frame(results, "beyond", "proofs", "workload", "n").proved
    return {
        "proved_linear": f"{proved['linear, d = 10', 10**6]:.0f} of {attempts}",
        "proved_constant": f"{proved['constant', 10**6]:.0f} of {attempts}",
        "unproved_excess": variances(frame(results, "beyond", "audit").largest_excess_variances.max()),
    }


def numbers(results: Results) -> dict[str, str]:
    """The figures that the running text quotes."""
    found = _theorem_numbers(results) | _experiment_numbers(results)
    found |= _proof_numbers(results) | _inference_numbers(results)
    found |= Rates(results["beyond"]).numbers() | Messy(results["messy"]).numbers()
    return found | speed.numbers(speed.Runs(results["benchmark"]))


def verify(results: Results) -> None:
    """Stop unless the results bear out what the text says in words. The notebooks assert the rest."""
    every = outcomes(results)
    failed = every[~every.holds]
    require(every.discerns.all(), "every check is failed by its controls and the trivial estimators")
    require(
        set(zip(failed.study, failed.title, strict=True)) <= EXPLAINED, "only the checks it explains fail"
    )
    require(len(failed) > 0 and failed.rising_peak.max() <= 1, "the ratios that rise stay below the bound")
    held = frame(results, "figure1", "held", "workload", "settings")
    require(held.pieces["linear", "code"] == 4, "the code's settings return four pieces for five")
    windows = frame(results, "dow", "windows")[["code", "text"]].stack()
    require(
        windows.min() <= 1.1 < windows.median(), "a close fit to the Dow Jones is possible but not typical"
    )
    Rates(results["beyond"]).verify()
    Messy(results["messy"]).verify()


def collect(results: Results) -> dict:
    """Return all that the paper reads."""
    verify(results)
    tables = {table.__name__: table(results) for table in (checks, claims, proofs)}
    tables |= Rates(results["beyond"]).tables()
    tables["messy"] = Messy(results["messy"]).table()
    tables["peers"] = speed.side_by_side(speed.Runs(results["benchmark"]))

    drawings = {}
    of_example, tables["distances"], drawings["example"] = example.run()
    of_agreement, tables["agreement"] = agreement.run()
    of_diagram, drawings["rounds"] = diagram.run()
    return {
        "numbers": numbers(results),
        "software": of_example | of_agreement | of_diagram,
        "tables": tables,
        "drawings": drawings,
        "proof_sizes": [count(n) for n in frame(results, "beyond", "proofs").n.unique()],
    }
