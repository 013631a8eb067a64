"""The values and tables that a summary or report shows of a fit, at one confidence level."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from segstats.arrays import Bools
from segstats.inference.lack_of_fit import OptK, TooFewRowsError
from segstats.report import largest
from segstats.report.cycles import cycles
from segstats.report.effects import growth
from segstats.report.effects.given import Intervention, degenerate
from segstats.report.effects.lines import NotLinesError
from segstats.report.scales import Scale
from segstats.report.subject import ReportSource


def with_sound_errors(subject: ReportSource) -> ReportSource:
    """Return the fit itself or, if its residuals refute its errors, the fit with errors that suit them."""
    return subject.with_errors("auto") if subject.covariance.is_refuted else subject


def rounded_breaks(subject: ReportSource) -> pd.Index:
    """Return the breakpoints with no more precision than a reader needs."""
    labels = subject.breaks.labels()
    table = pd.DataFrame(dict.fromkeys(("lower", "breakpoint", "upper"), labels))
    rounded = pd.Index(subject.rounded(table)["breakpoint"])
    return rounded if rounded.is_unique else labels


def only_describes(subject: ReportSource) -> Bools:
    """Say which breaks the default rule kept only to describe the curve. An interval means nothing there."""
    if subject.search.criterion != "auto":
        return np.zeros(subject.fit.k - 1, bool)
    return ~subject.verdicts.is_established


def is_descriptive(subject: ReportSource) -> bool:
    """Say whether the fit has breaks, and all of them only describe the curve."""
    return subject.fit.k > 1 and bool(only_describes(subject).all())


class ReportContent:
    """Plain values and tables, of the largest changes if there are more than ``max_segments`` segments.

    ``command`` is the command line, if the fit was asked for there. ``replaced`` names the fit's own errors,
    if ``subject`` has others in their place.
    """

    def __init__(
        self,
        subject: ReportSource,
        alpha: float,
        max_segments: int,
        command: str | None = None,
        replaced: str | None = None,
    ) -> None:
        shown = largest.shown_segments(subject, max_segments)
        subject = largest.focused(subject, shown[1:] - 1)
        self.subject = subject
        self.alpha = alpha
        self.command = command
        self.replaced = replaced
        self.response = subject.response
        self.along = subject.axis.name
        self.words = subject.wording
        self.axis = "position" if self.along == "along" else self.along  # as a sentence names it
        self.k = subject.fit.k
        self.nobs = subject.axis.size
        self.statistics = subject.statistics
        self.method = subject.search.method
        self.min_size = subject.search.min_size
        self.criterion = subject.search.criterion
        self.verdicts = subject.verdicts
        self.is_tested = subject.is_tested
        self.is_established = self.verdicts.is_established & self.is_tested
        self.only_describes = only_describes(subject)
        self.is_descriptive = is_descriptive(subject)
        self.cycles = cycles(subject)
        self.errors = subject.covariance
        self.diagnostics = subject.diagnostics()
        self.scale = Scale.of(subject)
        self.degenerate = degenerate(subject)
        self.held = subject.constrained_terms

        self.segments = subject.segments().iloc[shown]
        spreads = subject.spreads(alpha)
        self.spreads = None if spreads is None else spreads.iloc[shown]
        table = subject.coefficient_table(alpha)
        self.unidentified = list(table.index[table["estimate"].isna()])
        seasonal_terms = sum(cycle.terms for cycle in self.cycles)
        table = table.iloc[: len(table) - seasonal_terms]
        self.coefficients = table[table["segment"].isin([-1, *shown])]
        # The intercept of joined lines comes first, and is only where the first of them starts.
        if subject.is_joined:
            table = table.iloc[1:]
        self.shared = table.loc[table["segment"] < 0, "estimate"]

        self.opt_k: OptK | None = None
        if not self.scale.is_counts:
            with suppress(TooFewRowsError):
                self.opt_k = subject.opt_k(alpha)

        self.breaks: pd.DataFrame | None = None  # with their intervals, where those mean something
        if self.method == "fixed":
            self.breakpoints = rounded_breaks(subject)
        else:
            intervals = subject.rounded(subject.break_table(alpha))
            self.breakpoints = pd.Index(intervals["breakpoint"])
            if not self.is_descriptive:
                self.breaks = intervals

    @cached_property
    def intervention(self) -> Intervention | None:
        """How much changes at the breaks, if they were given."""
        if self.method != "fixed" or self.k == 1:
            return None
        return Intervention(self.subject, self.alpha)

    @property
    def explained(self) -> float:
        """R-squared, or the share of the deviance of one rate that the fit removes."""
        if not self.scale.is_counts:
            return self.statistics["rsquared"]
        return 1 - self.statistics["deviance"] / (self.statistics["null_deviance"] or np.nan)

    @property
    def dispersion(self) -> float:
        """Pearson's chi-square over its degrees of freedom."""
        return self.subject.fit.ssr / (self.statistics["df_resid"] or np.nan)

    def is_open(self, j: int, side: str) -> bool:
        """Say whether break j's "lower" or "upper" limit is only an end of the data or the next break."""
        name = f"{side}_open"
        if self.breaks is None or name not in self.breaks or self.only_describes[j]:
            return False
        return bool(self.breaks[name].iloc[j])

    def confined(self) -> list[int]:
        """Return the breaks whose intervals reach as near to a neighbour, or an end, as a break may come."""
        breaks = self.breaks
        edges = self.subject.fit.edges
        if breaks is None or self.subject.fit.is_noiseless or "lower_open" in breaks:
            return []
        room = np.minimum(breaks["lower_index"] - edges[:-2], edges[2:] - breaks["upper_index"])
        return list(breaks.index[(room <= self.min_size) & ~self.only_describes & self.subject.in_focus])

    def terms(self, segment: int) -> pd.DataFrame:
        """Return one segment's coefficients, under their plain names."""
        table = self.coefficients[self.coefficients["segment"] == segment]
        return table.rename(lambda name: name.rpartition("[")[0])


class Changes:
    """What a report says beyond the summary: what changes at each break, and by how much."""

    def __init__(self, fit: ReportContent) -> None:
        subject = fit.subject
        alpha = fit.alpha
        self._fit = fit
        self.jumps = subject.steps(alpha)
        self.percent_change: pd.DataFrame | None = None
        base = growth.known_base(subject)
        if base and not fit.degenerate:
            with suppress(NotLinesError):
                self.percent_change = growth.percent_change(subject, alpha, base)
        self.breaks = list(fit.segments.index.intersection(fit.segments.index - 1))  # between shown segments

    def clarity(self, j: int) -> pd.Series:
        """Return each coefficient's change at break j over its margin of error.

        It picks the coefficients that are worth naming. Segments that may jump are taken as independent.
        """
        before = self._fit.terms(j)
        after = self._fit.terms(j + 1)
        if self._fit.subject.is_joined:
            change = after.loc[["change"]].rename({"change": "slope"})
            margin = self._fit.subject.critical(self._fit.alpha) * change["std_err"]
            return change["estimate"].abs() / margin
        margin = np.hypot(before["upper"] - before["estimate"], after["upper"] - after["estimate"])
        return (after["estimate"] - before["estimate"]).abs() / margin
