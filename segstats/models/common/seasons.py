"""Check each group's own rows, and settle its season."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from segstats import seasons
from segstats.data.dataset import Dataset
from segstats.data.grouping import split
from segstats.seasons import SeasonalBasis, SeasonOption


@dataclass(frozen=True)
class GroupSeasons:
    """A value of ``season=`` that gives each group the season that was found for it earlier."""

    seasons: tuple[SeasonalBasis | None, ...]


def with_group_seasons(
    data: Dataset, season: SeasonOption | SeasonalBasis | GroupSeasons, check: Callable[[Dataset], None]
) -> Dataset:
    """Return the data with a season for each group, or with one for a panel. The rows must pass ``check``."""
    groups = data.groups
    assert groups is not None
    if isinstance(season, GroupSeasons):  # the rows were checked then
        return replace(data, groups=groups.with_seasons(season.seasons))
    if groups.pooled:
        check(data)
        means = np.bincount(groups.codes, data.y) / np.bincount(groups.codes)
        demeaned = replace(data, y=data.y - means[groups.codes])
        return replace(data, season=seasons.with_season(demeaned, season).season)

    found = []
    # The checks and the seasons need neither the labels of the rows nor the caller's order.
    for label, own in zip(groups.labels, split(replace(data, index=None, order=None)), strict=True):
        try:
            check(own)
            if own.counts is not None and own.counts.is_constant(own.y):
                raise ValueError(f"{own.y_name} has no events, or only events, so there is no rate to fit.")
            found.append(own.season if groups.seasons else seasons.with_season(own, season).season)
        except ValueError as error:
            raise ValueError(f"In the group {label!r}: {error}") from None
    return replace(data, groups=groups.with_seasons(tuple(found)))
