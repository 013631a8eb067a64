"""Tables for pieces that are straight along the axis: their slopes and their equations."""

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.data.dependence import PERIODIC, SAMPLED_ROWS, mentions
from segstats.inference.effects.slopes import Trends, is_cubic
from segstats.report.effects.breaks import tabulated
from segstats.report.formats import format_labels
from segstats.report.subject import ReportSource

EQUATION_DIGITS = 5
HOW_TO_GET_SLOPES = "Make it a regressor that is not shared, or use from_trend with degree=1."


class NotLinesError(ValueError):
    """The pieces have no slope of the kind that was asked for."""


class Lines:
    """The pieces as the axis alone moves, with other regressors and any season at zero."""

    def __init__(self, subject: ReportSource) -> None:
        self._subject = subject
        self._fit = subject.fit
        data = subject.data
        degree = subject.fit.blocks.rows.design.degree
        sample = data.sample(SAMPLED_ROWS)
        t = sample.axis.elapsed()
        if not subject.is_joined and (degree or 0) > 1:
            raise NotLinesError(f"Pieces of degree {degree} have no one slope. Fit with degree=1.")
        # Each of the source's regressors is its value where no time has elapsed, plus a rate times t.
        lead = []
        if subject.is_joined:
            lead = [(1.0, 0.0), (0.0, 1.0)]  # the intercept and the axis
        elif degree is not None:
            lead = [(0.0, 1.0)]  # the axis, whose powers make the polynomial
        own = [data.straight(j, 1e-9 * abs(rise)) for j, rise in enumerate(sample.x[-1] - sample.x[0])]
        for j, name in enumerate(data.x_names):
            if own[j] is None and not subject.is_joined and self._is_curved(j, sample.x[:, j], t):
                raise NotLinesError(
                    f"With the term {name}, a piece has no one slope along {subject.axis.name}. "
                    "Compare the pieces with counterfactual, or their coefficients with t_test."
                )
        seasonal = [(0.0, 0.0)] * (len(subject.season.names) if subject.season else 0)
        base, rates = np.array([*lead, *(line or (0.0, 0.0) for line in own), *seasonal]).T
        sloping = [j for j, line in enumerate(own) if line and line[1]]
        self.slopes_differ = subject.is_joined or degree == 1 or any(j < data.breaking for j in sloping)
        self.has_slope = self.slopes_differ or bool(sloping)
        self._has_others = None in own or bool(seasonal)
        cutoffs = subject.search.cutoffs
        inner = subject.axis.elapsed(subject.breaks) if cutoffs is None else cutoffs
        self.nodes = np.concatenate([t[:1], inner, t[-1:]])
        self.trends = Trends(subject.fit, base, rates, self.nodes)

    def _is_curved(self, j: int, column: Floats, t: Floats) -> bool:
        """Say whether regressor j, which is not straight, depends on the axis other than as a season."""
        data = self._subject.data
        name = data.x_names[j]
        if data.formula and mentions(name, data.axis.name):
            return not (j >= data.breaking and PERIODIC.search(name))
        return is_cubic(column, t)

    def slopes(self, alpha: float) -> pd.DataFrame:
        """Return a row a segment."""
        if not self.has_slope:
            raise NotLinesError(
                f"The pieces have no slope along {self._subject.axis.name}. {HOW_TO_GET_SLOPES}"
            )
        profiled_table = getattr(self._subject, "slope_table", None)
        if profiled_table is not None:
            return profiled_table(alpha)
        return tabulated(self._subject, self.trends.slopes(), alpha, "segment")

    def slope_changes(self, alpha: float) -> pd.DataFrame:
        """Return a row a break."""
        if not self.slopes_differ:
            raise NotLinesError(
                f"The pieces have no slopes of their own along {self._subject.axis.name}. {HOW_TO_GET_SLOPES}"
            )
        return tabulated(self._subject, self.trends.slope_changes(), alpha, "break")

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
        intercepts = self.trends.heights(zero).estimates(fit)
        slopes = self.trends.slopes().estimates(fit)
        # Far from zero the two terms nearly cancel, so they need more digits.
        reach = np.abs(self.nodes - zero).max() / (np.ptp(self.nodes) or np.inf)
        digits = EQUATION_DIGITS + int(np.log10(max(reach, 1)))
        texts = [self._equation(a, b, variable, digits) for a, b in zip(intercepts, slopes, strict=True)]
        starts, ends = self.spans()
        columns = {"start": starts, "end": ends, "intercept": intercepts, "slope": slopes, "equation": texts}
        return pd.DataFrame(columns, pd.RangeIndex(fit.k, name="segment"))

    def _equation(self, intercept: float, slope: float, variable: str, digits: int) -> str:
        if np.isnan(intercept + slope):
            return "not identified"
        text = f"{_left_side(self._subject)} = {intercept:.{digits}g}"
        if slope:
            sign = "-" if slope < 0 else "+"
            text += f" {sign} {abs(slope):.{digits}g} * {variable}"
        if self._has_others:
            text += " + other terms"
        return text


def _left_side(subject: ReportSource) -> str:
    """Write the response on the scale of the link."""
    name = subject.response
    if subject.family.is_least_squares:
        return name
    if subject.family.is_proportion:
        return f"logit({name})" if subject.sizes is None else f"logit({name} / trials)"
    return f"log({name})" if subject.sizes is None else f"log({name} / exposure)"
