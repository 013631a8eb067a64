"""The SSR of a partial structural change model (Bai and Perron 1998), in which some coefficients never break.

The factors are packed as in `qr`, with the ``own`` columns, which break, before the shared ones. The rows of
a factor from ``own`` on are its *tail*: the factor of what the own columns leave unexplained. By the
Frisch-Waugh-Lovell theorem, the SSR of a segmentation is that of its segments' tails merged.

Throughout, ``parts`` (m, p + 1, p) are the factors of consecutive spans, and ``row`` (p,) is scratch.

Bai, J. and Perron, P. (1998). Estimating and testing linear models with multiple structural changes.
Econometrica 66, 47-78.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.givens import add_row, merge
from segstats.kernels.runtime import kernel

ROTATION_OVERHEAD = 16  # the cost of setting up a rotation, in the multiply-adds that budgets count


@kernel()
def _merge_tail(into: Floats, other: Floats, own: int, limit: float, row: Floats) -> None:
    """Merge the tail of ``other`` into that of ``into``, but give up once the SSR passes ``limit``."""
    p = into.shape[1]
    d = p - 1
    floors = into[p]
    for j in range(own, d):
        floors[j] += other[p, j]
    into[d, d] += other[d, d]
    for r in range(d - 1, own - 1, -1):  # the shortest rows first, which reach the limit soonest
        weight = other[r, r]
        if weight == 0:
            continue
        if into[d, d] > limit:
            return
        for j in range(p):
            row[j] = other[r, j]
        row[r] = 1.0
        add_row(into, row, weight, r, floors)


@kernel()
def _copy_tail(factor: Floats, own: int, out: Floats) -> None:
    """Make ``out`` the factor that a new segment starts from, after those pooled in ``factor``."""
    p = out.shape[1]
    for i in range(p + 1):
        for j in range(p):
            out[i, j] = factor[i, j] if i >= own else 0.0
    for j in range(own):
        out[p, j] = 0.0


@kernel()
def pool(parts: Floats, own: int, total: Floats, row: Floats) -> None:
    """Merge the tails of ``parts`` into ``total``."""
    for i in range(len(parts)):
        _merge_tail(total, parts[i], own, np.inf, row)


@kernel()
def suffixes(parts: Floats, own: int, degree: int, out: Floats, total: Floats, row: Floats) -> None:
    """Write into ``out[i]`` the tail of one segment made of ``parts[i:]``. ``total`` starts as zeros."""
    for i in range(len(parts) - 1, -1, -1):
        merge(total, parts[i], degree, row)
        _copy_tail(total, own, out[i])


@kernel()
def splits(
    parts: Floats, after: Floats, own: int, degree: int, total: Floats, ssr: Floats, row: Floats
) -> None:
    """Write into ``ssr[i]`` the SSR of ``parts[: i + 1]`` as a segment, pooled with two tails.

    Those are ``total`` and ``after[i]``, and both are overwritten.
    """
    d = total.shape[1] - 1
    for i in range(len(ssr)):
        merge(total, parts[i], degree, row)
        _merge_tail(after[i], total, own, np.inf, row)
        ssr[i] = after[i, d, d]


@kernel()
def enumerate_breaks(
    parts: Floats,
    after: Floats,
    rows: Ints,
    rest: Floats,
    last: Ints,
    own: int,
    degree: int,
    min_size: int,
    allowance: float,
    j: int,
    least: float,
    at: Ints,
    best: Ints,
    totals: Floats,
    row: Floats,
) -> tuple[int, float, float]:
    """Search depth first, by branch and bound, for breaks with an SSR below ``least``; put them in ``best``.

    Place c has ``rows[c]`` rows before it, ``parts[c]`` up to the next place, and the tail ``after[c]`` up
    to the end. Break j lies at ``at[j]``, at most ``last[j]``; ``totals[j]`` pools the rows before it, and
    ``rest[j - 1, c]`` bounds the SSR of those after it. Stop after ``allowance`` operations, and return
    the j to resume from, which is 0 at the end, the least SSR, and the operations spent.
    """
    p = parts.shape[2]
    final = len(at) - 1
    whole = totals[0]
    d = p - 1
    work_per_row = p * (p + ROTATION_OVERHEAD)
    work = 0.0
    while j > 0 and work < allowance:
        total = totals[j]
        c = at[j] + 1
        if c > last[j] or total[d, d] >= least:  # no later place can do better, so backtrack
            j -= 1
            continue
        at[j] = c
        merge(total, parts[c - 1], degree, row)
        work += work_per_row * min(d, rows[c] - rows[c - 1])
        if rows[c] - rows[at[j - 1]] < min_size or total[d, d] + rest[j - 1, c] >= least:
            continue
        if j < final:  # go on to the next break
            j += 1
            at[j] = c
            _copy_tail(total, own, totals[j])
            continue
        _copy_tail(total, own, whole)
        _merge_tail(whole, after[c], own, least, row)
        work += work_per_row * (p - own) / 3
        if whole[d, d] < least:
            least = whole[d, d]
            for i in range(len(at)):
                best[i] = at[i]
    return j, least, work
