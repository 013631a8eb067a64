"""Choosing the number of segments."""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Generic

import numpy as np

from segstats.arrays import Bools, Floats
from segstats.inference.lack_of_fit import lack_of_fit_estimate
from segstats.noise.dispersion import Step, is_counted, least_dispersion
from segstats.noise.innovations import Loss, robust_losses
from segstats.selection.describing import WORTH, smooth_curve_does_as_well, surplus
from segstats.selection.screening import MANY_ROWS, least_losses
from segstats.structures.fit import Fit, log_likelihood
from segstats.structures.structure import F, Structure
from segstats.warning import warn

CRITERIA = ("auto", "bic", "lwz", "strict")
WIDENING = (12, 25, 50, 100)  # the values that max_k takes by itself; the last is the cap
FEW_VALUES = 20  # with no more distinct values of the axis, noise that ties share cannot be told from breaks
SMOOTH = 0.5  # residuals with this lag-1 correlation trace a curve
WALK = 0.9  # and with this one, they are close to a random walk
PATTERN = 0.3
SHORT = 40  # with fewer distinct values, autocorrelation cannot be told from a change


class Path(Generic[F]):
    """Fits with 1, 2, ... segments, and what each criterion makes of them."""

    def __init__(self, fits: Sequence[F], tries: float) -> None:
        self._tries = tries
        self.fits = list(fits)
        self._blocks = fits[0].blocks
        self._n = self._blocks.rows.n
        distinct = self._blocks.rows.end
        self._units = distinct if distinct > FEW_VALUES else self._n  # what "auto" counts as observations
        # Below rounding error all fits are equally good, so the penalty alone decides.
        self._floor = max(self._blocks.noiseless_ssr, 1e-300)
        self._parameters = np.array([fit.parameters for fit in fits])
        self._is_screened = self._units == distinct == self._n >= MANY_ROWS
        self._innovations: dict[int, Loss] = {}
        self._scores: dict[str, Floats] = {}
        self._smooth: dict[int, bool] = {}

    def settle(self, criterion: str, shape: Structure[F]) -> None:
        """Give the best k a full search.

        An extra break can win merely by mending a misplaced one, so refine the fit below it first.
        """
        refined = {0, 1}
        searched = set()
        while (k := self.best(criterion)) not in searched or k - 1 not in refined:
            if k - 1 in refined:
                searched.add(k)
                self._replace(k, shape.best(k, self.fits[k - 1]))
            else:
                refined.add(k - 1)
                self._replace(k - 1, shape.refine(self.fits[k - 2]))

    def _replace(self, k: int, fit: F) -> None:
        if fit.deviance != self.fits[k - 1].deviance:
            self._innovations.pop(k, None)
        if fit is not self.fits[k - 1]:
            self.fits[k - 1] = fit
            self._scores = {}
            self._smooth.pop(k, None)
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
    def auto(self) -> Floats:
        """`strict`, unless a short description needs more pieces, or `strict` only traces a smooth curve."""
        strict = self.scores("strict")
        describing = -self._n * surplus(self.fits, self._ssr, self._tries)
        tested = int(strict.argmin()) + 1
        described = int(describing.argmin()) + 1
        if described > tested:
            return describing if self._is_more_than_outliers(tested, described) else strict
        if 1 < described < tested and self._rho(tested) > SMOOTH:
            is_tracing = (tested >= 2 * described and not self._is_elbow(tested)) or self._is_smooth(tested)
            return describing if is_tracing else strict
        return strict

    def _is_elbow(self, k: int) -> bool:
        """Say whether the last of k pieces does twice as much as one more would, as a real break does."""
        falls = -np.diff(np.log(self._ssr[k - 2 : k + 1]))
        return len(falls) == 2 and bool(falls[0] > 2 * falls[1])

    def _is_more_than_outliers(self, fewer: int, more: int) -> bool:
        """Say whether the further pieces earn their place by the Huber loss too."""
        losses = self._ssr.copy()
        pair = robust_losses([self.fits[fewer - 1], self.fits[more - 1]], False)
        losses[[fewer - 1, more - 1]] = [max(each.huber, self._floor) for each in pair]
        gained = surplus(self.fits, self._ssr, self._tries)
        lost = np.log(self._ssr / losses)
        return bool(gained[more - 1] + lost[more - 1] > gained[fewer - 1] + lost[fewer - 1])

    def _rho(self, k: int) -> float:
        return self._whitened([k])[0].rho if self._units == self._blocks.rows.end else 0.0

    def _is_smooth(self, k: int) -> bool:
        if k not in self._smooth:
            rho = self._rho(k)
            self._smooth[k] = smooth_curve_does_as_well(self.fits[k - 1], rho if rho > SMOOTH else 0.0)
        return self._smooth[k]

    def is_descriptive(self, criterion: str) -> bool:
        """Say whether the default chose pieces to describe a curve, whose breaks are not established."""
        if criterion != "auto" or (k := self.best(criterion)) == 1:
            return False
        rho = self._rho(k)
        # The test behind `strict` fails near a random walk, and where an AR(1) filter leaves a pattern.
        is_untested = rho > WALK or (rho > SMOOTH and self._whitened([k])[0].leftover > PATTERN)
        return bool(is_untested or (k != self.best("strict") and rho > 0) or self._is_smooth(k))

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

    def wants_more(self, criterion: str, eager: bool) -> bool:
        """Say whether a k beyond the last could plausibly be better, or is worth a look if ``eager``."""
        near_edge = len(self.fits) - 1
        if self.best(criterion) >= near_edge:
            return True
        # Many steps that the fits cannot yet follow pass for autocorrelation. But whitening them
        # over-differences the noise, which truly autoregressive residuals would not show.
        return self.best("bic") >= near_edge and bool(
            eager
            or criterion in ("bic", "lwz")
            or self._whitened([len(self.fits)])[0].leftover < -3 / np.sqrt(self._units)
        )

    def columns(self, has_season: bool) -> dict[str, Floats]:
        """Return the table's columns."""
        self._is_screened = False
        self._scores = {}
        criteria = {name: self.scores(name) for name in CRITERIA}
        ssr, opt_k = np.array([(fit.ssr, lack_of_fit_estimate(fit, has_season)) for fit in self.fits]).T
        strict = criteria.pop("strict")
        return {"ssr": ssr, **criteria, "opt_k": opt_k, "strict": strict}


