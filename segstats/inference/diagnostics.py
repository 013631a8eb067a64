"""Tests of the residuals, taken in the order of the axis.

The statistics equal statsmodels' and SciPy's. They are written out because importing `scipy.stats` alone
takes a third of the command's running time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window
from segstats.inference.lack_of_fit import LackOfFit, TooFewRowsError
from segstats.inference.medians import segment_medians
from segstats.noise.dispersion import is_counted, overdispersion, shows_noise
from segstats.noise.innovations import lagged
from segstats.noise.model import NoiseModel
from segstats.noise.moments import CACHED_WIDTH, ResidualMoments
from segstats.structures.fit import Fit

Outcome = tuple[float, float]  # statistic and p-value
UNDEFINED: Outcome = (np.nan, np.nan)
TESTS = ("Durbin-Watson", "Ljung-Box", "Jarque-Bera", "Breusch-Pagan", "Equal variance", "Lack of fit")
COUNT_TESTS = ("Overdispersion", "Durbin-Watson", "Ljung-Box")


class Spread(NamedTuple):
    """Sums over the residuals about their centres, in units of their root mean square."""

    products: Floats  # of the pooled ones, about their mean, at lags from 0
    powers: Floats  # 2 to 4, about the mean
    distances: Floats  # (parts, 4) from a segment's median: the segment, the count, the mean and the variance

    @classmethod
    def of(cls, noise: NoiseModel) -> "Spread":
        fit = noise.fit
        rows = noise.fit.blocks.rows
        unit = np.sqrt(fit.ssr / rows.n)
        lags = max(1, min(10, rows.end // 5))
        mean, pooled_mean = noise.survey.totals / [rows.n, rows.end] / unit
        medians = None if is_counted(fit) or fit.k == 1 else segment_medians(fit) / unit

        def sums(chunk: Window) -> Spread:
            e = _standardised(fit, chunk)
            distances = []
            z = e[chunk.lead :] - mean
            squares = z * z
            for j, own in chunk.pieces(fit.edges):
                if medians is not None and own.stop > chunk.lead:
                    far = np.abs(e[max(own.start, chunk.lead) : own.stop] - medians[j])
                    far -= (centre := far.sum() / len(far))
                    distances.append((j, len(far), centre, far @ far / len(far)))
            products = lagged(chunk.pooled(e) - pooled_mean, int(chunk.pooled_at(chunk.lead)), lags)
            powers = np.array([squares.sum(), squares @ z, squares @ squares])
            return cls(products, powers, np.reshape(distances, (-1, 4)))

        def merge(a: Spread, b: Spread) -> Spread:
            return cls(a.products + b.products, a.powers + b.powers, np.vstack([a.distances, b.distances]))

        return rows.fold(sums, merge, lags, CACHED_WIDTH // 2)


def diagnose(noise: NoiseModel, held: Bools, misfit: Callable[[], LackOfFit]) -> dict[str, Outcome]:
    """Run every test. One that the data cannot support, as with a perfect fit, gives NaN."""
    fit = noise.fit
    if not shows_noise(fit) or fit.blocks.rows.n - fit.rank < 3:
        return dict.fromkeys(COUNT_TESTS if is_counted(fit) else TESTS, UNDEFINED)
    spread = Spread.of(noise)
    serial = _durbin_watson(fit, noise.survey), _ljung_box(fit, spread.products)
    if is_counted(fit):
        return dict(zip(COUNT_TESTS, (overdispersion(fit), *serial), strict=True))
    variance = _breusch_pagan(fit), _equal_variance(fit, held, spread.distances)
    outcomes = *serial, _jarque_bera(fit, spread.powers), *variance, _lack_of_fit(misfit)
    return dict(zip(TESTS, outcomes, strict=True))


def _standardised(fit: Fit, window: Window) -> Floats:
    e = fit.residuals(window)
    e /= np.sqrt(fit.ssr / fit.blocks.rows.n)
    return e


def _durbin_watson(fit: Fit, survey: ResidualMoments) -> Outcome:
    """Two-sided, from a normal law with the statistic's exact mean for this design."""
    from scipy.special import ndtr

    rows = fit.blocks.rows
    squares = survey.same[:, -1, -1].sum()
    used, overlap = (np.einsum("jii->", sums[:, :-1, :-1]) for sums in (survey.same, survey.lag))
    if (freedom := rows.end - used) < 2.5 or squares < 1e-12 * fit.ssr / rows.n:
        return UNDEFINED
    roughness = 2 * (used - overlap) - survey.end_leverage
    statistic = survey.steps / squares
    mean = (2 * (rows.end - 1) - roughness) / freedom
    return statistic, 2 * ndtr(-abs(statistic - mean) * np.sqrt(freedom + 2) / 2)


