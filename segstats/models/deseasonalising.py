"""Take a season out of a regression, so that it neither hides breaks nor passes for them."""

from collections.abc import Callable
from copy import copy

import numpy as np

from segstats.arrays import Floats
from segstats.data.axis import Axis
from segstats.data.dataset import Dataset
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window
from segstats.models.likelihood import likelihood_of
from segstats.seasons import Season, stability
from segstats.selection.verdicts import Verdicts, judge
from segstats.structures.fit import Fit


def deseasonalised(blocks: Blocks, data: Dataset, offset_at: Callable[[Axis], Floats]) -> Blocks:
    """Return the same regression, with a function of the axis taken from its linear predictor."""
    design = blocks.rows.design
    axis = data.axis
    likelihood = likelihood_of(data)

    def adjusted(rows: Window) -> tuple[Floats, Floats, Floats | None]:
        offset = offset_at(axis.take(rows.start + np.arange(len(rows.y))))
        y, weights = likelihood.without_offset(rows, offset)
        return y, rows.x, weights

    constant = None
    if design.constant and design.degree is None:
        constant = int(design.order[0])
    return Blocks(blocks.rows.derive(adjusted, constant, design.degree), blocks.meter)


def own_season(data: Dataset, fit: Fit) -> tuple[Season, Floats] | None:
    """Return the model's season and its coefficients in this fit, if it has one."""
    if not isinstance(data.season, Season):
        return None
    return data.season, fit.estimates[-len(data.season.names) :]


def allowing_for_drift(
    verdicts: Verdicts, fit: Fit, min_size: int, data: Dataset, seasonal: tuple[Season, Floats] | None
) -> Verdicts:
    """Keep a break established only if it also stands once a change in the season is taken out.

    A season that shifts or grows leaves a wave in the residuals, which a zigzag of segments can follow. Only
    segments shorter than a cycle can do that, so other fits are spared the check.
    """
    if seasonal is None or data.counts is not None or not verdicts.is_established.any():
        return verdicts
    season, coefficients = seasonal
    starts = data.axis.take(np.minimum(fit.edges, data.axis.size - 1))
    if all(np.diff(stability.cycle_turns(cycle, starts)).min() >= 1 for cycle in season.cycles):
        return verdicts
    jumps = stability.strongest_jumps(fit, verdicts)
    changes = stability.changes(season, coefficients, data.axis, data.y, data.x, jumps)
    if not changes:
        return verdicts
    # The tests refit every coefficient, so they need of a fit only its breaks and its rows.
    steadied = copy(fit)
    steadied.blocks = deseasonalised(
        fit.blocks, data, lambda axis: np.sum([change.values(axis) for change in changes], axis=0)
    )
    others = judge(steadied, min_size)
    is_weaker = others.pvalues > verdicts.pvalues
    return Verdicts(*np.where(is_weaker, others, verdicts))
