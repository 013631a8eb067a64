"""From checked data to the `Source` behind a model: in memory, or over the partitions of Dask data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from segstats.arrays import Floats, Rows
from segstats.data.axis import Axis
from segstats.data.dataset import Dataset
from segstats.data.input_warnings import check_index
from segstats.data.shared import columns
from segstats.factors.memory import Memory
from segstats.factors.source import Source
from segstats.models.common.seasons import with_group_seasons
from segstats.out_of_core.reading.table import DaskTable
from segstats.seasons import SeasonalBasis, SeasonOption, with_season


@dataclass(frozen=True)
class Layout:
    """Which regressors a model's source has: any that it makes of the axis, and then the data's own."""

    degree: int | None = None  # of a polynomial trend
    is_joined: bool = False

    def regressors(self, data: Dataset, origin: Axis | None = None) -> Floats:
        """Return the regressors of rows in memory. Time counts from ``origin``, by default their first."""
        if not self.is_joined and self.degree is None:
            return columns(data)
        has_others = data.x.shape[1] > 0 or data.season is not None
        if self.degree == 0 and not has_others:
            return data.y[:, None]  # A level never reads x, so any column will do.
        t = data.axis.elapsed() if origin is None else origin.elapsed(data.axis)
        if self.is_joined:
            return columns(data, np.broadcast_to(1.0, len(t)), t)
        return columns(data, t) if has_others else t[:, None]

    def of_rows(self, first: Dataset, rows: Rows) -> Floats:
        """Return the regressors of some rows of Dask data, whose ``first`` row is given."""
        return self.regressors(first.holding(rows), first.axis)

    def constant(self, data: Dataset) -> int | None:
        """Return which regressor is a non-zero constant. A polynomial trend makes its own, so it has None."""
        if self.is_joined:
            return 0
        return data.intercept if self.degree is None else None

    def in_memory(self, data: Dataset) -> Memory:
        """Return the source for rows in memory."""
        y, weights = data.weighted
        x = self.regressors(data)
        cuts = data.cuts
        if self.is_joined:  # Whole numbers or times that differ can round to one float, and are then tied.
            cuts = Rows(y, x, None, x[:, 1]).cuts
        return Memory(y, x, weights, cuts, self.constant(data), self.degree)


def open_rows(
    given: Dataset | DaskTable,
    layout: Layout,
    season: SeasonOption | SeasonalBasis,
    check: Callable[[Dataset], None],
) -> tuple[Dataset, Source]:
    """Return the data with their season, and the source of their rows. The data must pass ``check``."""
    if isinstance(given, Dataset) and given.groups is not None:
        data = with_group_seasons(given, season, check)
        return data, layout.in_memory(data)
    if isinstance(given, Dataset):
        check(given)
        data = with_season(given, season)
        return data, layout.in_memory(data)
    from segstats.out_of_core.first_pass import first_pass

    read = partial(first_pass, regressors=layout.of_rows, in_memory=layout.in_memory)
    given, data, rows = read(given, uses_axis=layout.is_joined or bool(layout.degree))
    check(data)
    if data.axis_source == "index" and rows.end < rows.n and given.sample.index is not None:
        check_index(given.sample.index[[0, 0]])  # The index repeats, though perhaps not in the sample.
    found = with_season(data, season).season
    if found is not None:  # The season's columns need another pass.
        given, data, rows = read(replace(given, sample=replace(given.sample, season=found)), uses_axis=True)
    return data, rows
