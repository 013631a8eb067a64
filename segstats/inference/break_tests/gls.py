"""The supF statistic (Andrews 1993) by feasible generalised least squares (GLS), with shared terms.

The rows are first whitened by the noise's filter, so that the test is a classical one. The filter looks only
backwards, so a column that stops at a split is the whitened column up to there, followed by a transient that
fades in the same way whatever the column. Between splits, the rows are replaced by their QR factor, so a
simulated series costs the same at any n.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.window import Window
from segstats.inference.refitting import pool, working
from segstats.noise.process import Process, recursion
from segstats.structures.fit import Fit

LEAST_ROOM = 0.05  # the floor on one less a row's leverage
# After whitening, the row at a break can have a leverage near 1, where HC3 would make it a burst of noise.
# So below this room, a squared residual is only twice the unbiased estimate of HC2.
HC3_ROOM = 0.5
FADED = 1e-30  # a smaller share of a transient is dropped, before it underflows


@dataclass(frozen=True)
class Whitening:
    """How to make the noise of a span of rows independent. By default it is so already."""

    process: Process | None = None  # of the pooled rows, if they are correlated; only its shape matters
    sizes: Floats | None = None  # the deviation of each run of ties, over that within a run
    inflation: float = 1.0  # of the variance of what other rows say about shared terms
    is_heteroskedastic: bool = False
    pools: bool = True  # whether the other rows help to estimate the variance
    breaks: tuple[int, ...] = ()  # rows; a changing variance is read with these breaks in the model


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


class GlsSupF:
    """The F statistic of a break before each of these rows of the null model, and draws of the largest."""

    def __init__(self, null: NoBreakFit, splits: Ints, noise: Whitening, knots: Floats | None = None) -> None:
        self.splits = splits
        self._stretch = null
        self._noise = noise
        places = null.cuts.searchsorted(splits - null.start)
        marks = np.union1d(places, [0, len(null.cuts) - 1])
        self._cells = [slice(start, stop) for start, stop in pairwise(null.cuts[marks])]
        self._white, transients = _whiten(null, null.columns, noise, marks)
        rows, cells = self._compress()
        if null.bends and knots is None:
            knots = null.knots(splits)
        added = self._added(rows, cells, marks.searchsorted(places), transients, knots)
        others = null.others / np.sqrt(noise.inflation)
        rows = np.vstack([rows[:, 1:], others])
        added = np.pad(added, ((0, 0), (0, len(others)), (0, 0)))
        self._null = orthonormal(rows[:, :-1])
        self._set_directions(added)
        self._dropped = len(null.columns) + len(others) - len(rows)
        self._other_df = max(null.other_df, 0) * noise.pools
        self.freedom = len(rows) + self._dropped + self._other_df - self._null.shape[1] - self.ranks
        self._observed = rows[:, -1]
        self.statistics = self._statistics(rows[None, :, -1], np.array([null.other_ssr * noise.pools]))[0]
        self.best = int(self.statistics.argmax())
        self.size = len(rows) + self._directions.shape[1]

    def _compress(self) -> tuple[Floats, Ints]:
        """Return few rows with the same cross-products in each cell between splits, and the cell of each."""
        width = self._white.shape[1]
        parts = [self._white[cell] for cell in self._cells]
        parts = [_triangle(part) if len(part) > width else part for part in parts]
        return np.vstack(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])

    def _added(
        self, rows: Floats, cells: Ints, firsts: Ints, transients: "_Transients", knots: Floats | None
    ) -> Floats:
        """Return the whitened columns (splits, rows, columns) that a break before each of ``firsts`` adds."""
        added = (cells < firsts[:, None])[:, :, None] * rows[:, 1 + self._stretch.changing]
        if self._noise.process is not None:
            is_first = np.arange(len(self._cells))[:, None] == firsts
            remaining = recursion(is_first.astype(float), transients.decays)
            remaining[np.abs(remaining) < FADED] = 0.0
            added += (remaining[cells].T * rows[:, 0])[:, :, None] * transients.sizes[firsts, None, :]
        if knots is None:
            return added
        return added[:, :, 1:] - knots[:, None, None] * added[:, :, :1]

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

    @cached_property
    def _mixing(self) -> list[tuple[slice, Floats]]:
        """For the compressed rows of each cell, a root of the covariance that its rows' residuals show."""
        width = self._white.shape[1]
        sizes = self._residual_sizes()
        mixing = []
        at = 0
        for cell in self._cells:
            if cell.stop - cell.start <= width:
                root = np.diag(sizes[cell])
            else:
                root = _triangle(np.linalg.qr(self._white[cell])[0] * sizes[cell, None])
            mixing.append((slice(at, at + len(root)), root))
            at += len(root)
        return mixing

    def _residual_sizes(self) -> Floats:
        """Return each whitened row's deviation, as HC3 estimates it, scaled to a mean square of 1.

        The model has the best break and any others that are likely, which would pass for bursts of noise.
        """
        null = self._stretch
        breaks = np.union1d(self._noise.breaks, self.splits[self.best])
        before = (
            np.arange(null.start, null.stop)[:, None] < breaks[(null.start < breaks) & (breaks < null.stop)]
        )
        added = (before[:, :, None] * null.columns[:, None, null.changing]).reshape(len(before), -1)
        columns = np.hstack([null.columns[:, :-1], added, null.columns[:, -1:]])
        white = _whiten(null, columns, self._noise, np.array([0, len(null.cuts) - 1]))[0]
        basis = orthonormal(white[:, 1:-1])
        residuals = white[:, -1] - basis @ (basis.T @ white[:, -1])
        room = np.maximum(1 - (basis**2).sum(axis=1), LEAST_ROOM)
        squares = residuals**2 / (room * np.maximum(room, HC3_ROOM))
        return np.asarray(np.sqrt(squares / max(squares.mean(), 1e-300)))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return the largest statistic of each of ``count`` series with no break."""
        return np.asarray(self._statistics(*self._null_series(count, rng)).max(axis=1))

    def _null_series(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw compressed series with no break, and the SSR of the rows that are not among them."""
        series = rng.standard_normal((count, len(self._observed)))
        more_ssr = rng.chisquare(max(self._dropped + self._other_df, 1e-9), count)
        if not self._noise.is_heteroskedastic:
            return series, more_ssr
        # The variances average 1, but the trimmed ends, which lose the most rows, may be calmer or wilder.
        variance = float(len(self._stretch.columns) + self._other_df)
        for rows, root in self._mixing:
            series[:, rows] = series[:, rows] @ root
            variance -= (root**2).sum()
        return series, more_ssr * max(variance, 0.0) / max(self._dropped + self._other_df, 1)


