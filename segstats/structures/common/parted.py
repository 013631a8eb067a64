"""Proofs for groups whose segments are tied together by shared terms, or by meeting at knots.

Segments that share nothing fit at least as well, so `summed.placings` lists the few placings of the breaks
that could beat the best fit known. Each is then fitted with its shared terms, but with the pieces parted.

For lines that meet, a placing says only between which two values each knot ψ lies. Making the parted lines
meet raises a group's SSR by r'(AA')⁻¹r, where the gaps r between the lines and the root A of their covariance
are both linear in ψ. By Lagrangian duality that is at least 2λ'r - |A'λ|² for any λ, which is a concave
quadratic in ψ. With the λ that is exact at the centre of a box of knots, its sum over the groups bounds the
whole box to second order. Boxes are split until all are pruned.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.summed import SummedSquares
from segstats.factors.blocks import CHUNK_VALUES
from segstats.factors.factor import Factor
from segstats.factors.groups import GroupBlocks
from segstats.search import summed
from segstats.search.result import Segmentation
from segstats.structures.continuous.proved import SMALL_SEGMENTS, SMALL_VALUES
from segstats.structures.continuous.spline import RIDGE

TOLERANCE = 1e-7  # in -2 ln L: knots are proved optimal if no others gain more
PLACING_VALUES = 1e6  # the most numbers in the factors of all of one group's placings
MOST_BOXES = 10_000  # in a round, beyond one for each placing
BOX_BATCHES = 16  # of placings, whose memory a round may take on a small problem or under method="exact"
MOST_SPLITS = 40  # rounds, after which a box is as narrow as rounding allows
SMALL_EFFORT = 8  # times as many for knots, on a problem that would be small for one series
MOST_KNOTS = 6  # with more, a box has too many children
CHILDREN = 16  # about so many boxes are made from one


class Parted:
    """Each group's fit at many placings ``edges`` (m, k + 1), in which the first ``own`` regressors break."""

    def __init__(self, groups: GroupBlocks, edges: Ints, own: int) -> None:
        spans = [groups.spans(edges[:, j], edges[:, j + 1]).packed for j in range(edges.shape[1] - 1)]
        self.factors = Factor(np.stack(spans, axis=2))  # (g, m, k)
        q = groups.d - own
        shape = (len(groups), len(edges))
        # The triangular factor of the shared terms and the response, once the own regressors are taken out.
        self.triangle = np.sqrt(self.factors.ssr.sum(axis=2)).reshape(*shape, 1, 1)
        if q:
            tails = self.factors.equivalent_rows()[..., own:, own:].reshape(*shape, -1, q + 1)
            norms = np.linalg.norm(groups.whole.equivalent_rows(), axis=1)[:, None, own:-1, None]
            ridge = np.where(norms > 0, RIDGE * norms, 1.0) * np.eye(q, q + 1)
            rows = np.concatenate([tails, np.broadcast_to(ridge, (*shape, q, q + 1))], axis=2)
            self.triangle = np.linalg.qr(rows, mode="r")
        self.ssr = self.triangle[:, :, -1, -1] ** 2


def best_breaks(cost: SummedSquares, known: Segmentation, own: int) -> Segmentation:
    """Return the best pieces that jump, of which the first ``own`` regressors break, or else ``known``."""
    placings = summed.placings(cost, known, _most_placings(cost, known))
    if placings is None:
        return known
    best = known
    for edges in _batches(cost, placings):
        totals = cost.weights @ Parted(cost.groups, edges, own).ssr
        if totals.min() < best.cost - cost.rounding(best.cost):
            best = Segmentation(edges[totals.argmin()], float(totals.min()))
    return best.proved()


