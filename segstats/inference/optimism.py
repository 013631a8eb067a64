"""How much misfit a search hides, by putting the breaks where the noise flatters them.

Add fresh noise z to the response, and subtract it: y + z and y - z are independent, each with twice the
variance, as two halves of the rows would be. Breaks placed on one half look too good there, and too bad
on the other, so the two scores bracket the truth. If the optimism of a search grows as the noise to the
power g, that on all the rows is the bracket's width over g 2^(g/2). That share is 0.71 for tied rivals
(g = 1), 0.47 for a jump fitted to a smooth curve (g = 4/3) and 0.25 for a true break (g = 2). We take half,
and a quarter for the lower limit.

The halves are made of the summaries of short cells, so they cost one request for summaries.
"""

import math

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.inference.refitting import held_coefficients, summary_rows
from segstats.kernels.cross_validation import REACH, cross_validate
from segstats.structures.fit import Fit

HALVES = 32
CELLS = 28  # in the coarse grid, for up to three columns that break
# The blocks of the fine fit end at the breaks too, and so share the optimism of placing a true break.
# That is three variances: the mean maximum of a two-sided Brownian motion with drift.
SHARED_WITH_BLOCKS = 3.0


def hidden_ssr(fit: Fit, variance: float, min_size: int) -> tuple[float, float]:
    """Return by how much the search has lowered the lack of fit: as expected, and at the least share."""
    # The rank of joined lines already counts their knots, on which the SSR depends smoothly.
    if fit.k == 1 or fit.is_joined or fit.is_noiseless or not variance:
        return 0.0, 0.0
    fine = cell_edges(fit, 4)
    coarse = cell_edges(fit, 1)
    width, rough = brackets(fit, variance, min_size, fine, coarse)
    # A grid misses a part of a random walk's peak that grows as the root of its spacing. Four times the
    # spacing misses twice as much, and so tells what a grid of every position would find.
    width += (width - rough) * (1 - math.sqrt((len(fine) - 1) / fit.blocks.rows.end))
    shared = SHARED_WITH_BLOCKS * (fit.k - 1) * variance
    return max(width / 2 - shared, 0.0), max(width / 4 - shared, 0.0)


def brackets(fit: Fit, variance: float, min_size: int, edges: Ints, fewer: Ints) -> list[float]:
    """Return how much worse one half's best breaks do on the other: among ``edges``, and among ``fewer``."""
    x, y = _cells(fit, edges)
    z = math.sqrt(variance) * np.random.default_rng(0).standard_normal((*y.shape, HALVES // 2))
    halves = np.concatenate([y[:, :, None] + z, y[:, :, None] - z], axis=2)
    d = x.shape[2]
    segment = fit.edges.searchsorted(edges, "right") - 1
    floors = 1e-10 * np.linalg.norm(x, axis=1)
    scratch = (np.empty((d + 1, d)), np.empty((d + 3, HALVES)))
    min_size = min(min_size, int(np.diff(fit.edges).min()))
    widths = []
    for places in (np.arange(len(edges)), edges.searchsorted(fewer)):
        table = np.zeros((len(places), 2 * REACH + 1, 2, HALVES))
        table[:, :, 0] = np.inf
        table[0, REACH, 0] = 0.0
        cross_validate(x, halves, floors, places, edges[places], segment[places], min_size, table, *scratch)
        widths.append(float(table[-1, REACH, 1].mean()))
    return widths


def cell_edges(fit: Fit, parts: int) -> Ints:
    """Cut the segments into cells of so many ``parts``, shortest beside the breaks, where most rivals lie."""
    rows = fit.blocks.rows
    lengths = np.diff(fit.edges)
    total = max(CELLS, 3 * fit.k) * min(3 / int((~fit.shared).sum()), 1.0)
    counts = parts * np.maximum(np.rint(total * (lengths / rows.n + 1 / fit.k) / 2), 2).astype(np.int64)
    segment = np.repeat(np.arange(fit.k), counts)
    share = (np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]) / counts[segment]
    starts = fit.edges[segment] + np.rint(lengths[segment] * np.sin(np.pi / 2 * share) ** 2).astype(np.int64)
    return np.unique(rows.row_at(rows.position_at(np.append(starts, rows.n))))


def _cells(fit: Fit, edges: Ints) -> tuple[Floats, Floats]:
    """Return a few rows for each cell: the columns that break, and the response less the shared terms."""
    summaries = fit.blocks.summaries(edges)
    own = np.flatnonzero(~fit.shared)
    rows = summary_rows(fit, summaries)[:, : own[-1] + 1]  # the rest are the same for any breaks
    y = rows[:, :, -1] - rows[:, :, :-1][:, :, fit.shared] @ held_coefficients(fit, fit.shared)
    if degree := fit.blocks.rows.degree:  # each summary has its own origin for the powers
        powers = np.arange(degree + 1)
        origins = summaries[:, -1, -1]
        binomials = np.array([[math.comb(j, i) for j in powers] for i in powers])
        shifts = (origins - origins[len(origins) // 2])[:, None, None]
        rows[:, :, powers] = rows[:, :, powers] @ (binomials * shifts ** np.abs(powers - powers[:, None]))
    return np.ascontiguousarray(rows[:, :, own]), y
