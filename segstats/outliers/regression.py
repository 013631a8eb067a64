"""The effect of regressors, estimated before any break or outlier is known.

Differencing turns a trend into a constant and a jump into one more outlier. The differences are fitted by
least absolute deviations, which wild responses cannot drag, and then by least squares on those that fit well.
Rows with wild regressors could drag both, so the caller leaves them out.
"""

import numpy as np

from segstats.arrays import Bools, Floats
from segstats.outliers.scales import NORMAL_MAD, sample_rows

REWEIGHTINGS = 12  # Rounds of iteratively reweighted least squares (IRLS); a rough fit is enough.
WELL_FITTED = 3.5  # The largest residual, in standard deviations, that the final fit includes.
RIDGE = 1e-10  # It keeps collinear columns of unit length solvable.


def effect(y: Floats, x: Floats, is_usable: Bools) -> Floats:
    """Return the part of ``y`` (n,) that ``x`` (n, p) explains, up to a constant."""
    rows = sample_rows(len(y) - 1)
    rows = rows[is_usable[rows] & is_usable[rows + 1]]
    if len(rows) <= x.shape[1] + 1:
        return np.zeros(len(y))
    response = y[rows + 1] - y[rows]
    design = np.column_stack([np.ones(len(rows)), x[rows + 1] - x[rows]])
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1.0
    coefficients = _robust_coefficients(response, design / lengths) / lengths
    return np.asarray(x @ coefficients[1:])


def _robust_coefficients(response: Floats, design: Floats) -> Floats:
    width = design.shape[1]
    sizes = np.abs(response)
    if not sizes.any():
        return np.zeros(width)
    # Residuals below this floor get equal weight, as in Huber's loss.
    floor = 1e-3 * np.median(sizes[sizes > 0])
    for _ in range(REWEIGHTINGS):
        least = max(float(np.median(sizes)) / 2, floor)
        coefficients = _weighted_fit(response, design, least / np.maximum(sizes, least))
        sizes = np.abs(response - design @ coefficients)
    # The fit can pass through as many rows as it has columns, so those say nothing about the noise.
    deviation = np.median(np.sort(sizes)[width:]) / NORMAL_MAD
    is_well_fitted = sizes <= WELL_FITTED * max(deviation, floor)
    return coefficients + _weighted_fit(response - design @ coefficients, design, 1.0 * is_well_fitted)


def _weighted_fit(response: Floats, design: Floats, weights: Floats) -> Floats:
    weighted = design.T * weights
    return np.asarray(
        np.linalg.solve(weighted @ design + RIDGE * np.eye(design.shape[1]), weighted @ response), float
    )
