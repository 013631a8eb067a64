"""The path of fits with 1, 2, ... segments, and what each criterion makes of them."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Generic

import numpy as np

from segstats.arrays import Bools, Floats
from segstats.inference.lack_of_fit import lack_of_fit_estimate
from segstats.noise.dispersion import Step, least_dispersion
from segstats.noise.innovations import Loss, robust_losses
from segstats.selection import describing, evidence, wbic
from segstats.selection.screening import MANY_ROWS, least_losses
from segstats.selection.verdicts import Verdicts, judge
from segstats.structures.fit import log_likelihood
from segstats.structures.structure import F, Structure

# For "strict": with no more distinct values of the axis, tied rows count as independent.
FEW_VALUES = 20


class Path(Generic[F]):
    """The ``fits`` that ``structure`` found for each k from 1. Every criterion is lower for a better fit."""

    def __init__(self, structure: Structure[F], fits: Sequence[F]) -> None:
        self.structure = structure
        self.fits = list(fits)
        self._blocks = fits[0].blocks
        self._n = self._blocks.rows.n
        distinct = self._blocks.rows.end
        self._units = distinct if distinct > FEW_VALUES else self._n  # what "strict" counts as observations
        # Below rounding error all fits are equally good, so the penalty alone decides.
        self._floor = max(self._blocks.noiseless_ssr, 1e-300)
        self._parameters = np.array([fit.parameters for fit in fits])
        self._is_screened = self._units == distinct == self._n >= MANY_ROWS
        self._innovations: dict[int, Loss] = {}
        self._scores: dict[str, Floats] = {}
        self.asked: tuple[str, ...] = ()  # criteria that are in the table only if they chose k
        self._refined = {1}
        self._searched = set[int]()
        self._verdicts: dict[F, Verdicts] = {}

    def refined(self, k: int) -> F:
        """Return the fit with k segments, moved to its local optimum."""
        if k not in self._refined and k not in self._searched:
            self._refined.add(k)
            self._replace(k, self.structure.refine(self.fits[k - 1]))
        return self.fits[k - 1]

    def searched(self, k: int) -> F:
        """Return the fit with k segments after a full search."""
        if k not in self._searched:
            self._searched.add(k)
            self._replace(k, self.structure.best(k, self.fits[k - 1]))
        return self.fits[k - 1]

    def verdicts(self, fit: F) -> Verdicts:
        """Test the breaks of a fit of this structure, unless one with the same breaks has been tested."""
        for known, verdicts in self._verdicts.items():
            if np.array_equal(known.edges, fit.edges) and np.isclose(known.deviance, fit.deviance, 1e-6, 0.0):
                return verdicts
        self._verdicts[fit] = judge(fit, self.structure.min_size)
        return self._verdicts[fit]

    def settle(self, criterion: str, improve: Callable[[int], F]) -> F:
        """Return the best fit by a criterion, once it is still the best after ``improve``.

        An extra break can win merely by mending a misplaced one, so the fit below is refined first.
        """
        while True:
            k = self.best(criterion)
            self.refined(max(k - 1, 1))
            if self.best(criterion) == k:
                fit = improve(k)
                if self.best(criterion) == k:
                    return fit

    def _replace(self, k: int, fit: F) -> None:
        has_moved = fit.deviance != self.fits[k - 1].deviance
        self.fits[k - 1] = fit
        if has_moved:
            self._innovations.pop(k, None)
            self._scores = {}
            vars(self).pop("_ssr", None)

    @cached_property
    def _ssr(self) -> Floats:
        return np.maximum([fit.ssr for fit in self.fits], self._floor)

    def _deviance(self, ssr: Floats) -> Floats:
        return self._n * np.log(ssr) - 2 * log_likelihood(self._blocks, 1.0)

    @property
    def bic(self) -> Floats:
        # A fit with a coefficient for every row is perfect whatever the data.
        is_saturated = [fit.k > 1 and fit.parameters > self._n and fit.rank >= self._n for fit in self.fits]
        return np.where(is_saturated, np.inf, self._deviance(self._ssr) + self._parameters * np.log(self._n))

    @property
    def lwz(self) -> Floats:
        """The criterion of Liu, Wu and Zidek (1997)."""
        n = self._n
        used = self._parameters - 1
        value = np.log(self._ssr / np.maximum(n - used, 1)) + used * 0.299 * np.log(n) ** 2.1 / n
        return np.where(used < n, value, np.inf)

    @property
    def wbic(self) -> Floats:
        """The weighted BIC, for continuous lines."""
        return wbic.scores(self.fits, self._ssr)

    @property
    def _strict_loss(self) -> Floats:
        """The Huber loss of each fit; infinite, to spare its pass over the rows, if it is out of reach."""
        ks = np.arange(1, len(self.fits) + 1)
        losses = np.full(len(self.fits), np.inf)
        ks = ks[self._contenders()] if self._is_screened else ks
        losses[ks - 1] = [each.huber for each in self._whitened(ks.tolist())]
        losses[[fit.ssr <= self._floor for fit in self.fits]] = 0.0
        return np.maximum(losses, self._floor)

    def _contenders(self) -> Bools:
        """Say which fits come near the one that `strict` would choose if the SSR were its loss."""
        k = int((self._deviance(self._ssr) + self._penalty).argmin()) + 1
        least = np.maximum(least_losses(self.fits, k, self._whitened([k])[0]), self._floor)
        scores = self._deviance(least) + self._penalty
        return np.asarray(scores <= scores[k - 1])

    @cached_property
    def _penalty(self) -> Floats:
        n = self._n
        used = self._parameters + [fit.k for fit in self.fits]
        # The factor on the penalty matters in small samples only, as in the corrected AIC.
        free = n - self._parameters
        allowed = (free > 0) | (np.arange(len(free)) == 0)
        return np.where(allowed, used * np.log(self._units) * n / np.maximum(free, 1), np.inf)

    @property
    def strict(self) -> Floats:
        """A BIC on the Huber loss of the AR(1) innovations, which charges two parameters for a break."""
        return self._deviance(self._strict_loss) + self._penalty

    @property
    def evidence(self) -> Floats:
        """-2 ln L under the likeliest noise, plus the price of the breaks."""
        return self._evidence(len(self.fits))

    def _evidence(self, most: int) -> Floats:
        return evidence.scores(self.fits[:most], [self.structure.min_size] * most)

    @property
    def proposal(self) -> Floats:
        """The evidence, up to the k that BIC chooses. BIC takes the noise as white, so it errs upwards."""
        most = self.best("bic")
        return self._evidence(most) if most > 1 else np.zeros(1)

    @property
    def plain_description(self) -> Floats:
        """The log of the visible misfit, plus the price of the pieces."""
        most = sum(fit.k == k for k, fit in enumerate(self.fits, 1))  # a last fit may lie far beyond the rest
        scores = describing.scores(self.fits[:most], self._ssr[:most], self.structure.min_size)
        return np.append(scores, np.full(len(self.fits) - most, np.inf))

    @property
    def description(self) -> Floats:
        """The same, less what the pieces gain by isolating outliers or by tracing short-lived noise."""
        plain = self.scores("plain_description")
        most = self.best("plain_description")
        if most == 1:
            return plain
        losses, inflations = self._guarded_losses(most)
        guarded = describing.scores(self.fits[:most], losses, self.structure.min_size, inflations)
        lost = np.maximum.accumulate(guarded - plain[:most])
        return plain + np.append(lost, np.full(len(self.fits) - most, lost[-1]))

    def _guarded_losses(self, most: int) -> tuple[Floats, Floats | float]:
        """Return the first fits' Huber losses and, from the second, the variance inflation of an AR(1)."""
        losses = robust_losses(self.fits[:most], False)
        huber = np.maximum([loss.huber for loss in losses], self._floor)
        if self._blocks.rows.end < self._n:  # tied rows have no order, and may share their noise
            return huber, np.inf
        correlations = np.clip([loss.rho for loss in losses[1:]], 0.0, 0.99)
        return huber, (1 + correlations) / (1 - correlations)

    @property
    def is_overdifferenced(self) -> bool:
        """Whether the AR(1) filter leaves the last fit's residuals alternating.

        Many steps that the fits cannot yet follow pass for autocorrelation, but whitening them
        over-differences the noise, which truly autoregressive residuals would not show.
        """
        return bool(self._whitened([len(self.fits)])[0].leftover < -3 / np.sqrt(self._units))

    def _whitened(self, ks: Sequence[int]) -> list[Loss]:
        """Return the robust loss of the fits with these k; each reads the rows the first time."""
        if todo := [k for k in ks if k not in self._innovations]:
            fits = [self.fits[k - 1] for k in todo]
            n = self._n
            if self._units == n:
                losses = robust_losses(fits, self._blocks.rows.end == n)
            else:
                pooled = robust_losses(fits, True, "pooled")
                apart = robust_losses(fits, False, "deviations")
                losses = list(map(self._tied_loss, pooled, apart))
            self._innovations.update(zip(todo, losses, strict=True))
        return [self._innovations[k] for k in ks]

    def _tied_loss(self, pooled: Loss, apart: Loss) -> Loss:
        """Join the losses between and within ties, which no order among the tied rows changes."""
        n = self._n
        runs = self._blocks.rows.end
        between = pooled.huber
        within = max(apart.huber, self._floor)
        if between / runs <= within / (n - runs):
            return pooled._replace(huber=between + within)
        # Tied rows share some noise. This is the loss that gives the likelihood of the two variances.
        return pooled._replace(
            huber=n * (between / runs) ** (runs / n) * (within / (n - runs)) ** (1 - runs / n)
        )

    def scores(self, criterion: str) -> Floats:
        """Return the criterion for each k; lower is better. A k far from the best may get infinity."""
        if criterion not in self._scores:
            self._scores[criterion] = getattr(self, criterion)
        return self._scores[criterion]

    def best(self, criterion: str) -> int:
        return int(self.scores(criterion).argmin()) + 1

    def columns(self, has_season: bool) -> dict[str, Floats]:
        """Return the table's columns."""
        self._is_screened = False
        self._scores = {}
        criteria = {name: self.scores(name) for name in ("bic", "lwz", *self.asked)}
        ssr, opt_k = np.array([(fit.ssr, lack_of_fit_estimate(fit, has_season)) for fit in self.fits]).T
        others = {name: self.scores(name) for name in ("strict", "evidence", "description")}
        return {"ssr": ssr, **criteria, "opt_k": opt_k, **others}


