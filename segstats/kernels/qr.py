"""Kernels that summarise rows as triangular factors, and merge the factors.

With d regressors and p = d + 1, the summary of a span is a (p + 1, p) array ``S``. It holds the
square-root-free QR factor of the weighted rows ``[X y]``, such that ``[X y]'W[X y] = U'DU``:

* ``S[i, i]`` is the pivot ``D[i]``, so ``S[d, d]`` is the span's SSR. A zero pivot marks a column that
  depends on those before it.
* ``S[i, j]`` for ``i < j`` is the unit upper triangle ``U``.
* ``S[p, j]`` for ``j < d`` is the size below which a new pivot for column j is only rounding error.
* ``S[p, d]`` is the origin of a polynomial's powers. Each span has its own, its first row, since
  high powers about a distant origin have no digits left to describe a short span.

Sums of squares are subtracted only where that is checked to cost few digits, so that a near-perfect fit
or a nearly singular design keeps its accuracy.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.runtime import kernel

RANK_TOLERANCE = 1e-12
MOST_CANCELLATION = 1e3


class Columns(NamedTuple):
    """Where the kernels find each column of ``[X y]``."""

    y: Floats  # (n,)
    x: Floats  # the regressors in memory order
    row_step: int  # distance in ``x`` from one row to the next
    offsets: Ints  # (d,) where each column starts in ``x``; -1 for the intercept
    weights: Floats  # (n,), or empty for equal weights
    centres: Floats  # (p,) subtracted from each column
    degree: (
        int  # if positive, the first columns are the powers 0 to ``degree`` of the n values that start ``x``
    )


@kernel()
def _copy_column(values: Floats, first: int, step: int, m: int, centre: float, out: Floats) -> None:
    """Copy m values ``step`` apart, less ``centre``."""
    values = values[first:]
    if step == 1:
        for r in range(m):
            out[r] = values[r] - centre
        return
    if step == 2:  # a known step is vectorised by shuffles
        for r in range(m):
            out[r] = values[2 * r] - centre
        return
    # A loop with two exits is not vectorised. That is wanted: gather instructions are several times slower.
    r = 0
    at = 0
    while r + 1 < m and at + step < len(values):
        one = values[np.uint64(at)]
        two = values[np.uint64(at + step)]
        out[np.uint64(r)], out[np.uint64(r + 1)] = one - centre, two - centre
        r = r + 2
        at = at + 2 * step
    out[m - 1] = values[step * (m - 1)] - centre


@kernel(inline=True)
def _less(value: float, centre: float) -> float:
    """Subtract in a step that the caller's licence to reorder sums cannot move."""
    return value - centre


@kernel(inline=True)
def _floor(norm: float, weight: float, centre: float) -> float:
    """Return the pivot that rounding alone can give a column, the rounding that centring hides included."""
    return RANK_TOLERANCE**2 * norm + (4e-16 * centre) ** 2 * weight


@kernel()
def _copy_rows(data: Columns, start: int, m: int, out: Floats) -> None:
    """Copy and centre the regressors of m >= 4 rows, four at a time, in the order that memory holds them."""
    x = data.x
    step = np.uint64(data.row_step)
    one = np.uint64(1)
    for tile in range(0, m, 4):
        r = np.uint64(min(tile, m - 4))
        base = (np.uint64(start) + r) * step
        for j in range(len(data.offsets)):
            at = base + np.uint64(max(data.offsets[j], 0))
            centre = data.centres[j]
            a = x[at]
            b = x[at + step]
            c = x[at + step + step]
            e = x[at + step + step + step]
            out[j, r], out[j, r + one] = a - centre, b - centre
            out[j, r + one + one], out[j, r + one + one + one] = c - centre, e - centre


@kernel()
def _gather(data: Columns, start: int, stop: int, origin: float, out: Floats) -> None:
    """Copy rows into ``out`` (p, m), centred and scaled by the root of their weights."""
    d = len(data.offsets)
    m = stop - start
    _copy_column(data.y, start, 1, m, data.centres[d], out[d])
    by_rows = data.row_step > 2 and m >= 4
    if by_rows:
        _copy_rows(data, start, m, out)
    for j in range(d):
        if data.offsets[j] < 0:
            for r in range(m):
                out[j, r] = 1.0
        elif 0 < j <= data.degree:
            t = data.x[start:stop]
            for r in range(m):
                out[j, r] = out[j - 1, r] * (t[r] - origin)
        elif not by_rows:
            first = data.offsets[j] + start * data.row_step
            _copy_column(data.x, first, data.row_step, m, data.centres[j], out[j])
    if len(data.weights):
        weights = data.weights[start:stop]
        for r in range(m):
            out[d + 1, r] = np.sqrt(weights[r])
        for j in range(d + 1):
            for r in range(m):
                out[j, r] *= out[d + 1, r]


