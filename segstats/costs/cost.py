"""The cost of a segment, which is all that the searches need to know about a model.

A segmentation costs the sum of its segments' costs, and changepoint detection minimises that sum (Truong,
Oudre and Vayatis 2020, "Selective review of offline change point detection methods"). A new cost
subclasses `Cost`, sets ``rows`` and defines ``__call__``. The other members have safe defaults::

    class AbsoluteDeviation(Cost):
        def __init__(self, y):
            self.y = y
            self.rows = UntiedRows(len(y))

        def __call__(self, starts, stops):
            spans = [self.y[start:stop] for start, stop in zip(starts, stops)]
            return np.array([np.abs(span - np.median(span)).sum() for span in spans])


    found = exact_dp(AbsoluteDeviation(y), k=3, min_size=2)  # from search.dynamic_programming
    found.edges, found.cost, found.is_optimal
    penalised(AbsoluteDeviation(y), penalty=10.0, min_size=2)  # from search.penalised, for any k
"""

from abc import abstractmethod
from typing import Protocol

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.partitioning import Partitioning
from segstats.costs.table import Cells, Table


class Positions(Protocol):
    """The places where a break may fall, numbered from 0 to ``end``. Every `Source` is one.

    No break separates rows with tied values of the axis, so there may be fewer positions than rows.
    """

    n: int  # rows
    end: int  # the last position

    def row_at(self, positions: Ints) -> Ints:
        """Return the count of rows before each position."""

    def position_at(self, rows: Ints) -> Ints:
        """Return the first position with at least that many rows before it."""


class UntiedRows:
    """The `Positions` of n rows with no ties, where a position is a row number."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.end = n

    def row_at(self, positions: Ints) -> Ints:
        return positions

    def position_at(self, rows: Ints) -> Ints:
        return rows


class Cost(Protocol):
    """What it costs to fit one segment to a span, which is the rows between two positions."""

    rows: Positions

    # A monotone cost is never negative, and never falls when a span gains rows. Branch and bound needs
    # that, and refuses any other cost. Dynamic programming does not need it.
    is_monotone: bool = False

    @abstractmethod
    def __call__(self, starts: Ints, stops: Ints) -> Floats:
        """Return the cost of each span, from position ``starts[i]`` up to ``stops[i]``. None is empty."""

    @property
    def is_sure(self) -> bool:
        """Whether every cost returned so far is exact. Nothing is proved once an iterative fit has failed."""
        return True

    @property
    def floor(self) -> float:
        """A lower bound on the cost of any segmentation, known without a search."""
        return 0.0 if self.is_monotone else -np.inf

    def rounding(self, total: float) -> float:
        """Return a generous limit on the numerical error of a segmentation that costs ``total``."""
        return 1e-9 * (1 + abs(total))

    def work(self, count: float, rows: float) -> float:
        """Estimate the work to evaluate ``count`` spans that hold ``rows`` rows in all.

        The unit is one row of an iterative fit of a line, which takes about a tenth of a microsecond.
        """
        return count + rows

    def fast_table(self, cells: Cells, min_size: int) -> Table | None:
        """Return the table of dynamic programming over single positions, if there is a faster way to fill it.

        With None, the table is filled by calling this cost.
        """
        return None

    def fast_partitioning(self, rows: Ints, penalty: float, min_size: int) -> Partitioning | None:
        """Return the penalised recursion over the positions at these rows, if it has a faster form.

        With None, it is run by PELT, which calls this cost.
        """
        return None
