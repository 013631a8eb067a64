"""Run the command, and print its results, warnings and errors."""

import argparse
import io
import os
import re
import shlex
import sys
import warnings
from contextlib import ExitStack

import pandas as pd

from segstats.cli import common_breaks, groups, large_parquet
from segstats.cli.csv_output import as_csv
from segstats.cli.fitting import fit
from segstats.cli.flags import parser, validate
from segstats.cli.reading import listing, read
from segstats.io.writing import write_text
from segstats.kernels.runtime import cache_folder
from segstats.models.common.results import CommonBreakResults
from segstats.models.precompiling import compile_everything
from segstats.models.results import subject_of
from segstats.report.describe import ReportContent, is_descriptive, rounded_breaks
from segstats.report.formats import as_flags, format_labels, listed, one_line, plural
from segstats.report.notes import MOST_BREAKS
from segstats.report.subject import ReportSource

MISTAKE = 2  # the exit status, as argparse has it
INTERRUPTED = 130  # as shells have it: 128 plus the number of SIGINT
ALPHA = 0.05  # the summary has 95% intervals


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status: 0, or 2 after a mistake."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), ExitStack() as cleanup:
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.showwarning = lambda message, *_, **__: _print_message("warning", str(message))
        try:
            unset = argparse.Namespace(cov_type=None)  # so that --auto can tell whether it was given
            args = parser().parse_args(arguments, unset)
            command = shlex.join(["segstats", *arguments])
            print(_compile(arguments) if args.compile else _run(args, command, cleanup), flush=True)
        except BrokenPipeError:  # the reader, such as head, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            _print_message(
                "error", f"{error.strerror}: {error.filename!r}." if error.filename else str(error)
            )
            return MISTAKE
        except (ValueError, TypeError, ImportError) as error:
            _print_message("error", str(error))
            return MISTAKE
        except KeyboardInterrupt:
            return INTERRUPTED
    return 0


def _print_message(kind: str, message: str) -> None:
    print(f"segstats: {kind}: {as_flags(one_line(message))}", file=sys.stderr)


def _compile(arguments: list[str]) -> str:
    """Fill the cache of compiled code, and say where it is."""
    if len(arguments) > 1:
        raise ValueError("--compile fits no data. Give it alone.")
    folder = cache_folder()
    if folder is None:
        raise ValueError("No folder for compiled code is writable. Set NUMBA_CACHE_DIR to one that is.")
    compile_everything(lambda kind: print(f"Compiling for {kind}", flush=True))
    return f"The compiled code is in {folder}."


def _run(args: argparse.Namespace, command: str, cleanup: ExitStack) -> str:
    """Fit, write any report, and return the text to print."""
    validate(args)
    common_breaks.validate(args)
    table, names = read(args)
    try:
        if args.by:
            return groups.run(args, table, command)
        if isinstance(table, pd.DataFrame):
            results = fit(args, table)
        else:
            results = large_parquet.fit(args, table, cleanup)
    except ValueError as error:  # the model saw only the columns that were read
        raise ValueError(re.sub(r"The columns are \[.*\]\.$", lambda _: listing(names), str(error))) from None
    if isinstance(results, CommonBreakResults):
        return common_breaks.show(args, results, command)
    subject = subject_of(results)
    if args.report:
        from segstats.report.drawing import Drawing

        write_text(args.report, Drawing(subject, own_scale=True).report(command))
    if args.table or args.percent_change:
        _warn_of_what_tables_omit(subject)
    if args.percent_change:
        return as_csv(results.percent_change(method=args.percent_change))
    if args.table:
        return _segments_csv(subject)
    from segstats.report.summary import summarise

    return summarise(ReportContent(subject, ALPHA, results.k, command)).as_text()


def _segments_csv(subject: ReportSource) -> str:
    table = subject.segments()
    if subject.is_joined:  # the breaks lie between the rows, so start and end do not give them
        table.insert(0, "breakpoint", pd.Series(subject.breaks.labels(), table.index[1:]))
    return as_csv(table)


def _warn_of_what_tables_omit(subject: ReportSource) -> None:
    if subject.dropped:
        warnings.warn(f"Rows with missing values were dropped: {subject.dropped:,}.", stacklevel=1)
    if subject.outliers is not None and len(subject.outliers.rows):
        warnings.warn(f"Rows were set aside as outliers: {len(subject.outliers.rows):,}.", stacklevel=1)
    doubted = subject.fit.k - 1 - int(subject.verdicts.is_established.sum())
    if is_descriptive(subject):
        warnings.warn("This fit is descriptive: the evidence does not establish its breaks.", stacklevel=1)
    elif doubted:
        places = format_labels(rounded_breaks(subject)[~subject.verdicts.is_established])
        which = f"the {plural(doubted, 'break')} at {listed(places, MOST_BREAKS)}"
        warnings.warn(f"The evidence does not establish {which}.", stacklevel=1)
