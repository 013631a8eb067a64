"""Iteratively reweighted least squares (IRLS) for many small Poisson or binomial regressions.

This is the compiled twin of `costs.irls.irls`, which describes the method. A search compares up to hundreds
of thousands of candidates, and here each takes microseconds. It starts from the candidate before it (a warm
start), and one pass over its rows gives both the deviance and the next Newton step.

A candidate is some segments, each with a map (d, p + 1) from the p parameters and a final 1 to the
coefficients of its own d columns. That covers separate pieces, shared terms and continuous lines alike.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.elementary import exp, log1p
from segstats.kernels.givens import add_row, back_substitute
from segstats.kernels.runtime import kernel

TOLERANCE = 1e-10  # the predicted fall in deviance at which a fit has converged
WARM_STEPS = 9  # a warm start is given up after this many passes
COLD_STEPS = 400  # the most passes from the family's starting values, halved steps included
LARGEST_LOG = 300.0  # as in `costs.families`
PIVOT_FLOOR = 1e-23  # a pivot below this share of its column's sum of squares is rounding error
RELATIVE_ROUNDING = 1e-14  # the error of a long sum, as a share of the sizes of its terms
FEWEST_ROWS_FOR_SUMS = 3  # on fewer rows, Givens updates are as quick as a line's sums
MOST_CANCELLATION = 1e4  # a line's sums are refused if centring them would lose more than four digits


class Rows(NamedTuple):
    """Counts, laid out for the kernels."""

    x: Floats  # (n, d)
    y: Floats  # (n,) each count divided by its size
    sizes: Floats  # (n,) exposures or trials
    start: Floats  # (n,) the family's starting values for the linear predictor
    saturated: Floats  # (n,) the family's saturated loss
    line: Floats  # (n,) column 1, if the only other is a column of ones; otherwise empty
    degree: int  # columns 1 to ``degree`` are powers of column 1, about each segment's first row
    is_binomial: bool


class Scratch(NamedTuple):
    """Scratch arrays. The last row of each QR factor holds the floors of its pivots."""

    piece: Floats  # (d + 2, d + 1) the factor of one segment's working regression
    whole: Floats  # (p + 2, p + 1) the factor of all the segments, in the parameters
    row: Floats  # (max(d, p) + 1,)
    coefficients: Floats  # (d,) of one segment
    parameters: Floats  # (p + 1,) followed by a 1
    step: Floats  # (p,)


@kernel(inline=True)
def _update(factor: Floats, row: Floats, weight: float) -> None:
    """Add a row of ``[X y]`` to a factor, whose floors grow with the rows that it has seen."""
    floors = factor[len(factor) - 1]
    for i in range(len(floors) - 1):
        floors[i] += PIVOT_FLOOR * weight * row[i] * row[i]
    add_row(factor, row, weight, 0, floors)


@kernel(inline=True)
def clear(factor: Floats) -> None:
    for i in range(factor.shape[0]):
        for j in range(factor.shape[1]):
            factor[i, j] = 0.0


@kernel(inline=True)
def _moments(eta: float, y: float, is_binomial: bool) -> tuple[float, float, float]:
    """Return the loss cumulant(eta) - y eta, y minus its mean, and the variance, for a size of 1."""
    if not is_binomial:
        clipped = min(eta, LARGEST_LOG)
        mean = exp(clipped)
        return mean - y * clipped, y - mean, mean
    # A probability near 1 loses its digits, so everything is computed for the rarer outcome.
    odds = exp(-abs(eta))
    chance = odds / (1 + odds)
    if eta > 0:
        rarer = 1 - y
        error = chance - rarer
    else:
        rarer = y
        error = rarer - chance
    return log1p(odds) + rarer * abs(eta), error, chance * (1 - chance)


@kernel(inline=True)
def _weight(size: float, error: float, variance: float) -> float:
    """Return a row's working weight, with a floor that keeps its working response finite."""
    return max(size * max(variance, 1e-10 * abs(error)), 1e-30)


@kernel(inline=True)
def load_row(rows: Rows, origin: int, r: int, out: Floats) -> None:
    """Write the d columns of row r into ``out``, with a polynomial's powers about the row ``origin``."""
    for i in range(rows.x.shape[1]):
        out[i] = rows.x[r, i]
        if 0 < i <= rows.degree:
            out[i] = out[i - 1] * (rows.x[r, 1] - rows.x[origin, 1])


