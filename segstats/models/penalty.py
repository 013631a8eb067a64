"""``fit(penalty=...)``: what it goes with, and the search for the least penalised cost."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from segstats.data.dataset import Dataset
from segstats.data.options import number
from segstats.data.shared import shared_names
from segstats.models.choosing import SearchOutcome
from segstats.models.fit_options import FitOptions
from segstats.report.subject import Search
from segstats.structures.structure import PenalisedStructure, Structure


def read_penalty(arguments: Mapping[str, Any], data: Dataset, method: str) -> float | None:
    """Check the penalty of pieces that jump, and refuse whatever else would settle the number of segments."""
    if arguments["penalty"] is None:
        return None
    penalty = number(arguments["penalty"], "penalty")
    rivals = [name for name in ("k", "breakpoints", "max_k") if arguments[name] is not None]
    if not (isinstance(arguments["criterion"], str) and arguments["criterion"] == "auto"):
        rivals.append("criterion")
    if rivals:
        raise ValueError(f"penalty= settles the number of segments. Leave out either it or {rivals[0]}=.")
    if method in ("greedy", "bucket"):
        raise ValueError(f"method={method!r} needs k, so it takes no penalty. Use method='auto'.")
    if data.out_of_core is not None:
        raise ValueError("penalty= goes row by row, so it takes no Dask data. Load the rows, or give k.")
    if method != "auto" and shared_names(data):
        raise ValueError(
            f"method={method!r} cannot prove a fit with a penalty and "
            f"{'shared terms' if data.shared else 'a season'}. Use method='auto', or give k."
        )
    return penalty


def refuse_for_joined_lines(penalty: object) -> None:
    """Refuse a penalty where the segments' costs do not add up."""
    if penalty is not None:
        raise ValueError("penalty= is for pieces that jump, not joined lines. Give k, or let it be chosen.")


def fit_penalised(structure: Structure[Any], penalty: float, options: FitOptions) -> SearchOutcome:
    """Return the fit with the least penalised cost. Only the default method has a budget."""
    budget = None if options.method == "auto" else np.inf
    fit = cast(PenalisedStructure[Any], structure).penalised(penalty, budget)
    return SearchOutcome(fit, Search(options.method, structure.min_size, penalty=penalty))
