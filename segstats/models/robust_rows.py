"""Extend a fit of the kept rows to the outliers: the segment of each, and its fitted value."""

from typing import Any

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.data.dataset import Dataset
from segstats.data.outliers import Outliers, places
from segstats.models.labelled import LabelledFit
from segstats.models.model import Model


def segment_edges(fitted: LabelledFit, whole: Model[Any], is_outlier: Bools) -> Ints:
    """Return the k + 1 rows of the ``whole`` model that bound the segments.

    The kept rows cannot place a break among outliers that lie between two segments. A knot or a given
    breakpoint does. Otherwise the outliers go to the pieces that they are nearest to.
    """
    data = whole._data
    first, last = places(data, is_outlier, fitted.fit.edges[1:-1])
    inner = last.copy()
    for j in np.flatnonzero(first < last):
        gap = np.arange(first[j], last[j])
        axis = data.axis.take(gap)
        given = fitted.options.breakpoints
        if fitted.fit.knots is not None:
            before = fitted.axis.elapsed(axis).searchsorted(fitted.fit.knots[j])
        elif given is not None:
            before = axis.key.searchsorted(given.key[j])
        else:
            before = _nearest_split(fitted, data, gap, int(j))
        inner[j] = first[j] + before
    return np.concatenate([[0], inner, [len(is_outlier)]])


def _nearest_split(fitted: LabelledFit, data: Dataset, gap: Ints, j: int) -> int:
    """Return how many of the ``gap`` at break j go before it.

    The loss is Cauchy's, under which a wild row has little say against one that lies close to a piece.
    """
    axis = data.axis.take(gap)
    x = data.x[gap]
    if fitted.season is not None:
        x = np.column_stack([x, fitted.season.columns(axis)])
    x, _ = fitted._columns(x, axis)

    deviation = np.sqrt(fitted.fit.ssr / fitted.axis.size) + np.finfo(float).tiny

    def losses(segment: int) -> Floats:
        return np.asarray(np.log(np.hypot(data.y[gap] - fitted.fit.evaluate(segment, x)[0], deviation)))

    costs = np.append(0.0, np.cumsum(losses(j) - losses(j + 1)))
    costs[1:-1][axis.key[1:] == axis.key[:-1]] = np.inf
    return int(costs.argmin())


def attach(fitted: LabelledFit, whole: Model[Any], data: Dataset, is_outlier: Bools, edges: Ints) -> None:
    """Tell a new fit which rows of ``data`` it lacks, and the ``edges`` among all of them."""
    if not fitted.is_joined:
        fitted.breaks = data.axis.take(edges[1:-1])
    rows = np.flatnonzero(is_outlier)
    predictions, _ = fitted.predict(data.x[rows], data.axis.take(rows), variances=False)
    fitted.outliers = Outliers(data, is_outlier, predictions, edges)
    fitted.whole_model = whole
