"""The covariance of least-squares coefficients under correlated noise.

With an orthonormal design Q it is Q'ΩQ, the meat of a sandwich. Between runs of tied rows, Ω is that of the
`NoiseModel`'s process; within a run, it is that of independent rows.

The wander is a Markov chain, so two blocks of the design covary only through the wander's values at their
ends. That takes two vectors a block, and no array for every pair of blocks.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.factors.window import Window
from segstats.noise.model import NoiseModel
from segstats.noise.moments import CACHED_WIDTH
from segstats.noise.process import recursion
from segstats.structures.fit import Fit

FADED = 40  # over so many memories of 1 / (1 - φ) values, a correlation falls below rounding error


class Chain(NamedTuple):
    """The covariance of blocks i < j: ``leaving[i]``, the ``decays`` of those between, ``entering[j]``."""

    leaving: Floats  # (blocks, width)
    decays: Floats  # (blocks,)
    entering: Floats  # (blocks, width)


@dataclass(frozen=True)
class Meat:
    """Q'ΩQ for a block-diagonal design."""

    own: Floats  # (blocks, width, width) the covariance within each block
    pairs: dict[tuple[int, int], Floats] | None = None  # that of a few pairs of blocks i < j
    chain: Chain | None = None  # that of all pairs

    @classmethod
    def gather(cls, parts: list[tuple[int, int, Floats]], blocks: int, width: int) -> "Meat":
        """Add up the products of rows with earlier ones, and their mirror images within a block."""
        own = np.zeros((blocks, width, width))
        pairs: dict[tuple[int, int], Floats] = {}
        for i, j, part in parts:
            if i == j:
                own[i] += part + part.T
            else:
                pairs[i, j] = pairs.get((i, j), 0) + part
        return cls(own, pairs)

    @property
    def trace(self) -> float:
        """The noise's expected sum of squares along the design."""
        return float(np.einsum("bii->", self.own))

    def times(self, factor: float) -> "Meat":
        pairs = {pair: factor * part for pair, part in (self.pairs or {}).items()}
        chain = self.chain and self.chain._replace(leaving=factor * self.chain.leaving)
        return Meat(factor * self.own, pairs, chain)

    def stretched(self, ratios: Floats) -> "Meat":
        """Return the meat with each block stretched as if from the identity to its one of ``ratios``."""
        values, vectors = np.linalg.eigh(ratios)
        roots = (vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]) @ vectors.transpose(0, 2, 1)
        pairs = {(i, j): roots[i] @ part @ roots[j] for (i, j), part in (self.pairs or {}).items()}
        chain = self.chain and Chain(
            np.einsum("bij,bj->bi", roots, self.chain.leaving),
            self.chain.decays,
            np.einsum("bij,bj->bi", roots, self.chain.entering),
        )
        return Meat(roots @ self.own @ roots, pairs, chain)

    def between(self, i: int, j: int) -> Floats:
        """Return the covariance of blocks i < j."""
        if self.chain is None:
            return (self.pairs or {}).get((i, j), np.zeros_like(self.own[i]))
        leaving, decays, entering = self.chain
        return np.asarray(decays[i + 1 : j].prod() * np.outer(leaving[i], entering[j]))

    def with_next(self) -> Floats:
        """Return (blocks - 1, width, width) the covariance of each block and the next."""
        if self.chain is not None:
            return self.chain.leaving[:-1, :, None] * self.chain.entering[1:, None, :]
        covariances = np.zeros_like(self.own[1:])
        for (i, j), part in (self.pairs or {}).items():
            if j == i + 1:
                covariances[i] = part
        return covariances

    def of(self, contrasts: Floats) -> Floats:
        """Return the covariance (m, m) of ``contrasts`` (blocks, m, width) of the coefficients."""
        involved = [np.flatnonzero(block.any(axis=1)) for block in contrasts]
        total = np.zeros((contrasts.shape[1],) * 2)
        for block, rows, own in zip(contrasts, involved, self.own, strict=True):
            total[np.ix_(rows, rows)] += block[rows] @ own @ block[rows].T
        between = np.zeros_like(total)
        for (i, j), part in (self.pairs or {}).items():
            earlier = contrasts[i, involved[i]]
            later = contrasts[j, involved[j]]
            between[np.ix_(involved[i], involved[j])] += earlier @ part @ later.T
        if self.chain is not None and total.size:
            carried = recursion(np.einsum("bmw,bw->bm", contrasts, self.chain.leaving), self.chain.decays)
            between += carried[:-1].T @ np.einsum("bmw,bw->bm", contrasts, self.chain.entering)[1:]
        return total + between + between.T


