"""The Kalman filter of an AR(1) process plus white noise, observed as means over cells of successive times.

The state is the AR(1) process at the last time of the cell before. A cell's mean and its own last state are
both linear in that state, plus shocks whose variances have closed forms. See Durbin and Koopman (2012),
chapter 2, for the filter, and section 6.2 for filtering regressors alongside the response.

`whiten` takes one process at a time. `sum_squares` is the same filter with its loops turned inside out, so
that a grid of processes runs as vector instructions.
"""

import math

from segstats.arrays import Floats, Ints
from segstats.kernels.runtime import kernel

# Over a cell this short for the process's memory, the closed forms cancel, and a random walk's are as good.
SHORT_CELL = 0.01

# A product of variances is moved into its logarithm before it leaves this range.
SMALLEST_PRODUCT = 1e-100
LARGEST_PRODUCT = 1e100

Moments = tuple[float, float, float, float, float]


@kernel(inline=True)
def _cell_moments(phi: float, length: float) -> Moments:
    """Return how a cell's mean and last state depend on the state before, for shocks of variance 1.

    These are the two coefficients, the variances of the two remainders, and their covariance.
    """
    if length == 1:
        return phi, phi, 1.0, 1.0, 1.0
    gap = 1 - phi
    decay = math.pow(phi, length)
    powers = (1 - decay) / gap
    on_mean = phi * powers / length
    if gap * length < SHORT_CELL:
        return on_mean, decay, (length + 1) * (2 * length + 1) / (6 * length), length, (length + 1) / 2
    squares = (1 - decay * decay) / (1 - phi * phi)
    of_mean = (length - 2 * phi * powers + phi * phi * squares) / (gap * length) ** 2
    return on_mean, decay, of_mean, squares, (powers - phi * squares) / (gap * length)


@kernel(inline=True)
def _update(
    moments: Moments, uncertainty: float, loading: float, shock: float, white: float
) -> tuple[float, float, float]:
    """Return the innovation's variance, its covariance with the new state, and that state's variance.

    ``uncertainty`` is the old state's variance, and ``shock`` and ``white`` are those of the cell's noise.
    """
    on_mean, on_state, of_mean, of_state, between = moments
    variance = loading * loading * (on_mean * on_mean * uncertainty + shock * of_mean) + white
    covariance = loading * (on_mean * on_state * uncertainty + shock * between)
    left = on_state * on_state * uncertainty + shock * of_state - covariance * covariance * (1 / variance)
    return variance, covariance, left if left > 0 else 0.0


@kernel()
def whiten(
    values: Floats, cells: Floats, processes: Floats, states: Floats, out: Floats, log_determinants: Floats
) -> None:
    """Turn each column of ``values`` (m, p) into its standardised innovations ``out`` (g, m, p).

    A row of ``cells`` (m, 4) has the cell's length, the loading of the AR(1) mean in its value, and factors
    on the variances of its shocks and of its white noise. A row of ``processes`` (g, 3) has φ, the variance
    of the shocks and that of the white noise. ``states`` (g, p) starts as zeros, and so do the
    ``log_determinants`` (g,) of the values' covariance.
    """
    for g in range(len(processes)):
        phi = processes[g, 0]
        shock = processes[g, 1]
        white = processes[g, 2]
        uncertainty = shock * cells[0, 2] / (1 - phi * phi)
        determinant = 1.0
        length = 0.0
        moments = (0.0, 0.0, 0.0, 0.0, 0.0)
        for i in range(len(values)):
            if cells[i, 0] != length:
                length = cells[i, 0]
                moments = _cell_moments(phi, length)
            variance, covariance, uncertainty = _update(
                moments, uncertainty, cells[i, 1], shock * cells[i, 2], white * cells[i, 3]
            )
            scale = 1 / math.sqrt(variance)
            gain = covariance * scale
            on_mean = cells[i, 1] * moments[0]
            for column in range(values.shape[1]):
                innovation = (values[i, column] - on_mean * states[g, column]) * scale
                states[g, column] = moments[1] * states[g, column] + gain * innovation
                out[g, i, column] = innovation
            determinant *= variance
            if not SMALLEST_PRODUCT < determinant < LARGEST_PRODUCT:
                log_determinants[g] += math.log(determinant)
                determinant = 1.0
        log_determinants[g] += math.log(determinant)


@kernel()
def sum_squares(
    values: Floats, cells: Floats, kinds: Ints, processes: Floats, known: Floats, lanes: Floats, sums: Floats
) -> None:
    """Put in ``sums`` (p + 1, g) each column's sum of squared innovations, and last the log determinant.

    The arguments are those of `whiten`, but ``processes`` is (3, g). Cells of equal length have equal
    ``kinds`` (m,). ``known`` (kinds, 6, g) keeps their moments, and ``lanes`` (p + 4, g) is scratch. Those
    two and ``sums`` start as zeros.
    """
    width = values.shape[1]
    count = processes.shape[1]
    uncertainties = lanes[width]
    precisions = lanes[width + 1]
    gains = lanes[width + 2]
    determinants = lanes[width + 3]
    for g in range(count):
        uncertainties[g] = processes[1, g] * cells[0, 2] / (1 - processes[0, g] * processes[0, g])
        determinants[g] = 1.0
    for i in range(len(values)):
        own = known[kinds[i]]
        if own[5, 0] == 0:
            own[5, 0] = 1.0
            for g in range(count):
                own[0, g], own[1, g], own[2, g], own[3, g], own[4, g] = _cell_moments(
                    processes[0, g], cells[i, 0]
                )
        loading = cells[i, 1]
        of_shocks = cells[i, 2]
        of_white = cells[i, 3]
        extremes = 0
        for g in range(count):
            moments = (own[0, g], own[1, g], own[2, g], own[3, g], own[4, g])
            variance, covariance, uncertainties[g] = _update(
                moments, uncertainties[g], loading, processes[1, g] * of_shocks, processes[2, g] * of_white
            )
            precisions[g] = 1 / variance
            gains[g] = covariance * (1 / variance)
            determinant = determinants[g] * variance
            determinants[g] = determinant
            extremes += (determinant < SMALLEST_PRODUCT) | (determinant > LARGEST_PRODUCT)
        for column in range(width):
            value = values[i, column]
            for g in range(count):
                error = value - loading * own[0, g] * lanes[column, g]
                lanes[column, g] = own[1, g] * lanes[column, g] + gains[g] * error
                sums[column, g] += error * error * precisions[g]
        if extremes or i == len(values) - 1:
            for g in range(count):
                sums[width, g] += math.log(determinants[g])
                determinants[g] = 1.0


@kernel()
def recur(values: Floats, factors: Floats) -> None:
    """Add to each row i of ``values`` (m, p) the row before, as that then stands, times ``factors[i]``."""
    for i in range(1, len(values)):
        factor = factors[i]
        before = values[i - 1]
        row = values[i]
        for column in range(len(row)):
            row[column] += factor * before[column]
