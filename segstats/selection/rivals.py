"""The likelihood of every subset of a fit's breaks, each with the noise and smooth curve that suit it best.

A fit's own residuals cannot show that its breaks are real, since chance breaks absorb the slow noise that
made them. So each subset is refitted by generalised least squares (GLS) under a range of noises, and with a
polynomial of any degree. The coefficients that never break are integrated out, as in restricted maximum
likelihood (REML).
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.subsets import nested_squares
from segstats.noise import likelihood
from segstats.noise.cells import Cells
from segstats.search.cover import distinct
from segstats.selection import constants
from segstats.selection.prices import added_columns
from segstats.structures.fit import Fit

# The noises that are tried suit the residuals with these shares of what the breaks explain put back.
RESTORED_SHARES = np.array([0.0, 0.003, 0.03, 0.2, 1.0])
RIDGE = 1e-9  # relative to a column's length; it keeps the determinant of collinear columns finite
COLLINEAR = 1e-24  # a whitened column of unit length is collinear with others if its pivot is below this
ROUNDING = 1e-13  # relative; added to the diagonal, it keeps cross-products positive definite
REFINEMENTS = 2  # solutions of the normal equations, of which the second restores the digits of the first


class Rivals:
    """The regression on ``cells`` with any of these ``breaks`` of ``fit``, which count from 0.

    No estimate of the noise's variance falls below ``least``. Only if the fit's form ``is_free`` may a
    polynomial, or a wander that the fit's own residuals do not show, take the place of a break.
    """

    def __init__(self, fit: Fit, cells: Cells, breaks: range, least: float, is_free: bool) -> None:
        self._cells = cells
        self._least = least
        self._is_free = is_free
        self._added = added_columns(fit)
        base = cells.about(cells.origins[len(cells) // 2])
        self._base = base.shape[2] - 1
        most = _most_terms(cells) if is_free else 0
        self.terms = [terms for terms in constants.CURVE_TERMS if terms <= most]
        self._first_break = self._base + self.terms[-1]
        self._count = len(breaks)
        changes = _break_columns(fit, cells, breaks)
        smooth = _smooth_columns(cells, self.terms[-1])
        self._factorise(np.concatenate([base[:, :, :-1], smooth, changes, base[:, :, -1:]], axis=2), fit)

    def _factorise(self, columns: Floats, fit: Fit) -> None:
        """Keep the triangular factor of the whitened ``columns`` (m, r, p) under each noise worth trying."""
        cells = self._cells
        width = columns.shape[2]
        columns /= np.append(_lengths(columns[:, :, :-1]), 1.0)
        residuals, without = _residuals(columns, self._base, self._first_break)
        ties = likelihood.tie_variances(cells, residuals)
        both = np.column_stack([residuals[:, 0], without[:, 0]])
        processes, likeliest = _likely_processes(cells, both, ties, self._least)
        if not self._is_free:
            processes = np.vstack([likelihood.WHITE, likeliest])
        innovations = likelihood.filtered(cells, both[:, :1], likeliest, white_variances=ties).innovations
        variances = _volatility(innovations.ravel() ** 2, cells.segments(fit), self._least)
        triangles, log_determinants = _whitened(cells, columns[:, 0], processes, variances, ties)
        ridge = np.zeros((len(processes), self._base, width))
        ridge[:] = RIDGE * np.eye(self._base, width)
        parts = [triangles, ridge]
        self._between = len(cells) - min(self._base, cells.degree + 1)
        self._within = 0.0
        self._rest = 0
        if cells.within_count:
            inside = (columns[:, 1:] / np.sqrt(variances)[:, None, None]).reshape(-1, width)
            coefficients, _, rank, _ = np.linalg.lstsq(inside[:, :-1], inside[:, -1], rcond=RIDGE)
            explained = inside[:, :-1] @ coefficients
            self._within = float(np.square(inside[:, -1] - explained).sum())
            self._rest = cells.within_count - int(rank)
            self._between += int(rank)
            inside[:, -1] = explained
            parts.append(self._within_weights(residuals, processes, variances, ties) * _triangle(inside))
        self._between = max(self._between - (self._base - min(self._base, cells.degree + 1)), 1)
        factors = _triangle(np.concatenate(parts, axis=1))
        pivots = np.abs(np.diagonal(factors, axis1=1, axis2=2)[:, : self._base])
        self._noise_scores = log_determinants + 2 * np.log(pivots).sum(axis=1)
        # The columns that never break are in every subset, so only what they leave is kept.
        self._factors = factors[:, self._base :, self._base :].copy()

    def _within_weights(
        self, residuals: Floats, processes: Floats, variances: Floats, ties: Floats | float
    ) -> Floats:
        """Return (g, 1, 1) the deviation of the cells' innovations over that of the contrasts within them."""
        cells = self._cells
        white = likelihood.filtered_squares(
            cells, residuals[:, :1], processes, variances=variances, white_variances=ties
        )
        between = np.maximum(white.squares[:, 0] / len(cells), self._least)
        within = max(self._within / self._rest, self._least) if self._rest > 0 else between
        ratios = np.clip(between / within, 1.0 if cells.is_complete else 1e-12, 1e12)
        return np.sqrt(ratios)[:, None, None]

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the noise with no break."""
        return self._between + self._rest * self._cells.is_complete

    def _subsets(self, terms: int, breaks: Ints) -> Ints:
        """Return the columns of so many smooth terms, of each row of ``breaks``, and of the response."""
        count = len(breaks)
        changes = self.terms[-1] + self._added * breaks[:, :, None] + np.arange(self._added)
        subsets = np.empty((count, terms + breaks.shape[1] * self._added + 1), np.int64)
        subsets[:, :terms] = np.arange(terms)
        subsets[:, terms:-1] = changes.reshape(count, -1)
        subsets[:, -1] = self._factors.shape[2] - 1
        return subsets

    def _scores(self, squares: Floats) -> Floats:
        """Return -2 ln L under each noise, from sums of ``squares`` (g, ...)."""
        rest = self._rest * self._cells.is_complete
        within = self._within * self._cells.is_complete
        price = constants.TIE_PRICE
        deviance = likelihood.tied_deviance(squares, self._between, within, rest, self._least, price)
        return np.asarray((deviance.T + self._noise_scores).T)

    def _smooth_price(self, terms: int) -> float:
        return constants.CURVE_PRICE + terms * constants.TERM_PRICE if terms else 0.0

    def scores(self, subsets: Ints, terms: int) -> Floats:
        """Return the score of each subset, which is a row of breaks, with so many smooth ``terms``."""
        squares = _nested_squares(self._factors, self._subsets(terms, subsets))[:, :, -1]
        return np.asarray(self._scores(squares).min(axis=0) + self._smooth_price(terms))

    def nested_scores(self, order: Ints) -> Floats:
        """Return the scores (terms, breaks + 1) of no break, the first of ``order``, the first two, ..."""
        squares = np.empty((len(self._factors), len(self.terms), self._count + 1))
        most = self.terms[-1]
        # In this order, the subsets below need only leave columns out.
        factors = _triangle(self._factors[:, :, self._subsets(most, order[None])[0]])
        in_turn = np.arange(self._count)[None]
        for row, terms in enumerate(self.terms):
            squares[:, row] = _nested_squares(factors, self._subsets(terms, in_turn))[
                :, 0, terms :: self._added
            ]
        prices = np.array([self._smooth_price(terms) for terms in self.terms])
        return np.asarray(self._scores(squares).min(axis=0) + prices[:, None])

    def ranking(self) -> Ints:
        """Return the breaks from the strongest down, by backward elimination under the noise of no break."""
        left = np.arange(self._count)
        if self._count == 1:
            return left
        no_break = self._scores(np.square(self._factors[:, :, -1]).sum(axis=1))
        factor = _triangle(self._factors[no_break.argmin()][:, self._subsets(0, left[None])[0]])[None]
        order = left.copy()
        for count in range(self._count, 1, -1):
            others = without_each(left)
            subsets = self._subsets(0, others) - self.terms[-1]
            weakest = _nested_squares(factor, subsets)[0, :, -1].argmin()
            order[count - 1] = left[weakest]
            left = others[weakest]
        order[0] = left[0]
        return order


def without_each(breaks: Ints) -> Ints:
    """Return a row for each of these breaks, which holds all the others."""
    places = np.arange(len(breaks) - 1)
    return np.asarray(breaks[places + (places >= np.arange(len(breaks))[:, None])])


def _nested_squares(factors: Floats, subsets: Ints) -> Floats:
    """Return (g, subsets, columns) the SSR of each subset's last column on none, one, ... of the others."""
    width = subsets.shape[1]
    squares = np.empty((len(factors), *subsets.shape))
    floors = np.zeros(width) + COLLINEAR
    nested_squares(np.ascontiguousarray(factors), subsets, floors, np.empty((width + 1, width)), squares)
    return squares


