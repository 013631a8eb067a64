"""The default rule where there may be far more breaks than a path of fits can hold.

Breaks that a fit cannot yet follow pass for wander, so the path gives no sign of them. A penalised search
proposes any number at once. Its first penalty is BIC's, at a variance from the differences of neighbouring
rows, which even frequent breaks hardly disturb. Under correlated noise that proposes too many, so the penalty
is raised until most of the proposed breaks are established. The others are then dropped.
"""

from typing import NamedTuple

import numpy as np

from segstats.factors.blocks import Blocks
from segstats.limits import LimitError
from segstats.noise.dispersion import least_dispersion
from segstats.selection import prices
from segstats.selection.path import Path
from segstats.selection.rule import with_breaks
from segstats.selection.verdicts import GroupedVerdicts, Verdicts
from segstats.structures.structure import F, PenalisedStructure

MOSTLY = 0.5  # the share of established breaks at which a proposal is taken
PENALTY_STEP = 4.0
FEWEST_BREAKS = 12  # fewer are left to the path, even if a small max_k has shortened it
SPANS = 1000  # that are read for the variance
WORK = 3e6  # and so much more a row, as the budget of one proposal: see `search.penalised`
WORK_PER_ROW = 10

# These only decide whether a proposal is worth its time on a long series.
JUMPY = 3.0  # the mean variance within short spans over the median one; it is 1 for normal noise
ROUGH = 1.2  # the variance within blocks over that within short spans
SLOW = 2.0  # the variance of the last fit's residuals over that within blocks
SHARP = 4.0  # the gain from halving a run of blocks over that from halving its neighbours
FEWEST_SHARP = 6


class ShortRangeVariance(NamedTuple):
    """The variance within spans of a few rows: a median, which ignores breaks, and a mean."""

    typical: float
    mean: float

    @classmethod
    def of(cls, blocks: Blocks) -> "ShortRangeVariance":
        from scipy.special import chdtri

        rows = blocks.rows
        length = min(rows.d + 2, rows.n)
        starts = np.arange(0, rows.n - length + 1, max(length + 1, rows.n // SPANS))
        factors = blocks.factors(np.column_stack([starts, starts + length]).ravel())[::2]
        freedom = np.maximum(length - factors.ranks, 1)
        mean = float((factors.ssr / freedom).mean())
        median = float(np.median(factors.ssr / chdtri(freedom, 0.5)))
        return cls(median, mean)


def many_breaks(structure: PenalisedStructure[F], path: Path[F]) -> tuple[F, Verdicts] | None:
    """Return a fit with more established breaks than any on the path, if there is one, and its verdicts."""
    last = path.fits[-1]
    fewest = max(last.k, FEWEST_BREAKS)
    blocks = path.fits[0].blocks
    variance = ShortRangeVariance.of(blocks)
    has_many = is_rich(path)
    # Coarsely rounded data have many equal neighbours, whose median variance is 0.
    noise = max(variance.typical, variance.mean / JUMPY**2, least_dispersion(last), blocks.noiseless_ssr)
    penalty = (prices.added_columns(last) + 1) * np.log(blocks.rows.n) * noise
    if not (has_many or structure.is_cheap or _may_hide_steps(path, variance, penalty)):
        return None
    while penalty > 0:
        fit = _proposal(structure, penalty)
        if fit is not None:
            if fit.k < fewest:
                break
            tests = GroupedVerdicts(fit, structure.min_size)
            share = tests.share_established()
            if share >= MOSTLY:
                return _established_part(structure, fit, tests.verdicts(), penalty, fewest)
            if not (share or has_many):
                break
        penalty *= PENALTY_STEP
    return None


def is_rich(path: Path[F]) -> bool:
    """Say whether the evidence asks for nearly all of the path's breaks, and most of them are established."""
    k = path.best("proposal")
    return k >= max(len(path.fits) - 1, 2) and path.verdicts(path.fits[k - 1]).is_established.mean() > MOSTLY


def _may_hide_steps(path: Path[F], variance: ShortRangeVariance, penalty: float) -> bool:
    """Say whether what the last fit leaves could be steps, and not an autoregression or a smooth curve."""
    if variance.mean > JUMPY * variance.typical or not len(path.fits[0].blocks.block_ssr):
        return True
    blocks = path.fits[0].blocks
    within_blocks = blocks.block_ssr.mean() / (blocks.size - blocks.rows.d)
    if within_blocks <= ROUGH * variance.typical and _sharp_changes(blocks, penalty) < FEWEST_SHARP:
        return False
    return path.fits[-1].ssr / blocks.rows.n > SLOW * within_blocks or path.is_overdifferenced


def _sharp_changes(blocks: Blocks, penalty: float) -> int:
    """Count the runs of blocks whose halving earns the penalty, and gains far more than their neighbours'."""
    _, halves, gains = blocks.halvings()
    count = 0
    for half in np.unique(halves):
        level = gains[halves == half]
        neighbours = np.maximum(level[:-2], level[2:])
        count += int((level[1:-1] > np.maximum(penalty, SHARP * neighbours)).sum())
    return count


def _proposal(structure: PenalisedStructure[F], penalty: float) -> F | None:
    """Return the penalised fit, or None if it has more breaks than this structure can hold."""
    try:
        return structure.penalised(penalty, WORK + WORK_PER_ROW * structure.blocks.rows.n)
    except LimitError:
        return None


def _established_part(
    structure: PenalisedStructure[F], fit: F, verdicts: Verdicts, penalty: float, fewest: int
) -> tuple[F, Verdicts] | None:
    """Drop the breaks that are not established, unless fewer than ``fewest`` would be left."""
    kept = verdicts.is_established
    if kept.sum() < fewest:
        return None
    if kept.all():
        return fit, verdicts
    fit = with_breaks(structure, fit, kept)
    # A higher penalty often leaves just these breaks, and then proves them best.
    optimum = _proposal(structure, np.sqrt(PENALTY_STEP) * penalty)
    if optimum is not None and np.array_equal(optimum.edges, fit.edges):
        fit = optimum
    # Each break was tested beside the established ones alone, so its verdict stands.
    return fit, Verdicts(verdicts.statistics[kept], verdicts.pvalues[kept])
