"""The square-root-free Givens update of a QR factor (Gentleman 1973), and back substitution.

With d regressors and p = d + 1, the weighted rows ``[X y]`` have the factor ``[X y]'W[X y] = U'DU``. An array
of p columns holds the pivots D on its diagonal and the unit upper triangle U above it, so that the SSR is at
``[d, d]``. A new row is rotated against each row of U in turn, which eliminates one of its entries each
time. No sum of squares is ever subtracted, so a near-perfect fit keeps its digits.

Gentleman, W. M. (1973). Least squares computations by Givens transformations without square roots.
Journal of the Institute of Mathematics and its Applications 12, 329-336.
"""

import numpy as np

from segstats.arrays import Floats
from segstats.kernels.runtime import kernel


@kernel(inline=True)
def rotation(pivot: float, weight: float, lead: float) -> tuple[float, float, float]:
    """Return the rotation that eliminates the entry ``lead`` of a new row against a row of U.

    It is the grown pivot and two shares. The row of U becomes ``keep * old + take * new``, and what is left
    of the new row is ``new - lead * old``, with the weight ``weight * keep``.
    """
    grown = pivot + weight * lead * lead
    inverse = 1 / grown
    keep = pivot * inverse
    take = weight * lead * inverse
    return grown, keep, take


@kernel(inline=True)
def add_row(factor: Floats, row: Floats, weight: float, first: int, floors: Floats) -> None:
    """Add a weighted ``row`` (>= p,) of ``[X y]`` to ``factor`` (>= p, p), and its residual to the SSR.

    The row's entries before ``first`` count as zeros, and the rest are overwritten. A zero pivot stays zero
    unless it would pass ``floors`` (>= d,), the size of its rounding error. An infinite pivot fixes a
    coefficient at the value that its row of U gives.
    """
    p = factor.shape[1]
    d = p - 1
    for i in range(first, d):
        lead = row[i]
        if lead == 0:
            continue
        pivot = factor[i, i]
        grown, keep, take = rotation(pivot, weight, lead)
        if pivot == 0 and grown <= floors[i]:
            continue
        if pivot == np.inf:
            keep = 1.0
            take = 0.0
        factor[i, i] = grown
        for j in range(np.uint64(i + 1), np.uint64(p)):  # unsigned, which spares the check for j < 0
            old = factor[i, j]
            factor[i, j] = keep * old + take * row[j]
            row[j] -= lead * old
        weight *= keep
        if weight == 0:  # the row has raised the rank, and is fitted exactly
            return
    factor[d, d] += weight * row[d] * row[d]


@kernel(inline=True)
def back_substitute(factor: Floats, first: int, out: Floats) -> None:
    """Write the coefficients from ``first`` on of ``factor`` (>= p, p) into ``out[first:d]``."""
    d = factor.shape[1] - 1
    for i in range(d - 1, first - 1, -1):
        out[i] = factor[i, d]
        for j in range(i + 1, d):
            out[i] -= factor[i, j] * out[j]
