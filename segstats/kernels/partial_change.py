"""Kernels that pool the segments' evidence on the shared coefficients.

Summaries are as in `factors`, with the ``own`` columns, which break, before the shared ones. The rows of a
summary from ``own`` on are its tail: the summary of what the own columns leave unexplained. A partition's
SSR is that of its segments' tails merged.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.runtime import kernel


@kernel()
def _merge(into: Floats, other: Floats, first: int, degree: int, limit: float, row: Floats) -> None:
    """Do `factors._merge` of the rows from ``first`` on, but give up once the SSR passes ``limit``."""
    p = into.shape[1]
    d = p - 1
    shift = 0.0
    if degree > 0:
        if into[0, 0] == 0:
            into[p, d] = other[p, d]
        shift = other[p, d] - into[p, d]
    power = other[p, 0]
    for j in range(first, d):
        into[p, j] += other[p, j]
        if 0 < j <= degree:
            power *= shift * shift
            into[p, j] += power
    into[d, d] += other[d, d]
    for r in range(d - 1, first - 1, -1):  # the shortest rows first, which reach the limit soonest
        weight = other[r, r]
        if weight == 0:
            continue
        if into[d, d] > limit:
            return
        for j in range(p):
            row[j] = other[r, j]
        row[r] = 1.0
        for i in range(degree):
            for j in range(degree, i, -1):
                row[j] += shift * row[j - 1]
        for i in range(r, d):
            lead = row[i]
            pivot = into[i, i]
            grown = pivot + weight * lead * lead
            if pivot == 0 and grown <= into[p, i]:
                continue
            inverse = 1 / grown
            keep = pivot * inverse
            take = weight * lead * inverse
            into[i, i] = grown
            weight *= keep
            if weight == 0 and i == r:
                for j in range(i + 1, p):
                    into[i, j] = row[j]
                break
            for column in range(np.uint64(i + 1), np.uint64(p)):
                old = into[i, column]
                into[i, column] = keep * old + take * row[column]
                row[column] -= lead * old
        into[d, d] += weight * row[d] * row[d]


@kernel()
def _copy_tail(summary: Floats, own: int, out: Floats) -> None:
    """Make ``out`` the summary that a new segment starts from, after those pooled in ``summary``."""
    p = out.shape[1]
    for i in range(p + 1):
        for j in range(p):
            out[i, j] = summary[i, j] if i >= own else 0.0
    for j in range(own):
        out[p, j] = 0.0


@kernel()
def pool(parts: Floats, own: int, total: Floats, row: Floats) -> None:
    """Merge the tails of ``parts`` into ``total``."""
    for i in range(len(parts)):
        _merge(total, parts[i], own, 0, np.inf, row)


@kernel()
def suffixes(parts: Floats, own: int, degree: int, out: Floats, total: Floats, row: Floats) -> None:
    """Write into ``out[i]`` the tail of one segment made of ``parts[i:]``. ``total`` starts as zeros."""
    for i in range(len(parts) - 1, -1, -1):
        _merge(total, parts[i], 0, degree, np.inf, row)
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
        _merge(total, parts[i], 0, degree, np.inf, row)
        _merge(after[i], total, own, 0, np.inf, row)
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
    """Walk depth first through the partitions that could beat the SSR ``least``, and note any in ``best``.

    Place c has ``rows[c]`` rows before it, ``parts[c]`` up to the next place, and the tail ``after[c]`` up
    to the end. Break j lies at ``at[j]``, at most ``last[j]``; ``totals[j]`` pools the rows before it, and
    ``rest[j - 1, c]`` bounds the SSR of those after it. Stop after ``allowance`` operations, and return
    the j to resume from, which is 0 at the end, the least SSR, and the operations spent.
    """
    p = parts.shape[2]
    final = len(at) - 1
    whole = totals[0]
    d = p - 1
    work = 0.0
    while j > 0 and work < allowance:
        total = totals[j]
        c = at[j] + 1
        if c > last[j] or total[d, d] >= least:
            j -= 1
            continue
        at[j] = c
        _merge(total, parts[c - 1], 0, degree, np.inf, row)
        work += p * (p + 16) * min(d, rows[c] - rows[c - 1])
        if rows[c] - rows[at[j - 1]] < min_size or total[d, d] + rest[j - 1, c] >= least:
            continue
        if j < final:
            j += 1
            at[j] = c
            _copy_tail(total, own, totals[j])
            continue
        _copy_tail(total, own, whole)
        _merge(whole, after[c], own, 0, least, row)
        work += p * (p + 16) * (p - own) / 3
        if whole[d, d] < least:
            least = whole[d, d]
            for i in range(len(at)):
                best[i] = at[i]
    return j, least, work
