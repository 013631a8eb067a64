"""Segments that share nothing, so that their deviances add up.

The dynamic program over all positions is exact. Where that is too much work, it runs on a pool of them,
and a proof follows as in `search.jumps.proof`: a span's deviance only grows with its rows, so the
program over cells of positions bounds every partition from below.
"""

from collections.abc import Sequence

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.deviance import Spans
from segstats.costs.irls import sample
from segstats.search.result import Segmentation

BUDGET = 1.2e7  # the work that a proof may take
POOL_WORK = 3e5
MOVE_WORK = 1e5
MOST_CELLS = 1500


class SeparableSearch:
    """The search among separate regressions of at least ``min_size`` rows."""

    def __init__(self, spans: Spans, min_size: int) -> None:
        self.spans = spans
        self.rows = spans.rows
        self.min_size = min_size

    def all_exactly(self, most: int, budget: float = BUDGET / 2) -> list[Segmentation] | None:
        """Return the optimum for each k up to ``most``, unless that is too much work."""
        if self._table_work(self.rows.end + 1, most) > budget:
            return None
        return [self._proved(found) for found in self._select(np.arange(self.rows.end + 1), most)]

    def each(self, most: int, seeds: Sequence[Segmentation]) -> list[Segmentation]:
        """Return good partitions for each k up to ``most``, among the breaks of ``seeds`` and others."""
        slid = [self.descend(seeds[-1])] if len(seeds[-1].edges) <= 26 else []
        return self._select(self._pool(most, [*seeds, *slid]), most)

    def best(self, k: int, seeds: Sequence[Segmentation], budget: float = BUDGET) -> Segmentation:
        """Return the optimum or, once the ``budget`` is spent, the best partition known and a lower bound."""
        best = self._improved(k, seeds)
        end = self.rows.end
        if best.cost <= 1e-10:
            return best._replace(is_optimal=True)
        # Cell c holds the positions lo[c] to hi[c], and edge j may lie in it if alive[j, c].
        lo = np.array([0, 1, end])
        hi = np.array([0, end - 1, end])
        alive = np.zeros((k + 1, 3), bool)
        alive[0, 0] = alive[1:-1, 1] = alive[-1, 2] = True
        width = max(1, end // max(16, 3 * k))
        bound = 0.0
        while True:
            finish = self._pairs_work(lo, hi, alive, hi - lo + 1.0)
            finer = _split(lo, hi, alive, width)
            is_affordable = len(finer[0]) <= MOST_CELLS and width > 1
            cost = self._pairs_work(*finer, np.ones(len(finer[0]))) if is_affordable else np.inf
            if finish <= budget and (finish <= 4 * cost + 1e5 or finish + cost > budget):
                points, _, alive = _split(lo, hi, alive, 1)
                return self._proved(self._select(points, k, alive)[-1])
            if cost > budget or not is_affordable:
                return best._replace(lower_bound=min(bound, best.cost) * self.spans.is_sure)
            (lo, hi, alive) = finer
            budget = budget - cost
            through = self._bounds(lo, hi, alive)
            lowest = through.argmin(axis=1)
            if (np.abs(lo[lowest] - best.edges) > 2 * width).any():
                best = self._improved(k, [best, Segmentation(lo[lowest]), Segmentation(hi[lowest])])
            slack = self.spans.rounding + 1e-9 * best.cost
            bound = max(bound, float(through[0, 0]) - slack)
            alive = through <= best.cost + slack
            alive[np.arange(k + 1), np.maximum(lo.searchsorted(best.edges, "right") - 1, 0)] = True
            kept = alive.any(axis=0)
            lo = lo[kept]
            hi = hi[kept]
            alive = alive[:, kept]
            width = max(1, width // (4 if len(lo) <= 8 * k else 2))

    def descend(self, start: Segmentation) -> Segmentation:
        """Slide each break between its neighbours until none moves."""
        edges = start.edges.copy()
        k = len(start.edges) - 1
        waiting = set(range(1, k))
        while waiting:
            waiting.remove(j := min(waiting))
            first, last = self.rows.row_at(edges[[j - 1, j + 1]])
            lowest, past = self.rows.position_at(np.array([first + self.min_size, last - self.min_size + 1]))
            most = max(24, MOVE_WORK / self.spans.work(40, last - first))
            places = lowest + sample(past - lowest, edges[j] - lowest, most)
            deviances = self.profile(edges, j, places)
            if deviances.min() < deviances[places.searchsorted(edges[j])] - self.spans.rounding:
                edges[j] = places[deviances.argmin()]
                waiting |= {j - 1, j, j + 1} - {0, k}
        return Segmentation(edges, float(self.spans(edges[:-1], edges[1:]).sum()))

    def profile(self, edges: Ints, j: int, places: Ints) -> Floats:
        """Return the deviance of the two segments beside edge j, with it at each place."""
        before = np.full(len(places), edges[j - 1])
        after = np.full(len(places), edges[j + 1])
        return self.spans(before, places) + self.spans(places, after)

    def _proved(self, found: Segmentation) -> Segmentation:
        return found.proved() if self.spans.is_sure else found

    def _improved(self, k: int, seeds: Sequence[Segmentation]) -> Segmentation:
        return self.descend(self._select(self._pool(k, seeds), k)[-1])

    def _pool(self, k: int, seeds: Sequence[Segmentation]) -> Ints:
        count = 256
        while count > 8 and self._table_work(count, k) > POOL_WORK:
            count = count * 3 // 4
        grid = np.linspace(0, self.rows.end, count).astype(np.int64)
        return np.unique(np.concatenate([grid, *(seed.edges for seed in seeds)]))

    def _table_work(self, places: int, k: int) -> float:
        if k <= 2:
            return self.spans.work(2 * places, places * self.rows.n)
        return self.spans.work(places**2 / 2 * (1 + k / 20), places**2 / 2 * self.rows.n / 3)

    def _pairs_work(self, lo: Ints, hi: Ints, alive: Bools, counts: Floats) -> float:
        """Return the work to price each span that may be a segment, with ``counts`` places to a cell."""
        pairs = np.triu(_pairs(alive)) * np.outer(counts, counts)
        np.fill_diagonal(pairs, np.diagonal(pairs) / 2)
        first = self.rows.row_at(lo)
        last = self.rows.row_at(hi)
        lengths = np.maximum((first + last - (first + last)[:, None]) / 2, (last - first) / 3)
        return self.spans.work(pairs.sum() * (1 + len(alive) / 20), (pairs * lengths).sum())

    def _select(self, places: Ints, most: int, alive: Bools | None = None) -> list[Segmentation]:
        """Return the best 1 to ``most`` segments with edges among ``places``, edge j where ``alive[j]``."""
        rows = self.rows.row_at(places)
        count = len(places)
        best = np.full((most + 1, count), np.inf)
        previous = np.zeros((most + 1, count), np.int64)
        best[0, 0] = 0.0
        reach = rows.searchsorted(rows - self.min_size, "right")
        if most == 2:  # all first segments in one batch
            stops = np.flatnonzero((reach > 0) & (True if alive is None else alive[1]))
            best[1, stops] = self.spans(np.zeros_like(stops), places[stops])
        for stop in np.flatnonzero(reach > 0) if most > 2 else [count - 1]:
            levels = np.arange(most - (stop < count - 1))
            levels = levels if alive is None else np.flatnonzero(alive[1:, stop])
            before = best[levels, : reach[stop]]
            if len(starts := np.flatnonzero((before < np.inf).any(axis=0))):
                totals = before[:, starts] + self.spans(places[starts], np.full(len(starts), places[stop]))
                best[levels + 1, stop] = totals.min(axis=1)
                previous[levels + 1, stop] = starts[totals.argmin(axis=1)]
        found = []
        for k in range(1, most + 1):
            path = [count - 1]
            for j in range(k, 0, -1):
                path.append(previous[j, path[-1]])
            found.append(Segmentation(places[path[::-1]], float(best[k, -1])))
        return found

    def _bounds(self, lo: Ints, hi: Ints, alive: Bools) -> Floats:
        """Return a lower bound (k + 1, cells) on the deviance with each edge in each cell."""
        fits = self.rows.row_at(hi) - self.rows.row_at(lo)[:, None] >= self.min_size
        a, b = np.nonzero(_pairs(alive) & fits)
        costs = np.full(fits.shape, np.inf)
        holds = hi[a] < lo[b]
        costs[a, b] = 0.0
        costs[a[holds], b[holds]] = self.spans(hi[a[holds]], lo[b[holds]])
        forward = np.where(alive, 0.0, np.inf)
        backward = np.where(alive, 0.0, np.inf)
        for j in range(1, len(alive)):
            forward[j] += (forward[j - 1, alive[j - 1], None] + costs[alive[j - 1]]).min(axis=0)
            backward[-1 - j] += (backward[-j, alive[-j]] + costs[:, alive[-j]]).min(axis=1)
        return forward + backward


def _pairs(alive: Bools) -> Bools:
    """Say, for each two cells, whether some segment may start in the one and end in the other."""
    return np.asarray(alive[:-1].T.astype(np.float32) @ alive[1:].astype(np.float32) > 0)


def _split(lo: Ints, hi: Ints, alive: Bools, width: int) -> tuple[Ints, Ints, Bools]:
    """Cut the cells into ones of at most ``width`` positions."""
    counts = (hi - lo) // width + 1
    parent = np.repeat(np.arange(len(lo)), counts)
    starts = lo[parent] + (np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]) * width
    return starts, np.minimum(starts + width - 1, hi[parent]), alive[:, parent]
