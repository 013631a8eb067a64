"""The optimism of the search: how much lack of fit it hides by placing breaks where the noise favours them.

The estimate is a two-fold cross-validation by data fission (Leiner, Duan, Wasserman and Ramdas 2023). For
fresh noise z with the variance of the data's, y + z and y - z are independent, and each has twice that
variance, as two halves of the rows would. Breaks placed on one half fit it too well and the other too
badly, so the two SSRs bracket the truth.

If the optimism grows as the noise's standard deviation to the power g, then that on all the rows is the
bracket's width over g 2^(g/2). That share is 0.71 for equally good partitions (g = 1), 0.47 for a jump
fitted to a smooth curve (g = 4/3) and 0.25 for a true break (g = 2).

The halves are made from the QR factors of short cells of rows, so the rows are not read again. The dynamic
program here is not that of `search`, which is vectorised over a segment's starts for one response. This one
is vectorised over all the halves, which share their rotations, and it scores each on its opposite as it goes.
"""

import math

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.inference.refitting import common_coefficients, working_rows
from segstats.kernels.cross_validation import REACH, cross_validate
from segstats.structures.fit import Fit

EXPECTED_SHARE = 0.5  # of the bracket's width, for the estimate: between the extremes above
LEAST_SHARE = 0.25  # for the lower confidence limit: that of a true break
HALVES = 32  # two for each draw of z
REFINEMENT = 4  # cells of the fine grid in each cell of the coarse one
RANK_TOLERANCE = 1e-10  # of a column's length in a cell: a smaller remainder is rounding error
CELLS = 28  # in the coarse grid, for up to three columns that break
# The blocks of the fine fit end at the breaks too, and so share the optimism of placing a true break.
# That is three variances: the mean maximum of a two-sided Brownian motion with drift.
SHARED_WITH_BLOCKS = 3.0


def search_optimism(fit: Fit, variance: float, min_size: int) -> tuple[float, float]:
    """Return by how much the search has lowered the lack of fit: its expected value, and its least."""
    # The rank of joined lines already counts their knots, on which the SSR depends smoothly.
    if fit.k == 1 or fit.is_joined or fit.is_noiseless or not variance:
        return 0.0, 0.0
    fine = cell_edges(fit, REFINEMENT)
    coarse = cell_edges(fit, 1)
    width, coarse_width = brackets(fit, variance, min_size, fine, coarse)
    # A grid misses a part of a random walk's peak that grows as the root of its spacing. Four times the
    # spacing misses twice as much, and so tells what a grid of every position would find.
    width += (width - coarse_width) * (1 - math.sqrt((len(fine) - 1) / fit.blocks.rows.end))
    shared = SHARED_WITH_BLOCKS * (fit.k - 1) * variance
    return max(EXPECTED_SHARE * width - shared, 0.0), max(LEAST_SHARE * width - shared, 0.0)


def brackets(fit: Fit, variance: float, min_size: int, edges: Ints, fewer: Ints) -> list[float]:
    """Return how much worse one half's best breaks do on the other: among ``edges``, and among ``fewer``."""
    x, y = _cells(fit, edges)
    z = math.sqrt(variance) * np.random.default_rng(0).standard_normal((*y.shape, HALVES // 2))
    halves = np.concatenate([y[:, :, None] + z, y[:, :, None] - z], axis=2)
    d = x.shape[2]
    segment = fit.edges.searchsorted(edges, "right") - 1
    floors = RANK_TOLERANCE * np.linalg.norm(x, axis=1)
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
    """Cut the segments into a coarse grid of cells, and each cell into so many ``parts``.

    The cells are shortest beside the breaks, where most of the competing partitions differ from the fit.
    """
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
    factors = fit.blocks.factors(edges)
    own = np.flatnonzero(~fit.shared)
    rows = working_rows(fit, factors)[:, : own[-1] + 1]  # the rest are the same for any breaks
    y = rows[:, :, -1] - rows[:, :, :-1][:, :, fit.shared] @ common_coefficients(fit, fit.shared)
    degree = fit.blocks.rows.degree
    if degree:
        # Each factor takes its powers from its own origin. The binomial theorem moves them to a common one.
        powers = np.arange(degree + 1)
        origins = factors.origins
        binomials = np.array([[math.comb(j, i) for j in powers] for i in powers])
        shifts = (origins - origins[len(origins) // 2])[:, None, None]
        rows[:, :, powers] = rows[:, :, powers] @ (binomials * shifts ** np.abs(powers - powers[:, None]))
    return np.ascontiguousarray(rows[:, :, own]), y
