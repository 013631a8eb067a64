"""A fit's residuals, fitted again on more segments: what is left is noise, if anything is."""

from functools import cached_property

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window
from segstats.structures.fit import Fit
from segstats.structures.linear import Linear


class Pieces(Fit):
    """Separate regressions between ``edges``, on residuals from which ``spent`` more terms were removed."""

    def __init__(self, blocks: Blocks, edges: Ints, spent: int = 0) -> None:
        self.blocks = blocks
        self.edges = edges
        self._summaries = blocks.summaries(edges)
        self._spent = spent
        self.segment_ssr = self._summaries[:, -2, -1]
        self.origins = self._summaries[:, -1, -1]
        self.ssr = float(self.segment_ssr.sum())
        self.coefficients = self.linear.coefficients
        self.parameters = self.rank + self.k

    @classmethod
    def of(cls, fit: Fit, edges: Ints, held: Bools) -> "Pieces":
        """Refit on ``edges``, which include the fit's own, with one coefficient for each ``held`` column."""

        def parts(chunk: Window) -> tuple[Floats, Floats, Floats | None]:
            x = np.empty((len(chunk.y), len(held)))
            e = fit.residuals(chunk)
            for j, rows in chunk.pieces(fit.edges):
                x[rows] = working(fit, chunk.x[rows], fit.origins[j])
            e = e if chunk.weights is None else e / np.sqrt(chunk.weights)
            return e - x[:, held] @ change, x[:, ~held], chunk.weights

        change = np.zeros(0)
        spent = 0
        if held.any():
            common = pool(fit, edges, held)[0]
            size = np.maximum(np.linalg.norm(common[:, :-1], axis=0), 1e-300)
            misses = common[:, -1] - common[:, :-1] @ held_coefficients(fit, held)
            scaled, _, spent, _ = np.linalg.lstsq(common[:, :-1] / size, misses, rcond=1e-9)
            change = scaled / size
        return cls(Blocks(fit.blocks.rows.derive(parts, None)), edges, int(spent))

    @cached_property
    def linear(self) -> Linear:
        return Linear(self._summaries, self.edges, np.eye(self.blocks.rows.d))

    @property
    def estimates(self) -> Floats:
        return self.coefficients.ravel()

    @property
    def rank(self) -> int:
        return super().rank + self._spent


def working(fit: Fit, x: Floats, origin: float) -> Floats:
    """Return the working columns, but uncentred where they break and the intercept does not."""
    design = fit.blocks.rows.design
    return design.working(x, origin) @ _uncentre(fit)


def held_coefficients(fit: Fit, held: Bools) -> Floats:
    """Return the fit's coefficients of the ``held`` columns of `working`."""
    return np.asarray(np.linalg.solve(_uncentre(fit), fit.coefficients[0])[held])


def summary_rows(fit: Fit, summaries: Floats) -> Floats:
    """Return triangular rows of `working` and the response, with the cross-products of each summary."""
    rows = summaries[:, :-1].copy()
    diagonal = np.arange(summaries.shape[2])
    roots = np.sqrt(rows[:, diagonal, diagonal])
    rows[:, diagonal, diagonal] = 1.0
    rows *= roots[:, :, None]
    rows[:, :, :-1] = rows[:, :, :-1] @ _uncentre(fit)
    return rows


def pool(fit: Fit, edges: Ints, held: Bools, skip: slice = slice(0)) -> tuple[Floats, int]:
    """Reduce the spans between ``edges``, but for ``skip``, to what they say about the ``held`` columns.

    Return rows of those columns and the response, with each span's other columns projected out, and the
    degrees of freedom that this takes.
    """
    rows = summary_rows(fit, np.delete(fit.blocks.summaries(edges), skip, axis=0))
    own = rows[:, :, np.append(~held, False)]
    rest = rows[:, :, np.append(held, True)]
    vectors, values, _ = np.linalg.svd(own / _norms(own), full_matrices=False)
    vectors *= (values > 1e-9)[:, None, :]
    left = rest - vectors @ (vectors.transpose(0, 2, 1) @ rest)
    left[:, :, :-1] *= (_norms(left) > 1e-9 * _norms(rest))[:, :, :-1]
    left = left.reshape(-1, left.shape[2])
    return np.asarray(np.linalg.qr(left, mode="r") if len(left) else left), int((values > 1e-9).sum())


def _norms(columns: Floats) -> Floats:
    return np.asarray(np.maximum(np.linalg.norm(columns, axis=-2, keepdims=True), 1e-300))


def _uncentre(fit: Fit) -> Floats:
    matrix = np.eye(fit.blocks.rows.d)
    shared = fit.shared
    if shared[0]:
        matrix[0, ~shared] = fit.blocks.rows.design.centres[:-1][~shared]
    return matrix
