"""The posterior of the noise's process, and the one process and degrees of freedom that sum it up.

A few dozen residuals cannot tell a mild correlation from a random walk, and the likeliest process leaps
between the two. So the errors average over the processes, and the doubt that is left lowers the degrees of
freedom of t.

A process is a point (u, v). Its φ is tanh(u), and v is the log of the white noise's deviation over that of
the shocks, which is -∞ for a plain AR(1). The prior of φ is Jeffreys's, 1 / √(1 - φ²), and that of v is flat.
The posterior is computed on a grid, whose heaviest points are split into finer ones.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.noise.likelihood import WHITE
from segstats.noise.process import Process, mean_variances
from segstats.noise.restricted import RestrictedLikelihood, Scores

STEPS = np.array([0.35, 0.7])  # of the first grid in u and v; each doubles a time scale
LEAST_U = -2.1  # φ = -0.97
LEAST_WANDER_U = 0.7  # φ = 0.6; a shorter memory under white noise is hard to tell from a plain AR(1)
LEAST_V = -0.7  # less white noise than this is hard to tell from none
HEAVY = 0.05  # a point with a larger share of the posterior is split
SPLITS = 3  # the most rounds of splitting; each makes the grid three times as fine

# What the white noise beside an AR(1) costs in the test against independence, in -2 ln L. With it, about 6%
# of white series pass a test whose level for an AR(1) alone is 5%.
SECOND_PARAMETER = 3.0
LENGTHS = 5  # at which processes are compared
LEAST_DF = 2.0


class Estimate(NamedTuple):
    """The process that stands for the posterior, and the evidence for it."""

    process: Process
    df: float  # of the variance of a contrast as slow as a segment
    local_df: float  # of that of a shorter contrast, such as the one that places a knot
    evidence: float  # the root of the likelihood ratio against independent values


class _Points(NamedTuple):
    """Points of the grid, each of which stands for a box of the parameters."""

    places: Floats  # (g, 2) u and v
    widths: Floats  # (g,) of the box, in `STEPS`
    priors: Floats  # (g,) the box's prior probability

    @property
    def processes(self) -> Floats:
        u, v = self.places.T
        return np.column_stack([np.tanh(u), np.ones(len(u)), np.exp(2 * v)])

    def split(self) -> "_Points":
        """Return the points that cut each box in three, along each parameter that it has."""
        offsets = np.array([[du, dv] for du in (-1, 0, 1) for dv in (-1, 0, 1)])
        has_white = np.isfinite(self.places[:, 1])
        parent, child = np.nonzero(has_white[:, None] | (offsets[:, 1] == 0))
        widths = self.widths[parent] / 3
        places = self.places[parent] + offsets[child] * STEPS * widths[:, None]
        densities = 1 / np.cosh(places[:, 0])
        return _Points(
            places, widths, self.priors[parent] * densities / np.bincount(parent, densities)[parent]
        )


def estimate(
    likelihood: RestrictedLikelihood, values: int, k: int, searched: float, wander_prior: float
) -> Estimate:
    """Sum up the posterior for a series of so many ``values`` in k segments.

    The search for each jump took ``searched`` columns' worth of slow noise out of the residuals.
    ``wander_prior`` is the prior probability that there is white noise beside the AR(1).
    """
    # The longest memory, 1 / (1 - φ), is about twice the series.
    points = _first_grid(math.ceil(math.log(4 * values) / 2 / STEPS[0]), wander_prior)
    scores = likelihood(points.processes)
    weights = _weights(points, scores, searched)
    for _ in range(SPLITS):
        is_light = weights <= HEAVY
        if is_light.all():
            break
        finer = _Points(*(each[~is_light] for each in points)).split()
        more = likelihood(finer.processes)
        points = _Points(*(np.concatenate([a[is_light], b]) for a, b in zip(points, finer, strict=True)))
        scores = Scores(*(np.concatenate([a[is_light], b]) for a, b in zip(scores, more, strict=True)))
        weights = _weights(points, scores, searched)
    prices = SECOND_PARAMETER * np.isfinite(points.places[:, 1])
    ratio = likelihood(WHITE).deviances[0] - (scores.deviances + prices).min()
    process, doubts = _summary(points.processes, scores.scales, weights, max(values // max(k, 2), 1))
    df, local_df = (_degrees_of_freedom(doubt, likelihood.freedom) for doubt in doubts.tolist())
    return Estimate(process, df, local_df, math.sqrt(max(ratio, 0.0)))


@cache
def _first_grid(steps: int, wander_prior: float) -> _Points:
    """Return the grid whose largest u is so many ``steps``."""
    places = []
    priors = []
    for u in STEPS[0] * np.arange(round(LEAST_U / STEPS[0]), steps + 1):
        density = 1 / math.cosh(u)
        places.append([u, -np.inf])
        priors.append((1 - wander_prior) * density)
        if u >= LEAST_WANDER_U - 1e-9:
            # With more white noise than this, the wander adds little even to the variance of a long mean.
            ratios = np.arange(LEAST_V, -math.log(1 - math.tanh(u)) + STEPS[1], STEPS[1])
            places.extend([u, v] for v in ratios)
            priors.extend([wander_prior * density / len(ratios)] * len(ratios))
    return _Points(np.array(places), np.ones(len(places)), np.array(priors))


def _weights(points: _Points, scores: Scores, searched: float) -> Floats:
    """Return the posterior probabilities."""
    deviances = scores.deviances + searched * scores.absorbed
    weights = points.priors * np.exp((deviances.min() - deviances) / 2)
    return np.asarray(weights / weights.sum())


def _summary(processes: Floats, scales: Floats, weights: Floats, segment: int) -> tuple[Process, Floats]:
    """Return the process nearest to the posterior mean, and the doubt that is left.

    Processes are compared by the log variance of the difference between two successive means (Allan's
    variance), at lengths from one value to a ``segment``, and by that of one segment's mean. The doubt is
    the posterior variance of those logs at the longest length, and at the next.
    """
    lengths = np.geomspace(1, segment, LENGTHS).round()
    means = mean_variances(processes, lengths)
    differences = means - mean_variances(processes, 2 * lengths)
    logs = np.log(np.maximum(np.column_stack([differences, means[:, -1]]), 1e-300) * scales[:, None])
    departures = logs - weights @ logs
    slowest = departures[:, LENGTHS - 1]
    nearest = int(np.square(departures - slowest[:, None]).sum(axis=1).argmin())
    scale = scales[nearest] * math.exp(-slowest[nearest])
    doubts = weights @ departures[:, [LENGTHS - 1, LENGTHS - 2]] ** 2
    return Process.of(processes[nearest], float(scale)), doubts


def _degrees_of_freedom(doubt: float, freedom: int) -> float:
    """Return those of a χ² whose log has the variance ``doubt``, plus that of an estimated scale.

    The log of a χ² with ν degrees of freedom has a variance of about 2 / (ν - 1).
    """
    return max(1 + 1 / (doubt / 2 + 1 / (freedom - 1)), LEAST_DF)
