"""The profile of a break under correlated noise, by generalised least squares (GLS).

Scaling the SSR's cut-off by a long-run variance treats every move of a break as a slow change of the fit.
But moving a clear break alters only a few rows, which slow noise cannot imitate. So the rows are whitened
by the `NoiseModel`, and the interval inverts the likelihood ratio of the whitened rows.

The two segments beside the break are reduced to cells, which are single values near the estimate and grow
away from it. The other segments only inform the shared terms.
"""

import math

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.inference.break_intervals.jumps import allowed_positions
from segstats.inference.refitting import common_coefficients, pool, uncentring
from segstats.noise.cells import Cells
from segstats.noise.model import NoiseModel
from segstats.structures.continuous.fit import ContinuousFit
from segstats.structures.continuous.profile import ProfileRegression
from segstats.structures.fit import Fit

SHORT_CELLS = 250  # the most cells of the shortest length; segments with fewer values keep them all
GROWTH = 1.1  # beyond those, each cell is so many times longer than the one before
PLAUSIBLE = 3.0  # a jump's place is looked at closely if -2 ln L rises there by under so many cut-offs
RIDGE = 1e-12  # relative; it gives a redundant column no effect


class Splits:
    """The whitened cross-products of the two segments at break j (from 0), for each place of the break.

    ``positions`` are the edges of the cells. ``products`` has a matrix for each inner edge, in units of the
    noise's variance. Its columns are the regressors that may break and the residuals of the earlier piece,
    all cut off at the edge; then those of the later piece, from the edge on; and last the shared regressors.
    """

    def __init__(self, fit: Fit, j: int, noise: NoiseModel, positions: Ints) -> None:
        self._fit = fit
        self._j = j
        self._noise = noise
        cells = Cells(fit.blocks, positions)
        self.rows = cells.edges
        earlier, shared = self._columns(cells, j)
        later, _ = self._columns(cells, j + 1)
        columns = np.concatenate([earlier, later, shared], axis=2)
        self._side = earlier.shape[2]
        products = self._between_cells(cells, columns[:, 0]) + self._within_cells(cells, columns[:, 1:])
        self.products = (products + self._from_other_segments()) / self._local_variance()

    def _columns(self, cells: Cells, segment: int) -> tuple[Floats, Floats]:
        """Return the cells' rows of what may break and of one piece's residuals, and of what is shared."""
        fit = self._fit
        rows = cells.about(fit.origins[segment])
        residuals = rows[:, :, -1] - rows[:, :, :-1] @ fit.coefficients[segment]
        design = rows[:, :, :-1] @ uncentring(fit)
        return np.dstack([design[:, :, ~fit.shared], residuals]), design[:, :, fit.shared]

    def _between_cells(self, cells: Cells, means: Floats) -> Floats:
        """Return the products of the cells' ``means`` (m, p), after the Kalman filter."""
        side = self._side
        process = self._noise.process
        count = len(cells) - 1
        means = means / self._noise.ties.sizes(cells.unit**2 / cells.lengths)[:, None]
        is_before = np.arange(len(cells))[:, None] <= np.arange(count)
        cut_off = (is_before[:, :, None] * means[:, None, : 2 * side]).reshape(len(cells), -1)
        before = process.whitened(cut_off, cells.lengths).reshape(len(cells), count, -1).transpose(1, 0, 2)
        white = np.tile(process.whitened(means, cells.lengths), (count, 1, 1))
        white[:, :, :side] = before[:, :, :side]
        white[:, :, side : 2 * side] -= before[:, :, side:]
        return np.asarray(white.transpose(0, 2, 1) @ white)

    def _within_cells(self, cells: Cells, contrasts: Floats) -> Floats | float:
        """Return the products of the ``contrasts`` (m, r, p) within cells, which count as independent."""
        if not cells.within_count:
            return 0.0
        side = self._side
        variance = self._noise.ties.within if cells.is_complete else self._fit.ssr / self._noise.freedom
        each = contrasts.transpose(0, 2, 1) @ contrasts / variance
        before = each.cumsum(axis=0)[:-1]
        after = each[::-1].cumsum(axis=0)[-2::-1]
        before[:, side : 2 * side] = before[:, :, side : 2 * side] = 0.0
        after[:, :side] = after[:, :, :side] = 0.0
        return np.asarray(before + after)

    def _from_other_segments(self) -> Floats | float:
        """Return what the other segments say of the shared terms, discounted as if all those were slow."""
        fit = self._fit
        if not fit.shared.any():
            return 0.0
        reduced, _ = pool(fit, fit.edges, fit.shared, slice(self._j, self._j + 2))
        rows = np.zeros((len(reduced), 2 * self._side + int(fit.shared.sum())))
        rows[:, 2 * self._side :] = reduced[:, :-1]
        rows[:, self._side - 1] = reduced[:, -1] - reduced[:, :-1] @ common_coefficients(fit, fit.shared)
        inflation = max(self._noise.inflation(fit.edges[-1] / fit.k), 1.0)
        return np.asarray(rows.T @ rows / (self._noise.process.variance * inflation))

    def _local_variance(self) -> float:
        """Return the variance of the noisier of the two segments, over that of all the rows."""
        if not self._noise.is_heteroskedastic:
            return 1.0
        fit = self._fit
        variances = (fit.segment_ssr / np.diff(fit.edges))[self._j : self._j + 2]
        return max(float(variances.max() * fit.edges[-1] / fit.ssr), RIDGE)

    def jump_deviances(self) -> Floats:
        """Return -2 ln L, up to a constant, of a jump at each inner edge."""
        identity = np.eye(self.products.shape[1])
        residuals = [self._side - 1, 2 * self._side - 1]
        columns = np.column_stack([np.delete(identity, residuals, axis=1), identity[residuals].sum(axis=0)])
        return _partialled(columns.T @ self.products @ columns, columns.shape[1] - 1)[:, 0, 0]


