"""The summary of many groups' fits."""

import pandas as pd

from segstats.report.formats import as_flags, count, format_brief, format_labels, listed
from segstats.report.groups import Overview, name_of
from segstats.report.tables import SafeSummary, Table

MOST_SEGMENTS = 6  # groups with more are counted together
NAMES_SHOWN = 5
MESSAGES_SHOWN = 10


def segment_counts(groups: Overview, title: str) -> Table:
    ks = groups.ranked["k"].clip(upper=MOST_SEGMENTS).value_counts().sort_index()
    headers = [f"{k} or more" if k == MOST_SEGMENTS else str(k) for k in ks.index]
    failed = len(groups.table) - len(groups.ranked)
    row = ["groups", *(f"{number:,}" for number in ks), f"{failed:,}"]
    return Table([row], ["segments", *headers, "failed"], title)


def largest_changes(groups: Overview, top: int) -> list[Table]:
    """Return a table with a row for each of the first groups, unless none was fitted."""
    shown = groups.ranked.head(top)
    rows = []
    for label, row, at in zip(shown.index, shown.itertuples(), groups.largest_breaks(top), strict=True):
        segments = f"{row.k}{' (descriptive)' * row.is_descriptive}"
        change = ["none", ""] if at is None else [format_brief(row.change), _place(at)]
        rows.append([name_of(label), f"{row.nobs:,}", segments, *change])
    which = "The groups" if len(shown) == len(groups.ranked) else f"The first {count(len(shown), 'group')}"
    headers = [groups.by, "rows", "segments", "largest change", "at"]
    return [Table(rows, headers, f"{which}, by the size of their change")] if rows else []


def _place(found: pd.Series) -> str:
    """Lines may meet between rows, at an hour that means nothing if the interval spans days."""
    at = found["breakpoint"]
    if isinstance(at, pd.Timestamp) and found["upper"] - found["lower"] > pd.Timedelta(days=7):
        at = at.tz_localize(None).normalize()
    return format_labels(pd.Index([at]))[0]


def messages(groups: Overview) -> list[str]:
    """Return the commonest errors and warnings, each with the groups that had it."""
    lines = []
    for column, verb in (("error", "failed"), ("warnings", "warned")):
        names: dict[str, list[str]] = {}
        for label, text in groups.table[column].dropna().items():
            names.setdefault(text, []).append(name_of(label))
        ranked = sorted(names.items(), key=lambda item: -len(item[1]))
        for text, who in ranked[:MESSAGES_SHOWN]:
            text = (
                as_flags(text.partition(": ")[2] if column == "error" else text) if groups.command else text
            )
            lines.append(f"{count(len(who), 'group')} {verb} ({listed(who, NAMES_SHOWN)}). {text}")
        if others := sum(len(who) for _, who in ranked[MESSAGES_SHOWN:]):
            lines.append(f"{others:,} more {verb} with other messages.")
    return lines


def summarise(groups: Overview, top: int) -> SafeSummary:
    tables = [segment_counts(groups, groups.headline), *largest_changes(groups, top)]
    told = [] if groups.command else messages(groups)  # a command has put them on standard error
    return SafeSummary(tables, [*groups.notes, *told] or ["No group has a break."])
