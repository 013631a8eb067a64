"""Estimates whose variance is a sum of parts, each with its own noise and degrees of freedom."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from segstats.arrays import Floats
from segstats.inference.covariance import Covariance
from segstats.inference.effects.contrasts import Contrast
from segstats.structures.fit import Fit

RANK_TOLERANCE = 1e-9  # a relatively smaller eigenvalue marks a hypothesis that the others imply


@dataclass(frozen=True)
class Part:
    """``share`` times the variance that ``variances_of`` gives for each row of ``gradients`` (m, p)."""

    gradients: Floats
    variances_of: Callable[[Floats], Floats]
    df: float
    share: Floats | float = 1.0

    @cached_property
    def variances(self) -> Floats:
        return np.asarray(self.share * self.variances_of(self.gradients))

    def covariance(self) -> Floats:
        """Return (m, m) the covariances, from the variance of each sum of two standardised rows."""
        m, p = self.gradients.shape
        errors = np.sqrt(self.variances_of(self.gradients))
        rows = self.gradients / np.where(errors > 0, errors, np.inf)[:, None]
        sums = self.variances_of(np.nan_to_num(rows[:, None] + rows).reshape(m * m, p)).reshape(m, m)
        sizes = errors * np.sqrt(self.share)
        return np.asarray((sums / 2 - 1) * np.outer(sizes, sizes))


@dataclass(frozen=True)
class Estimates:
    """m estimates, which are NaN where the data do not determine them, and the parts of their variance."""

    values: Floats
    parts: Sequence[Part]

    @classmethod
    def of(cls, contrast: Contrast, covariance: Covariance) -> "Estimates":
        """Return a contrast of one fit, under that fit's own covariance."""
        fit = covariance.fit

        def variances_of(gradients: Floats) -> Floats:
            return np.square(from_gradients(np.zeros(len(gradients)), gradients, fit).errors(covariance))

        return cls(contrast.estimates(fit), [Part(gradients(contrast, fit), variances_of, covariance.df)])

    @property
    def errors(self) -> Floats:
        variances = np.sum([part.variances for part in self.parts], axis=0)
        return np.where(np.isnan(self.values), np.nan, np.sqrt(variances))

    @property
    def df(self) -> Floats:
        """(m,) the degrees of freedom of Satterthwaite (1946)."""
        with np.errstate(all="ignore"):
            shares = np.array([part.variances for part in self.parts]) / self.errors**2
            df = 1 / (shares**2 / np.array([[part.df] for part in self.parts])).sum(axis=0)
        return np.where(np.isfinite(df), df, min(part.df for part in self.parts))

    def covariance(self) -> Floats:
        """Return (m, m) the covariance matrix."""
        return np.asarray(np.sum([part.covariance() for part in self.parts], axis=0))


def gradients(contrast: Contrast, fit: Fit) -> Floats:
    """Return (m, blocks * width) a contrast's gradients in all the coefficients of the linear model."""
    linear = fit.linear
    rows = np.zeros((len(contrast.values), linear.count, linear.width))
    for block, own in contrast.gradients.items():
        rows[:, block] = own
    return rows.reshape(len(rows), linear.count * linear.width)


def from_gradients(values: Floats, rows: Floats, fit: Fit) -> Contrast:
    """Return the contrast that has these values and `gradients`."""
    blocks = np.split(rows, fit.linear.count, axis=1)
    return Contrast(values, {j: own for j, own in enumerate(blocks) if j == 0 or own.any()})


def concatenated(contrasts: Sequence[Contrast], fit: Fit) -> Contrast:
    """Return the estimates of several contrasts of ``fit`` as one contrast."""
    width = fit.linear.count * fit.linear.width
    values = np.concatenate([np.empty(0), *(contrast.values for contrast in contrasts)])
    rows = np.vstack([np.empty((0, width)), *(gradients(contrast, fit) for contrast in contrasts)])
    return from_gradients(values, rows, fit)


def whitened(rows: Floats, fit: Fit) -> Floats:
    """Turn `gradients` into those in the coefficients of the fit's orthonormal basis."""
    linear = fit.linear
    by_block = rows.reshape(len(rows), linear.count, linear.width)
    return np.asarray(np.einsum("mbi,bij->mbj", by_block, linear.roots).reshape(rows.shape))


def wald_test(values: Floats, covariance: Floats, df: float) -> tuple[float, float]:
    """Return the F statistic and p-value of the hypothesis that all the known ``values`` are zero.

    With infinite ``df`` the test is the chi-squared one.
    """
    from scipy.special import chdtrc, fdtrc

    errors = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    is_tested = np.isfinite(values) & (errors > 0)
    if not is_tested.any():
        return np.nan, np.nan
    errors = errors[is_tested]
    eigenvalues, vectors = np.linalg.eigh(covariance[np.ix_(is_tested, is_tested)] / np.outer(errors, errors))
    is_kept = eigenvalues > RANK_TOLERANCE * eigenvalues[-1]
    rank = int(is_kept.sum())
    wald = float((((values[is_tested] / errors) @ vectors[:, is_kept]) ** 2 / eigenvalues[is_kept]).sum())
    return wald / rank, float(fdtrc(rank, df, wald / rank) if np.isfinite(df) else chdtrc(rank, wald))
