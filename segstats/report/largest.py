"""Which segments and breaks a view shows, when a fit has too many to show them all: the largest changes.

A change is measured as ``min_change`` measures it, in the units of the fitted values. Where each segment has
its own variance, a change in the standard deviation counts too.
"""

import numpy as np
import pandas as pd

from segstats.arrays import Bools, Floats, Ints
from segstats.inference.effects.sizes import change_sizes
from segstats.report.formats import count, format_labels
from segstats.report.subject import ReportSource

# Past this many breaks, lines at all of them would hide the data, and testing all would hold up a view.
MANY_BREAKS = 100
DRAWN_BREAKS = 20  # A plot then marks so many.
MOST_TOLD = 5  # The most that get sentences of their own.
LISTED_BREAKS = 6  # The most that a one-line description lists.


def largest_breaks(subject: ReportSource, most: int) -> Ints:
    """Return, in order, the numbers of the breaks with the largest changes."""
    return _top(_sizes(subject), most)


def told_breaks(subject: ReportSource, is_eligible: Bools, is_established: Bools) -> list[int]:
    """Return the eligible breaks that get sentences: the established first, and of those the largest."""
    eligible = np.flatnonzero(is_eligible)
    if len(eligible) > 1:
        eligible = eligible[np.lexsort((-_sizes(subject)[eligible], ~is_established[eligible]))]
    return list(map(int, eligible[:MOST_TOLD]))


def shown_segments(subject: ReportSource, most: int) -> Ints:
    """Return at most so many segments: the first, the last, and those at the largest changes."""
    if subject.fit.k <= most:
        return np.arange(subject.fit.k)
    sizes = np.pad(_sizes(subject), 1, constant_values=np.inf)
    return _top(np.maximum(sizes[:-1], sizes[1:]), most)


def drawn_breaks(subject: ReportSource) -> Ints:
    """Return the numbers of the breaks that a plot marks."""
    breaks = subject.fit.k - 1
    return np.arange(breaks) if breaks <= MANY_BREAKS else largest_breaks(subject, DRAWN_BREAKS)


def focused(subject: ReportSource, breaks: Ints) -> ReportSource:
    """Return the fit itself or, if it has many breaks, one that tests and places only those to be shown."""
    total = subject.fit.k - 1
    if total <= MANY_BREAKS or len(breaks) == total:
        return subject
    return subject.focused_on(breaks)


def breaks_in_brief(subject: ReportSource, labels: pd.Index) -> str:
    """Say where the breaks lie or, of many, where the largest lie and how many are left out."""
    name = subject.axis.name
    if len(labels) <= LISTED_BREAKS:
        return f"breaks at {name} = {', '.join(format_labels(labels))}"
    shown = LISTED_BREAKS - 1
    if subject.data.out_of_core is None:
        which = "largest"
        labels = labels[largest_breaks(subject, shown)]
    else:  # The sizes would take a pass over the data.
        which = "first"
        labels = labels[:shown]
    others = subject.fit.k - 1 - shown
    return f"{which} breaks at {name} = {', '.join(format_labels(labels))} and {others:,} more"


def left_out(shown: int, k: int) -> str:
    """Say which segments a table shows, and how many it leaves out."""
    which = "the first and the last" if shown == 2 else "the first, the last and those at the largest changes"
    return f"{shown:,} of {k:,} segments are shown: {which}. That leaves out {count(k - shown, 'segment')}"


def _sizes(subject: ReportSource) -> Floats:
    sizes = change_sizes(subject.fit)
    if subject.has_variances:
        deviations = subject.segments()["std"].to_numpy()
        sizes = np.fmax(sizes, np.abs(np.diff(deviations)))
    return np.nan_to_num(sizes)


def _top(values: Floats, most: int) -> Ints:
    return np.sort(np.argsort(-values, kind="stable")[:most])
