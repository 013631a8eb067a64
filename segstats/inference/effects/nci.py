"""The parametric errors that NCI's Joinpoint program gives to slopes and to their average.

The slopes are those of the lines that meet, but their errors come from separate lines, fitted without the
rows that lie on a knot. The average takes the slopes as independent and the knots as known (Clegg, Hankey,
Tiwari, Feuer and Edwards 2009).
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.structures.fit import Fit


class Slopes(NamedTuple):
    """Slopes, their standard errors, and the degrees of freedom of their t distribution."""

    estimates: Floats
    errors: Floats
    df: float  # infinite for the normal distribution

    def limits(self, alpha: float) -> tuple[Floats, Floats]:
        """Return the lower and the upper confidence limits."""
        from scipy.special import stdtrit

        half = stdtrit(self.df, 1 - alpha / 2) * self.errors
        return self.estimates - half, self.estimates + half

    def pvalues(self) -> Floats:
        """Return the two-sided p-values of a slope of zero."""
        from scipy.special import stdtr

        with np.errstate(all="ignore"):
            return np.asarray(2 * stdtr(self.df, -np.abs(self.estimates / self.errors)))

    def average(self, lengths: dict[int, float]) -> "Slopes":
        """Return the length-weighted mean of these segments' slopes. That of several is taken as normal."""
        segments = list(lengths)
        shares = np.array(list(lengths.values())) / sum(lengths.values())
        estimate = shares @ self.estimates[segments]
        error = np.linalg.norm(shares * self.errors[segments])
        return Slopes(np.array([estimate]), np.array([error]), self.df if len(segments) == 1 else np.inf)


def segment_slopes(fit: Fit) -> Slopes:
    """Return the slopes of continuous lines that were fitted by least squares, with no covariate."""
    assert fit.knots is not None
    rows = fit.blocks.rows
    starts = np.append(0, rows.rows_below(np.nextafter(fit.knots, np.inf)))
    stops = np.append(rows.rows_below(fit.knots), rows.n)
    values = rows.position_at(stops) - rows.position_at(starts)
    if values.min() < 2:
        raise ValueError(
            f"method='nci' fits each segment a line without the rows on its joinpoints, but segment "
            f"{values.argmin()} then has fewer than two distinct values. Fit with knots='observed'."
        )
    df = int((stops - starts).sum()) - 2 * fit.k
    if df < 1:
        raise ValueError(
            "method='nci' has no degree of freedom left: it fits each segment a line without the rows on its "
            "joinpoints, and each has only two others. Lower k."
        )
    lines = [fit.blocks.factors(np.array(span))[0] for span in zip(starts, stops, strict=True)]
    variance = sum(float(line.ssr) for line in lines) / df
    spreads = np.array(
        [line.pivots[1] for line in lines]
    )  # the axis's weighted sum of squares about its mean
    return Slopes(fit.coefficients[:, 1], np.sqrt(variance / spreads), df)
