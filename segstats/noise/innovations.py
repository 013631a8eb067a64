"""Serial statistics of the residuals, as folds over the rows.

The AR(1) filter here is not the `NoiseModel`'s, because the released ``criterion="strict"`` is defined by it.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from segstats.arrays import Floats
from segstats.factors.window import Window
from segstats.kernels.innovations import absolute_sum, clipped_products, huber_sum
from segstats.kernels.runtime import run_all
from segstats.structures.fit import Fit

HUBER = 3.0  # the loss turns linear at this many mean absolute innovations: 2.4 normal deviations
FEW_ROWS = 600  # up to which calls cost more than arithmetic, so that all fits are best taken together
Form = Literal["rows", "pooled", "deviations"]
Step = tuple[Callable[[Floats, int], tuple[float, ...]], int]  # the arguments of one `Series.sum`
Sums = TypeVar("Sums", tuple[float, ...], Floats)


def _add(a: Sums, b: Sums) -> Sums:
    return tuple(np.add(a, b)) if isinstance(a, tuple) else a + b


class Loss(NamedTuple):
    """What is left of a series after an AR(1) filter."""

    huber: float
    rho: float = 0.0  # the series' lag-1 autocorrelation
    leftover: float = 0.0  # the innovations' own


class Series:
    """A fit's residuals in order: by row, with ties `Window.pooled`, or the ties' `Window.deviations`."""

    def __init__(self, fit: Fit, form: Form = "rows") -> None:
        self._fit = fit
        self._form = form
        self._last: tuple[Window, Floats, int] | None = None  # spares work where one chunk holds all rows

    def sum(self, each: Callable[[Floats, int], Sums], lags: int = 0) -> Sums:
        """Add up ``each(values, lead)``, where the first ``lead`` values serve only as lags."""
        lead = 0 if self._form == "deviations" else lags
        return self._fit.blocks.rows.fold(lambda chunk: each(*self.values(chunk)), _add, lead)

    def values(self, chunk: Window, keeps: bool = True) -> tuple[Floats, int]:
        """Return the series in a chunk, and how many of its first values are only lags."""
        if self._last is not None and self._last[0] is chunk:
            return self._last[1:]
        e = self._fit.residuals(chunk)
        lead = chunk.lead
        if self._form == "pooled":
            e = chunk.pooled(e)
            lead = int(chunk.pooled_at(lead))
        e = chunk.deviations(e) if self._form == "deviations" else e
        self._last = (chunk, e, lead) if keeps else None
        return e, lead

    def autocovariances(self, lags: int) -> Floats:
        """Return the sums of products about the mean, at lags 0 to ``lags``."""
        total, count = self.sum(lambda e, _: (e.sum(), len(e)))
        return self.sum(lambda e, lead: lagged(e - total / count, lead, lags), lags)


def _loss_steps(is_serial: bool) -> Generator[Step, tuple[float, ...], Loss]:
    """Ask for one sum over a series after another, and return its `Loss`."""
    n, size = yield (lambda e, lead: (len(e) - lead, absolute_sum(e, lead, 0.0))), 0
    if size == 0 or n < 3:
        return Loss(size * size / n)
    # Clipping keeps outliers from hiding the autocorrelation.
    lag0, lag1, lag2 = yield (lambda e, lead: clipped_products(e, lead, HUBER * size / n)), 2
    # Fitting many segments makes residuals alternate; rewarding that would favour too many.
    r1 = lag1 / lag0
    r2 = lag2 / lag0
    rho = max(r1, 0.0) * is_serial
    (filtered,) = (yield (lambda e, lead: (absolute_sum(e, lead, rho),)), 1) if rho else (size,)
    (loss,) = yield (lambda e, lead: (huber_sum(e, lead, rho, HUBER * filtered / n),)), 1
    return _loss(loss, r1, r2, rho)


def _in_step(fits: Sequence[Fit], form: Form, is_serial: bool) -> list[Loss]:
    """Return the losses of fits to the same rows, of which each pass serves all."""
    series = [Series(fit, form) for fit in fits]
    steps = [_loss_steps(is_serial) for _ in fits]
    asked = {i: next(each) for i, each in enumerate(steps)}
    losses = [Loss(0.0)] * len(fits)
    while asked:
        lead = max(lags for _, lags in asked.values()) * (form != "deviations")

        def sums(chunk: Window, asked: dict[int, Step] = asked) -> list[tuple[float, ...]]:
            return [each(*series[i].values(chunk, len(fits) == 1)) for i, (each, _) in asked.items()]

        totals = fits[0].blocks.rows.fold(sums, lambda a, b: list(map(_add, a, b)), lead)
        for i, total in zip(list(asked), totals, strict=True):
            try:
                asked[i] = steps[i].send(total)
            except StopIteration as done:
                losses[i] = done.value
                del asked[i]
    return losses


def robust_losses(fits: Sequence[Fit], is_serial: bool, form: Form = "rows") -> list[Loss]:
    """Return the Huber loss of each fit's AR(1) innovations or, unless ``is_serial``, of its residuals."""
    rows = fits[0].blocks.rows
    is_one_source = all(fit.blocks.rows is rows for fit in fits)
    if is_one_source and rows.reach < np.inf:  # reading the rows is then the cost
        return _in_step(fits, form, is_serial)
    if not (is_one_source and form == "rows" and 3 <= rows.n <= FEW_ROWS):
        return run_all(lambda fit: _in_step([fit], form, is_serial)[0], fits, threaded=rows.n > 200_000)
    e = _residuals(fits, rows.read(slice(None)))
    scale = HUBER / rows.n
    clip = scale * np.abs(e).sum(axis=1, keepdims=True)
    clipped = np.minimum(np.maximum(e, -clip), clip)
    lag0, lag1, lag2 = (np.einsum("ij,ij->i", clipped[:, j:], clipped[:, : rows.n - j]) for j in range(3))
    lag0[lag0 == 0] = 1.0
    r1 = lag1 / lag0
    r2 = lag2 / lag0
    rho = np.maximum(r1, 0.0) * is_serial
    e[:, 1:] -= rho[:, None] * e[:, :-1]
    e[:, 0] *= np.sqrt(np.maximum(1 - rho * rho, 0.0))
    sizes = np.abs(e)
    inner = np.minimum(sizes, scale * sizes.sum(axis=1, keepdims=True))
    huber = np.einsum("ij,ij->i", inner, 2 * sizes - inner)
    return list(map(_loss, huber.tolist(), r1.tolist(), r2.tolist(), rho.tolist()))


