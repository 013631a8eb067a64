"""Pure structural change in which the variance changes too, so that a change in it alone is a break.

Given the breaks, each segment's coefficients are those of least squares. The fit is the weighted regression
in which each segment's weight is the inverse of its variance, so its residuals are alike throughout, and
everything that reads a least-squares fit can read it.
"""

from functools import cached_property, partial

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.variance import FREEDOM, OwnVariance, deviance, own_variance
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window
from segstats.search.default import ALWAYS_EXACT
from segstats.search.dynamic_programming import exact_dp
from segstats.search.penalised import penalised
from segstats.search.result import Segmentation
from segstats.search.separable import BUDGET, SeparableSearch
from segstats.structures.fit import Fit
from segstats.structures.pure import PureChange, PureChangeFit

# In the unit of `Cost.work`: a third of a second, and a second for each million rows.
QUICK_BUDGET = 3e6
QUICK_BUDGET_PER_ROW = 10
SHARE_ON_GRID = 0.5  # of the penalty, which a point of a grid must gain to be a candidate
# The candidates among which dynamic programming picks the k segments of a long series.
CANDIDATES_PER_SEGMENT = 2
SPARE_CANDIDATES = 200


class VarianceFit(PureChangeFit):
    """Separate regressions with separate variances. ``unweighted`` is the same fit with one variance.

    The segments' weights are relative to the pooled variance, so the SSR and the scale keep their meaning.
    """

    def __init__(self, cost: OwnVariance, edges: Ints) -> None:
        self.cost = cost
        self.unweighted = PureChangeFit(cost.blocks, edges)
        self.freedoms = np.diff(edges) - self.unweighted.linear.ranks  # (k,) of each variance
        unbiased = self.unweighted.segment_ssr / np.maximum(self.freedoms, 1)
        self.is_floored: Bools = unbiased < cost.least_variance
        self.variances = np.maximum(unbiased, cost.least_variance)
        self.weights = np.ones(len(unbiased))
        if not self.unweighted.is_noiseless:
            self.weights = self.unweighted.ssr / max(self.freedoms.sum(), 1) / self.variances
        super().__init__(reweighted(cost.blocks, edges, self.weights), edges)
        self.ssr = self.unweighted.ssr  # which the weights would lower if a variance is at the floor
        self.parameters = parameter_count(self.k, cost.blocks.rows.d)

    @property
    def is_noiseless(self) -> bool:
        return self.unweighted.is_noiseless

    @cached_property
    def segment_deviance(self) -> Floats:
        """(k,) each segment's cost."""
        return deviance(self.unweighted.segment_ssr, np.diff(self.edges), self.cost.least_variance)

    @property
    def deviance(self) -> float:
        return float(self.segment_deviance.sum())

    @property
    def llf(self) -> float:
        """The log-likelihood, at the variances that maximise it."""
        return saturated_llf(self.cost) - self.deviance / 2

    def variance_shares(self) -> Floats:
        """Return the share of each break's gain that comes from the variances, and not the coefficients."""
        ssr = self.unweighted.segment_ssr
        pooled = deviance(ssr[:-1] + ssr[1:], self.edges[2:] - self.edges[:-2], self.cost.least_variance)
        own = pooled - self.segment_deviance[:-1] - self.segment_deviance[1:]
        whole = gains(self.cost, self.segmentation.edges)
        return np.asarray(np.clip(own / np.maximum(whole, self.cost.rounding(0.0)), 0.0, 1.0))

    def moved_deviance(self, j: int, rows: Ints) -> Floats:
        """Return the whole fit's deviance with break j (from 1) moved to each of the sorted ``rows``."""
        start = self.edges[j - 1]
        stop = self.edges[j + 1]
        floor = self.cost.least_variance
        before, after = self.cost.blocks.split_ssr(np.r_[start, rows, stop])
        others = self.deviance - self.segment_deviance[j - 1 : j + 1].sum()
        return np.asarray(
            others + deviance(before, rows - start, floor) + deviance(after, stop - rows, floor)
        )


def gains(cost: OwnVariance, edges: Ints) -> Floats:
    """Return the rise in deviance from removing each break alone. ``edges`` are positions."""
    apart = cost(edges[:-1], edges[1:])
    joined = np.empty(len(edges) - 2)
    for first in (0, 1):  # every other pair of segments follows on from the last, which is quicker to price
        joined[first::2] = cost(edges[first:-2:2], edges[first + 2 :: 2])
    return joined - apart[:-1] - apart[1:]


def parameter_count(k: int, d: int) -> int:
    """Return the number of coefficients, variances and breaks in k segments."""
    return k * (d + 2) - 1


def saturated_llf(cost: OwnVariance) -> float:
    """Return the log-likelihood of a fit whose deviance is zero."""
    return float(cost.blocks.log_weight - cost.rows.n * np.log(2 * np.pi * cost.least_variance)) / 2


