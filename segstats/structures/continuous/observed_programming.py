"""Dynamic programming for continuous lines whose knots lie on observed values of the axis.

Lines that meet are tied together, so the best fit up to a knot depends on the level at which it arrives.
A *partial fit* places the knots up to some position. Its SSR is a quadratic in the level at its last knot and
in the covariates' coefficients, and is kept as a triangular factor. Each is extended to every later position,
unless one of two rules prunes it:

1. Even with lines that may jump for the rest of the rows, it cannot beat a known fit.
2. At every level, another with as many segments and the same last knot is as good. This is the functional
   pruning of Fearnhead, Maidstone and Letchford (2019), and needs a model without covariates.

If too many are left, only the best are extended, as in a beam search, and the others give a lower bound.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.structures.continuous.feasible import FeasibleKnots

# The intervals of the level, in two rounds of pruning: a cheap one for the many, and a fine one for the rest.
INTERVALS = (8, 64)
FEW_RIVALS = 4  # So few cost less to extend than to prune.


class PartialFits(NamedTuple):
    """Fits of the rows before their last knot."""

    segments: Ints  # (m,) how many each has
    positions: Ints  # (m, most + 1) of the first row and of each knot so far, then zeros
    factors: Floats  # (m, d, d) upper triangular; the level at the last knot, the covariates, the response

    @property
    def ssr(self) -> Floats:
        return self.factors[:, -1, -1] ** 2

    @property
    def last_knots(self) -> Ints:
        return self.positions[np.arange(len(self.segments)), self.segments]

    def take(self, which: Ints | Bools) -> "PartialFits":
        return PartialFits(self.segments[which], self.positions[which], self.factors[which])

    def followed_by(self, others: "PartialFits") -> "PartialFits":
        return PartialFits(
            np.concatenate([self.segments, others.segments]),
            np.concatenate([self.positions, others.positions]),
            np.concatenate([self.factors, others.factors]),
        )


class Found(NamedTuple):
    """What a pass found for one k."""

    positions: Ints | None  # (k + 1,) the edges of its best fit; None if nothing was below the limit
    lower_bound: float


class KnotProgram:
    """The factors of all spans of positions, and passes over them for up to ``most`` segments."""

    def __init__(self, blocks: Blocks, feasible: FeasibleKnots, most: int) -> None:
        rows = blocks.rows
        blocks.require_memory(rows.end**2 * (rows.d + 1) ** 2 // 2)
        positions = np.arange(rows.end + 1)
        edges = rows.row_at(positions)
        self._meter = blocks.meter
        self._most = most
        self._end = rows.end
        self._d = rows.d
        self._earliest_ends = feasible.earliest_end(positions)
        # The last line ends on the last row, so that is the node of the final position.
        self._nodes = rows.value_at(np.minimum(edges, rows.n - 1)) - rows.design.centres[1]
        self._spans = _span_factors(blocks.factors(edges).equivalent_rows())
        self._rest = self._bounds_on_the_rest()

    def _bounds_on_the_rest(self) -> Floats:
        """Return (most + 1, positions) the least SSR of so many separate lines, from each position on."""
        ssr = np.full((self._end + 1, self._end + 1), np.inf)
        for stop in range(1, self._end + 1):
            is_feasible = self._earliest_ends[:stop] <= stop
            ssr[:stop, stop] = np.where(is_feasible, self._spans[stop][:, -1, -1] ** 2, np.inf)
        rest = np.full((self._most + 1, self._end + 1), np.inf)
        rest[0, -1] = 0.0
        for count in range(1, self._most + 1):
            rest[count] = (ssr + rest[count - 1]).min(axis=1)
        return rest

    def run(self, limits: dict[int, float], width: int) -> dict[int, Found]:
        """Seek, for each k in ``limits``, the best fit whose SSR is below that limit.

        At most ``width`` partial fits are kept for each last knot and number of segments.
        """
        allowances = self._allowances(limits)
        abandoned = np.full(allowances.shape, np.inf)  # the least SSR that the width left out
        d = self._d
        fits = PartialFits(
            np.zeros(1, np.int64), np.zeros((1, self._most + 1), np.int64), np.zeros((1, d, d))
        )
        for stop in range(1, self._end):
            self._meter.report(stop**2, self._end**2)
            longer = self._extend(fits, stop, allowances[:, stop])
            kept = []
            for count in np.unique(longer.segments):
                rivals = np.flatnonzero(longer.segments == count)
                if d == 2 and width > 1:
                    rivals = rivals[_lower_envelope(longer.factors[rivals], allowances[count, stop])]
                ssr = longer.factors[rivals, -1, -1] ** 2
                order = np.argsort(ssr, kind="stable")
                abandoned[count, stop] = ssr[order[width:]].min(initial=np.inf)
                kept.append(rivals[order[:width]])
            if kept:
                fits = fits.followed_by(longer.take(np.concatenate(kept)))
        whole = self._extend(fits, self._end, allowances[:, -1])
        return {k: self._found(whole, k, limit, abandoned) for k, limit in limits.items()}

    def _allowances(self, limits: dict[int, float]) -> Floats:
        """Return (most + 1, positions) the SSR below which a partial fit could still beat some limit."""
        allowances = np.full(self._rest.shape, -np.inf)
        for k, limit in limits.items():
            rest = self._rest[k::-1]
            room = np.subtract(limit, rest, out=np.full(rest.shape, -np.inf), where=np.isfinite(rest))
            allowances[: k + 1] = np.maximum(allowances[: k + 1], room)
        return allowances

    def _extend(self, fits: PartialFits, stop: int, allowances: Floats) -> PartialFits:
        """Add a line that ends at position ``stop`` to each fit, and return those within their allowance."""
        starts = fits.last_knots
        spans = self._spans[stop]
        is_feasible = self._earliest_ends[starts] <= stop
        least = fits.ssr + spans[np.minimum(starts, stop - 1), -1, -1] ** 2
        fits = fits.take(is_feasible & (least < allowances[fits.segments + 1]))
        starts = fits.last_knots
        self._meter.span_costs += len(starts)

        # The columns are the levels at the old knot and at the new one, the covariates and the response.
        d = self._d
        added = spans[starts]
        lengths = self._nodes[stop] - self._nodes[starts]
        rise = (added[:, :, 1] - self._nodes[starts, None] * added[:, :, 0]) / lengths[:, None]
        added[:, :, 0] -= rise
        added[:, :, 1] = rise
        stacked = np.zeros((len(starts), 2 * d + 1, d + 1))
        stacked[:, :d, 0] = fits.factors[:, :, 0]
        stacked[:, :d, 2:] = fits.factors[:, :, 1:]
        stacked[:, d:] = added
        # Without its first row and column, the factor has the old level minimised out.
        factors = np.asarray(np.linalg.qr(stacked, mode="r"))[:, 1:, 1:]

        longer = PartialFits(fits.segments + 1, fits.positions, factors)
        longer.positions[np.arange(len(starts)), longer.segments] = stop
        return longer.take(longer.ssr < allowances[longer.segments])

    def _found(self, whole: PartialFits, k: int, limit: float, abandoned: Floats) -> Found:
        fits = whole.take(whole.segments == k)
        unexplored = (abandoned[: k + 1] + self._rest[k::-1]).min()
        lower_bound = float(min(limit, unexplored, fits.ssr.min(initial=np.inf)))
        if len(fits.segments) == 0:
            return Found(None, lower_bound)
        return Found(fits.positions[fits.ssr.argmin(), : k + 1], lower_bound)


def _span_factors(cells: Floats) -> list[Floats]:
    """From each position's triangular factor, return for each stop those of the spans from every start."""
    spans = [cells[:0]]
    for cell in cells:
        earlier = np.concatenate([spans[-1], np.zeros((1, *cell.shape))])
        stacked = np.concatenate([earlier, np.broadcast_to(cell, earlier.shape)], axis=1)
        spans.append(np.asarray(np.linalg.qr(stacked, mode="r")))
    return spans


