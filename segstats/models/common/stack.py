"""A model with groups, taken apart into the ordinary regressions that share its breaks."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.data.axis import Axis
from segstats.data.dataset import Dataset
from segstats.data.grouping import split
from segstats.data.outliers import without
from segstats.data.shared import shared_names
from segstats.models.model import Model
from segstats.structures.common.member import Member, Shape, bounds
from segstats.structures.common.panel import Panel


class Stack:
    """The ``models`` of the groups, and the same as `Member`s of the search. A panel has one of each.

    For a robust fit, ``is_outlier`` marks the sorted rows that the models lack. The ``parts``, which are the
    models' data, have those rows too, and the places of the breaks count their values.
    """

    def __init__(self, model: Model[Any], is_outlier: Bools | None = None) -> None:
        data = model._data
        assert data.groups is not None
        self.model = model
        self.data = data
        self.groups = data.groups
        self.is_outlier = is_outlier
        self.is_joined = hasattr(model, "_origin")
        self.cuts = model._rows.row_at(np.arange(model._rows.end + 1))  # the rows before each distinct value
        self.values = data.axis.take(self.cuts[:-1])
        self.parts = [replace(data, groups=None)] if self.groups.pooled else split(data)
        self._rows = [np.arange(len(data.y))] if self.groups.pooled else self.groups.rows
        self.models = [self.model_of(i, part) for i, part in enumerate(self.parts)]

    def model_of(self, i: int, part: Dataset) -> Model[Any]:
        """Return the ordinary model of the kept rows of member i, whose data are ``part``."""
        return self.model._on(part if self.is_outlier is None else without(part, self.outliers_of(i)))

    def outliers_of(self, i: int) -> Bools:
        """Mark the rows of member i that a robust fit sets aside."""
        assert self.is_outlier is not None
        return self.is_outlier[self._rows[i]]

    @property
    def units(self) -> Ints:
        """The group of each kept row."""
        return self.groups.codes if self.is_outlier is None else self.groups.codes[~self.is_outlier]

    @cached_property
    def members(self) -> list[Member]:
        members: list[Member] = []
        for i, (model, rows) in enumerate(zip(self.models, self._rows, strict=True)):
            kept = rows if self.is_outlier is None else rows[~self.outliers_of(i)]
            fields = self._fields(model, self._count_before(kept, model._rows.end))
            members.append(Panel(*fields, self.units) if self.groups.pooled else Member(*fields))
        return members

    def _count_before(self, rows: Ints, distinct: int) -> Ints:
        """Return how many of these stacked rows, with so many values, lie before each value and the end."""
        if len(rows) == distinct == self.values.size:
            return np.arange(distinct + 1)
        return np.append(0, np.cumsum(np.bincount(self._value_of_row[rows], minlength=self.values.size)))

    @cached_property
    def _value_of_row(self) -> Ints:
        return np.repeat(np.arange(self.values.size), np.diff(self.cuts))

    def _fields(self, model: Model[Any], rows_before: Ints) -> tuple[Any, Any, Shape, Ints, Floats]:
        """Return what makes a `Member` of a model."""
        shape = Shape(len(shared_names(model._data)))
        if self.is_joined:
            shape = Shape(model._rows.d - 2, getattr(model, "_origin"))  # noqa: B009
        times = model._data.axis.elapsed(self.values)
        return model._blocks(), model._likelihood.family, shape, rows_before, times

    def without_intercepts(self, places: Floats) -> tuple[Dataset, Floats]:
        """Return a panel's data with the response less its units' intercepts, and those."""
        panel = self.members[0]
        assert isinstance(panel, Panel)
        intercepts = panel.within(places).intercepts
        return replace(self.parts[0], y=self.data.y - intercepts[self.groups.codes]), intercepts

    def part_edges(self, places: Floats) -> list[Ints]:
        """Return the k + 1 rows that bound the segments of each of the ``parts``."""
        edges = self.edges(places)
        return [rows.searchsorted(edges) for rows in self._rows]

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
