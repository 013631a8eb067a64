"""The choice of k when each segment has its own variance.

The default rule has three steps:

1. A penalised search proposes every break that would be established in independent normal noise.
2. A break is *needed* if it is established (``variance_verdicts.py``), or if the default for a common
   variance has it too, as it may to describe a curve.
3. The weakest of the others are dropped, the rest move to their best places, and all are judged again.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.search.result import Segmentation
from segstats.selection import prices
from segstats.selection.choosing import choose
from segstats.selection.rule import SAME_BREAK
from segstats.selection.variance_verdicts import judge_variances, tries
from segstats.selection.verdicts import Verdicts
from segstats.structures.variance import VarianceChange, VarianceFit, gains, parameter_count, saturated_llf
from segstats.warning import warn

CRITERIA = ("auto", "bic")
TABLE_ROWS = 12  # the values of k that the table of criteria shows, or a few more than the chosen one
ROWS_BEYOND = 3
LONGEST_TABLE = 100


class VarianceChoice(NamedTuple):
    """The chosen fit, and the verdicts on its breaks if they were needed."""

    fit: VarianceFit
    verdicts: Verdicts | None


def choose_variances(structure: VarianceChange, max_k: int | None, criterion: str) -> VarianceChoice:
    """Return the fit that one of the `CRITERIA` chooses, with at most ``max_k`` segments."""
    rows = structure.blocks.rows
    price = (rows.d + 2) * np.log(rows.n) if criterion == "bic" else _least_price(structure)
    fit = structure.penalised(price, structure.quick_budget if structure.method == "auto" else np.inf)
    is_capped = max_k is not None and fit.k > max_k
    if max_k is not None and is_capped:
        fewer = structure.segmentations(max_k, [])
        fit = structure.at(min(fewer, key=lambda found: found.cost + price * len(found.edges)))
    if not fit.is_optimal:  # the penalised search's bound is not one for this k alone
        fit = structure.best(1) if fit.k == 1 else structure.refine(fit)
    choice = VarianceChoice(fit, None) if criterion == "bic" else _pruned(structure, fit)
    if is_capped and 1 < choice.fit.k == max_k:
        warn(f"The best k is the largest that was tried, max_k={max_k}. Pass a larger max_k to look further.")
    return choice


def _least_price(structure: VarianceChange) -> float:
    """Return the fall in deviance that a lone change in one parameter needs, in independent normal noise."""
    rows = structure.blocks.rows
    freedom = max(rows.n - rows.d, 2)
    return float(freedom * prices.log_ratios(1, freedom, 1, tries(rows, structure.min_size))[0])


def _pruned(structure: VarianceChange, fit: VarianceFit) -> VarianceChoice:
    """Drop breaks until all are needed, and then take the optimum for that k if its breaks are too."""

    @cache
    def ordinary_edges() -> Ints:
        return choose(structure.least_squares, None, "auto").fit.edges

    def judged(fit: VarianceFit) -> tuple[VarianceChoice, Bools]:
        verdicts = judge_variances(fit, structure.min_size)
        is_needed = verdicts.is_established
        if not is_needed.all():
            is_needed = is_needed | _matches(fit.edges, ordinary_edges(), structure.min_size)
        return VarianceChoice(fit, verdicts), is_needed

    choice, is_needed = judged(fit)
    while not is_needed.all():
        edges = choice.fit.segmentation.edges
        is_dropped = _weakest_failures(gains(structure.cost, edges), is_needed)
        kept = np.delete(edges, np.flatnonzero(is_dropped) + 1)
        choice, is_needed = judged(structure.at(structure.search.descend(Segmentation(kept))))
    fit = choice.fit
    best = structure.best(fit.k, fit)
    if np.array_equal(best.edges, fit.edges):
        return choice._replace(fit=best)
    optimum, is_needed = judged(best)
    return optimum if is_needed.all() else choice


def _matches(edges: Ints, others: Ints, min_size: int) -> Bools:
    """Mark the break of ``edges`` that is nearest to each break of ``others``, if it is the same one."""
    breaks = edges[1:-1]
    lengths = np.diff(others)
    reach = np.maximum(SAME_BREAK * np.minimum(lengths[:-1], lengths[1:]), min_size)
    nearest = ((breaks[:-1] + breaks[1:]) / 2).searchsorted(others[1:-1])
    is_same = np.abs(breaks[nearest] - others[1:-1]) <= reach
    return np.isin(np.arange(len(breaks)), nearest[is_same])


def _weakest_failures(strengths: Floats, is_needed: Bools) -> Bools:
    """Mark the breaks that are not needed, and have no weaker such break beside them.

    Two neighbours are never dropped together, since each may fail only because the other stands in for it.
    """
    padded = np.pad(np.where(is_needed, np.inf, strengths), 1, constant_values=np.inf)
    return np.asarray((padded[1:-1] < padded[:-2]) & (padded[1:-1] <= padded[2:]))


def criteria(structure: VarianceChange, choice: VarianceChoice, max_k: int | None) -> dict[str, Floats]:
    """Return the columns of the table of criteria, with a row for each k from 1.

    "auto" is -2 ln L plus the price of the proposal's breaks, or infinite where the tests overrule it.
    """
    rows = structure.blocks.rows
    default = choice.fit
    if choice.verdicts is None:
        default = choose_variances(structure, max_k, "auto").fit
    wanted = max(TABLE_ROWS, choice.fit.k + ROWS_BEYOND, default.k + ROWS_BEYOND)
    most = structure.room(min(max_k or wanted, LONGEST_TABLE))
    known = [fit for fit in (default, choice.fit) if fit.k <= most]
    deviances = np.array([found.cost for found in structure.segmentations(most, known)])
    k = np.arange(1, most + 1)
    minus_twice_llf = deviances - 2 * saturated_llf(structure.cost)
    auto = minus_twice_llf + _least_price(structure) * (k - 1)
    if default.k <= most:
        auto[(auto <= auto[default.k - 1]) & (k != default.k)] = np.inf
    parameters = np.array([parameter_count(int(each), rows.d) for each in k])
    return {"deviance": deviances, "auto": auto, "bic": minus_twice_llf + parameters * np.log(rows.n)}
