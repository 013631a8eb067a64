"""The summary of many groups' fits."""

from segstats.report.formats import as_flags, count, format_brief, format_labels, listed
from segstats.report.groups import Overview, name_of
from segstats.report.tables import SafeSummary, Table

MOST_SEGMENTS = 6  # groups with more are counted together
NAMES_SHOWN = 5  # groups that are named beside one message
MESSAGES_SHOWN = 10  # distinct errors, and as many distinct warnings


def segment_counts(groups: Overview, title: str) -> Table:
    """Return a table that counts the groups by their number of segments."""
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
        segments = f"{row.k} (descriptive)" if row.is_descriptive else f"{row.k}"
        change = ["none", ""]
        if at is not None:
            change = [format_brief(row.change, 3), format_labels(groups.places([at["breakpoint"]]))[0]]
            if not at["is_established"]:
                change[1] += " (not established)"
        established = "" if at is None else f"{row.established:,} of {row.k - 1:,}"
        rows.append([name_of(label), f"{row.nobs:,}", segments, established, *change])
    which = "The groups" if len(shown) == len(groups.ranked) else f"The first {count(len(shown), 'group')}"
    headers = [groups.by, "rows", "segments", "established", "largest change", "at"]
    return [Table(rows, headers, f"{which}, by the size of their change")] if rows else []


def messages(groups: Overview) -> list[str]:
    """Return the commonest errors and warnings, each with the groups that had it."""
    lines = []
    for column, verb in (("error", "failed"), ("warnings", "warned")):
        names: dict[str, list[str]] = {}
        for label, text in groups.table[column].dropna().items():
            names.setdefault(text, []).append(name_of(label))
        ranked = sorted(names.items(), key=lambda item: -len(item[1]))
        for text, affected in ranked[:MESSAGES_SHOWN]:
            if groups.command:
                if column == "error":
                    text = text.partition(": ")[2]  # without the name of the exception
                text = as_flags(text)
            lines.append(f"{count(len(affected), 'group')} {verb} ({listed(affected, NAMES_SHOWN)}). {text}")
        others = sum(len(affected) for _, affected in ranked[MESSAGES_SHOWN:])
        if others:
            lines.append(f"{others:,} more {verb} with other messages.")
    return lines


def summarise(groups: Overview, top: int) -> SafeSummary:
    """Return the counts of segments, the ``top`` largest changes, and the notes."""
    tables = [segment_counts(groups, ""), *largest_changes(groups, top)]
    reported = [] if groups.command else messages(groups)  # a command has put them on standard error
    notes = [*groups.notes, *reported] or ["No group has a break."]
    return SafeSummary(tables, notes, findings=[groups.title, *groups.sentences])
