"""A value for each of the user's complete rows. A robust fit has them for its outliers too."""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.data.outliers import Outliers
from segstats.factors.window import Window
from segstats.models.labelled import LabelledFit
from segstats.models.likelihood import Vector, map_rows


def outliers(fitted: LabelledFit) -> Vector:
    """Mark the rows that were set aside."""
    if fitted.outliers is not None:
        return fitted.outliers.data.by_row(fitted.outliers.is_outlier.copy())
    if fitted.data.out_of_core is not None:
        return map_rows(fitted.fit, fitted.data, lambda rows: np.zeros(len(rows.y))).astype(bool)
    return fitted.data.by_row(np.zeros(fitted.axis.size, bool))


def fitted_values(fitted: LabelledFit) -> Vector:
    """Return the fitted values."""
    if fitted.outliers is None:
        return fitted.likelihood.fitted_values(fitted.fit, fitted.data)
    kept = fitted.data.y - _kept_residuals(fitted)
    return _by_row(fitted.outliers, kept, fitted.outliers.predictions)


def residuals(fitted: LabelledFit) -> Vector:
    """Return the response less its expected value."""
    if fitted.outliers is None:
        return fitted.likelihood.residuals(fitted.fit, fitted.data)
    return _by_row(fitted.outliers, _kept_residuals(fitted), fitted.outliers.residuals)


def pearson_residuals(fitted: LabelledFit, scale: float) -> Vector:
    """Return the weighted residuals over their standard deviation."""
    if fitted.outliers is None:
        return fitted.likelihood.pearson_residuals(fitted.fit, fitted.data, scale)
    with np.errstate(all="ignore"):
        return _by_row(fitted.outliers, fitted.fit.residuals(), fitted.outliers.weighted_residuals) / np.sqrt(
            scale
        )


def seasonal(fitted: LabelledFit) -> Vector:
    """Return the season's part of the fitted values."""
    if fitted.outliers is not None:
        data = fitted.outliers.data
        return data.by_row(fitted.seasonal(data.axis))

    def season_of(rows: Window) -> Floats:
        return fitted.seasonal(fitted.axis.take(rows.start + np.arange(len(rows.y))))

    return map_rows(fitted.fit, fitted.data, season_of)


def break_indices(fitted: LabelledFit) -> Ints:
    """Return the count of sorted rows before each break."""
    edges = fitted.fit.edges if fitted.outliers is None else fitted.outliers.edges
    return edges[1:-1].copy()


def _kept_residuals(fitted: LabelledFit) -> Floats:
    weighted = fitted.fit.residuals()
    weights = fitted.data.weights
    return weighted if weights is None else weighted / np.sqrt(weights)


def _by_row(outliers: Outliers, of_kept: Floats, of_outliers: Floats) -> Vector:
    return outliers.data.by_row(outliers.merged(of_kept, of_outliers))