def _ljung_box(fit: Fit, products: Floats) -> Outcome:
    """As statsmodels' ``acorr_ljungbox``, which computes all n lags to use ten."""
    from scipy.special import chdtrc

    n = fit.blocks.rows.end
    lags = np.arange(1, len(products))
    if products[0] < 1e-12 or n < 4:
        return UNDEFINED
    statistic = n * (n + 2) * np.sum((products[1:] / products[0]) ** 2 / (n - lags))
    return statistic, chdtrc(len(lags), statistic)


def _jarque_bera(fit: Fit, powers: Floats) -> Outcome:
    n = fit.blocks.rows.n
    second, third, fourth = powers / n
    if second < 1e-12:
        return UNDEFINED
    statistic = n / 6 * (third**2 / second**3 + (fourth / second**2 - 3) ** 2 / 4)
    return statistic, np.exp(-statistic / 2)


def _breusch_pagan(fit: Fit) -> Outcome:
    """Koenker's form, on the regressors as one set; on the row number if there is only an intercept."""
    from scipy.special import chdtrc

    rows = fit.blocks.rows
    design = fit.blocks.rows.design

    def auxiliary(chunk: Window) -> tuple[Floats, Floats, None]:
        x = design.working(chunk.x, fit.origins[0]) if design.degree else chunk.x
        if design.constant and rows.d == 1:
            x = chunk.start + np.arange(float(len(x)))[:, None]
        e = _standardised(fit, chunk)
        return np.square(e, out=e), x if has_intercept else np.insert(x, 0, 1.0, axis=1), None

    has_intercept = design.constant and rows.d > 1
    squares = rows.derive(auxiliary, int(design.order[0]) if has_intercept else 0)
    summary = Blocks(squares).summaries(np.array([0, rows.n]))[0]
    pivots = np.diagonal(summary)
    explained = pivots[1:-1] @ summary[1:-2, -1] ** 2
    freedom = np.count_nonzero(pivots[1:-1])
    if freedom < 1 or explained + pivots[-1] < 1e-12:
        return UNDEFINED
    statistic = rows.n * explained / (explained + pivots[-1])
    return statistic, chdtrc(freedom, statistic)


def _equal_variance(fit: Fit, held: Bools, distances: Floats) -> Outcome:
    """Brown and Forsythe's test, over the segments with residuals to spare."""
    from scipy.special import fdtrc

    is_spare = np.diff(fit.edges) > (~held).sum() + 1
    segments, counts, centres, variances = distances[is_spare[distances[:, 0].astype(int)]].T
    group = np.unique(segments, return_inverse=True)[1]
    sizes = np.bincount(group, counts)
    means = np.bincount(group, counts * centres) / sizes
    within = counts @ (variances + (centres - means[group]) ** 2)
    if len(sizes) < 2 or within < 1e-12:
        return UNDEFINED
    between = sizes @ (means - np.average(means, weights=sizes)) ** 2
    df = (len(sizes) - 1, np.sum(sizes - 1))
    statistic = between / df[0] / (within / df[1])
    return statistic, fdtrc(*df, statistic)


def _lack_of_fit(misfit: Callable[[], LackOfFit]) -> Outcome:
    try:
        test = misfit()
    except TooFewRowsError:
        return UNDEFINED
    return test.statistic, test.pvalue
