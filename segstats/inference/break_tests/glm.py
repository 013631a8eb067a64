"""The search of a stretch of counts for one break.

The statistic is the fall in the deviance over the dispersion. The working regression with no break says how
much of it correlated noise explains, and supplies the draws.
"""

from dataclasses import replace

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.inference.break_tests.gls import GlsSupF, NoBreakFit, Whitening
from segstats.inference.refitting import pool, working
from segstats.noise import dispersion
from segstats.structures.fit import Fit

BUDGET = 400_000  # numbers in the designs that are refitted; the score statistic picks the splits for them
FEW = 30  # rows
ITERATIONS = 40
SETTLED = 1e-7  # a smaller fall in the deviance, as a share of it, ends the iterations


class GlmNoBreakFit(NoBreakFit):
    """A `NoBreakFit` of a fit by a family. The rows outside it speak of shared terms to second order."""

    is_exact = False

    def __init__(self, fit: Fit, first: int, last: int, bends: bool) -> None:
        counts = dispersion.counts_of(fit).rows.read(slice(fit.edges[first], fit.edges[last + 1]))
        self._family = fit.family
        self._y = counts.y
        self._sizes = dispersion.sizes_of(counts)
        self._least = dispersion.least_dispersion(fit)
        design = fit.blocks.rows.design
        self._x = working(fit, counts.x, fit.origins[first])
        self._centre = design.centres[-1]
        common = pool(fit, fit.edges, fit.shared, slice(first, last + 1))[0]
        self._outside = np.zeros((len(common), self._x.shape[1] + 1))
        self._outside[:, np.append(fit.shared, True)] = common
        self._null, loss, eta = (part[0] for part in self._fit(self._x[None], self._start()[None]))
        self._loss, (self._mean, self._variance) = loss, dispersion.mean_and_variance(self._family, eta)
        self._refits: dict[tuple[int, float], tuple[float, float, float]] = {}
        weights = self._sizes * np.maximum(self._variance, 1e-12 * self._variance.max())
        response = eta + self._sizes * (self._y - self._mean) / weights
        super().__init__(fit, first, last, bends, replace(counts, design=design, y=response, weights=weights))

    def _start(self) -> Floats:
        """Return the coefficients that come closest to one rate for all the rows."""
        total = self._sizes @ self._y
        if total == 0 or (self._y == 1).all():
            rate = (total + 0.5) / (self._sizes.sum() + 1)
        else:
            rate = total / self._sizes.sum()
        level = self._family.link(np.full(len(self._y), rate)) - self._centre
        size = np.maximum(np.linalg.norm(self._x, axis=0), 1e-300)
        return np.asarray(np.linalg.lstsq(self._x / size, level)[0] / size)

    def _fit(self, x: Floats, start: Floats) -> tuple[Floats, Floats, Floats]:
        """Fit each design (fits, rows, columns) by Newton's method. Return coefficients, loss and links."""
        family = self._family
        y = self._y
        sizes = self._sizes
        target = self._outside[:, -1]
        outside = np.pad(self._outside[:, :-1], ((0, 0), (0, x.shape[2] - self._x.shape[1])))

        def judged(x: Floats, beta: Floats) -> tuple[Floats, Floats]:
            eta = self._centre + (x @ beta[:, :, None])[:, :, 0]
            loss = family.deviance_at(y, eta, sizes).sum(axis=1)
            return loss + ((target - beta @ outside.T) ** 2).sum(axis=1), eta

        beta = start.copy()
        (loss, eta) = judged(x, start)
        reach = np.ones(len(x))
        live = np.arange(len(x))
        for _ in range(ITERATIONS):
            own = x[live]
            (mean, variance) = dispersion.mean_and_variance(family, eta[live])
            across = own.transpose(0, 2, 1)
            gram = (across * (sizes * variance)[:, None]) @ own + outside.T @ outside
            score = (across @ (sizes * (y - mean))[:, :, None])[:, :, 0]
            score += (target - beta[live] @ outside.T) @ outside
            size = np.sqrt(np.maximum(np.einsum("fii->fi", gram), 1e-200))
            gram = gram / size[:, None] / size[:, :, None] + 1e-11 * np.eye(x.shape[2])
            step = np.linalg.solve(gram, (score / size)[:, :, None])[:, :, 0] / size
            tried = beta[live] + reach[live, None] * step
            new_loss, new_eta = judged(own, tried)
            is_better = new_loss <= loss[live]
            moved = live[is_better]
            beta[moved] = tried[is_better]
            loss[moved] = new_loss[is_better]
            eta[moved] = new_eta[is_better]
            reach[live] = np.where(is_better, np.minimum(2 * reach[live], 1.0), reach[live] / 4)
            if not len(live := live[(step * score).sum(axis=1) > SETTLED * (loss[live] + self._least)]):
                break
        return beta, loss, eta

    def _refit(self, places: list[tuple[int, float]]) -> None:
        """Note the fall in the deviance, Pearson's chi-square and the local dispersion for these breaks."""
        splits, knots = np.array(places).T
        added = self._x[:, self.changing] * (np.arange(self.start, self.stop) < splits[:, None])[:, :, None]
        if self.bends:
            added = added[:, :, 1:] - knots[:, None, None] * added[:, :, :1]
        x = np.concatenate([np.broadcast_to(self._x, (len(added), *self._x.shape)), added], axis=2)
        _, losses, eta = self._fit(x, np.tile(np.pad(self._null, (0, added.shape[2])), (len(x), 1)))
        means, variances = dispersion.mean_and_variance(self._family, eta)
        for place, loss, mean, variance in zip(places, losses, means, variances, strict=True):
            squares = self._sizes * (self._y - mean) ** 2 / variance
            change = self._sizes * (mean - self._mean) ** 2 / (variance + self._variance)
            local = dispersion.local_dispersion(
                dispersion.growth_sums(squares, self._sizes * variance, change)
            )
            self._refits[place] = self._loss - loss, squares.sum(), local

    def search(self, splits: Ints, noise: Whitening, knots: Floats | None = None) -> GlsSupF:
        """As for least squares, but only the best split's statistic is kept."""
        # The dispersion may differ between stretches, so one with rows enough is judged by its own.
        noise = replace(noise, pools=noise.pools and len(self._y) < FEW)
        scan = plain = GlsSupF(self, splits, noise, knots)
        if len(noise.filters) > 1 or noise.sizes is not None:
            plain = GlsSupF(self, splits, Whitening(pools=noise.pools), knots)
        if knots is None:
            knots = self.knots(splits) if self.bends else np.zeros(len(splits))
        chosen = np.argsort(-plain.statistics, kind="stable")[: max(BUDGET // (2 * self._x.size), 2)]
        places = [(int(splits[i]), float(knots[i])) for i in chosen]
        if new := [place for place in places if place not in self._refits]:
            self._refit(new)
        at = int(np.argmax([self._refits[place][0] for place in places]))
        (fall, pearson, local) = self._refits[places[at]]
        best = int(chosen[at])
        pooled = (pearson + self.other_ssr * noise.pools) / max(scan.freedom[best], 1)
        variance = max(pooled, self._least, 0.0 if noise.is_heteroskedastic else local)
        white = scan.statistics.max()
        coloured = plain.statistics.max()
        share = white / coloured if white < coloured < 1e12 else 1.0
        scan.statistics = np.zeros(len(splits))
        scan.best = best
        scan.statistics[best] = max(fall, 0.0) / variance * share
        return scan