@kernel("reassoc", inline=True)
def _dot(rows: Floats, i: int, j: int, m: int) -> float:
    total = 0.0
    for r in range(m):
        total += rows[i, r] * rows[j, r]
    return total


@kernel(inline=True)
def _clear(out: Floats) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0.0


@kernel("reassoc", inline=True)
def _eliminate(rows: Floats, m: int, i: int, pivot: float, out: Floats) -> None:
    """Take one step of modified Gram-Schmidt: project column i out of those after it."""
    out[i, i] = pivot
    for j in range(i + 1, out.shape[1]):
        out[i, j] = slope = _dot(rows, i, j, m) / pivot
        for r in range(m):
            rows[j, r] -= slope * rows[i, r]


@kernel("reassoc")
def _cholesky(rows: Floats, m: int, first: int, out: Floats) -> bool:
    """Factor the columns from ``first`` on from their cross-products, unless that would lose digits."""
    p = out.shape[1]
    for i in range(first, p, 3):  # a tile of 3 by 3 sums stays in registers
        i1 = min(i + 1, p - 1)
        i2 = min(i + 2, p - 1)
        for j in range(i, p, 3):
            j1 = min(j + 1, p - 1)
            j2 = min(j + 2, p - 1)
            a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = 0.0
            for r in range(m):
                a = rows[i, r]
                b = rows[i1, r]
                c = rows[i2, r]
                u = rows[j, r]
                v = rows[j1, r]
                w = rows[j2, r]
                a0 = a0 + a * u
                a1 = a1 + a * v
                a2 = a2 + a * w
                b0 = b0 + b * u
                b1 = b1 + b * v
                b2 = b2 + b * w
                c0 = c0 + c * u
                c1 = c1 + c * v
                c2 = c2 + c * w
            out[i, j], out[i, j1], out[i, j2] = a0, a1, a2
            out[i1, j], out[i1, j1], out[i1, j2] = b0, b1, b2
            out[i2, j], out[i2, j1], out[i2, j2] = c0, c1, c2
    loss = 1.0
    for i in range(first, p):
        norm = out[i, i]
        for j in range(first, i):
            out[i, j] = 0.0
        for j in range(i, p):
            total = out[i, j]
            for h in range(first, i):
                total -= out[h, h] * out[h, i] * out[h, j]
            out[i, j] = total if j == i else total / out[i, i]
        if out[i, i] <= (out[p, i] if i < p - 1 else 0.0):
            return False
        loss *= max(1.0, norm / out[i, i] / 2)
    return loss < MOST_CANCELLATION


@kernel("reassoc")
def _line_from_sums(data: Columns, start: int, stop: int, out: Floats, rows: Floats) -> bool:
    """Do `_factor_line` from sums about the first row, in one loop, unless that would lose digits."""
    d = len(data.offsets)
    m = stop - start
    y = data.y[start:stop]
    first = y[0]
    sum_y = 0.0
    norm = 0.0
    if d == 1:
        for r in range(m):
            sum_y = sum_y + _less(y[r], first)
            norm = norm + _less(y[r], first) ** 2
        ssr = norm - sum_y * sum_y / m
    else:
        at = data.offsets[1] + start * data.row_step
        _copy_column(data.x, at, data.row_step, m, data.x[at], rows[0])
        sum_x = squares = products = 0.0
        for r in range(m):
            u = rows[0, r]
            v = _less(y[r], first)
            sum_x = sum_x + u
            sum_y = sum_y + v
            squares = squares + u * u
            products = products + u * v
            norm = norm + v * v
        xx = squares - sum_x * sum_x / m
        xy = products - sum_x * sum_y / m
        middle = _less(data.x[at], out[3, 2] + data.centres[1]) + sum_x / m
        out[3, 1] = _floor(xx + m * middle**2, m, data.centres[1])
        if not (xx > out[3, 1] and 16 * xx > squares):
            return False
        out[0, 1], out[1, 1], out[1, 2] = middle, xx, xy / xx
        ssr = norm - sum_y * sum_y / m - xy * out[1, 2]
    out[0, 0], out[d + 1, 0] = m, RANK_TOLERANCE**2 * m
    out[0, d], out[d, d] = _less(first, data.centres[d]) + sum_y / m, ssr
    return 32 * ssr >= norm


