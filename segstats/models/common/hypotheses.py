"""The covariance of the coefficients of groups, and tests of linear hypotheses about them."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.inference.groups.estimates import Estimates
from segstats.models.common.labelled import LabelledCommon
from segstats.models.common.members import HasCommonFit
from segstats.models.members.coefficients import Hypothesis, read_hypothesis

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


def _combination(fitted: LabelledCommon, matrix: Floats, what: str) -> Estimates:
    """Return ``matrix`` times all the coefficients. Groups are independent, or only one may be involved."""
    starts = np.cumsum([len(member.names) for member in fitted.members])[:-1]
    found = [
        fitted.combination(i, own) for i, own in enumerate(np.split(matrix, starts, axis=1)) if own.any()
    ]
    if len(found) > 1 and fitted.allows_for_shocks:
        raise ValueError(
            f"Under cov_type={fitted.cov_type!r} the groups may be correlated, so {what} cannot span them. "
            "Use reference= in jumps or slope_changes, or test_groups; or results.groups[name] for one group."
        )
    if not found:
        raise ValueError("r_matrix is all zero, so it tests nothing.")
    return Estimates(np.sum([each.values for each in found], axis=0), [each.parts[0] for each in found])


def cov_params(results: HasCommonFit) -> pd.DataFrame:
    """Return the covariance matrix of ``params``, if the groups are pooled or their errors independent."""
    names = results._fitted.names
    found = _combination(results._fitted, np.eye(len(names)), "cov_params")
    unknown = np.where(np.isnan(found.values), np.nan, 0.0)
    return pd.DataFrame(found.covariance() + unknown + unknown[:, None], names, names)


def t_test(results: HasCommonFit, r_matrix: Hypothesis) -> "ContrastResults":
    """Test linear hypotheses one at a time, such as ``"x[0] = x[1]"`` or ``"a:slope[1] = b:slope[1]"``.

    The argument and the result are as for ordinary results.
    """
    from statsmodels.stats.contrast import ContrastResults

    fitted = results._fitted
    matrix, null = read_hypothesis(fitted.names, r_matrix)
    found = _combination(fitted, matrix, "t_test")
    if np.isnan(found.values).any():
        raise ValueError("r_matrix asks for what the data cannot identify, or what the intercepts absorb.")
    with np.errstate(all="ignore"):
        t = (found.values - null) / found.errors
    common = {"effect": found.values, "sd": found.errors, "df_denom": float(found.df.min())}
    if fitted.options.errors.use_t:
        return ContrastResults(t=t, **common)
    return ContrastResults(statistic=t, distribution="norm", **common)
