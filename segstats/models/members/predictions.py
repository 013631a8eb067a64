"""Predictions and forecasts of a least-squares fit. Those of counts, in ``counts.py``, build on these."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from segstats import limits
from segstats.arrays import Floats
from segstats.data import options
from segstats.data.axis import Axis
from segstats.data.dependence import lagged_responses
from segstats.data.inputs import Column, Matrix, Table
from segstats.data.numbers import as_vector
from segstats.models.labelled import LabelledFit
from segstats.models.likelihood import Vector
from segstats.models.members import HasFit
from segstats.report.effects.lines import Lines, NotLinesError
from segstats.warning import warn

if TYPE_CHECKING:
    from statsmodels.regression.linear_model import PredictionResults

FARTHEST = 2  # A forecast that runs on for more than so many lengths of the last segment gets a warning.


def linear_predictor(
    fitted: LabelledFit, exog: Matrix | Table | None, along: Column | None, variances: bool
) -> tuple[Floats, Floats, pd.Index | None]:
    """Return the linear predictor at new rows, its variance if asked, and the rows' labels."""
    x, axis, index = new_rows(fitted, exog, along)
    return *predict_rows(fitted, x, axis, variances), index


def new_rows(
    fitted: LabelledFit, exog: Matrix | Table | None, along: Column | None
) -> tuple[Floats, Axis, pd.Index | None]:
    """Return the regressors of new rows, their places on the axis, and their labels."""
    x, axis, index = fitted.data.new_rows(exog, along, between=fitted.is_joined)
    if axis is None:
        raise ValueError(f"Pass along=, the values of {fitted.axis.name} that place each row in a segment.")
    return x, axis, index


def predict_rows(fitted: LabelledFit, x: Floats, axis: Axis, variances: bool) -> tuple[Floats, Floats]:
    """Return the linear predictor and its variance if asked, with NaN for a row that has a missing value."""
    known = np.flatnonzero(~(pd.isna(axis.key) | np.isnan(x).any(axis=1)))
    mean = np.full(len(x), np.nan)
    variance = np.full(len(x), np.nan)
    mean[known], variance[known] = fitted.predict(x[known], axis.take(known), variances)
    return mean, variance


def predict(self: HasFit, exog: Matrix | Table | None = None, along: Column | None = None) -> Vector:
    """Predict the response.

    A row belongs to the last segment that starts at or before it, and the end segments extrapolate.

    Parameters
    ----------
    exog : array_like or DataFrame, optional
        The regressors; for a formula, a DataFrame of its variables. Shared terms go here
        too, after the others; a trend takes only those.
    along : array_like, optional
        Where each row lies, unless ``exog`` holds that too. With neither, the fitted values.

    Returns
    -------
    Series or ndarray
        NaN for a row with a missing value, or one that its segment's data say nothing about.

    Examples
    --------
    >>> import segstats
    >>> results = segstats.SegmentedRegression.from_trend([0, 1, 2, 3, 20, 18, 16, 14]).fit(2)
    >>> results.predict(along=[3.5, 4, 10]).round(6).tolist()
    [3.5, 20.0, 8.0]
    """
    if exog is None and along is None:
        return self.fittedvalues.copy()
    mean, _, index = linear_predictor(self._fitted, exog, along, variances=False)
    return mean if index is None else pd.Series(mean, index)


def forecast(self: HasFit, steps: int = 1, exog: Matrix | Table | None = None) -> Vector:
    """Continue the last segment, and any season, along a regular axis.

    Parameters
    ----------
    steps : int, default 1
        How many values of ``along`` to go on for.
    exog : array_like or DataFrame, optional
        The regressors at those steps, in order, if the model has any.

    Returns
    -------
    Series or ndarray
        A Series along the new values, unless the data were plain arrays of numbers. For intervals,
        pass its index to `get_prediction` as ``along``.

    Examples
    --------
    >>> import segstats
    >>> results = segstats.SegmentedRegression.from_trend([0, 1, 2, 3, 20, 18, 16, 14]).fit(2)
    >>> results.forecast(2).round(6).tolist()
    [12.0, 10.0]
    """
    along = following(self._fitted, steps)
    mean, _, _ = linear_predictor(self._fitted, exog, along, variances=False)
    return label_forecast(self._fitted, along, mean)


