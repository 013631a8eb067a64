"""Comparisons of the variances on the two sides of each break.

The normal likelihood ratio and the F interval assume independent normal noise. Under heavy tails, or where
large residuals come in clusters, a sample variance is less precise than they suppose. So intervals divide
their degrees of freedom by a *dispersion*: the long-run variance of the squared residuals, over that for
normal noise (Box 1953). The test compares the residuals' sizes instead, as Brown and Forsythe's (1974) does.
"""

from functools import cached_property

import numpy as np

from segstats.arrays import Floats
from segstats.inference.medians import segment_medians
from segstats.structures.variance import VarianceFit

WINDOWS_PER_SEGMENT = 4  # the fewest; in a longer window, centring each segment would hide the clustering
LEAST_SIZE = 0.5  # of a segment's mean size, relative to that of a residual of the floor's standard deviation
LEAST_VARIATION = 0.125  # the sizes' squared coefficient of variation in uniform noise; normal noise has 0.18


class Spread:
    """What the sizes of a fit's residuals say about its variances."""

    def __init__(self, fit: VarianceFit) -> None:
        self._fit = fit
        self._starts = fit.edges[:-1]
        self._counts = np.diff(fit.edges)
        self._residuals = fit.unweighted.residuals()
        mean_squares = np.maximum(fit.unweighted.segment_ssr / self._counts, fit.cost.least_variance)
        self._standardised = self._residuals**2 / np.repeat(mean_squares, self._counts)

    def _means(self, values: Floats) -> Floats:
        """Return each segment's mean of a value for each row."""
        return np.asarray(np.add.reduceat(values, self._starts) / self._counts)

    def _centred(self, values: Floats) -> Floats:
        """Return a value for each row, less its segment's mean."""
        return np.asarray(values - np.repeat(self._means(values), self._counts))

    @cached_property
    def tails(self) -> Floats:
        """(k - 1,) the dispersion from the kurtosis κ, which is (κ - 1) / 2, but at least 1.

        It is that of all the rows or, if larger, of the two segments. There the shorter one counts for more,
        as it does in the error of their ratio.
        """
        totals = np.add.reduceat(self._centred(self._standardised) ** 2, self._starts) / 2
        overall = max(totals.sum() / self._counts.sum(), 1.0)
        nearby = _pair_sums(totals / self._counts**2) / _pair_sums(1 / self._counts)
        return np.asarray(np.maximum(nearby, overall))

    @cached_property
    def clustering(self) -> float:
        """The long-run variance of the absolute residuals over their variance, but at least 1.

        It uses Bartlett's kernel, as the mean square of moving sums. Squares would give a noisier estimate.
        """
        fit = self._fit
        rows = fit.blocks.rows
        absolute = self._centred(np.sqrt(self._standardised))
        if fit.is_noiseless or not absolute.any():
            return 1.0
        window = max(int(min(np.sqrt(rows.end), rows.end / fit.k / WINDOWS_PER_SEGMENT)), 1)
        totals = np.append(0.0, np.cumsum(absolute))[rows.row_at(np.arange(rows.end + 1))]
        totals = np.pad(totals, window - 1, mode="edge")
        moving_sums = totals[window:] - totals[:-window]
        lost_to_centring = (window - 1) * fit.k / rows.end
        return max(float(moving_sums @ moving_sums / window / (absolute @ absolute)) + lost_to_centring, 1.0)

    @property
    def dispersions(self) -> Floats:
        """(k - 1,) the dispersion at each break."""
        return self.tails * self.clustering

    def statistics(self) -> Floats:
        """Return a statistic for each break, which is about χ²(1) for independent noise of any shape.

        A row's *size* is the root of its distance from its segment's median residual, and is nearly normal
        even if the noise has heavy tails. The mean sizes on the two sides are compared as in a gamma GLM. The
        likelihood ratio overrates a short quiet segment and the score statistic a short wild one, so the
        smaller of the two is returned.
        """
        fit = self._fit
        counts = self._counts
        distances = np.abs(self._residuals - np.repeat(segment_medians(fit.unweighted), counts))
        sizes = np.sqrt(distances * np.repeat(np.sqrt(counts / fit.freedoms), counts))
        means = np.maximum(self._means(sizes), LEAST_SIZE * fit.cost.least_variance**0.25)
        relative = self._centred(sizes) / np.repeat(means, counts)
        # A segment at the floor shows nothing of how sizes vary.
        freedom = (counts - 1)[~fit.is_floored].sum()
        variation = max(float(relative @ relative) / max(freedom, 1), LEAST_VARIATION)

        pooled = _pair_sums(counts * means) / _pair_sums(counts)
        ratio = 2 * (_pair_sums(counts) * np.log(pooled) - _pair_sums(counts * np.log(means)))
        score = (np.diff(means) / pooled) ** 2 / _pair_sums(1 / counts)
        return np.asarray(np.clip(ratio, 0.0, score) / variation)

    def ratios(self, alpha: float) -> tuple[Floats, Floats, Floats]:
        """Return the standard deviation after each break over that before, and its lower and upper limits."""
        from scipy.special import fdtri

        fit = self._fit
        ratios = fit.variances[1:] / fit.variances[:-1]
        before = fit.freedoms[:-1] / self.dispersions
        after = fit.freedoms[1:] / self.dispersions
        # A variance at the floor may truly be anything below it.
        lower = np.where(fit.is_floored[1:], 0.0, ratios / fdtri(after, before, 1 - alpha / 2))
        upper = np.where(fit.is_floored[:-1], np.inf, ratios / fdtri(after, before, alpha / 2))
        return np.sqrt(ratios), np.sqrt(lower), np.sqrt(upper)


def _pair_sums(values: Floats) -> Floats:
    """Return, for each break, the sum of the values of the two segments beside it."""
    return values[:-1] + values[1:]
