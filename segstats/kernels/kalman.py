"""The Kalman filter of an AR(1) process plus white noise, observed as means over cells of successive times.

The state is the AR(1) process at the last time of the cell before. A cell's mean and its own last state are
both linear in that state, plus shocks whose variances have closed forms. See Durbin and Koopman (2012),
chapter 2, for the filter, and section 6.2 for filtering regressors alongside the response.
"""

import math

from segstats.arrays import Floats
from segstats.kernels.runtime import kernel

# Over a cell this short for the process's memory, the closed forms cancel, and a random walk's are as good.
SHORT_CELL = 0.01


@kernel(inline=True)
def _cell_moments(phi: float, length: float) -> tuple[float, float, float, float, float]:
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


@kernel()
def whiten(
    values: Floats, cells: Floats, processes: Floats, states: Floats, out: Floats, sums: Floats
) -> None:
    """Turn each column of ``values`` (m, p) into its standardised innovations, under each process.

    A row of ``cells`` (m, 4) has the cell's length, the loading of the AR(1) mean in its value, and factors
    on the variances of its shocks and of its white noise. A row of ``processes`` (g, 3) has φ, the variance
    of the shocks and that of the white noise. ``states`` (p,) is scratch.

    ``out`` (g or 1, m, p) gets the innovations of every process, or of the last. ``sums`` (g, p + 1) gets
    each column's sum of their squares, and last the log determinant of the values' covariance.
    """
    width = values.shape[1]
    for g in range(len(processes)):
        phi = processes[g, 0]
        shock = processes[g, 1]
        white = processes[g, 2]
        slot = min(g, len(out) - 1)
        for column in range(width):
            states[column] = 0.0
            sums[g, column] = 0.0
        uncertainty = shock * cells[0, 2] / (1 - phi * phi)
        log_determinant = 0.0
        determinant = 1.0
        length = 1.0
        on_mean, on_state, of_mean, of_state, between = _cell_moments(phi, length)
        for i in range(len(values)):
            if cells[i, 0] != length:
                length = cells[i, 0]
                on_mean, on_state, of_mean, of_state, between = _cell_moments(phi, length)
            loading = cells[i, 1]
            local = shock * cells[i, 2]
            variance = loading * loading * (on_mean * on_mean * uncertainty + local * of_mean)
            variance += white * cells[i, 3]
            covariance = loading * (on_mean * on_state * uncertainty + local * between)
            scale = 1 / math.sqrt(variance)
            gain = covariance * scale
            uncertainty = max(on_state * on_state * uncertainty + local * of_state - gain * gain, 0.0)
            for column in range(width):
                innovation = (values[i, column] - loading * on_mean * states[column]) * scale
                states[column] = on_state * states[column] + gain * innovation
                out[slot, i, column] = innovation
                sums[g, column] += innovation * innovation
            determinant *= variance
            if not 1e-100 < determinant < 1e100:
                log_determinant += math.log(determinant)
                determinant = 1.0
        sums[g, width] = log_determinant + math.log(determinant)