def jump_interval(fit: Fit, j: int, noise: NoiseModel, min_size: int, rise: float) -> tuple[int, int]:
    """Return the first and last row for break j (from 0) whose -2 ln L is within ``rise`` of the least.

    The interval holds the least-squares estimate. A jump's likelihood is rough from row to row, so places
    compare fairly only among cells of one length. A first round finds where those are needed.
    """
    allowed = np.array(allowed_positions(fit, j + 1, min_size))
    start, estimate, stop = fit.blocks.rows.position_at(fit.edges[j : j + 3]).tolist()

    def profile(low: int, high: int) -> tuple[Ints, Floats]:
        positions = np.union1d(_graded(start, low, high, stop), allowed)
        is_allowed = positions[1:-1] == np.clip(positions[1:-1], *allowed)
        deviances = np.where(is_allowed, Splits(fit, j, noise, positions).jump_deviances(), np.inf)
        return positions, deviances - deviances.min()

    def within(positions: Ints, rises: Floats, most: float) -> Ints:
        """Return the first and last position that no edge of a cell rules out."""
        first, last = np.flatnonzero(rises <= most)[[0, -1]]
        return np.asarray(np.clip([positions[first] + 1, positions[last + 2] - 1], *allowed))

    positions, rises = profile(estimate, estimate)
    low, high = within(positions, rises, PLAUSIBLE * rise).tolist()
    if np.ptp(positions.searchsorted([low, high])) < high - low:
        positions, rises = profile(low, high)
    lower, upper = fit.blocks.rows.row_at(within(positions, rises, rise)).tolist()
    at = int(fit.edges[j + 1])
    return min(lower, at), max(upper, at)


class WhitenedRegression(ProfileRegression):
    """The profile regression of knot j (from 0) on the whitened rows.

    Its SSR is -2 ln L times ``variance``, which is the variance of independent rows that would leave the
    change of slope as uncertain. So its numbers are on the scale of those of least squares.
    """

    def __init__(self, fit: ContinuousFit, j: int, noise: NoiseModel) -> None:
        super().__init__(fit, j)
        start, estimate, stop = self._rows.position_at(fit.edges[j : j + 3]).tolist()
        self._splits = Splits(fit, j, noise, _graded(start, estimate, estimate, stop))
        at = fit.knots[j : j + 1]
        plain = ProfileRegression(fit, j)(at).variances[0, 2]
        self.variance = 1.0
        if plain > 0:
            self.variance = float(self(at).variances[0, 2] / plain)
        else:  # both slopes are fixed
            self.variance = noise.process.variance

    def _cross_products(self, knots: Floats) -> tuple[Floats, Floats]:
        edges = self._splits.rows[1:-1]
        nearest = ((edges[:-1] + edges[1:]) / 2).searchsorted(self._rows.rows_below(knots))
        q = len(self._zero)
        # Write the covariates, the level, the two slopes and the response in the columns of `Splits`.
        columns = np.zeros((len(knots), q + 4, 6 + q))
        columns[:, :q, 6:] = np.eye(q)
        for side, (terms, far_end) in enumerate(
            zip(self._columns(knots), (self.first, self.last), strict=True)
        ):
            columns[:, q:, 3 * side : 3 * side + 3] = terms
            columns[:, q:, 3 * side] -= terms[:, :, 1] * (far_end - self._centre)
            columns[:, :q, 3 * side] = self._zero
        products = self.variance * columns @ self._splits.products[nearest] @ columns.transpose(0, 2, 1)
        return _partialled(products, q), np.einsum("mii->mi", products)[:, q:]


def _graded(start: int, low: int, high: int, stop: int) -> Ints:
    """Return the edges of cells from ``start`` to ``stop``, which are shortest from ``low`` to ``high``."""
    if stop - start <= SHORT_CELLS:
        return np.arange(start, stop + 1)
    shortest = math.ceil((high - low + 1) / SHORT_CELLS)
    steps = shortest * np.round(GROWTH ** np.arange(math.ceil(math.log((stop - start) / shortest, GROWTH))))
    parts = [[start], low - steps, np.arange(low, high, shortest), [high], high + steps, [stop]]
    return np.unique(np.clip(np.concatenate(parts), start, stop).astype(np.int64))


def _partialled(products: Floats, count: int) -> Floats:
    """Return cross-products (m, p, p) with their first ``count`` columns regressed out of the others."""
    squares = np.einsum("mii->mi", products)[:, :count]
    norms = np.sqrt(np.where(squares > 0, squares, np.inf))[:, :, None]
    design = products[:, :count, :count] / norms / norms.transpose(0, 2, 1) + RIDGE * np.eye(count)
    cross = products[:, :count, count:] / norms
    return np.asarray(products[:, count:, count:] - cross.transpose(0, 2, 1) @ np.linalg.solve(design, cross))
