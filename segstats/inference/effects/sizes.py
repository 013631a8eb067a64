"""The size of the change at each break, from the gap between the two pieces beside it.

Both measures compare the pieces over no more rows than the shorter of their segments has, since a short piece
says little about distant rows. For levels, both are the jump.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.window import Window
from segstats.noise.dispersion import counts_of, is_counted, sizes_of
from segstats.structures.fit import Fit

LARGEST_ROWS = 64  # of a segment, evenly spread and with both ends, among which the largest gap is sought
TYPICAL_ROWS = 200  # the most rows over which a gap is averaged
EXPLODED = 10  # a continued piece that exceeds every fitted rate so many times over says nothing


def change_sizes(fit: Fit) -> Floats:
    """Return the largest gap over the shorter segment beside each break, in units of the fitted values."""
    lengths = np.diff(fit.edges)
    shorter = np.arange(fit.k - 1) + (lengths[1:] < lengths[:-1])
    shares = np.linspace(0, 1, min(LARGEST_ROWS, lengths[shorter].max(initial=1)))
    rows = fit.edges[shorter, None] + np.round(shares * (lengths[shorter, None] - 1)).astype(np.int64)
    window, before, after = _pieces(fit, np.repeat(np.arange(fit.k - 1), rows.shape[1]), rows.ravel())
    gaps = np.abs(after - before)
    if is_counted(fit) and not fit.family.is_proportion:
        gaps *= sizes_of(window)
    return np.asarray(gaps.reshape(rows.shape).max(axis=1))


def typical_changes(fit: Fit) -> Floats:
    """Return the root mean square gap after each break, signed as its mean; for counts, in rates."""
    sizes = np.empty(fit.k - 1)
    lengths = np.diff(fit.edges)
    for j, first in enumerate(fit.edges[1:-1]):
        extent = min(lengths[j], lengths[j + 1])
        count = min(extent, TYPICAL_ROWS)
        _, before, after = _pieces(fit, j, first + np.arange(count) * extent // count)
        if not fit.family.is_least_squares:
            earlier = np.linspace(fit.edges[j], first - 1, min(lengths[j], TYPICAL_ROWS)).astype(np.int64)
            _, own, _ = _pieces(fit, j, earlier)
            # A trend in the log rate can explode. The earlier segment's mean rate then stands in for it.
            if before.max() > EXPLODED * max(own.max(), after.max()):
                before = np.full(count, own.mean())
        gap = after - before
        sizes[j] = np.copysign(np.sqrt(gap @ gap / count), gap.sum())
    return sizes


def _pieces(fit: Fit, breaks: int | Ints, rows: Ints) -> tuple[Window, Floats, Floats]:
    """Return these rows, and the mean there under the pieces before and after one break, or one for each."""
    window = (counts_of(fit) if is_counted(fit) else fit.blocks).rows.read(rows)
    before = fit.family.mean(fit.evaluate(breaks, window.x)[0])
    after = fit.family.mean(fit.evaluate(breaks + 1, window.x)[0])
    return window, before, after
