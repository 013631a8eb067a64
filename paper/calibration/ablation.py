"""Measure the default's errors with its constants as they are, and with each one changed or switched off.

    python -m paper.calibration.ablation SEED SERIES [WORD ...]

SERIES are drawn for each scenario, the same ones for every variant. WORDs pick variants by name. Seeds
below 100 served to set the constants, so published rates use others. The result is a Markdown table.
"""

import sys
import warnings
from unittest import mock

import numpy as np

from paper.calibration.scenarios import GROUPS
from segstats.selection import constants

VARIANTS = {
    "The rule": {},
    "No wander or correlation": {"FEWEST_VALUES": np.inf},
    "No smooth rival": {"CURVE_TERMS": (0,)},
    "No allowance for volatility": {"VOLATILE": np.inf},
    "Lines tried as often as levels": {"LINE_TRIES": 1.0},
    "Every further break cheaper": {"FULL_PRICE_BREAKS": 1},
    "No extra worth against wander": {"WANDER_WORTH": 0.0},
}


def rates(changes, seed, count):
    """Return the share of errors in each scenario, by group."""
    found = {}
    with mock.patch.multiple(constants, LEVEL=constants.LEVEL, **changes):
        for group, scenarios in GROUPS.items():
            found[group] = {}
            for stream, (name, is_wrong) in enumerate(scenarios.items()):
                rng = np.random.default_rng([seed, stream])
                found[group][name] = np.mean([is_wrong(rng) for _ in range(count)])
    return found


def main(seed, count, *words):
    warnings.simplefilter("ignore")
    print(f"| Variant | {' | '.join(group.capitalize() for group in GROUPS)} |")
    print("|---" * (len(GROUPS) + 1) + "|")
    for variant, changes in VARIANTS.items():
        if words and not any(word in variant for word in words):
            continue
        found = rates(changes, int(seed), int(count))
        means = [f"{np.mean(list(group.values())):.1%}" for group in found.values()]
        print(f"| {variant} | {' | '.join(means)} |", flush=True)
        print(found, file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
