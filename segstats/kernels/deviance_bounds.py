"""Lower bounds on the deviance of many spans, at about one row's work for each.

Take any coefficients, the *anchor*, with means m and variances v. A Newton step would change row i's linear
predictor by u[i]. The linearised means m' = m + v u have the same sufficient statistics X'm' as the counts y.
So for any other coefficients, with means m*,

    D(y, m*) = D(y, m) - D(m', m) + D(m', m*) >= D(y, m) - D(m', m).

This is weak duality, and it needs m' to be possible means, which they are if r = max |u| <= 1. Each term of
D(m', m) is a multiple of h(t) = (1 + t) log(1 + t) - t for some |t| <= r, and by its power series
h(t) <= (1 + r/3 + 2r²/3) t²/2. So D(m', m) is at most that factor times the sum of v u², which is the fall in
deviance that the step predicts. Near the anchor, the bound is therefore all but the deviance itself.

All of this is read off the working regression at the anchor. A span grows a row at a time with its anchor
fixed, and its rows are read again, at a new anchor, only when the bound has become loose.
"""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.kernels.irls import (
    COLD_STEPS,
    MOST_CANCELLATION,
    Rows,
    Scratch,
    add_rows,
    clear,
    fit_one,
    line_terms,
    load_row,
    newton_step,
)
from segstats.kernels.runtime import kernel
from segstats.kernels.span_table import Spans

LARGEST_CHANGE = 0.9  # of a linear predictor, for the bound to be used; at 1 a mean could reach zero
SAFE_CHANGE = 4.0  # a Newton step that changes a linear predictor by more is not taken
NEWTON_STEPS = 4  # from the old anchor, before the span is fitted afresh
DENSE_STOPS = 4  # rows between stops, up to which a line's running sums beat vector loops over those rows


class Workspace(NamedTuple):
    """Scratch arrays, beside those of IRLS."""

    identity: Floats  # (1, d, d + 1) the map that leaves every coefficient free
    edges: Ints  # (2,)
    lowest: Floats  # (d,) of each column over the span
    highest: Floats  # (d,)
    first_anchor: Floats  # (d,) that of the last start's shortest span, from which the next start begins


@kernel(inline=True)
def _largest_change(step: Floats, w: Workspace) -> float:
    """Return a bound on the change that ``step`` makes to any linear predictor. It is exact for a line."""
    centre = 0.0
    spread = 0.0
    for i in range(len(step)):
        centre += step[i] * (w.highest[i] + w.lowest[i])
        spread += abs(step[i]) * (w.highest[i] - w.lowest[i])
    return (abs(centre) + spread) / 2


@kernel(inline=True)
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel(inline=True)
def _tightened(
    bound: float, deviance: float, rounding: float, fall: float, change: float, tolerance: float
) -> tuple[float, bool]:
    """Return the better of ``bound`` and the anchor's own bound, and whether that is within ``tolerance``."""
    slack = fall * change * (1 + 2 * change) * (1 / 3)
    own = deviance - rounding - fall - slack
    is_valid = change <= LARGEST_CHANGE
    if is_valid and own > bound:  # a NaN fails these tests
        bound = own
    return bound, (is_valid and slack <= tolerance) or deviance <= bound + tolerance


@kernel(inline=True)
def _widen(rows: Rows, origin: int, start: int, stop: int, s: Scratch, w: Workspace) -> None:
    """Widen the range of each column to hold the rows ``start:stop`` of a span that begins at ``origin``."""
    if len(rows.line):
        zero = rows.line[origin] if rows.degree else 0.0
        lowest = w.lowest[1]
        highest = w.highest[1]
        for r in range(np.uint64(start), np.uint64(stop)):
            lowest = min(lowest, rows.line[r] - zero)
            highest = max(highest, rows.line[r] - zero)
        w.lowest[1] = lowest
        w.highest[1] = highest
        return
    for r in range(start, stop):
        load_row(rows, origin, r, s.row)
        for i in range(len(w.lowest)):
            w.lowest[i] = min(w.lowest[i], s.row[i])
            w.highest[i] = max(w.highest[i], s.row[i])


