"""Fit one series from a Parquet file that is so large that it is read out of core."""

import argparse
import re
import warnings
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import Any

from segstats.cli import fitting
from segstats.io.parquet import Parquet
from segstats.models.results import Results

UNSORTED = "must be in the order of"  # part of the message that refuses unsorted Dask data
FILE_ORDER = "__segstats_place"  # a temporary column, which keeps tied rows in the file's order
COMPUTE_ADVICE = r"(?<=\. )(?:(?!\. ).)*compute\b.*"  # from the sentence that suggests Dask's compute on


def fit(args: argparse.Namespace, table: Any, cleanup: ExitStack) -> Results:
    """Fit a Dask frame. If its rows need sorting, the sorted copy lasts as long as ``cleanup``."""
    try:
        return fitting.fit(args, table)
    except (ValueError, TypeError) as error:
        if UNSORTED not in str(error):
            way_out = "This Parquet is large, so it is read in parts. To hold it in memory, pass --load."
            raise ValueError(re.sub(COMPUTE_ADVICE, way_out, str(error))) from None
    warnings.warn(
        f"The rows are not in the order of {args.along!r}, so they are sorted into a temporary folder.",
        stacklevel=1,
    )
    # A fit reads the rows several times, and Dask would sort them anew for each.
    folder = cleanup.enter_context(TemporaryDirectory(prefix="segstats-"))
    in_order = table.assign(**{FILE_ORDER: table.index}).sort_values([args.along, FILE_ORDER])
    in_order.to_parquet(folder, write_index=False)
    return fitting.fit(args, Parquet(folder, list(table.columns)).on_dask())
