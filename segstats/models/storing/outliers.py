"""Read the section of a robust fit. The file holds all the rows, and the fit's edges count the kept ones."""

from typing import Any, TypeVar

import numpy as np

from segstats.arrays import Bools
from segstats.data.outliers import places, without
from segstats.io.archive import Json, require
from segstats.models.model import Model
from segstats.models.results import Results
from segstats.models.robust_rows import attach

M = TypeVar("M", bound=Model[Any])
R = TypeVar("R", bound=Results)


def without_outliers(whole: M, sections: dict[str, Json]) -> M:
    """Return the model of the rows that were fitted."""
    if "outliers" not in sections:
        return whole
    require(whole._data.counts is None, "it has outliers among counts")
    return whole._on(without(whole._data, stored_outliers(sections["outliers"], whole.nobs)))


def with_outliers(results: R, whole: Model[R], sections: dict[str, Json]) -> R:
    """Return the results of the kept rows, extended to the outliers."""
    if "outliers" not in sections:
        return results
    is_outlier = stored_outliers(sections["outliers"], whole.nobs)
    edges = sections["outliers"]["edges"]
    first, last = places(whole._data, is_outlier, results._fitted.fit.edges[1:-1])
    is_whole = edges.dtype.kind == "i" and edges.shape == (results.k + 1,)
    is_sound = is_whole and edges[0] == 0 and edges[-1] == whole.nobs
    require(
        is_sound and ((first <= edges[1:-1]) & (edges[1:-1] <= last)).all(), "its outliers cross its breaks"
    )
    attach(results._fitted, whole, whole._data, is_outlier, edges.astype(np.int64))
    return results


def stored_outliers(stored: Json, n: int) -> Bools:
    """Mark which of n sorted rows the section lists."""
    rows = stored["rows"]
    is_whole = rows.dtype.kind == "i" and rows.ndim == 1 and len(rows) < n
    require(is_whole and ((rows >= 0) & (rows < n)).all(), "its outliers are not rows")
    is_outlier = np.zeros(n, bool)
    is_outlier[rows] = True
    return is_outlier
