"""The supLR test of a GLM: the largest likelihood-ratio statistic for one break in a stretch of counts.

The statistic is the fall in deviance, divided by the dispersion (Andrews 1993 treats such suprema). The
working regression of the fit with no break is an ordinary weighted regression, so the supF test of `gls`
applies to it. That test ranks the splits, says how much of the fall correlated noise explains, and supplies
the draws from the null distribution.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.families import Family
from segstats.costs.irls import irls, sizes_of
from segstats.factors.window import Window
from segstats.inference.break_tests.gls import GlsSupF, NoBreakFit, Whitening
from segstats.inference.refitting import pool, working
from segstats.noise import dispersion
from segstats.structures.fit import Fit

REFIT_VALUES = 400_000  # the numbers in all the designs that are refitted; the score statistic picks them
FEW_ROWS = 30  # a shorter stretch borrows the other rows to estimate its dispersion
MAX_STEPS = 40  # of IRLS
TOLERANCE = 1e-7  # IRLS has converged when it predicts a fall of less than this share of the deviance
RIDGE = 1e-11  # added to the unit diagonal of the normal equations, so that collinear columns are solvable
PERFECT_F = 1e12  # an F statistic this large has only rounding error in its denominator


class Refit(NamedTuple):
    """What a fit with one break says."""

    fall: float  # in deviance, from the fit with no break
    pearson: float  # Pearson's chi-square
    local_dispersion: float  # see `dispersion.local_dispersion`


class DenseGlms(NamedTuple):
    """The `IrlsProblem` of one stretch of counts under several dense designs.

    The rows outside the stretch inform the shared terms. Their deviance enters to second order, as the SSR of
    a few least-squares rows.
    """

    family: Family
    counts: Window
    offset: float  # added to every linear predictor
    designs: Floats  # (fits, rows, p)
    outside_x: Floats  # (equivalent rows, p)
    outside_y: Floats  # (equivalent rows,)
    least_dispersion: float  # keeps the tolerance positive when the deviance is 0

    def solve(self, start: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients (fits, p) and deviance of each design, all from the same ``start``."""
        count = len(self.designs)
        state = irls(self, np.tile(start, (count, 1)), MAX_STEPS)
        # The tolerance is loose, so the last step is worth taking, unless separation has made it wild.
        stepped = state.coefficients + state.step
        deviance, _ = self.deviance(np.arange(count), stepped)
        is_better = deviance <= state.deviance
        coefficients = np.where(is_better[:, None], stepped, state.coefficients)
        return coefficients, np.where(is_better, deviance, state.deviance)

    def predictors(self, designs: Floats, coefficients: Floats) -> Floats:
        """Return the linear predictors (fits, rows)."""
        return np.asarray(self.offset + (designs @ coefficients[:, :, None])[:, :, 0])

    def deviance(self, which: Ints, coefficients: Floats) -> tuple[Floats, Floats]:
        eta = self.predictors(self._designs(which), coefficients)
        inside = self.family.deviance_at(self.counts.y, eta, sizes_of(self.counts)).sum(axis=1)
        outside = (self._outside_residuals(coefficients) ** 2).sum(axis=1)
        return inside + outside, np.zeros(len(which))  # rounding error is far below the tolerance

    def newton_step(self, which: Ints, coefficients: Floats) -> tuple[Floats, Floats]:
        designs = self._designs(which)
        transposed = designs.transpose(0, 2, 1)
        sizes = sizes_of(self.counts)
        mean, variance = dispersion.mean_and_variance(self.family, self.predictors(designs, coefficients))
        information = (transposed * (sizes * variance)[:, None]) @ designs
        information += self.outside_x.T @ self.outside_x
        score = (transposed @ (sizes * (self.counts.y - mean))[:, :, None])[:, :, 0]
        score += self._outside_residuals(coefficients) @ self.outside_x
        norms = np.sqrt(np.maximum(np.einsum("fii->fi", information), 1e-200))
        scaled = information / norms[:, None] / norms[:, :, None] + RIDGE * np.eye(designs.shape[2])
        step = np.linalg.solve(scaled, (score / norms)[:, :, None])[:, :, 0] / norms
        return step, (step * score).sum(axis=1)

    def tolerance(self, deviance: Floats, rounding: Floats) -> Floats:
        return TOLERANCE * (deviance + self.least_dispersion)

    def _designs(self, which: Ints) -> Floats:
        """Return these designs, without a copy while all of them are wanted."""
        return self.designs if len(which) == len(self.designs) else self.designs[which]

    def _outside_residuals(self, coefficients: Floats) -> Floats:
        return self.outside_y - coefficients @ self.outside_x.T


