"""Estimates, their errors, and tests of linear hypotheses about them."""

import re
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from segstats.arrays import Floats
from segstats.data.numbers import as_floats
from segstats.models.fitted import Fitted
from segstats.structures.continuous.held_fit import HeldFit

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

Labelled: TypeAlias = Floats | pd.Series  # a Series if the data came from pandas
Hypothesis: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def _quote_subject(text: str, names: list[str]) -> str:
    """Read the 2020 of ``"2020 = 0"`` as a name, where nothing else could be one."""
    found = re.fullmatch(rf"\s*({NUMBER})\s*(?:=\s*({NUMBER})\s*)?", text)
    if found and found[1] in names and found[2] not in names:
        return f"Q('{found[1]}') = {found[2] or 0}"
    return text


class Coefficients:
    """The part of a results object that concerns ``params``."""

    _fitted: Fitted
    use_t: bool

    def _labelled(self, values: Floats) -> Labelled:
        return values if self._fitted.data.index is None else pd.Series(values, self._fitted.names)

    @cached_property
    def params(self) -> Labelled:
        """The coefficients; NaN where a segment's rows cannot identify one."""
        return self._labelled(self._fitted.params)

    @cached_property
    def bse(self) -> Labelled:
        """The standard errors of `params`."""
        return self._labelled(self._fitted.bse)

    @cached_property
    def tvalues(self) -> Labelled:
        """Each coefficient over its standard error; NaN if it was held."""
        with np.errstate(all="ignore"):
            return self.params / self._testable(self._fitted.bse)

    def _testable(self, errors: Floats) -> Floats:
        """Return standard errors, with NaN for what is known exactly because it was held."""
        return np.where((errors == 0) & isinstance(self._fitted.fit.working, HeldFit), np.nan, errors)

    @cached_property
    def pvalues(self) -> Labelled:
        """The two-sided p-values of `tvalues`."""
        return self._labelled(self._fitted.pvalues(np.asarray(self.tvalues)))

    def conf_int(self, alpha: float = 0.05) -> Floats | pd.DataFrame:
        """Return confidence intervals for `params`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame or ndarray
            The lower and upper limits, in columns 0 and 1.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
        >>> results.conf_int().round(1).tolist()
        [[0.4, 3.6], [10.4, 13.6]]
        """
        fitted = self._fitted
        limits = fitted.params[:, None] + fitted.bse[:, None] * [-1, 1] * fitted.critical(alpha)
        return limits if fitted.data.index is None else pd.DataFrame(limits, fitted.names)

    def cov_params(self) -> Floats | pd.DataFrame:
        """Return the covariance matrix of `params`.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
        >>> results.cov_params().round(2).tolist()
        [[0.33, 0.0], [0.0, 0.33]]
        """
        names = self._fitted.names
        matrix = self._fitted.contrast(np.eye(len(names)))[1]
        return matrix if self._fitted.data.index is None else pd.DataFrame(matrix, names, names)

    def _hypothesis(self, r_matrix: Hypothesis) -> tuple[Floats, Floats, Floats]:
        """Return the estimate of ``R @ params``, its value under the hypothesis, and its covariance."""
        from patsy import DesignInfo, PatsyError

        names = self._fitted.names
        lines = [r_matrix] if isinstance(r_matrix, str) else r_matrix
        if isinstance(lines, list) and lines and all(isinstance(line, str) for line in lines):
            r_matrix = [_quote_subject(str(line), names) for line in lines]
            names = [f"Q('{name}')" if re.fullmatch(NUMBER, name) else name for name in names]
        try:
            constraint = DesignInfo(names).linear_constraint(r_matrix)
        except (PatsyError, ValueError) as error:
            names = names if len(names) <= 12 else [*names[:6], "...", *names[-3:]]
            cause = getattr(error, "message", str(error))
            raise ValueError(f"r_matrix is not a hypothesis about {', '.join(names)}: {cause}.") from None
        effect, covariance = self._fitted.contrast(as_floats(constraint.coefs, "r_matrix"))
        if np.isnan(effect).any():
            raise ValueError(
                "r_matrix involves a coefficient that its segment cannot identify (NaN in params)."
            )
        return effect, constraint.constants.ravel(), covariance

    def t_test(self, r_matrix: Hypothesis, use_t: bool | None = None) -> "ContrastResults":
        """Test linear hypotheses one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"slope[0] = slope[1]"``, a matrix R for ``R @ params = 0``, or ``(R, q)``.
            In text a number is a number, so write a covariate that is labelled 0 as ``Q('0')``.
        use_t : bool, optional
            By default as for the fit.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import segstats
        >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
        >>> results.t_test("level[1] = level[0]").effect.round(6).tolist()
        [10.0]
        """
        from statsmodels.stats.contrast import ContrastResults

        effect, null, covariance = self._hypothesis(r_matrix)
        sd = np.sqrt(np.diag(covariance))
        with np.errstate(all="ignore"):
            t = (effect - null) / self._testable(sd)
        if self.use_t if use_t is None else use_t:
            return ContrastResults(effect=effect, t=t, sd=sd, df_denom=self._fitted.covariance.df)
        return ContrastResults(
            effect=effect, statistic=t, sd=sd, df_denom=self._fitted.covariance.df, distribution="norm"
        )

    def wald_test(
        self, r_matrix: Hypothesis, use_f: bool | None = None, scalar: bool = True
    ) -> "ContrastResults":
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for `t_test`; commas separate hypotheses in text.
        use_f : bool, optional
            Use the F law rather than chi-squared. The default is ``use_t``.
        scalar : bool, default True
            Give the statistic as a float rather than a 1 by 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import segstats
        >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
        >>> round(results.wald_test("level[0] = 2, level[1] = 11", use_f=False).statistic, 6)
        3.0
        """
        from statsmodels.stats.contrast import ContrastResults

        effect, null, covariance = self._hypothesis(r_matrix)
        sd = np.sqrt(np.diag(covariance))
        if not (sd > 0).all():
            raise ValueError(
                "A row of r_matrix has no sampling variance: it is zero or held, or the fit is perfect."
            )
        # On the scale of correlations, the rank does not depend on the regressors' units.
        t = (effect - null) / sd
        correlation = covariance / np.outer(sd, sd)
        rank = int(np.linalg.matrix_rank(correlation, hermitian=True, rtol=1e-13))
        wald = float(t @ np.linalg.pinv(correlation, hermitian=True, rtol=1e-13) @ t)
        statistic = wald if scalar else np.array([[wald]])
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=statistic / rank, df_denom=self._fitted.covariance.df, df_num=rank)
        return ContrastResults(statistic=statistic, df_denom=rank, distribution="chi2", dist_args=(rank,))

    def f_test(self, r_matrix: Hypothesis) -> "ContrastResults":
        """Test linear hypotheses jointly with the F law; see `wald_test`.

        Examples
        --------
        >>> import segstats
        >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
        >>> round(results.f_test("level[0] = level[1]").fvalue, 6)
        150.0
        """
        return self.wald_test(r_matrix, use_f=True)