@kernel("reassoc")
def _factor_line(data: Columns, start: int, stop: int, out: Floats, rows: Floats) -> None:
    """Do `_factor_rows` for an unweighted level or straight line, in as few loops as possible."""
    d = len(data.offsets)
    m = stop - start
    if m >= 32 and _line_from_sums(data, start, stop, out, rows):
        return
    _copy_column(data.y, start, 1, m, data.centres[d], rows[1])
    total = 0.0
    for r in range(m):
        total += rows[1, r]
    mean = total / m
    ssr = 0.0
    for r in range(m):
        rows[1, r] -= mean
        ssr += rows[1, r] * rows[1, r]
    out[0, 0], out[0, d], out[d + 1, 0] = m, mean, RANK_TOLERANCE**2 * m
    if d == 2:
        first = data.offsets[1] + start * data.row_step
        total = 0.0
        _copy_column(data.x, first, data.row_step, m, out[3, 2] + data.centres[1], rows[0])
        for r in range(m):
            total += rows[0, r]
        out[0, 1] = middle = total / m
        xx = xy = 0.0
        for r in range(m):
            xx += (rows[0, r] - middle) ** 2
            xy += (rows[0, r] - middle) * rows[1, r]
        out[3, 1] = _floor(xx + m * middle**2, m, data.centres[1])
        out[1, 1] = out[1, 2] = 0.0
        if xx > out[3, 1]:
            out[1, 1], out[1, 2], slope, ssr = xx, xy / xx, xy / xx, 0.0
            for r in range(m * (m > 2)):
                ssr += (rows[1, r] - slope * (rows[0, r] - middle)) ** 2
    out[d, d] = ssr * (m > 1)


@kernel()
def _factor_any(data: Columns, start: int, stop: int, out: Floats, rows: Floats) -> None:
    """Do `_factor_rows` for any design."""
    d = len(data.offsets)
    m = stop - start
    has_intercept = data.offsets[0] < 0
    _gather(data, start, stop, out[-1, -1], rows)
    weight = _dot(rows, 0, 0, m)
    for j in range(d):
        out[d + 1, j] = _floor(_dot(rows, j, j, m), weight, data.centres[j])
    rank = 0
    for i in range(d):
        if i == has_intercept and m >= 4 * d > 8:
            if _cholesky(rows, m, i, out):
                return
            _clear(out[i : d + 1])
        pivot = _dot(rows, i, i, m)
        if pivot > out[d + 1, i]:
            _eliminate(rows, m, i, pivot, out)
            rank += 1
            if rank == m:
                return
    out[d, d] = _dot(rows, d, d, m)


@kernel()
def _factor_rows(
    data: Columns, general: bool | None, start: int, stop: int, out: Floats, rows: Floats
) -> None:
    """Summarise a few rows. ``rows`` is scratch of shape (p + 1, >= m).

    ``general`` is None for an unweighted level or line; numba then compiles that path alone.
    """
    _clear(out)
    if start < stop:
        if data.degree > 0:
            out[-1, -1] = data.x[start]
        if general is None:
            _factor_line(data, start, stop, out, rows)
        if general is not None:
            _factor_any(data, start, stop, out, rows)


@kernel()
def _merge(into: Floats, other: Floats, degree: int, row: Floats) -> None:
    """Add the rows behind ``other`` to ``into`` by Gentleman's rotations. ``row`` is scratch (p,)."""
    p = into.shape[1]
    d = p - 1
    shift = 0.0
    if degree > 0:
        if into[0, 0] == 0:
            into[p, d] = other[p, d]
        shift = other[p, d] - into[p, d]
    power = other[p, 0]
    for j in range(d):
        into[p, j] += other[p, j]
        if 0 < j <= degree:
            power *= shift * shift
            into[p, j] += power
    into[d, d] += other[d, d]
    for r in range(d):
        weight = other[r, r]
        if weight == 0:
            continue
        for j in range(p):
            row[j] = other[r, j] if j > r else 1.0 * (j == r)
        for i in range(degree):  # Taylor shift to the origin of `into`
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
            for j in range(i + 1, p):
                old = into[i, j]
                into[i, j] = keep * old + take * row[j]
                row[j] -= lead * old
        into[d, d] += weight * row[d] * row[d]


