"""What the results of the two models share."""

from copy import copy
from typing import Self, Unpack, cast

import numpy as np
import pandas as pd

from segstats.arrays import Ints, Keys
from segstats.data import options
from segstats.inference.covariance import CovarianceOptions, Lags
from segstats.inference.lack_of_fit import OptK
from segstats.models.coefficients import Coefficients
from segstats.models.effects import Effects
from segstats.models.fitted import Fitted
from segstats.models.model import REACHED_THROUGH, Model, Seed, call_text
from segstats.models.predictions import Predictions
from segstats.models.views import Views
from segstats.report.progress import watching
from segstats.report.subject import Subject


def statistic(name: str, doc: str) -> float:
    """Return a property that reads one of the fit's statistics."""
    return cast(float, property(lambda results: results._fitted.statistics[name], doc=doc))


class Results(Coefficients, Predictions, Effects, Views):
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
        True only if no other fit with k segments has a smaller SSR, and that was proved.
    family : str
    deviance : float
        What the search minimises; for least squares, `ssr`.
    is_descriptive : bool
        True if k was chosen to describe a smooth curve, and the evidence does not establish those breaks.
    season : tuple
        The periods of the season; empty if the model has none.
    call : str
        The explicit call that gives this fit.
    candidates : DataFrame or None
        The models that `auto_fit` compared.
    nobs, df_resid, scale
        As in statsmodels: the rows used, those less the coefficients, and the noise variance or dispersion.
    cov_type : str
    use_t : bool
    """

    def __init__(self, model: Model, fitted: Fitted) -> None:
        self._model = model
        self._fitted = fitted
        self.k = fitted.fit.k
        self.nobs = model.nobs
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
        REACHED_THROUGH.set((id(self._model), self._fitted.names))
        return self._model

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return self._fitted.fit.ssr

    @property
    def ssr_lower_bound(self) -> float:
        """No fit with k segments has a smaller SSR than this. It is 0.0 where no bound was computed."""
        return self._fitted.lower_bound

    @property
    def mse_resid(self) -> float:
        """``ssr / df_resid``."""
        return self.scale

    df_model = statistic("df_model", "The number of coefficients, less one for an intercept.")
    rsquared = statistic("rsquared", "The share of variance explained; uncentred if there is no intercept.")
    rsquared_adj = statistic("rsquared_adj", "`rsquared`, adjusted for the number of coefficients.")
    llf = statistic("llf", "The Gaussian log-likelihood.")
    aic = statistic("aic", "Akaike's criterion, counting the coefficients, the breaks and the variance.")
    bic = statistic("bic", "Schwarz's criterion, counting the same parameters as `aic`.")

    @property
    def breakpoints(self) -> Keys | pd.Index:
        """The k - 1 values of ``along`` at which a new segment starts."""
        labels = self._fitted.breaks.labels()
        data = self._fitted.data
        return labels.to_numpy(copy=True) if data.index is None and data.axis.kind == "number" else labels

    @property
    def break_indices(self) -> Ints:
        """For each break, the count of kept, sorted rows before it."""
        return self._fitted.fit.edges[1:-1].copy()

    @property
    def segments(self) -> pd.DataFrame:
        """A row a segment: its first and last value of ``along``, ``nobs``, ``ssr`` and coefficients."""
        return self._fitted.segments()

    @property
    def selection(self) -> pd.DataFrame | None:
        """The table of `path` if k was chosen, else None."""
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
        Results.__init__(other, self._model, fitted)
        return other

    def breakpoint_conf_int(self, alpha: float = 0.05, method: str = "profile") -> pd.DataFrame:
        """Return a confidence interval for each break, between its neighbours.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        method : {"profile", "bai", "delta"}, default "profile"
            "profile" spans the places that fit nearly as well as the best. "bai", for pieces that jump, is
            strucchange's interval, and far too short where they nearly meet. "delta", for joined lines, is
            R's symmetric one from ``breakpoint_bse``, and too short unless the bend is sharp.

        Returns
        -------
        DataFrame
            ``lower``, ``breakpoint`` and ``upper`` as values of ``along``, then ``lower_index`` and
            ``upper_index`` in the units of `break_indices`. Joined lines add ``lower_open`` and
            ``upper_open``: 1 where a limit is only the end of the data or the next break.

        Examples
        --------
        >>> import segstats
        >>> from statsmodels.datasets import nile
        >>> model = segstats.SegmentedRegression.from_formula("volume ~ 1", nile.load().data, along="year")
        >>> model.fit(2).breakpoint_conf_int(method="bai")
                lower  breakpoint   upper  lower_index  upper_index
        break
        0      1896.0      1899.0  1903.0           25           32
        """
        return self._fitted.break_table(alpha, method)

    def test_each_break(
        self, rng: Seed = 0, *, cov_type: str = "auto", replications: int = 999, progress: bool | None = None
    ) -> pd.DataFrame:
        """Test each break against one piece between its neighbours, allowing for the search and the noise.

        Given breakpoints were not searched for, so each has the plain F test of its place.

        Parameters
        ----------
        rng : int or numpy.random.Generator, default 0
            The seed of the simulation.
        cov_type : {"auto", "nonrobust", "HC0", "HAC"}, default "auto"
            The noise to allow for; by default what the residuals show, whatever the fit's own errors.
        replications : int, default 999
        progress : bool, optional
            As for ``fit``.

        Returns
        -------
        DataFrame
            A row a break: ``breakpoint``, ``statistic`` (the fall in the SSR over the noise variance, after
            whitening) and ``pvalue``. Both are NaN if no rows are left to show the noise.

        Examples
        --------
        >>> import segstats
        >>> from statsmodels.datasets import nile
        >>> model = segstats.SegmentedRegression.from_formula("volume ~ 1", nile.load().data, along="year")
        >>> (model.fit(3).test_each_break()["pvalue"] < 0.05).tolist()
        [False, True]
        """
        fitted = self._fitted
        count = options.replications(replications)
        generator = options.generator(rng)
        cov_type = CovarianceOptions.read(cov_type, None, None, self.nobs).cov_type
        with watching(fitted.fit.blocks.meter, "Simulating", progress):
            tests = fitted.each_break(cov_type)
            found = np.reshape([tests.test(j, count, generator) for j in range(self.k - 1)], (-1, 2))
        columns = {"breakpoint": fitted.breaks.labels(), "statistic": found[:, 0], "pvalue": found[:, 1]}
        return pd.DataFrame(columns, pd.RangeIndex(self.k - 1, name="break"))

    def diagnostics(self) -> pd.DataFrame:
        """Test the weighted residuals, taken in the order of ``along``.

        Returns
        -------
        DataFrame
            The ``statistic`` and ``pvalue`` of Durbin-Watson and Ljung-Box (autocorrelation), Jarque-Bera
            (normality), Breusch-Pagan and equal variance across segments, and lack of fit. NaN where the
            data cannot support a test.

        Examples
        --------
        >>> import segstats
        >>> data = segstats.simulate.piecewise_constant(500, k=2, rng=0)
        >>> segstats.SegmentedRegression(data.y, data.X).fit(2).diagnostics().index.tolist()
        ['Durbin-Watson', 'Ljung-Box', 'Jarque-Bera', 'Breusch-Pagan', 'Equal variance', 'Lack of fit']
        """
        return self._fitted.diagnostics()

    def opt_k(self, alpha: float = 0.05, noise_variance: float | None = None) -> OptK:
        """Estimate OPT_k, the mean squared distance from the true function to its best k-piece fit.

        Here k is this fit's own number of segments. A search puts the breaks where the noise flatters
        them; the estimate and its interval allow for that. With given breakpoints or a merging method, the
        distance is to the best function with this fit's breaks, which is at least OPT_k. Misfit finer than
        about ``sqrt(n) / 2`` rows goes unseen, and autocorrelated noise reads as misfit unless ``cov_type``
        is "auto".

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        noise_variance : float, optional
            The variance at weight 1, if known.

        Returns
        -------
        OptK
            With ``estimate``, ``lower``, ``upper``, ``pvalue`` and ``noise_variance``.

        Raises
        ------
        ValueError
            If there are too few rows.

        Examples
        --------
        >>> import numpy as np, segstats
        >>> t = np.linspace(0, 1, 4000)
        >>> y = 10 * t**2 + np.random.default_rng(0).normal(size=4000)
        >>> found = segstats.SegmentedRegression.from_trend(y, t).fit(2).opt_k()
        >>> found.lower < 100 / 2880 < found.upper
        True
        """
        alpha = options.number(alpha, "alpha", below=1)
        if noise_variance is not None:
            noise_variance = options.number(noise_variance, "noise_variance", or_equal=True)
        return self._fitted.opt_k(alpha, noise_variance)


def subject_of(results: Results) -> Subject:
    """Return what a report may read of these results."""
    return results._fitted
