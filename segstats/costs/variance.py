"""The cost of a normal regression in which each segment has its own variance.

A span of m rows costs m ln(SSR / m), up to a constant (Chen and Gupta 2012, "Parametric Statistical Change
Point Analysis"). That is minus infinity for a few equal values, so the likelihood is maximised only over
variances of at least a floor f:

    cost = min over v >= f of SSR / v + m ln(v / f)

This is the deviance from the saturated model, which fits every row exactly and has the variance f. No row
adds a negative amount, so the cost is monotone. It is still a minimised likelihood, so a split never raises
it, as PELT requires. Taking the logarithm of max(SSR / m, f) would lose that.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.cost import Cost
from segstats.costs.running_sums import RunningSums
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window

# A variance needs about this many degrees of freedom to be worth estimating: its root is then known to a
# factor of two. It sets the default min_size, and the length of the stretches from which the floor is taken.
FREEDOM = 9
FEWEST_STRETCHES = 4  # so that a short series has some that hold no break
QUIETEST_SHARE = 1 / 25  # of the quietest stretch's variance, which is a fifth of its standard deviation
ABOVE_ROUNDING = 1e4  # an SSR is noise, and not rounding error, if it is so many times the latter

SUM_ERROR = 2e-15  # of an SSR from running sums, relative to the sum of squares: about 10 machine epsilons
ROW_TOLERANCE = 1e-8  # the most error in each row's cost for which running sums are used
RELATIVE_ERROR = 1e-9  # allowed in a cost, beyond its absolute error


def deviance(ssr: Floats, sizes: Ints, least_variance: float) -> Floats:
    """Return the cost of spans with these SSRs and so many rows."""
    relative = ssr / (sizes * least_variance)
    return np.asarray(sizes * (np.minimum(relative, 1.0) + np.log(np.maximum(relative, 1.0))))


def variance_floor(blocks: Blocks) -> float:
    """Return the least variance that a segment may have, at weight 1. It does not depend on the breaks.

    The rows are cut into short stretches, and those that are fitted exactly are passed over. The floor is a
    small share of the quietest one's variance. If the response is rounded, it is at least the variance of the
    rounding, up to the whole of that stretch's.
    """
    rows = blocks.rows
    length = max(min(rows.d + FREEDOM, rows.n // FEWEST_STRETCHES), rows.d + 2)
    edges = rows.row_at(rows.pack(min(length, rows.n)))
    sizes = np.diff(edges)
    variances = blocks.ssr(edges) / np.maximum(sizes - rows.d, 1)
    rounding_error = max(ABOVE_ROUNDING * blocks.noiseless_ssr / rows.n, 1e-290)
    noisy = variances[variances > rounding_error]
    if len(noisy) == 0:
        return rounding_error
    quietest = float(noisy.min())
    recording = min(_rounding_variance(rows.read(slice(None))), quietest)
    return max(QUIETEST_SHARE * quietest, recording, rounding_error)


def _rounding_variance(rows: Window) -> float:
    """Return Sheppard's h² / 12 at a typical weight, if values repeat and the closest others are h apart."""
    values = np.unique(rows.y)
    if len(values) in (1, len(rows.y)):
        return 0.0
    weight = 1.0 if rows.weights is None else np.median(rows.weights)
    return float(weight * np.diff(values).min() ** 2 / 12)


class OwnVariance(Cost):
    """The cost for any design, from the QR factors in ``blocks``."""

    is_monotone = True

    def __init__(self, blocks: Blocks, least_variance: float) -> None:
        self.blocks = blocks
        self.rows = blocks.rows
        self.least_variance = least_variance
        # An error in the residuals matters most beside the smallest variance.
        self._error = 2 * float(np.sqrt(self.rows.n * blocks.perfect_ssr / least_variance))

    def __call__(self, starts: Ints, stops: Ints) -> Floats:
        sizes = self.rows.row_at(stops) - self.rows.row_at(starts)
        return deviance(self._ssr(starts, stops), sizes, self.least_variance)

    def _ssr(self, starts: Ints, stops: Ints) -> Floats:
        """Return each span's SSR. One sweep over the factors serves all the spans that share an end."""
        ssr = np.empty(len(starts))
        if len(starts) == 0:
            return ssr
        if np.array_equal(starts[1:], stops[:-1]):  # the spans are the segments of one fit
            return self.blocks.ssr(self.rows.row_at(np.append(starts, stops[-1])))
        places = np.union1d(starts, stops)
        parts = self.blocks.packed_factors(self.rows.row_at(places))
        first = places.searchsorted(starts)
        beyond = places.searchsorted(stops)
        shares_stop = np.count_nonzero(np.bincount(beyond)) <= np.count_nonzero(np.bincount(first))
        shared = beyond if shares_stop else first
        order = np.argsort(shared, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(shared[order])) + 1):
            low = first[group].min()
            swept = self.blocks.accumulate(parts[low : beyond[group].max()], backwards=bool(shares_stop))
            other_end = first[group] if shares_stop else beyond[group] - 1
            ssr[group] = swept[other_end - low]
        return ssr

    def rounding(self, total: float) -> float:
        return self._error + RELATIVE_ERROR * (1 + total)

    def work(self, count: float, rows: float) -> float:
        return count * (1 + (self.blocks.rows.d + 1) ** 2 / 8)


class OwnVarianceLevels(OwnVariance):
    """The cost for one level a segment, whose SSR follows in closed form from three running totals."""

    def __init__(self, blocks: Blocks, least_variance: float) -> None:
        super().__init__(blocks, least_variance)
        self._sums = RunningSums(blocks.rows, _moments)
        self._error += SUM_ERROR * float(self._sums.sizes[2]) / least_variance

    def _ssr(self, starts: Ints, stops: Ints) -> Floats:
        weight, total, squares = self._sums(starts, stops)
        return np.maximum(squares - total * (total / weight), 0.0)

    def work(self, count: float, rows: float) -> float:
        return count / 2


def _moments(chunk: Window) -> Floats:
    """Return (3, rows) each row's weight, and that times its centred response and its square."""
    centred = chunk.y - chunk.design.centres[-1]
    weights = np.ones(len(centred)) if chunk.weights is None else chunk.weights
    return np.array([weights, weights * centred, weights * centred**2])


def own_variance(blocks: Blocks) -> OwnVariance:
    """Return the fastest cost that is accurate on these rows.

    Running sums lose the digits of a variance that is tiny beside the distance between the levels.
    """
    rows = blocks.rows
    floor = variance_floor(blocks)
    if rows.d == 1 and rows.design.constant:
        squares = rows.fold(lambda chunk: float(_moments(chunk)[2].sum()))
        if SUM_ERROR * squares <= ROW_TOLERANCE * rows.n * floor:
            return OwnVarianceLevels(blocks, floor)
    return OwnVariance(blocks, floor)
