"""The methods that say how much changed: at a break, since a break, and along each line."""

import math

import pandas as pd

from segstats.data import options
from segstats.models.labelled import LabelledFit
from segstats.models.members import HasFit
from segstats.report.effects import breaks, growth
from segstats.report.effects.given import degenerate
from segstats.report.effects.lines import Lines
from segstats.warning import warn


class _Default(float):
    """A number that the caller did not pass."""


NATURAL = _Default(math.e)


def break_number(index: object, k: int) -> int:
    """Return which break is meant, from 0. Negative numbers count from the last."""
    if k == 1:
        raise ValueError("A fit with one segment has no break. Fit with breakpoints=[...], or k=2 or more.")
    return options.whole(index, "index, the number of a break,", 1 - k, k - 2) % (k - 1)


def _warned(fitted: LabelledFit, first: int = 0) -> LabelledFit:
    """Return the fit, with a warning if a piece from ``first`` on has no finite estimate."""
    unbounded = [j for j in degenerate(fitted) if j >= first]
    if unbounded:
        warn(
            f"The segments {unbounded} have no finite estimate, since some of their counts are all zero "
            "or all successes. Do not trust the changes and errors that involve them."
        )
    return fitted


def jumps(self: HasFit, alpha: float = 0.05) -> pd.DataFrame:
    """Return the later piece less the earlier one, both at the breakpoint.

    Shared terms and the season cancel. Other regressors take the values of the breakpoint's own row,
    or the mean of its rows if they are tied. With a family a jump is on the link's scale, so its
    exponential is a ratio of rates or of odds. Joined lines jump by 0.

    A break that was searched for lies where the change looks largest, so its size is overstated and
    its p-value is too small. `test_each_break` allows for the search.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the confidence level.

    Returns
    -------
    DataFrame
        A row a break: ``estimate``, ``std_err``, ``statistic``, ``pvalue``, ``lower`` and ``upper``.

    Examples
    --------
    >>> import segstats
    >>> model = segstats.SegmentedRegression.from_trend([0, 1, 2, 3, 10, 13, 16, 19])
    >>> model.fit(breakpoints=[4]).jumps()["estimate"].round(6).tolist()
    [6.0]
    """
    return breaks.jumps(_warned(self._fitted), alpha)


def slope_changes(self: HasFit, alpha: float = 0.05) -> pd.DataFrame:
    """Return the slope after each break less the slope before it, with other regressors held fixed.

    The pieces must be straight in ``along``. As for `jumps`, a search overstates the change.

    Parameters
    ----------
    alpha : float, default 0.05

    Returns
    -------
    DataFrame
        A row a break, with the columns of `jumps`.

    Examples
    --------
    >>> import segstats
    >>> model = segstats.SegmentedRegression.from_trend([0, 1, 2, 3, 10, 13, 16, 19])
    >>> model.fit(breakpoints=[4]).slope_changes()["estimate"].round(6).tolist()
    [2.0]
    """
    return Lines(_warned(self._fitted)).slope_changes(alpha)


def counterfactual(self: HasFit, index: int = -1, alpha: float = 0.05) -> pd.DataFrame:
    """Compare the fit after a break with the piece before it, continued.

    Both are taken at each row's own regressors, season and exposure or trials, and on the response's
    scale: with a family, as expected counts. The intervals are for the mean, by the delta method. The
    effect is the break's doing only if the earlier piece would have gone on. As for `jumps`, a search
    overstates it.

    Parameters
    ----------
    index : int, default -1
        Which break, from 0; by default the last. The fit goes on through any later ones.
    alpha : float, default 0.05

    Returns
    -------
    DataFrame
        The rows from that break on, indexed by ``along``: ``fitted``, ``counterfactual``, and their
        difference ``effect`` with its ``std_err``, ``lower`` and ``upper``. Then ``cumulative``, the
        effect's running total over the rows, with ``cumulative_std_err``, ``cumulative_lower`` and
        ``cumulative_upper``.

    Examples
    --------
    >>> import segstats
    >>> model = segstats.SegmentedRegression.from_trend([0, 1, 2, 3, 10, 13, 16, 19])
    >>> model.fit(breakpoints=[4]).counterfactual()["cumulative"].round(6).tolist()
    [6.0, 14.0, 24.0, 36.0]
    """
    j = break_number(index, self._fitted.fit.k)
    return breaks.counterfactual(_warned(self._fitted, j), j, alpha)


def percent_change(
    self: HasFit,
    alpha: float = 0.05,
    *,
    base: float = NATURAL,
    start: object = None,
    end: object = None,
    method: str = "profile",
) -> pd.DataFrame:
    """Return the percent change per unit of ``along``, for a logged response or for counts.

    Along dates the unit is a day, unless the model has a ``time_unit``: "Y" gives annual percent
    changes. For the binomial family it is the odds that change.

    Parameters
    ----------
    alpha : float, default 0.05
    base : float, optional
        The base of the logarithm that was taken. By default the formula's or the link's; failing those
        e, with a warning if the response does not look logged.
    start, end : optional
        The values of ``along`` between which to average. By default the first and the last.
    method : {"profile", "nci"}, default "profile"
        "profile" uses the fit's own errors and, for joined lines, the intervals of ``slopes``, which allow
        for the search. "nci" gives the parametric intervals of NCI's Joinpoint program.

    Returns
    -------
    DataFrame
        ``estimate``, ``lower``, ``upper``, ``pvalue``, ``start`` and ``end`` for each segment. A last
        row has the ``"average"``, which weighs each slope by its length within the window, and leaves
        out any jumps. The heading, ``columns.name``, gives the unit.

    Examples
    --------
    >>> import numpy as np, segstats
    >>> cases = 100 * np.cumprod([1] + [1.1] * 4 + [0.95] * 4)
    >>> table = segstats.JoinpointRegression(np.log(cases)).fit(2).percent_change()
    >>> table["estimate"].round(2).tolist()
    [10.0, -5.0, 2.23]
    """
    given = None if base is NATURAL else options.number(base, "base", above=1)
    base = growth.choose_base(self._fitted, given)
    return growth.percent_change(_warned(self._fitted), alpha, base, start, end, method)


def equations(self: HasFit) -> pd.DataFrame:
    """Return each line's own equation.

    The intercept is the line's value where ``along`` is 0 or, for times, at the first one. Other
    regressors and any season are at zero. With a family the lines are on the link's scale.

    Returns
    -------
    DataFrame
        A row a segment: ``start``, ``end``, ``intercept``, ``slope``, and the ``equation`` as text.

    Examples
    --------
    >>> import segstats
    >>> model = segstats.SegmentedRegression.from_trend([1, 2, 3, 4, 10, 13, 16, 19])
    >>> model.fit(breakpoints=[4]).equations()["equation"].tolist()
    ['y = 1 + 1 * row', 'y = -2 + 3 * row']
    """
    return Lines(_warned(self._fitted)).equations()