class CountPath(Path[F]):
    """A `Path` of fits by a family's likelihood.

    In place of the SSR stands a loss that starts at 1. Each `Step` lowers it by the factor that a fall in the
    SSR of as many variances would.
    """

    def __init__(self, fits: Sequence[F], tries: float) -> None:
        super().__init__(fits, tries)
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

    def _is_more_than_outliers(self, fewer: int, more: int) -> bool:
        return True  # an outlier raises the dispersion by which its own segment is judged

    def columns(self, has_season: bool) -> dict[str, Floats]:
        deviance = np.array([fit.deviance for fit in self.fits])
        return {"deviance": deviance, **{name: self.scores(name) for name in CRITERIA}}


def choose(shape: Structure[F], max_k: int | None, criterion: str) -> Path[F]:
    """Fit up to ``max_k`` segments or, without one, more and more while the criterion asks for them."""
    rows = shape.blocks.rows
    feasible = shape.room((max_k or WIDENING[-1]) + 1)
    fits = list[F]()
    tries = shape.tries(max(rows.end * (1 - 2 * shape.min_size / rows.n), 0) + 1)
    for most in WIDENING if max_k is None else (max_k,):
        most = min(most, feasible)
        fits = shape.each(most, fits)
        path = (CountPath if is_counted(fits[0]) else Path)(fits, tries)
        if most == feasible or not path.wants_more(criterion, shape.is_cheap):
            break
    if 1 < path.best(criterion) == most < feasible:
        limit = f"max_k={max_k}" if max_k else f"the cap of {most}"
        warn(f"The best k is the largest that was tried, {limit}. Pass a larger max_k to look further.")
    path.settle(criterion, shape)
    return path


def compare(fits: Sequence[Fit]) -> Floats:
    """Score fits of different shapes to the same rows; lower is better.

    Where the best by `Path.strict` still leaves a curve, the noise hides too much for that test, and the
    shapes compete as descriptions.
    """
    path = Path(fits, 1.0)
    n = fits[0].blocks.rows.n
    path._is_screened = False
    if path._rho(path.best("strict")) <= SMOOTH and path._blocks.rows.end >= SHORT:
        return path.scores("strict")
    price = max(n * WORTH / 3, np.log(n) * (1 if n >= SHORT else 1.5))
    return np.asarray(n * np.log(path._ssr) + price * path._parameters)


def limitation(shape: Structure[F], fit: F) -> str | None:
    """Say what ``min_size``, or the lack of rows, kept the choice of this fit from trying."""
    size = shape.min_size
    n = shape.blocks.rows.n
    if fit.is_noiseless:
        return None
    if shape.room(fit.k + 1) == fit.k:
        what = "no break" if fit.k == 1 else f"no more than {fit.k} segments"
        if (fit.k + 1) * size <= n:
            return f"With so few distinct values, {what} could be tried."
        return f"With {n} rows and min_size={size}, {what} could be tried."
    if size > 1 and np.diff(fit.edges).min() == size:
        return f"A segment has only the {size} rows that min_size allows; shorter ones were not tried."
    return None