def best_knots(cost: SummedSquares, known: Segmentation, times: Floats, is_exact: bool) -> Segmentation:
    """Return the best lines that meet, or else some that are no worse than ``known``.

    The ``knots`` of a segmentation are places, and ``times`` (g, values) holds each group's axis at them.
    """
    is_unlimited = is_exact or len(known.edges) == 3
    if len(known.edges) - 2 > MOST_KNOTS:
        return known
    is_small = cost.rows.end <= SMALL_VALUES and len(known.edges) - 1 <= SMALL_SEGMENTS
    most = _most_placings(cost, known) * (SMALL_EFFORT if is_small else 1)
    placings = summed.placings(cost, known, np.inf if is_unlimited else most)
    if placings is None:
        return known
    most_boxes = MOST_BOXES
    if is_exact or is_small:
        most_boxes = max(most_boxes, _batch_size(cost, len(known.edges)) * BOX_BATCHES)
    best = known
    for edges in _batches(cost, placings):
        best = _search_boxes(cost, edges, times, best, most_boxes + len(edges))
        if not best.is_optimal:
            return best
    return best.proved()


def _values_in_a_placing(cost: SummedSquares, edges: int) -> int:
    return (edges - 1) * (cost.groups.d + 2) ** 2


def _most_placings(cost: SummedSquares, known: Segmentation) -> float:
    return PLACING_VALUES / _values_in_a_placing(cost, len(known.edges))