@kernel(inline=True)
def line_terms(
    rows: Rows, r: int, zero: float, centre: float, intercept: float, slope: float, is_binomial: bool
) -> tuple[float, float, float, float, float]:
    """Return row r's part in the fit of a straight line whose intercept is at ``zero``.

    That is its x less ``centre``, its working weight, its count less the mean, its deviance, and a bound on
    the rounding error of that.
    """
    size = rows.sizes[r]
    x = rows.line[r] - zero
    rise = slope * x
    loss, error, variance = _moments(intercept + rise, rows.y[r], is_binomial)
    weight = _weight(size, error, variance)
    deviance = 2 * size * (loss - rows.saturated[r])
    magnitude = size * (abs(loss) + variance + abs(error) * (abs(intercept) + abs(rise)))
    return x - centre, weight, size * error, deviance, RELATIVE_ROUNDING * magnitude


@kernel("reassoc", inline=True)
def _line_sums(
    rows: Rows, start: int, stop: int, zero: float, centre: float, coefficients: Floats, is_binomial: bool
) -> tuple[float, float, float, float, float, float, float]:
    """Sum `line_terms`: w, w x and w x² for weights w, e and e x for residuals e, deviance and rounding."""
    intercept = coefficients[0]
    slope = coefficients[1]
    total = sum_x = squares = score = products = deviance = rounding = 0.0
    for r in range(np.uint64(start), np.uint64(stop)):
        terms = line_terms(rows, r, zero, centre, intercept, slope, is_binomial)
        x, weight, error, own_deviance, own_rounding = terms
        total += weight
        sum_x += weight * x
        squares += weight * x * x
        score += error
        products += error * x
        deviance += own_deviance
        rounding += own_rounding
    return total, sum_x, squares, score, products, deviance, rounding


@kernel()
def _add_line(rows: Rows, origin: int, start: int, stop: int, s: Scratch) -> tuple[float, float]:
    """Do `add_rows` for a straight line, from `_line_sums`. If those would lose digits, add nothing.

    The bound on rounding is then negative.
    """
    zero = rows.line[origin] if rows.degree else 0.0
    first = rows.line[start] - zero
    if rows.is_binomial:  # each family gets a loop of its own, with no branch in it
        sums = _line_sums(rows, start, stop, zero, first, s.coefficients, True)
    else:
        sums = _line_sums(rows, start, stop, zero, first, s.coefficients, False)
    total, sum_x, squares, score, products, deviance, rounding = sums
    mean_x = sum_x / total
    centred_squares = squares - mean_x * sum_x
    if not MOST_CANCELLATION * centred_squares > squares:
        return 0.0, -1.0
    # Two rows stand in for them all: their mean, and their slope.
    s.row[0] = 1.0
    s.row[1] = first + mean_x
    s.row[2] = score / total
    _update(s.piece, s.row, total)
    s.row[0] = 0.0
    s.row[1] = 1.0
    s.row[2] = (products - mean_x * score) / centred_squares
    _update(s.piece, s.row, centred_squares)
    return deviance, rounding


@kernel(inline=True)
def add_rows(
    rows: Rows, origin: int, start: int, stop: int, from_start: bool, s: Scratch
) -> tuple[float, float]:
    """Add rows ``start:stop`` to ``s.piece``, the working regression for a step from ``s.coefficients``.

    Return their deviance there, and a bound on its rounding error. If ``from_start``, the deviance is
    expanded about the family's starting values instead. The segment begins at the row ``origin``.
    """
    if len(rows.line) and not from_start and stop - start >= FEWEST_ROWS_FOR_SUMS:
        deviance, rounding = _add_line(rows, origin, start, stop, s)
        if rounding >= 0:
            return deviance, rounding
    d = len(s.coefficients)
    deviance = 0.0
    magnitude = 0.0
    for r in range(start, stop):
        load_row(rows, origin, r, s.row)
        eta = 0.0
        eta_magnitude = 0.0
        for i in range(d):
            eta += s.row[i] * s.coefficients[i]
            eta_magnitude += abs(s.row[i] * s.coefficients[i])
        about = rows.start[r] if from_start else eta
        loss, error, variance = _moments(about, rows.y[r], rows.is_binomial)
        deviance += 2 * rows.sizes[r] * (loss - rows.saturated[r])
        magnitude += rows.sizes[r] * (abs(loss) + variance + abs(error) * eta_magnitude)
        weight = _weight(rows.sizes[r], error, variance)
        s.row[d] = about - eta + rows.sizes[r] * error / weight
        _update(s.piece, s.row, weight)
    return deviance, RELATIVE_ROUNDING * magnitude


