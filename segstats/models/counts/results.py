"""The results of a fit to counts, with the members of statsmodels' GLM."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.data.containers import row_labels, to_pandas
from segstats.data.inputs import Column, Matrix, Table
from segstats.data.numbers import as_vector
from segstats.data.tables import as_frame
from segstats.models.coefficients import Labelled
from segstats.models.counts.fitted import FittedCounts
from segstats.models.counts.prediction import Prediction
from segstats.models.joinpoint.results import JoinpointResults
from segstats.models.results import Results, statistic
from segstats.models.segmented.results import SegmentedResults


class GaussianOnlyError(ValueError, AttributeError):
    """Something that only least squares has. As an `AttributeError`, it lets ``hasattr`` say no."""

    def __init__(self, name: str, family: str, instead: str) -> None:
        super().__init__(f"{name} has no meaning for family={family!r}. Use {instead}.")


def _refused(name: str, instead: str) -> Any:
    def refuse(results: Results) -> None:
        raise GaussianOnlyError(name, results.family, instead)

    return property(refuse, doc=f"Refused: use {instead}.")


class CountResults(Results):
    """What differs from least squares. As in statsmodels, a binomial fit predicts the chance of success."""

    _fitted: FittedCounts

    ssr = _refused("ssr", "deviance")
    mse_resid = _refused("mse_resid", "scale or pearson_chi2")
    rsquared = _refused("rsquared", "deviance and null_deviance")
    rsquared_adj = _refused("rsquared_adj", "deviance and null_deviance")
    ssr_lower_bound = _refused("ssr_lower_bound", "deviance_lower_bound")
    null_deviance = statistic("null_deviance", "The deviance of one rate for all the rows.")
    pearson_chi2 = statistic("pearson_chi2", "The sum of the squares of `resid_pearson`.")
    deviance_lower_bound = statistic("deviance_lower_bound", "No fit with k segments has a smaller deviance.")

    @cached_property
    def fittedvalues(self) -> Labelled:
        """The expected counts or, for a binomial fit, the chances of success, in the caller's row order."""
        return self._fitted.data.by_row(self._fitted.rates * self._own_exposure)

    @cached_property
    def resid(self) -> Labelled:
        """The counts less the expected counts."""
        fitted = self._fitted
        return fitted.data.by_row(
            fitted.data.y - fitted.rates * (1 if fitted.sizes is None else fitted.sizes)
        )

    @property
    def resid_response(self) -> Labelled:
        """`resid`, by its name in statsmodels' GLM."""
        return self.resid

    @cached_property
    def resid_pearson(self) -> Labelled:
        """`resid` over the standard deviation that the family gives it, at a dispersion of 1."""
        return self._fitted.data.by_row(self._fitted.fit.residuals())

    @cached_property
    def resid_deviance(self) -> Labelled:
        """The signed root of each row's deviance."""
        fitted = self._fitted
        (y, sizes) = self._fitted.data.weighted
        deviances = np.maximum(fitted.family.deviance(y, fitted.rates, sizes), 0)
        return fitted.data.by_row(np.sign(y - fitted.rates) * np.sqrt(deviances))

    @property
    def _own_exposure(self) -> Floats | float:
        sizes = self._fitted.sizes
        return 1.0 if sizes is None or self.family == "binomial" else sizes

    def _linked(
        self, exog: Matrix | Table | None, along: Column | None, exposure: Column | None, variances: bool
    ) -> tuple[Floats, Floats, pd.Index | None]:
        """Return the linear predictor with the exposure's offset, its variance, and the rows' labels."""
        fitted = self._fitted
        data = self._fitted.data
        if exposure is not None and self.family == "binomial":
            raise ValueError("exposure is for Poisson counts. Multiply the predicted chances by the trials.")
        usual: Column
        if exog is None and along is None:
            eta, variance = map(data.unsort, fitted.predict(data.x, data.axis, variances))
            index = data.index
            usual = data.unsort(self._own_exposure * np.ones(self.nobs))
        else:
            eta, variance, index = self._predict_new(exog, along, variances)
            name = data.counts.column if data.counts and self.family != "binomial" else None
            usual = as_frame(exog, "exog").get(name, 1.0) if name and exog is not None else 1.0
        given = to_pandas(usual if exposure is None else exposure, "exposure", index)
        if index is not None and (labels := row_labels(given)) is not None and not labels.equals(index):
            raise ValueError(
                "exposure and the predicted rows have different indexes. Align them, or pass arrays."
            )
        sizes = as_vector([given] if np.ndim(given) == 0 else given, "exposure")
        if len(sizes) not in (1, len(eta)) or (sizes <= 0).any():
            raise ValueError(f"exposure must be one positive number, or one for each of the {len(eta)} rows.")
        return eta + np.log(sizes), variance, index

    def predict(
        self,
        exog: Matrix | Table | None = None,
        along: Column | None = None,
        *,
        exposure: Column | None = None,
    ) -> Labelled:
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
        eta, _, index = self._linked(exog, along, exposure, variances=False)
        mean = self._fitted.family.mean(eta)
        return mean if index is None else pd.Series(mean, index)

    def forecast(
        self, steps: int = 1, exog: Matrix | Table | None = None, *, exposure: Column | None = None
    ) -> Labelled:
        """Continue the last segment along a regular axis; ``exposure`` is as for `predict`.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.SegmentedRegression.from_trend([1, 2, 4, 8], family="poisson").fit(1)
        >>> results.forecast(2).round(6).tolist()
        [16.0, 32.0]
        """
        along = self._following(steps)
        return self._on(along, self._fitted.family.mean(self._linked(exog, along, exposure, False)[0]))

    def get_prediction(  # type: ignore[override]
        self,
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
        return Prediction(self._fitted, *self._linked(exog, along, exposure, variances=True))


class SegmentedCountResults(CountResults, SegmentedResults):  # type: ignore[misc]
    """`SegmentedResults` for counts."""


class JoinpointCountResults(CountResults, JoinpointResults):  # type: ignore[misc]
    """`JoinpointResults` for counts."""
