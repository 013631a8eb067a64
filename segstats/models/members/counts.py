"""The members that results of counts add or replace, after statsmodels' GLM.

As there, a binomial fit predicts the chance of success.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.data.containers import row_labels, to_pandas
from segstats.data.inputs import Column, Matrix, Table
from segstats.data.numbers import as_vector
from segstats.data.tables import as_frame
from segstats.models.labelled import LabelledFit
from segstats.models.likelihood import CountLikelihood, Vector
from segstats.models.members import HasFit
from segstats.models.members.predictions import following, label_forecast, linear_predictor


@dataclass(frozen=True, repr=False)
class Prediction:
    """The members of a GLM's prediction in statsmodels, whose own class is not public."""

    _fitted: LabelledFit
    _eta: Floats
    _variance: Floats
    row_labels: pd.Index | None

    @property
    def predicted_mean(self) -> Floats:
        """The expected counts, chances or rates."""
        return self._fitted.family.mean(self._eta)

    @property
    def var_pred_mean(self) -> Floats:
        """The variances of `predicted_mean`, by the delta method."""
        return self._variance * self._fitted.family.slope(self._eta) ** 2

    @property
    def se_mean(self) -> Floats:
        """The standard errors of `predicted_mean`."""
        return np.sqrt(self.var_pred_mean)

    predicted = predicted_mean
    se = se_mean

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the lower and upper limits of each mean, from an interval on the link's scale."""
        half = self._fitted.critical(alpha) * np.sqrt(self._variance)
        return self._fitted.family.mean(np.column_stack([self._eta - half, self._eta + half]))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the means, their errors and their limits as a table."""
        table = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        return pd.DataFrame(table, self.row_labels, ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"])


def null_deviance(self: HasFit) -> float:
    """The deviance of one rate for all the rows."""
    return self._fitted.statistics["null_deviance"]


def pearson_chi2(self: HasFit) -> float:
    """The sum of the squares of ``resid_pearson``."""
    return self._fitted.statistics["pearson_chi2"]


def deviance_lower_bound(self: HasFit) -> float:
    """No fit with k segments has a smaller deviance."""
    return self._fitted.lower_bound


def resid_response(self: HasFit) -> Vector:
    """``resid``, by its name in statsmodels' GLM."""
    return self.resid


def resid_deviance(self: HasFit) -> Vector:
    """The signed root of each row's deviance."""
    fitted = self._fitted
    return cast(CountLikelihood, fitted.likelihood).deviance_residuals(fitted.fit, fitted.data)


def _with_offset(
    fitted: LabelledFit,
    exog: Matrix | Table | None,
    along: Column | None,
    exposure: Column | None,
    variances: bool,
) -> tuple[Floats, Floats, pd.Index | None]:
    """Return the linear predictor with the exposure's offset, its variance, and the rows' labels."""
    data = fitted.data
    likelihood = cast(CountLikelihood, fitted.likelihood)
    if exposure is not None and not likelihood.takes_exposure:
        raise ValueError("exposure is for Poisson counts. Multiply the predicted chances by the trials.")
    usual: Column = 1.0
    if exog is None and along is None:
        eta, variance = map(data.unsort, fitted.predict(data.x, data.axis, variances))
        index = data.index
        usual = data.unsort(likelihood.own_exposure(data) * np.ones(data.axis.size))
    else:
        eta, variance, index = linear_predictor(fitted, exog, along, variances)
        column = data.counts.column if data.counts else None
        if column and exog is not None and likelihood.takes_exposure:
            usual = as_frame(exog, "exog").get(column, 1.0)
    given = to_pandas(usual if exposure is None else exposure, "exposure", index)
    labels = row_labels(given)
    if index is not None and labels is not None and not labels.equals(index):
        raise ValueError(
            "exposure and the predicted rows have different indexes. Align them, or pass arrays."
        )
    sizes = as_vector([given] if np.ndim(given) == 0 else given, "exposure")
    if len(sizes) not in (1, len(eta)) or (sizes <= 0).any():
        raise ValueError(f"exposure must be one positive number, or one for each of the {len(eta)} rows.")
    return eta + np.log(sizes), variance, index


def predict(
    self: HasFit,
    exog: Matrix | Table | None = None,
    along: Column | None = None,
    *,
    exposure: Column | None = None,
) -> Vector:
    """Predict the expected count or, for a binomial fit, the chance of success.

    Parameters
    ----------
    exog, along
        As for least squares.
    exposure : float or array_like, optional
        By default the model's for its own rows, and the column of that name if ``exog`` has it.
        Otherwise it is 1, so that the prediction is a rate.

    Examples
    --------
    >>> from segstats import SegmentedRegression
    >>> model = SegmentedRegression.from_trend([1, 3, 9, 11], degree=0, family="poisson", exposure=4)
    >>> model.fit(2).predict(along=[0, 3], exposure=100).round(6).tolist()
    [50.0, 250.0]
    """
    eta, _, index = _with_offset(self._fitted, exog, along, exposure, variances=False)
    mean = self._fitted.family.mean(eta)
    return mean if index is None else pd.Series(mean, index)


def forecast(
    self: HasFit, steps: int = 1, exog: Matrix | Table | None = None, *, exposure: Column | None = None
) -> Vector:
    """Continue the last segment along a regular axis; ``exposure`` is as for `predict`.

    Examples
    --------
    >>> import segstats
    >>> results = segstats.SegmentedRegression.from_trend([1, 2, 4, 8], family="poisson").fit(1)
    >>> results.forecast(2).round(6).tolist()
    [16.0, 32.0]
    """
    along = following(self._fitted, steps)
    eta, _, _ = _with_offset(self._fitted, exog, along, exposure, variances=False)
    return label_forecast(self._fitted, along, self._fitted.family.mean(eta))


def get_prediction(
    self: HasFit,
    exog: Matrix | Table | None = None,
    along: Column | None = None,
    *,
    exposure: Column | None = None,
) -> Prediction:
    """Predict as `predict` does, with an interval for the mean that is formed on the link's scale.

    Examples
    --------
    >>> from segstats import SegmentedRegression
    >>> results = SegmentedRegression.from_trend([1, 3, 9, 11], degree=0, family="poisson").fit(2)
    >>> results.get_prediction(along=[3]).summary_frame().round(1)
       mean  mean_se  mean_ci_lower  mean_ci_upper
    0  10.0      2.2            6.5           15.5
    """
    return Prediction(self._fitted, *_with_offset(self._fitted, exog, along, exposure, variances=True))
