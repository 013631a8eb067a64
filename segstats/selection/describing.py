"""How many pieces describe a curve, and whether a smooth curve would do as well.

For a series near a random walk, or a table of ten rows, a test that allows for any autocorrelation finds
no break. Such data still have a best short description: add a piece while it removes more than chance
would from independent noise, and over a quarter of what is left.
"""

import math
from collections.abc import Sequence

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.structures.fit import Fit

WORTH = 1 / 3  # the fall in ln SSR that a piece must bring: 28% of it
WORTH_WIDER = 0.4  # 33%, if the piece adds more than one coefficient
INVISIBLE = 0.01  # the share of one segment's SSR below which further pieces hardly show
LEVEL = 0.04  # the strict rule adds its own few false alarms
SMOOTH_TERMS = 24  # the most that the smooth rival gets
RIVAL_ROWS = 2048


def surplus(fits: Sequence[Fit], losses: Floats, tries: float) -> Floats:
    """Return, for each fit, by how much its pieces lower the log of the loss beyond what they must.

    ``tries`` is the number of independent places that the search for one break amounts to.
    """
    from scipy.special import betaincinv

    used = np.array([fit.parameters for fit in fits])
    # Under independent normal noise, the ratio of two nested SSRs has a beta law.
    added = np.diff(used) - 1
    left = fits[0].blocks.rows.n - used[1:] + 2
    with np.errstate(all="ignore"):
        chance = np.where(left > 0, -np.log(betaincinv(left / 2, added / 2, LEVEL / tries)), np.inf)
    worth = np.where(added > 1, WORTH_WIDER, WORTH)
    gains = -np.diff(np.log(losses)) - chance, -np.diff(np.log(losses + INVISIBLE * losses[0])) - worth
    return np.append(0.0, np.cumsum(np.minimum(*gains)))


def smooth_curve_does_as_well(fit: Fit, rho: float) -> bool:
    """Say whether one segment plus a polynomial in the position, fits as well.

    It gets one parameter fewer than the fit, whose breaks count as parameters. If the noise has the
    lag-1 correlation ``rho``, the search for breaks fits much of it, and that head start is taken off.
    """
    rows = fit.blocks.rows
    has_regressors = rows.d > rows.degree + 1  # one may be the axis, which makes the linear term redundant
    terms = min(fit.parameters - 2 - rows.d + has_regressors, SMOOTH_TERMS)
    if terms < 1 or not rows.design.constant or fit.is_noiseless:
        return False
    positions = np.linspace(0, rows.end, min(rows.end, max(RIVAL_ROWS // rows.d, 128)) + 1).astype(np.int64)
    design, response, within = _compressed(fit.blocks, positions)
    middles = (positions[:-1] + positions[1:]) / rows.end - 1
    curves = np.polynomial.legendre.legvander(middles, rows.degree + terms)[:, None, rows.degree + 1 :]
    columns = np.concatenate([design, design[:, :, :1] * curves], axis=2).reshape(-1, rows.d + terms)
    norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    coefficients = np.linalg.lstsq(columns / norms, response.ravel())[0] / norms
    left = response.ravel() - columns @ coefficients
    # That curve is a staircase, level within each span. A smooth one would follow the slope there too.
    steps = np.gradient(curves[:, 0] @ coefficients[rows.d :]) * design[:, 0, 0]
    within -= float(steps**2 @ (1 - 1 / np.diff(positions) ** 2)) / 12
    luck = (fit.k - 1) * rho / max(1 - rho, 0.03) * np.log(rows.end) / rows.end
    return bool(within + left @ left <= fit.ssr * (1 + luck) + fit.blocks.rounding(fit.ssr))


def _compressed(blocks: Blocks, positions: Ints) -> tuple[Floats, Floats, float]:
    """Return d rows for each span that have its cross-products, and the SSR that they leave out."""
    d = blocks.rows.d
    degree = blocks.rows.degree
    summaries = blocks.packed_factors(blocks.rows.row_at(positions))
    factor = np.triu(summaries[:, :d], 1) + np.eye(d, d + 1)
    factor *= np.sqrt(np.diagonal(summaries, axis1=1, axis2=2)[:, :d, None])
    origins = summaries[:, -1, -1:] - summaries[len(summaries) // 2, -1, -1]
    for j in range(degree, 0, -1):  # each span's powers start at its own first row
        factor[:, :, j] += sum(math.comb(j, i) * origins ** (j - i) * factor[:, :, i] for i in range(j))
    return factor[:, :, :d], factor[:, :, d], float(summaries[:, d, d].sum())