class _Transients(NamedTuple):
    """What is left of each whitened column that may break, after the column stops at the start of a cell."""

    sizes: Floats  # (cells, columns) at the cell's first value
    decays: Floats  # (cells,) the share that lasts from the first value of the cell before to this one's


def _whiten(null: NoBreakFit, columns: Floats, noise: Whitening, marks: Ints) -> tuple[Floats, _Transients]:
    """Whiten ``columns``, and put before them the shape of a transient within each cell.

    The columns begin with the null model's design. The cells lie between ``marks``, which count pooled
    rows. The noise keeps its variance.
    """
    pooled = null.window.pooled(columns)
    white = pooled if noise.sizes is None else pooled / noise.sizes[:, None]
    starts = marks[:-1]
    shape = np.zeros(len(pooled))
    transients = _Transients(np.zeros((len(starts), len(null.changing))), np.zeros(len(starts)))
    if noise.process is not None:
        deviations, gains = noise.process.innovation_steps(len(pooled))
        scaled = white * (np.sqrt(noise.process.variance) / deviations)[:, None]
        differences = scaled.copy()
        differences[1:] -= noise.process.phi * scaled[:-1] * (deviations[:-1] / deviations[1:])[:, None]
        white = recursion(differences, gains)
        shape[starts] = 1.0
        shape = recursion(shape[:, None], np.where(shape, 0.0, gains))[:, 0]
        shape[np.abs(shape) < FADED] = 0.0
        sizes = (white[starts] - scaled[starts])[:, null.changing]
        transients = _Transients(sizes, shape[starts - 1] * gains[starts])
    # Each run of ties keeps its rows' deviations from its mean, and only the mean is replaced.
    changes = np.repeat(np.column_stack([shape, white - pooled]), np.diff(null.cuts), axis=0)
    return np.pad(columns, ((0, 0), (1, 0))) + null.shares[:, None] * changes, transients


def _triangle(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def orthonormal(columns: Floats) -> Floats:
    """Return an orthonormal basis of the columns' span."""
    if not columns.size:
        return columns[:, :0]
    scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    vectors, values, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(vectors[:, values > 1e-9])
