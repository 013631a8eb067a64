"""Finds rows among the partitions, by an index of blocks, and holds a bounded number of those in memory.

Reading a partition is the cost, so every question is asked of each partition at most once, in a batch.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from segstats import limits
from segstats.arrays import Ints, Rows
from segstats.factors.source import T
from segstats.out_of_core import tasks
from segstats.out_of_core.partition_blocks import PartitionBlocks
from segstats.out_of_core.tasks import ClientOnly, Partitions

FEW_BLOCKS = 64  # so many are fetched and kept, with their neighbours, in case more is asked of them
NEARBY_ROWS = 8192


class Pages(NamedTuple):
    """Some blocks, with their rows one after another."""

    blocks: Ints  # sorted
    offsets: Ints  # (blocks + 1,)
    rows: Rows

    def base(self, blocks: Ints) -> Ints:
        """Return the count of these rows that come before each block."""
        return self.offsets[self.blocks.searchsorted(blocks)]


class PartitionIndex(ClientOnly):
    """The complete rows of sorted partitions, numbered as a `Source` numbers them."""

    def __init__(self, partitions: Partitions, found: Sequence[PartitionBlocks]) -> None:
        partitions.counts = [int(each.edges[-1]) for each in found]
        self.partitions = partitions
        self._numbers = np.flatnonzero(partitions.counts)
        found = [found[i] for i in self._numbers.tolist()]
        self._starts = np.cumsum([0, *(each.edges[-1] for each in found)])
        self._runs = np.array([each.positions[-1] for each in found])
        ends = Rows.join([each.ends for each in found])
        # Where ties straddle two partitions, their two blocks become one.
        is_new = np.append(True, ends.key[2::2] != ends.key[1:-1:2])
        self.firsts = np.append(np.flatnonzero(is_new), len(is_new))  # of the partitions' own blocks
        self._own_edges = [each.edges for each in found]
        lengths = np.concatenate([np.diff(each.edges) for each in found])
        positions = np.append(
            0, np.cumsum(np.concatenate([np.diff(each.positions) for each in found]) * is_new)
        )
        self.edges = np.append(0, np.cumsum(lengths))[self.firsts]
        self.positions = positions[self.firsts]
        self.ends = ends[np.stack([2 * self.firsts[:-1], 2 * self.firsts[1:] - 1], axis=1).ravel()]
        self.n, self.end = int(self.edges[-1]), int(self.positions[-1])
        self.reach = limits.FETCHED_VALUES // (ends.x.shape[1] + 3)
        self._taken: tuple[Ints, Rows] | None = None
        opening = found[0].opening
        count = int(self.edges.searchsorted(len(opening), "right")) - 1
        self.pages = Pages(np.arange(count), self.edges[: count + 1], opening[: self.edges[count]])

    def block_of(self, rows: Ints) -> Ints:
        """Return the block that holds each row; for n, the count of blocks."""
        return self.edges.searchsorted(rows, "right") - 1

    def size(self, blocks: Ints) -> int:
        """Return the count of rows in these blocks."""
        return int((self.edges[blocks + 1] - self.edges[blocks]).sum())

    def lacks(self, blocks: Ints) -> Ints:
        """Return those of the blocks that are not held, once each."""
        return np.setdiff1d(blocks, self.pages.blocks)

    def hold(self, blocks: Ints, nearby: bool = False) -> Pages:
        """Return pages with these blocks, for which others may make way."""
        pages = self.pages
        missing = self.lacks(blocks)
        if len(missing) == 0:
            return pages
        blocks = np.unique(blocks)
        what = "The number of rows of the Dask data to hold in memory for this"
        limits.require(what, self.size(blocks), self.reach, "Compute the rows of interest, and fit those.")
        if nearby and self.size(wider := np.union1d(blocks, self._around(missing))) <= self.reach // 2:
            blocks = wider
            missing = self.lacks(wider)
        old = pages.blocks
        if len(pages.rows) + self.size(missing) > self.reach:
            old = np.intersect1d(old, blocks)
        rows = self._rows_in(missing)
        fetched = self.far(rows, _numbered, rows)
        kept = pages.rows[ranges(pages.base(old), pages.base(old + 1))]
        order = np.argsort(np.concatenate([self._rows_in(old), rows]), kind="stable")
        blocks = np.union1d(old, missing)
        offsets = np.append(0, np.cumsum(self.edges[blocks + 1] - self.edges[blocks]))
        self.pages = Pages(blocks, offsets, Rows.join([kept, *fetched])[order])
        return self.pages

    def _rows_in(self, blocks: Ints) -> Ints:
        return ranges(self.edges[blocks], self.edges[blocks + 1])

    def _around(self, blocks: Ints) -> Ints:
        """Return the blocks near these, in the same partitions."""
        rows = self.edges[blocks]
        home = self._starts.searchsorted(rows, "right") - 1
        low = np.maximum(rows - NEARBY_ROWS, self._starts[home])
        high = np.minimum(self.edges[blocks + 1] + NEARBY_ROWS, self._starts[home + 1])
        first = self.edges.searchsorted(low)
        return ranges(first, np.maximum(self.block_of(high), first))

    def far(self, rows: Ints, each: Callable[..., T], *values: np.ndarray) -> list[T]:
        """Return ``each(own rows, start, *own values)`` from the partitions that hold the sorted ``rows``."""
        marks = rows.searchsorted(self._starts)
        visits = {
            int(self._numbers[i]): (int(self._starts[i]), *(v[marks[i] : marks[i + 1]] for v in values))
            for i in np.flatnonzero(np.diff(marks))
        }
        return self.partitions.visit(lambda own, length, *others: each(own, *others), visits)

    def own_blocks(self, each: Callable[[Rows, int, int, Ints], T]) -> list[T]:
        """Return ``each(rows, length, start, edges of its own blocks)`` from every partition."""
        visits = zip(self._numbers.tolist(), self._starts.tolist(), self._own_edges, strict=False)
        return self.partitions.visit(each, {number: (start, edges) for number, start, edges in visits})

    def is_near(self, blocks: Ints) -> bool:
        """Say whether questions about these blocks are best answered from pages."""
        missing = self.lacks(blocks)
        return len(missing) == 0 or (
            len(missing) <= FEW_BLOCKS and self.size(np.unique(blocks)) <= self.reach
        )

    def _ask(self, blocks: Ints, each: Callable[..., Ints], *values: np.ndarray) -> Ints:
        """Return ``each(rows, where each block starts in them, *values)``. No block may straddle."""
        if len(blocks) == 0:
            return np.zeros(0, np.int64)
        if self.is_near(blocks):
            pages = self.hold(blocks, nearby=True)
            return each(pages.rows, pages.base(blocks), *values)
        order = np.argsort(blocks, kind="stable")
        answers = np.empty(len(blocks), np.int64)
        rows = self.edges[blocks[order]]
        parts = self.far(
            rows, lambda own, start, at, *v: each(own, at - start, *v), rows, *(v[order] for v in values)
        )
        answers[order] = np.concatenate(parts)
        return answers

    def take(self, rows: Ints) -> Rows:
        """Return scattered rows. The last answer is kept, since callers ask for one column at a time."""
        rows = np.where(rows < 0, rows + self.n, rows)
        if (last := self._taken) is None or not np.array_equal(last[0], rows):
            last = rows, self._gather(rows)
            self._taken = last if len(rows) <= self.reach // 2 else None
        return last[1][np.arange(len(rows))]

    def _gather(self, rows: Ints) -> Rows:
        blocks = self.block_of(rows)
        is_last = rows == self.edges[blocks + 1] - 1
        is_end = is_last | (rows == self.edges[blocks])
        inner = np.flatnonzero(~is_end)
        inner = inner[np.argsort(rows[inner], kind="stable")]
        parts = [self.ends[(2 * blocks + is_last)[is_end]]]
        if self.is_near(homes := blocks[inner]):
            pages = self.hold(homes, nearby=True)
            parts.append(pages.rows[pages.base(homes) + rows[inner] - self.edges[homes]])
        else:
            parts += self.far(rows[inner], _numbered, rows[inner])
        return Rows.join(parts)[np.argsort(np.concatenate([np.flatnonzero(is_end), inner]))]

    def run(self, start: int, stop: int) -> Rows:
        """Return consecutive rows."""
        first, last = self.block_of(np.array([start, max(stop - 1, start)])).clip(0, len(self.edges) - 2)
        pages = self.hold(np.arange(first, last + 1))
        base = int(pages.base(np.array([first]))[0] + start - self.edges[first])
        return pages.rows[base : base + stop - start]

    def row_at(self, positions: Ints) -> Ints:
        """As `Source.row_at`."""
        if self.end == self.n:
            return positions
        flat = np.ravel(positions)
        blocks = self.positions.searchsorted(flat, "right") - 1
        rows = self.edges[blocks]
        within = flat - self.positions[blocks]
        inner = np.flatnonzero(within)
        rows[inner] += self._ask(
            blocks[inner], lambda own, base, i: own.row_at(own.position_at(base) + i) - base, within[inner]
        )
        return rows.reshape(np.shape(positions))

    def position_at(self, rows: Ints) -> Ints:
        """As `Source.position_at`."""
        if self.end == self.n:
            return rows
        flat = np.maximum(np.ravel(rows), 0)
        blocks = self.block_of(flat)
        within = flat - self.edges[blocks]
        positions = self.positions[blocks]
        counts = np.append(np.diff(self.positions), 1)[blocks]
        inner = np.flatnonzero((within > 1) & (counts > 1))
        found = self._ask(
            blocks[inner],
            lambda own, base, i: own.position_at(base + i) - own.position_at(base),
            within[inner],
        )
        within = np.minimum(within, 1)
        within[inner] = found
        return np.asarray(positions + within).reshape(np.shape(rows))

    def search(self, values: np.ndarray, column: Callable[[Rows], np.ndarray], ends: np.ndarray) -> Ints:
        """Count the rows in which a sorted ``column``, which is ``ends`` at `ends`, is below each value."""
        flat = np.ravel(values)
        blocks, is_inner = np.divmod(ends.searchsorted(flat), 2)
        rows = self.edges[blocks]
        inner = np.flatnonzero(is_inner)
        lengths = self.edges[blocks[inner] + 1] - rows[inner]
        rows[inner] += self._ask(blocks[inner], partial(_bisect, column), lengths, flat[inner])
        return rows.reshape(np.shape(values))

    def fold(self, each: Callable[[Rows, int, int], T], merge: Callable[[T, T], T], lead: int = 0) -> T:
        """Merge ``each(rows, start, leading rows)`` over chunks that are cut as `Source.fold` says."""
        from dask.delayed import delayed

        most = max(self.reach, 2 * int(np.diff(self._starts).max()))
        what = "The longest run of rows with one value of along"
        advice = "Average the tied rows first."
        limits.require(what, int(np.diff(self.edges).max()), most, advice)
        job = tasks.parcel(each)
        answers = []
        loaded = list(self.partitions.loaded(self._numbers.tolist()).values())
        firsts = np.append(self.positions[self.block_of(self._starts[:-1])], self.end).tolist()
        # A partition's chunk leaves its last ties to the next if they go on there. Earlier partitions lend it
        # their tails: the start of its own first ties, and ``lead`` more positions.
        for i in np.flatnonzero(np.diff(firsts)).tolist():
            lowest = max(firsts[i] - lead, 0)
            j = i
            while j and firsts[j - 1] + self._runs[j - 1] > lowest:
                j -= 1
            tails = [delayed(_tail)(loaded[h], max(lowest - firsts[h], 0)) for h in range(j, i)]
            counts = firsts[i] - lowest, firsts[i + 1] - firsts[i]
            answers.append(delayed(_chunk)(job, int(self._starts[i]), *counts, loaded[i], *tails))
        return tasks.merged(answers, merge)


def ranges(starts: Ints, stops: Ints) -> Ints:
    """Return the whole numbers from each start to its stop, one range after another."""
    lengths = stops - starts
    return np.asarray(np.arange(lengths.sum()) + (stops - np.cumsum(lengths)).repeat(lengths))


def _numbered(own: Rows, start: int, wanted: Ints) -> Rows:
    return own[wanted - start]


def _bisect(
    column: Callable[[Rows], np.ndarray], rows: Rows, base: Ints, lengths: Ints, values: np.ndarray
) -> Ints:
    """Search blocks whose first row is below its value, and whose last is not."""
    low = np.zeros_like(lengths)
    high = lengths - 1
    while (high - low > 1).any():
        middle = (low + high) // 2
        is_below = column(rows[base + middle]) < values
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    return high


def _tail(loaded: tuple[Rows, int], position: int) -> Rows:
    return Rows.join([loaded[0][loaded[0].row_at(np.array([position]))[0] :]])


def _chunk(job: bytes, start: int, lead: int, runs: int, loaded: tuple[Rows, int], *tails: Rows) -> object:
    rows = loaded[0][: loaded[0].row_at(np.array([runs]))[0]]
    if tails:
        rows = Rows.join([*tails, rows])
        start = start - sum(map(len, tails))
    return tasks.unpack(job, rows, start)(rows, start, int(rows.row_at(np.array([lead]))[0]))
