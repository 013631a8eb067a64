"""Pure structural change (Bai and Perron 1998): every coefficient may change at a break.

Each segment is a separate regression, so the fitted pieces jump and the SSR is a sum over the segments.
"""

from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.cost import Cost
from segstats.costs.deviance import SCORED_ROWS, Regressions, deviance_cost
from segstats.costs.families import Family
from segstats.costs.least_squares import LeastSquares
from segstats.factors.blocks import Blocks
from segstats.search import default
from segstats.search.dynamic_programming import exact_dp
from segstats.search.local_search import refine
from segstats.search.penalised import penalised
from segstats.search.regressions import RegressionSearch
from segstats.search.result import Segmentation
from segstats.search.separable import SeparableSearch
from segstats.structures.fit import Fit
from segstats.structures.linear import Linear


class PureChangeFit(Fit):
    """Least squares on given segments, read off their QR factors with no further pass over the rows."""

    def __init__(self, blocks: Blocks, edges: Ints) -> None:
        self.blocks = blocks
        self.edges = edges
        self._factors = blocks.factors(edges)
        self.segment_ssr = self._factors.ssr
        self.origins = self._factors.origins
        self.ssr = float(self.segment_ssr.sum())
        self.parameters = self.k * (blocks.rows.d + 1)

    @cached_property
    def coefficients(self) -> Floats:  # type: ignore[override]
        return self._factors.coefficients()

    @cached_property
    def linear(self) -> Linear:
        return Linear(self._factors, self.edges, self.blocks.rows.design.transform)

    @cached_property
    def estimates(self) -> Floats:
        coefficients = self.coefficients.copy()
        coefficients[:, 0] += self.blocks.rows.design.centres[-1]
        return (coefficients @ self.linear.transform.T).ravel()

    def profile(self, j: int, rows: Ints, gap: int = 0) -> Floats:
        """Return by how much the SSR rises with break j (from 1) moved to each of the sorted ``rows``.

        With a ``gap`` of 1, leave out the rows from each to the next, which bounds the rise between them.
        """
        before, after = self.blocks.split_ssr(np.r_[self.edges[j - 1], rows, self.edges[j + 1]])
        return np.asarray(before[: len(rows) - gap] + after[gap:] - self.segment_ssr[j - 1 : j + 1].sum())


class PureChange:
    """The `Structure` whose coefficients all change at a break. ``method`` is "auto", "exact" or "dp"."""

    def __init__(self, blocks: Blocks, min_size: int, method: str = "auto") -> None:
        self.blocks = blocks
        self.min_size = min_size
        self.method = method
        self.is_cheap = blocks.rows.n <= default.ALWAYS_EXACT

    def room(self, most: int) -> int:
        return len(self.blocks.rows.pack(self.min_size, most)) - 1

    def best(self, k: int, start: PureChangeFit | None = None) -> PureChangeFit:
        if start and start.is_optimal:
            return start
        if self.method == "dp":
            return self.at(exact_dp(LeastSquares(self.blocks), k, self.min_size))
        known = None if start is None else unproved(start)
        return self.at(default.search(self.blocks, k, self.min_size, self.method == "exact", known))

    def each(self, most: int, known: list[PureChangeFit]) -> list[PureChangeFit]:
        path = default.search_each(self.blocks, most, self.min_size, self.method == "dp")
        return [self.at(found) for found in path]

    def adopt(self, fit: PureChangeFit) -> PureChangeFit:
        return PureChangeFit(self.blocks, fit.edges)

    def refine(self, fit: PureChangeFit) -> PureChangeFit:
        if fit.is_optimal:
            return fit
        return self.at(refine(self.blocks, unproved(fit), self.min_size))

    def penalised(self, penalty: float, budget: float | None = None) -> PureChangeFit:
        if budget is None and self.is_cheap:
            budget = np.inf
        cost = LeastSquares(self.blocks)
        return self.at(penalised(cost, penalty, self.min_size, budget, meter=self.blocks.meter))

    def deviance_cost(self, blocks: Blocks, family: Family) -> Cost:
        return deviance_cost(blocks, family)

    def deviance_search(self, blocks: Blocks, family: Family) -> SeparableSearch | None:
        rows = blocks.rows
        is_level = rows.d == 1 and rows.design.constant
        if rows.n > SCORED_ROWS and not is_level:
            return None
        cost = deviance_cost(blocks, family)
        if isinstance(cost, Regressions):
            return RegressionSearch(cost, self.min_size)
        return SeparableSearch(cost, self.min_size)

    def at(self, found: Segmentation) -> PureChangeFit:
        return PureChangeFit(self.blocks, self.blocks.rows.row_at(found.edges)).with_result(found)


def unproved(fit: Fit) -> Segmentation:
    """Return a fit's breaks and SSR as the start of a new search, without what was proved about them."""
    return Segmentation(fit.blocks.rows.position_at(fit.edges), fit.ssr)
