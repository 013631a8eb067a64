"""The source whose rows are arrays in memory."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.design import Design
from segstats.factors.source import T, Tree
from segstats.factors.window import Window
from segstats.kernels import qr
from segstats.kernels.packing import pack_tied
from segstats.kernels.runtime import aligned, frozen, run_all

JOB_VALUES = 1 << 20  # values that one thread reads at a time
THREADED_VALUES = 5e6  # below this, waking a thread takes longer than it saves
ALIGNED_VALUES = 1 << 15  # below this, aligning the scratch array takes longer than it saves
SPAN_OVERHEAD = 16  # the fixed cost of factoring a span, in rows
CENTRE_SAMPLE = 31  # rows whose median centres each column
FEWEST_CHUNK_ROWS = 64


class Memory:
    """A `Source` over ``y`` (n,) and ``x`` (n, regressors).

    ``cuts`` holds the row at each position if there are ties. ``constant`` is the column of ``x`` that is
    a non-zero constant. With a ``degree``, the design is instead a polynomial in the first column,
    followed by the other columns.
    """

    reach = np.inf

    def __init__(
        self,
        y: Floats,
        x: Floats,
        weights: Floats | None = None,
        cuts: Ints | None = None,
        constant: int | None = None,
        degree: int | None = None,
    ) -> None:
        sample = slice(None, None, max(1, len(y) // CENTRE_SAMPLE))
        design = Design.of(y[sample], x[sample], constant, degree)
        self._hold(Window(design, y, design.laid_out(x), weights, 0, cuts))

    @classmethod
    def over(cls, window: Window) -> "Memory":
        """Return the source of a window's rows. Its chunks keep the window's design, numbering and lead."""
        self = cls.__new__(cls)
        self._hold(window)
        return self

    def _hold(self, window: Window) -> None:
        self._all = window
        self.design = window.design
        self._cuts = window.cuts
        self.n = len(window.y)
        self.d = len(self.design.order)
        self.degree = self.design.degree or 0
        self.end = self.n if window.cuts is None else len(window.cuts) - 1

    @cached_property
    def _axis(self) -> Floats:
        """(n,) the regressor after the intercept."""
        column = 0 if self.degree else self.design.order[1]
        return np.ascontiguousarray(self._all.x[:, column])

    def grow(self, size: int) -> Tree:
        edges = np.arange(0, self.n + 1, size)
        nodes = np.empty((2 * (self.n // size), self.d + 2, self.d + 1))
        self._summarise(edges, nodes[:0], size, nodes, step=2)
        qr.build_tree(nodes, self.degree, np.empty(self.d + 1))
        return Tree(edges, nodes, size)

    def factor_spans(self, edges: Ints, tree: Tree, out: Floats | None = None) -> Floats:
        return self._summarise(edges, tree.nodes, tree.size, out)

    def _summarise(self, edges: Ints, tree: Floats, size: int, out: Floats | None, step: int = 1) -> Floats:
        """Return each span's SSR, and put its factor in every ``step``-th place of ``out``, if given."""
        spans = len(edges) - 1
        p = self.d + 1
        ssr = np.empty(spans)
        columns = self._all.columns
        is_plain_line = self.d <= 2 and self.design.constant and self._all.weights is None
        general = None if is_plain_line else True
        mean_length = (edges.item(-1) - edges.item(0)) // max(spans, 1)
        values_each = (min(size, mean_length) + SPAN_OVERHEAD) * p
        chunk = max(1, JOB_VALUES // values_each)

        def job(first: int) -> None:
            if out is None:  # every span overwrites the same factor
                into = np.empty((1, p + 1, p))
                stride = 0
            else:
                into = out[step * first :]
                stride = step
            some = edges[first : first + chunk + 1]
            ragged = np.empty((p + 1, p))
            shape = (p + 1, max(2 * size, p))
            rows = aligned(*shape) if spans * values_each > ALIGNED_VALUES else np.empty(shape)
            qr.factor_spans(columns, general, tree, size, some, into, stride, ssr[first:], ragged, rows)

        if spans <= chunk:
            job(0)
        else:
            run_all(job, range(0, spans, chunk), threaded=spans * values_each > THREADED_VALUES)
        return ssr

    def read(self, rows: slice | Ints, lead: int = 0) -> Window:
        whole = self._all
        start = 0
        cuts = None
        if isinstance(rows, slice):
            start, stop, _ = rows.indices(self.n)
            if self._cuts is not None:
                first, beyond = self.position_at(np.array([start, stop + 1]))
                cuts = self._cuts[first:beyond] - start
        weights = None if whole.weights is None else whole.weights[rows]
        return Window(self.design, whole.y[rows], whole.x[rows], weights, whole.start + start, cuts, lead)

    def fold(
        self,
        each: Callable[[Window], T],
        merge: Callable[[T, T], T] = operator.add,
        lead: int = 0,
        width: int = 0,
    ) -> T:
        size = self._chunk_rows(width, lead)
        if size >= self.n:
            return each(self._all)
        even = np.append(np.arange(self._all.lead, self.n, size), self.n)
        marks = np.unique(self.position_at(even))  # positions, so that no chunk splits tied rows
        lead_starts = self.row_at(np.maximum(marks[:-1] - lead, 0))
        starts = self.row_at(marks[:-1])
        stops = self.row_at(marks[1:])
        chunks = (
            self.read(slice(lead_start, stop), int(start - lead_start))
            for lead_start, start, stop in zip(lead_starts, starts, stops, strict=True)
        )
        return reduce(merge, map(each, chunks))

    def _chunk_rows(self, width: int, lead: int) -> int:
        """Return the rows in a chunk of a fold: enough that the repeated ``lead`` is a small part."""
        if not width:
            return self.n
        return max(JOB_VALUES // width, 8 * lead, FEWEST_CHUNK_ROWS)

    def derive(
        self,
        each: Callable[[Window], tuple[Floats, Floats, Floats | None]],
        constant: int | None,
        degree: int | None = None,
    ) -> "Memory":
        return type(self)(*each(self._all), self._cuts, constant, degree)

    def with_constant(self) -> "Memory":
        """Return a source whose factors have a constant first. The kernels supply it, so no row is copied."""
        rows = self._all
        sample = slice(None, None, max(1, self.n // CENTRE_SAMPLE))
        x = np.column_stack([np.ones(len(rows.y[sample])), rows.x[sample]])
        design = replace(Design.of(rows.y[sample], x, 0, None), order=np.append(0, self.design.order))
        return Memory.over(replace(rows, design=design))

    def without(self, coefficients: Floats) -> "Memory":
        design = self.design
        constant = None
        if design.constant and design.degree is None:
            constant = int(design.order[0])
        return self.derive(lambda chunk: chunk.without(coefficients), constant, design.degree)

    def row_at(self, positions: Ints) -> Ints:
        return positions if self._cuts is None else self._cuts[positions]

    def position_at(self, rows: Ints) -> Ints:
        return rows if self._cuts is None else np.searchsorted(self._cuts, rows)

    def value_at(self, rows: Ints) -> Floats:
        return self._axis[rows]

    def rows_below(self, values: Floats) -> Ints:
        return self._axis.searchsorted(values)

    def pack(self, min_size: int, most: int | None = None) -> Ints:
        return pack(self.n, self._cuts, min_size, most)


def pack(n: int, cuts: Ints | None, min_size: int, most: int | None) -> Ints:
    """Do `Source.pack` for n rows with these cuts."""
    edges = np.arange(min(n // min_size, most or n) + 1) * min_size
    if cuts is not None:
        edges = edges[: pack_tied(frozen(cuts), min_size, edges) + 1]
    if len(edges) > 1:
        edges[-1] = n if cuts is None else len(cuts) - 1
    return edges
