"""Gather what a summary or report says about a fit, at one confidence level."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from segstats.inference.lack_of_fit import OptK, TooFewRowsError
from segstats.report.cycles import cycles
from segstats.report.effects import growth
from segstats.report.effects.given import Intervention, degenerate
from segstats.report.effects.lines import NotLinesError
from segstats.report.scales import Scale
from segstats.report.subject import Subject

TESTED_ROWS = 5_000  # with more, simulating the test of no break would hold up the report


def with_sound_errors(subject: Subject) -> Subject:
    """Return the fit itself or, if its residuals refute its errors, the fit with errors that suit them."""
    return subject.with_errors("auto") if subject.covariance.is_refuted else subject


def rounded_breaks(subject: Subject) -> pd.Index:
    """Return the breakpoints with no more precision than a reader needs."""
    labels = subject.breaks.labels()
    table = pd.DataFrame(dict.fromkeys(("lower", "breakpoint", "upper"), labels))
    rounded = pd.Index(subject.rounded(table)["breakpoint"])
    return rounded if rounded.is_unique else labels


def _held(subject: Subject) -> list[str]:
    """Name the coefficients that were held, and the changes between two held slopes."""
    if (held := getattr(subject.fit.working, "held", None)) is None:
        return []
    slopes = np.flatnonzero(held.mask[1:])
    changes = [f"change[{j}]" for j in slopes if j - 1 in slopes]
    return ["Intercept"] * bool(held.mask[0]) + [f"slope[{j}]" for j in slopes] + changes


class Description:
    """Plain values and tables, without the middle segments if there are more than ``max_segments``.

    ``command`` is the command line, if the fit was asked for there. ``replaced`` names the fit's own errors,
    if ``subject`` has others in their place.
    """

    def __init__(
        self,
        subject: Subject,
        alpha: float,
        max_segments: int,
        command: str | None = None,
        replaced: str | None = None,
    ) -> None:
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
        self.method, self.min_size, self.criterion = subject.search[:3]
        self.is_descriptive = subject.search.is_descriptive
        self.cycles = cycles(subject)
        self.errors = subject.covariance
        self.diagnostics = subject.diagnostics()
        self.scale = Scale.of(subject)
        self.degenerate = degenerate(subject)
        self.held = _held(subject)
        shown = np.arange(self.k)
        if self.k > max_segments:
            shown = np.delete(shown, slice(max_segments - max_segments // 2, self.k - max_segments // 2))
        self.segments = subject.segments().iloc[shown]
        table = subject.coefficient_table(alpha)
        self.unidentified = list(table.index[table["estimate"].isna()])
        table = table.iloc[: len(table) - sum(cycle.terms for cycle in self.cycles)]
        self.coefficients = table[table["segment"].isin([-1, *shown])]
        # The intercept of joined lines comes first, and is only where the first of them starts.
        self.shared = table.iloc[int(subject.is_joined) :].loc[lambda rows: rows["segment"] < 0, "estimate"]
        self.opt_k: OptK | None = None
        if not self.scale.is_counts:
            with suppress(TooFewRowsError):
                self.opt_k = subject.opt_k(alpha)
        places = None if self.method == "fixed" else subject.rounded(subject.break_table(alpha))
        self.breakpoints = rounded_breaks(subject) if places is None else pd.Index(places["breakpoint"])
        self.breaks = None if self.is_descriptive else places  # with their intervals

    @cached_property
    def intervention(self) -> Intervention | None:
        """How much changes at the breaks, if they were given."""
        return Intervention(self.subject, self.alpha) if self.method == "fixed" and self.k > 1 else None

    @property
    def explained(self) -> float:
        """R-squared, or the share of the deviance of one rate that the fit removes."""
        if not self.scale.is_counts:
            return self.statistics["rsquared"]
        return 1 - self.subject.fit.deviance / (getattr(self.subject.fit, "null_deviance", 0) or np.nan)

    @property
    def dispersion(self) -> float:
        """Pearson's chi-square over its degrees of freedom."""
        return self.subject.fit.ssr / (self.statistics["df_resid"] or np.nan)

    def is_open(self, j: int, side: str) -> bool:
        """Say whether break j's "lower" or "upper" limit is only an end of the data or the next break."""
        name = f"{side}_open"
        return self.breaks is not None and name in self.breaks and bool(self.breaks[name].iloc[j])

    def confined(self) -> list[int]:
        """Return the breaks whose intervals reach as near to a neighbour, or an end, as a break may come."""
        breaks = self.breaks
        edges = self.subject.fit.edges
        if breaks is None or self.subject.fit.is_noiseless or "lower_open" in breaks:
            return []
        room = np.minimum(breaks["lower_index"] - edges[:-2], edges[2:] - breaks["upper_index"])
        return list(breaks.index[room <= self.min_size])

    def terms(self, segment: int) -> pd.DataFrame:
        """Return one segment's coefficients, under their plain names."""
        table = self.coefficients[self.coefficients["segment"] == segment]
        return table.rename(lambda name: name.rpartition("[")[0])


class Evidence:
    """What a report says beyond the summary."""

    def __init__(self, fit: Description) -> None:
        subject = fit.subject
        alpha = fit.alpha
        self._fit = fit
        self.jumps = subject.steps(alpha)
        self.percent_change: pd.DataFrame | None = None
        if (base := growth.known_base(subject)) and not fit.degenerate:
            with suppress(NotLinesError):
                self.percent_change = growth.percent_change(subject, alpha, base)
        self.no_break_pvalue = np.nan
        if fit.nobs <= TESTED_ROWS and fit.method != "fixed" and not subject.fit.is_noiseless:
            with suppress(TooFewRowsError):
                self.no_break_pvalue = subject.no_break_pvalue()
        self.rejects = self.no_break_pvalue < alpha
        self.accepts = self.no_break_pvalue >= alpha
        self.breaks = list(fit.segments.index.intersection(fit.segments.index - 1))  # between shown segments
        is_confirmed = self.rejects and fit.k == 2  # the test is of that very break, and is the better judge
        self.faint = [] if is_confirmed else [j for j in self.breaks if self._is_faint(j)]

    def clarity(self, j: int) -> pd.Series:
        """Return each coefficient's change at break j over its margin of error.

        Segments that may jump are taken as independent.
        """
        before = self._fit.terms(j)
        after = self._fit.terms(j + 1)
        if self._fit.subject.is_joined:
            change = after.loc[["change"]].rename({"change": "slope"})
            return change["estimate"].abs() / (
                self._fit.subject.critical(self._fit.alpha) * change["std_err"]
            )
        margin = np.hypot(before["upper"] - before["estimate"], after["upper"] - after["estimate"])
        return (after["estimate"] - before["estimate"]).abs() / margin

    def _is_faint(self, j: int) -> bool:
        """Say whether nothing changes at break j by more than its margin of error."""
        given = self._fit.intervention
        if {j, j + 1} & set(self._fit.degenerate) or (given and given.is_clear(j)):
            return False
        is_step = not given and self.jumps is not None and self.jumps["is_clear"].iloc[j]
        return not (is_step or self._fit.subject.fit.is_noiseless or (self.clarity(j) > 1).any())
