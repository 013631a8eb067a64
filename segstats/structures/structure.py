"""The protocol of a structure, which says how the segments of a regression are tied together.

In pure structural change they share nothing, in partial change they share some coefficients, and in a
continuous fit they meet. The choice of k and the results are written against this protocol alone.
"""

from typing import Protocol, TypeVar, runtime_checkable

from segstats.costs.cost import Cost
from segstats.costs.families import Family
from segstats.factors.blocks import Blocks
from segstats.search.coupled import CoupledSearch
from segstats.search.result import Segmentation
from segstats.search.separable import SeparableSearch
from segstats.structures.fit import Fit

F = TypeVar("F", bound=Fit)


class Structure(Protocol[F]):
    """A family of piecewise functions on one source of rows, and the search for the best of them."""

    blocks: Blocks
    min_size: int
    is_cheap: bool  # whether fitting many more values of k costs little

    def room(self, most: int) -> int:
        """Return how many of ``most`` segments the rows can hold."""

    def best(self, k: int, start: F | None = None) -> F:
        """Search in full for k segments, and do no worse than ``start``."""

    def each(self, most: int, known: list[F]) -> list[F]:
        """Return good fits with 1, 2, ..., ``most`` segments; ``known`` are those found so far."""

    def adopt(self, fit: F) -> F:
        """Return the fit at the breaks of one to another response."""

    def refine(self, fit: F) -> F:
        """Return the local optimum that this fit leads to."""


@runtime_checkable
class PenalisedStructure(Structure[F], Protocol[F]):
    """A `Structure` whose pieces jump, so that one search covers every number of segments."""

    def penalised(self, penalty: float, budget: float | None = None) -> F:
        """Return the fit with the least ``deviance + penalty * (k - 1)``, if ``budget`` suffices to prove it.

        The budget is that of `search.penalised`.
        """


class LeastSquaresStructure(Structure[F], Protocol[F]):
    """A `Structure` that is fitted by least squares in memory, and that a GLM can therefore be built on."""

    def at(self, found: Segmentation) -> F:
        """Return the fit at these breaks, carrying what was proved about them. Nothing is searched."""

    def deviance_search(self, blocks: Blocks, family: Family) -> SeparableSearch | CoupledSearch | None:
        """Return the search by the true deviance of the counts in ``blocks``, unless they are too many."""


class JumpStructure(LeastSquaresStructure[F], PenalisedStructure[F], Protocol[F]):
    """A least-squares structure whose pieces jump, on which a GLM can be given a penalty."""

    def deviance_cost(self, blocks: Blocks, family: Family) -> Cost | None:
        """Return the deviance of one segment of the counts in ``blocks``, unless segments share terms."""
