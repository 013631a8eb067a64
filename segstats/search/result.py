"""What every search returns."""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints


class Segmentation(NamedTuple):
    """The breaks that a search found, their cost, and what it proved about them."""

    edges: Ints  # (k + 1,) positions, from 0 to the end
    cost: float = np.inf
    lower_bound: float = 0.0  # no segmentation with as many segments costs less
    is_optimal: bool = False
    knots: Floats | None = None  # (k - 1,) where continuous lines meet

    def proved(self) -> "Segmentation":
        """Return this marked as the optimum."""
        return self._replace(lower_bound=self.cost, is_optimal=True)

    def beats(self, other: "Segmentation", margin: float = 1e-9) -> bool:
        """Say whether this costs less by more than ``margin``, by default the error of an iterative fit."""
        return self.cost * (1 + 1e-12) + margin < other.cost
