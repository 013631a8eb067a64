"""The QR factors of several regressions over the same spans of an axis that they share."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.factors.factor import Factor
from segstats.kernels.summed import merge_spans


class GroupBlocks:
    """Each group's ``blocks``, with ``rows_before[i]`` of group i's rows before each common position.

    A group with fewer regressors than another gets columns of zeros after its own.
    """

    def __init__(self, blocks: Sequence[Blocks], rows_before: Sequence[Ints]) -> None:
        self.blocks = blocks
        self.rows_before = rows_before
        self.end = len(rows_before[0]) - 1
        self.d = max(each.rows.d for each in blocks)
        self.degree = blocks[0].rows.degree

    def __len__(self) -> int:
        return len(self.blocks)

    def ssr(self, edges: Ints) -> Floats:
        """Return (spans, groups) the SSR between each two of these positions."""
        pairs = zip(self.blocks, self.rows_before, strict=True)
        return np.array([blocks.ssr(rows[edges]) for blocks, rows in pairs]).T

    def factors(self, edges: Ints) -> Factor:
        """Return the factors (groups, spans) between each two of these positions."""
        d = self.d
        self.blocks[0].require_memory(len(self) * len(edges) * (d + 2) * (d + 1))
        packed = np.zeros((len(self), len(edges) - 1, d + 2, d + 1))
        for into, blocks, rows in zip(packed, self.blocks, self.rows_before, strict=True):
            own = blocks.packed_factors(rows[edges])
            if blocks.rows.d == d:
                into[:] = own
                continue
            columns = np.append(np.arange(blocks.rows.d), d)
            into[:, np.append(columns, d + 1)[:, None], columns] = own
        return Factor(packed)

    @cached_property
    def whole(self) -> Factor:
        """The factors (groups,) of all the rows."""
        return Factor(self.factors(np.array([0, self.end])).packed[:, 0])

    def running_ssr(self, parts: Factor, backwards: bool) -> Floats:
        """Return (parts, groups) the SSR of all the `factors` up to each, or from it on if ``backwards``."""
        totals = np.zeros((len(self), self.d + 2, self.d + 1))
        accumulate = self._widest.accumulate
        pairs = zip(parts.packed, totals, strict=True)
        return np.array([accumulate(own, backwards, total) for own, total in pairs]).T

    def spans(self, starts: Ints, stops: Ints) -> Factor:
        """Return the factors (groups, spans) of any spans. It is quickest if many share an end."""
        edges, numbers = np.unique(np.concatenate([starts, stops]), return_inverse=True)
        first, last = numbers.reshape(2, -1)
        # In this order, a span holds the one before it if they share their start, or all share their stop.
        keys, order = np.unique((len(edges) - first) * len(edges) + last, return_inverse=True)
        parts = self.factors(edges).packed
        self.blocks[0].require_memory(len(starts) * parts[:, 0].size)
        merged = np.zeros((len(self), len(keys), *parts.shape[2:]))
        first = len(edges) - keys // len(edges)
        merge_spans(parts, first, keys % len(edges), self.degree, merged, np.empty(self.d + 1))
        return Factor(merged[:, order])

    @property
    def _widest(self) -> Blocks:
        return next(each for each in self.blocks if each.rows.d == self.d)