def _whitened(
    cells: Cells, columns: Floats, processes: Floats, variances: Floats, ties: Floats | float
) -> tuple[Floats, Floats]:
    """Return the triangular factors of the ``columns`` after each process's filter, and its log determinant.

    The filter is linear, so it can be applied to an orthonormal basis of the columns. That stays well
    conditioned, and its Cholesky factor is as accurate as a QR factorisation and several times quicker.
    """
    basis, triangle = np.linalg.qr(columns / np.sqrt(variances)[:, None])
    basis *= np.sqrt(variances)[:, None]
    white = likelihood.filtered(cells, basis, processes, variances=variances, white_variances=ties)
    products = white.innovations.transpose(0, 2, 1) @ white.innovations
    diagonal = np.arange(len(triangle))
    products[:, diagonal, diagonal] *= 1 + ROUNDING
    return np.linalg.cholesky(products).transpose(0, 2, 1) @ triangle, white.log_determinants


def _most_terms(cells: Cells) -> int:
    """Return how many terms a smooth curve may have. Ties show the noise, and so allow more."""
    if cells.is_complete and cells.within_count >= len(cells):
        return len(cells) - cells.degree - 1
    return len(cells) // 4


def _break_columns(fit: Fit, cells: Cells, breaks: range) -> Floats:
    """Return (m, r, breaks × added) the regressors that each break adds, which are zero before it."""
    firsts = cells.edges.searchsorted(fit.edges[breaks.start + 1 : breaks.stop + 1])
    is_after = (np.arange(len(cells))[:, None] >= firsts)[:, None, :, None]
    centres = fit.blocks.rows.design.centres
    if fit.knots is not None:
        knots = fit.knots[breaks.start : breaks.stop] - centres[1]
        return np.asarray(is_after[..., 0] * (cells.rows[:, :, 1:2] - knots * cells.rows[:, :, :1]))
    shared = fit.shared
    if cells.degree:
        rows = np.stack([cells.about(origin)[:, :, :-1] for origin in cells.origins[firsts]], axis=2)
    else:
        rows = cells.rows[:, :, None, :-1]
    if shared[0]:  # a shared intercept cannot absorb the centring of the columns that break
        rows = rows + rows[..., :1] * centres[:-1]
    return np.asarray(is_after * rows[..., ~shared]).reshape(*rows.shape[:2], -1)