class GlmNoBreakFit(NoBreakFit):
    """The `NoBreakFit` of a GLM, whose rows are the working regression of the fit with no break."""

    is_exact = False

    def __init__(self, fit: Fit, first: int, last: int, bends: bool) -> None:
        counts = dispersion.counts_of(fit).rows.read(slice(fit.edges[first], fit.edges[last + 1]))
        design = fit.blocks.rows.design
        self._family = fit.family
        self._y = counts.y
        self._sizes = sizes_of(counts)
        self._x = working(fit, counts.x, fit.origins[first])
        self._refits: dict[tuple[int, float], Refit] = {}

        shared_rows = pool(fit, fit.edges, fit.shared, slice(first, last + 1))[0]
        outside = np.zeros((len(shared_rows), self._x.shape[1] + 1))
        outside[:, np.append(fit.shared, True)] = shared_rows
        self._null = DenseGlms(
            family=fit.family,
            counts=counts,
            offset=design.centres[-1],
            designs=self._x[None],
            outside_x=outside[:, :-1],
            outside_y=outside[:, -1],
            least_dispersion=dispersion.least_dispersion(fit),
        )
        coefficients, deviances = self._null.solve(self._constant_rate())
        self._null_coefficients = coefficients[0]
        self._null_deviance = deviances[0]
        eta = self._null.predictors(self._null.designs, coefficients)[0]
        self._null_mean, self._null_variance = dispersion.mean_and_variance(self._family, eta)

        # A floor on the weights keeps the working response finite.
        weights = self._sizes * np.maximum(self._null_variance, 1e-12 * self._null_variance.max())
        response = eta + self._sizes * (self._y - self._null_mean) / weights
        super().__init__(fit, first, last, bends, replace(counts, design=design, y=response, weights=weights))

    def search(self, splits: Ints, noise: Whitening, knots: Floats | None = None) -> GlsSupF:
        """As for least squares, but only the best split has a statistic, and the others have 0."""
        # The dispersion may differ between stretches, so one with enough rows is judged by its own.
        noise = replace(noise, pools=noise.pools and len(self._y) < FEW_ROWS)
        whitened = GlsSupF(self, splits, noise, knots)
        unwhitened = whitened
        if noise.process is not None or noise.sizes is not None:
            unwhitened = GlsSupF(self, splits, Whitening(pools=noise.pools), knots)
        if knots is None:
            knots = self.knots(splits) if self.bends else np.zeros(len(splits))
        best, refit = self._best_refit(splits, knots, unwhitened.statistics)

        pearson = refit.pearson
        if noise.pools:
            pearson += self.other_ssr
        scale = max(pearson / max(whitened.freedom[best], 1), self._null.least_dispersion)
        if not noise.is_heteroskedastic:
            scale = max(scale, refit.local_dispersion)
        # The statistic shrinks in the proportion that whitening shrinks the working regression's supF.
        share = 1.0
        if whitened.statistics.max() < unwhitened.statistics.max() < PERFECT_F:
            share = whitened.statistics.max() / unwhitened.statistics.max()
        whitened.best = best
        whitened.statistics = np.zeros(len(splits))
        whitened.statistics[best] = max(refit.fall, 0.0) / scale * share
        return whitened

    def _constant_rate(self) -> Floats:
        """Return the coefficients that come closest to one rate for all the rows."""
        total = self._sizes @ self._y
        if total == 0 or (self._y == 1).all():  # the link of the plain rate may be infinite
            rate = (total + 0.5) / (self._sizes.sum() + 1)
        else:
            rate = total / self._sizes.sum()
        level = self._family.link(np.full(len(self._y), rate)) - self._null.offset
        norms = np.maximum(np.linalg.norm(self._x, axis=0), 1e-300)
        return np.asarray(np.linalg.lstsq(self._x / norms, level)[0] / norms)

    def _best_refit(self, splits: Ints, knots: Floats, scores: Floats) -> tuple[int, Refit]:
        """Refit the splits with the top ``scores``. Return the best one, as an index, and its refit."""
        affordable = max(REFIT_VALUES // (2 * self._x.size), 2)
        chosen = np.argsort(-scores, kind="stable")[:affordable]
        places = [(int(splits[i]), float(knots[i])) for i in chosen]
        missing = [place for place in places if place not in self._refits]
        if missing:
            self._refits.update(zip(missing, self._refit(missing), strict=True))
        winner = int(np.argmax([self._refits[place].fall for place in places]))
        return int(chosen[winner]), self._refits[places[winner]]

    def _refit(self, places: list[tuple[int, float]]) -> list[Refit]:
        """Fit the GLM with a break at each place, which is a row and a knot."""
        splits, knots = np.array(places).T
        is_before = np.arange(self.start, self.stop) < splits[:, None]
        added = self._x[:, self.changing] * is_before[:, :, None]
        if self.bends:
            added = added[:, :, 1:] - knots[:, None, None] * added[:, :, :1]
        extra = added.shape[2]
        designs = np.concatenate([np.broadcast_to(self._x, (len(places), *self._x.shape)), added], axis=2)
        problem = self._null._replace(
            designs=designs, outside_x=np.pad(self._null.outside_x, ((0, 0), (0, extra)))
        )
        coefficients, deviances = problem.solve(np.pad(self._null_coefficients, (0, extra)))
        eta = problem.predictors(designs, coefficients)
        means, variances = dispersion.mean_and_variance(self._family, eta)
        refits = []
        for deviance, mean, variance in zip(deviances, means, variances, strict=True):
            squares = self._sizes * (self._y - mean) ** 2 / variance
            change = self._sizes * (mean - self._null_mean) ** 2 / (variance + self._null_variance)
            sums = dispersion.growth_sums(squares, self._sizes * variance, change)
            refits.append(
                Refit(self._null_deviance - deviance, squares.sum(), dispersion.local_dispersion(sums))
            )
        return refits
