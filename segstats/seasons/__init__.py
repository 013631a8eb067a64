"""Seasons: repeating patterns that all segments share.

`finding` says which periods a series has, `cycles` lays each out on one of the `clocks`, and `harmonics`
chooses its columns. All take rows that are sorted by the axis.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from segstats.arrays import Floats
from segstats.data.axis import Axis
from segstats.data.options import number
from segstats.seasons.cycles import WORDS, Period, Season
from segstats.seasons.detection import periods_of
from segstats.seasons.harmonics import UnseenError, fit

__all__ = ["Period", "Season", "SeasonOption", "find", "settle"]

SeasonOption: TypeAlias = Period | Sequence[Period] | None


def settle(
    option: SeasonOption | Season, axis: Axis, y: Floats, x: Floats | None, weights: Floats | None
) -> Season | None:
    """Return the season that ``season=`` asks for, beside the other regressors ``x``."""
    if option is None or isinstance(option, Season):
        return option
    x = np.empty((len(y), 0)) if x is None else x
    if isinstance(option, str) and option == "auto":
        found = find(axis, y, x, weights)
        return None if found is None else found[0]
    periods = _read(option)
    try:
        return fit(periods, axis, y, x, weights)[0] if periods else None
    except UnseenError as error:
        raise ValueError(str(error)) from None


def find(axis: Axis, y: Floats, x: Floats, weights: Floats | None) -> tuple[Season, Floats] | None:
    """Return the season that the series plainly has and ``x`` does not hold, and its coefficients."""
    periods = periods_of(axis, y, x, weights)
    while periods:
        try:
            return fit(periods, axis, y, x, weights)
        except UnseenError as error:
            periods = tuple(period for period in periods if period != error.period)
    return None


def _read(option: Any) -> tuple[Period, ...]:
    is_list = isinstance(option, list | tuple) or (isinstance(option, np.ndarray) and option.ndim == 1)
    periods = tuple(map(_period, option if is_list else [option]))
    if len(set(periods)) < len(periods):
        raise ValueError(f"season={option!r} names a period twice. Give each once.")
    return periods


def _period(value: object) -> Period:
    choices = (
        "Use 'Y', 'W' or 'D' for a yearly, weekly or daily cycle, a number, a list of these, or 'auto' alone."
    )
    if isinstance(value, str):
        if value not in WORDS:
            raise ValueError(f"season={value!r} is unknown. {choices}")
        return str(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"season={value!r} is not a period. {choices}")
    length = number(value, "season")
    return int(length) if length.is_integer() else length
