"""The effects of given breaks, as in an interrupted time series. A summary or report leads with them."""

from contextlib import suppress

import numpy as np
import pandas as pd

from segstats.data.dependence import lagged_responses
from segstats.inference.effects.contrasts import WaldInterval, exponentiated
from segstats.report.effects import breaks
from segstats.report.effects.lines import Lines, NotLinesError
from segstats.report.scales import Scale
from segstats.report.subject import ReportSource


class Intervention:
    """The jumps and changes of slope that the pieces can have, and the total effect since the first break.

    That total is against the piece before the first break, so a phase-in is never the baseline.
    """

    def __init__(self, subject: ReportSource, alpha: float) -> None:
        self._subject = subject
        self._scale = Scale.of(subject)
        self.jumps = None if subject.is_joined else breaks.jumps(subject, alpha)
        self.slope_changes: pd.DataFrame | None = None
        with suppress(NotLinesError):
            self.slope_changes = Lines(subject).slope_changes(alpha)
        self.lags = list(lagged_responses(subject.data))
        self.total = None if self.lags else breaks.total_effect(subject, 0, alpha)

    def rows(self, j: int, place: str) -> dict[str, pd.Series]:
        """Return the estimates for break j, which lies at ``place``, by name."""
        rows = {}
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


def degenerate(subject: ReportSource) -> list[int]:
    """Return the segments whose likelihood has no finite maximum."""
    return np.flatnonzero(getattr(subject.fit, "degenerate", [])).tolist()


def as_ratio(row: pd.Series) -> pd.Series:
    """Turn a difference on the link's scale into a ratio. Its test stays that of the difference."""
    columns = ["estimate", "std_err", "lower", "upper"]
    ratio = row.copy()
    ratio[columns] = list(exponentiated(WaldInterval(*row[columns])))
    return ratio
