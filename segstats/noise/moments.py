"""One pass over a fit's residuals and design, for the statistics of the noise that need both."""

import operator
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.factors.window import Window
from segstats.structures.fit import Fit

CACHED_WIDTH = 64  # a fold of this width has chunks that stay in the cache


class ResidualMoments(NamedTuple):
    """Sums of products. A row z is that of `Fit.basis` and then the residual, with ties pooled."""

    same: Floats  # (blocks, width + 1, width + 1) of each z with itself
    lag: Floats  # of each z with the next in its block
    ends: Floats  # of each block's first and last z with themselves
    steps: float  # the squared changes from one pooled residual to the next
    end_leverage: float  # of the first and last z of all
    totals: Floats  # (2,) of the residuals, and of the pooled ones
    variance: Floats  # (k, 6, 6) among 1, the place, its square, leverage, the fit and the squared residual

    @classmethod
    def of(cls, fit: Fit) -> "ResidualMoments":
        rows = fit.blocks.rows
        return rows.fold(_Surveyor(fit), _add, lead=1, width=max(4 * rows.d + 12, CACHED_WIDTH))


def _add(a: ResidualMoments, b: ResidualMoments) -> ResidualMoments:
    return ResidualMoments(*map(operator.add, a, b))


class _Surveyor:
    """A segment's rows of the basis span only d dimensions, so its sums are taken in those, and lifted."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        linear = fit.linear
        d = fit.blocks.rows.d
        self._maps = []
        for j in range(fit.k):
            block, mapping = linear.locate(j, np.eye(d))
            turn = np.eye(linear.width)
            local = (mapping @ linear.roots[block]).T
            if linear.width > d:
                turn, local = np.linalg.qr(local)
            lift = np.zeros((linear.width + 1, len(local) + 1))
            lift[:-1, :-1] = turn
            lift[-1, -1] = 1.0
            self._maps.append((block, local, lift))

    def __call__(self, chunk: Window) -> ResidualMoments:
        fit = self._fit
        linear = self._fit.linear
        same, lag, ends = np.zeros((3, linear.count, linear.width + 1, linear.width + 1))
        e = fit.residuals(chunk)
        leverage = np.empty(len(chunk.y))
        z = np.empty((len(self._maps[0][1]) + 1, len(e)))
        pieces = chunk.pieces(fit.edges)
        for j, own in pieces:
            np.matmul(self._maps[j][1], chunk.weighted(own, fit.origins[j]).T, out=z[:-1, own])
        np.einsum("ij,ij->j", z[:-1], z[:-1], out=leverage)
        z[-1] = e
        lead = int(chunk.pooled_at(chunk.lead))
        end_leverage = 0.0
        before = None
        z = chunk.pooled(z.T).T
        for j, own in pieces:
            (block, _, lift) = self._maps[j]
            part = z[:, chunk.pooled_at(own.start) : chunk.pooled_at(own.stop)]
            first = lift @ part[:, 0]
            last = lift @ part[:, -1]
            new = part[:, lead:] if own.start == 0 else part
            same[block] += lift @ (new @ new.T) @ lift.T
            lag[block] += lift @ (part[:, :-1] @ part[:, 1:].T) @ lift.T
            if before is not None and linear.count == 1:
                lag[block] += np.outer(before, first)
            for side, row, at in ((0, first, own.start), (1, last, own.stop)):
                if at >= chunk.lead + side and chunk.start + at == linear.edges[block + side]:
                    ends[block] += np.outer(row, row)
                    end_leverage += (chunk.start + at in (0, fit.edges[-1])) * float(row[:-1] @ row[:-1])
            before = last
        steps = z[-1, 1:] - z[-1, :-1]
        totals = np.array([e[chunk.lead :].sum(), z[-1, lead:].sum()])
        variance = self._variance(chunk, e, leverage, pieces)
        return ResidualMoments(same, lag, ends, float(steps @ steps), end_leverage, totals, variance)

    def _variance(
        self, chunk: Window, e: Floats, leverage: Floats, pieces: list[tuple[int, slice]]
    ) -> Floats:
        fit = self._fit
        n = self._fit.blocks.rows.n
        z = np.empty((6, len(e)))
        total = np.zeros((fit.k, 6, 6))
        z[0] = 1.0
        z[1] = _places(chunk) / n - 0.5
        z[3] = leverage
        z[2] = z[1] * z[1]
        z[4] = (
            chunk.y - chunk.design.centres[-1] - (e if chunk.weights is None else e / np.sqrt(chunk.weights))
        )
        z[5] = e * e / np.maximum(1 - leverage, 0.05) * ((n - fit.rank) / (fit.ssr or 1.0))
        for j, own in pieces:
            new = z[:, max(own.start, chunk.lead) : own.stop]
            total[j] = new @ new.T
        return total


def _places(chunk: Window) -> Floats:
    """Return each row's number, which for tied rows is that of their middle."""
    if chunk.cuts is None:
        return np.arange(len(chunk.y), dtype=float) + (chunk.start + 0.5)
    return chunk.start + np.repeat((chunk.cuts[:-1] + chunk.cuts[1:]) / 2, np.diff(chunk.cuts)).astype(float)
