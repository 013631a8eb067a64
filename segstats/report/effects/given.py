"""The effects of given breaks, as in an interrupted time series. A summary or report leads with them."""

from contextlib import suppress

import numpy as np
import pandas as pd

from segstats.data.dependence import lagged_responses
from segstats.inference.effects.contrasts import WaldInterval, exponentiated
from segstats.report.effects import breaks
from segstats.report.effects.lines import Lines, NotLinesError
from segstats.report.formats import format_brief, format_labels, format_level
from segstats.report.scales import Scale
from segstats.report.subject import ReportSource

LIMITS = ["estimate", "lower", "upper"]


class Intervention:
    """The jumps and changes of slope that the pieces can have, and the total effect since the first break.

    That total is against the piece before the first break, so a phase-in is never the baseline.
    """

    def __init__(self, subject: ReportSource, alpha: float) -> None:
        self._subject = subject
        self._alpha = alpha
        self._scale = Scale.of(subject)
        self.jumps = None if subject.is_joined else breaks.jumps(subject, alpha)
        self.slope_changes: pd.DataFrame | None = None
        with suppress(NotLinesError):
            self.slope_changes = Lines(subject).slope_changes(alpha)
        self._lags = list(lagged_responses(subject.data))
        self.total = None if self._lags else breaks.total_effect(subject, 0, alpha)

    def place(self, j: int, row: str) -> str:
        """Return where break j's effects are measured: at its first ``row``, or at the value given."""
        cutoffs = self._subject.search.cutoffs
        if cutoffs is None:
            return row
        return format_labels(self._subject.axis.from_elapsed(cutoffs).labels())[j]

    def rows(self, j: int, place: str) -> dict[str, pd.Series]:
        """Return the estimates for break j, which lies at ``place``, by name."""
        rows = {}
        place = self.place(j, place)
        if self.jumps is not None:
            jump = self.jumps.iloc[j]
            rows[f"jump at {place}"] = jump
            if self._scale.ratio:
                rows[f"  {self._scale.ratio}"] = as_ratio(jump)
        if self.slope_changes is not None:
            rows[f"slope change at {place}"] = self.slope_changes.iloc[j]
        if j == 0 and self.total is not None:
            rows[f"total from {place}"] = self.total
        return rows

    def is_unbounded(self, j: int) -> bool:
        """Say whether a piece beside break j has no finite estimate."""
        return bool({j, j + 1} & set(degenerate(self._subject)))

    def change(self, j: int) -> list[str]:
        """Say how much changes at break j."""
        subject = self._subject
        scale = self._scale
        parts = []
        if self.is_unbounded(j):
            return [f"the change in the {scale.link} has no finite estimate"]
        if self.jumps is not None and not np.isnan(self.jumps["estimate"].iloc[j]):
            jump = self.jumps.iloc[j]
            if scale.ratio:
                ratio = as_ratio(jump)
                percent = f"a change of {100 * (ratio['estimate'] - 1):+.3g}%"
                size = self._with_interval(ratio)
                parts.append(f"the {scale.ratio} for {subject.response} is {size}, {percent}")
            else:
                parts.append(f"{subject.response} jumps by {self._with_interval(jump)}")
        if self.slope_changes is not None and not np.isnan(self.slope_changes["estimate"].iloc[j]):
            change = self._with_interval(self.slope_changes.iloc[j], f" per {subject.axis.unit}")
            slope = f"the slope of the {scale.link}" if scale.ratio else "the slope"
            parts.append(f"{slope} changes by {change}")
        return parts

    def in_total(self, place: str) -> list[str]:
        """Say what the breaks add up to since the first, which lies at ``place``."""
        if self.total is None:
            return [f"{self._lags[0]} is a lagged response, so these are only the immediate effects."]
        if np.isnan(self.total["estimate"]) or self.is_unbounded(0):
            return []
        name = self._subject.data.rate_name or self._subject.response
        return [
            f"Summed over the rows from {place} on, {name} differs by "
            f"{self._with_interval(self.total)} from what the piece before would give if it went on."
        ]

    def _with_interval(self, row: pd.Series, unit: str = "") -> str:
        estimate, lower, upper = map(format_brief, row[LIMITS])
        if not row["std_err"] > 0:
            return estimate + unit
        return f"{estimate}{unit} ({format_level(self._alpha)} interval {lower} to {upper})"


def degenerate(subject: ReportSource) -> list[int]:
    """Return the segments whose likelihood has no finite maximum."""
    return np.flatnonzero(getattr(subject.fit, "degenerate", [])).tolist()


def as_ratio(row: pd.Series) -> pd.Series:
    """Turn a difference on the link's scale into a ratio. Its test stays that of the difference."""
    columns = ["estimate", "std_err", "lower", "upper"]
    ratio = row.copy()
    ratio[columns] = list(exponentiated(WaldInterval(*row[columns])))
    return ratio