def _smooth_columns(cells: Cells, terms: int) -> Floats:
    """Return (m, r, terms) Legendre polynomials in the position, beyond those that the design has."""
    span = cells.positions[-1] - cells.positions[0]
    middles = (cells.positions[:-1] + cells.positions[1:] - 2 * cells.positions[0]) / span - 1
    # The mean at the two points of Gauss's rule stands for the mean over the cell.
    offsets = np.sqrt((cells.lengths**2 - 1) / 3) / span
    curves = np.polynomial.legendre.legvander(middles + np.outer([-1, 1], offsets), cells.degree + terms)
    columns = np.zeros((*cells.rows.shape[:2], terms))
    columns[:, 0] = curves.mean(axis=0)[:, cells.degree + 1 :] * cells.unit[:, None]
    return columns


def _likely_processes(
    cells: Cells, residuals: Floats, ties: Floats | float, least: float
) -> tuple[Floats, Floats]:
    """Return the processes worth trying, and the likeliest with breaks.

    ``residuals`` (m, 2) are those with the breaks and without them.
    """
    if len(cells) < constants.FEWEST_VALUES:
        return likelihood.WHITE, likelihood.WHITE

    def scores(processes: Floats) -> Floats:
        white = likelihood.filtered_squares(cells, residuals, processes, white_variances=ties)
        squares = white.squares @ np.array([1 - RESTORED_SHARES, RESTORED_SHARES])
        return likelihood.scale_deviance(squares, len(cells), least) + white.log_determinants[:, None]

    coarse = likelihood.grid(cells.lengths.sum())[1:]
    coarse_scores = scores(coarse)
    fine = likelihood.refined(coarse[distinct(coarse_scores.argmin(axis=0))])
    best = scores(fine).argmin(axis=0)
    # Fitted levels take the slowest part out of the noise, so the longest memory is always tried.
    is_longest = coarse[:, 0] == coarse[-1, 0]
    longest = coarse[is_longest][distinct(coarse_scores[is_longest].argmin(axis=0))]
    return np.vstack([likelihood.WHITE, fine[distinct(best)], longest]), fine[best[:1]]


