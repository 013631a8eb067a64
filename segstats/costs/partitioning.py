"""The recursion of optimal partitioning (Jackson and others 2005), which a cost may run in its own way.

With a penalty on each segment, the number of segments needs no index of its own:

    best[t] = min over s < t of best[s] + cost(s, t) + penalty

Jackson, B. and others (2005). An algorithm for optimal partitioning of data on an interval. IEEE Signal
Processing Letters 12, 105-108.
"""

from abc import ABC, abstractmethod

import numpy as np

from segstats.arrays import Ints

OPERATIONS_PER_WORK = 700  # vector-lane operations in the time of one unit of `Cost.work`
CALL_WORK = 1000  # what one step spends in Python, however few spans it prices


class Partitioning(ABC):
    """The recursion over some sorted places, filled from the first to the last in short steps.

    ``rows`` counts the rows before each place. The first and last place bound the rows to be partitioned.
    """

    def __init__(self, rows: Ints, penalty: float, min_size: int) -> None:
        self.rows = rows
        self.penalty = float(penalty)
        self.min_size = int(min_size)
        self.best = np.full(len(rows), np.inf)  # the least penalised cost of the rows up to each place
        self.best[0] = 0.0
        self.previous = np.zeros(len(rows), np.int64)  # the place at which the last of its segments starts
        self.filled = 1  # how many places are settled

    @abstractmethod
    def step(self) -> float:
        """Settle some more places, and return the work that took, in the unit of `Cost.work`."""

    def path(self) -> Ints:
        """Return the places at the edges of the best segments, once all are settled."""
        places = [len(self.rows) - 1]
        while places[-1] > 0:
            places.append(self.previous.item(places[-1]))
        return np.array(places[::-1])
