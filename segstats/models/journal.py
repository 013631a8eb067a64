"""`journal_table`, which gathers the rows of any kind of results."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from segstats.data import options
from segstats.inference.effects.contrasts import Contrast
from segstats.inference.groups.estimates import concatenated
from segstats.models.common import effects
from segstats.models.common.labelled import LabelledCommon
from segstats.models.common.results import CommonBreakResults
from segstats.models.common.views import default_reference, shown_breaks
from segstats.models.groups.results import GroupResults
from segstats.models.results import Results
from segstats.report.describe import ReportContent
from segstats.report.effects.given import degenerate
from segstats.report.effects.lines import NotLinesError
from segstats.report.groups import name_of
from segstats.report.journal import rows
from segstats.report.journal.rows import WHOLE, Listing, Pieces, Row
from segstats.warning import warn

if TYPE_CHECKING:
    from segstats.report.journal.table import JournalTable

AnyResults = Results | CommonBreakResults | GroupResults
MOST_GROUPS = 200  # Each is fitted again, and takes about half a page.


def journal_table(
    results: AnyResults | Mapping[str, AnyResults], alpha: float = 0.05, *, reference: Hashable | None = None
) -> "JournalTable":
    """Tabulate the segments, breaks and effects of a fit, or of several side by side, for publication.

    Each estimate is rounded to what its interval supports. Counts and logged responses are shown on their
    own scale, with changes as ratios or percents. Segments and breaks are numbered from 1. The intervals come
    from the fit's own errors; a warning says if its residuals refute those.

    Parameters
    ----------
    results : results, or dict of results
        From ``fit``, `auto_fit` or `fit_groups`. The fits in a dict get a column each, headed by their keys.
    alpha : float, default 0.05
        One minus the confidence level.
    reference : label, optional
        For a fit with ``groups``, the group whose changes are subtracted from the others'. By default, as in
        its ``summary``.

    Returns
    -------
    JournalTable
        It prints as text, and has ``to_frame``, ``to_latex`` and ``to_html``.

    Examples
    --------
    >>> import segstats
    >>> from statsmodels.datasets import nile
    >>> flow = nile.load().data.astype(int).set_index("year")["volume"]
    >>> model = segstats.SegmentedRegression.from_trend(flow, degree=0)
    >>> segstats.journal_table(model.fit(2)).to_frame().loc["Break 1"]
                   estimate      interval p-value
    quantity
    Location, year     1899  1897 to 1900
    Established         yes                <0.001
    Jump               -250  -300 to -190
    >>> fits = {"Searched": model.fit(2), "At the dam": model.fit(breakpoints=[1902])}
    >>> segstats.journal_table(fits).to_frame().loc[("Break 1", "Jump")].tolist()
    ['-250 (-300 to -190)', '-220 (-280 to -160)']
    """
    from segstats.report.journal.table import JournalTable  # which imports statsmodels

    alpha = options.number(alpha, "alpha", below=1)
    is_comparison = isinstance(results, Mapping)
    fits = dict(results) if isinstance(results, Mapping) else {"": results}
    if not fits:
        raise ValueError("The dict of results is empty. Give it a name and a fit for each column.")
    if len(set(map(str, fits))) < len(fits):
        raise ValueError(f"The keys {list(fits)} do not all print differently. Give each fit its own name.")
    for each in fits.values():
        if not isinstance(each, AnyResults):
            raise TypeError(
                f"journal_table takes results, or a dict of them by name, not {type(each).__name__}."
            )
    if reference is not None and not any(isinstance(each, CommonBreakResults) for each in fits.values()):
        raise ValueError("reference names a group, so it needs a fit with groups=. Leave it out.")

    listings = {}
    for name, each in fits.items():
        if isinstance(each, CommonBreakResults):
            listings[str(name)] = _of_common(each._fitted, reference, alpha)
        elif isinstance(each, GroupResults):
            listings[str(name)] = _of_many(each, alpha)
        else:
            listings[str(name)] = _of_one(each, str(name), alpha)
    return JournalTable(listings, alpha, is_comparison)


def _warn_of_errors(name: str) -> None:
    which = f"the fit {name!r}" if name else "this fit"
    warn(f"The residuals refute the errors of {which}, so its intervals mislead. Refit with cov_type='auto'.")


def _of_one(results: Results, name: str, alpha: float) -> Listing:
    if results._fitted.covariance.is_refuted:
        _warn_of_errors(name)
    return rows.of_fit(ReportContent(results._fitted, alpha, max(results.k, 2)))


def _in_group(found: list[Row], name: str) -> list[Row]:
    return [row._replace(group=name) for row in found]


def _of_many(groups: GroupResults, alpha: float) -> Listing:
    """Return the rows of each group of `fit_groups` in turn."""
    if len(groups) > MOST_GROUPS:
        raise ValueError(
            f"A table for a journal holds up to {MOST_GROUPS} groups, but there are {len(groups):,}. Pass a "
            "dict of some, such as {key: groups[key] for key in keys}, or export groups.breakpoints."
        )
    errors = groups._table["error"]
    keys = [groups._key(label) for label in errors.index[errors.isna()]]
    fits = iter(groups._refit(keys) if keys else [])
    found = []
    notes = []
    for label, error in errors.items():
        if pd.isna(error):
            listing = _of_one(next(fits), name_of(label), alpha)
        else:
            listing = Listing([Row(WHOLE, "Fit", "failed")], [])
        found += _in_group(listing.rows, name_of(label))
        notes += listing.notes
    return Listing(found, [*notes, "Each group is fitted and tested alone."])


def _of_common(fitted: LabelledCommon, reference: Hashable | None, alpha: float) -> Listing:
    """Return the common breaks, the changes against any ``reference``, and then each group's own rows."""
    if reference is None:
        reference = default_reference(fitted)
    base = None if reference is None else fitted.number_of(reference)
    if fitted.cov_type != "cluster" and any(member.covariance.is_refuted for member in fitted.members):
        _warn_of_errors("")
    labels = fitted.groups.labels
    is_given = fitted.search.method == "fixed"
    has_interval = fitted.verdicts.is_established | (fitted.search.criterion != "auto")
    places = shown_breaks(fitted, alpha)
    found = rows.of_breaks(places, fitted.data.axis.name, fitted.verdicts, is_given, has_interval)
    found += [
        Row(WHOLE, "Groups", f"{len(labels):,}{', pooled' if fitted.groups.pooled else ''}"),
        Row(WHOLE, "Observations", f"{sum(member.axis.size for member in fitted.members):,}"),
        rows.errors(fitted.cov_type),
    ]
    if fitted.stack.is_outlier is not None:
        found.append(Row(WHOLE, "Outliers set aside", f"{fitted.stack.is_outlier.sum():,}"))
    if fitted.data.dropped:
        found.append(Row(WHOLE, "Rows with missing values", f"{fitted.data.dropped:,}"))

    if base is not None:
        for i, pieces in _pieces(fitted, reference, alpha).items():
            found += _in_group(rows.of_pieces(pieces), f"{name_of(labels[i])} against {name_of(reference)}")
    notes = []
    for i, pieces in _pieces(fitted, None, alpha).items():
        found += _in_group(rows.of_pieces(pieces), "" if fitted.groups.pooled else name_of(labels[i]))
        notes += rows.notes(pieces)
    if fitted.groups.pooled:
        notes.append("Each group has its own intercept, and a level is that of the average group.")
    return Listing(found, notes)


