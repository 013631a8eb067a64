"""What one use of `branch_and_bound` supplies to it: a bound for cells, and a schedule for splitting them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from segstats.arrays import Floats
from segstats.costs.cost import Cost
from segstats.kernels.runtime import Meter
from segstats.search.cover import Cover, MaskedCover
from segstats.search.result import Segmentation

C = TypeVar("C", Cover, MaskedCover)

FEW_CELLS = 8  # for each segment; when no more than this many survive, cells are quartered and not halved


@dataclass
class Frontier(Generic[C]):
    """The state of a search. Every segmentation that beats ``best`` has its breaks in ``cover``."""

    cover: C
    best: Segmentation  # the incumbent, which is the best segmentation known
    width: int  # the positions in a cell of the next round
    budget: float  # the work left, in the strategy's own unit
    lower_bound: float = 0.0
    rounds: float = np.inf  # the most rounds still to come


@dataclass
class Plan(Generic[C]):
    """The two ways to go on: one more round of bounds, or an exact search of the positions left."""

    cells: C | None  # the finer cells of the round; None if there can be no more rounds
    work: float = np.inf  # of the round
    exact_work: float = np.inf
    prefers_exact: bool = False  # the exact search is then run if the budget allows


class Strategy(ABC, Generic[C]):
    """The parts of branch and bound that depend on the problem, in the order in which a round calls them.

    A proof is only as sound as `lower_bounds`, `rounding`, and any result that is returned as optimal. The
    other members affect only the work.
    """

    cost: Cost  # the monotone cost whose spans give the bounds
    meter: Meter | None = None  # where the rounds are counted
    perfect_cost = -np.inf  # an incumbent that costs no more than this is optimal as it stands
    keeps_best = True  # whether the incumbent's breaks lie in the cover, so that their cells can be kept

    @abstractmethod
    def plan(self, frontier: Frontier[C]) -> Plan[C]:
        """Split the cells for the next round, and weigh its work against that of finishing now."""

    def shortcut(self, frontier: Frontier[C], plan: Plan[C]) -> Segmentation | None:
        """Return the optimum if another method finds it more cheaply than the plan would."""
        return None

    def finish(self, frontier: Frontier[C]) -> Segmentation:
        """Search every position left. It is called only if a plan prefers that."""
        raise NotImplementedError

    @abstractmethod
    def lower_bounds(self, frontier: Frontier[C], cells: C) -> Floats | None:
        """Return (k - 1, cells) a bound on the cost with each break in each cell, or None to give up."""

    def improved(self, frontier: Frontier[C], cells: C, bounds: Floats) -> Segmentation:
        """Return the incumbent, or a better segmentation to which the bounds point."""
        return frontier.best

    def rounding(self, total: float) -> float:
        """Return by how much a bound must exceed an incumbent of this cost before its cell is pruned."""
        return self.cost.rounding(total)

    def next_width(self, frontier: Frontier[C], k: int) -> int:
        """Return the width of the cells for the next round."""
        factor = 4 if len(frontier.cover.start) <= FEW_CELLS * k else 2
        return max(1, frontier.width // factor)

    def tighten(self, frontier: Frontier[C]) -> Segmentation | None:
        """Prune ``frontier`` further by another bound, and return the optimum if that settles it."""
        return None
