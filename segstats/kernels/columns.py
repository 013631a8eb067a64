"""Reading rows where the user's arrays hold them.

The data are never copied whole. A few rows at a time are gathered into a scratch array that fits in the
processor's cache, with one column of ``[X y]`` in each of its rows, so that loops over them vectorise.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.runtime import kernel


class Columns(NamedTuple):
    """Where the kernels find each column of ``[X y]``.

    With a positive ``degree``, the first columns are the powers 0 to ``degree`` of the first n values of x.
    """

    y: Floats  # (n,)
    x: Floats  # the regressors in memory order
    row_step: int  # distance in ``x`` from one row to the next
    offsets: Ints  # (d,) where each column starts in ``x``; -1 for the intercept
    weights: Floats  # (n,), or empty for equal weights
    centres: Floats  # (p,) subtracted from each column
    degree: int


@kernel()
def copy_column(values: Floats, first: int, step: int, m: int, centre: float, out: Floats) -> None:
    """Copy m ``values``, ``step`` apart from ``first`` on, into ``out`` (>= m,), less ``centre``."""
    values = values[first:]
    if step == 1:
        for r in range(m):
            out[r] = values[r] - centre
        return
    if step == 2:  # a known step is vectorised by shuffles
        for r in range(m):
            out[r] = values[2 * r] - centre
        return
    # A loop with two exits is not vectorised. That is wanted: gather instructions are several times slower.
    r = 0
    at = 0
    while r + 1 < m and at + step < len(values):
        one = values[np.uint64(at)]
        two = values[np.uint64(at + step)]
        out[np.uint64(r)] = one - centre
        out[np.uint64(r + 1)] = two - centre
        r += 2
        at += 2 * step
    out[m - 1] = values[step * (m - 1)] - centre


@kernel()
def _copy_rows(data: Columns, start: int, m: int, out: Floats) -> None:
    """Copy and centre the regressors of m >= 4 rows, four at a time, in the order that memory holds them."""
    x = data.x
    step = np.uint64(data.row_step)
    one = np.uint64(1)
    for tile in range(0, m, 4):
        r = np.uint64(min(tile, m - 4))  # the last tile overlaps the one before it
        base = (np.uint64(start) + r) * step
        for j in range(len(data.offsets)):
            at = base + np.uint64(max(data.offsets[j], 0))
            centre = data.centres[j]
            a = x[at]
            b = x[at + step]
            c = x[at + step + step]
            e = x[at + step + step + step]
            out[j, r] = a - centre
            out[j, r + one] = b - centre
            out[j, r + one + one] = c - centre
            out[j, r + one + one + one] = e - centre


@kernel()
def gather(data: Columns, start: int, stop: int, origin: float, out: Floats) -> None:
    """Copy m rows into ``out`` (p + 1, >= m), centred and times the square roots of their weights.

    A polynomial's powers are taken about ``origin``. The last row of ``out`` is scratch.
    """
    d = len(data.offsets)
    m = stop - start
    copy_column(data.y, start, 1, m, data.centres[d], out[d])
    by_rows = data.row_step > 2 and m >= 4
    if by_rows:
        _copy_rows(data, start, m, out)
    for j in range(d):
        if data.offsets[j] < 0:
            for r in range(m):
                out[j, r] = 1.0
        elif 0 < j <= data.degree:
            t = data.x[start:stop]
            for r in range(m):
                out[j, r] = out[j - 1, r] * (t[r] - origin)
        elif not by_rows:
            first = data.offsets[j] + start * data.row_step
            copy_column(data.x, first, data.row_step, m, data.centres[j], out[j])
    if len(data.weights):
        weights = data.weights[start:stop]
        for r in range(m):
            out[d + 1, r] = np.sqrt(weights[r])
        for j in range(d + 1):
            for r in range(m):
                out[j, r] *= out[d + 1, r]


@kernel()
def write_residuals(
    data: Columns, edges: Ints, origins: Floats, coefficients: Floats, out: Floats, rows: Floats
) -> None:
    """Write the weighted residuals of k segments into ``out`` (n,).

    The segments have ``edges`` (k + 1,), ``origins`` (k,) and ``coefficients`` (k, d). ``rows``
    (p + 1, any) is scratch.
    """
    d = len(data.offsets)
    width = rows.shape[1]
    for segment in range(len(edges) - 1):
        if d == 1 and data.offsets[0] < 0 and len(data.weights) == 0:  # a level needs no gathering
            y = data.y[edges[segment] : edges[segment + 1]]
            into = out[edges[segment] :]
            centre = data.centres[1]
            level = coefficients[segment, 0]
            for r in range(len(y)):
                into[r] = (y[r] - centre) - level
            continue
        for start in range(edges[segment], edges[segment + 1], width):
            stop = min(start + width, edges[segment + 1])
            gather(data, start, stop, origins[segment], rows)
            into = out[start:stop]
            for r in range(stop - start):
                into[r] = rows[d, r]
            for j in range(d):
                slope = coefficients[segment, j]
                for r in range(stop - start):
                    into[r] -= slope * rows[j, r]
