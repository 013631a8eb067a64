"""The linear model behind a fit's standard errors, and which of its coefficients are estimable."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.factor import Factor

NEGLIGIBLE = 1e-8  # a relative size that counts as zero: about the square root of machine epsilon
LOOP_ENTRIES = 2000  # matrix entries that can be gathered in the time of one turn of a Python loop
Expansion = Callable[[Floats, Ints], Floats]  # from rows of the working design, and their segments


class Linear:
    """Least squares on blocks of rows that share no coefficient, read off their QR factors.

    A block is a segment or, if segments share coefficients, all the rows; ``expand`` then gives its
    design. Coefficients are those of the working design, and ``transform`` maps them to the user's.
    """

    def __init__(
        self, factors: Factor, edges: Ints, transform: Floats, expand: Expansion | None = None
    ) -> None:
        self.edges = edges
        self.transform = transform
        self._factors = factors
        self._expand = expand
        self.count = len(factors)
        self.width = factors.d
        self._pivots = factors.pivots[:, :-1]

    @classmethod
    def coupled(
        cls, design: Floats, response: Floats, n: int, transform: Floats, expand: Expansion
    ) -> "Linear":
        """Make one block from a few rows that have the same cross-products as all n."""
        return cls(Factor.of_rows(design, response), np.array([0, n]), transform, expand)

    @cached_property
    def ranks(self) -> Ints:
        """(count,) the rank of each block's design."""
        return self._factors.ranks

    @cached_property
    def coefficients(self) -> Floats:
        """(count, width) one solution for each block."""
        return self._factors.coefficients()

    def locate(self, segment: int, working: Floats) -> tuple[int, Floats]:
        """Return a segment's block, and these rows of its working design in the block's columns."""
        if self._expand is None:
            return segment, working
        return 0, self._expand(working, np.full(len(working), segment))

    def locate_each(self, segments: Ints, working: Floats) -> tuple[Ints, Floats]:
        """Do `locate` for rows that each have their own segment."""
        if self._expand is None:
            return segments, working
        return np.zeros_like(segments), self._expand(working, segments)

    @cached_property
    def roots(self) -> Floats:
        """(count, width, width) matrices R that make each weighted design orthonormal: (X'WX)⁻¹ = RR'."""
        norms = np.sqrt(np.where(self._pivots > 0, self._pivots, np.inf))  # a dependent column drops out
        return self._factors.inverse_triangle / norms[:, None, :]

    def estimable(self, block: int, design: Floats) -> Bools:
        """Say which rows of ``design`` (m, width) are combinations that this block's data determine.

        Those are the rows that are orthogonal to the null space of the block's own design.
        """
        singular = self._pivots[block] == 0
        if not singular.any():
            return np.ones(len(design), bool)
        null = self._factors.inverse_triangle[block][:, singular]
        size = np.sqrt(self._factors.floors[block])  # proportional to each column's norm
        is_rounding = np.abs(null) * size[:, None] < NEGLIGIBLE * size[singular]
        null = np.where(is_rounding, 0.0, null)
        is_orthogonal = np.abs(design @ null) <= NEGLIGIBLE * (np.abs(design) @ np.abs(null))
        return np.asarray(is_orthogonal.all(axis=1))

    def estimable_each(self, blocks: Ints, design: Floats) -> Bools:
        """Do `estimable` for rows that each have their own block, in increasing order."""
        is_estimable = np.ones(len(design), bool)
        for block in np.unique(blocks[self.ranks[blocks] < self.width]):
            rows = slice(*blocks.searchsorted([block, block + 1]))
            is_estimable[rows] = self.estimable(int(block), design[rows])
        return is_estimable

    @cached_property
    def identified(self) -> Bools:
        """Whether the data determine each of the user's coefficients."""
        identified = np.ones(self._pivots.shape, bool)
        for block in (self.ranks < self.width).nonzero()[0]:
            identified[block] = self.estimable(int(block), self.transform)
        return identified.ravel()


def times_each(rows: Floats, matrices: Floats, blocks: Ints) -> Floats:
    """Return each of ``rows`` (m, width) times its block's one of ``matrices`` (count, width, width)."""
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    if rows.size * rows.shape[1] < LOOP_ENTRIES * len(starts):
        return np.asarray(np.einsum("ij,ijk->ik", rows, matrices[blocks]))
    products = np.empty(rows.shape)
    for start, stop in pairwise([*starts, len(rows)]):
        products[start:stop] = rows[start:stop] @ matrices[blocks[start]]
    return products
