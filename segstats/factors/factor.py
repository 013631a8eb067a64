"""The QR factor of a span of rows, by the names of its parts.

Outside `kernels`, only this folder knows how a factor is packed; `kernels.qr` describes the packing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.gram_schmidt import RANK_TOLERANCE


@dataclass(frozen=True, eq=False)
class Factor:
    """The square-root-free QR factor of the weighted rows ``[X y]``: ``[X y]'W[X y] = U'DU``.

    There are d regressors and p = d + 1 columns. A leading axis holds one factor for each span.
    """

    packed: Floats  # (..., p + 1, p), for the kernels alone

    @classmethod
    def of_rows(cls, design: Floats, response: Floats) -> "Factor":
        """Return the factor of a few rows, as one span, by modified Gram-Schmidt.

        ``design`` is (m, d) and ``response`` (m,). The kernel that does this would take seconds to compile.
        """
        m, d = design.shape
        columns = np.vstack([design.T, response])
        packed = np.zeros((d + 2, d + 1))
        floors = packed[-1]
        floors[:d] = RANK_TOLERANCE**2 * np.square(design).sum(axis=0)
        rank = 0
        for i, column in enumerate(columns):
            products = columns[i:] @ column
            pivot = products[0]
            if pivot > floors[i] and rank < m:
                slopes = products[1:] / pivot
                columns[i + 1 :] -= slopes[:, None] * column
                packed[i, i] = pivot
                packed[i, i + 1 :] = slopes
                rank += 1
        return cls(packed[None])

    @classmethod
    def of_partial_change(cls, segments: "Factor", pooled: "Factor", own: int) -> "Factor":
        """Return, as one span, the factor of k segments that share all but their first ``own`` columns.

        Its columns are each segment's own in turn, and then the shared ones. The rows for those come from the
        ``pooled`` tails of the segments, and the other rows from the segments' factors as they stand.
        """
        first_shared = len(segments) * own
        width = first_shared + segments.d + 1 - own
        places = np.arange(first_shared).reshape(-1, own)
        packed = np.zeros((width + 1, width))
        packed[places[:, :, None], places[:, None, :]] = segments.packed[:, :own, :own]
        packed[places, first_shared:] = segments.packed[:, :own, own:]
        packed[-1, places] = segments.floors[:, :own]
        packed[first_shared:, first_shared:] = pooled.packed[own:, own:]
        return cls(packed[None])

    def __len__(self) -> int:
        return len(self.packed)

    def __getitem__(self, spans: int | slice | Ints) -> "Factor":
        return Factor(self.packed[spans])

    @property
    def d(self) -> int:
        """The number of regressors."""
        return self.packed.shape[-1] - 1

    @property
    def ssr(self) -> Floats:
        """(...,) the sum of squared residuals."""
        return self.packed[..., -2, -1]

    @property
    def pivots(self) -> Floats:
        """(..., p) the diagonal D. A zero marks a column that depends on those before it."""
        return self.packed.diagonal(axis1=-2, axis2=-1)

    @property
    def ranks(self) -> Ints:
        """(...,) the rank of the regressors."""
        return np.asarray((self.pivots[..., :-1] != 0).sum(axis=-1))

    @property
    def floors(self) -> Floats:
        """(..., d) the size below which a regressor's pivot is only rounding error."""
        return self.packed[..., -1, :-1]

    @property
    def origins(self) -> Floats:
        """(...,) the value of the axis from which a polynomial's powers are taken."""
        return self.packed[..., -1, -1]

    @property
    def projections(self) -> Floats:
        """(..., d) the response's column of U: its coefficient on each orthogonalised regressor."""
        return self.packed[..., :-2, -1]

    @cached_property
    def inverse_triangle(self) -> Floats:
        """(..., d, d) the inverse of the regressors' part of U."""
        d = self.d
        upper = self.packed[..., :-2, :-1].copy()
        upper.reshape(-1, d * d)[:, :: d + 1] = 1.0  # the diagonals
        return np.asarray(np.linalg.inv(upper))

    def coefficients(self) -> Floats:
        """Return (..., d) a least-squares solution, in which a dependent regressor has the coefficient 0."""
        if self.d > 2:
            return np.asarray(self.inverse_triangle @ self.projections[..., None])[..., 0]
        solved = self.projections.copy()
        if self.d == 2:
            solved[..., 0] -= self.packed[..., 0, 1] * solved[..., 1]
        return solved

    def triangle(self) -> Floats:
        """Return the unit upper triangle U, of shape (..., p, p)."""
        upper = self.packed[..., :-1, :].copy()
        diagonal = np.arange(self.d + 1)
        upper[..., diagonal, diagonal] = 1.0
        return upper

    def equivalent_rows(self) -> Floats:
        """Return p triangular rows of ``[X y]`` with the same cross-products as all of a span's rows."""
        return self.triangle() * np.sqrt(self.pivots)[..., None]

    def explained_squares(self) -> Floats:
        """Return (..., d) the sequential sum of squares that each regressor explains."""
        return self.pivots[..., :-1] * self.projections**2
