"""Read ``season=``, and build the seasonal basis that it asks for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from segstats.arrays import Floats
from segstats.data.axis import Axis
from segstats.data.dataset import Dataset
from segstats.data.options import number, whole
from segstats.data.protocols import SeasonalBasis
from segstats.seasons.cycles import WORDS, Harmonics, Period, Season
from segstats.seasons.detection import periods_of
from segstats.seasons.harmonics import UnidentifiedPeriodError, fit

SeasonOption: TypeAlias = Period | Sequence[Period] | Mapping[Any, int | None] | None

CHOICES = (
    "Use 'Y', 'W' or 'D' for a yearly, weekly or daily cycle, a number, a list of these, a dict of their "
    "numbers of harmonics, or 'auto' alone."
)


def with_season(data: Dataset, option: SeasonOption | SeasonalBasis) -> Dataset:
    """Return the data with the seasonal basis that ``season=`` asks for."""
    season = None if option is None else settle(option, *data.linear)
    if season is not None:
        for name in season.names:
            if name in data.x_names:
                raise ValueError(f"The column {name} has the name of one of the season's terms. Rename it.")
    return data if season is data.season else replace(data, season=season)


def settle(
    option: SeasonOption | SeasonalBasis, axis: Axis, y: Floats, x: Floats | None, weights: Floats | None
) -> SeasonalBasis | None:
    """Return the basis that ``season=`` asks for, given the other regressors ``x``.

    A basis that is already built, such as that of a saved fit, is returned as it is.
    """
    if option is None or isinstance(option, SeasonalBasis):
        return option
    if x is None:
        x = np.empty((len(y), 0))
    if isinstance(option, str) and option == "auto":
        found = find(axis, y, x, weights)
        return None if found is None else found[0]
    periods = _read_periods(option)
    if not periods:
        return None
    try:
        return fit(periods, axis, y, x, weights)[0]
    except UnidentifiedPeriodError as error:
        raise ValueError(str(error)) from None


def find(axis: Axis, y: Floats, x: Floats, weights: Floats | None) -> tuple[Season, Floats] | None:
    """Detect seasonality that ``x`` does not explain, and return its basis and coefficients, or None."""
    periods = periods_of(axis, y, x, weights)
    while periods:
        try:
            return fit(dict.fromkeys(periods), axis, y, x, weights, follows_peaks=True)
        except UnidentifiedPeriodError as error:
            periods = tuple(period for period in periods if period != error.period)
    return None


def _read_periods(option: Any) -> Harmonics:
    if isinstance(option, Mapping):
        return {_read_period(period): _read_harmonics(period, count) for period, count in option.items()}
    is_list = isinstance(option, list | tuple) or (isinstance(option, np.ndarray) and option.ndim == 1)
    periods = tuple(map(_read_period, option if is_list else [option]))
    if len(set(periods)) < len(periods):
        raise ValueError(f"season={option!r} names a period twice. Give each once.")
    return dict.fromkeys(periods)


def _read_harmonics(period: object, count: Any) -> int | None:
    return None if count is None else whole(count, f"The number of harmonics of season={period!r}", 1)


def _read_period(value: object) -> Period:
    if isinstance(value, str):
        if value not in WORDS:
            raise ValueError(f"season={value!r} is unknown. {CHOICES}")
        return str(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"season={value!r} is not a period. {CHOICES}")
    length = number(value, "season")
    return int(length) if length.is_integer() else length
