"""The labelled fit and the results of pieces that jump, when each segment has its own variance."""

from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.inference.break_intervals.jumps import profile_threshold
from segstats.inference.lack_of_fit import OptK
from segstats.inference.variance import Spread
from segstats.models.likelihood import GaussianOnlyError
from segstats.models.members import counts
from segstats.models.segmented.labelled import LabelledJumps
from segstats.models.segmented.results import SegmentedResults
from segstats.models.variance import refusal
from segstats.selection.variance_verdicts import judge_variances
from segstats.selection.verdicts import Verdicts
from segstats.structures.variance import VarianceFit

FIRST_COEFFICIENT = 4  # The column of `segments` after the start, the end, the rows and the SSR.


class LabelledVariances(LabelledJumps):
    """A fit whose pieces may jump, and whose noise has a standard deviation for each segment."""

    fit: VarianceFit
    has_variances = True

    @cached_property
    def _spread(self) -> Spread:
        return Spread(self.fit)

    @property
    def _deviations(self) -> Floats:
        """Each segment's standard deviation at weight 1."""
        if self.fit.is_noiseless:
            return np.zeros(self.fit.k)
        return np.sqrt(self.fit.variances)

    def segments(self) -> pd.DataFrame:
        table = super().segments().rename(columns={"std": "std_coef"})
        table.insert(FIRST_COEFFICIENT, "std", self._deviations)
        return table

    def spreads(self, alpha: float) -> pd.DataFrame:
        table = pd.DataFrame({"std": self._deviations, "is_floored": self.fit.is_floored})
        for name, values in zip(("ratio", "lower", "upper"), self._spread.ratios(alpha), strict=True):
            table[name] = np.append(np.nan, values)
        return table

    def noise_variance(self, axis: Axis) -> Floats:
        segments = self.breaks.key.searchsorted(axis.key, "right")
        variances = self.covariance.row_variance / self.fit.weights[segments]
        return np.where(pd.isna(axis.key), np.nan, variances)

    @cached_property
    def verdicts(self) -> Verdicts:
        if self._outcome.verdicts is not None:
            return self._outcome.verdicts
        if self.search.method == "fixed":  # A least size of all the rows leaves no search to allow for.
            return judge_variances(self.fit, self.axis.size)
        return judge_variances(self.fit, self.search.min_size)

    def _profile_limits(self, alpha: float) -> Ints:
        """Widen the likelihood's cut-off by the dispersions of the variance and the mean, as each changes."""
        dispersions = self._spread.dispersions
        if not self.fit.is_noiseless:
            of_mean = self.covariance.break_variances() / self.covariance.scale
            shares = self.fit.variance_shares()
            dispersions = shares * dispersions + (1 - shares) * of_mean
        rises = profile_threshold(alpha) * dispersions
        min_size = self.search.min_size
        limits = np.repeat(self.fit.edges[1:-1, None], 2, axis=1)
        for j in np.flatnonzero(self.in_focus).tolist():
            limits[j] = self.likelihood.jump_interval(self.fit, j, min_size, rises[j])
        return limits

    def _bai_limits(self, alpha: float) -> NoReturn:
        raise refusal("method='bai', which sees only the coefficients", "Use method='profile'.")

    def each_break(self, cov_type: str) -> NoReturn:
        raise refusal(
            f"test_each_break(cov_type={cov_type!r}), which sees only the coefficients", "Leave cov_type out."
        )

    def opt_k(self, alpha: float, noise_variance: float | None = None) -> OptK:
        if noise_variance is not None:
            raise refusal("one noise_variance", "Leave it out.")
        return self._lack_of_fit().opt_k(alpha)  # The breaks do not aim at the least SSR.


class SegmentedVarianceResults(SegmentedResults):
    """`SegmentedResults` with a variance for each segment. The search minimises ``deviance``, not ``ssr``."""

    deviance_lower_bound = property(counts.deviance_lower_bound)

    @property
    def ssr_lower_bound(self) -> NoReturn:
        """Refused, since the search does not minimise the SSR."""
        raise GaussianOnlyError("ssr_lower_bound", "variance='segment'", "deviance_lower_bound")
