"""The flags for groups that share their breaks, and what is printed and written for them."""

import argparse
import warnings
from collections.abc import Hashable
from typing import Any

import pandas as pd

from segstats.cli.csv_output import as_csv
from segstats.io.writing import write_text
from segstats.models.common.results import CommonBreakResults, caveats, report_page, summary_text


def validate(args: argparse.Namespace) -> None:
    """Refuse the flags that need --groups without it, and those that contradict it."""
    if args.groups is None and (args.reference is not None or args.pooled):
        raise ValueError("--reference and --pooled need --groups, the column that names each row's group.")
    if args.groups is not None and args.by:
        raise ValueError("--groups fits common breaks, and --by each group's own. Leave one of them out.")
    if args.groups is not None and args.along in (None, "row"):
        raise ValueError("--groups needs --along, a column that says which rows are simultaneous.")
    if args.reference is not None and args.table:
        raise ValueError("--table prints each group's own segments. Leave out either it or --reference.")


def arguments(args: argparse.Namespace, table: pd.DataFrame) -> dict[str, Any]:
    """Return the model's arguments that concern groups."""
    if args.groups is None:
        return {}
    return {"groups": table[args.groups]} | ({"pooled": True} if args.pooled else {})


def show(args: argparse.Namespace, results: CommonBreakResults, command: str) -> str:
    """Write any report, and return the text to print."""
    reference = _reference(args, results)
    if args.report:
        write_text(args.report, report_page(results, reference, command))
    if not (args.table or args.percent_change):
        return summary_text(results, reference, command)
    for note in caveats(results):
        warnings.warn(note, stacklevel=1)
    if args.percent_change:
        return as_csv(results.percent_change(method=args.percent_change, reference=reference))
    table = results.segments
    numbers = table.index.get_level_values(-1)
    starts = pd.Series(results.breakpoints, range(1, results.k))
    table.insert(0, "breakpoint", starts.reindex(numbers).array)
    return as_csv(table)


def _reference(args: argparse.Namespace, results: CommonBreakResults) -> Hashable | None:
    """Return the label that is spelt as --reference is. The fit refuses any other."""
    if args.reference is None or args.pooled:
        return args.reference  # type: ignore[no-any-return]
    return next((label for label in results.groups if str(label) == args.reference), args.reference)
