"""Tests of the residuals, taken in the order of the axis.

Durbin and Watson (1950) and Ljung and Box (1978) test for autocorrelation, Jarque and Bera (1980) for
normality, and Breusch and Pagan (1979) and Brown and Forsythe (1974) for heteroskedasticity.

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
from segstats.noise.innovations import Series, lagged
from segstats.noise.model import NoiseModel
from segstats.noise.moments import CACHED_WIDTH, ResidualMoments
from segstats.structures.fit import Fit

Outcome = tuple[float, float]  # statistic and p-value
UNDEFINED: Outcome = (np.nan, np.nan)
TESTS = ("Durbin-Watson", "Ljung-Box", "Jarque-Bera", "Breusch-Pagan", "Equal variance", "Lack of fit")
COUNT_TESTS = ("Overdispersion", "Durbin-Watson", "Ljung-Box")
LJUNG_BOX_LAGS = 10  # or a fifth of the rows if that is fewer, as in statsmodels
PLOTTED_LAGS = 40  # the most in a correlogram
NEGLIGIBLE = 1e-12  # a smaller sum of squared standardised residuals is rounding error


class ResidualSums(NamedTuple):
    """Sums over the residuals about their centres, in units of their root mean square."""

    products: Floats  # of the pooled ones, about their mean, at lags from 0
    powers: Floats  # 2 to 4, about the mean
    distances: Floats  # (parts, 4) from a segment's median: the segment, the count, the mean and the variance

    @classmethod
    def of(cls, noise: NoiseModel) -> "ResidualSums":
        fit = noise.fit
        rows = fit.blocks.rows
        unit = np.sqrt(fit.ssr / rows.n)
        lags = max(1, min(LJUNG_BOX_LAGS, rows.end // 5))
        mean, pooled_mean = noise.survey.totals / [rows.n, rows.end] / unit
        medians = None
        if fit.k > 1 and not is_counted(fit):
            medians = segment_medians(fit) / unit

        def sums(chunk: Window) -> ResidualSums:
            e = _standardised(fit, chunk)
            distances = []
            z = e[chunk.lead :] - mean
            squares = z * z
            for j, own in chunk.pieces(fit.edges):
                if medians is not None and own.stop > chunk.lead:
                    deviations = np.abs(e[max(own.start, chunk.lead) : own.stop] - medians[j])
                    centre = deviations.sum() / len(deviations)
                    deviations -= centre
                    distances.append((j, len(deviations), centre, deviations @ deviations / len(deviations)))
            products = lagged(chunk.pooled(e) - pooled_mean, int(chunk.pooled_at(chunk.lead)), lags)
            powers = np.array([squares.sum(), squares @ z, squares @ squares])
            return cls(products, powers, np.reshape(distances, (-1, 4)))

        def merge(a: ResidualSums, b: ResidualSums) -> ResidualSums:
            return cls(a.products + b.products, a.powers + b.powers, np.vstack([a.distances, b.distances]))

        return rows.fold(sums, merge, lags, CACHED_WIDTH // 2)


def diagnose(noise: NoiseModel, common: Bools, lack_of_fit: Callable[[], LackOfFit]) -> dict[str, Outcome]:
    """Run every test. One that the data cannot support, as with a perfect fit, gives NaN."""
    fit = noise.fit
    if not shows_noise(fit) or fit.blocks.rows.n - fit.rank < 3:
        return dict.fromkeys(COUNT_TESTS if is_counted(fit) else TESTS, UNDEFINED)
    sums = ResidualSums.of(noise)
    serial = [_durbin_watson(fit, noise.survey), _ljung_box(fit, sums.products)]
    if is_counted(fit):
        return dict(zip(COUNT_TESTS, [overdispersion(fit), *serial], strict=True))
    outcomes = [
        *serial,
        _jarque_bera(fit, sums.powers),
        _breusch_pagan(fit),
        _equal_variance(fit, common, sums.distances),
        _lack_of_fit(lack_of_fit),
    ]
    return dict(zip(TESTS, outcomes, strict=True))


def correlogram(fit: Fit, alpha: float) -> tuple[Floats, float]:
    """Return the residuals' autocorrelations from lag 1, and half the width of white noise's band."""
    from scipy.special import ndtri

    n = fit.blocks.rows.n
    lags = min(int(10 * np.log10(n)), n - 1, PLOTTED_LAGS)  # 10 log10(n) is the default of R's acf
    autocovariances = Series(fit).autocovariances(lags)
    return autocovariances[1:] / (autocovariances[0] or 1), ndtri(1 - alpha / 2) / np.sqrt(n)


def _standardised(fit: Fit, window: Window) -> Floats:
    e = fit.residuals(window)
    e /= np.sqrt(fit.ssr / fit.blocks.rows.n)
    return e


def _durbin_watson(fit: Fit, moments: ResidualMoments) -> Outcome:
    """Return a two-sided test, from a normal distribution with the exact mean for this design."""
    from scipy.special import ndtr

    rows = fit.blocks.rows
    squares = moments.same[:, -1, -1].sum()
    leverage = np.einsum("jii->", moments.same[:, :-1, :-1])  # the trace of the hat matrix
    lagged_leverage = np.einsum("jii->", moments.lag[:, :-1, :-1])  # the sum of its first off-diagonal
    freedom = rows.end - leverage
    if freedom < 2.5 or squares < NEGLIGIBLE * fit.ssr / rows.n:
        return UNDEFINED
    roughness = 2 * (leverage - lagged_leverage) - moments.end_leverage
    statistic = moments.steps / squares
    mean = (2 * (rows.end - 1) - roughness) / freedom
    return statistic, 2 * ndtr(-abs(statistic - mean) * np.sqrt(freedom + 2) / 2)


def _ljung_box(fit: Fit, products: Floats) -> Outcome:
    """Return what statsmodels' ``acorr_ljungbox`` does, without computing all n lags to use ten."""
    from scipy.special import chdtrc

    n = fit.blocks.rows.end
    lags = np.arange(1, len(products))
    if products[0] < NEGLIGIBLE or n < 4:
        return UNDEFINED
    statistic = n * (n + 2) * np.sum((products[1:] / products[0]) ** 2 / (n - lags))
    return statistic, chdtrc(len(lags), statistic)