@kernel()
def _extend_line(
    rows: Rows,
    origin: int,
    stops: Ints,
    deviance: float,
    rounding: float,
    tolerance: float,
    out: Floats,
    s: Scratch,
    w: Workspace,
) -> int:
    """Go on from the bound ``out[0]`` of a straight line's span to the later ``stops``, from running sums.

    Return the first stop whose bound is loose. The anchor then takes a step, and ``s.piece`` is out of date.
    """
    zero = rows.line[origin] if rows.degree else 0.0
    intercept = s.coefficients[0]
    slope = s.coefficients[1]
    middle = s.piece[0, 1]  # the weighted mean of x so far, about which the sums are taken
    lowest = w.lowest[1] - middle
    highest = w.highest[1] - middle
    total = s.piece[0, 0]
    sum_x = 0.0
    squares = s.piece[1, 1]
    score = total * s.piece[0, 2]
    products = squares * s.piece[1, 2]
    for b in range(1, len(out)):
        for r in range(np.uint64(stops[b - 1]), np.uint64(stops[b])):
            terms = line_terms(rows, r, zero, middle, intercept, slope, rows.is_binomial)
            x, weight, error, own_deviance, own_rounding = terms
            total += weight
            sum_x += weight * x
            squares += weight * x * x
            score += error
            products += error * x
            deviance += own_deviance
            rounding += own_rounding
            lowest = min(lowest, x)
            highest = max(highest, x)
        determinant = total * squares - sum_x * sum_x
        if not MOST_CANCELLATION * determinant > total * squares:
            return b
        inverse = 1 / determinant
        lift = (squares * score - sum_x * products) * inverse
        tilt = (total * products - sum_x * score) * inverse
        fall = lift * score + tilt * products
        change = max(abs(lift + tilt * lowest), abs(lift + tilt * highest))
        out[b], is_tight = _tightened(out[b - 1], deviance, rounding, fall, change, tolerance)
        if not is_tight:
            if change <= SAFE_CHANGE:
                s.coefficients[0] += lift - tilt * middle
                s.coefficients[1] += tilt
            return b
    return len(out)


@kernel()
def _bound_from(
    rows: Rows, start: int, stops: Ints, tolerance: float, out: Floats, s: Scratch, w: Workspace
) -> int:
    """Bound the deviance from row ``start`` to each of the sorted ``stops``. Return the rows visited."""
    _copy(w.first_anchor, s.coefficients)
    load_row(rows, start, min(start, len(rows.y) - 1), w.lowest)
    _copy(w.lowest, w.highest)
    deviance = rounding = 0.0  # at the anchor, of the rows up to ``done``
    bound = 0.0  # it holds for every longer span too
    done = ranged = start
    visited = 0
    b = 0
    while b < len(out):
        stop = stops[b]
        if stop <= start:
            out[b] = 0.0
            b += 1
            continue
        is_first = ranged == start
        _widen(rows, start, ranged, stop, s, w)
        ranged = stop

        for steps in range(NEWTON_STEPS + 2):
            if done == start:
                clear(s.piece)
                deviance = rounding = 0.0
            more_deviance, more_rounding = add_rows(rows, start, done, stop, False, s)
            deviance += more_deviance
            rounding += more_rounding
            visited += stop - done
            done = stop
            fall = newton_step(s.piece, s.step)
            change = _largest_change(s.step, w)
            bound, is_tight = _tightened(bound, deviance, rounding, fall, change, tolerance)
            if is_tight or steps > NEWTON_STEPS:
                break
            if change <= SAFE_CHANGE and steps < NEWTON_STEPS:
                for i in range(len(s.step)):
                    s.coefficients[i] += s.step[i]
            else:  # the estimate is far away, or infinite
                w.edges[0] = start
                w.edges[1] = stop
                fitted, passes = fit_one(rows, w.edges, w.identity, True, s)
                visited += (passes if passes else COLD_STEPS) * (stop - start)
                if passes:
                    bound = max(bound, fitted)
                _copy(s.parameters, s.coefficients)
            done = start
        out[b] = bound
        if is_first:
            _copy(s.coefficients, w.first_anchor)

        is_dense = b + 1 < len(out) and stops[b + 1] - stop <= DENSE_STOPS
        if is_dense and len(rows.line) and s.piece[1, 1] > 0:
            b += _extend_line(rows, start, stops[b:], deviance, rounding, tolerance, out[b:], s, w)
            bound = out[b - 1]
            visited += stops[b - 1] - stop
            done = start
        else:
            b += 1
    return visited


@kernel()
def bound_spans(
    rows: Rows,
    lo: Ints,
    hi: Ints,
    spans: Spans,
    begin: int,
    min_size: int,
    tolerance: float,
    allowed: int,
    s: Scratch,
    w: Workspace,
) -> tuple[int, int]:
    """Bound the spans that start in the cells from ``begin`` on, until ``allowed`` rows have been visited.

    A break in cell c has from ``lo[c]`` to ``hi[c]`` rows before it. Return the next cell, and the visits.
    """
    visited = 0
    for a in range(begin, len(lo)):
        if visited > allowed:
            return a, visited
        b = spans.nearest[a]
        at = spans.offsets[a]
        end = spans.offsets[a + 1]
        while at < end and hi[b] - lo[a] < min_size:
            spans.costs[at] = np.inf
            at += 1
            b += 1
        visited += _bound_from(rows, hi[a], lo[b:], tolerance, spans.costs[at:end], s, w)
    return len(lo), visited
