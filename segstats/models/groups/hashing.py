"""Hash the keys of groups by their values, so that a shuffle brings each group together.

pandas' own hash depends on the dtype, and the files of one table may differ in that: dates in seconds and in
nanoseconds, or whole numbers that are floats wherever one is missing.
"""

import datetime
import zlib
from collections.abc import Hashable, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from segstats.arrays import Ints
from segstats.models.groups.keys import Split


def key_hashes(table: pd.DataFrame, by: Sequence[Hashable]) -> Ints:
    """Return a number for each row. Equal keys get the same one in every table and in every process."""
    split = Split(table, by)
    by_group = [zlib.crc32(ascii(_comparable(key)).encode()) for key in split.keys()]  # noqa: SIM118
    hashes = np.empty(len(table), np.int64)
    hashes[split.order] = np.repeat(by_group, split.sizes)
    return hashes


def _comparable(value: object) -> object:
    """Return a form that equal values share. Unequal ones may share it too, which does no harm."""
    match value:
        case tuple():
            return tuple(map(_comparable, value))
        case datetime.date() | np.datetime64():
            return pd.Timestamp(value).asm8.astype("M8[s]").astype(np.int64).item()  # in UTC
        case datetime.timedelta() | np.timedelta64():
            return pd.Timedelta(value).asm8.astype("m8[s]").astype(np.int64).item()
        case Real() | Decimal() | np.bool_():
            return float(value) + 0.0  # which turns -0.0 into 0.0
        case pd.Interval():
            return _comparable((value.left, value.right))
    return str(value)
