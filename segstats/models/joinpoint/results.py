"""The results of a fit whose lines meet."""

from functools import cached_property

import pandas as pd

from segstats.arrays import Floats
from segstats.models.joinpoint.labelled import LabelledLines
from segstats.models.members import counts
from segstats.models.results import Results


class JoinpointResults(Results):
    """A fitted `JoinpointRegression`, as its ``fit`` returns it.

    ``params`` holds ``Intercept``, ``slope[0]``, ``slope[1]``, ... and the covariates' coefficients. The
    intercept is the first line's value where ``along`` is 0 or, for times, at the first one. All errors
    allow for the breaks being estimated, and each break takes a degree of freedom, as in R's segmented.

    Examples
    --------
    >>> import segstats
    >>> segstats.JoinpointRegression([0, 2, 4, 6, 6, 4, 2, 0]).fit(2).params.round(6).tolist()[1:]
    [2.0, -2.0]
    """

    _fitted: LabelledLines

    def slopes(self, alpha: float = 0.05, method: str = "profile") -> pd.DataFrame:
        """Return each segment's slope.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        method : {"profile", "wald"}, default "profile"
            "profile" spans the slopes of every fit that is nearly as good, wherever its breaks are. A limit
            is infinite if the segment may be too short to have a slope. "wald" is the estimate give or take
            so many errors, as in `conf_int`, and is too short unless the bends are sharp. The errors and
            p-values are Wald's under both, and so are the intervals if the breakpoints were given.

        Returns
        -------
        DataFrame
            A row a segment: ``estimate``, ``std_err``, ``statistic``, ``pvalue``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.JoinpointRegression([0, 2, 4, 6, 6, 4, 2, 0]).fit(2)
        >>> results.slopes()["estimate"].round(6).tolist()
        [2.0, -2.0]
        """
        return self._fitted.slope_table(alpha, method)

    def slope_changes(self, alpha: float = 0.05, method: str = "profile") -> pd.DataFrame:
        """Return the slope after each break less the slope before it.

        A break is put where the change looks largest, so these p-values overstate the evidence that there
        is one. `JoinpointRegression.test_break` allows for that.

        Parameters
        ----------
        alpha : float, default 0.05
        method : {"profile", "wald"}, default "profile"
            As for `slopes`.

        Returns
        -------
        DataFrame
            A row a break, with the columns of `slopes`.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.JoinpointRegression([0, 2, 4, 6, 6, 4, 2, 0]).fit(2)
        >>> results.slope_changes()["estimate"].round(6).tolist()
        [-4.0]
        """
        return self._fitted.slope_changes(alpha, method)

    @property
    def breakpoint_bse(self) -> Floats:
        """The breakpoints' delta-method standard errors, in the unit that slopes are per; 0 if given."""
        return self._fitted.knot_errors()


class JoinpointCountResults(JoinpointResults):
    """`JoinpointResults` for counts, with the further members of statsmodels' GLM."""

    null_deviance = property(counts.null_deviance)
    pearson_chi2 = property(counts.pearson_chi2)
    deviance_lower_bound = property(counts.deviance_lower_bound)
    resid_response = property(counts.resid_response)
    resid_deviance = cached_property(counts.resid_deviance)
    predict = counts.predict
    forecast = counts.forecast
    get_prediction = counts.get_prediction  # type: ignore[assignment]
