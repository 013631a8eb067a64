"""The branch-and-bound tree of all placings of the knots, and a walk over it that can be paused.

A *placing* gives each knot a gap and a kind of join; `kernels.knot_enumeration` explains them.
"""

from collections.abc import Iterator

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.kernels import knot_enumeration
from segstats.kernels.gram_schmidt import RANK_TOLERANCE
from segstats.structures.continuous.constraints import Constraints
from segstats.structures.continuous.feasible import FeasibleKnots

SLICE = 50_000_000  # operations between returns to Python, where an interrupt can land
STRIDES = (729, 243, 81, 41, 21, 11, 7, 5, 3)  # odd, so that a sample has knots of both usual kinds


def table_operations(blocks: Blocks, k: int) -> float:
    """Estimate the operations of `Placings.tabulate`."""
    rows = blocks.rows
    rank = min(rows.d - 1, rows.n / rows.end)
    return rows.end**2 / 2 * (knot_enumeration.OVERHEAD + k + rank * (rows.d + 1) * (rows.d + 8) / 2)


class Placings:
    """What a walk reads: a factor for each distinct value of the axis, and bounds on what lies after it."""

    def __init__(self, blocks: Blocks, feasible: FeasibleKnots, constraints: Constraints) -> None:
        rows = blocks.rows
        k = len(constraints.slopes)
        p = blocks.rows.d + 1
        self.blocks = blocks
        self.constraints = constraints
        self.k = k
        self.edges = rows.row_at(np.arange(rows.end + 1))
        self.t = np.array(rows.value_at(self.edges[:-1]), float)
        self.parts = blocks.factors(self.edges).packed
        knot_enumeration.shift_to_own_origins(self.parts)
        self.earliest = np.array([feasible.earliest_ends(j) for j in range(k)], np.int64)
        whole = blocks.factors(self.edges[[0, -1]])[0]
        self.floors = RANK_TOLERANCE**2 * (whole.pivots @ whole.triangle() ** 2)
        self.floors[:2] = 0.0  # every segment has the rows to determine its line
        self.tails = np.zeros((rows.end, p + 1, p))
        self.rest = np.full((k + 1, rows.end + 1), np.inf)
        self.onward = np.full((k + 1, rows.end + 1), np.inf)
        self.rest[k, -1] = 0.0

    def tabulate(self) -> Iterator[float]:
        """Fill the bounds, and yield the share that is done now and then."""
        end = len(self.t)
        row = np.empty(len(self.floors))
        chunk = max(1, int(SLICE * end / 2 / table_operations(self.blocks, self.k)))
        for stop in range(end, 0, -chunk):
            first = max(0, stop - chunk)
            tables = (self.tails, self.rest, self.onward)
            knot_enumeration.tabulate(
                self.parts, self.t, self.earliest, self.floors, first, stop, *tables, row
            )
            yield (1 - first / end) ** 2

    @property
    def bound(self) -> float:
        """The least SSR of segments that share nothing."""
        return float(self.rest[0, 0])

    def operations(self, limit: float, effort: int) -> float:
        """Estimate the operations of a whole walk from ever denser samples of its branches (Knuth 1975)."""
        estimate = 0.0
        for stride in STRIDES:
            walk = Walk(self, stride)
            while not walk.is_over and walk.spent < effort:
                walk.go(limit, effort - walk.spent)
            with np.errstate(over="ignore"):
                weights = np.minimum(float(stride) ** np.arange(self.k), 1e100)
            sampled = float(walk.work @ weights)
            if not walk.is_over:
                return max(estimate, sampled)
            estimate = sampled
        return estimate


class Walk:
    """A depth-first walk over the placings, or over one branch in every ``stride``."""

    def __init__(self, placings: Placings, stride: int = 1) -> None:
        k = placings.k
        constraints = placings.constraints
        centres = placings.blocks.rows.design.centres
        self._placings = placings
        self._stride = stride
        self._segment = 0
        self._factors = np.zeros((k, len(centres), len(centres)))
        self._origins = np.full(k, placings.t[0])
        self._cuts = np.zeros(k + 1, np.int64)
        self._kinds = np.full(k, knot_enumeration.PARTED, np.int64)
        self._seen = np.zeros(k, np.int64)
        self.work = np.zeros(k, np.int64)
        self._knots = np.empty(k - 1)
        self._row = np.empty(len(centres))
        self._slopes = np.array(constraints.slopes)
        knot_enumeration.constrain_first_line(
            self._factors[0], constraints.intercept, constraints.slopes[0], centres
        )
        if constraints.fixes_intercept:
            self._origins[0] = constraints.origin

    @property
    def is_over(self) -> bool:
        return self._segment < 0

    @property
    def spent(self) -> int:
        return int(self.work.sum())

    def go(self, limit: float, budget: float) -> float:
        """Return the SSR of the next fit below ``limit``; infinity if the walk pauses or ends first."""
        placings = self._placings
        self._segment, ssr = knot_enumeration.walk(
            placings.parts,
            placings.t,
            placings.earliest,
            placings.floors,
            self._slopes,
            placings.tails,
            placings.rest,
            placings.onward,
            self._factors,
            self._origins,
            self._cuts,
            self._kinds,
            self._seen,
            self.work,
            self._knots,
            self._row,
            self._segment,
            self._stride,
            float(limit),
            1 + int(min(budget, SLICE)),
        )
        return ssr

    def found(self) -> tuple[Floats, Ints]:
        """Return the knots and edges of the fit that `go` just found."""
        t = self._placings.t
        cuts = self._cuts[1:-1]
        return np.clip(self._knots, t[cuts - 1], t[cuts]), self._placings.edges[[0, *cuts, -1]]
