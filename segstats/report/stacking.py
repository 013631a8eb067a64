"""The note for a fit whose rows look like several groups, stacked without ``groups=``."""

import numpy as np

from segstats.report.formats import listed
from segstats.report.subject import ReportSource


def stacked_groups(subject: ReportSource) -> list[str]:
    """Say what a jump averages over, if the rows at the breakpoint are tied and may be of different groups.

    They may if a dummy that breaks differs among them or, for given breaks, if every value has as many rows.
    """
    data = subject.data
    if subject.fit.k == 1 or subject.is_joined or data.out_of_core is not None or data.cuts is None:
        return []
    start = subject.fit.edges[-2]
    stop = data.cuts[data.cuts.searchsorted(start, "right")]
    dummies = [
        data.x_names[j]
        for j in range(data.breaking)
        if np.ptp(data.x[start:stop, j]) > 0 and np.isin(data.x[:, j], (0.0, 1.0)).all()
    ]
    is_balanced = np.ptp(np.diff(data.cuts)) == 0
    if not dummies and not (is_balanced and subject.search.method == "fixed"):
        return []
    whichever = f", whatever their {listed(dummies, 3)}" if dummies else ""
    return [
        f"A jump averages over all the rows at its breakpoint{whichever}, and a total adds them up. If those "
        "rows are of different groups, pass groups= for each group's effect and their differences."
    ]
