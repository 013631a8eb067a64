"""Joined lines through counts.

Let the lines part at each knot. That fit is at least as good as any with its knots in the same gaps
between rows, and is one of them if its lines cross in those gaps. If they do not, the deviance being
convex, the best has some knot at an end of its gap (Hudson 1966).
"""

from collections.abc import Callable

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.families import Binomial, Family
from segstats.costs.irls import Scorer
from segstats.factors.blocks import Blocks
from segstats.search.coupled import BATCH, ROUNDS, CoupledSearch
from segstats.search.result import Segmentation
from segstats.structures.continuous.feasible import FeasibleKnots
from segstats.structures.continuous.held_spline import Constraints

MOST_ROWS = 10_000  # above this, a GLM fit for each candidate costs too much


class KnotDevianceSearch(CoupledSearch):
    """The search for knots, which respects what is ``held``."""

    def __init__(self, scorer: Scorer, earliest: Callable[[int], Ints], held: Constraints) -> None:
        super().__init__(scorer, earliest)
        self._held = held

    def gaps(self, edges: Ints) -> tuple[Floats, Floats]:
        """Return the ends of the gap at each inner edge."""
        cuts = self.rows.row_at(edges[..., 1:-1])
        return self.rows.value_at(cuts - 1), self.rows.value_at(cuts)

    def tidy(self, found: Segmentation) -> Segmentation:
        """Give a row that has a knot on it to the later segment, if the earlier one can spare it."""
        edges = found.edges.copy()
        for j in np.flatnonzero(found.knots == self.gaps(edges)[0]):
            edges[j + 1] -= self._earliest(j)[edges[j]] < edges[j + 1]
        return found._replace(edges=edges)

    def fit(self, edges: Ints, knots: Floats, parted: Bools) -> tuple[Floats, Floats]:
        """Return each placing's deviance, and where its lines cross."""
        count = len(edges)
        k = edges.shape[1] - 1
        q = self.rows.d - 2
        firsts = self.rows.value_at(self.rows.row_at(edges[:, :-1]))
        is_held = self._held.mask[0]
        nodes = np.column_stack([np.full(count, self._held.origin) if is_held else firsts[:, 0], knots])
        # The parameters: the intercept, k slopes, k - 1 jumps and q covariates.
        maps = np.zeros((count, k, 2 + q, 2 * k + q + 1))
        own = np.arange(k)
        maps[:, :, 0, 0] = maps[:, own, 1, own + 1] = 1.0
        maps[:, :, 0, 1:k] = np.tri(k, k - 1, -1) * np.diff(nodes)[:, None]
        maps[:, own, 0, own + 1] = firsts - nodes
        maps[:, :, 0, k + 1 : 2 * k] = np.tri(k, k - 1, -1) * parted[:, None]
        maps[:, :, 2:, 2 * k : -1] = np.eye(q)
        maps[:, :, 0, 2 * k : -1] = is_held * self.rows.design.centres[2:-1]
        values = np.full(2 * k + q + 1, np.nan)
        values[: k + 1] = self._held.resized(k).values
        held = ~np.isnan(values)
        maps[..., -1] = maps[..., held] @ values[held]
        solved = np.tile(values, (count, 1))
        deviances, solved[:, np.flatnonzero(~held)[:-1]] = self.scorer(edges, maps[..., ~held])
        with np.errstate(all="ignore"):
            moves = -solved[:, k + 1 : 2 * k] / np.diff(solved[:, 1 : k + 1])
        return deviances, knots + np.where(parted, moves, 0.0)

    def _best_of(self, edges: Ints, knots: Floats, free: Bools, known: Segmentation) -> Segmentation:
        # A placing's first ``settled`` knots are pinned no further, so that no case comes up twice.
        waiting = [(edges, np.where(free, self.gaps(edges)[1], knots), free, np.zeros(len(edges), np.int64))]
        while waiting:
            edges, knots, free, settled = batch = waiting.pop()
            if len(edges) > BATCH:
                waiting += [(edges[h], knots[h], free[h], settled[h]) for h in np.s_[BATCH:, :BATCH]]
                continue
            deviances, crossings = self.fit(*batch[:3])
            low, high = self.gaps(edges)
            meet = np.asarray(((low <= crossings) & (crossings <= high)).all(axis=1))
            best = np.where(meet, deviances, np.inf).argmin()
            if meet[best] and (
                found := Segmentation(edges[best], deviances[best], knots=crossings[best])
            ).beats(known):
                known = found
            is_open = ~meet & (deviances < known.cost - 1e-9)
            i, j = np.nonzero(is_open[:, None] & free & (np.arange(free.shape[1]) >= settled[:, None]))
            for end in (low, high) if len(i) else ():
                pinned = np.arange(free.shape[1]) == j[:, None]
                waiting.append((edges[i], np.where(pinned, end[i], knots[i]), free[i] & ~pinned, j + 1))
        return known

    def polished(self, found: Segmentation) -> Segmentation:
        """Move the knots together, toward where the parted lines cross, while that lowers the deviance."""
        for _ in range(ROUNDS if len(found.edges) > 2 else 0):
            assert found.knots is not None
            low, high = self.gaps(found.edges)
            # The deviance has a corner where a knot crosses a row, so a knot on a row may have to stay.
            parted = np.array([(low < found.knots) & (found.knots < high), np.ones(len(low), bool)])
            crossings = self.fit(np.tile(found.edges, (2, 1)), np.tile(found.knots, (2, 1)), parted)[1]
            steps = np.where(np.isfinite(crossings), crossings - found.knots, 0.0)
            knots = np.vstack([found.knots + share * steps for share in (1, 1 / 3, 1 / 9)])
            knots = np.vstack([knots, np.clip(knots[:2], low, high)])
            edges = np.tile(found.edges, (len(knots), 1))
            left = (knots < low) | (knots > high)
            edges[:, 1:-1][left] = self.rows.position_at(self.rows.rows_below(knots[left]))
            fits = self._have_room(edges)
            moved = self._best_of(edges[fits], knots[fits], np.zeros_like(left[fits]), found)
            if not moved.beats(found):
                break
            found = moved
        return found


def knot_deviance_search(
    blocks: Blocks, family: Family, constraints: Constraints, min_size: int, fixed_size: int
) -> KnotDevianceSearch | None:
    """Return the search for knots with these sizes of segment, unless the rows are too many."""
    if blocks.rows.n > MOST_ROWS:
        return None

    def earliest_ends(j: int) -> Ints:
        return FeasibleKnots(blocks.rows, constraints.resized(j + 1), min_size, fixed_size).earliest_ends(j)

    scorer = Scorer(blocks, isinstance(family, Binomial), True)
    return KnotDevianceSearch(scorer, earliest_ends, constraints)
