"""Pieces that are straight along the axis: their slopes and their equations."""

import re

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.inference.contrasts import Contrast
from segstats.report.effects.breaks import tabulated
from segstats.report.formats import format_labels
from segstats.report.subject import Subject

PERIODIC = re.compile(r"\b(sin|cos|C)\(")


class NotLinesError(ValueError):
    """The pieces have no slope of the kind that was asked for."""


class Lines:
    """The pieces as the axis alone moves, with other regressors and any season at zero."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._fit = subject.fit
        data = subject.data
        degree = subject.fit.blocks.rows.design.degree
        sample = data.sample(1000)
        t = sample.axis.elapsed()
        if not subject.is_joined and (degree or 0) > 1:
            raise NotLinesError(f"Pieces of degree {degree} have no one slope. Fit with degree=1.")
        # Each of the source's regressors is its value where no time has elapsed, plus a rate times t.
        lead = [(1.0, 0.0), (0.0, 1.0)] if subject.is_joined else [(0.0, 1.0)] * (degree is not None)
        own = [data.straight(j, 1e-9 * abs(rise)) for j, rise in enumerate(sample.x[-1] - sample.x[0])]
        for j, name in enumerate(data.x_names):
            if own[j] is None and not subject.is_joined and self._is_curved(j, sample.x[:, j], t):
                raise NotLinesError(
                    f"With the term {name}, a piece has no one slope along {subject.axis.name}. "
                    "Compare the pieces with counterfactual, or their coefficients with t_test."
                )
        seasonal = [(0.0, 0.0)] * (len(subject.season.names) if subject.season else 0)
        self._base, self._rates = np.array([*lead, *(line or (0.0, 0.0) for line in own), *seasonal]).T
        sloping = [j for j, line in enumerate(own) if line and line[1]]
        self.slopes_differ = subject.is_joined or degree == 1 or any(j < data.breaking for j in sloping)
        self.has_slope = self.slopes_differ or bool(sloping)
        self._has_others = None in own or bool(seasonal)
        self.nodes = np.concatenate([t[:1], subject.axis.elapsed(subject.breaks), t[-1:]])

    def _is_curved(self, j: int, column: Floats, t: Floats) -> bool:
        """Say whether regressor j, which is not straight, depends on the axis other than as a season."""
        data = self._subject.data
        name = data.x_names[j]
        axis = re.escape(data.axis.name)
        if data.formula and re.search(rf"(?<![\w.]){axis}(?![\w.(])", name):
            return not (j >= data.breaking and PERIODIC.search(name))
        return _is_cubic(column, t)

    def at(self, segment: int, t: float) -> Contrast:
        """Return a line's height when t has elapsed."""
        return Contrast.piece(self._fit, segment, (self._base + self._rates * t)[None])

    def slope(self, segment: int) -> Contrast:
        """Return a line's slope."""
        fit = self._fit
        first = self.nodes[0]
        length = (self.nodes[-1] - first) or 1.0
        rise = self.at(segment, first + length) - self.at(segment, first)
        # The difference of two heights would lose the digits of a small slope at a high level.
        ends = self._base + np.outer([first, first + length], self._rates)
        step = np.diff(fit.evaluate(segment, ends)[1], axis=0) / length
        return rise.through(step @ fit.coefficients[segment], 1 / length)

    def slopes(self, alpha: float) -> pd.DataFrame:
        """Return a row a segment."""
        if not self.has_slope:
            raise NotLinesError(f"The pieces have no slope along {self._subject.axis.name}. {self._way_out}")
        if (own := getattr(self._subject, "slope_table", None)) is not None:
            return own(alpha)
        return tabulated(self._subject, [self.slope(j) for j in range(self._fit.k)], alpha, "segment")

    def slope_changes(self, alpha: float) -> pd.DataFrame:
        """Return a row a break."""
        if not self.slopes_differ:
            raise NotLinesError(
                f"The pieces have no slopes of their own along {self._subject.axis.name}. {self._way_out}"
            )
        changes = [self.slope(j + 1) - self.slope(j) for j in range(self._fit.k - 1)]
        return tabulated(self._subject, changes, alpha, "break")

    @property
    def _way_out(self) -> str:
        return "Make it a regressor that is not shared, or use from_trend with degree=1."

    def spans(self) -> tuple[pd.Index, pd.Index]:
        """Return where each line starts and ends: at the bends, or else at its first and last rows."""
        axis = self._subject.axis
        edges = self._fit.edges
        if self._subject.is_joined:
            nodes = axis.from_elapsed(self.nodes).labels()
            return nodes[:-1], nodes[1:]
        return axis.take(edges[:-1]).labels(), axis.take(edges[1:] - 1).labels()

    def equations(self) -> pd.DataFrame:
        """Return each line's span, intercept, slope and text."""
        subject = self._subject
        fit = self._fit
        axis = self._subject.axis
        if axis.kind == "number":
            zero = float(axis.elapsed(axis.read(0, "along"))[0])
            variable = axis.name
        else:
            first = format_labels(axis.take(np.zeros(1, np.int64)).labels())[0]
            units = f"{axis.unit}s" if axis.unit.isalpha() else f"units of {axis.unit}"
            zero = 0.0
            variable = f"({units} since {first})"
        intercepts = [self.at(j, zero).estimates(fit)[0] for j in range(fit.k)]
        slopes = [self.slope(j).estimates(fit)[0] for j in range(fit.k)]
        # Far from zero the two terms nearly cancel, so they need more digits.
        reach = np.abs(self.nodes - zero).max() / (np.ptp(self.nodes) or np.inf)
        digits = 5 + int(np.log10(max(reach, 1)))
        left = _linked(subject)
        texts = [
            "not identified"
            if np.isnan(a + b)
            else f"{left} = {a:.{digits}g}"
            + f" {'-' if b < 0 else '+'} {abs(b):.{digits}g} * {variable}" * bool(b)
            + " + other terms" * self._has_others
            for a, b in zip(intercepts, slopes, strict=True)
        ]
        starts, ends = self.spans()
        columns = {"start": starts, "end": ends, "intercept": intercepts, "slope": slopes, "equation": texts}
        return pd.DataFrame(columns, pd.RangeIndex(fit.k, name="segment"))


def _linked(subject: Subject) -> str:
    name = subject.response
    family = subject.family.name
    if family == "gaussian":
        return name
    if family == "binomial":
        return f"logit({name}{' / trials' * (subject.sizes is not None)})"
    return f"log({name}{' / exposure' * (subject.sizes is not None)})"


def _is_cubic(column: Floats, t: Floats) -> bool:
    """Say whether a column that varies is a polynomial in t, of degree 3 at most."""
    if len(np.unique(t)) < 6 or np.ptp(column) == 0:
        return False
    powers = np.vander((t - t[0]) / np.ptp(t), 4)
    left = column - powers @ np.linalg.lstsq(powers, column, rcond=None)[0]
    return bool(np.abs(left).max() <= 1e-9 * np.ptp(column))
