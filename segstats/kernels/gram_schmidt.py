"""The QR factor of a few rows, by modified Gram-Schmidt (Björck 1967).

This is the inner loop of the one pass over the data. It fills a packed factor, as `qr` describes it.
Two shortcuts work from sums of squares and products instead: a closed form for a level or a straight line,
and a Cholesky factorisation for wider designs. Each checks how many digits its subtractions cancelled, and
gives way to Gram-Schmidt if they were many, so that a near-perfect fit or a nearly singular design keeps its
accuracy.

Björck, Å. (1967). Solving linear least squares problems by Gram-Schmidt orthogonalization. BIT 7, 1-21.
"""

from segstats.arrays import Floats
from segstats.kernels.columns import Columns, copy_column, gather
from segstats.kernels.runtime import kernel

# A column depends on those before it if they leave less than this share of its norm unexplained.
RANK_TOLERANCE = 1e-12
STORAGE_ERROR = 4e-16  # the relative error of a value that was stored and centred: about two machine epsilons

# A shortcut is refused if a sum of squares exceeds what subtraction leaves of it by more than these ratios.
MOST_CANCELLATION = 1e3  # over all the columns of a Cholesky factorisation: three digits
MOST_X_CANCELLATION = 16  # for a line's regressor: four bits
MOST_Y_CANCELLATION = 32  # for the response of a level or a line: five bits
FEWEST_ROWS_FOR_SUMS = 32  # on fewer rows, the loops that the closed form saves cost next to nothing


@kernel(inline=True)
def _less(value: float, centre: float) -> float:
    """Subtract in a step that the caller's licence to reorder sums cannot move."""
    return value - centre


@kernel(inline=True)
def _floor(norm: float, weight: float, centre: float) -> float:
    """Return the pivot that rounding alone can give a column, the rounding that centring hides included."""
    return RANK_TOLERANCE**2 * norm + (STORAGE_ERROR * centre) ** 2 * weight


@kernel("reassoc", inline=True)
def _dot(rows: Floats, i: int, j: int, m: int) -> float:
    """Return the inner product of the gathered columns i and j, over m rows."""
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
        slope = _dot(rows, i, j, m) / pivot
        out[i, j] = slope
        for r in range(m):
            rows[j, r] -= slope * rows[i, r]


@kernel("reassoc")
def _cholesky(rows: Floats, m: int, first: int, out: Floats) -> bool:
    """Factor the columns from ``first`` on from their cross-products, unless that would lose digits."""
    p = out.shape[1]
    # The cross-products, in tiles of 3 by 3 sums, which stay in registers.
    for i in range(first, p, 3):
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
                a0 += a * u
                a1 += a * v
                a2 += a * w
                b0 += b * u
                b1 += b * v
                b2 += b * w
                c0 += c * u
                c1 += c * v
                c2 += c * w
            out[i, j] = a0
            out[i, j1] = a1
            out[i, j2] = a2
            out[i1, j] = b0
            out[i1, j1] = b1
            out[i1, j2] = b2
            out[i2, j] = c0
            out[i2, j1] = c1
            out[i2, j2] = c2
    # The factorisation U'DU, in place.
    cancellation = 1.0
    for i in range(first, p):
        norm = out[i, i]
        for j in range(first, i):
            out[i, j] = 0.0
        for j in range(i, p):
            total = out[i, j]
            for h in range(first, i):
                total -= out[h, h] * out[h, i] * out[h, j]
            if j != i:
                total /= out[i, i]
            out[i, j] = total
        floor = out[p, i] if i < p - 1 else 0.0
        if out[i, i] <= floor:
            return False
        cancellation *= max(1.0, norm / out[i, i] / 2)
    return cancellation < MOST_CANCELLATION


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
            sum_y += _less(y[r], first)
            norm += _less(y[r], first) ** 2
        ssr = norm - sum_y * sum_y / m
    else:
        at = data.offsets[1] + start * data.row_step
        copy_column(data.x, at, data.row_step, m, data.x[at], rows[0])
        sum_x = squares = products = 0.0
        for r in range(m):
            u = rows[0, r]
            v = _less(y[r], first)
            sum_x += u
            sum_y += v
            squares += u * u
            products += u * v
            norm += v * v
        xx = squares - sum_x * sum_x / m
        xy = products - sum_x * sum_y / m
        middle = _less(data.x[at], out[3, 2] + data.centres[1]) + sum_x / m
        out[3, 1] = _floor(xx + m * middle**2, m, data.centres[1])
        if not (xx > out[3, 1] and MOST_X_CANCELLATION * xx > squares):
            return False
        out[0, 1] = middle
        out[1, 1] = xx
        out[1, 2] = xy / xx
        ssr = norm - sum_y * sum_y / m - xy * out[1, 2]
    out[0, 0] = m
    out[d + 1, 0] = RANK_TOLERANCE**2 * m
    out[0, d] = _less(first, data.centres[d]) + sum_y / m
    out[d, d] = ssr
    return MOST_Y_CANCELLATION * ssr >= norm


