"""The noise that tied rows share, from a one-way analysis of variance with random effects."""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.factors.window import Window
from segstats.structures.fit import Fit

LEAST_DF_BETWEEN = 2.5  # with fewer degrees of freedom between runs, what they share cannot be estimated


class Ties(NamedTuple):
    """An analysis of variance of the residuals, between and within runs of tied rows."""

    between: float  # the sum of squares
    df_between: float
    within: float  # the variance
    common: float  # the variance of what a run's rows share; 0 unless the F test finds some
    mean_weight: float  # of a run
    pvalue: float

    @classmethod
    def of(cls, fit: Fit, level: float) -> "Ties":
        """Analyse the residuals of ``fit``, with an F test at this ``level``."""
        from scipy.special import fdtrc

        rows = fit.blocks.rows
        freedom = rows.n - fit.rank
        if rows.end == rows.n:
            return cls(fit.ssr, freedom, 0.0, 0.0, 1.0, 1.0)

        def sums(chunk: Window) -> Floats:
            e = chunk.pooled(fit.residuals(chunk))
            weights = _run_weights(chunk)
            slack = 1 - (chunk.pooled(fit.basis(chunk)) ** 2).sum(axis=1)
            return np.array([e @ e, slack.sum(), slack @ weights, weights.sum()])

        between, df, exposure, weight = rows.fold(sums, width=4 * fit.linear.width)
        df_within = freedom - df
        if df < LEAST_DF_BETWEEN or df_within < 0.5 or not fit.ssr:
            return cls(between, df, fit.ssr / max(freedom, 1), 0.0, weight / rows.end, 1.0)
        within = max(fit.ssr - between, 1e-12 * fit.ssr) / df_within
        pvalue = fdtrc(df, df_within, between / df / within)
        common = 0.0
        if pvalue < level:
            common = max(between - df * within, 0.0) / exposure
        return cls(between, df, within, common, weight / rows.end, pvalue)

    def run_sizes(self, chunk: Window) -> Floats:
        """Return the `sizes` of the `Window.pooled` rows."""
        if not self.common:
            return np.ones(int(chunk.pooled_at(len(chunk.y))))
        return self.sizes(_run_weights(chunk))

    def sizes(self, weights: Floats) -> Floats:
        """Return the standard deviation of pooled runs of these total weights, over that of a typical one."""
        if not self.common:
            return np.ones(len(weights))
        typical = self.within + self.common * self.mean_weight
        return np.sqrt((self.within + self.common * weights) / typical)


def _run_weights(chunk: Window) -> Floats:
    """Return the total weight of each run of ties."""
    roots = np.ones(len(chunk.y)) if chunk.weights is None else np.sqrt(chunk.weights)
    return np.asarray(chunk.pooled(roots) ** 2, float)
