"""Which of a fit's breaks are established.

The subset of the breaks with the best penalised likelihood is established. Each break's test is the
likelihood ratio between the best subsets with it and without it, and its price is that test's critical
value. So a break is established exactly when its p-value is below the level.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.noise.cells import Cells, graded_positions
from segstats.noise.dispersion import counts_of, is_counted, least_dispersion
from segstats.selection import constants, prices
from segstats.selection.rivals import Rivals, without_each
from segstats.structures.fit import Fit
from segstats.structures.glm.fit import fit_glm
from segstats.structures.pure import PureChangeFit

# Breaks are judged in groups of neighbours, which keeps the work linear in their number.
MOST_BREAKS = 16
MOST_COLUMNS = 48
SAMPLED_GROUPS = 4
NOISE_PARAMETERS = 2


class Verdicts(NamedTuple):
    """For each break, the likelihood ratio and its p-value, which allows for the search and the noise."""

    statistics: Floats
    pvalues: Floats

    @property
    def is_established(self) -> Bools:
        return np.asarray(self.pvalues < constants.LEVEL)


def judge(fit: Fit, min_size: int) -> Verdicts:
    """Test the breaks of ``fit``, which a search with this ``min_size`` found."""
    return _judge(fit, min_size, _groups(fit))


def judge_some(fit: Fit, min_size: int, breaks: Ints) -> Verdicts:
    """Do `judge` for these breaks and the others in their groups. The rest have NaN."""
    groups = [group for group in _groups(fit) if ((group.start <= breaks) & (breaks < group.stop)).any()]
    found = np.full((2, fit.k - 1), np.nan)
    found[:, [j for group in groups for j in group]] = _judge(fit, min_size, groups)
    return Verdicts(*found)


class GroupedVerdicts:
    """The verdicts on very many breaks. No group of them is judged before it is needed, or twice."""

    def __init__(self, fit: Fit, min_size: int) -> None:
        self._fit = fit
        self._min_size = min_size
        self._groups = _groups(fit)
        self._known: dict[range, Verdicts] = {}

    def share_established(self) -> float:
        """Estimate the share of the breaks that are established, from a few groups of them."""
        chosen = np.unique(np.linspace(0, len(self._groups) - 1, SAMPLED_GROUPS).round().astype(int))
        return float(self._of([self._groups[i] for i in chosen]).is_established.mean())

    def verdicts(self) -> Verdicts:
        """Do `judge`."""
        return self._of(self._groups)

    def _of(self, groups: list[range]) -> Verdicts:
        new = [group for group in groups if group not in self._known]
        found = np.array(_judge(self._fit, self._min_size, new))
        ends = np.cumsum([len(group) for group in new], dtype=int)
        for group, end in zip(new, ends, strict=True):
            self._known[group] = Verdicts(*found[:, end - len(group) : end])
        return Verdicts(*np.concatenate([self._known[group] for group in groups], axis=1))


def _groups(fit: Fit) -> list[range]:
    """Return runs of successive breaks, which count from 0, that are few enough to judge together."""
    size = min(max(MOST_COLUMNS // prices.added_columns(fit), 1), MOST_BREAKS)
    count = math.ceil((fit.k - 1) / size)
    starts = [round(group * ((fit.k - 1) / max(count, 1))) for group in range(count + 1)]
    return [range(start, stop) for start, stop in pairwise(starts)]


def _judge(fit: Fit, min_size: int, groups: list[range]) -> Verdicts:
    if not groups:
        return Verdicts(np.empty(0), np.empty(0))
    blocks = _regression(fit)
    least = max(blocks.noiseless_ssr / blocks.rows.n, least_dispersion(fit), 1e-300)
    parts = [_judge_group(fit, blocks, group, min_size, least) for group in groups]
    return Verdicts(*np.concatenate(parts, axis=1))


def _regression(fit: Fit) -> Blocks:
    """Return the regression in which to test the breaks.

    For counts it is the working regression with no break, as in a score test. The fit's own gives no weight
    to a segment of zeros (Hauck and Donner 1977).
    """
    if not is_counted(fit):
        return fit.blocks
    whole = fit.edges[[0, -1]]
    return fit_glm(counts_of(fit), fit.family, lambda blocks: PureChangeFit(blocks, whole)).blocks


def _judge_group(fit: Fit, blocks: Blocks, breaks: range, min_size: int, least: float) -> Floats:
    """Return the statistics and p-values (2, breaks) of successive breaks, from the segments beside them."""
    start = int(fit.edges[breaks[0]])
    stop = int(fit.edges[breaks[-1] + 2])
    cells = Cells(blocks, graded_positions(blocks, [fit], start, stop), fit.is_joined)
    # A user who gives the breaks, or fixes a slope, has chosen the form of the function.
    is_free = min_size < blocks.rows.n and not fit.working.is_constrained
    rivals = Rivals(fit, cells, breaks, least, is_free)
    added = prices.added_columns(fit)
    tries = prices.tries(fit, cells.lengths.sum() * (1 - 2 * min_size / (stop - start)) + 1)
    # The two parameters of the correlation are estimated too, which matters on short series.
    freedom = rivals.freedom - NOISE_PARAMETERS * (len(cells) >= constants.FEWEST_VALUES)
    each = rivals.freedom * prices.log_ratios(len(breaks), freedom, added, tries)
    kept, margins = _best_subset(rivals, np.append(0.0, np.cumsum(each)))
    ranks = np.where(kept, kept.sum(), kept.sum() + 1)
    with np.errstate(invalid="ignore"):
        statistics = np.maximum(margins + each[ranks - 1], 0.0)
    return np.array([statistics, prices.pvalues(statistics / rivals.freedom, ranks, freedom, added, tries)])


def _best_subset(rivals: Rivals, totals: Floats) -> tuple[Bools, Floats]:
    """Return which breaks are in the best subset, and by how much each lowers the penalised score.

    ``totals`` are the prices of 0, 1, 2, ... breaks. The search starts from the best of the nested subsets,
    and then adds or drops one break at a time.
    """
    order = rivals.ranking()
    nested = rivals.nested_scores(order) + totals
    row, size = np.unravel_index(nested.argmin(), nested.shape)
    terms = rivals.terms[row]
    places = np.argsort(order)
    kept = places < size
    best = nested[row, size]
    while True:
        toggled = _toggled_scores(rivals, kept, terms, totals)
        j = int(toggled.argmin())
        if toggled[j] >= best - 1e-9:
            break
        kept[j] = not kept[j]
        best = toggled[j]
    lacking = np.minimum(toggled, np.minimum.accumulate(nested.min(axis=0))[places])
    return kept, np.where(kept, lacking - best, best - toggled)


def _toggled_scores(rivals: Rivals, kept: Bools, terms: int, totals: Floats) -> Floats:
    """Return the penalised score with each break dropped from those ``kept``, or added to them."""
    inside = kept.nonzero()[0]
    outside = (~kept).nonzero()[0]
    scores = np.empty(len(kept))
    if len(inside):
        scores[inside] = rivals.scores(without_each(inside), terms) + totals[len(inside) - 1]
    if len(outside):
        is_in = kept | (np.arange(len(kept)) == outside[:, None])
        more = is_in.nonzero()[1].reshape(len(outside), -1)
        scores[outside] = rivals.scores(more, terms) + totals[len(inside) + 1]
    return scores
