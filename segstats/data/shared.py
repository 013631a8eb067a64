"""Terms that all segments share: they must differ from those that break, in name and in substance."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from segstats import seasons
from segstats.arrays import Floats
from segstats.data.dataset import Dataset
from segstats.data.numbers import side_by_side
from segstats.seasons import Season, SeasonOption

SAMPLE_ROWS = 1009  # a prime, so that the step between them seldom keeps time with a season
CLEAR, ROUNDING = 1e-9, 1e-13  # singular values of unit columns that surely are, and are not, above zero


def with_season(data: Dataset, option: SeasonOption | Season) -> Dataset:
    """Return the data with the season that ``season=`` asks for, which may already be settled."""
    season = seasons.settle(option, *data.linear) if option is not None else None
    if season is not None and (taken := [name for name in season.names if name in data.x_names]):
        raise ValueError(f"The column {taken[0]} has the name of one of the season's terms. Rename it.")
    return replace(data, season=season)


def season_argument(data: Dataset) -> SeasonOption:
    """Return the ``season=`` that names the season in use, and so gives it again."""
    if data.season is None:
        return None
    periods = data.season.periods
    return periods[0] if len(periods) == 1 else list(periods)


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
    """Refuse shared terms that make up a term that breaks, which for a trend is a power of the axis."""
    n = len(data.y)
    q = data.shared
    if q == 0:
        return

    origin = data.axis.take(np.arange(1))
    first, last = origin.elapsed(data.axis.take(np.array([0, n - 1]))) if degree else (0.0, 0.0)

    def factor(part: Dataset) -> Floats:
        if degree is None:
            return _triangle(part.x)
        t = (origin.elapsed(part.axis) - (first + last) / 2) / ((last - first) or 1)
        return _triangle(np.column_stack([np.vander(t, degree + 1), part.x]))

    sample = factor(data.sample(SAMPLE_ROWS))
    width = sample.shape[1]
    if n <= width or _ranker(sample)(slice(None), CLEAR) == width:
        return
    rank = _ranker(data.fold(factor, lambda a, b: _triangle(np.vstack([a, b]))))
    d = width - q
    for stop, name in enumerate(data.x_names[data.breaking :], d + 1):
        if rank(slice(stop), ROUNDING) < rank(slice(d), CLEAR) + rank(slice(d, stop), CLEAR):
            raise ValueError(
                f"A term cannot both break and be shared, but the shared {name} repeats what breaks, alone "
                "or with the shared terms before it (as a full set of dummies repeats a level). Leave it out."
            )


def _triangle(design: Floats) -> Floats:
    return np.asarray(np.linalg.qr(design, mode="r"))


def _ranker(factor: Floats) -> Callable[[slice, float], int]:
    """Return a function that gives the rank of some columns at a tolerance, whatever their units."""
    for order in (np.inf, 2):  # the first keeps the second's squares in range
        sizes = np.linalg.norm(factor, order, axis=0)
        factor = factor / np.where(sizes > 0, sizes, 1)
    return lambda columns, tolerance: int(np.linalg.matrix_rank(factor[:, columns], tolerance))
