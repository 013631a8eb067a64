"""The supF statistics of one, two, ... breaks, on the whitened and compressed rows of the GLS supF test.

Dynamic programming finds the best partition of each series, as in Bai and Perron (2003). That is exact if the
segments share nothing. Shared terms and a noise filter tie them together, so then each break also moves once
to its best place given the others. The F statistic at the breaks is exact in every case.
"""

from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.inference.break_tests.gls import GlsSupF, NoBreakFit, Whitening, orthonormal
from segstats.search.dynamic_programming import relax
from segstats.structures.fit import Fit

RIDGE = 1e-13  # added to the cross-products of unit columns, so that empty ones can be solved for
NEGLIGIBLE = 1e-10  # a smaller eigenvalue of such cross-products is rounding error


class OneSegment(NoBreakFit):
    """The null model of no break. Its alternatives are the least-squares ``fits`` with 1, 2, ... breaks."""

    def __init__(self, no_break: Fit, fits: list[Fit], min_size: int) -> None:
        super().__init__(no_break, 0, 0, bends=False)
        self.partitions = [fit.edges[1:-1] for fit in fits]
        self.min_size = min_size

    def search(self, splits: Ints, noise: Whitening, knots: Floats | None = None) -> "PartitionScan":
        return PartitionScan(self, np.union1d(splits, np.concatenate(self.partitions)), noise)


