"""The results of a fit whose pieces may jump."""

from functools import cached_property

from segstats.inference.break_tests.sup_f import BreakTest
from segstats.models.labelled import LabelledFit
from segstats.models.members import counts
from segstats.models.model import Seed
from segstats.models.results import Results


class SegmentedResults(Results):
    """A fitted `SegmentedRegression`, as its ``fit`` returns it.

    Coefficients are flat, segment by segment, and named ``x[0]``, ``x[1]``, ... Their errors and the fit
    statistics equal those of statsmodels on the block-diagonal design, so they treat the breaks as known.

    Attributes
    ----------
    work : dict
        What the search did: its ``rounds`` of merging or bounding, the ``span_costs`` that it computed
        and the ``table_steps`` of its dynamic programs. Unlike times, these repeat exactly.

    Examples
    --------
    >>> import segstats
    >>> segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
    <SegmentedResults: 2 segments of y, breaks at row = 3; 6 rows, SSR 4, optimum proved>
    """

    def __init__(self, fitted: LabelledFit) -> None:
        super().__init__(fitted)
        meter = fitted.fit.blocks.meter
        self.work = {"rounds": meter.rounds, "span_costs": meter.span_costs, "table_steps": meter.table_steps}

    def test_additional_break(
        self,
        trim: float = 0.15,
        rng: Seed = 0,
        *,
        cov_type: str | None = None,
        replications: int = 999,
        progress: bool | None = None,
    ) -> BreakTest:
        """Test these k segments against k + 1: the largest supF within any one segment.

        Parameters
        ----------
        trim, rng, replications, progress
            As for `SegmentedRegression.test_break`, with ``trim`` a share of each segment.
        cov_type : str, optional
            Likewise; by default the fit's own.

        Returns
        -------
        BreakTest
            With ``statistic``, ``pvalue`` and ``breakpoint``.

        Examples
        --------
        >>> import segstats
        >>> from statsmodels.datasets import nile
        >>> model = segstats.SegmentedRegression.from_formula("volume ~ 1", nile.load().data, along="year")
        >>> model.fit(2).test_additional_break().pvalue > 0.05
        True
        """
        return self._fitted.model._sup_f_test(
            self._fitted.fit, trim, rng, cov_type or self.cov_type, replications, progress
        )


class SegmentedCountResults(SegmentedResults):
    """`SegmentedResults` for counts, with the further members of statsmodels' GLM."""

    null_deviance = property(counts.null_deviance)
    pearson_chi2 = property(counts.pearson_chi2)
    deviance_lower_bound = property(counts.deviance_lower_bound)
    resid_response = property(counts.resid_response)
    resid_deviance = cached_property(counts.resid_deviance)
    predict = counts.predict
    forecast = counts.forecast
    get_prediction = counts.get_prediction  # type: ignore[assignment]
