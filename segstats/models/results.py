"""What the results of the two models share: the public face of a `LabelledFit`.

The attributes and properties are defined here. The end of the class names the file of every other method.
"""

from copy import copy
from functools import cached_property
from typing import Self, Unpack

import numpy as np
import pandas as pd

from segstats.arrays import Bools, Ints, Keys
from segstats.inference.covariance import Lags
from segstats.models.calls import call_text
from segstats.models.labelled import LabelledFit
from segstats.models.likelihood import Vector
from segstats.models.members import coefficients, effects, inference, predictions, rows, views
from segstats.models.model import REACHED_THROUGH, Model
from segstats.models.storing import saving
from segstats.report.notes import in_brief
from segstats.report.subject import ReportSource


class Results:
    """A fitted model. Anything of size n is computed on first use.

    Attributes
    ----------
    k : int
        The number of segments.
    method : str
        The search that was used, or "fixed" for given breakpoints.
    min_size : int
        The fewest rows that a segment was allowed.
    is_optimal : bool
        True only if no other fit with k segments has a smaller SSR, and that was proved. For a robust fit
        this concerns the kept rows, as do all the measures of fit; the choice of `outliers` is not proved.
        With a penalty, no fit with any k has a smaller penalised SSR.
    family : str
        "gaussian" for least squares, or the family of the counts.
    deviance : float
        What the search minimises; for least squares, `ssr`.
    is_descriptive : bool
        True if the default chose several segments to describe the data, and no break `is_established`.
    season : tuple
        The periods of the season; empty if the model has none.
    call : str
        The explicit call that gives this fit.
    candidates : DataFrame or None
        The models that `auto_fit` compared.
    nobs : int
        The number of rows used.
    df_resid : float
        The rows less the coefficients.
    scale : float
        The noise variance or, for counts, the dispersion.
    cov_type : str
        The kind of standard errors.
    use_t : bool
        Whether tests and intervals use Student's t, and not the normal law.
    """

    def __init__(self, fitted: LabelledFit) -> None:
        self._fitted = fitted
        self.k = fitted.fit.k
        self.nobs = fitted.model.nobs
        self.method = fitted.search.method
        self.min_size = fitted.search.min_size
        self.family = fitted.family.name
        self.scale = fitted.covariance.scale
        self.df_resid = fitted.df_resid
        self.cov_type = fitted.covariance.options.cov_type
        self.use_t = fitted.covariance.options.use_t
        self.is_optimal = fitted.is_optimal
        self.deviance = fitted.fit.deviance
        self.is_descriptive = fitted.search.is_descriptive
        self.call = fitted.call
        self.candidates = fitted.candidates
        self.season = () if fitted.season is None else fitted.season.periods

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        REACHED_THROUGH.set((id(self._fitted.whole_model), self._fitted.names))
        return self._fitted.whole_model

    @property
    def is_established(self) -> Bools:
        """For each break, whether the evidence supports it, given the search and the noise.

        It is True where the p-value of `test_each_break` is below 0.05.
        """
        return self._fitted.verdicts.is_established

    # The coefficients

    @cached_property
    def params(self) -> Vector:
        """The coefficients; NaN where a segment's rows cannot identify one."""
        return self._fitted.by_coefficient(self._fitted.params)

    @cached_property
    def bse(self) -> Vector:
        """The standard errors of `params`."""
        return self._fitted.by_coefficient(self._fitted.bse)

    @cached_property
    def tvalues(self) -> Vector:
        """Each coefficient over its standard error; NaN if it was held."""
        with np.errstate(all="ignore"):
            return self.params / self._fitted.testable(self._fitted.bse)

    @cached_property
    def pvalues(self) -> Vector:
        """The two-sided p-values of `tvalues`."""
        return self._fitted.by_coefficient(self._fitted.pvalues(np.asarray(self.tvalues)))

    # A value for each row, in the caller's order. For Dask data these are lazy.

    @cached_property
    def fittedvalues(self) -> Vector:
        """The fitted values. For counts they are the expected counts, or the chances of success."""
        return rows.fitted_values(self._fitted)

    @cached_property
    def resid(self) -> Vector:
        """The response less its expected value, in the caller's row order. For Dask data it is lazy."""
        return rows.residuals(self._fitted)

    @cached_property
    def resid_pearson(self) -> Vector:
        """The weighted residuals over their standard deviation; for counts, at a dispersion of 1."""
        return rows.pearson_residuals(self._fitted, self.scale)

    @cached_property
    def seasonal(self) -> Vector:
        """The season's part of the fitted values, with mean zero over a cycle; zeros if there is none."""
        return rows.seasonal(self._fitted)

    @cached_property
    def outliers(self) -> Vector:
        """True for each row that a robust fit set aside; all False for an ordinary fit."""
        return rows.outliers(self._fitted)

    # Measures of fit

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        self._fitted.likelihood.require_least_squares("ssr", instead="deviance")
        return self._fitted.fit.ssr

    @property
    def ssr_lower_bound(self) -> float:
        """No fit with k segments has a smaller SSR than this. It is 0.0 where no bound was computed."""
        self._fitted.likelihood.require_least_squares("ssr_lower_bound", instead="deviance_lower_bound")
        return self._fitted.lower_bound

    @property
    def mse_resid(self) -> float:
        """``ssr / df_resid``."""
        self._fitted.likelihood.require_least_squares("mse_resid", instead="scale or pearson_chi2")
        return self.scale

    @property
    def rsquared(self) -> float:
        """The share of variance explained; uncentred if there is no intercept."""
        self._fitted.likelihood.require_least_squares("rsquared", instead="deviance and null_deviance")
        return self._fitted.statistics["rsquared"]

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the number of coefficients."""
        self._fitted.likelihood.require_least_squares("rsquared_adj", instead="deviance and null_deviance")
        return self._fitted.statistics["rsquared_adj"]

    @property
    def df_model(self) -> float:
        """The number of coefficients, less one for an intercept."""
        return self._fitted.statistics["df_model"]

    @property
    def llf(self) -> float:
        """The log-likelihood; NaN for the quasi-Poisson family."""
        return self._fitted.statistics["llf"]

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the coefficients, the breaks and the variance."""
        return self._fitted.statistics["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting the same parameters as `aic`."""
        return self._fitted.statistics["bic"]

    # The breaks and the segments

    @property
    def breakpoints(self) -> Keys | pd.Index:
        """The k - 1 values of ``along`` at which a new segment starts."""
        labels = self._fitted.breaks.labels()
        data = self._fitted.data
        if data.index is None and data.axis.kind == "number":
            return labels.to_numpy(copy=True)
        return labels

    @property
    def break_indices(self) -> Ints:
        """For each break, the count of complete, sorted rows before it, outliers included."""
        return rows.break_indices(self._fitted)

    @property
    def segments(self) -> pd.DataFrame:
        """A row a segment: its first and last value of ``along``, ``nobs``, ``ssr`` and coefficients."""
        return self._fitted.segments()

    @property
    def selection(self) -> pd.DataFrame | None:
        """The table of `SegmentedRegression.path` if k was chosen, else None."""
        return self._fitted.selection

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **cov_kwds: Unpack[Lags]
    ) -> Self:
        """Return the same fit with other errors, without searching again.

        Parameters
        ----------
        cov_type : str, default "HC1"
            As for ``fit``.
        use_t : bool, optional
            By default as for these results, as in statsmodels.
        **cov_kwds
            For HAC: ``maxlags``, ``kernel`` and ``use_correction``.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 10, 12, 14], degree=0).fit(2)
        >>> results.get_robustcov_results("HC1").bse.round(2).tolist()
        [0.58, 1.15]
        """
        fitted = self._fitted.with_errors(cov_type, cov_kwds, self.use_t if use_t is None else use_t)
        fitted.call += "." + call_text("get_robustcov_results", repr(cov_type), use_t=use_t, **cov_kwds)
        other = copy(self)
        for name in ("bse", "tvalues", "pvalues"):
            vars(other).pop(name, None)
        Results.__init__(other, fitted)
        return other

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {in_brief(self._fitted)}>"

    # The other methods, each from its file in members/.

    conf_int = coefficients.conf_int
    cov_params = coefficients.cov_params
    t_test = coefficients.t_test
    wald_test = coefficients.wald_test
    f_test = coefficients.f_test

    predict = predictions.predict
    forecast = predictions.forecast
    get_prediction = predictions.get_prediction

    jumps = effects.jumps
    slope_changes = effects.slope_changes
    counterfactual = effects.counterfactual
    percent_change = effects.percent_change
    equations = effects.equations

    breakpoint_conf_int = inference.breakpoint_conf_int
    test_each_break = inference.test_each_break
    diagnostics = inference.diagnostics
    opt_k = inference.opt_k

    summary = views.summary
    plot = views.plot
    plot_coefficients = views.plot_coefficients
    plot_diagnostics = views.plot_diagnostics
    plot_selection = views.plot_selection
    plot_profile = views.plot_profile
    to_html = views.to_html
    _repr_html_ = views.card

    save = saving.save


def subject_of(results: Results) -> ReportSource:
    """Return what a report may read of these results."""
    return results._fitted
