"""Segments of the minimum size, among tied rows."""

from segstats.arrays import Ints
from segstats.kernels.runtime import kernel


@kernel()
def pack_tied(cuts: Ints, min_size: int, edges: Ints) -> int:
    count = 0
    for position in range(len(cuts)):
        if cuts[position] - cuts[edges[count]] >= min_size:
            count += 1
            edges[count] = position
            if count == len(edges) - 1:
                break
    return count
