"""Robust standard deviations, which allow for skew, for repeated values and for changing variance.

They are based on the median absolute deviation (MAD). The plain MAD is zero on quantised or mostly zero data,
and too small on the long side of skewed data. So rows that only repeat the local level are left out, and each
side of the level has its own MAD.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Bools, Floats, Ints

NORMAL_MAD = 0.6745  # The MAD of a standard normal variable.
MAD_EFFICIENCY = 0.37  # The MAD of n normal values is as precise as the standard deviation of 0.37 n.

# The least limits, in standard deviations, for the first outlier and for any. Normal noise passes them
# once in 150,000 rows and once in 370.
FIRST_LIMIT = 4.5
LEAST_LIMIT = 3.0
# On short and on very long series the limit rises, so that normal noise passes it in this share of series.
FALSE_ALARMS = 0.01

# If a smaller share of the rows departs from a repeated level, the series is taken to have no noise.
RARE = 0.05
# If a larger share repeats the level, the data are quantised, and the common departures count as noise.
QUANTISED = 0.25
COMMON = 0.9  # the quantile of the departures that counts as common
NORMAL_COMMON = 1.645  # and its value for a standard normal variable

SAMPLE_ROWS = 20_000  # The MAD of so many rows is within 1% of that of all.
MOST_SKEW = 3.0  # A side whose MAD is more times that of both is taken to consist mostly of outliers.
# A side with fewer rows, or a smaller share of them, could well hold mostly outliers, and so has no own MAD.
FEWEST_ON_A_SIDE = 10
SIDE_SHARE = 0.25

# The local scale is the largest MAD of three successive blocks of rows. Among blocks of equal variance it
# seldom strays outside these multiples of the overall MAD, so within them it is ignored.
BLOCK_ROWS = 25
USUAL_RATIOS = (0.5, 1.7)


def limit(scores: Floats, freedom: float, n: int) -> float:
    """Return how many standard deviations make an outlier among n rows, whose largest ``scores`` are given.

    The first outlier must pass Bonferroni's bound. The more there are, the lower the limit for the next, as
    in Benjamini and Hochberg (1995). So a heavy tail is cut short, and normal noise beside one spike is not.
    """
    from scipy.special import stdtrit

    def critical(count: int) -> float:
        share = min(FALSE_ALARMS * count / (2 * n), 0.25)
        return max(-float(stdtrit(max(MAD_EFFICIENCY * freedom, 1.0), share)), LEAST_LIMIT)

    current = max(critical(1), FIRST_LIMIT)
    count = 0
    while (passing := int((scores > current).sum())) > count:
        count = passing
        current = critical(count + 1)
    return current


class Scale(NamedTuple):
    """The standard deviation below and above the level, and a factor on both for each block of rows."""

    below: float
    above: float
    factors: Floats

    @classmethod
    def of(cls, deviations: Floats, is_repeat: Bools, least: float) -> "Scale":
        """Estimate the scale of deviations from a level, leaving out the rows that only repeat it."""
        n = len(deviations)
        rows = sample_rows(n)
        departs = ~is_repeat[rows] & (deviations[rows] != 0)
        if not departs.any() or (~is_repeat[rows]).sum() <= max(RARE * len(rows), 1):
            return cls(least, least, np.ones(1))
        sizes = np.abs(deviations)
        usual = float(np.median(sizes[rows][departs]))
        common = 0.0
        if is_repeat[rows].mean() > QUANTISED:
            common = float(np.quantile(sizes[rows], COMMON, method="lower")) / NORMAL_COMMON
        sizes[is_repeat | (deviations == 0)] = usual
        factors = _local_factors(sizes, usual)

        even = (deviations[rows] / factors[_blocks_of(rows, factors)])[departs]
        # The rows that repeat the level add nothing to the variance.
        dilution = np.sqrt(1 - is_repeat[rows].mean())
        both = max(dilution * float(np.median(np.abs(even))) / NORMAL_MAD, common, least)
        fewest = max(FEWEST_ON_A_SIDE, SIDE_SHARE * (~is_repeat[rows]).sum())
        sides = [dilution * _side_deviation(side[side > 0], fewest) for side in (-even, even)]
        below, above = np.clip(sides, both, MOST_SKEW * both)
        return cls(below, above, factors)

    @property
    def least(self) -> float:
        """The smallest standard deviation of any row."""
        return min(self.below, self.above) * float(self.factors.min())

    def at(self, rows: Ints, deviations: Floats) -> Floats:
        """Return the standard deviation at these rows, on the side of their ``deviations``."""
        sides = np.where(deviations > 0, self.above, self.below)
        return np.asarray(sides * self.factors[_blocks_of(rows, self.factors)])


def sample_rows(n: int) -> Ints:
    """Return all the rows or, of very many, a fixed random sample, which cannot fall in step with a cycle."""
    if n <= SAMPLE_ROWS:
        return np.arange(n)
    return np.sort(np.random.default_rng(0).integers(n, size=SAMPLE_ROWS))


def _side_deviation(sizes: Floats, fewest: float) -> float:
    return float(np.median(sizes)) / NORMAL_MAD if len(sizes) >= fewest else 0.0


def _blocks_of(rows: Ints, factors: Floats) -> Ints:
    return np.minimum(rows // BLOCK_ROWS, len(factors) - 1)


def _local_factors(sizes: Floats, usual: float) -> Floats:
    """Return each block's local MAD over the ``usual`` one, where the two plainly differ, and otherwise 1."""
    n = len(sizes)
    if n < 2 * BLOCK_ROWS:
        return np.ones(1)
    whole = n - n % BLOCK_ROWS
    medians = np.sort(sizes[:whole].reshape(-1, BLOCK_ROWS), axis=1)[:, BLOCK_ROWS // 2]
    if whole < n:
        medians = np.append(medians, np.median(sizes[-BLOCK_ROWS:]))
    # Taking the largest gives the loud side's scale to a block in which the variance changes.
    padded = np.pad(medians, 1, mode="edge")
    ratios = np.maximum(np.maximum(padded[:-2], padded[2:]), medians) / usual
    lowest, highest = USUAL_RATIOS
    return np.where((ratios < lowest) | (ratios > highest), ratios, 1.0)
