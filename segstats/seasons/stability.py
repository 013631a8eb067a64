"""Check that a fitted season keeps its size and its shape.

The rows are cut into a few stretches of whole cycles. The residuals are regressed, stretch by stretch, first
on the fitted season, which lets its size change, and then on its first harmonics too, which lets its phase
and shape change. Each step has an F test under the likeliest noise. A change counts if it is significant, and
also large enough to matter.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from segstats.arrays import Floats, Ints
from segstats.noise import likelihood

LEVEL = 1e-3  # that of the test for the season itself
FEWEST_STRETCHES = 3
MOST_STRETCHES = 6
MOST_WAVES = 6  # three harmonics, which carry nearly all of a shift
SIZE_RATIO = 1.5  # between the largest and the smallest size, for the change to matter
SHAPE_SHARE = 0.3  # of the season's own root mean square; a steady drift by a sixth of a cycle gives this
LOG_SHARE = 0.6  # Logarithms help if they leave less than this share of the variation in size.


class Stability(NamedTuple):
    """How one period of a season changes over time."""

    size_ratio: float = 1.0  # its largest size over its smallest, or 1 if the size holds
    follows_level: bool = False  # whether that size is in proportion to the level
    shifts: bool = False  # whether its phase or shape changes


class _Rows:
    """Successive rows, each of which is one cell of the noise's likelihood."""

    def __init__(self, count: int) -> None:
        self.lengths = np.ones(count)
        self.counts = np.ones(count, np.int64)

    def __len__(self) -> int:
        return len(self.lengths)


def assess(turns: Floats, waves: Floats, season: Floats, level: Floats, residuals: Floats) -> Stability:
    """Judge one period from sorted rows, each of which lies so many ``turns`` of its cycle along the axis.

    ``waves`` (m, columns) is its basis, and ``season`` its part of the fit. ``level`` is the rest of the fit.
    """
    stretches = _stretches(turns)
    count = int(stretches[-1]) + 1
    is_in = stretches[:, None] == np.arange(count)
    shapes = (is_in[:, :, None] * waves[:, None, :MOST_WAVES]).reshape(len(turns), -1)
    designs = [is_in * 1.0]
    designs.append(np.hstack([designs[0], is_in * season[:, None]]))
    designs.append(np.hstack([designs[1], shapes]))
    if count < FEWEST_STRETCHES or not is_in.any(axis=0).all() or not season.any():
        return Stability()

    white = _whitened(designs[-1], residuals)
    fits = [_regress(white[:, : design.shape[1]], white[:, -1]) for design in designs]
    resized = designs[1] @ fits[1].coefficients
    reshaped = designs[2] @ fits[2].coefficients
    is_large = np.std(reshaped - resized) > SHAPE_SHARE * np.std(season)
    shifts = bool(is_large and _pvalue(fits[1], fits[2], fits[2]) < LEVEL)

    # A shift takes the season out of step with the fitted one, so sizes are read with the shape left free.
    patterns = season + reshaped
    sizes = np.array([np.std(patterns[rows]) for rows in is_in.T])
    ratio = float(sizes.max() / max(sizes.min(), 1e-3 * sizes.max()))
    if ratio < SIZE_RATIO or _pvalue(fits[0], fits[1], fits[2]) >= LEVEL:
        return Stability(shifts=shifts)
    levels = level @ is_in / is_in.sum(axis=0)
    if min(levels.min(), sizes.min()) <= 0:
        return Stability(ratio, False, shifts)
    return Stability(ratio, bool(np.std(np.log(sizes / levels)) < LOG_SHARE * np.std(np.log(sizes))), shifts)


def _stretches(turns: Floats) -> Ints:
    """Return each row's stretch. The last one takes any incomplete cycle at the end."""
    elapsed = turns - turns[0]
    whole = max(int(elapsed[-1] * (1 + 1 / len(turns)) + 0.01), 1)
    count = min(whole, MOST_STRETCHES)
    return np.asarray(np.clip((elapsed + 1e-9).astype(np.int64) * count // whole, 0, count - 1))


class _Regression(NamedTuple):
    coefficients: Floats
    ssr: float
    freedom: int


def _regress(design: Floats, response: Floats) -> _Regression:
    coefficients, _, rank, _ = np.linalg.lstsq(design, response, rcond=1e-8)
    return _Regression(
        coefficients, float(np.square(response - design @ coefficients).sum()), len(response) - int(rank)
    )


def _whitened(design: Floats, response: Floats) -> Floats:
    """Return the design and then the response, whitened under the noise that suits their residuals."""
    rows = _Rows(len(response))
    residuals = response - design @ _regress(design, response).coefficients
    processes = likelihood.grid(len(rows))
    trials = likelihood.filtered(rows, residuals[:, None], processes)
    scores = likelihood.scale_deviance(trials.squares[:, 0], len(rows), 1e-300) + trials.log_determinants
    columns = np.column_stack([design, response])
    return np.asarray(likelihood.filtered(rows, columns, processes[[scores.argmin()]]).innovations[0])


def _pvalue(smaller: _Regression, larger: _Regression, fullest: _Regression) -> float:
    """Return the p-value of the F test of two nested regressions, with the variance from the fullest."""
    added = smaller.freedom - larger.freedom
    if added < 1 or fullest.freedom < 1:
        return 1.0
    variance = max(fullest.ssr / fullest.freedom, 1e-300)
    return float(fdtrc(added, fullest.freedom, max(smaller.ssr - larger.ssr, 0.0) / added / variance))
