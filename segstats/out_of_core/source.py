"""The `Source` whose rows stay in their partitions. It answers exactly as `Memory` would.

QR factors of disjoint spans can be merged, as in the tall-skinny QR of Demmel, Grigori, Hoemmen and Langou
(2012). So the tree of the blocks' factors gives any span of whole blocks with no reading, and only a span
that starts or ends inside a block needs rows.
"""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from segstats.arrays import Floats, Ints, Rows
from segstats.factors.blocks import Blocks
from segstats.factors.design import Design
from segstats.factors.factor import Factor
from segstats.factors.memory import Memory, pack
from segstats.factors.source import T, Tree
from segstats.factors.window import Window
from segstats.kernels import qr
from segstats.out_of_core.partition_index import BlockCache, PartitionIndex
from segstats.out_of_core.row_transform import Derive, RowTransform
from segstats.out_of_core.tasks import ClientOnly


class _Memo(ClientOnly):
    """What a source has computed, and would be slow to compute again."""

    tree: Tree | None = None
    cache: BlockCache | None = None
    cached_blocks: Blocks  # over the rows of ``cache``
    axis_at_ends: Floats | None = None
    last_derived: tuple[object, "PartitionedSource"] | None = None  # with the arguments that made it

    def __getstate__(self) -> dict[str, object]:
        return {"tree": self.tree}


