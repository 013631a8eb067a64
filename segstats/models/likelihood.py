"""What differs between least squares and a generalised linear model (GLM) for counts.

A model and its labelled fits hold one `Likelihood`, and ask it in place of testing for a family.
`likelihood_of` is the one place that tells the two apart. A variance for each segment is in ``variance.py``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.families import FAMILIES, GAUSSIAN, Family
from segstats.data.dataset import Dataset
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window
from segstats.inference.break_intervals import glm as glm_intervals
from segstats.inference.break_intervals import jumps as jump_intervals
from segstats.inference.break_intervals.knots import KnotProfile
from segstats.structures.fit import Fit, log_likelihood
from segstats.structures.glm.fit import GlmFit, fit_glm
from segstats.structures.glm.structure import GlmStructure
from segstats.structures.pure import PureChangeFit
from segstats.structures.structure import Structure

T = TypeVar("T")
Vector: TypeAlias = Floats | pd.Series  # a Series if the data came from pandas
StructureMaker = Callable[[Blocks], Any]  # makes a least-squares `Structure` on the given rows
KnotProfiles = Callable[[int], KnotProfile]  # the least-squares profile of knot j, made on first use

PROFILE_POINTS = 400  # The positions at which a break's profile is plotted.
DEVIANCE_ROUNDING = 1e-8  # How far apart two converged IRLS fits of one model may leave the deviance.


class GaussianOnlyError(ValueError, AttributeError):
    """Something that only least squares has. As an `AttributeError`, it lets ``hasattr`` say no."""

    def __init__(self, name: str, setting: str, instead: str) -> None:
        super().__init__(f"{name} has no meaning for {setting}. Use {instead}.")


@dataclass(frozen=True)
class Likelihood(ABC):
    """How a response is fitted and judged. It holds no data, so it is cheap to send to Dask's workers."""

    family: Family
    loss_name: ClassVar[str]  # What tables call the quantity that the search minimises.

    # Fitting

    @abstractmethod
    def structure(self, blocks: Blocks, make: StructureMaker, method: str = "auto") -> Structure[Any]:
        """Return the least-squares structure that ``make`` gives, adapted to this likelihood."""

    @abstractmethod
    def fit_at(self, blocks: Blocks, least_squares: Callable[[Blocks], Fit]) -> Fit:
        """Return the maximum-likelihood fit at the breaks that ``least_squares`` uses."""

    @abstractmethod
    def select(self, *, least_squares: T, counts: T) -> T:
        """Return the alternative that suits this likelihood."""

    def without_offset(self, rows: Window, offset: Floats) -> tuple[Floats, Floats | None]:
        """Return the response and weights of these rows, with an offset taken from the linear predictor."""
        return self.family.mean(self.family.link(rows.y) - offset), rows.weights

    # Measures of fit

    @abstractmethod
    def is_accurate(self, fit: Fit) -> bool:
        """Say whether the loss is computed accurately enough for the search's proof to stand."""

    @abstractmethod
    def rounding(self, fit: Fit) -> float:
        """Return a limit on the absolute rounding error of the loss."""

    @abstractmethod
    def segment_losses(self, fit: Fit) -> Floats:
        """Return each segment's SSR or deviance."""

    @abstractmethod
    def statistics(self, fit: Fit, has_constant: bool, df_resid: float) -> dict[str, float]:
        """Return ``llf`` and the measures of fit that only this likelihood has."""

    @abstractmethod
    def require_least_squares(self, name: str, instead: str) -> None:
        """Refuse a member of the results that only least squares has."""

    def require_one_variance(self, name: str) -> None:
        """Refuse a test for a break in the coefficients alone, if a change in variance is a break too."""
        return

    # A value for each row, in the caller's order

    @abstractmethod
    def fitted_values(self, fit: Fit, data: Dataset) -> Vector:
        """Return the fitted values, on the response's scale."""

    @abstractmethod
    def residuals(self, fit: Fit, data: Dataset) -> Vector:
        """Return the response less its expected value."""

    @abstractmethod
    def pearson_residuals(self, fit: Fit, data: Dataset, scale: float) -> Vector:
        """Return the residuals over their standard deviation, as statsmodels' WLS or GLM defines it."""

    # The profile likelihood of break j, counted from 0. ``rise`` is how far the loss may exceed its least.

    @abstractmethod
    def jump_profile(self, fit: Fit, j: int, min_size: int) -> tuple[Ints, Floats]:
        """Return rows for a break between pieces that jump, and the loss with the break at each."""

    @abstractmethod
    def jump_interval(self, fit: Fit, j: int, min_size: int, rise: float) -> tuple[float, float]:
        """Return the first and last row of that break's interval."""

    @abstractmethod
    def knot_profile(self, fit: Fit, j: int, min_size: int, profiles: KnotProfiles) -> tuple[Floats, Floats]:
        """Return positions for a knot of continuous lines, and the loss with the knot at each."""

    @abstractmethod
    def knot_interval(self, fit: Fit, j: int, rise: float, profiles: KnotProfiles) -> tuple[Floats, Bools]:
        """Return the ends of that knot's interval between its neighbours, and which of them are open."""


