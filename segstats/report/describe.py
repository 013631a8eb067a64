"""The values and tables that a summary or report shows of a fit, at one confidence level."""

from functools import cached_property

import numpy as np
import pandas as pd

from segstats.arrays import Bools
from segstats.inference.lack_of_fit import OptK, TooFewRowsError
from segstats.report import largest
from segstats.report.cycles import cycles
from segstats.report.effects.given import Intervention, degenerate
from segstats.report.places import PLACE_COLUMNS
from segstats.report.prose.units import axis_name
from segstats.report.scales import Scale
from segstats.report.subject import ReportSource


def with_sound_errors(subject: ReportSource) -> ReportSource:
    """Return the fit itself or, if its residuals refute its errors, the fit with errors that suit them."""
    return subject.with_errors("auto") if subject.covariance.is_refuted else subject


def rounded_breaks(subject: ReportSource) -> pd.Index:
    """Return the breakpoints with no more precision than a reader needs."""
    labels = subject.breaks.labels()
    if subject.search.method == "fixed":
        return subject.resolution.of_given(labels)
    table = pd.DataFrame(dict.fromkeys(PLACE_COLUMNS, labels))
    return pd.Index(subject.rounded(table)["breakpoint"])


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
        tested = shown[1:] - 1
        if len(shown) <= 2 * largest.MOST_TOLD < subject.fit.k:  # So few may leave out the largest breaks.
            tested = np.union1d(tested, largest.largest_breaks(subject, largest.MOST_TOLD))
        subject = largest.focused(subject, tested)
        self.subject = subject
        self.alpha = alpha
        self.command = command
        self.replaced = replaced
        self.response = subject.response
        self.along = subject.axis.name
        self.words = subject.wording
        self.axis = axis_name(subject.axis)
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

        self.resolution = subject.resolution
        segments = subject.segments().iloc[shown]
        ends = {name: self.resolution.of_rows(pd.Index(segments[name])) for name in ("start", "end")}
        self.segments = segments.assign(**ends)
        self.all_spreads = subject.spreads(alpha)
        self.spreads = None if self.all_spreads is None else self.all_spreads.iloc[shown]
        table = subject.coefficient_table(alpha)
        self.all_coefficients = table
        self.unidentified = list(table.index[table["estimate"].isna()])
        seasonal_terms = sum(cycle.terms for cycle in self.cycles)
        table = table.iloc[: len(table) - seasonal_terms]
        self.coefficients = table[table["segment"].isin([-1, *shown])]
        # The intercept of joined lines comes first, and is only where the first of them starts.
        if subject.is_joined:
            table = table.iloc[1:]
        self.shared = table.loc[table["segment"] < 0, "estimate"]

        self.opt_k: OptK | None = None
        self.why_no_opt_k: str | None = None
        if not self.scale.is_counts:
            try:
                self.opt_k = subject.opt_k(alpha)
            except TooFewRowsError as error:
                self.why_no_opt_k = str(error)

        self.breaks: pd.DataFrame | None = None  # with their intervals, where those mean something
        if self.method == "fixed":
            self.breakpoints = rounded_breaks(subject)
        else:
            intervals = subject.rounded(subject.break_table(alpha))
            self.breakpoints = pd.Index(intervals["breakpoint"])
            if not self.is_descriptive:
                self.breaks = intervals

    @property
    def given_places(self) -> pd.Index:
        """The `breakpoints`, or the values given if those lie between rows. Effects are measured there."""
        cutoffs = self.subject.search.cutoffs
        if cutoffs is None:
            return self.breakpoints
        return self.resolution.of_given(self.subject.axis.from_elapsed(cutoffs).labels())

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