class PartitionedSource:
    """A `Source` that reads rows from a `PartitionIndex`, and passes them through a `RowTransform`.

    ``factors`` are those of each partition's blocks. If they are not given, a pass computes them when needed.
    """

    def __init__(
        self, store: PartitionIndex, transform: RowTransform, factors: list[Factor] | None = None
    ) -> None:
        self.store = store
        self._transform = transform
        self._memo = _Memo()
        self.n = store.n
        self.end = store.end
        self.reach = float(store.reach)
        self.design = transform.final_design
        self.d = len(self.design.order)
        self.degree = self.design.degree or 0
        if factors is not None:
            self._memo.tree = self._tree_of_partitions(factors)

    def grow(self, size: int) -> Tree:
        if self._memo.tree is None:
            self._memo.tree = self._tree_of_partitions(self.store.map_blocks(self._transform.factors))
        return self._memo.tree

    def _tree_of_partitions(self, factors: list[Factor]) -> Tree:
        """Build the tree, after merging the blocks whose ties straddle partitions."""
        edges = self.store.unmerged_edges
        unmerged = self._tree_of(Factor(np.concatenate([each.packed for each in factors])))
        leaves = self._zero_factors(len(edges) - 1)
        self._splice(unmerged, edges[:-1], edges[1:], leaves, np.zeros_like(leaves))
        return self._tree_of(Factor(leaves))

    def _tree_of(self, leaves: Factor) -> Tree:
        nodes = leaves.packed.repeat(2, axis=0)
        qr.build_tree(nodes, self.degree, np.empty(self.d + 1))
        edges = self.store.edges
        return Tree(edges, nodes, int(np.median(np.diff(edges))))

    def _zero_factors(self, count: int) -> Floats:
        """Return the packed factors of so many spans with no rows."""
        return np.zeros((count, self.d + 2, self.d + 1))

    def _splice(self, tree: Tree, first: Ints, stop: Ints, heads: Floats, tails: Floats) -> None:
        """Merge into each of the ``heads`` its blocks from ``first`` to ``stop``, and then its tail."""
        qr.splice(tree.nodes, first, stop, heads, tails, self.degree, np.empty(self.d + 1))

    def factor_spans(self, edges: Ints, tree: Tree, out: Floats | None = None) -> Floats:
        """Take each span's whole blocks from the tree, and its head and tail from the rows."""
        blocks = self.store.block_of(edges)
        is_inside_block = edges != tree.edges[blocks]
        first = (blocks + is_inside_block)[:-1]
        stop = blocks[1:]
        if out is None:
            out = self._zero_factors(len(first))
        if is_inside_block.any():
            # A span that lies inside one block is all head.
            head_stops = np.where(first > stop, edges[1:], tree.edges[first])
            tail_starts = np.where(first > stop, edges[1:], tree.edges[stop])
            spans = np.stack([edges[:-1], head_stops, tail_starts, edges[1:]], axis=1).reshape(-1, 2)
            heads_and_tails = self._factors_within_blocks(spans)
            out[:] = heads_and_tails[::2]
            tails = np.ascontiguousarray(heads_and_tails[1::2])
        else:
            out[:] = 0.0
            tails = np.zeros_like(out)
        self._splice(tree, first, stop, out, tails)
        return Factor(out).ssr.copy()

    def _factors_within_blocks(self, spans: Ints) -> Floats:
        """Return the packed factors of (m, 2) spans, which are in order and lie inside one block each."""
        store = self.store
        out = self._zero_factors(len(spans))
        nonempty = np.flatnonzero(spans[:, 0] < spans[:, 1])
        if len(nonempty) == 0:
            return out
        spans = spans[nonempty]
        blocks = store.block_of(spans[:, 0])
        if store.is_worth_loading(blocks):
            cache = store.load(blocks, nearby=True)
            in_cache = spans + (cache.offset_of(blocks) - store.edges[blocks])[:, None]
            out[nonempty] = self._blocks_over(cache).factors(in_cache.ravel()).packed[::2]
        else:
            parts = store.map_holders(spans[:, 0], partial(_span_factors, self._transform), spans)
            out[nonempty] = np.concatenate([part.packed for part in parts])
        return out

    def _blocks_over(self, cache: BlockCache) -> Blocks:
        """Return the cached rows as a regression in memory."""
        if self._memo.cache is not cache:
            # A step may depend on the rows' numbers, so each run of adjacent blocks is transformed alone.
            first_blocks = np.flatnonzero(np.diff(cache.blocks, prepend=-2) > 1)
            bounds = np.append(cache.offsets[first_blocks], len(cache.rows))
            starts = self.store.edges[cache.blocks[first_blocks]].tolist()
            runs = [
                self._transform(cache.rows[bounds[i] : bounds[i + 1]], start)
                for i, start in enumerate(starts)
            ]
            self._memo.cached_blocks = Blocks(Memory.over(self._concatenate(runs)))
            self._memo.cache = cache
        return self._memo.cached_blocks

    def _concatenate(self, windows: list[Window]) -> Window:
        no_axis = np.zeros(0, np.int64)
        rows = Rows.join([Rows(window.y, window.x, window.weights, no_axis) for window in windows])
        return Window(self.design, rows.y, rows.x, rows.weights)

    def read(self, rows: slice | Ints) -> Window:
        if isinstance(rows, slice):
            start, stop, _ = rows.indices(self.n)
            return self._transform(self.store.run(start, stop), start)
        taken = self.store.take(rows)
        if not self._transform.steps:
            return self._transform(taken)
        # A step may depend on the rows' numbers, so it is given one row at a time.
        numbers = (rows % self.n).tolist()
        return self._concatenate([self._transform(taken[i : i + 1], row) for i, row in enumerate(numbers)])

    def fold(
        self,
        each: Callable[[Window], T],
        merge: Callable[[T, T], T] = operator.add,
        lead: int = 0,
        width: int = 0,
    ) -> T:
        transform = self._transform

        def fold_partition(rows: Rows, start: int, leading: int) -> T:
            return Memory.over(transform(rows, start, leading)).fold(each, merge, lead, width or 2)

        return self.store.fold(fold_partition, merge, lead)

    def derive(self, each: Derive, constant: int | None, degree: int | None = None) -> "PartitionedSource":
        memo = self._memo
        arguments = (each, constant, degree)
        if memo.last_derived is None or memo.last_derived[0] != arguments:
            y, x, _ = each(self._first_row)
            memo.last_derived = (arguments, self._with_step(each, Design.of(y, x, constant, degree)))
        return memo.last_derived[1]

    @cached_property
    def _first_row(self) -> Window:
        """The first row, from which a derived regression takes its centres."""
        return self._transform(self.store.ends[:1], 0)

    def _with_step(self, derive: Derive, design: Design) -> "PartitionedSource":
        return PartitionedSource(self.store, self._transform.then(derive, design))

    def without(self, coefficients: Floats) -> "PartitionedSource":
        """The response changes by a combination of the columns, so the new factors need no pass."""
        free = self.d - len(coefficients)
        centres = np.delete(self.design.centres, slice(free, -1))
        design = replace(self.design, order=self.design.order[:free], centres=centres)
        reduced = self._with_step(partial(Window.without, coefficients=coefficients), design)
        leaves = Factor(self.grow(0).nodes[::2])
        reduced._memo.tree = reduced._tree_of(_fix_last_coefficients(leaves, coefficients))
        return reduced

    def row_at(self, positions: Ints) -> Ints:
        return self.store.row_at(positions)

    def position_at(self, rows: Ints) -> Ints:
        return self.store.position_at(rows)

    def value_at(self, rows: Ints) -> Floats:
        return self._transform.axis(self.store.take(np.ravel(rows))).reshape(np.shape(rows))

    def rows_below(self, values: Floats) -> Ints:
        if self._memo.axis_at_ends is None:
            self._memo.axis_at_ends = self._transform.axis(self.store.ends)
        return self.store.search(values, self._transform.axis, self._memo.axis_at_ends)

    def pack(self, min_size: int, most: int | None = None) -> Ints:
        if self.end == self.n:
            return pack(self.n, None, min_size, most)
        edges = [np.zeros(1, np.int64)]
        while len(edges) <= (most or self.n):
            earliest_stop = self.row_at(edges[-1]) + min_size
            if earliest_stop[0] > self.n:
                break
            edges.append(self.position_at(earliest_stop))
        if len(edges) == 1:
            return edges[0]
        return np.concatenate([*edges[:-1], [self.end]])


def _span_factors(transform: RowTransform, rows: Rows, start: int, spans: Ints) -> Factor:
    """Run on a worker: return the factors of (m, 2) spans in its partition."""
    return transform.factors(rows, start, spans.ravel() - start)[::2]


def _fix_last_coefficients(factor: Factor, coefficients: Floats) -> Factor:
    """Return the factors of ``[X  y - Z coefficients]``, given those of ``[X Z y]``."""
    d = factor.d
    free = d - len(coefficients)
    upper = np.triu(factor.triangle()[:, :d])
    response = upper[:, :, -1] - upper[:, :, free:-1] @ coefficients
    # What the fixed regressors no longer explain is added to the SSR.
    added_ssr = (factor.pivots[:, free:-1] * response[:, free:] ** 2).sum(axis=1)
    kept = [*range(free), d]
    packed = factor.packed[:, [*kept, d + 1]][:, :, kept]
    packed[:, :free, -1] = response[:, :free]
    packed[:, free, free] += added_ssr
    return Factor(np.ascontiguousarray(packed))
