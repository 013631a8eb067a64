"""Choosing the number of segments for a model. The criteria themselves are in `segstats.selection`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from segstats import limits, seasons
from segstats.arrays import Floats
from segstats.data.dataset import Dataset
from segstats.factors.blocks import Blocks
from segstats.models.deseasonalising import allowing_for_drift, deseasonalised, own_season
from segstats.models.fit_options import FitOptions
from segstats.report.subject import Search
from segstats.selection.choosing import choose, limitation
from segstats.selection.verdicts import Verdicts
from segstats.structures.fit import Fit
from segstats.structures.structure import Structure


class SearchOutcome(NamedTuple):
    """A numerical fit, and how its breaks were found."""

    fit: Fit
    search: Search
    criteria: Callable[[], dict[str, Floats]] | None = None  # If k was chosen, this computes them for each k.
    verdicts: Verdicts | None = None  # If the default rule chose k, it tested the breaks.

    def selection_table(self) -> pd.DataFrame | None:
        """Return the criteria with a row for each k, if k was chosen."""
        if self.criteria is None:
            return None
        table = pd.DataFrame(self.criteria())
        if "k" in table:
            return table.astype({"k": int}).set_index("k")
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="k"))


def choose_k(
    data: Dataset,
    blocks: Blocks,
    structure_of: Callable[[Blocks], Structure[Any]],
    options: FitOptions,
    most_segments: int,
) -> SearchOutcome:
    """Choose k. The default first sets aside any season that the model lacks, which would hide breaks."""
    criterion = options.criterion
    structure = structure_of(blocks)
    most = min(most_segments, limits.CHOSEN_SEGMENTS)
    if options.max_k is not None and options.max_k > most and structure.room(most + 1) > most:
        limits.require("max_k", options.max_k, most, "Lower it, or raise min_size.")

    season = None
    found = None
    judged = structure
    if criterion == "auto" and data.season is None:
        found = seasons.find(*data.linear)
        if found is not None:
            season, coefficients = found
            judged = structure_of(
                deseasonalised(blocks, data, partial(season.values, coefficients=coefficients))
            )

    choice = choose(judged, options.max_k, criterion, options.min_change)
    fit = choice.fit
    verdicts = choice.verdicts
    if verdicts is not None:
        verdicts = allowing_for_drift(verdicts, fit, structure.min_size, data, found or own_season(data, fit))
    if season is not None:
        fit = _refit_with_season_left_in(structure, fit)
    search = Search(
        options.method,
        structure.min_size,
        criterion,
        is_descriptive=verdicts is not None and fit.k > 1 and not verdicts.is_established.any(),
        limit=limitation(structure, fit),
        aside=season,
        min_change=options.min_change,
    )
    return SearchOutcome(fit, search, partial(choice.columns, data.season is not None), verdicts)


def _refit_with_season_left_in(structure: Structure[Any], adjusted: Fit) -> Fit:
    """Fit the observed response at the breaks of the adjusted one, with a proof if a cheap search agrees."""
    fit = structure.best(1) if adjusted.k == 1 else structure.adopt(adjusted)
    if structure.is_cheap:
        best = structure.best(fit.k)
        if np.array_equal(best.edges, fit.edges):
            return best
    return fit