def reweighted(blocks: Blocks, edges: Ints, weights: Floats) -> Blocks:
    """Return the same regression, with each segment's rows weighted by a further factor."""

    def weighted_rows(chunk: Window) -> tuple[Floats, Floats, Floats]:
        lengths = np.diff(np.clip(edges - chunk.start, 0, len(chunk.y))).astype(np.int64)
        own = np.repeat(weights, lengths)
        return chunk.y, chunk.x, own if chunk.weights is None else own * chunk.weights

    design = blocks.rows.design
    constant = None
    if design.constant and design.degree is None:
        constant = int(design.order[0])
    return Blocks(blocks.rows.derive(weighted_rows, constant, design.degree), blocks.meter)


class VarianceChange:
    """The `Structure` that adds a variance for each segment to the ``least_squares`` one."""

    def __init__(self, least_squares: PureChange) -> None:
        self.least_squares = least_squares
        self.blocks = least_squares.blocks
        self.min_size = least_squares.min_size
        self.method = least_squares.method
        self.cost = own_variance(self.blocks)
        self.search = SeparableSearch(self.cost, self.min_size)
        self.is_cheap = self.blocks.rows.end <= ALWAYS_EXACT

    def room(self, most: int) -> int:
        return self.least_squares.room(most)

    def best(self, k: int, start: VarianceFit | None = None) -> VarianceFit:
        if start and start.is_optimal:
            return start
        if k == 1 or self.is_cheap or self.method == "dp":
            return self.at(exact_dp(self.cost, k, self.min_size))
        seeds = self._seeds(k) if start is None else [start.segmentation]
        return self.at(self.search.best(k, seeds, np.inf if self.method == "exact" else BUDGET))

    def each(self, most: int, known: list[VarianceFit]) -> list[VarianceFit]:
        return [self.at(found) for found in self.segmentations(most, known)]

    def segmentations(self, most: int, known: list[VarianceFit]) -> list[Segmentation]:
        """Do the search of `each`, without making the fits."""
        if self.is_cheap:
            optima = self.search.all_exactly(most, np.inf)
            assert optima is not None
            return optima
        return self.search.each(most, [*self._seeds(most), *(fit.segmentation for fit in known)])

    def penalised(self, penalty: float, budget: float | None = None) -> VarianceFit:
        """Return the fit with the least deviance plus ``penalty`` for each break."""
        return self.at(self._penalised(penalty, np.inf if self.is_cheap else budget))

    def _penalised(self, penalty: float, budget: float | None) -> Segmentation:
        seeds = partial(self._local_changes, penalty)
        return penalised(self.cost, penalty, self.min_size, budget, meter=self.blocks.meter, seeds=seeds)

    def _local_changes(self, penalty: float) -> Ints:
        """Return the points of ever coarser grids at which the two cells on either side plainly differ.

        A break seldom lies on a grid, so only a part of its gain shows there.
        """
        rows = self.blocks.rows
        points = [np.zeros(0, np.int64)]
        length = max(self.min_size, rows.d + FREEDOM)
        while 2 * length <= rows.n:
            grid = rows.pack(length)
            if len(grid) > 2:
                points.append(grid[1:-1][gains(self.cost, grid) > SHARE_ON_GRID * penalty])
            length *= 2
        return np.unique(np.concatenate(points))

    @property
    def quick_budget(self) -> float:
        """The work for a penalised search that only proposes breaks, and so needs no proof."""
        return QUICK_BUDGET + QUICK_BUDGET_PER_ROW * self.blocks.rows.n

    @cached_property
    def _candidates(self) -> Ints:
        """The breaks that pay Schwarz's price, from the strongest down. An even grid would miss a burst."""
        rows = self.blocks.rows
        edges = self._penalised((rows.d + 2) * np.log(rows.n), self.quick_budget).edges
        return edges[1:-1][np.argsort(-gains(self.cost, edges))]

    def _seeds(self, k: int) -> list[Segmentation]:
        """Return sets of candidate edges for a long series, among which k segments surely fit."""
        rows = self.blocks.rows
        strongest = self._candidates[: CANDIDATES_PER_SEGMENT * k + SPARE_CANDIDATES]
        return [Segmentation(np.union1d(strongest, [0, rows.end])), Segmentation(rows.pack(self.min_size, k))]

    def adopt(self, fit: Fit) -> VarianceFit:
        return VarianceFit(self.cost, fit.edges)

    def refine(self, fit: VarianceFit) -> VarianceFit:
        if fit.is_optimal:
            return fit
        return self.at(self.search.descend(fit.segmentation))

    def at(self, found: Segmentation) -> VarianceFit:
        """Return the fit at these breaks, carrying what was proved about them."""
        return VarianceFit(self.cost, self.blocks.rows.row_at(found.edges)).with_result(found)
