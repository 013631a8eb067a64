"""``--by``: a fit for each group, and what is printed of them."""

import argparse
import io
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from functools import partial

import pandas as pd

import segstats
from segstats.cli.csv_output import as_csv
from segstats.cli.fitting import fit
from segstats.io.writing import write_text
from segstats.models.groups.results import report_page
from segstats.report.formats import as_flags, listed
from segstats.report.groups import Overview

SHOWN = 20  # groups in the printed summary


def run(args: argparse.Namespace, table: pd.DataFrame, command: str) -> str:
    """Fit every group, write any report, and return the text to print."""
    from segstats.report.groups_tables import messages, summarise

    if isinstance(table, pd.DataFrame):
        table = table.assign(**{name: _as_keys(table[name]) for name in args.by})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Of [\d,]+ groups?, ")  # each message is reported below
        groups = segstats.fit_groups(table, args.by, partial(fit, args))
    overview = Overview(groups.table, groups.breakpoints, command, groups.segments)
    errors = groups.table["error"]
    if errors.notna().all():
        raise ValueError(f"No group could be fitted. {errors.mode()[0].partition(': ')[2]}")
    for message in [*_lookalikes(groups.table.index), *messages(overview)]:
        warnings.warn(message, stacklevel=1)
    if args.report:
        write_text(args.report, report_page(groups, command))
    if not (args.table or args.percent_change):
        return summarise(overview, SHOWN).as_text()
    dropped = groups.table["dropped"].sum()
    if dropped:
        warnings.warn(f"Rows with missing values were dropped: {dropped:,}.", stacklevel=1)
    outliers = groups.table["outliers"].sum()
    if outliers:
        warnings.warn(f"Rows were set aside as outliers: {outliers:,}.", stacklevel=1)
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # for keys in any script
    if args.percent_change:
        return as_csv(groups.percent_change(method=args.percent_change))
    return as_csv(_segments(groups))


def _as_keys(column: pd.Series) -> pd.Series:
    """Normalise Unicode, and convert text to integers where that loses nothing, so 2 sorts before 10."""
    distinct = pd.Series(column.dropna().unique(), dtype=object)
    if distinct.empty:
        raise ValueError(f"Column {column.name!r} is empty, so --by has nothing to group by.")
    if pd.api.types.infer_dtype(distinct) != "string":
        return column
    if distinct.str.fullmatch("0|-?[1-9][0-9]{0,14}").all():
        return pd.to_numeric(column).astype("Int64")
    return column.map(dict(zip(distinct, distinct.str.normalize("NFC"), strict=True)))


def _lookalikes(index: pd.Index) -> Iterator[str]:
    """Point out keys that may be one name typed in two ways."""
    for level in map(index.unique, range(index.nlevels)):
        spellings: dict[str, list[str]] = {}
        for key in (key for key in level if isinstance(key, str)):
            plain = "".join(unicodedata.normalize("NFKC", key).casefold().split()).rstrip(".,;:")
            spellings.setdefault(plain, []).append(key)
        similar = [keys for keys in spellings.values() if len(keys) > 1]
        if similar:
            shown = listed([" / ".join(map(repr, keys)) for keys in similar], 3)
            yield f"These keys of {level.name!r} look alike, but are fitted as separate groups: {shown}."


def _segments(groups: segstats.GroupResults) -> pd.DataFrame:
    """Return a row for each segment, with the break that starts it, and one for each group that failed."""
    ks = groups.table["k"].fillna(0).to_numpy(int)
    segments = groups.segments
    facts = groups.table.take(pd.RangeIndex(len(ks)).repeat(ks.clip(1)))
    rows = pd.RangeIndex(len(facts))
    fitted = rows[facts["error"].isna()]
    numbers = segments.index.get_level_values(-1)
    errors = facts["error"].map(lambda text: as_flags(text.partition(": ")[2]), na_action="ignore")
    parts = [
        pd.Series(numbers, fitted, "Int64", "segment"),
        _nullable(groups.breakpoints[["breakpoint", "change"]]).set_axis(fitted[numbers > 0]),
        _nullable(segments).set_axis(fitted),
        facts[["is_descriptive"]].assign(error=errors.array).set_axis(rows),
        groups.breakpoints["is_established"].astype("boolean").set_axis(fitted[numbers > 0]),
    ]
    return pd.concat([part.reindex(rows) for part in parts], axis=1).set_axis(facts.index)


def _nullable(table: pd.DataFrame) -> pd.DataFrame:
    """Make integer columns nullable, so that they stay whole beside empty cells."""
    return table.astype({name: "Int64" for name, kind in table.dtypes.items() if kind.kind == "i"})
