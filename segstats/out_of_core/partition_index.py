"""The partition index: which block, and so which partition, holds each row.

It is a sparse index, as in a database: the client keeps only the first and the last row of each block, and a
cache of whole blocks whose size is bounded. Reading a partition is the main cost, so a request reads each
partition at most once. A request that touches few blocks loads them into the cache. One that touches many
is sent to the workers.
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

FEW_BLOCKS = 64  # a request that lacks no more blocks than this loads them, since more requests may follow
NEARBY_ROWS = 8192  # on either side of such blocks, which are loaded with them
OTHER_COLUMNS = 3  # a row holds the response, the weight and the axis besides its regressors


class BlockCache(NamedTuple):
    """The blocks that are in memory, with their rows one after another."""

    blocks: Ints  # sorted
    offsets: Ints  # (blocks + 1,)
    rows: Rows

    def offset_of(self, blocks: Ints) -> Ints:
        """Return the count of cached rows that come before each block."""
        return self.offsets[self.blocks.searchsorted(blocks)]


class PartitionIndex(ClientOnly):
    """Reads the complete rows of sorted partitions, which are numbered as a `Source` numbers them.

    Where tied values of the axis straddle partitions, the index merges the partitions' blocks that hold
    them. So a block of the index never splits ties.

    Attributes
    ----------
    n, end : int
        The numbers of rows and of distinct values of the axis.
    edges, positions : ndarray, shape (blocks + 1,)
        The same two counts before each block.
    unmerged_edges : ndarray, shape (blocks + 1,)
        The count of the partitions' own blocks before each block.
    ends : Rows
        The first and the last row of each block in turn.
    reach : int
        The most rows that the cache may hold.
    """

    def __init__(self, partitions: Partitions, found: Sequence[PartitionBlocks]) -> None:
        partitions.counts = [int(blocks.edges[-1]) for blocks in found]
        self.partitions = partitions
        # From here on, only the partitions that have complete rows count.
        self._numbers = np.flatnonzero(partitions.counts)
        found = [found[i] for i in self._numbers.tolist()]
        self._starts = np.cumsum([0, *(blocks.edges[-1] for blocks in found)])
        self._distinct_counts = np.array([blocks.positions[-1] for blocks in found])
        self._local_edges = [blocks.edges for blocks in found]

        ends = Rows.join([blocks.ends for blocks in found])
        starts_new_value = np.append(True, ends.key[2::2] != ends.key[1:-1:2])
        unmerged = np.append(np.flatnonzero(starts_new_value), len(starts_new_value))
        lengths = np.concatenate([np.diff(blocks.edges) for blocks in found])
        new_values = np.concatenate([np.diff(blocks.positions) for blocks in found]) * starts_new_value
        self.unmerged_edges = unmerged
        self.edges = np.append(0, np.cumsum(lengths))[unmerged]
        self.positions = np.append(0, np.cumsum(new_values))[unmerged]
        self.ends = ends[np.stack([2 * unmerged[:-1], 2 * unmerged[1:] - 1], axis=1).ravel()]
        self.n = int(self.edges[-1])
        self.end = int(self.positions[-1])
        self.reach = limits.FETCHED_VALUES // (ends.x.shape[1] + OTHER_COLUMNS)

        self._last_taken: tuple[Ints, Rows] | None = None
        head = found[0].head
        count = int(self.edges.searchsorted(len(head), "right")) - 1
        self.cache = BlockCache(np.arange(count), self.edges[: count + 1], head[: self.edges[count]])

    def block_of(self, rows: Ints) -> Ints:
        """Return the block that holds each row. For row n, that is the count of blocks."""
        return self.edges.searchsorted(rows, "right") - 1

    def size(self, blocks: Ints) -> int:
        """Return the count of rows in these blocks."""
        return int((self.edges[blocks + 1] - self.edges[blocks]).sum())

    def is_worth_loading(self, blocks: Ints) -> bool:
        """Say whether a request about these blocks should use the cache, and not the workers."""
        missing = self._not_cached(blocks)
        if len(missing) == 0:
            return True
        return len(missing) <= FEW_BLOCKS and self.size(np.unique(blocks)) <= self.reach

    def load(self, blocks: Ints, nearby: bool = False) -> BlockCache:
        """Bring these blocks into the cache, with their neighbours if ``nearby``, and return the cache.

        If the cache would overflow, all other blocks are evicted.
        """
        cache = self.cache
        missing = self._not_cached(blocks)
        if len(missing) == 0:
            return cache
        blocks = np.unique(blocks)
        what = "The number of rows of the Dask data to hold in memory for this"
        limits.require(what, self.size(blocks), self.reach, "Compute the rows of interest, and fit those.")
        if nearby:
            wider = np.union1d(blocks, self._neighbours(missing))
            if self.size(wider) <= self.reach // 2:
                blocks = wider
                missing = self._not_cached(wider)
        kept = cache.blocks
        if len(cache.rows) + self.size(missing) > self.reach:
            kept = np.intersect1d(kept, blocks)
        new_numbers = self._rows_in(missing)
        new_rows = self.map_holders(new_numbers, _select_rows, new_numbers)
        kept_rows = cache.rows[ranges(cache.offset_of(kept), cache.offset_of(kept + 1))]
        order = np.argsort(np.concatenate([self._rows_in(kept), new_numbers]), kind="stable")
        blocks = np.union1d(kept, missing)
        offsets = np.append(0, np.cumsum(self.edges[blocks + 1] - self.edges[blocks]))
        self.cache = BlockCache(blocks, offsets, Rows.join([kept_rows, *new_rows])[order])
        return self.cache

    def _not_cached(self, blocks: Ints) -> Ints:
        return np.setdiff1d(blocks, self.cache.blocks)

    def _rows_in(self, blocks: Ints) -> Ints:
        return ranges(self.edges[blocks], self.edges[blocks + 1])

    def _neighbours(self, blocks: Ints) -> Ints:
        """Return the blocks within `NEARBY_ROWS` of these, in the same partitions."""
        rows = self.edges[blocks]
        partition = self._starts.searchsorted(rows, "right") - 1
        low = np.maximum(rows - NEARBY_ROWS, self._starts[partition])
        high = np.minimum(self.edges[blocks + 1] + NEARBY_ROWS, self._starts[partition + 1])
        first = self.edges.searchsorted(low)
        return ranges(first, np.maximum(self.block_of(high), first))

    def map_holders(self, rows: Ints, function: Callable[..., T], *values: np.ndarray) -> list[T]:
        """Call ``function(own rows, start, *own values)`` in each partition that holds some sorted ``rows``.

        Each of ``values`` has an entry for each of ``rows``, and a partition gets the entries for its own.
        """
        bounds = rows.searchsorted(self._starts)
        arguments = {}
        for i in np.flatnonzero(np.diff(bounds)):
            own_values = [each[bounds[i] : bounds[i + 1]] for each in values]
            arguments[int(self._numbers[i])] = (int(self._starts[i]), *own_values)
        return self.partitions.map(lambda own, length, *others: function(own, *others), arguments)

    def map_blocks(self, function: Callable[[Rows, int, Ints], T]) -> list[T]:
        """Call ``function(own rows, start, edges of its own blocks)`` in every partition."""
        arguments = {
            number: (int(self._starts[i]), self._local_edges[i])
            for i, number in enumerate(self._numbers.tolist())
        }
        return self.partitions.map(lambda own, length, *others: function(own, *others), arguments)

    def _query_blocks(self, blocks: Ints, query: Callable[..., Ints], *values: np.ndarray) -> Ints:
        """Return ``query(rows, where each block starts among them, *values)``, with an entry for each block.

        No block may straddle partitions.
        """
        if len(blocks) == 0:
            return np.zeros(0, np.int64)
        if self.is_worth_loading(blocks):
            cache = self.load(blocks, nearby=True)
            return query(cache.rows, cache.offset_of(blocks), *values)

        def on_worker(own: Rows, start: int, block_starts: Ints, *own_values: np.ndarray) -> Ints:
            return query(own, block_starts - start, *own_values)

        order = np.argsort(blocks, kind="stable")
        starts = self.edges[blocks[order]]
        parts = self.map_holders(starts, on_worker, starts, *(each[order] for each in values))
        answers = np.empty(len(blocks), np.int64)
        answers[order] = np.concatenate(parts)
        return answers

    def take(self, rows: Ints) -> Rows:
        """Return scattered rows. The last answer is cached, since callers ask for one column at a time."""
        rows = np.where(rows < 0, rows + self.n, rows)
        taken = self._last_taken
        if taken is None or not np.array_equal(taken[0], rows):
            taken = (rows, self._gather(rows))
            self._last_taken = taken if len(rows) <= self.reach // 2 else None
        return taken[1][np.arange(len(rows))]  # a copy, which the caller may change

    def _gather(self, rows: Ints) -> Rows:
        """Read scattered rows. Those at the ends of blocks are in memory already."""
        blocks = self.block_of(rows)
        is_last = rows == self.edges[blocks + 1] - 1
        is_end = is_last | (rows == self.edges[blocks])
        parts = [self.ends[(2 * blocks + is_last)[is_end]]]
        inner = np.flatnonzero(~is_end)
        inner = inner[np.argsort(rows[inner], kind="stable")]
        inner_blocks = blocks[inner]
        if self.is_worth_loading(inner_blocks):
            cache = self.load(inner_blocks, nearby=True)
            parts.append(cache.rows[cache.offset_of(inner_blocks) + rows[inner] - self.edges[inner_blocks]])
        else:
            parts += self.map_holders(rows[inner], _select_rows, rows[inner])
        return Rows.join(parts)[np.argsort(np.concatenate([np.flatnonzero(is_end), inner]))]

    def run(self, start: int, stop: int) -> Rows:
        """Return consecutive rows."""
        first, last = self.block_of(np.array([start, max(stop - 1, start)])).clip(0, len(self.edges) - 2)
        cache = self.load(np.arange(first, last + 1))
        offset = int(cache.offset_of(np.array([first]))[0] + start - self.edges[first])
        return cache.rows[offset : offset + stop - start]

    def row_at(self, positions: Ints) -> Ints:
        """Return the count of rows before each position, as `Source.row_at` does."""
        if self.end == self.n:
            return positions
        flat = np.ravel(positions)
        blocks = self.positions.searchsorted(flat, "right") - 1
        rows = self.edges[blocks]
        within = flat - self.positions[blocks]
        inner = np.flatnonzero(within)
        rows[inner] += self._query_blocks(blocks[inner], _rows_within_block, within[inner])
        return rows.reshape(np.shape(positions))

    def position_at(self, rows: Ints) -> Ints:
        """Return the first position with at least so many rows before it, as `Source.position_at` does."""
        if self.end == self.n:
            return rows
        flat = np.maximum(np.ravel(rows), 0)
        blocks = self.block_of(flat)
        rows_within = flat - self.edges[blocks]
        distinct_counts = np.append(np.diff(self.positions), 1)[blocks]
        # The answer is known without reading for a block's first two rows, and in a block of one value.
        positions_within = np.minimum(rows_within, 1)
        inner = np.flatnonzero((rows_within > 1) & (distinct_counts > 1))
        positions_within[inner] = self._query_blocks(
            blocks[inner], _positions_within_block, rows_within[inner]
        )
        return np.asarray(self.positions[blocks] + positions_within).reshape(np.shape(rows))

    def search(self, values: np.ndarray, column: Callable[[Rows], np.ndarray], at_ends: np.ndarray) -> Ints:
        """Count the rows whose sorted ``column`` is below each value. ``at_ends`` is ``column(ends)``."""
        flat = np.ravel(values)
        blocks, is_inner = np.divmod(at_ends.searchsorted(flat), 2)
        rows = self.edges[blocks]
        inner = np.flatnonzero(is_inner)
        lengths = self.edges[blocks[inner] + 1] - rows[inner]
        rows[inner] += self._query_blocks(blocks[inner], partial(_bisect, column), lengths, flat[inner])
        return rows.reshape(np.shape(values))

    def fold(self, each: Callable[[Rows, int, int], T], merge: Callable[[T, T], T], lead: int = 0) -> T:
        """Apply ``each(rows, start, leading rows)`` to every chunk, and ``merge`` the answers in order.

        There is a chunk for each partition, but as in `Source.fold` none splits ties. A chunk leaves its last
        ties to the next if they continue there. It borrows the tails of earlier partitions, which hold the
        start of its own first ties, and ``lead`` more positions.
        """
        from dask.delayed import delayed

        limits.require(
            "The longest run of rows with one value of along",
            int(np.diff(self.edges).max()),
            max(self.reach, 2 * int(np.diff(self._starts).max())),
            "Average the tied rows first.",
        )
        job = tasks.serialise(each)
        loaded = list(self.partitions.loaded(self._numbers.tolist()).values())
        first_positions = np.append(self.positions[self.block_of(self._starts[:-1])], self.end).tolist()
        answers = []
        for i in np.flatnonzero(np.diff(first_positions)).tolist():
            lowest = max(first_positions[i] - lead, 0)
            lender = i
            while lender and first_positions[lender - 1] + self._distinct_counts[lender - 1] > lowest:
                lender -= 1
            tails = [delayed(_tail)(loaded[j], max(lowest - first_positions[j], 0)) for j in range(lender, i)]
            leading = first_positions[i] - lowest
            own = first_positions[i + 1] - first_positions[i]
            answers.append(delayed(_fold_chunk)(job, int(self._starts[i]), leading, own, loaded[i], *tails))
        return tasks.tree_reduce(answers, merge)


def ranges(starts: Ints, stops: Ints) -> Ints:
    """Return the whole numbers from each start to its stop, one range after another."""
    lengths = stops - starts
    return np.asarray(np.arange(lengths.sum()) + (stops - np.cumsum(lengths)).repeat(lengths))


def _select_rows(own: Rows, start: int, wanted: Ints) -> Rows:
    return own[wanted - start]


def _rows_within_block(rows: Rows, block_starts: Ints, positions: Ints) -> Ints:
    """Convert positions to rows, both counted from the starts of their blocks."""
    return rows.row_at(rows.position_at(block_starts) + positions) - block_starts


def _positions_within_block(rows: Rows, block_starts: Ints, counts: Ints) -> Ints:
    """Convert rows to positions, both counted from the starts of their blocks."""
    return rows.position_at(block_starts + counts) - rows.position_at(block_starts)


def _bisect(
    column: Callable[[Rows], np.ndarray], rows: Rows, block_starts: Ints, lengths: Ints, values: np.ndarray
) -> Ints:
    """Run a binary search in each block, whose first row is below its value and whose last is not."""
    low = np.zeros_like(lengths)
    high = lengths - 1
    while (high - low > 1).any():
        middle = (low + high) // 2
        is_below = column(rows[block_starts + middle]) < values
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    return high


def _row_at(rows: Rows, position: int) -> int:
    return int(rows.row_at(np.array([position]))[0])


def _tail(loaded: tuple[Rows, int], position: int) -> Rows:
    """Return a copy of a partition's rows from ``position`` on, so that the rest can be freed."""
    rows, _ = loaded
    return Rows.join([rows[_row_at(rows, position) :]])


def _fold_chunk(
    job: bytes, start: int, leading: int, own: int, loaded: tuple[Rows, int], *tails: Rows
) -> object:
    """Run the job on the ``tails`` and a partition's first ``own`` positions. ``leading`` of all repeat."""
    rows, _ = loaded
    rows = rows[: _row_at(rows, own)]
    if tails:
        rows = Rows.join([*tails, rows])
        start -= sum(map(len, tails))
    return tasks.deserialise(job, rows, start)(rows, start, _row_at(rows, leading))
