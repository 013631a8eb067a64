"""A studentised test for one more break, with a p-value from the wild bootstrap.

This is the test under "HC0" to "HC3" and "HAC" when the segments share no coefficient. It divides the fall
in the SSR by the variance of the scores, and not by that of the rows. It does not read the `NoiseModel`,
because its statistic and its p-value for a given seed are released numbers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.noise.resampling import Resampler, simulate
from segstats.structures.fit import Fit

GRID = 500  # the most splits that one series is searched over
LARGEST_CORRELATION = 0.97  # keeps a long-run variance finite, as in Andrews and Monahan (1992)


def grid(splits: Ints) -> Ints:
    """Return at most `GRID` of the ``splits``, evenly spaced."""
    return splits[np.linspace(0, len(splits) - 1, min(GRID, len(splits))).astype(int)]


def studentised_test(
    fit: Fit,
    splits: dict[int, Ints],
    bends: bool,
    autocorrelated: bool,
    replications: int,
    rng: np.random.Generator,
) -> tuple[float, float, int]:
    """Test the segments for a break before one of their ``splits``. Return statistic, p-value and row."""
    kind = BendScan if bends else JumpScan
    scans = [kind(fit, j, rows) for j, rows in splits.items()]
    for scan in scans:
        if scan.is_exact:
            return np.inf, 1 / (replications + 1), scan.row
    statistics = [scan.robust(scan.residuals[None], autocorrelated)[0] for scan in scans]
    best = int(np.argmax(statistics))
    draws = [scan.bootstrap(autocorrelated) for scan in scans]

    def draw(count: int) -> Floats:
        return np.max([each(count, rng) for each in draws], axis=0)

    size = max(scan.basis.size for scan in scans)
    pvalue = simulate(draw, statistics[best], replications, size, fit.blocks.meter)
    return float(statistics[best]), pvalue, scans[best].row


class Scan(ABC):
    """The search of one segment for a break.

    With an orthonormal design Q and residuals e, let ``S`` sum ``Q[i] * e[i]`` and ``M`` sum ``Q[i]Q[i]'``
    over the rows before a split. A break there lowers the SSR by ``|W'S|²``, for a whitener ``W`` of the
    combinations of coefficients that may change, whose scores have the covariance ``M - M²``.
    """

    freedom: int
    row: int  # where a break lowers the SSR most
    is_exact: bool  # whether a break there leaves only rounding error
    _whiteners: Floats  # (splits, d, combinations)

    def __init__(self, fit: Fit, j: int, splits: Ints) -> None:
        self._window = fit.blocks.rows.read(slice(*fit.edges[j : j + 2]))
        basis = fit.basis(self._window)
        self.basis = basis[:, basis.any(axis=0)]
        self.residuals = fit.residuals(self._window)
        self.total = float(fit.segment_ssr[j])
        self.grid = grid(splits) - fit.edges[j]
        grams = np.array([part.T @ part for part in np.split(self.basis, self.grid)])
        self._shares = np.cumsum(grams, axis=0)[:-1]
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
        self.is_exact = bool(split.min() <= fit.blocks.noiseless_ssr)
        values, vectors = np.linalg.eigh(self._shares)
        spread = values * (1 - values)
        self._whiteners = vectors / np.sqrt(np.where(spread > 1e-12, spread, np.inf))[:, None, :]


class BendScan(Scan):
    """A bend at t = ψ adds the regressor t - ψ before the split: one combination of the columns."""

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
        self.is_exact = bool(self.total - gains.max() <= 1e-12 * self.total)
