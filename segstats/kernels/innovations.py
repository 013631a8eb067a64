"""Sums over the innovations of an AR(1) filter."""

import numpy as np

from segstats.arrays import Floats
from segstats.kernels.runtime import kernel


@kernel("reassoc", "nnan", "nsz")
def absolute_sum(e: Floats, lead: int, rho: float) -> float:
    """Return the absolute sum of the AR(1) innovations after ``lead``."""
    size = abs(e[0]) * np.sqrt(max(1 - rho * rho, 0.0)) if lead == 0 < len(e) else 0.0
    now = e[max(lead, 1) :]
    before = e[max(lead, 1) - 1 :]
    for i in range(len(now)):
        size += abs(now[i] - rho * before[i])
    return size


@kernel("reassoc", "nnan", "nsz")
def huber_sum(e: Floats, lead: int, rho: float, knee: float) -> float:
    """Return their Huber loss."""
    u = abs(e[0]) * np.sqrt(max(1 - rho * rho, 0.0)) if lead == 0 < len(e) else 0.0
    loss = min(u, knee) * (2 * u - min(u, knee))
    now = e[max(lead, 1) :]
    before = e[max(lead, 1) - 1 :]
    for i in range(len(now)):
        u = abs(now[i] - rho * before[i])
        loss += min(u, knee) * (2 * u - min(u, knee))
    return loss


@kernel("reassoc", "nnan", "nsz")
def clipped_products(e: Floats, lead: int, clip: float) -> tuple[float, float, float]:
    """As `lagged` at lags 0 to 2, with the values clipped."""
    lag0 = lag1 = lag2 = 0.0
    for i in range(lead, min(2, len(e))):
        lag0 += min(e[i] ** 2, clip**2)
        lag1 += i * min(max(e[0], -clip), clip) * min(max(e[i], -clip), clip)
    now = e[max(lead, 2) :]
    before = e[max(lead, 2) - 1 :]
    earlier = e[max(lead, 2) - 2 :]
    for i in range(len(now)):
        a = min(max(now[i], -clip), clip)
        lag0 += a * a
        lag1 += a * min(max(before[i], -clip), clip)
        lag2 += a * min(max(earlier[i], -clip), clip)
    return lag0, lag1, lag2