def _lower_envelope(factors: Floats, allowance: float) -> Ints:
    """Return the numbers of some parabolas that include all those on the lower envelope."""
    kept = np.arange(len(factors))
    for intervals in INTERVALS:
        if len(kept) > FEW_RIVALS:
            kept = kept[_may_be_lowest(factors[kept], allowance, intervals)]
    return kept


def _may_be_lowest(factors: Floats, allowance: float, intervals: int) -> Bools:
    """Say which of these parabolas in the level may be the lowest somewhere below the ``allowance``.

    The levels are cut into intervals, and each has as its champion the lowest parabola at its middle. One
    that never gets below a champion is not needed. Their difference is least at an end or at its vertex.
    """
    curvatures = factors[:, 0, :1] ** 2
    centres = factors[:, 0, 1:] / factors[:, 0, :1]
    floors = factors[:, 1, 1:] ** 2

    def heights(levels: Floats) -> Floats:
        return curvatures * (levels - centres) ** 2 + floors

    reach = np.sqrt((allowance - floors) / curvatures)
    # The intervals are narrowest around the least SSR, where the envelope has most of its pieces.
    middle = centres[floors.argmin(), 0]
    steps = np.linspace(0, 1, intervals // 2 + 1) ** 2
    below = middle + ((centres - reach).min() - middle) * steps[::-1]
    above = middle + ((centres + reach).max() - middle) * steps[1:]
    ends = np.concatenate([below, above])
    low = ends[:-1]
    high = ends[1:]
    champions = heights((low + high) / 2).argmin(axis=0)
    pulls = curvatures * centres
    with np.errstate(all="ignore"):
        vertices = (pulls - pulls[champions, 0]) / (curvatures - curvatures[champions, 0])
    vertices = np.fmin(np.fmax(vertices, low), high)

    is_needed = np.zeros(len(factors), bool)
    is_needed[champions] = True
    for levels in (low, high, vertices):
        to_beat = curvatures[champions, 0] * (levels - centres[champions, 0]) ** 2 + floors[champions, 0]
        is_needed |= (heights(levels) < to_beat).any(axis=1)
    return is_needed
