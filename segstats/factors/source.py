"""The source of a model's rows: the only way in which the layers below ``models`` reach them."""

import operator
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

from segstats.arrays import Floats, Ints
from segstats.factors.design import Design
from segstats.factors.window import Window

T = TypeVar("T")


class Tree(NamedTuple):
    """The packed QR factors of consecutive blocks of rows and of their unions, laid out by `kernels.qr`."""

    edges: Ints  # (blocks + 1,) rows; a few rows may be left after the last
    nodes: Floats  # (2 * blocks, p + 1, p)
    size: int  # the rows in a block, or in a usual one


class Source(Protocol):
    """Sorted, finite rows, and the positions at which a break may fall.

    A position counts the distinct values of the axis before it. Without ties it is the row number.
    """

    n: int
    end: int  # the last position
    d: int  # working columns
    degree: int  # of a polynomial design; otherwise 0
    design: Design
    reach: float  # the most rows that `read` returns at once

    def grow(self, size: int) -> Tree:
        """Build the tree of factors, in blocks of ``size`` rows unless the source has blocks of its own."""

    def factor_spans(self, edges: Ints, tree: Tree, out: Floats | None = None) -> Floats:
        """Return the SSR between each two ``edges``, and put the packed QR factors in ``out``."""

    def read(self, rows: slice | Ints) -> Window:
        """Return a run of rows, or scattered rows as one batch."""

    def fold(
        self,
        each: Callable[[Window], T],
        merge: Callable[[T, T], T] = operator.add,
        lead: int = 0,
        width: int = 0,
    ) -> T:
        """Map and reduce: apply ``each`` to every chunk of rows, and ``merge`` the answers in order.

        A chunk repeats up to ``lead`` positions before it. ``each`` allocates ``width`` floats a row.
        """

    def derive(
        self,
        each: Callable[[Window], tuple[Floats, Floats, Floats | None]],
        constant: int | None,
        degree: int | None = None,
    ) -> "Source":
        """Return another regression on the same rows, whose y, x and weights ``each`` computes."""

    def without(self, coefficients: Floats) -> "Source":
        """Return the regression that is left when the last regressors have these working coefficients."""

    def row_at(self, positions: Ints) -> Ints:
        """Return the count of rows before each position."""

    def position_at(self, rows: Ints) -> Ints:
        """Return the first position with at least that many rows before it."""

    def value_at(self, rows: Ints) -> Floats:
        """Return the axis at these rows, where it is the regressor after the intercept."""

    def rows_below(self, values: Floats) -> Ints:
        """Return the count of rows whose `value_at` is less than each value."""

    def pack(self, min_size: int, most: int | None = None) -> Ints:
        """Return the edges, as positions, of the most segments of ``min_size`` rows that fit.

        Each ends as early as it can; the last, which may be number ``most``, takes the rows left over.
        """
