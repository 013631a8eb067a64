"""The search for the knots of a generalised linear model, scored by the true deviance.

Let the lines part at each knot. That fit is at least as good as any with its knots in the same gaps
between rows, and is one of them if its lines cross in those gaps. If they do not, the deviance being
convex, the best has some knot at an end of its gap (Hudson 1966).
"""

from collections.abc import Callable

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.deviance import SCORED_ROWS
from segstats.costs.families import Family
from segstats.costs.irls import Scorer
from segstats.factors.blocks import Blocks
from segstats.search.coupled import BATCH, ROUNDS, CoupledSearch
from segstats.search.result import Segmentation
from segstats.structures.continuous.constraints import Constraints
from segstats.structures.continuous.feasible import FeasibleKnots

NEGLIGIBLE = 1e-9  # a fall in deviance that is within the error of an iterative fit


class KnotDevianceSearch(CoupledSearch):
    """The search for knots, which respects the ``constraints``."""

    def __init__(self, scorer: Scorer, earliest: Callable[[int], Ints], constraints: Constraints) -> None:
        super().__init__(scorer, earliest)
        self._constraints = constraints

    def gaps(self, edges: Ints) -> tuple[Floats, Floats]:
        """Return the ends of the gap at each inner edge."""
        cuts = self.rows.row_at(edges[..., 1:-1])
        return self.rows.value_at(cuts - 1), self.rows.value_at(cuts)

    def tidy(self, found: Segmentation) -> Segmentation:
        """Give a row that has a knot on it to the later segment, if the earlier one can do without it."""
        edges = found.edges.copy()
        for j in np.flatnonzero(found.knots == self.gaps(edges)[0]):
            if self._earliest(j)[edges[j]] < edges[j + 1]:
                edges[j + 1] -= 1
        return found._replace(edges=edges)

    def fit(self, edges: Ints, knots: Floats, parted: Bools) -> tuple[Floats, Floats]:
        """Return each placing's deviance, and where its lines cross. The arguments have a row for each."""
        k = edges.shape[1] - 1
        maps = self._maps(edges, knots, parted)
        values = np.full(maps.shape[-1], np.nan)
        values[: k + 1] = self._constraints.resized(k).values
        is_fixed = ~np.isnan(values)
        maps[..., -1] = maps[..., is_fixed] @ values[is_fixed]
        deviances, estimates = self.scorer(edges, maps[..., ~is_fixed])
        solved = np.tile(values, (len(edges), 1))
        solved[:, np.flatnonzero(~is_fixed)[:-1]] = estimates
        with np.errstate(all="ignore"):
            moves = -solved[:, k + 1 : 2 * k] / np.diff(solved[:, 1 : k + 1])
        return deviances, knots + np.where(parted, moves, 0.0)

    def _maps(self, edges: Ints, knots: Floats, parted: Bools) -> Floats:
        """Return, for each placing and segment, the matrix from the parameters to its own coefficients.

        The parameters are the intercept, k slopes, k - 1 jumps and q covariates'. A last column is left
        for the offset. A segment's own intercept is taken at its first row.
        """
        count = len(edges)
        k = edges.shape[1] - 1
        q = self.rows.d - 2
        firsts = self.rows.value_at(self.rows.row_at(edges[:, :-1]))
        nodes = np.column_stack([firsts[:, 0], knots])
        maps = np.zeros((count, k, 2 + q, 2 * k + q + 1))
        if self._constraints.fixes_intercept:
            nodes[:, 0] = self._constraints.origin
            maps[:, :, 0, 2 * k : -1] = self.rows.design.centres[2:-1]
        segments = np.arange(k)
        is_earlier = np.tri(k, k - 1, -1)
        maps[:, :, 0, 0] = 1.0
        maps[:, :, 0, 1:k] = is_earlier * np.diff(nodes)[:, None]
        maps[:, segments, 0, segments + 1] = firsts - nodes
        maps[:, :, 0, k + 1 : 2 * k] = is_earlier * parted[:, None]
        maps[:, segments, 1, segments + 1] = 1.0
        maps[:, :, 2:, 2 * k : -1] = np.eye(q)
        return maps

    def _best_of(self, edges: Ints, knots: Floats, free: Bools, known: Segmentation) -> Segmentation:
        # A placing's first ``settled`` knots are pinned no further, so that no case comes up twice.
        settled = np.zeros(len(edges), np.int64)
        waiting = [(edges, np.where(free, self.gaps(edges)[1], knots), free, settled)]
        numbers = np.arange(free.shape[1])
        while waiting:
            edges, knots, free, settled = waiting.pop()
            if len(edges) > BATCH:
                for part in (slice(BATCH, None), slice(BATCH)):
                    waiting.append((edges[part], knots[part], free[part], settled[part]))
                continue
            deviances, crossings = self.fit(edges, knots, free)
            low, high = self.gaps(edges)
            meet = np.asarray(((low <= crossings) & (crossings <= high)).all(axis=1))
            best = np.where(meet, deviances, np.inf).argmin()
            found = Segmentation(edges[best], deviances[best], knots=crossings[best])
            if meet[best] and found.beats(known):
                known = found

            # Where the lines miss each other but might still win, pin one more knot to an end of its gap.
            is_open = ~meet & (deviances < known.cost - NEGLIGIBLE)
            i, j = np.nonzero(is_open[:, None] & free & (numbers >= settled[:, None]))
            if len(i) == 0:
                continue
            pinned = numbers == j[:, None]
            for end in (low, high):
                waiting.append((edges[i], np.where(pinned, end[i], knots[i]), free[i] & ~pinned, j + 1))
        return known

    def polished(self, found: Segmentation) -> Segmentation:
        """Move the knots together, toward where the parted lines cross, while that lowers the deviance."""
        if len(found.edges) == 2:
            return found
        for _ in range(ROUNDS):
            assert found.knots is not None
            low, high = self.gaps(found.edges)
            # The deviance has a corner where a knot crosses a row, so a knot on a row may have to stay.
            parted = np.array([(low < found.knots) & (found.knots < high), np.ones(len(low), bool)])
            crossings = self.fit(np.tile(found.edges, (2, 1)), np.tile(found.knots, (2, 1)), parted)[1]
            steps = np.where(np.isfinite(crossings), crossings - found.knots, 0.0)
            knots = np.vstack([found.knots + share * steps for share in (1, 1 / 3, 1 / 9)])
            knots = np.vstack([knots, np.clip(knots[:2], low, high)])
            edges = np.tile(found.edges, (len(knots), 1))
            has_left_gap = (knots < low) | (knots > high)
            edges[:, 1:-1][has_left_gap] = self.rows.position_at(self.rows.rows_below(knots[has_left_gap]))
            is_feasible = self._have_room(edges)
            none_free = np.zeros_like(has_left_gap[is_feasible])
            moved = self._best_of(edges[is_feasible], knots[is_feasible], none_free, found)
            if not moved.beats(found):
                break
            found = moved
        return found


def knot_deviance_search(
    blocks: Blocks, family: Family, constraints: Constraints, feasible: FeasibleKnots
) -> KnotDevianceSearch | None:
    """Return the search among the ``feasible`` knots, unless the rows are too many."""
    if blocks.rows.n > SCORED_ROWS:
        return None
    scorer = Scorer(blocks, family, is_joined=True)
    return KnotDevianceSearch(scorer, feasible.earliest_ends, constraints)
