"""The merging algorithms of Acharya, Diakonikolas, Li and Schmidt (2016).

They are from "Fast algorithms for segmented regression". Each round pairs up neighbouring intervals, and
merges all the pairs but a few that fit worst, which may hold a break. Those few are said to be held.

A partition is its array of edges, in rows. Pair u joins intervals 2u and 2u + 1, so merging it
deletes edge 2u + 1; an odd last interval sits the round out.
"""

import math
from collections.abc import Callable

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.least_squares import LeastSquares
from segstats.factors.blocks import Blocks
from segstats.search.dynamic_programming import select


def greedy_merging(blocks: Blocks, edges: Ints, pieces: float, held: int, variance: float) -> Ints:
    """Algorithm 1: merge all pairs but the ``held`` whose SSR most exceeds that of noise alone."""

    def hold(edges: Ints, pairs: Ints) -> Ints:
        errors = blocks.ssr(pairs) - variance * np.diff(pairs)
        return largest(errors, min(held, len(errors) - 1))

    return merge_until(blocks, edges, pieces, hold)


def bucket_merging(blocks: Blocks, edges: Ints, k: int, gamma: float) -> Ints:
    """Algorithm 2: among pairs of like length, merge all but the k + 1 with the largest mean error."""

    def hold(edges: Ints, pairs: Ints) -> Ints:
        lengths = np.diff(pairs)
        errors = blocks.ssr(pairs) / lengths
        bucket = np.frexp(lengths)[1]  # equal for lengths in [2**a, 2**(a + 1))
        members = (np.flatnonzero(bucket == a) for a in range(bucket.min(), bucket.max() + 1))
        held = np.concatenate([u[largest(errors[u], k + 1)] for u in members])
        return held if len(held) < len(errors) else largest(errors, len(errors) - 1)

    return merge_until(blocks, edges, (2 * (k + 1) + gamma) * math.log2(blocks.rows.n), hold)


def postprocessing(blocks: Blocks, edges: Ints, k: int) -> Ints:
    """Return the best 2k + 1 pieces whose edges are among ``edges``."""
    if len(edges) - 1 <= 2 * k + 1:
        return edges
    return blocks.rows.row_at(
        select(LeastSquares(blocks), blocks.rows.position_at(edges), 2 * k + 1, 1).edges
    )


def merge_by_increase(blocks: Blocks, edges: Ints, pieces: int) -> Ints:
    """Merge as Algorithm 1 does, scoring a pair by the SSR that merging adds, which needs no variance."""
    ssr = blocks.ssr(edges)  # of each interval, kept up to date from round to round

    def hold(edges: Ints, pairs: Ints) -> Ints:
        nonlocal ssr
        joined = blocks.ssr(pairs)
        left = ssr[: 2 * len(joined) : 2]
        right = ssr[1::2]
        held = largest(joined - left - right, min(pieces // 3, len(joined) - 1))
        joined[held] = left[held]
        left[:] = joined
        ssr = ssr[_staying(len(edges), held)[:-1]]
        return held

    return merge_until(blocks, edges, pieces, hold)


def merge_until(blocks: Blocks, edges: Ints, pieces: float, hold: Callable[[Ints, Ints], Ints]) -> Ints:
    """Merge in rounds down to ``pieces`` intervals; ``hold(edges, pair_edges)`` names the held pairs."""
    while len(edges) - 1 > max(pieces, 1):
        edges = edges[_staying(len(edges), hold(edges, edges[::2].copy()))]
        blocks.meter.rounds += 1
    return edges


def _staying(count: int, held: Ints) -> Bools:
    """Say which of ``count`` edges outlast a round that merges all but the ``held`` pairs."""
    stays = np.empty(count, bool)
    stays[::2] = True
    stays[1::2] = False
    stays[-1] = True
    stays[1::2][held] = True
    return stays


def largest(values: Floats, count: int) -> Ints:
    """Return the indices of the ``count`` largest values in linear time; the earlier wins a tie."""
    if count <= 0:
        return np.arange(0)
    if count >= len(values):
        return np.arange(len(values))
    threshold = np.partition(values, -count)[-count]
    above = (values > threshold).nonzero()[0]
    level = (values == threshold).nonzero()[0]
    return np.concatenate([above, level[: count - len(above)]])


def estimate_variance(blocks: Blocks, k: int) -> float:
    """Pool the residual variance of short runs of rows, less the k - 1 worst, which may hold the jumps."""
    n = blocks.rows.n
    d = blocks.rows.d
    runs = max(1, n // max(2 * d + 2, min(blocks.size, n // (8 * k))))
    edges = np.arange(runs + 1) * n // runs
    factors = blocks.factors(edges)
    ssr = factors.ssr
    freedom = np.diff(edges) - factors.ranks
    flat = np.ones(runs, bool)
    flat[largest(ssr, min(k - 1, runs // 2))] = False
    return float(ssr[flat].sum() / max(freedom[flat].sum(), 1))