def following(fitted: LabelledFit, steps: int) -> pd.Index:
    """Return the next values of a regular axis."""
    steps = options.whole(steps, "steps")
    limits.require("steps", steps, limits.FORECAST_STEPS, "Pass the values that you need to predict.")
    axis = fitted.whole_data.axis.following(steps)
    _warn_of_lags(fitted, steps)
    _warn_of_extrapolation(fitted, axis)
    return axis.labels()


def _warn_of_lags(fitted: LabelledFit, steps: int) -> None:
    for name, lag in lagged_responses(fitted.data).items():
        if steps > lag:
            warn(
                f"{name} is a lagged response, and forecast does not feed its own predictions back. Beyond "
                f"{lag} of the {steps} steps, the forecasts rest on the values of it that you gave."
            )
            return


def _warn_of_extrapolation(fitted: LabelledFit, new: Axis) -> None:
    """Warn if a last piece that slopes is continued far beyond the span that it rests on."""
    axis = fitted.axis
    start, end = axis.elapsed(axis.take(fitted.fit.edges[-2:] - np.array([0, 1])))
    horizon = axis.elapsed(new)[-1] - end
    if new.size == 1 or horizon <= FARTHEST * (end - start):
        return
    try:
        lines = Lines(fitted)
        is_level = not lines.has_slope or lines.trends.slopes().estimates(fitted.fit)[-1] == 0
    except NotLinesError:
        is_level = False
    if not is_level:
        rows = fitted.fit.edges[-1] - fitted.fit.edges[-2]
        warn(
            f"The forecast runs {new.size:,} steps on, but its trend rests on a last segment of only "
            f"{rows:,} rows. Its intervals assume that the trend holds. Forecast fewer steps."
        )


def label_forecast(fitted: LabelledFit, along: pd.Index, values: Floats) -> Vector:
    """Return a Series along the new values, unless the data were plain arrays of numbers."""
    if fitted.data.index is None and fitted.axis.kind == "number":
        return values
    return pd.Series(values, along)


def get_prediction(
    self: HasFit,
    exog: Matrix | Table | None = None,
    along: Column | None = None,
    *,
    weights: Column | None = None,
) -> "PredictionResults":
    """Predict with intervals for the mean and for a new observation.

    Parameters
    ----------
    exog, along
        As for `predict`.
    weights : float or array_like, optional
        The weights of the predicted rows. By default the model's for its own rows, and 1 for new ones.

    Returns
    -------
    statsmodels.regression.linear_model.PredictionResults
        Its ``summary_frame(alpha)`` is the table.

    Examples
    --------
    >>> import segstats
    >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
    >>> results.get_prediction(along=[9]).summary_frame().round(1)
       mean  mean_se  mean_ci_lower  mean_ci_upper  obs_ci_lower  obs_ci_upper
    0  12.0      0.6           10.4           13.6           8.8          15.2
    """
    from statsmodels.regression.linear_model import PredictionResults

    data = self._fitted.whole_data
    own_weights = None
    if exog is None and along is None:
        data = data.in_memory("get_prediction() for the rows of the fit")
        mean, variance = map(data.unsort, self._fitted.predict(data.x, data.axis, variances=True))
        noise = self._fitted.noise_variance(data.axis)
        if isinstance(noise, np.ndarray):
            noise = data.unsort(noise)
        index = data.index if data.index is None or len(data.index) else None
        own_weights = None if data.weights is None else data.unsort(data.weights)
    else:
        x, axis, index = new_rows(self._fitted, exog, along)
        mean, variance = predict_rows(self._fitted, x, axis, variances=True)
        noise = self._fitted.noise_variance(axis)
    if weights is not None:
        own_weights = as_vector(np.atleast_1d(weights), "weights")
        if len(own_weights) not in (1, len(mean)) or not (own_weights > 0).all():
            raise ValueError(f"weights must be one positive number, or one for each of the {len(mean)} rows.")
    if own_weights is not None:
        noise = noise / own_weights
    df = self._fitted.covariance.df
    return PredictionResults(mean, variance, noise, df, "t" if self.use_t else "norm", index)
