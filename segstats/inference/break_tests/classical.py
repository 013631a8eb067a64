"""The supF test for one more break (Quandt 1960; Andrews 1993; Bai and Perron 1998, 2003).

The statistic is the largest F statistic over the positions that a break may take. On a fit with l breaks it
is the sequential test of l against l + 1. Its p-value is simulated for the regressors at hand, in place of
the asymptotic tables: from normal noise for classical errors, and by a bootstrap for robust ones.

Fits with shared terms, counts and ``cov_type="auto"`` are passed to `each_break.one_more`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.inference.break_tests.each_break import one_more
from segstats.inference.lack_of_fit import TooFewRowsError
from segstats.noise.dispersion import is_counted
from segstats.noise.resampling import Resampler, simulate
from segstats.structures.fit import Fit

GRID = 500  # the most splits that one simulated series is searched over
LARGEST_CORRELATION = 0.97  # keeps a long-run variance finite, as in Andrews and Monahan (1992)


@dataclass(frozen=True)
class BreakTest:
    """The outcome of a test for a break. Printed, or shown in Jupyter, it reads as two lines of text.

    Attributes
    ----------
    statistic : float
        The largest F statistic over the positions searched. For counts, the fall in the deviance over the
        dispersion.
    pvalue : float
        The share of simulated break-free series with as large a statistic; at least 1 / (replications + 1).
    breakpoint : scalar
        The value of ``along`` at which the statistic is largest.
    replications : int
    cov_type : str
    """

    statistic: float
    pvalue: float
    breakpoint: Hashable
    replications: int
    cov_type: str

    def __str__(self) -> str:
        place = str(self.breakpoint).removesuffix(" 00:00:00")
        if isinstance(self.breakpoint, float):
            place = f"{self.breakpoint:.10g}"
        floor = ""
        if self.pvalue <= 1 / (self.replications + 1):
            floor = ", the least possible"
        return (
            f"Test for a break: statistic {self.statistic:.4g}, largest at {place}\n"
            f"p = {self.pvalue:.3g}{floor} from {self.replications:,} simulations "
            f"(cov_type={self.cov_type!r})"
        )

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))


def sup_f(
    fit: Fit, kind: type["Scan"], trim: float, cov_type: str, replications: int, rng: np.random.Generator
) -> tuple[float, float, int]:
    """Test every segment of ``fit`` for one more break. Return the statistic, p-value and best row."""
    least = kind.least or int((~fit.shared).sum()) + 1
    candidates = (_splits(fit, j, trim, least) for j in range(fit.k))
    places = {j: positions for j, positions in enumerate(candidates) if len(positions)}
    if not places:
        raise TooFewRowsError(
            f"There are too few rows or distinct values of along to test for a break with trim={trim:g}: "
            f"each side needs that share of a segment and at least {least} rows."
        )
    if cov_type == "auto" or fit.shared.any() or is_counted(fit):
        splits = {j: fit.blocks.rows.row_at(positions) for j, positions in places.items()}
        return one_more(fit, splits, kind is BendScan, cov_type, replications, rng)
    scans = [kind(fit, j, positions) for j, positions in places.items()]
    noisy = [scan for scan in scans if not scan.is_perfect]
    if not noisy:
        return 0.0, 1.0, scans[0].row
    best = max(noisy, key=lambda scan: scan.statistic)
    if best.statistic == np.inf:
        return np.inf, 1 / (replications + 1), best.row
    draws: list[Callable[[int, np.random.Generator], Floats]]
    if cov_type == "nonrobust":
        observed = max(scan.on_grid() for scan in noisy)
        statistic = best.statistic
        draws = [scan.gaussian for scan in noisy]
        size = max(len(scan.grid) for scan in noisy) * fit.blocks.rows.d
    else:
        statistics = [scan.robust(scan.residuals[None], cov_type == "HAC")[0] for scan in noisy]
        observed = statistic = float(max(statistics))
        best = noisy[int(np.argmax(statistics))]
        draws = [scan.bootstrap(cov_type == "HAC") for scan in noisy]
        size = max(scan.basis.size for scan in noisy)

    def draw(count: int) -> Floats:
        return np.max([each(count, rng) for each in draws], axis=0)

    return statistic, simulate(draw, observed, replications, size, fit.blocks.meter), best.row


def _splits(fit: Fit, j: int, trim: float, least: int) -> Ints:
    """Return the positions in segment j that remain when both its ends are trimmed."""
    start, stop = fit.edges[j : j + 2]
    margin = max(int(trim * (stop - start)), least)
    if stop - start < 2 * margin:
        return np.arange(0)
    return np.arange(*fit.blocks.rows.position_at(np.array([start + margin, stop - margin + 1])))


class Scan(ABC):
    """The search of one segment for a break.

    With an orthonormal design Q and residuals e, let ``S`` sum ``Q[i] * e[i]`` and ``M`` sum ``Q[i]Q[i]'``
    over the rows before a split. A break there lowers the SSR by ``|W'S|²``, for a whitener ``W`` of the
    combinations of coefficients that may change, whose scores have the covariance ``M - M²``.
    """

    least = 0  # the fewest rows on either side, if not d + 1
    freedom: int
    statistic: float
    row: int  # where the statistic is largest
    _whiteners: Floats  # (splits, d, combinations)

    def __init__(self, fit: Fit, j: int, positions: Ints) -> None:
        self._window = fit.blocks.rows.read(slice(*fit.edges[j : j + 2]))
        basis = fit.basis(self._window)
        self.basis = basis[:, basis.any(axis=0)]
        self.residuals = fit.residuals(self._window)
        self.total = float(fit.segment_ssr[j])
        splits = fit.blocks.rows.row_at(positions)
        self.is_perfect = self.total <= fit.blocks.noiseless_ssr or fit.linear.ranks[j] == 0
        self.grid = splits[np.linspace(0, len(splits) - 1, min(GRID, len(splits))).astype(int)] - fit.edges[j]
        self._grams = np.array([part.T @ part for part in np.split(self.basis, self.grid)])
        self._shares = np.cumsum(self._grams, axis=0)[:-1]
        self._search(fit, j, splits)

    @abstractmethod
    def _search(self, fit: Fit, j: int, splits: Ints) -> None:
        """Set the attributes that depend on the kind of break."""

    def _gains(self, sums: Floats) -> tuple[Floats, Floats]:
        """From the blocks' scores (blocks, draws, d), return each split's whitened scores and gain."""
        running = np.cumsum(sums, axis=0)
        whitened = (running[:-1] - running[-1] @ self._shares) @ self._whiteners
        return whitened, np.einsum("gri,gri->gr", whitened, whitened)

    def _block_sums(self, series: Floats) -> Floats:
        scores = series.T[:, :, None] * self.basis[:, None, :]
        return np.add.reduceat(scores, np.append(0, self.grid), axis=0)

    def on_grid(self) -> float:
        """Return the observed statistic over the splits that the simulation searches."""
        gain = self._gains(self._block_sums(self.residuals[None]))[1].max()
        return float(gain / max(self.total - gain, 1e-300) * self.freedom)

    def gaussian(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw the statistic under normal noise. Only each block's scores are drawn, so n does not matter."""
        values, vectors = np.linalg.eigh(self._grams)
        present = values > 1e-13 * values.max(axis=1, keepdims=True)
        normal = rng.standard_normal((len(values), count, values.shape[1])) * present[:, None, :]
        sums = (normal * np.sqrt(np.abs(values))[:, None, :]) @ vectors.transpose(0, 2, 1)
        rest = rng.chisquare(max(len(self.basis) - present.sum(), 1e-9), count)
        total = (normal**2).sum(axis=(0, 2)) + rest - (sums.sum(axis=0) ** 2).sum(axis=1)
        gain = self._gains(sums)[1].max(axis=0)
        return np.asarray(gain / (total - gain) * self.freedom)

    def _split(self, series: Floats) -> tuple[Floats, Floats]:
        """Return the best split's gain and residuals for each series (draws, rows)."""
        whitened, gains = self._gains(self._block_sums(series))
        best = gains.argmax(axis=0)
        draws = np.arange(len(series))
        shift = np.einsum("rij,rj->ri", self._whiteners[best], whitened[best, draws])
        common = series @ self.basis - np.einsum("rij,rj->ri", self._shares[best], shift)
        before = np.arange(series.shape[1]) < self.grid[best, None]
        return gains[best, draws], series - common @ self.basis.T - before * (shift @ self.basis.T)

    def robust(self, series: Floats, autocorrelated: bool) -> Floats:
        """Return the largest gain over the scores' mean variance, or their AR(1) long-run variance."""
        gain, e = self._split(series)
        variance = e**2 @ self.basis**2
        if autocorrelated:
            lagged = (e[:, 1:] * e[:, :-1]) @ (self.basis[1:] * self.basis[:-1])
            rho = np.clip(lagged / np.maximum(variance, 1e-300), -LARGEST_CORRELATION, LARGEST_CORRELATION)
            variance = variance * (1 + rho) / (1 - rho)
        return np.asarray(gain / np.maximum(variance.mean(axis=1), 1e-300) * self.freedom / len(self.basis))

    def bootstrap(self, autocorrelated: bool) -> Callable[[int, np.random.Generator], Floats]:
        """Return a function that draws `robust` from break-free series with noise like this segment's."""
        noise = Resampler(self._split(self.residuals[None])[1][0], self.residuals, autocorrelated)
        return lambda count, rng: self.robust(noise.draw(count, rng), autocorrelated)


