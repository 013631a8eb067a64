"""Robust sums over the innovations of an AR(1) process.

The innovations of residuals ``e`` (m,) are ``e[i] - rho * e[i - 1]``. The first residual of a series has none
before it, and is scaled by the square root of ``1 - rho²`` instead, as in the Prais-Winsten transformation.
The first ``lead`` residuals belong to the chunk before, and serve only as lags.
"""

import numpy as np

from segstats.arrays import Floats
from segstats.kernels.runtime import kernel


@kernel("reassoc", "nnan", "nsz")
def absolute_sum(e: Floats, lead: int, rho: float) -> float:
    """Return the sum of the innovations' absolute values."""
    size = 0.0
    if lead == 0 and len(e) > 0:
        size = abs(e[0]) * np.sqrt(max(1 - rho * rho, 0.0))
    now = e[max(lead, 1) :]
    before = e[max(lead, 1) - 1 :]
    for i in range(len(now)):
        size += abs(now[i] - rho * before[i])
    return size


@kernel("reassoc", "nnan", "nsz")
def huber_sum(e: Floats, lead: int, rho: float, knee: float) -> float:
    """Return the innovations' Huber loss, which is their square up to ``knee`` and linear beyond it."""
    u = 0.0
    if lead == 0 and len(e) > 0:
        u = abs(e[0]) * np.sqrt(max(1 - rho * rho, 0.0))
    loss = min(u, knee) * (2 * u - min(u, knee))
    now = e[max(lead, 1) :]
    before = e[max(lead, 1) - 1 :]
    for i in range(len(now)):
        u = abs(now[i] - rho * before[i])
        loss += min(u, knee) * (2 * u - min(u, knee))
    return loss


@kernel("reassoc", "nnan", "nsz")
def clipped_products(e: Floats, lead: int, clip: float) -> tuple[float, float, float]:
    """Return the sums of products at lags 0, 1 and 2 of the residuals, winsorised at ±``clip``."""
    lag0 = lag1 = lag2 = 0.0
    for i in range(lead, min(2, len(e))):  # the first two residuals lack some lags
        lag0 += min(e[i] ** 2, clip**2)
        if i == 1:
            lag1 += min(max(e[0], -clip), clip) * min(max(e[1], -clip), clip)
    now = e[max(lead, 2) :]
    before = e[max(lead, 2) - 1 :]
    earlier = e[max(lead, 2) - 2 :]
    for i in range(len(now)):
        a = min(max(now[i], -clip), clip)
        lag0 += a * a
        lag1 += a * min(max(before[i], -clip), clip)
        lag2 += a * min(max(earlier[i], -clip), clip)
    return lag0, lag1, lag2
