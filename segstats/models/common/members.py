"""The methods of `CommonBreakResults` that compare the groups, and that show and save the fit."""

import os
from collections.abc import Hashable
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from segstats.data import options
from segstats.io.writing import write_text
from segstats.models.common import comparing, effects, views
from segstats.models.common.labelled import LabelledCommon
from segstats.models.members.effects import NATURAL, break_number
from segstats.models.storing.common import save_common
from segstats.report.effects import growth
from segstats.report.effects.given import degenerate
from segstats.warning import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType
    from statsmodels.iolib.summary import Summary


class HasCommonFit(Protocol):
    """What these methods need of the results."""

    _fitted: LabelledCommon


def _warned(results: HasCommonFit) -> LabelledCommon:
    """Return the fit, with a warning if some piece has no finite estimate."""
    fitted = results._fitted
    for label, member in zip(fitted.groups.labels, fitted.members, strict=False):
        if degenerate(member):
            warn(
                f"The segments {degenerate(member)} of the group {label!r} have no finite estimate, since "
                "some of their counts are all zero or all successes. Do not trust changes that involve them."
            )
    return fitted


def jumps(results: HasCommonFit, alpha: float = 0.05, *, reference: Hashable | None = None) -> pd.DataFrame:
    """Return each group's later piece less its earlier one, both at the common breakpoint.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the confidence level.
    reference : label, optional
        A group whose jump is subtracted from every other's: a controlled interrupted time series. With a
        family, the exponential of that difference is a ratio of rate ratios, or of odds ratios. Under
        ``cov_type="auto"`` and "HAC", its error is fitted to the noise of the difference between the groups.

    Returns
    -------
    DataFrame
        A row for each group and break: ``estimate``, ``std_err``, ``statistic``, ``pvalue``, ``lower`` and
        ``upper``.

    Examples
    --------
    >>> import pandas as pd, segstats
    >>> wide = pd.DataFrame({"control": [1, 2, 3, 5, 6, 7], "treated": [5, 6, 7, 15, 18, 21]})
    >>> results = segstats.SegmentedRegression.from_trend(wide).fit(breakpoints=[3])
    >>> results.jumps()["estimate"].round(6).tolist()
    [1.0, 7.0]
    >>> results.jumps(reference="control")["estimate"].round(6).tolist()
    [6.0]
    """
    return effects.jumps(_warned(results), reference, alpha)


def slopes(results: HasCommonFit, alpha: float = 0.05, *, reference: Hashable | None = None) -> pd.DataFrame:
    """Return each group's slope in each segment. The arguments and the columns are those of `jumps`."""
    return effects.slopes(_warned(results), reference, alpha)


def slope_changes(
    results: HasCommonFit, alpha: float = 0.05, *, reference: Hashable | None = None
) -> pd.DataFrame:
    """Return each group's change of slope at each break. The arguments and columns are those of `jumps`."""
    return effects.slope_changes(_warned(results), reference, alpha)


def counterfactual(
    results: HasCommonFit, index: int = -1, alpha: float = 0.05, *, reference: Hashable | None = None
) -> pd.DataFrame:
    """Compare each group's fit after a break with its piece before it, continued.

    Parameters
    ----------
    index : int, default -1
        Which break, from 0; by default the last.
    alpha : float, default 0.05
    reference : label, optional
        A group whose own change is added to every other's counterfactual, at that other group's rows. With a
        family it is added on the link's scale, so a rate would have changed by the reference's ratio.

    Returns
    -------
    DataFrame
        The columns of ordinary results, indexed by the group and ``along``. The running total is each group's
        own or, if they are pooled, that of all.

    Examples
    --------
    >>> import pandas as pd, segstats
    >>> wide = pd.DataFrame({"control": [1, 2, 3, 5, 6, 7], "treated": [5, 6, 7, 15, 18, 21]})
    >>> results = segstats.SegmentedRegression.from_trend(wide).fit(breakpoints=[3])
    >>> results.counterfactual(reference="control")["counterfactual"].round(6).tolist()
    [9.0, 10.0, 11.0]
    """
    return effects.counterfactual(_warned(results), break_number(index, results._fitted.k), reference, alpha)


def percent_change(
    results: HasCommonFit,
    alpha: float = 0.05,
    *,
    base: float = NATURAL,
    start: object = None,
    end: object = None,
    method: str = "profile",
    reference: Hashable | None = None,
) -> pd.DataFrame:
    """Return each group's percent change per unit of ``along``, as ordinary results do.

    By default the average is over the span in which every group has rows. With a ``reference``, it is the
    ratio of each other group to that one that changes by so many percent. The intervals are Wald's, and
    ``method="nci"`` is refused.
    """
    if options.choice(method, "method", growth.METHODS) == "nci":
        raise ValueError(
            "method='nci' is not offered with groups. Give each its own breaks, with fit_groups."
        )
    given = None if base is NATURAL else options.number(base, "base", above=1)
    base = growth.choose_base(results._fitted.members[0], given)
    return effects.percent_change(_warned(results), reference, alpha, base, start, end)


