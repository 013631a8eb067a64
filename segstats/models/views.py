"""The methods that show a model or its results: summaries, plots, the report and the widget."""

from typing import TYPE_CHECKING, Any, cast

from segstats.models import options

if TYPE_CHECKING:
    from segstats.models.results import Results


class ModelViews:
    """The part of a model that shows it."""


class ResultsViews:
    """The part of a results object that shows it."""

    @property
    def _results(self) -> "Results[Any]":
        return cast("Results[Any]", self)

    def summary(self, alpha: float = 0.05, *, max_segments: int | None = 20) -> Any:
        """Summarise the fit as statsmodels does.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level of the intervals.
        max_segments : int or None, default 20
            With more segments than this, the middle ones are left out. None shows all.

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
        from segstats.models.describe import describe
        from segstats.report.summary import summarise

        alpha = options.number(alpha, "alpha", below=1)
        most = self._results.k if max_segments is None else options.whole(max_segments, "max_segments", 2)
        return summarise(describe(self._results, alpha, most))

    def __repr__(self) -> str:
        from segstats.report.formats import format_labels

        breaks = format_labels(self._results._break_axis.labels())
        breaks = breaks if len(breaks) <= 6 else [*breaks[:3], "...", *breaks[-2:]]
        where = f", breaks at {self._results._data.axis.name} = {', '.join(breaks)}" if breaks else ""
        proof = ", optimum proved" if self._results.is_optimal else ""
        count = f"{self._results.k} segment{'s' * (self._results.k > 1)} of {self._results._data.y_name}"
        return f"<{type(self).__name__}: {count}{where}; {self._results.nobs:,} rows, SSR {self._results.ssr:.6g}{proof}>"
