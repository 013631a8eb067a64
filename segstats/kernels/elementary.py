"""The exponential and the logarithm as plain arithmetic, so that a loop over rows can be vectorised.

A call to the system's library would keep the loop scalar. Both functions are good to a few machine epsilons.
"""

import math

import numpy as np

from segstats.kernels.runtime import kernel

SMALLEST_LOG = -708.0  # of a normal float
LARGEST_LOG = 709.0
ROUNDER = 1.5 * 2.0**52  # adding this rounds to an integer, which is left in the sum's lowest bits
EXPONENT_BIAS = 1023
FRACTION_BITS = 52

# log 2 in two parts, the first so short that its multiples are exact (Cody and Waite's range reduction).
LOG_2_HIGH = 0.693359375
LOG_2_LOW = -2.1219444005469058277e-4

# Power series, in fours from the lowest term. The first term left out is below a machine epsilon.
EXP_SERIES = tuple(tuple(1 / math.factorial(4 * i + j) for j in range(4)) for i in range(4))
ATANH_SERIES = tuple(tuple(1 / (2 * (4 * i + j) + 1) for j in range(4)) for i in range(4))


@kernel(inline=True)
def _cubic(x: float, terms: tuple[float, ...]) -> float:
    return (terms[0] + terms[1] * x) + (terms[2] + terms[3] * x) * (x * x)


@kernel(inline=True)
def _polynomial(x: float, fours: tuple[tuple[float, ...], ...]) -> float:
    """Sum 16 terms by Estrin's scheme, whose steps need not wait for each other as Horner's must."""
    cubics = _cubic(x, fours[0]), _cubic(x, fours[1]), _cubic(x, fours[2]), _cubic(x, fours[3])
    return _cubic((x * x) * (x * x), cubics)


@kernel(inline=True)
def exp(x: float) -> float:
    """Return e**x, with x first clipped to the range in which that is a normal float."""
    x = SMALLEST_LOG if x < SMALLEST_LOG else x
    x = LARGEST_LOG if x > LARGEST_LOG else x
    shifted = np.float64(x * (1 / (LOG_2_HIGH + LOG_2_LOW)) + ROUNDER)
    doublings = shifted - ROUNDER
    rest = (x - doublings * LOG_2_HIGH) - doublings * LOG_2_LOW
    power_of_two = np.int64((shifted.view(np.int64) + EXPONENT_BIAS) << FRACTION_BITS).view(np.float64)
    return float(_polynomial(rest, EXP_SERIES) * power_of_two)


@kernel(inline=True)
def log1p(x: float) -> float:
    """Return log(1 + x) for x from 0 to 1, which is 2 atanh(x / (2 + x))."""
    ratio = x / (2 + x)
    return 2 * ratio * _polynomial(ratio * ratio, ATANH_SERIES)
