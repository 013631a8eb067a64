"""Inference about the breaks, and checks of the fit."""

import pandas as pd

from segstats.data import options
from segstats.data.outliers import places
from segstats.inference.covariance import CovarianceOptions
from segstats.inference.lack_of_fit import OptK
from segstats.models.members import HasFit
from segstats.models.model import Seed
from segstats.report.progress import watching


def breakpoint_conf_int(self: HasFit, alpha: float = 0.05, method: str = "profile") -> pd.DataFrame:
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
    table = self._fitted.break_table(alpha, method)
    outliers = self._fitted.outliers
    if outliers is None:
        return table
    lower, _ = places(outliers.data, outliers.is_outlier, table["lower_index"].to_numpy())
    _, upper = places(outliers.data, outliers.is_outlier, table["upper_index"].to_numpy())
    return table.assign(lower_index=lower, upper_index=upper)


def test_each_break(
    self: HasFit,
    rng: Seed = 0,
    *,
    cov_type: str = "auto",
    replications: int = 999,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test each break against one piece between its neighbours, allowing for the search and the noise.

    By default this is the likelihood-ratio test behind `is_established`, in which slow noise or a smooth
    curve may take the break's place. Another ``cov_type`` simulates the largest F statistic. Given
    breakpoints were not searched for, so each is tested at its own place alone.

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
        A row a break: ``breakpoint``, ``statistic`` (the likelihood ratio, or the fall in the SSR over the
        noise variance) and ``pvalue``. The p-value is NaN if no rows are left to show the noise.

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
    cov_type = CovarianceOptions.read(cov_type, None, None, fitted.axis.size).cov_type
    if cov_type == "auto":
        tests = fitted.verdicts
    else:
        with watching(fitted.fit.blocks.meter, "Simulating", progress):
            tests = fitted.simulated_verdicts(cov_type, count, generator)
    columns = {"breakpoint": fitted.breaks.labels(), "statistic": tests.statistics, "pvalue": tests.pvalues}
    return pd.DataFrame(columns, pd.RangeIndex(fitted.fit.k - 1, name="break"))


def diagnostics(self: HasFit) -> pd.DataFrame:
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


def opt_k(self: HasFit, alpha: float = 0.05, noise_variance: float | None = None) -> OptK:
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