class LeastSquares(Likelihood):
    """Gaussian noise with one variance, up to the weights. The loss is the sum of squared residuals (SSR)."""

    loss_name = "ssr"

    def structure(self, blocks: Blocks, make: StructureMaker, method: str = "auto") -> Structure[Any]:
        return make(blocks)

    def fit_at(self, blocks: Blocks, least_squares: Callable[[Blocks], Fit]) -> Fit:
        return least_squares(blocks)

    def select(self, *, least_squares: T, counts: T) -> T:
        return least_squares

    def is_accurate(self, fit: Fit) -> bool:
        return not fit.blocks.drowns_detail

    def rounding(self, fit: Fit) -> float:
        return fit.blocks.noiseless_ssr

    def segment_losses(self, fit: Fit) -> Floats:
        return fit.segment_ssr

    def statistics(self, fit: Fit, has_constant: bool, df_resid: float) -> dict[str, float]:
        total = fit.total_squares(has_constant)
        unexplained = fit.ssr / total if total > 0 else np.nan
        df_total = fit.blocks.rows.n - has_constant
        return {
            "rsquared": 1 - unexplained,
            "rsquared_adj": 1 - df_total / (df_resid or np.nan) * unexplained,
            "llf": log_likelihood(fit.blocks, fit.ssr),
            "ssr": fit.ssr,
        }

    def require_least_squares(self, name: str, instead: str) -> None:
        return

    def fitted_values(self, fit: Fit, data: Dataset) -> Vector:
        return map_rows(fit, data, lambda rows: rows.y - _unweighted_residuals(fit, rows))

    def residuals(self, fit: Fit, data: Dataset) -> Vector:
        return map_rows(fit, data, partial(_unweighted_residuals, fit))

    def pearson_residuals(self, fit: Fit, data: Dataset, scale: float) -> Vector:
        deviation = np.sqrt(scale)
        with np.errstate(all="ignore"):
            return map_rows(fit, data, lambda rows: fit.residuals(rows) / deviation)

    def jump_profile(self, fit: Fit, j: int, min_size: int) -> tuple[Ints, Floats]:
        return jump_intervals.profile_curve(cast(PureChangeFit, fit), j + 1, min_size, PROFILE_POINTS)

    def jump_interval(self, fit: Fit, j: int, min_size: int, rise: float) -> tuple[float, float]:
        return jump_intervals.profile_interval(cast(PureChangeFit, fit), j + 1, min_size, rise)

    def knot_profile(self, fit: Fit, j: int, min_size: int, profiles: KnotProfiles) -> tuple[Floats, Floats]:
        profile = profiles(j)
        positions = profile.grid(PROFILE_POINTS)
        rise = profile(positions) - profile(cast(Floats, fit.knots)[j : j + 1])
        return positions, fit.ssr + rise

    def knot_interval(self, fit: Fit, j: int, rise: float, profiles: KnotProfiles) -> tuple[Floats, Bools]:
        return profiles(j).interval(rise)


