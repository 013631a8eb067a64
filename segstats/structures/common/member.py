"""One of the regressions that share their breaks, and the places where those breaks may lie.

The distinct values of the axis, over all the groups, are numbered from 0. A break's *place* is the number of
the value at which the new segment starts. A knot between two values has a fractional place.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.families import Family
from segstats.factors.blocks import Blocks
from segstats.structures.continuous.fit import ContinuousFit
from segstats.structures.continuous.spline import Spline
from segstats.structures.fit import Fit
from segstats.structures.glm.fit import fit_glm
from segstats.structures.partial.structure import PartialChangeFit
from segstats.structures.pure import PureChangeFit

ON_A_VALUE = 1e-9  # a place that exceeds a whole one by less lies on it


@dataclass(frozen=True)
class Shape:
    """How a member's segments are tied together."""

    q: int  # the last regressors, which do not break
    origin: float | None = None  # for lines that meet, where the intercept is taken

    @property
    def is_joined(self) -> bool:
        return self.origin is not None

    def fit(self, blocks: Blocks, edges: Ints, knots: Floats, estimated: bool = False) -> Fit:
        """Return the least-squares fit at these breaks. If ``estimated``, its errors allow for the knots."""
        if self.origin is not None:
            return ContinuousFit(Spline(blocks, knots, edges), self.origin, estimated)
        return PartialChangeFit(blocks, edges, self.q) if self.q else PureChangeFit(blocks, edges)


@dataclass(frozen=True)
class Member:
    """One group's regression, seen from the values of the axis that all the groups have between them."""

    blocks: Blocks
    family: Family
    shape: Shape
    rows_before: Ints  # (values + 1,) this group's rows before each value, and then all of them
    times: Floats  # (values,) each value on this group's own scale of elapsed time

    @cached_property
    def positions(self) -> Ints:
        """(values + 1,) the count of this group's own distinct values before each value."""
        return self.blocks.rows.position_at(self.rows_before)

    @property
    def is_separable(self) -> bool:
        """Whether the loss is a sum over the segments."""
        return not self.shape.q and not self.shape.is_joined

    def edges(self, places: Floats) -> Ints:
        """Return the k + 1 rows that bound this group's segments."""
        return self.rows_before[bounds(places, len(self.times))]

    def knots(self, places: Floats) -> Floats:
        """Return the places as elapsed times."""
        return np.asarray(np.interp(places, np.arange(len(self.times)), self.times))

    def at(self, places: Floats, estimated: bool = False) -> Fit:
        """Return the maximum-likelihood fit with its breaks at these places."""
        fit = partial(self.shape.fit, edges=self.edges(places), knots=self.knots(places), estimated=estimated)
        return fit(self.blocks) if self.family.is_least_squares else fit_glm(self.blocks, self.family, fit)

    def profile(self, fit: Fit, j: int, candidates: Floats) -> Floats:
        """Return the loss with break j (from 0) at each candidate. For counts it is IRLS's approximation."""
        working = fit.working
        if self.shape.is_joined:
            rises = cast(ContinuousFit, working).knot_ssr(j, self.knots(candidates)) - working.ssr
        else:
            rows, numbers = np.unique(self.rows_before[candidates.astype(np.int64)], return_inverse=True)
            rises = cast(PureChangeFit, working).profile(j + 1, rows)[numbers]
        return np.asarray(fit.deviance + rises)


def bounds(places: Floats, values: int) -> Ints:
    """Return the k + 1 positions that bound the segments, among so many distinct values."""
    return np.concatenate([[0], np.ceil(places), [values]]).astype(np.int64)


class Room:
    """Where breaks may lie if every segment needs ``min_size`` rows of every member.

    A line that meets its neighbours also needs two distinct values of the axis.
    """

    def __init__(self, members: Sequence[Member], min_size: int) -> None:
        self.values = len(members[0].times)
        # For each start, the first position at which a segment may end; past the last if there is none.
        self.earliest = np.zeros(self.values + 1, np.int64)
        for i, member in enumerate(members):
            if i > 0 and np.array_equal(member.rows_before, members[0].rows_before):
                continue  # as in a wide table with no gaps
            needs = [member.rows_before.searchsorted(member.rows_before + min_size), self.earliest]
            if member.shape.is_joined:
                needs.append(member.positions.searchsorted(member.positions + 2))
            self.earliest = np.max(needs, axis=0)

    def packed(self, most: int) -> Ints:
        """Return the bounds of the most segments that fit, up to ``most``. Each ends as early as it can."""
        edges = [0]
        while len(edges) <= most and self.earliest[edges[-1]] <= self.values:
            edges.append(int(self.earliest[edges[-1]]))
        return np.array([*edges[:-1], self.values])

    def between(self, start: int, stop: int) -> Floats:
        """Return the whole places at which one break may split the span between these positions."""
        return np.arange(self.earliest[start], self.earliest.searchsorted(stop, "right"), dtype=float)

    def admits(self, edges: Ints, cuts: Ints) -> Bools:
        """Say at which of these inner positions one more break may split a segment between ``edges``."""
        after = edges.searchsorted(cuts)
        return np.asarray((self.earliest[edges[after - 1]] <= cuts) & (self.earliest[cuts] <= edges[after]))

    def allows(self, edges: Ints) -> bool:
        """Say whether all the segments between these positions are long enough."""
        return bool((edges[1:] >= self.earliest[edges[:-1]]).all())

    def tidy(self, places: Floats) -> Floats:
        """Let the rows on a knot start the later segment, unless the earlier one needs them."""
        for j in np.flatnonzero(places % 1 < ON_A_VALUE):
            moved = places.copy()
            moved[j] = np.floor(places[j])
            if self.allows(bounds(moved, self.values)):
                places = moved
        return places