@kernel("reassoc")
def _factor_line(data: Columns, start: int, stop: int, out: Floats, rows: Floats) -> None:
    """Do `factor_rows` for an unweighted level or straight line, in as few loops as possible.

    A line's factor has the rows (m, mean of x, mean of y), (0, centred squares of x, slope) and (0, 0, SSR).
    Its fourth row holds the two floors and the origin.
    """
    d = len(data.offsets)
    m = stop - start
    if m >= FEWEST_ROWS_FOR_SUMS and _line_from_sums(data, start, stop, out, rows):
        return
    copy_column(data.y, start, 1, m, data.centres[d], rows[1])
    total = 0.0
    for r in range(m):
        total += rows[1, r]
    mean = total / m
    ssr = 0.0
    for r in range(m):
        rows[1, r] -= mean
        ssr += rows[1, r] * rows[1, r]
    out[0, 0] = m
    out[0, d] = mean
    out[d + 1, 0] = RANK_TOLERANCE**2 * m
    if d == 2:
        first = data.offsets[1] + start * data.row_step
        total = 0.0
        copy_column(data.x, first, data.row_step, m, out[3, 2] + data.centres[1], rows[0])
        for r in range(m):
            total += rows[0, r]
        middle = total / m
        out[0, 1] = middle
        xx = xy = 0.0
        for r in range(m):
            xx += (rows[0, r] - middle) ** 2
            xy += (rows[0, r] - middle) * rows[1, r]
        out[3, 1] = _floor(xx + m * middle**2, m, data.centres[1])
        out[1, 1] = out[1, 2] = 0.0
        if xx > out[3, 1]:
            slope = xy / xx
            out[1, 1] = xx
            out[1, 2] = slope
            ssr = 0.0
            if m > 2:  # a line passes through two rows exactly
                for r in range(m):
                    ssr += (rows[1, r] - slope * (rows[0, r] - middle)) ** 2
    out[d, d] = ssr if m > 1 else 0.0


@kernel()
def _factor_any(data: Columns, start: int, stop: int, out: Floats, rows: Floats) -> None:
    """Do `factor_rows` for any design."""
    d = len(data.offsets)
    m = stop - start
    # Projecting out an intercept centres the other columns, after which their cross-products cancel less.
    after_intercept = 1 if data.offsets[0] < 0 else 0
    is_worth_cholesky = d > 2 and m >= 4 * d
    gather(data, start, stop, out[-1, -1], rows)
    weight = _dot(rows, 0, 0, m)
    for j in range(d):
        out[d + 1, j] = _floor(_dot(rows, j, j, m), weight, data.centres[j])
    rank = 0
    for i in range(d):
        if i == after_intercept and is_worth_cholesky:
            if _cholesky(rows, m, i, out):
                return
            _clear(out[i : d + 1])
        pivot = _dot(rows, i, i, m)
        if pivot > out[d + 1, i]:
            _eliminate(rows, m, i, pivot, out)
            rank += 1
            if rank == m:  # the rows are fitted exactly
                return
    out[d, d] = _dot(rows, d, d, m)


@kernel()
def factor_rows(
    data: Columns, general: bool | None, start: int, stop: int, out: Floats, rows: Floats
) -> None:
    """Write the factor of the m rows ``start:stop`` into ``out`` (p + 1, p).

    ``rows`` (p + 1, >= m) is scratch. ``general`` is None for an unweighted level or line, and True
    otherwise. numba drops a branch that tests an argument against None, so it compiles only one of the two.
    """
    _clear(out)
    if start < stop:
        if data.degree > 0:
            out[-1, -1] = data.x[start]
        if general is None:
            _factor_line(data, start, stop, out, rows)
        if general is not None:
            _factor_any(data, start, stop, out, rows)
