"""The dispersion of a GLM: how much more the counts vary than their family says.

It is estimated by Pearson's chi-square over its degrees of freedom, as in quasi-likelihood (Wedderburn 1974).
A fall in deviance is evidence for a break only once it is divided by the dispersion.
"""

from typing import NamedTuple, Protocol, cast

import numpy as np

from segstats.arrays import Floats
from segstats.costs.families import Family
from segstats.costs.irls import sizes_of
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window
from segstats.structures.fit import Fit

NEGLIGIBLE = 1e-6  # a count with a smaller variance lies where the fitted mean has run to 0 or 1
ROUNDING = 1e-10  # a dispersion below this share of the largest count is rounding error


class HasCounts(Protocol):
    """What the `Fit` of a GLM adds."""

    counts: Blocks


def is_counted(fit: Fit) -> bool:
    """Say whether the fit is a GLM of counts, and not least squares."""
    return not fit.family.is_least_squares


def shows_noise(fit: Fit) -> bool:
    """Say whether the residuals are more than rounding error. Counts can fit exactly and yet be uncertain."""
    return not fit.is_noiseless and (fit.family.is_scaled or fit.ssr > NEGLIGIBLE)


def counts_of(fit: Fit) -> Blocks:
    """Return the observed rates and their sizes, for a fit that `is_counted`."""
    return cast(HasCounts, fit).counts


def linear_predictor(fit: Fit, chunk: Window) -> Floats:
    """Return the fit at a run of rows, on the scale of the link."""
    return np.concatenate([fit.evaluate(j, chunk.x[rows])[0] for j, rows in chunk.pieces(fit.edges)])


def mean_and_variance(family: Family, eta: Floats) -> tuple[Floats, Floats]:
    """Return the mean, and a variance that is never 0, for a size of 1."""
    return family.mean(eta), np.maximum(family.slope(eta), 1e-100)


def least_dispersion(fit: Fit) -> float:
    """Return the dispersion below which no evidence for a break is scaled.

    Runs of zeros leave no residuals, so sparse counts would reward every further segment. An estimated
    dispersion may therefore fall below 1 only with no zeros, or as far as the counts' own unit does.
    """
    if not is_counted(fit):
        return 0.0
    if not fit.family.is_scaled:
        return 1.0

    def minima(chunk: Window) -> Floats:
        counts = chunk.y * sizes_of(chunk)
        return np.array([counts.min(), counts.min(where=counts > 0, initial=1.0), -counts.max()])

    smallest, unit, negated_largest = counts_of(fit).rows.fold(minima, lambda a, b: np.minimum(a, b))
    rounding = -ROUNDING * negated_largest
    if smallest == 0:
        return float(max(unit, rounding))
    return float(rounding)


def growth_sums(squares: Floats, variances: Floats, change: Floats) -> Floats:
    """Return the sums for `local_dispersion`, from the squared Pearson residuals with a break.

    ``variances`` are the family's for the counts, and ``change`` is how far the break moves the fit in each
    row, in squared deviations.
    """
    return np.array([variances @ (squares - 1), variances @ variances, change @ variances, change.sum()])


def local_dispersion(sums: Floats) -> float:
    """Return the dispersion where a break moves the fit, if it grows with the mean.

    It does so in negative binomial counts, whose high stretches would get false breaks under one dispersion
    for all. The dispersion is taken to be 1 + growth * variance. If it does not grow, the result is 0.
    """
    excess, squared_variances, weighted_change, change = sums
    if excess > 0 and change > 0:
        growth = excess / squared_variances
        return float(1 + growth * weighted_change / change)
    return 0.0


