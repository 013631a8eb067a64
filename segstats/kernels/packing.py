"""Greedy packing of segments of the minimum size, where tied values of the axis may not be split."""

from segstats.arrays import Ints
from segstats.kernels.runtime import kernel


@kernel()
def pack_tied(cuts: Ints, min_size: int, edges: Ints) -> int:
    """End each segment at the first position that gives it ``min_size`` rows, and return how many fit.

    ``cuts`` (positions,) counts the rows before each position. ``edges`` (most + 1,) starts with 0, and
    receives the positions.
    """
    count = 0
    for position in range(len(cuts)):
        if cuts[position] - cuts[edges[count]] >= min_size:
            count += 1
            edges[count] = position
            if count == len(edges) - 1:
                break
    return count
