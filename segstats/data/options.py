"""Checks of scalar arguments."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import TypeVar

import numpy as np

from segstats import limits

T = TypeVar("T")


def whole(value: object, name: str, least: int = 1, most: int | None = None) -> int:
    """Return an integer within limits."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < least or (most is not None and int(value) > most):
        allowed = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be {allowed}, not {value}.")
    return int(value)


def number(
    value: object, name: str, above: float = 0.0, below: float = math.inf, or_equal: bool = False
) -> float:
    """Return a finite number between two limits; ``or_equal`` admits the lower one."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not (above < float(value) < below or (or_equal and value == above)):
        upper = "finite" if below == math.inf else f"below {below:g}"
        lower = "at least" if or_equal else "above"
        raise ValueError(f"{name} must be {lower} {above:g} and {upper}, not {value}.")
    return float(value)


def choice(value: T, name: str, known: Collection[object]) -> T:
    """Return one of the known values."""
    if not any(value is option or (isinstance(value, str) and value == option) for option in known):
        raise ValueError(f"{name}={value!r} is unknown. Use one of {', '.join(map(repr, known))}.")
    return value


def flag(value: object, name: str) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def replications(value: object) -> int:
    """Return the number of series that a test simulates."""
    count = whole(value, "replications")
    limits.require("replications", count, limits.REPLICATIONS, "999 give a p-value to about 0.01.")
    return count


def generator(rng: int | np.random.Generator | None) -> np.random.Generator:
    """Return the generator for a seed."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(f"rng must be a whole number from 0 up or a NumPy Generator, not {rng!r}.") from None


def segment_size(min_size: float | None, n: int, default: int, least: int = 1) -> int:
    """Return ``min_size`` in rows. A fraction of n is rounded down, as in R, but not below ``least``."""
    if min_size is None:
        return default
    size = number(min_size, "min_size")
    if size < 1:
        return max(least, int(size * n + 1e-9))
    if size != int(size):
        raise ValueError(f"min_size must be a whole number of rows or a fraction below 1, not {min_size}.")
    return int(size)