class JumpScan(Scan):
    """Every coefficient may change."""

    def _search(self, fit: Fit, j: int, splits: Ints) -> None:
        self.freedom = int(len(self.basis) - 2 * fit.linear.ranks[j])
        split = np.add(*fit.blocks.split_ssr(np.concatenate([[fit.edges[j]], splits, [fit.edges[j + 1]]])))
        self.row = int(splits[split.argmin()])
        least = float(split.min())
        is_noisy = least > fit.blocks.noiseless_ssr
        self.statistic = (self.total - least) / least * self.freedom if is_noisy else np.inf
        values, vectors = np.linalg.eigh(self._shares)
        spread = values * (1 - values)
        self._whiteners = vectors / np.sqrt(np.where(spread > 1e-12, spread, np.inf))[:, None, :]


class BendScan(Scan):
    """A bend at t = ψ adds the regressor t - ψ before the split: one combination of the columns."""

    least = 3

    def _search(self, fit: Fit, j: int, splits: Ints) -> None:
        start = fit.edges[j]
        self.freedom = int(len(self.basis) - fit.linear.ranks[j] - 1)
        one, t = self._window.weighted(slice(None), 0.0)[:, :2].T @ self.basis
        knots = fit.blocks.rows.value_at(start + self.grid) - fit.blocks.rows.design.centres[1]
        direction = t - knots[:, None] * one
        before = np.einsum("gij,gj->gi", self._shares, direction)
        spread = np.einsum("gi,gi->g", before, direction - before)
        usable = spread > 1e-12 * np.einsum("gi,gi->g", direction, direction)
        self._whiteners = (direction / np.sqrt(np.where(usable, spread, np.inf))[:, None])[:, :, None]
        gains = self._gains(self._block_sums(self.residuals[None]))[1][:, 0]
        self.row = int(start + self.grid[gains.argmax()])
        left = self.total - gains.max()
        self.statistic = gains.max() / left * self.freedom if left > 1e-12 * self.total else np.inf
