"""Predicted means of counts, with their intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.models.fitted import Fitted


@dataclass(frozen=True, repr=False)
class Prediction:
    """The members of a GLM's prediction in statsmodels, whose own class is not public."""

    _fitted: Fitted
    _eta: Floats
    _variance: Floats
    row_labels: pd.Index | None

    @property
    def predicted_mean(self) -> Floats:
        return self._fitted.family.mean(self._eta)

    @property
    def var_pred_mean(self) -> Floats:
        return self._variance * self._fitted.family.slope(self._eta) ** 2

    @property
    def se_mean(self) -> Floats:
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
