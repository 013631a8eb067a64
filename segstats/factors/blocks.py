"""One pass over the rows, after which any span's least-squares fit costs O(log n) merges.

The rows are cut into blocks, and a segment tree holds the QR factors of the blocks and of their unions.
Every search asks this tree for its spans. `kernels.qr` has the algorithm.
"""

import math
from functools import cached_property

import numpy as np

from segstats import limits
from segstats.arrays import Floats, Ints
from segstats.factors.factor import Factor
from segstats.factors.memory import Memory
from segstats.factors.source import Source
from segstats.factors.window import Window
from segstats.kernels import qr
from segstats.kernels.gram_schmidt import STORAGE_ERROR
from segstats.kernels.runtime import Meter

CHUNK_VALUES = 1 << 21  # bounds the memory of a running sum

ARITHMETIC_ERROR = 4e-15  # of a residual, relative to the response's spread: about 20 machine epsilons
SSR_TOLERANCE = 1e-11  # the relative difference allowed between two orders of merging the same rows

# Sums of squares outside these limits leave too little room within a float's range of 1e-308 to 1e308.
LARGEST_SPREAD = 1e290
SMALLEST_SPREAD = 1e-250
SMALLEST_FLOOR = 1e-280

SAMPLED_STEPS = 64  # from one row to the next, for their median
CLEAR_OF_ROUNDING = 1e12  # if every block's SSR is so many times the rounding error, no step is drowned
EQUAL_VALUES = 1e-10  # a smaller relative step is a repeated value


