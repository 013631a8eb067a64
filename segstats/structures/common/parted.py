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
from segstats.structures.continuous.spline import RIDGE

TOLERANCE = 1e-7  # in -2 ln L: knots are proved optimal if no others gain more
PLACING_VALUES = 1e6  # the most numbers in the factors of all of one group's placings
MOST_BOXES = 10_000  # in a round, beyond one for each placing
EXACT_BATCHES = 16  # of placings, whose memory the boxes of a round may take under method="exact"
MOST_SPLITS = 40  # rounds, after which a box is as narrow as rounding allows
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
    placings = summed.placings(cost, known, np.inf if is_unlimited else _most_placings(cost, known))
    if placings is None:
        return known
    most_boxes = MOST_BOXES
    if is_exact:
        most_boxes = max(most_boxes, _batch_size(cost, len(known.edges)) * EXACT_BATCHES)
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

    The first axis has the values at the later end of each knot's interval, and their change over it.
    """

    sizes: Floats  # (2, g, m, k - 1)
    roots: Floats  # (2, g, m, k - 1, 2k + q)

    @classmethod
    def of(cls, parted: Parted, kept: Ints, before: Floats, after: Floats) -> "Gaps":
        """Return them for the ``kept`` placings, with knots from ``before`` to ``after`` (g, m, k - 1)."""
        factors = Factor(parted.factors.packed[:, kept])
        triangle = parted.triangle[:, kept]
        upper = factors.triangle()[..., :2, :]
        deviations = 1 / np.sqrt(factors.pivots[..., :2])  # of each line's mean and slope
        k = upper.shape[2]
        q = triangle.shape[-1] - 1
        terms = np.zeros((2, *after.shape, q + 1))  # the gaps in the lines of each covariate and the response
        own_roots = np.zeros((2, *after.shape, k, 2))
        knots = np.arange(k - 1)
        for side, sign in ((0, -1.0), (1, 1.0)):
            line = upper[:, :, side : side + k - 1]
            reach = after - line[..., 0, 1]
            multiples = sign * np.array(
                [[np.ones_like(reach), reach], [np.zeros_like(reach), after - before]]
            )
            multiples = np.moveaxis(multiples, 1, -1)
            terms += np.einsum("sgmkr,gmkrq->sgmkq", multiples, line[..., 2:])
            own_roots[..., knots, knots + side, :] = multiples * deviations[:, :, side : side + k - 1]
        sizes = terms[..., -1]
        roots = own_roots.reshape(2, *after.shape, 2 * k)
        if q:
            shared_roots = terms[..., :-1] @ np.linalg.inv(triangle[..., :-1, :-1])
            sizes = sizes - (shared_roots @ triangle[..., :-1, -1:])[..., 0]
            roots = np.concatenate([roots, shared_roots], axis=-1)
        return cls(sizes, roots)

    def rises(self, owners: Ints, centres: Floats, half: float, weights: Floats) -> tuple[Floats, Floats]:
        """Return the weighted rise in SSR at the centre of each box, and a lower bound on it in the box.

        ``centres`` (boxes, k - 1) run from -1 to 0 over the intervals of the placings ``owners``.
        """
        sizes, size_slopes = self.sizes[:, :, owners]
        roots, root_slopes = self.roots[:, :, owners]
        sizes = sizes + centres * size_slopes
        roots = roots + centres[:, :, None] * root_slopes
        covariances = roots @ roots.swapaxes(2, 3)
        multipliers = np.linalg.solve(covariances, sizes[..., None])
        shifts = (multipliers * roots).sum(axis=2)
        values = weights @ (2 * (multipliers[..., 0] * sizes).sum(axis=2) - np.square(shifts).sum(axis=2))

        turns = multipliers * root_slopes
        slopes = multipliers[..., 0] * size_slopes - np.einsum("gmkp,gmp->gmk", turns, shifts)
        gradients = 2 * np.tensordot(weights, slopes, 1)
        curvatures = np.tensordot(weights, turns @ turns.swapaxes(2, 3), 1)
        falls = half * np.abs(gradients).sum(axis=1) + half**2 * np.abs(curvatures).sum(axis=(1, 2))
        return values, np.maximum(values - falls, 0.0)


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
