"""The profile intervals of many jumps at once, where each segment has a regression to itself.

One break's interval takes a few dozen short calls, so with thousands of breaks the calls take nearly all the
time. Here every position between a break's neighbours is priced, for a whole batch of breaks together.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.cost import Cost
from segstats.factors.blocks import CHUNK_VALUES
from segstats.inference.break_intervals.glm import SLACK
from segstats.structures.fit import Fit
from segstats.structures.glm.fit import GlmFit
from segstats.structures.pure import PureChangeFit

FEW_BREAKS = 32  # up to which each is done alone
LONGEST_WINDOW = 1024  # rows between a break's neighbours; on more, narrowing the positions first is quicker

# From each break's neighbours, and its places with their break's number, to the loss of the two segments.
Losses = Callable[[Ints, Ints, Ints, Ints], Floats]


def profile_intervals(
    fit: Fit, breaks: Ints, min_size: int, rises: Floats, alone: Callable[[int], tuple[float, float]]
) -> Ints:
    """Return (breaks, 2) the first and last row at which each break's loss is within its rise of the least.

    ``breaks`` are increasing numbers from 0. Those that gain nothing from a batch are passed to ``alone``.
    """
    limits = np.empty((len(breaks), 2), np.int64)
    windows = fit.edges[breaks + 2] - fit.edges[breaks]
    is_batched = windows <= LONGEST_WINDOW
    pricing = _pricing(fit) if is_batched.sum() > FEW_BREAKS else None
    if pricing is None:
        is_batched[:] = False
    else:
        losses, slack = pricing
        rises = np.where(np.isfinite(rises), rises + slack, np.inf)
        most_rows = CHUNK_VALUES // (fit.blocks.rows.d + 2) ** 2 + 1
        # The windows of every second break do not overlap.
        for parity in (0, 1):
            members = np.flatnonzero(is_batched & (breaks % 2 == parity))
            batches = np.cumsum(windows[members]) // most_rows
            for number in np.unique(batches):
                batch = members[batches == number]
                limits[batch] = _limits(fit, breaks[batch], min_size, rises[batch], losses)
    for i in np.flatnonzero(~is_batched):
        limits[i] = alone(int(breaks[i]))
    return limits


def _pricing(fit: Fit) -> tuple[Losses, float] | None:
    """Return how to price the places, and the rounding error of that; None if a move affects all segments."""
    if fit.blocks.rows.reach < np.inf or fit.shared.any():
        return None
    if isinstance(fit, GlmFit):
        return partial(_deviances, fit.span_cost), SLACK
    if type(fit) is PureChangeFit:  # a subclass has another loss
        return partial(_squares, fit), fit.blocks.rounding(fit.ssr)
    return None


def _limits(fit: Fit, breaks: Ints, min_size: int, rises: Floats, losses: Losses) -> Ints:
    """Do `profile_intervals` for one batch."""
    rows = fit.blocks.rows
    start, at, stop = (fit.edges[breaks + step] for step in range(3))
    lowest = rows.position_at(np.minimum(start + min_size, at))
    past = rows.position_at(np.maximum(stop - min_size, at) + 1)
    places, owners = _ranges(lowest, past)
    firsts = owners.searchsorted(np.arange(len(breaks)))

    loss = losses(rows.position_at(start), rows.position_at(stop), places, owners)
    cutoffs = np.minimum.reduceat(loss, firsts) + rises
    inside = np.where(loss <= cutoffs[owners], rows.row_at(places), at[owners])
    lower = np.minimum(np.minimum.reduceat(inside, firsts), at)
    upper = np.maximum(np.maximum.reduceat(inside, firsts), at)
    return np.column_stack([lower, upper])


def _deviances(cost: Cost, starts: Ints, stops: Ints, places: Ints, owners: Ints) -> Floats:
    return cost(starts[owners], places) + cost(places, stops[owners])


def _squares(fit: Fit, starts: Ints, stops: Ints, places: Ints, owners: Ints) -> Floats:
    """Return the SSR on both sides of each place, from running sums that start afresh in each window."""
    ends = np.union1d(starts, stops)
    positions = np.union1d(ends, places)
    before, after = fit.blocks.running_ssr(fit.blocks.rows.row_at(positions), positions.searchsorted(ends))
    at = positions.searchsorted(places)
    return before[at - 1] + after[at]


def _ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Return the integers of each range in turn, and the number of the range that each belongs to."""
    lengths = stops - starts
    owners = np.repeat(np.arange(len(starts)), lengths)
    return np.arange(len(owners)) + (stops - np.cumsum(lengths))[owners], owners