def _pieces(fitted: LabelledCommon, reference: Hashable | None, alpha: float) -> dict[int, Pieces]:
    """Return each member's own estimates, or only its changes less those of the ``reference``."""
    base = None if reference is None else fitted.number_of(reference)
    numbers = [i for i in range(len(fitted.members)) if i != base]
    tables = {}
    with suppress(NotLinesError):
        if base is None:
            tables["slopes"] = effects.slopes(fitted, None, alpha)
        if fitted.k > 1:
            tables["slope_changes"] = effects.slope_changes(fitted, reference, alpha)
    if fitted.k > 1 and not fitted.stack.is_joined:
        tables["jumps"] = effects.jumps(fitted, reference, alpha)

    found = {}
    for place, i in enumerate(numbers):
        member = fitted.members[i]
        own = {}
        for name, table in tables.items():
            size = len(table) // len(numbers)
            own[name] = table.iloc[place * size : (place + 1) * size]
        unbounded = degenerate(member)
        if base is None:
            own["coefficients"] = _coefficients(fitted, i, alpha)
            own["levels"] = _levels(fitted, i, alpha)
        else:
            unbounded += degenerate(fitted.members[base])
        found[i] = Pieces(member, fitted.search.method == "fixed", unbounded=frozenset(unbounded), **own)
    return found


def _coefficients(fitted: LabelledCommon, i: int, alpha: float) -> pd.DataFrame:
    member = fitted.members[i]
    table = fitted.tabulate(fitted.combination(i, np.eye(len(member.names))), alpha, pd.Index(member.names))
    segments = member.coefficient_table(alpha)["segment"]
    return table.assign(segment=segments[member.names].to_numpy())


def _levels(fitted: LabelledCommon, i: int, alpha: float) -> pd.DataFrame | None:
    member = fitted.members[i]

    def tabulate(contrasts: list[Contrast]) -> pd.DataFrame:
        estimates = fitted.estimates(i, concatenated(contrasts, member.fit))
        return fitted.tabulate(estimates, alpha, pd.RangeIndex(fitted.k))

    return rows.levels(member, tabulate)
