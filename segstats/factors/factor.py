"""The QR factor of a span of rows, by the names of its parts.

Outside `kernels`, only this module knows how a factor is packed; `kernels.qr` describes the packing.
"""

from dataclasses import dataclass

import numpy as np

from segstats.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Factor:
    """The square-root-free QR factor of the weighted rows ``[X y]``: ``[X y]'W[X y] = U'DU``.

    There are d regressors and p = d + 1 columns. A leading axis holds one factor for each span.
    """

    packed: Floats  # (..., p + 1, p), for the kernels alone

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
        return self.pivots[..., :-1] * self.packed[..., :-2, -1] ** 2