class CountLikelihood(Likelihood):
    """Poisson, quasi-Poisson or binomial counts, fitted by IRLS. The loss is the deviance."""

    loss_name = "deviance"

    @property
    def takes_exposure(self) -> bool:
        """Whether predictions are counts over an exposure. A binomial fit predicts the chance of success."""
        return not self.family.is_proportion

    def structure(self, blocks: Blocks, make: StructureMaker, method: str = "auto") -> Structure[Any]:
        return GlmStructure(blocks, self.family, make, method)

    def fit_at(self, blocks: Blocks, least_squares: Callable[[Blocks], Fit]) -> Fit:
        return fit_glm(blocks, self.family, least_squares)

    def select(self, *, least_squares: T, counts: T) -> T:
        return counts

    def without_offset(self, rows: Window, offset: Floats) -> tuple[Floats, Floats | None]:
        rates, sizes = super().without_offset(rows, offset)
        if not self.takes_exposure:
            return rates, sizes
        # The exposure takes up the offset, so that the counts stay whole.
        return rates, np.exp(offset) * (1 if sizes is None else sizes)

    def is_accurate(self, fit: Fit) -> bool:
        return True

    def rounding(self, fit: Fit) -> float:
        return DEVIANCE_ROUNDING

    def segment_losses(self, fit: Fit) -> Floats:
        return cast(GlmFit, fit).segment_deviance

    def statistics(self, fit: Fit, has_constant: bool, df_resid: float) -> dict[str, float]:
        glm = cast(GlmFit, fit)
        return {
            "deviance": glm.deviance,
            "null_deviance": glm.null_deviance,
            "pearson_chi2": glm.ssr,
            "llf": np.nan if self.family.is_scaled else glm.llf,  # A quasi-likelihood is no likelihood.
        }

    def require_least_squares(self, name: str, instead: str) -> None:
        raise GaussianOnlyError(name, f"family={self.family.name!r}", instead)

    def own_exposure(self, data: Dataset) -> Floats | float:
        """Return what turns each sorted row's rate into its prediction."""
        if data.counts is None or data.counts.sizes is None or not self.takes_exposure:
            return 1.0
        return data.counts.sizes

    def fitted_values(self, fit: Fit, data: Dataset) -> Vector:
        return data.by_row(self._rates(fit) * self.own_exposure(data))

    def residuals(self, fit: Fit, data: Dataset) -> Vector:
        _, sizes = data.weighted
        expected = self._rates(fit) * (1 if sizes is None else sizes)
        return data.by_row(data.y - expected)

    def pearson_residuals(self, fit: Fit, data: Dataset, scale: float) -> Vector:
        return data.by_row(fit.residuals())

    def deviance_residuals(self, fit: Fit, data: Dataset) -> Vector:
        """Return the signed root of each row's deviance."""
        observed, sizes = data.weighted
        rates = self._rates(fit)
        deviances = np.maximum(self.family.deviance(observed, rates, sizes), 0)
        return data.by_row(np.sign(observed - rates) * np.sqrt(deviances))

    def _rates(self, fit: Fit) -> Floats:
        """Return the fitted mean of each sorted row, per unit of exposure or per trial."""
        glm = cast(GlmFit, fit)
        return self.family.mean(glm.predictor(glm.counts.rows.read(slice(None))))

    def jump_profile(self, fit: Fit, j: int, min_size: int) -> tuple[Ints, Floats]:
        rows, deviance = glm_intervals.profile(cast(GlmFit, fit), j, min_size, PROFILE_POINTS)
        return rows.astype(np.int64), deviance

    def jump_interval(self, fit: Fit, j: int, min_size: int, rise: float) -> tuple[float, float]:
        return glm_intervals.interval(cast(GlmFit, fit), j, min_size, rise)

    def knot_profile(self, fit: Fit, j: int, min_size: int, profiles: KnotProfiles) -> tuple[Floats, Floats]:
        return glm_intervals.profile(cast(GlmFit, fit), j, min_size, PROFILE_POINTS)

    def knot_interval(self, fit: Fit, j: int, rise: float, profiles: KnotProfiles) -> tuple[Floats, Bools]:
        return glm_intervals.knot_interval(cast(GlmFit, fit), j, rise)


def likelihood_of(data: Dataset) -> Likelihood:
    """Return the likelihood that the data's family calls for."""
    if data.counts is None:
        return LeastSquares(GAUSSIAN)
    return CountLikelihood(FAMILIES[data.counts.family])


def map_rows(fit: Fit, data: Dataset, each: Callable[[Window], Floats]) -> Vector:
    """Return a value for each row, labelled and in the caller's order; lazily for Dask data."""
    rows = fit.blocks.rows
    if data.out_of_core is None:
        return data.by_row(each(rows.read(slice(None))))
    return data.out_of_core.by_row(lambda own, start: each(rows.read(slice(start, start + len(own)))))


def _unweighted_residuals(fit: Fit, rows: Window) -> Floats:
    weighted = fit.residuals(rows)
    return weighted if rows.weights is None else weighted / np.sqrt(rows.weights)
