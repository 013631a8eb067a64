"""Partial structural change: the fit in which segments share some coefficients, and its `Structure`."""

from functools import cached_property

import numpy as np

from segstats import limits
from segstats.arrays import Bools, Floats, Ints
from segstats.costs.deviance import SCORED_ROWS
from segstats.costs.families import Family
from segstats.costs.irls import Scorer
from segstats.factors.blocks import Blocks
from segstats.factors.factor import Factor
from segstats.search.coupled import SharedDevianceSearch
from segstats.search.result import Segmentation
from segstats.structures.linear import Linear
from segstats.structures.partial.penalised import alternate
from segstats.structures.partial.pooling import Pooling
from segstats.structures.partial.search import PartialSearch
from segstats.structures.pure import PureChangeFit, unproved

CHEAP = 300  # rows up to which fitting many more values of k costs little


class PartialChangeFit(PureChangeFit):
    """Least squares on given segments, in which the last q regressors have one coefficient throughout.

    `estimates` are each segment's own coefficients, and then the shared ones.
    """

    def __init__(self, blocks: Blocks, edges: Ints, q: int) -> None:
        self.blocks = blocks
        self.edges = edges
        self.q = q
        self._own = blocks.rows.d - q
        design = blocks.rows.design
        self.parameters = self.k * (self._own + 1) + q
        self._factors = blocks.factors(edges)
        self.origins = self._factors.origins
        # A shared constant cannot absorb the centring of columns that break, so that is undone.
        self._uncentre = np.eye(blocks.rows.d)
        if self.shared[0]:
            self._uncentre[0, ~self.shared] = design.centres[:-1][~self.shared]
        self._rows = self._factors.equivalent_rows()
        self.coefficients = self._solve() @ self._uncentre.T
        residuals = self._rows[:, :, -1] - (self._rows[:, :, :-1] @ self.coefficients[:, :, None])[:, :, 0]
        self.segment_ssr = (residuals**2).sum(axis=1)
        self.ssr = float(self.segment_ssr.sum())

    @cached_property
    def shared(self) -> Bools:
        return self.blocks.rows.design.order >= self._own

    @cached_property
    def _places(self) -> Ints:
        """(k, d) where each segment's coefficient of each regressor lies in `estimates`."""
        own = np.arange(self.k * self._own).reshape(self.k, -1)
        return np.hstack([own, np.tile(own.size + np.arange(self.q), (self.k, 1))])

    @cached_property
    def _columns(self) -> Ints:
        """(k, d) the column of `linear` that each working column feeds in each segment."""
        return self._places[:, np.argsort(np.argsort(self.shared, kind="stable"))]

    @cached_property
    def _pooling(self) -> Pooling:
        return Pooling(self.blocks, self.q)

    def _solve(self) -> Floats:
        """Return each segment's coefficients (k, d), without the large `linear` where that is possible."""
        if self.shared[0]:
            return self.linear.coefficients[0][self._columns]
        # Back substitution, with each segment's equations for the shared coefficients replaced by the pooled.
        upper = self._factors.triangle()[:, :-1]
        upper[:, self._own :] = self._pooling.pool(self._factors).triangle()[self._own : -1]
        return np.asarray(np.linalg.solve(upper[:, :, :-1], upper[:, :, -1:])[:, :, 0], float)

    def _expand(self, working: Floats, segments: Ints) -> Floats:
        """Return the columns of `linear` for rows of the working design in these segments."""
        design = np.zeros((len(working), self.k * self._own + self.q))
        np.put_along_axis(design, self._columns[segments], working @ self._uncentre, axis=1)
        return design

    @cached_property
    def _transform(self) -> Floats:
        """The matrix that turns the coefficients of `linear` into the user's."""
        piece = self.blocks.rows.design.transform @ self._uncentre
        piece[self._own :, ~self.shared] = 0.0  # which they are but for rounding
        transform = np.zeros((self.k * self._own + self.q,) * 2)
        transform[self._places[:, :, None], self._columns[:, None, :]] = piece
        return transform

    @cached_property
    def linear(self) -> Linear:
        if not self.shared[0]:
            whole = Factor.of_partial_change(self._factors, self._pooling.pool(self._factors), self._own)
            return Linear(whole, self.edges[[0, -1]], self._transform, self._expand)
        rows = self._rows.reshape(-1, self._rows.shape[2])
        design = self._expand(rows[:, :-1], np.repeat(np.arange(self.k), self._rows.shape[1]))
        return Linear.coupled(design, rows[:, -1].copy(), self.blocks.rows.n, self._transform, self._expand)

    @cached_property
    def estimates(self) -> Floats:
        coefficients = self.linear.coefficients[0].copy()
        coefficients[np.unique(self._columns[:, 0])] += self.blocks.rows.design.centres[-1]
        return self._transform @ coefficients

    def profile(self, j: int, rows: Ints, gap: int = 0) -> Floats:
        """As `PureChangeFit.profile`, with the shared coefficients refitted at each place."""
        pooling = self._pooling
        edges = self.edges
        others = pooling.pool(pooling.blocks.factors(edges), without=[j - 1, j])
        here = pooling.splits(others, edges[j - 1], edges[j : j + 1], edges[j + 1])
        return pooling.splits(others, edges[j - 1], rows, edges[j + 1], gap) - here