def _residuals(fits: Sequence[Fit], rows: Window) -> Floats:
    """Return the `Fit.residuals` (fits, n) of all the rows."""
    design = rows.design
    edges = np.concatenate([fit.edges for fit in fits])
    lengths = edges[1:] - edges[:-1]
    lengths = lengths[lengths >= 0]  # the others lead from one fit to the next
    shape = len(fits), len(rows.y), -1
    coefficients = np.concatenate([fit.coefficients for fit in fits]).repeat(lengths, axis=0).reshape(shape)
    if design.degree:
        origins = np.concatenate([fit.origins for fit in fits]).repeat(lengths)
        working = design.working(np.tile(rows.x, (len(fits), 1)), origins).reshape(shape)
    else:
        working = design.working(rows.x)[None]
    e: Floats = rows.y - design.centres[-1] - np.einsum("ijk,ijk->ij", working, coefficients)
    return e if rows.weights is None else e * np.sqrt(rows.weights)


def _loss(huber: float, r1: float, r2: float, rho: float) -> Loss:
    """Return the loss of a series with the autocorrelations r1 and r2, filtered by ``rho``."""
    return Loss(huber, r1, (r1 * (1 + rho * rho) - rho * (1 + r2)) / (1 + rho * rho - 2 * rho * r1))


def lagged(values: Floats, lead: int, lags: int) -> Floats:
    """Return, for lags 0 to ``lags``, the sum over the values after ``lead`` of each times an earlier one."""
    m = len(values)
    sums = np.zeros(lags + 1)
    for lag in range(min(lags + 1, m)):
        first = max(lead, lag)
        sums[lag] = values[first:] @ values[first - lag : m - lag]
    return sums