@kernel(inline=True)
def _node(block: int, level: int) -> int:
    """Return the place in the tree of the 2**level blocks from ``block`` on."""
    return 2 * block + (1 << level) - 1


@kernel()
def build_tree(tree: Floats, degree: int, row: Floats) -> None:
    """Fill the inner nodes of a tree (2 * blocks, p + 1, p) whose even places hold block summaries."""
    blocks = len(tree) // 2
    level = 1
    while 1 << level <= blocks:
        for block in range(0, blocks - (1 << level) + 1, 1 << level):
            parent = tree[_node(block, level)]
            left = tree[_node(block, level - 1)]
            for i in range(parent.shape[0]):
                for j in range(parent.shape[1]):
                    parent[i, j] = left[i, j]
            _merge(parent, tree[_node(block + (1 << (level - 1)), level - 1)], degree, row)
        level += 1


@kernel()
def summarise(
    data: Columns,
    general: bool | None,
    tree: Floats,
    size: int,
    edges: Ints,
    out: Floats,
    step: int,
    ssr: Floats,
    spare: Floats,
    rows: Floats,
) -> None:
    """Summarise the span between each two ``edges`` into ``out[step * span]``, and its SSR into ``ssr``.

    Whole blocks of ``size`` rows come from ``tree``, unless that is empty, and only the ragged ends from
    the rows. ``spare`` (p + 1, p) and ``rows`` (p + 1, 2 * size) are scratch.
    """
    d = len(data.offsets)
    for span in range(len(edges) - 1):
        start = edges[span]
        stop = edges[span + 1]
        into = out[step * span]
        block = 0
        end = 0
        if len(tree) and stop - start >= size:
            block = (start + size - 1) // size
            end = stop // size
        _factor_rows(data, general, start, block * size if block < end else stop, into, rows)
        while block < end:
            level = 0
            while block & (1 << level) == 0 and block + (2 << level) <= end:
                level += 1
            _merge(into, tree[_node(block, level)], data.degree, rows[0])
            block += 1 << level
            if block == end and end * size < stop:
                _factor_rows(data, general, end * size, stop, spare, rows)
                _merge(into, spare, data.degree, rows[0])
        ssr[span] = into[d, d]


@kernel()
def splice(
    tree: Floats, first: Ints, stop: Ints, heads: Floats, tails: Floats, degree: int, row: Floats
) -> None:
    """Merge into each of ``heads`` the blocks of ``tree`` from ``first`` to ``stop``, and then its tail."""
    for span in range(len(heads)):
        block = first[span]
        while block < stop[span]:
            level = 0
            while block & (1 << level) == 0 and block + (2 << level) <= stop[span]:
                level += 1
            _merge(heads[span], tree[_node(block, level)], degree, row)
            block += 1 << level
        _merge(heads[span], tails[span], degree, row)


@kernel()
def accumulate(parts: Floats, backwards: bool, total: Floats, degree: int, ssr: Floats, row: Floats) -> None:
    """Merge ``parts`` into ``total`` one at a time, noting in ``ssr`` the SSR after each."""
    d = total.shape[1] - 1
    for i in range(len(parts)):
        part = len(parts) - 1 - i if backwards else i
        _merge(total, parts[part], degree, row)
        ssr[part] = total[d, d]


@kernel()
def residuals(
    data: Columns, edges: Ints, origins: Floats, coefficients: Floats, out: Floats, rows: Floats
) -> None:
    """Write each segment's weighted residuals into ``out``. ``rows`` (p + 1, any) is scratch."""
    d = len(data.offsets)
    width = rows.shape[1]
    for segment in range(len(edges) - 1):
        if d == 1 and data.offsets[0] < 0 and len(data.weights) == 0:
            y = data.y[edges[segment] : edges[segment + 1]]
            into = out[edges[segment] :]
            centre = data.centres[1]
            level = coefficients[segment, 0]
            for r in range(len(y)):
                into[r] = (y[r] - centre) - level
            continue
        for start in range(edges[segment], edges[segment + 1], width):
            stop = min(start + width, edges[segment + 1])
            _gather(data, start, stop, origins[segment], rows)
            into = out[start:stop]
            for r in range(stop - start):
                into[r] = rows[d, r]
            for j in range(d):
                slope = coefficients[segment, j]
                for r in range(stop - start):
                    into[r] -= slope * rows[j, r]