def test_groups(results: HasCommonFit) -> pd.DataFrame:
    """Test whether the groups' fitted functions are parallel, and whether they coincide.

    Parallel functions differ by one constant throughout, so their slopes and their jumps are equal. Shared
    terms are held at their means, and seasons are left out. These are Wald tests, given the breaks. Under
    ``cov_type="auto"`` and "HAC" each group is tested against the first, with Bonferroni's bound.

    Returns
    -------
    DataFrame
        The F ``statistic`` and ``pvalue`` of "parallel" and of "coincident".

    Examples
    --------
    >>> import pandas as pd, segstats
    >>> wide = pd.DataFrame({"a": [1, 3, 2, 11, 12, 13], "b": [7, 6, 8, 18, 16, 17]})
    >>> tests = segstats.SegmentedRegression.from_trend(wide, degree=0).fit(2).test_groups()
    >>> (tests["pvalue"] < 0.05).to_dict()
    {'parallel': False, 'coincident': True}
    """
    return comparing.test_groups(_warned(results))


def test_each_break(results: HasCommonFit) -> pd.DataFrame:
    """Test each common break, allowing for the search, each group's noise and the shocks that they share.

    The ``statistic`` is the sum of the groups' likelihood ratios. For given breakpoints it is the largest of
    their F statistics, and the ``pvalue`` has Bonferroni's bound.
    """
    fitted = results._fitted
    tests = fitted.verdicts
    columns = {"breakpoint": fitted.breaks.labels(), "statistic": tests.statistics, "pvalue": tests.pvalues}
    return pd.DataFrame(columns, pd.RangeIndex(fitted.k - 1, name="break"))


def breakpoint_conf_int(results: HasCommonFit, alpha: float = 0.05) -> pd.DataFrame:
    """Return a profile-likelihood interval for each break, from the sum of the groups' profiles.

    It allows for the noise that the residuals show, whatever the fit's own errors.
    """
    return comparing.break_table(results._fitted, alpha)


def summary(
    results: HasCommonFit, alpha: float = 0.05, *, reference: Hashable | None = None, title: str | None = None
) -> "Summary":
    """Summarise the fit as statsmodels does, with the effects against a reference group first.

    Parameters
    ----------
    alpha : float, default 0.05
    reference : label, optional
        By default a group named "control", "reference", "placebo" or "untreated", or else the first of two.
    title : str, optional
        In place of the usual heading.

    Returns
    -------
    statsmodels.iolib.summary.Summary
    """
    alpha = options.number(alpha, "alpha", below=1)
    return views.account(results._fitted, reference, alpha).summary(title)


def plot(
    results: HasCommonFit,
    ax: "Axes | None" = None,
    *,
    counterfactual: bool | int = False,
    reference: Hashable | None = None,
    color: "ColorType | list[ColorType] | None" = None,
    label: str | None = None,
    bands: bool = False,
) -> "Figure":
    """Plot each group's data and fit, with any season and covariates left in, and the common breaks.

    Up to six groups of like size share a panel, with a colour each. Others get a panel each, up to 24. Pooled
    groups are shown by their mean at each value of ``along``, less their intercepts.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
        Where to draw up to six groups. By default, in a new figure.
    counterfactual : bool or int, default False
        True to draw the counterfactual from the last break, or the number of a break.
    reference : label, optional
        As for `counterfactual`.
    color : list of matplotlib colours, optional
        One for each group, or just one if they are pooled.
    label : str, optional
        Put before each group's name, for fits that share axes.
    bands : bool, default False
        This plot has none, so True is refused.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if bands:
        raise ValueError(
            "bands=True is not offered with groups. For one group, use results.groups[name].plot()."
        )
    j = None
    if not isinstance(counterfactual, bool | np.bool_):
        j = break_number(counterfactual, results._fitted.k)
    elif counterfactual:
        j = break_number(-1, results._fitted.k)
    elif reference is not None:
        raise ValueError("In a plot, reference is for the counterfactual. Pass counterfactual=True too.")
    return views.picture(results._fitted, j, reference).draw(ax, color, label)


def to_html(
    results: HasCommonFit,
    path: str | os.PathLike[str] | None = None,
    *,
    alpha: float = 0.05,
    reference: Hashable | None = None,
) -> str | None:
    """Write a report to ``path``, or else return it. It leads with the effects that `summary` does."""
    text = views.page(results._fitted, reference, options.number(alpha, "alpha", below=1))
    if path is None:
        return text
    write_text(path, text)
    return None


def save(results: HasCommonFit, path: str | os.PathLike[str]) -> None:
    """Write the fit and its data to one file, which `segstats.load` opens in this and later releases."""
    save_common(results._fitted, path)
