"""The source whose rows stay in their partitions. It answers exactly as `Memory` would."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from segstats.arrays import Floats, Ints, Rows
from segstats.factors.blocks import Blocks
from segstats.factors.design import Design
from segstats.factors.memory import Memory, pack
from segstats.factors.source import T, Tree
from segstats.factors.window import Window
from segstats.kernels import qr as factors
from segstats.out_of_core.partition_blocks import Derive, Lens
from segstats.out_of_core.partition_index import Pages, PartitionIndex
from segstats.out_of_core.tasks import ClientOnly


class _Kept(ClientOnly):
    """What a source has worked out, and would be dear to work out again."""

    tree: Tree | None = None
    pages: Pages | None = None
    blocks: Blocks  # of those pages
    ends: Floats | None = None  # the axis at the ends of the blocks
    derived: tuple[object, "PartitionedSource"] | None = None  # the last, with its arguments

    def __getstate__(self) -> dict[str, object]:
        return {"tree": self.tree}


class PartitionedSource:
    """A `Source` over a `PartitionIndex`, seen through a `Lens`. ``parts`` factor each partition."""

    def __init__(self, store: PartitionIndex, lens: Lens, parts: list[Floats] | None = None) -> None:
        self.store = store
        self._lens = lens
        self._kept = _Kept()
        self.n = store.n
        self.end = store.end
        self.reach = float(store.reach)
        self.design = lens.steps[-1][1] if lens.steps else lens.design
        self.d = len(self.design.order)
        self.degree = self.design.degree or 0
        if parts is not None:
            self._kept.tree = self._tree_of(self._joined(parts))

    def grow(self, size: int) -> Tree:
        if self._kept.tree is None:
            self._kept.tree = self._tree_of(self._joined(self.store.own_blocks(self._lens.summaries)))
        return self._kept.tree

    def _joined(self, parts: list[Floats]) -> Floats:
        """Merge the summaries of ties that straddle partitions."""
        firsts = self.store.firsts
        nodes = self._tree_of(np.concatenate(parts)).nodes
        leaves, none = np.zeros((2, len(firsts) - 1, *nodes.shape[1:]))
        factors.splice(nodes, firsts[:-1], firsts[1:], leaves, none, self.degree, np.empty(self.d + 1))
        return np.asarray(leaves)

    def _tree_of(self, leaves: Floats) -> Tree:
        nodes = leaves.repeat(2, axis=0)
        edges = self.store.edges
        factors.build_tree(nodes, self.degree, np.empty(self.d + 1))
        return Tree(edges, nodes, int(np.median(np.diff(edges))))

    def summarise(self, edges: Ints, tree: Tree, out: Floats | None = None) -> Floats:
        """Take whole blocks from the tree, and the ragged head and tail of each span from the rows."""
        blocks = self.store.block_of(edges)
        is_ragged = edges != tree.edges[blocks]
        first = (blocks + is_ragged)[:-1]
        stop = blocks[1:]
        out = np.empty((len(first), self.d + 2, self.d + 1)) if out is None else out
        if is_ragged.any():
            inner = (np.where(first > stop, edges[1:], tree.edges[at]) for at in (first, stop))
            marks = np.stack([edges[:-1], *inner, edges[1:]], axis=1).reshape(-1, 2)
            pieces = self._within_blocks(marks[:, 0], marks[:, 1])
            out[:] = pieces[::2]
            tails = np.ascontiguousarray(pieces[1::2])
        else:
            out[:], tails = 0.0, np.zeros_like(out)
        factors.splice(tree.nodes, first, stop, out, tails, self.degree, np.empty(self.d + 1))
        return out[:, -2, -1].copy()

    def _within_blocks(self, starts: Ints, stops: Ints) -> Floats:
        """Return the summaries of spans in order, of which each lies inside one block."""
        store = self.store
        some = np.flatnonzero(starts < stops)
        out = np.zeros((len(starts), self.d + 2, self.d + 1))
        spans = np.stack([starts[some], stops[some]], axis=1)
        blocks = store.block_of(spans[:, 0])
        if len(some) == 0:
            return out
        if store.is_near(blocks):
            pages = store.hold(blocks, nearby=True)
            local = spans + (pages.base(blocks) - store.edges[blocks])[:, None]
            out[some] = self._blocks_of(pages).summaries(local.ravel())[::2]
        else:
            out[some] = np.concatenate(store.far(spans[:, 0], partial(_spans, self._lens), spans))
        return out

    def _blocks_of(self, pages: Pages) -> Blocks:
        if self._kept.pages is not pages:
            firsts = np.flatnonzero(np.diff(pages.blocks, prepend=-2) > 1)
            limits = np.append(pages.offsets[firsts], len(pages.rows))
            starts = self.store.edges[pages.blocks[firsts]].tolist()
            runs = [
                self._lens(pages.rows[limits[i] : limits[i + 1]], start) for i, start in enumerate(starts)
            ]
            rows = Rows.join([Rows(run.y, run.x, run.weights, pages.blocks[:0]) for run in runs])
            self._kept.blocks = Blocks(Memory.over(Window(self.design, rows.y, rows.x, rows.weights)))
            self._kept.pages = pages
        return self._kept.blocks

    def read(self, rows: slice | Ints) -> Window:
        if isinstance(rows, slice):
            start, stop, _ = rows.indices(self.n)
            return self._lens(self.store.run(start, stop), start)
        if not self._lens.steps:
            return self._lens(self.store.take(rows))
        # A step may go by the rows' numbers, so it takes one row at a time.
        taken = self.store.take(rows)
        numbers = (rows % self.n).tolist()
        each = [self._lens(taken[i : i + 1], number) for i, number in enumerate(numbers)]
        found = Rows.join([Rows(one.y, one.x, one.weights, rows[:0]) for one in each])
        return Window(self.design, found.y, found.x, found.weights)

    def fold(
        self,
        each: Callable[[Window], T],
        merge: Callable[[T, T], T] = operator.add,
        lead: int = 0,
        width: int = 0,
    ) -> T:
        lens = self._lens

        def partition(rows: Rows, start: int, leading: int) -> T:
            return Memory.over(lens(rows, start, leading)).fold(each, merge, lead, width or 2)

        return self.store.fold(partition, merge, lead)

    def derive(self, each: Derive, constant: int | None, degree: int | None = None) -> "PartitionedSource":
        kept = self._kept
        if kept.derived is None or kept.derived[0] != (each, constant, degree):
            y, x, _ = each(self._opening)
            kept.derived = (each, constant, degree), self._after(each, Design.of(y, x, constant, degree))
        return kept.derived[1]

    @cached_property
    def _opening(self) -> Window:
        """The first rows, from which a derived regression takes its centres."""
        return self._lens(self.store.ends[:1], 0)

    def _after(self, each: Derive, design: Design) -> "PartitionedSource":
        return PartitionedSource(self.store, replace(self._lens, steps=(*self._lens.steps, (each, design))))

    def without(self, coefficients: Floats) -> "PartitionedSource":
        """The response changes by a combination of the columns, so the summaries follow with no pass."""
        own = self.d - len(coefficients)
        design = self.design
        design = replace(design, order=design.order[:own], centres=np.delete(design.centres, slice(own, -1)))
        less = self._after(partial(Window.without, coefficients=coefficients), design)
        leaves = self.grow(0).nodes[::2]
        upper = np.triu(leaves[:, :-2], 1) + np.eye(self.d, self.d + 1)
        response = upper[:, :, -1] - upper[:, :, own:-1] @ coefficients
        pivots = np.diagonal(leaves, axis1=1, axis2=2)
        kept = leaves[:, [*range(own), self.d, self.d + 1]][:, :, [*range(own), self.d]]
        kept[:, :own, -1] = response[:, :own]
        kept[:, own, own] += (pivots[:, own:-1] * response[:, own:] ** 2).sum(axis=1)
        less._kept.tree = less._tree_of(np.ascontiguousarray(kept))
        return less

    def row_at(self, positions: Ints) -> Ints:
        return self.store.row_at(positions)

    def position_at(self, rows: Ints) -> Ints:
        return self.store.position_at(rows)

    def value_at(self, rows: Ints) -> Floats:
        return _axis(self._lens, self.store.take(np.ravel(rows))).reshape(np.shape(rows))

    def rows_below(self, values: Floats) -> Ints:
        if self._kept.ends is None:
            self._kept.ends = _axis(self._lens, self.store.ends)
        return self.store.search(values, partial(_axis, self._lens), self._kept.ends)

    def pack(self, min_size: int, most: int | None = None) -> Ints:
        if self.end == self.n:
            return pack(self.n, None, min_size, most)
        edges = [np.zeros(1, np.int64)]
        while len(edges) <= (most or self.n) and (rows := self.row_at(edges[-1]) + min_size)[0] <= self.n:
            edges.append(self.position_at(rows))
        return np.concatenate([*edges[:-1], [self.end]]) if len(edges) > 1 else edges[0]


def _spans(lens: Lens, rows: Rows, start: int, spans: Ints) -> Floats:
    return lens.summaries(rows, 0, start, spans.ravel() - start)[::2]


def _axis(lens: Lens, rows: Rows) -> Floats:
    """Return the regressor after the intercept, which no step changes."""
    return lens.regressors(rows)[:, 0 if lens.design.degree else lens.design.order[1]]
