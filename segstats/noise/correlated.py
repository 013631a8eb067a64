"""The covariance of least-squares coefficients under correlated noise.

With an orthonormal design Q it is Q'ΩQ. Between runs of tied rows, Ω is that of the `NoiseModel`'s
autoregression; within a run, it is that of independent rows.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from segstats.arrays import Floats
from segstats.factors.blocks import power_of_two
from segstats.factors.window import Window
from segstats.noise.model import NoiseModel
from segstats.structures.fit import Fit

Meat: TypeAlias = dict[tuple[int, int], Floats]  # by pair of blocks i <= j
Parts: TypeAlias = list[tuple[int, int, Floats]]


class Correlated(NamedTuple):
    """Q'ΩQ, and the variance of one row."""

    meat: Meat
    row_variance: float

    @classmethod
    def of(cls, fit: Fit, noise: NoiseModel, design: Fit | None = None) -> "Correlated":
        """Scale Ω so that the residuals' expected sum of squares is the one observed.

        Q is that of ``design``, by default the fit itself.
        """
        rows = fit.blocks.rows
        ties = noise.ties
        unit = spread(fit, noise, noise.process.correlations)
        between = ties.between / max(rows.end - trace(unit), 1e-9)
        if design is not None:
            fit = design
            unit = spread(design, noise, noise.process.correlations)
        meat = {pair: between * part for pair, part in unit.items()}
        if rows.end < rows.n:
            for pair, part in spread(fit, None, np.ones(1)).items():
                meat[pair] += ties.within * (np.eye(len(part)) - part)
        return cls(meat, (between * rows.end + ties.within * (rows.n - rows.end)) / rows.n)


def spread(fit: Fit, noise: NoiseModel | None, correlations: Floats) -> Meat:
    """Return P'RP, for the pooled design P, scaled by the ``noise``'s sizes, and these correlations R."""
    weights = np.append(0.5, correlations[1:])  # each product is to count twice

    def products(chunk: Window) -> Parts:
        basis = chunk.pooled(fit.basis(chunk))
        lead = int(chunk.pooled_at(chunk.lead))
        if noise is not None:
            basis *= noise.run_sizes(chunk)[:, None]
        pieces = [(j, *chunk.pooled_at(np.array([own.start, own.stop]))) for j, own in chunk.pieces(edges)]
        parts = []
        for place, (i, first, last) in enumerate(pieces):
            past = _convolve(basis[first:last], weights[: len(basis) - first])
            for j, start, stop in pieces[place : place + len(weights)]:
                if (start := max(start, lead)) < (stop := min(stop, first + len(past))):
                    parts.append((i, j, past[start - first : stop - first].T @ basis[start:stop]))
        return parts

    edges = fit.linear.edges
    return gather(fit.blocks.rows.fold(products, lead=len(weights) - 1, width=8 * fit.linear.width))


def gather(parts: Parts) -> Meat:
    """Add up the products of rows with earlier ones, and their mirror images within a block."""
    meat: Meat = {}
    for i, j, part in parts:
        meat[i, j] = meat.get((i, j), 0) + (part + part.T if i == j else part)
    return meat


def trace(meat: Meat) -> float:
    """Return the noise's expected sum of squares along the design."""
    return float(sum(np.trace(part) for (i, j), part in meat.items() if i == j))


def rescaled(meat: Meat, uneven: Meat, scale: float) -> Meat:
    """Stretch each block as a changing variance stretches independent rows, from ``scale`` to ``uneven``."""
    roots = {}
    for (j, _), part in uneven.items():
        values, vectors = np.linalg.eigh(part / scale)
        roots[j] = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    return {(i, j): roots[i] @ part @ roots[j] for (i, j), part in meat.items()}


def _convolve(columns: Floats, weights: Floats) -> Floats:
    length = len(columns) + len(weights) - 1
    if len(weights) <= 256:
        return np.array([np.convolve(column, weights) for column in columns.T]).T
    size = power_of_two(length)
    return np.fft.irfft(np.fft.rfft(columns.T, size) * np.fft.rfft(weights, size), size).T[:length]
