"""A model with groups, taken apart into the ordinary regressions that share its breaks."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.data.grouping import split
from segstats.data.shared import shared_names
from segstats.models.model import Model
from segstats.structures.common.member import Member, Shape, bounds
from segstats.structures.common.panel import Panel


class Stack:
    """The ``models`` of the groups, and the same as `Member`s of the search. A panel has one of each."""

    def __init__(self, model: Model[Any]) -> None:
        data = model._data
        assert data.groups is not None
        self.model = model
        self.data = data
        self.groups = data.groups
        self.is_joined = hasattr(model, "_origin")
        parts = [replace(data, groups=None)] if self.groups.pooled else split(data)
        self.models = [model._on(part) for part in parts]
        self.cuts = model._rows.row_at(np.arange(model._rows.end + 1))  # the rows before each distinct value
        self.values = data.axis.take(self.cuts[:-1])

    @cached_property
    def members(self) -> list[Member]:
        if self.groups.pooled:
            return [Panel(*self._fields(self.models[0], self.cuts), self.groups.codes)]
        pairs = zip(self.models, self.groups.rows, strict=True)
        return [Member(*self._fields(model, rows.searchsorted(self.cuts))) for model, rows in pairs]

    def _fields(self, model: Model[Any], rows_before: Ints) -> tuple[Any, Any, Shape, Ints, Floats]:
        """Return what makes a `Member` of a model."""
        shape = Shape(len(shared_names(model._data)))
        if self.is_joined:
            shape = Shape(model._rows.d - 2, getattr(model, "_origin"))  # noqa: B009
        times = model._data.axis.elapsed(self.values)
        return model._blocks(), model._likelihood.family, shape, rows_before, times

    def without_intercepts(self, places: Floats) -> tuple[Model[Any], Floats]:
        """Return the ordinary model of a panel's response less its units' intercepts, and those."""
        panel = self.members[0]
        assert isinstance(panel, Panel)
        intercepts = panel.within(places).intercepts
        whole = self.models[0]
        return whole._on(replace(whole._data, y=self.data.y - intercepts[self.groups.codes])), intercepts

    def edges(self, places: Floats) -> Ints:
        """Return the k + 1 stacked rows that bound the segments."""
        return self.cuts[bounds(places, self.values.size)]

    def breaks(self, places: Floats) -> Axis:
        """Return the places as values of the axis."""
        if not self.is_joined:
            return self.values.take(places.astype(np.int64))
        times = self.data.axis.elapsed(self.values)
        return self.data.axis.from_elapsed(np.interp(places, np.arange(len(times)), times))

    def places(self, breaks: Axis) -> Floats:
        """Invert `breaks`. For pieces that jump, a break between two values moves to the later."""
        if not self.is_joined:
            return np.asarray(self.values.key.searchsorted(breaks.key), float)
        times = self.data.axis.elapsed(self.values)
        return np.asarray(np.interp(self.data.axis.elapsed(breaks), times, np.arange(len(times))))
