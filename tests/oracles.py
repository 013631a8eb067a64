"""Slow, obvious versions of what the package computes, in plain NumPy."""

import itertools
import math

import numpy as np


def span_ssr(X, y):
    scale = np.linalg.norm(X, axis=0)
    X = X / np.where(scale > 0, scale, 1)
    return float(np.sum((y - X @ np.linalg.lstsq(X, y, rcond=1e-11)[0]) ** 2))


def ssr_at(X, y, breaks):
    return sum(span_ssr(X[a:b], y[a:b]) for a, b in itertools.pairwise([0, *breaks, len(y)]))


def weighted(X, y, weights):
    return (X, y) if weights is None else (X * np.sqrt(weights)[:, None], y * np.sqrt(weights))


def brute_force(X, y, k, min_size, allowed=None):
    """Try every set of breaks. Return the least SSR, or infinity if none fits."""
    allowed = range(1, len(y)) if allowed is None else allowed
    sets = itertools.combinations(allowed, k - 1)
    return min((ssr_at(X, y, b) for b in sets if np.diff([0, *b, len(y)]).min() >= min_size), default=np.inf)


def dynamic_program(X, y, k, min_size, allowed=None):
    """Exact dynamic programming, as in the paper. Return the breaks."""
    cuts = [0, *(range(1, len(y)) if allowed is None else allowed), len(y)]
    cost = {(a, b): span_ssr(X[a:b], y[a:b]) for a in cuts for b in cuts if b - a >= min_size}
    best = {0: (0.0, [])}
    for _ in range(k):
        options = {
            b: [(s + cost[a, b], [*p, b]) for a, (s, p) in best.items() if (a, b) in cost] for b in cuts
        }
        best = {b: min(found) for b, found in options.items() if found}
    return best[len(y)][1][:-1]


def _merge_rounds(intervals, limit, choose_held):
    while len(intervals) > limit:
        pairs = [(intervals[u][0], intervals[u + 1][1]) for u in range(0, len(intervals) - 1, 2)]
        held, merged = choose_held(pairs), []
        for u, pair in enumerate(pairs):
            merged += intervals[2 * u : 2 * u + 2] if u in held else [pair]
        intervals = merged + intervals[2 * len(pairs) :]
    return [start for start, _ in intervals[1:]]


def _singles(n, size):
    return list(itertools.pairwise([*range(0, n - size + 1, size), n]))


def _worst(errors, count):
    return set(sorted(errors, key=lambda u: (-errors[u], u))[:count])


def greedy_merging(X, y, limit, held, variance, size=1):
    """Algorithm 1."""

    def choose(pairs):
        errors = {u: span_ssr(X[a:b], y[a:b]) - variance * (b - a) for u, (a, b) in enumerate(pairs)}
        return _worst(errors, min(math.ceil(held), len(pairs) - 1))

    return _merge_rounds(_singles(len(y), size), limit, choose)


def bucket_merging(X, y, k, gamma, size=1):
    """Algorithm 2."""

    def choose(pairs):
        errors = {u: span_ssr(X[a:b], y[a:b]) / (b - a) for u, (a, b) in enumerate(pairs)}
        held = set()
        for alpha in range(len(y).bit_length()):
            bucket = [u for u, (a, b) in enumerate(pairs) if 2**alpha <= b - a < 2 ** (alpha + 1)]
            held |= _worst({u: errors[u] for u in bucket}, k + 1)
        return held if len(held) < len(pairs) else _worst(errors, len(pairs) - 1)

    return _merge_rounds(_singles(len(y), size), (2 * (k + 1) + gamma) * math.log2(len(y)), choose)


def postprocessing(X, y, k, breaks):
    return breaks if len(breaks) <= 2 * k else dynamic_program(X, y, 2 * k + 1, 1, breaks)


def block_design(X, breaks):
    piece = np.searchsorted(breaks, np.arange(len(X)), side="right")
    return np.hstack([X * (piece == j)[:, None] for j in range(len(breaks) + 1)])


def slope_design(x, knots, covariates=None):
    """The design of joined lines whose coefficients are the intercept, the slopes and the covariates'."""
    limits = [-np.inf, *knots, np.inf]
    ramps = [np.clip(x, a, b) - (a if j else 0) for j, (a, b) in enumerate(itertools.pairwise(limits))]
    return np.column_stack([np.ones(len(x)), *ramps, *([] if covariates is None else covariates.T)])


def best_joined(x, y, k, min_size, covariates=None, weights=None):
    """The least SSR of joined lines: each knot lies on an observation, or where free lines cross in a gap."""
    values, best = np.unique(x), np.inf
    for gaps in itertools.combinations(range(2, len(values) - 1), k - 1):
        edges = np.searchsorted(x, values[list(gaps)])
        if np.diff([0, *edges, len(x)]).min() < min_size or np.diff([0, *gaps]).min() < 2:
            continue
        low, high = values[np.array(gaps) - 1], values[list(gaps)]
        for places in itertools.product(("low", "high", "free"), repeat=k - 1):
            knots, free = np.where(np.array(places) == "low", low, high), np.array(places) == "free"
            steps = (x[:, None] >= high[free]).astype(float)
            X, z = weighted(np.column_stack([slope_design(x, knots, covariates), steps]), y, weights)
            beta = np.linalg.lstsq(X, z, rcond=None)[0]
            knots[free] -= beta[X.shape[1] - free.sum() :] / np.diff(beta[1 : k + 1])[free]
            if ((low <= knots) & (knots <= high)).all():
                best = min(best, span_ssr(X, z))
    return best