class Step(NamedTuple):
    """What one more segment gains, on the scale of a fall in ln SSR for least squares."""

    gain: float
    whitened: float  # what is left of the gain if neighbouring or tied rows have correlated noise

    @classmethod
    def between(cls, fewer: Fit, more: Fit, least: float, is_serial: bool) -> "Step":
        """Judge the fall in deviance by the dispersion of ``more``, which is at least ``least``."""
        rows = counts_of(more).rows
        sums = rows.fold(lambda chunk: _comparison_sums(fewer, more, chunk), lead=1)
        before, after, growth = np.split(sums, [3, 6])
        df_resid = max(rows.n - more.rank, 1)
        pearson = max(more.ssr, max(least, local_dispersion(growth)) * df_resid)
        # If ``more`` fits worse, the floor keeps the logarithm finite.
        gain = float(np.log1p(max((fewer.deviance - more.deviance) / pearson, -0.5)))
        is_comparable = before[0] > after[0] > 1e-9 * before[0]
        if not is_serial or gain <= 0 or not is_comparable:
            return cls(gain, gain)
        plain_fall = np.log(before[0] / after[0])
        whitened_before = _whitened_ssr(before, rows.n, rows.end)
        whitened_after = _whitened_ssr(after, rows.n, rows.end)
        return cls(gain, gain * min(np.log(whitened_before / whitened_after) / plain_fall, 1.0))


def _comparison_sums(fewer: Fit, more: Fit, chunk: Window) -> Floats:
    """Return the three `_residual_sums` of each fit, and then the `growth_sums`."""
    sizes = sizes_of(chunk)
    mean_before, variance_before = mean_and_variance(more.family, linear_predictor(fewer, chunk))
    mean_after, variance_after = mean_and_variance(more.family, linear_predictor(more, chunk))
    # Both fits' residuals get one scale, so that their sums of squares can be compared.
    roots = np.sqrt(2 * sizes / (variance_before + variance_after))
    before = _residual_sums(chunk, (chunk.y - mean_before) * roots)
    after = _residual_sums(chunk, (chunk.y - mean_after) * roots)
    squares = sizes * (chunk.y - mean_after) ** 2 / variance_after
    change = ((mean_after - mean_before) * roots) ** 2
    own = slice(chunk.lead, None)
    growth = growth_sums(squares[own], (sizes * variance_after)[own], change[own])
    return np.concatenate([before, after, growth])


def _residual_sums(chunk: Window, residuals: Floats) -> Floats:
    """Return the sum of squares, and with tied rows pooled, the sums of squares and of lag-1 products."""
    own = residuals[chunk.lead :]
    pooled = chunk.pooled(residuals)
    own_pooled = pooled[int(chunk.pooled_at(chunk.lead)) :]
    return np.array([own @ own, own_pooled @ own_pooled, pooled[1:] @ pooled[:-1]])


def _whitened_ssr(sums: Floats, n: int, runs: int) -> float:
    """Return the SSR after an AR(1) filter, from the `_residual_sums` of n rows in so many runs of ties."""
    squares, pooled, product = sums
    between = pooled - max(product, 0.0) ** 2 / max(pooled, 1e-300)
    within = squares - pooled
    floor = 1e-12 * squares
    if runs == n or between / runs <= within / (n - runs):
        return float(max(between + within, floor))
    # Tied rows share some noise, so the likelihood has two variances and uses their geometric mean.
    within = max(within, floor)
    return float(n * (between / runs) ** (runs / n) * (within / (n - runs)) ** (1 - runs / n))


def overdispersion(fit: Fit) -> tuple[float, float]:
    """Return Pearson's chi-square over its degrees of freedom, and the p-value that it exceeds 1.

    The test takes out the part of each squared residual that the residual itself predicts (Farrington 1996),
    without which it fails for small counts. Rows of one trial cannot be overdispersed, and give NaN.
    """
    from scipy.special import chdtrc

    rows = counts_of(fit).rows
    curvature = fit.family.variance_curvature

    def sums(chunk: Window) -> Floats:
        mean, variance = mean_and_variance(fit.family, linear_predictor(fit, chunk))
        sizes = sizes_of(chunk)
        residuals = chunk.y - mean
        is_informative = sizes * variance > NEGLIGIBLE
        # The squared Pearson residual, minus Farrington's correction and its expected value of 1.
        excess = (sizes * residuals - 1 - 2 * curvature * mean) * residuals / variance - 1
        row_df = 1 + curvature / sizes
        return np.array([excess[is_informative].sum(), row_df[is_informative].sum()])

    excess, total_df = rows.fold(sums)
    ratio = fit.ssr / (rows.n - fit.rank)
    df = total_df * (1 - fit.rank / rows.n)
    if df < 1:
        return ratio, np.nan
    return ratio, float(chdtrc(df, max(total_df + excess, 0.0)))