def _jarque_bera(fit: Fit, powers: Floats) -> Outcome:
    n = fit.blocks.rows.n
    second, third, fourth = powers / n
    if second < NEGLIGIBLE:
        return UNDEFINED
    statistic = n / 6 * (third**2 / second**3 + (fourth / second**2 - 3) ** 2 / 4)
    return statistic, np.exp(-statistic / 2)


def _breusch_pagan(fit: Fit) -> Outcome:
    """Return Koenker's (1981) studentised test: n R² of the squared residuals on the regressors.

    One regression serves all the segments. If there is only an intercept, the row number is the regressor.
    """
    from scipy.special import chdtrc

    rows = fit.blocks.rows
    design = rows.design
    has_intercept = design.constant and rows.d > 1

    def auxiliary(chunk: Window) -> tuple[Floats, Floats, None]:
        x = design.working(chunk.x, fit.origins[0]) if design.degree else chunk.x
        if design.constant and rows.d == 1:
            x = chunk.start + np.arange(float(len(x)))[:, None]
        if not has_intercept:
            x = np.insert(x, 0, 1.0, axis=1)
        e = _standardised(fit, chunk)
        return np.square(e, out=e), x, None

    squares = rows.derive(auxiliary, int(design.order[0]) if has_intercept else 0)
    factor = Blocks(squares).factors(np.array([0, rows.n]))[0]
    explained = factor.explained_squares()[1:].sum()  # beyond the intercept
    total = explained + factor.ssr
    freedom = np.count_nonzero(factor.pivots[1:-1])
    if freedom < 1 or total < NEGLIGIBLE:
        return UNDEFINED
    statistic = rows.n * explained / total
    return statistic, chdtrc(freedom, statistic)


def _equal_variance(fit: Fit, common: Bools, distances: Floats) -> Outcome:
    """Return Brown and Forsythe's test, over the segments with at least two residual degrees of freedom."""
    from scipy.special import fdtrc

    is_testable = np.diff(fit.edges) > (~common).sum() + 1
    segments, counts, centres, variances = distances[is_testable[distances[:, 0].astype(int)]].T
    group = np.unique(segments, return_inverse=True)[1]
    sizes = np.bincount(group, counts)
    means = np.bincount(group, counts * centres) / sizes
    within = counts @ (variances + (centres - means[group]) ** 2)
    if len(sizes) < 2 or within < NEGLIGIBLE:
        return UNDEFINED
    between = sizes @ (means - np.average(means, weights=sizes)) ** 2
    df = (len(sizes) - 1, np.sum(sizes - 1))
    statistic = between / df[0] / (within / df[1])
    return statistic, fdtrc(*df, statistic)


def _lack_of_fit(lack_of_fit: Callable[[], LackOfFit]) -> Outcome:
    try:
        test = lack_of_fit()
    except TooFewRowsError:
        return UNDEFINED
    return test.statistic, test.pvalue