class PartialChange:
    """The `Structure` whose last q regressors do not break. ``method`` is "auto", "exact" or "dp".

    If it ``is_for_default``, fits that are only compared are refined less. The default rule asks far more of
    a break than such moves can gain.
    """

    def __init__(
        self, blocks: Blocks, min_size: int, q: int, method: str = "auto", is_for_default: bool = False
    ) -> None:
        self.blocks = blocks
        self.min_size = min_size
        self.q = q
        self.method = method
        self.is_cheap = blocks.rows.n <= CHEAP
        self._is_for_default = is_for_default
        self._pooling = Pooling(blocks, q)
        self._search = PartialSearch(self._pooling, min_size)

    def room(self, most: int) -> int:
        return len(self.blocks.rows.pack(self.min_size, most)) - 1

    def adopt(self, fit: PureChangeFit) -> PureChangeFit:
        return PartialChangeFit(self.blocks, fit.edges, self.q)

    def best(self, k: int, start: PureChangeFit | None = None) -> PureChangeFit:
        if start and start.is_optimal:
            return start
        known = None if start is None else unproved(start)
        return self.at(self._search.best(k, self.method != "auto", known))

    def each(self, most: int, known: list[PureChangeFit]) -> list[PureChangeFit]:
        return [self.at(found) for found in self._search.each(most)]

    def refine(self, fit: PureChangeFit) -> PureChangeFit:
        if fit.is_optimal:
            return fit
        if self._is_for_default and self._search.is_path_settled:
            return fit
        return self.at(self._search.refine(unproved(fit)))

    def penalised(self, penalty: float, budget: float | None = None) -> PureChangeFit:
        found = alternate(self._pooling, penalty, self.min_size, budget)
        what = "The number of breaks that this penalty gives with shared terms or a season"
        limits.require(what, len(found.edges) - 2, limits.COUPLED_BREAKS, "Raise penalty=, or min_size.")
        return self.at(found)

    def deviance_cost(self, blocks: Blocks, family: Family) -> None:
        return None

    def deviance_search(self, blocks: Blocks, family: Family) -> SharedDevianceSearch | None:
        rows = blocks.rows
        if rows.n > SCORED_ROWS:
            return None
        scorer = Scorer(blocks, family)
        return SharedDevianceSearch(scorer, self.min_size, rows.design.order >= rows.d - self.q)

    def at(self, found: Segmentation) -> PartialChangeFit:
        fit = PartialChangeFit(self.blocks, self.blocks.rows.row_at(found.edges), self.q)
        # The fit and the search round differently, and the bound must not exceed the fit's own SSR.
        bound = fit.ssr if found.is_optimal else min(found.lower_bound, fit.ssr)
        return fit.with_result(found._replace(lower_bound=bound))