def _volatility(squares: Floats, segments: Ints, least: float) -> Floats:
    """Return each cell's variance over the usual one, where it is plainly larger, and otherwise 1.

    It is the mean of the squared innovations nearby or, if larger, in the cell's segment. So neither a
    volatile stretch nor a short segment around a spike counts as strong evidence.
    """
    # A segment's first innovation holds the error in the size of its jump.
    is_counted = np.append(False, segments[1:] == segments[:-1]).astype(float)
    window = np.ones(constants.VOLATILITY_WINDOW)
    middle = slice(len(window) // 2, len(window) // 2 + len(squares))
    nearby = np.convolve(squares * is_counted, window)[middle]
    nearby /= np.maximum(np.convolve(is_counted, window)[middle], 1.0)
    own = np.bincount(segments, squares * is_counted) / np.maximum(np.bincount(segments, is_counted), 1.0)
    usual = max(_median(nearby), 0.1 * float(nearby.mean()), least)
    return np.asarray(np.maximum(np.maximum(nearby, own[segments]) / (constants.VOLATILE * usual), 1.0))


def _median(values: Floats) -> float:
    """Return the median, sooner than NumPy does on so few values."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def _lengths(columns: Floats) -> Floats:
    lengths = np.sqrt(np.einsum("mrp,mrp->p", columns, columns))
    return np.where(lengths > 0, lengths, 1.0)


def _residuals(columns: Floats, base: int, first_break: int) -> tuple[Floats, Floats]:
    """Return (m, r) the residuals on the ``base`` columns with the breaks' columns, and without them."""
    flat = columns.reshape(-1, columns.shape[2])
    design = np.concatenate([flat[:, :base], flat[:, first_break:-1]], axis=1)
    products = design.T @ design + ROUNDING * np.eye(design.shape[1])
    found = []
    for width in (design.shape[1], base):
        residuals = flat[:, -1]
        for _ in range(REFINEMENTS):
            coefficients = np.linalg.solve(products[:width, :width], residuals @ design[:, :width])
            residuals = residuals - design[:, :width] @ coefficients
        found.append(residuals.reshape(columns.shape[:2]))
    return found[0], found[1]


def _triangle(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r"))
