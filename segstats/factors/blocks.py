"""One pass over the rows, after which any span's least-squares fit costs O(log n) merges."""

import math
from functools import cached_property

import numpy as np

from segstats import limits
from segstats.arrays import Floats, Ints
from segstats.factors.factor import Factor
from segstats.factors.source import Source
from segstats.kernels import qr as factors
from segstats.kernels.runtime import Meter

CHUNK_VALUES = 1 << 21  # bounds the memory of a running sum


class Blocks:
    """A binary tree over the summaries of blocks of rows. ``edges`` are always row numbers."""

    def __init__(self, rows: Source, meter: Meter | None = None, size: int | None = None) -> None:
        self.rows = rows
        self.meter = meter or Meter()
        p = rows.d + 1
        # A merge costs p³ and a row p², so wide designs get fewer, longer blocks.
        long = min(256, rows.n / 8192) if p <= 4 else min(512, rows.n / 2048)
        self._shape = (p + 1, p)
        self._tree = rows.grow(size or power_of_two(max(8 * p, long)))
        self.size = self._tree.size

    @property
    def edges(self) -> Ints:
        """The rows before each block, and after the last whole one."""
        return self._tree.edges

    @property
    def block_ssr(self) -> Floats:
        """The SSR of each block."""
        return self._tree.nodes[::2, -2, -1]

    def summaries(self, edges: Ints) -> Floats:
        """Return the summary, as `factors` describes it, of the span between each two edges."""
        self.require_memory(len(edges) * self._shape[0] * self._shape[1])
        out = np.empty((len(edges) - 1, *self._shape))
        self.rows.summarise(_writable(edges), self._tree, out)
        return out

    def factors(self, edges: Ints) -> Factor:
        """Return the QR factor of the span between each two edges."""
        return Factor(self.summaries(edges))

    def halvings(self) -> tuple[Ints, Ints, Floats]:
        """Return each inner node's middle block, the blocks in a half, and the SSR that halving it saves."""
        ssr = self._tree.nodes[:, -2, -1]
        count = len(self.block_ssr)
        middle = np.arange(1, count)
        half = middle & -middle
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
        return self.rows.summarise(_writable(edges), self._tree)

    def accumulate(self, parts: Floats, backwards: bool, total: Floats | None = None) -> Floats:
        """Return, for each part, the SSR of all the parts up to it, or from it on if ``backwards``."""
        ssr = np.empty(len(parts))
        total = np.zeros(self._shape) if total is None else total
        factors.accumulate(parts, backwards, total, self.rows.degree, ssr, np.empty(self._shape[1]))
        self.meter.span_costs += len(parts)
        return ssr

    def split_ssr(self, edges: Ints) -> tuple[Floats, Floats]:
        """Return, for each inner edge, the SSR from the first edge to it and from it to the last."""
        chunk = max(1, CHUNK_VALUES // (self._shape[0] * self._shape[1]))
        starts = range(0, len(edges) - 1, chunk)
        before, after = np.empty((2, len(edges) - 1))
        for ssr, backwards in ((before, False), (after, True)):
            total = np.zeros(self._shape)
            for start in reversed(starts) if backwards else starts:
                parts = self.summaries(edges[start : start + chunk + 1])
                ssr[start : start + chunk] = self.accumulate(parts, backwards, total)
        return before[:-1], after[1:]

    @cached_property
    def _whole(self) -> Floats:
        return self.summaries(np.array([0, self.rows.n]))[0]

    @cached_property
    def _spread(self) -> float:
        """The weighted sum of squares of the centred response, which sets the size of rounding errors."""
        pivots = np.diagonal(self._whole)
        return float(pivots[:-1] @ self._whole[:-2, -1] ** 2 + pivots[-1])

    @property
    def is_representable(self) -> bool:
        """Whether the sums of squares neither overflowed nor underflowed."""
        ends = self.rows.read(np.array([0, -1]))
        whole = self._whole
        varies = (ends.y != ends.design.centres[-1]).any()
        with np.errstate(all="ignore"):
            if not (np.isfinite(whole).all() and self._spread < 1e290) or (varies and self._spread < 1e-250):
                return False
        faint = np.flatnonzero(whole[-1, :-1] < 1e-280)  # columns that are all zero, or nearly
        return not len(faint) or not ends.design.working(ends.x, whole[-1, -1])[:, faint].any()

    @property
    def perfect_ssr(self) -> float:
        """The SSR that rounding in the arithmetic alone can leave behind."""
        return 4e-15**2 * self._spread

    @property
    def noiseless_ssr(self) -> float:
        """As `perfect_ssr`, plus the rounding error of storing the data as floats."""
        stored = (4e-16 * self.rows.design.centres[-1]) ** 2 * self._whole[0, 0]
        return float(self.perfect_ssr + stored)

    @cached_property
    def drowns_detail(self) -> bool:
        """Whether a few huge responses make rounding errors larger than the usual step from row to row."""
        at = np.arange(1, self.rows.n, max(1, self.rows.n // 64))
        is_far = self.rows.reach < np.inf and (len(self.edges) > 8 or self.rows.reach < self.rows.n)
        if is_far:  # the rows at the blocks' edges are at hand
            at = self.edges[1 : -1 : len(self.edges) // 64 + 1]
        sample = self.rows.read(at)
        steps = np.abs(sample.y - self.rows.read(at - 1).y)
        squares = steps**2 if sample.weights is None else sample.weights * steps**2
        squares = np.sort(squares[steps > 1e-10 * np.abs(sample.y)])
        return len(squares) > 2 and bool(squares[len(squares) // 2] < self.perfect_ssr)

    @cached_property
    def log_weight(self) -> float:
        """The sum of the logarithms of the weights."""
        if self.rows.read(np.zeros(1, np.int64)).weights is None:
            return 0.0
        return self.rows.fold(lambda chunk: float(np.log(np.asarray(chunk.weights)).sum()))

    def rounding(self, ssr: float) -> float:
        """Return a generous limit on the difference between two ways of computing this SSR."""
        return 1e-11 * ssr + 2 * float(np.sqrt(ssr) * np.sqrt(self.perfect_ssr)) + self.perfect_ssr


def power_of_two(value: float) -> int:
    """Return the smallest power of two that is at least ``value``."""
    return 1 << (max(1, math.ceil(value)) - 1).bit_length()


def _writable(edges: Ints) -> Ints:
    """Return ``edges`` in the one array type that the kernels are compiled for."""
    flags = edges.flags
    return edges if flags.carray and edges.dtype == np.int64 else np.array(edges, dtype=np.int64)
