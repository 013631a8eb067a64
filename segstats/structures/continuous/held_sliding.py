"""The SSR as one knot slides between its neighbours, in many gaps at once.

Take the knot out, so that one line runs from a to b, and cut that line at some row. Let f be t - a from a to
the cut, g be b - t from the cut to b, and u be 1 from the cut on. A knot ψ at the cut adds one regressor:

* (b - ψ) f + (ψ - a) g if both slopes are free;
* f + (ψ - a) u if only the later one is held;
* (b - ψ) u - g if the earlier one is held. If both are, its coefficient is their difference.

Each is linear in ψ, so the fall in SSR has a single peak, and its largest value over a gap between rows is
at that peak or at an end of the gap (Hudson 1966).
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.structures.continuous.held_spline import HeldSpline

CHUNK_VALUES = 1 << 18
REDUNDANT = 1e-13  # the share of a regressor's size below which the other columns explain all of it
ROUNDING = 1e-14  # relative, of a sum of products


class Places(NamedTuple):
    """The best knot at each cut."""

    ssr: Floats
    knots: Floats
    doubt: Floats  # how far rounding may have moved ``ssr``, which is a difference of sums of squares


class Slide:
    """Knot j (from 0) of a fit. If the others ``follow``, they move with it to first order."""

    def __init__(self, spline: HeldSpline, j: int, follow: bool = False) -> None:
        slopes = spline.held.slopes
        knots = np.delete(spline.knots, j)
        self._j = j
        self._bend = slopes[j + 1] - slopes[j]
        self._earlier_held, self._later_held = ~np.isnan(slopes[j : j + 2])
        held = spline.held.with_slopes(np.delete(slopes, j + self._earlier_held))
        edges = np.delete(spline.edges, j + 1)
        parted = np.full(len(knots), follow)
        self._rest = rest = HeldSpline(spline.blocks, knots, edges, held, parted)
        self._a = rest.starts[j]
        self._b = rest.nodes[j + 1]
        # For each segment, from the working columns and the response to an orthonormal basis and the residual
        self._whiten = np.zeros((rest.k, rest.blocks.rows.d + 1, rest.free.sum() + 1))
        self._whiten[:, :-1, :-1] = rest.maps @ rest.root[:, rest.free]
        self._whiten[:, :-1, -1] = -rest.lines
        self._whiten[:, -1, -1] = 1.0

    def __call__(self, cuts: Ints, lowest: Floats, highest: Floats) -> Places:
        """Try a knot from ``lowest`` to ``highest`` at each of these sorted rows."""
        step = max(64, CHUNK_VALUES // (self._whiten.shape[1] * max(self._whiten.shape[1:])))
        chunks = [slice(start, start + step) for start in range(0, max(len(cuts), 1), step)]
        found = [self._best(cuts[each], lowest[each], highest[each]) for each in chunks]
        self._rest.blocks.meter.span_costs += len(cuts)
        return Places(*map(np.concatenate, zip(*found, strict=True)))

    def _sums(self, cuts: Ints) -> tuple[Floats, Floats]:
        """Return f, g and u times the basis and the residual (3, cuts, width), and ff, gg, uu and gu."""
        rest = self._rest
        j = self._j
        parts = rest.blocks.summaries(np.concatenate([rest.edges[: j + 1], cuts, rest.edges[j + 1 :]]))[j:]
        # The other rows of a factor hold neither the intercept nor t.
        weight = parts[:, 0, 0].copy()
        scatter = parts[:, 1, 1].copy()
        heads = parts[:, :2].copy()
        heads[:, 0, 0] = 1.0
        heads[:, 1, 0] = 0.0
        heads[:, 1, 1] = 1.0
        own = len(cuts) + 1
        later = np.einsum("s,si,sij->j", weight[own:], heads[own:, 0], self._whiten[j + 1 :])
        later_weight = weight[own:].sum()
        weight = weight[:own]
        scatter = scatter[:own]
        f = heads[:own, 0, 1] - self._a
        g = self._b - heads[:own, 0, 1]
        ones = weight[:, None] * (heads[:own, 0] @ self._whiten[j])
        tilts = scatter[:, None] * (heads[:own, 1] @ self._whiten[j])
        products = _before(f[:, None] * ones + tilts), _after(g[:, None] * ones - tilts), _after(ones) + later
        squares = _before(weight * f * f + scatter), _after(weight * g * g + scatter)
        return np.array(products), np.array([*squares, _after(weight) + later_weight, _after(weight * g)])

    def _regressor(self, knots: Floats) -> tuple[Floats, Floats]:
        """Return the weights (3, cuts) of f, g and u, and their rates of change (3, 1) with the knot."""
        past = knots - self._a
        short = self._b - knots
        one = np.ones(len(knots))
        if self._earlier_held:
            return np.array([0 * one, -one, short]), np.array([[0.0], [0.0], [-1.0]])
        if self._later_held:
            return np.array([one, 0 * one, past]), np.array([[0.0], [0.0], [1.0]])
        return np.array([short, past, 0 * one]), np.array([[-1.0], [1.0], [0.0]])

    def _best(self, cuts: Ints, lowest: Floats, highest: Floats) -> Places:
        (products, (ff, gg, uu, gu)), centre = self._sums(cuts), self._rest.blocks.rows.design.centres[1]

        def inner(v: Floats, w: Floats) -> Floats:
            cross = (v[1] * w[2] + v[2] * w[1]) * gu
            return np.asarray(v[0] * w[0] * ff + v[1] * w[1] * gg + v[2] * w[2] * uu + cross)

        def project(v: Floats) -> tuple[Floats, Floats]:
            total = np.einsum("ic,icw->cw", np.broadcast_to(v, products.shape[:2]), products)
            return total[:, :-1], total[:, -1]

        def at(knots: Floats) -> Floats:
            z = self._regressor(knots - centre)[0]
            (explained, score) = project(z)
            size = inner(np.abs(z), np.abs(z))
            spread = inner(z, z) - _dot(explained, explained)
            bend = score / np.where(spread > REDUNDANT * size, spread, np.inf) if is_free else self._bend
            ssr = self._rest.ssr - bend * (2 * score - bend * spread)
            return np.array([ssr, knots, ROUNDING * (self._rest.ssr + bend * bend * size)])

        is_free = np.isnan(self._bend)
        (z, rate) = self._regressor(lowest - centre)
        (on_z, score) = project(z)
        (on_rate, rise) = project(rate)
        zz = inner(z, z) - _dot(on_z, on_z)
        zr = inner(z, rate) - _dot(on_z, on_rate)
        rr = inner(rate, rate) - _dot(on_rate, on_rate)
        with np.errstate(all="ignore"):
            if is_free:
                peak = (rise - score * (zr / zz)) / (score * (rr / zz) - rise * (zr / zz))
            else:
                peak = (rise / self._bend - zr) / rr
        best = at(highest)
        for knots in (lowest, np.clip(lowest + np.nan_to_num(peak), lowest, highest)):
            other = at(knots)
            best = np.where(other[0] < best[0], other, best)
        return Places(*best)


def _before(values: Floats) -> Floats:
    return np.cumsum(values[:-1], axis=0)


def _after(values: Floats) -> Floats:
    return np.cumsum(values[:0:-1], axis=0)[::-1]


def _dot(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", a, b))
