"""Intervals for the coefficients, their covariance, and Wald tests of linear hypotheses about them."""

import re
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from segstats.arrays import Floats
from segstats.data.numbers import as_floats
from segstats.models.labelled import LabelledFit
from segstats.models.members import HasFit

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

Hypothesis: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]

LISTED_NAMES = 12  # A message leaves out the middle of a longer list of coefficients.
RANK_TOLERANCE = 1e-13  # A relatively smaller eigenvalue marks a hypothesis that the others imply.
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def _quote_numeric_name(text: str, names: list[str]) -> str:
    """Read the 2020 of ``"2020 = 0"`` as a name, where nothing else could be one."""
    found = re.fullmatch(rf"\s*({NUMBER})\s*(?:=\s*({NUMBER})\s*)?", text)
    if found and found[1] in names and found[2] not in names:
        return f"Q('{found[1]}') = {found[2] or 0}"
    return text


def conf_int(self: HasFit, alpha: float = 0.05) -> Floats | pd.DataFrame:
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


def cov_params(self: HasFit) -> Floats | pd.DataFrame:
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


def read_hypothesis(names: list[str], r_matrix: Hypothesis) -> tuple[Floats, Floats]:
    """Return the R and q of the hypothesis ``R @ params = q`` about coefficients with these names."""
    from patsy import DesignInfo, PatsyError

    lines = [r_matrix] if isinstance(r_matrix, str) else r_matrix
    if isinstance(lines, list) and lines and all(isinstance(line, str) for line in lines):
        r_matrix = [_quote_numeric_name(str(line), names) for line in lines]
        names = [f"Q('{name}')" if re.fullmatch(NUMBER, name) else name for name in names]
    try:
        constraint = DesignInfo(names).linear_constraint(r_matrix)
    except (PatsyError, ValueError) as error:
        if len(names) > LISTED_NAMES:
            names = [*names[:6], "...", *names[-3:]]
        cause = getattr(error, "message", str(error))
        raise ValueError(f"r_matrix is not a hypothesis about {', '.join(names)}: {cause}.") from None
    return as_floats(constraint.coefs, "r_matrix"), constraint.constants.ravel()


def _hypothesis(fitted: LabelledFit, r_matrix: Hypothesis) -> tuple[Floats, Floats, Floats]:
    """Return the estimate of ``R @ params``, its value under the hypothesis, and its covariance."""
    matrix, null = read_hypothesis(fitted.names, r_matrix)
    effect, covariance = fitted.contrast(matrix)
    if np.isnan(effect).any():
        raise ValueError("r_matrix involves a coefficient that its segment cannot identify (NaN in params).")
    return effect, null, covariance


def t_test(self: HasFit, r_matrix: Hypothesis, use_t: bool | None = None) -> "ContrastResults":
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

    effect, null, covariance = _hypothesis(self._fitted, r_matrix)
    sd = np.sqrt(np.diag(covariance))
    with np.errstate(all="ignore"):
        t = (effect - null) / self._fitted.testable(sd)
    if use_t is None:
        use_t = self.use_t
    if use_t:
        return ContrastResults(effect=effect, t=t, sd=sd, df_denom=self._fitted.covariance.df)
    return ContrastResults(
        effect=effect, statistic=t, sd=sd, df_denom=self._fitted.covariance.df, distribution="norm"
    )


def wald_test(
    self: HasFit, r_matrix: Hypothesis, use_f: bool | None = None, scalar: bool = True
) -> "ContrastResults":
    """Test linear hypotheses jointly.

    Parameters
    ----------
    r_matrix : str, array_like or tuple
        As for `t_test`; commas separate hypotheses in text.
    use_f : bool, optional
        Use the F distribution rather than chi-squared. The default is ``use_t``.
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

    effect, null, covariance = _hypothesis(self._fitted, r_matrix)
    sd = np.sqrt(np.diag(covariance))
    if not (sd > 0).all():
        raise ValueError(
            "A row of r_matrix has no sampling variance: it is zero or held, or the fit is perfect."
        )
    # On the scale of correlations, the rank does not depend on the regressors' units.
    t = (effect - null) / sd
    correlation = covariance / np.outer(sd, sd)
    rank = int(np.linalg.matrix_rank(correlation, hermitian=True, rtol=RANK_TOLERANCE))
    wald = float(t @ np.linalg.pinv(correlation, hermitian=True, rtol=RANK_TOLERANCE) @ t)
    statistic = wald if scalar else np.array([[wald]])
    if use_f is None:
        use_f = self.use_t
    if use_f:
        return ContrastResults(F=statistic / rank, df_denom=self._fitted.covariance.df, df_num=rank)
    return ContrastResults(statistic=statistic, df_denom=rank, distribution="chi2", dist_args=(rank,))


def f_test(self: HasFit, r_matrix: Hypothesis) -> "ContrastResults":
    """Test linear hypotheses jointly with the F distribution; see `wald_test`.

    Examples
    --------
    >>> import segstats
    >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
    >>> round(results.f_test("level[0] = level[1]").fvalue, 6)
    150.0
    """
    return wald_test(self, r_matrix, use_f=True)