class PartitionScan(GlsSupF):
    """The tests of one break at each split, extended to the best choice of several splits."""

    def __init__(self, null: OneSegment, splits: Ints, noise: Whitening) -> None:
        super().__init__(null, splits, noise)
        self._partitions = [splits.searchsorted(rows) for rows in null.partitions]
        self._min_size = null.min_size
        self._edges = np.concatenate([[null.start], splits, [null.stop]])
        self._q = len(null.changing)
        self._is_coupled = noise.process is not None or bool(null.fit.shared.any())
        self._products = self._directions.T @ self._directions
        self._no_break_freedom = self.freedom[0] + self.ranks[0]

        # The spans between two edges that can be a segment.
        edges = self._edges
        self._starts, self._stops = np.nonzero(edges - edges[:, None] >= null.min_size)
        rows, cells = self._compress()
        self._basis = orthonormal(rows[:, 1 + null.changing])
        self._first_rows = cells.searchsorted(np.arange(len(edges)))
        self.size += len(self._starts) * self._q + len(splits) * len(self._partitions) * self._q**2

    def observed(self) -> Floats:
        """Return supF(m) of the data for each m."""
        known = [partition[None] for partition in self._partitions]
        return self._sup_f(self._observed[None], np.zeros(1), known)[0]

    def draw_each(self, count: int, rng: np.random.Generator) -> Floats:
        """Return supF(m), of shape (count, m), for ``count`` series with no break."""
        return self._sup_f(*self._null_series(count, rng))

    def _sup_f(self, series: Floats, more_ssr: Floats, known: list[Ints] | None = None) -> Floats:
        """Return supF(m) of each series, over the partitions that are found and any that are ``known``."""
        residuals = series - series @ self._null @ self._null.T
        total = (residuals**2).sum(axis=1) + more_ssr
        scores = residuals @ self._directions
        statistics = []
        for m, breaks in enumerate(self._best_partitions(residuals), 1):
            if m == 1:
                breaks = (scores**2).reshape(len(series), -1, self._q).sum(axis=2).argmax(axis=1)[:, None]
            elif self._is_coupled:
                for j in range(m):
                    breaks[:, j] = self._best_place(scores, np.delete(breaks, j, axis=1))
            gains = self._gains(scores, breaks)
            if known is not None:
                gains = np.maximum(gains, self._gains(scores, known[m - 1]))
            freedom = np.maximum(self._no_break_freedom - self.ranks[breaks].sum(axis=1), 0)
            left = np.maximum(total - gains, np.maximum(1e-14 * total, 1e-300))
            statistics.append(gains / m / left * freedom)
        return np.column_stack(statistics)

    @cached_property
    def _span_roots(self) -> Floats:
        """(spans, q, q) matrices that make the columns that may break orthonormal within each span."""
        products = self._span_sums(self._basis[:, :, None] * self._basis[:, None, :])
        values, vectors = np.linalg.eigh(products)
        return np.asarray(vectors / np.sqrt(np.where(values > NEGLIGIBLE, values, np.inf))[:, None, :])

    def _span_sums(self, values: Floats) -> Floats:
        """Sum values (rows, ...) over the rows of each span."""
        running = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])[self._first_rows]
        return np.asarray(running[self._stops] - running[self._starts])

    def _best_partitions(self, residuals: Floats) -> list[Ints]:
        """Return for each m the splits (series, m) at which separate regressions explain the most."""
        scores = residuals.T[: len(self._basis), :, None] * self._basis[:, None, :]
        whitened = self._span_sums(scores) @ self._span_roots
        explained = np.einsum("sri,sri->rs", whitened, whitened)

        most = len(self._partitions)
        count = len(self._edges)
        everywhere = np.arange(count)
        allowed = np.ones((most + 2, count), bool)
        costs = np.full((count, count), np.inf)
        best = np.full((most + 2, count), np.inf)
        best[0, 0] = 0.0
        previous = np.zeros((len(residuals), most + 2, count), np.int64)
        for gains, table in zip(explained, previous, strict=True):
            costs[self._stops, self._starts] = -gains
            relax(best, table, allowed, everywhere, everywhere, costs)

        series = np.arange(len(residuals))
        partitions = []
        for m in range(1, most + 1):
            edges = [np.full(len(series), count - 1)]
            for segments in range(m + 1, 1, -1):
                edges.append(previous[series, segments, edges[-1]])
            partitions.append(np.column_stack(edges[:0:-1]) - 1)
        return partitions

    def _columns(self, breaks: Ints) -> Ints:
        """Return (series, m * q) the numbers of the directions that these breaks add to the design."""
        return (breaks[:, :, None] * self._q + np.arange(self._q)).reshape(len(breaks), -1)

    def _inverse(self, columns: Ints) -> Floats:
        """Return the inverse of the cross-products of each series' directions."""
        products = self._products[columns[:, :, None], columns[:, None, :]]
        return np.asarray(np.linalg.inv(products + RIDGE * np.eye(columns.shape[1])))

    def _gains(self, scores: Floats, breaks: Ints) -> Floats:
        """Return the fall in each series' SSR from its ``breaks``."""
        columns = self._columns(breaks)
        own = np.take_along_axis(scores, columns, axis=1)
        return np.asarray(np.einsum("ri,rij,rj->r", own, self._inverse(columns), own))

    def _best_place(self, scores: Floats, others: Ints) -> Ints:
        """Return for each series the split that adds the most to its ``others`` (series, m - 1)."""
        q = self._q
        shape = (len(scores), -1, len(self.splits), q)
        columns = self._columns(others)
        overlaps = self._products[columns]
        coefficients = self._inverse(columns) @ overlaps
        own = np.take_along_axis(scores, columns, axis=1)

        # The scores and cross-products of each split's directions, with the others partialled out.
        partial = (scores - (own[:, None, :] @ coefficients)[:, 0]).reshape(len(scores), -1, q)
        shared = np.einsum("rosi,rosj->rsij", overlaps.reshape(shape), coefficients.reshape(shape))
        products = (1 + NEGLIGIBLE) * np.eye(q) - shared
        if q == 1:
            solved = partial / products[..., 0]
        else:
            solved = np.linalg.solve(products, partial[..., None])[..., 0]
        gains = (partial * solved).sum(axis=2)

        distances = np.abs(self.splits - self.splits[others][:, :, None]).min(axis=1)
        return np.asarray(np.where(distances >= self._min_size, gains, -np.inf).argmax(axis=1))
