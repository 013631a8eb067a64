"""The supF statistic (Andrews 1993) by feasible generalised least squares (GLS), with shared terms.

The rows are first whitened by an autoregressive filter, as in the Prais-Winsten transformation, so that the
test is a classical one. The filter looks only backwards, so a column that stops at a split is the whitened
column up to there, followed by a transient a few rows long. Between splits, the rows are replaced by their
QR factor, so a simulated series costs the same at any n.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.window import Window
from segstats.inference.refitting import pool, working
from segstats.structures.fit import Fit


@dataclass(frozen=True)
class Whitening:
    """How to make the noise of a span of rows independent. By default it is so already."""

    # Row i is the filter for position i, and the last row is for all later positions.
    filters: Floats = field(default_factory=lambda: np.ones((1, 1)))
    sizes: Floats | None = None  # the deviation of each run of ties, over that within a run
    inflation: float = 1.0  # of the variance of what other rows say about shared terms
    is_heteroskedastic: bool = False
    pools: bool = True  # whether the other rows help to estimate the variance


class NoBreakFit:
    """The null model, in which the fit's segments ``first`` to ``last`` are one piece.

    The alternative is a jump or, if ``bends``, a bend. ``window`` stands in for the fit's own rows there.
    """

    is_exact = True  # whether a break that leaves no residuals is beyond doubt

    def __init__(self, fit: Fit, first: int, last: int, bends: bool, window: Window | None = None) -> None:
        self.fit = fit
        self.bends = bends
        shared = fit.shared
        self.start = int(fit.edges[first])
        self.stop = int(fit.edges[last + 1])
        self.window = window = window or fit.blocks.rows.read(slice(self.start, self.stop))
        roots = np.ones(len(window.y)) if window.weights is None else np.sqrt(window.weights)
        x = working(fit, window.x, fit.origins[first])
        x = np.column_stack([x, window.y - window.design.centres[-1]]) * roots[:, None]
        self.changing = np.arange(2) if bends else np.flatnonzero(~shared)
        self.cuts = np.arange(len(x) + 1) if window.cuts is None else window.cuts
        self.shares = roots / np.repeat(window.pooled(roots), np.diff(self.cuts))
        common, partialled_rank = pool(fit, fit.edges, shared, slice(first, last + 1))
        others = np.zeros((len(common), x.shape[1]))
        others[:, np.append(shared, True)] = common
        # The other rows help to estimate the shared terms, and their residuals to estimate the variance.
        basis = orthonormal(others[:, :-1])
        self.others = basis.T @ others
        self.other_ssr = float(((others[:, -1] - basis @ self.others[:, -1]) ** 2).sum())
        self.other_df = fit.blocks.rows.n - len(x) - partialled_rank - basis.shape[1]
        both = np.vstack([x, self.others])
        basis = orthonormal(both[:, :-1])
        residuals = both[:, -1] - basis @ (basis.T @ both[:, -1])
        x[:, -1] = residuals[: len(x)]
        self.others[:, -1] = residuals[len(x) :]
        self.columns = x  # the weighted design, and last its residuals

    def search(self, splits: Ints, noise: Whitening, knots: Floats | None = None) -> "GlsSupF":
        """Return the tests of a break before each of these rows."""
        return GlsSupF(self, splits, noise, knots)

    def knots(self, splits: Ints) -> Floats:
        """Return the working value of the axis at these rows."""
        rows = self.fit.blocks.rows
        return rows.value_at(splits) - rows.design.centres[1]

    def residuals_with(self, split: int, knot: float | None = None) -> Floats:
        """Return the residuals with a break before this row."""
        added = self.columns[:, self.changing] * (np.arange(self.start, self.stop) < split)[:, None]
        if self.bends:
            if knot is None:
                knot = self.knots(np.array([split]))[0]
            added = added @ np.array([[-knot], [1.0]])
        both = np.vstack([self.columns, self.others])
        basis = orthonormal(np.hstack([both[:, :-1], np.pad(added, ((0, len(self.others)), (0, 0)))]))
        return np.asarray(both[:, -1] - basis @ (basis.T @ both[:, -1]))[: len(added)]


class GlsSupF:
    """The F statistic of a break before each of these rows of the null model, and draws of the largest."""

    def __init__(self, null: NoBreakFit, splits: Ints, noise: Whitening, knots: Floats | None = None) -> None:
        self.splits = splits
        self._stretch = null
        self._noise = noise
        self._places = null.cuts.searchsorted(splits - null.start)
        pooled = null.window.pooled(null.columns)
        self._scaled = pooled if noise.sizes is None else pooled / noise.sizes[:, None]
        change = np.repeat(self._filtered() - pooled, np.diff(null.cuts), axis=0)
        self._white = np.column_stack([null.shares, null.columns + null.shares[:, None] * change])
        rows, places = self._compress()
        if null.bends and knots is None:
            knots = null.knots(splits)
        added = self._added(rows, places, knots)
        others = null.others / np.sqrt(noise.inflation)
        rows = np.vstack([rows[:, 1:], others])
        added = np.pad(added, ((0, 0), (0, len(others)), (0, 0)))
        self._null = orthonormal(rows[:, :-1])
        self._set_directions(added)
        self._dropped = len(null.columns) + len(others) - len(rows)
        self._other_df = max(null.other_df, 0) * noise.pools
        self.freedom = len(rows) + self._dropped + self._other_df - self._null.shape[1] - self.ranks
        self._observed = rows[:, -1]
        self._mixing = list[tuple[slice, Floats]]()
        self.statistics = self._statistics(rows[None, :, -1], np.array([null.other_ssr * noise.pools]))[0]
        self.best = int(self.statistics.argmax())
        self.size = len(rows) + self._directions.shape[1]

    def _filtered(self) -> Floats:
        filters = self._noise.filters
        scaled = self._scaled
        white = np.array([np.convolve(column, filters[-1])[: len(column)] for column in scaled.T]).T
        for i in range(min(len(filters) - 1, len(scaled))):
            white[i] = filters[i, i::-1] @ scaled[: i + 1]
        return white

    def _compress(self) -> tuple[Floats, Ints]:
        """Return few rows with the same cross-products between splits and transients, and their places."""
        cuts = self._stretch.cuts
        width = self._white.shape[1]
        transients = (self._places[:, None] + np.arange(len(self._noise.filters))).ravel()
        marks = np.union1d(np.minimum(transients, len(cuts) - 1), [0, len(cuts) - 1])
        self._cells = [slice(a, b) for a, b in pairwise(cuts[marks])]
        parts = [self._white[cell] for cell in self._cells]
        parts = [_triangle(part) if len(part) > width else part for part in parts]
        return np.vstack(parts), np.repeat(marks[:-1], [len(part) for part in parts])

    def _added(self, rows: Floats, places: Ints, knots: Floats | None) -> Floats:
        """Return the whitened columns (splits, rows, columns) that each break adds."""
        filters = self._noise.filters
        changing = self._stretch.changing
        after = places - self._places[:, None]
        order = len(filters) - 1
        added = (after < 0)[:, :, None] * rows[:, 1 + changing]
        source = self._scaled[:, changing]
        split, row = np.nonzero((after >= 0) & (after < order))
        for lag in range(1, order + 1):
            weights = filters[np.minimum(places[row], order), lag] * (lag > after[split, row]) * rows[row, 0]
            added[split, row] += weights[:, None] * source[np.maximum(places[row] - lag, 0)]
        return added if knots is None else added[:, :, 1:] - knots[:, None, None] * added[:, :, :1]

    def _set_directions(self, added: Floats) -> None:
        """Keep an orthonormal basis of what each break adds to the design."""
        added = added / np.maximum(np.linalg.norm(added, axis=1, keepdims=True), 1e-300)
        added -= self._null @ (self._null.T @ added)
        values, vectors = np.linalg.eigh(added.transpose(0, 2, 1) @ added)
        is_new = values > np.maximum(1e-13 * values[:, -1:], 1e-20)
        directions = added @ (vectors / np.sqrt(np.where(is_new, values, np.inf))[:, None, :])
        self.ranks = is_new.sum(axis=1)
        self._directions = np.hstack(list(directions))

    def _statistics(self, series: Floats, more_ssr: Floats) -> Floats:
        series = series - series @ self._null @ self._null.T
        gains = ((series @ self._directions) ** 2).reshape(len(series), len(self.splits), -1).sum(axis=2)
        total = ((series**2).sum(axis=1) + more_ssr)[:, None]
        left = np.maximum(total - gains, np.maximum(1e-14 * total, 1e-300))
        return np.asarray(gains / left * np.maximum(self.freedom, 0))

    def _read_variances(self) -> None:
        """Let each cell's draws have the covariance that its rows' residuals show, with the best break."""
        null = self._stretch
        width = self._white.shape[1]
        before = np.arange(null.start, null.stop) < self.splits[self.best]
        basis = orthonormal(
            np.hstack([self._white[:, 1:-1], self._white[:, 1 + null.changing] * before[:, None]])
        )
        e = self._white[:, -1] - basis @ (basis.T @ self._white[:, -1])
        squares = e * e / np.maximum(1 - (basis**2).sum(axis=1), 0.05) ** 2
        sizes = np.sqrt(squares / max(squares.mean(), 1e-300))
        at = 0
        for cell in self._cells:
            if cell.stop - cell.start <= width:
                root = np.diag(sizes[cell])
            else:
                root = _triangle(np.linalg.qr(self._white[cell])[0] * sizes[cell, None])
            self._mixing.append((slice(at, at + len(root)), root))
            at += len(root)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return the largest statistic of each of ``count`` series with no break."""
        series = rng.standard_normal((count, len(self._observed)))
        if self._noise.is_heteroskedastic and not self._mixing:
            self._read_variances()
        for rows, root in self._mixing:
            series[:, rows] = series[:, rows] @ root
        more_ssr = rng.chisquare(max(self._dropped + self._other_df, 1e-9), count)
        return np.asarray(self._statistics(series, more_ssr).max(axis=1))


def _triangle(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def orthonormal(columns: Floats) -> Floats:
    """Return an orthonormal basis of the columns' span."""
    if not columns.size:
        return columns[:, :0]
    scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    vectors, values, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(vectors[:, values > 1e-9])
