"""The Gaussian likelihood of the one family of noise: an AR(1) process plus white noise, an ARMA(1,1).

The family holds white noise, an AR(1), a random walk, and a slow wander under white noise (Romano, Rigaill,
Runge and Fearnhead 2022). Tied rows have a further variance of their own. The overall scale has a closed
form, and the two other parameters are searched on a grid.

A process is a row of three numbers: φ, the variance of the AR(1) shocks, and that of the white noise.
"""

import math
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels import kalman
from segstats.noise.cells import Cells

WHITE = np.array([[0.0, 0.0, 1.0]])
GRID_STEP = 2.0  # between the time scales of the grid


@cache
def _grid(steps: int) -> Floats:
    scales = GRID_STEP ** (np.arange(steps) + 0.5)
    processes = [WHITE[0].tolist()]
    for memory in scales:
        processes.append([1 - 1 / memory, 1.0, 0.0])
        # Over `span` values, the shocks add up to as much as the white noise averages down to.
        spans = [span for span in scales / GRID_STEP if span < memory]
        processes.extend([1 - 1 / memory, 1 / span**2, 1.0] for span in spans)
    return np.array(processes)


def grid(length: float) -> Floats:
    """Return (g, 3) processes whose memory, 1 / (1 - φ), runs from nothing to twice ``length`` values."""
    return _grid(math.ceil(math.log(2 * length, GRID_STEP)))


def refined(processes: Floats) -> Floats:
    """Return these processes of the `grid`, and their neighbours on one that is three times as fine."""
    factors = [GRID_STEP ** (power / 3) for power in (-1, 0, 1)]
    near = []
    for phi, shock, white in processes.tolist():
        if not shock:
            near.append([phi, shock, white])
            continue
        shocks = [shock * factor**2 for factor in factors] if white else [shock]
        near.extend([1 - (1 - phi) * factor, each, white] for factor in factors for each in shocks)
    return np.array(near)


class Filtered(NamedTuple):
    """Columns of cell means after the Kalman filter of each of g processes."""

    innovations: Floats  # (g, m, p) standardised
    log_determinants: Floats  # (g,)


class Squares(NamedTuple):
    """As `Filtered`, with only the innovations' sums of squares."""

    squares: Floats  # (g, p)
    log_determinants: Floats  # (g,)


class Spacing(Protocol):
    """What the filter reads of `Cells`: how many values of the axis each has, and how many rows."""

    lengths: Floats
    counts: Ints

    def __len__(self) -> int: ...


def filtered(
    cells: Spacing,
    values: Floats,
    processes: Floats,
    *,
    variances: Floats | float = 1.0,
    white_variances: Floats | float = 1.0,
) -> Filtered:
    """Whiten the columns of ``values`` (m, p), which are scaled as the first of `Cells.rows` is.

    ``variances`` multiply all of a cell's noise, and ``white_variances`` its white part too.
    """
    table = _cell_table(cells, variances, white_variances)
    count = len(processes)
    found = Filtered(np.empty((count, *values.shape)), np.zeros(count))
    states = np.zeros((count, values.shape[1]))
    kalman.whiten(np.array(values, order="C"), table, np.array(processes), states, *found)
    return found


def filtered_squares(
    cells: Spacing,
    values: Floats,
    processes: Floats,
    *,
    variances: Floats | float = 1.0,
    white_variances: Floats | float = 1.0,
) -> Squares:
    """Do `filtered` for a grid of processes, and keep only what their likelihoods need."""
    table = _cell_table(cells, variances, white_variances)
    count = len(processes)
    width = values.shape[1]
    lengths = np.sort(cells.lengths)
    lengths = lengths[np.append(True, lengths[1:] != lengths[:-1])]
    sums = np.zeros((width + 1, count))
    scratch = np.zeros((len(lengths), 6, count)), np.zeros((width + 4, count))
    kinds = lengths.searchsorted(cells.lengths)
    kalman.sum_squares(np.array(values, order="C"), table, kinds, processes.T.copy(), *scratch, sums)
    return Squares(sums[:-1].T, sums[-1])


def _cell_table(cells: Spacing, variances: Floats | float, white_variances: Floats | float) -> Floats:
    """Return the cells as the kernels take them."""
    table = np.empty((len(cells), 4))
    table[:, 0] = cells.lengths
    table[:, 1] = np.sqrt(cells.counts * (cells.lengths.sum() / cells.counts.sum()))
    table[:, 2] = variances
    table[:, 3] = variances * white_variances
    return table


def tie_variances(cells: Cells, residuals: Floats) -> Floats | float:
    """Return the relative variance of each run of ties. What they share does not average out over a run."""
    if not (cells.is_complete and cells.within_count):
        return 1.0
    within = float(np.square(residuals[:, 1:]).sum()) / cells.within_count
    shared = float(np.square(residuals[:, 0]).mean()) - within
    if shared <= 0:
        return 1.0
    return np.asarray((within + shared * cells.counts / cells.counts.mean()) / (within + shared))


def scale_deviance(squares: Floats | float, count: float, least: float) -> Floats:
    """Return -2 ln L, up to a constant, of ``count`` innovations whose variance is at least ``least``."""
    variance = np.maximum(squares / count, least)
    return np.asarray(count * np.log(variance) + squares / variance - count)


def tied_deviance(
    between: Floats, cells: float, within: Floats | float, rest: float, least: float, price: float
) -> Floats:
    """Return -2 ln L of the sums of squares ``between`` runs of ties and ``within`` them.

    They have ``cells`` and ``rest`` degrees of freedom. For a ``price``, the first gets a larger variance.
    """
    pooled = scale_deviance(between + within, cells + rest, least)
    if rest < 1:
        return pooled
    separate = scale_deviance(between, cells, least) + scale_deviance(within, rest, least) + price
    return np.where(between * rest > within * cells, np.minimum(pooled, separate), pooled)
