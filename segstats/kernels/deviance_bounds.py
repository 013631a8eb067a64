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
from segstats.kernels.irls import Rows, Scratch, add_rows, clear, fit_one, load_row, newton_step
from segstats.kernels.runtime import kernel
from segstats.kernels.span_table import Spans

LARGEST_CHANGE = 0.9  # of a linear predictor, for the bound to be used; at 1 a mean could reach zero
SAFE_CHANGE = 4.0  # a Newton step that changes a linear predictor by more is not taken
NEWTON_STEPS = 4  # from the old anchor, before the span is fitted afresh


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


@kernel()
def _bound_from(
    rows: Rows, start: int, stops: Ints, tolerance: float, out: Floats, s: Scratch, w: Workspace
) -> int:
    """Bound the deviance from row ``start`` to each of the sorted ``stops``. Return the rows visited."""
    d = len(s.coefficients)
    _copy(w.first_anchor, s.coefficients)
    clear(s.piece)
    load_row(rows, start, min(start, len(rows.y) - 1), w.lowest)
    _copy(w.lowest, w.highest)
    deviance = rounding = 0.0  # at the anchor, of the rows so far
    bound = 0.0  # it holds for every longer span too
    done = start
    visited = 0
    for b in range(len(out)):
        stop = stops[b]
        if stop <= done:
            out[b] = bound
            continue
        is_first = done == start
        for r in range(done, stop):
            load_row(rows, start, r, s.row)
            for i in range(d):
                w.lowest[i] = min(w.lowest[i], s.row[i])
                w.highest[i] = max(w.highest[i], s.row[i])

        for steps in range(NEWTON_STEPS + 2):
            more_deviance, more_rounding = add_rows(rows, start, done, stop, False, s)
            deviance += more_deviance
            rounding += more_rounding
            visited += stop - done
            done = stop
            fall = newton_step(s.piece, s.step)
            change = _largest_change(s.step, w)
            slack = fall * change * (1 + 2 * change) / 3
            if change <= LARGEST_CHANGE:
                if deviance - rounding - fall - slack > bound:  # a NaN fails this test
                    bound = deviance - rounding - fall - slack
                if slack <= tolerance:
                    break
            if deviance <= bound + tolerance or steps > NEWTON_STEPS:
                break

            if change <= SAFE_CHANGE and steps < NEWTON_STEPS:
                for i in range(d):
                    s.coefficients[i] += s.step[i]
            else:  # the estimate is far away, or infinite
                w.edges[0] = start
                w.edges[1] = stop
                fitted, passes = fit_one(rows, w.edges, w.identity, True, s)
                visited += max(passes, 1) * (stop - start)
                if passes:
                    bound = max(bound, fitted)
                _copy(s.parameters, s.coefficients)
            clear(s.piece)
            deviance = rounding = 0.0
            done = start
        out[b] = bound
        if is_first:
            _copy(s.coefficients, w.first_anchor)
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
