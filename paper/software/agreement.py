"""Compare segstats with the numbers that R gave, which tests/reference/numbers.R wrote."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from statsmodels.datasets import nile

from paper.formats import SUPERSCRIPTS, Table, require, without_repeats
from segstats import JoinpointRegression, SegmentedRegression

FROM_R = Path(__file__).resolve().parents[2] / "tests" / "reference" / "numbers.json"
LEAST_SIZE = 15  # rows in a segment, as in numbers.R
BREAKS = "Breaks of 2 to 5 segments"
INTERVALS = "Bai's interval for one break"

Pair = tuple[str, object, object]  # a quantity's name, our values and R's


def strucchange(from_r: dict) -> Iterator[Pair]:
    flow = nile.load().data
    for case, formula in {"level": "volume ~ 1", "trend": "volume ~ year"}.items():
        model = SegmentedRegression.from_formula(formula, flow, along="year")
        fits = [model.fit(k, min_size=LEAST_SIZE) for k in range(1, 6)]
        expected = from_r[case]
        yield (
            BREAKS,
            np.concatenate([fit.break_indices for fit in fits[1:]]),
            np.concatenate(expected["breaks"]),
        )
        yield "SSR of 1 to 5 segments", [fit.ssr for fit in fits], expected["rss"]
        yield "BIC of 1 to 5 segments", [fit.bic for fit in fits], expected["bic"]
        interval = fits[1].breakpoint_conf_int(method="bai").iloc[0]
        yield INTERVALS, [interval["lower_index"], interval["upper_index"]], expected["interval"][::2]
        yield "supF statistic", [model.test_break().statistic], expected["sup_f"]


def segmented(from_r: dict) -> Iterator[Pair]:
    x = np.arange(1, 101)
    model = JoinpointRegression(10 * np.sin(x / 30) + np.cos(x**2) / 2, x)
    for k, expected in enumerate(from_r["joined"], 2):
        fit = model.fit(k)
        slopes = fit.slopes()
        yield "Knots of 2 and 3 lines", fit.breakpoints, expected["breakpoints"]
        yield "Their standard errors", fit.breakpoint_bse, expected["breakpoint_errors"]
        yield "Slopes", slopes["estimate"], expected["slopes"]
        yield "Slopes' standard errors", slopes["std_err"], expected["slope_errors"]
        yield "SSR", [fit.ssr], expected["rss"]


def _scientific(value: float) -> str:
    if value == 0:
        return "0"
    digit, power = f"{value:.0e}".split("e")
    return f"{digit} × 10{str(int(power)).replace('-', '⁻').translate(SUPERSCRIPTS)}"


def run() -> tuple[dict[str, str], Table]:
    """Return the numbers that the text quotes, and a row for each quantity."""
    from_r = json.loads(FROM_R.read_text(encoding="utf-8"))
    differences: dict[tuple[str, str], list[float]] = {}
    for package in (strucchange, segmented):
        for quantity, ours, theirs in package(from_r):
            relative = np.abs(np.asarray(ours, float) / np.asarray(theirs, float) - 1)
            differences.setdefault((package.__name__, quantity), []).extend(relative)
    are_equal = not any(differences["strucchange", BREAKS] + differences["strucchange", INTERVALS])
    require(are_equal, "the breaks and Bai's intervals are identical to R's")
    rows = [[*key, str(len(found)), _scientific(max(found))] for key, found in differences.items()]
    largest = max(map(max, differences.values()))
    return {"r_versions": from_r["versions"], "largest_difference": _scientific(largest)}, without_repeats(
        rows
    )