class Blocks:
    """A segment tree of the QR factors of blocks of rows. ``edges`` are always row numbers."""

    def __init__(self, rows: Source, meter: Meter | None = None, size: int | None = None) -> None:
        self.rows = rows
        self.meter = meter or Meter()
        p = rows.d + 1
        self._shape = (p + 1, p)
        self._tree = rows.grow(size or _block_size(rows.n, p))
        self.size = self._tree.size

    @property
    def edges(self) -> Ints:
        """The rows before each block, and after the last whole one."""
        return self._tree.edges

    @cached_property
    def block_ssr(self) -> Floats:
        """The SSR of each block."""
        return Factor(self._tree.nodes[::2]).ssr

    def packed_factors(self, edges: Ints) -> Floats:
        """Return `factors` in the packed form (spans, p + 1, p) that the kernels take."""
        self.require_memory(len(edges) * self._shape[0] * self._shape[1])
        out = np.empty((len(edges) - 1, *self._shape))
        self.rows.factor_spans(_writable(edges), self._tree, out)
        return out

    def factors(self, edges: Ints) -> Factor:
        """Return the QR factor of the span between each two edges."""
        return Factor(self.packed_factors(edges))

    def halvings(self) -> tuple[Ints, Ints, Floats]:
        """Return each inner node's middle block, the blocks in a half, and the SSR that halving it saves."""
        ssr = Factor(self._tree.nodes).ssr
        count = len(self.block_ssr)
        middle = np.arange(1, count)
        half = middle & -middle  # the largest power of two that divides it
        whole = middle + half <= count  # the blocks need not fill one tree
        middle = middle[whole]
        half = half[whole]
        node = 2 * middle - 1
        return middle, half, ssr[node] - ssr[node - half] - ssr[node + half]

    def require_memory(self, floats: int) -> None:
        """Refuse a step of a search that would allocate too many numbers."""
        if 8 * floats > limits.FACTOR_BYTES:
            what = f"The memory in MB to search {self.rows.n:,} rows of {self.rows.d} regressors"
            advice = "Use fewer regressors or segments, or give the breakpoints."
            limits.require(what, (floats >> 17) + 1, limits.FACTOR_BYTES >> 20, advice)

    def ssr(self, edges: Ints) -> Floats:
        """Return the SSR of the span between each two edges."""
        self.meter.span_costs += len(edges) - 1
        return self.rows.factor_spans(_writable(edges), self._tree)

    def accumulate(self, parts: Floats, backwards: bool, total: Floats | None = None) -> Floats:
        """Return, for each part, the SSR of all the parts up to it, or from it on if ``backwards``.

        ``parts`` are packed factors. They are merged into ``total``, which may carry over from a call before.
        """
        ssr = np.empty(len(parts))
        if total is None:
            total = np.zeros(self._shape)
        qr.accumulate(parts, backwards, total, self.rows.degree, ssr, np.empty(self._shape[1]))
        self.meter.span_costs += len(parts)
        return ssr

    def split_ssr(self, edges: Ints) -> tuple[Floats, Floats]:
        """Return, for each inner edge, the SSR from the first edge to it and from it to the last."""
        chunk = max(1, CHUNK_VALUES // (self._shape[0] * self._shape[1]))
        starts = range(0, len(edges) - 1, chunk)
        before, after = np.empty((2, len(edges) - 1))
        for ssr, backwards in ((before, False), (after, True)):
            total = np.zeros(self._shape)
            ordered = starts[::-1] if backwards else starts
            for start in ordered:
                parts = self.packed_factors(edges[start : start + chunk + 1])
                ssr[start : start + chunk] = self.accumulate(parts, backwards, total)
        return before[:-1], after[1:]

    def running_ssr(self, edges: Ints, bounds: Ints) -> tuple[Floats, Floats]:
        """Return, for each span, the SSR from the start of its run to its end, and from its start onwards.

        A run is the spans between two of ``bounds``, which number the edges from the first to the last.
        """
        parts = self.factors(edges).packed
        before, after = np.empty((2, len(parts)))
        total = np.empty(self._shape)
        row = np.empty(self._shape[1])
        for ssr, backwards in ((before, False), (after, True)):
            qr.accumulate_runs(parts, _writable(bounds), backwards, total, self.rows.degree, ssr, row)
        return before, after

    @cached_property
    def with_constant(self) -> "Blocks":
        """For its factors alone, the same regression with a constant before its regressors."""
        if isinstance(self.rows, Memory):
            return Blocks(self.rows.with_constant())
        return Blocks(self.rows.derive(_with_constant, 0))

    @cached_property
    def _whole(self) -> Factor:
        """The factor of all the rows."""
        return self.factors(np.array([0, self.rows.n]))[0]

    @cached_property
    def _spread(self) -> float:
        """The weighted sum of squares of the centred response, which sets the size of rounding errors."""
        pivots = self._whole.pivots
        return float(pivots[:-1] @ self._whole.projections**2 + pivots[-1])

    @property
    def is_representable(self) -> bool:
        """Whether the sums of squares neither overflowed nor underflowed."""
        whole = self._whole
        with np.errstate(all="ignore"):
            if not (np.isfinite(whole.packed).all() and self._spread < LARGEST_SPREAD):
                return False
        faint = (whole.floors < SMALLEST_FLOOR).nonzero()[0]  # columns that are all zero, or nearly
        if self._spread >= SMALLEST_SPREAD and len(faint) == 0:
            return True
        ends = self.rows.read(np.array([0, -1]))
        varies = (ends.y != ends.design.centres[-1]).any()
        if varies and self._spread < SMALLEST_SPREAD:
            return False
        return not ends.design.working(ends.x, whole.origins)[:, faint].any()

    @property
    def perfect_ssr(self) -> float:
        """The SSR that rounding in the arithmetic alone can leave behind."""
        return ARITHMETIC_ERROR**2 * self._spread

    @property
    def noiseless_ssr(self) -> float:
        """As `perfect_ssr`, plus the rounding error of storing the data as floats."""
        total_weight = self._whole.pivots[0]  # with no intercept it is not, but then the centre is 0
        stored = (STORAGE_ERROR * self.rows.design.centres[-1]) ** 2 * total_weight
        return float(self.perfect_ssr + stored)

    @cached_property
    def drowns_detail(self) -> bool:
        """Whether a few huge responses make rounding errors larger than the usual step from row to row."""
        count = len(self.block_ssr)
        if count > 2 and np.count_nonzero(self.block_ssr > CLEAR_OF_ROUNDING * self.perfect_ssr) == count:
            return False
        at = np.arange(1, self.rows.n, max(1, self.rows.n // SAMPLED_STEPS))
        is_out_of_core = self.rows.reach < np.inf and (len(self.edges) > 8 or self.rows.reach < self.rows.n)
        if is_out_of_core:  # the rows at the blocks' edges are at hand
            at = self.edges[1 : -1 : len(self.edges) // SAMPLED_STEPS + 1]
        sample = self.rows.read(at)
        steps = np.abs(sample.y - self.rows.read(at - 1).y)
        squares = steps**2 if sample.weights is None else sample.weights * steps**2
        squares = np.sort(squares[steps > EQUAL_VALUES * np.abs(sample.y)])
        return len(squares) > 2 and bool(squares[len(squares) // 2] < self.perfect_ssr)

    @cached_property
    def log_weight(self) -> float:
        """The sum of the logarithms of the weights."""
        if self.rows.read(np.zeros(1, np.int64)).weights is None:
            return 0.0
        return self.rows.fold(lambda chunk: float(np.log(np.asarray(chunk.weights)).sum()))

    def rounding(self, ssr: float) -> float:
        """Return a generous limit on the difference between two ways of computing this SSR."""
        cross_term = 2 * float(np.sqrt(ssr) * np.sqrt(self.perfect_ssr))
        return SSR_TOLERANCE * ssr + cross_term + self.perfect_ssr


def power_of_two(value: float) -> int:
    """Return the smallest power of two that is at least ``value``."""
    return 1 << (max(1, math.ceil(value)) - 1).bit_length()


def _with_constant(chunk: Window) -> tuple[Floats, Floats, Floats | None]:
    return chunk.y, np.column_stack([np.ones(len(chunk.y)), chunk.x]), chunk.weights


def _block_size(n: int, p: int) -> int:
    """Return the rows in a block. A merge costs p³ and a row p², so wide designs get fewer, longer blocks."""
    if p <= 4:
        longest = 256
        wanted_blocks = 8192
    else:
        longest = 512
        wanted_blocks = 2048
    shortest = 8 * p
    return power_of_two(max(shortest, min(longest, n / wanted_blocks)))


def _writable(edges: Ints) -> Ints:
    """Return ``edges`` in the one array type that the kernels are compiled for."""
    if edges.flags.carray and edges.dtype == np.int64:
        return edges
    return np.array(edges, dtype=np.int64)
