"""The rows that a robust fit sets aside, and the regression that is left without them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.data.dataset import Dataset


@dataclass(frozen=True)
class Outliers:
    """All the complete rows of a robust fit, which of them it set aside, and what it makes of those."""

    data: Dataset
    is_outlier: Bools  # (n,) for each sorted row
    predictions: Floats  # the fit at each outlier
    edges: Ints  # (k + 1,) the rows that bound the segments, with the outliers counted

    @cached_property
    def rows(self) -> Ints:
        """The outliers' numbers among the sorted rows."""
        return np.flatnonzero(self.is_outlier)

    @property
    def residuals(self) -> Floats:
        """Each outlier less the fit."""
        return np.asarray(self.data.y[self.rows] - self.predictions)

    @property
    def weighted_residuals(self) -> Floats:
        """The `residuals` times the roots of their weights."""
        weights = self.data.weights
        return self.residuals if weights is None else self.residuals * np.sqrt(weights[self.rows])

    def merged(self, of_kept: Floats, of_outliers: Floats) -> Floats:
        """Return a value for each sorted row, from those of the kept rows and those of the outliers."""
        values = np.empty(len(self.is_outlier))
        values[~self.is_outlier] = of_kept
        values[self.rows] = of_outliers
        return values


def without(data: Dataset, is_outlier: Bools) -> Dataset:
    """Return the same regression on the sorted rows that are not outliers."""
    if not is_outlier.any():
        return data
    rows = np.flatnonzero(~is_outlier)
    axis = data.axis.take(rows)
    cuts = None
    if data.cuts is not None:
        cuts = np.unique(rows.searchsorted(data.cuts))
        if len(cuts) > len(rows):
            cuts = None
    is_kept = data.unsort(~is_outlier)
    order = None
    if data.order is not None:
        order = (np.cumsum(is_kept) - 1)[data.order[rows]]
    return replace(
        data,
        y=data.y[rows],
        x=data.x[rows],
        weights=None if data.weights is None else data.weights[rows],
        axis=axis,
        cuts=cuts,
        order=order,
        index=None if data.index is None else data.index[is_kept],
    )


def places(data: Dataset, is_outlier: Bools, kept_before: Ints) -> tuple[Ints, Ints]:
    """Return the first and the last count of all rows before a break that has so many kept rows before it.

    They differ where outliers lie between two kept rows. Neither separates equal values of the axis.
    """
    rows = np.flatnonzero(is_outlier)
    kept_before_outliers = rows - np.arange(len(rows))
    first = kept_before + kept_before_outliers.searchsorted(kept_before, "left")
    last = kept_before + kept_before_outliers.searchsorted(kept_before, "right")
    if data.cuts is None:
        return first, last
    return data.cuts[data.cuts.searchsorted(first)], data.cuts[data.cuts.searchsorted(last, "right") - 1]
