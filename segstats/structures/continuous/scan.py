"""The best place for one knot in each of many gaps, with the other knots where they are.

The algebra is in `kernels.knot_scan`. This module prepares what it needs from the fit without the knot.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels import knot_scan
from segstats.structures.continuous.spline import Spline

CHUNK_VALUES = 1 << 19  # numbers in the QR factors that are in memory at once
ROUNDING = 1e-14  # the relative error of a sum of products


class Places(NamedTuple):
    """The best knot in each gap."""

    gains: Floats  # the fall in SSR from the fit without the knot
    knots: Floats
    ssr: Floats
    rounding: Floats  # how far rounding may have moved ``ssr``, which is a difference of sums of squares


class KnotScan:
    """A new knot in one ``segment`` of the spline ``rest``.

    ``earlier`` and ``later`` are the slopes on its two sides, or NaN if free. If either is fixed, the
    segment's slope in ``rest`` must be fixed at the first such value.
    """

    def __init__(self, rest: Spline, segment: int, earlier: float = np.nan, later: float = np.nan) -> None:
        d = rest.blocks.rows.d
        self._rest = rest
        self._segment = segment
        self._kind = knot_scan.kind_of(earlier, later)
        self._bend = float(later - earlier)
        self.chunk = max(64, CHUNK_VALUES // (d + 2) ** 2)

        # A fixed slope passes a change of level on to all the later segments.
        design = rest.regression[0].reshape(rest.k, d + 1, -1)[segment + 1 :, 0]
        residuals = rest.residuals.reshape(rest.k, d + 1)[segment + 1 :, 0]
        ones = rest.equivalent_rows[segment + 1 :, 0, 0]
        self._beyond = (float(ones @ residuals), float(ones @ ones))

        # From a regressor's products with the segment's columns, and with the later rows, to its
        # coordinates in an orthonormal basis of the design. QR leaves d + 1 coordinates, whatever k is.
        products = np.vstack([rest.basis.segments[segment], ones @ design])
        triangle = np.linalg.qr((products @ rest.root).T, mode="r")
        self._projection = np.zeros((d + 1, d + 1))
        self._projection[: len(triangle)] = triangle

    @classmethod
    def sliding(cls, spline: Spline, j: int, others_follow: bool = False) -> "KnotScan":
        """Return the scan for knot j (from 0). If ``others_follow``, they move with it to first order."""
        slopes = spline.constraints.slopes
        earlier, later = slopes[j : j + 2]
        dropped = j if np.isnan(earlier) else j + 1
        rest = Spline(
            spline.blocks,
            np.delete(spline.knots, j),
            np.delete(spline.edges, j + 1),
            spline.constraints.with_slopes(np.delete(slopes, dropped)),
            np.full(spline.k - 2, others_follow),
        )
        return cls(rest, j, earlier, later)

    def __call__(self, cuts: Ints, lowest: Floats, highest: Floats) -> Places:
        """Try a knot from ``lowest`` to ``highest`` at each of ``cuts``, which are sorted rows."""
        rest = self._rest
        centre = rest.blocks.rows.design.centres[1]
        low = lowest - centre
        high = highest - centre
        gains, knots, sizes = np.empty((3, len(cuts)))
        for start in range(0, len(cuts), self.chunk):
            part = slice(start, start + self.chunk)
            self._scan(cuts[part], low[part], high[part], gains[part], knots[part], sizes[part])
        rest.blocks.meter.span_costs += len(cuts)

        # The ends of a gap must come back exactly, since a knot on a row is told apart from one beside it.
        inside = np.clip(knots + centre, lowest, highest)
        knots = np.where(knots == low, lowest, np.where(knots == high, highest, inside))
        return Places(gains, knots, rest.ssr - gains, ROUNDING * (rest.ssr + sizes))

    def _scan(
        self, cuts: Ints, low: Floats, high: Floats, gains: Floats, knots: Floats, sizes: Floats
    ) -> None:
        rest = self._rest
        j = self._segment
        factors = rest.blocks.factors(
            np.concatenate([rest.edges[j : j + 1], cuts, rest.edges[j + 1 : j + 2]])
        )
        knot_scan.scan_gaps(
            factors.packed,
            rest.starts[j],
            rest.nodes[j + 1],
            rest.lines[j],
            self._projection,
            self._beyond,
            self._kind,
            self._bend,
            low,
            high,
            np.empty((2, len(cuts), factors.d + 3)),
            gains,
            knots,
            sizes,
        )