class Correlated(NamedTuple):
    """Q'ΩQ, and the variance of one row."""

    meat: Meat
    row_variance: float

    @classmethod
    def of(cls, noise: NoiseModel, design: Fit | None = None) -> "Correlated":
        """Q is that of ``design``, by default the noise's own fit.

        If the residuals are larger than the process predicts, Ω is scaled up to match them. That protects
        the errors from noise that the family cannot express.
        """
        rows = noise.fit.blocks.rows
        ties = noise.ties
        process = noise.process
        correlated, within = _unit_meat(noise.fit, noise)
        variance = ties.between / max(rows.end - correlated.trace, 1e-9)
        if noise.is_serial:
            variance = max(variance, process.variance)
        if design is not None:
            correlated, within = _unit_meat(design, noise)
        between = correlated.times(variance)
        meat = Meat(between.own + ties.within * within, chain=between.chain)
        return cls(meat, (variance * rows.end + ties.within * (rows.n - rows.end)) / rows.n)


class _Part(NamedTuple):
    """Sums over successive values p of the pooled design, which lie in one block."""

    block: int
    unscaled: Floats  # of pp', before p is multiplied by the run's size
    same: Floats  # of pp'
    lagged: Floats  # of each p times each earlier one, and φ to the power of their lag
    leaving: Floats  # of p, discounted by its lag to the last value
    entering: Floats  # of p, discounted by its lag from the value before the first
    decay: float  # φ to the power of the number of values

    def then(self, later: "_Part") -> "_Part":
        return _Part(
            self.block,
            self.unscaled + later.unscaled,
            self.same + later.same,
            self.lagged + later.lagged + np.outer(self.leaving, later.entering),
            self.leaving * later.decay + later.leaving,
            self.entering + self.decay * later.entering,
            self.decay * later.decay,
        )


def _join(earlier: list[_Part], later: list[_Part]) -> list[_Part]:
    if earlier and later and earlier[-1].block == later[0].block:
        return [*earlier[:-1], earlier[-1].then(later[0]), *later[1:]]
    return earlier + later


def _unit_meat(fit: Fit, noise: NoiseModel) -> tuple[Meat, Floats]:
    """Return the meat of noise between runs of ties, and its blocks for noise within, both of variance 1."""
    process = noise.process
    phi = process.phi
    edges = fit.linear.edges
    run_sizes = noise.ties.run_sizes

    def parts(chunk: Window) -> list[_Part]:
        pooled = chunk.pooled(fit.basis(chunk))
        scaled = pooled * run_sizes(chunk)[:, None]
        pieces = [(j, *chunk.pooled_at(np.array([own.start, own.stop]))) for j, own in chunk.pieces(edges)]
        factors = np.full(len(scaled), phi)
        factors[[start for _, start, _ in pieces]] = 0.0
        past = recursion(scaled, factors)
        memory = math.ceil(FADED / (1 - abs(phi)))
        powers = phi ** np.arange(1, min(max(stop - start for _, start, stop in pieces), memory) + 1)
        found = []
        for block, start, stop in pieces:
            own = scaled[start:stop]
            unscaled = pooled[start:stop].T @ pooled[start:stop]
            lagged = phi * past[start : stop - 1].T @ own[1:]
            ends = (past[stop - 1].copy(), powers[: len(own)] @ own[: len(powers)])
            found.append(_Part(block, unscaled, own.T @ own, lagged, *ends, phi ** (stop - start)))
        return found

    width = fit.linear.width
    found = fit.blocks.rows.fold(parts, _join, width=max(8 * width, CACHED_WIDTH))
    _, unscaled, same, lagged, leaving, entering, decays = map(np.array, zip(*found, strict=True))
    share = process.wander / process.variance
    own = same + share * (lagged + lagged.transpose(0, 2, 1))
    return Meat(own, chain=Chain(share * leaving, decays, entering)), np.eye(width) - unscaled
