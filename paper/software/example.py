"""Run the worked example, `passengers.py`, and return what the paper shows and quotes of it."""

import contextlib
import io
import math
import runpy
from pathlib import Path

import matplotlib.pyplot as plt

from paper.formats import Table, number, require
from segstats.simulate.figures import as_svg

SCRIPT = Path(__file__).with_name("passengers.py")
INCHES = (9, 3.2)  # as wide as the paper's other figures


def _p(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"= {value:.3f}"


def run() -> tuple[dict[str, str], Table, str]:
    """Return the text and numbers, the table of distances, and the plot."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed):
        names = runpy.run_path(str(SCRIPT))
    results = names["results"]
    tests = names["tests"].pvalue
    distances = names["distances"]
    roots = [math.sqrt(distance.estimate) for distance in distances]

    require(results.k == 3 and results.is_optimal, "the example has three segments, proved optimal")
    require(results.is_established.all(), "both of the example's breaks are established")
    first, second = results.breakpoints
    require("1973-10" <= str(first) <= "1974-03", "the example's first break is at the oil crisis")
    require(str(second) == "1983-02", "the example's second break is the first month of the law")
    require(len(tests) == 6, "there are six diagnostics")
    require(max(tests["Ljung-Box"], tests["Lack of fit"]) < 0.05, "Ljung-Box and the lack of fit reject")
    require("ARMA" in printed.getvalue(), "the example's errors are those of the ARMA model")
    noise = math.sqrt(distances[2].noise_variance)
    require(roots[2] < noise, "the example's misfit is smaller than its noise")
    require(roots[2] - roots[-1] < roots[1] - roots[2], "further levels gain little in the example")

    fall = names["falls"].iloc[1]
    classical = names["model"].fit(3).jumps().iloc[1]
    numbers = {
        "code": SCRIPT.read_text(encoding="utf-8").strip(),
        "summary": printed.getvalue().rstrip(),
        "first_break": first.strftime("%B %Y"),
        "second_break": second.strftime("%B %Y"),
        "fall": f"{-fall.estimate:.0f}",
        "fall_interval": f"{-fall.upper:.0f} to {-fall.lower:.0f}",
        "classical_error": number(classical.std_err),
        "adaptive_error": number(fall.std_err),
        "ljung_box": _p(tests["Ljung-Box"]),
        "lack_of_fit": _p(tests["Lack of fit"]),
        "distance_one": f"{roots[0]:.0f}",
        "distance_three": f"{roots[2]:.0f}",
        "noise": f"{noise:.0f}",
    }
    table = [
        ["# Segments", *(str(distance.k) for distance in distances)],
        ["Estimate", *(f"{root:.0f}" for root in roots)],
        ["95% interval", *(f"{math.sqrt(d.lower):.0f} to {math.sqrt(d.upper):.0f}" for d in distances)],
    ]
    figure = names["figure"]
    figure.set_size_inches(INCHES)
    drawing = as_svg(figure)
    plt.close(figure)
    return numbers, table, drawing
