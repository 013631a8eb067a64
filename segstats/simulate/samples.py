"""Synthetic data: those of Acharya, Diakonikolas, Li and Schmidt (2016), section 7, and polynomials."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.data.options import number, whole
from segstats.models.segmented.methods import Bucket, Greedy
from segstats.models.segmented.model import SegmentedRegression
from segstats.models.segmented.results import SegmentedResults
from segstats.simulate import figures
from segstats.simulate.growth import TRIVIAL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BREAK_JITTER = 0.4  # of the even spacing; below a half, so that breaks cannot meet


@dataclass(frozen=True)
class Sample:
    """Noisy data, and the truth behind them.

    Attributes
    ----------
    X : ndarray, shape (n, d)
        The regressors. Segments are runs of rows.
    y : ndarray, shape (n,)
        The response, ``f`` plus noise.
    f : ndarray, shape (n,)
        The true function's values.
    break_indices : ndarray, shape (k - 1,)
        The count of rows before each break.

    Examples
    --------
    >>> piecewise_linear(100, k=2, d=3, rng=0).X.shape
    (100, 3)
    """

    X: Floats
    y: Floats
    f: Floats
    break_indices: Ints

    def measure(
        self, k: int | None = None, method: str | Greedy | Bucket = "auto", **options: Any
    ) -> dict[str, float]:
        """Fit the sample, and compare the fit with the truth.

        Parameters
        ----------
        k, method, **options
            As for `SegmentedRegression.fit`.

        Returns
        -------
        dict
            ``mse``, the mean squared distance from ``f``; ``seconds``, from the arrays to the
            coefficients; the fit's ``pieces``, ``ssr``, ``lower_bound`` and whether it is ``proved``;
            and the counts in its ``work``.

        Examples
        --------
        >>> found = piecewise_linear(500, k=2, d=3, sigma=0.0).measure(2)
        >>> found["pieces"], found["proved"], found["mse"] < 1e-20
        (2, True, True)
        """
        return self._fit(k, method, options)[1]

    def assess(
        self, k: int | None = None, method: str | Greedy | Bucket = "auto", **options: Any
    ) -> dict[str, float]:
        """Do `measure`, and add the MSE of four trivial estimators, which `Study.check` must see fail.

        They are y itself, zero, the overall mean and one regression with no break.

        Examples
        --------
        >>> found = piecewise_constant(1000, k=2, distinct=True).assess(2)
        >>> found["mse"] < 0.1, round(found["trivial: y itself"], 1)
        (True, 1.0)
        """
        trivial = {name: bias + variance for name, (bias, variance) in self._trivial_errors.items()}
        return self.measure(k, method, **options) | trivial

    def decompose(
        self, k: int | None = None, method: str | Greedy | Bucket = "auto", **options: Any
    ) -> dict[str, dict[str, float]]:
        """Split the errors of `assess` into two parts that add up to them.

        Given its breaks, a fit is a projection P of y = f + ε. Its squared error is the sum of the squared
        bias ‖f − Pf‖², which comes from misplaced breaks, and the variance ‖Pε‖², which is fitted noise.

        Returns
        -------
        dict
            Under "bias" and "variance", what `assess` returns with that part in place of each MSE.

        Examples
        --------
        >>> parts = piecewise_constant(100, k=2, sigma=0.0, distinct=True).decompose(breakpoints=[30])
        >>> parts["bias"]["mse"] > 0.1, parts["variance"]["mse"] < 1e-12
        (True, True)
        """
        results, found = self._fit(k, method, options)
        edges = np.asarray(results.break_indices)
        noiseless = SegmentedRegression(self.f, self.X, along=np.arange(len(self.f)))
        bias = noiseless.fit(breakpoints=edges, min_size=1).ssr / len(self.f)
        errors = {"mse": (bias, max(found["mse"] - bias, 0.0)), **self._trivial_errors}
        return {
            "bias": found | {name: parts[0] for name, parts in errors.items()},
            "variance": found | {name: parts[1] for name, parts in errors.items()},
        }

    @cached_property
    def _trivial_errors(self) -> dict[str, tuple[float, float]]:
        """The squared bias and the variance of each trivial estimator, per row."""
        n = len(self.f)
        noise = self.y - self.f
        both = np.column_stack([self.f, noise])
        coefficients = np.linalg.lstsq(self.X.T @ self.X, self.X.T @ both)[0]
        misfit = self.f - self.X @ coefficients[:, 0]
        fitted_noise = self.X @ coefficients[:, 1]
        return {
            f"{TRIVIAL}y itself": (0.0, float(noise @ noise) / n),
            f"{TRIVIAL}zero": (float(self.f @ self.f) / n, 0.0),
            f"{TRIVIAL}the overall mean": (float(self.f.var()), float(noise.mean()) ** 2),
            f"{TRIVIAL}no break": (float(misfit @ misfit) / n, float(fitted_noise @ fitted_noise) / n),
        }

    def _fit(
        self, k: int | None, method: str | Greedy | Bucket, options: dict[str, Any]
    ) -> tuple[SegmentedResults, dict[str, float]]:
        """Return the fit, and what `measure` says of it."""
        options.setdefault("progress", False)
        start = time.perf_counter()
        results = SegmentedRegression(self.y, self.X).fit(k, method=method, **options)
        seconds = time.perf_counter() - start
        return results, {
            "mse": float(np.mean((results.fittedvalues - self.f) ** 2)),
            "seconds": seconds,
            "pieces": results.k,
            "ssr": results.ssr,
            "lower_bound": results.ssr_lower_bound,
            "proved": results.is_optimal,
            **results.work,
        }

    def plot(
        self,
        k: int | None = None,
        method: str | Greedy | Bucket = "auto",
        *,
        ax: "Axes | None" = None,
        **options: Any,
    ) -> "Axes":
        """Fit the sample, and draw the data, the truth and the fit by row number.

        Parameters
        ----------
        k, method, **options
            As for `SegmentedRegression.fit`.
        ax : Axes, optional
            Where to draw. By default a figure is made, with a legend.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> [line.get_label() for line in piecewise_constant(100, k=3).plot(3).lines]
        ['data', 'truth', 'fit']
        """
        results = SegmentedRegression(self.y, self.X).fit(k, method=method, **options)
        if ax is None:
            _, (drawn,) = figures.panels([""])
        else:
            drawn = ax
        fitted = np.asarray(results.fittedvalues)
        breaks = np.asarray(results.break_indices)
        figures.sample(drawn, self.y, self.f, fitted, breaks)
        if ax is None:
            figures.legend_below(drawn)
        return drawn


def piecewise_constant(
    n: int, k: int = 10, *, distinct: bool = False, sigma: float = 1.0, rng: int | np.random.Generator = 0
) -> Sample:
    """Draw k equally long levels, each a random integer from 1 to 10.

    Parameters
    ----------
    n, k : int
        The numbers of rows and of segments.
    distinct : bool, default False
        Make neighbouring levels differ. In the paper they may be equal, so some breaks are not real.
    sigma : float, default 1.0
        The standard deviation of the noise.
    rng : int or numpy.random.Generator, default 0

    Returns
    -------
    Sample

    Examples
    --------
    >>> piecewise_constant(100, k=4, rng=1).break_indices.tolist()
    [25, 50, 75]
    """
    edges = _edges(n, k)
    generator = np.random.default_rng(rng)
    levels = generator.integers(1, 11, k)
    if distinct:  # each level is 1 to 9 above the last, modulo 10
        levels = (levels[0] + np.cumsum(generator.integers(1, 10, k))) % 10 + 1
    f = np.repeat(levels.astype(float), np.diff(edges))
    return _observe(np.ones((n, 1)), f, edges, sigma, generator)


def piecewise_linear(
    n: int, k: int = 5, d: int = 10, *, sigma: float = 1.0, rng: int | np.random.Generator = 0
) -> Sample:
    """Draw standard normal regressors, and k equally long segments with coefficients uniform on [-1, 1].

    Parameters
    ----------
    n, k, d : int
        The numbers of rows, of segments and of regressors.
    sigma, rng
        As for `piecewise_constant`.

    Returns
    -------
    Sample

    Examples
    --------
    >>> data = piecewise_linear(1000, sigma=0.0)
    >>> bool((data.y == data.f).all())
    True
    """
    edges = _edges(n, k)
    generator = np.random.default_rng(rng)
    coefficients = generator.uniform(-1, 1, (k, whole(d, "d")))
    X = generator.standard_normal((n, d))
    parts = np.split(X, edges[1:-1])
    f = np.concatenate([part @ beta for part, beta in zip(parts, coefficients, strict=True)])
    return _observe(X, f, edges, sigma, generator)


def piecewise_polynomial(
    n: int, k: int = 5, degree: int = 2, *, sigma: float = 1.0, rng: int | np.random.Generator = 0
) -> Sample:
    """Draw k polynomials on segments of uneven length, with a jump of 1 to 3 from each to the next.

    The regressors are the powers of t, which runs evenly from -1 to 1. Each break strays from an even
    grid by up to 0.4 of its spacing, so that a fit must look at the response to find it.

    Parameters
    ----------
    n, k : int
        The numbers of rows and of segments.
    degree : int, default 2
        With 0, the pieces are levels.
    sigma, rng
        As for `piecewise_constant`.

    Returns
    -------
    Sample

    Examples
    --------
    >>> data = piecewise_polynomial(1000, k=3, degree=2, sigma=0.0)
    >>> data.X.shape, data.measure(3)["mse"] < 1e-20
    ((1000, 3), True)
    """
    edges = _edges(n, k)
    generator = np.random.default_rng(rng)
    max_shift = (n // k - 1) * BREAK_JITTER
    edges[1:-1] += generator.uniform(-max_shift, max_shift, k - 1).astype(int)
    shapes = generator.uniform(-1, 1, (k, whole(degree, "degree", least=0) + 1))
    jumps = generator.uniform(1, 3, k) * generator.choice([-1, 1], k)
    pieces = []
    level = 0.0
    for length, shape, jump in zip(np.diff(edges), shapes, jumps, strict=True):
        curve = np.polynomial.legendre.legval(np.linspace(-1, 1, length), shape)
        pieces.append(curve - curve[0] + level + jump)
        level = pieces[-1][-1]
    X = np.vander(np.linspace(-1, 1, n), degree + 1, increasing=True)
    return _observe(X, np.concatenate(pieces), edges, sigma, generator)


def _edges(n: int, k: int) -> Ints:
    """Return the edges of k equally long segments."""
    whole(k, "k", most=whole(n, "n"))
    return np.arange(k + 1) * n // k


def _observe(X: Floats, f: Floats, edges: Ints, sigma: float, generator: np.random.Generator) -> Sample:
    """Add Gaussian noise to the true values ``f``."""
    noise = number(sigma, "sigma", or_equal=True) * generator.standard_normal(len(f))
    return Sample(X, f + noise, f, edges[1:-1])
