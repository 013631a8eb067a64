"""The methods that show results: summaries, plots and the report."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from segstats.data import options
from segstats.io.writing import write_text
from segstats.models.members import HasFit
from segstats.models.members.effects import break_number
from segstats.report.describe import ReportContent
from segstats.report.subject import UNSEARCHED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType
    from statsmodels.iolib.summary import Summary

    from segstats.report.drawing import Drawing

# Where k was given, `plot_selection` goes this far beyond it, and shows at least so many values.
FURTHER_SEGMENTS = 3
FEWEST_PLOTTED = 8


def summary(
    self: HasFit, alpha: float = 0.05, *, max_segments: int | None = 20, title: str | None = None
) -> "Summary":
    """Summarise the fit as statsmodels does. Given breakpoints have their effects first.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the confidence level of the intervals.
    max_segments : int or None, default 20
        With more segments than this, it shows the first, the last and those at the largest changes. None
        shows all.
    title : str, optional
        In place of the usual heading.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

    Examples
    --------
    >>> import segstats
    >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
    >>> "optimum proved" in results.summary().as_text()
    True
    """
    from segstats.report.summary import summarise

    alpha = options.number(alpha, "alpha", below=1)
    most = self._fitted.fit.k if max_segments is None else options.whole(max_segments, "max_segments", 2)
    return summarise(ReportContent(self._fitted, alpha, most), title)


def _drawing(self: HasFit, alpha: float = 0.05, own_scale: bool = False) -> "Drawing":
    from segstats.report.drawing import Drawing  # which imports matplotlib

    return Drawing(self._fitted, alpha, own_scale)


def plot(
    self: HasFit,
    ax: "Axes | None" = None,
    *,
    alpha: float = 0.05,
    counterfactual: bool | int = False,
    color: "ColorType | None" = None,
    label: str | None = None,
    bands: bool = True,
) -> "Figure":
    """Plot the data, the fitted pieces with a pointwise band, and the breaks with their intervals.

    An established break is a solid line, and any other a dotted one.
    Where the fit depends on more than ``along``, it shows each row's fitted value; see also
    `plot_coefficients`. Of more than 10,000 rows, those that others would hide are left out, so every
    outlier stays. To zoom far in, plot the rows yourself. The merging algorithms' breaks, most of which
    are superfluous, get no intervals, and a descriptive fit gets neither intervals nor a band.

    Of more than 100 breaks, the 20 with the largest changes are marked.

    With a season, the fit and the points are shown clear of it, over the observed values in grey. If the
    residuals plainly refute the fit's errors, every plot uses those of ``cov_type="auto"``, and the key
    names them. If autocorrelation makes the band wider than the data, the key says so in its place.
    A robust fit's outliers are crosses or, if they lie far outside the other rows, arrowheads at the edge.
    Counts are shown per unit of any exposure, or per trial.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    alpha : float, default 0.05
        One minus the confidence level.
    counterfactual : bool or int, default False
        Continue the piece before a break, as `counterfactual` does: its number from 0, or True for the last.
    color : matplotlib colour, optional
        One colour for the data, the fit and the breaks.
    label : str, optional
        The fit's name in the legend, for fits that share axes. By default each then gets its own colour.
    bands : bool, default True
        Whether to shade the fit's band and the breaks' intervals.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import segstats
    >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
    >>> results.plot().axes[0].get_xlabel()
    'row'
    >>> ax = results.plot(label="two levels", bands=False).axes[0]
    >>> figure = results.model.fit(1).plot(ax, color="black", label="one level", bands=False)
    >>> [text.get_text() for text in ax.get_legend().get_texts()][:2]
    ['two levels', 'one level']
    """
    from segstats.report.look import Look

    look = Look.read(color, label, bands)
    if isinstance(counterfactual, bool | np.bool_):
        index = break_number(-1, self._fitted.fit.k) if counterfactual else None
    elif isinstance(counterfactual, int | np.integer):
        index = break_number(counterfactual, self._fitted.fit.k)
    else:
        raise TypeError(f"counterfactual must be True, False or a break's number, not {counterfactual!r}.")
    return _drawing(self, alpha).fit(ax, look, index)


def plot_coefficients(
    self: HasFit,
    fig: "Figure | None" = None,
    *,
    terms: str | Iterable[str] | None = None,
    alpha: float = 0.05,
) -> "Figure":
    """Plot each coefficient along the axis, segment by segment, with its interval.

    Parameters
    ----------
    fig : matplotlib.figure.Figure or SubFigure, optional
        An empty figure to draw the panels in. By default, a new one.
    terms : str or list of str, optional
        The terms to show. By default, all that differ by segment.
    alpha : float, default 0.05

    Returns
    -------
    Figure
        With a panel a term.

    Examples
    --------
    >>> import segstats
    >>> results = segstats.SegmentedRegression.from_trend([0, 1, 3, 3, 20, 17, 16, 14]).fit(2)
    >>> [ax.get_title() for ax in results.plot_coefficients().axes]
    ['level', 'slope']
    """
    return _drawing(self, alpha).coefficients(fig, terms)


def plot_diagnostics(self: HasFit, fig: "Figure | None" = None) -> "Figure":
    """Plot the weighted residuals in order and against the fit, their Q-Q plot and autocorrelation.

    It takes ``fig`` as `plot_coefficients` does, and returns the Figure.

    Examples
    --------
    >>> import segstats
    >>> results = segstats.JoinpointRegression([0, 2, 5, 6, 6, 3, 2, 0]).fit(2)
    >>> len(results.plot_diagnostics().axes)
    4
    """
    return _drawing(self).diagnostics(fig)


def plot_selection(self: HasFit, fig: "Figure | None" = None) -> "Figure":
    """Plot the criteria and OPT_k against the number of segments.

    Each criterion is shown less its least value, and LWZ and the description times n, so that they share a
    scale. A ring marks the answer of the default rule. If k was given, the other numbers of segments are
    fitted first. It draws in ``fig``, or a new Figure, and returns that.

    Examples
    --------
    >>> import segstats
    >>> results = segstats.SegmentedRegression.from_trend([1, 2, 1, 2, 9, 8, 9, 8], degree=0).fit()
    >>> results.plot_selection().axes[0].get_xlabel()
    'segments, k'
    """
    fitted = self._fitted
    table = fitted.selection
    if table is None and fitted.search.method in UNSEARCHED:
        table = fitted.model.path()
    elif table is None:
        max_k = max(fitted.fit.k + FURTHER_SEGMENTS, FEWEST_PLOTTED)
        table = fitted.model.path(max_k, fitted.search.min_size)
    return _drawing(self).selection(fig, table)


def plot_profile(self: HasFit, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Figure":
    """Plot the SSR, or the deviance, against each break's position, with the other breaks held fixed.

    A flat or double valley shows a break that the data place poorly. It needs two segments or more.
    The arguments and the result are as for `plot`.

    Examples
    --------
    >>> import segstats
    >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
    >>> round(float(results.plot_profile().axes[0].lines[0].get_ydata().min()), 6)
    4.0
    """
    return _drawing(self, alpha).profile(ax)


def to_html(self: HasFit, path: str | os.PathLike[str] | None = None, *, alpha: float = 0.05) -> str | None:
    """Write a report: the findings in sentences, the plots, the tables, the call and the versions.

    The page needs no other file and runs no script. It calls a break established where
    `is_established` does. Of more than 30 segments, the tables show the largest changes. If the
    residuals plainly refute the fit's errors, the page uses those of ``cov_type="auto"``, and says so.

    Parameters
    ----------
    path : str or path-like, optional
        The file to write.
    alpha : float, default 0.05
        One minus the confidence level.

    Returns
    -------
    str or None
        The page, if there is no ``path``.

    Examples
    --------
    >>> import segstats
    >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
    >>> "from 2 to 12" in results.to_html()
    True
    """
    page = _drawing(self, alpha, own_scale=True).report()
    if path is None:
        return page
    write_text(path, page)
    return None


def card(self: HasFit) -> str:
    """Return the HTML that a notebook shows for the results."""
    return _drawing(self).card()
