"""What one more knot would gain, in each of many places at once.

Cut the segment from a to b at some row. Let f be t - a before the cut and g be b - t after it, both zero
elsewhere. A knot ψ at the cut adds the one regressor (b - ψ) f + (ψ - a) g, so the fall in SSR is a ratio
of two quadratics in ψ, with a single peak. Its largest value over a gap between rows is therefore at that
peak or at an end of the gap (Hudson 1966).
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.knot_scan import scan_gaps
from segstats.structures.continuous.spline import Spline


def gains(spline: Spline, cuts: Ints, lowest: Floats, highest: Floats) -> tuple[Floats, Floats]:
    """Return the largest fall in SSR from a knot at each cut, and the knot.

    ``cuts`` are sorted rows, and a cut's knot may lie from ``lowest`` to ``highest``, inside a segment.
    """
    rows = spline.blocks.rows
    marks = np.concatenate([spline.knots, lowest])
    edges = np.concatenate([spline.edges[1:-1], cuts])
    order = np.lexsort((marks, edges))
    is_cut = order >= spline.k - 1
    parts = spline.blocks.summaries(np.concatenate([[0], edges[order], [rows.n]]))
    starts = np.concatenate([[0], np.flatnonzero(~is_cut) + 1, [len(parts)]])
    roots = np.ascontiguousarray(np.linalg.qr(spline.root[spline.columns].transpose(0, 2, 1), mode="r"))
    gain = np.empty(len(cuts))
    knot = np.empty(len(cuts))
    limits = np.array([lowest, highest]) - rows.design.centres[1]
    sums = np.empty((2, len(parts), rows.d + 2))
    scan_gaps(parts, starts, spline.nodes, spline.local, roots, limits, sums, gain, knot)
    spline.blocks.meter.span_costs += len(cuts)
    # The ends of a gap must come back exactly, since a knot on a row is told apart from one beside it.
    inside = np.clip(knot + rows.design.centres[1], lowest, highest)
    return gain, np.where(knot == limits[0], lowest, np.where(knot == limits[1], highest, inside))
