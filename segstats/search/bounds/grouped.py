"""A lower bound at every position, for any design, that is tight enough to place a superfluous break.

Group the positions. A long segment has a head in one group, a tail in another, and whole groups between.
Give the head and the tail each those middle rows at half their weight, and fit the two apart. That can only
lower the SSR, and lowers it little, since the middle holds both fits in place. But now the best start in a
group does not depend on the end, so a whole group needs one QR factor. Short segments get their exact
SSR. With groups of about √n, dynamic programming takes n^1.5 steps and not n².
"""

import math

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.least_squares import OVERHEAD, SLICE, LeastSquares, operations
from segstats.factors.blocks import Blocks
from segstats.factors.factor import Factor
from segstats.kernels.dynamic_programming import relax, scratch_for
from segstats.kernels.runtime import aligned
from segstats.search.bounds.separation import halve_weights
from segstats.search.cover import Cover, distinct
from segstats.search.dynamic_programming import select
from segstats.search.result import Segmentation

NEAR = 2  # a segment with fewer whole groups inside it gets its exact SSR
PROMISING = 64  # places tried for each break, to find the fit that prunes the others
PER_GROUP = 4e5  # operations that a group's calls from Python are worth


def group_size(places: int) -> int:
    """Return the size that balances the short segments against the long ones, in whole vectors of eight."""
    return 8 * math.ceil(math.sqrt(places / NEAR) / 8)


def bound_operations(places: int, k: int, d: int) -> float:
    """Estimate the operations of `bounds`."""
    size = group_size(places)
    lanes = (NEAR + 0.5) * size + OVERHEAD
    per_span = (d + 1) * (d + 4) / 2
    far = places / size / 2 * (2 * k + per_span * (d + 3))
    return 2 * places * (lanes * (k + 2 * per_span) + far + OVERHEAD * k + PER_GROUP / size)


def settle(blocks: Blocks, cover: Cover, min_size: int, budget: float, size: int = 0) -> Segmentation | None:
    """Return the optimum, unless the places that the bound leaves need more than ``budget`` operations."""
    points = cover.split(1)
    k = len(cover.first)
    through = bounds(blocks, points.start, k, min_size, size or group_size(len(points.start)))
    known = select(
        LeastSquares(blocks), distinct(promising(points, through), blocks.rows.pack(min_size, k)), k, min_size
    )
    alive = through <= known.cost + blocks.rounding(known.cost)
    if not alive.any(axis=1).all():  # rounding has outgrown its allowance
        return None
    left = points.keep(alive)
    if operations(left.first, left.last, blocks.rows.d, blocks.rows.d) > budget:
        return None
    found = select(LeastSquares(blocks), left.start, k, min_size, (left.first, left.last))
    return (found if found.cost <= known.cost else known).proved()


def promising(cover: Cover, lower_bounds: Floats) -> Ints:
    """Return the starts of the cells with the lowest bounds for each break."""
    few = min(PROMISING, len(cover.start) - 1)
    return np.concatenate([cover.start[row.argpartition(few)[:few]] for row in lower_bounds])


def bounds(blocks: Blocks, places: Ints, k: int, min_size: int, size: int) -> Floats:
    """Return a bound (k - 1, places) on the SSR with each break at each place, and all among ``places``."""
    rows = blocks.rows.row_at(places)
    d = blocks.rows.d
    blocks.require_memory(floats_needed(len(rows), k, d))
    parts = blocks.factors(rows)
    total = bound_operations(len(rows), k, d)
    tables = []
    for side, step in enumerate([1, -1]):  # forwards, and then backwards
        ends = rows[::step]
        marks = np.append(ends[:-1:size], ends[-1])
        groups = blocks.factors(marks[::step])[::step]
        table = _Table(blocks, parts[::step], groups, abs(ends - ends[0]), k, min_size)
        for group in range(len(groups)):
            if total > SLICE:
                blocks.meter.report(total * (side + group / len(groups)) / 2, total)
            table.advance(group, size)
        tables.append(table.best)
        del table  # before the next one is allocated
    tables[0] += tables[1][::-1, ::-1]
    return tables[0]


def floats_needed(places: int, k: int, d: int) -> int:
    """Return the memory that `bounds` takes."""
    return places * ((2 + NEAR) * k + 3 * (d + 1) * (d + 2))


class _Table:
    """``best[j, t]`` bounds from below the SSR of j + 1 segments that end at place t."""

    def __init__(
        self, blocks: Blocks, parts: Factor, groups: Factor, rows: Ints, k: int, min_size: int
    ) -> None:
        d = blocks.rows.d
        self._blocks = blocks
        self._parts = np.ascontiguousarray(parts.packed)
        self._halves = groups.packed.copy()
        halve_weights(Factor(self._halves), np.arange(len(groups)))
        self.best = np.full((k - 1, len(rows)), np.inf)
        self.best[0, 1:] = blocks.accumulate(self._parts, backwards=False)
        self.best[0, rows < min_size] = np.inf
        self._reach = rows.searchsorted(rows - min_size, "right")  # the starts that each end admits
        self._spans = aligned(d + 2, d + 1, len(rows))
        self._middles = aligned(d + 2, d + 1, len(groups))
        # The best start in one group, with its half of the middle, for ends in another.
        self._heads = np.full((len(groups), k - 2, len(groups)), np.inf)
        self._scratch = np.zeros(k, np.int64), *scratch_for(d)

    def advance(self, group: int, size: int) -> None:
        """Fill the columns of one group, whose starts then serve the groups after it."""
        start = group * size
        stop = min((group + 1) * size, len(self._parts))
        parts = self._parts[start:stop]
        before = self.best[:-1]
        after = self.best[1:]
        reach = self._reach[start + 1 : stop + 1]
        far = group - NEAR
        if far > 0:  # long segments that end in this group: the best head, and the tail with its half
            heads = self._heads[:far, :, group].T.copy()
            lanes = np.full(len(parts), far)
            admitted = np.minimum(-(-reach // size), far)
            self._relax(parts, 0, lanes, admitted, self._middles.copy(), heads, after, start + 1)
        # Short segments that end in this group get their exact SSR.
        opened = np.arange(start + 1, stop + 1)
        self._relax(parts, max(far, 0) * size, opened, reach, self._spans, before, after, start + 1)
        # This group joins the middle of every long segment that passes over it.
        half = self._halves[group : group + 1]
        lanes = np.array([group])
        self._relax(half, 0, lanes, np.zeros_like(lanes), self._middles, before, after, 0)
        # Segments that start in this group give a head to each later group.
        halves = self._halves[group + 1 : -1]
        lanes = np.full(len(halves), stop - start)
        spans = self._spans[:, :, start:stop].copy()
        self._relax(
            halves, 0, lanes, lanes, spans, before[:, start:stop].copy(), self._heads[group], group + 2
        )

    def _relax(
        self,
        parts: Floats,
        start: int,
        opened: Ints,
        reach: Ints,
        spans: Floats,
        before: Floats,
        after: Floats,
        column: int,
    ) -> None:
        degree = self._blocks.rows.degree
        relax(parts, degree, start, opened, reach, spans, before, after, column, *self._scratch)
        self._blocks.meter.span_costs += int(opened.sum()) - start * len(opened)
