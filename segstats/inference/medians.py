"""The exact median of each segment's residuals, by the selection algorithm of Floyd and Rivest (1975).

A random sample gives a bracket that almost surely holds the median. One pass over the rows then counts the
residuals outside the bracket and keeps only those inside it, so they are never all in memory.
"""

from itertools import pairwise

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.window import Window
from segstats.noise.moments import CACHED_WIDTH
from segstats.structures.fit import Fit

SHORT_SEGMENT = 4096  # the residuals of a segment no longer than this are all kept
MARGIN = 2.5  # times the root of a sample's size, in ranks: five standard errors of its median

Part = tuple[int, Ints, Floats]  # a segment; its counts below, up to and through the bracket; what is inside


def segment_medians(fit: Fit) -> Floats:
    """Return the median of the weighted residuals in each segment."""
    brackets = _brackets(fit)
    while True:
        medians = _within(fit, brackets)
        is_missed = np.isnan(medians)
        if not np.isfinite(brackets[is_missed]).any():
            return medians
        brackets[is_missed] = -np.inf, np.inf  # the sample misled, so keep all of those segments' residuals


def _brackets(fit: Fit) -> Floats:
    """Return (k, 2) limits that very probably hold each median. A short segment's are infinite."""
    brackets = np.tile([-np.inf, np.inf], (fit.k, 1))
    long = np.flatnonzero(np.diff(fit.edges) > SHORT_SEGMENT)
    if len(long) == 0:
        return brackets
    rng = np.random.default_rng(0)
    sizes = np.zeros(fit.k, np.int64)
    sizes[long] = np.diff(fit.edges)[long] ** (2 / 3)
    rows = np.concatenate([np.sort(rng.integers(fit.edges[j], fit.edges[j + 1], sizes[j])) for j in long])
    edges = np.append(0, np.cumsum(sizes))
    e = fit.blocks.rows.read(rows).residuals(edges, fit.origins, fit.coefficients)
    for j in long:
        half = int(MARGIN * np.sqrt(sizes[j]))
        brackets[j] = np.sort(e[edges[j] : edges[j + 1]])[[sizes[j] // 2 - half, sizes[j] // 2 + half]]
    return brackets


def _within(fit: Fit, brackets: Floats) -> Floats:
    """Return the medians, or NaN where one is outside its bracket."""

    def parts(chunk: Window) -> list[Part]:
        e = fit.residuals(chunk)
        found = []
        for j, own in chunk.pieces(fit.edges):
            values = e[own]
            low, high = brackets[j]
            is_above_low = values > low
            masks = [values < low, ~is_above_low, values <= high]
            tally = np.array([np.count_nonzero(mask) for mask in masks])
            found.append((j, tally, values[is_above_low & (values < high)]))
        return found

    counts = np.zeros((fit.k, 3), np.int64)
    kept = [[np.empty(0)] for _ in range(fit.k)]
    for j, tally, values in fit.blocks.rows.fold(parts, width=CACHED_WIDTH // 4):
        counts[j] += tally
        kept[j].append(values)
    medians = np.full(fit.k, np.nan)
    for j, (start, stop) in enumerate(pairwise(fit.edges)):
        ranks = np.array([stop - start - 1, stop - start]) // 2
        if counts[j, 0] <= ranks[0] and ranks[1] < counts[j, 2]:
            ordered = np.sort(np.concatenate([brackets[j], *kept[j]]))
            # A rank beyond the kept values is that of a residual equal to an end of the bracket.
            medians[j] = ordered.take(ranks - counts[j, 1] + 1, mode="clip").sum() / 2
    return medians
