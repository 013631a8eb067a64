"""The results of a fit to the logarithm of a rate, which predict the rate itself."""

from functools import cached_property

import numpy as np

from segstats.data.inputs import Column, Matrix, Table
from segstats.models.joinpoint.results import JoinpointResults
from segstats.models.likelihood import Vector
from segstats.models.members import predictions, rows
from segstats.models.members.counts import Prediction


class JoinpointRateResults(JoinpointResults):
    """`JoinpointResults` from `JoinpointRegression.from_rates`.

    A prediction is the exponential of the fitted line, with no correction for the noise's variance.
    """

    @cached_property
    def fittedvalues(self) -> Vector:
        """The fitted rates. ``resid`` is the logarithm of the observed rate over the fitted one."""
        return np.exp(rows.fitted_values(self._fitted))

    def predict(self, exog: Matrix | Table | None = None, along: Column | None = None) -> Vector:
        """Predict the rate in the years ``along``; by default, in those that were fitted.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.JoinpointRegression.from_rates([1, 2, 4, 8], range(2001, 2005)).fit(1)
        >>> results.predict(along=[2006]).round(6).tolist()
        [32.0]
        """
        if exog is None and along is None:
            return self.fittedvalues.copy()
        return np.exp(predictions.predict(self, exog, along))

    def forecast(self, steps: int = 1, exog: Matrix | Table | None = None) -> Vector:
        """Continue the last segment's percent change for so many steps.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.JoinpointRegression.from_rates([1, 2, 4, 8], range(2001, 2005)).fit(1)
        >>> results.forecast(2).round(6).tolist()
        [16.0, 32.0]
        """
        return np.exp(predictions.forecast(self, steps, exog))

    def get_prediction(  # type: ignore[override]
        self, exog: Matrix | Table | None = None, along: Column | None = None
    ) -> Prediction:
        """Predict as `predict` does, with an interval for the rate that is formed on the log scale.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.JoinpointRegression.from_rates([10, 21, 39, 80], range(2001, 2005)).fit(1)
        >>> results.get_prediction(along=[2005]).summary_frame().round().values.tolist()
        [[158.0, 7.0, 131.0, 191.0]]
        """
        logs = predictions.get_prediction(self, exog, along)
        return Prediction(self._fitted, logs.predicted_mean, logs.var_pred_mean, logs.row_labels)