def _batch_size(cost: SummedSquares, edges: int) -> int:
    return max(1, CHUNK_VALUES // (len(cost.groups) * _values_in_a_placing(cost, edges)))


def _batches(cost: SummedSquares, placings: Ints) -> Iterator[Ints]:
    size = _batch_size(cost, placings.shape[1])
    for start in range(0, len(placings), size):
        yield placings[start : start + size]


class Gaps(NamedTuple):
    """The gaps between parted lines, and the root of their covariance, as linear functions of the knots.

    The first axis has the values at the later end of each knot's interval, and their change over it. The
    groups and the placings come last, where NumPy's loops are quickest.
    """

    sizes: Floats  # (2, k - 1, g, m)
    roots: Floats  # (2, k - 1, 2k + q, g, m)

    @classmethod
    def of(cls, parted: Parted, kept: Ints, before: Floats, after: Floats) -> "Gaps":
        """Return them for the ``kept`` placings, with knots from ``before`` to ``after`` (g, m, k - 1)."""
        factors = Factor(parted.factors.packed[:, kept])
        upper = factors.triangle()[..., :2, :].transpose(2, 3, 4, 0, 1)
        deviations = 1 / np.sqrt(factors.pivots[..., :2].transpose(2, 3, 0, 1))  # of each mean and slope
        triangle = parted.triangle[:, kept]
        k = len(upper)
        q = triangle.shape[-1] - 1
        terms = np.zeros((2, k - 1, q + 1, *after.shape[:2]))  # in the lines of each covariate and of y
        roots = np.zeros((2, k - 1, 2 * k + q, *after.shape[:2]))
        for j in range(k - 1):
            width = after[..., j] - before[..., j]
            for segment, sign in ((j, -1.0), (j + 1, 1.0)):
                means, slopes = upper[segment]
                reach = after[..., j] - means[1]
                terms[0, j] += sign * (means[2:] + reach * slopes[2:])
                terms[1, j] += sign * width * slopes[2:]
                roots[0, j, 2 * segment] = sign * deviations[segment, 0]
                roots[0, j, 2 * segment + 1] = sign * reach * deviations[segment, 1]
                roots[1, j, 2 * segment + 1] = sign * width * deviations[segment, 1]
        sizes = terms[:, :, -1]
        if q:
            inverse = np.linalg.inv(triangle[..., :-1, :-1])
            roots[:, :, 2 * k :] = np.einsum("skagm,gmab->skbgm", terms[:, :, :-1], inverse)
            sizes = sizes - np.einsum("skbgm,gmb->skgm", roots[:, :, 2 * k :], triangle[..., :-1, -1])
        return cls(sizes, roots)

    def rises(self, owners: Ints, centres: Floats, half: float, weights: Floats) -> tuple[Floats, Floats]:
        """Return the weighted rise in SSR at the centre of each box, and a lower bound on it in the box.

        ``centres`` (boxes, k - 1) run from -1 to 0 over the intervals of the placings ``owners``.
        """
        sizes, size_slopes = self.sizes.take(owners, axis=-1)
        roots, root_slopes = self.roots.take(owners, axis=-1)
        sizes += centres.T[:, None] * size_slopes
        roots += centres.T[:, None, None] * root_slopes
        multipliers = _solved(np.einsum("ipgm,jpgm->ijgm", roots, roots), sizes)
        shifts = np.einsum("igm,ipgm->pgm", multipliers, roots)
        values = weights @ (2 * (multipliers * sizes).sum(axis=0) - np.square(shifts).sum(axis=0))

        turns = multipliers[:, None] * root_slopes
        gradients = 2 * weights @ (multipliers * size_slopes - np.einsum("ipgm,pgm->igm", turns, shifts))
        curvatures = weights @ np.einsum("ipgm,jpgm->ijgm", turns, turns)
        falls = half * np.abs(gradients).sum(axis=0) + half**2 * np.abs(curvatures).sum(axis=(0, 1))
        return values, np.maximum(values - falls, 0.0)


def _solved(matrices: Floats, vectors: Floats) -> Floats:
    """Solve many small positive definite systems (n, n, ...) at once, by Gauss-Jordan elimination."""
    rows = np.concatenate([matrices, vectors[:, None]], axis=1)
    for i in range(len(rows)):
        pivot_row = rows[i] / rows[i, i]
        rows -= rows[:, i, None] * pivot_row
        rows[i] = pivot_row
    return rows[:, -1]


def _search_boxes(
    cost: SummedSquares, edges: Ints, times: Floats, best: Segmentation, most_boxes: float
) -> Segmentation:
    """Return the best of ``best`` and the knots of these placings. It is optimal if every box was pruned."""
    slack = TOLERANCE + cost.rounding(best.cost)
    parted = Parted(cost.groups, edges, own=2)
    floors = cost.weights @ parted.ssr
    kept = np.flatnonzero(floors < best.cost - slack)
    cuts = edges[kept, 1:-1]
    gaps = Gaps.of(parted, kept, times[:, cuts - 1], times[:, cuts])

    count = cuts.shape[1]
    pieces = max(2, round(CHILDREN ** (1 / count)))
    faces = np.array(list(product((-1, 0, 1), repeat=count)))
    owners = np.arange(len(kept))
    centres = np.full(cuts.shape, -0.5)
    half = 0.5
    for _ in range(MOST_SPLITS):
        if len(owners) == 0:
            return best.proved()
        rises, bounds = gaps.rises(owners, centres, half, cost.weights)
        bounds += floors[kept[owners]]
        if not np.isfinite(bounds).all():
            break
        # The optimum often lies on a value of the axis, so the faces of the best box are tried too.
        box = (rises + floors[kept[owners]]).argmin()
        owner = owners[box]
        points = np.clip(centres[box] + half * faces, -1.0, 0.0)
        totals = floors[kept[owner]] + gaps.rises(np.full(len(points), owner), points, 0.0, cost.weights)[0]
        if totals.min() < best.cost - slack / 2:
            places = np.maximum(cuts[owner] + points[totals.argmin()], np.nextafter(cuts[owner] - 1, np.inf))
            best = Segmentation(edges[kept[owner]], float(totals.min()), knots=places)
        is_alive = bounds < best.cost - slack
        if is_alive.sum() * pieces**count > most_boxes:
            break
        half /= pieces
        offsets = half * np.array(list(product(range(1 - pieces, pieces, 2), repeat=count)))
        centres = (centres[is_alive, None] + offsets).reshape(-1, count)
        owners = owners[is_alive].repeat(len(offsets))
    return best._replace(is_optimal=False)
