"""Pruned exact linear time (PELT): optimal partitioning under any `Cost` that a split never raises.

It is from Killick, Fearnhead and Eckley (2012), "Optimal detection of changepoints with a linear
computational cost". A start s *loses* at t if ``best[s] + cost(s, t) >= best[t]``. From then on a break at t
is at least as good as a segment that runs on from s, so s can be pruned. But a segment from t must first have
``min_size`` rows, and until it has, s may still be the best start. Pruning at once gives wrong answers.

About one segment's worth of starts stay live, so the time is linear where breaks are frequent.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.cost import Cost
from segstats.costs.partitioning import CALL_WORK, Partitioning
from segstats.search.dynamic_programming import BATCH, evaluate

MOST_STOPS = 64  # that are settled together, by one call of the cost
FEWEST_STOPS = 2


class Pelt(Partitioning):
    """The recursion over the positions ``places``, by calling ``cost`` for a block of stops at a time."""

    def __init__(self, cost: Cost, places: Ints, penalty: float, min_size: int) -> None:
        super().__init__(cost.rows.row_at(places), penalty, min_size)
        self._cost = cost
        self._places = places
        self._live = np.zeros(1, np.int64)  # the places at which the last segment may still start
        self._expiry = np.full(1, np.inf)  # each ends no segment at this row or later
        self._block = self._block_length()

    def _block_length(self) -> int:
        """Return how many stops to settle together.

        No start is pruned within a block, so that may waste as much work as it saves in calls.
        """
        spacing = (self.rows[-1] - self.rows[0]) / len(self.rows)
        length = MOST_STOPS
        while length > FEWEST_STOPS:
            spans = length**2 / 2
            if self._cost.work(spans, spans * length * spacing / 3) <= 3 * CALL_WORK:
                break
            length //= 2
        return length

    def step(self) -> float:
        length = min(self._block, 4 * BATCH // len(self._live) + 1)
        stops = np.arange(self.filled, min(self.filled + length, len(self.rows)))
        starts = np.concatenate([self._live, stops])
        expiry = np.concatenate([self._expiry, np.full(len(stops), np.inf)])

        sizes = self.rows[stops, None] - self.rows[starts]
        is_segment = sizes >= self.min_size
        to, origin = np.nonzero(is_segment)
        costs = np.full(sizes.shape, np.inf)  # (stops, starts)
        costs[is_segment] = evaluate(self._cost, self._places[starts[origin]], self._places[stops[to]])
        costs[np.isnan(costs)] = np.inf  # a failed fit, after which the cost is no longer sure
        totals = self._settle(starts, stops, costs)

        # An infinite cost marks a span that cannot be a segment, and says nothing of longer ones.
        loses = (totals >= self.best[stops, None]) & (costs < np.inf)
        first_loss = self.rows[stops[loses.argmax(axis=0)]]
        expiry = np.minimum(expiry, np.where(loses.any(axis=0), first_loss + self.min_size, np.inf))
        stays = (expiry > self.rows[stops[-1]] + 1) & (self.best[starts] < np.inf)
        self._live = starts[stays]
        self._expiry = expiry[stays]
        self.filled += len(stops)
        return CALL_WORK + self._cost.work(len(to), float(sizes[is_segment].sum()))

    def _settle(self, starts: Ints, stops: Ints, costs: Floats) -> Floats:
        """Apply the recursion to a block of stops, and return (stops, starts) the totals that it compared.

        The last starts are the stops themselves. Each pass allows one more break among them.
        """
        totals = self.best[starts] + costs
        inner = slice(-len(stops), None)
        least = totals.min(axis=1)
        while True:
            totals[:, inner] = (least + self.penalty) + costs[:, inner]
            lower = np.minimum(least, totals[:, inner].min(axis=1))
            if not (lower < least).any():
                break
            least = lower
        self.best[stops] = least + self.penalty
        self.previous[stops] = starts[totals.argmin(axis=1)]
        return totals
