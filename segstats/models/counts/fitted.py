"""Fits to counts, with the user's labels."""

from functools import cached_property

import numpy as np
import pandas as pd

from segstats.arrays import Bools, Floats
from segstats.inference.break_intervals import glm as intervals
from segstats.models.fitted import Fitted
from segstats.models.joinpoint.fitted import FittedJoined
from segstats.models.segmented.fitted import FittedJumps
from segstats.structures.glm.fit import GlmFit


class FittedCounts(Fitted):
    """What the deviance takes over from the SSR."""

    fit: GlmFit

    @cached_property
    def statistics(self) -> dict[str, float]:
        fit = self.fit
        has_constant = self.fit.spans_constant()
        llf = np.nan if fit.family.is_scaled else fit.llf  # a quasi-likelihood is no likelihood
        return {
            "has_constant": has_constant,
            "deviance": fit.deviance,
            "null_deviance": fit.null_deviance,
            "pearson_chi2": fit.ssr,
            "llf": llf,
            "aic": -2 * llf + 2 * fit.parameters,
            "bic": float(-2 * llf + np.log(self.axis.size) * fit.parameters),
            "df_model": float(fit.rank - has_constant),
            "df_resid": self.df_resid,
            "deviance_lower_bound": self.lower_bound,
        }

    def _losses(self) -> dict[str, Floats]:
        return {"deviance": self.fit.segment_deviance}

    @cached_property
    def rates(self) -> Floats:
        """The fitted mean of each sorted row, per unit of exposure or per trial."""
        return self.family.mean(self.fit.predictor(self.fit.counts.rows.read(slice(None))))


class FittedCountJumps(FittedCounts, FittedJumps):
    def profile(self, j: int) -> tuple[pd.Index, Floats]:
        rows, deviance = intervals.profile(self.fit, j, self.search.min_size, 400)
        return self.data.labels(rows.astype(np.int64)), deviance

    def _limits(self, j: int, rise: float) -> tuple[float, float]:
        return intervals.interval(self.fit, j, self.search.min_size, rise)


class FittedCountJoined(FittedCounts, FittedJoined):
    def profile(self, j: int) -> tuple[pd.Index, Floats]:
        knots, deviance = intervals.profile(self.fit, j, self.search.min_size, 400)
        return self.axis.from_elapsed(knots).labels(), deviance

    def _knot_interval(self, j: int, rise: float) -> tuple[Floats, Bools]:
        return intervals.Bend(self.fit, self._fit, j).interval(rise + 1e-8 if np.isfinite(rise) else np.inf)
