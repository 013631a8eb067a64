"""The likelihood of every subset of a fit's breaks, each with the noise and smooth curve that suit it best.

A fit's own residuals cannot show that its breaks are real, since chance breaks absorb the slow noise that
made them. So each subset is refitted by generalised least squares (GLS) under a range of noises, and with a
polynomial of any degree. The coefficients that never break are integrated out, as in restricted maximum
likelihood (REML).
"""

from collections.abc import Sequence

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.noise import likelihood
from segstats.noise.cells import Cells
from segstats.selection import constants
from segstats.selection.prices import added_columns
from segstats.structures.fit import Fit

# The noises that are tried suit the residuals with these shares of what the breaks explain put back.
RESTORED_SHARES = np.array([0.0, 0.003, 0.03, 0.2, 1.0])
RIDGE = 1e-9  # relative to a column's length; it keeps the determinant of collinear columns finite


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
        changes = [_break_columns(fit, cells, j) for j in breaks]
        smooth = _smooth_columns(cells, self.terms[-1])
        self._factorise(np.concatenate([base[:, :, :-1], smooth, *changes, base[:, :, -1:]], axis=2), fit)

    def _factorise(self, columns: Floats, fit: Fit) -> None:
        """Keep the triangular factor of the whitened ``columns`` (m, r, p) under each noise worth trying."""
        cells = self._cells
        width = columns.shape[2]
        columns /= np.append(_lengths(columns[:, :, :-1]), 1.0)
        flat = columns.reshape(-1, width)
        with_breaks = [*range(self._base), *range(self._first_break, width - 1)]
        residuals = _residuals(flat[:, with_breaks], flat[:, -1]).reshape(len(cells), -1)
        without = _residuals(flat[:, : self._base], flat[:, -1]).reshape(len(cells), -1)
        ties = likelihood.tie_variances(cells, residuals)
        both = np.column_stack([residuals[:, 0], without[:, 0]])
        processes, likeliest = _likely_processes(cells, both, ties, self._least)
        if not self._is_free:
            processes = np.vstack([likelihood.WHITE, likeliest])
        innovations = likelihood.filtered(cells, both[:, :1], likeliest, white_variances=ties).innovations
        variances = _volatility(innovations.ravel() ** 2, cells.segments(fit), self._least)
        white = likelihood.filtered(
            cells, columns[:, 0], processes, variances=variances, white_variances=ties, keeps_all=True
        )
        parts = [
            white.innovations,
            np.broadcast_to(RIDGE * np.eye(width), (len(processes), width, width)).copy(),
        ]
        parts[1][:, self._base :] = 0.0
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
        self._factors = _triangle(np.concatenate(parts, axis=1))
        pivots = np.abs(np.diagonal(self._factors, axis1=1, axis2=2)[:, : self._base])
        self._noise_scores = white.log_determinants + 2 * np.log(pivots).sum(axis=1)

    def _within_weights(
        self, residuals: Floats, processes: Floats, variances: Floats, ties: Floats | float
    ) -> Floats:
        """Return (g, 1, 1) the deviation of the cells' innovations over that of the contrasts within them."""
        cells = self._cells
        white = likelihood.filtered(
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

    def _columns(self, terms: int, breaks: Sequence[int]) -> list[int]:
        starts = [self._first_break + self._added * j for j in breaks]
        changes = [start + column for start in starts for column in range(self._added)]
        return [*range(self._base + terms), *changes]

    def _scores(self, squares: Floats) -> Floats:
        """Return -2 ln L under each noise, from sums of ``squares`` (g, ...)."""
        rest = self._rest * self._cells.is_complete
        within = self._within * self._cells.is_complete
        price = constants.TIE_PRICE
        deviance = likelihood.tied_deviance(squares, self._between, within, rest, self._least, price)
        return np.asarray((deviance.T + self._noise_scores).T)

    def _smooth_price(self, terms: int) -> float:
        return constants.CURVE_PRICE + terms * constants.TERM_PRICE if terms else 0.0

    def scores(self, subsets: Sequence[Sequence[int]], terms: int) -> Floats:
        """Return the score of each subset, all of one size, with so many smooth ``terms``."""
        chosen = np.array([[*self._columns(terms, subset), -1] for subset in subsets])
        squares = _triangle(self._factors[:, :, chosen].transpose(0, 2, 1, 3))[:, :, -1, -1] ** 2
        return np.asarray(self._scores(squares).min(axis=0) + self._smooth_price(terms))

    def nested_scores(self, order: Sequence[int]) -> Floats:
        """Return the scores (terms, breaks + 1) of no break, the first of ``order``, the first two, ..."""
        table = np.empty((len(self.terms), self._count + 1))
        for row, terms in enumerate(self.terms):
            response = _triangle(self._factors[:, :, [*self._columns(terms, order), -1]])[:, :, -1]
            tails = np.cumsum(response[:, ::-1] ** 2, axis=1)[:, ::-1]
            squares = tails[:, self._base + terms :: self._added]
            table[row] = self._scores(squares).min(axis=0) + self._smooth_price(terms)
        return table

    def ranking(self) -> list[int]:
        """Return the breaks from the strongest down, by backward elimination under the noise of no break."""
        no_break = self._scores(np.square(self._factors[:, self._base :, -1]).sum(axis=1))
        factor = self._factors[no_break.argmin()]
        left = list(range(self._count))
        dropped = []
        while len(left) > 1:
            chosen = np.array([[*self._columns(0, [i for i in left if i != j]), -1] for j in left])
            squares = _triangle(factor[:, chosen].transpose(1, 0, 2))[:, -1, -1] ** 2
            dropped.append(left.pop(int(squares.argmin())))
        return left + dropped[::-1]


def _most_terms(cells: Cells) -> int:
    """Return how many terms a smooth curve may have. Ties show the noise, and so allow more."""
    if cells.is_complete and cells.within_count >= len(cells):
        return len(cells) - cells.degree - 1
    return len(cells) // 4


def _break_columns(fit: Fit, cells: Cells, j: int) -> Floats:
    """Return (m, r, added) the regressors that break j adds, which are zero before it."""
    first = int(cells.edges.searchsorted(fit.edges[j + 1]))
    is_after = (np.arange(len(cells)) >= first)[:, None, None]
    if fit.knots is not None:
        knot = fit.knots[j] - fit.blocks.rows.design.centres[1]
        return is_after * (cells.rows[:, :, 1:2] - knot * cells.rows[:, :, :1])
    rows = cells.about(cells.origins[first])[:, :, :-1]
    if fit.shared[0]:  # a shared intercept cannot absorb the centring of the columns that break
        rows = rows + rows[:, :, :1] * fit.blocks.rows.design.centres[:-1]
    return is_after * rows[:, :, ~fit.shared]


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
        white = likelihood.filtered(cells, residuals, processes, white_variances=ties)
        squares = white.squares @ np.array([1 - RESTORED_SHARES, RESTORED_SHARES])
        return likelihood.scale_deviance(squares, len(cells), least) + white.log_determinants[:, None]

    coarse = likelihood.grid(cells.lengths.sum())[1:]
    coarse_scores = scores(coarse)
    fine = likelihood.refined(coarse[np.unique(coarse_scores.argmin(axis=0))])
    best = scores(fine).argmin(axis=0)
    # Fitted levels take the slowest part out of the noise, so the longest memory is always tried.
    is_longest = coarse[:, 0] == coarse[-1, 0]
    longest = coarse[is_longest][np.unique(coarse_scores[is_longest].argmin(axis=0))]
    return np.vstack([likelihood.WHITE, fine[np.unique(best)], longest]), fine[best[:1]]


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
    usual = max(float(np.median(nearby)), 0.1 * float(nearby.mean()), least)
    return np.asarray(np.maximum(np.maximum(nearby, own[segments]) / (constants.VOLATILE * usual), 1.0))


def _lengths(columns: Floats) -> Floats:
    lengths = np.sqrt(np.einsum("mrp,mrp->p", columns, columns))
    return np.where(lengths > 0, lengths, 1.0)


def _residuals(design: Floats, response: Floats) -> Floats:
    return np.asarray(response - design @ np.linalg.lstsq(design, response, rcond=1e-13)[0])


def _triangle(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r"))
