"""One contrast for each segment or each break, computed together so that thousands of them take no loop."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.inference.covariance import Covariance
from segstats.inference.effects.contrasts import Contrast, cancelled_sum
from segstats.structures.fit import Fit


class Term(NamedTuple):
    """The gradient of each of m estimates in one block of the linear model, which differs between them."""

    blocks: Ints  # (m,)
    gradients: Floats  # (m, width)


@dataclass(frozen=True)
class Stack:
    """m estimates, each of which involves one block of the linear model, or that and the next.

    It has the ``estimates`` and ``errors`` of a `Contrast`, and yields each estimate as one.
    """

    values: Floats
    own: Term
    following: Term | None = None

    @classmethod
    def pieces(cls, fit: Fit, segments: Ints, x: Floats) -> Self:
        """Return the piece of each of ``segments`` at its row of the source's regressors ``x``."""
        values, working = fit.evaluate(segments, x)
        return cls(values, Term(*fit.linear.locate_each(segments, working)))

    def change_to(self, later: "Stack") -> "Stack":
        """Return ``later`` less this, where it has single pieces of the same segments or of the next ones."""
        values = later.values - self.values
        blocks, gradients = self.own
        if np.array_equal(blocks, later.own.blocks):
            return Stack(values, Term(blocks, cancelled_sum(later.own.gradients, -gradients)))
        return Stack(values, Term(blocks, -gradients), later.own)

    def take(self, rows: slice) -> "Stack":
        """Return some of the estimates."""
        terms = (Term(blocks[rows], gradients[rows]) for blocks, gradients in self._terms)
        return Stack(self.values[rows], *terms)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, i: int) -> Contrast:
        gradients = {int(term.blocks[i]): term.gradients[[i]] for term in self._terms}
        return Contrast(self.values[[i]], gradients)

    def __iter__(self) -> Iterator[Contrast]:
        return (self[i] for i in range(len(self)))

    @property
    def _terms(self) -> list[Term]:
        return [self.own] if self.following is None else [self.own, self.following]

    @property
    def is_fixed(self) -> Bools:
        """Whether each value depends on no estimated coefficient."""
        return np.asarray(~np.any([term.gradients.any(axis=1) for term in self._terms], axis=0))

    def estimates(self, fit: Fit) -> Floats:
        """Return the values; NaN where the data do not determine them."""
        known = [fit.linear.estimable_each(*term) for term in self._terms]
        return np.where(np.all(known, axis=0), self.values, np.nan)

    def errors(self, covariance: Covariance) -> Floats:
        """Return the standard errors; NaN where the `estimates` are."""
        variances = covariance.variances_each(*self.own)
        if self.following is not None:
            variances += covariance.variances_each(*self.following)
            variances += 2 * covariance.with_next(*self.own, self.following.gradients)
        return np.where(np.isnan(self.estimates(covariance.fit)), np.nan, np.sqrt(np.maximum(variances, 0)))
