"""How much more counts vary than their family says, and what a fall in the deviance is then worth."""

from typing import NamedTuple, Protocol, cast

import numpy as np

from segstats.arrays import Floats
from segstats.costs.families import Family
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window
from segstats.structures.fit import Fit

EMPTY = 1e-6  # a row whose count has a smaller variance lies where the fit has run to 0 or 1
ROUNDING = 1e-10  # of the mean count: a smaller dispersion is rounding error


class Counted(Protocol):
    """What a `Fit` by a family's likelihood adds."""

    counts: Blocks


def is_counted(fit: Fit) -> bool:
    """Say whether the fit is by a family's likelihood, and not by least squares."""
    return fit.working is not fit


def shows_noise(fit: Fit) -> bool:
    """Say whether the residuals are more than rounding error. Counts can fit exactly and yet be uncertain."""
    return not fit.is_noiseless and (fit.family.is_scaled or fit.ssr > EMPTY)


def counts_of(fit: Fit) -> Blocks:
    """Return the observed rates and their sizes, for a fit that `is_counted`."""
    return cast(Counted, fit).counts


def sizes_of(chunk: Window) -> Floats:
    """Return each row's exposure or trials."""
    return np.ones(len(chunk.y)) if chunk.weights is None else chunk.weights


def links(fit: Fit, chunk: Window) -> Floats:
    """Return the fit at a run of rows, on the link's scale."""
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

    def least(chunk: Window) -> Floats:
        counts = chunk.y * sizes_of(chunk)
        return np.array([counts.min(), counts.min(where=counts > 0, initial=1.0), -counts.max()])

    smallest, unit, negated = counts_of(fit).rows.fold(least, lambda a, b: np.minimum(a, b))
    return float(max(unit * (smallest == 0), -ROUNDING * negated))


def growth_sums(squares: Floats, variances: Floats, change: Floats) -> Floats:
    """Return the sums for `local_dispersion`, from the squared Pearson residuals with a break.

    ``variances`` are the family's for the counts, and ``change`` is how far the break moves the fit in each
    row, in squared deviations.
    """
    return np.array([variances @ (squares - 1), variances @ variances, change @ variances, change.sum()])


def local_dispersion(sums: Floats) -> float:
    """Return the dispersion where a break moves the fit, if it grows with the mean.

    It does so in negative binomial counts, whose high stretches would shatter under one dispersion for all.
    """
    excess, spread, moved, total = sums
    return float(1 + excess / spread * moved / total) if excess > 0 and total > 0 else 0.0


class Step(NamedTuple):
    """What one more segment gains, as a fall in ln SSR would for least squares."""

    gain: float
    whitened: float  # what is left of it if neighbours, or tied rows, share their noise

    @classmethod
    def between(cls, fewer: Fit, more: Fit, least: float, is_serial: bool) -> "Step":
        """Judge the fall in the deviance by the dispersion of ``more``, which is at least ``least``."""
        family = more.family
        rows = counts_of(more).rows

        def sums(chunk: Window) -> Floats:
            sizes = sizes_of(chunk)
            own = slice(chunk.lead, None)
            lead = int(chunk.pooled_at(chunk.lead))
            (before, first), (after, second) = (
                mean_and_variance(family, links(fit, chunk)) for fit in (fewer, more)
            )
            # Both fits' residuals get one scale, so that their sums of squares can be compared.
            roots = np.sqrt(2 * sizes / (first + second))
            parts = []
            for e in (chunk.y - before) * roots, (chunk.y - after) * roots:
                pooled = chunk.pooled(e)
                parts += [e[own] @ e[own], pooled[lead:] @ pooled[lead:], pooled[1:] @ pooled[:-1]]
            squares = sizes * (chunk.y - after) ** 2 / second
            change = ((after - before) * roots) ** 2
            return np.append(parts, growth_sums(squares[own], (sizes * second)[own], change[own]))

        total = rows.fold(sums, lead=1)
        pearson = max(more.ssr, max(least, local_dispersion(total[6:])) * max(rows.n - more.rank, 1))
        gain = float(np.log1p(max((fewer.deviance - more.deviance) / pearson, -0.5)))
        if not is_serial or gain <= 0 or not total[0] > total[3] > 1e-9 * total[0]:
            return cls(gain, gain)
        before, after = (_innovations(part, rows.n, rows.end) for part in (total[:3], total[3:6]))
        return cls(gain, gain * min(np.log(before / after) / np.log(total[0] / total[3]), 1.0))


def _innovations(sums: Floats, n: int, runs: int) -> float:
    """Return the sum of squares after an AR(1) filter, where tied rows may share some noise."""
    squares, pooled, product = sums
    between = pooled - max(product, 0.0) ** 2 / max(pooled, 1e-300)
    within = squares - pooled
    if runs == n or between / runs <= within / (n - runs):
        return float(max(between + within, 1e-12 * squares))
    within = max(within, 1e-12 * squares)
    return float(n * (between / runs) ** (runs / n) * (within / (n - runs)) ** (1 - runs / n))


def overdispersion(fit: Fit) -> tuple[float, float]:
    """Return Pearson's chi-square over its degrees of freedom, and the p-value that it exceeds 1.

    The test takes out the part of each squared residual that the residual itself predicts (Farrington 1996),
    without which it fails for small counts. Rows of one trial cannot be overdispersed, and give NaN.
    """
    from scipy.special import chdtrc

    family = fit.family
    rows = counts_of(fit).rows
    curvature = float(family.variance(np.full(1, 0.5))[0]) * 4 - 2  # the variance is mean + curvature * mean²

    def sums(chunk: Window) -> Floats:
        (mean, variance) = mean_and_variance(family, links(fit, chunk))
        sizes = sizes_of(chunk)
        miss = chunk.y - mean
        is_live = sizes * variance > EMPTY
        excess = (sizes * miss - 1 - 2 * curvature * mean) * miss / variance - 1
        return np.array([excess[is_live].sum(), (1 + curvature / sizes)[is_live].sum()])

    excess, worth = rows.fold(sums)
    ratio = fit.ssr / (rows.n - fit.rank)
    freedom = worth * (1 - fit.rank / rows.n)
    return ratio, float(chdtrc(freedom, max(worth + excess, 0.0))) if freedom >= 1 else np.nan
