"""Regressions on many subsets of the columns of one triangular factor.

Leaving a column out of a triangular factor spoils one row, and Givens rotations mend that in O(p²) steps. So
a subset that keeps the columns' order costs far less than a new QR factorisation (Miller 2002, chapter 2).

Miller, A. (2002). Subset Selection in Regression, 2nd edition. Chapman and Hall.
"""

from segstats.arrays import Floats, Ints
from segstats.kernels.givens import add_row
from segstats.kernels.runtime import kernel


@kernel()
def nested_squares(rows: Floats, subsets: Ints, floors: Floats, factor: Floats, out: Floats) -> None:
    """Put in ``out[g, s, i]`` the SSR of the last column of subset s on its first i, among ``rows[g]``.

    ``rows`` is (g, r, p), and ``subsets`` (s, c) numbers its columns. A column counts as collinear with those
    before it if its pivot is below ``floors`` (c,). ``factor`` (c + 1, c) is scratch.
    """
    width = subsets.shape[1]
    row = factor[width]
    for g in range(len(rows)):
        for s in range(len(subsets)):
            for i in range(width):
                for j in range(i, width):
                    factor[i, j] = 0.0
            for r in range(rows.shape[1]):
                for j in range(width):
                    row[j] = rows[g, r, subsets[s, j]]
                add_row(factor, row, 1.0, 0, floors)
            squares = factor[width - 1, width - 1]
            out[g, s, width - 1] = squares
            for i in range(width - 2, -1, -1):
                squares += factor[i, i] * factor[i, width - 1] ** 2
                out[g, s, i] = squares
