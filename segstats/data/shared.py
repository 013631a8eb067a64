"""Shared terms: the regressors whose coefficients are the same in every segment.

A model with such terms is a partial structural change model. They must differ from the terms that break,
by name and by being linearly independent of them.
"""

import re
from collections.abc import Callable

import numpy as np

from segstats.arrays import Floats
from segstats.data.dataset import Dataset
from segstats.data.numbers import side_by_side

SAMPLE_ROWS = 1009  # a prime, so that the step between the rows is seldom a multiple of a season's period
# Tolerances for the singular values of columns of unit length.
SURELY_POSITIVE = 1e-9
SURELY_ZERO = 1e-13


def season_argument(data: Dataset) -> object:
    """Return the ``season=`` that names the season in use, and so gives it again."""
    seasons = data.groups.seasons if data.groups and data.groups.seasons else (data.season,)
    argument, *others = ([] if season is None else season.argument for season in seasons)
    if any(other != argument for other in others):
        return "auto"  # Only detection gives groups different seasons.
    if not argument:
        return None
    return argument[0] if isinstance(argument, list) and len(argument) == 1 else argument


def columns(data: Dataset, *leading: Floats) -> Floats:
    """Return the regressors for a source: the ``leading`` columns, then ``data.x``, then the season's."""
    parts = [*(column[:, None] for column in leading), data.x]
    if data.season is not None:
        parts.append(data.season.columns(data.axis))
    return side_by_side(*parts) if len(parts) > 1 else data.x


def shared_names(data: Dataset) -> list[str]:
    """Return the names of the shared terms and then the season's."""
    return [*data.x_names[data.breaking :], *(data.season.names if data.season else ())]


def check_names(data: Dataset, terms: list[str]) -> None:
    """Refuse names that would be ambiguous beside ``terms``, which break."""
    for name in shared_names(data):
        if name in terms or re.sub(r"\[\d+\]$", "", name) in terms:
            raise ValueError(
                f"The shared term {name} has the name of one that breaks. A term cannot be both: "
                "leave it out of one, or rename it."
            )


def check_overlap(data: Dataset, degree: int | None) -> None:
    """Refuse shared terms that are collinear with those that break: for a trend, the powers of the axis."""
    n = len(data.y)
    q = data.shared
    if q == 0:
        return

    origin = data.axis.take(np.arange(1))
    first = last = 0.0
    if degree:
        first, last = origin.elapsed(data.axis.take(np.array([0, n - 1])))

    def factor(part: Dataset) -> Floats:
        if degree is None:
            return _qr_factor(part.x)
        t = (origin.elapsed(part.axis) - (first + last) / 2) / ((last - first) or 1)
        return _qr_factor(np.column_stack([np.vander(t, degree + 1), part.x]))

    sample = factor(data.sample(SAMPLE_ROWS))
    width = sample.shape[1]
    if n <= width or _rank_function(sample)(slice(None), SURELY_POSITIVE) == width:
        return
    rank = _rank_function(data.fold(factor, lambda a, b: _qr_factor(np.vstack([a, b]))))
    d = width - q
    for stop, name in enumerate(data.x_names[data.breaking :], d + 1):
        separately = rank(slice(d), SURELY_POSITIVE) + rank(slice(d, stop), SURELY_POSITIVE)
        if rank(slice(stop), SURELY_ZERO) < separately:
            raise ValueError(
                f"A term cannot both break and be shared, but the shared {name} repeats what breaks, alone "
                "or with the shared terms before it (as a full set of dummies repeats a level). Leave it out."
            )


def _qr_factor(design: Floats) -> Floats:
    return np.asarray(np.linalg.qr(design, mode="r"))


def _rank_function(factor: Floats) -> Callable[[slice, float], int]:
    """Return a function that gives the rank of some columns at a tolerance, whatever their units."""
    for order in (np.inf, 2):  # the first keeps the second's squares in range
        sizes = np.linalg.norm(factor, order, axis=0)
        factor = factor / np.where(sizes > 0, sizes, 1)
    return lambda columns, tolerance: int(np.linalg.matrix_rank(factor[:, columns], tolerance))