class CountPath(Path[F]):
    """A `Path` of fits by a family's likelihood.

    In place of the SSR stands a loss that starts at 1. Each `Step` lowers it by the factor that a fall in the
    SSR of as many variances would.
    """

    def __init__(self, structure: Structure[F], fits: Sequence[F]) -> None:
        super().__init__(structure, fits)
        least = least_dispersion(fits[0])
        is_serial = self._units == self._blocks.rows.end
        self._step = partial(Step.between, least=least, is_serial=is_serial)
        self._steps: dict[tuple[F, F], Step] = {}

    def _losses(self) -> Floats:
        """Return the loss of each fit (2, k), without and with allowance for correlation."""
        self._steps = {pair: self._steps.get(pair) or self._step(*pair) for pair in pairwise(self.fits)}
        gains = [(0.0, 0.0), *(self._steps[pair] for pair in pairwise(self.fits))]
        return np.exp(-np.cumsum(gains, axis=0)).T

    @cached_property
    def _ssr(self) -> Floats:
        return np.asarray(self._losses()[0])

    @property
    def _strict_loss(self) -> Floats:
        return np.asarray(self._losses()[1])

    def _deviance(self, ssr: Floats) -> Floats:
        return self._n * np.log(ssr)

    def _evidence(self, most: int) -> Floats:
        penalties = evidence.penalties(self.fits[:most], [self.structure.min_size] * most)
        return self._deviance(self._strict_loss[:most]) + penalties

    def _guarded_losses(self, most: int) -> tuple[Floats, Floats | float]:
        # An outlier raises the dispersion by which its own segment is judged, so the loss needs no guard.
        return self._ssr[:most], np.inf

    def columns(self, has_season: bool) -> dict[str, Floats]:
        deviance = np.array([fit.deviance for fit in self.fits])
        names = ("bic", "lwz", "strict", "evidence", "description")
        return {"deviance": deviance, **{name: self.scores(name) for name in names}}
