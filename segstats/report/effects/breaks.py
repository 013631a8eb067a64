"""The size of a break: its jump, and the gap between the fit and the piece before it, continued."""

from collections import deque
from collections.abc import Iterator
from functools import reduce

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.factors.window import Window
from segstats.inference.contrasts import Contrast
from segstats.report.subject import Subject

CHUNK = 1 << 13


def tabulated(subject: Subject, contrasts: list[Contrast], alpha: float, name: str) -> pd.DataFrame:
    """Return a row for each contrast of one estimate. What the model holds fixed has no test."""
    pairs = [(c.estimates(subject.fit)[0], c.errors(subject.covariance)[0]) for c in contrasts]
    estimates, errors = np.reshape(pairs, (-1, 2)).T
    table = subject.tabulate(estimates, errors, alpha, pd.RangeIndex(len(pairs), name=name))
    is_held = np.array([not any(rows.any() for rows in c.gradients.values()) for c in contrasts], bool)
    table.loc[is_held, ["statistic", "pvalue"]] = np.nan
    return table


def jumps(subject: Subject, alpha: float) -> pd.DataFrame:
    """Return the later piece less the earlier one, at the mean regressors of each breakpoint's own rows."""
    fit = subject.fit
    found = []
    if subject.is_joined:
        zeros = np.zeros(fit.k - 1)
        return subject.tabulate(zeros, zeros, alpha, pd.RangeIndex(fit.k - 1, name="break"))
    rows = fit.blocks.rows
    for j, (start, stop) in enumerate(zip(fit.edges[1:-1], _ends_of_ties(subject), strict=True)):
        x = rows.read(slice(start, stop)).x.mean(axis=0, keepdims=True)
        found.append(Contrast.piece(fit, j + 1, x) - Contrast.piece(fit, j, x))
    return tabulated(subject, found, alpha, "break")


def _ends_of_ties(subject: Subject) -> list[int]:
    rows = subject.fit.blocks.rows
    return list(rows.row_at(rows.position_at(subject.fit.edges[1:-1]) + 1))


def counterfactual(subject: Subject, j: int, alpha: float) -> pd.DataFrame:
    """Return, for each row from break j on, the fit, piece j continued, their gap and its running total."""
    fit = subject.fit
    critical = subject.critical(alpha)
    parts = []
    subject.data.require("counterfactual", int(fit.edges[-1] - fit.edges[j + 1]))
    for fitted, continued, total in _walk(subject, j, fit.edges[j + 1], fit.edges[-1]):
        columns = {"fitted": fitted.estimates(fit), "counterfactual": continued.estimates(fit)}
        for name, prefix, gap in (("effect", "", fitted - continued), ("cumulative", "cumulative_", total)):
            values = gap.estimates(fit)
            errors = gap.errors(subject.covariance)
            columns |= {name: values, f"{prefix}std_err": errors}
            columns[f"{prefix}lower"] = values - critical * errors
            columns[f"{prefix}upper"] = values + critical * errors
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).set_axis(subject.axis.take(np.arange(fit.edges[j + 1], fit.edges[-1])).labels())


def total_effect(subject: Subject, j: int, alpha: float) -> pd.Series:
    """Return where the running total of `counterfactual` ends, with its error, test and interval."""
    fit = subject.fit

    def total(chunk: Window) -> list[Contrast]:
        later = (rows for segment, rows in chunk.pieces(fit.edges[[0, j + 1, -1]]) if segment)
        walks = (_walk(subject, j, chunk.start + rows.start, chunk.start + rows.stop) for rows in later)
        return [deque(walk, maxlen=1)[0][2].last() for walk in walks]

    gap = reduce(lambda before, part: part.cumulative(before), fit.blocks.rows.fold(total))
    return tabulated(subject, [gap], alpha, "break").iloc[0]


def _walk(subject: Subject, j: int, first: int, stop: int) -> Iterator[tuple[Contrast, Contrast, Contrast]]:
    """Yield the fit, piece j and the running total of their gap, for a run of rows at a time."""
    fit = subject.fit
    total = None
    window = subject.fit.blocks.rows.read(slice(first, stop))
    for segment, own in window.pieces(fit.edges):
        for start in range(own.start, own.stop, CHUNK):
            rows = slice(start, min(start + CHUNK, own.stop))
            x = window.x[rows]
            sizes = 1.0 if subject.sizes is None else subject.sizes[first:][rows]
            fitted, continued = (_response(subject, piece, x) * sizes for piece in (segment, j))
            total = (fitted - continued).cumulative(total)
            yield fitted, continued, total


def _response(subject: Subject, segment: int, x: Floats) -> Contrast:
    piece = Contrast.piece(subject.fit, segment, x)
    family = subject.family
    return piece.through(family.mean(piece.values), family.slope(piece.values))
