"""Kernels that fit many small Poisson or binomial regressions, by Newton's method with step halving.

A candidate is some segments, each with a map (d, p + 1) from the p parameters and a final 1 to the
coefficients of its own d columns. That covers separate pieces, shared terms and joined lines alike.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.runtime import kernel

TOLERANCE = 1e-10  # the fall in deviance that a last step may promise
WARM_STEPS = 9  # a start from the candidate before is given up after this many passes
COLD_STEPS = 400


class Rows(NamedTuple):
    """Counts, laid out for the kernels."""

    x: Floats  # (n, d)
    y: Floats  # (n,) count over size
    sizes: Floats  # (n,)
    start: Floats  # (n,) a predictor close to each row
    least: Floats  # (n,) the least value of cumulant(eta) - y eta
    degree: int  # columns 1 to ``degree`` are powers of column 1, about each segment's first row
    is_binomial: bool


class Scratch(NamedTuple):
    piece: Floats  # (d + 1, d + 1) the factor of a segment's weighted rows; its last row holds their norms
    whole: Floats  # (p + 1, p + 1) the same for the parameters
    row: Floats  # (max(d, p) + 1,)
    local: Floats  # (d,) a segment's coefficients
    here: Floats  # (p + 1,) the parameters, and a 1
    step: Floats  # (p,)


@kernel(inline=True)
def _rotate_in(factor: Floats, row: Floats, weight: float) -> None:
    """Add a row of ``[X y]`` to a square-root-free QR factor, by Gentleman's rotations."""
    p = len(factor) - 1
    for i in range(p):
        factor[p, i] += weight * row[i] * row[i]
    for i in range(p):
        lead = row[i]
        pivot = factor[i, i]
        grown = pivot + weight * lead * lead
        if lead == 0 or (pivot == 0 and grown <= 1e-23 * factor[p, i]):
            continue
        inverse = 1 / grown
        keep = pivot * inverse
        take = weight * lead * inverse
        factor[i, i] = grown
        weight *= keep
        for j in range(i + 1, p + 1):
            old = factor[i, j]
            factor[i, j] = keep * old + take * row[j]
            row[j] -= lead * old


@kernel(inline=True)
def _clear(factor: Floats) -> None:
    for i in range(len(factor)):
        for j in range(len(factor)):
            factor[i, j] = 0.0


@kernel(inline=True)
def _moments(eta: float, y: float, is_binomial: bool) -> tuple[float, float, float]:
    """Return cumulant(eta) - y eta, y less its mean, and the variance, for a size of 1."""
    if not is_binomial:
        mean = np.exp(min(eta, 300.0))
        return mean - y * min(eta, 300.0), y - mean, mean
    odds = np.exp(-abs(eta))
    chance = odds / (1 + odds)
    rarer = 1 - y if eta > 0 else y
    error = chance - rarer if eta > 0 else rarer - chance
    return np.log1p(odds) + rarer * abs(eta), error, chance * (1 - chance)


@kernel()
def _linearise(rows: Rows, edges: Ints, maps: Floats, is_cold: bool, s: Scratch) -> tuple[float, float]:
    """Factor the regression for a step from ``s.here``, and return the deviance there and its rounding."""
    d = len(s.local)
    p = len(s.step)
    deviance = size = 0.0
    _clear(s.whole)
    for segment in range(len(edges) - 1):
        _clear(s.piece)
        for i in range(d):
            s.local[i] = 0.0
            for j in range(p + 1):
                s.local[i] += maps[segment, i, j] * s.here[j]
        for r in range(edges[segment], edges[segment + 1]):
            eta = spread = 0.0
            for i in range(d):
                s.row[i] = rows.x[r, i]
                if 0 < i <= rows.degree:
                    s.row[i] = s.row[i - 1] * (rows.x[r, 1] - rows.x[edges[segment], 1])
                eta = eta + s.row[i] * s.local[i]
                spread = spread + abs(s.row[i] * s.local[i])
            about = rows.start[r] if is_cold else eta
            loss, error, variance = _moments(about, rows.y[r], rows.is_binomial)
            deviance += 2 * rows.sizes[r] * (loss - rows.least[r])
            size += rows.sizes[r] * (abs(loss) + variance + abs(error) * spread)
            weight = max(rows.sizes[r] * max(variance, 1e-10 * abs(error)), 1e-30)
            s.row[d] = about - eta + rows.sizes[r] * error / weight
            _rotate_in(s.piece, s.row, weight)
        for i in range(d):
            for j in range(p):
                s.row[j] = maps[segment, i, j]
                for h in range(i + 1, d):
                    s.row[j] += s.piece[i, h] * maps[segment, h, j]
            s.row[p] = s.piece[i, d]
            _rotate_in(s.whole, s.row, s.piece[i, i])
    return deviance, 1e-14 * size


@kernel(inline=True)
def _solve(s: Scratch) -> float:
    """Fill ``s.step``, and return the fall in deviance that it promises."""
    p = len(s.step)
    promised = 0.0
    for i in range(p - 1, -1, -1):
        s.step[i] = s.whole[i, p]
        promised += s.whole[i, i] * s.whole[i, p] ** 2
        for j in range(i + 1, p):
            s.step[i] -= s.whole[i, j] * s.step[j]
    return promised


@kernel()
def _maximise(rows: Rows, edges: Ints, maps: Floats, is_cold: bool, s: Scratch) -> tuple[float, int]:
    """Return a candidate's deviance, and the passes that it took; 0 if it did not converge."""
    p = len(s.step)
    least = np.inf
    for j in range(p * is_cold):
        s.here[j] = 0.0
    for count in range(1, (COLD_STEPS if is_cold else WARM_STEPS) + 1):
        is_first = is_cold and count == 1
        deviance, rounding = _linearise(rows, edges, maps, is_first, s)
        if not deviance <= least + min(rounding, 1e-6 * (1 + least)):
            for j in range(p):
                s.step[j] /= 2
                s.here[j] -= s.step[j]
            continue
        promised = _solve(s)
        if not is_first:
            least = deviance
            if promised <= TOLERANCE + rounding:
                for j in range(p * (promised < 1e-3 * TOLERANCE or count <= WARM_STEPS)):
                    s.here[j] += s.step[j]
                return max(deviance, 0.0), count
        for j in range(p):
            s.here[j] += s.step[j]
    return least, 0


@kernel()
def fit_all(rows: Rows, edges: Ints, maps: Floats, deviances: Floats, parameters: Floats, s: Scratch) -> int:
    """Fit the candidates with these ``edges``, and return how many failed. One map may serve them all."""
    failed = 0
    passes = 0
    for c in range(len(edges)):
        own = maps[c % len(maps)]
        # A fit that took long is near infinity, which is no place to start from.
        if 0 < passes <= WARM_STEPS:
            deviances[c], passes = _maximise(rows, edges[c], own, False, s)
        else:
            passes = 0
        if passes == 0:
            deviances[c], passes = _maximise(rows, edges[c], own, True, s)
        failed += passes == 0
        for j in range(len(s.step)):
            parameters[c, j] = s.here[j]
    return failed
