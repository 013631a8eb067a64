"""The working design: the user's regressors as the kernels see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints


@dataclass(frozen=True)
class Design:
    """The map from the user's regressors to the working columns.

    The intercept comes first. If there is one, the other columns and the response are centred on a sample's
    median, so that a large offset costs them no digits.
    """

    order: Ints  # (d,) the regressor behind each working column
    centres: Floats  # (d + 1,) subtracted from each working column, and last from the response
    constant: float = 0.0  # the value of the constant regressor; 0 if there is none
    degree: int | None = None  # if given, the columns are the powers of the first regressor, then the others

    @classmethod
    def of(cls, y: Floats, x: Floats, constant: int | None, degree: int | None) -> "Design":
        """Settle the design from a sample of rows, in which column ``constant`` never changes."""
        d = x.shape[1] if degree is None else degree + x.shape[1]
        order = np.array(sorted(range(d), key=lambda j: j != constant))  # the constant first
        centres = np.zeros(d + 1)
        if constant is not None or degree is not None:
            centres[-1] = np.sort(y)[len(y) // 2]
        if degree is not None:
            centres[degree + 1 : -1] = np.sort(x[:, 1:], axis=0)[len(x) // 2]
            return cls(np.arange(d), centres, 1.0, degree)
        if constant is None:
            return cls(order, centres)
        centres[1:-1] = np.sort(x, axis=0)[len(x) // 2, order[1:]]
        return cls(order, centres, x[0, constant])

    def laid_out(self, x: Floats) -> Floats:
        """Return ``x`` in one piece of memory, and with a polynomial's axis in one piece too."""
        if self.degree:
            return np.asfortranarray(x)
        return x if x.flags.forc else np.ascontiguousarray(x)

    def working(self, x: Floats, origin: float | Floats = 0.0) -> Floats:
        """Return the working columns for the regressors ``x``. A polynomial's powers start at ``origin``."""
        if self.degree is not None:
            powers = np.vander(x[:, 0] - origin, self.degree + 1, increasing=True)
            if x.shape[1] == 1:
                return powers
            return np.hstack([powers, x[:, 1:] - self.centres[self.degree + 1 : -1]])
        columns = x[:, self.order]
        if self.constant:
            columns[:, 0] /= self.constant
            columns[:, 1:] -= columns[:, :1] * self.centres[1:-1]
        return columns

    @cached_property
    def transform(self) -> Floats:
        """The matrix (d, d) that turns working coefficients into the user's."""
        centring = np.eye(len(self.order))
        if self.constant:
            centring[0, 1:] = -self.centres[1:-1]
            centring[0] /= self.constant
        return centring[self.order.argsort()]
