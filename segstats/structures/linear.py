"""The linear model behind a fit's errors."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.kernels.qr import RANK_TOLERANCE

NEGLIGIBLE = 1e-8
Expansion = Callable[[Floats, Ints], Floats]  # from rows of the working design, and their segments


class Linear:
    """Least squares on blocks of rows that share no coefficient, read off their summaries.

    A block is a segment or, if segments share coefficients, all the rows; ``expand`` then gives its
    design. Coefficients are those of the working design, and ``transform`` maps them to the user's.
    """

    def __init__(
        self, summaries: Floats, edges: Ints, transform: Floats, expand: Expansion | None = None
    ) -> None:
        self.edges = edges
        self.transform = transform
        self._summaries = summaries
        self._expand = expand
        self.count = len(summaries)
        self.width = summaries.shape[2] - 1
        self._pivots = summaries.diagonal(axis1=1, axis2=2)[:, :-1]

    @classmethod
    def coupled(
        cls, design: Floats, response: Floats, n: int, transform: Floats, expand: Expansion
    ) -> "Linear":
        """Make one block from a few rows that have the same cross-products as all n."""
        return cls(_summary(design, response)[None], np.array([0, n]), transform, expand)

    @cached_property
    def ranks(self) -> Ints:
        """(count,) the rank of each block's design."""
        return np.asarray((self._pivots != 0).sum(axis=1))

    @cached_property
    def coefficients(self) -> Floats:
        """(count, width) one solution for each block."""
        if self.width > 2:
            return np.asarray(self._inverse @ self._summaries[:, :-2, -1:])[:, :, 0]
        solved = self._summaries[:, :-2, -1].copy()
        if self.width == 2:
            solved[:, 0] -= self._summaries[:, 0, 1] * solved[:, 1]
        return solved

    @cached_property
    def _inverse(self) -> Floats:
        upper = self._summaries[:, :-2, :-1].copy()
        upper.reshape(self.count, -1)[:, :: self.width + 1] = 1.0
        return np.asarray(np.linalg.inv(upper))

    def locate(self, segment: int, working: Floats) -> tuple[int, Floats]:
        """Return a segment's block, and these rows of its working design in the block's columns."""
        if self._expand is None:
            return segment, working
        return 0, self._expand(working, np.full(len(working), segment))

    @cached_property
    def roots(self) -> Floats:
        """(count, width, width) matrices R that make each weighted design orthonormal: (X'WX)⁻¹ = RR'."""
        return self._inverse / np.sqrt(np.where(self._pivots > 0, self._pivots, np.inf))[:, None, :]

    def estimable(self, block: int, design: Floats) -> Bools:
        """Say which rows of ``design`` (m, width) are combinations that this block's data determine."""
        singular = self._pivots[block] == 0
        if not singular.any():
            return np.ones(len(design), bool)
        null = self._inverse[block][:, singular]
        size = np.sqrt(self._summaries[block, -1, :-1])
        null = np.where(np.abs(null) * size[:, None] < NEGLIGIBLE * size[singular], 0.0, null)
        return np.asarray((np.abs(design @ null) <= NEGLIGIBLE * (np.abs(design) @ np.abs(null))).all(axis=1))

    @cached_property
    def identified(self) -> Bools:
        """Whether the data determine each of the user's coefficients."""
        identified = np.ones(self._pivots.shape, bool)
        for block in np.flatnonzero(self.ranks < self.width):
            identified[block] = self.estimable(int(block), self.transform)
        return identified.ravel()


def _summary(design: Floats, response: Floats) -> Floats:
    """Return the summary of a few rows. The kernel for any design would take seconds to compile."""
    columns = np.vstack([design.T, response])
    d = design.shape[1]
    summary = np.zeros((d + 2, d + 1))
    rank = 0
    summary[-1, :d] = RANK_TOLERANCE**2 * np.square(design).sum(axis=0)
    for i, column in enumerate(columns):
        products = columns[i:] @ column
        if products[0] > summary[-1, i] and rank < len(design):
            summary[i, i:] = products / products[0]
            columns[i + 1 :] -= summary[i, i + 1 :, None] * column
            summary[i, i] = products[0]
            rank = rank + 1
    return summary