@kernel()
def _factorise(rows: Rows, edges: Ints, maps: Floats, from_start: bool, s: Scratch) -> tuple[float, float]:
    """Put in ``s.whole`` the working regression for a step from ``s.parameters``.

    Return the deviance there, and a bound on its rounding error. If ``from_start``, the deviance is expanded
    about the family's starting values instead.
    """
    d = len(s.coefficients)
    p = len(s.step)
    deviance = 0.0
    rounding = 0.0
    clear(s.whole)
    for segment in range(len(edges) - 1):
        clear(s.piece)
        for i in range(d):
            s.coefficients[i] = 0.0
            for j in range(p + 1):
                s.coefficients[i] += maps[segment, i, j] * s.parameters[j]
        first = edges[segment]
        own_deviance, own_rounding = add_rows(rows, first, first, edges[segment + 1], from_start, s)
        deviance += own_deviance
        rounding += own_rounding
        # The d rows of the segment's factor stand in for all of its own, and are mapped to the parameters.
        for i in range(d):
            for j in range(p):
                s.row[j] = maps[segment, i, j]
                for h in range(i + 1, d):
                    s.row[j] += s.piece[i, h] * maps[segment, h, j]
            s.row[p] = s.piece[i, d]
            _update(s.whole, s.row, s.piece[i, i])
    return deviance, rounding


@kernel(inline=True)
def newton_step(factor: Floats, step: Floats) -> float:
    """Solve a working regression for ``step``, and return the fall in deviance that the step predicts."""
    p = len(step)
    back_substitute(factor, 0, step)
    predicted_fall = 0.0
    for i in range(p - 1, -1, -1):
        predicted_fall += factor[i, i] * factor[i, p] ** 2
    return predicted_fall


@kernel(inline=True)
def _take_step(s: Scratch) -> None:
    for j in range(len(s.step)):
        s.parameters[j] += s.step[j]


@kernel()
def fit_one(rows: Rows, edges: Ints, maps: Floats, is_cold: bool, s: Scratch) -> tuple[float, int]:
    """Return a candidate's deviance and the passes that it took, which are 0 if it did not converge."""
    p = len(s.step)
    lowest = np.inf
    max_passes = WARM_STEPS
    if is_cold:
        max_passes = COLD_STEPS
        for j in range(p):
            s.parameters[j] = 0.0
    for passes in range(1, max_passes + 1):
        from_start = is_cold and passes == 1
        deviance, rounding = _factorise(rows, edges, maps, from_start, s)
        # A wild step inflates the bound on rounding too, so that is capped. A NaN fails the test.
        is_no_worse = deviance <= lowest + min(rounding, 1e-6 * (1 + lowest))
        if not is_no_worse:
            for j in range(p):  # step halving: go back half of the way
                s.step[j] /= 2
                s.parameters[j] -= s.step[j]
            continue
        predicted_fall = newton_step(s.whole, s.step)
        if not from_start:
            lowest = deviance
            if predicted_fall <= TOLERANCE + rounding:
                # A slow fit is heading for infinity, where a last, unchecked step may be wild.
                if passes <= WARM_STEPS or predicted_fall < 1e-3 * TOLERANCE:
                    _take_step(s)
                return max(deviance, 0.0), passes
        _take_step(s)
    return lowest, 0


@kernel()
def fit_all(rows: Rows, edges: Ints, maps: Floats, deviances: Floats, parameters: Floats, s: Scratch) -> int:
    """Fit each candidate into ``deviances`` (m,) and ``parameters`` (m, p). Return how many did not converge.

    ``edges`` (m, k + 1) are rows. ``maps`` are (m, k, d, p + 1), or one that serves all the candidates.
    """
    failures = 0
    passes = 0
    for c in range(len(edges)):
        own_maps = maps[c % len(maps)]
        # A fit that took long is near infinity, which is no place to start from.
        if 0 < passes <= WARM_STEPS:
            deviances[c], passes = fit_one(rows, edges[c], own_maps, False, s)
        else:
            passes = 0
        if passes == 0:
            deviances[c], passes = fit_one(rows, edges[c], own_maps, True, s)
        if passes == 0:
            failures += 1
        for j in range(len(s.step)):
            parameters[c, j] = s.parameters[j]
    return failures
